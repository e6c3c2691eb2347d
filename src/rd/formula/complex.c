/* The real and imaginary parts of each op. Functions take their principal values, by the formulas of the NIST Digital
   Library of Mathematical Functions, chapter 4. */
#include "rd/formula/complex.h"

static const RDComplex ONE = {RD_ONE, RD_ZERO};

static RDComplex Plus(RDGraph *g, RDComplex z, RDComplex w)
{
  const RDNode re = RDAdd(g, z.re, w.re);

  return (RDComplex){re, RDAdd(g, z.im, w.im)};
}

static RDComplex Scaled(RDGraph *g, PetscReal c, RDComplex z)
{
  const RDNode re = RDScale(g, c, z.re);

  return (RDComplex){re, RDScale(g, c, z.im)};
}

/* z times i, or with -1 over i */
static RDComplex Turned(RDGraph *g, PetscReal sign, RDComplex z)
{
  return Scaled(g, sign, (RDComplex){RDScale(g, -1, z.im), z.re});
}

/* An op that is linear in each of two operands, at real ones. Those of a convolution are its kernel and its operand. */
static RDNode Product(RDGraph *g, RDKey key, RDNode a, RDNode b)
{
  const PetscBool swap = (PetscBool)(key.op == RD_OP_DOT && b < a); /* so that equal terms cancel */

  if (a == RD_ZERO || b == RD_ZERO) return RD_ZERO;
  if (key.op != RD_OP_CONVOLUTION) key.operand[1] = swap ? a : b;
  else key.tag = a;
  key.operand[0] = key.op == RD_OP_CONVOLUTION || swap ? b : a;
  return RDBuild(g, key);
}

static RDComplex Bilinear(RDGraph *g, RDKey key, RDComplex z, RDComplex w)
{
  const RDNode rr = Product(g, key, z.re, w.re), ii = Product(g, key, z.im, w.im);
  const RDNode ri = Product(g, key, z.re, w.im), ir = Product(g, key, z.im, w.re), re = RDSubtract(g, rr, ii);

  return (RDComplex){re, RDAdd(g, ri, ir)};
}

/* A real factor of both parts, as in (1 + 2j)*abs(A)^2, is taken out, and so multiplies only twice. */
static RDComplex Times(RDGraph *g, RDComplex z, RDComplex w)
{
  const RDKey key = {.op = RD_OP_MULTIPLY};

  for (int i = 0; i < 2; i++) {
    const RDComplex own = i ? w : z, other = i ? z : w;
    PetscReal       c[2];
    const RDNode    factor = RDSplit(g, own.re, &c[0]);

    if (factor == RD_ONE || RDSplit(g, own.im, &c[1]) != factor) continue;

    const RDNode re = RDConstant(g, c[0]);

    return Bilinear(g, key, (RDComplex){factor, RD_ZERO},
                    Bilinear(g, key, (RDComplex){re, RDConstant(g, c[1])}, other));
  }
  return Bilinear(g, key, z, w);
}

/* An op that is linear in its first operand */
static RDComplex Linear(RDGraph *g, RDKey key, RDComplex z)
{
  RDNode part[2] = {z.re, z.im};

  for (int i = 0; i < 2; i++) {
    key.operand[0] = part[i];
    if (part[i] != RD_ZERO) part[i] = RDBuild(g, key);
  }
  return (RDComplex){part[0], part[1]};
}

static RDComplex Over(RDGraph *g, RDComplex z, RDComplex w)
{
  if (w.im != RD_ZERO) {
    const RDComplex conjugate = {w.re, RDScale(g, -1, w.im)};

    z = Times(g, z, conjugate);
    w = Times(g, w, conjugate);
  }
  return Linear(g, (RDKey){.op = RD_OP_DIVIDE, .operand = {RD_ZERO, w.re}}, z);
}

static RDComplex Polar(RDGraph *g, RDNode size, RDNode angle)
{
  const RDNode re = RDMultiply(g, size, RDUnary(g, RD_OP_COS, angle));

  return (RDComplex){re, RDMultiply(g, size, RDUnary(g, RD_OP_SIN, angle))};
}

static RDNode Modulus(RDGraph *g, RDComplex z)
{
  return z.re == RD_ZERO || z.im == RD_ZERO ? RDUnary(g, RD_OP_ABS, RDAdd(g, z.re, z.im))
                                            : RDBinary(g, RD_OP_HYPOT, z.re, z.im);
}

static RDComplex Log(RDGraph *g, RDComplex z)
{
  const RDNode re = RDUnary(g, RD_OP_LOG, Modulus(g, z));

  return (RDComplex){re, RDBinary(g, RD_OP_ATAN2, z.im, z.re)};
}

