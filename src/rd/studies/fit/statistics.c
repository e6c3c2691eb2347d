/* What J^T J says of the parameters. It is scaled to a diagonal of ones, so that their units do not matter. */
#include "rd/studies/fit/fit.h"
#include <petscblaslapack.h>

/* A run's relative error is about the first multiple of its steps' accuracy; with fixed steps it wavers by the second.
 */
static const PetscReal GLOBAL = 10, FIXED_NOISE = 1e-9;
/* An eigenvalue is 0 if it is below the square of that, taken as no more than this. */
static const PetscReal GREATEST_NOISE = 1e-4, LEAST_NOISE = 1e-6;
static const PetscReal INVOLVED = 1e-2; /* a parameter's part in a direction that the data leave free */

typedef struct {
  PetscInt  n;
  PetscReal scale[RD_MAX_VARIABLES], slope[RD_MAX_VARIABLES]; /* the scale is 0 for one that is held or has no effect */
  PetscReal value[RD_MAX_VARIABLES], vector[RD_MAX_VARIABLES * RD_MAX_VARIABLES];
} Modes;

PetscReal RDFitNoise(const struct _n_RDFit *fit)
{
  return fit->numerics.accuracy > 0 ? GLOBAL * fit->numerics.accuracy : FIXED_NOISE;
}

static PetscBool Presses(const struct _n_RDFit *fit, PetscInt k, PetscReal slope)
{
  const RDFitted *own = &fit->result.unknown[k];
  const PetscReal x = fit->best.x[k], bound = slope > 0 ? own->lower : own->upper;

  return (PetscBool)(isfinite(bound) &&
                     fabs(x - bound) <= 4 * PETSC_MACHINE_EPSILON * fmax(fabs(bound), fabs(fit->start[k])));
}

/* Eigenvalues that are lost in the noise become 0. */
static PetscErrorCode Decompose(const struct _n_RDFit *fit, PetscBool holds, Modes *modes)
{
  const RDSquares   *sums = fit->best.sums;
  const PetscInt     n = modes->n = fit->result.unknowns;
  const PetscBLASInt size = (PetscBLASInt)n, room = 3 * RD_MAX_VARIABLES;
  const PetscReal    weight = 1 / PetscSqr(fit->sigma);
  PetscReal          work[3 * RD_MAX_VARIABLES], *a = modes->vector;
  PetscBLASInt       info;

  PetscFunctionBegin;
  PetscCall(PetscMemzero(modes->vector, sizeof(modes->vector)));
  for (PetscInt i = 0; i < n * n; i++) a[i] = sums[RD_WEIGHED].curvature[i] + weight * sums[RD_UNWEIGHED].curvature[i];
  for (PetscInt k = 0; k < n; k++) {
    modes->slope[k] = sums[RD_WEIGHED].slope[k] + weight * sums[RD_UNWEIGHED].slope[k];
    modes->scale[k] = a[k * n + k] > 0 && !(holds && Presses(fit, k, modes->slope[k])) ? 1 / sqrt(a[k * n + k]) : 0;
  }
  for (PetscInt i = 0; i < n * n; i++) a[i] = a[i] * modes->scale[i / n] * modes->scale[i % n];
  LAPACKsyev_("V", "U", &size, a, &size, modes->value, work, &room, &info);
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK found no eigenvalues of the fit's normal equations");
  for (PetscInt m = 0; m < n; m++)
    if (modes->value[m] < PetscSqr(PetscClipInterval(RDFitNoise(fit), LEAST_NOISE, GREATEST_NOISE)))
      modes->value[m] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitForecast(const struct _n_RDFit *fit, PetscReal *gain)
{
  Modes modes;

  PetscFunctionBegin;
  PetscCall(Decompose(fit, PETSC_TRUE, &modes));
  *gain = 0;
  for (PetscInt m = 0; m < modes.n; m++) {
    PetscReal along = 0;

    for (PetscInt k = 0; k < modes.n; k++) along += modes.vector[m * modes.n + k] * modes.scale[k] * modes.slope[k];
    if (modes.value[m] > 0) *gain += PetscSqr(along) / modes.value[m];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The covariance is the pseudo-inverse. The data do not fix a parameter that takes part in a direction of no effect, or
   whose error is greater than both its value and its start. */
PetscErrorCode RDFitFindErrors(RDFit fit)
{
  const PetscInt n                      = fit->result.unknowns;
  PetscInt       rank                   = 0;
  PetscBool      free[RD_MAX_VARIABLES] = {PETSC_FALSE};
  Modes          modes;

  PetscFunctionBegin;
  PetscCall(Decompose(fit, PETSC_FALSE, &modes));
  for (PetscInt m = 0; m < n; m++) rank += modes.value[m] > 0;
  fit->sigma = RDFitScatter(fit, rank);
  PetscCall(Decompose(fit, PETSC_FALSE, &modes));
  PetscCall(PetscCalloc1(n * n, &fit->result.covariance));

  PetscReal *const covariance = fit->result.covariance;
  const PetscBool  no_scatter = (PetscBool)(fit->best.sums[RD_WEIGHED].count == 0 && fit->result.observations <= rank);

  for (PetscInt m = 0; m < n; m++) {
    const PetscReal *v = modes.vector + m * n;

    for (PetscInt k = 0; k < n && modes.value[m] == 0; k++) free[k] = (PetscBool)(free[k] || fabs(v[k]) > INVOLVED);
    for (PetscInt i = 0; i < n * n && modes.value[m] > 0; i++)
      covariance[i] += v[i / n] * modes.scale[i / n] * v[i % n] * modes.scale[i % n] / modes.value[m];
  }
  for (PetscInt i = 0; i < n * n; i++)
    if (free[i / n] || free[i % n] || no_scatter) covariance[i] = i / n == i % n && free[i / n] ? INFINITY : NAN;
  for (PetscInt k = 0; k < n; k++) {
    RDFitted *own = &fit->result.unknown[k];

    own->error = sqrt(covariance[k * n + k]);
    own->undetermined =
      (PetscBool)(free[k] || (fit->start[k] != 0 && own->error > fmax(fabs(fit->start[k]), fabs(fit->best.x[k]))));
    own->at_bound = Presses(fit, k, modes.slope[k]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
