/* The update M^-1 F and its products with earlier ones, made in transform space by the pass that makes F, which then
   never leaves the cache. */
#pragma once

#include "pdhg/fft/symbol.h"
#include "rd/solver/combine.h"
#include "rd/solver/nonlinear/nonlinear.h"

typedef struct {
  PetscBool made; /* of an F with this 2-norm */
  PetscReal norm;

  /* Private */
  RDSystem           system;
  FFTSymbol          symbol;
  PetscInt           earlier;
  const PetscScalar *x[RD_MAX_TERMS_OF_SUM];
  PetscReal         *sums;
} RDUpdate;

/* If the system and M allow it, d[n] becomes the update at the solver's iterate; the n before it are the earlier ones.
   The solver's function must be the equation's residual and nothing more. Collective. */
PETSC_INTERN PetscErrorCode RDUpdateMake(RDUpdate *update, RDNonlinear nonlinear, PetscInt n, const Vec d[]);
/* As RDProducts() would give them: with itself, and then with the earlier ones. */
PETSC_INTERN void           RDUpdateProducts(const RDUpdate *update, const PetscReal weight[], PetscReal product[]);
PETSC_INTERN PetscErrorCode RDUpdateReset(RDUpdate *update);
