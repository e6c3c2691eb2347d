/* Equations that are polynomials in the fields */
#pragma once

#include "rd/system/system.h"

/* Of some terms */
typedef struct {
  PetscReal degree;     /* the greatest, in the fields; minus infinity if there are no terms */
  PetscBool derivative; /* some hold a derivative of a field */
} RDTerms;

/* The terms that hold the data array with this number in the scope, or a parameter that is a leaf. Their degree is
   infinite unless the equations are sums of products of the fields, and of div(a grad b) for such a b and a given a;
   with boundary conditions that are given too, and nothing that changes in time. */
PETSC_INTERN PetscErrorCode RDSystemFindTerms(RDSystem system, PetscInt data, RDTerms *terms);

static inline RDTerms RDTermsSum(RDTerms a, RDTerms b)
{
  return (RDTerms){fmax(a.degree, b.degree), (PetscBool)(a.derivative || b.derivative)};
}
