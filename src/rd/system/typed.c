/* The methods of a model made of formulas. */
#include "rd/system/typed.h"
#include "rd/system/engine/kernels.h"

enum { VIEW_LENGTH = 1000 };

typedef struct {
  const RDSink *sink;
  PetscInt      fields;
  PetscScalar  *tile;
} Delivery;

static void Deliver(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Delivery *to = ctx;

  if (to->fields > 1) RDTileInterleave(n, to->fields, value, to->tile);
  RDSinkPut(to->sink, first * to->fields, n * to->fields, to->fields > 1 ? to->tile : value[0]);
}

/* With one field, operators read their neighbours straight from the operand, which the sink must then leave alone. */
static PetscErrorCode Protect(RDSystem system, const RDSink *sink, const PetscScalar **operand)
{
  RDTyped *typed = system->data;

  PetscFunctionBegin;
  if (system->fields > 1 || *operand != sink->out) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(typed->spare, *operand, system->grid->points));
  *operand = typed->spare;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs N, or an action on v. */
static PetscErrorCode Run(RDSystem system, PetscInt program, const RDState *state, const PetscScalar v[],
                          const RDSink *sink)
{
  RDTyped        *typed     = system->data;
  RDState         safe      = *state;
  RDSink          inner     = *sink;
  const PetscBool transpose = (PetscBool)(program == RD_PROGRAM_ACTION + RD_ACTION_TRANSPOSE);

  PetscFunctionBegin;
  if (!typed->form) PetscCall(Protect(system, sink, v ? &v : &safe.u));
  else if (transpose) PetscCall(RDSemilinearTranspose(typed->form, &v, &inner));
  else inner = RDSemilinearInner(typed->form);
  PetscCall(RDEngineRun(typed->engine, program, &safe, v, Deliver, &(Delivery){&inner, system->fields, typed->tile}));
  if (typed->form && !transpose) PetscCall(RDSemilinearFinish(typed->form, v ? v : state->u, sink));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RDSystem system, const RDState *state, const RDSink *sink)
{
  return Run(system, RD_PROGRAM_RESIDUAL, state, NULL, sink);
}

static PetscErrorCode Action(RDSystem system, const RDState *state, RDAction action, const PetscScalar v[],
                             const RDSink *sink)
{
  return Run(system, RD_PROGRAM_ACTION + action, state, v, sink);
}

static void Accumulate(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *sum)
{
  *(PetscScalar *)sum += RDTileSum(n, value[0]);
}

static PetscErrorCode Energy(RDSystem system, const RDState *state, PetscReal *energy)
{
  RDTyped *typed = system->data;

  PetscFunctionBegin;
  *energy = 0;
  PetscCall(RDEngineRun(typed->engine, RD_PROGRAM_ENERGY, state, NULL, Accumulate, energy));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, energy, 1, MPIU_REAL, MPI_SUM, system->grid->comm));
  *energy *= system->grid->volume;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Widen(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDTyped *typed = ctx;

  for (PetscInt i = 0; i < typed->varying; i++) RDTotalsAdd(&typed->range[i], n, value[i]);
}

static PetscErrorCode Symbol(RDSystem system, const RDState *state)
{
  RDTyped       *typed = system->data;
  const RDGraph *g     = typed->domain.graph;
  RDTotals      *range = typed->range;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < typed->varying; i++) RDTotalsBegin(&range[i], 1);
  if (typed->varying) PetscCall(RDEngineRun(typed->engine, RD_PROGRAM_SYMBOL, state, NULL, Widen, typed));
  for (PetscInt i = 0; i < typed->frozen.n; i++) {
    const RDKey  key  = RDKeyOf(g, typed->frozen.entry[i].coefficient);
    RDSymbolTerm term = typed->frozen.entry[i].term;

    term.coefficient = key.value;
    if (key.op != RD_OP_CONSTANT) {
      PetscCall(RDTotalsEnd(range, system->grid->comm));
      term.coefficient = RDFrozenValue(&typed->frozen, i, -range->negated_min[0], range->max[0]);

      const RDSymbolTerm growth = RDFrozenGrowth(&term, range->max[0] / 2 - range->negated_min[0] / 2);

      PetscCall(RDSystemAddTerm(system, &growth));
      range++;
    }
    PetscCall(RDSystemAddTerm(system, &term));
  }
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
  const char *const   names[] = {"mean", "lap", "dxx", "dyy", "dzz", "dx", "dy", "dz"};
  const PetscInt      power[] = {term->mean,       term->laplacian + term->difference_laplacian,
                                 term->second[0],  term->second[1],
                                 term->second[2],  term->central[0],
                                 term->central[1], term->central[2]};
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

static PetscErrorCode View(RDSystem system, PetscViewer viewer)
{
  const RDTyped *typed = system->data;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "understood as:\n"));
  for (PetscInt i = 0; i < system->fields; i++) {
    PetscCall(ViewFormula(system, viewer, "", system->field[i], "' = ", typed->equation[i]));
    if (RDHeldAxes(system->grid, RDFieldBit(i)))
      PetscCall(ViewFormula(system, viewer, "on Dirichlet walls ", system->field[i], " = ", typed->domain.boundary[i]));
    if (system->conserved[i]) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s keeps its mean\n", system->field[i]));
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
  PetscCall(RDSemilinearDestroy(&typed->form));
  PetscCall(RDReaderDestroy(&typed->reader));
  PetscCall(RDGraphDestroy(&typed->domain.graph));
  PetscCall(PetscFree(typed->frozen.entry));
  PetscCall(PetscFree4(typed->coefficient, typed->range, typed->tile, typed->spare));
  PetscCall(PetscFree(system->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSystemOps RDTypedOps = {
  .residual = Residual, .action = Action, .symbol = Symbol, .energy = Energy, .view = View, .destroy = Destroy};
