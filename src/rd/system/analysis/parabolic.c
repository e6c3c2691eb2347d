/* An equation of second order is well posed only if the symmetric part of its diffusion tensor has no negative
   eigenvalue. By Sylvester's criterion that is so if no principal minor is negative. */
#include "rd/system/analysis/parabolic.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"

/* The tensor is shifted by this fraction of its size, since a singular one is often typed with rounded entries. */
static const PetscReal SLACK = 1e-4;

/* False if the field's second derivatives are not what decides: it has higher ones, or a derivative of another field
   may make up for them. */
static PetscBool FindTensor(RDGraph *g, const RDFrozen *frozen, PetscInt f, PetscInt dim, RDNode tensor[3][3])
{
  PetscBool driven = PETSC_FALSE, drives = PETSC_FALSE;

  for (const RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++) {
    const RDSymbolTerm *term  = &entry->term;
    const PetscInt      order = RDTermOrder(term);

    if (term->row != term->column) {
      driven = (PetscBool)(driven || (order && term->row == f));
      drives = (PetscBool)(drives || term->column == f);
    }
    if (term->row != f || term->column != f || order < 2) continue;
    if (order > 2 || term->fourier.graph || RDDepends(g, entry->coefficient, RD_ON_STATE | RD_ON_OLD | RD_ON_TIME))
      return PETSC_FALSE;
    for (PetscInt k = 0; k < dim * dim; k++) {
      const PetscInt  a = k / dim, b = k % dim;
      const PetscReal part =
        a == b ? term->laplacian + term->difference_laplacian + term->second[a] + (term->central[a] == 2)
               : 0.5 * term->central[a] * term->central[b];

      tensor[a][b] = RDAdd(g, tensor[a][b], RDScale(g, part, entry->coefficient));
    }
  }
  return (PetscBool) !(driven && drives);
}

static RDNode Minor(RDGraph *g, RDNode m[3][3], int row, int column)
{
  const int    r = (row + 1) % 3, s = (row + 2) % 3, c = (column + 1) % 3, d = (column + 2) % 3;
  const RDNode first = RDMultiply(g, m[r][c], m[s][d]);

  return RDSubtract(g, first, RDMultiply(g, m[r][d], m[s][c]));
}

/* 1 where the tensor, once shifted, has a negative minor */
static RDNode IsIndefinite(RDGraph *g, RDNode m[3][3])
{
  RDNode size = RD_ZERO, least = RD_ZERO;

  for (int a = 0; a < 3; a++) size = RDAdd(g, size, RDUnary(g, RD_OP_ABS, m[a][a]));
  for (int a = 0; a < 3; a++) m[a][a] = RDAdd(g, m[a][a], RDScale(g, SLACK, size));
  for (int a = 0; a < 3; a++) least = RDBinary(g, RD_OP_MIN, least, RDBinary(g, RD_OP_MIN, m[a][a], Minor(g, m, a, a)));
  RDNode determinant = RD_ZERO;

  for (int a = 0; a < 3; a++) determinant = RDAdd(g, determinant, RDMultiply(g, m[0][a], Minor(g, m, 0, a)));
  return RDBinary(g, RD_OP_LESS, RDBinary(g, RD_OP_MIN, least, determinant), RD_ZERO);
}

static void Count(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *count)
{
  for (PetscInt i = 0; i < n; i++) *(PetscReal *)count += value[0][i];
}

/* The number of points at which a formula of the place is 1 */
static PetscErrorCode CountPoints(RDSystem system, const RDDomain *domain, RDNode truth, PetscReal *count)
{
  const RDGrid grid   = system->grid;
  RDEngine     engine = NULL;

  PetscFunctionBegin;
  *count = truth == RD_ONE ? grid->total : 0;
  if (RDIs(domain->graph, truth, RD_OP_CONSTANT)) PetscFunctionReturn(PETSC_SUCCESS);
  truth = RDLower(domain, truth);
  if (grid->region) truth = RDIf(domain->graph, RDMeasureOf(domain, RD_MEASURE_INSIDE), truth, RD_ZERO);
  if (domain->graph->full) PetscFunctionReturn(PETSC_SUCCESS);
  PetscErrorCode code =
    RDEngineCreate(grid, system->options->scope, domain->graph, RD_MODEL_STREAM, 1, &(RDRoots){1, &truth}, &engine);

  if (!code) code = RDEngineRun(engine, 0, &(RDState){0}, NULL, Count, count);
  PetscCall(RDEngineDestroy(&engine));
  PetscCall(code);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 1, MPIU_REAL, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCheckParabolic(RDSystem system)
{
  const RDTyped *typed = system->data;
  RDGraph       *g     = typed->domain.graph;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) {
    RDNode    tensor[3][3] = {{RD_ZERO}};
    PetscReal points;

    if (system->structure.algebraic[f] || !FindTensor(g, &typed->frozen, f, system->grid->dim, tensor)) continue;
    PetscCall(CountPoints(system, &typed->domain, IsIndefinite(g, tensor), &points));
    PetscCheck(
      points == 0, system->grid->comm, PETSC_ERR_USER_INPUT,
      "-rd_equation_%s: the problem is ill-posed: at %.0f of the %.0f points its diffusion is negative in some "
      "direction, so the shortest waves grow fastest; a coefficient must not be negative, and a tensor must "
      "have no negative eigenvalue: in two dimensions, 4*xx*yy >= (xy + yx)^2\n  %.200s",
      system->field[f], (double)points, (double)system->grid->total, system->equation[f]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDSystemKeepsContinuous(RDSystem system, PetscInt field)
{
  const RDTyped *typed  = system->data;
  PetscBool      smooth = PETSC_FALSE;

  if (!system->equation[0]) return PETSC_TRUE;
  for (const RDFrozenTerm *entry = typed->frozen.entry; entry < typed->frozen.entry + typed->frozen.n; entry++) {
    if (entry->term.row != field || RDTermOrder(&entry->term) < 2) continue;
    if (RDHasTrait(typed->domain.graph, entry->coefficient, RD_ROUGH)) return PETSC_FALSE;
    if (system->structure.algebraic[field] && entry->term.column != field) continue;
    RDGraph *g   = typed->domain.graph;
    RDNode   own = entry->coefficient; /* without the penalties of unit(), which smooth nothing */

    for (int k = 0; k < g->units; k++) own = RDSubstitute(g, own, RDLeaf(g, RD_OP_PENALTY, RD_MAX_FIELDS + k), RD_ZERO);
    if (own != RD_ZERO && !RDVanishesWithFields(g, own)) smooth = PETSC_TRUE;
  }
  return smooth;
}
