/* The two passes of an exponential step over the spectra of a semilinear form. With z = h L,

       phi_0(z) = exp(z),   phi_(k+1)(z) = (phi_k(z) - 1/k!) / z.

   Each g_i is the spectra of the form's terms, one after another, and the newest comes first. */
#pragma once

#include "rd/system/discretisation/semilinear.h"

enum { RD_PHI_NODES = 7 };

typedef struct {
  PetscInt           n;               /* those beyond have no weights, */
  const PetscScalar *g[RD_PHI_NODES]; /* but must be arrays */
} RDPhiNodes;

/* lap^b reach / (1 - reach L) times the sum of c[i] (g_i - g_0). L counts as 0 where it is positive. */
typedef struct {
  PetscReal reach, c[RD_PHI_NODES];
} RDCorrection;

/* u + h phi_1 (L u + lap^b g_0) + phi_0 (the correction) + lap^b times the sum of moment[i][k] phi_(k+1) (g_i - g_0),
 * which stops a node short */
typedef struct {
  PetscReal    h, moment[RD_PHI_NODES][RD_PHI_NODES];
  RDCorrection correction;
} RDPhiSum;

typedef struct _n_RDPhi *RDPhi;

PETSC_INTERN PetscErrorCode RDPhiCreate(RDSemilinear form, RDGrid grid, RDPhi *phi);
PETSC_INTERN PetscErrorCode RDPhiDestroy(RDPhi *phi);
/* Each field's bend is the RMS value of phi_0 - 1 times its change. Both passes are collective. */
PETSC_INTERN PetscErrorCode RDPhiAdvance(RDPhi phi, const RDPhiNodes *nodes, const RDPhiSum *sum, const PetscScalar u[],
                                         PetscScalar out[], PetscReal bend[]);
/* The RMS values of three corrections of each field, which all have the denominator of the middle one */
PETSC_INTERN PetscErrorCode RDPhiMeasure(RDPhi phi, const RDPhiNodes *nodes, const RDCorrection correction[3],
                                         PetscReal norm[][3]);
