/* Equations under the spectral Laplacian, as N(u) = L u + lap^b g(u) for each field, where L is a polynomial in the
   Laplacian. All but g is a product in transform space, so N or an action takes at most three transforms beside those
   of g, and two if its result or its direction stays there. */
#pragma once

#include "pdhg/fft/transform.h"
#include "rd/system/discretisation/calculus.h"

typedef struct _n_RDSemilinear *RDSemilinear;

enum { RD_POWERS = 4 }; /* of the Laplacian, from 0; higher ones are left to g */

typedef struct {
  PetscReal c[RD_POWERS];
} RDPowers;

/* At an eigenvalue, or a register of them */
#define RDPowersAt(p, x) ((p).c[0] + (x) * ((p).c[1] + (x) * ((p).c[2] + (x) * (p).c[3])))

/* One equation. The spectrum of its g is `multiple` times that of a term, with `offset` added to this rank's first
   entry. Fields may share a term, as the species of one reaction do. */
typedef struct {
  RDPowers   linear, outer; /* L and lap^b */
  PetscReal *eigenvalues;   /* of the Laplacian; shared by fields with the same boundaries */
  PetscInt   term;
  PetscReal  multiple, offset;
} RDSemilinearField;

/* Puts g in the place of each lowered root. Gives NULL, and leaves the roots, if a field has no Laplacian to take out.
 */
PETSC_INTERN PetscErrorCode RDSemilinearCreate(const RDDomain *domain, RDNode root[], RDSemilinear *form);
PETSC_INTERN PetscErrorCode RDSemilinearDestroy(RDSemilinear *form);
PETSC_INTERN FFT            RDSemilinearGetFFT(RDSemilinear form);

PETSC_INTERN const RDSemilinearField *RDSemilinearGetFields(RDSemilinear form);
PETSC_INTERN PetscInt                 RDSemilinearCountTerms(RDSemilinear form);

/* At first each g is its own term. Given their final roots, this looks for fewer terms that will do, and gives those.
 */
PETSC_INTERN PetscErrorCode RDSemilinearShareTerms(RDSemilinear form, const RDDomain *domain, const RDNode root[],
                                                   RDNode term[]);
/* Transforms the terms, once the output of RDSemilinearInner() has been filled with them. */
PETSC_INTERN PetscErrorCode RDSemilinearTransformTerms(RDSemilinear form, PetscScalar spectrum[]);
/* The greatest size of lap^b in a field's equation */
PETSC_INTERN PetscReal RDSemilinearOuterBound(RDSemilinear form, PetscInt field);

/* Takes the terms c u lap(u) out of a lowered energy density. The second adds this rank's fraction of their sum over
 * the grid, by Parseval's identity. */
PETSC_INTERN RDNode         RDSemilinearTakeEnergy(RDSemilinear form, const RDDomain *domain, RDNode density);
PETSC_INTERN PetscErrorCode RDSemilinearAddEnergy(RDSemilinear form, const RDState *state, PetscReal *sum);

/* For N, x is u; for its action, the direction. First fill the given output with g, or with its action on x. */
PETSC_INTERN RDOutputBuffer RDSemilinearInner(RDSemilinear form);
PETSC_INTERN PetscErrorCode RDSemilinearFinish(RDSemilinear form, PetscBool transpose, const PetscScalar x[],
                                               const RDOutputBuffer *output);

/* For the transposed action. Changes v and the output into those with which g's transposed action completes it.
   An output that is a spectrum must then be finished. */
PETSC_INTERN PetscErrorCode RDSemilinearTranspose(RDSemilinear form, const PetscScalar *v[], RDOutputBuffer *output);
