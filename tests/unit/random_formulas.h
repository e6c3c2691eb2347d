/* Random formulas, and the checks of their derivatives. */
#pragma once

#include "harness.h"
#include "typed_model.h"

enum { VALUES = 3 * 64 * 48, LENGTH = 16384 };

static PetscScalar u[VALUES], old[VALUES], v[VALUES], w[VALUES], a[VALUES], b[VALUES], c[VALUES];

static inline double Dot(const struct _n_RDGrid *grid, const PetscScalar x[], const PetscScalar y[])
{
  double sum = 0;

  for (PetscInt i = 0; i < RDGridEntries(grid); i++) sum += x[i] * y[i];
  OK(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  return sum;
}

/* In the greatest difference; NaN if a value is. */
static inline double Distance(const struct _n_RDGrid *grid, const PetscScalar x[], const PetscScalar y[])
{
  double greatest = 0;

  for (PetscInt i = 0; i < RDGridEntries(grid); i++) greatest = fmax(greatest, fabs(x[i] - y[i]));
  OK(MPI_Allreduce(MPI_IN_PLACE, &greatest, 1, MPI_DOUBLE, MPI_MAX, grid->comm));
  return greatest + 0 * Dot(grid, x, y);
}

static inline void Sample(Model *rd, const char text[], PetscScalar array[])
{
  for (PetscInt i = 0; i < rd->grid->fields; i++) OK(RDSystemSample(&rd->system, "-test", text, 0.3, i, array));
  for (PetscInt i = rd->grid->points * rd->grid->fields; i < RDGridEntries(rd->grid); i++) array[i] = array[i % 7];
}

static inline int Pick(uint64_t *seed, int n)
{
  return (int)((Uniform(seed) + 1) / 2 * n);
}

/* In a pattern, @ is a smaller formula, F an unknown, X an axis, C a number, V a vector and M a tensor. All are smooth
   for any real fields, but for kinks that a finite difference is unlikely to straddle. */
static inline void Expand(FILE *file, uint64_t *seed, const struct _n_RDGrid *grid, int depth, const char pattern[])
{
  static const char *const leaves[]   = {"F", "F", "F", "F", "F", "C", "X", "t", "old(F)", "random(0, 1)"};
  static const char *const patterns[] = {"(@ + @)",
                                         "(@ - C*@)",
                                         "@*@",
                                         "F*@",
                                         "@/(2 + (@)^2)",
                                         "(@)^3/9",
                                         "(2 + F)^sin(@)",
                                         "(1 + (@)^2)^-0.3",
                                         "sin(@)",
                                         "cos(@)",
                                         "tan(F/2)*@",
                                         "atan(@)",
                                         "atan2(@, 2 + F)",
                                         "sinh(F)*@",
                                         "cosh(F)*@",
                                         "tanh(@)",
                                         "sech(@)",
                                         "exp(-(@)^2)",
                                         "log(1 + (@)^2)",
                                         "sqrt(1 + (@)^2)",
                                         "log10(1 + (@)^2)*log2(2 + F)",
                                         "cbrt(2 + F)*@",
                                         "asin(F/2)*acos(sin(@)/2)",
                                         "asinh(@)*acosh(3 + F)",
                                         "atanh(F/2)*@",
                                         "(erf(@) + erfc(F))",
                                         "pow(2 + F, 1.5)*@",
                                         "(floor(F) + ceil(2*F) + round(F))*@",
                                         "mod(3*F, 2 + F)*@",
                                         "heaviside(F)*@",
                                         "(F > 0 && F < 0.5 || F < -0.5)*@",
                                         "curve(@)",
                                         "(F + F*F - C*F + F*F)*@",
                                         "abs(F)*@",
                                         "min(F, @)",
                                         "max(@, F)",
                                         "hypot(@, 2 + F)",
                                         "if(F > 0, @, @)",
                                         "lap(@)/20",
                                         "lap(@)/20",
                                         "dX(@)/3",
                                         "dX(@)/3",
                                         "dX(@*dX(@))/20",
                                         "div(@*grad(@))/20",
                                         "div(grad(@) - @*grad(F))/20",
                                         "dot(grad(@), grad(@))/9",
                                         "conv(exp(X/3 - X^2), @)",
                                         "mean(@)",
                                         "integral(@)/9",
                                         "div(@*V)/5",
                                         "div(M*grad(F))/20",
                                         "dot(V, M*grad(@))/5",
                                         "div(upwind(V, @))/5",
                                         "div(upwind(F*grad(F), F))/20",
                                         "div(if(X < 1.3, 0.1, 2)*@*grad(@))/20",
                                         "(@ + lap(F)/20)"};

  for (; *pattern; pattern++) {
    if (*pattern == 'F') {
      const int f = Pick(seed, RDUnknowns(grid));

      (void)fputc(f < grid->fields ? "uvw"[f] : "pq"[f - grid->fields], file);
    } else if (*pattern == 'X') (void)fputc("xyz"[Pick(seed, grid->dim)], file);
    else if (*pattern == 'C') (void)fprintf(file, "(%.2f)", Uniform(seed));
    else if (*pattern == 'V' || *pattern == 'M') {
      for (int i = 0; i < grid->dim * (*pattern == 'M' ? grid->dim : 1); i++)
        Expand(file, seed, grid, 0, i ? ", C + @" : *pattern == 'M' ? "tensor(@" : "vec(@");
      (void)fputc(')', file);
    } else if (*pattern != '@') (void)fputc(*pattern, file);
    else if (!depth) Expand(file, seed, grid, 0, leaves[Pick(seed, PETSC_STATIC_ARRAY_LENGTH(leaves))]);
    else {
      const char *inner = patterns[Pick(seed, PETSC_STATIC_ARRAY_LENGTH(patterns))];

      Expand(file, seed, grid, depth - 1, grid->geometry != RD_CARTESIAN && !strncmp(inner, "conv", 4) ? "@" : inner);
    }
  }
}

/* a = (N(u + step v) - N(u - step v)) / (2 step) */
static inline void FiniteDifference(Model *rd, double step)
{
  const PetscInt n = RDGridEntries(rd->grid);

  for (int sign = 1; sign >= -1; sign -= 2) {
    const RDState state = TypedState(0.3, c, old);

    for (PetscInt i = 0; i < n; i++) c[i] = u[i] + sign * step * v[i];
    OK(TypedApply(rd, &state, RD_ACTION_JACOBIAN, NULL, sign > 0 ? a : b));
  }
  for (PetscInt i = 0; i < n; i++) a[i] = (a[i] - b[i]) / (2 * step);
}

static inline void CheckDerivatives(Model *rd, const char text[])
{
  const RDGrid  grid  = rd->grid;
  const RDState state = TypedState(0.3, u, old);

  Sample(rd, "random(-1, 1)", u);
  Sample(rd, "0*random(0, 1) + random(-1, 1)", v);
  Sample(rd, "cos(9*random(0, 1))", w);
  Sample(rd, "sin(7*random(0, 1))", old);
  FiniteDifference(rd, 1e-7);
  OK(TypedApply(rd, &state, RD_ACTION_JACOBIAN, NULL, b));
  const double round_off = 1e-8 * sqrt(Dot(grid, b, b));

  OK(TypedApply(rd, &state, RD_ACTION_JACOBIAN, v, b));
  const double size = 1 + sqrt(Dot(grid, b, b)), jv_w = Dot(grid, b, w);

  if (!(Distance(grid, a, b) < 1e-6 * size + round_off))
    FAIL("J v is off by %g of %g: %s", Distance(grid, a, b), size, text);
  OK(TypedApply(rd, &state, RD_ACTION_LOCAL, v, c));
  if (!rd->system.structure.nonlocal && !grid->spectral && !(Distance(grid, b, c) < 1e-12 * size))
    FAIL("the local action differs: %s", text);

  /* The transpose comes after the residual, and overwrites the state, as in an iteration. */
  OK(PetscArraycpy(c, u, VALUES));
  const RDState in_place = TypedState(0.3, c, old);

  OK(TypedApply(rd, &in_place, RD_ACTION_JACOBIAN, NULL, a));
  OK(TypedApply(rd, &in_place, RD_ACTION_TRANSPOSE, w, c));
  if (!(fabs(jv_w - Dot(grid, v, c)) < 1e-11 * size))
    FAIL("<Jv, w> = %.15g, not %.15g: %s", jv_w, Dot(grid, v, c), text);
}
