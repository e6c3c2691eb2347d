/* With uneven steps lambda is rough in time, since it holds the weight w of its stage in a quadrature. That weight is
   the adjoint of u' = 0. So the unknown here is psi = lambda / w, which is smooth under backward Euler; see guess.c. */
#include "rd/solver/sensitivity/adjoint.h"
#include "rd/solver/sensitivity/guess.h"
#include "rd/solver/sensitivity/tangent.h"

static const PetscReal LEAST_WEIGHT = 0.3;  /* over the shift: the least size of what psi is divided by */
static const PetscReal NOISIEST     = 0.01; /* with this much noise a guess is hardly more than the last psi */

typedef struct {
  RDAdjoint      *adjoint;
  RDTape          tape;
  const RDInputs *inputs;
  RDSystem        system;
  RDEquation      equation;
  RDLinearSolver  solver;
  RDLinearMemory  memory;

  RDSolutionHistory later; /* psi of the stages after this one, in the time -t; none before the last that L holds */
  RDAdjointStages   stages;
  PetscReal         noise, gain; /* in psi, as the guesses have shown it; and by which the last of them magnified it */
  PetscInt          crossings;   /* yet to pass */

  Vec       psi, f, u; /* the last is a copy, for when the solution before it is needed too */
  Vec       slope;     /* of L, and of later stages through old(); zeros unless it is `sloped` */
  PetscBool sloped;
} Sweep;

/* y = factor (D times the RDAdjointTaken() of the later psi, and the slope). The same pass makes psi the `guess`, if
   there is one. */
static PetscErrorCode Gather(const Sweep *sweep, PetscInt stage, PetscInt back, PetscReal factor, const RDSum *guess,
                             Vec y)
{
  RDSum    sum[2] = {RDAdjointTaken(&sweep->stages, sweep->stages.weight, stage, back)};
  PetscInt n      = sweep->later.n;

  PetscFunctionBegin;
  if (guess) sum[1] = *guess;
  while (n > 1 && sum[0].c[n - 1] == 0 && !guess) n--;
  sum[0].total *= factor;
  for (PetscInt j = 0; j < n; j++) sum[0].c[j] *= factor;
  PetscCall(n ? RDCombine(sweep->system, n, sweep->later.u, guess ? 2 : 1, sum, (Vec[]){y, sweep->psi})
              : VecZeroEntries(y));
  PetscCall(RDInputsKeepEntries(sweep->inputs, PETSC_TRUE, y));
  if (sweep->sloped) PetscCall(VecAXPY(y, factor, sweep->slope));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLevelSlope(RDSystem system, Vec slope)
{
  const RDGrid grid = system->grid;
  PetscScalar *g;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) {
    PetscScalar sum = 0;

    if (!RDIsLevelled(system, f)) continue;
    PetscCall(VecGetArray(slope, &g));
    for (PetscInt p = 0; p < grid->points; p++) sum += g[p * grid->fields + f];
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_SCALAR, MPI_SUM, grid->comm));
    for (PetscInt p = 0; p < grid->points; p++)
      g[p * grid->fields + f] -= sum * (grid->weight ? grid->weight[p] : 1) / grid->total;
    PetscCall(VecRestoreArray(slope, &g));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The switches that the stage after n passed, where u is the solution of n */
