/* Solves shift D (u - base) = N(t, u), where the shift may be 0: a named method on a SNES, with its preconditioner M,
   its rule for stopping, and its recovery from failure. It knows no integrator. All functions are collective. */
#pragma once

#include <petscsnes.h>
#include "rd/settings/plan.h"
#include "rd/solver/linearisation.h"
#include "rd/solver/nonlinear/state.h"
#include "rd/solver/scales.h"

typedef struct _n_RDNonlinear *RDNonlinear;

/* What is to be solved */
typedef struct {
  PetscReal t, shift;
  Vec       base; /* unused if the shift is 0 */
  PetscBool firm; /* the caller has no easier stage to fall back on, so a recovery is worth any price */
  PetscBool held; /* failures have made it shorter than its error asks, which the cost of its solve does not show */
} RDStage;

typedef struct {
  SNESConvergedReason reason;
  PetscInt            iterations, linear_iterations; /* of all attempts */
  PetscInt            applications;                  /* of M, in the last */
} RDOutcome;

/* Solves so far that failed, those of them that were tried again as they were, and those that ended at round-off */
typedef struct {
  PetscInt64 failed, retried, stalled;
  PetscInt64 changes; /* of the kind of M */
} RDSolveCounts;

typedef enum {
  RD_ROOT_TRUE,
  RD_ROOT_RETRY, /* false, but the next first guess may lead to another */
  RD_ROOT_FALSE
} RDRoot;

/* What the caller knows of the equation's hazards. Each function may be NULL. */
typedef struct {
  void *ctx;
  /* May move points of the iterate `to` back towards the iterate `from`. */
  PetscErrorCode (*restrain)(void *ctx, PetscReal t, Vec from, Vec to, PetscBool *moved);
  /* Whether J at u1 is so far from J at u0 that M must be made anew */
  PetscErrorCode (*differ)(void *ctx, PetscReal t, Vec u0, Vec u1, PetscBool *differ);
  /* Judges a solve that has converged; `root` comes as RD_ROOT_TRUE. */
  PetscErrorCode (*admit)(void *ctx, PetscReal t, PetscReal shift, Vec u, RDRoot *root);
} RDNonlinearSafeguards;

/* NULL, or why a solver does not apply. */
PETSC_INTERN const char *RDNonlinearObstacle(RDSystem system, RDPlan plan, RDSolver solver);
/* Errors are measured against the scales, or if they are NULL against the iterate. With a NULL `snes` it makes its own,
   which reads no options, and takes each solve by itself: M is made anew, and Newton's steps are damped. Any other must
   have its function and its Jacobian, which calls RDNonlinearJacobian(); its options are to be read after this. All
   arguments outlive the solver. */
PETSC_INTERN PetscErrorCode RDNonlinearCreate(RDEquation equation, const RDScales *scales, RDPlan plan, RDSolver solver,
                                              SNES snes, RDNonlinear *nonlinear);
/* After the options, and again after a program has had its say: gives the method what it needs, whoever chose it. If
   the stages are `linear`, as Rosenbrock's are, each is one linear solve. */
PETSC_INTERN PetscErrorCode RDNonlinearSetUp(RDNonlinear nonlinear, PetscBool linear);
/* Forgets all that it has learnt, and its safeguards, and takes the system and the plan as they now are. The SNES
   stays, with its options and vectors. */
PETSC_INTERN PetscErrorCode RDNonlinearRestart(RDNonlinear nonlinear);
PETSC_INTERN PetscErrorCode RDNonlinearDestroy(RDNonlinear *nonlinear);
PETSC_INTERN void           RDNonlinearSetSafeguards(RDNonlinear nonlinear, const RDNonlinearSafeguards *safeguards);
/* From now on a solve's error may be this fraction of what the accuracy allows; with an accuracy of 0, as at first,
   1e-10 of each field. If the first guess is `exact`, it is taken as it is. */
PETSC_INTERN void RDNonlinearSetGoal(RDNonlinear nonlinear, PetscReal accuracy, PetscReal fraction, PetscBool exact);

/* u is the first guess, unless the SNES has a function for that, which must then call RDNonlinearBegin(). A solve that
   fails is tried again while a change of M or of the method may help. Not converging is a reason, not an error. */
PETSC_INTERN PetscErrorCode RDNonlinearSolve(RDNonlinear nonlinear, const RDStage *stage, Vec u, RDOutcome *outcome);
/* x = J^-1 b to seven digits, at the last stage and at u, with a stronger M if need be. For newton-krylov on its own
 * SNES. */
