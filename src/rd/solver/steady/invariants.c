/* Conserved totals, which like slides leave a steady state free to move, and the border that holds it.

   Both are found by testing the discrete equations at states near the guess, so that no formula need be recognised. A
   row of the border comes with a column, whose multiplier unfolds the problem (Munoz-Almaraz, Freire, Galan, Doedel and
   Vanderbauwhede, Physica D 181, 2003). It is 0 at a true steady state. */
#include "rd/grid/sizes.h"
#include "rd/solver/steady/steadyimpl.h"

enum { STATES = 2, BUCKETS = 8 }; /* that are tested; and the rows of the sketch, for each state and unknown */

static const PetscReal DISTURBANCE = 0.1;   /* of those states, beside the guess */
static const PetscReal CANCELLED   = 1e-14; /* a sum below this fraction of its terms is 0 */

/* Each entry moves towards 0, or up from it. */
PetscErrorCode RDSteadyDisturb(RDSteady steady, Vec u, uint64_t seed, Vec near)
{
  const RDGrid       grid = steady->grid;
  const PetscScalar *from;
  PetscScalar       *x;
  PetscReal          norm = NAN;

  PetscFunctionBegin;
  for (int attempt = 0; attempt < 4 && !isfinite(norm); attempt++) {
    const PetscReal amplitude = DISTURBANCE * PetscPowRealInt(1e-3, attempt);

    PetscCall(RDSteadyScramble(near, seed));
    PetscCall(VecGetArrayRead(u, &from));
    PetscCall(VecGetArray(near, &x));
    for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
      const RDStride own = RDStrideOf(grid, f);

      for (PetscInt i = own.first; i < own.end; i += own.step)
        x[i] = from[i] + amplitude * (x[i] + 1) / 2 * (from[i] == 0 ? steady->size[f] : -from[i]);
    }
    PetscCall(VecRestoreArray(near, &x));
    PetscCall(VecRestoreArrayRead(u, &from));
    PetscCall(RDEquationResidual(steady->equation, steady->plan->init_time, near, NULL, 0, steady->f));
    PetscCall(VecNorm(steady->f, NORM_2, &norm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each unknown of v is its value, within the domain; with `means`, times the weight of each point in a mean. */
static PetscErrorCode Spread(RDGrid grid, const PetscReal value[], PetscBool means, Vec v)
{
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(v, &x));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const RDStride     own    = RDStrideOf(grid, f);
    const PetscScalar *volume = f < grid->fields ? grid->weight : NULL;
    const PetscReal    even   = means && f < grid->fields ? value[f] / grid->total : value[f];

    for (PetscInt i = own.first, p = 0; i < own.end; i += own.step, p++)
      x[i] = !volume ? even : means ? even * volume[p] : volume[p] != 0 ? even : 0;
  }
  PetscCall(VecRestoreArrayWrite(v, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* work[1] = the gradient of the sum of c_f mean(F_f), in the unknowns over their sizes. In a `rough` mean the points
   have random weights, so that nothing cancels between them. */
static PetscErrorCode Gradient(RDSteady steady, const PetscReal c[], PetscBool rough)
{
  PetscFunctionBegin;
  PetscCall(Spread(steady->grid, c, PETSC_TRUE, steady->work[0]));
  if (rough) {
    const PetscInt fields = steady->grid->fields;
    PetscScalar   *w;

    PetscCall(VecGetArray(steady->work[0], &w));
    for (PetscInt i = 0; i < steady->grid->points * fields; i++)
      w[i] *= 0.5 + HashUnit(HashMix((uint64_t)RDGlobalPoint(steady->grid, i / fields)));
    PetscCall(VecRestoreArray(steady->work[0], &w));
  }
  PetscCall(RDSteadyApply(steady, PETSC_TRUE, steady->work[0], steady->work[1]));
  PetscCall(RDUnknownsScale(steady->grid, steady->work[1], steady->size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds each entry of v to one of n sums, with a random factor. That keeps linear dependence, and nearly lengths. */
static PetscErrorCode Sketch(Vec v, PetscInt n, PetscReal sum[])
{
  const PetscScalar *x;
  PetscInt           first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayRead(v, &x));
  for (PetscInt i = first; i < end; i++) {
    const uint64_t hash = HashMix((uint64_t)i);

    sum[(uint32_t)hash % (uint32_t)n] += (2 * HashUnit(hash) - 1) * x[i - first];
  }
  PetscCall(VecRestoreArrayRead(v, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, (int)n, MPIU_REAL, MPI_SUM, PetscObjectComm((PetscObject)v)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Dot(PetscInt n, const PetscReal a[], const PetscReal b[])
{
  PetscReal sum = 0;

  for (PetscInt i = 0; i < n; i++) sum += a[i] * b[i];
  return sum;
}

/* Gram and Schmidt's process on the columns, each of which carries its combination in its last n entries. One that
   vanishes is a total, unless it holds constraints alone. */
static void FindDependence(RDSteady steady, PetscInt rows, PetscReal columns[], const PetscReal terms[])
{
  RDInvariants  *found = &steady->invariants;
  const PetscInt n = RDUnknowns(steady->grid), pitch = rows + n;
  PetscBool      vanishes[RD_MAX_FIELDS];

  found->totals = 0;
  for (PetscInt f = 0; f < n; f++) {
    PetscReal *column = columns + (ptrdiff_t)f * pitch, size = 0, mass = 0;

    column[rows + f] = 1;
    for (PetscInt k = 0; k < 2 * f; k++) {
      const PetscReal *earlier = columns + (ptrdiff_t)(k % f) * pitch;
      const PetscReal  part    = vanishes[k % f] ? 0 : Dot(rows, earlier, column) / Dot(rows, earlier, earlier);

      for (PetscInt i = 0; i < pitch; i++) column[i] -= part * earlier[i];
    }
    for (PetscInt g = 0; g <= f; g++) {
      size += fabs(column[rows + g]) * terms[g];
      mass += steady->system->structure.algebraic[g] ? 0 : fabs(column[rows + g]);
    }
    vanishes[f] = (PetscBool)(PetscSqrtReal(Dot(rows, column, column)) <= CANCELLED * size);
    if (vanishes[f] && mass > 0) memcpy(found->coefficient[found->totals++], column + rows, n * sizeof(*column));
  }
}

/* Whether a total is conserved at each point by itself, as that of an enzyme which does not move */
static PetscErrorCode IsPointwise(RDSteady steady, const PetscReal c[], const PetscReal terms[], PetscBool *is)
{
  PetscReal left, size = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++) size += fabs(c[f]) * terms[f];
  PetscCall(Gradient(steady, c, PETSC_TRUE));
  PetscCall(VecNorm(steady->work[1], NORM_2, &left));
  *is = (PetscBool)(left <= RD_SAME * size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A total's net source is the same in every state, and is taken at a uniform one, where only the sources are left. */
static PetscErrorCode WeighSources(RDSteady steady, Vec u, const PetscReal c[], const PetscReal terms[])
{
  const RDGrid       grid = steady->grid;
  RDStatistics       field[RD_MAX_FIELDS];
  PetscReal          mean[RD_MAX_FIELDS], sums[2] = {0}, uniform = 0, noise = 0;
  const PetscScalar *f;
  PetscInt           last = 0;

  PetscFunctionBegin;
  PetscCall(RDMeasure(grid, u, field));
  for (PetscInt g = 0; g < RDUnknowns(grid); g++) mean[g] = field[g].mean;
  PetscCall(Spread(grid, mean, PETSC_FALSE, steady->work[0]));
  PetscCall(RDEquationResidual(steady->equation, steady->plan->init_time, steady->work[0], NULL, 0, steady->work[1]));
  PetscCall(RDMeasure(grid, steady->work[1], field));
  for (PetscInt g = 0; g < RDUnknowns(grid); g++) {
    uniform += g < grid->fields ? 0 : c[g] * field[g].mean;
    noise += fabs(c[g]) * (RD_SAME * field[g].rms + CANCELLED * terms[g] * PetscSqrtReal(grid->total));
    if (c[g] != 0 && !steady->system->structure.algebraic[g]) last = g;
  }
  PetscCall(VecGetArrayRead(steady->work[1], &f));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal weight = (grid->weight ? grid->weight[p] : 1) / grid->total;
    PetscReal       source = uniform;

    for (PetscInt g = 0; g < grid->fields; g++) source += c[g] * f[p * grid->fields + g];
    sums[0] += weight * source;
    sums[1] += weight * fabs(source);
  }
  PetscCall(VecRestoreArrayRead(steady->work[1], &f));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPIU_REAL, MPI_SUM, grid->comm));
  if (!(fabs(sums[0]) > noise && fabs(sums[0]) > steady->invariants.imbalance * sums[1]))
    PetscFunctionReturn(PETSC_SUCCESS);
  steady->invariants.imbalance  = fabs(sums[0]) / sums[1];
  steady->invariants.unbalanced = last;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A combination of the means of N that no state changes is a conserved total. */
PetscErrorCode RDSteadyFindTotals(RDSteady steady, Vec u)
{
  RDInvariants  *found = &steady->invariants;
  const PetscInt n = RDUnknowns(steady->grid), buckets = BUCKETS * (n + 1), rows = STATES * buckets;
  PetscReal     *columns, terms[RD_MAX_FIELDS] = {0}, c[RD_MAX_FIELDS] = {0};
  PetscBool      pointwise = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1((size_t)n * (rows + n), &columns));
  for (PetscInt state = 0; state < STATES; state++) {
    PetscCall(RDSteadyDisturb(steady, u, (uint64_t)state + 1, steady->trial));
    PetscCall(RDSteadyLinearise(steady, steady->trial, 0));
    for (PetscInt f = 0; f < n; c[f++] = 0) {
      c[f] = 1;
      PetscCall(Gradient(steady, c, PETSC_FALSE));
      PetscCall(Sketch(steady->work[1], buckets, columns + (ptrdiff_t)f * (rows + n) + (ptrdiff_t)state * buckets));
      if (state) continue;
      PetscCall(Gradient(steady, c, PETSC_TRUE));
      PetscCall(VecNorm(steady->work[1], NORM_2, &terms[f]));
    }
  }
  FindDependence(steady, rows, columns, terms);
  PetscCall(PetscFree(columns));
  found->imbalance = 0;
  for (PetscInt k = 0; k < found->totals; k++) {
    if (!pointwise) PetscCall(IsPointwise(steady, found->coefficient[k], terms, &pointwise));
    PetscCall(WeighSources(steady, u, found->coefficient[k], terms));
    for (PetscInt f = 0; f < n; f++)
      if (steady->system->structure.algebraic[f]) found->coefficient[k][f] = 0;
    found->value[k] = 0;
  }
  found->divided = (PetscBool)(pointwise || (found->totals && steady->grid->shape));
  PetscCall(RDSteadyMissTotals(steady, u, c));
  PetscCall(PetscArraycpy(found->value, c, found->totals));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyMissTotals(RDSteady steady, Vec u, PetscScalar miss[])
{
  const RDInvariants *found = &steady->invariants;
  RDStatistics        field[RD_MAX_FIELDS];

  PetscFunctionBegin;
  if (found->totals) PetscCall(RDMeasure(steady->grid, u, field));
  for (PetscInt k = 0; k < found->totals; k++) {
    miss[k] = -found->value[k];
    for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++) miss[k] += found->coefficient[k][f] * field[f].mean;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A total's column is an even source of the size of the unknowns. */
static PetscErrorCode LayTotal(RDSteady steady, PetscInt k)
{
  const PetscReal *c = steady->invariants.coefficient[k];
  PetscReal        source[RD_MAX_FIELDS], length = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++) length = hypot(length, c[f] * steady->size[f]);
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++) source[f] = c[f] * PetscSqr(steady->size[f]) / length;
  PetscCall(Spread(steady->grid, c, PETSC_TRUE, steady->border.row[k]));
  PetscCall(Spread(steady->grid, source, PETSC_FALSE, steady->border.column[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the parameter is a source that is the same everywhere, to the accuracy of a difference */
static PetscErrorCode IsEvenSource(RDSteady steady, PetscBool *even)
{
  RDStatistics field[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDMeasure(steady->grid, steady->by_parameter, field));
  *even = PETSC_TRUE;
  for (PetscInt f = 0; f < steady->grid->fields; f++)
    if (field[f].max - field[f].min > 1e-4 * field[f].rms) *even = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A parameter that sets a total or an even source acts on a pattern through J alone, and with a uniform M the border
   would be singular. So it takes along a change of u: an even one that meets the totals, less M^-1 dF/dp. Beside a
   branch point it is that of the known branch. */
static PetscErrorCode Lift(RDSteady steady)
{
  RDBorder      *border = &steady->border;
  const PetscInt n      = border->n;
  PetscScalar    part[RD_MAX_BORDERS];
  PetscBool      even = PETSC_FALSE, any = (PetscBool)(steady->lift || steady->slope);

  PetscFunctionBegin;
  for (PetscInt k = 0; k < steady->totals; k++) {
    PetscCall(VecDot(border->row[k], border->column[k], &part[k]));
    part[k] = -steady->totals_by_parameter[k] / part[k];
    if (part[k] != 0) any = PETSC_TRUE;
  }
  PetscCall(IsEvenSource(steady, &even));
  if (!any && !even) PetscFunctionReturn(PETSC_SUCCESS);
  if (!steady->lift) PetscCall(RDGridCreateVec(steady->grid, &steady->lift));
  if (steady->slope) PetscCall(VecCopy(steady->slope, steady->lift));
  else {
    PetscCall(even ? RDShiftedApply(steady, PETSC_FALSE, steady->by_parameter, steady->lift)
                   : VecZeroEntries(steady->lift));
    PetscCall(VecScale(steady->lift, -1));
    PetscCall(VecMAXPY(steady->lift, steady->totals, part, border->column));
  }
  PetscCall(RDSteadyApply(steady, PETSC_FALSE, steady->lift, steady->work[0]));
  PetscCall(VecAXPY(border->column[n - 1], 1, steady->work[0]));
  PetscCall(VecMDot(steady->lift, n, border->row, part));
  for (PetscInt k = 0; k < n; k++) border->corner[k * n + n - 1] += part[k];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyLayBorder(RDSteady steady, Vec u, PetscBool slide, const RDExtended *normal)
{
  RDBorder *border = &steady->border;

  PetscFunctionBegin;
  steady->totals = steady->invariants.totals;
  steady->slides = 0;
  steady->arcs   = normal != NULL;
  if (slide) PetscCall(RDSteadyFindDirections(steady, u));

  const PetscInt n = steady->totals + steady->slides + steady->arcs;

  if (n != border->n) {
    PetscCall(RDBorderReset(border));
    PetscCall(RDBorderSetUp(border, steady->f, n, RDShiftedApply, steady));
  }
  PetscCall(PetscArrayzero(border->corner, n * n));
  for (PetscInt k = 0; k < steady->totals; k++) PetscCall(LayTotal(steady, k));
  for (PetscInt k = 0; k < steady->slides; k++)
    PetscCall(RDSteadyLaySlide(steady, steady->work[k], steady->totals + k));
  if (!normal) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(normal->u, border->row[n - 1]));
  PetscCall(VecCopy(steady->by_parameter, border->column[n - 1]));
  for (PetscInt k = 0; k < steady->totals; k++) border->corner[k * n + n - 1] = steady->totals_by_parameter[k];
  border->corner[n * n - 1] = normal->p;
  PetscCall(Lift(steady));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDSteadySlip(RDSteady steady, PetscInt first, PetscInt n)
{
  PetscReal slip = 0;

  for (PetscInt k = first; k < first + n; k++) slip = fmax(slip, fabs(steady->y[k]) / steady->rate);
  return slip;
}
