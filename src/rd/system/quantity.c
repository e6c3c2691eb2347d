/* A quantity is read into a copy of the system's graph, which has the boundary conditions as the equations took them.
   The system's own graph stays as it is, so that no record can change a run. */
#include "rd/system/quantity.h"
#include "rd/formula/bounds.h"
#include "rd/formula/jumps.h"
#include "rd/system/analysis/smoothness.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/jacobian/leaf.h"
#include "rd/system/rewriting/averages.h"
#include "rd/system/rewriting/rewrites.h"
#include "rd/system/typed.h"
#include "rd/system/variation/lowering.h"

enum { VALUE, TRUTH, BRANCH, ROOTS };
enum { TANGENT, ADJOINT, ACTIONS };

struct _n_RDQuantity {
  RDSystem     system;
  char        *option, *text;
  PetscBool    condition, number;
  RDPart       part; /* RD_PART_REAL becomes RD_PART_WHOLE if the formula is real */
  RDDomain     domain;
  RDReader     reader;
  RDNode       typed;
  RDNode       root[ROOTS];         /* lowered */
  RDEngine     values, derivatives; /* the second is made when it is first needed */
  PetscScalar *direction;           /* of the adjoint: the weight as the first field */
  PetscInt64   version;
};

/* What is above 0 where the condition e holds, and below 0 where it does not */
static RDNode Margin(RDGraph *g, RDNode e)
{
  const RDKey  key = RDKeyOf(g, e);
  const RDNode a = key.operand[0], b = key.operand[1];

  if (!RDGraphSpend(g, 4)) return RD_ZERO;
  if (key.op == RD_OP_LESS || key.op == RD_OP_LESS_EQUAL) return RDSubtract(g, b, a);
  if (key.op == RD_OP_EQUAL && b == RD_ZERO) return RDScale(g, -1, Margin(g, a)); /* not a */
  if (key.op != RD_OP_AND && key.op != RD_OP_OR) return RDIf(g, e, RD_ONE, RDConstant(g, -1));
  const RDNode first = Margin(g, a);

  return RDBinary(g, key.op == RD_OP_AND ? RD_OP_MIN : RD_OP_MAX, first, Margin(g, b));
}

typedef struct {
  RDGraph *g;
  RDNode   sum;
  int      terms;
} Outcomes;

/* The weights 1 / (k + pi) have no sum with whole coefficients that is 0. */
static void AddOutcome(Outcomes *outcomes, RDNode e)
{
  outcomes->sum = RDAdd(outcomes->g, outcomes->sum, RDScale(outcomes->g, 1 / (outcomes->terms++ + PETSC_PI), e));
}

/* abs(x) < w is two comparisons, and the sign of x shows that both have been passed. */
static RDNode NoteOutcome(RDNode e, void *ctx)
{
  Outcomes   *outcomes = ctx;
  RDGraph    *g        = outcomes->g;
  const RDKey key      = RDKeyOf(g, e);
  const RDKey lesser   = RDKeyOf(g, RDSplit(g, key.operand[0], &(PetscReal){0}));

  if (RDJumps(key.op)) AddOutcome(outcomes, key.op == RD_OP_MOD ? RDUnary(g, RD_OP_FLOOR, RDJumpLevel(g, e)) : e);
  if ((key.op == RD_OP_LESS || key.op == RD_OP_LESS_EQUAL) && lesser.op == RD_OP_ABS)
    AddOutcome(outcomes, RDBinary(g, RD_OP_LESS, lesser.operand[0], RD_ZERO));
  return RD_NONE;
}

static RDNode Branch(RDGraph *g, RDNode e)
{
  Outcomes outcomes = {g, RD_ZERO, 0};

  (void)RDRewrite(g, e, NoteOutcome, &outcomes);
  return outcomes.sum;
}

typedef struct {
  RDGraph  *g;
  PetscBool found;
} Search;

static RDNode NoteJump(RDNode e, void *ctx)
{
  Search *search = ctx;

  if (RDJumps(RDKeyOf(search->g, e).op)) search->found = PETSC_TRUE;
  return RD_NONE;
}

static RDNode NotePoint(RDNode e, void *ctx)
{
  Search *search = ctx;

  if (RDIs(search->g, e, RD_OP_AT)) search->found = PETSC_TRUE;
  return RD_NONE;
}

