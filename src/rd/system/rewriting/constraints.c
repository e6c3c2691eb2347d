/* A constraint that holds only derivatives of its field, and that nothing else ties, leaves a constant free, and
   can be met only if its sources balance. With a multiple of the field's mean added, it always has one solution. That
   has mean 0 if they balance, and the added term then vanishes; any other mean shows that they do not. */
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"

static const PetscReal GREAT = 1e4;

/* For each node, the fields whose level it feels: not those of a gradient, nor of a factor of their own gradient. */
static PetscErrorCode FindLevels(const RDGraph *g, RDFieldSet **levels)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(g->n, levels));
  for (RDNode e = 0; e < g->n; e++) {
    const RDKey key   = RDKeyOf(g, e);
    RDFieldSet *level = *levels;

    if (key.op == RD_OP_FIELD || (key.op == RD_OP_SCALAR && key.mask == RD_VECTOR_STATE))
      level[e] = RDFieldBit(key.tag);
    else if (RDIsMultiplier(g, e))
      level[e] = RDWaveFormulaAt((RDWaveFormula){g, key.tag, key.axis & RD_ODD_PART}, (PetscReal[3]){0}) != 0
                   ? level[key.operand[0]]
                   : 0;
    else if (key.op == RD_OP_INFLOW) level[e] = 0;
    else if (key.op == RD_OP_FLUX) level[e] = level[key.operand[0]] & ~g->node[key.operand[1]].fields;
    else if (key.op != RD_OP_SLOPE && key.op != RD_OP_DOT)
      for (int i = 0; i < g->node[e].operands; i++) level[e] |= level[key.operand[i]];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The levels that a field's conditions feel, on the boundaries that the domain touches. A value feels the field's own.
 */
static RDFieldSet OnBoundaries(const RDDomain *domain, PetscInt f, const RDFieldSet level[], PetscBool through_means)
{
  RDFieldSet fields = 0;

  for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(domain, f, &b);) {
    if (!(domain->touched >> b.boundary & 1)) continue;
    fields |= through_means ? level[b.formula] : domain->graph->node[b.formula].fields;
    if (b.condition == RD_VALUE) fields |= RDFieldBit(f);
  }
  return fields;
}

/* Whether a field's level matters to the balance of its constraint: at a boundary, through a flow that leaves where
   none can make up for it, or through other constrained fields that follow that level. */
