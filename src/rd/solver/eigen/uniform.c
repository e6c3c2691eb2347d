/* A uniform steady state, by a damped Newton's method, and else by pseudo-transient continuation.

   Each step solves (shift - N') step = N. Even Newton's has a small shift: the step then keeps every total that N
   conserves, and exists although those make N' singular. */
#include "rd/solver/eigen/uniform.h"
#include <petscblaslapack.h>

enum { NEWTON_STEPS = 200, HALVINGS = 40, TRANSIENT_STEPS = 5000 };

/* Newton's first shift, over the fastest rate. It is cut while it is what holds convergence back. */
static const PetscReal FIRST_SHIFT = 1e-6, LEAST_SHIFT = 1e-15;
static const PetscReal TOLERANCE = 1e-13;
/* A pseudo-time step may change an unknown by this fraction of its size. */
static const PetscReal STRIDE = 0.2;

typedef struct {
  RDSystem       system;
  RDPlaneWaves   waves;
  PetscBLASInt   n, pivot[RD_MAX_FIELDS];
  PetscReal      size[RD_MAX_FIELDS], rate[RD_MAX_FIELDS], fastest;
  PetscReal      factors[RD_MAX_FIELDS * RD_MAX_FIELDS];
  double complex slope[RD_MAX_FIELDS * RD_MAX_FIELDS];
} Uniform;

/* An unknown that has no size yet has no limit. */
static PetscReal Norm(const Uniform *it, const PetscReal step[], const PetscReal state[])
{
  PetscReal norm = 0;

  for (PetscInt f = 0; f < it->n; f++) {
    const PetscReal size = fmax(it->size[f], fabs(state[f]));

    if (step[f] != 0) norm = hypot(norm, step[f] / (size > 0 ? size : fabs(step[f])));
  }
  return norm;
}

static void Linearise(Uniform *it, const PetscReal state[])
{
  const PetscInt n = it->n;

  RDPlaneWavesSetState(it->waves, state, it->rate);
  RDPlaneWavesSymbol(it->waves, (PetscReal[3]){0}, it->slope);
  it->fastest = 0;
  for (PetscInt f = 0; f < n; f++) {
    it->size[f] = fmax(it->size[f], fabs(state[f]));
    if (it->size[f] > 0) it->fastest = fmax(it->fastest, fabs(it->rate[f]) / it->size[f]);
    for (PetscInt g = 0; g < n; g++)
      it->fastest = fmax(it->fastest, sqrt(cabs(it->slope[g * n + f] * it->slope[f * n + g])));
  }
  if (it->fastest == 0) it->fastest = 1;
}

/* A constraint has only the least shift, which leaves a constant alone that nothing fixes. */
static PetscErrorCode Factor(Uniform *it, PetscReal shift)
{
  PetscBLASInt info;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < it->n * it->n; i++) it->factors[i] = -creal(it->slope[i]);
  for (PetscInt f = 0; f < it->n; f++)
    it->factors[f * it->n + f] += it->fastest * (it->system->structure.algebraic[f] ? fmin(shift, FIRST_SHIFT) : shift);
  PetscCallBLAS("LAPACKgetrf", LAPACKgetrf_(&it->n, &it->n, it->factors, &it->n, it->pivot, &info));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step from a state, by the factors of any; not finite if they are singular. */
static PetscErrorCode Step(Uniform *it, const PetscReal state[], PetscReal step[])
{
  const PetscBLASInt one = 1;
  PetscBLASInt       info;

  PetscFunctionBegin;
  RDPlaneWavesSetState(it->waves, state, step);
  PetscCallBLAS("LAPACKgetrs", LAPACKgetrs_("N", &it->n, &one, it->factors, &it->n, it->pivot, step, &it->n, &info));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether each equation is 0 but for the round-off of its terms, as their slopes show those */
static PetscBool IsSteady(const Uniform *it)
{
  for (PetscInt f = 0; f < it->n; f++) {
    PetscReal terms = 0;

    for (PetscInt g = 0; g < it->n; g++) terms += cabs(it->slope[g * it->n + f]) * it->size[g];
    if (it->rate[f] != 0 && !(fabs(it->rate[f]) <= TOLERANCE * terms && isfinite(terms))) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* The damping is Deuflhard's: the next step, by the same factors, must be shorter. */
static PetscErrorCode Newton(Uniform *it, PetscReal state[], PetscBool *found)
{
  PetscReal shift = FIRST_SHIFT, step[RD_MAX_FIELDS], trial[RD_MAX_FIELDS], next[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < NEWTON_STEPS; i++) {
    PetscReal ratio = NAN;
    int       h;

    Linearise(it, state);
    if ((*found = IsSteady(it))) break;
    PetscCall(Factor(it, shift));
    PetscCall(Step(it, state, step));
    if ((*found = (PetscBool)(Norm(it, step, state) <= TOLERANCE && shift < FIRST_SHIFT))) break;
    for (h = 0; h < HALVINGS && !(ratio < 1); h++) {
      for (PetscInt f = 0; f < it->n; f++) trial[f] = state[f] + ldexp(step[f], -h);
      PetscCall(Step(it, trial, next));
      ratio = Norm(it, next, trial) / Norm(it, step, trial);
    }
    if (!(ratio < 1)) break;
    if (h == 1 && ratio > 0.2) shift = fmax(shift / 10, LEAST_SHIFT);
    PetscCall(PetscArraycpy(state, trial, it->n));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Follows the equations in steps that grow, until those are as long as Newton's. */
static PetscErrorCode FollowTransient(Uniform *it, PetscReal state[])
{
  PetscReal shift = 10, step[RD_MAX_FIELDS], trial[RD_MAX_FIELDS], next[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < TRANSIENT_STEPS && shift > FIRST_SHIFT; i++) {
    Linearise(it, state);
    PetscCall(Factor(it, shift));
    PetscCall(Step(it, state, step));
    for (PetscInt f = 0; f < it->n; f++) trial[f] = state[f] + step[f];
    PetscCall(Step(it, trial, next));

    const PetscBool fits =
      (PetscBool)((shift >= 10 || Norm(it, step, state) <= STRIDE) && isfinite(Norm(it, next, trial)));

    if (fits) PetscCall(PetscArraycpy(state, trial, it->n));
    shift *= fits ? 0.7 : 3;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFindUniformState(RDSystem system, RDPlaneWaves waves, PetscReal state[], PetscBool *found)
{
  PetscReal trial[RD_MAX_FIELDS];
  Uniform  *it;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(1, &it));
  *found = PETSC_FALSE;
  for (int attempt = 0; attempt < 2 && !*found; attempt++) {
    *it = (Uniform){.system = system, .waves = waves, .n = (PetscBLASInt)RDUnknowns(system->grid)};
    PetscCall(PetscArraycpy(trial, state, it->n));
    if (attempt) PetscCall(FollowTransient(it, trial));
    PetscCall(Newton(it, trial, found));
  }
  for (PetscInt f = 0; f < it->n && *found; f++)
    state[f] = fabs(trial[f]) > 10 * TOLERANCE * it->size[f] ? trial[f] : 0;
  RDPlaneWavesSetState(waves, state, it->rate);
  PetscCall(PetscFree(it));
  PetscFunctionReturn(PETSC_SUCCESS);
}
