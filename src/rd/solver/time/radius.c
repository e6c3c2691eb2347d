/* The power method in the maximum norm, from a chequerboard. For differences that is the shortest wave, and the first
   product is then Gershgorin's bound: a stiff spot of one cell shows at once, where a mean would hide it. Random
   heights add all other modes. Nothing is kept from one search to the next, so a resumed run finds the same. */
#include "rd/solver/time/radius.h"
#include "base/hash.h"
#include "pdhg/fft/twin.h"
#include "rd/grid/totals.h"
#include "rd/solver/linearisation.h"
#include "rd/solver/log.h"
#include "rd/solver/time/stability.h"
#include "rd/system/typed.h"

enum { LEAST_POWERS = 3, MOST_POWERS = 16, SHORTEST_LIFE = 8 };
static const PetscReal ROUGHNESS = 0.2; /* of the heights */
/* The method has converged within the first fraction. From one search to the next, a rise below the second doubles
   the life, and one above the third halves it. */
static const PetscReal STEADY = 0.02, SLOW = 0.05, FAST = 0.2;
/* The margin covers the first, and as much again as the last rise; after an unstable step it widens by the second
 * factor, up to the third, and half of that is lost at each search. */
static const PetscReal MARGIN = 1.04, WIDER = 1.2, WIDEST = 2;
/* Eigenvalues further than so many degrees from the negative axis leave the strip in which long steps are stable. */
static const PetscReal STRIP     = 5;
static const PetscReal HUGE_NORM = 1e40; /* beyond which the next powers might overflow */

static PetscErrorCode SetChequerboard(RDGrid grid, const PetscReal unit[], Vec x)
{
  PetscScalar *value;
  PetscInt     i = 0, index[3];

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(x, &value));
  for (PetscInt row = 0; row < grid->points; row += grid->count[0]) {
    const uint64_t first = (uint64_t)RDGlobalPoint(grid, row);

    RDGridIndices(grid, row, index);
    for (PetscInt f = 0; f < grid->fields; f++)
#pragma omp simd
      for (PetscInt p = 0; p < grid->count[0]; p++)
        value[i + p * grid->fields + f] = (1 - 2 * ((index[0] + index[1] + index[2] + p) & 1)) * unit[f] *
                                          (1 - ROUGHNESS * HashUnit(HashMix((first + p) * grid->fields + f)));
    i += grid->count[0] * grid->fields;
  }
  for (PetscInt k = 0; k < grid->own_scalars; k++)
    value[i + k] = unit[grid->fields + k] * (1 - ROUGHNESS * HashUnit(HashMix(~(uint64_t)k)));
  PetscCall(VecRestoreArrayWrite(x, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unlike a field's statistics it takes in the cut cells whose points are outside the region: they are the stiffest. */
static PetscErrorCode MaximumNorm(RDGrid grid, const PetscReal weight[], Vec x, PetscReal *norm)
{
  const PetscScalar *value;
  RDTotals           totals;

  PetscFunctionBegin;
  PetscCall(FFTTwinSync(x));
  PetscCall(VecGetArrayRead(x, &value));
  RDTotalsBegin(&totals, grid->fields);
  RDTotalsAdd(&totals, grid->points, value);
  *norm = 0;
  for (PetscInt f = 0; f < grid->fields + grid->own_scalars; f++) {
    const PetscReal size = f >= grid->fields      ? fabs(value[RDStrideOf(grid, f).first])
                           : isnan(totals.sum[f]) ? NAN
                                                  : fmax(totals.max[f], totals.negated_min[f]);

    *norm = isnan(size) ? INFINITY : fmax(*norm, weight[f] * size);
  }
  PetscCall(VecRestoreArrayRead(x, &value));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, norm, 1, MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyRest(const RDLinearisation *J, Vec x, Vec y)
{
  const PetscScalar *in;
  PetscScalar       *out;
  RDState            state;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(J->equation, J->t, J->u, &state));
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArrayWrite(y, &out));
  PetscCall(RDSystemBoundRest(J->equation->system, &state, in, out));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscCall(RDEquationRestoreState(J->equation, J->u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The growth is taken over two products, since in a wave's pair of fields it alternates with their units. */
static PetscErrorCode Iterate(const RDLinearisation *J, PetscBool rest, const RDScales *scales, const Vec x[3],
                              PetscReal *value, PetscReal *angle)
{
  const RDSystem system         = J->equation->system;
  PetscReal unit[RD_MAX_FIELDS] = {0}, weight[RD_MAX_FIELDS] = {0}, norm = 1, growth = 0, now = 0, before = 0, modulus;
  PetscInt  k = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    unit[f]   = scales->greatest[f] > 0 ? scales->greatest[f] : 1;
    weight[f] = 1 / unit[f];
  }
  PetscCall(SetChequerboard(system->grid, unit, x[0]));
  for (; k < LEAST_POWERS || (k < MOST_POWERS && fabs(now - before) > STEADY * now); k++) {
    const PetscReal last_norm = norm, last_growth = growth;

    PetscCall(rest ? ApplyRest(J, x[k % 3], x[(k + 1) % 3])
                   : RDLinearisationApply(J, RD_ACTION_JACOBIAN, x[k % 3], NULL, x[(k + 1) % 3]));
    PetscCall(MaximumNorm(system->grid, weight, x[(k + 1) % 3], &norm));
    *value = norm;
    *angle = 0;
    if (norm == 0 || !isfinite(norm)) PetscFunctionReturn(PETSC_SUCCESS);
    growth = norm / last_norm;
    before = now;
    now    = sqrt(growth) * sqrt(last_growth);
    if (norm < HUGE_NORM && norm > 1 / HUGE_NORM) continue;
    for (PetscInt j = 0; j < PetscMin(k + 2, 3); j++) PetscCall(VecScale(x[j], 1 / norm));
    norm = 1;
  }
  *value = fmax(now, before);
  if (!rest)
    PetscCall(RDStabilityFindPair(system, weight, (Vec[]){x[(k + 1) % 3], x[(k + 2) % 3], x[k % 3]}, &modulus, angle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRadiusFind(RDEquation equation, PetscBool rest, const RDScales *scales, PetscReal t, Vec u,
                            const Vec x[3], PetscInt longest, PetscBool unstable, RDRadius *radius)
{
  const RDLinearisation J   = RDLinearisationAt(equation, t, u, 0);
  const RDRadius        was = *radius;
  PetscReal             angle;

  PetscFunctionBegin;
  PetscCall(Iterate(&J, rest, scales, x, &radius->value, &angle));

  const PetscReal rise = was.value > 0 ? radius->value / was.value - 1 : 0;

  radius->margin     = unstable && rise <= STEADY ? fmin(WIDER * was.margin, WIDEST)
                                                  : fmax((MARGIN + was.margin) / 2, MARGIN + fmin(rise, FAST));
  radius->margin     = fmax(radius->margin, MARGIN);
  radius->oscillates = angle > STRIP;
  radius->age        = 0;
  radius->life       = unstable ? 0 : rise <= SLOW ? 2 * was.life : rise <= FAST ? was.life : was.life / 2;
  radius->life       = PetscMin(PetscMax(radius->life, SHORTEST_LIFE), longest);
  PetscCall(RDInfo(equation->system->grid->comm, "t = %g: the spectral radius is %g, at %.0f degrees; margin %.2f\n", t,
                   radius->value, angle, radius->margin));
  PetscFunctionReturn(PETSC_SUCCESS);
}