static PetscErrorCode FindTies(RDSystem system, PetscInt f, PetscBool *tied, PetscBool *by_mean)
{
  const RDTyped  *typed     = system->data;
  const RDDomain *domain    = &typed->domain;
  const RDNode    balance   = RDSameMean(domain, typed->equation[f]);
  RDFieldSet      followers = RDFieldBit(f), *level;
  PetscBool       closed    = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(FindLevels(domain->graph, &level));
  for (PetscInt round = 1; round < RDUnknowns(system->grid); round++)
    for (PetscInt e = 0; e < RDUnknowns(system->grid); e++)
      if (system->structure.algebraic[e] &&
          (level[typed->equation[e]] | OnBoundaries(domain, e, level, PETSC_TRUE)) & followers)
        followers |= RDFieldBit(e);
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (domain->boundary[f][boundary].formula[RD_FLUX] != RD_NONE ||
        system->grid->boundary[f][boundary].kind == RD_BOUNDARY_CENTRE)
      closed = PETSC_TRUE;

  const RDFieldSet inside = level[balance] & (closed && !*by_mean ? ~(RDFieldSet)0 : ~RDFieldBit(f));

  const RDFieldSet fields = ~(RDFieldSet)0 >> (RD_MAX_FIELDS - system->fields);

  *tied = (PetscBool)(((OnBoundaries(domain, f, level, PETSC_FALSE) | inside) & followers & fields) != 0);
  if ((OnBoundaries(domain, f, level, PETSC_TRUE) | (inside & ~fields)) & followers) *by_mean = PETSC_TRUE;
  PetscCall(PetscFree(level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets `felt` if a reduction in e, such as at(phi, 0), feels the level of a field. */
static PetscErrorCode FindReductions(const RDGraph *g, RDNode e, PetscInt f, PetscBool *felt)
{
  RDFieldSet *level;
  PetscInt    n;
  RDNode     *list;

  PetscFunctionBegin;
  if (!RDDepends(g, e, RD_ON_TRACES)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindLevels(g, &level));
  PetscCall(RDGraphList(g, 1, &e, &n, &list));
  for (PetscInt i = 0; i < n; i++)
    if (RDIsReduction(RDKeyOf(g, list[i]).op) && level[list[i]] >> f & 1) *felt = PETSC_TRUE;
  PetscCall(PetscFree(list));
  PetscCall(PetscFree(level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor of the mean has the sign of the derivatives, and is great beside them for a wave as long as the box. */
static PetscErrorCode Complete(RDSystem system, const RDFrozen *frozen, PetscInt f)
{
  RDTyped     *typed     = system->data;
  RDGraph     *g         = typed->domain.graph;
  const RDGrid grid      = system->grid;
  RDNode       factor[2] = {RD_ZERO, RD_ZERO}; /* of even derivatives, and of odd ones */
  PetscBool    pointwise = PETSC_FALSE, mean = PETSC_FALSE, tied;
  PetscReal    length = 0;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < grid->dim; a++) length = PetscMax(length, grid->hi[a] - grid->lo[a]);
  for (const RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++) {
    const RDWaveFormula s     = entry->term.fourier;
    const PetscInt      order = RDTermOrder(&entry->term) - entry->term.fourier_order;
    const PetscReal     k     = PETSC_PI / length;
    const PetscReal     size =
      (order % 4 < 2 ? GREAT : -GREAT) * PetscPowRealInt(k, order) * RDWaveFormulaAt(s, (PetscReal[]){k, k, k});

    if (entry->term.row != f || entry->term.column != f) continue;
    if (entry->term.mean) mean = PETSC_TRUE;
    else if (!order && RDWaveFormulaAt(s, (PetscReal[3]){0}) != 0) pointwise = PETSC_TRUE;
    else factor[order % 2] = RDAdd(g, factor[order % 2], RDScale(g, size, entry->coefficient));
  }
  PetscCall(FindReductions(g, typed->equation[f], f, &mean));
  if (factor[0] == RD_ZERO) factor[0] = factor[1];
  PetscCheck(pointwise || factor[0] != RD_ZERO || g->full, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_constraint_%s does not fix its field: it must hold %s itself or a derivative of it, outside mean, "
             "conv and old\n  %.200s",
             system->field[f], system->field[f], system->equation[f]);
  tied = pointwise;
  if (!tied) PetscCall(FindTies(system, f, &tied, &mean));
  system->structure.floating[f]  = (PetscBool)!tied;
  system->structure.conserved[f] = (PetscBool)(system->structure.floating[f] && !mean);
  if (!system->structure.conserved[f]) PetscFunctionReturn(PETSC_SUCCESS);

  const RDNode level = RDUnary(g, RD_OP_MEAN, RDLeaf(g, RD_OP_FIELD, (int)f));

  typed->equation[f] = RDAdd(g, typed->equation[f], RDMultiply(g, RDUnary(g, RD_OP_MEAN, factor[0]), level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCompleteConstraints(RDSystem system)
{
  RDTyped *typed = system->data;

  PetscFunctionBegin;
  if (RDFirstConstrainedField(system) < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDFreeze(&typed->domain, typed->equation, &typed->frozen));
  for (PetscInt f = 0; f < system->fields; f++)
    if (system->structure.algebraic[f]) PetscCall(Complete(system, &typed->frozen, f));
  PetscCall(PetscFree(typed->frozen.entry));
  typed->frozen = (RDFrozen){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
