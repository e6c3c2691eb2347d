/* From the settings to a problem: the grid, the model and the initial condition. */
#include "rd/arrays/input.h"
#include "rd/grid/read.h"
#include "rd/grid/region.h"
#include "rd/system/jacobian/reach.h"
#include "rd/system/analysis/sampling.h"
#include "rd/settings/options.h"
#include "rd/rdimpl.h"
#include "rd/solver/time/probes.h"

static PetscErrorCode SetUpGrid(RD rd)
{
  RDGrid    grid     = rd->grid;
  PetscReal first[3] = {0}, last[3] = {1, 1, 1};

  PetscFunctionBegin;
  PetscCall(RDGridSetUp(grid, ((PetscObject)rd)->prefix));
  for (PetscInt f = 0; f < grid->fields; f++) PetscCall(DMDASetFieldName(grid->da, f, rd->system.field[f]));
  for (PetscInt a = 0; a < grid->dim; a++) {
    first[a] = RDGridCoordinate(grid, a, 0);
    last[a] =
      RDGridCoordinate(grid, a, grid->boundaries[0].axis[a] == RD_PERIODIC ? grid->n[a] : PetscMax(grid->n[a] - 1, 1));
  }
  /* Only C code can ask for the coordinates, which take as much memory as a field for each axis. */
  if (!rd->system.equation[0])
    PetscCall(DMDASetUniformCoordinates(grid->da, first[0], last[0], first[1], last[1], first[2], last[2]));
  if (rd->options.from_options) PetscCall(DMViewFromOptions(grid->da, (PetscObject)rd, "-dm_view"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A file gives all fields, and so outranks the formulas of a case file. A resumed run may do without it. */
static PetscErrorCode ReadInitialCondition(RD rd)
{
  const char  *path = RDSettingsGet(&rd->options.settings, "rd_initial_file", "");
  PetscScalar *u;

  PetscFunctionBegin;
  if (!path) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArray(rd->solution, &u));
  PetscCall(RDReadArray(rd->grid, &rd->options, "-rd_initial_file", path, rd->system.fields,
                        (const char *const *)rd->system.field, u));
  PetscCall(RDGridFillOutside(rd->grid, "-rd_initial_file", rd->system.fields, PETSC_TRUE, u));
  PetscCall(VecRestoreArray(rd->solution, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetInitialCondition(RD rd)
{
  PetscBool    given = (PetscBool)(RDSettingsGet(&rd->options.settings, "rd_initial_file", "") != NULL);
  PetscInt     first = 0; /* of the fields that have a time derivative */
  PetscScalar *u;

  PetscFunctionBegin;
  PetscCall(RDGridCreateVec(rd->grid, &rd->solution));
  PetscCall(VecGetArray(rd->solution, &u));
  for (PetscInt f = 0; f < rd->system.fields; f++) {
    const char *formula = RDSettingsGet(&rd->options.settings, "rd_initial_", rd->system.field[f]);
    char        option[256];

    if (!formula) continue;
    given = PETSC_TRUE;
    PetscCall(PetscSNPrintf(option, sizeof(option), "-rd_initial_%s", rd->system.field[f]));
    PetscCall(RDSystemSample(&rd->system, option, formula, rd->plan->init_time, f, u));
  }
  PetscCall(RDGridFillOutside(rd->grid, "-rd_initial_", rd->system.fields, PETSC_TRUE, u));
  PetscCall(VecRestoreArray(rd->solution, &u));
  if (!rd->plan->resume || rd->plan->compare || rd->plan->verify) PetscCall(ReadInitialCondition(rd));
  while (first < rd->system.fields && rd->system.algebraic[first]) first++;
  if (!given && rd->system.equation[0] && first < rd->system.fields)
    PetscCall(RDWarn(&rd->warnings, "there is no -rd_initial_%s or -rd_initial_file, so the run starts from 0",
                     rd->system.field[first]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetUpProblem(RD rd)
{
  static const char *const splittings[] = {"none", "convex", NULL};
  PetscInt                 convex       = 0;

  PetscFunctionBegin;
  /* A repeat's names were checked in the original, which has since added those of PETSc's solvers. */
  if (!rd->system.original) PetscCall(RDOptionsCheckNames(&rd->options));
  PetscCall(RDOptionsDefineNames(&rd->options));
  PetscCall(RDReadTables(&rd->options));
  rd->grid->dim = 2;
  PetscCall(RDOptionInteger(&rd->options, "rd_dim", 1, 3, &rd->grid->dim));
  PetscCall(RDOptionChoice(&rd->options, "rd_splitting", splittings, &convex));
  rd->convex = (PetscBool)convex;
  PetscCall(RDModelCreate(rd));
  PetscCall(RDGridRead(rd->grid, &rd->options, rd->system.fields, (const char *const *)rd->system.field));
  if (rd->options.from_options) PetscCall(RDOptionsImportSolvers(&rd->options));
  PetscCall(RDPlanRead(&rd->options, rd->plan));
  PetscCall(RDCheckMemory(rd));
  PetscCall(RDWisdomLoad(rd));
  PetscCall(SetUpGrid(rd));
  PetscCall(RDSystemSetUp(&rd->system));
  PetscCall(RDProbesRead(&rd->options, rd->grid, &rd->record));
  PetscCall(SetInitialCondition(rd));
  PetscCall(RDOptionsCheckUse(&rd->options, rd->system.name));
  if (rd->system.unknown_reach) PetscCall(RDSystemMeasureReach(&rd->system, 0, rd->solution));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetUpParts(RD rd)
{
  PetscBool view = PETSC_FALSE, overwrite = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCheck(!rd->setup_begun, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONGSTATE,
             "The set-up of this RD has failed or is still under way");
  rd->setup_begun = PETSC_TRUE;
  PetscCall(RDSetUpProblem(rd));
  PetscCall(RDSystemCheckSampling(&rd->system, rd->plan->init_time, rd->plan->max_time));
  PetscCall(RDOptionSwitch(&rd->options, "rd_view", &view));
  PetscCall(RDOptionSwitch(&rd->options, "rd_overwrite", &overwrite));
  PetscCall(RDChooseSolver(rd));
  if (rd->options.from_options) PetscCall(RDOptionsImportSolvers(&rd->options));
  PetscCall(RDOutputCreate(&rd->system, rd->plan, rd->solution, &rd->record, overwrite, &rd->output));
  if (rd->plan->resume) PetscCall(RDOutputReadCheckpoint(rd->output, &rd->resumed));
  if (rd->plan->resume && !rd->resumed.states) PetscCall(ReadInitialCondition(rd));
  rd->setup_done = PETSC_TRUE;
  if (view) PetscCall(RDView(rd, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
