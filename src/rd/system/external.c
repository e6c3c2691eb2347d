/* A model that a program gives as functions of vectors. */
#include "rd/system/jacobian/reach.h"

typedef struct {
  RDResidualFn *residual;
  RDActionFn   *jacobian, *transpose;
  RDSymbolFn   *symbol;
  RDEnergyFn   *energy;
  void         *ctx;
  Vec           u, v, result; /* u and v stand for the arrays that the run passes */
  RDOperator    laplacian;
} External;

static PetscErrorCode Deliver(const External *external, const RDOutputBuffer *output)
{
  const PetscScalar *result;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(external->result, &n));
  PetscCall(VecGetArrayRead(external->result, &result));
  RDOutputBufferPut(output, 0, n, result);
  PetscCall(VecRestoreArrayRead(external->result, &result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RDSystem system, const RDState *state, const RDOutputBuffer *output)
{
  const External *external = (External *)system->data;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCallBack("RD residual",
                external->residual(system->owner, state->t, external->u, external->result, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscCall(Deliver(external, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Action(RDSystem system, const RDState *state, RDAction action, const PetscScalar v[],
                             const RDOutputBuffer *output)
{
  const External *external = (External *)system->data;
  RDActionFn     *function = action == RD_ACTION_TRANSPOSE ? external->transpose : external->jacobian;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCall(VecPlaceArray(external->v, v));
  PetscCallBack("RD Jacobian action",
                function(system->owner, state->t, external->u, external->v, external->result, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscCall(VecResetArray(external->v));
  PetscCall(Deliver(external, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Symbol(RDSystem system, const RDState *state)
{
  const External *external = (External *)system->data;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCallBack("RD symbol", external->symbol(system->owner, state->t, external->u, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Energy(RDSystem system, const RDState *state, PetscReal *energy)
{
  const External *external = (External *)system->data;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(external->u, state->u));
  PetscCallBack("RD energy", external->energy(system->owner, state->t, external->u, energy, external->ctx));
  PetscCall(VecResetArray(external->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RDSystem system)
{
  External *external = (External *)system->data;
  RDGrid    grid     = system->grid;

  PetscFunctionBegin;
  PetscCall(DMCreateGlobalVector(grid->da, &external->u));
  PetscCall(VecDuplicate(external->u, &external->v));
  PetscCall(VecDuplicate(external->u, &external->result));
  PetscCall(RDOperatorCreate(grid, RD_OPERATOR_LAPLACIAN, 0, grid->fields, grid->boundaries, &external->laplacian));
  system->structure.unknown_reach = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RDSystem system)
{
  External *external = (External *)system->data;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&external->u));
  PetscCall(VecDestroy(&external->v));
  PetscCall(VecDestroy(&external->result));
  PetscCall(RDOperatorDestroy(&external->laplacian));
  PetscCall(PetscFree(system->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the model's data on first use. */
static PetscErrorCode Prepare(RDSystem system)
{
  External *external;

  PetscFunctionBegin;
  PetscCheck(system->name && !system->grid->da && (!system->data || system->ops.destroy == Destroy), system->grid->comm,
             PETSC_ERR_ARG_WRONGSTATE, "Set a model's functions from the function given to RDModelRegister()");
  if (system->data) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&external));
  system->data = external;
  system->ops  = (RDSystemOps){.setup = SetUp, .destroy = Destroy};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetResidual(RDSystem system, RDResidualFn *residual, void *ctx)
{
  PetscFunctionBegin;
  PetscCall(Prepare(system));
  ((External *)system->data)->residual = residual;
  ((External *)system->data)->ctx      = ctx;
  system->ops.residual                 = residual ? Residual : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetJacobianActions(RDSystem system, RDActionFn *jacobian, RDActionFn *transpose)
{
  PetscFunctionBegin;
  PetscCheck(!jacobian == !transpose, system->grid->comm, PETSC_ERR_ARG_NULL,
             "Give both the Jacobian's action and its transpose; for a symmetric Jacobian, the same function twice");
  PetscCall(Prepare(system));
  ((External *)system->data)->jacobian  = jacobian;
  ((External *)system->data)->transpose = transpose;
  system->ops.action                    = jacobian ? Action : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetSymbol(RDSystem system, RDSymbolFn *symbol)
{
  PetscFunctionBegin;
  PetscCall(Prepare(system));
  ((External *)system->data)->symbol = symbol;
  system->ops.symbol                 = symbol ? Symbol : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetEnergy(RDSystem system, RDEnergyFn *energy)
{
  PetscFunctionBegin;
  PetscCall(Prepare(system));
  ((External *)system->data)->energy = energy;
  system->ops.energy                 = energy ? Energy : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemApplyLaplacian(RDSystem system, Vec v, Vec y)
{
  const PetscInt     fields = system->grid->fields, points = system->grid->points;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCheck(system->ops.destroy == Destroy && system->grid->da, system->grid->comm, PETSC_ERR_ARG_WRONGSTATE,
             "RDApplyLaplacian() is for the functions of a registered model");
  PetscCheck(v != y, system->grid->comm, PETSC_ERR_ARG_IDN, "The two vectors must differ");

  RDOperator laplacian = ((External *)system->data)->laplacian;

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
