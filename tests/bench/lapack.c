/* The command, with LAPACK's band LU in the place of ours: linked first, this stands in for solver/pc/banded.c. A
   tridiagonal matrix gets LAPACK's faster routines for those. */
#include "rd/solver/pc/banded.h"

typedef PetscBLASInt Int;

/* PETSc declares none of these. The last argument of a solve is the length of the first, a Fortran string. */
extern void dgbtrf_(const Int *m, const Int *n, const Int *kl, const Int *ku, double ab[], const Int *ldab, Int pivot[],
                    Int *info);
extern void dgbtrs_(const char *how, const Int *n, const Int *kl, const Int *ku, const Int *nrhs, const double ab[],
                    const Int *ldab, const Int pivot[], double b[], const Int *ldb, Int *info, size_t length);
extern void dgttrf_(const Int *n, double below[], double diagonal[], double above[], double fill[], Int pivot[],
                    Int *info);
extern void dgttrs_(const char *how, const Int *n, const Int *nrhs, const double below[], const double diagonal[],
                    const double above[], const double fill[], const Int pivot[], double b[], const Int *ldb, Int *info,
                    size_t length);

/* The entries are laid out as LAPACK wants its factors, so that a copy starts a factorisation: by columns with room for
   fill, or by diagonals. A margin of `width` columns takes the entries beyond the ends. */
static size_t Size(const RDBanded *A)
{
  return (size_t)(A->n + 2 * A->width) * (3 * A->width + 1);
}

PetscErrorCode RDBandedSetUp(RDBanded *A, PetscInt n, PetscInt width, PetscInt block PETSC_UNUSED)
{
  const ptrdiff_t w = width;

  PetscFunctionBegin;
  *A = (RDBanded){.n = n, .width = width, .pitch = w == 1 ? n : 3 * w};
  PetscCall(
    PetscCalloc6(Size(A), &A->entries, Size(A), &A->factors, n, &A->main, n, &A->mass, n, &A->unit, n, &A->pivot));
  for (ptrdiff_t i = 0; i < n; i++) A->main[i] = w == 1 ? n + i : (i + w) * (3 * w + 1) + 2 * w;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBandedReset(RDBanded *A)
{
  return PetscFree6(A->entries, A->factors, A->main, A->mass, A->unit, A->pivot);
}

void RDBandedTake(RDBanded *A PETSC_UNUSED)
{
}

PetscBool RDBandedFactor(RDBanded *A, PetscReal shift)
{
  const Int    n = (Int)A->n, w = (Int)A->width, rows = 3 * w + 1;
  const size_t line = n;
  double      *f    = memcpy(A->factors, A->entries, (w == 1 ? 3 * line : Size(A)) * sizeof(double));
  Int          info;

  for (Int i = 0; i < n; i++) f[A->main[i]] += shift * A->mass[i];
  if (w == 1) dgttrf_(&n, f + 1, f + line, f + 2 * line, f + 3 * line, (Int *)A->pivot, &info);
  else dgbtrf_(&n, &n, &w, &w, f + (ptrdiff_t)w * rows, &rows, (Int *)A->pivot, &info);
  return (PetscBool)!info;
}

void RDBandedSolve(const RDBanded *A, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const Int     n = (Int)A->n, w = (Int)A->width, rows = 3 * w + 1, one = 1;
  const size_t  line = n;
  const double *f    = A->factors;
  const char   *how  = transpose ? "T" : "N";
  Int           info;

  memmove(x, b, line * sizeof(*x));
  if (w == 1) dgttrs_(how, &n, &one, f + 1, f + line, f + 2 * line, f + 3 * line, (Int *)A->pivot, x, &n, &info, 1);
  else dgbtrs_(how, &n, &w, &w, &one, f + (ptrdiff_t)w * rows, &rows, (Int *)A->pivot, x, &n, &info, 1);
}
