/* Whether the formulas have a derivative by one of the scope's names, a parameter or a data array, or by RD_BY_FIELDS.
   Each refusal names its cause. All functions are collective. */
#pragma once

#include "rd/system/analysis/astyped.h"

/* Refuses formulas as typed that have a jump which `name` moves, other than one in time alone. A parameter must have
   been read as a leaf. One that is only `measured` may be a phase of the fields. `what` is their name in the message.
 */
PETSC_INTERN PetscErrorCode RDCheckJumps(RDSystem system, RDGraph *g, RDRoots roots, PetscInt name, PetscBool measured,
                                         const char what[]);
/* Refuses lowered formulas in which a parameter moves a pole within a cell, as in log(abs(x - a)), or an edge too thin
 * for the quadrature. The formula has a mean there, which that of its derivative misses. */
PETSC_INTERN PetscErrorCode RDCheckPoles(RDSystem system, RDGraph *g, RDRoots roots, PetscInt parameter);
/* RDCheckJumps() for the equations and their boundary conditions. It also refuses a name that shapes the grid or the
 * run. */
PETSC_INTERN PetscErrorCode RDSystemCheckSmooth(RDSystem system, PetscInt name);
