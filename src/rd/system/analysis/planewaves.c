/* Forward differentiation through the graph of the formulas, with the amplitude of one wave at each node. The formulas
   are read anew, since those of the system hold its boundary conditions and its schemes. */
#include "rd/system/analysis/planewaves.h"
#include "rd/formula/derivative.h"
#include "rd/formula/scope.h"
#include "rd/system/analysis/kernel.h"

struct _n_RDPlaneWaves {
  RDSystem system;
  RDGraph *graph;
  RDNode   root[RD_MAX_FIELDS];
  PetscInt equations, all; /* the nodes that the roots need; and those with the slopes and the multipliers */
  RDNode  *equation, *list;

  /* By node */
  RDNode (*slope)[3];
  PetscReal      *value;
  double complex *amplitude, *factor; /* the second is a convolution's, for the wave at hand */
  RDKernel      **kernel;
  PetscInt        nodes;
};

static const char *Obstacle(RDOp op)
{
  switch (op) {
  case RD_OP_COORDINATE:
  case RD_OP_DATA:
  case RD_OP_RANDOM:
    return "a coefficient that varies in space. No wave keeps its shape then: use -rd_eigenvalues";
  case RD_OP_TIME:
    return "t. Put a number or a parameter in its place";
  case RD_OP_NOISE:
    return "noise(). Leave it out";
  case RD_OP_OLD:
    return "old(). Leave it out";
  default:
    return op > RD_OP_DIVERGENCE && op != RD_OP_MEAN && op != RD_OP_CONVOLUTION
             ? "a value at some place or on a boundary. No wave keeps its shape then: use -rd_eigenvalues"
             : NULL;
  }
}

