/* M, a constant-coefficient approximation of the Jacobian that is cheap to invert. It is the preconditioner of PDHG,
   Newton-Krylov and Anderson's method, and gives every solver its estimate of the error. All functions are collective.
 */
#pragma once

#include "pdhg/fft/symbol.h"
#include "rd/settings/plan.h"
#include "rd/solver/linearisation.h"

typedef struct _n_RDPreconditioner *RDPreconditioner;

/* In evaluations of the residual */
typedef struct {
  PetscReal create, assemble; /* once for the kind; and the part of `freeze` that an unchanged J takes too */
  PetscReal freeze, factor, apply;
  PetscReal range; /* the logarithm of the ratio by which the shift may fall before there are new factors */
} RDPrices;

/* NULL, or why the system cannot have an M of this kind. */
PETSC_INTERN const char *RDPreconditionerObstacle(RDSystem system, RDPreconditionerKind kind);
/* About how much memory it takes on all ranks together; for `auto`, the kind that the run is expected to need. */
PETSC_INTERN PetscReal RDPreconditionerBytes(RDSystem system, RDPreconditionerKind kind);
/* M takes its shift from J, which outlives it. `paper` asks for the paper's M. */
PETSC_INTERN PetscErrorCode RDPreconditionerCreate(const RDLinearisation *J, RDPreconditionerKind kind, PetscBool paper,
                                                   RDPreconditioner *M);
PETSC_INTERN PetscErrorCode RDPreconditionerDestroy(RDPreconditioner *M);
/* The kind in use, which is never RD_PRECONDITIONER_AUTO. */
PETSC_INTERN RDPreconditionerKind RDPreconditionerGetKind(RDPreconditioner M);

/* Changes to a kind that has no obstacle, and freezes it where the last was frozen. */
PETSC_INTERN PetscErrorCode RDPreconditionerSetKind(RDPreconditioner M, RDPreconditionerKind kind);

/* Takes M's coefficients at this state. */
PETSC_INTERN PetscErrorCode RDPreconditionerFreeze(RDPreconditioner M, PetscReal t, Vec u);
/* What M was made from. A local kind keeps its factors while J's shift is near theirs, which is 0 if there
   are none. The FFT gives a NULL u: it is a function of the state last frozen and of J's shift alone. */
PETSC_INTERN PetscErrorCode RDPreconditionerGetFrozen(RDPreconditioner M, PetscReal *t, Vec *u, PetscReal *shift);
/* The state that was last frozen, of any kind; NULL before the first */
PETSC_INTERN Vec RDPreconditionerGetPoint(RDPreconditioner M);
/* Makes the same M again. With a NULL u it only sets the kind. */
PETSC_INTERN PetscErrorCode RDPreconditionerRestore(RDPreconditioner M, RDPreconditionerKind kind, PetscReal t, Vec u,
                                                    PetscReal shift);

/* What a kind would cost to freeze and factor, and to apply, in evaluations of the residual. From counts alone. */
PETSC_INTERN PetscErrorCode RDPreconditionerGetCosts(RDPreconditioner M, RDPreconditionerKind kind, PetscReal *setup,
                                                     PetscReal *apply);
/* The same by parts. Not collective. */
PETSC_INTERN RDPrices RDPreconditionerGetPrices(RDPreconditioner M, RDPreconditionerKind kind);
/* What M has spent on being made since the last call, in that unit. Not collective. */
PETSC_INTERN PetscReal RDPreconditionerTakeWork(RDPreconditioner M);
/* The factor by which a local kind may differ from J, where differences stand in for spectral derivatives; else 1. */
PETSC_INTERN PetscReal RDPreconditionerGap(RDPreconditioner M);
/* The kind with which to start a sequence of time steps. Not collective. */
PETSC_INTERN RDPreconditionerKind RDPreconditionerForSteps(RDSystem system);
/* Whether a kind suits the system at all, and fits in memory. Not collective. */
PETSC_INTERN PetscBool RDPreconditionerMayTake(RDPreconditioner M, RDPreconditionerKind kind);
/* Whether a kind keeps its errors from where they would grow, at the frozen state */
PETSC_INTERN PetscErrorCode RDPreconditionerIsSafe(RDPreconditioner M, RDPreconditionerKind kind, PetscBool *safe);
/* Roughly the iterations of a step with a kind, at the frozen state and J's shift; infinite if it cannot be relied on
 */
PETSC_INTERN PetscErrorCode RDPreconditionerForecast(RDPreconditioner M, RDPreconditionerKind kind,
                                                     PetscReal *iterations);
/* The kind that promises the least work by that forecast */
PETSC_INTERN PetscErrorCode RDPreconditionerSuggest(RDPreconditioner M, RDPreconditionerKind *kind);
/* How long the run is, and so how much growth round-off can meet; and whether its steps follow their error. Without
   this it is endless, with fixed steps. */
PETSC_INTERN void RDPreconditionerSetRun(RDPreconditioner M, PetscReal duration, PetscBool adaptive);
/* Whether the FFT may have a diagonal scaling, as it may at first. That costs a solver which works in transform space
   more than it gains. */
PETSC_INTERN void RDPreconditionerSetScaling(RDPreconditioner M, PetscBool scales);
/* Says, before M is first frozen, that J may be indefinite, as that of a time step is not. */
PETSC_INTERN PetscErrorCode RDPreconditionerExpectGrowth(RDPreconditioner M);
/* The next kind to try when solves go badly; the one in use if there is none. */
PETSC_INTERN PetscErrorCode RDPreconditionerStronger(RDPreconditioner M, RDPreconditionerKind *kind);
/* In (0, 1]: M^-1 F is at least this fraction of the error, if J is still what was frozen. For M as it was last
   applied. Not collective. */
PETSC_INTERN PetscReal RDPreconditionerTrust(RDPreconditioner M);

/* These take M at J's shift: y = M^-1 f, its transpose, and the 2-norm of each unknown of that. A singular M gives NaN.
 */
PETSC_INTERN PetscErrorCode RDPreconditionerApply(RDPreconditioner M, Vec f, Vec y);
PETSC_INTERN PetscErrorCode RDPreconditionerApplyTranspose(RDPreconditioner M, Vec f, Vec y);
PETSC_INTERN PetscErrorCode RDPreconditionerNorms(RDPreconditioner M, Vec f, PetscReal norms[]);

/* How far each scalar may be moved by the round-off of unknowns of these sizes, which for a multiplier grows with the
   shift; and by these errors of the fields at the start of a step. Both are 0 for the fields. */
PETSC_INTERN PetscErrorCode RDPreconditionerScalarNoise(RDPreconditioner M, const PetscReal size[],
                                                        const PetscReal error[], PetscReal round_off[],
                                                        PetscReal inherited[]);

/* M at that shift, if it acts on the system's spectra alone; else NULL. */
PETSC_INTERN PetscErrorCode RDPreconditionerGetSymbol(RDPreconditioner M, FFTSymbol *symbol);
/* If M^-1 is a symbol's inverse and then a factor for each entry: those two, of which the second may be NULL. Else the
 first is NULL. */
PETSC_INTERN PetscErrorCode RDPreconditionerGetFactors(RDPreconditioner M, FFTSymbol *symbol, Vec *scale);

/* Makes a PCSHELL apply M and its transpose. */
PETSC_INTERN PetscErrorCode RDPreconditionerServe(RDPreconditioner M, PC pc);
