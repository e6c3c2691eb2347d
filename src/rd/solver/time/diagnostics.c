#include "rd/solver/time/diagnostics.h"
#include "rd/grid/totals.h"
#include "rd/system/analysis/parabolic.h"
#include "rd/system/feasible/feasible.h"

static const PetscReal DRIFT = 2e-14; /* below this fraction of the field it is round-off */

PetscErrorCode RDKeepMeans(RDSystem system, Vec u, const PetscReal allowed[], PetscReal mean[], RDStatistics field[])
{
  const RDGrid     grid = system->grid;
  const RDFeasible set  = system->feasible;
  PetscScalar     *values;
  RDFieldSet       bounded = 0; /* those that are to be put right within their bounds */

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f++) {
    const PetscReal shift = mean[f] - field[f].mean;

    if (!system->structure.conserved[f] || !(PetscAbsReal(shift) > DRIFT * field[f].rms)) continue;
    if (PetscAbsReal(shift) > allowed[f]) {
      PetscCall(RDWarn(system->options->warnings,
                       "%s should keep its mean, but a step changed that by more than the solver's error; the mean is "
                       "left as it came out. Check RDSetConserved(), or loosened tolerances",
                       system->field[f]));
      mean[f] = field[f].mean;
      continue;
    }
    if (set && set->fields >> f & 1) {
      bounded |= RDFieldBit(f);
      continue;
    }
    PetscCall(VecGetArray(u, &values));
    if (grid->fields == 1 && !grid->weight) /* which vectorises */
      for (PetscInt p = 0; p < grid->points; p++) values[p] += shift;
    else
      for (PetscInt p = 0; p < grid->points; p++)
        if (!grid->weight || grid->weight[p] != 0) values[p * grid->fields + f] += shift;
    PetscCall(VecRestoreArray(u, &values));
    field[f].rms = PetscSqrtReal(PetscMax(PetscSqr(field[f].rms) + shift * (2 * field[f].mean + shift), 0));
    field[f].mean += shift;
    field[f].min += shift;
    field[f].max += shift;
  }
  if (!bounded) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < grid->fields; f++)
    if (system->structure.conserved[f]) bounded |= RDFieldBit(f) & set->in_simplex;
  PetscCall(VecGetArray(u, &values));
  PetscCall(RDFeasibleKeepMeans(set, bounded, mean, values));
  PetscCall(VecRestoreArray(u, &values));
  PetscCall(RDMeasure(grid, u, field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDMeasureEnergy(RDEquation equation, PetscReal t, Vec u, PetscReal *energy)
{
  RDState state;

  PetscFunctionBegin;
  if (!equation->system->ops.energy) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationGetState(equation, t, u, &state));
  PetscCall(equation->system->ops.energy(equation->system, &state, energy));
  PetscCall(RDEquationRestoreState(equation, u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDistance(Vec a, Vec b, PetscReal *distance)
{
  const PetscScalar *x, *y;
  PetscInt           n;
  PetscReal          greatest = 0;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(a, &n));
  PetscCall(VecGetArrayRead(a, &x));
  PetscCall(VecGetArrayRead(b, &y));
#pragma omp simd reduction(max : greatest)
  for (PetscInt i = 0; i < n; i++) greatest = PetscMax(greatest, PetscAbsReal(x[i] - y[i]));
  PetscCall(VecRestoreArrayRead(a, &x));
  PetscCall(VecRestoreArrayRead(b, &y));
  PetscCallMPI(MPI_Allreduce(&greatest, distance, 1, MPIU_REAL, MPI_MAX, PetscObjectComm((PetscObject)a)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ratio of the two sums is 4 sin^2(k h / 2), averaged with the weight of each mode in the gradient. It is 1 for six
   points a wavelength, and 2 for a jump from one point to the next. A jump that the equations allow is one on
   every grid, and so says nothing of this one. */
PetscErrorCode RDCheckResolution(RDSystem system, PetscReal t, Vec u, const RDStatistics statistics[],
                                 const RDScales *scales, RDPlan plan, PetscBool *warned)
{
  RDGrid grid = system->grid;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields && !*warned; f++) {
    if (!(system->behaviour.degenerate >> f & 1) || statistics[f].min >= -1e-2 * statistics[f].max) continue;
    *warned = PETSC_TRUE;
    PetscCall(RDWarn(system->options->warnings,
                     "at t = %g %s is as low as %g, where the root in its diffusion is undefined and was taken to be "
                     "0; keep it from going negative, or write abs(%s)",
                     t, system->field[f], statistics[f].min, system->field[f]));
  }
  for (PetscInt a = 0; a < grid->dim && !*warned && !system->behaviour.noisy && plan->target == 0; a++) {
    PetscReal sums[RD_MAX_FIELDS][2] = {{0}};

    PetscCall(RDRoughnessOfVec(grid, u, a, sums));
    for (PetscInt f = 0; f < grid->fields && !*warned; f++) {
      const RDStatistics *field = &statistics[f];
      const PetscReal faint = 1e-4 * fmax(field->max - field->min, fmax(1e-3 * field->rms, 1e-4 * scales->greatest[f]));
      const PetscReal noise = fmax(faint, RDScalesTolerance(scales, f, plan->accuracy));

      if (!(sums[f][0] > sums[f][1] && sums[f][1] > grid->total * noise * noise) || !RDSystemKeepsContinuous(system, f))
        continue;
      *warned = PETSC_TRUE;
      PetscCall(
        RDWarn(system->options->warnings,
               "at t = %g the grid does not resolve %s: along %c its features have about %.1f points a wavelength, "
               "where 6 are the least; raise -da_grid_%c",
               t, system->field[f], 'x' + (int)a,
               PETSC_PI / PetscAsinReal(PetscMin(PetscSqrtReal(sums[f][0] / sums[f][1]) / 2, 1)), 'x' + (int)a));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
