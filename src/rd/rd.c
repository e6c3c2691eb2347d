/* The RD as a PETSc object. rdsolve.h has the manual of these functions. */
#include "rd/settings/options.h"
#include <pdhg.h>
#include "rd/rdimpl.h"
#include "rd/solver/log.h"
#include "rd/solver/time/probes.h"

static PetscClassId RD_CLASSID;
static PetscBool    initialized = PETSC_FALSE;

static PetscErrorCode RDFinalizePackage(void)
{
  PetscFunctionBegin;
  initialized = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RDInitializePackage(void)
{
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  initialized = PETSC_TRUE;
  PetscCall(PDHGInitializePackage());
  PetscCall(PetscClassIdRegister("Reaction-diffusion run", &RD_CLASSID));
  PetscCall(RDLogInitialize(RD_CLASSID));
  PetscCall(PetscRegisterFinalize(RDFinalizePackage));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCreate(MPI_Comm comm, RD *result)
{
  RD rd;

  PetscFunctionBegin;
  *result = NULL;
  PetscCall(RDInitializePackage());
  PetscCall(PetscHeaderCreate(rd, RD_CLASSID, "RD", "Reaction-diffusion run", "RD", comm, RDDestroy, RDView));
  PetscCall(PetscNew(&rd->grid));
  PetscCall(PetscNew(&rd->plan));
  rd->grid->comm = PetscObjectComm((PetscObject)rd);
  rd->options    = (RDOptions){.comm = rd->grid->comm, .warnings = &rd->warnings};
  rd->system     = (struct _n_RDSystem){.grid = rd->grid, .options = &rd->options, .owner = rd};
  *result        = rd;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDestroy(RD *handle)
{
  RD rd = *handle;

  PetscFunctionBegin;
  *handle = NULL;
  if (!rd || --((PetscObject)rd)->refct > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDOutputDestroy(&rd->output));
  PetscCall(RDTranscriptReset(&rd->transcript));
  PetscCall(RDStepperDestroy(&rd->stepper));
  for (PetscInt j = 0; j < rd->resumed.states; j++) PetscCall(VecDestroy(&rd->resumed.state[j]));
  PetscCall(RDProbesFree(&rd->record));
  PetscCall(VecDestroy(&rd->solution));
  PetscCall(VecDestroy(&rd->initial_condition));
  PetscCall(RDSystemReset(&rd->system));
  PetscCall(RDGridReset(rd->grid));
  PetscCall(PetscFree(rd->grid));
  PetscCall(PetscFree(rd->plan->output_time));
  PetscCall(PetscFree(rd->plan));
  PetscCall(RDOptionsReset(&rd->options));
  PetscCall(RDWarningsClear(&rd->warnings));
  PetscCall(PetscHeaderDestroy(&rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNotSetUp(RD rd)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(rd, RD_CLASSID, 1);
  PetscCheck(!rd->setup_begun, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONGSTATE,
             "Settings cannot change after RDSetUp(), RDSolve() or a getter: create another RD");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetOption(RD rd, const char name[], const char value[])
{
  PetscFunctionBegin;
  PetscCall(CheckNotSetUp(rd));
  PetscCheck(name && name[0] == '-', PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONG,
             "An option's name begins with a dash");
  PetscCall(RDOptionsSet(&rd->options, name + 1, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetModel(RD rd, const char name[])
{
  return RDSetOption(rd, "-rd_model", name);
}

PetscErrorCode RDSetParameter(RD rd, const char name[], PetscReal value)
{
  char option[256], text[RD_NUMBER_LENGTH];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option, sizeof(option), "-rd_param_%s", name));
  PetscCall(RDSetOption(rd, option, RDFormatNumber(value, text)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetGrid(RD rd, PetscInt dim, const PetscInt points[], const PetscReal lo[], const PetscReal hi[])
{
  static const char *const sizes[] = {"-da_grid_x", "-da_grid_y", "-da_grid_z"};
  char                     text[6][RD_NUMBER_LENGTH], domain[sizeof(text) + 12];
  const char              *ends[6];

  PetscFunctionBegin;
  PetscCheck(dim >= 1 && dim <= 3, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_OUTOFRANGE,
             "A grid has 1, 2 or 3 dimensions, not %" PetscInt_FMT, dim);
  PetscCall(RDSetOption(rd, "-rd_dim", RDFormatNumber(dim, domain)));
  for (PetscInt a = 0; a < dim; a++) {
    PetscCall(RDSetOption(rd, sizes[a], RDFormatNumber(points[a], domain)));
    ends[2 * a]     = RDFormatNumber(lo[a], text[2 * a]);
    ends[2 * a + 1] = RDFormatNumber(hi[a], text[2 * a + 1]);
  }
  RDJoinNames(2 * dim, ends, domain, sizeof(domain));
  PetscCall(RDSetOption(rd, "-rd_domain", domain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetOutputDirectory(RD rd, const char directory[])
{
  PetscFunctionBegin;
  if (directory) PetscFunctionReturn(RDSetOption(rd, "-rd_output_dir", directory));
  PetscCall(CheckNotSetUp(rd));
  PetscCall(RDSettingsRemove(&rd->options.settings, "rd_output_dir"));
  PetscCall(RDSettingsRemove(&rd->options.settings, "rd_case"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDKeepResults(RD rd)
{
  PetscFunctionBegin;
  PetscCall(CheckNotSetUp(rd));
  rd->keeps = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetOptionsPrefix(RD rd, const char prefix[])
{
  PetscFunctionBegin;
  PetscCall(CheckNotSetUp(rd));
  PetscCall(PetscObjectSetOptionsPrefix((PetscObject)rd, prefix));
  PetscCall(PetscObjectGetOptionsPrefix((PetscObject)rd, &rd->options.prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetFromOptions(RD rd)
{
  PetscFunctionBegin;
  PetscCall(CheckNotSetUp(rd));
  PetscCall(RDOptionsImport(&rd->options));
  rd->options.from_options = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetVerbose(RD rd, PetscBool verbose)
{
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(rd, RD_CLASSID, 1);
  PetscCallMPI(MPI_Comm_rank(rd->grid->comm, &rank));
  rd->verbose         = verbose;
  rd->warnings.speaks = (PetscBool)(verbose && !rank);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetProgress(RD rd, RDProgressFn *progress, void *ctx)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(rd, RD_CLASSID, 1);
  rd->audience = (RDAudience){.function = progress, .rd = rd, .ctx = ctx};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WithOwnOptions(RD rd, PetscErrorCode (*work)(RD))
{
  PetscFunctionBegin;
  PetscCall(RDOptionsPush(&rd->options));

  const PetscErrorCode code = work(rd);

  PetscCall(RDOptionsPop(&rd->options));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetUp(RD rd)
{
  PetscFunctionBegin;
  if (rd->setup_done) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WithOwnOptions(rd, RDSetUpParts));
  PetscCall(RDOptionsCheckUnread(&rd->options, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSolve(RD rd)
{
  PetscFunctionBegin;
  PetscCall(RDSetUp(rd));
  PetscCall(WithOwnOptions(rd, RDRunToEnd));
  if (rd->record.status == RD_STATUS_FINISHED) PetscCall(RDOptionsCheckUnread(&rd->options, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDInterrupt(RD rd)
{
  rd->interrupt = 1;
}

PetscErrorCode RDGetStatus(RD rd, RDStatus *status, const char *cause[])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(rd, RD_CLASSID, 1);
  if (status) *status = rd->record.status;
  if (cause) *cause = rd->record.cause;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetDM(RD rd, DM *dm)
{
  PetscFunctionBegin;
  if (!rd->grid->da) PetscCall(RDSetUp(rd)); /* a model's functions may ask during set-up */
  *dm = rd->grid->da;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetTS(RD rd, TS *ts)
{
  PetscFunctionBegin;
  PetscCall(RDSetUp(rd));
  *ts = RDStepperGetTS(rd->stepper);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetSNES(RD rd, SNES *snes)
{
  PetscFunctionBegin;
  PetscCall(RDSetUp(rd));
  PetscCall(TSGetSNES(RDStepperGetTS(rd->stepper), snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetSolution(RD rd, Vec *u)
{
  PetscFunctionBegin;
  PetscCall(RDSetUp(rd));
  *u = rd->solution;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetOutputDirectory(RD rd, const char *directory[])
{
  PetscFunctionBegin;
  *directory = rd->output ? RDOutputDirectory(rd->output) : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
