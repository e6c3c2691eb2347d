/* The derivatives of one run: what they are taken by and of, the tangents that go along with it, and the tape for a
   sweep back. It lasts until the problem is set up again. All functions are collective. */
#pragma once

#include "rd/solver/sensitivity/adjoint.h"
#include "rd/solver/sensitivity/forecast.h"
#include "rd/solver/sensitivity/tangent.h"
#include "rd/studies/study.h"
#include "rd/system/records.h"

typedef enum { RD_BY_PARAMETER, RD_BY_DATA, RD_BY_INITIAL } RDVariableKind;

typedef struct {
  const char    *name;
  RDVariableKind kind;
  PetscInt       index;    /* in the scope, or among the unknowns */
  PetscInt       tangent;  /* which is its own, or -1 */
  PetscScalar   *gradient; /* NULL if it is not wanted; else one number, or a value for each point */

  /* Of the initial condition */
  Vec              by_parameter;
  RDLeafDerivative by_data[RD_MAX_FIELDS];
} RDVariable;

/* What a run gives: a field, a record, or another formula of one state */
typedef struct {
  char       name[RD_RECORD_NAME];
  PetscInt   field;    /* or -1 */
  RDQuantity quantity; /* otherwise */
  PetscBool  number;

  /* By variable: the derivatives at a fixed state, or NULL */
  RDQuantity       by_parameter[RD_MAX_VARIABLES];
  RDLeafDerivative by_data[RD_MAX_VARIABLES];

  /* By variable, and whole on every rank: the sensitivities at each snapshot */
  RDSeries         kept[RD_MAX_VARIABLES];
  PetscBool        keeps;
  const PetscReal *slope; /* of a loss, as RDSolveAdjoint() takes it, during a sweep; else NULL */
} RDObservable;

struct _n_RDDifferentiation {
  RDRun run;

  PetscInt       variables, observables;
  RDVariable     variable[RD_MAX_VARIABLES];
  RDObservable **observable;
  RDQuantity     objective; /* or NULL */
  PetscBool      backward;  /* the gradient is to come from the adjoint */

  RDInputs     inputs; /* one for each variable */
  RDTangents   tangents;
  PetscScalar *change;   /* that the scope is lent, for the one in all variables */
  RDForecast   forecast; /* or NULL; it stands in for a tangent that would only judge the steps */
  RDTape       tape;
  TS           ts; /* that is observed; not owned */

  PetscInt  snapshots, *snapshot_step; /* of the transcript */
  PetscInt  crawling;                  /* negligible steps in a row that a tangent would have rejected */
  PetscReal amplified[2];              /* of the last adjoint */
  char      cause[256];                /* why one could not be differentiated */

  /* What the record is lent */
  RDDerivative part[RD_MAX_VARIABLES], *sensitivity;
  PetscInt     sensitivities;
  RDRun        repeat; /* of a resumed run, which then has them */
  RDSeries     whole;  /* the last gradient that a program asked for */
};

static inline PetscBool RDIsArray(const RDVariable *variable, const struct _n_RDGrid *grid)
{
  return (PetscBool)(variable->kind == RD_BY_DATA ||
                     (variable->kind == RD_BY_INITIAL && variable->index < grid->fields));
}

/* variables.c */
/* Gives a name of that option's list a variable, unless it has one. */
PETSC_INTERN PetscErrorCode RDVariableFind(RDDifferentiation d, const char option[], const char name[],
                                           RDVariable **variable);
/* Once all are found: their inputs, and the derivatives of the initial condition */
PETSC_INTERN PetscErrorCode RDVariablesSetUp(RDDifferentiation d);
PETSC_INTERN PetscErrorCode RDVariablesReset(RDDifferentiation d);
/* What a variable is measured in: its own size, or 1 if that is 0 */
PETSC_INTERN PetscErrorCode RDVariableGetSize(RDDifferentiation d, const RDVariable *variable, PetscReal *size);
/* Completes the gradients, given that in the initial condition. */
PETSC_INTERN PetscErrorCode RDVariablesConclude(RDDifferentiation d, Vec initial);

