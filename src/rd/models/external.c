/* A model that a program gives as functions of vectors. */
#include "rd/models/reach.h"

typedef struct {
  RDResidualFn *residual;
  RDActionFn   *jacobian, *transpose;
  RDSymbolFn   *symbol;
  RDEnergyFn   *energy;
  void         *ctx;
  Vec           u, v, result; /* u and v stand for the arrays that the run passes */
  RDOperator    laplacian;
} External;

static PetscErrorCode Deliver(const External *external, const RDSink *sink)
{
  const PetscScalar *result;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(external->result, &n));
  PetscCall(VecGetArrayRead(external->result, &result));
  RDSinkPut(sink, 0, n, result);
  PetscCall(VecRestoreArrayRead(external->result, &result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RD rd, const RDState *state, const RDSink *sink)
{
  const External *external = (External *)rd->model.data;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCallBack("RD residual", external->residual(rd, state->t, external->u, external->result, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscCall(Deliver(external, sink));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Action(RD rd, const RDState *state, RDAction action, const PetscScalar v[], const RDSink *sink)
{
  const External *external = (External *)rd->model.data;
  RDActionFn     *function = action == RD_ACTION_TRANSPOSE ? external->transpose : external->jacobian;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCall(VecPlaceArray(external->v, v));
  PetscCallBack("RD Jacobian action",
                function(rd, state->t, external->u, external->v, external->result, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscCall(VecResetArray(external->v));
  PetscCall(Deliver(external, sink));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Symbol(RD rd, const RDState *state)
{
  const External *external = (External *)rd->model.data;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCallBack("RD symbol", external->symbol(rd, state->t, external->u, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Energy(RD rd, const RDState *state, PetscReal *energy)
{
  const External *external = (External *)rd->model.data;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCallBack("RD energy", external->energy(rd, state->t, external->u, energy, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RD rd)
{
  External *external = (External *)rd->model.data;
  RDGrid    grid     = rd->grid;

  PetscFunctionBegin;
  PetscCall(DMCreateGlobalVector(grid->da, &external->u));
  PetscCall(VecDuplicate(external->u, &external->v));
  PetscCall(VecDuplicate(external->u, &external->result));
  PetscCall(RDOperatorCreate(grid, RD_OPERATOR_LAPLACIAN, 0, grid->fields, grid->walls, &external->laplacian));
  rd->model.unknown_reach = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RD rd)
{
  External *external = (External *)rd->model.data;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&external->u));
  PetscCall(VecDestroy(&external->v));
  PetscCall(VecDestroy(&external->result));
  PetscCall(RDOperatorDestroy(&external->laplacian));
  PetscCall(PetscFree(rd->model.data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the model's data on first use. */
static PetscErrorCode Prepare(RD rd)
{
  External *external;

  PetscFunctionBegin;
  PetscCheck(rd->model.name && !rd->grid->da && (!rd->model.data || rd->model.ops.destroy == Destroy),
             PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONGSTATE,
             "Set a model's functions from the function given to RDModelRegister()");
  if (rd->model.data) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&external));
  rd->model.data = external;
  rd->model.ops  = (RDModelOps){.setup = SetUp, .destroy = Destroy};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetResidual(RD rd, RDResidualFn *residual, void *ctx)
{
  PetscFunctionBegin;
  PetscCall(Prepare(rd));
  ((External *)rd->model.data)->residual = residual;
  ((External *)rd->model.data)->ctx      = ctx;
  rd->model.ops.residual                 = residual ? Residual : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetJacobianActions(RD rd, RDActionFn *jacobian, RDActionFn *transpose)
{
  PetscFunctionBegin;
  PetscCheck(!jacobian == !transpose, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_NULL,
             "Give both the Jacobian's action and its transpose; for a symmetric Jacobian, the same function twice");
  PetscCall(Prepare(rd));
  ((External *)rd->model.data)->jacobian  = jacobian;
  ((External *)rd->model.data)->transpose = transpose;
  rd->model.ops.action                    = jacobian ? Action : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetSymbol(RD rd, RDSymbolFn *symbol)
{
  PetscFunctionBegin;
  PetscCall(Prepare(rd));
  ((External *)rd->model.data)->symbol = symbol;
  rd->model.ops.symbol                 = symbol ? Symbol : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetEnergy(RD rd, RDEnergyFn *energy)
{
  PetscFunctionBegin;
  PetscCall(Prepare(rd));
  ((External *)rd->model.data)->energy = energy;
  rd->model.ops.energy                 = energy ? Energy : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDApplyLaplacian(RD rd, Vec v, Vec y)
{
  const PetscInt     fields = rd->grid->fields, points = rd->grid->points;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCheck(rd->model.ops.destroy == Destroy && rd->grid->da, PetscObjectComm((PetscObject)rd),
             PETSC_ERR_ARG_WRONGSTATE, "RDApplyLaplacian() is for the functions of a registered model");
  PetscCheck(v != y, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_IDN, "The two vectors must differ");

  RDOperator laplacian = ((External *)rd->model.data)->laplacian;

  PetscCall(VecGetArrayRead(v, &in));
  PetscCall(VecGetArrayWrite(y, &out));
  PetscCall(RDOperatorLoad(laplacian, in));
  for (PetscInt first = 0; first < points; first += RD_TILE) {
    const PetscInt     n    = PetscMin(RD_TILE, points - first);
    const PetscScalar *tile = RDOperatorTile(laplacian, first, n, out + first * fields);

    if (tile != out + first * fields) PetscCall(PetscArraycpy(out + first * fields, tile, n * fields));
  }
  PetscCall(VecRestoreArrayRead(v, &in));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}
