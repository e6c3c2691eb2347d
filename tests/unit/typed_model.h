/* A typed model on a grid, without the solver around it. */
#pragma once

#include "rd/rdimpl.h"

/* Sets "name=value;name=value". */
static inline PetscErrorCode TypedSet(RDSettings *settings, const char list[])
{
  char *copy, *rest;

  PetscFunctionBegin;
  PetscCall(PetscStrallocpy(list, &copy));
  for (char *name = strtok_r(copy, ";", &rest); name; name = strtok_r(NULL, ";", &rest)) {
    char *value = name + strcspn(name, "=");

    if (*value) *value++ = 0;
    PetscCall(RDSettingsSet(settings, name, value));
  }
  PetscCall(PetscFree(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A box of unequal sides for the fields u, v and w. `walls` has a word for each field, with p, n or d for each axis. */
static inline PetscErrorCode TypedGridSetUp(RDGrid grid, const char walls[], const PetscInt n[3], PetscBool spectral)
{
  const PetscInt dim = (PetscInt)strcspn(walls, " ");

  PetscFunctionBegin;
  *grid = (struct _n_RDGrid){.comm     = PETSC_COMM_WORLD,
                             .dim      = dim,
                             .fields   = ((PetscInt)strlen(walls) + 1) / (dim + 1),
                             .n        = {1, 1, 1},
                             .lo       = {0, -1, 1},
                             .hi       = {2, 2, 5},
                             .spectral = spectral};
  for (PetscInt axis = 0; axis < PetscMin(dim, 3); axis++) {
    grid->n[axis] = n[axis];
    for (PetscInt i = 0; i < grid->fields; i++) {
      const char kind = walls[i * (dim + 1) + axis];

      grid->walls[i].axis[axis] = kind == 'p' ? RD_PERIODIC : kind == 'n' ? RD_NEUMANN : RD_DIRICHLET;
    }
  }
  PetscCall(RDGridSetUp(grid, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From a zeroed `rd`. A field without an equation stays constant. TypedReset() must follow, even after a refusal. */
static inline PetscErrorCode TypedSetUp(RD rd, RDGrid grid, const char settings[])
{
  static char names[][2] = {"u", "v", "w"};

  PetscFunctionBegin;
  PetscCall(TypedSet(&rd->settings, settings));
  rd->grid                 = grid;
  rd->model.fields         = grid->fields;
  rd->model.energy_density = RDSettingsGet(&rd->settings, "rd_energy", "");
  for (PetscInt i = 0; i < grid->fields; i++) {
    const char *equation = RDSettingsGet(&rd->settings, "rd_equation_", names[i]);

    rd->model.field[i]    = names[i];
    rd->model.equation[i] = equation ? equation : "0";
  }
  PetscCall(RDScopeCreate(grid->comm, &rd->settings, &rd->scope));
  PetscCall(RDScopeSetGrid(rd->scope, grid, (const char *const *)rd->model.field, 1));
  PetscCall(RDModelSetUpFromFormulas(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode TypedReset(RD rd)
{
  PetscFunctionBegin;
  if (rd->model.ops.destroy) PetscCall(rd->model.ops.destroy(rd));
  PetscCall(RDScopeDestroy(&rd->scope));
  PetscCall(RDSettingsClear(&rd->settings));
  PetscCall(PetscMemzero(rd, sizeof *rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A state that no cache has seen */
static inline RDState TypedState(PetscReal t, const PetscScalar u[], const PetscScalar old[])
{
  static PetscInt64 version;

  version++;
  return (RDState){t, u, old, version, version};
}

/* out = N(u) if `v` is NULL, else the action on v */
static inline PetscErrorCode TypedApply(RD rd, const RDState *state, RDAction action, const PetscScalar v[],
                                        PetscScalar out[])
{
  const RDSink sink = {.out = out};

  PetscFunctionBegin;
  if (v) PetscCall(rd->model.ops.action(rd, state, action, v, &sink));
  else PetscCall(rd->model.ops.residual(rd, state, &sink));
  for (PetscInt i = 0; i < rd->grid->points * rd->grid->fields; i++) out[i] = -out[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}
