/* Writes a node as a formula, with its parameters as numbers and its named formulas written out. */
#include "rd/formula/scope.h"

enum { LOOSEST, SUM, PRODUCT, TIGHTEST };

typedef struct {
  RDScope        scope;
  const RDGraph *graph;
  char          *text;
  size_t         size, length;
} Printer;

static void Print(Printer *p, RDNode e, int context);

static PETSC_ATTRIBUTE_FORMAT(2, 3) void Put(Printer *p, const char format[], ...)
{
  va_list values;

  if (p->length >= p->size) return;
  va_start(values, format);
  p->length += (size_t)vsnprintf(p->text + p->length, p->size - p->length, format, values);
  va_end(values);
}

/* Each @ in the pattern stands for the next node. */
static void Fill(Printer *p, const char pattern[], int context, const RDNode node[])
{
  for (; *pattern; pattern++) {
    if (*pattern == '@') Print(p, *node++, context);
    else Put(p, "%c", *pattern);
  }
}

static const char *NameOf(RDScope scope, RDNameKind kind, int number)
{
  PetscInt i = 0;

  while (scope->name[i].kind != kind || scope->name[i].field != number) i++;
  return scope->name[i].name;
}

static void PrintScaled(Printer *p, PetscReal c, RDNode x)
{
  if (x == RD_ONE) Put(p, "%.12g", (double)c);
  else {
    if (c == -1) Put(p, "-");
    else if (c != 1) Put(p, "%.12g*", (double)c);
    Print(p, x, PRODUCT);
  }
}

static void PrintAddend(Printer *p, RDNode e)
{
  PetscReal    c;
  const RDNode x = RDSplit(p->graph, e, &c);

  Put(p, c < 0 ? " - " : " + ");
  if (c < 0) PrintScaled(p, -c, x);
  else Print(p, e, SUM);
}

static void PrintFlux(Printer *p, const RDKey *key)
{
  const PetscBool plain = (PetscBool)(key->operand[0] == RD_ONE);
  const int       unit  = RDUnitOf(p->graph, key->operand[0]);

  if (unit >= 0) {
    const RDNode factor = p->graph->unit[unit].factor;

    Fill(p, factor == RD_ONE ? "div(" : "div(@*", PRODUCT, &factor);
    Fill(p, "unit(grad(@)))", LOOSEST, key->operand + 1);
    return;
  }
  if (key->tag == RD_ALL_AXES) Put(p, plain ? "lap(" : "div(");
  else Put(p, key->axis ? "div_%c(" : "d%c(", "xyz"[key->tag]);
  if (!plain) Fill(p, "@*", PRODUCT, key->operand);
  if (key->tag != RD_ALL_AXES) Put(p, "d%c(", "xyz"[key->tag]);
  else if (!plain) Put(p, "grad(");
  Fill(p, plain && key->tag == RD_ALL_AXES ? "@)" : "@))", LOOSEST, key->operand + 1);
}

static void PrintPointwise(Printer *p, RDNode e, const RDKey *key)
{
  static const char *const calls[] = {"(@)", "(@, @)", "(@, @, @)"};
  const RDFunction        *f       = &RDFunctions[key->op];
  PetscReal                c;
  const RDNode             x = RDSplit(p->graph, e, &c);

  if (x != e) PrintScaled(p, c, x);
  else if (key->op >= RD_OP_SPREAD) {
    if (key->op == RD_OP_TABLE) Put(p, "%s%s", NameOf(p->scope, RD_NAME_TABLE, key->tag), key->mask ? "'" : "");
    else Put(p, "%s", f->name);
    Fill(p, calls[f->operands - 1], LOOSEST, key->operand);
  } else if (key->op == RD_OP_ADD) {
    Print(p, key->operand[0], SUM);
    PrintAddend(p, key->operand[1]);
  } else {
    Print(p, key->operand[0], key->op <= RD_OP_DIVIDE ? PRODUCT : TIGHTEST);
    Put(p, key->op <= RD_OP_POWER ? "%s" : " %s ", f->name);
    Print(p, key->operand[1], key->op == RD_OP_MULTIPLY ? PRODUCT : TIGHTEST);
  }
}