/* |z|^re(w) stands apart, so that z may be 0. */
static RDComplex Power(RDGraph *g, RDComplex z, RDComplex w)
{
  const RDComplex log     = Log(g, z);
  const RDNode    size    = RDBinary(g, RD_OP_POWER, Modulus(g, z), w.re);
  const RDNode    shrunk  = RDMultiply(g, size, RDUnary(g, RD_OP_EXP, RDScale(g, -1, RDMultiply(g, w.im, log.im))));
  const RDNode    twisted = w.im == RD_ZERO ? RD_ZERO : RDIf(g, Modulus(g, z), RDMultiply(g, w.im, log.re), RD_ZERO);

  return Polar(g, shrunk, RDAdd(g, RDMultiply(g, w.re, log.im), twisted));
}

static RDComplex Root(RDGraph *g, RDComplex z)
{
  return Power(g, z, (RDComplex){RDConstant(g, 0.5), RD_ZERO});
}

/* f(re) cos(im) + i h(re) sin(im) */
static RDComplex Hyperbolic(RDGraph *g, RDOp f, RDOp h, RDComplex z)
{
  const RDComplex turn = Polar(g, RD_ONE, z.im);
  const RDNode    re   = RDMultiply(g, RDUnary(g, f, z.re), turn.re);

  return (RDComplex){re, RDMultiply(g, RDUnary(g, h, z.re), turn.im)};
}

/* tanh or sech, with both sides of the fraction over cosh(re), which would overflow */
static RDComplex OverCosh(RDGraph *g, RDOp op, RDComplex z)
{
  const RDComplex turn = Polar(g, RD_ONE, z.im);
  const RDNode    tanh = RDUnary(g, RD_OP_TANH, z.re), below = RDMultiply(g, tanh, turn.im);
  const RDComplex above =
    op == RD_OP_TANH ? (RDComplex){RDMultiply(g, tanh, turn.re), turn.im} : (RDComplex){RDUnary(g, op, z.re), RD_ZERO};

  return Over(g, above, (RDComplex){turn.re, below});
}

static RDComplex Asinh(RDGraph *g, RDComplex z)
{
  return Log(g, Plus(g, z, Root(g, Plus(g, Times(g, z, z), ONE))));
}

static RDComplex Acosh(RDGraph *g, RDComplex z)
{
  const RDComplex above = Root(g, Plus(g, z, ONE)), below = Root(g, Plus(g, z, Scaled(g, -1, ONE)));

  return Log(g, Plus(g, z, Times(g, above, below)));
}

static RDComplex Atanh(RDGraph *g, RDComplex z)
{
  const RDComplex above = Log(g, Plus(g, ONE, z)), below = Log(g, Plus(g, ONE, Scaled(g, -1, z)));

  return Scaled(g, 0.5, Plus(g, above, Scaled(g, -1, below)));
}

/* A function of one operand; its `re` is RD_NONE if it has no complex form. */
static RDComplex Function(RDGraph *g, RDOp op, RDComplex z)
{
  switch (op) {
  case RD_OP_ABS:
    return (RDComplex){Modulus(g, z), RD_ZERO};
  case RD_OP_SQRT:
    return Root(g, z);
  case RD_OP_EXP:
    return Polar(g, RDUnary(g, op, z.re), z.im);
  case RD_OP_LOG:
    return Log(g, z);
  case RD_OP_LOG10:
  case RD_OP_LOG2:
    return Scaled(g, 1 / log(op == RD_OP_LOG2 ? 2 : 10), Log(g, z));
  case RD_OP_SINH:
    return Hyperbolic(g, RD_OP_SINH, RD_OP_COSH, z);
  case RD_OP_COSH:
    return Hyperbolic(g, RD_OP_COSH, RD_OP_SINH, z);
  case RD_OP_TANH:
  case RD_OP_SECH:
    return OverCosh(g, op, z);
  case RD_OP_ASINH:
    return Asinh(g, z);
  case RD_OP_ACOSH:
    return Acosh(g, z);
  case RD_OP_ATANH:
    return Atanh(g, z);
  case RD_OP_COS:
    return Function(g, RD_OP_COSH, Turned(g, 1, z));
  case RD_OP_SIN:
    return Turned(g, -1, Function(g, RD_OP_SINH, Turned(g, 1, z)));
  case RD_OP_TAN:
    return Turned(g, -1, OverCosh(g, RD_OP_TANH, Turned(g, 1, z)));
  case RD_OP_ASIN:
    return Turned(g, -1, Asinh(g, Turned(g, 1, z)));
  case RD_OP_ATAN:
    return Turned(g, -1, Atanh(g, Turned(g, 1, z)));
  case RD_OP_ACOS:
    z = Scaled(g, -1, Function(g, RD_OP_ASIN, z));
    return Plus(g, (RDComplex){RDConstant(g, PETSC_PI / 2), RD_ZERO}, z);
  default:
    return (RDComplex){RD_NONE, RD_NONE};
  }
}

