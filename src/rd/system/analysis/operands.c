#include "rd/system/analysis/operands.h"
#include "rd/formula/bounds.h"
#include "rd/system/discretisation/faces.h"

/* Away from its boundary a trace stands still. */
static RDNode Lower(const RDDomain *domain, RDNode e)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  if (key.op != RD_OP_TRACE) return RDLower(domain, e);
  return RDIf(domain->graph, RDBesideBoundary(domain, key.tag), RDTrace(domain, key.operand[0], key.tag), RD_ONE);
}

PetscErrorCode RDOperandsSetUp(RDOperands *operands, RDSystem system, PetscInt n, const RDNode part[])
{
  const RDDomain *domain = &((const RDTyped *)system->data)->domain;
  RDGraph        *g      = domain->graph;
  RDBounds        bounds;
  RDNode         *root;

  PetscFunctionBegin;
  *operands = (RDOperands){.system = system};
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDBoundsSetUp(&bounds, g, n, part, RD_ON_STATE, PETSC_FALSE));
  PetscCall(PetscCalloc2(bounds.inputs, &operands->node, g->n, &operands->value));
  PetscCall(PetscMalloc1(bounds.inputs, &root));
  for (PetscInt i = 0; i < bounds.inputs; i++) {
    const RDNode e = bounds.input[i];

    if ((RDKeyOf(g, e).op < RD_OP_FLUX && !RDIs(g, e, RD_OP_SCALAR)) || !RDDepends(g, e, RD_ON_STATE)) continue;
    PetscCall(PetscMalloc1(2 * (size_t)system->grid->points, &operands->value[e]));
    root[operands->n]             = Lower(domain, e);
    operands->node[operands->n++] = e;
  }
  if (operands->n)
    PetscCall(RDEngineCreate(system->grid, system->options->scope, g, RD_MODEL_STREAM, 1, &(RDRoots){operands->n, root},
                             &operands->engine));
  PetscCall(PetscFree(root));
  PetscCall(RDBoundsReset(&bounds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOperandsReset(RDOperands *operands)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < operands->n; i++) PetscCall(PetscFree(operands->value[operands->node[i]]));
  PetscCall(PetscFree2(operands->node, operands->value));
  PetscCall(RDEngineDestroy(&operands->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  const RDOperands *operands;
  ptrdiff_t         offset;
} End;

static void Keep(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const End *end = ctx;

  for (PetscInt i = 0; i < end->operands->n; i++)
    memcpy(end->operands->value[end->operands->node[i]] + end->offset + first, value[i], n * sizeof(PetscScalar));
}

PetscErrorCode RDOperandsEvaluate(const RDOperands *operands, const PetscReal t[2], const PetscScalar *const u[2])
{
  PetscFunctionBegin;
  for (ptrdiff_t i = 0; i < 2 && operands->n; i++) {
    const PetscInt64 version = ++operands->system->versions;
    const RDState    state   = {.t = t[i], .u = u[i], .old = u[0], .version = version, .old_version = version};

    PetscCall(
      RDEngineRun(operands->engine, 0, &state, NULL, Keep, &(End){operands, i * operands->system->grid->points}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
