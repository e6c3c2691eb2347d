/* A checkpoint is a block of as many solutions in a row as a formula reads, so that each block follows from the one
   before. The run's length is not known beforehand: half of the room goes to evenly spaced blocks, whose spacing
   doubles, and the rest to the latest. On the way back the room that comes free is filled by Griewank's binomial rule
   (Optim. Methods Softw. 1, 1992). */
#include "rd/solver/sensitivity/tape.h"
#include "rd/solver/pc/preconditioner.h"
#include "rd/system/engine/engine.h"
#include "rd/solver/time/history.h"

enum { LEAST_BLOCKS = 4 }; /* the first, the last two, and one to spare */
/* What is kept of each unknown at each stage */
enum { GREATEST, DISTANCE, TOLERANCE, MARGIN, NUMBERS = MARGIN + RD_MARGINS };

typedef struct {
  PetscInt index; /* it starts at the stage index * width */
  Vec      u[RD_MAX_TERMS_OF_SUM];
} Block;

struct _n_RDTape {
  RDSystem system;
  RDPlan   plan;

  PetscInt      last, capacity;
  RDTapedStage *taped;
  PetscReal    *number; /* [stage][NUMBERS][unknown] */

  PetscInt width, room, spacing; /* stages in a block; the most blocks; blocks between two checkpoints */
  PetscInt held, made;           /* blocks in use, by rising index; and with those after them that have vectors */
  Block   *block;

  /* For solving again */
  RDEquation        equation;
  RDNonlinear       nonlinear;
  RDScales          scales;
  RDSolutionHistory history;
  Vec               u, base;
  PetscInt          solving;
  PetscBool         cautious; /* the first guess is the last solution */
  PetscInt64        repeats;
};

static PetscReal *Numbers(RDTape tape, PetscInt n, int which)
{
  return tape->number + ((size_t)n * NUMBERS + which) * RDUnknowns(tape->system->grid);
}

/* Moves a block behind those in use. */
static void Release(RDTape tape, PetscInt i)
{
  const Block block = tape->block[i];

  memmove(&tape->block[i], &tape->block[i + 1], (--tape->held - i) * sizeof(Block));
  tape->block[tape->held] = block;
}

static void Evict(RDTape tape)
{
  for (;; tape->spacing *= 2) {
    if (tape->block[tape->held - 1].index / tape->spacing >= tape->room / 2) continue;
    for (PetscInt i = 1; i < tape->held - 1; i++) {
      if (tape->block[i].index % tape->spacing == 0) continue;
      Release(tape, i);
      return;
    }
  }
}

