/* Backward differentiation formulas with variable steps, over the stepper's history. */
#include "rd/solver/stepper.h"

/* Above order 2 a formula is not stable at every step, and an oscillating mode can hold the step down long after it has
   died away. The signs are a steady step, and an error that hardly falls with the order. So the order then drops if one
   less would have under LOWER times the error; it rises if one more would have under RAISE times. */
static const PetscReal STEADY = 0.02, LOWER = 2.5, RAISE = 0.4;

/* The nodes of a formula: the new time, and then those of the history. */
typedef struct {
  PetscInt           n;
  PetscReal          t[RD_HISTORY + 1], weight[RD_HISTORY + 1];
  const Vec         *history;
  const PetscScalar *u[RD_HISTORY + 1];
} Nodes;

static PetscErrorCode NodesGet(RDStepper stepper, PetscReal now, PetscInt most, Nodes *nodes)
{
  const PetscReal *t;
  PetscInt         stored;

  PetscFunctionBegin;
  PetscCall(PDHGPredictorGetHistory(stepper->predictor, &stored, &t, &nodes->history));
  nodes->n    = 1 + PetscMin(stored, most);
  nodes->t[0] = now;
  for (PetscInt j = 1; j < nodes->n; j++) {
    nodes->t[j] = t[j - 1];
    PetscCall(VecGetArrayRead(nodes->history[j - 1], &nodes->u[j]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NodesRestore(Nodes *nodes)
{
  PetscFunctionBegin;
  for (PetscInt j = 1; j < nodes->n; j++) PetscCall(VecRestoreArrayRead(nodes->history[j - 1], &nodes->u[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slope at t[0] of the polynomial through n nodes is the sum of these times its values. */
static void SlopeWeights(PetscInt n, const PetscReal t[], PetscReal weight[])
{
  weight[0] = 0;
  for (PetscInt j = 1; j < n; j++) {
    weight[0] += 1 / (t[0] - t[j]);
    weight[j] = 1 / (t[j] - t[0]);
    for (PetscInt k = 1; k < n; k++) weight[j] *= k == j ? 1 : (t[0] - t[k]) / (t[j] - t[k]);
  }
}

/* Adds the weights times u[j] - u[1], for j from 2, to one tile. */
static void AddDifferences(const Nodes *nodes, PetscInt first, PetscInt n, PetscScalar *restrict sum)
{
  for (PetscInt j = 2; j < nodes->n; j++) {
    const PetscScalar *u = nodes->u[j] + first, *last = nodes->u[1] + first;

    for (PetscInt i = 0; i < n; i++) sum[i] += nodes->weight[j] * (u[i] - last[i]);
  }
}

PetscErrorCode RDBDFBase(RDStepper stepper, PetscReal t, PetscInt order, PetscReal *shift, Vec result)
{
  Nodes        nodes;
  PetscScalar *base;
  PetscInt     size;

  PetscFunctionBegin;
  PetscCall(NodesGet(stepper, t, order, &nodes));
  SlopeWeights(nodes.n, nodes.t, nodes.weight);
  *shift = nodes.weight[0];
  for (PetscInt j = 1; j < nodes.n; j++) nodes.weight[j] /= -*shift;
  PetscCall(VecGetLocalSize(result, &size));
  PetscCall(VecGetArrayWrite(result, &base));
  for (PetscInt first = 0; first < size; first += RD_TILE) {
    const PetscInt n = PetscMin(RD_TILE, size - first);

    PetscCall(PetscArraycpy(base + first, nodes.u[1] + first, n));
    AddDifferences(&nodes, first, n, base + first);
  }
  PetscCall(VecRestoreArrayWrite(result, &base));
  PetscCall(NodesRestore(&nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The squares of the error, each over its tolerance, summed on this rank. */
static PetscReal SumErrors(const Nodes *nodes, PetscInt size, const PetscScalar atol[], PetscReal rtol)
{
  PetscScalar error[RD_TILE];
  PetscReal   sum = 0;

  for (PetscInt first = 0; first < size; first += RD_TILE) {
    const PetscInt     n = PetscMin(RD_TILE, size - first);
    const PetscScalar *u = nodes->u[0] + first;

    for (PetscInt i = 0; i < n; i++) error[i] = nodes->weight[0] * (u[i] - nodes->u[1][first + i]);
    AddDifferences(nodes, first, n, error);
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 0; i < n; i++) sum += PetscSqr(error[i] / (atol[first + i] + rtol * fabs(u[i])));
  }
  return sum;
}

/* The local error of a formula is the change that one more node would make to it. */
PetscErrorCode RDBDFError(RDStepper stepper, PetscReal t, PetscInt order, PetscReal *norm)
{
  RDGrid             grid = stepper->rd->grid;
  Nodes              nodes;
  PetscReal          fewer[RD_HISTORY + 1] = {0}, sum, rtol;
  const PetscScalar *atol;

  PetscFunctionBegin;
  PetscCall(NodesGet(stepper, t, order + 1, &nodes));
  SlopeWeights(nodes.n - 1, nodes.t, fewer);
  SlopeWeights(nodes.n, nodes.t, nodes.weight);
  for (PetscInt j = 0; j < nodes.n; j++) nodes.weight[j] = (fewer[j] - nodes.weight[j]) / fewer[0];
  PetscCall(TSGetTolerances(stepper->ts, NULL, NULL, &rtol, NULL));
  PetscCall(VecGetArrayRead(stepper->u, &nodes.u[0]));
  PetscCall(VecGetArrayRead(stepper->tolerances, &atol));
  sum = SumErrors(&nodes, grid->points * grid->fields, atol, rtol);
  PetscCall(VecRestoreArrayRead(stepper->tolerances, &atol));
  PetscCall(VecRestoreArrayRead(stepper->u, &nodes.u[0]));
  PetscCall(NodesRestore(&nodes));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_REAL, MPI_SUM, grid->comm));
  *norm = PetscIsInfOrNanReal(sum) ? PETSC_MAX_REAL : PetscSqrtReal(sum / (grid->total * grid->fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFChooseOrder(RDStepper stepper, PetscReal t, PetscReal error, PetscReal growth, PetscInt *order)
{
  PetscInt  stored;
  PetscReal lower = PETSC_MAX_REAL, higher = PETSC_MAX_REAL;

  PetscFunctionBegin;
  PetscCall(PDHGPredictorGetHistory(stepper->predictor, &stored, NULL, NULL));
  if (stored < RD_HISTORY) PetscFunctionReturn(PETSC_SUCCESS);
  if (*order > 2 && fabs(growth - 1) < STEADY) PetscCall(RDBDFError(stepper, t, *order - 1, &lower));
  if (*order < stepper->order) PetscCall(RDBDFError(stepper, t, *order + 1, &higher));
  if (lower < LOWER * error) --*order;
  else if (higher < RAISE * error) ++*order;
  PetscFunctionReturn(PETSC_SUCCESS);
}
