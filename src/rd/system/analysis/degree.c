#include "rd/system/analysis/degree.h"
#include "rd/system/typed.h"

enum { CHANGING = RD_ON_TIME | RD_ON_OLD | RD_ON_NOISE };

/* Of a node */
typedef struct {
  RDTerms all, held; /* the second hold the leaf */
} Parts;

static const RDTerms NONE = {-INFINITY, PETSC_FALSE}, GIVEN = {0, PETSC_FALSE};
static const Parts   NO_POLYNOMIAL = {{INFINITY, PETSC_TRUE}, {INFINITY, PETSC_TRUE}};

static RDTerms Times(RDTerms a, RDTerms b)
{
  return a.degree < 0 || b.degree < 0 ? NONE
                                      : (RDTerms){a.degree + b.degree, (PetscBool)(a.derivative || b.derivative)};
}

static Parts Product(Parts a, Parts b)
{
  if ((a.all.derivative && b.all.degree > 0) || (b.all.derivative && a.all.degree > 0)) return NO_POLYNOMIAL;
  return (Parts){Times(a.all, b.all), RDTermsSum(Times(a.held, b.all), Times(a.all, b.held))};
}

/* From those of the nodes before it */
static Parts PartsOf(const RDGraph *g, PetscInt data, const Parts known[], RDNode e)
{
  const RDKey key    = RDKeyOf(g, e);
  Parts       own[3] = {0}, sum = {GIVEN, NONE};

  for (int i = 0; i < g->node[e].operands; i++) {
    own[i] = known[key.operand[i]];
    sum    = (Parts){RDTermsSum(sum.all, own[i].all), RDTermsSum(sum.held, own[i].held)};
  }
  if (RDDepends(g, e, CHANGING) || isinf(sum.all.degree)) return NO_POLYNOMIAL;
  if (RDDepends(g, e, RD_ON_PARAMETER) || (key.op == RD_OP_DATA && key.tag == data))
    sum.held = RDTermsSum(sum.held, GIVEN);
  if (!RDDepends(g, e, RD_ON_STATE) || key.op == RD_OP_ADD || (key.op == RD_OP_IF && own[0].all.degree == 0))
    return sum;
  if (key.op == RD_OP_FIELD) return (Parts){{1, PETSC_FALSE}, NONE};
  if (key.op == RD_OP_MULTIPLY || (key.op == RD_OP_DIVIDE && own[1].all.degree == 0)) return Product(own[0], own[1]);
  if (key.op != RD_OP_FLUX || own[0].all.degree > 0) return NO_POLYNOMIAL;
  own[1].all.derivative = own[1].held.derivative = PETSC_TRUE;
  return Product(own[0], own[1]);
}

PetscErrorCode RDSystemFindTerms(RDSystem system, PetscInt data, RDTerms *terms)
{
  const RDTyped *typed = system->data;
  const RDGraph *g     = typed->domain.graph;
  PetscInt       n;
  RDNode        *list;
  Parts         *known;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, RDUnknowns(system->grid), typed->equation, &n, &list));
  PetscCall(PetscMalloc1(g->n, &known));
  for (PetscInt i = 0; i < n; i++) known[list[i]] = PartsOf(g, data, known, list[i]);
  *terms = NONE;
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) *terms = RDTermsSum(*terms, known[typed->equation[f]].held);
  PetscCall(PetscFree(known));
  PetscCall(PetscFree(list));
  for (PetscInt f = 0; f < system->fields; f++)
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(&typed->domain, f, &b);)
      if (RDDepends(g, b.formula, CHANGING | RD_ON_STATE)) *terms = NO_POLYNOMIAL.held;
  PetscFunctionReturn(PETSC_SUCCESS);
}
