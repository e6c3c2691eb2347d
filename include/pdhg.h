/* libpdhg: a preconditioned primal-dual hybrid gradient solver for PETSc's SNES, and its companions.

   For F(U) = 0 with Jacobian J, and G = M M^T where M is the SNES's preconditioner, the iteration is

     P_new = theta P + tau_p G^-1 F(U)
     U     = U - tau_u J^T (P_new + omega (P_new - P))                                                              */
#pragma once

#include <petscts.h>

#define SNESPDHG          "pdhg"
#define PCFFT             "fft"
#define TSADAPTITERATIONS "iterations"

/* Registers SNESPDHG, PCFFT and TSADAPTITERATIONS. Call it after PetscInitialize(); further calls do nothing. A program
   run with -dll_append libpdhg.so needs no call. */
PETSC_EXTERN PetscErrorCode PDHGInitializePackage(void);

/* How the step sizes are chosen. The first two take them from SLEPc's estimate of the spectrum of J^T G^-1 J. */
typedef enum {
  SNES_PDHG_TUNING_DAMPED,   /* the heavy-ball optimum: O(kappa) iterations */
  SNES_PDHG_TUNING_THEOREM,  /* the optimum for theta = omega = 1: O(kappa^2) iterations */
  SNES_PDHG_TUNING_NONE,     /* as set by the user */
  SNES_PDHG_TUNING_CONJUGATE /* anew in each iteration, by an exact line search: O(kappa) iterations at most */
} SNESPDHGTuning;

/* These do nothing on a SNES of another type. */

/* -snes_pdhg_tuning */
PETSC_EXTERN PetscErrorCode SNESPDHGSetTuning(SNES snes, SNESPDHGTuning tuning);

/* -snes_pdhg_componentwise: moves each unknown in proportion to its own error, so that J^T does not carry the error of
   one field into another that is at rest. The vectors' block size must be the number of fields, and J needs MatMult().
 */
PETSC_EXTERN PetscErrorCode SNESPDHGSetComponentwise(SNES snes, PetscBool componentwise);

/* -snes_pdhg_tau_u, -snes_pdhg_tau_p. Setting them selects SNES_PDHG_TUNING_NONE. */
PETSC_EXTERN PetscErrorCode SNESPDHGSetStepSizes(SNES snes, PetscReal tau_u, PetscReal tau_p);

/* -snes_pdhg_omega: the extrapolation omega >= 0 under SNES_PDHG_TUNING_NONE. */
PETSC_EXTERN PetscErrorCode SNESPDHGSetOmega(SNES snes, PetscReal omega);

/* -snes_pdhg_damping: theta in [0, 1] under SNES_PDHG_TUNING_NONE. */
PETSC_EXTERN PetscErrorCode SNESPDHGSetDamping(SNES snes, PetscReal theta);

/* The rule of TSADAPTITERATIONS: a step of more than `shrink_above` nonlinear iterations multiplies the next by
   `factor`, in (0, 1); one of fewer than `grow_below` divides it by `factor`, unless that passes the greatest step. */
PETSC_EXTERN PetscErrorCode TSAdaptIterationsSetRule(TSAdapt adapt, PetscInt shrink_above, PetscInt grow_below,
                                                     PetscReal factor);

/* Starts every nonlinear solve of a TS from polynomials through the last solutions, whatever its SNES type. The
   program's own pre-stage hook still runs. */
PETSC_EXTERN PetscErrorCode TSUsePDHGPredictor(TS ts);