static PetscErrorCode Store(RDTape tape, PetscInt n, Vec u)
{
  const PetscInt index = n / tape->width;

  PetscFunctionBegin;
  while (tape->held && tape->block[tape->held - 1].index > index) tape->held--;
  if (!tape->held || tape->block[tape->held - 1].index < index) {
    if (tape->held == tape->room) Evict(tape);
    if (tape->held == tape->made) {
      PetscCall(PetscRealloc((tape->made + 1) * sizeof(Block), &tape->block));
      tape->block[tape->made++] = (Block){0};
    }
    tape->block[tape->held++].index = index;
  }

  Vec *slot = &tape->block[tape->held - 1].u[n % tape->width];

  if (!*slot) PetscCall(n ? VecDuplicate(tape->block[0].u[0], slot) : RDGridCreateVec(tape->system->grid, slot));
  PetscCall(VecCopy(u, *slot)); /* the values, which J needs */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Append(RDTape tape, const RDTapedStage *taped, Vec u)
{
  const size_t numbers = (size_t)NUMBERS * RDUnknowns(tape->system->grid);

  PetscFunctionBegin;
  if (++tape->last == tape->capacity) {
    tape->capacity += tape->capacity / 2 + 64;
    PetscCall(PetscRealloc(tape->capacity * sizeof(RDTapedStage), &tape->taped));
    PetscCall(PetscRealloc(tape->capacity * numbers * sizeof(PetscReal), &tape->number));
  }
  tape->taped[tape->last]              = *taped;
  tape->taped[tape->last].stage.scales = NULL;
  PetscCall(PetscArrayzero(Numbers(tape, tape->last, 0), numbers));
  PetscCall(Store(tape, tape->last, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTapeCreate(RDSystem system, RDPlan plan, PetscInt order, PetscReal bytes, PetscReal t, Vec u,
                            RDTape *result)
{
  const PetscReal each = order * system->grid->total * system->fields * sizeof(PetscScalar);
  const PetscReal room = fmin(floor(bytes / each), PETSC_MAX_INT / 2);

  PetscFunctionBegin;
  PetscCall(PetscNew(result));
  **result = (struct _n_RDTape){
    .system = system, .plan = plan, .last = -1, .width = order, .room = (PetscInt)room, .spacing = 1};
  PetscCheck(room >= LEAST_BLOCKS, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_gradient_memory is %g MB, and the checkpoints of this grid need at least %.3g", bytes / 1e6,
             1.005 * LEAST_BLOCKS * each / 1e6);
  PetscCall(VecDuplicate(u, &(*result)->u));
  PetscCall(Append(*result, &(RDTapedStage){.stage = {.t = t, .start = t}, .inside = {t, t}}, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTapeDestroy(RDTape *handle)
{
  const RDTape tape = *handle;

  PetscFunctionBegin;
  if (!tape) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < tape->made; i++)
    for (PetscInt j = 0; j < tape->width; j++) PetscCall(VecDestroy(&tape->block[i].u[j]));
  PetscCall(PetscFree(tape->block));
  PetscCall(PetscFree(tape->taped));
  PetscCall(PetscFree(tape->number));
  PetscCall(RDNonlinearDestroy(&tape->nonlinear));
  PetscCall(RDEquationDestroy(&tape->equation));
  PetscCall(RDSolutionHistoryReset(&tape->history));
  PetscCall(VecDestroy(&tape->u));
  PetscCall(VecDestroy(&tape->base));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTapeAdd(RDTape tape, const RDBDFStage *stage, RDEquation equation, RDNonlinear nonlinear, Vec u)
{
  const RDScope      scope = tape->system->options->scope;
  const RDTapedStage taped = {*stage,
                              equation->step,
                              equation->dt,
                              {equation->inside[0], equation->inside[1]},
                              RDPreconditionerGetKind(RDNonlinearLend(nonlinear))};

  PetscFunctionBegin;
  while (tape->last && tape->taped[tape->last].stage.start >= stage->start) tape->last--;
  PetscCall(Append(tape, &taped, u));
  for (PetscInt f = 0; f < RDUnknowns(tape->system->grid); f++) {
    const PetscBool dormant = RDScalesIsDormant(stage->scales, f);

    Numbers(tape, tape->last, GREATEST)[f]  = stage->scales->greatest[f];
    Numbers(tape, tape->last, DISTANCE)[f]  = dormant ? 0 : stage->scales->distance[f];
    Numbers(tape, tape->last, TOLERANCE)[f] = dormant ? 0 : RDScalesTolerance(stage->scales, f, tape->plan->accuracy);
    for (int m = 0; m < RD_MARGINS; m++) Numbers(tape, tape->last, MARGIN + m)[f] = scope->margin[m][f];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt RDTapeGetLast(RDTape tape)
{
  return tape->last;
}

const RDTapedStage *RDTapeGetStage(RDTape tape, PetscInt n)
{
  return &tape->taped[n];
}

PetscInt RDTapeGetUnbroken(RDTape tape)
{
  PetscInt i = tape->held - 1;

  while (i && tape->block[i - 1].index == tape->block[i].index - 1) i--;
  return tape->block[i].index * tape->width;
}

void RDTapeGetScales(RDTape tape, PetscInt n, const PetscReal *greatest[], const PetscReal *distance[])
{
  *greatest = Numbers(tape, n, GREATEST);
  *distance = Numbers(tape, n, DISTANCE);
}

PetscInt64 RDTapeGetRepeats(RDTape tape)
{
  return tape->repeats;
}

void RDTapeRestore(RDTape tape, PetscInt n, Vec old, RDEquation equation)
{
  const RDTapedStage *taped = &tape->taped[n];

  equation->step = taped->step;
  equation->dt   = taped->dt;
  memcpy(equation->inside, taped->inside, sizeof(taped->inside));
  for (int m = 0; m < RD_MARGINS && n; m++)
    memcpy(tape->system->options->scope->margin[m], Numbers(tape, n, MARGIN + m),
           RDUnknowns(tape->system->grid) * sizeof(PetscReal));
  RDEquationSetOld(equation, old);
}

static PetscErrorCode Function(SNES snes PETSC_UNUSED, Vec u, Vec f, void *tape)
{
  return RDNonlinearResidual(((RDTape)tape)->nonlinear, u, f);
}

static PetscErrorCode Jacobian(SNES snes PETSC_UNUSED, Vec u, Mat A, Mat B, void *ctx)
{
  const RDTape      tape  = ctx;
  const RDBDFStage *stage = &tape->taped[tape->solving].stage;

  return RDNonlinearJacobian(tape->nonlinear, stage->t, u, stage->shift, A, B);
}

static PetscErrorCode Guess(SNES snes PETSC_UNUSED, Vec u, void *ctx)
{
  const RDTape      tape  = ctx;
  const RDBDFStage *stage = &tape->taped[tape->solving].stage;

  PetscFunctionBegin;
  if (tape->cautious) PetscCall(VecCopy(tape->history.u[0], u));
  else if (!stage->nodes || stage->nodes > tape->history.n)
    PetscCall(PDHGPredictorEvaluate(tape->history.predictor, stage->t, u));
  else PetscCall(RDCombine(tape->system, stage->nodes, tape->history.u, 1, &stage->prediction, &u));
  PetscCall(RDNonlinearBegin(tape->nonlinear, stage->t, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solver has a SNES of ours, so that it keeps its M from one stage to the next. */
static PetscErrorCode CreateSolver(RDTape tape)
{
  SNES snes;
  Vec  f;

  PetscFunctionBegin;
  tape->history.fft = RDGridIsWhole(tape->system->grid) ? tape->system->fft : NULL;
  PetscCall(RDEquationCreate(tape->system, tape->u, &tape->equation));
  PetscCall(VecDuplicate(tape->u, &tape->base));
  PetscCall(VecDuplicate(tape->u, &f));
  PetscCall(SNESCreate(tape->system->grid->comm, &snes));
  PetscCall(SNESSetOptionsPrefix(snes, "rdsolve_")); /* out of the reach of the flags that are read in a solve */
  PetscCall(SNESSetFunction(snes, f, Function, tape));
  PetscCall(SNESSetJacobian(snes, NULL, NULL, Jacobian, tape));
  PetscCall(SNESSetComputeInitialGuess(snes, Guess, tape));
  PetscCall(SNESSetDivergenceTolerance(snes, PETSC_MAX_REAL));
  PetscCall(RDNonlinearCreate(tape->equation, &tape->scales, tape->plan, RD_AUTO, snes, &tape->nonlinear));
  PetscCall(RDNonlinearSetUp(tape->nonlinear, PETSC_FALSE));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Scales that give the stage its tolerances again */
static void RestoreScales(RDTape tape, PetscInt n)
{
  for (PetscInt f = 0; f < RDUnknowns(tape->system->grid); f++) {
    tape->scales.present[f] = tape->scales.greatest[f] = Numbers(tape, n, GREATEST)[f];
    tape->scales.distance[f] =
      tape->plan->accuracy > 0 ? Numbers(tape, n, TOLERANCE)[f] / tape->plan->accuracy : Numbers(tape, n, DISTANCE)[f];
  }
}

static PetscErrorCode Repeat(RDTape tape, PetscInt n, PetscBool *solved)
{
  const RDBDFStage *stage = &tape->taped[n].stage;
  RDOutcome         outcome;

  PetscFunctionBegin;
  tape->solving = n;
  tape->repeats++;
  RDTapeRestore(tape, n, tape->history.u[0], tape->equation);
  RestoreScales(tape, n);
  RDNonlinearSetGoal(tape->nonlinear, tape->plan->accuracy, stage->fraction, PETSC_FALSE);
  if (stage->order > 1) PetscCall(RDCombine(tape->system, stage->order, tape->history.u, 1, &stage->base, &tape->base));
  PetscCall(RDNonlinearBeforeStep(tape->nonlinear, stage->start, tape->history.u[0], stage->t - stage->start,
                                  (PetscBool)(tape->history.n <= tape->width)));

  const RDStage problem = {stage->t, stage->shift, stage->order > 1 ? tape->base : tape->history.u[0],
                           .firm = PETSC_TRUE};

  *solved = PETSC_FALSE;
  for (int attempt = 0; attempt < 2 && !*solved; attempt++) {
    tape->cautious = (PetscBool)attempt;
    PetscCall(RDNonlinearSolve(tape->nonlinear, &problem, tape->u, &outcome));
    *solved = (PetscBool)(outcome.reason > 0);
  }
  if (*solved) PetscCall(RDSolutionHistoryPush(&tape->history, stage->t, tape->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* (s + r)! / (s! r!): the blocks that s checkpoints reverse, if none is solved more than r times */
static PetscReal Reach(PetscInt s, PetscInt r)
{
  PetscReal reach = r >= 0;

  for (PetscInt i = 1; i <= r; i++) reach *= (PetscReal)(s + i) / i;
  return round(reach);
}

/* How many blocks to pass before the next checkpoint, on the way to one that is `distance` ahead */
static PetscInt Stride(PetscInt distance, PetscInt free)
{
  PetscInt r = 1;

  if (free == 1) return distance;
  while (Reach(free, r) <= distance) r++;
  return (PetscInt)PetscClipInterval(fmin(Reach(free, r - 1), distance + 1 - Reach(free - 1, r - 1)), 1, distance);
}

/* From the last block in use up to the end of another */
static PetscErrorCode Replay(RDTape tape, PetscInt goal, PetscBool *solved)
{
  PetscInt at = tape->block[tape->held - 1].index;

  PetscFunctionBegin;
  if (!tape->nonlinear) PetscCall(CreateSolver(tape));
  tape->history.n = 0;
  for (PetscInt j = 0; j < tape->width; j++) {
    PetscCall(VecCopy(tape->block[tape->held - 1].u[j], tape->u));
    PetscCall(RDSolutionHistoryPush(&tape->history, tape->taped[at * tape->width + j].stage.t, tape->u));
  }
  RDNonlinearOutdate(tape->nonlinear);
  while (at < goal) {
    const PetscInt next = at + Stride(goal - at, tape->room - tape->held);

    for (PetscInt n = (at + 1) * tape->width; n < (next + 1) * tape->width && n <= tape->last && *solved; n++) {
      PetscCall(Repeat(tape, n, solved));
      if (*solved && n >= next * tape->width) PetscCall(Store(tape, n, tape->history.u[0]));
    }
    at = next;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTapeGetSolution(RDTape tape, PetscInt n, Vec *u)
{
  const PetscInt index  = n / tape->width;
  PetscInt       i      = tape->held - 1;
  PetscBool      solved = PETSC_TRUE;

  PetscFunctionBegin;
  while (tape->block[i].index > index) i--;
  if (tape->block[i].index < index) {
    tape->held = PetscMin(i + 1, tape->room - 1);
    PetscCall(Replay(tape, index, &solved));
    if (!solved) tape->held = 1;
    i = tape->held - 1;
  }
  *u = solved ? tape->block[i].u[n % tape->width] : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
