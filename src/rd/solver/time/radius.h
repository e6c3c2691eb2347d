/* The spectral radius of N', which sets the stages of a stabilised explicit step. */
#pragma once

#include "rd/solver/equation.h"
#include "rd/solver/scales.h"

typedef struct {
  PetscReal value, margin; /* as last found, and the factor on that which the steps reckon with; 0 at first */
  PetscInt  oscillates;    /* 1 if the outer eigenvalues are far from the real axis */
  PetscInt  age, life;     /* the steps since it was found, and those for which it is trusted */
} RDRadius;

/* Finds it anew at u, for about four actions of N'; or for the `rest` of a semilinear form, a bound on that of lap^b
   g'. The life doubles, up to `longest`, while the value hardly rises. After a step that was `unstable`, a value that
   has not risen gets a wider margin. Overwrites x. Collective. */
PETSC_INTERN PetscErrorCode RDRadiusFind(RDEquation equation, PetscBool rest, const RDScales *scales, PetscReal t,
                                         Vec u, const Vec x[3], PetscInt longest, PetscBool unstable, RDRadius *radius);

static inline PetscReal RDRadiusBound(const RDRadius *radius)
{
  return radius->value * radius->margin;
}
