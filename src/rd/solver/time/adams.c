/* A step of the exponential Adams methods, and their order. They share the history, the scales and the adapter of BDF,
   so either can follow the other. */
#include "rd/solver/time/adapt.h"
#include "rd/solver/time/bdfimpl.h"

/* The order to which they climb at a start, and with which they take over from BDF unless that is lower */
enum { FIRST_ORDER = 4 };
/* The interval of stability halves with each order. Near its end a mode that alternates from step to step fills the
   errors, which then do not fall with the order. So it is lowered if that costs less than the first factor, and raised
   only if that gains the second. */
static const PetscReal ROUGH = 1.35, SMOOTH = 2.5;

/* The linear terms are exact at any step. But a field that died away within one would be measured by its old scale, and
   pictures are made from the steps. So they stop growing where those terms bend a field's course by this fraction of
   its scale, as they do when it falls to 0.6 of itself. */
static const PetscReal BEND = 0.15;

static PetscReal KeepUp(TS ts, const PetscReal bend[], PetscReal next)
{
  const TS_RD *bdf      = (const TS_RD *)ts->data;
  PetscReal    greatest = 0;

  for (PetscInt f = 0; f < bdf->shared.equation->system->fields; f++)
    greatest = fmax(greatest, RDAccuracyOf(ts) * bdf->weight[f] * bend[f]);
  return greatest > 0 ? fmin(next, ts->time_step * fmax(sqrt(BEND / greatest), 1)) : next;
}

static PetscErrorCode ChooseOrder(TS ts, const RDAdamsStep *step, const PetscReal error[3])
{
  RDBDF          *shared = &((TS_RD *)ts->data)->shared;
  RDAdams        *adams  = &shared->switching.adams;
  const PetscBool rough  = (PetscBool)(step->order > 1 && error[0] < ROUGH * error[1]);
  const PetscBool starts = (PetscBool)(step->order == step->n && step->n < FIRST_ORDER && !rough);
  const PetscBool smooth = (PetscBool)(++adams->age > step->order && SMOOTH * error[2] < error[1]);

  PetscFunctionBegin;
  adams->last = adams->order = step->order;
  if (starts || smooth || (shared->blind && error[2] < RD_ADAMS_UNSEEN)) adams->order++;
  else if (rough && !(shared->blind && error[1] < RD_ADAMS_UNSEEN)) adams->order--;
  else PetscFunctionReturn(PETSC_SUCCESS);
  adams->age = 0;
  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts),
                   "t = %g: the order of the exponential steps goes from %" PetscInt_FMT " to %" PetscInt_FMT "\n",
                   ts->ptime, step->order, adams->order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAdamsAttempt(TS ts, PetscBool *accept)
{
  TS_RD                   *bdf     = (TS_RD *)ts->data;
  RDBDF                   *shared  = &bdf->shared;
  const RDSolutionHistory *history = &shared->history;
  const RDAdams           *adams   = &shared->switching.adams;
  const PetscInt           order   = adams->last ? adams->order : PetscClipInterval(shared->order, 1, FIRST_ORDER);
  const RDAdamsStep        step    = {.t     = ts->ptime + ts->time_step,
                                      .order = PetscMin(order, history->n),
                                      .last  = adams->last < history->n ? adams->last : 0,
                                      .n     = history->n,
                                      .time  = history->t,
                                      .u     = history->u};
  PetscReal                bend[RD_MAX_FIELDS], field[RD_MAX_FIELDS][3], error[3] = {0}, next = ts->time_step;

  PetscFunctionBegin;
  if (!bdf->exponential) PetscCall(RDExponentialCreate(shared->equation, &bdf->exponential));
  PetscCall(RDExplicitBegin(ts, step.order));
  shared->even = RDExponentialEvenStep(&step);
  shared->stages++;
  PetscCall(RDExponentialStep(bdf->exponential, &step, ts->vec_sol, bend, field));
  PetscCall(TSPostStage(ts, bdf->t, 0, &ts->vec_sol));
  PetscCall(RDBDFWeigh(ts));
  for (int k = 0; k < 3; k++) {
    for (PetscInt f = 0; f < shared->equation->system->fields; f++) error[k] += PetscSqr(bdf->weight[f] * field[f][k]);
    error[k] = isfinite(error[k]) ? sqrt(error[k]) : PETSC_MAX_REAL;
  }
  bdf->error = error[1];
  PetscCall(RDExplicitJudge(ts, &next, accept));
  if (*accept) PetscCall(ChooseOrder(ts, &step, error));
  ts->time_step = *accept ? KeepUp(ts, bend, next) : next;
  PetscFunctionReturn(PETSC_SUCCESS);
}
