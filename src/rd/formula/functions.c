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

const RDFunction RDFunctions[RD_OP_FLUX] = {
  [RD_OP_ADD] = {"+", 2, PETSC_FALSE, Add},        [RD_OP_MULTIPLY] = {"*", 2, PETSC_FALSE, Multiply},
  [RD_OP_DIVIDE] = {"/", 2, PETSC_FALSE, Divide},  [RD_OP_POWER] = {"^", 2, PETSC_TRUE, Power},
  [RD_OP_LESS] = {"<", 2, PETSC_FALSE, Less},      [RD_OP_LESS_EQUAL] = {"<=", 2, PETSC_FALSE, LessEqual},
  [RD_OP_EQUAL] = {"==", 2, PETSC_FALSE, Equal},   [RD_OP_UNEQUAL] = {"!=", 2, PETSC_FALSE, Unequal},
  [RD_OP_AND] = {"and", 2, PETSC_FALSE, And},      [RD_OP_OR] = {"or", 2, PETSC_FALSE, Or},
  [RD_OP_SPREAD] = {"", 1, PETSC_FALSE, Spread},   [RD_OP_IF] = {"if", 3, PETSC_FALSE, If},
  [RD_OP_SIN] = {"sin", 1, PETSC_TRUE, Sin},       [RD_OP_COS] = {"cos", 1, PETSC_TRUE, Cos},
  [RD_OP_TAN] = {"tan", 1, PETSC_TRUE, Tan},       [RD_OP_ATAN] = {"atan", 1, PETSC_TRUE, Atan},
  [RD_OP_ATAN2] = {"atan2", 2, PETSC_TRUE, Atan2}, [RD_OP_SINH] = {"sinh", 1, PETSC_TRUE, Sinh},
  [RD_OP_COSH] = {"cosh", 1, PETSC_TRUE, Cosh},    [RD_OP_TANH] = {"tanh", 1, PETSC_TRUE, Tanh},
  [RD_OP_SECH] = {"sech", 1, PETSC_TRUE, Sech},    [RD_OP_EXP] = {"exp", 1, PETSC_TRUE, Exp},
  [RD_OP_LOG] = {"log", 1, PETSC_TRUE, Log},       [RD_OP_SQRT] = {"sqrt", 1, PETSC_FALSE, Sqrt},
  [RD_OP_ABS] = {"abs", 1, PETSC_FALSE, Abs},      [RD_OP_SIGN] = {"sign", 1, PETSC_FALSE, Sign},
  [RD_OP_MIN] = {"min", 2, PETSC_FALSE, Min},      [RD_OP_MAX] = {"max", 2, PETSC_FALSE, Max},
  [RD_OP_HYPOT] = {"hypot", 2, PETSC_TRUE, Hypot},
};
