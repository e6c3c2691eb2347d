/* SNESPDHG as a PETSc object: its life cycle, options and view. */
#include "pdhg/snes/pdhgimpl.h"

enum { CYCLE = 4 }; /* a mixture costs about as much as an iteration with transforms */

static const char *const SNESPDHGTunings[] = {"damped",         "theorem",           "none", "conjugate",
                                              "SNESPDHGTuning", "SNES_PDHG_TUNING_", NULL};

static PetscErrorCode SNESSetUp_PDHG(SNES snes)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  TS         ts   = NULL;
  EPS        eps;

  PetscFunctionBegin;
  PetscCall(SNESSetUpMatrices(snes));
  if (!pdhg->dual) {
    PetscCall(VecDuplicate(snes->vec_func, &pdhg->dual));
    PetscCall(VecDuplicate(snes->vec_func, &pdhg->best));
    PetscCall(VecDuplicate(snes->vec_func, &pdhg->work));
  }
  if (pdhg->tuning != SNES_PDHG_TUNING_NONE) PetscCall(PDHGGetEPS(snes, &eps)); /* reads its options now */
  PetscCall(PDHGGetTS(snes, &ts));
  if (ts && pdhg->extrapolate) PetscCall(TSUsePDHGPredictor(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeWork(SNES snes)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  PetscCall(EPSDestroy(&pdhg->eps));
  PetscCall(VecDestroy(&pdhg->dual));
  PetscCall(VecDestroy(&pdhg->best));
  PetscCall(VecDestroy(&pdhg->work));
  PetscCall(VecDestroy(&pdhg->half));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDestroy(&pdhg->metric[k]));
  PetscCall(PDHGFieldsResize(&pdhg->fields, 0));
  PetscCall(PDHGMixingReset(&pdhg->mixing));
  PetscCall(PDHGBoundsReset(&pdhg->bounds));
  pdhg->estimate = (PDHGEstimate){0};
  pdhg->sigma[0] = pdhg->sigma[1] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As with PETSc's own solvers for bounds, those end with a reset, but outlast a change of type. */
static PetscErrorCode SNESReset_PDHG(SNES snes)
{
  PetscFunctionBegin;
  PetscCall(FreeWork(snes));
  PetscCall(VecDestroy(&snes->xl));
  PetscCall(VecDestroy(&snes->xu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESDestroy_PDHG(SNES snes)
{
  PetscFunctionBegin;
  PetscCall(FreeWork(snes));
  PetscCall(PetscObjectComposeFunction((PetscObject)snes, PDHG_SET_PROXIMAL, NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)snes, PDHG_GET_ESTIMATE, NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)snes, PDHG_SET_RESTRAINT, NULL));
  PetscCall(PetscFree(snes->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESSetFromOptions_PDHG(SNES snes, CompatOptionItems PetscOptionsObject)
{
  SNES_PDHG     *pdhg   = (SNES_PDHG *)snes->data;
  PDHGSteps      steps  = pdhg->given;
  SNESPDHGTuning tuning = pdhg->tuning;
  PetscBool      has_tuning, has_u, has_p, has_omega, has_theta;
  KSP            ksp;
  PC             pc;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "SNES PDHG options");
  PetscCall(PetscOptionsEnum("-snes_pdhg_tuning", "How the step sizes are chosen", "SNESPDHGSetTuning", SNESPDHGTunings,
                             (PetscEnum)tuning, (PetscEnum *)&tuning, &has_tuning));
  PetscCall(PetscOptionsReal("-snes_pdhg_tau_u", "Primal step size; turns tuning off", "SNESPDHGSetStepSizes",
                             steps.tau_u, &steps.tau_u, &has_u));
  PetscCall(PetscOptionsReal("-snes_pdhg_tau_p", "Dual step size; turns tuning off", "SNESPDHGSetStepSizes",
                             steps.tau_p, &steps.tau_p, &has_p));
  PetscCall(PetscOptionsReal("-snes_pdhg_omega", "Extrapolation of the dual variable, without tuning",
                             "SNESPDHGSetOmega", steps.omega, &steps.omega, &has_omega));
  PetscCall(PetscOptionsReal("-snes_pdhg_damping", "Factor theta on the dual variable, without tuning",
                             "SNESPDHGSetDamping", steps.theta, &steps.theta, &has_theta));
  PetscCall(PetscOptionsBool("-snes_pdhg_componentwise", "Move each unknown in proportion to its own error",
                             "SNESPDHGSetComponentwise", pdhg->componentwise, &pdhg->componentwise, NULL));
  PetscCall(PetscOptionsBool("-snes_pdhg_monitor_spectrum", "Print each estimate of the spectrum", NULL,
                             pdhg->monitor_spectrum, &pdhg->monitor_spectrum, NULL));
  PetscCall(PetscOptionsBool("-snes_pdhg_extrapolate", "Within a TS, extrapolate the first guess from earlier steps",
                             "TSUsePDHGPredictor", pdhg->extrapolate, &pdhg->extrapolate, NULL));
  PetscCall(PetscOptionsBoundedInt("-snes_pdhg_cycle",
                                   "With bounds, iterations between two of Anderson's mixtures; 0 for none", NULL,
                                   pdhg->cycle, &pdhg->cycle, NULL, 0));
  PetscOptionsHeadEnd();

  PetscCheck(!has_tuning || tuning == SNES_PDHG_TUNING_NONE || !(has_u || has_p), PetscObjectComm((PetscObject)snes),
             PETSC_ERR_ARG_INCOMP, "-snes_pdhg_tuning %s chooses the step sizes: leave out -snes_pdhg_tau_u and _tau_p",
             SNESPDHGTunings[tuning]);
  PetscCall(SNESPDHGSetTuning(snes, tuning));
  if (has_u || has_p) PetscCall(SNESPDHGSetStepSizes(snes, steps.tau_u, steps.tau_p));
  PetscCheck(pdhg->tuning == SNES_PDHG_TUNING_NONE || !(has_omega || has_theta), PetscObjectComm((PetscObject)snes),
             PETSC_ERR_ARG_INCOMP,
             "Tuning %s chooses -snes_pdhg_omega and -snes_pdhg_damping: add -snes_pdhg_tuning none or a step size",
             SNESPDHGTunings[tuning]);
  PetscCall(SNESPDHGSetOmega(snes, steps.omega));
  PetscCall(SNESPDHGSetDamping(snes, steps.theta));
  PetscCall(PetscOptionsHasName(((PetscObject)snes)->options, ((PetscObject)snes)->prefix, "-snes_lag_jacobian",
                                &pdhg->lag_given));
  pdhg->from_options = PETSC_TRUE;
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetFromOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESView_PDHG(SNES snes, PetscViewer viewer)
{
  const SNES_PDHG *pdhg  = (SNES_PDHG *)snes->data;
  const PetscBool  tuned = (PetscBool)(pdhg->tuning != SNES_PDHG_TUNING_NONE);
  const PDHGSteps *steps = tuned ? &pdhg->steps : &pdhg->given;
  PetscBool        ascii;
  PC               pc;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  tuning: %s\n", SNESPDHGTunings[pdhg->tuning]));
  if (pdhg->componentwise) PetscCall(PetscViewerASCIIPrintf(viewer, "  scaled componentwise\n"));
  if (!tuned || steps->tau_u > 0)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  tau_u=%g, tau_p=%g, omega=%g, damping=%g\n", steps->tau_u, steps->tau_p,
                                     steps->omega, steps->theta));
  if (pdhg->proximal || snes->xl)
    PetscCall(PetscViewerASCIIPrintf(
      viewer, "  proximal, with relaxation %g and cycle %" PetscInt_FMT "; restarts=%" PetscInt_FMT "\n",
      PDHG_RELAXATION, pdhg->cycle, pdhg->restarts));
  else if (tuned && pdhg->estimates) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  sigma in [%g, %g], widened by %.3g; expected rate %g\n",
                                     pdhg->estimate.sigma_min, pdhg->estimate.sigma_max, pdhg->estimate.margin,
                                     pdhg->rate));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  estimates=%" PetscInt_FMT ", restarts=%" PetscInt_FMT "\n",
                                     pdhg->estimates, pdhg->restarts));
  }
  if (!snes->ksp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetPC(snes->ksp, &pc));
  PetscCall(PCView(pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESPDHGGetEstimate_PDHG(SNES snes, PDHGEstimate **estimate)
{
  PetscFunctionBegin;
  *estimate = &((SNES_PDHG *)snes->data)->estimate;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESPDHGSetRestraint_PDHG(SNES snes, PDHGRestraintFn *restraint, void *ctx)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  pdhg->restraint     = restraint;
  pdhg->restraint_ctx = ctx;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Another problem has vectors of another layout. */
static PetscErrorCode SNESPDHGSetProximal_PDHG(SNES snes, const PDHGProximal *proximal)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  PetscCall(PDHGMixingReset(&pdhg->mixing));
  pdhg->proximal = proximal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESCreate_PDHG(SNES snes)
{
  SNES_PDHG *pdhg;

  PetscFunctionBegin;
  PetscCall(PetscNew(&pdhg));
  pdhg->given = (PDHGSteps){.tau_u = 0.8, .tau_p = 0.8, .omega = 1, .theta = 1}; /* the paper's advice */
  pdhg->cycle = CYCLE;

  snes->data                        = pdhg;
  snes->ops->setup                  = SNESSetUp_PDHG;
  snes->ops->solve                  = SNESSolve_PDHG;
  snes->ops->reset                  = SNESReset_PDHG;
  snes->ops->destroy                = SNESDestroy_PDHG;
  snes->ops->setfromoptions         = SNESSetFromOptions_PDHG;
  snes->ops->view                   = SNESView_PDHG;
  snes->usesksp                     = PETSC_FALSE; /* only its PC */
  snes->usesnpc                     = PETSC_FALSE;
  snes->alwayscomputesfinalresidual = PETSC_TRUE;
  CompatSNESDefault(snes, max_its, 50, 10000);
  CompatSNESDefault(snes, max_funcs, 10000, 30000);
  CompatSNESDefault(snes, stol, 1e-8, 1e-14);
  PetscCall(PetscObjectComposeFunction((PetscObject)snes, PDHG_GET_ESTIMATE, SNESPDHGGetEstimate_PDHG));
  PetscCall(PetscObjectComposeFunction((PetscObject)snes, PDHG_SET_RESTRAINT, SNESPDHGSetRestraint_PDHG));
  PetscCall(PetscObjectComposeFunction((PetscObject)snes, PDHG_SET_PROXIMAL, SNESPDHGSetProximal_PDHG));
  PetscFunctionReturn(PETSC_SUCCESS);
}
