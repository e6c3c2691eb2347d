/* A local M lacks the mean that fixes the constant of a floating field. That is a term g w^T of rank one, where w takes
   the mean. With z = M^-1 g, Sherman and Morrison's formula puts it back, for one such field after another: (M + g
   w^T)^-1 = (1 - z w^T / (1 + w^T z)) M^-1. */
#include "rd/solver/pc/kind.h"

/* The part of x along each g goes straight to its image z, since M^-1 would magnify it and lose the rest to round-off.
 */
static PetscErrorCode Solve(RDPreconditioner M, Vec x, Vec y)
{
  const RDFloating *floating            = &M->floating;
  PetscScalar       part[RD_MAX_FIELDS] = {0}, product;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < floating->n; k++) {
    PetscCall(VecDot(floating->w[k], x, &product));
    part[k] = floating->size[k] != 0 ? product / floating->size[k] : 0;
    PetscCall(VecAXPY(x, -part[k], floating->g[k]));
  }
  PetscCall(M->ops->solve(M, PETSC_FALSE, x, y));
  for (PetscInt k = 0; k < floating->n; k++) {
    PetscCall(VecDot(floating->w[k], y, &product));
    PetscCall(VecAXPY(y, part[k] - product, floating->z[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFloatingSolve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  const RDFloating *floating = &M->floating;
  PetscScalar       product;

  PetscFunctionBegin;
  if (!floating->n) PetscFunctionReturn(M->ops->solve(M, transpose, x, y));
  PetscCall(VecCopy(x, floating->work));
  if (!transpose) PetscFunctionReturn(Solve(M, floating->work, y));
  for (PetscInt k = floating->n - 1; k >= 0; k--) {
    PetscCall(VecDot(floating->z[k], floating->work, &product));
    PetscCall(VecAXPY(floating->work, -product, floating->w[k]));
  }
  PetscCall(M->ops->solve(M, PETSC_TRUE, floating->work, y));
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
  PetscCall(system->ops.action(system, &state, RD_ACTION_LOCAL, v, &(RDOutputBuffer){.out = image}));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) image[i] = -image[i];
  PetscCall(system->ops.action(system, &state, RD_ACTION_JACOBIAN, v, &(RDOutputBuffer){.base = image, .out = image}));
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
    const PetscInt k         = floating->n;
    Vec *const     vectors[] = {&floating->work, &floating->w[k], &floating->g[k], &floating->z[k]};

    if (!M->system->structure.floating[f]) continue;
    for (int i = 0; i < 4; i++)
      if (!*vectors[i]) PetscCall(RDGridCreateVec(M->system->grid, vectors[i]));
    PetscCall(FindTerm(M, f, floating->g[k], floating->w[k]));
    PetscCall(VecDot(floating->w[k], floating->g[k], &floating->size[k]));
    PetscCall(RDFloatingSolve(M, PETSC_FALSE, floating->g[k], floating->z[k]));
    PetscCall(VecDot(floating->w[k], floating->z[k], &product));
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
    PetscCall(VecDestroy(&floating->g[k]));
    PetscCall(VecDestroy(&floating->z[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
