/* Decides which nodes an engine stores as whole arrays, and orders each program's sweeps.

   A node is stored if an operator needs it whole, if it changes more slowly than its user, or if it is costly and may
   be needed again at the same state. All else is computed afresh within each tile, which is cheaper than memory. */
#include "rd/formula/angles.h"
#include "rd/formula/waves.h"
#include "rd/system/engine/sweep.h"

/* Values in a state. A program takes 30 microseconds to assemble, which on fewer only explicit stages win back. */
enum { FEWEST_FUSED = 768 };

static RDLifetime LifetimeOf(unsigned depends)
{
  if (depends & RD_ON_DIRECTION) return RD_LIFETIME_CALL;
  if (depends & RD_ON_STATE) return RD_LIFETIME_STATE;
  return depends & (RD_ON_TIME | RD_ON_OLD | RD_ON_NOISE) ? RD_LIFETIME_STEP : RD_LIFETIME_FIXED;
}

static void Store(RDEngine engine, RDNode e)
{
  if (!RDIs(engine->graph, e, RD_OP_CONSTANT) && !RDIsGiven(engine, e)) engine->slot[e].stored = PETSC_TRUE;
}

/* Stores e if that saves work for a user of the given lifetime that is not uniform, or is. */
static void StoreForUser(RDEngine engine, RDNode e, RDLifetime lifetime, PetscBool varies)
{
  const RDLifetime own = engine->slot[e].lifetime;

  if ((own < lifetime && own < RD_LIFETIME_STATE) || (varies && !RDDepends(engine->graph, e, RD_ON_SPACE)))
    Store(engine, e);
}

/* Whether an operator writes its whole result at once, and not tile by tile */
static PetscBool FillsItself(RDOp op)
{
  return (PetscBool)(op >= RD_OP_MEAN && op != RD_OP_STENCIL);
}

static PetscBool IsCostly(RDKey key)
{
  return (PetscBool)(key.op == RD_OP_SPREAD ? key.mask == RD_COSTLY
                                            : key.op < RD_OP_FLUX && RDFunctions[key.op].costly);
}

static void Classify(RDEngine engine, RDNode e)
{
  const RDNodeData *node   = &engine->graph->node[e];
  const RDOp        op     = node->key.op;
  const PetscBool   varies = RDDepends(engine->graph, e, RD_ON_SPACE);
  const PetscBool   linear = (PetscBool)(op >= RD_OP_MEAN);
  RDSlot           *slot   = &engine->slot[e];

  slot->lifetime = LifetimeOf(node->depends);
  if (op == RD_OP_COORDINATE) slot->axes = 1 << node->key.tag;
  else if (varies && (!RDIsPointwise(op) || op == RD_OP_AVERAGE)) slot->axes = ~0;
  for (int i = 0; i < node->operands; i++) {
    const RDNode a = node->key.operand[i];

    if (varies) slot->axes |= engine->slot[a].axes;
    if (linear) Store(engine, a);
    else StoreForUser(engine, a, slot->lifetime, varies);
    if (engine->slot[a].lifetime == slot->lifetime && !RDIsGiven(engine, a))
      slot->stage = PetscMax(slot->stage, engine->slot[a].stage + (int)linear);
  }
  if (slot->stage % 2 != (int)varies) slot->stage++;
  if (FillsItself(op)) Store(engine, e);
  if (op == RD_OP_NOISE) Store(engine, e);
  if (slot->lifetime == RD_LIFETIME_STATE && IsCostly(node->key) && !engine->planar) Store(engine, e);
}

/* Stores the operators on the state that an action would otherwise apply again, to a state that it may overwrite. */
static PetscErrorCode StoreForActions(RDEngine engine)
{
  PetscBool *reached;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(engine->nodes, &reached));
  for (RDNode e = (RDNode)engine->nodes - 1; e >= 0; e--) {
    const RDNodeData *node = &engine->graph->node[e];
    const RDSlot     *slot = &engine->slot[e];

    if (reached[e] && slot->lifetime == RD_LIFETIME_STATE && node->key.op >= RD_OP_MEAN) Store(engine, e);
    if (slot->lifetime == RD_LIFETIME_CALL || (reached[e] && !slot->stored))
      for (int i = 0; i < node->operands; i++) reached[node->key.operand[i]] = PETSC_TRUE;
  }
  PetscCall(PetscFree(reached));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shift is at most a copy within the cache, and any fused stencil is as cheap as a load from beyond it. */
