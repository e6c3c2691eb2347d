/* What the user asks to have measured of a state: -rd_record_NAME, and the condition of -rd_stop. The scalars count as
   records too, and come first, so that all results have one list of named numbers. All functions are collective. */
#pragma once

#include "rd/system/quantity.h"

enum { RD_RECORD_NAME = 72 }; /* bytes, for a name of the formula language and a suffix */

struct _n_RDRecorded {
  char        name[RD_RECORD_NAME];
  RDPart      part;
  const char *formula; /* the settings'; NULL for a scalar */
  RDQuantity  quantity;

  /* Of a derived field, as RDRecordsDerive() left it */
  PetscScalar *value;
  PetscReal    mean, rms, min, max;
};

/* Once the fields are named, and before the system is set up: lets formulas use the records by name,
   where that means nothing else. */
PETSC_INTERN PetscErrorCode RDRecordsDefineNames(RDSystem system);
/* Fills in the `records` of a system that is set up. They must be reset even after a refusal. */
PETSC_INTERN PetscErrorCode RDRecordsSetUp(RDSystem system);
PETSC_INTERN PetscErrorCode RDRecordsReset(RDRecords *records);

/* The value of each of the `numbers` */
PETSC_INTERN PetscErrorCode RDRecordsEvaluate(RDSystem system, PetscReal t, Vec u, PetscReal value[]);
/* Brings the derived fields to this state, unless they are there. */
PETSC_INTERN PetscErrorCode RDRecordsDerive(RDSystem system, PetscReal t, Vec u);
/* RDQuantityTest() of the stop; without one, it does not hold. */
PETSC_INTERN PetscErrorCode RDRecordsTestStop(RDSystem system, PetscReal t, Vec u, RDTest *test);

/* The name of the i-th of all that is complex among the fields, scalars and records; false past the last. Not
 * collective. */
PETSC_INTERN PetscBool RDComplexName(const struct _n_RDSystem *system, PetscInt i, char name[RD_RECORD_NAME]);

/* The fields that snapshots and pictures show: the system's, and then the derived ones. Not collective. */
static inline PetscInt RDShownFields(const struct _n_RDSystem *system)
{
  return system->fields + system->records.fields;
}

static inline RDPart RDShownPart(const struct _n_RDSystem *system, PetscInt f)
{
  return f < system->fields ? system->part[f] : system->records.field[f - system->fields].part;
}

/* The length of a name without the _re or _im of a part */
static inline int RDWholeLength(const char name[], RDPart part)
{
  return (int)strlen(name) - (part == RD_PART_WHOLE ? 0 : 3);
}

static inline const char *RDShownName(const struct _n_RDSystem *system, PetscInt f)
{
  return f < system->fields ? system->field[f] : system->records.field[f - system->fields].name;
}
