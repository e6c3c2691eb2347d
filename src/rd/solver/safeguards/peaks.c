/* A step may carry a point over a narrow peak of a coefficient, such as latent heat in a heat capacity, that neither of
   its ends shows. Bounds of the formulas between the two values find it. */
#include "rd/solver/safeguards/safeguard.h"

/* Within a peak an error of the field counts by the peak's height, so its scale is at most this many widths. */
static const PetscReal WIDTHS = 3;

typedef struct {
  PetscBool warned;
} Peaks;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  const RDWatchedRun *run = safeguard->run;

  *needed = (PetscBool)(run->hazards != NULL);
  for (PetscInt f = 0; f < run->system->fields && !run->fixed; f++)
    run->scales->finest[f] = WIDTHS * RDHazardsPeakWidth(run->hazards, f);
  return PETSC_SUCCESS;
}

/* Fixed steps keep their length, and can only be warned of. */
static PetscErrorCode Check(RDSafeguard safeguard, PetscReal t, Vec u, PetscBool *accept)
{
  const RDWatchedRun *run   = safeguard->run;
  Peaks              *peaks = safeguard->data;
  PetscBool           skips;

  PetscFunctionBegin;
  if (run->fixed && (!run->warnings || peaks->warned)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDHazardsSkipPeak(run->hazards, run->t, run->equation->old, t, u, &skips));
  *accept = (PetscBool)(!skips || run->fixed);
  if (!skips || !run->fixed) PetscFunctionReturn(PETSC_SUCCESS);
  peaks->warned = PETSC_TRUE;
  PetscCall(RDSafeguardAct(safeguard, "warns of the stage at %g", t));
  PetscCall(RDWarn(run->warnings,
                   "the step from t = %g carries a field over a narrow peak of its equation, such as latent heat, and "
                   "misses it; give -rd_accuracy, or a smaller -ts_dt",
                   run->t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDSafeguard safeguard, PetscViewer viewer)
{
  const RDWatchedRun *run = safeguard->run;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < run->system->fields; f++) {
    const PetscReal width = RDHazardsPeakWidth(run->hazards, f);

    if (isfinite(width))
      PetscCall(PetscViewerASCIIPrintf(viewer, "the narrowest in %s is %g wide\n", run->system->field[f], width));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardPeaks = {.name      = "peaks",
                                          .purpose   = "no step carries a field over a narrow peak of a coefficient",
                                          .objection = "a field passes over a narrow peak of its equation",
                                          .size      = sizeof(Peaks),
                                          .setup     = SetUp,
                                          .check     = Check,
                                          .view      = View};
