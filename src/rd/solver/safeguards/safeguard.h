/* What a safeguard is. It keeps a run from a fault that no error estimate can see: it may limit a step, restrict an
   iterate or reject a stage, and never alters an accepted solution beyond the solver's tolerance. Each is one file that
   defines an RDSafeguardType, and one line of list.h. None knows another. */
#pragma once

#include "rd/solver/equation.h"
#include "rd/solver/log.h"
#include "rd/solver/measurement.h"
#include "rd/solver/record.h"
#include "rd/solver/time/history.h"
#include "rd/system/analysis/events.h"
#include "rd/system/analysis/hazards.h"

enum { RD_SAFEGUARD_WORK = 4 };

/* The run that the safeguards watch */
typedef struct {
  /* Given before they are set up; none is owned */
  RDSystem                 system;
  RDEquation               equation;
  RDPlan                   plan;
  TS                       ts;
  Vec                      u;      /* at the step's start, except within the step */
  const RDRecord          *record; /* of the last accepted step */
  const RDSolutionHistory *history;
  RDScales                *scales;
  RDMeasurement           *measurement; /* of the latest stage */
  RDWarnings              *warnings;
  PetscReal                end;
  PetscInt                 order;    /* of the integrator, at most */
  PetscBool                implicit; /* it solves */
  PetscBool                in_place; /* its root is the next solution itself */
  PetscBool                fixed;    /* no adapter changes the steps */
  PetscBool                unnamed;  /* they are fixed, and nobody has said how long */
  PetscBool                spreads;  /* a named M carries errors across the whole box */

  /* Of the step under way */
  PetscReal t, accuracy; /* the second is 0 without error control */
  PetscInt  false_roots;
  PetscInt  by; /* as RDBDFFormula() gives it */

  /* What the formulas show, or NULL */
  RDEvents  events;
  RDHazards hazards;

  char halt[512]; /* a safeguard ends the run by giving the cause here */
  Vec  work[RD_SAFEGUARD_WORK];
} RDWatchedRun;

typedef struct {
  PetscReal dt;      /* of this step */
  PetscReal ceiling; /* of error-controlled steps from this one on, or 0; it rises again by itself */
  PetscBool blind;   /* the error norm does not see what limits the steps, and so cannot choose their order */
} RDStepLimit;

typedef struct _n_RDSafeguard *RDSafeguard;

/* Only `setup` is required. All methods are collective, and they stand in the order of a run. */
typedef struct {
  const char *name, *purpose;
  const char *objection; /* to a root or a stage that it rejects */
  PetscBool   spurious;  /* such a stage counts as a failed solve */
  size_t      size;      /* of its data, which starts as zeros */

  /* Says whether it has anything to do in this run. If not, only `reset` is called. */
  PetscErrorCode (*setup)(RDSafeguard, PetscBool *needed);
  /* May refuse a run, as an error of input, whose first step is dt. */
  PetscErrorCode (*begin)(RDSafeguard, PetscReal dt);
  /* May change the length of steps that are `unnamed`. */
  PetscErrorCode (*propose)(RDSafeguard, PetscReal *dt);
  PetscErrorCode (*limit)(RDSafeguard, RDStepLimit *);
  /* Once the step's length is known. It may set the scales of its error. */
  PetscErrorCode (*prepare)(RDSafeguard, PetscReal dt);
  /* These restrict a solve's first guess and its iterates, as RDNonlinearSafeguards describes. */
  PetscErrorCode (*guess)(RDSafeguard, PetscReal t, Vec u);
  PetscErrorCode (*restrain)(RDSafeguard, PetscReal t, Vec from, Vec to, PetscBool *moved);
  PetscErrorCode (*differ)(RDSafeguard, PetscReal t, Vec u0, Vec u1, PetscBool *differ);
  /* Judges a solve's root. After the first false one of a step, the solve is repeated from another guess. */
  PetscErrorCode (*admit)(RDSafeguard, PetscReal t, PetscReal shift, Vec u, PetscBool *accept);
  /* Judges a stage of any integrator. If it is rejected, the step is tried again shorter. */
  PetscErrorCode (*check)(RDSafeguard, PetscReal t, Vec u, PetscBool *accept);
  PetscErrorCode (*view)(RDSafeguard, PetscViewer);
  PetscErrorCode (*reset)(RDSafeguard);
} RDSafeguardType;

struct _n_RDSafeguard {
  const RDSafeguardType *type;
  RDWatchedRun          *run;
  void                  *data;
  PetscBool              off, needed;
  PetscInt64             acts;
};

#define RD_SAFEGUARD(Name) PETSC_INTERN const RDSafeguardType RDSafeguard##Name;
#include "rd/solver/safeguards/list.h"
#undef RD_SAFEGUARD

/* Counts and logs an act. What a method says through its arguments is logged for it. */
#define RDSafeguardAct(safeguard, format, ...)                                                                         \
  ((safeguard)->acts++, RDInfo((safeguard)->run->system->grid->comm, "t = %g: safeguard %s " format "\n",              \
                               (safeguard)->run->t, (safeguard)->type->name, __VA_ARGS__))

/* Makes the first n of the run's work vectors, which any method may overwrite. */
PETSC_INTERN PetscErrorCode RDSafeguardNeedWork(RDSafeguard safeguard, PetscInt n);