static PetscErrorCode ReadEquation(RDPlaneWaves waves, RDReader reader, const char option[], PetscInt f)
{
  const RDSystem system = waves->system;
  const char    *why    = NULL;
  char           name[RD_MAX_NAME + 32];
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(name, sizeof name, "-%s%s", RDFormulaOption(system, f), RDGivenName(system, f)));
  PetscCall(RDReaderReadFor(reader, f,
                            system->structure.algebraic[f] || f >= system->fields ? RD_PLACE_EQUATION : RD_PLACE_RATE,
                            name, system->equation[f], &waves->root[f]));
  PetscCall(RDGraphList(waves->graph, 1, &waves->root[f], &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    const RDOp op = RDKeyOf(waves->graph, list[i]).op;

    if (!why || op == RD_OP_NOISE) why = Obstacle(op);
  }
  PetscCall(PetscFree(list));
  PetscCheck(!why, system->grid->comm, PETSC_ERR_USER_INPUT, "%s: %s holds %s\n  %.200s", option, name, why,
             system->equation[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(RDPlaneWaves waves, const char option[])
{
  const RDSystem system  = waves->system;
  const RDScope  scope   = system->options->scope;
  PetscErrorCode refusal = PETSC_SUCCESS;
  RDReader       reader;

  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&waves->graph));
  PetscCall(RDReaderCreate(scope, waves->graph, &reader));
  scope->any_axis = (PetscBool)(RDSettingsGet(&system->options->settings, "rd_model", "") != NULL);
  for (PetscInt f = 0; f < RDUnknowns(system->grid) && !refusal; f++) refusal = ReadEquation(waves, reader, option, f);
  scope->any_axis = PETSC_FALSE;
  PetscCall(RDReaderDestroy(&reader));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differentiate(RDPlaneWaves waves)
{
  RDGraph *g = waves->graph;
  PetscInt n = RDUnknowns(waves->system->grid);
  RDNode  *roots;

  PetscFunctionBegin;
  waves->nodes = g->n;
  PetscCall(RDGraphList(g, n, waves->root, &waves->equations, &waves->equation));
  PetscCall(PetscCalloc4(g->n, &waves->slope, g->n, &waves->amplitude, g->n, &waves->factor, g->n, &waves->kernel));
  PetscCall(PetscMalloc1(n + 3 * waves->equations, &roots));
  PetscCall(PetscArraycpy(roots, waves->root, n));
  for (const RDNode *e = waves->equation; e < waves->equation + waves->equations; e++) {
    const RDKey key = RDKeyOf(g, *e);

    for (int i = 0; RDIsPointwise(key.op) && i < g->node[*e].operands; i++)
      if (RDDepends(g, key.operand[i], RD_ON_STATE)) roots[n++] = waves->slope[*e][i] = RDSlopeByOperand(g, *e, i);
    if (key.op != RD_OP_CONVOLUTION || RDIsMultiplier(g, *e)) continue;
    PetscCall(PetscNew(&waves->kernel[*e]));
    PetscCall(RDKernelSetUp(waves->kernel[*e], g, key.tag, waves->system->grid));
  }
  PetscCall(RDGraphList(g, n, roots, &waves->all, &waves->list));
  PetscCall(PetscFree(roots));
  PetscCall(PetscCalloc1(g->n, &waves->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPlaneWavesCreate(RDSystem system, const char option[], RDPlaneWaves *waves)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(waves));
  (*waves)->system = system;
  PetscCheck(system->equation[0], system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s needs the equations as formulas, and this model has them only as C code: use -rd_eigenvalues", option);
  PetscCall(Read(*waves, option));
  PetscCall(Differentiate(*waves));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPlaneWavesDestroy(RDPlaneWaves *destroyed)
{
  const RDPlaneWaves waves = *destroyed;

  PetscFunctionBegin;
  if (!waves) PetscFunctionReturn(PETSC_SUCCESS);
  for (RDNode e = 0; e < waves->nodes; e++) {
    if (waves->kernel[e]) PetscCall(RDKernelReset(waves->kernel[e]));
    PetscCall(PetscFree(waves->kernel[e]));
  }
  PetscCall(PetscFree4(waves->slope, waves->amplitude, waves->factor, waves->kernel));
  PetscCall(PetscFree(waves->value));
  PetscCall(PetscFree(waves->list));
  PetscCall(PetscFree(waves->equation));
  PetscCall(RDGraphDestroy(&waves->graph));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDPlaneWavesPrecision(RDPlaneWaves waves)
{
  static const PetscReal of_kernel[] = {1e-5, 1e-3, 1e-2}; /* with a jump, which the lattice blurs */

  for (RDNode e = 0; e < waves->nodes; e++)
    if (waves->kernel[e]) return of_kernel[waves->system->grid->dim - 1];
  return 100 * PETSC_MACHINE_EPSILON;
}

static void Apply(const RDGraph *g, RDNode e, PetscReal value[])
{
  const RDKey key = RDKeyOf(g, e);

  RDPointwiseApply(g, &key, 1,
                   (const PetscScalar *[]){value + key.operand[0], value + key.operand[1], value + key.operand[2]},
                   value + e);
}

/* What a convolution multiplies the wave by. A multiplier's formula shares only constants with the equations. */
static double complex Factor(RDPlaneWaves waves, RDNode e, const PetscReal k[3])
{
  const RDGraph *g      = waves->graph;
  const RDNode   symbol = RDKeyOf(g, e).tag;

  if (waves->kernel[e]) return RDKernelTransform(waves->kernel[e], k);
  for (RDNode part = 0; part <= symbol; part++) {
    const RDKey key = RDKeyOf(g, part);

    if (key.op == RD_OP_WAVE) waves->value[part] = k[key.tag];
    else if (key.op == RD_OP_CONSTANT) waves->value[part] = key.value;
    else if (RDIsPointwise(key.op) && RDDepends(g, part, RD_ON_WAVE)) Apply(g, part, waves->value);
  }
  /* As on the grid, a symbol without a value at k = 0 is 0 there. */
  return isfinite(waves->value[symbol]) || k[0] != 0 || k[1] != 0 || k[2] != 0 ? waves->value[symbol] : 0;
}

void RDPlaneWavesSetState(RDPlaneWaves waves, const PetscReal state[], PetscReal rate[])
{
  PetscReal *value = waves->value;

  for (const RDNode *e = waves->list; e < waves->list + waves->all; e++) {
    const RDKey key = RDKeyOf(waves->graph, *e);

    if (RDIsPointwise(key.op)) Apply(waves->graph, *e, value);
    else if (key.op == RD_OP_FIELD || key.op == RD_OP_SCALAR) value[*e] = state[key.tag];
    else if (key.op == RD_OP_MEAN) value[*e] = value[key.operand[0]];
    else if (key.op == RD_OP_CONVOLUTION)
      value[*e] = creal(Factor(waves, *e, (PetscReal[3]){0})) * value[key.operand[0]];
    else value[*e] = key.op < RD_OP_ADD ? key.value : 0; /* a constant, or a derivative */
  }
  for (PetscInt f = 0; f < RDUnknowns(waves->system->grid); f++) rate[f] = value[waves->root[f]];
}

/* The amplitude at a node, for a wave of amplitude 1 in one unknown. An infinite slope times no change is none. */
static double complex Respond(RDPlaneWaves waves, RDNode e, PetscInt unknown, const PetscReal k[3])
{
  const RDKey           key    = RDKeyOf(waves->graph, e);
  const double complex *in     = waves->amplitude;
  const PetscReal       square = k[0] * k[0] + k[1] * k[1] + k[2] * k[2];
  double complex        sum    = 0;

  switch (key.op) {
  case RD_OP_FIELD:
    return key.tag == unknown;
  case RD_OP_SCALAR:
    return key.tag == unknown && square == 0;
  case RD_OP_FLUX:
    return -waves->value[key.operand[0]] * (key.tag == RD_ALL_AXES ? square : k[key.tag] * k[key.tag]) *
           in[key.operand[1]];
  case RD_OP_SLOPE:
  case RD_OP_DIVERGENCE:
    return I * k[key.tag] * in[key.operand[0]];
  case RD_OP_MEAN:
    return square == 0 ? in[key.operand[0]] : 0;
  case RD_OP_CONVOLUTION:
    return waves->factor[e] * in[key.operand[0]];
  default:
    for (int i = 0; i < 3; i++)
      if (waves->slope[e][i] != RD_ZERO && in[key.operand[i]] != 0)
        sum += waves->value[waves->slope[e][i]] * in[key.operand[i]];
    return sum;
  }
}

void RDPlaneWavesSymbol(RDPlaneWaves waves, const PetscReal k[3], double complex symbol[])
{
  const PetscInt      n   = RDUnknowns(waves->system->grid);
  const RDNode *const end = waves->equation + waves->equations;

  for (const RDNode *e = waves->equation; e < end; e++)
    if (RDIs(waves->graph, *e, RD_OP_CONVOLUTION)) waves->factor[*e] = Factor(waves, *e, k);
  for (PetscInt g = 0; g < n; g++) {
    for (const RDNode *e = waves->equation; e < end; e++) waves->amplitude[*e] = Respond(waves, *e, g, k);
    for (PetscInt f = 0; f < n; f++) symbol[g * n + f] = waves->amplitude[waves->root[f]];
  }
}
