/* A field that dies away towards 300 must be as right as one that does so towards 0. So its error is measured against
   what is left of it: its range, or what its mean would move at its present rate in as long a time again. A faint
   pattern that grows is all that counts, however the mean moves. A scalar is left alone: it would then ask
   for more than the fields that drive it can give. */
#include "rd/solver/safeguards/safeguard.h"

/* It is followed down to these fractions of its scale. A forced field is often at rest, and has the second. */
static const PetscReal SETTLED = 1e-5, FORCED_SETTLED = 1e-3;
/* A pattern is faint below the first fraction of the scale, and round-off below the second of the size. */
static const PetscReal FAINT = 1e-2, NO_PATTERN = 1e-11;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  *needed = (PetscBool)(!safeguard->run->fixed && !safeguard->run->system->behaviour.ramped);
  return PETSC_SUCCESS;
}

static PetscReal Depth(const RDWatchedRun *run)
{
  return run->events ? FORCED_SETTLED : SETTLED;
}

static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt PETSC_UNUSED)
{
  const RDWatchedRun      *run     = safeguard->run;
  const RDSolutionHistory *history = run->history;
  RDScales                *scales  = run->scales;
  RDStatistics             before[RD_MAX_FIELDS];
  PetscBool                measured = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < run->system->fields; f++) {
    const RDStatistics *now   = &run->record->field[f];
    const PetscReal     range = now->max - now->min, scale = fmin(scales->present[f], scales->distance[f]);

    scales->left[f] = 0;
    if (range >= scale) continue;
    scales->left[f] = fmax(range, Depth(run) * scale);
    if (history->n > 1) {
      if (!measured) PetscCall(RDMeasure(run->system->grid, history->u[1], before));
      measured = PETSC_TRUE;

      const PetscReal steps = (history->t[0] - run->plan->init_time) / (history->t[0] - history->t[1]);
      const PetscBool pattern =
        (PetscBool)(range < FAINT * scale && range > NO_PATTERN * now->rms && range > before[f].max - before[f].min);

      if (!pattern) scales->left[f] = fmax(scales->left[f], steps * fabs(now->mean - before[f].mean));
    }
    if (scales->left[f] < scale)
      PetscCall(RDSafeguardAct(safeguard, "lowers the scale of %s from %g to %g", run->system->field[f], scale,
                               scales->left[f]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDSafeguard safeguard, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "down to %g of its scale\n", Depth(safeguard->run));
}

const RDSafeguardType RDSafeguardSettling = {.name    = "settling",
                                             .purpose = "a field that nears a constant is measured by what is left",
                                             .setup   = SetUp,
                                             .prepare = Prepare,
                                             .view    = View};
