/* The dear functions through the C library's vector versions, which glibc has in libmvec. Its header declares them only
 * under -ffast-math, which would also let NaNs pass unnoticed. Elsewhere these loops call the usual functions. */
#include "rd/formula/graph.h"

#if defined(__GLIBC__) && defined(__x86_64__) && !defined(__clang__)
#define VECTOR(name) __typeof__(name) name __attribute__((simd("notinbranch")))
#if __GLIBC_PREREQ(2, 22)
VECTOR(exp);
VECTOR(log);
VECTOR(pow);
VECTOR(sin);
VECTOR(cos);
#endif
#if __GLIBC_PREREQ(2, 35)
VECTOR(tan);
VECTOR(atan);
VECTOR(atan2);
VECTOR(sinh);
VECTOR(cosh);
VECTOR(tanh);
VECTOR(erf);
VECTOR(erfc);
VECTOR(cbrt);
VECTOR(hypot);
#endif
#endif

enum { LANES = 8 };

/* The last few values are padded to a whole vector, so that no result depends on where a rank's block ends. */
static void Apply(void (*lanes)(ptrdiff_t, const PetscScalar[], const PetscScalar[], PetscScalar[]), PetscInt n,
                  const PetscScalar a[], const PetscScalar b[], PetscScalar out[])
{
  const PetscInt whole = n / LANES * LANES;
  PetscScalar    rest[2][LANES];

  lanes(whole / LANES, a, b, out);
  if (whole == n) return;
  for (PetscInt i = 0; i < LANES; i++) {
    rest[0][i] = a[PetscMin(whole + i, n - 1)];
    rest[1][i] = b[PetscMin(whole + i, n - 1)];
  }
  lanes(1, rest[0], rest[1], rest[0]);
  memcpy(out + whole, rest[0], (n - whole) * sizeof *out);
}

#define KERNEL(name, operands, expression)                                                                             \
  static __attribute__((noinline)) void name##Lanes(ptrdiff_t n, const PetscScalar first[],                            \
                                                    const PetscScalar second[], PetscScalar out[])                     \
  {                                                                                                                    \
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n * LANES; i++)                                                      \
    {                                                                                                                  \
      PETSC_UNUSED const PetscScalar a = first[i], b = second[i];                                                      \
                                                                                                                       \
      out[i] = (expression);                                                                                           \
    }                                                                                                                  \
  }                                                                                                                    \
  static void name(PetscInt n, const PetscScalar *const operand[], PetscScalar out[])                                  \
  {                                                                                                                    \
    Apply(name##Lanes, n, operand[0], operand[(operands)-1], out);                                                     \
  }

KERNEL(Power, 2, pow(a, b))
KERNEL(Atan2, 2, atan2(a, b))
KERNEL(Hypot, 2, hypot(a, b))
KERNEL(Sech, 1, 1 / cosh(a))
KERNEL(Exp, 1, exp(a))
KERNEL(Log, 1, log(a))
KERNEL(Sin, 1, sin(a))
KERNEL(Cos, 1, cos(a))
KERNEL(Tan, 1, tan(a))
KERNEL(Atan, 1, atan(a))
KERNEL(Sinh, 1, sinh(a))
KERNEL(Cosh, 1, cosh(a))
KERNEL(Tanh, 1, tanh(a))
KERNEL(Erf, 1, erf(a))
KERNEL(Erfc, 1, erfc(a))
KERNEL(Cbrt, 1, cbrt(a))

RDFunctionFn *const RDFastFunctions[RD_OP_FLUX] = {
  [RD_OP_POWER] = Power, [RD_OP_ATAN2] = Atan2, [RD_OP_HYPOT] = Hypot, [RD_OP_SECH] = Sech,
  [RD_OP_EXP] = Exp,     [RD_OP_LOG] = Log,     [RD_OP_SIN] = Sin,     [RD_OP_COS] = Cos,
  [RD_OP_TAN] = Tan,     [RD_OP_ATAN] = Atan,   [RD_OP_SINH] = Sinh,   [RD_OP_COSH] = Cosh,
  [RD_OP_TANH] = Tanh,   [RD_OP_ERF] = Erf,     [RD_OP_ERFC] = Erfc,   [RD_OP_CBRT] = Cbrt};
