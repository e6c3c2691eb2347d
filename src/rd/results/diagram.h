/* branch.csv, and what summary.json and a checkpoint hold of a bifurcation diagram. */
#pragma once

#include "rd/results/json.h"
#include "rd/results/store.h"

#define RD_DIAGRAM_MARK "point,branch,parameter,unstable,growth,frequency,bifurcation,multiplicity,hopf_frequency"

/* Without the end of the line */
PETSC_INTERN void RDDiagramHeading(RDOutput output, FILE *file);
/* For rank 0. Each does nothing without a diagram. */
PETSC_INTERN void RDWriteDiagram(RDOutput output);
PETSC_INTERN void RDJSONAddDiagram(RDOutput output, json_t *summary);
/* Writes or reads, as the store does. */
PETSC_INTERN PetscErrorCode RDTransferDiagram(RDStore *store, RDDiagram *diagram);
