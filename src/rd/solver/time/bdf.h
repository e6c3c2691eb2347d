/* Three TS types for an RDEquation: backward Euler, BDF whose order follows its error, and the explicit ROCK4. BDF
   may leave its steps to that where they are only mildly stiff, or to exponential ones where only the linear part is.
   The first two solve in place, and have the system's sweep form u' = shift (u - base). A step takes few iterations,
   and PETSc's own types, with their copies and their vector for u', cost a fifth to a third as much again. */
#pragma once

#include "rd/solver/combine.h"
#include "rd/solver/measurement.h"
#include "rd/solver/time/history.h"
#include "rd/solver/time/observer.h"
#include "rd/solver/nonlinear/nonlinear.h"
#include "rd/solver/record.h"
#include "rd/system/analysis/explicit.h"

#define TSRDBEULER "rdbeuler"
#define TSRDBDF    "rdbdf" /* takes TSBDFSetOrder() and -ts_bdf_order as its greatest order */

enum { RD_USUAL_ORDER = 5 }; /* order 6 is hardly stable */

typedef enum { RD_IMPLICIT_STEPS, RD_EXPLICIT_STEPS, RD_EITHER_STEPS } RDFormulas;

/* What the types share with whoever runs them. */
typedef struct {
  /* To be set before the first step */
  RDEquation      equation;
  const RDScales *scales;
  PetscReal       negligible_dt; /* a step this short is taken whatever its error in dormant fields */
  RDObserver      observer;      /* or zeros. With one, each solution is that of its formula, unfiltered. */

  RDNonlinear    nonlinear;    /* NULL if all steps are explicit */
  RDFormulas     formulas;     /* which the run allows */
  PetscBool      exponential;  /* the explicit ones are those of Adams, and not of ROCK4 */
  PetscBool      linear;       /* the formulas allow implicit steps of Rodas5P */
  RDRoughness    roughness;    /* unless that is only the implicit */
  RDMeasurement *measurement;  /* takes that of each explicit step */
  PetscBool      interpolated; /* results are read off the history between the steps */

  /* Before each step */
  PetscBool fixed;  /* it is not to be shortened if that can be helped */
  PetscBool forced; /* the equation holds the time */
  PetscBool lent;   /* a program has the TS */
  PetscBool held;   /* it is as long as failed solves allow */
  PetscBool blind;  /* something that the error norm does not see calls for a high order */

  RDSolutionHistory history;
  PetscInt          order, order_age; /* of the next step, and the steps taken at it; 0 after a restart */
  RDStability       stability;
  RDWarp            warp;
  RDSwitching       switching;

  /* The step under way, or the last */
  PetscBool  explicit_step, linear_step; /* the second is one of Rodas5P */
  PetscInt64 stages;                     /* explicit ones, of all attempts */

  /* The solve under way */
  Vec       predicted; /* its first guess, or NULL if the type has none */
  PetscInt  nodes;     /* of the history, whose sum that is */
  RDSum     prediction;
  PetscReal fraction; /* of the tolerance that its error may have, or 0 for no opinion */
  PetscReal even;     /* the step that its error is taken to speak of, over its own */
} RDBDF;

PETSC_INTERN PetscErrorCode RDBDFRegister(void);
/* NULL for a TS of another type. */
PETSC_INTERN RDBDF *RDBDFGet(TS ts);
/* Forgets all steps so far, and keeps the vectors. Does nothing on another type. */
PETSC_INTERN PetscErrorCode RDBDFRestart(TS ts);

/* Before each step, once `fixed` is set: decides whether it is explicit, and may shorten it to what that allows. */
PETSC_INTERN PetscErrorCode RDBDFChooseFormula(TS ts, PetscReal *dt);

/* The longest stable explicit step, for the radius last found; 0 if that is not finite */
PETSC_INTERN PetscReal RDExplicitLongestStep(TS ts);

static inline PetscBool RDBDFIsExplicit(TS ts)
{
  return (PetscBool)(RDBDFGet(ts) && RDBDFGet(ts)->explicit_step);
}

/* RD_BY_ROCK, RD_BY_ADAMS or RD_BY_RODAS if the step is one of those; else 0 */
static inline PetscInt RDBDFFormula(TS ts)
{
  const RDBDF *bdf = RDBDFGet(ts);

  if (!bdf || !bdf->explicit_step) return bdf && bdf->linear_step ? RD_BY_RODAS : 0;
  return bdf->exponential ? RD_BY_ADAMS : RD_BY_ROCK;
}

/* The relative accuracy that a TS's two tolerances stand for. */
PETSC_INTERN PetscReal RDAccuracyOf(TS ts);
