/* A run from its set-up to its result files. */
#include "rd/studies/study.h"
#include <sys/mman.h>
#include "base/blame.h"
#include "rd/solver/time/probes.h"
#include "rd/system/analysis/sampling.h"
#include "rd/system/discretisation/seam.h"

#define ADDRESS(name) &RDStudy##name,
static const RDStudy *const STUDIES[] = {RD_STUDIES(ADDRESS) NULL};

RDAudience RDRunGetAudience(RDRun run)
{
  RDAudience audience = run->audience;

  audience.console = (PetscBool)(run->problem->warnings.speaks && !run->problem->plan->quiet);
  return audience;
}

static PetscErrorCode ForgetResults(RDRun run)
{
  PetscFunctionBegin;
  PetscCall(RDOutputDestroy(&run->output));
  PetscCall(RDTranscriptReset(&run->transcript));
  for (PetscInt j = 0; j < run->resumed.states; j++) PetscCall(VecDestroy(&run->resumed.state[j]));
  PetscCall(RDProbesFree(&run->record));
  PetscCall(VecDestroy(&run->initial));
  PetscCall(PetscMemzero(&run->resumed, sizeof(run->resumed)));
  PetscCall(PetscMemzero(&run->record, sizeof(run->record)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunReset(RDRun run)
{
  PetscFunctionBegin;
  PetscCall(RDStepperDestroy(&run->stepper));
  PetscCall(ForgetResults(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepInitial(RDRun run)
{
  PetscBool needed = PETSC_FALSE;

  PetscFunctionBegin;
  for (const RDStudy *const *study = STUDIES; *study; study++)
    if ((*study)->repeats && (*study)->asked(run->problem->plan)) needed = PETSC_TRUE;
  if (needed && !run->initial) PetscCall(VecDuplicate(run->problem->solution, &run->initial));
  if (needed) PetscCall(VecCopy(run->problem->solution, run->initial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunSetUp(RDRun run)
{
  const RDProblem problem   = run->problem;
  const RDPlan    plan      = problem->plan;
  PetscBool       overwrite = PETSC_FALSE;

  PetscFunctionBegin;
  if (problem->setups) PetscCall(RDRunReset(run));
  PetscCall(VecDestroy(&problem->solution));
  PetscCall(RDProblemSetUp(problem));
  PetscCall(RDProbesRead(&problem->options, problem->grid, &run->record));
  PetscCall(RDOptionsCheckUse(&problem->options, problem->system.name));
  if (!plan->resume) PetscCall(RDSystemCheckSeams(&problem->system));
  PetscCall(RDSystemCheckSampling(&problem->system, plan->init_time, plan->max_time));
  PetscCall(RDOptionSwitch(&problem->options, "rd_overwrite", &overwrite));
  PetscCall(RDCheckSolverMemory(problem));
  PetscCall(RDCreateStepper(problem, &run->record, &run->stepper));
  if (problem->options.from_options && problem->setups == 1) PetscCall(RDOptionsImportSolvers(&problem->options));
  PetscCall(RDOutputCreate(&problem->system, plan, problem->solution, &run->record, overwrite, &run->output));
  if (!plan->resume) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KeepInitial(run));
  PetscCall(RDOutputReadCheckpoint(run->output, &run->resumed));
  if (!run->resumed.states) PetscCall(RDProblemReadInitial(problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveStudies(RDRun run)
{
  PetscFunctionBegin;
  for (const RDStudy *const *study = STUDIES; *study; study++)
    if ((*study)->asked(run->problem->plan)) PetscCall((*study)->solve(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step that was under way is lost, so the folder keeps its last checkpoint. */
static PetscErrorCode CloseAfterShortage(RDRun run)
{
  RDRecord *record = &run->record;

  PetscFunctionBegin;
  record->status = RD_STATUS_FAILED;
  PetscCall(PetscSNPrintf(record->cause, sizeof(record->cause),
                          "The run failed at t = %.9g, after step %" PetscInt_FMT ": out of memory", record->time,
                          record->step));
  PetscCall(RDWriterClose(&run->writer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Holds back enough memory to finish the folder, should the studies run out of it. */
static PetscErrorCode SolveWithReserve(RDRun run)
{
  const size_t size = 1 << 24; /* for the report and its pictures */
  MPI_Comm     meeting;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_dup(run->problem->grid->comm, &meeting));

  void *const          reserve = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const PetscErrorCode code    = SolveStudies(run);

  if (reserve != MAP_FAILED) (void)munmap(reserve, size);
  if (code == PETSC_ERR_MEM && BlameIsShared(meeting)) PetscCall(CloseAfterShortage(run));
  PetscCall(code); /* after which a rank may be alone */
  PetscCallMPI(MPI_Comm_free(&meeting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunSolve(RDRun run)
{
  const RDProblem problem = run->problem;

  PetscFunctionBegin;
  if (!run->resumed.states) PetscCall(KeepInitial(run)); /* only now, as the program may have written it */
  PetscCall(run->output ? SolveWithReserve(run) : SolveStudies(run));
  PetscCall(RDWriterClose(&run->writer));
  PetscCall(RDWisdomSave(problem)); /* only now, as a preconditioner plans its transforms when it is first needed */
  if (!run->verbose) PetscFunctionReturn(PETSC_SUCCESS);
  if (problem->plan->quiet) PetscCall(RDRunViewHeadline(run, "Ran", PETSC_VIEWER_STDOUT_(problem->grid->comm)));
  PetscCall(RDRunViewResult(run, PETSC_VIEWER_STDOUT_(problem->grid->comm)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunViewResult(RDRun run, PetscViewer viewer)
{
  PetscFunctionBegin;
  for (const RDStudy *const *study = STUDIES; *study; study++)
    if ((*study)->asked(run->problem->plan)) PetscCall((*study)->view(run, viewer));
  if (run->output)
    PetscCall(RDViewerPrintf(viewer, "Results are in %s: open report.html there\n", RDOutputDirectory(run->output)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
