/* Backward Euler, and BDF with error control, as TS types that solve in place.

   A step takes few iterations, and then PETSc's own copies of past solutions, and its vector u' for each residual, cost
   a fifth to a third as much again. Here past solutions are read from the stepper's history, and the model's sweep
   forms u' = shift (u - base) itself. `-ts_type theta -ts_theta_theta 1` and `-ts_type bdf -ts_adapt_type basic` are
   the same schemes in PETSc's code. */
#include <petsc/private/tsimpl.h>
#include "rd/run/stepper.h"

typedef struct {
  RDStepper stepper;
  PetscReal t, shift; /* of the solve under way */
  PetscInt  order;
  Vec       base; /* NULL for backward Euler, whose base is the last solution */
} TS_RD;

/* The nodes of a formula: the new time, and then those of the history. */
typedef struct {
  PetscInt           n;
  PetscReal          t[RD_HISTORY + 1], weight[RD_HISTORY + 1];
  const Vec         *history;
  const PetscScalar *u[RD_HISTORY + 1];
} Nodes;

static PetscErrorCode NodesGet(const TS_RD *data, PetscInt most, Nodes *nodes)
{
  const PetscReal *t;
  PetscInt         stored;

  PetscFunctionBegin;
  PetscCall(PDHGPredictorGetHistory(data->stepper->predictor, &stored, &t, &nodes->history));
  nodes->n    = 1 + PetscMin(stored, most);
  nodes->t[0] = data->t;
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

static PetscErrorCode FormBase(TS_RD *data)
{
  Nodes        nodes;
  PetscScalar *base;
  PetscInt     size;

  PetscFunctionBegin;
  PetscCall(NodesGet(data, data->order, &nodes));
  SlopeWeights(nodes.n, nodes.t, nodes.weight);
  data->order = nodes.n - 1;
  data->shift = nodes.weight[0];
  for (PetscInt j = 1; j < nodes.n; j++) nodes.weight[j] /= -data->shift;
  PetscCall(VecGetLocalSize(data->base, &size));
  PetscCall(VecGetArrayWrite(data->base, &base));
  for (PetscInt first = 0; first < size; first += RD_TILE) {
    const PetscInt n = PetscMin(RD_TILE, size - first);

    PetscCall(PetscArraycpy(base + first, nodes.u[1] + first, n));
    AddDifferences(&nodes, first, n, base + first);
  }
  PetscCall(VecRestoreArrayWrite(data->base, &base));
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

/* The local error is the change that one more node would make to the formula. */
static PetscErrorCode TSEvaluateWLTE_RD(TS ts, NormType type PETSC_UNUSED, PetscInt *order, PetscReal *norm)
{
  const TS_RD       *data = (TS_RD *)ts->data;
  RDGrid             grid = data->stepper->rd->grid;
  Nodes              nodes;
  PetscReal          fewer[RD_HISTORY + 1] = {0}, sum;
  const PetscScalar *atol;

  PetscFunctionBegin;
  PetscCall(NodesGet(data, data->order + 1, &nodes));
  SlopeWeights(nodes.n - 1, nodes.t, fewer);
  SlopeWeights(nodes.n, nodes.t, nodes.weight);
  for (PetscInt j = 0; j < nodes.n; j++) nodes.weight[j] = (fewer[j] - nodes.weight[j]) / fewer[0];
  PetscCall(VecGetArrayRead(ts->vec_sol, &nodes.u[0]));
  PetscCall(VecGetArrayRead(ts->vatol, &atol));
  sum = SumErrors(&nodes, grid->points * grid->fields, atol, ts->rtol);
  PetscCall(VecRestoreArrayRead(ts->vatol, &atol));
  PetscCall(VecRestoreArrayRead(ts->vec_sol, &nodes.u[0]));
  PetscCall(NodesRestore(&nodes));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_REAL, MPI_SUM, grid->comm));
  *norm = PetscIsInfOrNanReal(sum) ? PETSC_MAX_REAL : PetscSqrtReal(sum / (grid->total * grid->fields));
  if (order) *order = nodes.n - 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESTSFormFunction_RD(SNES snes PETSC_UNUSED, Vec u, Vec f, TS ts)
{
  const TS_RD *data = (TS_RD *)ts->data;

  return RDEquationResidual(data->stepper, data->t, u, data->order > 1 ? data->base : data->stepper->old, data->shift,
                            f);
}

static PetscErrorCode SNESTSFormJacobian_RD(SNES snes PETSC_UNUSED, Vec u, Mat A, Mat B, TS ts)
{
  const TS_RD *data = (TS_RD *)ts->data;

  return RDEquationLinearize(data->stepper, data->t, u, data->shift, A, B);
}

static PetscErrorCode Solve(TS ts, PetscReal dt, PetscInt order, PetscBool *accept)
{
  TS_RD   *data = (TS_RD *)ts->data;
  PetscInt iterations, linear_iterations;

  PetscFunctionBegin;
  data->t     = ts->ptime + dt;
  data->shift = 1 / dt;
  data->order = order;
  if (order > 1) PetscCall(FormBase(data));
  PetscCall(TSPreStage(ts, data->t));
  PetscCall(SNESSolve(ts->snes, NULL, ts->vec_sol));
  PetscCall(SNESGetIterationNumber(ts->snes, &iterations));
  PetscCall(SNESGetLinearSolveIterations(ts->snes, &linear_iterations));
  ts->snes_its += iterations;
  ts->ksp_its += linear_iterations;
  PetscCall(TSPostStage(ts, data->t, 0, &ts->vec_sol));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, data->t, ts->vec_sol, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attempt(TS ts, PetscBool *accept)
{
  const TS_RD *data    = (TS_RD *)ts->data;
  RDStepper    stepper = data->stepper;
  PetscReal    next;

  PetscFunctionBegin;
  *accept = PETSC_TRUE;
  /* The first step's error needs a third node. The stepper adds this half step to its history, as it does TSBDF's. */
  if (stepper->is_bdf && !stepper->record->step) PetscCall(Solve(ts, ts->time_step / 2, 1, accept));
  if (*accept) PetscCall(Solve(ts, ts->time_step, stepper->order, accept));
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, &next, accept));
  if (*accept) ts->ptime = data->t;
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSStep_RD(TS ts)
{
  PetscFunctionBegin;
  for (PetscInt rejections = 1; !ts->reason; rejections++) {
    PetscBool accept = PETSC_FALSE;

    PetscCall(Attempt(ts, &accept));
    if (accept) break;
    PetscCall(VecCopy(((TS_RD *)ts->data)->stepper->old, ts->vec_sol));
    ts->reject++;
    if (!ts->reason && ts->max_reject >= 0 && rejections > ts->max_reject) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSView_RD(TS ts, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  order %" PetscInt_FMT "\n", ((TS_RD *)ts->data)->stepper->order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSDestroy_RD(TS ts)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&((TS_RD *)ts->data)->base));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSCreate_RD(TS ts)
{
  TS_RD *data;

  PetscFunctionBegin;
  PetscCall(PetscNew(&data));
  ts->data               = data;
  ts->ops->step          = TSStep_RD;
  ts->ops->evaluatewlte  = TSEvaluateWLTE_RD;
  ts->ops->snesfunction  = SNESTSFormFunction_RD;
  ts->ops->snesjacobian  = SNESTSFormJacobian_RD;
  ts->ops->view          = TSView_RD;
  ts->ops->destroy       = TSDestroy_RD;
  ts->default_adapt_type = TSADAPTNONE;
  ts->usessnes           = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUseLeanType(RDStepper stepper)
{
  TS        ts = stepper->ts;
  TSAdapt   adapt;
  PetscBool beuler, needs_no_error;

  PetscFunctionBegin;
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSBEULER, &beuler));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)adapt, &needs_no_error, TSADAPTNONE, TSADAPTITERATIONS, ""));

  const PetscBool bdf  = (PetscBool)(stepper->is_bdf && stepper->rd->plan->accuracy > 0 && adapt->wnormtype == NORM_2);
  const char     *type = bdf ? "rdbdf" : "rdbeuler";

  if (!bdf && !(beuler && needs_no_error)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSRegister(type, TSCreate_RD));
  PetscCall(TSSetType(ts, type));
  ((TS_RD *)ts->data)->stepper = stepper;
  if (stepper->order > 1) PetscCall(VecDuplicate(stepper->u, &((TS_RD *)ts->data)->base));
  PetscFunctionReturn(PETSC_SUCCESS);
}
