/* A step of Steinebach's Rodas5P (2023), a Rosenbrock method of order 5 that is L-stable and keeps its order on
   parabolic equations. With J = N' at the start u of a step h, its stages are

     (1 / (gamma h) - J) k_i = N(u + sum_j a_ij k_j) + sum_j c_ij k_j / h,

   and the last k both completes the solution and estimates the error. That is eight solves with one matrix. It needs J
   exactly, and new factors in each step, and so pays only on a line. There it goes about three times as far as a step
   of BDF, whose place it takes for as long as that is the better bargain. It shares BDF's history, scales and adapter.
 */
#include "rd/solver/pc/preconditioner.h"
#include "rd/solver/time/bdfimpl.h"

enum { STAGES = 8, ESTIMATED_ORDER = 4 };

static const PetscReal GAMMA = 0.21193756319429014;
/* The last two stages start from the result of the one before. */
#define SIXTH -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946
static const PetscReal A[STAGES][STAGES - 1] = {
  {0},
  {3},
  {2.849394379747939, 0.45842242204463923},
  {-6.954028509809101, 2.489845061869568, -10.358996098473584},
  {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
  {SIXTH},
  {SIXTH, 1},
  {SIXTH, 1, 1}};
static const PetscReal C[STAGES][STAGES - 1] = {
  {0},
  {-14.155112264123755},
  {-17.97296035885952, -2.859693295451294},
  {147.12150275711716, -1.41221402718213, 71.68940251302358},
  {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
  {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471},
  {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
   -28.087943162872662},
  {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002, -54.66780262877968,
   -9.48861652309627}};

/* The estimate is of order 4 and the result of order 5, so it counts by this. On 40 lines that left a run's error below
   that of BDF in all but a few, and at a tenth of it in the mean. */
static const PetscReal WEIGHT = 0.1;
/* The work beside the residuals and M: of the sums of a stage; and of an iteration and the rest of a step of BDF */
static const PetscReal STAGE_SUMS = 0.6, ITERATION_SUMS = 1, STEP_SUMS = 3;
/* A step of BDF with a band usually takes so many iterations, and such fractions of a new J and of new factors. */
static const PetscReal ITERATIONS = 1.5, FREEZES = 0.2, FACTORS = 0.7;
/* For their smaller error these steps may take so much more work than those of BDF. */
static const PetscReal CREDIT = 1.4;
/* Their lead over those is a running mean, in which the newest step has this weight, and which starts from this. */
static const PetscReal NEWEST = 0.125, FIRST_LEAD = 0.3;
/* A step that is so much longer than the one before is still on its way to its length, and tells nothing. */
static const PetscReal GROWING = 2.5;
/* BDF takes over a step that has been rejected so often; and then the second number of steps, or twice as many as the
   last time. */
enum { REJECTIONS = 6, FIRST_PAUSE = 24 };

static RDPrices Prices(TS ts)
{
  return RDPreconditionerGetPrices(RDNonlinearLend(((const TS_RD *)ts->data)->shared.nonlinear), RD_PRECONDITIONER_LU);
}

PetscReal RDRosenbrockWork(TS ts)
{
  const RDPrices prices = Prices(ts);

  return STAGES * (1 + prices.apply + STAGE_SUMS) + prices.freeze + prices.factor + RDStepLatency(ts);
}

/* How many times as long as one of BDF a step must be to pay */
static PetscReal BreakEven(TS ts)
{
  const RDPrices prices = Prices(ts);

  return RDRosenbrockWork(ts) / CREDIT /
         (ITERATIONS * (1 + prices.apply + ITERATION_SUMS) + FREEZES * prices.freeze + FACTORS * prices.factor +
          STEP_SUMS + RDStepLatency(ts));
}

/* An equation that holds the time would need its derivative by that too. Stops, crossings and a program's
 * TSInterpolate() rely on the polynomial through the history, which these steps outrun. */
PetscBool RDRosenbrockSuits(TS ts)
{
  const RDBDF *shared = &((const TS_RD *)ts->data)->shared;

  return (PetscBool)(shared->linear && !shared->forced && !shared->interpolated && !shared->lent &&
                     RDPreconditionerGetKind(RDNonlinearLend(shared->nonlinear)) == RD_PRECONDITIONER_LU &&
                     BreakEven(ts) < RD_ROSENBROCK_REACH);
}

/* The vectors hold -k, since a residual is -N. */
static PetscErrorCode Advance(TS ts)
{
  TS_RD           *bdf           = (TS_RD *)ts->data;
  const RDEquation equation      = bdf->shared.equation;
  const PetscReal  h             = ts->time_step;
  Vec              x[STAGES + 1] = {bdf->shared.history.u[0]};

  PetscFunctionBegin;
  if (!bdf->stage) PetscCall(VecDuplicateVecs(ts->vec_sol, STAGES, &bdf->stage));
  PetscCall(RDNonlinearFactor(bdf->shared.nonlinear, ts->ptime, x[0], 1 / (GAMMA * h)));
  for (PetscInt i = 0; i < STAGES; i++) {
    RDSum sum[2] = {{.total = 1}, {.total = 0}};

    for (PetscInt j = 0; j < i; j++) {
      sum[0].c[j + 1] = -A[i][j];
      sum[1].c[j + 1] = C[i][j] / h;
    }
    if (i) PetscCall(RDAddToFirst(equation->system, i + 1, x, 2, sum, (Vec[]){ts->vec_sol, bdf->base}));
    PetscCall(RDEquationResidual(equation, ts->ptime, i ? ts->vec_sol : x[0], i ? bdf->base : NULL, 0, bdf->predicted));
    x[i + 1] = bdf->stage[i];
    PetscCall(RDPreconditionerApply(RDNonlinearLend(bdf->shared.nonlinear), bdf->predicted, x[i + 1]));
  }
  PetscCall(RDAddMultiple(equation->system, ts->vec_sol, -1, x[STAGES], ts->vec_sol));
  ts->snes_its += STAGES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRosenbrockAttempt(TS ts, PetscBool *accept)
{
  TS_RD    *bdf  = (TS_RD *)ts->data;
  PetscReal next = ts->time_step;

  PetscFunctionBegin;
  PetscCall(RDExplicitBegin(ts, ESTIMATED_ORDER));
  PetscCall(Advance(ts));
  PetscCall(TSPostStage(ts, bdf->t, 0, &ts->vec_sol));
  PetscCall(RDBDFWeigh(ts));
  PetscCall(RDCombinedNorms(bdf->shared.equation->system, bdf->weight, 1, &bdf->stage[STAGES - 1], 1,
                            &(RDSum){.total = WEIGHT}, &bdf->error));
  PetscCall(RDExplicitJudge(ts, &next, accept));
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRosenbrockReset(TS ts)
{
  return VecDestroyVecs(STAGES, &((TS_RD *)ts->data)->stage);
}

static PetscErrorCode Pause(TS ts, const char why[])
{
  RDBDF        *shared = &((TS_RD *)ts->data)->shared;
  RDRosenbrock *state  = &shared->switching.rosenbrock;

  PetscFunctionBegin;
  state->wait  = state->wait ? 2 * PetscMin(state->wait, PETSC_MAX_INT / 2) : FIRST_PAUSE;
  state->pause = state->wait;
  state->lag   = 0;
  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts),
                   "t = %g: BDF takes over from Rodas5P for %" PetscInt_FMT " steps: %s\n", ts->ptime, state->pause,
                   why));
  shared->order_age = 0;
  shared->stability = (RDStability){0};
  PetscCall(TSAdaptReset(ts->adapt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A first step is only a guess, and has twice the attempts. BDF has its own ways with a rough start, and needs that
 * step as it was for them. */
PetscErrorCode RDRosenbrockAfterRejection(TS ts, PetscInt rejections, PetscReal tried)
{
  RDBDF *shared = &((TS_RD *)ts->data)->shared;

  PetscFunctionBegin;
  if (rejections < (shared->history.n == 1 ? 2 : 1) * REJECTIONS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Pause(ts, "a step is rejected again and again"));
  shared->linear_step = PETSC_FALSE;
  shared->order       = PetscMin(shared->order, 2);
  if (shared->history.n == 1) ts->time_step = tried;
  PetscCall(RDNonlinearBeforeStep(shared->nonlinear, ts->ptime, shared->history.u[0], ts->time_step, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The history shows what BDF would do in the place of a step, unless a stop has cut that far short, and would cut BDF's
   too. A safeguard's limit suits each method. Only BDF's free steps count towards the next trial. */
PetscErrorCode RDRosenbrockAfterStep(TS ts, PetscReal tried)
{
  TS_RD           *bdf    = (TS_RD *)ts->data;
  RDBDF           *shared = &bdf->shared;
  RDRosenbrock    *state  = &shared->switching.rosenbrock;
  const PetscReal *t = shared->history.t, h = ts->ptime - bdf->start;
  const PetscBool  cut   = (PetscBool)(2 * tried < bdf->proposal);
  PetscReal        rival = h;
  PetscInt         order = shared->order;

  PetscFunctionBegin;
  if (!shared->linear_step) {
    if (state->pause && !shared->explicit_step && tried >= bdf->proposal && !--state->pause)
      PetscCall(TSAdaptReset(ts->adapt));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (shared->blind || (!cut && (shared->history.n <= RD_USUAL_ORDER || h > GROWING * (t[0] - t[1]))))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (!cut) PetscCall(RDBDFForecast(ts, &rival, &order));
  rival = PetscClipInterval(rival, h / (2 * RD_ROSENBROCK_REACH), h);
  state->lag += NEWEST * (log(BreakEven(ts) * rival / h) + FIRST_LEAD - state->lag);
  if (state->lag <= FIRST_LEAD) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Pause(ts, "it promises more time for its work"));
  shared->order = order;
  if (!cut) ts->time_step = fmin(ts->time_step, rival);
  PetscFunctionReturn(PETSC_SUCCESS);
}
