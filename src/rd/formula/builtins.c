/* The names that the language itself defines, and what each builds. */
#include "rd/formula/parser.h"
#include <strings.h>

/* Codes beyond the RDOps, for names that are not one op */
enum {
  PI = RD_WORD_FOURIER + 1,
  LAPLACIAN,
  HEAVISIDE,
  INTEGRAL,
  PART /* plus an RDPartWord */,
  VECTOR = PART + RD_PART_WORDS /* plus an RDVectorWord */
};

static const RDBuiltin BUILTINS[] = {
  {"x", 0, 0, RD_PLACE_POINTWISE, RD_OP_COORDINATE, 0, PETSC_FALSE},
  {"y", 0, 0, RD_PLACE_POINTWISE, RD_OP_COORDINATE, 1, PETSC_FALSE},
  {"z", 0, 0, RD_PLACE_POINTWISE, RD_OP_COORDINATE, 2, PETSC_FALSE},
  {"t", 0, 0, RD_PLACE_POINTWISE, RD_OP_TIME, 0, PETSC_FALSE},
  {"pi", 0, 0, RD_PLACE_CONSTANT, PI, 0, PETSC_FALSE},
  {"random", 2, 2, RD_PLACE_POINTWISE, RD_OP_RANDOM, 0, PETSC_FALSE},
  {"lap", 1, 1, RD_PLACE_EQUATION, LAPLACIAN, 0, PETSC_FALSE},
  {"dx", 1, 1, RD_PLACE_EQUATION, RD_OP_SLOPE, 0, PETSC_FALSE},
  {"dy", 1, 1, RD_PLACE_EQUATION, RD_OP_SLOPE, 1, PETSC_FALSE},
  {"dz", 1, 1, RD_PLACE_EQUATION, RD_OP_SLOPE, 2, PETSC_FALSE},
  {"grad", 1, 1, RD_PLACE_EQUATION, VECTOR + RD_WORD_GRAD, 0, PETSC_FALSE},
  {"div", 1, 1, RD_PLACE_EQUATION, VECTOR + RD_WORD_DIV, 0, PETSC_FALSE},
  {"dot", 2, 2, RD_PLACE_EQUATION, VECTOR + RD_WORD_DOT, 0, PETSC_FALSE},
  {"conv", 2, 2, RD_PLACE_EQUATION, RD_OP_CONVOLUTION, 0, PETSC_FALSE},
  {"mean", 1, 1, RD_PLACE_EQUATION, RD_OP_MEAN, 0, PETSC_FALSE},
  {"old", 1, 1, RD_PLACE_EQUATION, RD_OP_OLD, 0, PETSC_FALSE},
  {"π", 0, 0, RD_PLACE_CONSTANT, PI, 0, PETSC_TRUE},
  {"ln", 1, 1, RD_PLACE_CONSTANT, RD_OP_LOG, 0, PETSC_TRUE},
  {"pow", 2, 2, RD_PLACE_CONSTANT, RD_OP_POWER, 0, PETSC_TRUE},
  {"heaviside", 1, 2, RD_PLACE_CONSTANT, HEAVISIDE, 0, PETSC_TRUE},
  {"re", 1, 1, RD_PLACE_CONSTANT, PART + RD_WORD_RE, 0, PETSC_TRUE},
  {"im", 1, 1, RD_PLACE_CONSTANT, PART + RD_WORD_IM, 0, PETSC_TRUE},
  {"conj", 1, 1, RD_PLACE_CONSTANT, PART + RD_WORD_CONJ, 0, PETSC_TRUE},
  {"arg", 1, 1, RD_PLACE_CONSTANT, PART + RD_WORD_ARG, 0, PETSC_TRUE},
  {"laplace", 1, 1, RD_PLACE_EQUATION, LAPLACIAN, 0, PETSC_TRUE},
  {"laplacian", 1, 1, RD_PLACE_EQUATION, LAPLACIAN, 0, PETSC_TRUE},
  {"vec", 1, RD_MAX_ARGUMENTS, RD_PLACE_POINTWISE, VECTOR + RD_WORD_VEC, 0, PETSC_TRUE},
  {"tensor", 1, RD_MAX_ARGUMENTS, RD_PLACE_POINTWISE, VECTOR + RD_WORD_TENSOR, 0, PETSC_TRUE},
  {"unit", 1, 1, RD_PLACE_EQUATION, VECTOR + RD_WORD_UNIT, 0, PETSC_TRUE},
  {"upwind", 2, 2, RD_PLACE_EQUATION, VECTOR + RD_WORD_UPWIND, 0, PETSC_TRUE},
  {"integral", 1, 1, RD_PLACE_EQUATION, INTEGRAL, 0, PETSC_TRUE},
  {"multiplier", 1, 1, RD_PLACE_EQUATION, RD_OP_MULTIPLIER, 0, PETSC_TRUE},
  {"noise", 0, -1, RD_PLACE_EQUATION, RD_OP_NOISE, 0, PETSC_TRUE},
  {"maximum", 1, 1, RD_PLACE_EQUATION, RD_OP_MAXIMUM, 0, PETSC_TRUE},
  {"minimum", 1, 1, RD_PLACE_EQUATION, RD_OP_MAXIMUM, -1, PETSC_TRUE},
  {"at", 2, 4, RD_PLACE_EQUATION, RD_OP_AT, 0, PETSC_TRUE},
  {"boundary", 2, 2, RD_PLACE_EQUATION, RD_OP_BOUNDARY, 0, PETSC_TRUE},
  {"flux", 1, 1, RD_PLACE_EQUATION, RD_OP_INFLOW, 0, PETSC_TRUE},
  {"wavelength", 1, 1, RD_PLACE_EQUATION, RD_OP_WAVELENGTH, 0, PETSC_TRUE},
  {"fourier", 2, 2, RD_PLACE_EQUATION, RD_WORD_FOURIER, 0, PETSC_TRUE},
};

