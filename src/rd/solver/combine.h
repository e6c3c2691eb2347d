/* Sums of whole vectors, each in one pass. Where the system keeps its vectors in transform space, so do these.

   Norms and products are means over the grid, in which each unknown counts with its own `weight` squared. A
   scalar counts as a uniform field. */
#pragma once

#include "rd/system/system.h"

enum { RD_MAX_TERMS_OF_SUM = 10, RD_MAX_SUMS = 3 };

/* The sum of c[j] x[j], where the c[j] add up to `total`. It is formed as total x[0] plus multiples of x[j] - x[0],
   which keeps large coefficients from adding round-off; so c[0] is not read. */
typedef struct {
  PetscReal total, c[RD_MAX_TERMS_OF_SUM];
} RDSum;

/* out[k] = sum[k] of the n vectors, for one or two sums. An output may be an input. */
PETSC_INTERN PetscErrorCode RDCombine(RDSystem system, PetscInt n, const Vec x[], PetscInt sums, const RDSum sum[],
                                      const Vec out[]);
/* The same, but of total x[0] plus the other c[j] x[j] */
PETSC_INTERN PetscErrorCode RDAddToFirst(RDSystem system, PetscInt n, const Vec x[], PetscInt sums, const RDSum sum[],
                                         const Vec out[]);
/* y = keep y + the sum of c[j] x[j], for fewer than RD_MAX_TERMS_OF_SUM vectors */
PETSC_INTERN PetscErrorCode RDAddMultiples(RDSystem system, PetscReal keep, PetscInt n, const PetscReal c[],
                                           const Vec x[], Vec y);
/* w = y + c x, where w may be y */
PETSC_INTERN PetscErrorCode RDAddMultiple(RDSystem system, Vec y, PetscReal c, Vec x, Vec w);
/* Copies a sum that is `known`. Where that is a spectrum, the values are summed too, which is faster than a transform.
 */
PETSC_INTERN PetscErrorCode RDCombineAgain(RDSystem system, PetscInt n, const Vec x[], const RDSum *sum, Vec known,
                                           Vec out);
/* The norm of each sum. Collective. */
PETSC_INTERN PetscErrorCode RDCombinedNorms(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[],
                                            PetscInt sums, const RDSum sum[], PetscReal norm[]);
/* The product of x[0] with each of the n vectors. Collective. */
PETSC_INTERN PetscErrorCode RDProducts(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[],
                                       PetscReal product[]);
/* The sum of x y over the fields, where y decides whether that is in transform space. Collective. */
PETSC_INTERN PetscErrorCode RDDot(RDSystem system, Vec x, Vec y, PetscScalar *dot);
