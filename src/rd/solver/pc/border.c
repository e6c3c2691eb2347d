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

static PetscErrorCode Dot(void *ctx PETSC_UNUSED, Vec x, Vec y, PetscScalar *dot)
{
  return VecDot(x, y, dot);
}

static PetscErrorCode Add(void *ctx PETSC_UNUSED, Vec w, PetscScalar c, Vec x, Vec y)
{
  return w == y ? VecAXPY(w, c, x) : VecWAXPY(w, c, x, y);
}

static PetscErrorCode Dots(const RDBorder *border, Vec x, const Vec y[], PetscScalar dot[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < border->n; i++) PetscCall(border->dot(border->ctx, y[i], x, &dot[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBorderSetUp(RDBorder *border, Vec model, PetscInt n, RDInnerSolveFn *solve, void *ctx)
{
  PetscFunctionBegin;
  *border = (RDBorder){.n = n, .dot = Dot, .add = Add, .solve = solve, .ctx = ctx};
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

void RDBorderForget(RDBorder *border)
{
  border->eliminated = PETSC_FALSE;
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

/* Whether that side's Schur complement is in use */
static PetscBool Has(const RDBorder *border, int side)
{
  return (PetscBool)(!border->eliminated || !border->without[side]);
}

PetscErrorCode RDBorderEliminate(RDBorder *border)
{
  const PetscInt n = border->n;

  PetscFunctionBegin;
  border->eliminated = PETSC_TRUE;
  for (int side = 0; side < 2; side++) {
    if (!Has(border, side)) continue;
    if (!border->image[side]) PetscCall(CreateVectors(border->work, n, &border->image[side]));
    for (PetscInt j = 0; j < n; j++) {
      Vec f = Columns(border, side)[j], x = border->image[side][j];

      if (border->find_image) PetscCall(border->find_image(border->ctx, (PetscBool)side, j, f, x));
      else PetscCall(border->solve(border->ctx, (PetscBool)side, f, x));
      PetscCall(Dots(border, x, Columns(border, !side), border->product[side] + (ptrdiff_t)j * n));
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

    if (!Has(border, side)) continue;
    for (PetscInt k = 0; k < n * n; k++) {
      border->factor[side][k] =
        Corner(border, side, k % n, k / n) - (border->eliminated ? border->product[side][k] : 0);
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

void RDBorderSolveCorner(const RDBorder *border, PetscScalar y[])
{
  if (Has(border, 0)) SolveSchur(border, 0, "N", y);
  else SolveSchur(border, 1, "T", y);
}

/* y1 = (D - Y^T B)^-1 (g - Y^T f);  x1 = A^-1 (f - B y1);  y2 = (D - C^T Z)^-1 (g - C^T x1 - D y1);
   x = x1 - Z y2;  y = y1 + y2. Without Y, y1 is 0; and without Z, y2 is. */
PetscErrorCode RDBorderSolve(RDBorder *border, PetscBool transpose, Vec f, const PetscScalar g[], Vec x,
                             PetscScalar y[])
{
  const PetscInt n     = border->n;
  const int      side  = transpose ? 1 : 0;
  PetscScalar   *first = border->small, *second = first + n, *dot = second + n;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(border->small, 3 * n));
  if (n && Has(border, !side)) {
    if (border->eliminated) PetscCall(Dots(border, f, border->image[!side], dot));
    for (PetscInt i = 0; i < n; i++) first[i] = (g ? g[i] : 0) - dot[i];
    SolveSchur(border, !side, "T", first);
    for (PetscInt j = 0; j < n; j++)
      PetscCall(border->add(border->ctx, border->work, -first[j], Columns(border, side)[j], j ? border->work : f));
    f = border->work;
  }
  PetscCall(border->solve(border->ctx, transpose, f, x));
  if (n && Has(border, side)) {
    PetscCall(Dots(border, x, Columns(border, !side), dot));
    for (PetscInt i = 0; i < n; i++) {
      second[i] = (g ? g[i] : 0) - dot[i];
      for (PetscInt j = 0; j < n; j++) second[i] -= Corner(border, side, i, j) * first[j];
    }
    SolveSchur(border, side, "N", second);
    for (PetscInt j = 0; j < n && border->eliminated; j++)
      PetscCall(border->add(border->ctx, x, -second[j], border->image[side][j], x));
  }
  for (PetscInt j = 0; j < n; j++) y[j] = first[j] + second[j];
  PetscFunctionReturn(PETSC_SUCCESS);
}
