/* What a verbose run says as it goes: a bar on a terminal, a few lines in a log, and warnings. */
#include <petsc/private/snesimpl.h>
#include <petsc/private/tsimpl.h>
#include "rd/solver/run.h"
#include <time.h>
#include <unistd.h>

enum { BAR = 24, LOG_LINES = 5 };

static PetscReal ShareDone(RDStepper stepper)
{
  const RDPlan    plan    = stepper->rd->plan;
  const PetscReal by_time = plan->max_time > 0 ? stepper->record->time / plan->max_time : 1;
  const PetscReal by_step = plan->max_steps > 0 ? (PetscReal)stepper->record->step / plan->max_steps : 1;

  return PetscMin(PetscMax(by_time, by_step), 1);
}

/* A launcher gives its ranks a terminal even when its own output is a log, and monitors print lines of their own. */
static PetscBool OwnsTerminal(RDStepper stepper)
{
  const PetscBool launched = (PetscBool)(getenv("OMPI_COMM_WORLD_SIZE") || getenv("PMI_SIZE") || getenv("PMIX_RANK"));

  return (PetscBool)(isatty(fileno(PETSC_STDOUT)) && !launched && !stepper->ts->numbermonitors &&
                     !stepper->snes->numbermonitors);
}

PetscErrorCode RDProgressBegin(RDStepper stepper, RDProgress *progress)
{
  PetscFunctionBegin;
  *progress       = (RDProgress){.shown       = (PetscBool)(stepper->rd->warnings.speaks && !stepper->rd->plan->quiet),
                                 .terminal    = OwnsTerminal(stepper),
                                 .began       = RDClock(),
                                 .first_share = ShareDone(stepper)};
  progress->drawn = progress->began;
  progress->lines = (PetscInt)(progress->first_share * LOG_LINES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void FormatTimeLeft(const RDProgress *progress, PetscReal share, PetscReal now, char text[], size_t size)
{
  const PetscReal done = share - progress->first_share,
                  left = done > 0 ? (now - progress->began) * (1 - share) / done : 1e9;

  if (left > 1e7) *text = 0;
  else if (left < 90) (void)snprintf(text, size, ", %.0f s left", left);
  else if (left < 5400) (void)snprintf(text, size, ", %.0f min left", left / 60);
  else (void)snprintf(text, size, ", %.1f h left", left / 3600);
}

PetscErrorCode RDProgressUpdate(RDStepper stepper, RDProgress *progress)
{
  static const char full[] = "########################", empty[] = "........................";
  const RDRecord   *record = stepper->record;
  char              left[48];

  PetscFunctionBegin;
  if (!progress->shown) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal now = RDClock(), share = ShareDone(stepper), quiet = now - progress->drawn;
  const PetscInt  lines = (PetscInt)(share * LOG_LINES + 1e-9), filled = (PetscInt)(share * BAR);

  if (progress->terminal ? quiet < 0.1 : (lines == progress->lines && quiet < 600) || share == 1)
    PetscFunctionReturn(PETSC_SUCCESS);
  progress->drawn = now;
  progress->lines = lines;
  FormatTimeLeft(progress, share, now, left, sizeof(left));
  if (progress->terminal) {
    char line[160];

    (void)snprintf(line, sizeof line, "%s [%.*s%.*s] %3.0f%%  t = %.5g%s", record->solver, (int)filled, full,
                   (int)(BAR - filled), empty, 100 * share, record->time, left);
    RDStatusLine(line);
  } else if (stepper->u == stepper->rd->solution || now - progress->began > 2)
    (void)fprintf(PETSC_STDOUT, "%s %3.0f%%: t = %.6g, step %" PetscInt_FMT "%s\n", record->solver, 100 * share,
                  record->time, record->step, left);
  (void)fflush(PETSC_STDOUT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProgressEnd(RDProgress *progress)
{
  PetscFunctionBegin;
  if (progress->shown) RDStatusLine(NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}
