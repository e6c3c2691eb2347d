/* What the formulas say of the grid that a problem needs, before anything is solved. */
#include "rd/problem/problem.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/typed.h"

/* Formulas that the system's own graph does not hold */
typedef struct {
  RDGraph *graph;
  RDReader reader;
  RDNode   initial[RD_MAX_FIELDS];
} Reading;

static PetscErrorCode ReadInitial(RDProblem problem, Reading *reading)
{
  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&reading->graph));
  PetscCall(RDReaderCreate(problem->options.scope, reading->graph, &reading->reader));
  for (PetscInt f = 0; f < problem->system.fields; f++) {
    const char *text = RDSettingsGet(&problem->options.settings, "rd_initial_", problem->system.field[f]);

    if (text) PetscCall(RDReaderRead(reading->reader, RD_PLACE_POINTWISE, "-rd_initial_", text, &reading->initial[f]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HoldsRandom(const RDGraph *g)
{
  for (RDNode e = 0; e < g->n; e++)
    if (RDIs(g, e, RD_OP_RANDOM)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode FindLayers(RDSystem system, PetscBool *layered)
{
  const RDTyped *typed = system->data;
  const RDGraph *g     = typed->domain.graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, system->fields, typed->equation, &n, &list));
  for (PetscInt i = 0; i < n; i++)
    if (RDIsSpatialJump(g, list[i]) && !g->node[list[i]].fields) *layered = PETSC_TRUE;
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProblemFindNeeds(RDProblem problem, RDNeeds *needs)
{
  const RDSystem system  = &problem->system;
  Reading        reading = {0};

  PetscFunctionBegin;
  *needs = (RDNeeds){0};
  PetscCall(ReadInitial(problem, &reading));
  needs->random = (PetscBool)(system->noisy || system->random || HoldsRandom(reading.graph));
  if (system->equation[0]) PetscCall(FindLayers(system, &needs->layered));
  PetscCall(RDReaderDestroy(&reading.reader));
  PetscCall(RDGraphDestroy(&reading.graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}
