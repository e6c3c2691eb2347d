/* The results of a fit: fit.csv, and its parts of summary.json and of the report. All are for rank 0, and do nothing
   where the record has no fit. */
#pragma once

#include "rd/results/json.h"

#define RD_FIT_MARK "name,time,measured,error,model"

PETSC_INTERN void RDWriteFit(RDOutput output);
PETSC_INTERN void RDJSONAddFit(RDOutput output, json_t *summary);
/* [{name, time, measured, error, model}, ...] of those that are numbers, thinned */
PETSC_INTERN json_t *RDJSONMeasurements(RDOutput output);
