/* What the explicit steps have in common: their radius, and the verdict on an attempt. */
#include "base/lagrange.h"
#include "rd/solver/time/bdfimpl.h"

/* The polynomial of degree q + 1 through the history is off by about 1 / (8 (q + 1)) of what that of degree q misses
   the next solution by. Those errors do not add up, and may be so many tolerances. */
static const PetscReal BETWEEN = 6;
/* The steps for which a radius is trusted at most, if errors will show that it has outgrown its margin */
enum { LONGEST_LIFE = 256 };

PetscErrorCode RDExplicitFindRadius(TS ts, PetscReal t, PetscBool unstable)
{
  TS_RD *bdf    = (TS_RD *)ts->data;
  RDBDF *shared = &bdf->shared;

  PetscFunctionBegin;
  if (!bdf->spare) PetscCall(VecDuplicate(ts->vec_sol, &bdf->spare));
  PetscCall(RDRadiusFind(shared->equation, shared->exponential, shared->scales, t, ts->vec_sol,
                         (Vec[]){bdf->base, bdf->predicted, bdf->spare}, shared->fixed ? 1 : LONGEST_LIFE, unstable,
                         &shared->switching.radius));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDExplicitBegin(TS ts, PetscInt order)
{
  TS_RD *bdf    = (TS_RD *)ts->data;
  RDBDF *shared = &bdf->shared;

  PetscFunctionBegin;
  bdf->t         = ts->ptime + ts->time_step;
  bdf->estimated = order;
  bdf->order = shared->order = PetscMin(shared->history.n, RD_USUAL_ORDER); /* of interpolation */
  bdf->unstable              = PETSC_FALSE;
  shared->warp.warped        = PETSC_FALSE;
  shared->even               = 1;
  shared->equation->dt       = ts->time_step;
  if (ts->snes) PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITERATING)); /* the adapter reads it */
  PetscCall(TSPreStage(ts, bdf->t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stops and crossings are located on the polynomial through the history, which these steps could outrun. This is its
   error, as if that went with the same power of the step as theirs. */
static PetscErrorCode InterpolationError(TS ts, PetscReal *error)
{
  TS_RD                   *bdf                    = (TS_RD *)ts->data;
  const RDSolutionHistory *history                = &bdf->shared.history;
  const PetscInt           n                      = PetscMin(history->n, RD_USUAL_ORDER + 1);
  Vec                      x[RD_MAX_TERMS_OF_SUM] = {ts->vec_sol};
  RDSum                    miss                   = {0};

  PetscFunctionBegin;
  for (PetscInt j = 0; j < n; j++) x[j + 1] = history->u[j];
  Lagrange(n, history->t, bdf->t, miss.c + 1);
  PetscCall(RDCombinedNorms(bdf->shared.equation->system, bdf->weight, n + 1, x, 1, &miss, error));
  *error = pow(*error / (8 * n * BETWEEN), (bdf->estimated + 1.0) / n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AskAdapter(TS ts, PetscReal *next, PetscBool *accept)
{
  TS_RD          *bdf     = (TS_RD *)ts->data;
  const PetscReal growth  = ts->adapt->clip[1];
  PetscReal       between = 0;

  PetscFunctionBegin;
  if (bdf->error <= 1 && (bdf->shared.interpolated || ts->event)) PetscCall(InterpolationError(ts, &between));
  bdf->error         = fmax(bdf->error, between);
  ts->adapt->clip[1] = PetscSqr(growth); /* no formula needs an even history to be stable */
  PetscCall(RDBDFAskAdapter(ts, next, accept));
  ts->adapt->clip[1] = growth;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stage that is refused has set the next step itself. */
PetscErrorCode RDExplicitJudge(TS ts, PetscReal *next, PetscBool *accept)
{
  const TS_RD *bdf = (const TS_RD *)ts->data;

  PetscFunctionBegin;
  PetscCall(bdf->shared.fixed ? TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, next, accept)
                              : AskAdapter(ts, next, accept));
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, bdf->t, ts->vec_sol, accept));
  if (*accept) ts->ptime = bdf->t;
  else *next = ts->time_step;
  PetscFunctionReturn(PETSC_SUCCESS);
}
