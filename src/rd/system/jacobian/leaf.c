/* The leaf changes places with the fields while the formulas are differentiated, so that the actions come from the code
   of J and its transpose.

   A data array enters through coefficients that never change, such as its harmonic means on the faces. So the transpose
   is taken in two stages: each state adds to a weight for each coefficient, and the weights pass to the array once. */
#include "rd/system/jacobian/leaf.h"
#include "rd/formula/translate.h"
#include "rd/system/typed.h"

typedef struct {
  RDNode       node, transpose;
  RDEngine     engine; /* of the second */
  PetscScalar *weight;
} Coefficient;

struct _n_RDLeafDerivative {
  RDGrid   grid;
  PetscInt leaf;
  RDDomain domain;
  RDEngine engine; /* whose programs are the RDActions */

  int          coefficients;
  Coefficient  coefficient[RD_MAX_FIELDS];
  PetscScalar *direction; /* a state whose first field is one of their weights */
};

/* Is its own inverse. Beside a data array the state stands aside as the old one, with the `axis` 1, and the array's own
   `axis` is the number of the field that it becomes. */
static void Exchange(RDKey *key, void *ctx)
{
  const PetscInt  leaf  = *(const PetscInt *)ctx;
  const PetscBool state = (PetscBool)(key->op == RD_OP_FIELD || (key->op == RD_OP_SCALAR && !key->mask));
  const PetscBool old   = (PetscBool)(key->op == RD_OP_OLD || (key->op == RD_OP_SCALAR && key->mask == RD_VECTOR_OLD));

  if (key->op == RD_OP_DATA && key->tag == leaf) *key = (RDKey){.op = RD_OP_FIELD, .tag = key->axis, .axis = 1};
  else if (state && key->axis) *key = (RDKey){.op = RD_OP_DATA, .tag = (int)leaf, .axis = key->tag};
  else if (state || (old && (leaf == RD_BY_OLD || key->axis))) {
    key->axis = state && leaf != RD_BY_OLD;
    if (key->op == RD_OP_SCALAR) key->mask = state ? RD_VECTOR_OLD : RD_VECTOR_STATE;
    else key->op = state ? RD_OP_OLD : RD_OP_FIELD;
  }
}

/* `result` has room for the most fields. */
static PetscErrorCode Differentiate(RDLeafDerivative derivative, RDRoots roots, RDAction action, RDNode result[])
{
  RDGraph        *g = derivative->domain.graph;
  RDNode          root[RD_MAX_FIELDS];
  RDLinearization linear;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(root, roots.node, roots.n));
  PetscCall(PetscArrayzero(result, RD_MAX_FIELDS));
  RDTranslate(g, g, roots.n, root, Exchange, &derivative->leaf);
  PetscCall(RDLinearize(g, (RDRoots){roots.n, root}, &linear));
  PetscCall(RDLinearAction(&derivative->domain, &linear, action, result));
  PetscCall(PetscFree(linear.partial));
  RDTranslate(g, g, RD_MAX_FIELDS, result, Exchange, &derivative->leaf);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The greatest parts of the roots that hold the array, vary in space and never change. The array itself is the first.
 */
