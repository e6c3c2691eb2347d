/* The methods of a model made of formulas. */
#include "base/threads.h"
#include "rd/system/typed.h"
#include "rd/system/engine/kernels.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/grid/sizes.h"

enum { VIEW_LENGTH = 1000 };

typedef struct {
  const RDTyped        *typed;
  const RDOutputBuffer *output;
} Delivery;

static void DeliverScalars(const Delivery *to, const PetscScalar *const value[])
{
  const RDGrid grid = to->typed->domain.grid;
  PetscScalar  r[RD_MAX_FIELDS];

  for (PetscInt k = 0; k < grid->own_scalars; k++) r[k] = value[grid->fields + k][0];
  RDOutputBufferPutScalars(to->output, grid, r);
}

static void Deliver(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Delivery    *to        = ctx;
  const RDDiffusion *diffusion = &to->typed->diffusion;
  const PetscInt     fields    = to->typed->domain.grid->fields;
  const int          thread    = to->typed->domain.grid->threads > 1 ? ThreadsSelf() : 0;
  PetscScalar       *tile      = to->output->plain ? to->output->out + (ptrdiff_t)first * fields
                                                   : to->typed->tile + (ptrdiff_t)thread * RD_TILE * fields;

  if (!first && to->typed->domain.grid->own_scalars) DeliverScalars(to, value);
  if (diffusion->laplacian) (void)RDOperatorTile(diffusion->laplacian, first, n, tile);
  if (fields > 1) RDTileJoin(n, fields, value, diffusion->laplacian ? diffusion->coefficient : NULL, tile);
  if (!to->output->plain) RDOutputBufferPut(to->output, first * fields, n * fields, fields > 1 ? tile : value[0]);
  else if (fields == 1) memcpy(tile, value[0], n * sizeof(*tile));
}

