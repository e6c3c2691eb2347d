#include "rd/system/diffusion.h"

enum { MAX_VISITS = 4096 }; /* a sum may share its parts, and so have far more terms than nodes */

/* The Laplacians of one operand, among the terms of a sum */
typedef struct {
  RDGraph  *graph;
  RDNode    operand;
  int       mask, visits; /* the odd axes of the first that was found, or -1 */
  PetscReal coefficient;
} Search;

/* Returns e without them. */
static RDNode Remove(Search *search, PetscReal factor, RDNode e)
{
  RDGraph    *g = search->graph;
  PetscReal   c;
  const RDKey key = RDKeyOf(g, RDSplit(g, e, &c));

  if (key.op == RD_OP_ADD && search->visits++ < MAX_VISITS) {
    const RDNode a = Remove(search, factor * c, key.operand[0]), b = Remove(search, factor * c, key.operand[1]);

    return RDScale(g, c, RDAdd(g, a, b));
  }
  if (key.op != RD_OP_STENCIL || key.tag != RD_OPERATOR_DIFFERENCE_LAPLACIAN || key.operand[0] != search->operand)
    return e;
  if (search->mask >= 0 && key.mask != search->mask) return e;
  search->mask = key.mask;
  search->coefficient += factor * c;
  return RD_ZERO;
}

/* Fills one column of `rest`. The coefficient is 0 unless all rows hold the same term. */
static Search RemoveFromField(RDGraph *g, int field, int n, RDNode root[][RD_MAX_FIELDS], RDNode rest[][RD_MAX_FIELDS])
{
  Search first = {.graph = g, .operand = RDLeaf(g, RD_OP_FIELD, field), .mask = -1};

  rest[0][field] = Remove(&first, 1, root[0][field]);
  for (int p = 1; p < n; p++) {
    Search search = {.graph = g, .operand = RDLeaf(g, RD_OP_DIRECTION, field), .mask = first.mask};

    rest[p][field] = Remove(&search, 1, root[p][field]);
    if (fabs(search.coefficient - first.coefficient) > 4 * PETSC_MACHINE_EPSILON * fabs(first.coefficient))
      first.coefficient = 0;
  }
  return first;
}

PetscErrorCode RDDiffusionExtract(const RDDomain *domain, int n, RDNode root[][RD_MAX_FIELDS], RDDiffusion *diffusion)
{
  const RDGrid grid = domain->grid;
  RDNode       rest[RD_MAX_PROGRAMS][RD_MAX_FIELDS];
  RDWalls      walls[RD_MAX_FIELDS];
  PetscInt     found = 0;

  PetscFunctionBegin;
  if (grid->fields == 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (int f = 0; f < grid->fields; f++) {
    const Search term = RemoveFromField(domain->graph, f, n, root, rest);

    diffusion->coefficient[f] = term.coefficient;
    walls[f]                  = RDMirrorWalls(grid, PetscMax(term.mask, 0));
    found += term.coefficient != 0;
  }
  if (2 * found <= grid->fields) PetscFunctionReturn(PETSC_SUCCESS);
  for (int p = 0; p < n; p++)
    for (int f = 0; f < grid->fields; f++)
      if (diffusion->coefficient[f] != 0) root[p][f] = rest[p][f];
  PetscCall(RDOperatorCreate(grid, RD_OPERATOR_DIFFERENCE_LAPLACIAN, 0, grid->fields, walls, &diffusion->laplacian));
  PetscFunctionReturn(PETSC_SUCCESS);
}