/* direction.c */
/* Adds to one unknown a multiple of a positive function of the longest waves. */
PETSC_INTERN PetscErrorCode RDAddSmoothShape(RDSystem system, PetscInt f, PetscReal size, Vec v);
/* Gives a tangent a direction in all the variables that lack one of their own. */
PETSC_INTERN PetscErrorCode RDVariablesMix(RDDifferentiation d, RDTangent *tangent);

/* observables.c */
/* By the name of a field, a record, a scalar or FIELD_mean; "" is the objective. Refuses one without derivatives. */
PETSC_INTERN PetscErrorCode RDObservableFind(RDDifferentiation d, const char name[], RDObservable **observable);
PETSC_INTERN PetscErrorCode RDObservablesReset(RDDifferentiation d);
/* One number, or a value for each point */
PETSC_INTERN PetscErrorCode RDObservableEvaluate(RDDifferentiation d, const RDObservable *observable, PetscReal t,
                                                 Vec u, PetscScalar value[]);
/* Its derivative by a parameter, whose tangent is s: one number, or a value for each point */
PETSC_INTERN PetscErrorCode RDObservableTangent(RDDifferentiation d, const RDObservable *observable, PetscInt variable,
                                                PetscReal t, Vec u, Vec s, PetscScalar change[]);
/* For a loss whose slope in it is `weight`: adds to the slope in u, and to the variables' gradients. */
PETSC_INTERN PetscErrorCode RDObservableAddAdjoint(RDDifferentiation d, const RDObservable *observable, PetscReal t,
                                                   Vec u, const PetscScalar weight[], Vec slope);

/* forward.c */
typedef struct {
  const char *option;    /* that asks for all of it; NULL for -rd_sensitivities and -rd_gradient */
  const char *objective; /* or NULL */
  RDList      sensitive; /* the parameters that get a tangent */
  RDList      wanted;    /* the variables of the gradient */
} RDRequest;

/* For a run that is set up, which must destroy it even after a refusal */
PETSC_INTERN PetscErrorCode RDDifferentiationCreate(RDRun run, const RDRequest *request);
/* Creates the parameters' tangents, and if it `may_probe` one more for all other variables. */
PETSC_INTERN PetscErrorCode RDDifferentiationSetTangents(RDDifferentiation d, PetscBool may_probe);
/* Keeps the sensitivities of a snapshot, if the transcript has just taken one. */
PETSC_INTERN PetscErrorCode RDDifferentiationKeep(RDDifferentiation d);

/* gradient.c: after a run that has finished, puts its derivatives into the record, or fails it. */
PETSC_INTERN PetscErrorCode RDDifferentiationConclude(RDDifferentiation d);

/* backward.c */
/* Adds a loss's slope in the state of one step, if it has one, by RDObservableAddAdjoint(). The steps come last first.
 */
typedef PetscErrorCode RDLossFn(void *ctx, PetscInt step, PetscReal t, Vec u, Vec slope, PetscBool *added);
/* The gradient of that loss; without one, of the objective, or else of what the observables' slopes describe. The
 * record then has it, or `cause` says why not. */
PETSC_INTERN PetscErrorCode RDDifferentiationSweep(RDDifferentiation d, RDLossFn *function, void *ctx);
/* Of the tangent that has grown most, or else of the adjoint, as RDWarnOfGrowth() takes it */
PETSC_INTERN PetscErrorCode RDDifferentiationGetGrowth(RDDifferentiation d, PetscReal amplified[2]);
/* Enters the variables' gradients in the record. */
PETSC_INTERN void RDDifferentiationRecord(RDDifferentiation d);
/* Says that the derivatives mean little, if they have grown by this factor beside the solution in half of the run. */
PETSC_INTERN PetscErrorCode RDWarnOfGrowth(RDRun run, const PetscReal amplified[2]);

/* steady.c: the tangents of a steady state, and its adjoint */
PETSC_INTERN PetscErrorCode RDSteadyTangents(RDDifferentiation d);
PETSC_INTERN PetscErrorCode RDSteadyAdjoint(RDDifferentiation d, RDAdjoint *adjoint);
