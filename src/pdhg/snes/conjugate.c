/* Step sizes from the vectors at hand: Craig's method (1955), which is conjugate gradients on the dual problem.

   With r = M^-1 F, it takes theta = |r|^2 / |r_old|^2, tau_p = 1, omega = 0 and tau_u = |r|^2 / |J^T P|^2. For a linear
   F that step is the exact line search for the error |U - U*|, which is then the least that any step sizes could give.

   In all these norms each field has a unit of its own, so that the iteration does not depend on the user's units. A
   PC may also give each unknown a scale S, and the primal step is then along S^2 J^T P (as in Pock and Chambolle's
   diagonal preconditioning, ICCV 2011). */
#include "pdhg/fft/twin.h"
#include "pdhg/snes/pdhgimpl.h"

/* A field's unit is its own estimated error at the start, but no less than this fraction of what it would be if the
   field were as wrong, for its size, as the worst. Otherwise a field that is right to round-off would magnify its
   noise. */
static const PetscReal LEAST_FRACTION   = 0.5;
static const PetscReal FRACTION_OF_MEAN = 1e-3; /* a size is taken about the mean, as for 300 K +- 1, down to this */
/* But a field that grows from nothing is wholly wrong, and the others must not be moved by their whole size to suit it.
   So a unit is raised only by this factor, or to what keeps it above noise: this fraction of the worst error for its
   size, and at most its square. */
static const PetscReal MOST_RAISED = 10, ABOVE_NOISE = 1e-3;
static const PetscReal LEAST_UNIT = 1e-100; /* beside the greatest, so that squares stay in range */

/* The units no longer fit once a field's error has grown to this many times that of the worst at the start. */
static const PetscReal OUTGROWN = 30;

/* The fraction of a step by which the line search may miss before J counts as changed. */
static const PetscReal MISS = 0.04;

PetscErrorCode PDHGChooseUnits(SNES snes, PetscBool own)
{
  SNES_PDHG   *pdhg   = (SNES_PDHG *)snes->data;
  PDHGFields  *fields = &pdhg->fields;
  PetscReal   *size = fields->work, worst = 0, greatest = 0;
  MatNullSpace null;

  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(snes->jacobian, &null)); /* which is orthogonal in the user's units */
  fields->weighted = (PetscBool)(own && fields->n > 1 && !null && pdhg->tuning == SNES_PDHG_TUNING_CONJUGATE);
  if (!fields->weighted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PDHGFieldSizes(snes->vec_sol, fields->n, FRACTION_OF_MEAN, size));
  for (PetscInt f = 0; f < fields->n; f++)
    if (fields->error[f] > 0) worst = PetscMax(worst, fields->error[f] / PetscMax(size[f], fields->error[f]));
  for (PetscInt f = 0; f < fields->n; f++) {
    const PetscReal ceiling =
      PetscMax(MOST_RAISED * fields->error[f], ABOVE_NOISE * PetscMin(worst, ABOVE_NOISE) * size[f]);

    size[f]  = PetscMax(fields->error[f], PetscMin(LEAST_FRACTION * worst * size[f], ceiling));
    greatest = PetscMax(greatest, size[f]);
  }
  fields->weighted = (PetscBool)(greatest > 0 && !PetscIsInfOrNanReal(greatest));
  fields->greatest = greatest;
  for (PetscInt f = 0; fields->weighted && f < fields->n; f++)
    fields->weight[f] = 1 / PetscSqr(PetscMax(size[f] / greatest, LEAST_UNIT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool PDHGUnitsAreOutgrown(const PDHGFields *fields)
{
  for (PetscInt f = 0; fields->weighted && f < fields->n; f++)
    if (fields->weight[f] > 1 && PetscSqrtReal(fields->weight[f]) * fields->error[f] > OUTGROWN * fields->greatest)
      return PETSC_TRUE;
  return PETSC_FALSE;
}

/* After an exact line search F . P is 0. That is not looked at while the error falls fast. */
PetscErrorCode PDHGMissedTheLine(SNES snes, PetscReal error, PetscReal last_error, PetscBool *missed)
{
  const SNES_PDHG *pdhg  = (SNES_PDHG *)snes->data;
  PetscScalar      slope = 0;

  PetscFunctionBegin;
  if (error > 0.4 * last_error)
    PetscCall((pdhg->fields.further ? VecDot : FFTTwinDot)(snes->vec_func, pdhg->dual, &slope));
  *missed = (PetscBool)(PetscAbsReal(slope) > MISS * PetscSqr(last_error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGConjugateStep(SNES snes, PetscReal error, PetscReal last_error)
{
  SNES_PDHG  *pdhg   = (SNES_PDHG *)snes->data;
  PDHGFields *fields = &pdhg->fields;
  PDHGSteps  *steps  = &pdhg->steps;
  PetscReal  *factor = fields->work, length = 0;
  Vec         gradient = snes->vec_func; /* F is spent by then, and still in the cache */

  PetscFunctionBegin;
  *steps = (PDHGSteps){.tau_p = 1, .theta = last_error > 0 ? PetscSqr(error / last_error) : 0};
  PetscCall(PetscLogEventBegin(PDHG_DualStep, snes, 0, 0, 0));
  PetscCall(PDHGNormalEnd(snes, snes->vec_func, 1, steps->theta, pdhg->dual));
  PetscCall(PetscLogEventEnd(PDHG_DualStep, snes, 0, 0, 0));

  PetscCall(PetscLogEventBegin(PDHG_PrimalStep, snes, 0, 0, 0));
  PetscCall(MatMultTranspose(snes->jacobian, pdhg->dual, gradient));
  PetscCall(PDHGFieldNorms(gradient, pdhg->scale, fields->n, factor));
  for (PetscInt f = 0; f < fields->n; f++) length += PetscSqr(factor[f]) / PDHGWeight(fields, f);
  length = PetscSqrtReal(length);
  if (length > 0) steps->tau_u = PetscSqr(error / length) / pdhg->caution;
  for (PetscInt f = 0; f < fields->n; f++) factor[f] = -steps->tau_u / PDHGWeight(fields, f);
  PetscCall(PDHGFieldAXPBY(snes->vec_sol, fields->n, factor, pdhg->scale, gradient, 1));
  PetscCall(PetscLogEventEnd(PDHG_PrimalStep, snes, 0, 0, 0));

  /* 1 / tau_u lies within the spectrum, which may so be found to be wider than was thought. */
  const PetscReal shown = error > 0 ? length / error : 0;

  if (!(shown > 0 && shown < PETSC_MAX_REAL)) PetscFunctionReturn(PETSC_SUCCESS);
  pdhg->sigma[0] = pdhg->sigma[0] > 0 ? PetscMin(pdhg->sigma[0], shown) : shown;
  pdhg->sigma[1] = PetscMax(pdhg->sigma[1], shown);
  PetscFunctionReturn(PETSC_SUCCESS);
}
