/* A local M lacks the mean that fixes the constant of a floating field. That is a term g w^T of rank one, where w takes
   the mean. With z = M^-1 g, Sherman and Morrison's formula puts it back, for one such field after another: (M + g
   w^T)^-1 = (1 - z w^T / (1 + w^T z)) M^-1. */
#include "rd/solver/preconditioner/kind.h"

PetscErrorCode RDFloatingSolve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  RDFloating *floating = &M->floating;
  PetscScalar product;

  PetscFunctionBegin;
  if (transpose && floating->n) {
    PetscCall(VecCopy(x, floating->work));
    x = floating->work;
  }
  for (PetscInt k = floating->n - 1; k >= 0 && transpose; k--) {
    PetscCall(VecDot(floating->z[k], x, &product));
    PetscCall(VecAXPY(x, -product, floating->w[k]));
  }
  PetscCall(M->ops->solve(M, transpose, x, y));
  for (PetscInt k = 0; k < floating->n && !transpose; k++) {
    PetscCall(VecDot(floating->w[k], y, &product));
    PetscCall(VecAXPY(y, -product, floating->z[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* g is what the whole Jacobian makes of a field that is 1 everywhere, beyond what its local part does. */
static PetscErrorCode FindTerm(RDPreconditioner M, PetscInt f, Vec g, Vec w)
{
  const RDSystem system = M->system;
  const RDGrid   grid   = system->grid;
  PetscScalar   *image, *v;
  RDState        state;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(w));
  PetscCall(VecStrideSet(w, f, 1));
  PetscCall(VecGetArray(w, &v));
  PetscCall(VecGetArrayWrite(g, &image));
  PetscCall(RDPreconditionerGetState(M, &state));
  PetscCall(system->ops.action(system, &state, RD_ACTION_LOCAL, v, &(RDSink){.out = image}));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) image[i] = -image[i];
  PetscCall(system->ops.action(system, &state, RD_ACTION_JACOBIAN, v, &(RDSink){.base = image, .out = image}));
  for (PetscInt p = 0; p < grid->points; p++)
    v[p * grid->fields + f] = (grid->weight ? grid->weight[p] : 1) / grid->total;
  PetscCall(VecRestoreArrayRead(M->u, &state.u));
  PetscCall(VecRestoreArrayWrite(g, &image));
  PetscCall(VecRestoreArray(w, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFloatingFactor(RDPreconditioner M)
{
  RDFloating *floating = &M->floating;
  PetscScalar product;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < M->system->fields && M->ops->local && !M->singular; f++) {
    Vec *const vectors[] = {&floating->work, &floating->w[floating->n], &floating->z[floating->n]};

    if (!M->system->floating[f]) continue;
    for (int i = 0; i < 3; i++)
      if (!*vectors[i]) PetscCall(RDGridCreateVec(M->system->grid, vectors[i]));
    PetscCall(FindTerm(M, f, floating->work, floating->w[floating->n]));
    PetscCall(RDFloatingSolve(M, PETSC_FALSE, floating->work, floating->z[floating->n]));
    PetscCall(VecDot(floating->w[floating->n], floating->z[floating->n], &product));
    M->singular = (PetscBool)!isfinite(1 / (1 + product));
    if (!M->singular) PetscCall(VecScale(floating->z[floating->n++], 1 / (1 + product)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFloatingReset(RDFloating *floating)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&floating->work));
  for (PetscInt k = 0; k < RD_MAX_FIELDS; k++) {
    PetscCall(VecDestroy(&floating->w[k]));
    PetscCall(VecDestroy(&floating->z[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