/* Whether a condition waits for two numbers that vary continuously to be equal, which a step would pass over */
static PetscBool AwaitsEquality(RDGraph *g, RDNode e)
{
  const RDKey key    = RDKeyOf(g, e);
  Search      search = {g, PETSC_FALSE};

  if (!RDGraphSpend(g, 1)) return PETSC_FALSE;
  if (key.op == RD_OP_AND || key.op == RD_OP_OR)
    return (PetscBool)(AwaitsEquality(g, key.operand[0]) || AwaitsEquality(g, key.operand[1]));
  if (key.op != RD_OP_EQUAL) return PETSC_FALSE;
  for (int i = 0; i < 2; i++) (void)RDRewrite(g, key.operand[i], NoteJump, &search);
  return (PetscBool)!search.found;
}

/* `typed` is the system's, or that of a stand-in for it. */
static PetscErrorCode Read(RDQuantity q, const RDTyped *typed)
{
  MPI_Comm  comm = q->system->grid->comm;
  RDComplex z    = {RD_ZERO, RD_ZERO};

  PetscFunctionBegin;
  q->domain = typed->domain;
  PetscCall(RDGraphDuplicate(typed->domain.graph, &q->domain.graph));
  PetscCall(RDReaderDuplicate(typed->reader, q->domain.graph, &q->reader));
  if (q->part == RD_PART_WHOLE) PetscCall(RDReaderRead(q->reader, RD_PLACE_EQUATION, q->option, q->text, &z.re));
  else PetscCall(RDReaderReadComplex(q->reader, RD_PLACE_EQUATION, q->option, q->text, &z));
  if (q->part == RD_PART_REAL && z.im == RD_ZERO) q->part = RD_PART_WHOLE;

  RDGraph *g = q->domain.graph;
  RDNode   e = q->part == RD_PART_IMAGINARY ? z.im : z.re;

  PetscCheck(!RDDepends(g, e, RD_ON_OLD), comm, PETSC_ERR_USER_INPUT,
             "%s: this is a formula of one state, and cannot hold old()\n  %.200s", q->option, q->text);
  PetscCall(RDRefuseUnit(comm, g, e, q->option));
  q->typed  = e;
  q->number = (PetscBool) !(RDDepends(g, z.re, RD_ON_SPACE) || RDDepends(g, z.im, RD_ON_SPACE));
  PetscCheck(q->number || !q->condition, comm, PETSC_ERR_USER_INPUT,
             "%s: the condition varies in space, and must be one number; use maximum(), minimum(), mean() or at(), as "
             "in \"maximum(%s) > 1\"\n  %.200s",
             q->option, q->system->field[0], q->text);
  PetscCheck(!q->condition || !AwaitsEquality(g, e), comm, PETSC_ERR_USER_INPUT,
             "%s: a step would pass over an equality; say from which side it is reached, with <= or >=\n  %.200s",
             q->option, q->text);
  PetscCall(RDTakeLimits(g, 1, (RDNode *[]){&e}));
  if (q->number) PetscCall(RDAverageQuantity(q->system, g, q->reader, &e)); /* a field has values at the points */
  e               = RDWeighCutCells(&q->domain, e);
  q->root[VALUE]  = RDLower(&q->domain, q->condition ? Margin(g, e) : e);
  q->root[TRUTH]  = q->condition ? RDLower(&q->domain, e) : RD_ZERO;
  q->root[BRANCH] = q->condition ? RDLower(&q->domain, Branch(g, e)) : RD_ZERO;
  if (!q->number) q->root[VALUE] = RDWithin(&q->domain, q->root[VALUE]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads the system's formulas anew, with the parameters that are symbolic now. A model that is C code has none, and
   diffusion stands in for them, which takes its boundary conditions. */
static PetscErrorCode ReadAnew(RDQuantity q)
{
  struct _n_RDSystem copy = *q->system;
  char               diffusion[RD_MAX_FIELDS][RD_MAX_NAME + sizeof "lap()"];

  PetscFunctionBegin;
  copy.data = NULL;
  for (PetscInt f = 0; !q->system->equation[0] && f < copy.fields; f++) {
    PetscCall(PetscSNPrintf(diffusion[f], sizeof diffusion[f], "lap(%s)", copy.field[f]));
    copy.equation[f] = diffusion[f];
  }

  PetscErrorCode refusal = RDSystemReadFormulas(&copy);

  if (!refusal) refusal = Read(q, copy.data);
  if (copy.data) PetscCall(RDTypedOps.destroy(&copy));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckJumps(RDQuantity q, PetscInt name)
{
  return RDCheckJumps(q->system, q->domain.graph, (RDRoots){1, &q->typed}, name, PETSC_TRUE, q->option);
}

PetscErrorCode RDQuantityCheckSmooth(RDQuantity quantity)
{
  return CheckJumps(quantity, RD_BY_FIELDS);
}

PetscErrorCode RDQuantityDifferentiateByData(RDQuantity q, PetscInt name, RDLeafDerivative *derivative)
{
  PetscFunctionBegin;
  PetscCall(CheckJumps(q, name));
  PetscCall(RDLeafDerivativeCreate(q->system, &q->domain, (RDNode[RD_MAX_FIELDS]){q->root[VALUE]}, name,
                                   RD_MODEL_STREAM, derivative));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadDerivative(RDQuantity q, const char parameter[])
{
  const RDScope  scope = q->system->options->scope;
  const PetscInt index = RDScopeFind(scope, parameter);
  RDNode         derivative;

  PetscFunctionBegin;
  PetscCheck(index >= 0 && scope->name[index].kind == RD_NAME_PARAMETER, scope->comm, PETSC_ERR_USER_INPUT,
             "The problem has no parameter \"%.80s\"", parameter);
  scope->name[index].symbolic = PETSC_TRUE;

  const PetscErrorCode refusal = ReadAnew(q);

  scope->name[index].symbolic = PETSC_FALSE;
  PetscCall(refusal);
  PetscCall(CheckJumps(q, index));
  PetscCall(RDCheckPoles(q->system, q->domain.graph, (RDRoots){1, &q->root[VALUE]}, index));
  RDDifferentiateByParameter(q->domain.graph, (RDRoots){1, &q->root[VALUE]}, &derivative);
  q->root[VALUE] = derivative;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateEngine(RDQuantity q, PetscInt programs, const RDRoots roots[], RDEngine *engine)
{
  const RDSystem system = q->system;

  PetscFunctionBegin;
  PetscCheck(!q->domain.graph->full, system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s: the formula expands to more than %d operations; simplify it", q->option, RD_MAX_NODES);
  PetscCall(
    RDEngineCreate(system->grid, system->options->scope, q->domain.graph, RD_MODEL_STREAM, programs, roots, engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(RDSystem system, const char option[], const char text[], PetscBool condition, RDPart part,
                             const char parameter[], RDQuantity *quantity)
{
  PetscErrorCode refusal;

  PetscFunctionBegin;
  PetscCall(PetscNew(quantity));

  const RDQuantity q = *quantity;

  q->system    = system;
  q->condition = condition;
  q->part      = part;
  PetscCall(PetscStrallocpy(option, &q->option));
  PetscCall(PetscStrallocpy(text, &q->text));
  if (parameter) refusal = ReadDerivative(q, parameter);
  else refusal = system->equation[0] ? Read(q, system->data) : ReadAnew(q);
  if (!refusal) refusal = CreateEngine(q, 1, &(RDRoots){condition ? ROOTS : 1, q->root}, &q->values);
  if (refusal) PetscCall(RDQuantityDestroy(quantity));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDQuantityCreate(RDSystem system, const char option[], const char text[], RDQuantity *quantity)
{
  return Create(system, option, text, PETSC_FALSE, RD_PART_WHOLE, NULL, quantity);
}

PetscErrorCode RDQuantityCreateParts(RDSystem system, const char option[], const char text[], RDQuantity part[2])
{
  PetscFunctionBegin;
  part[1] = NULL;
  PetscCall(Create(system, option, text, PETSC_FALSE, RD_PART_REAL, NULL, &part[0]));
  if (part[0]->part == RD_PART_WHOLE) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscErrorCode refusal = Create(system, option, text, PETSC_FALSE, RD_PART_IMAGINARY, NULL, &part[1]);

  if (refusal) PetscCall(RDQuantityDestroy(&part[0]));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDQuantityCreateCondition(RDSystem system, const char option[], const char text[], RDQuantity *quantity)
{
  return Create(system, option, text, PETSC_TRUE, RD_PART_WHOLE, NULL, quantity);
}

PetscErrorCode RDQuantityCreateDerivative(RDQuantity of, const char parameter[], RDQuantity *quantity)
{
  return Create(of->system, of->option, of->text, of->condition, of->part, parameter, quantity);
}

PetscErrorCode RDQuantityDestroy(RDQuantity *quantity)
{
  const RDQuantity q = *quantity;

  PetscFunctionBegin;
  if (!q) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEngineDestroy(&q->values));
  PetscCall(RDEngineDestroy(&q->derivatives));
  PetscCall(RDReaderDestroy(&q->reader));
  PetscCall(RDGraphDestroy(&q->domain.graph));
  PetscCall(PetscFree(q->direction));
  PetscCall(PetscFree(q->option));
  PetscCall(PetscFree(q->text));
  PetscCall(PetscFree(*quantity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDQuantityInterpolates(RDQuantity quantity)
{
  Search search = {quantity->domain.graph, PETSC_FALSE};

  (void)RDRewrite(search.g, quantity->typed, NotePoint, &search);
  return search.found;
}

PetscBool RDQuantityIsNumber(RDQuantity quantity)
{
  return quantity->number;
}

/* Each call has a state of its own. A boundary condition may hold old(), which is then the state itself. */
static RDState StateOf(RDQuantity q, PetscReal t, const PetscScalar u[])
{
  q->version++;
  return (RDState){.t = t, .u = u, .old = u, .version = q->version, .old_version = q->version};
}

typedef struct {
  PetscInt     roots;
  PetscScalar *out;
  RDGrid       grid; /* if that is a state */
} Output;

static void TakeNumbers(PetscInt first, PetscInt n PETSC_UNUSED, const PetscScalar *const value[], void *ctx)
{
  const Output *to = ctx;

  for (PetscInt i = 0; !first && i < to->roots; i++) to->out[i] = value[i][0];
}

static void TakeField(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  memcpy(((Output *)ctx)->out + first, value[0], n * sizeof(PetscScalar));
}

static void AddToState(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Output *to = ctx;

  for (PetscInt f = 0; f < (first ? to->grid->fields : to->roots); f++) {
    const RDStride own = RDStrideOf(to->grid, f);

    for (PetscInt p = 0, i = own.first + first * own.step; p < n && i < own.end; p++, i += own.step)
      to->out[i] += value[f][p];
  }
}

PetscErrorCode RDQuantityEvaluate(RDQuantity q, PetscReal t, const PetscScalar u[], PetscScalar value[])
{
  const RDState state = StateOf(q, t, u);

  return RDEngineRun(q->values, 0, &state, NULL, q->number ? TakeNumbers : TakeField,
                     &(Output){.roots = 1, .out = value});
}

PetscErrorCode RDQuantityTest(RDQuantity q, PetscReal t, const PetscScalar u[], RDTest *test)
{
  const RDState state        = StateOf(q, t, u);
  PetscScalar   value[ROOTS] = {0};

  PetscFunctionBegin;
  PetscCall(RDEngineRun(q->values, 0, &state, NULL, TakeNumbers, &(Output){.roots = ROOTS, .out = value}));
  *test = (RDTest){(PetscBool)(fabs(value[TRUTH]) > 0), value[VALUE], value[BRANCH]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The quantity takes the place of the first of a system's equations, and the others are 0. */
static PetscErrorCode Differentiate(RDQuantity q)
{
  const PetscInt  unknowns            = RDUnknowns(q->system->grid);
  const RDNode    root[RD_MAX_FIELDS] = {q->root[VALUE]};
  RDNode          action[ACTIONS][RD_MAX_FIELDS];
  RDLinearization linear;

  PetscFunctionBegin;
  if (q->derivatives) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDLinearize(q->domain.graph, (RDRoots){unknowns, root}, &linear));
  PetscCall(RDLinearAction(&q->domain, &linear, RD_ACTION_JACOBIAN, action[TANGENT]));
  PetscCall(RDLinearAction(&q->domain, &linear, RD_ACTION_TRANSPOSE, action[ADJOINT]));
  PetscCall(PetscFree(linear.partial));
  PetscCall(CreateEngine(q, ACTIONS, (RDRoots[]){{1, action[TANGENT]}, {unknowns, action[ADJOINT]}}, &q->derivatives));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDQuantityTangent(RDQuantity q, PetscReal t, const PetscScalar u[], const PetscScalar v[],
                                 PetscScalar change[])
{
  const RDState state = StateOf(q, t, u);

  PetscFunctionBegin;
  PetscCall(Differentiate(q));
  PetscCall(RDEngineRun(q->derivatives, TANGENT, &state, v, q->number ? TakeNumbers : TakeField,
                        &(Output){.roots = 1, .out = change}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* To the engine a number is a uniform field, so its weight is spread over the points. */
PetscErrorCode RDQuantityAddAdjoint(RDQuantity q, PetscReal t, const PetscScalar u[], const PetscScalar weight[],
                                    PetscScalar gradient[])
{
  const RDGrid  grid  = q->system->grid;
  const RDState state = StateOf(q, t, u);

  PetscFunctionBegin;
  PetscCall(Differentiate(q));
  if (!q->direction) PetscCall(PetscCalloc1(RDGridEntries(grid), &q->direction));
  for (PetscInt p = 0; p < grid->points; p++)
    q->direction[p * grid->fields] = q->number ? weight[0] / grid->total : weight[p];
  PetscCall(RDEngineRun(q->derivatives, ADJOINT, &state, q->direction, AddToState,
                        &(Output){RDUnknowns(grid), gradient, grid}));
  PetscFunctionReturn(PETSC_SUCCESS);
}
