/* Solves N(u) = 0, whether or not that state is stable. docs/steady.md describes the method.

   With F = -N and J = F', each linear system is J with a border: a row for each conserved total, for each axis or
   phase along which a pattern may slide, and on a branch for the arclength. All functions are collective. Not to
   converge is no error, but an outcome. */
#pragma once

#include "rd/settings/plan.h"
#include "rd/solver/equation.h"
#include "rd/solver/nonlinear/state.h"

typedef struct _n_RDSteady *RDSteady;

typedef struct {
  PetscBool converged, interrupted;
  PetscInt  iterations;  /* of Newton's method */
  PetscReal contraction; /* of the error in the first of them */
  PetscReal softness;    /* the greatest ratio of a step to the error that M saw */
  char      cause[640];  /* why it did not converge, as a sentence; a correction may have none */
} RDSteadyOutcome;

/* Since the solver was created */
typedef struct {
  PetscInt64 iterations, linear_iterations, failures;
  PetscReal  rate; /* at which the slowest field answers a disturbance as wide as the box */
  RDMethod   method;
} RDSteadyCounts;

/* The equations as a function of one parameter */
typedef struct {
  /* Sets the system up for the value p, and puts the initial condition there into `initial` unless that is NULL. The
     equations may not be `valid` there. */
  PetscErrorCode (*move)(void *ctx, PetscReal p, Vec initial, PetscBool *valid);
  void     *ctx;
  PetscReal scale; /* of the parameter; its sign is the side towards which N is differenced */
} RDFamily;

/* A state with its parameter, or a direction among such */
typedef struct {
  Vec       u;
  PetscReal p;
} RDExtended;

/* NULL, or why the system has no steady states to look for. */
PETSC_INTERN PetscErrorCode RDSteadyObstacle(RDSystem system, const char *why[]);
/* The conserved totals are to be those of u. The system and the plan outlive the solver. */
PETSC_INTERN PetscErrorCode RDSteadyCreate(RDSystem system, RDPlan plan, Vec u, RDSteady *steady);
PETSC_INTERN PetscErrorCode RDSteadyDestroy(RDSteady *steady);
/* Frees the Krylov basis of a large problem until the next solve. */
PETSC_INTERN PetscErrorCode RDSteadyRelease(RDSteady steady);
/* `interrupted` is collective, and says whether to give up now. */
PETSC_INTERN void           RDSteadySetInterrupt(RDSteady steady, PetscBool (*interrupted)(void *ctx), void *ctx);
PETSC_INTERN RDEquation     RDSteadyGetEquation(RDSteady steady);
PETSC_INTERN RDSteadyCounts RDSteadyGetCounts(RDSteady steady);

/* Gives both parts of each complex unknown the greater of their sizes, so that its phase does not matter. */
PETSC_INTERN void RDEqualiseParts(RDSystem system, PetscReal size[]);
/* The RMS error that round-off puts into an unknown */
PETSC_INTERN PetscReal RDSteadyGetNoise(RDSteady steady, PetscInt f);
/* The 2-norm of N(u) */
PETSC_INTERN PetscErrorCode RDSteadyResidualNorm(RDSteady steady, Vec u, PetscReal *norm);
/* What is neutral at u. The first rows take the conserved totals, and so are left null vectors of N'. The columns that
   follow them are the ways in which u may slide, by central differences. They last until the solver's next call. */
PETSC_INTERN PetscErrorCode RDSteadyGetNeutral(RDSteady steady, Vec u, PetscInt *totals, PetscInt *slides,
                                               const Vec *rows[], const Vec *columns[]);

/* From the guess u, by Newton's method and else by pseudo-transient continuation. After a failure u is finite. */
PETSC_INTERN PetscErrorCode RDSteadySolve(RDSteady steady, Vec u, RDSteadyOutcome *outcome);

/* At a steady state u: the change x of u that a change b of N and a change `initial` of the initial condition make, to
   nine digits. So -N' x = b, and x has the conserved totals of `initial`, or 0 if that is NULL. The transpose takes a
   gradient b in u, and gives those in N and in the initial condition. */
PETSC_INTERN PetscErrorCode RDSteadySolveLinear(RDSteady steady, Vec u, PetscBool transpose, Vec b, Vec initial, Vec x,
                                                PetscBool *solved);

/* corrector.c. Each leaves the system at the point's parameter if it succeeds. */
/* Takes the system to this value. */
PETSC_INTERN PetscErrorCode RDSteadyMove(RDSteady steady, const RDFamily *family, PetscReal p, PetscBool *valid);
/* Errors are no longer measured against the greatest states so far. */
PETSC_INTERN void RDSteadyForgetSizes(RDSteady steady);
/* For corrections beside a branch point: the `slope` of the known branch, which is borrowed, or NULL for others again.
   A `strict` one goes on nearly to round-off, since there a small residual may hide a great error. */
PETSC_INTERN void RDSteadySetCrossing(RDSteady steady, Vec slope, PetscBool strict);
/* From a close guess, within the plane through it that has this normal; with NULL, at a fixed parameter. */
PETSC_INTERN PetscErrorCode RDSteadyCorrect(RDSteady steady, const RDFamily *family, const RDExtended *normal,
                                            RDExtended *point, RDSteadyOutcome *outcome);
/* The tangent of the branch whose product with the normal is 1, for which `tangent` holds a guess. With NULL for the
   normal, it is the derivative by the parameter. `softness` is that of the point's correction, or 0. */
PETSC_INTERN PetscErrorCode RDSteadyTangent(RDSteady steady, const RDFamily *family, const RDExtended *normal,
                                            const RDExtended *point, PetscReal softness, RDExtended *tangent,
                                            PetscBool *solved);