PETSC_INTERN PetscErrorCode RDNonlinearSolveLinear(RDNonlinear nonlinear, Vec u, Vec b, Vec x, PetscBool *solved);
/* The function of the SNES within a solve: f = shift D (u - base) - N(t, u) */
PETSC_INTERN PetscErrorCode RDNonlinearResidual(RDNonlinear nonlinear, Vec u, Vec f);
/* Sets the point of J, and assembles B unless it is J's own operator. */
PETSC_INTERN PetscErrorCode RDNonlinearJacobian(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal shift, Mat A,
                                                Mat B);
/* For whoever calls SNESSolve() itself: with the first guess, and at some time before the result is used. The second
   asks the safeguards, may change the SNES's reason, and does nothing if no solve has begun since it was last called.
 */
PETSC_INTERN PetscErrorCode RDNonlinearBegin(RDNonlinear nonlinear, PetscReal t, Vec guess);
PETSC_INTERN PetscErrorCode RDNonlinearEnd(RDNonlinear nonlinear);

/* In a sequence of solves: before each step, of length dt from u. `early` says that u may still be changing fast. */
PETSC_INTERN PetscErrorCode RDNonlinearBeforeStep(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal dt,
                                                  PetscBool early);
/* The work since then: all solves, failed ones too, and the making of M. It is counted, never timed, and its unit is
   one evaluation of the residual. Not collective. */
PETSC_INTERN PetscReal RDNonlinearGetStepWork(RDNonlinear nonlinear);
/* Has M made anew for the next solve, as after a solution that no step has led to. Takes NULL. */
PETSC_INTERN void RDNonlinearOutdate(RDNonlinear nonlinear);
/* Makes M anew at just this point and shift, for whoever borrows it. The next solve will not keep it. */
PETSC_INTERN PetscErrorCode RDNonlinearFactor(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal shift);
/* y = M^-1 f, at this point of J */
PETSC_INTERN PetscErrorCode RDNonlinearPrecondition(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal shift, Vec f,
                                                    Vec y);

/* A scalar can be no more right than the fields that drive it. This is what their tolerances and round-off added to it
   in the last solve, at most; 0 for a field. Takes NULL. Not collective. */
PETSC_INTERN PetscReal RDNonlinearLeastTolerance(RDNonlinear nonlinear, PetscInt unknown);

PETSC_INTERN SNES RDNonlinearGetSNES(RDNonlinear nonlinear);
/* Its M, which after a solve suits that stage */
PETSC_INTERN struct _n_RDPreconditioner *RDNonlinearLend(RDNonlinear nonlinear);
/* The factor by which an iteration of Anderson's method has lately cut the error; 0 if that is not known */
PETSC_INTERN PetscReal RDNonlinearGetRate(RDNonlinear nonlinear);
/* What the FFT misses of J counts in proportion to the step. So that rate follows a step that grows by this factor. */
PETSC_INTERN void RDNonlinearScaleRate(RDNonlinear nonlinear, PetscReal growth);
/* The method now in use, with `steps` at 0 */
PETSC_INTERN RDMethod RDNonlinearGetMethod(RDNonlinear nonlinear);
/* Whether the last solve had multipliers. Takes NULL. */
PETSC_INTERN PetscBool RDNonlinearIsEngaged(RDNonlinear nonlinear);
/* Whether the method is its own choice, and the kind of M */
PETSC_INTERN PetscBool RDNonlinearIsAutomatic(RDNonlinear nonlinear);
PETSC_INTERN PetscBool RDNonlinearChooses(RDNonlinear nonlinear);
/* These take NULL. The trace is that of the last solve, with n at 0 if there was none, and without its step and time.
 */
PETSC_INTERN RDSolveCounts  RDNonlinearGetCounts(RDNonlinear nonlinear);
PETSC_INTERN PetscErrorCode RDNonlinearGetSpectrumSeconds(RDNonlinear nonlinear, PetscReal *seconds);
PETSC_INTERN PetscErrorCode RDNonlinearGetTrace(RDNonlinear nonlinear, RDTrace *trace);

/* What it remembers, out to a checkpoint and back. `frozen` is where a local M was frozen, or NULL; the FFT was frozen
   at the solution u of time t, which is `lagging.age` steps old. Saving takes NULL. */
PETSC_INTERN PetscErrorCode RDNonlinearSave(RDNonlinear nonlinear, RDNonlinearState *state, Vec *frozen);
PETSC_INTERN PetscErrorCode RDNonlinearLoad(RDNonlinear nonlinear, const RDNonlinearState *state, Vec frozen,
                                            PetscReal t, Vec u);