static PetscErrorCode FindCoefficients(RDLeafDerivative derivative, RDRoots roots)
{
  RDGraph   *g = derivative->domain.graph;
  PetscInt   n;
  RDNode    *list;
  PetscBool *holds, *reached;

  PetscFunctionBegin;
  derivative->coefficient[derivative->coefficients++].node = RDLeaf(g, RD_OP_DATA, (int)derivative->leaf);
  PetscCall(RDGraphList(g, roots.n, roots.node, &n, &list));
  PetscCall(PetscCalloc2(g->n, &holds, g->n, &reached));
  for (PetscInt i = 0; i < n; i++)
    for (int k = 0; k < g->node[list[i]].operands; k++) {
      const RDNode a = RDKeyOf(g, list[i]).operand[k];

      if (holds[a] || a == derivative->coefficient[0].node) holds[list[i]] = PETSC_TRUE;
    }
  for (PetscInt i = 0; i < roots.n; i++) reached[roots.node[i]] = PETSC_TRUE;
  for (PetscInt i = n - 1; i >= 0; i--) {
    const RDNode e = list[i];

    if (!reached[e] || !holds[e]) continue;
    if (RDDepends(g, e, RD_ON_SPACE) && !RDDepends(g, e, RD_ON_STATE | RD_ON_OLD | RD_ON_TIME | RD_ON_NOISE) &&
        derivative->coefficients < RD_MAX_FIELDS)
      derivative->coefficient[derivative->coefficients++].node = e;
    else
      for (int k = 0; k < g->node[e].operands; k++) reached[RDKeyOf(g, e).operand[k]] = PETSC_TRUE;
  }
  PetscCall(PetscFree2(holds, reached));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RDNode Rebuild(RDGraph *g, RDNode e, RDKey key)
{
  return memcmp(key.operand, g->node[e].key.operand, sizeof key.operand) ? RDBuild(g, key) : e;
}

/* A coefficient becomes the array, with its number as the `axis`. */
static RDNode Hide(RDGraph *g, RDNode e, RDKey key, void *ctx)
{
  const RDLeafDerivative derivative = ctx;

  for (int k = 0; k < derivative->coefficients; k++)
    if (derivative->coefficient[k].node == e)
      return RDIntern(g, (RDKey){.op = RD_OP_DATA, .tag = (int)derivative->leaf, .axis = k});
  return Rebuild(g, e, key);
}

static RDNode Show(RDGraph *g, RDNode e, RDKey key, void *ctx)
{
  const RDLeafDerivative derivative = ctx;

  return key.op == RD_OP_DATA && key.tag == derivative->leaf ? derivative->coefficient[key.axis].node
                                                             : Rebuild(g, e, key);
}

/* Gives the roots that add to the weights. The coefficients that are left have one each. */
static PetscErrorCode TransposeInStages(RDLeafDerivative derivative, RDRoots roots, RDNode weight[])
{
  RDGraph *g = derivative->domain.graph;
  RDNode   own[RD_MAX_FIELDS];
  int      kept = 0;

  PetscFunctionBegin;
  PetscCall(FindCoefficients(derivative, roots));
  PetscCall(PetscArraycpy(own, roots.node, roots.n));
  for (PetscInt i = 0; i < roots.n; i++) PetscCall(RDGraphCopy(g, g, Hide, derivative, &own[i]));
  PetscCall(Differentiate(derivative, (RDRoots){roots.n, own}, RD_ACTION_TRANSPOSE, weight));
  for (int k = 0; k < derivative->coefficients; k++) PetscCall(RDGraphCopy(g, g, Show, derivative, &weight[k]));
  for (int k = 0; k < derivative->coefficients; k++) {
    const RDNode node = derivative->coefficient[k].node;
    const RDNode used = RDIf(g, RDLeaf(g, RD_OP_DIRECTION, 0), node, RD_ZERO); /* it may be undefined elsewhere */

    if (weight[k] == RD_ZERO) continue;
    PetscCall(Differentiate(derivative, (RDRoots){1, &used}, RD_ACTION_TRANSPOSE, own));
    weight[kept]                    = weight[k];
    derivative->coefficient[kept++] = (Coefficient){.node = node, .transpose = own[0]};
  }
  derivative->coefficients = kept;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compile(RDLeafDerivative derivative, RDSystem system, const RDNode root[], PetscInt stream)
{
  const RDScope scope = system->options->scope;
  const RDRoots roots = {RDUnknowns(system->grid), root};
  RDGraph      *g     = derivative->domain.graph;
  RDNode        forward[RD_MAX_FIELDS], backward[RD_MAX_FIELDS];
  PetscBool     holds = PETSC_FALSE;

  PetscFunctionBegin;
  if (derivative->leaf == RD_BY_OLD) {
    PetscCall(Differentiate(derivative, roots, RD_ACTION_JACOBIAN, forward));
    PetscCall(Differentiate(derivative, roots, RD_ACTION_TRANSPOSE, backward));
  } else {
    const RDNode change = RDIntern(g, (RDKey){.op = RD_OP_DATA, .tag = (int)derivative->leaf, .mask = 1});

    RDDifferentiateAlong(g, roots, RDLeaf(g, RD_OP_DATA, (int)derivative->leaf), change, forward);
    PetscCall(TransposeInStages(derivative, roots, backward));
  }
  PetscCheck(!g->full, system->grid->comm, PETSC_ERR_USER_INPUT,
             "The derivatives of the formulas expand to more than %d operations; simplify them", RD_MAX_NODES);
  for (PetscInt f = 0; f < roots.n; f++) holds = (PetscBool)(holds || forward[f] != RD_ZERO);
  if (!holds) PetscFunctionReturn(PETSC_SUCCESS);

  const RDRoots programs[] = {{roots.n, forward},
                              {derivative->leaf == RD_BY_OLD ? roots.n : derivative->coefficients, backward}};

  PetscCall(RDEngineCreate(system->grid, scope, g, stream, 2, programs, &derivative->engine));
  for (Coefficient *own = derivative->coefficient; own < derivative->coefficient + derivative->coefficients; own++) {
    PetscCall(RDEngineCreate(system->grid, scope, g, stream, 1, &(RDRoots){1, &own->transpose}, &own->engine));
    PetscCall(FFTAllocate(system->grid->points, &own->weight));
  }
  if (derivative->coefficients) PetscCall(FFTAllocate(RDGridEntries(system->grid), &derivative->direction));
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
  for (int k = 0; k < (*derivative)->coefficients; k++) {
    PetscCall(RDEngineDestroy(&(*derivative)->coefficient[k].engine));
    FFTFree(&(*derivative)->coefficient[k].weight);
  }
  FFTFree(&(*derivative)->direction);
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

static PetscErrorCode Run(RDLeafDerivative derivative, RDAction action, const RDState *state, Vec v,
                          RDConsumerFn *consume, void *ctx)
{
  const PetscScalar *direction = NULL;

  PetscFunctionBegin;
  if (v) PetscCall(VecGetArrayRead(v, &direction));
  PetscCall(RDEngineRunShared(derivative->engine, action, state, direction, derivative->grid->threads, consume, ctx));
  if (v) PetscCall(VecRestoreArrayRead(v, &direction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLeafDerivativeAdd(RDLeafDerivative derivative, RDAction action, const RDState *state, PetscReal factor,
                                   Vec v, PetscScalar out[])
{
  PetscFunctionBegin;
  if (!derivative) PetscFunctionReturn(PETSC_SUCCESS);
  if (action == RD_ACTION_TRANSPOSE && derivative->leaf != RD_BY_OLD) {
    PetscCall(RDLeafDerivativeGather(derivative, state, factor, v));
    PetscCall(RDLeafDerivativeFlush(derivative, out));
  } else PetscCall(Run(derivative, action, state, v, RDAddToState, &(RDStateSum){derivative->grid, factor, out}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  RDLeafDerivative derivative;
  PetscReal        factor;
} Gathering;

static void AddToWeights(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Gathering *to = ctx;

  for (int k = 0; k < to->derivative->coefficients; k++)
    AddToArray(first, n, value + k, &(RDStateSum){.factor = to->factor, .out = to->derivative->coefficient[k].weight});
}

PetscErrorCode RDLeafDerivativeGather(RDLeafDerivative derivative, const RDState *state, PetscReal factor, Vec v)
{
  return Run(derivative, RD_ACTION_TRANSPOSE, state, v, AddToWeights, &(Gathering){derivative, factor});
}

PetscErrorCode RDLeafDerivativeFlush(RDLeafDerivative derivative, PetscScalar out[])
{
  PetscFunctionBegin;
  for (int k = 0; derivative && k < derivative->coefficients; k++) {
    const Coefficient *own  = &derivative->coefficient[k];
    const RDGrid       grid = derivative->grid;

    for (ptrdiff_t p = 0; p < grid->points; p++) derivative->direction[p * grid->fields] = own->weight[p];
    PetscCall(PetscArrayzero(own->weight, grid->points));
    PetscCall(RDEngineRunShared(own->engine, 0, &(RDState){0}, derivative->direction, grid->threads, AddToArray,
                                &(RDStateSum){grid, 1, out}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
