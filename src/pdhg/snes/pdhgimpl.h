/* The inside of SNESPDHG. */
#pragma once

#include <petsc/private/snesimpl.h>
#include <slepceps.h>
#include "pdhg/pdhgpackage.h"
#include "pdhg/snes/estimate.h"
#include "pdhg/snes/proximal.h"
#include "pdhg/snes/restraint.h"
#include "pdhg/fft/normal.h"

typedef struct {
  PetscReal tau_u, tau_p, omega, theta;
} PDHGSteps;

/* The interleaved fields of a vector. A weight is the inverse square of a field's unit, and the least is 1. */
typedef struct {
  PetscInt   n, further; /* the last so many are single entries, which follow the others */
  PetscBool  weighted;
  PetscReal  greatest;       /* unit */
  PetscReal *error, *weight; /* the first is the norm of M^-1 x from PDHGNormalBegin() */
  PetscReal *work;
} PDHGFields;

static inline PetscReal PDHGWeight(const PDHGFields *fields, PetscInt f)
{
  return fields->weighted ? fields->weight[f] : 1;
}

enum { PDHG_DEPTH = 5 }; /* the most cycles in a mixture */

/* The first index of a vector tells u from z. The images and changes of the cycles are in a ring. */
typedef struct {
  PetscInt  cycles;
  Vec       start[2], image[2][PDHG_DEPTH], change[2][PDHG_DEPTH];
  PetscReal gram[PDHG_DEPTH][PDHG_DEPTH];
} PDHGMixing;

typedef struct {
  PDHGProximal problem;
  Vec          u, reflection, penalty; /* the primal iterate, s - 2 v, and rho */
  Mat          shifted;
} PDHGBounds;

typedef struct {
  SNESPDHGTuning tuning;
  PDHGSteps      given, steps; /* by the user, and in use */
  PetscReal      rate;         /* by which the error should fall in an iteration */
  PetscReal      caution;      /* >= 1 shortens the steps, after they have overshot or left the function's domain */
  PetscBool      componentwise, extrapolate, monitor_spectrum, from_options;
  PetscBool      lag_given; /* -snes_lag_jacobian */

  PDHGEstimate estimate;
  PetscReal    sigma[2]; /* its ends, carried to this solve and widened by what the iterations have shown */
  EPS          eps;
  PetscInt     estimates, restarts;
  PetscReal    estimate_seconds;

  PDHGRestraintFn *restraint;
  void            *restraint_ctx;

  const PDHGProximal *proximal; /* or NULL */
  PetscInt            cycle;    /* its iterations between two mixtures; 0 for none */
  PDHGMixing          mixing;
  PDHGBounds          bounds;

  PC               pc;
  PCNormalBeginFn *normal_begin; /* NULL if the PC has no shortcut to G^-1 */
  PCNormalEndFn   *normal_end;
  Vec              scale;      /* S, where S^2 is the metric of the primal step: the PC's (normal.h), ours, or NULL */
  Vec              dual_scale; /* by which M^-1 F is multiplied before it is measured, or NULL */
  PetscBool        has_metric; /* `componentwise` applies to this problem */
  Vec              metric[2];  /* ours: S and 1 / S */
  PDHGFields       fields;
  Vec              dual; /* P; with fixed step sizes -tau_u P, so that the primal step is a plain multiply-add */
  Vec              best, work, half;
} SNES_PDHG;

/* The lower (0) or upper (1) end of the spectrum, as far as it is known; otherwise 0. */
static inline PetscReal PDHGSigma(const SNES_PDHG *pdhg, PetscInt end)
{
  if (pdhg->tuning == SNES_PDHG_TUNING_CONJUGATE) return pdhg->sigma[end];
  return end ? pdhg->estimate.sigma_max : pdhg->estimate.sigma_min;
}

/* fields.c: the 2-norm of each field, and their weighted sum; y = alpha x + beta y, with an alpha for each
   field, where x may be y. With a `scale`, the norms are of scale x and the sum is with scale^2 x. */
PETSC_INTERN PetscErrorCode PDHGFieldsResize(PDHGFields *fields, PetscInt n);
PETSC_INTERN PetscErrorCode PDHGCountFields(Vec x, PetscInt *interleaved, PetscInt *further);
PETSC_INTERN PetscErrorCode PDHGFieldNorms(Vec x, Vec scale, PetscInt fields, PetscReal norms[]);
PETSC_INTERN PetscReal      PDHGWeightedNorm(const PDHGFields *fields, const PetscReal norms[]);
PETSC_INTERN PetscErrorCode PDHGFieldAXPBY(Vec y, PetscInt fields, const PetscReal alpha[], Vec scale, Vec x,
                                           PetscReal beta);

