/* Newton's tangent to a logarithm leads far beyond its domain when the argument has to fall steeply, and the way back
   is slow. So such a point takes the step in the logarithm instead, as circuit simulators limit a junction's voltage.

   The logarithm of a fraction is continued below 0 (system/rewriting/entropy.c), so that the error of a step does
   not end a run at a pure phase. That must not hide a solution that truly leaves the domain. */
#include "rd/solver/safeguards/safeguard.h"
#include "rd/system/analysis/survey.h"

/* Of a fraction's greatest value: what no error of a step accounts for, unless the accuracy itself is coarser. */
static const PetscReal STRAY = 1e-3;
/* Iterates are looked at once an argument is below this fraction of its greatest value. Until then a step that takes it
   to 0 is far too long anyway. */
static const PetscReal NEAR = 0.03;

typedef struct {
  const RDLogarithms *logs;
  PetscBool           near;
} Logarithms;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  const RDSystem system = safeguard->run->system;
  Logarithms    *data   = safeguard->data;

  if (system->equation[0]) data->logs = &((const RDTyped *)system->data)->logarithms;
  *needed = (PetscBool)(data->logs && data->logs->n);
  return PETSC_SUCCESS;
}

/* Bounds on an argument, from the ranges of the fields */
static RDRange Range(const RDLogArgument *argument, PetscInt fields, const RDStatistics field[])
{
  PetscReal least[RD_MAX_FIELDS] = {0}, most[RD_MAX_FIELDS] = {0};

  for (PetscInt f = 0; f < fields; f++) {
    least[f] = field[f].min;
    most[f]  = field[f].max;
  }
  return (RDRange){RDAffineGreatest(&argument->a, fields, most, least, -1),
                   RDAffineGreatest(&argument->a, fields, least, most, -1)};
}

static PetscErrorCode FindStray(RDSafeguard safeguard, Vec u, PetscInt *field)
{
  const RDWatchedRun *run  = safeguard->run;
  const RDLogarithms *logs = ((const Logarithms *)safeguard->data)->logs;
  const RDGrid        grid = run->system->grid;
  const PetscScalar  *x;

  PetscFunctionBegin;
  *field = -1;
  for (const RDLogArgument *argument = logs->argument; argument < logs->argument + logs->n && *field < 0; argument++) {
    const PetscReal limit = -PetscMax(STRAY, run->plan->accuracy) * argument->size;

    if (argument->size == 0) continue;
    PetscCall(RDMeasurementUpdate(run->measurement, grid, u));
    if (Range(argument, grid->fields, run->measurement->field).lo >= limit) continue;
    PetscCall(VecGetArrayRead(u, &x));
    *field = RDLogarithmsFindBelow(argument, grid, x, limit);
    PetscCall(VecRestoreArrayRead(u, &x));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, field, 1, MPIU_INT, MPI_MAX, grid->comm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Begin(RDSafeguard safeguard, PetscReal dt PETSC_UNUSED)
{
  const RDSystem system = safeguard->run->system;
  PetscInt       field;

  PetscFunctionBegin;
  PetscCall(FindStray(safeguard, safeguard->run->u, &field));
  if (field < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!system->structure.algebraic[field], system->grid->comm, PETSC_ERR_USER_INPUT,
             "The constraints cannot be met at the initial condition with %s within the domain of its logarithms",
             system->field[field]);
  SETERRQ(system->grid->comm, PETSC_ERR_USER_INPUT,
          "The equation gives NaN or infinity at the initial condition: check -rd_initial_%s against its logarithms",
          system->field[field]);
}

static PetscErrorCode Check(RDSafeguard safeguard, PetscReal t PETSC_UNUSED, Vec u, PetscBool *accept)
{
  PetscInt field;

  PetscFunctionBegin;
  PetscCall(FindStray(safeguard, u, &field));
  *accept = (PetscBool)(field < 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt PETSC_UNUSED)
{
  const RDWatchedRun *run  = safeguard->run;
  Logarithms         *data = safeguard->data;

  data->near = PETSC_FALSE;
  for (PetscInt i = 0; i < data->logs->n; i++) {
    const RDRange range = Range(&data->logs->argument[i], run->system->fields, run->record->field);

    if (range.lo < NEAR * fmax(range.hi, data->logs->argument[i].size)) data->near = PETSC_TRUE;
  }
  return PETSC_SUCCESS;
}

/* Looks without writing first, which leaves in force all that is kept with the vector. */
static PetscErrorCode Restrain(RDSafeguard safeguard, PetscReal t PETSC_UNUSED, Vec from, Vec to, PetscBool *moved)
{
  const Logarithms  *data = safeguard->data;
  const RDGrid       grid = safeguard->run->system->grid;
  const PetscScalar *u0, *u1;
  PetscScalar       *held;

  PetscFunctionBegin;
  *moved = PETSC_FALSE;
  if (!data->near) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(from, &u0));
  PetscCall(VecGetArrayRead(to, &u1));

  int any = RDLogarithmsHold(data->logs, grid, u0, u1, NULL);

  PetscCall(VecRestoreArrayRead(to, &u1));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, grid->comm));
  *moved = (PetscBool)any;
  if (any) {
    PetscCall(VecGetArray(to, &held));
    (void)RDLogarithmsHold(data->logs, grid, u0, held, held);
    PetscCall(VecRestoreArray(to, &held));
  }
  PetscCall(VecRestoreArrayRead(from, &u0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Guess(RDSafeguard safeguard, PetscReal t, Vec u)
{
  PetscBool moved;

  PetscFunctionBegin;
  PetscCall(Restrain(safeguard, t, safeguard->run->equation->old, u, &moved));
  if (moved) PetscCall(RDSafeguardAct(safeguard, "holds back the first guess of the stage at %g", t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardLogarithms = {
  .name      = "logarithms",
  .purpose   = "keeps the arguments of logarithms within their domain",
  .objection = "the solution leaves the domain of a logarithm",
  .spurious  = PETSC_TRUE,
  .size      = sizeof(Logarithms),
  .setup     = SetUp,
  .begin     = Begin,
  .prepare   = Prepare,
  .guess     = Guess,
  .restrain  = Restrain,
  .check     = Check,
};
