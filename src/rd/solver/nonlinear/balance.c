#include "rd/solver/nonlinear/balance.h"
#include "rd/solver/scales.h"

/* Sources that are out of balance by the first fraction of their size get a warning, and by the second an error: in
   between lies what a grid makes of sources that balance. The last is the fraction of the terms that they are the
   difference of. */
static const PetscReal NOTABLE = 1e-4, UNBALANCED = 1e-2, CANCELLED = 1e-9;

PetscErrorCode RDBalanceSizeTerms(const RDLinearisation *J, Vec v, Vec image, PetscReal own[], PetscReal others[])
{
  const RDSystem system = J->equation->system;
  RDStatistics   field[RD_MAX_FIELDS];
  PetscReal      mask[RD_MAX_FIELDS] = {0};

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(others, RDUnknowns(system->grid)));
  for (PetscInt g = 0; g < RDUnknowns(system->grid); g++) {
    mask[g] = 1;
    PetscCall(VecCopy(J->u, v));
    PetscCall(RDUnknownsScale(system->grid, v, mask));
    mask[g] = 0;
    PetscCall(RDLinearisationApply(
      J, system->grid->scalars || system->structure.fractional ? RD_ACTION_JACOBIAN : RD_ACTION_LOCAL, v, NULL, image));
    PetscCall(VecAbs(image));
    PetscCall(RDMeasure(system->grid, image, field));
    own[g] = field[g].mean;
    for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) others[f] += f == g ? 0 : field[f].mean;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBalanceRemoveMeans(RDSystem system, Vec u)
{
  RDStatistics field[RD_MAX_FIELDS];
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(RDMeasure(system->grid, u, field));
  PetscCall(VecGetArray(u, &x));
  for (PetscInt f = 0; f < system->fields; f++)
    for (PetscInt p = 0; p < system->grid->points && system->structure.algebraic[f] && system->structure.conserved[f];
         p++)
      x[p * system->fields + f] -= field[f].mean;
  PetscCall(VecRestoreArray(u, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a state `level` in which the floating fields have mean 0. */
static PetscErrorCode Weigh(RDBalance *balance, RDEquation equation, PetscReal t, Vec level, Vec work[2])
{
  const RDSystem        system = equation->system;
  const RDLinearisation J      = RDLinearisationAt(equation, t, level, 0);
  RDStatistics          residual[RD_MAX_FIELDS];
  PetscReal             own[RD_MAX_FIELDS], others[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDEquationResidual(equation, t, level, NULL, 0, work[0]));
  PetscCall(RDMeasure(system->grid, work[0], residual));
  for (PetscInt f = 0; f < system->fields && !balance->cause[0]; f++) {
    const char     *name   = system->field[f];
    const PetscReal excess = -residual[f].mean;

    if (!system->structure.algebraic[f] || !system->structure.conserved[f] || fabs(excess) <= balance->allowed[f])
      continue;
    PetscCall(RDBalanceSizeTerms(&J, work[0], work[1], own, others));

    const PetscReal noise = PetscMax(CANCELLED, balance->accuracy) * others[f];

    if (fabs(excess) > UNBALANCED * own[f] + noise)
      PetscCall(PetscSNPrintf(
        balance->cause, sizeof(balance->cause),
        "-rd_constraint_%s cannot be met: no boundary holds the value of %s, so the formula's mean must be 0, and it "
        "is "
        "%.3g. "
        "Subtract the mean of the sources, as in rho - mean(rho), or give a boundary a value with -rd_wall_SIDE_%s",
        name, name, excess, name));
    else if (fabs(excess) > NOTABLE * own[f] + noise && !balance->warned) {
      balance->warned = PETSC_TRUE;
      PetscCall(RDWarn(
        balance->warnings,
        "the sources of -rd_constraint_%s are out of balance by %.2g%% at t = %g, which an even source makes up for. "
        "If a finer grid does not lessen that, subtract their mean, as in rho - mean(rho)",
        name, 100 * fabs(excess) / own[f], t));
    }
    balance->allowed[f] = (balance->warned ? UNBALANCED : NOTABLE) * own[f] + noise;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBalanceCheck(RDBalance *balance, RDEquation equation, PetscReal t, Vec u)
{
  const RDSystem system = equation->system;
  PetscInt       f      = 0;
  Vec            work[3];

  PetscFunctionBegin;
  balance->cause[0] = 0;
  while (f < system->fields && !(system->structure.algebraic[f] && system->structure.conserved[f])) f++;
  if (f == system->fields) PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < 3; i++) PetscCall(DMGetGlobalVector(system->grid->states, &work[i]));
  PetscCall(VecCopy(u, work[2]));
  PetscCall(RDBalanceRemoveMeans(system, work[2]));
  PetscCall(Weigh(balance, equation, t, work[2], work));
  for (int i = 0; i < 3; i++) PetscCall(DMRestoreGlobalVector(system->grid->states, &work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
