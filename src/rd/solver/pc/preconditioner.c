/* What all kinds share: when they are frozen and factored, and the PC that serves them. */
#include "base/memory.h"
#include "pdhg/fft/normal.h"
#include "rd/grid/totals.h"
#include "rd/solver/log.h"
#include "rd/solver/pc/kind.h"

/* Factors are kept while the shift is within a ratio of theirs. It grows by the first fraction for each application
   that new ones would cost, beyond the few that one more iteration costs. */
static const PetscReal SLACK = 0.06, FEW = 3, LEAST_RATIO = 1.02, WIDE_RATIO = 1.5, GREATEST_RATIO = 2;
/* Stands for a shift of 0, which in M means that there are no factors. */
static const PetscReal LEAST_SHIFT = 1e-100;

PetscErrorCode RDPreconditionerCreate(const RDLinearisation *J, RDPreconditionerKind kind, PetscBool paper,
                                      RDPreconditioner *result)
{
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PetscNew(&M));
  *result     = M;
  M->J        = J;
  M->system   = J->equation->system;
  M->paper    = paper;
  M->scales   = PETSC_TRUE;
  M->duration = PETSC_MAX_REAL;
  PetscCall(RDBorderingSetUp(M));
  if (kind == RD_PRECONDITIONER_AUTO) {
    kind = paper ? RD_PRECONDITIONER_FFT : RDKindAtFirst(M->system);
    PetscCall(RDInfo(M->system->grid->comm, "preconditioner: starting with %s\n", RDPreconditioners[kind]));
  }
  PetscCall(RDPreconditionerSetKind(M, kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NULL unless all of M is a symbol, times a scale */
static FFTSymbol Plain(RDPreconditioner M)
{
  return M->bordering.active ? NULL : M->symbol;
}

/* Lets PDHG take its short cut through a plain symbol. */
static PetscErrorCode Offer(RDPreconditioner M)
{
  return M->pc ? FFTSymbolAttach(Plain(M), M->pc) : PETSC_SUCCESS;
}

static PetscErrorCode DropKind(RDPreconditioner M)
{
  PetscFunctionBegin;
  if (M->data) PetscCall(M->ops->destroy(M));
  PetscCall(PetscFree(M->data));
  PetscCall(RDDiagonalsReset(&M->diagonals));
  M->symbol  = NULL;
  M->scale   = NULL;
  M->current = PETSC_FALSE;
  M->shift   = 0;
  M->trust   = 1;
  PetscCall(Offer(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerDestroy(RDPreconditioner *M)
{
  PetscFunctionBegin;
  if (!*M) PetscFunctionReturn(PETSC_SUCCESS);
  if ((*M)->pc) PetscCall(PCShellSetContext((*M)->pc, NULL));
  PetscCall(DropKind(*M));
  PetscCall(RDBorderingReset(&(*M)->bordering));
  PetscCall(RDSymbolDestroy(&(*M)->terms));
  PetscCall(VecDestroy(&(*M)->u));
  PetscCall(VecDestroy(&(*M)->work));
  PetscCall(PetscFree(*M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDPreconditionerSetRun(RDPreconditioner M, PetscReal duration, PetscBool adaptive)
{
  M->duration = duration;
  M->adaptive = adaptive;
}

void RDPreconditionerSetScaling(RDPreconditioner M, PetscBool scales)
{
  if (scales != M->scales && M->symbol) M->shift = 0;
  M->scales = scales;
}

PetscErrorCode RDPreconditionerExpectGrowth(RDPreconditioner M)
{
  PetscFunctionBegin;
  if (!M->system->ops.symbol) PetscFunctionReturn(PETSC_SUCCESS);
  if (!M->terms) PetscCall(RDSymbolCreate(M->system, M->paper, &M->terms));
  RDSymbolExpectGrowth(M->terms);
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDPreconditionerKind RDPreconditionerGetKind(RDPreconditioner M)
{
  return M->kind;
}

/* It has no other `old` and no noise, so that M depends on this one state, which a checkpoint has. */
PetscErrorCode RDPreconditionerGetState(RDPreconditioner M, RDState *state)
{
  PetscFunctionBegin;
  *state = (RDState){.t = M->t, .version = M->version, .old_version = M->version, .penalty = M->J->equation->penalty};
  PetscCall(VecGetArrayRead(M->u, &state->u));
  state->old = state->u;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerJudge(RDPreconditioner M, PetscReal shift, RDApproximation *approximation)
{
  RDState state;

  PetscFunctionBegin;
  if (!M->terms) PetscCall(RDSymbolCreate(M->system, M->paper, &M->terms));
  if (M->bordering.couplings.n && !M->bordering.couplings.in_symbol) RDSymbolLeaveMeans(M->terms);
  if (M->system->grid->shape && M->kind != RD_PRECONDITIONER_FFT) RDSymbolLeaveBlocks(M->terms);
  if (!M->has_terms) {
    PetscCall(RDPreconditionerGetState(M, &state));
    PetscCall(RDSymbolFreeze(M->terms, &state));
    PetscCall(VecRestoreArrayRead(M->u, &state.u));
  }
  if (!M->has_terms || shift != M->judged_shift) M->approximation = RDSymbolJudge(M->terms, shift);
  M->has_terms    = PETSC_TRUE;
  M->judged_shift = shift;
  *approximation  = M->approximation;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Has the kind take the frozen state. Factors outlive that if the diagonals are the same, as a linear equation's are.
 */
static PetscErrorCode Take(RDPreconditioner M)
{
  const RDPrices prices = RDPreconditionerGetPrices(M, M->kind);
  RDState        state;

  PetscFunctionBegin;
  M->spent += prices.assemble;
  if (M->ops->local) {
    PetscCall(RDPreconditionerGetState(M, &state));
    M->diagonals.held = (PetscBool)(M->J->shift == RD_HOLDING_SHIFT);
    PetscCall(RDDiagonalsAssemble(&M->diagonals, &state));
    PetscCall(VecRestoreArrayRead(M->u, &state.u));
    if (M->current && !M->diagonals.changed) PetscFunctionReturn(PETSC_SUCCESS);
  }
  M->owed    = prices.freeze - prices.assemble;
  M->current = PETSC_TRUE;
  M->shift   = 0;
  if (M->ops->freeze) PetscCall(M->ops->freeze(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A multistep method's shift wavers with the round-off in its times. */
PetscReal RDKindSlack(const RDKind *ops, RDCosts costs)
{
  if (ops->lenient) return GREATEST_RATIO;
  return ops->local ? PetscClipInterval(1 + SLACK * (costs.factor / costs.apply - FEW), LEAST_RATIO, GREATEST_RATIO)
                    : 1 + 1e-9;
}

PetscReal RDPreconditionerTakeWork(RDPreconditioner M)
{
  const PetscReal work = M->spent;

  M->spent = 0;
  return work;
}

PetscErrorCode RDPreconditionerSetKind(RDPreconditioner M, RDPreconditionerKind kind)
{
  PetscFunctionBegin;
  if (kind == M->kind) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropKind(M));
  PetscCall(MemoryRequire(M->system->grid->comm, RDPreconditionerBytes(M->system, kind), "the preconditioner"));
  M->kind  = kind;
  M->ops   = RDKindOf(M->system, kind);
  M->slack = RDKindSlack(M->ops, M->ops->costs(M->system));
  M->spent += RDPreconditionerGetPrices(M, kind).create;
  if (M->ops->local) PetscCall(RDDiagonalsSetUp(M->system, PETSC_FALSE, &M->diagonals));
  PetscCall(M->ops->create(M));
  if (M->pc) PetscCall(PCShellSetName(M->pc, M->ops->name));
  if (M->u) PetscCall(Take(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Freeze(RDPreconditioner M, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  if (!M->u) PetscCall(RDGridCreateVec(M->system->grid, &M->u));
  PetscCall(VecCopy(u, M->u));
  M->t           = t;
  M->version     = ++M->system->versions;
  M->has_terms   = PETSC_FALSE;
  M->growth_rate = -1;
  PetscCall(Take(M));
  if (M->shift == 0 || M->bordering.couplings.constant) PetscFunctionReturn(PETSC_SUCCESS);
  M->solved.id = 0;
  if (M->singular) M->shift = 0;
  else PetscCall(RDBorderingFactor(M, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerFreeze(RDPreconditioner M, PetscReal t, Vec u)
{
  return Freeze(M, PetscClipInterval(t, M->J->equation->inside[0], M->J->equation->inside[1]), u);
}

static PetscErrorCode Factor(RDPreconditioner M, PetscReal shift)
{
  const FFTSymbol before = M->symbol, plain = Plain(M);

  PetscFunctionBegin;
  M->spent += RDPreconditionerGetPrices(M, M->kind).factor + M->owed;
  M->owed      = 0;
  M->shift     = shift;
  M->singular  = PETSC_FALSE;
  M->solved.id = 0;
  PetscCall(RDBorderingFactor(M, PETSC_FALSE));
  if (M->ops->local || M->symbol != before)
    PetscCall(RDInfo(M->system->grid->comm, "preconditioner: %s%s, at the shift %g and the state of t = %g; %s %.2g\n",
                     M->ops->name, M->ops->local || M->symbol ? "" : ", times each point's reactions", shift, M->t,
                     M->singular ? "singular, with trust" : "trust", M->trust));
  if (Plain(M) != plain) PetscCall(Offer(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(RDPreconditioner M)
{
  const PetscReal shift = PetscMax(M->J->shift, LEAST_SHIFT), slack = M->singular ? 1 : M->slack;

  PetscFunctionBegin;
  if (!M->u) PetscCall(RDPreconditionerFreeze(M, M->J->t, M->J->u));
  else if (M->diagonals.held && shift != RD_HOLDING_SHIFT) PetscCall(Take(M));
  if (shift <= slack * M->shift && M->shift <= slack * shift) PetscFunctionReturn(PETSC_SUCCESS);

  /* Steps that have outgrown dear factors will mostly go on growing. */
  const PetscBool ahead = (PetscBool)(M->adaptive && slack >= WIDE_RATIO && M->shift > shift);

  PetscCall(Factor(M, ahead ? shift / PetscSqrtReal(slack) : shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerGetFrozen(RDPreconditioner M, PetscReal *t, Vec *u, PetscReal *shift)
{
  PetscFunctionBegin;
  *t     = M->t;
  *u     = M->ops->local ? M->u : NULL;
  *shift = M->shift;
  PetscFunctionReturn(PETSC_SUCCESS);
}

Vec RDPreconditionerGetPoint(RDPreconditioner M)
{
  return M->u;
}

PetscErrorCode RDPreconditionerRestore(RDPreconditioner M, RDPreconditionerKind kind, PetscReal t, Vec u,
                                       PetscReal shift)
{
  PetscFunctionBegin;
  PetscCall(RDPreconditionerSetKind(M, kind));
  if (u) PetscCall(Freeze(M, t, u));
  if (u && shift > 0) PetscCall(Factor(M, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDPreconditionerTrust(RDPreconditioner M)
{
  const PetscReal shift = M->J->shift;

  return M->trust * (M->ops->local && shift > 0 && shift < M->shift ? shift / M->shift : 1);
}

static PetscErrorCode Invert(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  PetscScalar *array;

  PetscFunctionBegin;
  if (!M->singular)
    PetscFunctionReturn(M->bordering.active ? RDBorderingSolve(M, transpose, PETSC_FALSE, x, y)
                                            : M->ops->solve(M, transpose, x, y));
  PetscCall(VecGetArrayWrite(y, &array));
  for (PetscInt i = 0; i < RDGridEntries(M->system->grid); i++) array[i] = NAN;
  PetscCall(VecRestoreArrayWrite(y, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A solver and its rule for stopping both ask for M^-1 F. */
static PetscErrorCode SolveOnce(RDPreconditioner M, Vec x)
{
  PetscFunctionBegin;
  if (RDStampIs(M->solved, x)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!M->work) PetscCall(RDGridCreateVec(M->system->grid, &M->work));
  PetscCall(Invert(M, PETSC_FALSE, x, M->work));
  M->solved = RDStampOf(x);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (Plain(M) || transpose) PetscFunctionReturn(Invert(M, transpose, x, y));
  PetscCall(SolveOnce(M, x));
  PetscCall(VecCopy(M->work, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerGetSymbol(RDPreconditioner M, FFTSymbol *symbol)
{
  PetscFunctionBegin;
  PetscCall(Update(M));
  *symbol = M->system->fft && !M->scale ? Plain(M) : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerGetFactors(RDPreconditioner M, FFTSymbol *symbol, Vec *scale)
{
  PetscFunctionBegin;
  PetscCall(Update(M));
  *symbol = M->singular ? NULL : Plain(M);
  *scale  = M->scale;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerApply(RDPreconditioner M, Vec f, Vec y)
{
  FFTSymbol symbol = NULL;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerGetSymbol(M, &symbol));
  if (symbol) PetscCall(FFTSymbolSolveToSpectrum(symbol, PETSC_FALSE, f, y));
  else if (M->system->fft && M->symbol && !M->scale && !M->singular)
    PetscCall(RDBorderingSolve(M, PETSC_FALSE, PETSC_TRUE, f, y));
  else PetscCall(Invert(M, PETSC_FALSE, f, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerScalarNoise(RDPreconditioner M, const PetscReal size[], const PetscReal error[],
                                           PetscReal round_off[], PetscReal inherited[])
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(M->system->grid); f++) round_off[f] = inherited[f] = 0;
  if (!M->system->grid->scalars) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Update(M));
  RDBorderingNoise(M, size, error, round_off, inherited);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerApplyTranspose(RDPreconditioner M, Vec f, Vec y)
{
  FFTSymbol symbol = NULL;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerGetSymbol(M, &symbol));
  PetscCall(symbol ? FFTSymbolSolveToSpectrum(symbol, PETSC_TRUE, f, y) : Invert(M, PETSC_TRUE, f, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerNorms(RDPreconditioner M, Vec f, PetscReal norms[])
{
  const PetscReal *known;
  RDTotals         totals;

  PetscFunctionBegin;
  PetscCall(Update(M));
  if (Plain(M) && !M->system->grid->weight) {
    PetscCall(FFTSymbolSolutionNorms(M->symbol, f, &known));
    PetscFunctionReturn(PetscArraycpy(norms, known, M->system->fields));
  }
  PetscCall(SolveOnce(M, f));
  PetscCall(RDTotalsOfVec(&totals, M->system->grid, M->work));
  for (PetscInt i = 0; i < totals.components; i++) norms[i] = PetscSqrtReal(totals.squares[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_RD(PC pc)
{
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &M));
  PetscCall(Update(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellSolve(PC pc, PetscBool transpose, Vec x, Vec y)
{
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &M));
  if (M->shift == 0) PetscCall(Update(M));
  PetscCall(Solve(M, transpose, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_RD(PC pc, Vec x, Vec y)
{
  return ShellSolve(pc, PETSC_FALSE, x, y);
}

static PetscErrorCode PCApplyTranspose_RD(PC pc, Vec x, Vec y)
{
  return ShellSolve(pc, PETSC_TRUE, x, y);
}

static PetscErrorCode PCNormalScale_RD(PC pc, Vec *scale)
{
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &M));
  *scale = M ? M->scale : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_RD(PC pc)
{
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &M));
  if (M) M->pc = NULL;
  PetscCall(FFTSymbolAttach(NULL, pc));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, PC_NORMAL_SCALE, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerServe(RDPreconditioner M, PC pc)
{
  PetscFunctionBegin;
  M->pc = pc;
  PetscCall(PCShellSetName(pc, M->ops->name));
  PetscCall(PCShellSetContext(pc, M));
  PetscCall(PCShellSetSetUp(pc, PCSetUp_RD));
  PetscCall(PCShellSetApply(pc, PCApply_RD));
  PetscCall(PCShellSetApplyTranspose(pc, PCApplyTranspose_RD));
  PetscCall(PCShellSetDestroy(pc, PCDestroy_RD));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, PC_NORMAL_SCALE, PCNormalScale_RD));
  PetscCall(Offer(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}