PetscBool RDBuiltinGet(int i, RDBuiltin *builtin)
{
  const int op = RD_OP_IF + i - (int)PETSC_STATIC_ARRAY_LENGTH(BUILTINS);

  if (op >= RD_OP_FLUX) return PETSC_FALSE;
  if (op < RD_OP_IF) *builtin = BUILTINS[i];
  else {
    const RDFunction *f = &RDFunctions[op];

    *builtin = (RDBuiltin){f->name, f->operands, f->operands, RD_PLACE_CONSTANT, op, 0, (PetscBool)(op >= RD_OP_LOG10)};
    if (op == RD_OP_MIN || op == RD_OP_MAX || op == RD_OP_HYPOT) builtin->most = RD_MAX_ARGUMENTS;
  }
  return PETSC_TRUE;
}

PetscBool RDNamesMatch(const char a[], const char b[])
{
  if (strcasecmp(a, b) != 0) return PETSC_FALSE;
  return (PetscBool)(*a == *b || a[1] || !strchr("xyztXYZT", *a));
}

PetscBool RDBuiltinFind(const char name[], RDBuiltin *builtin)
{
  for (int i = 0; RDBuiltinGet(i, builtin); i++)
    if (RDNamesMatch(name, builtin->name)) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscBool RDNameIsReserved(const char name[])
{
  RDBuiltin builtin;

  return (PetscBool)((RDBuiltinFind(name, &builtin) && !builtin.yields) || !strcasecmp(name, "and") ||
                     !strcasecmp(name, "or") || !strcasecmp(name, "not"));
}

RDNode RDWaveNumber(const RDSource *source, const char name[])
{
  RDGraph  *g       = source->reader->graph;
  const int axes    = source->place == RD_PLACE_NOWHERE ? 3 : (int)source->reader->scope->dim;
  RDNode    squares = RD_ZERO;

  for (int axis = 0; axis < axes && (*name == 'k' || *name == 'K'); axis++) {
    const RDNode k = RDLeaf(g, RD_OP_WAVE, axis);

    if (!strcasecmp(name + 1, (char[]){"xyz"[axis], 0})) return k;
    squares = RDAdd(g, squares, RDMultiply(g, k, k));
  }
  return strcasecmp(name, "k") ? RD_NONE : RDUnary(g, RD_OP_SQRT, squares);
}

PetscErrorCode RDSourceCheckPlace(const RDSource *source, const RDToken *name, RDPlace place)
{
  const RDSource *origin = source;

  PetscFunctionBegin;
  while (origin->user && origin->user->place == source->place) origin = origin->user;
  RDSourceCheck(place <= source->place, source, name->at, "%s cannot use '%s': %s",
                origin == source ? "it" : origin->option, name->text,
                source->place == RD_PLACE_CONSTANT ? "it must be a constant; -rd_let_ names a formula that varies"
                                                   : "fields, scalars and operators belong in equations and energies");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSourceCheckScalar(const RDSource *source, const char *at, const RDValue *value)
{
  PetscFunctionBegin;
  RDSourceCheck(value->rank != RD_TENSOR, source, at,
                "a scalar is needed here; a tensor multiplies a vector, as in div(tensor(a,b,c,d)*grad(u))");
  RDSourceCheck(value->rank == RD_SCALAR, source, at,
                "%s a vector, and a scalar is needed here; write div(a*grad(b)), dot(grad(a),grad(b)) or dx(a)",
                value->gradients ? "a gradient is" : "this is");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RDNode Build(RDReader reader, const RDBuiltin *builtin, int n, const RDValue argument[])
{
  RDGraph *g   = reader->graph;
  RDKey    key = {.op = (RDOp)builtin->code};

  for (int i = 0; i < PetscMin(n, builtin->least); i++) key.operand[i] = argument[i].scalar;
  const RDNode a = key.operand[0], b = key.operand[1];

  switch (builtin->code) {
  case PI:
    return RDConstant(g, PETSC_PI);
  case RD_OP_COORDINATE:
    return RDLeaf(g, RD_OP_COORDINATE, builtin->axis);
  case RD_OP_RANDOM: {
    const RDNode unit = RDLeaf(g, RD_OP_RANDOM, reader->randoms++);

    return RDAdd(g, a, RDMultiply(g, RDSubtract(g, b, a), unit));
  }
  case RD_OP_NOISE:
    return RDLeaf(g, RD_OP_NOISE, reader->noises++);
  case HEAVISIDE: {
    const RDNode step = RDScale(g, 0.5, RDAdd(g, RD_ONE, RDUnary(g, RD_OP_SIGN, a)));

    return n > 1 ? RDIf(g, a, step, argument[1].scalar) : step;
  }
  case LAPLACIAN:
    return RDFlux(g, RD_ONE, a, RD_ALL_AXES);
  case RD_OP_SLOPE:
    return RDSlope(g, a, builtin->axis);
  case INTEGRAL:
    return RDScale(g, reader->scope->size, RDUnary(g, RD_OP_MEAN, a));
  case RD_OP_CONVOLUTION:
    return a == RD_ZERO ? RD_ZERO : RDBuild(g, (RDKey){.op = RD_OP_CONVOLUTION, .tag = a, .operand = {b}});
  case RD_OP_MULTIPLIER:
    return RDLeaf(g, RD_OP_MULTIPLIER, RDKeyOf(g, a).tag);
  case RD_OP_OLD:
    return RDAtOldState(g, a);
  default: {
    RDNode result = RDBuild(g, key);

    for (int i = builtin->least; i < n; i++) result = RDBinary(g, key.op, result, argument[i].scalar);
    return result;
  }
  }
}

static PetscErrorCode Fourier(const RDSource *source, const RDToken *name, RDNode symbol, RDNode e, RDNode *result)
{
  RDGraph    *g   = source->reader->graph;
  const RDKey key = {.op = RD_OP_CONVOLUTION, .tag = symbol, .axis = RD_MULTIPLIER, .operand = {e}};

  PetscFunctionBegin;
  RDSourceCheck(
    source->place == RD_PLACE_NOWHERE ||
      !RDDepends(g, symbol, ~(unsigned)(RD_ON_WAVE | RD_ON_PARAMETER | RD_ON_IMAGINARY)),
    source, name->at,
    "the symbol comes first in fourier(symbol, e), and may hold only the wave numbers k, kx, ky and kz, and "
    "constants; a factor that varies goes outside");
  RDSourceCheck(isfinite(RDKeyOf(g, symbol).value), source, name->at, "the symbol is not a finite number");
  PetscCall(RDSourceCheckDomain(source, name->at, key));
  *result = RDDepends(g, symbol, RD_ON_WAVE) ? RDBuild(g, key) : RDMultiply(g, symbol, e);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An operator needs its operand throughout the domain. */
static PetscErrorCode CheckOperands(const RDSource *source, const RDToken *name, const RDBuiltin *builtin, int n,
                                    const RDValue argument[])
{
  const RDGraph *g = source->reader->graph;

  PetscFunctionBegin;
  for (int i = 0; i < n && builtin->place == RD_PLACE_EQUATION; i++) {
    unsigned depends = g->node[argument[i].scalar].depends;

    for (int k = 0; k < 9; k++) depends |= g->node[argument[i].entry[k]].depends;
    for (int k = 0; k < argument[i].gradients; k++) depends |= g->node[argument[i].factor[k]].depends;
    RDSourceCheck(!(depends & RD_ON_INFLOW) || builtin->code == RD_OP_BOUNDARY || builtin->code == RD_OP_OLD, source,
                  name->at, "flux() exists only on a boundary, so %s() cannot take it; use boundary(flux(FIELD), SIDE)",
                  builtin->name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMultiplier(const RDSource *source, const RDToken *name, RDNode field)
{
  const RDKey key = RDKeyOf(source->reader->graph, field);

  PetscFunctionBegin;
  if (source->place == RD_PLACE_NOWHERE) PetscFunctionReturn(PETSC_SUCCESS);
  RDSourceCheck(key.op == RD_OP_FIELD, source, name->at, "multiplier() takes the name of a field");
  RDSourceCheck(
    source->reader->scope->multiplier[key.tag], source, name->at,
    "this field has no bounds, and so no multiplier; give it -rd_lower_FIELD, -rd_upper_FIELD or -rd_simplex");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBuiltinApply(const RDSource *source, const RDToken *name, const RDBuiltin *builtin, int n,
                              const RDValue argument[], RDValue *result)
{
  const RDGraph *g     = source->reader->graph;
  const RDScope  scope = source->reader->scope;
  const int      code  = builtin->code;

  PetscFunctionBegin;
  const PetscBool absent =
    (PetscBool)(source->place != RD_PLACE_NOWHERE && builtin->axis && builtin->axis >= scope->dim);

  RDSourceCheck(!absent || scope->any_axis, source, name->at,
                "there is no '%s' in %" PetscInt_FMT " dimension%s; remove it, or raise -rd_dim", name->text,
                scope->dim, scope->dim > 1 ? "s" : "");
  PetscCall(CheckOperands(source, name, builtin, n, argument));
  if (code >= VECTOR)
    PetscFunctionReturn(RDVectorApply(source, name, (RDVectorWord)(code - VECTOR), n, argument, result));
  if (code >= PART) PetscFunctionReturn(RDPartApply(source, name, (RDPartWord)(code - PART), argument, result));
  for (int i = 0; i < n; i++) PetscCall(RDSourceCheckScalar(source, name->at, &argument[i]));
  if (code == RD_OP_MULTIPLIER) PetscCall(CheckMultiplier(source, name, argument[0].scalar));
  RDSourceCheck(code != RD_OP_CONVOLUTION || !RDDepends(g, argument[0].scalar, RD_ON_GRID | RD_ON_TIME), source,
                name->at, "the kernel comes first in conv(kernel, e), and may depend only on the offsets x, y and z");
  RDSourceCheck(code != RD_OP_OLD || !RDDepends(g, argument[0].scalar, RD_ON_NOISE), source, name->at,
                "old() cannot hold noise(), whose factors are taken at the start of the step in any case");
  RDSourceCheck(code != RD_OP_OLD || !RDDepends(g, argument[0].scalar, RD_ON_TIME), source, name->at,
                "old() cannot hold t; write it around the fields alone");
  *result = (RDValue){.scalar = RD_ZERO};
  if (code == RD_WORD_FOURIER)
    PetscCall(Fourier(source, name, argument[0].scalar, argument[1].scalar, &result->scalar));
  else if (code >= RD_OP_INFLOW && code < RD_OP_MEAN)
    PetscCall(RDReductionApply(source, name, builtin, n, argument, &result->scalar));
  else if (!absent) result->scalar = Build(source->reader, builtin, n, argument);
  PetscFunctionReturn(PETSC_SUCCESS);
}
