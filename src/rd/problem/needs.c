/* What the formulas say of the grid that a problem needs, before anything is solved. */
#include "rd/problem/problem.h"
#include "rd/system/analysis/sampling.h"
#include "rd/system/analysis/spectral.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/typed.h"

/* Formulas that the system's own graph does not hold */
typedef struct {
  RDGraph *graph;
  RDReader reader;
  RDNode   formula[RD_MAX_FIELDS + 1]; /* the initial conditions, and then 1 within the region */
} Reading;

static PetscErrorCode ReadOthers(RDProblem problem, Reading *reading)
{
  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&reading->graph));
  PetscCall(RDReaderCreate(problem->options.scope, reading->graph, &reading->reader));
  for (PetscInt f = 0; f < problem->system.fields; f++) {
    const char *text = RDSettingsGet(&problem->options.settings, "rd_initial_", RDGivenName(&problem->system, f));

    if (text)
      PetscCall(RDReaderReadFor(reading->reader, f, RD_PLACE_POINTWISE, "-rd_initial_", text, &reading->formula[f]));
  }
  if (!problem->grid->shape) PetscFunctionReturn(PETSC_SUCCESS);
  RDNode *region = &reading->formula[problem->system.fields];

  PetscCall(RDReaderRead(reading->reader, RD_PLACE_POINTWISE, "-rd_region", problem->grid->shape, region));
  *region = RDIf(reading->graph, *region, RD_ONE, RD_ZERO);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HoldsRandom(const RDGraph *g)
{
  for (RDNode e = 0; e < g->n; e++)
    if (RDIs(g, e, RD_OP_RANDOM)) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Whether a formula jumps from place to place whatever the fields do. Data may. */
static PetscBool Jumps(RDGraph *g, RDNode e)
{
  return RDHasTrait(g, e, RD_JUMPS);
}

/* Diffusion smooths a jump of a source or of an initial condition, but not one within its own flux. */
static PetscErrorCode FindLayers(RDSystem system, const Reading *reading, PetscBool *layered)
{
  const RDTyped *typed = system->data;
  RDGraph       *g     = typed->domain.graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) {
    if (RDOrder(g, typed->equation[f]) < 2 &&
        (Jumps(g, typed->equation[f]) || Jumps(reading->graph, reading->formula[f])))
      *layered = PETSC_TRUE;
  }
  PetscCall(RDGraphList(g, system->fields, typed->equation, &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(g, list[i]);

    if (key.op >= RD_OP_FLUX && key.op < RD_OP_MEAN && (Jumps(g, key.operand[0]) || Jumps(g, key.operand[1])))
      *layered = PETSC_TRUE;
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The built-in models keep the paper's schemes, and some solvers and schemes need a sparse Jacobian. */
static PetscBool NamesDifferences(RDProblem problem)
{
  const RDSettings *settings = &problem->options.settings;
  const RDPlan      plan     = problem->plan;

  for (PetscInt i = 0; i < plan->solvers; i++)
    if (plan->solver[i] == RD_NEWTON_SOR || plan->solver[i] == RD_NEWTON_ILU) return PETSC_TRUE;
  return (PetscBool)(plan->preconditioner > RD_PRECONDITIONER_FFT || RDSettingsGet(settings, "rd_model", "") ||
                     RDSettingsGet(settings, "rd_drift", "") || RDSettingsGet(settings, "pc_type", ""));
}

PetscErrorCode RDProblemFindNeeds(RDProblem problem, RDNeeds *needs)
{
  const RDSystem system  = &problem->system;
  Reading        reading = {0};

  PetscFunctionBegin;
  *needs = (RDNeeds){0};
  PetscCall(ReadOthers(problem, &reading));
  needs->random = (PetscBool)(system->behaviour.noisy || system->behaviour.random || HoldsRandom(reading.graph));
  if (system->equation[0]) PetscCall(FindLayers(system, &reading, &needs->layered));
  PetscCall(RDSystemFindPoints(system, reading.graph, (RDRoots){system->fields + 1, reading.formula}, needs->points));
  if (!NamesDifferences(problem))
    PetscCall(RDSystemSuitsSpectral(system, reading.graph, (RDRoots){system->fields, reading.formula},
                                    problem->solution, &needs->suits_spectral));
  PetscCall(RDReaderDestroy(&reading.reader));
  PetscCall(RDGraphDestroy(&reading.graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}
