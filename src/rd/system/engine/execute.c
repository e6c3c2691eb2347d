/* Executes an engine's programs. */
#include "base/hash.h"
#include "base/threads.h"
#include "rd/grid/region.h"
#include "rd/system/engine/kernels.h"
#include "rd/system/engine/sweep.h"
#include "rd/grid/sizes.h"

/* A hash of the point's global number and not a sequence, so that the partition does not matter. */
static void Random(RDEngine engine, int occurrence, PetscInt first, PetscInt n, PetscScalar out[])
{
  const uint64_t key =
    HashMix(HashMix(HashMix((uint64_t)engine->scope->seed) + (uint64_t)engine->stream) + (uint64_t)occurrence);

  for (PetscInt i = 0; i < n; i++)
    out[i] = HashUnit(HashMix(key ^ HashMix((uint64_t)RDGlobalPoint(engine->grid, first + i))));
}

/* By Box and Muller's transform of two such hashes, which also hold the step. */
static void Noise(RDEngine engine, const RDKey *key, PetscInt first, PetscInt n, PetscScalar out[])
{
  const RDGrid    grid     = engine->grid;
  const PetscReal variance = engine->state.dt > 0 ? 1 / (engine->state.dt * RDGridUnitVolume(grid)) : 0;
  const uint64_t  use = HashMix(HashMix(~(uint64_t)engine->scope->seed) + 4 * (uint64_t)key->tag + (uint64_t)key->axis);
  const uint64_t  draw  = HashMix(use + (uint64_t)engine->state.step);
  uint64_t        point = 0;
  PetscScalar     angle[RD_TILE];

  for (PetscInt i = 0, left = 0; i < n; i++, left--, point++) {
    if (!left) { /* of this row */
      point = (uint64_t)RDGlobalPoint(grid, first + i);
      left  = grid->count[0] - (first + i) % grid->count[0];
    }
    const uint64_t hash = HashMix(draw ^ HashMix(point));

    out[i]   = 1 - HashUnit(hash);
    angle[i] = 2 * PETSC_PI * HashUnit(HashMix(hash));
  }
  RDFastFunctions[RD_OP_LOG](n, (const PetscScalar *[]){out}, out);
  RDFastFunctions[RD_OP_COS](n, (const PetscScalar *[]){angle}, angle);
  for (PetscInt i = 0; i < n; i++) out[i] = sqrt(-2 * variance * out[i]) * angle[i];
}

static void Coordinate(RDEngine engine, int axis, PetscInt first, PetscInt n, PetscScalar out[])
{
  for (PetscInt i = 0, index[3]; i < n; i++) {
    RDGridIndices(engine->grid, first + i, index);
    out[i] = RDGridCoordinate(engine->grid, axis, index[axis]);
  }
}

static const PetscScalar *VectorOf(RDEngine engine, RDOp op)
{
  return op == RD_OP_DIRECTION ? engine->direction : op == RD_OP_OLD ? engine->state.old : engine->state.u;
}

static const PetscScalar *Fetch(RDEngine engine, RDNode e, PetscInt first)
{
  const RDSlot *slot = &engine->slot[e];
  const RDKey  *key  = &engine->graph->node[e].key;

  if (slot->stored) return slot->stage % 2 ? slot->array + first : slot->array;
  if (key->op == RD_OP_MULTIPLIER) return engine->scope->multiplier[key->tag] + first;
  if (key->op == RD_OP_UNIT_FLUX) return engine->scope->unit_flux[key->tag] + first;
  if (key->op == RD_OP_MEASURE) return RDGridMeasure(engine->grid, key->tag) + first;
  return (key->op == RD_OP_DATA ? engine->scope->name[key->tag].array : VectorOf(engine, key->op)) + first;
}

static PetscScalar *Target(RDEngine engine, const RDInstruction *in, PetscInt first)
{
  return in->scratch < 0 ? engine->slot[in->node].array + first : engine->scratch + (ptrdiff_t)in->scratch * RD_SCRATCH;
}

/* Takes all the fields that a sweep needs out of each vector in one pass. */
static void Split(RDEngine engine, const RDStep *sweep, PetscInt first, PetscInt n)
{
  const PetscInt fields = engine->grid->fields;
  PetscScalar   *out[RD_OP_DIRECTION + 1][RD_MAX_FIELDS];
  unsigned       needed = 0;

  for (int i = 0; i < sweep->splits; i++) {
    const RDKey *key = &engine->graph->node[sweep->instruction[i].node].key;

    if (!(needed >> key->op & 1)) memset((void *)out[key->op], 0, fields * sizeof **out);
    needed |= 1U << key->op;
    engine->value[i] = out[key->op][key->tag] = Target(engine, &sweep->instruction[i], first);
  }
  for (RDOp op = RD_OP_FIELD; op <= RD_OP_DIRECTION; op++)
    if (needed >> op & 1) RDTileSplit(n, fields, VectorOf(engine, op) + (ptrdiff_t)first * fields, out[op]);
}

static void Leaf(RDEngine engine, const RDKey *key, PetscInt first, PetscInt n, PetscScalar out[])
{
  if (key->op == RD_OP_COORDINATE) Coordinate(engine, key->tag, first, n, out);
  else if (key->op == RD_OP_PARAMETER)
    for (PetscInt i = 0; i < n; i++) out[i] = key->value;
  else if (key->op == RD_OP_SCALAR)
    for (PetscInt i = 0; i < n; i++) out[i] = engine->scalar[key->mask][key->tag - engine->grid->fields];
  else if (key->op == RD_OP_PENALTY)
    for (PetscInt i = 0; i < n; i++) out[i] = engine->state.penalty ? engine->state.penalty[key->tag] : 0;
  else if (key->op == RD_OP_RANDOM) Random(engine, key->tag, first, n, out);
  else if (key->op == RD_OP_NOISE) Noise(engine, key, first, n, out);
  else
    for (PetscInt i = 0; i < n; i++)
      out[i] = key->op == RD_OP_TIME ? engine->state.t : engine->scope->margin[key->mask][key->tag];
}