static PetscBool IsDearerThanStoring(RDEngine engine, RDNode e)
{
  const RDKey key = RDKeyOf(engine->graph, e);

  if (key.op == RD_OP_STENCIL)
    return (PetscBool)(key.tag != RD_OPERATOR_NEXT && key.tag != RD_OPERATOR_PREVIOUS && !RDIsFusable(engine, e));
  return (PetscBool)(engine->planar && (IsCostly(key) || key.op == RD_OP_DIVIDE || key.op == RD_OP_SQRT));
}

/* Stores what is dear, if two sweeps of an action or a stage would each compute it. */
static PetscErrorCode StoreRepeated(RDEngine engine, RDRoots roots)
{
  enum { UNUSED, SEVERAL, FIRST_STAGE };
  int *sweep, last = 0; /* the sweep in which each node is computed */

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(engine->nodes, &sweep));
  for (PetscInt i = 0; i < roots.n; i++) last = PetscMax(last, engine->slot[roots.node[i]].stage);
  for (PetscInt i = 0; i < roots.n; i++) sweep[roots.node[i]] = FIRST_STAGE + last;
  for (RDNode e = (RDNode)engine->nodes - 1; e >= 0; e--) {
    const RDNodeData *node = &engine->graph->node[e];

    if (sweep[e] == SEVERAL && IsDearerThanStoring(engine, e)) Store(engine, e);
    if (sweep[e] != UNUSED && engine->slot[e].stored) sweep[e] = FIRST_STAGE + engine->slot[e].stage;
    for (int i = 0; sweep[e] != UNUSED && i < node->operands; i++) {
      int *operand = &sweep[node->key.operand[i]];

      *operand = *operand == UNUSED || *operand == sweep[e] ? sweep[e] : SEVERAL;
    }
  }
  PetscCall(PetscFree(sweep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An array that lives only during a call takes the first of the pool that none of its programs has taken. */
static PetscErrorCode SharePool(RDEngine engine)
{
  unsigned *takers;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(engine->nodes, &takers));
  for (RDSlot *slot = engine->slot; slot < engine->slot + engine->nodes; slot++) {
    if (!slot->stored || slot->lifetime != RD_LIFETIME_CALL || !(slot->stage % 2)) continue;
    while (takers[slot->pooled] & slot->programs) slot->pooled++;
    takers[slot->pooled++] |= slot->programs;
    engine->pooled = PetscMax(engine->pooled, slot->pooled);
  }
  PetscCall(PetscFree(takers));
  PetscCall(PetscCalloc1(engine->pooled, &engine->pool));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Marks what each program needs. */
static void Mark(RDEngine engine, PetscInt programs, const RDRoots roots[])
{
  const RDGraph *g = engine->graph;

  for (PetscInt p = 0; p < programs; p++) {
    for (PetscInt i = 0; i < roots[p].n; i++) {
      engine->slot[roots[p].node[i]].programs |= 1U << p;
      engine->depends |= g->node[roots[p].node[i]].depends;
    }
  }
  for (RDNode e = (RDNode)engine->nodes - 1; e >= 0; e--) {
    const RDSlot *user = &engine->slot[e];
    const RDOp    op   = g->node[e].key.op;

    for (int i = 0; user->programs && i < g->node[e].operands; i++) {
      RDSlot *operand = &engine->slot[g->node[e].key.operand[i]];

      operand->programs |= user->programs;
      if (op == RD_OP_MULTIPLY ? user->argument : op != RD_OP_ADD && RDIsPointwise(op)) operand->argument = PETSC_TRUE;
    }
  }
}

static RDLifetime ProgramLifetime(RDEngine engine, RDRoots roots)
{
  unsigned depends = 0;

  for (PetscInt i = 0; i < roots.n; i++) depends |= engine->graph->node[roots.node[i]].depends;
  return LifetimeOf(depends);
}

RDBoundaries RDMirrorBoundaries(const struct _n_RDGrid *grid, int odd)
{
  RDBoundaries boundaries = grid->boundaries[0];

  for (int axis = 0; axis < grid->dim; axis++)
    if (boundaries.axis[axis] != RD_PERIODIC) boundaries.axis[axis] = odd >> axis & 1 ? RD_DIRICHLET : RD_NEUMANN;
  return boundaries;
}

static PetscErrorCode CreateStencil(RDGrid grid, const RDKey *key, RDOperator *stencil)
{
  const RDBoundaries boundaries = RDMirrorBoundaries(grid, key->mask);

  return RDOperatorCreate(grid, (RDOperatorKind)key->tag, key->axis, 1, &boundaries, stencil);
}

static PetscErrorCode CreatePeak(RDGrid grid, const RDKey *key, RDPeak *peak)
{
  const RDBoundaries boundaries = RDMirrorBoundaries(grid, key->mask);

  return RDPeakCreate(grid, &boundaries, peak);
}

static PetscErrorCode CreateMultiplier(RDEngine engine, const RDKey *key, RDMultiplier *multiplier)
{
  static const RDExtension extensions[] = {RD_NEUMANN, RD_DIRICHLET_LOW, RD_DIRICHLET_HIGH, RD_DIRICHLET};

  RDBoundaries boundaries = engine->grid->boundaries[0];

  for (int axis = 0; axis < engine->grid->dim; axis++)
    if (boundaries.axis[axis] != RD_PERIODIC) boundaries.axis[axis] = extensions[key->axis >> 2 * axis & 3];
  return RDMultiplierCreate(engine->grid, &boundaries, RDPartOfSymbol(key->axis), RDWaveFormulaEvaluate,
                            &(RDWaveFormula){.graph = engine->graph, .node = key->tag}, multiplier);
}

/* The first program's are made at once, so that a bad symbol is refused before the run. */
static PetscErrorCode CreateMultipliers(RDEngine engine, PetscInt program)
{
  PetscFunctionBegin;
  for (RDNode e = 0; e < engine->nodes; e++)
    if (engine->slot[e].programs >> program & 1 && RDIsMultiplier(engine->graph, e) && !engine->slot[e].multiplier)
      PetscCall(CreateMultiplier(engine, &engine->graph->node[e].key, &engine->slot[e].multiplier));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GrowScratch(RDEngine engine, const RDProgram *program)
{
  const ptrdiff_t threads = engine->grid->threads, passes = threads * (engine->planar ? RD_MAX_CHAIN : 1);
  ptrdiff_t       tiles = engine->tiles, pointers = engine->pointers;

  PetscFunctionBegin;
  for (const RDStep *step = program->step; step < program->step + program->steps; step++) {
    tiles    = PetscMax(tiles, step->tiles + step->neighbours);
    pointers = PetscMax(pointers, PetscMax(RDNeighbourPlace(step, step->neighbours), step->results) + RD_LINE);
  }
  if (tiles > engine->tiles || !engine->scratch) {
    FFTFree(&engine->scratch);
    PetscCall(FFTAllocate((size_t)(threads * tiles) * RD_SCRATCH, &engine->scratch));
  }
  if (pointers > engine->pointers) {
    PetscCall(PetscFree4(engine->value, engine->result, engine->base, engine->moves));
    PetscCall(PetscMalloc4(threads * pointers, &engine->value, threads * pointers, &engine->result, passes * pointers,
                           &engine->base, passes * pointers, &engine->moves));
  }
  engine->tiles    = tiles;
  engine->pointers = pointers;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Steps run in the order of this number. Within a stage the operators come first; then what the first program stores
   too, which is often ready; then the rest. */
enum { APPLY, SWEEP_SHARED, SWEEP_OWN, PHASES };

static PetscInt Rank(RDEngine engine, RDLifetime lifetime, int stage, int phase)
{
  return ((PetscInt)lifetime * 2 * (engine->nodes + 1) + stage) * PHASES + phase;
}

/* The nodes that a program must apply or store, sorted by rank. */
static PetscErrorCode ListTasks(RDEngine engine, PetscInt p, PetscInt *n, PetscInt rank[], PetscInt task[])
{
  PetscFunctionBegin;
  *n = 0;
  for (RDNode e = 0; e < engine->nodes; e++) {
    const RDSlot *slot = &engine->slot[e];
    const RDOp    op   = RDKeyOf(engine->graph, e).op;

    if (!(slot->programs >> p & 1)) continue;
    if (op >= RD_OP_MEAN || op == RD_OP_AVERAGE) {
      rank[*n]     = Rank(engine, slot->lifetime, slot->stage, APPLY);
      task[(*n)++] = e;
    }
    if (slot->stored && !FillsItself(op)) {
      rank[*n]     = Rank(engine, slot->lifetime, slot->stage, slot->programs & 1 ? SWEEP_SHARED : SWEEP_OWN);
      task[(*n)++] = e;
    }
  }
  PetscCall(PetscSortIntWithArray(*n, rank, task));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Schedule(RDEngine engine, PetscInt p)
{
  RDProgram    *program = &engine->program[p];
  const RDRoots roots   = program->roots;
  PetscInt      n, *rank, *task, outputs = 0;
  RDNode       *output;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(2 * engine->nodes, &rank, 2 * engine->nodes, &task, engine->nodes, &output));
  PetscCall(ListTasks(engine, p, &n, rank, task));
  PetscCall(PetscCalloc1(n + 1, &program->step));
  for (PetscInt i = 0; i < n; i++) {
    const RDSlot *slot = &engine->slot[task[i]];

    if (rank[i] % PHASES == APPLY) {
      program->step[program->steps++].applies = (RDNode)task[i];
      continue;
    }
    output[outputs++] = (RDNode)task[i];
    if (i + 1 < n && rank[i + 1] == rank[i]) continue;
    /* The first program's last stores ride along with its roots. */
    if (i + 1 == n && !p && !engine->planar && slot->stage % 2 && slot->lifetime == ProgramLifetime(engine, roots))
      break;
    PetscCall(RDSweepCompile(engine, (RDRoots){outputs, output}, (RDRoots){0, NULL}, &program->step[program->steps]));
    program->step[program->steps].lifetime  = slot->lifetime;
    program->step[program->steps++].uniform = (PetscBool) !(slot->stage % 2);
    outputs                                 = 0;
  }
  PetscCall(RDSweepCompile(engine, (RDRoots){outputs, output}, roots, &program->step[program->steps++]));
  PetscCall(PetscFree3(rank, task, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProgramEquip(RDEngine engine, PetscInt program)
{
  PetscFunctionBegin;
  if (!engine->program[program].step) PetscCall(Schedule(engine, program));
  for (RDNode e = 0; e < engine->nodes; e++) {
    const RDKey   key   = RDKeyOf(engine->graph, e);
    RDSlot       *slot  = &engine->slot[e];
    PetscScalar **array = slot->pooled ? &engine->pool[slot->pooled - 1] : &slot->array;

    if (!(slot->programs >> program & 1)) continue;
    if (key.op == RD_OP_SCALAR) engine->program[program].scalars |= 1U << key.mask;
    if (key.op == RD_OP_SCALAR && !engine->scalar[key.mask])
      PetscCall(PetscMalloc1(engine->grid->scalars, &engine->scalar[key.mask]));
    if (slot->stored && !*array) PetscCall(FFTAllocate(slot->stage % 2 ? engine->grid->points : RD_TILE, array));
    slot->array = *array;
    if (key.op == RD_OP_STENCIL && !slot->stencil) PetscCall(CreateStencil(engine->grid, &key, &slot->stencil));
    if (key.op == RD_OP_PEAK && !slot->peak) PetscCall(CreatePeak(engine->grid, &key, &slot->peak));
    if (key.op == RD_OP_AVERAGE && !slot->average)
      PetscCall(RDAverageCreate(engine->grid, engine->graph, e, &slot->average));
  }
  PetscCall(CreateMultipliers(engine, program));
  if (engine->fuses) PetscCall(RDProgramFuse(engine, &engine->program[program]));
  PetscCall(GrowScratch(engine, &engine->program[program]));
  if (engine->planar) PetscCall(FFTAllocate(engine->grid->fields * RDPlanarPitch(engine->grid), &engine->rates));
  engine->program[program].equipped = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt FirstLike(const RDRoots roots[], PetscInt p)
{
  for (PetscInt q = 0; q < p && roots[p].n; q++)
    if (roots[q].n == roots[p].n && !memcmp(roots[q].node, roots[p].node, roots[p].n * sizeof(RDNode))) return q;
  return p;
}

static PetscErrorCode Create(RDGrid grid, RDScope scope, const RDGraph *graph, PetscInt stream, PetscBool planar,
                             PetscInt programs, const RDRoots roots[], RDEngine *created)
{
  RDEngine engine;

  PetscFunctionBegin;
  PetscCall(PetscNew(created));
  engine  = *created;
  *engine = (struct _n_RDEngine){
    .grid = grid, .scope = scope, .graph = graph, .stream = stream, .programs = programs, .epoch = {1, 1, 1, 1}};
  engine->planar = planar;
  engine->often  = (PetscBool)(planar || programs > 1);
  engine->fuses  = (PetscBool)(engine->often && (planar || grid->total * grid->fields >= FEWEST_FUSED) &&
                              grid->points <= RD_GREATEST_OFFSET && RDCanAssemble());
  PetscCheck(!graph->misfit, grid->comm, PETSC_ERR_USER_INPUT, "%s", graph->misfit);
  PetscCall(PetscCalloc1(graph->n, &engine->slot));
  engine->nodes = graph->n;
  Mark(engine, programs, roots);
  for (RDNode e = 0; e < engine->nodes; e++)
    if (engine->slot[e].programs) Classify(engine, e);
  PetscCall(StoreForActions(engine));
  /* The roots of an engine that runs once are not worth keeping. */
  for (PetscInt p = 0; engine->often && p < programs; p++)
    for (PetscInt i = 0; i < roots[p].n; i++) StoreForUser(engine, roots[p].node[i], RD_LIFETIME_STATE, PETSC_TRUE);
  for (PetscInt p = 0; p < programs; p++)
    if (planar || ProgramLifetime(engine, roots[p]) == RD_LIFETIME_CALL) PetscCall(StoreRepeated(engine, roots[p]));
  PetscCall(SharePool(engine));
  for (RDNode e = 0; e < engine->nodes; e++) {
    const RDKey key = RDKeyOf(graph, e);

    if (engine->slot[e].programs && key.op == RD_OP_CONVOLUTION && !key.axis && !engine->slot[key.tag].convolution)
      PetscCall(RDConvolutionFromFormula(grid, graph, key.tag, &engine->slot[key.tag].convolution));
  }
  PetscCall(CreateMultipliers(engine, 0));
  for (PetscInt p = 0; p < programs; p++) {
    RDNode *copy;

    PetscCall(PetscMalloc1(roots[p].n, &copy));
    engine->program[p] = (RDProgram){.roots = {roots[p].n, copy}, .same = FirstLike(roots, p)};
    PetscCall(PetscArraycpy(copy, roots[p].node, roots[p].n));
  }
  if (planar) PetscCall(Schedule(engine, 0)); /* its cost is asked for before it runs */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDEngineCreate(RDGrid grid, RDScope scope, const RDGraph *graph, PetscInt stream, PetscInt programs,
                              const RDRoots roots[], RDEngine *engine)
{
  return Create(grid, scope, graph, stream, PETSC_FALSE, programs, roots, engine);
}

PetscErrorCode RDEngineCreatePlanar(RDGrid grid, RDScope scope, const RDGraph *graph, const RDNode root[],
                                    RDEngine *engine)
{
  return Create(grid, scope, graph, RD_MODEL_STREAM, PETSC_TRUE, 1, &(RDRoots){RDUnknowns(grid), root}, engine);
}

PetscErrorCode RDEngineDestroy(RDEngine *destroyed)
{
  const RDEngine engine = *destroyed;

  PetscFunctionBegin;
  if (!engine) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt p = 0; p < engine->programs; p++) {
    RDProgram *program = &engine->program[p];

    for (int i = 0; i < program->steps; i++) {
      PetscCall(PetscFree2(program->step[i].instruction, program->step[i].result));
      PetscCall(PetscFree(program->step[i].neighbour));
    }
    PetscCall(RDMachineCodeReset(&program->code));
    PetscCall(PetscFree(program->step));
    PetscCall(PetscFree(program->roots.node));
  }
  for (RDNode e = 0; e < engine->nodes; e++) {
    RDSlot *slot = &engine->slot[e];

    if (!slot->pooled) FFTFree(&slot->array);
    if (slot->stencil) PetscCall(RDOperatorDestroy(&slot->stencil));
    if (slot->average) PetscCall(RDAverageDestroy(&slot->average));
    if (slot->peak) PetscCall(RDPeakDestroy(&slot->peak));
    if (slot->multiplier) PetscCall(RDMultiplierDestroy(&slot->multiplier));
    if (slot->convolution) PetscCall(RDConvolutionDestroy(&slot->convolution));
  }
  PetscCall(PetscFree(engine->slot));
  for (int i = 0; i < engine->pooled; i++) FFTFree(&engine->pool[i]);
  PetscCall(PetscFree(engine->pool));
  for (int v = 0; v < RD_VECTORS; v++) PetscCall(PetscFree(engine->scalar[v]));
  FFTFree(&engine->scratch);
  FFTFree(&engine->rates);
  PetscCall(PetscFree4(engine->value, engine->result, engine->base, engine->moves));
  PetscCall(PetscFree(engine->lanes));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
