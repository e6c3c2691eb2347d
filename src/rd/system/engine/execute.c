/* Executes an engine's programs. */
#include "base/threads.h"
#include "rd/system/engine/kernels.h"
#include "rd/system/engine/sweep.h"
#include "rd/system/engine/underflow.h"

static void Sweep(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  RDSweeper      sweeper = *(const RDSweeper *)ctx;
  const unsigned mode    = sweeper.stage ? RDBeginFlushToZero() : 0;

  RDSweeperBind(&sweeper, thread, 0);
  RDSweeperRun(&sweeper, begin, end);
  if (sweeper.stage) RDEndFlushToZero(mode);
}

/* Marks all that a sweep stores as computed, and returns whether any of it was not. */
static PetscBool Claim(RDEngine engine, const RDStep *sweep)
{
  PetscBool stale = PETSC_FALSE;

  for (int i = 0; i < sweep->instructions; i++) {
    const RDInstruction *in = &sweep->instruction[i];

    if (in->act == RD_DO_FETCH || in->act >= RD_DO_FETCH_U || in->scratch >= 0) continue;
    RDSlot *slot = &engine->slot[in->node];

    if (slot->computed == engine->epoch[slot->lifetime]) continue;
    slot->computed = engine->epoch[slot->lifetime];
    stale          = PETSC_TRUE;
  }
  return stale;
}

static PetscErrorCode Mean(RDGrid grid, const PetscScalar in[], PetscScalar tile[])
{
  PetscScalar sum = 0;

  PetscFunctionBegin;
  for (PetscInt first = 0; first < grid->points; first += RD_TILE)
    sum += RDTileSum(PetscMin(RD_TILE, grid->points - first), in + first);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_SCALAR, MPI_SUM, grid->comm));
  for (PetscInt i = 0; i < RD_TILE; i++) tile[i] = sum / grid->total;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NaN if any value is */
static PetscErrorCode Greatest(RDGrid grid, const PetscScalar in[], PetscScalar tile[])
{
  enum { NEGATED_LEAST, GREATEST, UNDEFINED, PARTS };
  PetscReal found[PARTS] = {-INFINITY, -INFINITY, 0};
  int       undefined    = 0;

  PetscFunctionBegin;
  for (PetscInt first = 0; first < grid->points; first += RD_TILE)
    RDTileWiden(PetscMin(RD_TILE, grid->points - first), in + first, found);
  for (PetscInt p = 0; p < grid->points; p++) undefined |= isnan(in[p]);
  found[UNDEFINED] = undefined != 0;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, found, PARTS, MPIU_REAL, MPI_MAX, grid->comm));
  for (PetscInt i = 0; i < RD_TILE; i++) tile[i] = found[UNDEFINED] != 0 ? NAN : found[GREATEST];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(RDEngine engine, RDNode e)
{
  const RDKey        key     = RDKeyOf(engine->graph, e);
  const PetscScalar *operand = key.op == RD_OP_AVERAGE ? NULL : RDArrayOf(engine, engine->stage, key.operand[0]);
  RDSlot            *slot    = &engine->slot[e];

  PetscFunctionBegin;
  if (slot->applied == engine->epoch[slot->lifetime]) PetscFunctionReturn(PETSC_SUCCESS);
  if (key.op == RD_OP_STENCIL) PetscCall(RDOperatorLoad(slot->stencil, operand));
  else if (key.op == RD_OP_AVERAGE) PetscCall(RDAverageCompute(slot->average, engine->state.t));
  else if (key.op == RD_OP_MEAN) PetscCall(Mean(engine->grid, operand, slot->array));
  else if (key.op == RD_OP_GREATEST) PetscCall(Greatest(engine->grid, operand, slot->array));
  else if (slot->peak)
    PetscCall(RDPeakFind(slot->peak, operand, RDArrayOf(engine, engine->stage, key.operand[1]), slot->array));
  else if (slot->multiplier) PetscCall(RDMultiplierApply(slot->multiplier, (PetscBool)key.mask, operand, slot->array));
  else PetscCall(RDConvolutionApply(engine->slot[key.tag].convolution, (PetscBool)key.mask, operand, slot->array));
  slot->applied = engine->epoch[slot->lifetime];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Starts a new epoch for each lifetime whose inputs have changed. Only what is the same on all ranks decides. */
static void Advance(RDEngine engine, const RDState *state)
{
  const RDState  *last = &engine->state;
  const PetscBool step =
    (PetscBool)((engine->depends & RD_ON_TIME && state->t != last->t) ||
                (engine->depends & RD_ON_NOISE && (state->step != last->step || state->dt != last->dt)) ||
                (engine->depends & RD_ON_OLD && state->old_version != last->old_version));

  engine->epoch[RD_LIFETIME_STEP] += step;
  engine->epoch[RD_LIFETIME_STATE] += step || state->version != last->version;
  engine->epoch[RD_LIFETIME_CALL]++;
  engine->state = *state;
}

static PetscErrorCode GetScalars(RDEngine engine, RDVector v)
{
  const RDGrid    grid    = engine->grid;
  const ptrdiff_t padding = engine->planar && v == RD_VECTOR_STATE ? RDPlanarPitch(grid) - grid->points : 0;

  return RDGridGetScalars(grid, RDVectorOf(engine, (RDOp)(RD_OP_FIELD + v)) + grid->fields * padding,
                          engine->scalar[v]);
}

PetscErrorCode RDEngineRunShared(RDEngine engine, PetscInt p, const RDState *state, const PetscScalar direction[],
                                 int consumers, RDConsumerFn *consume, void *ctx)
{
  const RDProgram *program = &engine->program[engine->program[p].same];
  const PetscInt   points  = engine->grid->points;

  PetscFunctionBegin;
  if (!program->equipped) PetscCall(RDProgramEquip(engine, program->same));
  /* Machine code reads its neighbours where they lie, and needs ghosts only from other ranks. */
  const PetscBool direct = (PetscBool)(program->code.executable && RDGridIsWhole(engine->grid));

  Advance(engine, state);
  engine->direction = direction;
  for (int v = 0; v < RD_VECTORS; v++)
    if (program->scalars >> v & 1) PetscCall(GetScalars(engine, (RDVector)v));
  for (int i = 0; i < program->steps; i++) {
    const RDStep   *step = &program->step[i];
    const PetscBool last = (PetscBool)(i + 1 == program->steps);

    if (step->applies != RD_NONE) {
      if (!direct || !RDIsFusable(engine, step->applies)) PetscCall(Apply(engine, step->applies));
    } else if (Claim(engine, step) || last)
      ThreadsRun(step->uniform ? 1
                 : last        ? consumers
                               : engine->grid->threads,
                 step->uniform ? RD_TILE : points, RD_TILE, Sweep,
                 &(RDSweeper){.engine  = engine,
                              .program = program,
                              .sweep   = step,
                              .stage   = engine->stage,
                              .consume = last ? consume : NULL,
                              .ctx     = ctx});
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
