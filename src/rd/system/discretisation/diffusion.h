/* The terms c lap(u) of a system of several fields. They are taken out of the programs and applied to all fields at
 * once, as they lie interleaved, which saves a copy of each field and all messages but one. */
#pragma once

#include "rd/system/discretisation/calculus.h"

typedef struct {
  RDOperator laplacian; /* NULL if too few fields diffuse in this way */
  PetscReal  coefficient[RD_MAX_FIELDS];
} RDDiffusion;

/* Takes the terms out of n rows of lowered roots: those of N, and then those of its actions. */
PETSC_INTERN PetscErrorCode RDDiffusionExtract(const RDDomain *domain, int n, RDNode root[][RD_MAX_FIELDS],
                                               RDDiffusion *diffusion);
