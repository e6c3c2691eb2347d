/* The pointwise ops, each as a loop over a tile. A NaN passes through min, max and sign, so that it is noticed. */
#include "rd/formula/graph.h"

#define KERNEL(name, operands, expression)                                                                             \
  static void name(PetscInt n, const PetscScalar *const operand[], PetscScalar out[])                                  \
  {                                                                                                                    \
    const PetscScalar *first = operand[0], *second = operand[(operands) > 1], *last = operand[(operands)-1];           \
                                                                                                                       \
    _Pragma("omp simd") for (PetscInt i = 0; i < n; i++)                                                               \
    {                                                                                                                  \
      PETSC_UNUSED const PetscScalar a = first[i], b = second[i], c = last[i];                                         \
                                                                                                                       \
      out[i] = (expression);                                                                                           \
    }                                                                                                                  \
  }

static inline PetscScalar Modulo(PetscScalar a, PetscScalar b)
{
  const PetscScalar rest = fmod(a, b);

  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* Lambert's continued fraction (coth(a) - 1/a) / a = 1/(3 + a^2/(5 + a^2/(7 + ...))). Its terms are positive, so it
   loses no digits near 0. Few of them reach round-off below 1, and many up to where coth(a) is 1. */
enum { FEW_TERMS = 8, MANY_TERMS = 30, COTH_IS_ONE = 20 };

static inline PetscScalar Lambert(PetscScalar square, int terms)
{
  PetscScalar above = 1, below = 2 * terms + 1;

#pragma GCC unroll MANY_TERMS
  for (int k = terms - 1; k > 0; k--) {
    const PetscScalar next = (2 * k + 1) * below + square * above;

    above = below;
    below = next;
  }
  return above / below;
}

/* L or its slope. Most tiles need only the few terms; a value does not depend on the tile that it is in. */
static inline void LangevinOrSlope(PetscBool slope, PetscInt n, const PetscScalar in[], PetscScalar out[])
{
  PetscInt64 large = 0;

  for (PetscInt i = 0; i < n; i++) large += fabs(in[i]) >= 1;
  if (!large) {
#pragma omp simd
    for (PetscInt i = 0; i < n; i++) {
      const PetscScalar a = in[i], ratio = Lambert(a * a, FEW_TERMS);

      out[i] = slope ? 1 - ratio * (2 + a * a * ratio) : a * ratio;
    }
    return;
  }
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar a = in[i], square = fabs(a) < COTH_IS_ONE ? a * a : 0;
    const PetscScalar few = Lambert(square, FEW_TERMS), many = Lambert(square, MANY_TERMS),
                      ratio = square < 1 ? few : many;
    const PetscScalar near  = slope ? 1 - ratio * (2 + square * ratio) : a * ratio;
    const PetscScalar far   = slope ? 1 / (a * a) : copysign(1, a) - 1 / a;

    out[i] = fabs(a) < COTH_IS_ONE ? near : far;
  }
}

static void Langevin(PetscInt n, const PetscScalar *const operand[], PetscScalar out[])
{
  LangevinOrSlope(PETSC_FALSE, n, operand[0], out);
}

static void LangevinSlope(PetscInt n, const PetscScalar *const operand[], PetscScalar out[])
{
  LangevinOrSlope(PETSC_TRUE, n, operand[0], out);
}

