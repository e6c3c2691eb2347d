/* Runs one sweep over a range of points, tile by tile. */
#include "base/hash.h"
#include "rd/grid/region.h"
#include "rd/grid/sizes.h"
#include "rd/system/engine/kernels.h"
#include "rd/system/engine/sweep.h"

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

const PetscScalar *RDArrayOf(RDEngine engine, const RDPlanarStage *stage, RDNode e)
{
  const RDKey *key = &engine->graph->node[e].key;

  if (engine->slot[e].stored) return engine->slot[e].array;
  if (key->op == RD_OP_FIELD && stage) return stage->u + key->tag * RDPlanarPitch(engine->grid);
  if (key->op == RD_OP_MULTIPLIER) return engine->scope->multiplier[key->tag];
  if (key->op == RD_OP_UNIT_FLUX) return engine->scope->unit_flux[key->tag];
  if (key->op == RD_OP_MEASURE) return RDGridMeasure(engine->grid, key->tag);
  if (key->op == RD_OP_DATA && key->mask) return engine->scope->change;
  return key->op == RD_OP_DATA ? engine->scope->name[key->tag].array : RDVectorOf(engine, key->op);
}

static void Bind(const RDSweeper *sweeper, int place, const PetscScalar *base, PetscBool moves)
{
  sweeper->base[place]  = base;
  sweeper->moves[place] = moves ? -1 : 0;
}

static void BindStage(const RDSweeper *sweeper, int thread)
{
  const RDPlanarStage *stage = sweeper->stage;
  const RDStep        *sweep = sweeper->sweep;
  const int            u     = RDPlaceOf(sweep, RD_PLACE_OF_U);

  Bind(sweeper, RDPlaceOf(sweep, RD_PLACE_OF_WEIGHTS), stage->weight, PETSC_FALSE);
  Bind(sweeper, u, stage->u, PETSC_TRUE);
  Bind(sweeper, RDPlaceOf(sweep, RD_PLACE_OF_X), stage->x, PETSC_TRUE);
  Bind(sweeper, RDPlaceOf(sweep, RD_PLACE_OF_OUT),
       stage->out ? stage->out : sweeper->engine->rates + (ptrdiff_t)thread * RD_SCRATCH,
       (PetscBool)(stage->out != NULL));
  for (int i = 0; i < sweep->instructions; i++) {
    const RDInstruction *in    = &sweep->instruction[i];
    const int            state = u + (int)in->act - RD_DO_FETCH_U;

    if (state < u) continue;
    Bind(sweeper, i, sweeper->base[state] + in->node * RDPlanarPitch(sweeper->engine->grid),
         (PetscBool)(sweeper->moves[state] != 0));
  }
}

void RDSweeperBind(RDSweeper *sweeper, int thread, int link)
{
  const RDEngine  engine = sweeper->engine;
  const RDStep   *sweep  = sweeper->sweep;
  const ptrdiff_t own    = ((ptrdiff_t)link * engine->grid->threads + thread) * engine->pointers;

  if (!sweep) return;
  sweeper->scratch = engine->scratch + thread * engine->tiles * RD_SCRATCH;
  sweeper->value   = engine->value + thread * engine->pointers;
  sweeper->result  = engine->result + thread * engine->pointers;
  sweeper->base    = engine->base + own;
  sweeper->moves   = engine->moves + own;
  for (int i = 0; i < sweep->instructions; i++) {
    const RDInstruction *in = &sweep->instruction[i];

    if (in->scratch >= 0) Bind(sweeper, i, sweeper->scratch + (ptrdiff_t)in->scratch * RD_SCRATCH, PETSC_FALSE);
    else if (in->act < RD_DO_FETCH_U)
      Bind(sweeper, i, RDArrayOf(engine, sweeper->stage, in->node), (PetscBool)(engine->slot[in->node].stage % 2));
  }
  Bind(sweeper, RDPlaceOf(sweep, RD_PLACE_OF_SCRATCH), sweeper->scratch, PETSC_FALSE);
  Bind(sweeper, RDPlaceOf(sweep, RD_PLACE_OF_ANCHOR), sweep->anchor, (PetscBool)(sweep->anchor != NULL));
  if (sweeper->stage) BindStage(sweeper, thread);
}

/* Takes all the fields that a sweep needs out of each vector in one pass. */
static void Split(const RDSweeper *sweeper, PetscInt first, PetscInt n)
{
  const RDEngine engine = sweeper->engine;
  const PetscInt fields = engine->grid->fields;
  PetscScalar   *out[RD_OP_DIRECTION + 1][RD_MAX_FIELDS];
  unsigned       needed = 0;

  for (int i = 0; i < sweeper->sweep->splits; i++) {
    const RDKey *key = &engine->graph->node[sweeper->sweep->instruction[i].node].key;

    if (!(needed >> key->op & 1)) memset((void *)out[key->op], 0, fields * sizeof **out);
    needed |= 1U << key->op;
    out[key->op][key->tag] = (PetscScalar *)sweeper->value[i];
  }
  for (RDOp op = RD_OP_FIELD; op <= RD_OP_DIRECTION; op++)
    if (needed >> op & 1) RDTileSplit(n, fields, RDVectorOf(engine, op) + (ptrdiff_t)first * fields, out[op]);
}

static void FindNeighbours(const RDSweeper *sweeper, PetscInt first, PetscInt n)
{
  const RDStep *sweep = sweeper->sweep;

  for (int k = 0; k < sweep->neighbours; k++) {
    const RDNeighbour *to      = &sweep->neighbour[k];
    PetscScalar       *scratch = sweeper->scratch + (ptrdiff_t)(sweep->tiles + k) * RD_SCRATCH;

    sweeper->value[RDNeighbourPlace(sweep, k)] =
      RDStencilNeighbours(to->stencil, to->axis, to->side, first, n, scratch);
  }
}

