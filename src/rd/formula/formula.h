/* The formula language, as the rest of the library sees it. Errors are raised on every rank. `option` is the name of
   the option that a text came from, such as "-rd_initial_u", for messages. */
#pragma once

#include "rd/models/model.h"
#include "rd/settings.h"

/* The names that formulas may use: parameters, named formulas and data arrays, read from the settings' rd_param_,
   rd_let_ and rd_data_ families, and later the fields. The settings outlive the scope. */
typedef struct _n_RDScope *RDScope;

PETSC_INTERN PetscErrorCode RDScopeCreate(MPI_Comm comm, const RDSettings *settings, RDScope *scope);
PETSC_INTERN PetscErrorCode RDScopeDestroy(RDScope *scope);

/* Declares a model's parameter: the user's value if there is one, else `fallback`. It counts as used. */
PETSC_INTERN PetscErrorCode RDScopeDeclare(RDScope scope, const char name[], PetscReal fallback, PetscReal *value);

/* The finite value of a formula without coordinates, time or fields. Needs no grid. */
PETSC_INTERN PetscErrorCode RDScopeConstant(RDScope scope, const char option[], const char text[], PetscReal *value);

/* Adds the fields' names, the grid, and the seed of random(); checks all names; reads the data arrays. */
PETSC_INTERN PetscErrorCode RDScopeSetGrid(RDScope scope, RDGrid grid, const char *const fields[], PetscInt seed);

/* Evaluates a formula without fields at time t, into one component of an array of all fields. It must be finite. */
PETSC_INTERN PetscErrorCode RDScopeSample(RDScope scope, const char option[], const char text[], PetscReal t,
                                          PetscInt field, PetscScalar array[]);

/* Whether a formula or a declaration has used this parameter, named formula or data array. */
PETSC_INTERN PetscBool RDScopeIsUsed(RDScope scope, const char name[]);

/* Gives rd->model, whose fields, `equation` and `energy_density` are set, all its methods and properties from those
   formulas and the rd_boundary_ settings. The grid exists, and RDScopeSetGrid() has been called. */
PETSC_INTERN PetscErrorCode RDModelSetUpFromFormulas(RD rd);