KERNEL(Add, 2, a + b)
KERNEL(Multiply, 2, (a * b))
KERNEL(Divide, 2, a / b)
KERNEL(Power, 2, pow(a, b))
KERNEL(Less, 2, a < b ? 1.0 : 0.0)
KERNEL(LessEqual, 2, a <= b ? 1.0 : 0.0)
KERNEL(Equal, 2, a == b ? 1.0 : 0.0)
KERNEL(Unequal, 2, a != b ? 1.0 : 0.0)
KERNEL(And, 2, a != 0 && b != 0 ? 1.0 : 0.0)
KERNEL(Or, 2, a != 0 || b != 0 ? 1.0 : 0.0)
KERNEL(Spread, 1, a)
KERNEL(If, 3, a != 0 ? b : c)
KERNEL(Sin, 1, sin(a))
KERNEL(Cos, 1, cos(a))
KERNEL(Tan, 1, tan(a))
KERNEL(Atan, 1, atan(a))
KERNEL(Atan2, 2, atan2(a, b))
KERNEL(Sinh, 1, sinh(a))
KERNEL(Cosh, 1, cosh(a))
KERNEL(Tanh, 1, tanh(a))
KERNEL(Sech, 1, 1 / cosh(a))
KERNEL(Exp, 1, exp(a))
KERNEL(Log, 1, log(a))
KERNEL(Sqrt, 1, sqrt(a))
KERNEL(Abs, 1, fabs(a))
KERNEL(Sign, 1, a > 0 ? 1.0 : (a < 0 ? -1.0 : a))
KERNEL(Min, 2, a < b || isnan(a) ? a : b)
KERNEL(Max, 2, a > b || isnan(a) ? a : b)
KERNEL(Hypot, 2, hypot(a, b))
KERNEL(Log10, 1, log10(a))
KERNEL(Log2, 1, log2(a))
KERNEL(Cbrt, 1, cbrt(a))
KERNEL(Asin, 1, asin(a))
KERNEL(Acos, 1, acos(a))
KERNEL(Asinh, 1, asinh(a))
KERNEL(Acosh, 1, acosh(a))
KERNEL(Atanh, 1, atanh(a))
KERNEL(Erf, 1, erf(a))
KERNEL(Erfc, 1, erfc(a))
KERNEL(Floor, 1, floor(a))
KERNEL(Ceil, 1, ceil(a))
KERNEL(Round, 1, round(a))
KERNEL(Mod, 2, Modulo(a, b))

