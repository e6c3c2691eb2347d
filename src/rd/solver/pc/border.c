#include "rd/solver/pc/border.h"

/* PETSc's VecDuplicateVecs() would pass over the model's own way of making duplicates. */
static PetscErrorCode CreateVectors(Vec model, PetscInt n, Vec *v[])
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(n, v));
  for (PetscInt k = 0; k < n; k++) PetscCall(VecDuplicate(model, &(*v)[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyVectors(PetscInt n, Vec *v[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < n && *v; k++) PetscCall(VecDestroy(&(*v)[k]));
  PetscCall(PetscFree(*v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBorderSetUp(RDBorder *border, Vec model, PetscInt n, RDInnerSolveFn *solve, void *ctx)
{
  PetscFunctionBegin;
  *border = (RDBorder){.n = n, .solve = solve, .ctx = ctx};
  PetscCall(PetscCalloc2(n * n, &border->corner, 3 * n, &border->small));
  for (int side = 0; side < 2; side++)
    PetscCall(PetscCalloc3(n * n, &border->product[side], n * n, &border->factor[side], n, &border->pivot[side]));
  PetscCall(CreateVectors(model, n, &border->column));
  PetscCall(CreateVectors(model, n, &border->row));
  PetscCall(VecDuplicate(model, &border->work));
  for (PetscInt k = 0; k < n; k++) {
    PetscCall(VecZeroEntries(border->column[k]));
    PetscCall(VecZeroEntries(border->row[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBorderForget(RDBorder *border)
{
  PetscFunctionBegin;
  for (int side = 0; side < 2; side++) {
    PetscCall(DestroyVectors(border->n, &border->image[side]));
    PetscCall(PetscArrayzero(border->product[side], border->n * border->n));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBorderReset(RDBorder *border)
{
  PetscFunctionBegin;
  for (int side = 0; side < 2; side++) {
    PetscCall(DestroyVectors(border->n, &border->image[side]));
    PetscCall(PetscFree3(border->product[side], border->factor[side], border->pivot[side]));
  }
  PetscCall(DestroyVectors(border->n, &border->column));
  PetscCall(DestroyVectors(border->n, &border->row));
  PetscCall(VecDestroy(&border->work));
  PetscCall(PetscFree2(border->corner, border->small));
  *border = (RDBorder){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The columns of the matrix (side 0) or of its transpose; so the rows of the other */
static const Vec *Columns(const RDBorder *border, int side)
{
  return side ? border->row : border->column;
}

static PetscScalar Corner(const RDBorder *border, int side, PetscInt i, PetscInt j)
{
  return side ? border->corner[j * border->n + i] : border->corner[i * border->n + j];
}

PetscErrorCode RDBorderEliminate(RDBorder *border)
{
  const PetscInt n = border->n;

  PetscFunctionBegin;
  for (int side = 0; side < 2; side++) {
    if (!border->image[side]) PetscCall(CreateVectors(border->work, n, &border->image[side]));
    for (PetscInt j = 0; j < n; j++) {
      PetscCall(border->solve(border->ctx, (PetscBool)side, Columns(border, side)[j], border->image[side][j]));
      PetscCall(VecMDot(border->image[side][j], n, Columns(border, !side), border->product[side] + (ptrdiff_t)j * n));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBorderFactor(RDBorder *border, PetscBool *singular)
{
  const PetscBLASInt n = (PetscBLASInt)border->n;

  PetscFunctionBegin;
  *singular = PETSC_FALSE;
  for (int side = 0; side < 2 && n; side++) {
    PetscBLASInt info;

    for (PetscInt k = 0; k < n * n; k++) {
      border->factor[side][k] = Corner(border, side, k % n, k / n) - border->product[side][k];
      if (PetscIsInfOrNanScalar(border->factor[side][k])) *singular = PETSC_TRUE;
    }
    LAPACKgetrf_(&n, &n, border->factor[side], &n, border->pivot[side], &info);
    if (info) *singular = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SolveSchur(const RDBorder *border, int side, const char transposed[], PetscScalar y[])
{
  const PetscBLASInt n = (PetscBLASInt)border->n, one = 1;
  PetscBLASInt       info;

  LAPACKgetrs_(transposed, &n, &one, border->factor[side], &n, border->pivot[side], y, &n, &info);
}

/* y1 = (D - Y^T B)^-1 (g - Y^T f);  x1 = A^-1 (f - B y1);  y2 = (D - C^T Z)^-1 (g - C^T x1 - D y1);
   x = x1 - Z y2;  y = y1 + y2 */
PetscErrorCode RDBorderSolve(RDBorder *border, PetscBool transpose, Vec f, const PetscScalar g[], Vec x,
                             PetscScalar y[])
{
  const PetscInt n     = border->n;
  const int      side  = transpose ? 1 : 0;
  PetscScalar   *first = border->small, *second = first + n, *dot = second + n;

  PetscFunctionBegin;
  if (!n) PetscFunctionReturn(border->solve(border->ctx, transpose, f, x));
  if (border->image[!side]) PetscCall(VecMDot(f, n, border->image[!side], dot));
  for (PetscInt i = 0; i < n; i++) first[i] = (g ? g[i] : 0) - (border->image[!side] ? dot[i] : 0);
  SolveSchur(border, !side, "T", first);
  PetscCall(VecWAXPY(border->work, -first[0], Columns(border, side)[0], f));
  for (PetscInt j = 1; j < n; j++) PetscCall(VecAXPY(border->work, -first[j], Columns(border, side)[j]));
  PetscCall(border->solve(border->ctx, transpose, border->work, x));
  PetscCall(VecMDot(x, n, Columns(border, !side), dot));
  for (PetscInt i = 0; i < n; i++) {
    second[i] = (g ? g[i] : 0) - dot[i];
    for (PetscInt j = 0; j < n; j++) second[i] -= Corner(border, side, i, j) * first[j];
  }
  SolveSchur(border, side, "N", second);
  for (PetscInt j = 0; j < n; j++) {
    if (border->image[side]) PetscCall(VecAXPY(x, -second[j], border->image[side][j]));
    y[j] = first[j] + second[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
