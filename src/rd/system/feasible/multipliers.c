/* How the multipliers enter the equations. */
#include "rd/system/feasible/feasible.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"

/* The fields whose multipliers a formula holds */
static PetscErrorCode FindUsed(const RDGraph *g, RDNode e, RDFieldSet *used)
{
  PetscInt n;
  RDNode  *list;

  PetscFunctionBegin;
  *used = 0;
  PetscCall(RDGraphList(g, 1, &e, &n, &list));
  for (PetscInt i = 0; i < n; i++)
    if (RDIs(g, list[i], RD_OP_MULTIPLIER)) *used |= RDFieldBit(RDKeyOf(g, list[i]).tag);
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NoteMovingBounds(RDFeasible set, RDTyped *typed)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; set->moves && i < 2 * set->count; i++) {
    RDNode bound;

    PetscCall(RDFeasibleReadBound(set, typed->reader, (RDSide)(i % 2), set->field[i / 2], &bound));
    if (RDDepends(typed->domain.graph, bound, RD_ON_TIME)) typed->moving_bound[typed->moving_bounds++] = bound;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemAddMultipliers(RDSystem system)
{
  RDTyped   *typed = system->data;
  RDGraph   *g     = typed->domain.graph;
  RDFieldSet unused, used;

  PetscFunctionBegin;
  if (!system->feasible) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NoteMovingBounds(system->feasible, typed));
  unused = system->feasible->fields;
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    PetscCall(FindUsed(g, typed->equation[f], &used));
    unused &= ~used;
  }
  system->feasible->subtracted = unused;
  for (int f = 0; f < system->fields; f++) {
    if (!(unused >> f & 1)) continue;

    const RDNode multiplier  = RDLeaf(g, RD_OP_MULTIPLIER, f);
    RDNode      *hamiltonian = &typed->domain.hamiltonian[f];

    typed->equation[f] = RDSubtract(g, typed->equation[f], multiplier);
    if (*hamiltonian != RD_ZERO) *hamiltonian = RDSubtract(g, *hamiltonian, multiplier);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1 if a term with this coefficient damps waves, -1 if it makes them grow, and 0 if that is not known */
static int Damping(const RDGraph *g, const RDSymbolTerm *term, RDNode coefficient)
{
  if (!RDIs(g, coefficient, RD_OP_CONSTANT) || coefficient == RD_ZERO || term->mean || RDTermOddPowers(term)) return 0;
  return (RDKeyOf(g, coefficient).value > 0) == (RDTermOrder(term) % 4 == 2) ? 1 : -1;
}

/* A multiplier must act as a penalty on its field would. A constraint has no sign of its own, and takes that of its
   term of highest order. */
static PetscErrorCode Check(RDSystem system, int f)
{
  const RDTyped *typed   = system->data;
  RDGraph       *g       = typed->domain.graph;
  const RDNode   penalty = RDLeaf(g, RD_OP_PENALTY, f);
  const char    *name    = system->field[f];
  PetscInt      *row     = &system->feasible->pushed[f];
  PetscInt       highest = -1, pushing = -1;
  int            own = system->structure.algebraic[f] ? 0 : 1, push = 0;

  PetscFunctionBegin;
  *row = -1;
  for (const RDFrozenTerm *entry = typed->frozen.entry; entry < typed->frozen.entry + typed->frozen.n; entry++) {
    const RDSymbolTerm *term = &entry->term;

    if (term->column != f) continue;

    const RDNode   factor = RDPartialBy(g, entry->coefficient, penalty);
    const PetscInt order  = RDTermOrder(term);

    if (factor != RD_ZERO && (term->row == f || (*row < 0 && system->structure.reach[f][term->row] >= 0)))
      *row = term->row;
    if (term->row != f || term->mean) continue;
    if (factor != RD_ZERO && order > pushing) {
      pushing = order;
      push    = Damping(g, term, factor);
    }
    if (system->structure.algebraic[f] && order > highest) {
      highest = order;
      own     = Damping(g, term, RDSubstitute(g, entry->coefficient, penalty, RD_ZERO));
    }
  }
  PetscCheck(
    *row >= 0, system->grid->comm, PETSC_ERR_USER_INPUT,
    "A formula uses multiplier(%s), which is then not subtracted from the equation of %s, and so nothing holds "
    "%s within its bounds: write - multiplier(%s) there too",
    name, name, name, name);
  PetscCheck(own * push >= 0, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-%s%s: multiplier(%s) would push %s out of its bounds; %s", RDFormulaOption(system, f), name, name, name,
             system->structure.algebraic[f] ? "a constraint must read lap(u) + ... - multiplier(u), so negate it"
                                            : "change its sign, as in - multiplier(u) or lap(multiplier(u))");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCheckMultipliers(RDSystem system)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; system->feasible && k < system->feasible->count; k++)
    PetscCall(Check(system, (int)system->feasible->field[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