const RDFunction RDFunctions[RD_OP_FLUX] = {
  [RD_OP_ADD]            = {"+", 2, PETSC_FALSE, Add},
  [RD_OP_MULTIPLY]       = {"*", 2, PETSC_FALSE, Multiply},
  [RD_OP_DIVIDE]         = {"/", 2, PETSC_FALSE, Divide},
  [RD_OP_POWER]          = {"^", 2, PETSC_TRUE, Power},
  [RD_OP_LESS]           = {"<", 2, PETSC_FALSE, Less},
  [RD_OP_LESS_EQUAL]     = {"<=", 2, PETSC_FALSE, LessEqual},
  [RD_OP_EQUAL]          = {"==", 2, PETSC_FALSE, Equal},
  [RD_OP_UNEQUAL]        = {"!=", 2, PETSC_FALSE, Unequal},
  [RD_OP_AND]            = {"and", 2, PETSC_FALSE, And},
  [RD_OP_OR]             = {"or", 2, PETSC_FALSE, Or},
  [RD_OP_SPREAD]         = {"", 1, PETSC_FALSE, Spread},
  [RD_OP_IF]             = {"if", 3, PETSC_FALSE, If},
  [RD_OP_SIN]            = {"sin", 1, PETSC_TRUE, Sin},
  [RD_OP_COS]            = {"cos", 1, PETSC_TRUE, Cos},
  [RD_OP_TAN]            = {"tan", 1, PETSC_TRUE, Tan},
  [RD_OP_ATAN]           = {"atan", 1, PETSC_TRUE, Atan},
  [RD_OP_ATAN2]          = {"atan2", 2, PETSC_TRUE, Atan2},
  [RD_OP_SINH]           = {"sinh", 1, PETSC_TRUE, Sinh},
  [RD_OP_COSH]           = {"cosh", 1, PETSC_TRUE, Cosh},
  [RD_OP_TANH]           = {"tanh", 1, PETSC_TRUE, Tanh},
  [RD_OP_SECH]           = {"sech", 1, PETSC_TRUE, Sech},
  [RD_OP_EXP]            = {"exp", 1, PETSC_TRUE, Exp},
  [RD_OP_LOG]            = {"log", 1, PETSC_TRUE, Log},
  [RD_OP_SQRT]           = {"sqrt", 1, PETSC_FALSE, Sqrt},
  [RD_OP_ABS]            = {"abs", 1, PETSC_FALSE, Abs},
  [RD_OP_SIGN]           = {"sign", 1, PETSC_FALSE, Sign},
  [RD_OP_MIN]            = {"min", 2, PETSC_FALSE, Min},
  [RD_OP_MAX]            = {"max", 2, PETSC_FALSE, Max},
  [RD_OP_HYPOT]          = {"hypot", 2, PETSC_TRUE, Hypot},
  [RD_OP_LOG10]          = {"log10", 1, PETSC_TRUE, Log10},
  [RD_OP_LOG2]           = {"log2", 1, PETSC_TRUE, Log2},
  [RD_OP_CBRT]           = {"cbrt", 1, PETSC_TRUE, Cbrt},
  [RD_OP_ASIN]           = {"asin", 1, PETSC_TRUE, Asin},
  [RD_OP_ACOS]           = {"acos", 1, PETSC_TRUE, Acos},
  [RD_OP_ASINH]          = {"asinh", 1, PETSC_TRUE, Asinh},
  [RD_OP_ACOSH]          = {"acosh", 1, PETSC_TRUE, Acosh},
  [RD_OP_ATANH]          = {"atanh", 1, PETSC_TRUE, Atanh},
  [RD_OP_ERF]            = {"erf", 1, PETSC_TRUE, Erf},
  [RD_OP_ERFC]           = {"erfc", 1, PETSC_TRUE, Erfc},
  [RD_OP_FLOOR]          = {"floor", 1, PETSC_FALSE, Floor},
  [RD_OP_CEIL]           = {"ceil", 1, PETSC_FALSE, Ceil},
  [RD_OP_ROUND]          = {"round", 1, PETSC_FALSE, Round},
  [RD_OP_MOD]            = {"mod", 2, PETSC_TRUE, Mod},
  [RD_OP_TABLE]          = {"", 1, PETSC_TRUE, NULL},
  [RD_OP_AVERAGE]        = {"cell_mean", 1, PETSC_FALSE, Spread},
  [RD_OP_LANGEVIN]       = {"langevin", 1, PETSC_TRUE, Langevin},
  [RD_OP_LANGEVIN_SLOPE] = {"langevin'", 1, PETSC_TRUE, LangevinSlope},
};

/* The last knot that is not above x, which lies within the table. Neighbouring points often share it. */
static PetscInt FindKnot(const RDTable *table, PetscInt guess, PetscReal x)
{
  PetscInt low = 0, high = table->n - 1;

  if (table->x[guess] <= x && x < table->x[guess + 1]) return guess;
  while (high - low > 1) {
    const PetscInt middle = low + (high - low) / 2;

    if (table->x[middle] <= x) low = middle;
    else high = middle;
  }
  return low;
}

/* At a knot the slope is that on its right. */
static void Interpolate(const RDTable *table, PetscBool slope, PetscInt n, const PetscScalar in[], PetscScalar out[])
{
  const PetscReal *x = table->x, *y = table->y;
  const PetscInt   last = table->n - 1;

  for (PetscInt i = 0, k = 0; i < n; i++) {
    const PetscReal a = in[i];

    if (isnan(a)) out[i] = a;
    else if (a < x[0] || a >= x[last]) out[i] = slope ? 0 : y[a < x[0] ? 0 : last];
    else {
      k                    = FindKnot(table, k, a);
      const PetscReal rise = (y[k + 1] - y[k]) / (x[k + 1] - x[k]);

      out[i] = slope ? rise : y[k] + rise * (a - x[k]);
    }
  }
}

void RDPointwiseApply(const RDGraph *g, const RDKey *key, PetscInt n, const PetscScalar *const operand[],
                      PetscScalar out[])
{
  if (key->op == RD_OP_TABLE) Interpolate(&g->table[key->tag], (PetscBool)key->mask, n, operand[0], out);
  else RDFunctions[key->op].apply(n, operand, out);
}
