/* JSON that summary.json and report.html share. Each function gives a new reference. */
#pragma once

#include <jansson.h>
#include "rd/results/outputimpl.h"

/* null if it is not finite */
PETSC_INTERN json_t *RDJSONNumber(PetscReal value);
PETSC_INTERN json_t *RDJSONNumbers(PetscInt n, const PetscReal value[]);
/* null for NULL. In text that is not UTF-8, the bytes beyond ASCII become question marks. */
PETSC_INTERN json_t *RDJSONText(const char text[]);
/* With at most the first `crossings` crossings of each probe. */
PETSC_INTERN json_t *RDJSONSummary(RDOutput output, PetscInt crossings);
/* history.csv, thinned: [{name, time: [...], value: [...]}, ...] */
PETSC_INTERN json_t *RDJSONSeries(RDOutput output);
