/* Inputs and results in a program's memory. rdsolve.h has the manual of these functions. */
#include "base/text.h"
#include "rd/rdimpl.h"
#include "rd/system/records.h"

PetscErrorCode RDSetArray(RD rd, const char name[], PetscInt rank, const PetscInt shape[], const PetscScalar values[])
{
  MPI_Comm comm = rd->problem.options.comm;

  PetscFunctionBegin;
  PetscCheck(name && *name == '-' && RDOptionIs(name + 1, RD_OPTION_INPUT), comm, PETSC_ERR_USER_INPUT,
             "%s takes no array: those that do are -rd_initial_file, -rd_data_NAME and -rd_table_NAME", name);
  PetscCheck(rank >= 1 && rank <= RD_HELD_MAX_RANK, comm, PETSC_ERR_USER_INPUT,
             "%s: an array has 1 to %d axes, not %" PetscInt_FMT, name, RD_HELD_MAX_RANK, rank);
  for (PetscInt a = 0; a < rank; a++)
    PetscCheck(shape[a] > 0, comm, PETSC_ERR_USER_INPUT, "%s: the array is empty", name);
  PetscCall(RDSetOption(rd, name, RD_HELD_MARK));
  PetscCall(RDHeldAdd(&rd->problem.options.held, name + 1, (int)rank, shape, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetWarnings(RD rd, PetscInt *n, const char *const *texts[])
{
  PetscFunctionBegin;
  *n     = rd->problem.warnings.n;
  *texts = (const char *const *)rd->problem.warnings.text;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckKept(RD rd)
{
  PetscFunctionBegin;
  PetscCheck(rd->run.transcript.time.n, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "There are no results in memory: call RDKeepResults(), and then RDSolve()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetSnapshots(RD rd, const char name[], PetscInt *rank, PetscInt shape[4], const PetscReal *values[])
{
  const RDTranscript *transcript = &rd->run.transcript;
  const PetscInt      dim        = rd->problem.grid->dim;
  const RDSeries     *series     = strcmp(name, "t") ? NULL : &transcript->time;

  PetscFunctionBegin;
  PetscCall(CheckKept(rd));
  for (PetscInt a = 0; a < dim; a++)
    if (name[0] == 'x' + a && !name[1]) series = &transcript->axis[a];
  *rank    = 1;
  shape[0] = (PetscInt)(series ? series->n : transcript->time.n);
  for (PetscInt f = 0; f < RDShownFields(&rd->problem.system) && !series; f++) {
    if (strcmp(name, RDShownName(&rd->problem.system, f)) != 0) continue;
    series = &transcript->field[f];
    for (PetscInt a = dim - 1; a >= 0; a--) shape[(*rank)++] = rd->problem.grid->n[a];
  }
  PetscCheck(series, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "%s is not t, an axis or a field of this run", name);
  *values = series->value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetValue(RD rd, const char name[], PetscReal *value)
{
  const RDRecords *records = &rd->problem.system.records;
  PetscInt         i       = 0;

  PetscFunctionBegin;
  PetscCheck(rd->stage == RD_PHASE_SOLVED || rd->stage == RD_PHASE_WORKING, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "Call RDGetValue() after RDSolve(), or from a monitor");
  while (i < records->numbers && strcmp(name, records->number[i].name) != 0) i++;
  PetscCheck(i < records->numbers, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG,
             "%s is not a scalar of this run, or a record that is one number", name);
  *value = rd->run.record.value[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetHistory(RD rd, const char *heading[], PetscInt shape[2], const PetscReal *values[])
{
  const RDTranscript *transcript = &rd->run.transcript;

  PetscFunctionBegin;
  PetscCall(CheckKept(rd));
  *heading = transcript->heading;
  shape[0] = transcript->rows;
  shape[1] = (PetscInt)(transcript->history.n / transcript->rows);
  *values  = transcript->history.value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetBranch(RD rd, const char *heading[], PetscInt shape[2], const PetscReal *values[])
{
  const RDDiagram *diagram = &rd->run.record.diagram;

  PetscFunctionBegin;
  PetscCall(CheckKept(rd));
  PetscCheck(rd->problem.plan->continued[0], PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "There is no branch without -rd_continue");
  *heading = rd->run.transcript.branch_heading;
  shape[0] = diagram->points;
  shape[1] = diagram->columns;
  *values  = diagram->table;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetSummary(RD rd, const char *summary[], const char *comparison[])
{
  USE_C_LOCALE;

  PetscFunctionBegin;
  PetscCall(CheckKept(rd));
  PetscCall(RDTranscriptConclude(&rd->run.transcript));
  if (summary) *summary = rd->run.transcript.summary;
  if (comparison) *comparison = rd->run.transcript.comparison;
  PetscFunctionReturn(PETSC_SUCCESS);
}
