/* The names of the formula language, and its constants. Errors are raised on every rank. `option` is the name of the
   option that a text came from, such as "-rd_initial_u", for messages. */
#pragma once

#include "base/compat.h"

/* The names that formulas may use: parameters, named formulas and data arrays, and later the fields. */
typedef struct _n_RDScope *RDScope;

PETSC_INTERN PetscErrorCode RDScopeCreate(MPI_Comm comm, RDScope *scope);
PETSC_INTERN PetscErrorCode RDScopeDestroy(RDScope *scope);

/* Takes in an option, named without its dash, if it is of a family that defines a name: rd_param_, rd_let_, rd_data_.
 */
PETSC_INTERN PetscErrorCode RDScopeDefine(RDScope scope, const char option[], const char text[]);

/* Defines a named formula for an option of another `family`, unless the name is taken, or is no name. */
PETSC_INTERN PetscErrorCode RDScopeOffer(RDScope scope, const char family[], const char name[], const char text[]);
PETSC_INTERN PetscBool      RDIsName(const char name[]);

/* Defines NAME as NAME_re + i NAME_im, which are this unknown and the next. */
PETSC_INTERN PetscErrorCode RDScopeDefineComplex(RDScope scope, const char name[], PetscInt unknown);
/* Adds data that no formula can name, as the imaginary part of the data with this index. */
PETSC_INTERN PetscErrorCode RDScopeAddImaginary(RDScope scope, PetscInt data);

/* Defines a table from copies of n >= 1 rows with rising x. `option` is rd_table_NAME. */
PETSC_INTERN PetscErrorCode RDScopeDefineTable(RDScope scope, const char option[], PetscInt n, const PetscReal x[],
                                               const PetscReal y[]);

/* Defines a scalar, with its number among the unknowns. */
PETSC_INTERN PetscErrorCode RDScopeDefineScalar(RDScope scope, const char name[], PetscInt unknown);

/* Declares a model's parameter: the user's value if there is one, else `fallback`. It counts as used. */
PETSC_INTERN PetscErrorCode RDScopeDeclare(RDScope scope, const char name[], PetscReal fallback, PetscReal *value);

/* The finite value of a formula without coordinates, time or fields. */
PETSC_INTERN PetscErrorCode RDScopeConstant(RDScope scope, const char option[], const char text[], PetscReal *value);

/* The same for one that is given for an unknown, which may be a part of a complex one */
PETSC_INTERN PetscErrorCode RDScopeConstantFor(RDScope scope, PetscInt unknown, const char option[], const char text[],
                                               PetscReal *value);

/* Adds the number of axes, the fields' names and the seed of random(), and checks all definitions. */
PETSC_INTERN PetscErrorCode RDScopeComplete(RDScope scope, PetscInt dim, PetscInt fields, const char *const names[],
                                            PetscInt seed);

/* Whether a formula or a declaration has used this parameter, named formula or data array. */
PETSC_INTERN PetscBool RDScopeIsUsed(RDScope scope, const char name[]);
