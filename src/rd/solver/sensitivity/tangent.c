#include "rd/solver/sensitivity/tangent.h"
#include "pdhg/fft/twin.h"
#include "rd/solver/nonlinear/balance.h"

/* A tangent's solves are taken to the first multiple of the steps' accuracy. An adjoint's are taken to the second,
   since a noisy loss makes it far greater than the gradient. With fixed steps both go to the last fraction of the
   sizes. */
static const PetscReal OF_ACCURACY = 3, ADJOINT_OF_ACCURACY = 1, FIXED_TOLERANCE = 1e-10;
/* A tangent's step may have an error of the first multiple of the accuracy. Where the solution's own error sets the
   step, it may have up to the second times the root of that: a kink in N is a jump in N', which need not be chased. So
   a step is seldom shortened. All this is no more than a tenth of the target, or without one than the last of these,
   unless the accuracy is near that. */
static const PetscReal LENIENT = 100, OF_ROOT = 0.5, LEAST_LENIENT = 3, OF_TARGET = 0.1, LOOSEST = 1e-4;
/* Of the way to the next snapshot: until then a tangent is starting from 0, and has no size to be judged by. */
static const PetscReal STARTING = 1e-4;
static const PetscReal SPOILT   = 0.01; /* of its greatest size: the error that forced steps may add up to */

/* Stages; the ringing of order 5 falls to 1e-7 in so many. */
enum { CATCH_UP = 48 };

PetscReal RDDerivativeTolerance(const struct _n_RDPlan *plan, RDAction action)
{
  if (plan->accuracy <= 0) return FIXED_TOLERANCE;
  return (action == RD_ACTION_TRANSPOSE ? ADJOINT_OF_ACCURACY : OF_ACCURACY) * plan->accuracy;
}

static PetscReal StepTolerance(const struct _n_RDPlan *plan, const RDBDFStage *stage)
{
  return fmin(LENIENT * plan->accuracy + stage->error * OF_ROOT * sqrt(plan->accuracy),
              fmax(LEAST_LENIENT * plan->accuracy, plan->target > 0 ? OF_TARGET * plan->target : LOOSEST));
}

/* How far a stage has come towards the next snapshot */
static PetscReal Way(const struct _n_RDPlan *plan, const RDBDFStage *stage)
{
  const PetscReal stop = RDPlanNextStop(plan, stage->start);

  return stop < PETSC_MAX_REAL ? (stage->t - plan->init_time) / (stop - plan->init_time) : 1;
}

/* A tangent starts from 0, or with a transient that soon dies. So its tolerance is wider by the root of how much longer
   the run is to go on, which no more than doubles the sum of the errors. */
PetscReal RDTangentStepTolerance(const struct _n_RDPlan *plan, const RDBDFStage *stage)
{
  const PetscReal way = Way(plan, stage);

  return stage->constant == 0 || way < STARTING ? INFINITY : StepTolerance(plan, stage) / sqrt(way);
}

