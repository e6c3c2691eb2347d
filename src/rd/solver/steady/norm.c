/* What a steady solver measures against: the size of each unknown, its round-off, and a rate. So neither the units of
   the unknowns nor those of the equations matter. */
#include "rd/solver/steady/steadyimpl.h"

static const PetscReal FADED = 1e-3; /* of its greatest size: below this an unknown counts as 0 */
/* No error need be below so many times the estimate of round-off; nor may it be above this fraction of all sizes. */
static const PetscReal NOISE_MARGIN = 30, COARSEST = 1e-4;
static const PetscReal TINY = 1e-130; /* squares must not underflow */

PetscErrorCode RDSteadyScramble(Vec v, uint64_t seed)
{
  PetscInt     first, end;
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayWrite(v, &x));
  for (PetscInt i = first; i < end; i++) x[i - first] = 2 * HashUnit(HashMix((seed << 40) + (uint64_t)i)) - 1;
  PetscCall(VecRestoreArrayWrite(v, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillWeights(RDSteady steady, const PetscReal allowed[])
{
  const RDGrid grid = steady->grid;
  PetscScalar *weight, *unit;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(steady->weight, &weight));
  PetscCall(VecGetArrayWrite(steady->unit, &unit));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const RDStride     own    = RDStrideOf(grid, f);
    const PetscScalar *volume = f < grid->fields ? grid->weight : NULL;
    const PetscReal    scale = allowed[f] * (f < grid->fields ? PetscSqrtReal(grid->filled) : 1), inverse = 1 / scale;

    for (PetscInt i = own.first, p = 0; i < own.end; i += own.step, p++) {
      const PetscBool outside = (PetscBool)(volume && volume[p] == 0);

      weight[i] = outside ? 0 : inverse;
      unit[i]   = outside ? 0 : scale;
    }
  }
  PetscCall(VecRestoreArrayWrite(steady->weight, &weight));
  PetscCall(VecRestoreArrayWrite(steady->unit, &unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDEqualiseParts(RDSystem system, PetscReal size[])
{
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f += system->whole[f] ? 2 : 1)
    if (system->whole[f]) size[f] = size[f + 1] = fmax(size[f], size[f + 1]);
}

PetscErrorCode RDSteadyWeigh(RDSteady steady, Vec u, Vec change)
{
  const PetscInt n = RDUnknowns(steady->grid);
  RDStatistics   now[RD_MAX_FIELDS], moved[RD_MAX_FIELDS];
  PetscReal      allowed[RD_MAX_FIELDS] = {0}, overall = 0;

  PetscFunctionBegin;
  PetscCall(RDMeasure(steady->grid, u, now));
  if (change) PetscCall(RDMeasure(steady->grid, change, moved));
  for (PetscInt f = 0; f < n; f++) {
    steady->greatest[f] = fmax(steady->greatest[f], now[f].rms);
    steady->size[f]     = fmax(now[f].rms, FADED * steady->greatest[f]);
    if (change && isfinite(moved[f].rms)) steady->size[f] = fmax(steady->size[f], moved[f].rms);
    overall = fmax(overall, steady->size[f]);
  }
  RDEqualiseParts(steady->system, steady->greatest);
  RDEqualiseParts(steady->system, steady->size);
  if (overall < TINY) overall = 1;
  for (PetscInt f = 0; f < n; f++) {
    if (steady->size[f] < TINY) steady->size[f] = overall;
    allowed[f] = fmax(steady->tolerance * steady->size[f], fmin(NOISE_MARGIN * steady->noise[f], COARSEST * overall));
  }
  RDEqualiseParts(steady->system, allowed);
  PetscCall(FillWeights(steady, allowed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyNorm(RDSteady steady, Vec v, PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(steady->work[2], v, steady->weight));
  PetscCall(VecNorm(steady->work[2], NORM_2, norm));
  if (isnan(*norm)) *norm = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A smooth bump in one unknown, which meets any boundary condition of the box */
static PetscErrorCode Bump(RDGrid grid, PetscInt f, Vec v)
{
  const RDStride own = RDStrideOf(grid, f);
  PetscScalar   *x;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(v));
  PetscCall(VecGetArray(v, &x));
  for (PetscInt i = own.first, p = 0, index[3]; i < own.end; i += own.step, p++) {
    RDGridIndices(grid, p, index);
    x[i] = 1;
    for (PetscInt a = 0; a < grid->dim && f < grid->fields; a++) {
      const PetscReal place = (index[a] + 0.5) / grid->n[a];

      x[i] *= PetscPowRealInt(4 * place * (1 - place), 4);
    }
  }
  PetscCall(VecRestoreArray(v, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyMeasureRate(RDSteady steady)
{
  RDStatistics bump[RD_MAX_FIELDS], image[RD_MAX_FIELDS];
  PetscReal    least = INFINITY;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++) {
    if (steady->system->structure.algebraic[f]) continue;
    PetscCall(Bump(steady->grid, f, steady->work[0]));
    PetscCall(RDSteadyApply(steady, PETSC_FALSE, steady->work[0], steady->work[1]));
    PetscCall(RDMeasure(steady->grid, steady->work[0], bump));
    PetscCall(RDMeasure(steady->grid, steady->work[1], image));
    if (image[f].rms > 0) least = fmin(least, image[f].rms / bump[f].rms);
  }
  steady->rate = isfinite(least) ? least : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each term of F is rounded by itself, so the error is about that of changing each entry of u in its last place. */
PetscErrorCode RDSteadyMeasureNoise(RDSteady steady)
{
  const Vec    signs = steady->work[0], v = steady->work[1], terms = steady->work[2];
  RDStatistics field[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDSteadyScramble(signs, 0));
  PetscCall(VecPointwiseMult(v, signs, steady->J.u));
  PetscCall(RDSteadyApply(steady, PETSC_FALSE, v, terms));
  PetscCall(VecAbs(terms));
  PetscCall(VecPointwiseMult(terms, terms, signs));
  PetscCall(RDShiftedApply(steady, PETSC_FALSE, terms, v));
  PetscCall(RDMeasure(steady->grid, v, field));
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++)
    steady->noise[f] = isfinite(field[f].rms) ? PETSC_MACHINE_EPSILON * field[f].rms : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDSteadyGetNoise(RDSteady steady, PetscInt f)
{
  return steady->noise[f];
}
