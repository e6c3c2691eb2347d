/* What a name stands for: an argument, a wave number, a word of the language, or something of the user's. A named
   formula is read where it is used. */
#include "rd/formula/parser.h"

static PetscErrorCode Arguments(RDSource *source, const RDToken *name, int least, int most, int *n, RDValue argument[])
{
  return RDSourceReadArguments(source, name, 0, least, most, n, argument);
}

static int FindArgument(const RDSource *source, const char name[])
{
  for (int i = 0; i < source->arguments; i++)
    if (RDNamesMatch(name, source->argument[i])) return i;
  return -1;
}

/* Reads the "(a,b) ->" of a named formula, if it has one. */
static PetscErrorCode Header(RDSource *source)
{
  const RDToken *token = &source->token;

  PetscFunctionBegin;
  if (!strstr(source->text, "->")) PetscFunctionReturn(PETSC_SUCCESS);
  RDSourceCheck(RDSourceSees(source, "("), source, token->at, "arguments stand in brackets, as \"(a,b) -> a*b\"");
  do {
    PetscCall(RDSourceAdvance(source));
    RDSourceCheck(token->kind == RD_TOKEN_NAME, source, token->at, "the name of an argument is needed here");
    RDSourceCheck(!token->text[1] || !RDNameIsReserved(token->text), source, token->at,
                  "'%s' is reserved; give the argument another name", token->text);
    RDSourceCheck(FindArgument(source, token->text) < 0, source, token->at,
                  "two arguments are named '%s' (names ignore case); rename one", token->text);
    RDSourceCheck(source->arguments < RD_MAX_ARGUMENTS, source, token->at, "a named formula takes at most %d arguments",
                  RD_MAX_ARGUMENTS);
    memcpy(source->argument[source->arguments++], token->text, sizeof token->text);
    PetscCall(RDSourceAdvance(source));
  } while (RDSourceSees(source, ","));
  for (int i = 0; i < 2; i++) {
    RDSourceCheck(RDSourceSees(source, i ? "->" : ")"), source, token->at, "the arguments end with \") ->\"");
    PetscCall(RDSourceAdvance(source));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OpenDefinition(RDReader reader, const RDSource *user, PetscInt index, RDSource *source)
{
  const RDName *name = &reader->scope->name[index];

  PetscFunctionBegin;
  *source = (RDSource){.reader = reader, .user = user, .option = name->option, .text = name->text};
  if (name->kind == RD_NAME_LET) source->place = user ? user->place : RD_PLACE_NOWHERE;
  PetscCall(RDSourceStart(source));
  if (name->kind == RD_NAME_LET) PetscCall(Header(source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadDefinition(RDSource *source, PetscInt index, RDValue *value)
{
  const RDReader reader = source->reader;
  RDMemo        *memo   = &reader->memo[index];

  PetscFunctionBegin;
  memo->open = PETSC_TRUE;
  PetscCall(RDSourceReadRest(source, value));
  *memo = (RDMemo){.known = (PetscBool)(!source->arguments && !reader->waves), .place = source->place, .value = *value};
  RDSourceCheck(reader->scope->name[index].kind == RD_NAME_LET || isfinite(RDKeyOf(reader->graph, value->scalar).value),
                source, source->text, "the value is not a finite number");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The value of a parameter or a named formula. One without arguments is read once. */
static PetscErrorCode Definition(RDSource *user, const RDToken *name, PetscInt index, RDValue *value)
{
  const RDMemo *memo = &user->reader->memo[index];
  RDValue       argument[RD_MAX_ARGUMENTS];
  RDSource      source;
  int           n;

  PetscFunctionBegin;
  RDSourceCheck(!memo->open, user, name->at, "the definitions are circular: '%s' needs itself; break the circle",
                name->text);
  if (memo->known && memo->place <= user->place && !user->reader->waves) {
    *value = memo->value;
    PetscCall(Arguments(user, name, 0, 0, &n, NULL));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(OpenDefinition(user->reader, user, index, &source));
  PetscCall(Arguments(user, name, source.arguments, source.arguments, &n, argument));
  for (int i = 0; i < n; i++) {
    PetscCall(RDSourceCheckScalar(user, name->at, &argument[i]));
    source.bound[i] = argument[i].scalar;
  }
  PetscCall(ReadDefinition(&source, index, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UserName(RDSource *source, const RDToken *token, RDValue *value)
{
  const RDReader reader = source->reader;
  const PetscInt index  = RDScopeFind(reader->scope, token->text);
  int            n;

  PetscFunctionBegin;
  if (index < 0) {
    (void)RDSourceFailUnknown(source, token);
    return PETSC_ERR_USER_INPUT;
  }
  RDName *name = &reader->scope->name[index];

  if (!reader->checking) name->used = PETSC_TRUE;
  if (name->kind == RD_NAME_FIELD || name->kind == RD_NAME_SCALAR) {
    PetscCall(RDSourceCheckPlace(source, token, RD_PLACE_EQUATION));
    RDSourceCheck(
      !RDSourceSees(source, "("), source, source->token.at,
      "'%s' takes no arguments; a product needs *. at(e, x) reads a field at a point, and there are no delays",
      token->text);
    value->scalar = RDLeaf(reader->graph, name->kind == RD_NAME_FIELD ? RD_OP_FIELD : RD_OP_SCALAR, (int)name->field);
  } else if (name->kind == RD_NAME_DATA) {
    PetscCall(RDSourceCheckPlace(source, token, RD_PLACE_POINTWISE));
    value->scalar = RDLeaf(reader->graph, RD_OP_DATA, (int)index);
    if (name->imaginary)
      value->scalar = RDComplexJoin(
        reader->graph, (RDComplex){value->scalar, RDLeaf(reader->graph, RD_OP_DATA, (int)name->imaginary)});
  } else if (name->kind == RD_NAME_TABLE) {
    PetscCall(Arguments(source, token, 1, 1, &n, value));
    PetscCall(RDSourceCheckScalar(source, token->at, value));
    value->scalar =
      RDBuild(reader->graph, (RDKey){.op = RD_OP_TABLE, .tag = (int)name->field, .operand = {value->scalar}});
    PetscFunctionReturn(PETSC_SUCCESS);
  } else if (name->text) {
    PetscCall(Definition(source, token, index, value));
  } else value->scalar = RDConstant(reader->graph, name->value);
  if (name->kind == RD_NAME_DATA || !name->text) PetscCall(Arguments(source, token, 0, 0, &n, NULL));
  RDSourceCheck(!name->symbolic || !RDDepends(reader->graph, value->scalar, RD_ON_IMAGINARY), source, token->at,
                "there is no derivative by a complex parameter; write it as a + 1j*b, with two real ones");
  if (name->symbolic)
    value->scalar =
      RDIntern(reader->graph,
               (RDKey){.op = RD_OP_PARAMETER, .tag = (int)index, .value = RDKeyOf(reader->graph, value->scalar).value});
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A builtin that yields keeps only the calls that the user's name could not take, as in noise*noise(). */
static PetscBool IsHidden(const RDSource *source, const RDBuiltin *builtin)
{
  const RDScope  scope = source->reader->scope;
  const PetscInt index = builtin->yields ? RDScopeFind(scope, builtin->name) : -1;

  if (index < 0) return (PetscBool)(builtin->yields && builtin->most > 0 && !RDSourceSees(source, "("));
  const RDName *name = &scope->name[index];

  return (PetscBool)(!RDSourceSees(source, "(") || name->kind == RD_NAME_TABLE ||
                     (name->kind == RD_NAME_LET && strstr(name->text, "->")));
}

/* A named formula that is being checked may be meant for a symbol. */
static RDNode WaveNumber(const RDSource *source, const char name[])
{
  const RDReader reader = source->reader;

  if (source->place == RD_PLACE_CONSTANT || (!reader->waves && source->place != RD_PLACE_NOWHERE)) return RD_NONE;
  if (RDScopeFind(reader->scope, name) >= 0 && (reader->waves != RD_WAVES_ALWAYS || name[1])) return RD_NONE;
  return RDWaveNumber(source, name);
}

PetscErrorCode RDSourceReadName(RDSource *source, const RDToken *name, RDValue *value)
{
  const int    index = FindArgument(source, name->text);
  const RDNode wave  = WaveNumber(source, name->text);
  RDValue      argument[RD_MAX_ARGUMENTS];
  RDBuiltin    builtin;
  int          n;

  PetscFunctionBegin;
  if (index >= 0) value->scalar = source->bound[index];
  else if (wave != RD_NONE) {
    value->scalar = wave;
    PetscCall(Arguments(source, name, 0, 0, &n, NULL));
  } else if (RDBuiltinFind(name->text, &builtin) && !IsHidden(source, &builtin)) {
    PetscCall(RDSourceCheckPlace(source, name, builtin.place));
    PetscCall(RDSourceReadArguments(source, name, builtin.code, builtin.least, builtin.most, &n, argument));
    PetscCall(RDBuiltinApply(source, name, &builtin, n, argument, value));
  } else PetscCall(UserName(source, name, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReaderCheck(RDReader reader, PetscInt name)
{
  RDSource source;
  RDValue  value;

  PetscFunctionBegin;
  reader->checking = PETSC_TRUE;
  PetscCall(OpenDefinition(reader, NULL, name, &source));
  for (int i = 0; i < source.arguments; i++) source.bound[i] = RDLeaf(reader->graph, RD_OP_COORDINATE, 0);
  PetscCall(ReadDefinition(&source, name, &value));
  reader->checking = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