PetscErrorCode RDTangentsSetUp(RDTangents *tangents, RDInputs *inputs, PetscInt n, Vec u)
{
  const RDSystem system = inputs->system;

  PetscFunctionBegin;
  *tangents = (RDTangents){.inputs = inputs};
  PetscCall(RDLinearSolverCreate(&tangents->solver));
  PetscCall(VecDuplicate(u, &tangents->f));
  if (system->fft) PetscCall(VecDuplicate(u, &tangents->force));
  PetscCall(PetscCalloc1(n, &tangents->tangent));
  while (tangents->n < n) {
    RDTangent *tangent = &tangents->tangent[tangents->n++];

    tangent->history.fft = RDGridIsWhole(system->grid) ? system->fft : NULL;
    PetscCall(PetscCalloc1(inputs->n, &tangent->weight));
    PetscCall(VecDuplicate(u, &tangent->next));
    tangent->s = tangent->next;
    PetscCall(VecZeroEntries(tangent->s));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTangentsReset(RDTangents *tangents)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < tangents->n; k++) {
    PetscCall(PetscFree(tangents->tangent[k].weight));
    PetscCall(VecDestroy(&tangents->tangent[k].next));
    PetscCall(RDSolutionHistoryReset(&tangents->tangent[k].history));
  }
  PetscCall(PetscFree(tangents->tangent));
  PetscCall(RDLinearSolverDestroy(&tangents->solver));
  PetscCall(VecDestroy(&tangents->f));
  PetscCall(VecDestroy(&tangents->force));
  *tangents = (RDTangents){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f -= dN along the tangent's direction. For an f in transform space it is gathered apart, which takes one transform
   and not two. */
static PetscErrorCode Force(RDTangents *tangents, const RDTangent *tangent, const RDLinearisation *J)
{
  const RDInputs    *inputs = tangents->inputs;
  const PetscScalar *spectrum;
  Vec                sum = tangents->f;

  PetscFunctionBegin;
  PetscCall(FFTTwinRead(tangents->f, &spectrum));
  for (PetscInt i = 0; i < inputs->n; i++) {
    if (tangent->weight[i] == 0 || !RDInputActs(&inputs->input[i])) continue;
    if (spectrum && sum == tangents->f) PetscCall(VecZeroEntries(sum = tangents->force));
    PetscCall(RDInputAdd(&inputs->input[i], J, -tangent->weight[i], sum));
  }
  if (sum != tangents->f) PetscCall(RDAddMultiple(inputs->system, tangents->f, 1, sum, tangents->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLevelTangent(RDSystem system, Vec s)
{
  for (PetscInt f = 0; f < system->fields; f++)
    if (RDIsLevelled(system, f)) return RDBalanceRemoveMeans(system, s);
  return PETSC_SUCCESS;
}

PetscErrorCode RDSolveConstrained(const RDInputs *inputs, const RDLinearisation *J, RDAction action, Vec f, Vec x)
{
  const RDLinearisation held    = RDLinearisationAt(J->equation, J->t, J->u, RD_HOLDING_SHIFT);
  const RDLinearProblem problem = {
    .J = &held, .action = action, .tolerance = FIXED_TOLERANCE, .kind = inputs->plan->preconditioner};
  RDLinearSolver solver;
  PetscBool      solved;

  PetscFunctionBegin;
  PetscCall(RDInputsKeepEntries(inputs, PETSC_FALSE, f));
  PetscCall(RDLinearSolverCreate(&solver));
  PetscCall(RDLinearSolve(solver, &problem, &(RDLinearMemory){0}, f, x, &solved));
  PetscCall(RDLinearSolverDestroy(&solver));
  PetscCheck(solved, inputs->system->grid->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative at the initial condition: that of -rd_constraint_%s is singular or not finite",
             inputs->system->field[RDFirstConstraint(inputs->system)]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Constrain(RDTangents *tangents, RDTangent *tangent, const RDLinearisation *J)
{
  const RDInputs *inputs = tangents->inputs;
  Vec             x;

  PetscFunctionBegin;
  PetscCall(RDInputsKeepEntries(inputs, PETSC_TRUE, tangent->s));
  PetscCall(RDLinearisationApply(J, RD_ACTION_JACOBIAN, tangent->s, NULL, tangents->f));
  PetscCall(Force(tangents, tangent, J));
  PetscCall(VecDuplicate(tangents->f, &x));
  PetscCall(VecZeroEntries(x));

  const PetscErrorCode refusal = RDSolveConstrained(inputs, J, RD_ACTION_JACOBIAN, tangents->f, x);

  PetscCall(RDInputsKeepEntries(inputs, PETSC_FALSE, x));
  PetscCall(VecAXPY(tangent->s, 1, x));
  PetscCall(VecDestroy(&x));
  PetscCall(refusal);
  PetscCall(RDLevelTangent(inputs->system, tangent->s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTangentsBegin(RDTangents *tangents, PetscReal t, Vec u)
{
  const RDSystem system = tangents->inputs->system;
  RDEquation     equation;
  PetscErrorCode refusal = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(RDEquationCreate(system, u, &equation));

  const RDLinearisation J = RDLinearisationAt(equation, t, u, 0);

  for (PetscInt k = 0; k < tangents->n && tangents->inputs->mass && !system->structure.multipliers && !refusal; k++)
    refusal = Constrain(tangents, &tangents->tangent[k], &J);
  PetscCall(RDEquationDestroy(&equation));
  PetscCall(refusal);
  for (PetscInt k = 0; k < tangents->n; k++) {
    PetscCall(RDSolutionHistoryPush(&tangents->tangent[k].history, t, tangents->tangent[k].s));
    for (PetscInt f = 0; f < RDUnknowns(system->grid) && system->structure.multipliers; f++)
      if (system->structure.algebraic[f]) PetscCall(RDUnknownSet(system->grid, tangents->tangent[k].s, f, NAN));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Drops the stages that have been taken back. The run rids its times of round-off. */
static PetscErrorCode GoBack(RDSolutionHistory *history, PetscReal start)
{
  PetscInt held = 0;

  while (held + 1 < history->n && history->t[held] - start > start - history->t[held + 1]) held++;
  return held ? RDSolutionHistoryPush(history, history->t[held], history->u[held]) : PETSC_SUCCESS;
}

/* A switch that comes later adds the jump in the rate times the delay, to every solution that a later stage may use. */
static PetscErrorCode Jump(RDTangents *tangents, const RDCrossing *crossing, Vec u)
{
  PetscFunctionBegin;
  PetscCall(RDInputsGetJump(tangents->inputs, crossing, u, tangents->f));
  for (RDTangent *tangent = tangents->tangent; tangent < tangents->tangent + tangents->n; tangent++) {
    PetscReal rate = 0;

    for (PetscInt i = 0; i < tangents->inputs->n; i++) rate += tangent->weight[i] * crossing->rate[i];
    for (PetscInt j = 0; j < tangent->history.n && rate != 0; j++)
      PetscCall(VecAXPY(tangent->history.u[j], rate, tangents->f));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first guess, and f = -shift D base */
static PetscErrorCode Prepare(RDTangents *tangents, RDTangent *tangent, const RDBDFStage *stage)
{
  const RDSystem           system  = tangents->inputs->system;
  const RDSolutionHistory *history = &tangent->history;
  RDSum                    sum[]   = {{.total = -stage->shift}, stage->prediction};

  PetscFunctionBegin;
  for (PetscInt j = 1; j < stage->order; j++) sum[0].c[j] = -stage->shift * stage->base.c[j];
  PetscCall(RDCombine(system, PetscMax(stage->nodes, 1), history->u, 1 + (stage->nodes > 0), sum,
                      (Vec[]){tangents->f, tangent->next}));
  if (!stage->nodes) PetscCall(PDHGPredictorEvaluate(history->predictor, stage->t, tangent->next));
  PetscCall(RDInputsKeepEntries(tangents->inputs, PETSC_TRUE, tangents->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Judge(RDTangents *tangents, RDTangent *tangent, const RDBDFStage *stage, PetscReal *error)
{
  const RDSystem  system    = tangents->inputs->system;
  const RDPlan    plan      = tangents->inputs->plan;
  const PetscReal tolerance = RDTangentStepTolerance(plan, stage);
  PetscReal       weight[RD_MAX_FIELDS], distance = 0, size = 0;

  PetscFunctionBegin;
  if (isinf(tolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  RDLinearMemoryWeigh(&tangent->memory, RDUnknowns(system->grid), 1, weight);
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    if (system->structure.algebraic[f]) weight[f] = 0;
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    distance = hypot(distance, stage->constant * weight[f] * tangent->memory.moved[f]);

  const PetscReal own = distance / tolerance;

  *error = fmax(*error, own);
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    size = fmax(size, weight[f] > 0 ? tangent->memory.size[f] : 0);
  tangent->greatest = fmax(tangent->greatest, size);
  if (tangents->forced && own > 1) tangent->overrun += distance * size;
  if (RDPlanNextStop(plan, stage->start) < PETSC_MAX_REAL && Way(plan, stage) > 1 - PETSC_SMALL &&
      tangent->overrun > SPOILT * tangent->greatest)
    tangents->spoilt = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NoteGrowth(const RDTangents *tangents, RDTangent *tangent, const RDBDFStage *stage)
{
  const RDPlan plan = tangents->inputs->plan;

  tangent->amplified[1] = 0;
  for (PetscInt f = 0; f < RDUnknowns(tangents->inputs->system->grid); f++)
    if (!RDScalesIsDormant(stage->scales, f))
      tangent->amplified[1] = fmax(tangent->amplified[1], tangent->memory.size[f] / stage->scales->distance[f]);
  if (stage->start < plan->init_time + (plan->max_time - plan->init_time) / 4) tangent->amplified[0] = 0;
  if (stage->start < plan->init_time + (plan->max_time - plan->init_time) / 2)
    tangent->amplified[0] = fmax(tangent->amplified[0], tangent->amplified[1]);
}

static PetscErrorCode Advance(RDTangents *tangents, RDTangent *tangent, const RDBDFStage *stage,
                              const RDLinearProblem *problem, PetscReal *error)
{
  const RDSystem system = tangents->inputs->system;
  PetscBool      solved;

  PetscFunctionBegin;
  PetscCall(Prepare(tangents, tangent, stage));
  PetscCall(Force(tangents, tangent, problem->J));
  PetscCall(RDInputsAddOld(tangents->inputs, problem->J, RD_ACTION_JACOBIAN, -1, tangent->history.u[0], tangents->f));
  PetscCall(PetscArraycpy(tangent->memory.unit, stage->scales->greatest, RDUnknowns(system->grid)));
  PetscCall(RDLinearSolve(tangents->solver, problem, &tangent->memory, tangents->f, tangent->next, &solved));
  if (!solved) *error = INFINITY;
  if (!solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDLevelTangent(system, tangent->next));
  PetscCall(Judge(tangents, tangent, stage, error));
  PetscCall(RDSolutionHistoryAdopt(&tangent->history, stage->t, &tangent->next));
  tangent->s = tangent->history.u[0];
  NoteGrowth(tangents, tangent, stage);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTangentsAdvance(RDTangents *tangents, const RDBDFStage *stage, RDEquation equation,
                                 RDNonlinear nonlinear, Vec u, PetscReal *error)
{
  const RDInputs       *inputs  = tangents->inputs;
  const RDLinearisation J       = RDLinearisationAt(equation, stage->t, u, stage->shift);
  const PetscReal       needed  = stage->nodes ? stage->fraction * StepTolerance(inputs->plan, stage) : INFINITY;
  const RDLinearProblem problem = {
    .J         = &J,
    .action    = RD_ACTION_JACOBIAN,
    .tolerance = tangents->rough ? needed : fmin(needed, RDDerivativeTolerance(inputs->plan, RD_ACTION_JACOBIAN)),
    .lent      = nonlinear ? RDNonlinearLend(nonlinear) : NULL,
    .kind      = inputs->plan->preconditioner};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < tangents->n; k++) PetscCall(GoBack(&tangents->tangent[k].history, stage->start));
  for (; tangents->crossed < inputs->crossings; tangents->crossed++)
    PetscCall(Jump(tangents, &inputs->crossing[tangents->crossed], equation->old));
  for (PetscInt k = 0; k < tangents->n && isfinite(*error); k++)
    PetscCall(Advance(tangents, &tangents->tangent[k], stage, &problem, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One that begins in mid-run has been constant until then, and the ringing from that dies away over these stages. */
PetscErrorCode RDTangentsCatchUp(RDTangents *tangents, RDTape tape, RDEquation equation, const RDScales *scales,
                                 PetscBool *solved)
{
  const PetscInt last = RDTapeGetLast(tape), first = PetscMax(RDTapeGetUnbroken(tape), last - CATCH_UP);
  Vec            u;

  PetscFunctionBegin;
  for (RDTangent *tangent = tangents->tangent; tangent < tangents->tangent + tangents->n; tangent++)
    for (PetscInt n = PetscMax(first - RD_MAX_TERMS_OF_SUM, 0); n <= first; n++)
      PetscCall(RDSolutionHistoryPush(&tangent->history, RDTapeGetStage(tape, n)->stage.t, tangent->s));
  *solved = PETSC_TRUE;
  for (PetscInt n = first + 1; n < last && *solved; n++) {
    RDBDFStage stage = RDTapeGetStage(tape, n)->stage;
    PetscReal  error = 0;

    stage.scales = scales;
    PetscCall(RDTapeGetSolution(tape, n, &u));
    PetscCall(RDTangentsAdvance(tangents, &stage, equation, NULL, u, &error));
    *solved = (PetscBool)isfinite(error);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
