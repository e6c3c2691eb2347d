/* The leaf changes places with the fields while the formulas are differentiated, so that the actions come from the code
   of J and its transpose. */
#include "rd/system/jacobian/leaf.h"
#include "rd/formula/translate.h"
#include "rd/system/typed.h"

struct _n_RDLeafDerivative {
  RDGrid   grid;
  PetscInt leaf;
  RDDomain domain;
  RDEngine engine; /* whose programs are the RDActions */
};

/* Is its own inverse. Beside a data array the state stands aside as the old one, with the `axis` 1. */
static void Exchange(RDKey *key, void *ctx)
{
  const PetscInt  leaf  = *(const PetscInt *)ctx;
  const PetscBool state = (PetscBool)(key->op == RD_OP_FIELD || (key->op == RD_OP_SCALAR && !key->mask));
  const PetscBool old   = (PetscBool)(key->op == RD_OP_OLD || (key->op == RD_OP_SCALAR && key->mask == RD_VECTOR_OLD));

  if (key->op == RD_OP_DATA && key->tag == leaf) *key = (RDKey){.op = RD_OP_FIELD, .axis = 1};
  else if (state && key->axis) *key = (RDKey){.op = RD_OP_DATA, .tag = (int)leaf};
  else if (state || (old && (leaf == RD_BY_OLD || key->axis))) {
    key->axis = state && leaf != RD_BY_OLD;
    if (key->op == RD_OP_SCALAR) key->mask = state ? RD_VECTOR_OLD : RD_VECTOR_STATE;
    else key->op = state ? RD_OP_OLD : RD_OP_FIELD;
  }
}

static PetscErrorCode Compile(RDLeafDerivative derivative, RDSystem system, RDNode root[], PetscInt stream)
{
  const PetscInt  n                                      = RDUnknowns(system->grid);
  RDGraph        *g                                      = derivative->domain.graph;
  RDNode          action[RD_ACTION_LOCAL][RD_MAX_FIELDS] = {{0}};
  RDLinearization linear;
  PetscBool       holds = PETSC_FALSE;

  PetscFunctionBegin;
  RDTranslate(g, g, n, root, Exchange, &derivative->leaf);
  PetscCall(RDLinearize(g, (RDRoots){n, root}, &linear));
  for (RDAction a = RD_ACTION_JACOBIAN; a < RD_ACTION_LOCAL; a++) {
    PetscCall(RDLinearAction(&derivative->domain, &linear, a, action[a]));
    RDTranslate(g, g, n, action[a], Exchange, &derivative->leaf);
  }
  PetscCall(PetscFree(linear.partial));
  PetscCheck(!g->full, system->grid->comm, PETSC_ERR_USER_INPUT,
             "The derivatives of the formulas expand to more than %d operations; simplify them", RD_MAX_NODES);
  for (PetscInt f = 0; f < n; f++) holds = (PetscBool)(holds || action[RD_ACTION_JACOBIAN][f] != RD_ZERO);
  if (!holds) PetscFunctionReturn(PETSC_SUCCESS);

  const RDRoots programs[] = {{n, action[0]}, {derivative->leaf == RD_BY_OLD ? n : 1, action[1]}};

  PetscCall(RDEngineCreate(system->grid, system->options->scope, g, stream, 2, programs, &derivative->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The equations are lowered in the copy of the graph, if there are no roots. */
static PetscErrorCode Create(RDSystem system, const RDDomain *domain, const RDNode given[], PetscInt leaf,
                             PetscInt stream, RDLeafDerivative *result)
{
  const RDTyped *typed = system->data;
  RDNode         root[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(PetscNew(result));
  **result = (struct _n_RDLeafDerivative){.grid = system->grid, .leaf = leaf, .domain = *domain};
  PetscCall(RDGraphDuplicate(domain->graph, &(*result)->domain.graph));
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    root[f] = given ? given[f] : RDLowerEquation(&(*result)->domain, f, typed->equation[f]);
  PetscCall(Compile(*result, system, root, stream));
  if (!(*result)->engine) PetscCall(RDLeafDerivativeDestroy(result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLeafDerivativeCreate(RDSystem system, const RDDomain *domain, const RDNode root[], PetscInt leaf,
                                      PetscInt stream, RDLeafDerivative *derivative)
{
  return Create(system, domain, root, leaf, stream, derivative);
}

PetscErrorCode RDLeafDerivativeOfSystem(RDSystem system, PetscInt leaf, RDLeafDerivative *derivative)
{
  return Create(system, &((const RDTyped *)system->data)->domain, NULL, leaf, RD_MODEL_STREAM, derivative);
}

PetscErrorCode RDLeafDerivativeDestroy(RDLeafDerivative *derivative)
{
  PetscFunctionBegin;
  if (!*derivative) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEngineDestroy(&(*derivative)->engine));
  PetscCall(RDGraphDestroy(&(*derivative)->domain.graph));
  PetscCall(PetscFree(*derivative));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddToArray(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDStateSum to = *(const RDStateSum *)ctx;

#pragma omp simd
  for (PetscInt p = 0; p < n; p++) to.out[first + p] += to.factor * value[0][p];
}

void RDAddToState(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDStateSum to     = *(const RDStateSum *)ctx;
  const ptrdiff_t  fields = to.grid->fields;

  if (fields == 1) AddToArray(first, n, value, ctx);
  for (ptrdiff_t f = 0; f < fields && fields > 1; f++)
    for (ptrdiff_t p = 0; p < n; p++) to.out[(first + p) * fields + f] += to.factor * value[f][p];
  for (PetscInt k = 0; k < to.grid->own_scalars && !first; k++)
    to.out[to.grid->points * fields + k] += to.factor * value[fields + k][0];
}

PetscErrorCode RDLeafDerivativeAdd(RDLeafDerivative derivative, RDAction action, const RDState *state, PetscReal factor,
                                   Vec v, PetscScalar out[])
{
  const PetscScalar *direction;

  PetscFunctionBegin;
  if (!derivative) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscBool array = (PetscBool)(action == RD_ACTION_TRANSPOSE && derivative->leaf != RD_BY_OLD);

  PetscCall(VecGetArrayRead(v, &direction));
  PetscCall(RDEngineRunShared(derivative->engine, action, state, direction, derivative->grid->threads,
                              array ? AddToArray : RDAddToState, &(RDStateSum){derivative->grid, factor, out}));
  PetscCall(VecRestoreArrayRead(v, &direction));
  PetscFunctionReturn(PETSC_SUCCESS);
}
