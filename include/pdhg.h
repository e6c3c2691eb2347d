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
PETSC_EXTERN const char *const SNESPDHGTunings[];

/* Setters do nothing on a SNES of another type; getters fail on one. An output may be NULL. */

/* -snes_pdhg_tuning */
PETSC_EXTERN PetscErrorCode SNESPDHGSetTuning(SNES snes, SNESPDHGTuning tuning);
PETSC_EXTERN PetscErrorCode SNESPDHGGetTuning(SNES snes, SNESPDHGTuning *tuning);

/* -snes_pdhg_componentwise: moves each unknown in proportion to its own error, so that J^T does not carry the error of
   one field into another that is at rest. The vectors' block size must be the number of fields, and J needs MatMult().
 */
PETSC_EXTERN PetscErrorCode SNESPDHGSetComponentwise(SNES snes, PetscBool componentwise);

/* -snes_pdhg_tau_u, -snes_pdhg_tau_p. Setting them selects SNES_PDHG_TUNING_NONE. The getter gives those in use. */
PETSC_EXTERN PetscErrorCode SNESPDHGSetStepSizes(SNES snes, PetscReal tau_u, PetscReal tau_p);
PETSC_EXTERN PetscErrorCode SNESPDHGGetStepSizes(SNES snes, PetscReal *tau_u, PetscReal *tau_p);

/* -snes_pdhg_omega: the extrapolation omega >= 0 under SNES_PDHG_TUNING_NONE. The getter gives the one in use. */
PETSC_EXTERN PetscErrorCode SNESPDHGSetOmega(SNES snes, PetscReal omega);
PETSC_EXTERN PetscErrorCode SNESPDHGGetOmega(SNES snes, PetscReal *omega);

/* -snes_pdhg_damping: theta in [0, 1] under SNES_PDHG_TUNING_NONE. The getter gives the one in use. */
PETSC_EXTERN PetscErrorCode SNESPDHGSetDamping(SNES snes, PetscReal theta);
PETSC_EXTERN PetscErrorCode SNESPDHGGetDamping(SNES snes, PetscReal *theta);

/* The square roots of the least and greatest eigenvalue of J^T G^-1 J as last estimated; 0 before the first estimate.
   Under SNES_PDHG_TUNING_CONJUGATE that may come late, and they are widened to hold all that the steps have shown. */
PETSC_EXTERN PetscErrorCode SNESPDHGGetSpectrum(SNES snes, PetscReal *sigma_min, PetscReal *sigma_max);

/* Estimates made, the seconds they took, and restarts by the guard, since the solver was created. */
PETSC_EXTERN PetscErrorCode SNESPDHGGetStatistics(SNES snes, PetscInt *estimates, PetscReal *seconds,
                                                  PetscInt *restarts);

/* The rule of TSADAPTITERATIONS: a step of more than `shrink_above` nonlinear iterations multiplies the next by
   `factor`, in (0, 1); one of fewer than `grow_below` divides it by `factor`, unless that passes the greatest step. */
PETSC_EXTERN PetscErrorCode TSAdaptIterationsSetRule(TSAdapt adapt, PetscInt shrink_above, PetscInt grow_below,
                                                     PetscReal factor);

/* A first guess for any solver that follows a solution along a parameter t: a polynomial through the last solutions,
   of the degree (up to 6) that would have predicted the latest one best. */
typedef struct _n_PDHGPredictor *PDHGPredictor;

PETSC_EXTERN PetscErrorCode PDHGPredictorCreate(PDHGPredictor *predictor);
PETSC_EXTERN PetscErrorCode PDHGPredictorDestroy(PDHGPredictor *predictor);

/* Copies in the solution at t. Those stored at t or later are forgotten. Collective on u. */
PETSC_EXTERN PetscErrorCode PDHGPredictorPush(PDHGPredictor predictor, PetscReal t, Vec u);

/* Sets u to the guess at t; leaves it alone if nothing of its layout is stored. */
PETSC_EXTERN PetscErrorCode PDHGPredictorEvaluate(PDHGPredictor predictor, PetscReal t, Vec u);

/* The stored solutions, newest first. They are the predictor's, and valid until the next push. */
PETSC_EXTERN PetscErrorCode PDHGPredictorGetHistory(PDHGPredictor predictor, PetscInt *n, const PetscReal *t[],
                                                    const Vec *u[]);

/* Starts every nonlinear solve of a TS from a PDHGPredictor, whatever its SNES type. The program's own pre-stage hook
   still runs. */
PETSC_EXTERN PetscErrorCode TSUsePDHGPredictor(TS ts);
