/* A typed model on a grid, without the solver around it. */
#pragma once

#include "rd/grid/read.h"
#include "rd/system/system.h"

typedef struct {
  RDGrid             grid;
  RDOptions          options;
  struct _n_RDSystem system;
} Model;

/* Sets "name=value;name=value". Within a value, # stands for a semicolon. */
static inline PetscErrorCode TypedSet(RDSettings *settings, const char list[])
{
  char *copy, *rest;

  PetscFunctionBegin;
  PetscCall(PetscStrallocpy(list, &copy));
  for (char *name = strtok_r(copy, ";", &rest); name; name = strtok_r(NULL, ";", &rest)) {
    char *value = name + strcspn(name, "=");

    if (*value) *value++ = 0;
    for (char *sign = value; (sign = strchr(sign, '#'));) *sign = ';';
    PetscCall(RDSettingsSet(settings, name, value));
  }
  PetscCall(PetscFree(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A box of unequal sides for the fields u, v and w. `boundaries` has a word for each field, with p, n or d for each
 * axis. */
static inline PetscErrorCode TypedGridSetUp(RDGrid grid, const char boundaries[], const PetscInt n[3],
                                            PetscBool spectral)
{
  const PetscInt dim = (PetscInt)strcspn(boundaries, " ");

  PetscFunctionBegin;
  *grid = (struct _n_RDGrid){.comm     = PETSC_COMM_WORLD,
                             .dim      = dim,
                             .fields   = ((PetscInt)strlen(boundaries) + 1) / (dim + 1),
                             .n        = {1, 1, 1},
                             .lo       = {0, -1, 1},
                             .hi       = {2, 2, 5},
                             .spectral = spectral};
  for (PetscInt axis = 0; axis < PetscMin(dim, 3); axis++) {
    grid->n[axis] = n[axis];
    for (PetscInt i = 0; i < grid->fields; i++) {
      const char kind = boundaries[i * (dim + 1) + axis];

      grid->boundaries[i].axis[axis] = kind == 'p' ? RD_PERIODIC : kind == 'n' ? RD_NEUMANN : RD_DIRICHLET;
    }
  }
  PetscCall(RDGridSetUp(grid, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Says in options what TypedGridSetUp() gave the grid, and reads those. */
static inline PetscErrorCode TypedReadBoundaries(RDOptions *options, RDGrid grid, const char *const names[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < PetscMin(grid->fields, 3); i++) {
    char name[16], kinds[64] = "";

    for (PetscInt axis = 0; axis < grid->dim; axis++) {
      PetscCall(PetscStrlcat(kinds, RDExtensions[grid->boundaries[i].axis[axis]], sizeof kinds));
      PetscCall(PetscStrlcat(kinds, " ", sizeof kinds));
    }
    PetscCall(PetscSNPrintf(name, sizeof name, "rd_bc_%s", names[i]));
    PetscCall(RDSettingsSet(&options->settings, name, kinds));
  }
  PetscCall(RDGridReadBoundaries(grid, options, names));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From a zeroed `rd`. The grid's scalars are p and q. An unknown without an equation stays constant, and `curve` is a
 * table. TypedReset() must follow, even after a refusal. */
static inline PetscErrorCode TypedSetUp(Model *rd, RDGrid grid, const char settings[])
{
  const char *const names[] = {"u", "v", "w"}, *const scalars[] = {"p", "q"};
  const PetscInt  n            = grid->scalars;
  const char     *equations[5] = {NULL};
  const PetscBool read         = (PetscBool)(rd->options.comm == grid->comm); /* by TypedSetUpWithGrid() */

  PetscFunctionBegin;
  PetscCall(RDSettingsSet(&rd->options.settings, "rd_seed", "1"));
  PetscCall(TypedSet(&rd->options.settings, settings));
  rd->grid         = grid;
  rd->options.comm = grid->comm;
  rd->system       = (struct _n_RDSystem){.grid = grid, .options = &rd->options, .name = "typed"};
  grid->scalars    = 0;

  const PetscInt pairs = RDSettingsGet(&rd->options.settings, "rd_complex", "") != NULL; /* u alone may be one */

  PetscCall(RDSystemSetFields(&rd->system, grid->fields - pairs, names));
  PetscCall(RDSystemSetScalars(&rd->system, n, scalars));
  PetscCall(RDSystemSplitComplex(&rd->system, pairs, names));
  for (PetscInt i = 0; i < PetscMin(RDUnknowns(grid), 5); i++) {
    equations[i] = RDSettingsGet(&rd->options.settings, "rd_equation_", RDGivenName(&rd->system, i));
    if (!equations[i]) equations[i] = "0";
  }
  PetscCall(RDSystemSetEquations(&rd->system, equations, RDSettingsGet(&rd->options.settings, "rd_energy", "")));
  PetscCall(RDOptionsDefineNames(&rd->options));
  PetscCall(RDScopeDefineTable(rd->options.scope, "rd_table_curve", 4, (PetscReal[]){-0.7, 0.1, 0.4, 2},
                               (PetscReal[]){1, -1, 0.5, 0}));
  if (!read) PetscCall(TypedReadBoundaries(&rd->options, grid, names));
  PetscCall(RDSystemSetUp(&rd->system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same on a grid that the settings describe too, which RDGridReset() must follow. -rd_scalars is "p" or "p,q". */
static inline PetscErrorCode TypedSetUpWithGrid(MPI_Comm comm, Model *rd, RDGrid grid, PetscInt dim, PetscInt fields,
                                                const char settings[])
{
  PetscFunctionBegin;
  *grid            = (struct _n_RDGrid){.comm = comm, .dim = dim};
  rd->options.comm = grid->comm;
  PetscCall(TypedSet(&rd->options.settings, settings));

  const char *scalars = RDSettingsGet(&rd->options.settings, "rd_scalars", "");

  grid->scalars = !scalars ? 0 : strchr(scalars, 'q') ? 2 : 1;
  PetscCall(RDOptionsDefineNames(&rd->options));
  PetscCall(RDGridRead(grid, &rd->options, fields, (const char *[]){"u", "v", "w"}));
  PetscCall(RDScopeDestroy(&rd->options.scope));
  PetscCall(RDGridSetUp(grid, NULL));
  PetscCall(TypedSetUp(rd, grid, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode TypedReset(Model *rd)
{
  PetscFunctionBegin;
  PetscCall(RDSystemReset(&rd->system));
  PetscCall(RDOptionsReset(&rd->options));
  PetscCall(PetscMemzero(rd, sizeof *rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A state that no cache has seen */
static inline RDState TypedState(PetscReal t, const PetscScalar u[], const PetscScalar old[])
{
  static PetscInt64 version;

  version++;
  return (RDState){.t = t, .u = u, .old = old, .version = version, .old_version = version, .dt = 1};
}

/* out = N(u) if `v` is NULL, else the action on v */
static inline PetscErrorCode TypedApply(Model *rd, const RDState *state, RDAction action, const PetscScalar v[],
                                        PetscScalar out[])
{
  const RDOutputBuffer sink = {.out = out};

  PetscFunctionBegin;
  if (v) PetscCall(rd->system.ops.action(&rd->system, state, action, v, &sink));
  else PetscCall(rd->system.ops.residual(&rd->system, state, &sink));
  for (PetscInt i = 0; i < RDGridEntries(rd->grid); i++) out[i] = -out[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}
