/* Each loop is written once, and inlined with its small counts as constants. */
#include "rd/system/engine/kernels.h"
#include "rd/system/engine/sweep.h"

#define SPECIALISED static inline __attribute__((always_inline))

SPECIALISED PetscScalar AddTerm(PetscScalar sum, int factors, PetscReal c, const PetscScalar *const x[], PetscInt i)
{
  if (!factors) return sum;
  PetscScalar product = x[0][i];

  if (factors > 1) product *= x[1][i];
  if (factors > 2) product *= x[2][i];
  return sum + c * product;
}

SPECIALISED void Polynomial(int a, int b, int c, const RDPolynomial *p, PetscInt n, const PetscScalar *const factor[],
                            PetscScalar out[])
{
  const PetscReal    scale = p->scale, constant = p->constant;
  const PetscReal    ca = p->term[0].coefficient, cb = p->term[1].coefficient, cc = p->term[2].coefficient;
  const PetscScalar *x[RD_TERMS * RD_FACTORS];

  for (int k = 0; k < a + b + c; k++) x[k] = factor[k];
#pragma omp simd
  for (PetscInt i = 0; i < n; i++)
    out[i] = scale * AddTerm(AddTerm(AddTerm(constant, a, ca, x, i), b, cb, x + a, i), c, cc, x + a + b, i);
}

void RDPolynomialApply(const RDPolynomial *p, PetscInt n, const PetscScalar *const factor[], PetscScalar out[])
{
#define SHAPE(a, b, c)                                                                                                 \
  case 16 * (a) + 4 * (b) + (c):                                                                                       \
    Polynomial(a, b, c, p, n, factor, out);                                                                            \
    break
  switch (16 * p->term[0].factors + 4 * p->term[1].factors + p->term[2].factors) {
    SHAPE(1, 0, 0);
    SHAPE(1, 1, 0);
    SHAPE(1, 1, 1);
    SHAPE(2, 0, 0);
    SHAPE(2, 1, 0);
    SHAPE(2, 1, 1);
    SHAPE(2, 2, 0);
    SHAPE(2, 2, 1);
    SHAPE(2, 2, 2);
    SHAPE(3, 0, 0);
    SHAPE(3, 1, 0);
    SHAPE(3, 1, 1);
    SHAPE(3, 2, 0);
    SHAPE(3, 2, 1);
    SHAPE(3, 2, 2);
    SHAPE(3, 3, 0);
    SHAPE(3, 3, 1);
    SHAPE(3, 3, 2);
    SHAPE(3, 3, 3);
  default:
    Polynomial(0, 0, 0, p, n, factor, out);
  }
#undef SHAPE
}

SPECIALISED void Gather(PetscInt n, PetscInt stride, const PetscScalar *restrict in, PetscScalar *restrict out)
{
  for (PetscInt i = 0; i < n; i++) out[i] = in[i * stride];
}

void RDTileGather(PetscInt n, PetscInt stride, const PetscScalar in[], PetscScalar out[])
{
  if (stride == 2) Gather(n, 2, in, out);
  else Gather(n, stride, in, out);
}

SPECIALISED void Interleave(PetscInt n, PetscInt components, const PetscScalar *const in[], PetscScalar *restrict out)
{
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt c = 0; c < components; c++) out[i * components + c] = in[c][i];
}

void RDTileInterleave(PetscInt n, PetscInt components, const PetscScalar *const in[], PetscScalar out[])
{
  if (components == 2) Interleave(n, 2, in, out);
  else if (components == 3) Interleave(n, 3, in, out);
  else Interleave(n, components, in, out);
}

PetscScalar RDTileSum(PetscInt n, const PetscScalar in[])
{
  PetscScalar sum = 0;

#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < n; i++) sum += in[i];
  return sum;
}
