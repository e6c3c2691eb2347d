/* TSADAPTITERATIONS: the paper's choice of the time step by the iterations that the last solve took. */
#include <petsc/private/tsimpl.h>
#include "pdhg/pdhgpackage.h"

typedef struct {
  PetscInt  shrink_above, grow_below;
  PetscReal factor;
} Rule;

static PetscErrorCode TSAdaptChoose_Iterations(TSAdapt adapt, TS ts, PetscReal h, PetscInt *next_scheme,
                                               PetscReal *next_h, PetscBool *accept, PetscReal *wlte, PetscReal *wltea,
                                               PetscReal *wlter)
{
  const Rule *rule = (Rule *)adapt->data;
  SNES        snes;
  PetscInt    iterations;

  PetscFunctionBegin;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetIterationNumber(snes, &iterations));
  if (iterations > rule->shrink_above) h *= rule->factor;
  else if (iterations < rule->grow_below && h / rule->factor <= adapt->dt_max * (1 + PETSC_SQRT_MACHINE_EPSILON))
    h /= rule->factor;
  *next_h      = PetscClipInterval(h, adapt->dt_min, adapt->dt_max);
  *next_scheme = 0;
  *accept      = PETSC_TRUE;
  *wlte = *wltea = *wlter = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSAdaptIterationsSetRule(TSAdapt adapt, PetscInt shrink_above, PetscInt grow_below, PetscReal factor)
{
  PetscFunctionBegin;
  if (adapt->ops->choose != TSAdaptChoose_Iterations) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(factor > 0 && factor < 1, PetscObjectComm((PetscObject)adapt), PETSC_ERR_ARG_OUTOFRANGE,
             "-ts_adapt_iterations_factor must lie strictly between 0 and 1, not %g", factor);
  PetscCheck(grow_below >= 0 && grow_below <= shrink_above, PetscObjectComm((PetscObject)adapt),
             PETSC_ERR_ARG_OUTOFRANGE,
             "-ts_adapt_iterations_grow_below (%" PetscInt_FMT ") must lie between 0 and "
             "-ts_adapt_iterations_shrink_above (%" PetscInt_FMT ")",
             grow_below, shrink_above);
  *(Rule *)adapt->data = (Rule){shrink_above, grow_below, factor};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdaptSetFromOptions_Iterations(TSAdapt adapt, CompatOptionItems PetscOptionsObject)
{
  Rule rule = *(Rule *)adapt->data;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Options of time steps by iteration count");
  PetscCall(PetscOptionsInt("-ts_adapt_iterations_shrink_above", "Shrink the step after more iterations than this",
                            "TSAdaptIterationsSetRule", rule.shrink_above, &rule.shrink_above, NULL));
  PetscCall(PetscOptionsInt("-ts_adapt_iterations_grow_below", "Enlarge the step after fewer iterations than this",
                            "TSAdaptIterationsSetRule", rule.grow_below, &rule.grow_below, NULL));
  PetscCall(PetscOptionsReal("-ts_adapt_iterations_factor", "Factor by which a step shrinks",
                             "TSAdaptIterationsSetRule", rule.factor, &rule.factor, NULL));
  PetscOptionsHeadEnd();
  PetscCall(TSAdaptIterationsSetRule(adapt, rule.shrink_above, rule.grow_below, rule.factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdaptView_Iterations(TSAdapt adapt, PetscViewer viewer)
{
  const Rule *rule = (Rule *)adapt->data;
  PetscBool   ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii)
    PetscCall(PetscViewerASCIIPrintf(
      viewer, "  shrinks by %g above %" PetscInt_FMT " iterations, grows below %" PetscInt_FMT "\n", rule->factor,
      rule->shrink_above, rule->grow_below));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdaptDestroy_Iterations(TSAdapt adapt)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(adapt->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSAdaptCreate_Iterations(TSAdapt adapt)
{
  Rule *rule;

  PetscFunctionBegin;
  PetscCall(PetscNew(&rule));
  *rule                      = (Rule){.shrink_above = 100, .grow_below = 20, .factor = 0.75}; /* as in the paper */
  adapt->data                = rule;
  adapt->ops->choose         = TSAdaptChoose_Iterations;
  adapt->ops->setfromoptions = TSAdaptSetFromOptions_Iterations;
  adapt->ops->view           = TSAdaptView_Iterations;
  adapt->ops->destroy        = TSAdaptDestroy_Iterations;
  PetscFunctionReturn(PETSC_SUCCESS);
}
