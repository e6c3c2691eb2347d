/* The grammar, by precedence climbing. It builds the graph as it reads. */
#include "rd/formula/parser.h"
#include <ctype.h>

enum { OR = 1, AND, NOT, COMPARISON, SUM, PRODUCT, NEGATION, POWER };

typedef struct {
  const char *sign;
  int         precedence;
  RDOp        op;
  PetscBool   swap, negate;
} Infix;

static const Infix INFIXES[] = {
  {.sign = "+", .precedence = SUM, .op = RD_OP_ADD},
  {.sign = "-", .precedence = SUM, .op = RD_OP_ADD, .negate = PETSC_TRUE},
  {.sign = "*", .precedence = PRODUCT, .op = RD_OP_MULTIPLY},
  {.sign = "/", .precedence = PRODUCT, .op = RD_OP_DIVIDE},
  {.sign = "^", .precedence = POWER, .op = RD_OP_POWER},
  {.sign = "**", .precedence = POWER, .op = RD_OP_POWER},
  {.sign = "<", .precedence = COMPARISON, .op = RD_OP_LESS},
  {.sign = "<=", .precedence = COMPARISON, .op = RD_OP_LESS_EQUAL},
  {.sign = ">", .precedence = COMPARISON, .op = RD_OP_LESS, .swap = PETSC_TRUE},
  {.sign = ">=", .precedence = COMPARISON, .op = RD_OP_LESS_EQUAL, .swap = PETSC_TRUE},
  {.sign = "==", .precedence = COMPARISON, .op = RD_OP_EQUAL},
  {.sign = "!=", .precedence = COMPARISON, .op = RD_OP_UNEQUAL},
  {.sign = "and", .precedence = AND, .op = RD_OP_AND},
  {.sign = "or", .precedence = OR, .op = RD_OP_OR},
  {.sign = "&&", .precedence = AND, .op = RD_OP_AND},
  {.sign = "||", .precedence = OR, .op = RD_OP_OR},
};

static PetscErrorCode Expression(RDSource *source, int least, RDValue *value);

static const Infix *NextInfix(const RDSource *source)
{
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(INFIXES); i++)
    if (RDSourceSees(source, INFIXES[i].sign)) return &INFIXES[i];
  return NULL;
}