/* The 2-norm of each field about its mean, but no less than a fraction of that of the mean. */
PETSC_INTERN PetscErrorCode PDHGFieldSizes(Vec x, PetscInt fields, PetscReal fraction_of_mean, PetscReal sizes[]);

/* conjugate.c: sets the weights from the errors, or with `own` false to 1; and one iteration, from the weighted
   |M^-1 F| and its value before the last, which is 0 at a start. */
PETSC_INTERN PetscErrorCode PDHGChooseUnits(SNES snes, PetscBool own);
PETSC_INTERN PetscBool      PDHGUnitsAreOutgrown(const PDHGFields *fields);
PETSC_INTERN PetscErrorCode PDHGConjugateStep(SNES snes, PetscReal error, PetscReal last_error);
/* Whether that iteration has shown F to be far from the linear function that J makes of it. */
PETSC_INTERN PetscErrorCode PDHGMissedTheLine(SNES snes, PetscReal error, PetscReal last_error, PetscBool *missed);

/* metric.c: sets both scales from M^-1 F in `half`, and measures the fields' errors anew. */
PETSC_INTERN PetscErrorCode PDHGChooseMetric(SNES snes);

/* operators.c: J, and G^-1 in two halves as in normal.h; the first gives the 2-norm of x, and sets the fields' errors.
 */
PETSC_INTERN PetscErrorCode PDHGLinearize(SNES snes, PetscBool with_preconditioner);
PETSC_INTERN PetscErrorCode PDHGNormalBegin(SNES snes, Vec x, PetscReal *norm);
PETSC_INTERN PetscErrorCode PDHGNormalEnd(SNES snes, Vec x, PetscReal alpha, PetscReal beta, Vec y);
PETSC_INTERN PetscErrorCode PDHGRemoveNullSpace(SNES snes, Vec x);
PETSC_INTERN PetscErrorCode PDHGIsMatrixFree(SNES snes, PetscBool *is);
/* Sets up the KSP's PC as `pc`; and sets the reason if that has failed on any rank. */
PETSC_INTERN PetscErrorCode PDHGSetUpPC(SNES snes, Mat A, Mat B);
PETSC_INTERN PetscErrorCode PDHGCheckPC(SNES snes);

/* spectrum.c: sets the ends and the cost of the estimate; sigma_max is 0 if the operator is not finite.
   It stops early once kappa is above `hopeless`, or it has cost `allowance` iterations. */
PETSC_INTERN PetscErrorCode PDHGEstimateSpectrum(SNES snes, PetscReal hopeless, PetscReal allowance);
PETSC_INTERN PetscErrorCode PDHGGetEPS(SNES snes, EPS *eps);
/* The greatest modulus of an eigenvalue of an operator on the SNES's vectors, to a digit or two */
typedef PetscErrorCode      PDHGOperatorFn(SNES snes, Vec x, Vec y);
PETSC_INTERN PetscErrorCode PDHGSpectralRadius(SNES snes, PDHGOperatorFn *apply, PetscReal *radius);

/* tuning.c: sets `steps` and `rate`, with a new estimate if one is due. A restart asks for a new and wider one. */
typedef enum { PDHG_AT_START, PDHG_AT_RESTART, PDHG_AT_STANDSTILL } PDHGOccasion;

PETSC_INTERN PetscErrorCode PDHGTune(SNES snes, PDHGOccasion occasion);
/* Books the iterations of a solve against the budget for estimates. */
PETSC_INTERN PetscErrorCode PDHGSpend(SNES snes, PetscInt iterations);

/* mixing.c: a cycle starts at (u, z); and one ends there, which is then replaced by the mixture. */
PETSC_INTERN PetscErrorCode PDHGMixingStart(PDHGMixing *mixing, Vec u, Vec z);
PETSC_INTERN PetscErrorCode PDHGMix(PDHGMixing *mixing, const PDHGProximal *proximal, Vec u);
PETSC_INTERN PetscErrorCode PDHGMixingReset(PDHGMixing *mixing);

/* proximal.c: iterates from u, with the PC as it is and steps.tau_u, until there is a reason; and a whole solve */
PETSC_INTERN PetscErrorCode PDHGIterateProximally(SNES snes, const PDHGProximal *proximal, Vec u);
PETSC_INTERN PetscErrorCode PDHGSolveProximal(SNES snes);

/* bounds.c */
PETSC_INTERN PetscErrorCode PDHGSolveWithBounds(SNES snes);
PETSC_INTERN PetscErrorCode PDHGBoundsReset(PDHGBounds *bounds);

/* solve.c: the first sets the reason if a norm is not finite. */
PETSC_INTERN PetscErrorCode PDHGCheckFinite(SNES snes, PetscReal norm);
PETSC_INTERN PetscErrorCode SNESSolve_PDHG(SNES snes);
