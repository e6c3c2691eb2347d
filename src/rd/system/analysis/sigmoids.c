#include "rd/system/analysis/sigmoids.h"
#include "rd/system/discretisation/reductions.h"
#include "rd/system/engine/kernels.h"
#include "rd/system/typed.h"

/* The slopes must account for the first fraction of the change. The second, of the value, is its round-off. */
static const PetscReal FOLLOWED = 0.9, ROUND_OFF = 1e-13;

enum { CHANGE, ACCOUNTED, SUMS };

struct _n_RDSigmoids {
  RDSystem   system;
  PetscInt   n;
  RDNode    *node; /* as typed */
  RDNode    *root; /* SUMS for each */
  PetscReal *sum;  /* of each root, on this rank */
  RDEngine   engine;
};

/* A quotient may be a logistic or Hill's function, or a rounded sign. */
static PetscBool IsSigmoid(const RDGraph *g, RDNode e)
{
  const RDKey key = RDKeyOf(g, e);

  if (!RDDepends(g, e, RD_ON_STATE) || RDDepends(g, e, RD_ON_INFLOW | RD_ON_NOISE)) return PETSC_FALSE;
  if (key.op == RD_OP_DIVIDE) return RDDepends(g, key.operand[1], RD_ON_STATE);
  return (PetscBool)(key.op == RD_OP_TANH || key.op == RD_OP_ATAN || key.op == RD_OP_ERF || key.op == RD_OP_ERFC);
}

/* |e|, or 0 where it is not finite, as a logistic function's slope is once its exponential overflows */
static RDNode Size(RDGraph *g, RDNode e)
{
  const RDNode size = RDUnary(g, RD_OP_ABS, e);

  return RDIf(g, RDBinary(g, RD_OP_LESS, size, RDConstant(g, PETSC_MAX_REAL)), size, RD_ZERO);
}

/* Adds those of one formula, which is a condition on that boundary unless the number is negative. */
static PetscErrorCode Collect(RDSigmoids sigmoids, RDNode formula, int boundary)
{
  const RDDomain *domain = &((const RDTyped *)sigmoids->system->data)->domain;
  const RDGrid    grid   = sigmoids->system->grid;
  RDGraph        *g      = domain->graph;
  PetscInt        n;
  RDNode         *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, 1, &formula, &n, &list));
  PetscCall(PetscRealloc((sigmoids->n + n) * sizeof(RDNode), &sigmoids->node));
  PetscCall(PetscRealloc((size_t)(sigmoids->n + n) * SUMS * sizeof(RDNode), &sigmoids->root));
  for (PetscInt i = 0; i < n; i++) {
    if (!IsSigmoid(g, list[i])) continue;

    const int    on   = boundary >= 0 && RDDepends(g, list[i], RD_ON_SPACE) ? 1 << boundary : 0;
    const RDNode now  = RDOnBoundaries(domain, list[i], on);
    RDNode      *root = sigmoids->root + (ptrdiff_t)SUMS * sigmoids->n, linear = RD_ZERO;

    for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
      const RDNode u = RDLeaf(g, f < grid->fields ? RD_OP_FIELD : RD_OP_SCALAR, (int)f);
      RDNode       part;

      RDDifferentiateAlong(g, (RDRoots){1, &now}, u, RDSubtract(g, u, RDAtOldState(g, u)), &part);
      linear = RDAdd(g, linear, part);
    }
    root[CHANGE]    = Size(g, RDSubtract(g, now, RDAtOldState(g, now)));
    root[ACCOUNTED] = RDAdd(g, Size(g, linear), RDScale(g, ROUND_OFF, Size(g, now)));
    for (int k = 0; k < SUMS; k++)
      root[k] = RDWithin(domain, on ? RDIf(g, RDBesideBoundary(domain, boundary), root[k], RD_ZERO) : root[k]);
    sigmoids->node[sigmoids->n++] = list[i];
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSigmoidsCreate(RDSystem system, RDSigmoids *handle)
{
  const RDTyped *typed = system->data;

  PetscFunctionBegin;
  PetscCall(PetscNew(handle));

  const RDSigmoids sigmoids = *handle;

  sigmoids->system = system;
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    PetscCall(Collect(sigmoids, typed->equation[f], -1));
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(&typed->domain, f, &b);)
      if (RDGridHasBoundary(system->grid, b.boundary)) PetscCall(Collect(sigmoids, b.formula, b.boundary));
  }
  if (!sigmoids->n) PetscFunctionReturn(RDSigmoidsDestroy(handle));
  PetscCheck(!typed->domain.graph->full, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_equation_: the derivatives expand to more than %d operations", RD_MAX_NODES);
  PetscCall(PetscCalloc1(SUMS * sigmoids->n, &sigmoids->sum));
  PetscCall(RDEngineCreate(system->grid, system->options->scope, typed->domain.graph, RD_MODEL_STREAM, 1,
                           &(RDRoots){SUMS * sigmoids->n, sigmoids->root}, &sigmoids->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSigmoidsDestroy(RDSigmoids *sigmoids)
{
  PetscFunctionBegin;
  if (!*sigmoids) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEngineDestroy(&(*sigmoids)->engine));
  PetscCall(PetscFree((*sigmoids)->sum));
  PetscCall(PetscFree((*sigmoids)->root));
  PetscCall(PetscFree((*sigmoids)->node));
  PetscCall(PetscFree(*sigmoids));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Sum(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDSigmoids sigmoids = ctx;

  for (PetscInt k = 0; k < SUMS * sigmoids->n; k++) sigmoids->sum[k] += RDTileSum(n, value[k]);
}

/* Once from each end, by changing the two states' places */
PetscErrorCode RDSigmoidsAdd(RDSigmoids sigmoids, const RDState *state)
{
  RDState end = *state;

  PetscFunctionBegin;
  for (int back = 0; back < 2 && sigmoids; back++) {
    end.u       = back ? state->old : state->u;
    end.old     = back ? state->u : state->old;
    end.version = end.old_version = ++sigmoids->system->versions;
    PetscCall(RDEngineRun(sigmoids->engine, 0, &end, NULL, Sum, sigmoids));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSigmoidsFindMissed(RDSigmoids sigmoids, size_t size, char text[])
{
  PetscFunctionBegin;
  text[0] = 0;
  for (PetscInt i = 0; sigmoids && i < sigmoids->n && !text[0]; i++) {
    const RDSystem system = sigmoids->system;
    PetscReal      sum[SUMS];

    PetscCallMPI(MPI_Allreduce(sigmoids->sum + (ptrdiff_t)SUMS * i, sum, SUMS, MPIU_REAL, MPI_SUM, system->grid->comm));
    if (sum[ACCOUNTED] < FOLLOWED * sum[CHANGE])
      RDPrint(system->options->scope, ((const RDTyped *)system->data)->domain.graph, sigmoids->node[i], size, text);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