/* Operators read their neighbours straight from the operand, which the output must then leave alone. */
static PetscErrorCode Protect(RDSystem system, const RDOutputBuffer *output, const PetscScalar **operand)
{
  RDTyped     *typed = system->data;
  const size_t n     = RDGridEntries(system->grid);

  PetscFunctionBegin;
  if (*operand != output->out) PetscFunctionReturn(PETSC_SUCCESS);
  if (!typed->spare) PetscCall(FFTAllocate(n, &typed->spare));
  PetscCall(PetscArraycpy(typed->spare, *operand, n));
  *operand = typed->spare;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs N, or an action on v. */
static PetscErrorCode Run(RDSystem system, PetscInt program, const RDState *state, const PetscScalar v[],
                          const RDOutputBuffer *output)
{
  RDTyped           *typed     = system->data;
  RDState            safe      = *state;
  RDOutputBuffer     inner     = *output;
  const PetscBool    transpose = (PetscBool)(program == RD_PROGRAM_ACTION + RD_ACTION_TRANSPOSE);
  const PetscBool    split     = (PetscBool)(typed->form && program != RD_PROGRAM_ACTION + RD_ACTION_LOCAL);
  const PetscScalar *x         = v ? v : state->u;

  PetscFunctionBegin;
  if (!split) PetscCall(Protect(system, output, v ? &v : &safe.u));
  else if (transpose) PetscCall(RDSemilinearTranspose(typed->form, &v, &inner));
  else inner = RDSemilinearInner(typed->form);
  if (typed->diffusion.laplacian) PetscCall(RDOperatorLoad(typed->diffusion.laplacian, v ? v : safe.u));
  PetscCall(
    RDEngineRunShared(typed->engine, program, &safe, v, system->grid->threads, Deliver, &(Delivery){typed, &inner}));
  if (split && (!transpose || output->spectrum)) PetscCall(RDSemilinearFinish(typed->form, transpose, x, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RDSystem system, const RDState *state, const RDOutputBuffer *output)
{
  return Run(system, RD_PROGRAM_RESIDUAL, state, NULL, output);
}

static PetscErrorCode Action(RDSystem system, const RDState *state, RDAction action, const PetscScalar v[],
                             const RDOutputBuffer *output)
{
  return Run(system, RD_PROGRAM_ACTION + action, state, v, output);
}

static void JoinTerms(PetscInt first, PetscInt n, const PetscScalar *const value[], void *form)
{
  const PetscInt terms = RDSemilinearCountTerms(form);

  RDTileJoin(n, terms, value, NULL, RDSemilinearInner(form).out + (ptrdiff_t)first * terms);
}

PetscErrorCode RDSystemTransformTerms(RDSystem system, const RDState *state, PetscScalar spectrum[])
{
  const RDTyped *typed = system->data;
  const PetscInt program =
    RDSemilinearCountTerms(typed->form) < system->fields ? RD_PROGRAM_TERMS : RD_PROGRAM_RESIDUAL;

  PetscFunctionBegin;
  PetscCall(RDEngineRunShared(typed->engine, program, state, NULL, system->grid->threads, JoinTerms, typed->form));
  PetscCall(RDSemilinearTransformTerms(typed->form, spectrum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemBoundRest(RDSystem system, const RDState *state, const PetscScalar v[], PetscScalar out[])
{
  const RDTyped       *typed  = system->data;
  const RDOutputBuffer output = {.out = out, .plain = PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(RDEngineRunShared(typed->engine, RD_PROGRAM_ACTION + RD_ACTION_JACOBIAN, state, v, system->grid->threads,
                              Deliver, &(Delivery){typed, &output}));
  for (ptrdiff_t f = 0; f < system->fields; f++) {
    const PetscReal bound = RDSemilinearOuterBound(typed->form, (PetscInt)f);

    for (ptrdiff_t p = 0; bound != 1 && p < system->grid->points; p++) out[p * system->fields + f] *= bound;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SumTile(PetscInt first, PetscInt n, const PetscScalar *const value[], void *sums)
{
  ((PetscScalar *)sums)[first / RD_TILE] = RDTileSum(n, value[0]);
}

static PetscErrorCode Energy(RDSystem system, const RDState *state, PetscReal *energy)
{
  RDTyped       *typed = system->data;
  const PetscInt tiles = (system->grid->points + RD_TILE - 1) / RD_TILE;
  PetscScalar   *sums;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(tiles, &sums));
  PetscCall(RDEngineRunShared(typed->engine, RD_PROGRAM_ENERGY, state, NULL, system->grid->threads, SumTile, sums));
  *energy = RDTileSum(tiles, sums);
  PetscCall(PetscFree(sums));
  if (typed->form) PetscCall(RDSemilinearAddEnergy(typed->form, state, energy));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, energy, 1, MPIU_REAL, MPI_SUM, system->grid->comm));
  *energy *= RDGridUnitVolume(system->grid);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fields that enter an equation through their sum have one coefficient. */
static void Widen(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDTyped *typed = ctx;
  PetscReal     *range = typed->range;

  for (PetscInt i = 0; i < typed->varying; i++, range += 2) {
    if (i && typed->coefficient[i] == typed->coefficient[i - 1]) memcpy(range, range - 2, 2 * sizeof(*range));
    else RDTileWiden(n, value[i], range);
  }
}

static PetscErrorCode Symbol(RDSystem system, const RDState *state)
{
  RDTyped       *typed = system->data;
  const RDGraph *g     = typed->domain.graph;
  PetscReal     *range = typed->range;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2 * typed->varying; i++) range[i] = -INFINITY;
  if (typed->varying) {
    PetscCall(RDEngineRun(typed->engine, RD_PROGRAM_SYMBOL, state, NULL, Widen, typed));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, range, 2 * (int)typed->varying, MPIU_REAL, MPI_MAX, system->grid->comm));
  }
  for (PetscInt i = 0; i < typed->frozen.n; i++) {
    const RDKey  key  = RDKeyOf(g, typed->frozen.entry[i].coefficient);
    RDSymbolTerm term = typed->frozen.entry[i].term;

    term.coefficient = term.least = term.greatest = key.value;
    if (key.op != RD_OP_CONSTANT) {
      term.varies      = PETSC_TRUE;
      term.least       = -range[0];
      term.greatest    = range[1];
      term.coefficient = system->structure.algebraic[term.row] ? range[1] / 2 - range[0] / 2
                                                               : RDFrozenValue(&typed->frozen, i, -range[0], range[1]);

      const RDSymbolTerm growth = RDFrozenGrowth(&term, range[1] / 2 - range[0] / 2);

      PetscCall(RDSystemAddTerm(system, &growth));
      range += 2;
    }
    if (typed->frozen.incomplete && term.row == term.column && RDTermIsPointwise(&term)) {
      term.varies   = PETSC_TRUE; /* the couplings may make up for all of a decay */
      term.greatest = PetscMax(term.greatest, 0);
    }
    PetscCall(RDSystemAddTerm(system, &term));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  const RDTyped *typed;
  FFTBlocks      blocks;
} Reaction;

static void TakeReactions(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Reaction *to     = ctx;
  const RDFrozen *frozen = &to->typed->frozen;

  for (const RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++) {
    if (RDIs(to->typed->domain.graph, entry->coefficient, RD_OP_CONSTANT)) continue;

    const PetscScalar *c = *value++;

    if (!RDTermIsPointwise(&entry->term)) continue;

    PetscReal *out = FFTBlocksEntry(to->blocks, entry->term.row, entry->term.column, PETSC_FALSE) + first;

    for (PetscInt p = 0; p < n; p++) out[p] -= fabs(c[p]) <= PETSC_MAX_REAL ? c[p] : 0;
  }
}

static PetscErrorCode Reactions(RDSystem system, const RDState *state, FFTBlocks blocks)
{
  const RDTyped *typed = system->data;

  return RDEngineRun(typed->engine, RD_PROGRAM_SYMBOL, state, NULL, TakeReactions, &(Reaction){typed, blocks});
}

typedef struct {
  const RDTyped *typed;
  PetscReal     *weight; /* of each varying term */
  PetscInt      *field;
  PetscReal      constant[RD_MAX_FIELDS];
  const RDBlend *to;
} Blend;

static void BlendTile(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Blend   *blend  = ctx;
  const PetscInt fields = blend->typed->domain.grid->fields;
  PetscScalar    sum[RD_TILE];

  for (PetscInt f = 0; f < fields; f++) {
    for (PetscInt p = 0; p < n; p++) sum[p] = blend->constant[f];
    for (PetscInt i = 0; i < blend->typed->varying; i++) {
      const PetscReal weight = blend->field[i] == f ? blend->weight[i] : 0;

      if (weight == 0) continue;
      for (PetscInt p = 0; p < n; p++) sum[p] += weight * value[i][p];
    }
    blend->to->take(f, first, n, sum, blend->to->ctx);
  }
}

static PetscErrorCode BlendCoefficients(RDSystem system, const RDState *state, const RDBlend *to)
{
  const RDTyped *typed = system->data;
  Blend          blend = {.typed = typed, .to = to};

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(typed->varying, &blend.weight, typed->varying, &blend.field));
  for (PetscInt i = 0, varying = 0; i < typed->frozen.n; i++) {
    const RDSymbolTerm *term   = &typed->frozen.entry[i].term;
    const RDKey         key    = RDKeyOf(typed->domain.graph, typed->frozen.entry[i].coefficient);
    const PetscReal     weight = term->row == term->column ? to->weigh(term, to->ctx) : 0;

    if (key.op == RD_OP_CONSTANT) blend.constant[term->row] += weight * key.value;
    else {
      blend.field[varying]    = term->row;
      blend.weight[varying++] = weight;
    }
  }
  PetscCall(RDEngineRunShared(typed->engine, RD_PROGRAM_SYMBOL, state, NULL, system->grid->threads, BlendTile, &blend));
  PetscCall(PetscFree2(blend.weight, blend.field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewFormula(RDSystem system, PetscViewer viewer, const char before[], const char name[],
                                  const char after[], RDNode e)
{
  const RDTyped *typed = system->data;
  char           text[VIEW_LENGTH];

  PetscFunctionBegin;
  RDPrint(system->options->scope, typed->domain.graph, e, sizeof text, text);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s%s%s%s\n", before, name, after, text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewFrozenTerm(RDSystem system, PetscViewer viewer, const RDFrozenTerm *entry)
{
  const RDSymbolTerm *term    = &entry->term;
  const char *const   names[] = {"mean", "fourier", "lap", "dxx", "dyy", "dzz", "dx", "dy", "dz"};
  const PetscInt      power[] = {term->mean,
                                 term->fourier.graph != NULL,
                                 term->laplacian + term->difference_laplacian,
                                 term->second[0],
                                 term->second[1],
                                 term->second[2],
                                 term->central[0],
                                 term->central[1],
                                 term->central[2]};
  char                label[VIEW_LENGTH];
  size_t              length = (size_t)snprintf(label, sizeof label, "%s' on ", system->field[term->row]);

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(power); i++) {
    if (!power[i]) continue;
    length +=
      (size_t)snprintf(label + length, sizeof label - length, power[i] > 1 ? "%s^%d " : "%s ", names[i], (int)power[i]);
  }
  PetscCall(ViewFormula(system, viewer, label, system->field[term->column], ": ", entry->coefficient));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewConditions(RDSystem system, PetscViewer viewer, PetscInt f)
{
  static const char *const names[] = {"", "the slope of ", "the flux of "};
  const RDTyped           *typed   = system->data;
  char                     label[64];

  PetscFunctionBegin;
  for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(&typed->domain, f, &b);) {
    PetscCall(PetscSNPrintf(label, sizeof label, "  at %s %s", RDBoundaryNames[b.boundary], names[b.condition]));
    PetscCall(ViewFormula(system, viewer, label, system->field[f], " = ", b.formula));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDSystem system, PetscViewer viewer)
{
  const RDTyped *typed = system->data;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "understood as:\n"));
  for (PetscInt i = 0; i < RDUnknowns(system->grid); i++) {
    PetscCall(ViewFormula(system, viewer, system->structure.algebraic[i] ? "for " : "", system->field[i],
                          system->structure.algebraic[i] ? ", 0 = " : "' = ", typed->equation[i]));
    PetscCall(ViewConditions(system, viewer, i));
    if (system->structure.conserved[i])
      PetscCall(PetscViewerASCIIPrintf(viewer, "  %s keeps its mean%s\n", system->field[i],
                                       system->structure.algebraic[i] ? " at 0" : ""));
  }
  if (system->energy_density) PetscCall(ViewFormula(system, viewer, "", "energy density", " = ", typed->energy));
  if (typed->frozen.n) PetscCall(PetscViewerASCIIPrintf(viewer, "coefficients that the preconditioner freezes:\n"));
  for (PetscInt i = 0; i < typed->frozen.n; i++) PetscCall(ViewFrozenTerm(system, viewer, &typed->frozen.entry[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RDSystem system)
{
  RDTyped *typed = system->data;

  PetscFunctionBegin;
  PetscCall(RDEngineDestroy(&typed->engine));
  PetscCall(RDReactionsReset(&typed->reactions));
  PetscCall(RDSemilinearDestroy(&typed->form));
  PetscCall(RDReaderDestroy(&typed->reader));
  PetscCall(RDGraphDestroy(&typed->domain.graph));
  PetscCall(PetscFree(typed->latent));
  PetscCall(PetscFree(typed->ramp));
  PetscCall(PetscFree(typed->ramp_field));
  PetscCall(PetscFree(typed->frozen.entry));
  PetscCall(PetscFree(typed->logarithms.argument));
  PetscCall(PetscFree2(typed->coefficient, typed->range));
  PetscCall(RDOperatorDestroy(&typed->diffusion.laplacian));
  FFTFree(&typed->tile);
  FFTFree(&typed->spare);
  PetscCall(PetscFree(system->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSystemOps RDTypedOps = {.residual  = Residual,
                                .action    = Action,
                                .symbol    = Symbol,
                                .reactions = Reactions,
                                .blend     = BlendCoefficients,
                                .energy    = Energy,
                                .view      = View,
                                .destroy   = Destroy};