static PetscErrorCode Jump(Sweep *sweep, PetscInt n, Vec u)
{
  const RDInputs *inputs = sweep->inputs;

  PetscFunctionBegin;
  for (; sweep->crossings; sweep->crossings--) {
    const RDCrossing *crossing = &inputs->crossing[sweep->crossings - 1];
    PetscScalar       product;

    if (n && crossing->start <= RDTapeGetStage(sweep->tape, n)->stage.start) break;
    if (!sweep->later.n) continue;
    PetscCall(RDInputsGetJump(inputs, crossing, u, sweep->psi));
    PetscCall(Gather(sweep, n, RD_MAX_TERMS_OF_SUM, 1, NULL, sweep->f));
    PetscCall(VecDot(sweep->psi, sweep->f, &product));
    for (PetscInt i = 0; i < inputs->n; i++)
      if (crossing->rate[i] != 0) sweep->adjoint->gradient[i][0] += crossing->rate[i] * product;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Accumulate(const Sweep *sweep, const RDLinearisation *J, PetscReal weight)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < sweep->inputs->n; i++)
    PetscCall(RDInputAddTranspose(&sweep->inputs->input[i], J, weight, sweep->psi, sweep->adjoint->gradient[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the solver its units, which are those of L over the solution's; and notes how far psi has grown. */
static void TakeScales(Sweep *sweep, PetscInt n)
{
  const RDTape     tape   = sweep->tape;
  const PetscReal  middle = (RDTapeGetStage(tape, 0)->stage.t + RDTapeGetStage(tape, RDTapeGetLast(tape))->stage.t) / 2;
  PetscReal *const amplified = &sweep->adjoint->amplified[RDTapeGetStage(tape, n)->stage.t < middle];
  const PetscReal *greatest, *distance;

  RDTapeGetScales(tape, n, &greatest, &distance);
  for (PetscInt f = 0; f < RDUnknowns(sweep->system->grid); f++) {
    if (sweep->system->structure.algebraic[f]) continue;
    sweep->memory.unit[f] = greatest[f] > 0 ? 1 / greatest[f] : 0;
    *amplified            = fmax(*amplified, sweep->memory.size[f] * distance[f]);
  }
}

static PetscErrorCode Fail(Sweep *sweep, PetscInt n, const char why[])
{
  return PetscSNPrintf(sweep->adjoint->cause, sizeof(sweep->adjoint->cause), "at t = %.9g, %s",
                       RDTapeGetStage(sweep->tape, n)->stage.t, why);
}

static PetscErrorCode Fetch(Sweep *sweep, PetscInt n, Vec *u)
{
  PetscFunctionBegin;
  PetscCall(RDTapeGetSolution(sweep->tape, n, u));
  if (!*u) PetscCall(Fail(sweep, n, "a step could not be repeated from its checkpoint: raise -rd_gradient_memory"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first guess in psi, and f for J^T psi + f = 0 */
static PetscErrorCode Prepare(Sweep *sweep, PetscInt n)
{
  const RDSolutionHistory *later    = &sweep->later;
  const RDBDFStage        *stage    = &RDTapeGetStage(sweep->tape, n)->stage;
  const PetscReal          accuracy = sweep->inputs->plan->accuracy, factor = -1 / sweep->stages.weight[n];

  PetscFunctionBegin;
  if (!later->n || !stage->nodes) {
    PetscCall(later->n ? PDHGPredictorEvaluate(later->predictor, -stage->t, sweep->psi) : VecZeroEntries(sweep->psi));
    PetscFunctionReturn(Gather(sweep, n, 0, factor, NULL, sweep->f));
  }
  sweep->noise = sqrt(sweep->noise * PetscClipInterval(sweep->memory.miss / sweep->gain, accuracy, NOISIEST));

  const RDSum guess = RDAdjointGuess(&sweep->stages, n, later->n, accuracy, sweep->noise);

  sweep->gain = 1;
  for (PetscInt j = 0; j < later->n; j++) sweep->gain = hypot(sweep->gain, guess.c[j]);
  PetscCall(Gather(sweep, n, 0, factor, &guess, sweep->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(Sweep *sweep, PetscInt n, Vec u)
{
  const RDTapedStage *taped = RDTapeGetStage(sweep->tape, n);
  const RDBDFStage   *stage = &taped->stage;
  const PetscReal     exact =
    (sweep->later.n ? RDAdjointTaken(&sweep->stages, sweep->stages.quadrature, n, 0).total : 1) / stage->shift;
  const PetscReal w   = copysign(fmax(fabs(exact), LEAST_WEIGHT / stage->shift), exact);
  Vec             old = u;
  PetscBool       solved;

  PetscFunctionBegin;
  if (sweep->system->structure.uses_old) {
    PetscCall(VecCopy(u, sweep->u));
    u = sweep->u;
    PetscCall(Fetch(sweep, n - 1, &old));
    if (!old) PetscFunctionReturn(PETSC_SUCCESS);
  }
  RDTapeRestore(sweep->tape, n, old, sweep->equation);
  TakeScales(sweep, n);
  if (!sweep->later.n) sweep->stages.last = n;
  sweep->stages.weight[n]     = w;
  sweep->stages.quadrature[n] = exact;

  const RDLinearisation J       = RDLinearisationAt(sweep->equation, stage->t, u, stage->shift);
  const RDLinearProblem problem = {.J         = &J,
                                   .action    = RD_ACTION_TRANSPOSE,
                                   .tolerance = RDDerivativeTolerance(sweep->inputs->plan, RD_ACTION_TRANSPOSE),
                                   .kind      = taped->kind};

  PetscCall(Prepare(sweep, n));
  PetscCall(RDLinearSolve(sweep->solver, &problem, &sweep->memory, sweep->f, sweep->psi, &solved));
  if (!solved) PetscFunctionReturn(Fail(sweep, n, "the transposed step is singular, or its solution not finite"));
  PetscCall(Accumulate(sweep, &J, w));
  if (sweep->sloped) PetscCall(VecZeroEntries(sweep->slope));
  sweep->sloped = (PetscBool)(sweep->inputs->old != NULL);
  PetscCall(RDInputsAddOld(sweep->inputs, &J, RD_ACTION_TRANSPOSE, w, sweep->psi, sweep->slope));
  PetscCall(RDSolutionHistoryAdopt(&sweep->later, -stage->t, &sweep->psi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The constrained fields of the initial condition follow from the others. */
static PetscErrorCode Conclude(Sweep *sweep, Vec u)
{
  RDAdjoint *const      adjoint  = sweep->adjoint;
  const Vec             gradient = adjoint->initial;
  PetscReal             held;
  const RDLinearisation J = RDLinearisationAt(sweep->equation, RDTapeGetStage(sweep->tape, 0)->stage.t, u, 0);

  PetscFunctionBegin;
  PetscCall(Gather(sweep, 0, 0, 1, NULL, gradient));
  adjoint->whole = PETSC_TRUE;
  if (!sweep->inputs->mass || !sweep->sloped) PetscFunctionReturn(PETSC_SUCCESS);
  RDTapeRestore(sweep->tape, 0, u, sweep->equation);
  PetscCall(VecAXPBY(sweep->f, -1, 0, gradient));
  PetscCall(RDInputsKeepEntries(sweep->inputs, PETSC_FALSE, sweep->f));
  PetscCall(VecNorm(sweep->f, NORM_1, &held));
  if (held == 0) PetscFunctionReturn(PETSC_SUCCESS);
  adjoint->whole = (PetscBool)!sweep->system->structure.multipliers;
  if (!adjoint->whole)
    PetscFunctionReturn(Fail(
      sweep, 0, "it holds a constrained unknown, which beside a multiplier has no derivative before the first step"));
  PetscCall(VecZeroEntries(sweep->psi));
  PetscCall(RDSolveConstrained(sweep->inputs, &J, RD_ACTION_TRANSPOSE, sweep->f, sweep->psi));
  PetscCall(RDInputsKeepEntries(sweep->inputs, PETSC_FALSE, sweep->psi));
  PetscCall(Accumulate(sweep, &J, 1));
  PetscCall(RDLinearisationApply(&J, RD_ACTION_TRANSPOSE, sweep->psi, NULL, sweep->f));
  PetscCall(VecAXPY(gradient, -1, sweep->f));
  PetscCall(RDInputsKeepEntries(sweep->inputs, PETSC_TRUE, gradient));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Sweep *sweep)
{
  RDAdjoint *adjoint = sweep->adjoint;
  PetscReal  t       = RDTapeGetStage(sweep->tape, RDTapeGetLast(sweep->tape))->stage.t;

  PetscFunctionBegin;
  for (PetscInt n = RDTapeGetLast(sweep->tape); n >= 0 && !adjoint->cause[0]; n--) {
    const RDTapedStage *taped = RDTapeGetStage(sweep->tape, n);
    PetscBool           added = PETSC_FALSE, stop = PETSC_FALSE;
    Vec                 u;

    PetscCall(Fetch(sweep, n, &u));
    if (!u) break;
    PetscCall(Jump(sweep, n, u));
    if (!taped->stage.halfway) PetscCall(adjoint->loss(adjoint->ctx, taped->step, t, u, sweep->slope, &added, &stop));
    if (stop) break;
    t             = taped->stage.start;
    sweep->sloped = (PetscBool)(sweep->sloped || added);
    if (sweep->sloped) PetscCall(RDLevelSlope(sweep->system, sweep->slope));
    if (!n) PetscCall(Conclude(sweep, u));
    else if (sweep->sloped || sweep->later.n) PetscCall(Step(sweep, n, u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAdjointSweep(RDAdjoint *adjoint, RDTape tape, const RDInputs *inputs)
{
  Sweep      sweep     = {.adjoint   = adjoint,
                          .tape      = tape,
                          .inputs    = inputs,
                          .system    = inputs->system,
                          .crossings = inputs->crossings,
                          .stages    = {tape},
                          .noise     = NOISIEST,
                          .gain      = 1};
  Vec *const vectors[] = {&sweep.f, &sweep.u};

  PetscFunctionBegin;
  PetscCall(RDGridCreateVec(sweep.system->grid, &sweep.slope));
  PetscCall(VecZeroEntries(sweep.slope));
  PetscCall(VecDuplicate(sweep.slope, &sweep.psi));
  PetscCall(RDEquationCreate(sweep.system, sweep.psi, &sweep.equation));
  sweep.equation->adjoint = PETSC_TRUE;
  sweep.later.fft         = RDGridIsWhole(sweep.system->grid) ? sweep.system->fft : NULL;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDuplicate(sweep.psi, vectors[i]));
  PetscCall(RDLinearSolverCreate(&sweep.solver));
  PetscCall(
    PetscMalloc2(RDTapeGetLast(tape) + 1, &sweep.stages.quadrature, RDTapeGetLast(tape) + 1, &sweep.stages.weight));

  const PetscErrorCode refusal = Run(&sweep);

  adjoint->iterations = RDLinearSolverGetIterations(sweep.solver);
  PetscCall(RDLinearSolverDestroy(&sweep.solver));
  PetscCall(PetscFree2(sweep.stages.quadrature, sweep.stages.weight));
  PetscCall(RDSolutionHistoryReset(&sweep.later));
  PetscCall(RDEquationDestroy(&sweep.equation));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  PetscCall(VecDestroy(&sweep.psi));
  PetscCall(VecDestroy(&sweep.slope));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}
