/* What is measured of each accepted state. */
#include "rd/grid/totals.h"
#include "rd/solver/stepper.h"

/* The solver's error moves a conserved mean a little at each step. Drift below this share of the field is round-off. */
static const PetscReal DRIFT = 2e-14;

static PetscErrorCode CorrectMeans(RDStepper stepper, RDTotals *totals)
{
  RDGrid       grid = stepper->rd->grid;
  PetscScalar *u;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f++) {
    if (!stepper->record->step) stepper->state.conserved_mean[f] = totals->sum[f] / grid->total;

    const PetscReal shift = stepper->state.conserved_mean[f] - totals->sum[f] / grid->total;

    if (!stepper->rd->system.conserved[f] ||
        !(PetscAbsReal(shift) > DRIFT * PetscSqrtReal(totals->squares[f] / grid->total)))
      continue;
    PetscCall(VecGetArray(stepper->u, &u));
    for (PetscInt i = f, n = grid->points * grid->fields; i < n; i += grid->fields) u[i] += shift;
    PetscCall(VecRestoreArray(stepper->u, &u));
    totals->squares[f] += shift * (2 * totals->sum[f] + shift * grid->total);
    totals->sum[f] += shift * grid->total;
    totals->max[f] += shift;
    totals->negated_min[f] -= shift;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDiagnose(RDStepper stepper, PetscBool *finite)
{
  RD        rd     = stepper->rd;
  RDRecord *record = stepper->record;
  RDTotals  totals;
  RDState   state;
  PetscReal all = 0;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(RD_Diagnostics, 0, 0, 0, 0));
  PetscCall(RDTotalsOfVec(&totals, rd->grid, stepper->u));
  PetscCall(CorrectMeans(stepper, &totals));
  for (PetscInt f = 0; f < rd->grid->fields; f++) {
    record->field[f] = (RDStatistics){.mean = totals.sum[f] / rd->grid->total,
                                      .rms  = PetscSqrtReal(totals.squares[f] / rd->grid->total),
                                      .min  = -totals.negated_min[f],
                                      .max  = totals.max[f]};
    all += totals.squares[f];
  }
  if (rd->system.ops.energy) {
    PetscCall(RDStateGet(stepper, record->time, stepper->u, &state));
    PetscCall(rd->system.ops.energy(&rd->system, &state, &record->energy));
    PetscCall(RDStateRestore(stepper, stepper->u, &state));
  }
  *finite = (PetscBool)!PetscIsInfOrNanReal(all + record->energy);
  PetscCall(PetscLogEventEnd(RD_Diagnostics, 0, 0, 0, 0));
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

/* Sums (D u)^2 and -(u - mean) D u over the grid for each field, where D is the second difference times h^2. */
static PetscErrorCode SumDifferences(RDStepper stepper, PetscInt axis, PetscReal sums[][2])
{
  RDGrid             grid = stepper->rd->grid;
  RDWalls            walls[RD_MAX_FIELDS];
  RDOperator         op;
  const PetscScalar *u;
  PetscScalar        scratch[RD_TILE * RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f++) /* a Dirichlet value is no jump */
    for (PetscInt a = 0; a < 3; a++)
      walls[f].axis[a] = grid->walls[f].axis[a] == RD_PERIODIC ? RD_PERIODIC : RD_NEUMANN;
  PetscCall(RDOperatorCreate(grid, RD_OPERATOR_SECOND_DIFFERENCE, axis, grid->fields, walls, &op));
  PetscCall(VecGetArrayRead(stepper->u, &u));
  PetscCall(RDOperatorLoad(op, u));
  for (PetscInt first = 0; first < grid->points; first += RD_TILE) {
    const PetscInt     n = PetscMin(RD_TILE, grid->points - first);
    const PetscScalar *d = RDOperatorTile(op, first, n, scratch);

    for (PetscInt i = 0; i < n * grid->fields; i++) {
      const PetscInt    f          = i % grid->fields;
      const PetscScalar difference = d[i] * PetscSqr(grid->h[axis]);

      sums[f][0] += difference * difference;
      sums[f][1] -= (u[first * grid->fields + i] - stepper->record->field[f].mean) * difference;
    }
  }
  PetscCall(VecRestoreArrayRead(stepper->u, &u));
  PetscCall(RDOperatorDestroy(&op));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2 * (int)grid->fields, MPIU_REAL, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ratio of the two sums is 4 sin^2(k h / 2), averaged with the weight of each mode in the gradient. It is 1 for six
   points a wavelength, and 2 for a jump from one point to the next. */
PetscErrorCode RDCheckResolution(RDStepper stepper)
{
  RDGrid grid = stepper->rd->grid;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < grid->dim && !stepper->warned_resolution && stepper->record->step; a++) {
    PetscReal sums[RD_MAX_FIELDS][2] = {{0}};

    PetscCall(SumDifferences(stepper, a, sums));
    for (PetscInt f = 0; f < grid->fields && !stepper->warned_resolution; f++) {
      const RDStatistics *field = &stepper->record->field[f];
      const PetscReal     noise = 1e-4 * PetscMax(field->max - field->min, 1e-3 * field->rms);

      if (!(sums[f][0] > sums[f][1] && sums[f][1] > grid->total * noise * noise)) continue;
      stepper->warned_resolution = PETSC_TRUE;
      PetscCall(
        RDWarn(&stepper->rd->warnings,
               "at t = %g the grid does not resolve %s: along %c its features have about %.1f points a wavelength, "
               "where 6 are the least; raise -da_grid_%c",
               stepper->record->time, stepper->rd->system.field[f], 'x' + (int)a,
               PETSC_PI / PetscAsinReal(PetscMin(PetscSqrtReal(sums[f][0] / sums[f][1]) / 2, 1)), 'x' + (int)a));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
