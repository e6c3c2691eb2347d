/* The results of the studies of stability: modes.h5 and its pictures, dispersion.csv, and their parts of summary.json.
 */
#pragma once

#include "rd/results/json.h"

#define RD_MODES_NAME      "modes.h5"
#define RD_MODE_GROUP      "%" PetscInt_FMT "/%s" /* the number, and "real" or "imag" */
#define RD_DISPERSION_MARK "k,growth,frequency"

/* So many modes at most have pictures. */
enum { RD_PICTURED_MODES = 24 };

/* Collective. A failure is left in the fault. */
PETSC_INTERN PetscErrorCode RDModesWrite(RDOutput output);

/* For rank 0. Each does nothing where the record has nothing for it. */
PETSC_INTERN void    RDWriteDispersion(RDOutput output);
PETSC_INTERN void    RDJSONAddStability(RDOutput output, json_t *summary);
PETSC_INTERN json_t *RDJSONDispersion(RDSystem system, const RDDispersion *dispersion);