static PetscErrorCode Combine(const RDSource *source, const char *at, const Infix *infix, RDValue *left, RDValue right)
{
  RDGraph *g = source->reader->graph;

  PetscFunctionBegin;
  if (infix->negate) RDValueScale(g, RD_OP_MULTIPLY, RDConstant(g, -1), &right);
  if (infix->swap) {
    const RDValue first = *left;

    *left = right;
    right = first;
  }
  PetscCall(RDValueCombine(source, at, infix->op, left, right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the bracket that closes the one at `opening`, or the end of the text if that is NULL. */
static PetscErrorCode Close(RDSource *source, const char *opening)
{
  const RDToken *token = &source->token;

  PetscFunctionBegin;
  if (token->kind == RD_TOKEN_END) {
    RDSourceCheck(!opening, source, opening, "this bracket is never closed");
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  RDSourceCheck(!RDSourceSees(source, ","), source, token->at,
                "a comma only separates a function's arguments; a decimal fraction is written 0.5");
  RDSourceCheck(!RDSourceSees(source, "->"), source, token->at, "only -rd_let_ takes arguments, as \"(a,b) -> a*b\"");
  RDSourceCheck(!RDSourceSees(source, "i") || token->at == source->text || !isdigit((unsigned char)token->at[-1]),
                source, token->at, "an imaginary number is written 2j, and a product needs *");
  RDSourceCheck(RDSourceSees(source, ")"), source, token->at, "an operator is missing here; a product needs *");
  RDSourceCheck(opening, source, token->at, "this bracket closes nothing");
  PetscCall(RDSourceAdvance(source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A user's own k keeps its meaning in a symbol, unless that would leave it without any wave number. */
static PetscErrorCode Symbol(RDSource *source, RDValue *value)
{
  const RDReader reader = source->reader;
  const RDWaves  outer  = reader->waves;
  const RDSource start  = *source;
  const PetscInt own    = RDScopeFind(reader->scope, "k");

  PetscFunctionBegin;
  reader->waves = RD_WAVES_UNLESS_HIDDEN;
  PetscCall(Expression(source, OR, value));
  if (own >= 0 && !outer && !RDDepends(reader->graph, value->scalar, RD_ON_WAVE)) {
    *source       = start;
    reader->waves = RD_WAVES_ALWAYS;
    PetscCall(Expression(source, OR, value));
  }
  reader->waves = outer;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSourceReadArguments(RDSource *source, const RDToken *name, int code, int least, int most, int *n,
                                     RDValue argument[])
{
  const char *opening = source->token.at;

  PetscFunctionBegin;
  *n = 0;
  if (!most) {
    RDSourceCheck(!RDSourceSees(source, "("), source, opening, "'%s' takes no arguments; a product needs *",
                  name->text);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (most < 0) {
    for (int i = 0; i < 2; i++) {
      RDSourceCheck(RDSourceSees(source, i ? ")" : "("), source, name->at,
                    "'%s' takes no arguments, and is written %s()", name->text, name->text);
      PetscCall(RDSourceAdvance(source));
    }
  } else if (RDSourceSees(source, "(")) {
    do {
      RDSourceCheck(*n < most, source, source->token.at, "'%s' takes %s%d argument%s%s", name->text,
                    least < most ? "at most " : "", most, most > 1 ? "s" : "", code ? RDArgumentHint(name->text) : "");
      PetscCall(RDSourceAdvance(source));
      if (!*n && RDSourceSees(source, ")")) break;
      if (code == RD_OP_BOUNDARY && *n) PetscCall(RDSourceReadSides(source, &argument[*n]));
      else if (code == RD_WORD_FOURIER && !*n) PetscCall(Symbol(source, &argument[*n]));
      else PetscCall(Expression(source, OR, &argument[*n]));
      ++*n;
    } while (RDSourceSees(source, ","));
    PetscCall(Close(source, opening));
  }
  RDSourceCheck(*n >= least, source, name->at, "'%s' needs %d argument%s, in brackets%s", name->text, least,
                least > 1 ? "s" : "", code ? RDArgumentHint(name->text) : "");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Operand(RDSource *source, RDValue *value)
{
  RDGraph        *g        = source->reader->graph;
  const RDToken   token    = source->token;
  const PetscBool negation = RDSourceSees(source, "not");

  PetscFunctionBegin;
  *value = (RDValue){.scalar = RD_ZERO};
  RDSourceCheck(token.kind != RD_TOKEN_END, source, token.at, "the formula ends too soon: a value is needed here");
  RDSourceCheck(token.kind == RD_TOKEN_NUMBER || (token.kind == RD_TOKEN_NAME && !NextInfix(source)) ||
                  RDSourceSees(source, "(") || RDSourceSees(source, "-") || RDSourceSees(source, "+"),
                source, token.at, "a number, a name or a bracket is needed before '%s'", token.text);
  PetscCall(RDSourceAdvance(source));
  if (token.kind == RD_TOKEN_NUMBER)
    value->scalar = RDScale(g, token.number, token.imaginary ? RDLeaf(g, RD_OP_IMAGINARY, 0) : RD_ONE);
  else if (negation) {
    PetscCall(Expression(source, NOT, value));
    PetscCall(RDSourceCheckScalar(source, token.at, value));
    value->scalar = RDBinary(g, RD_OP_EQUAL, value->scalar, RD_ZERO);
  } else if (token.kind == RD_TOKEN_NAME) PetscCall(RDSourceReadName(source, &token, value));
  else if (*token.text == '(') {
    PetscCall(Expression(source, OR, value));
    PetscCall(Close(source, token.at));
  } else {
    PetscCall(Expression(source, NEGATION, value));
    if (*token.text == '-') RDValueScale(g, RD_OP_MULTIPLY, RDConstant(g, -1), value);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckValue(const RDSource *source, const char *at, RDValue *value)
{
  const RDGraph *g      = source->reader->graph;
  int            height = g->node[value->scalar].height;

  PetscFunctionBegin;
  for (int i = 0; i < value->gradients; i++) height = PetscMax(height, g->node[value->factor[i]].height);
  for (int i = 0; i < 9; i++) height = PetscMax(height, g->node[value->entry[i]].height);
  RDSourceCheck(!g->full, source, at, "the formula expands to more than %d operations; simplify it", RD_MAX_NODES);
  RDSourceCheck(height <= RD_MAX_HEIGHT, source, at,
                "the formula chains more than %d operations; group a long sum with brackets", RD_MAX_HEIGHT);
  PetscCall(RDSourceCheckComplex(source, at, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads as far as the operators bind at least as tightly as `least`. a < b < c means a < b and b < c. */
static PetscErrorCode Expression(RDSource *source, int least, RDValue *value)
{
  const RDReader reader   = source->reader;
  const char    *at       = source->token.at;
  RDNode         compared = RD_NONE;
  const Infix   *infix;

  PetscFunctionBegin;
  RDSourceCheck(++reader->nesting <= RD_MAX_NESTING, source, at,
                "brackets, calls and named formulas nest more than %d deep; flatten the formula", RD_MAX_NESTING);
  PetscCall(Operand(source, value));
  PetscCall(CheckValue(source, at, value));
  while ((infix = NextInfix(source)) && infix->precedence >= least) {
    const PetscBool chained = (PetscBool)(infix->precedence == COMPARISON && compared != RD_NONE);
    const RDNode    so_far  = value->scalar;
    RDValue         right;

    at = source->token.at;
    PetscCall(RDSourceAdvance(source));
    PetscCall(Expression(source, infix->precedence + (infix->precedence != POWER), &right));
    if (chained) value->scalar = compared;
    PetscCall(Combine(source, at, infix, value, right));
    if (chained) value->scalar = RDBinary(reader->graph, RD_OP_AND, so_far, value->scalar);
    compared = infix->precedence == COMPARISON ? right.scalar : RD_NONE;
    PetscCall(CheckValue(source, at, value));
  }
  reader->nesting--;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSourceReadRest(RDSource *source, RDValue *value)
{
  PetscFunctionBegin;
  PetscCall(Expression(source, OR, value));
  PetscCall(Close(source, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReaderReadComplex(RDReader reader, RDPlace place, const char option[], const char text[], RDComplex *z)
{
  RDSource source = {.reader = reader, .place = PetscMin(place, RD_PLACE_EQUATION), .option = option, .text = text};
  RDValue  value;

  PetscFunctionBegin;
  PetscCall(RDSourceStart(&source));
  PetscCall(RDSourceReadRest(&source, &value));
  PetscCall(RDSourceCheckScalar(&source, text, &value));
  RDSourceCheck(place == RD_PLACE_RATE || !RDDepends(reader->graph, value.scalar, RD_ON_NOISE), &source, text,
                "noise() belongs only in a field's time derivative; random(a, b) gives numbers that are fixed in time");
  RDSourceCheck(place == RD_PLACE_BOUNDARY || !RDDepends(reader->graph, value.scalar, RD_ON_INFLOW), &source, text,
                "flux() exists only on a boundary: use it in a boundary condition, or as boundary(flux(FIELD), SIDE)");
  *z = RDComplexSplit(reader->graph, value.scalar, &(RDNode){RD_NONE});
  for (int i = 0; i < 2; i++) {
    RDNode *const node = i ? &z->im : &z->re;

    PetscCall(RDItoForm(reader->graph, *node, node));
    RDSourceCheck(*node != RD_NONE, &source, text,
                  "white noise has no value to take a function of, so noise() must enter linearly, as in f(u)*noise(); "
                  "for coloured noise add a field, with n' = (noise() - n)/tau");
    RDSourceCheck(isfinite(RDKeyOf(reader->graph, *node).value), &source, text, "the value is not a finite number");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReaderCreate(RDScope scope, RDGraph *graph, RDReader *reader)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(reader));
  (*reader)->scope = scope;
  (*reader)->graph = graph;
  graph->table     = scope->table;
  PetscCall(PetscCalloc1(scope->n, &(*reader)->memo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReaderDuplicate(RDReader reader, RDGraph *graph, RDReader *copy)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(copy));
  **copy         = *reader;
  (*copy)->graph = graph;
  PetscCall(PetscMalloc1(reader->scope->n, &(*copy)->memo));
  PetscCall(PetscArraycpy((*copy)->memo, reader->memo, reader->scope->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReaderDestroy(RDReader *reader)
{
  PetscFunctionBegin;
  if (*reader) PetscCall(PetscFree((*reader)->memo));
  PetscCall(PetscFree(*reader));
  PetscFunctionReturn(PETSC_SUCCESS);
}