/* Whether a symbol is even (1) or odd (-1) in the wave vector by its form; 0 if that does not tell. */
static int Parity(RDGraph *g, RDNode e)
{
  const RDKey key = RDKeyOf(g, e);
  int         of[3], even = 1;

  if (!RDDepends(g, e, RD_ON_WAVE) || key.op == RD_OP_WAVE) return key.op == RD_OP_WAVE ? -1 : 1;
  if (!RDGraphSpend(g, 4)) return 0;
  for (int i = 0; i < 3; i++) even &= (of[i] = Parity(g, key.operand[i])) == 1;
  if (key.op == RD_OP_MULTIPLY || key.op == RD_OP_DIVIDE) return of[0] * of[1];
  if (key.op == RD_OP_ADD) return of[0] == of[1] ? of[0] : 0;
  if (key.op == RD_OP_SIGN || key.op == RD_OP_SIN || key.op == RD_OP_TANH) return of[0];
  if (key.op == RD_OP_ABS || key.op == RD_OP_COS || key.op == RD_OP_HYPOT) return of[0] && of[1];
  return even;
}

/* A real symbol multiplies by its even part, less i times the real operator that is i times its odd part. */
static RDComplex Multiplied(RDGraph *g, RDKey key, RDNode symbol, RDComplex z)
{
  const int parity = Parity(g, symbol), axis = key.axis;

  if (!RDDepends(g, symbol, RD_ON_WAVE)) return Times(g, (RDComplex){symbol, RD_ZERO}, z);
  key.tag = symbol;
  if (parity > 0) return Linear(g, key, z);
  key.axis = axis | RD_ODD_PART;

  const RDComplex odd = Turned(g, -1, Linear(g, key, z));

  key.axis = axis | RD_EVEN_PART;
  return parity < 0 ? odd : Plus(g, Linear(g, key, z), odd);
}

static RDComplex Convolved(RDGraph *g, RDKey key, RDComplex kernel, RDComplex z)
{
  if (!(key.axis & RD_MULTIPLIER)) return Bilinear(g, key, kernel, z);

  const RDComplex first = Multiplied(g, key, kernel.re, z);

  return Plus(g, first, Turned(g, 1, Multiplied(g, key, kernel.im, z)));
}

static RDComplex FindParts(RDGraph *g, RDNode e, RDNode *refused)
{
  RDKey     key = RDKeyOf(g, e);
  RDComplex z[3];

  if (key.op == RD_OP_IMAGINARY) return (RDComplex){RD_ZERO, RD_ONE};
  for (int i = 0; i < 3; i++) {
    z[i]           = RDComplexSplit(g, key.operand[i], refused);
    key.operand[i] = z[i].re;
  }
  switch (key.op) {
  case RD_OP_ADD:
    return Plus(g, z[0], z[1]);
  case RD_OP_MULTIPLY:
  case RD_OP_FLUX:
  case RD_OP_DOT:
    return Bilinear(g, key, z[0], z[1]);
  case RD_OP_CONVOLUTION:
    return Convolved(g, key, RDComplexSplit(g, key.tag, refused), z[0]);
  case RD_OP_DIVIDE:
    return Over(g, z[0], z[1]);
  case RD_OP_POWER:
    return Power(g, z[0], z[1]);
  case RD_OP_SPREAD:
  case RD_OP_SLOPE:
  case RD_OP_DIVERGENCE:
  case RD_OP_UPSTREAM:
  case RD_OP_AT:
  case RD_OP_BOUNDARY:
  case RD_OP_MEAN:
    if (z[1].im == RD_ZERO) return Linear(g, key, z[0]);
    break;
  case RD_OP_IF:
    if (z[0].im != RD_ZERO) break;
    z[1].re = RDBuild(g, key);
    return (RDComplex){z[1].re, RDIf(g, z[0].re, z[1].im, z[2].im)};
  default:
    if (z[0].im == RD_ZERO && z[1].im == RD_ZERO && z[2].im == RD_ZERO) return (RDComplex){RDBuild(g, key), RD_ZERO};
    if ((z[0] = Function(g, key.op, z[0])).re != RD_NONE) return z[0];
  }
  if (*refused == RD_NONE) *refused = e;
  return (RDComplex){RD_ZERO, RD_ZERO};
}

RDComplex RDComplexSplit(RDGraph *g, RDNode e, RDNode *refused)
{
  if (!RDDepends(g, e, RD_ON_IMAGINARY)) return (RDComplex){e, RD_ZERO};
  if (g->node[e].image[RD_MAP_REAL] == RD_NONE) {
    const RDComplex z = FindParts(g, e, refused);

    (void)RDRemember(g, e, RD_MAP_REAL, z.re);
    (void)RDRemember(g, e, RD_MAP_IMAGINARY, z.im);
  }
  return (RDComplex){g->node[e].image[RD_MAP_REAL], g->node[e].image[RD_MAP_IMAGINARY]};
}

RDNode RDComplexJoin(RDGraph *g, RDComplex z)
{
  return z.im == RD_ZERO ? z.re : RDAdd(g, z.re, RDMultiply(g, RDLeaf(g, RD_OP_IMAGINARY, 0), z.im));
}
