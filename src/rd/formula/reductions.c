/* The words that make one number of a field, and flux(). */
#include "rd/formula/parser.h"
#include <strings.h>

static const struct {
  const char *name;
  int         sides;
} SIDES[] = {{"xlo", 1},  {"xhi", 2},  {"x", 3},  {"ylo", 4},  {"yhi", 8},    {"y", 12},
             {"zlo", 16}, {"zhi", 32}, {"z", 48}, {"all", 63}, {"region", 64}};

const char *RDNameOfSides(int sides)
{
  size_t i = 0;

  while (SIDES[i].sides != sides) i++;
  return SIDES[i].name;
}

PetscErrorCode RDSourceReadSides(RDSource *source, RDValue *value)
{
  int sides = 0;

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(SIDES) && source->token.kind == RD_TOKEN_NAME; i++)
    if (!strcasecmp(source->token.text, SIDES[i].name)) sides = SIDES[i].sides;
  RDSourceCheck(sides, source, source->token.at,
                "a side is needed here: xlo, xhi or x for both, the same for y and z, all for the box, or region");
  *value = (RDValue){.scalar = RDConstant(source->reader->graph, sides)};
  PetscCall(RDSourceAdvance(source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSourceCheckDomain(const RDSource *source, const char *at, RDKey key)
{
  const RDScope scope               = source->reader->scope;
  char          misfit[RD_MAX_HINT] = "";

  PetscFunctionBegin;
  if (scope->check && source->place != RD_PLACE_NOWHERE)
    PetscCall(scope->check(scope->domain, source->reader->graph, &key, misfit));
  RDSourceCheck(!*misfit, source, at, "%s", misfit);
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  RDGraph *g;
  RDNode   point;
} Probe;

/* Only fields and operators are interpolated, so that a function keeps its range, and its jumps stay sharp. */
static RDNode AtPoint(RDNode e, void *ctx)
{
  const Probe *probe = ctx;
  const RDKey  key   = RDKeyOf(probe->g, e);

  if (!RDDepends(probe->g, e, RD_ON_SPACE)) return e;
  if (key.op == RD_OP_COORDINATE) return RDKeyOf(probe->g, probe->point).operand[key.tag];
  if (key.op == RD_OP_SPREAD) return key.operand[0];
  return RDIsPointwise(key.op) ? RD_NONE : RDBinary(probe->g, RD_OP_AT, e, probe->point);
}

static PetscErrorCode At(const RDSource *source, const RDToken *name, int n, const RDValue argument[], RDNode *result)
{
  RDGraph       *g     = source->reader->graph;
  const PetscInt dim   = source->reader->scope->dim;
  RDKey          point = {.op = RD_OP_POINT};

  PetscFunctionBegin;
  RDSourceCheck(n == dim + 1 || source->place == RD_PLACE_NOWHERE, source, name->at,
                "a point has %" PetscInt_FMT " coordinate%s here; write at(e, %.*s)", dim, dim > 1 ? "s" : "",
                (int)(3 * dim - 2), "x, y, z");
  for (int i = 1; i < n; i++) {
    point.operand[i - 1] = argument[i].scalar;
    RDSourceCheck(source->place == RD_PLACE_NOWHERE || !RDDepends(g, argument[i].scalar, RD_ON_SPACE), source, name->at,
                  "each coordinate in at() must be one number, and this one varies in space");
  }
  PetscCall(RDSourceCheckDomain(source, name->at, point));
  *result = RDRewrite(g, argument[0].scalar, AtPoint, &(Probe){g, RDBuild(g, point)});
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReductionApply(const RDSource *source, const RDToken *name, const RDBuiltin *builtin, int n,
                                const RDValue argument[], RDNode *result)
{
  RDGraph *g   = source->reader->graph;
  RDKey    key = {.op = (RDOp)builtin->code, .operand = {argument[0].scalar}};

  PetscFunctionBegin;
  for (int i = 0; i < n; i++)
    RDSourceCheck(!RDDepends(g, argument[i].scalar, RD_ON_NOISE), source, name->at,
                  "%s() cannot hold noise(), which has no value at a point", builtin->name);
  if (key.op == RD_OP_AT) PetscFunctionReturn(At(source, name, n, argument, result));
  if (key.op == RD_OP_INFLOW && RDDepends(g, key.operand[0], RD_ON_IMAGINARY)) {
    RDComplex z = RDComplexSplit(g, key.operand[0], &(RDNode){RD_NONE});

    PetscCall(RDReductionApply(source, name, builtin, 1, &(RDValue){.scalar = z.re}, &z.re));
    PetscCall(RDReductionApply(source, name, builtin, 1, &(RDValue){.scalar = z.im}, &z.im));
    *result = RDComplexJoin(g, z);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (key.op == RD_OP_INFLOW) {
    RDSourceCheck(RDIs(g, key.operand[0], RD_OP_FIELD) || source->place == RD_PLACE_NOWHERE, source, name->at,
                  "flux() takes the name of a field, and gives what its equation lets in through a boundary");
    key.tag = RDKeyOf(g, key.operand[0]).tag;
  }
  if (key.op == RD_OP_BOUNDARY) {
    key.tag = (int)RDKeyOf(g, argument[1].scalar).value;
    if (!source->reader->checking) source->reader->scope->integrates_boundary = PETSC_TRUE;
  }
  PetscCall(RDSourceCheckDomain(source, name->at, key));

  const PetscReal sign = builtin->axis < 0 ? -1 : 1; /* minimum(e) is -maximum(-e) */

  key.operand[0] = RDScale(g, sign, key.operand[0]);
  *result        = RDScale(g, sign, RDBuild(g, key));
  PetscFunctionReturn(PETSC_SUCCESS);
}