/* A function that is the same along each row, taken once for each */
static void ApplyByRows(RDFunctionFn *apply, PetscInt row, PetscInt first, PetscInt n, int operands,
                        const PetscScalar *const operand[], PetscScalar out[])
{
  PetscScalar once[2][RD_TILE];
  PetscInt    rows = 0;

  for (PetscInt start = -(first % row); start < n; start += row, rows++)
    for (int k = 0; k < operands; k++) once[k][rows] = operand[k][PetscMax(start, 0)];
  apply(rows, (const PetscScalar *[]){once[0], once[1]}, once[0]);
  for (PetscInt j = 0, start = -(first % row); j < rows; j++, start += row) {
    const PetscScalar value = once[0][j];
    const PetscInt    end   = PetscMin(start + row, n);

#pragma omp simd
    for (PetscInt i = PetscMax(start, 0); i < end; i++) out[i] = value;
  }
}

/* One that is the same in all rows of a plane, taken in the first */
static void ApplyByPlanes(RDFunctionFn *apply, PetscInt row, PetscInt plane, PetscInt first, PetscInt n, int operands,
                          const PetscScalar *const operand[], PetscScalar out[])
{
  for (PetscInt i = 0, end; i < n; i = end) {
    end = PetscMin(i + plane - (first + i) % plane, n);
    apply(PetscMin(row, end - i), (const PetscScalar *[]){operand[0] + i, operand[operands - 1] + i}, out + i);
    for (PetscInt j = i + row; j < end; j += row) memcpy(out + j, out + j - row, PetscMin(row, end - j) * sizeof *out);
  }
}

/* A boundary's formula is evaluated at all points, but lacks a coordinate, and so repeats. */
static void ApplyFast(RDEngine engine, const RDInstruction *in, PetscInt first, PetscInt n,
                      const PetscScalar *const operand[], PetscScalar out[])
{
  RDFunctionFn *const apply = RDFastFunctions[RDKeyOf(engine->graph, in->node).op];
  const PetscInt     *count = engine->grid->count;
  const int           axes  = engine->slot[in->node].axes;

  if (!(axes & 1)) ApplyByRows(apply, count[0], first, n, in->operands, operand, out);
  else if (!(axes & 2)) ApplyByPlanes(apply, count[0], count[0] * count[1], first, n, in->operands, operand, out);
  else apply(n, operand, out);
}

static void Interpret(const RDSweeper *sweeper, int i, PetscInt first, PetscInt n)
{
  const RDEngine       engine                         = sweeper->engine;
  const RDInstruction *in                             = &sweeper->sweep->instruction[i];
  PetscScalar         *out                            = (PetscScalar *)sweeper->value[i];
  const PetscScalar   *operand[RD_TERMS * RD_FACTORS] = {NULL};

  for (int k = 0; k < in->operands; k++) operand[k] = sweeper->value[in->operand[k]];
  if (in->act == RD_DO_UPDATE) {
    RDTileUpdate(n, in->operands, sweeper->stage->weight, operand, out);
    return;
  }
  const RDSlot *slot = &engine->slot[in->node];
  const RDKey  *key  = &engine->graph->node[in->node].key;

  if (in->act == RD_DO_POLYNOMIAL) RDPolynomialApply(&in->polynomial, n, operand, out);
  else if (in->act == RD_DO_FAST) ApplyFast(engine, in, first, n, operand, out);
  else if (slot->average) RDAverageGet(slot->average, first, n, operand[0], out);
  else if (in->act == RD_DO_FUNCTION) RDPointwiseApply(engine->graph, key, n, operand, out);
  else if (in->act == RD_DO_LEAF) Leaf(engine, key, first, n, out);
  else {
    const PetscScalar *tile = RDOperatorTile(slot->stencil, first, n, out);

    if (in->scratch >= 0) sweeper->value[i] = tile;
    else if (tile != out) memcpy(out, tile, n * sizeof *out);
  }
}

static void RunTile(const RDSweeper *sweeper, PetscInt first, PetscInt n)
{
  const RDStep        *sweep = sweeper->sweep;
  const RDMachineCode *code  = &sweeper->program->code;
  const PetscScalar  **value = sweeper->value, *const *base = sweeper->base;
  const ptrdiff_t     *moves  = sweeper->moves;
  const int            places = RDPlaceOf(sweep, sweeper->stage ? RD_SHARED_PLACES : RD_PLACE_OF_WEIGHTS);

  for (int i = 0; i < places; i++) value[i] = base[i] + (first & moves[i]);
  if (sweep->splits) Split(sweeper, first, n);
  FindNeighbours(sweeper, first, n);
  for (int i = sweep->fetched; i < sweep->instructions;) {
    const RDInstruction *in = &sweep->instruction[i];

    if (in->fused && code->executable) {
      ((RDLoopFn *)(code->bytes + in->entry))(value, n, sweeper->engine->lanes + first / RD_LANES);
      i += in->fused;
    } else Interpret(sweeper, i++, first, n);
  }
  for (int i = 0; sweeper->consume && i < sweep->results; i++) sweeper->result[i] = value[sweep->result[i]];
}

void RDSweeperRun(const RDSweeper *sweeper, ptrdiff_t begin, ptrdiff_t end)
{
  for (ptrdiff_t first = begin; first < end; first += RD_TILE) {
    const PetscInt n = (PetscInt)PetscMin(RD_TILE, end - first);

    if (sweeper->sweep) RunTile(sweeper, (PetscInt)first, n);
    if (sweeper->consume) sweeper->consume((PetscInt)first, n, sweeper->result, sweeper->ctx);
  }
}
