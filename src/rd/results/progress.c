#include "rd/results/progress.h"
#include "rd/solver/time/stepper.h"
#include <unistd.h>

enum { BAR = 24, LOG_LINES = 5 };

static PetscReal FractionDone(const RDProgress *progress)
{
  const RDPlan    plan    = progress->plan;
  const PetscReal by_time = plan->max_time > plan->init_time
                              ? (progress->record->time - plan->init_time) / (plan->max_time - plan->init_time)
                              : 1;
  const PetscReal by_step = plan->max_steps > 0 ? (PetscReal)progress->record->step / plan->max_steps : 1;

  return PetscMin(PetscMax(by_time, by_step), 1);
}

/* A launcher gives its ranks a terminal even when its own output is a log, and monitors but the stepper's own
   print lines. */
static PetscBool OwnsTerminal(TS ts)
{
  const PetscBool launched = (PetscBool)(getenv("OMPI_COMM_WORLD_SIZE") || getenv("PMI_SIZE") || getenv("PMIX_RANK"));

  return (PetscBool)(isatty(fileno(PETSC_STDOUT)) && !launched && !(ts && RDStepperHasMonitors(ts)));
}

static void FormatTimeLeft(const RDProgress *progress, PetscReal fraction, PetscReal now, char text[], size_t size)
{
  const PetscReal done = fraction - progress->first_fraction,
                  left = done > 0 ? (now - progress->began) * (1 - fraction) / done : 1e9;

  if (left > 1e7) *text = 0;
  else if (left < 90) (void)snprintf(text, size, ", %.0f s left", left);
  else if (left < 5400) (void)snprintf(text, size, ", %.0f min left", left / 60);
  else (void)snprintf(text, size, ", %.1f h left", left / 3600);
}

static PetscErrorCode Monitor(TS ts, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec u PETSC_UNUSED,
                              void *ctx)
{
  RDProgress       *progress = (RDProgress *)ctx;
  static const char full[] = "########################", empty[] = "........................";
  const RDRecord   *record = progress->record;
  TSConvergedReason reason;
  char              left[48];

  PetscFunctionBegin;
  PetscCall(TSGetConvergedReason(ts, &reason));
  if (reason && progress->terminal) RDStatusLine(NULL);
  if (reason) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal now = RDClock(), fraction = FractionDone(progress), quiet = now - progress->drawn;
  const PetscInt  lines = (PetscInt)(fraction * LOG_LINES + 1e-9), filled = (PetscInt)(fraction * BAR);

  if (progress->terminal ? quiet < 0.1 : (lines == progress->lines && quiet < 600) || fraction == 1)
    PetscFunctionReturn(PETSC_SUCCESS);
  progress->drawn = now;
  progress->lines = lines;
  FormatTimeLeft(progress, fraction, now, left, sizeof(left));
  if (progress->terminal) {
    char line[160];

    (void)snprintf(line, sizeof line, "%s [%.*s%.*s] %3.0f%%  t = %.5g%s", progress->label, (int)filled, full,
                   (int)(BAR - filled), empty, 100 * fraction, record->time, left);
    RDStatusLine(line);
  } else if (progress->main || now - progress->began > 2)
    (void)fprintf(PETSC_STDOUT, "%s %3.0f%%: t = %.6g, step %" PetscInt_FMT "%s\n", progress->label, 100 * fraction,
                  record->time, record->step, left);
  (void)fflush(PETSC_STDOUT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Tell(TS ts PETSC_UNUSED, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec u PETSC_UNUSED,
                           void *ctx)
{
  const RDProgress *progress = (const RDProgress *)ctx;
  const RDAudience *audience = &progress->audience;

  PetscFunctionBegin;
  if (audience->function)
    PetscCallBack("RD callback progress", audience->function(audience->rd, FractionDone(progress), audience->ctx));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDProgressSay(RDProgress *progress, const char text[])
{
  const PetscReal now = RDClock();

  if (!progress->audience.console) return;
  if (progress->terminal && (!text || now - progress->drawn >= 0.1)) RDStatusLine(text);
  else if (!progress->terminal && text && now - progress->drawn >= 10 + (now - progress->began) / 4)
    (void)fprintf(PETSC_STDOUT, "%s\n", text);
  else return;
  progress->drawn = now;
  (void)fflush(PETSC_STDOUT);
}

PetscErrorCode RDProgressWatch(TS ts, const RDRecord *record, RDPlan plan, RDAudience audience, PetscBool main,
                               RDProgress *progress)
{
  PetscFunctionBegin;
  *progress                = (RDProgress){.audience = audience,
                                          .record   = record,
                                          .plan     = plan,
                                          .label    = record->solver,
                                          .terminal = (PetscBool)(audience.console && OwnsTerminal(ts)),
                                          .main     = main,
                                          .began    = RDClock()};
  progress->drawn          = progress->began;
  progress->first_fraction = FractionDone(progress);
  progress->lines          = (PetscInt)(progress->first_fraction * LOG_LINES);
  if (ts && audience.console) PetscCall(TSMonitorSet(ts, Monitor, progress, NULL));
  if (ts && audience.function) PetscCall(TSMonitorSet(ts, Tell, progress, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