static const PetscScalar *Execute(RDEngine engine, const RDInstruction *in, PetscInt first, PetscInt n)
{
  if (in->act == RD_DO_FETCH) return Fetch(engine, in->node, first);
  const RDSlot      *slot = &engine->slot[in->node];
  const RDKey       *key  = &engine->graph->node[in->node].key;
  PetscScalar       *out  = Target(engine, in, first);
  const PetscScalar *operand[RD_TERMS * RD_FACTORS];

  for (int i = 0; i < in->operands; i++) operand[i] = engine->value[in->operand[i]];
  if (in->act == RD_DO_POLYNOMIAL) RDPolynomialApply(&in->polynomial, n, operand, out);
  else if (in->act == RD_DO_FAST) RDFastFunctions[key->op](n, operand, out);
  else if (slot->average) RDAverageGet(slot->average, first, n, engine->value[in->operand[0]], out);
  else if (in->act == RD_DO_FUNCTION) RDPointwiseApply(engine->graph, key, n, operand, out);
  else if (in->act == RD_DO_LEAF) Leaf(engine, key, first, n, out);
  else {
    const PetscScalar *tile = RDOperatorTile(slot->stencil, first, n, out);

    if (in->scratch >= 0) return tile;
    if (tile != out) memcpy(out, tile, n * sizeof *out);
  }
  return out;
}

typedef struct {
  RDEngine      engine;
  const RDStep *sweep;
  RDConsumerFn *consume;
  void         *ctx;
} Pass;

static void Sweep(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass        *pass   = ctx;
  const RDStep      *sweep  = pass->sweep;
  RDEngine           engine = pass->engine;
  struct _n_RDEngine own;

  if (thread) {
    own = *engine;
    own.scratch += thread * own.tiles * RD_SCRATCH;
    own.value += thread * own.pointers;
    own.result += thread * own.pointers;
    engine = &own;
  }
  for (PetscInt first = (PetscInt)begin; first < end; first += RD_TILE) {
    const PetscInt n = (PetscInt)PetscMin(RD_TILE, end - first);

    if (sweep->splits) Split(engine, sweep, first, n);
    for (int i = sweep->splits; i < sweep->instructions; i++)
      engine->value[i] = Execute(engine, &sweep->instruction[i], first, n);
    for (int i = 0; i < sweep->results; i++) engine->result[i] = engine->value[sweep->result[i]];
    if (pass->consume) pass->consume(first, n, engine->result, pass->ctx);
  }
}

/* Marks all that a sweep stores as computed, and returns whether any of it was not. */
static PetscBool Claim(RDEngine engine, const RDStep *sweep)
{
  PetscBool stale = PETSC_FALSE;

  for (int i = 0; i < sweep->instructions; i++) {
    const RDInstruction *in   = &sweep->instruction[i];
    RDSlot              *slot = &engine->slot[in->node];

    if (in->act == RD_DO_FETCH || in->scratch >= 0 || slot->computed == engine->epoch[slot->lifetime]) continue;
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
  const PetscScalar *operand = key.op == RD_OP_AVERAGE ? NULL : Fetch(engine, key.operand[0], 0);
  RDSlot            *slot    = &engine->slot[e];

  PetscFunctionBegin;
  if (slot->applied == engine->epoch[slot->lifetime]) PetscFunctionReturn(PETSC_SUCCESS);
  if (key.op == RD_OP_STENCIL) PetscCall(RDOperatorLoad(slot->stencil, operand));
  else if (key.op == RD_OP_AVERAGE) PetscCall(RDAverageCompute(slot->average, engine->state.t));
  else if (key.op == RD_OP_MEAN) PetscCall(Mean(engine->grid, operand, slot->array));
  else if (key.op == RD_OP_GREATEST) PetscCall(Greatest(engine->grid, operand, slot->array));
  else if (slot->peak) PetscCall(RDPeakFind(slot->peak, operand, Fetch(engine, key.operand[1], 0), slot->array));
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

PetscErrorCode RDEngineRunShared(RDEngine engine, PetscInt p, const RDState *state, const PetscScalar direction[],
                                 int consumers, RDConsumerFn *consume, void *ctx)
{
  const RDProgram *program = &engine->program[p];
  const PetscInt   points  = engine->grid->points;

  PetscFunctionBegin;
  if (!program->equipped) PetscCall(RDProgramEquip(engine, p));
  Advance(engine, state);
  engine->direction = direction;
  for (int v = 0; v < RD_VECTORS; v++)
    if (program->scalars >> v & 1)
      PetscCall(RDGridGetScalars(engine->grid, VectorOf(engine, (RDOp)(RD_OP_FIELD + v)), engine->scalar[v]));
  for (int i = 0; i < program->steps; i++) {
    const RDStep   *step = &program->step[i];
    const PetscBool last = (PetscBool)(i + 1 == program->steps);

    if (step->applies != RD_NONE) PetscCall(Apply(engine, step->applies));
    else if (Claim(engine, step) || last)
      ThreadsRun(step->uniform ? 1
                 : last        ? consumers
                               : engine->grid->threads,
                 step->uniform ? RD_TILE : points, RD_TILE, Sweep, &(Pass){engine, step, last ? consume : NULL, ctx});
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