static void PrintReduction(Printer *p, const RDKey *key)
{
  static const char *const points[] = {"@", "@, @", "@, @, @"};

  if (key->op == RD_OP_POINT) Fill(p, points[p->scope->dim - 1], LOOSEST, key->operand);
  else if (key->op == RD_OP_AT) Fill(p, "at(@, @)", LOOSEST, key->operand);
  else if (key->op == RD_OP_MEAN) Fill(p, "mean(@)", LOOSEST, key->operand);
  else if (key->op == RD_OP_WAVELENGTH) Fill(p, "wavelength(@)", LOOSEST, key->operand);
  else if (key->op != RD_OP_BOUNDARY) Fill(p, "maximum(@)", LOOSEST, key->operand);
  else {
    Fill(p, "boundary(@, ", LOOSEST, key->operand);
    Put(p, "%s)", RDNameOfSides(key->tag));
  }
}

static void PrintBare(Printer *p, RDNode e, const RDKey *key)
{
  if (RDIsPointwise(key->op)) PrintPointwise(p, e, key);
  else if (key->op == RD_OP_CONSTANT) PrintScaled(p, key->value, RD_ONE);
  else if (key->op == RD_OP_PARAMETER || key->op == RD_OP_DATA) Put(p, "%s", p->scope->name[key->tag].name);
  else if (key->op == RD_OP_COORDINATE) Put(p, "%c", "xyz"[key->tag]);
  else if (key->op == RD_OP_WAVE) Put(p, "k%c", "xyz"[key->tag]);
  else if (key->op == RD_OP_IMAGINARY) Put(p, "1j");
  else if (key->op == RD_OP_TIME) Put(p, "t");
  else if (key->op == RD_OP_MARGIN)
    Put(p, "%s(%s)", (const char *[]){"margin", "foot", "top"}[key->mask], NameOf(p->scope, RD_NAME_FIELD, key->tag));
  else if (RDUnitOf(p->graph, e) >= 0) Put(p, "penalty(unit)");
  else if (key->op == RD_OP_MULTIPLIER || key->op == RD_OP_PENALTY)
    Put(p, key->op == RD_OP_PENALTY ? "penalty(%s)" : "multiplier(%s)", NameOf(p->scope, RD_NAME_FIELD, key->tag));
  else if (key->op == RD_OP_FIELD) Put(p, "%s", NameOf(p->scope, RD_NAME_FIELD, key->tag));
  else if (key->op == RD_OP_OLD) Put(p, "old(%s)", NameOf(p->scope, RD_NAME_FIELD, key->tag));
  else if (key->op == RD_OP_SCALAR) Put(p, key->mask ? "old(%s)" : "%s", NameOf(p->scope, RD_NAME_SCALAR, key->tag));
  else if (key->op == RD_OP_MEASURE) Put(p, "measure_%d", key->tag);
  else if (key->op == RD_OP_RANDOM) Put(p, "random(0, 1)");
  else if (key->op == RD_OP_NOISE) Put(p, "noise()");
  else if (key->op == RD_OP_FLUX) PrintFlux(p, key);
  else if (key->op == RD_OP_DOT) Fill(p, "dot(grad(@), grad(@))", LOOSEST, key->operand);
  else if (key->op == RD_OP_UPSTREAM) Fill(p, "upstream(@)", LOOSEST, key->operand);
  else if (key->op == RD_OP_INFLOW) Fill(p, "flux(@)", LOOSEST, key->operand);
  else if (RDIsReduction(key->op)) PrintReduction(p, key);
  else if (key->op == RD_OP_CONVOLUTION)
    Fill(p, key->axis ? "fourier(@, @)" : "conv(@, @)", LOOSEST, (RDNode[]){key->tag, key->operand[0]});
  else {
    Put(p, key->op == RD_OP_DIVERGENCE ? "div_%c" : "d%c", "xyz"[key->tag]);
    Fill(p, "(@)", LOOSEST, key->operand);
  }
}

static int Binding(const RDKey *key)
{
  if (key->op == RD_OP_ADD || key->value < 0) return SUM;
  if (key->op >= RD_OP_MULTIPLY && key->op <= RD_OP_POWER) return PRODUCT;
  return key->op >= RD_OP_LESS && key->op <= RD_OP_OR ? LOOSEST : TIGHTEST;
}

static void Print(Printer *p, RDNode e, int context)
{
  const RDKey     key       = RDKeyOf(p->graph, e);
  const PetscBool bracketed = (PetscBool)(Binding(&key) < context);

  if (p->length >= p->size) return;
  if (bracketed) Put(p, "(");
  PrintBare(p, e, &key);
  if (bracketed) Put(p, ")");
}

void RDPrint(RDScope scope, const RDGraph *g, RDNode e, size_t size, char text[])
{
  Printer printer = {scope, g, text, size, 0};

  Print(&printer, e, LOOSEST);
  if (printer.length >= size) memcpy(text + size - sizeof "...", "...", sizeof "...");
}
