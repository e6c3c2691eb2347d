/* A run's derivatives in a program's memory. rdsolve.h has the manual of these functions. */
#include "rd/rdimpl.h"
#include "rd/studies/gradient/differentiation.h"

static PetscErrorCode CheckFinished(RD rd, const char option[])
{
  PetscFunctionBegin;
  PetscCheck(rd->stage == RD_PHASE_SOLVED && rd->run.differentiation && rd->run.record.status == RD_STATUS_FINISHED,
             PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE, "This needs %s, and a call of RDSolve() that has finished",
             option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddGrid(RDGrid grid, PetscInt *rank, PetscInt shape[])
{
  for (PetscInt a = grid->dim - 1; a >= 0; a--) shape[(*rank)++] = grid->n[a];
}

PetscErrorCode RDGetObjective(RD rd, PetscReal *objective)
{
  PetscFunctionBegin;
  PetscCheck(rd->run.record.derivatives.has_objective, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "This needs -rd_objective, and a call of RDSolve() that has finished");
  *objective = rd->run.record.derivatives.objective;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetSensitivity(RD rd, const char name[], const char parameter[], PetscInt *rank, PetscInt shape[4],
                                const PetscReal *values[])
{
  const RDDifferentiation d = rd->run.differentiation;

  PetscFunctionBegin;
  PetscCall(CheckFinished(rd, "-rd_sensitivities"));
  for (PetscInt i = 0; i < d->observables * d->variables; i++) {
    const RDObservable *observable = d->observable[i / d->variables];
    const RDSeries     *kept       = &observable->kept[i % d->variables];

    if (!kept->n || strcmp(name, observable->name) != 0 || !RDNamesMatch(parameter, d->variable[i % d->variables].name))
      continue;
    *rank    = 1;
    shape[0] = d->snapshots;
    if (!observable->number) AddGrid(rd->problem.grid, rank, shape);
    *values = kept->value;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "The run has kept no sensitivity of %s to %s", name, parameter);
}

static PetscErrorCode SetSlope(RDDifferentiation d, const char name[], const PetscReal slope[])
{
  const RDGrid  grid   = d->run->problem->grid;
  int           finite = 1;
  RDObservable *observable;

  PetscFunctionBegin;
  PetscCall(RDObservableFind(d, name, &observable));
  observable->slope = slope;
  for (PetscInt i = 0; observable->number && i <= d->run->record.step; i++) finite &= isfinite(slope[i]) != 0;
  for (PetscInt i = 0; !observable->number && i < d->snapshots; i++, slope += (size_t)grid->total)
    for (PetscInt first = 0; first < grid->points; first += grid->count[0])
      for (PetscInt64 p = first, at = RDGlobalPoint(grid, first); p < first + grid->count[0]; p++, at++)
        finite &= isfinite(slope[at]) || (grid->inside && grid->inside[p] == 0);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &finite, 1, MPI_INT, MPI_LAND, grid->comm));
  PetscCheck(finite, grid->comm, PETSC_ERR_USER_INPUT,
             "The loss's slope in %s is not finite; give it 0 where nothing was measured", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Sweep(RD rd, PetscInt n, const char *const names[], const PetscReal *const slopes[])
{
  const RDDifferentiation d = rd->run.differentiation;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) PetscCall(SetSlope(d, names[i], slopes[i]));
  PetscCall(RDDifferentiationSweep(d, NULL, NULL));
  PetscCheck(!d->cause[0], rd->problem.grid->comm, PETSC_ERR_NOT_CONVERGED, "The loss has no gradient: %s", d->cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSolveAdjoint(RD rd, PetscInt n, const char *const names[], const PetscReal *const slopes[],
                              PetscBool *finished)
{
  const RDDifferentiation d = rd->run.differentiation;
  USE_C_LOCALE;

  PetscFunctionBegin;
  PetscCall(CheckFinished(rd, "-rd_gradient"));
  PetscCheck(d->backward && d->snapshots && !d->objective, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "RDSolveAdjoint() needs RDKeepResults() and -rd_gradient, without -rd_objective");
  PetscCall(RDOptionsPush(&rd->problem.options));
  rd->stage = RD_PHASE_WORKING;

  const PetscErrorCode code = Sweep(rd, n, names, slopes);

  rd->stage         = RD_PHASE_SOLVED;
  rd->run.interrupt = 0;
  for (PetscInt i = 0; i < d->observables; i++) d->observable[i]->slope = NULL;
  PetscCall(RDOptionsPop(&rd->problem.options));
  PetscCall(code);
  if (finished) *finished = (PetscBool)(rd->run.record.derivatives.parts > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetGradient(RD rd, const char name[], PetscInt *rank, PetscInt shape[3], const PetscReal *values[])
{
  const RDDerivatives *found = &rd->run.record.derivatives;
  const RDDerivative  *part  = found->part;
  PetscReal           *whole;

  PetscFunctionBegin;
  PetscCall(CheckFinished(rd, "-rd_gradient"));
  while (part < found->part + found->parts && !RDNamesMatch(name, part->by)) part++;
  PetscCheck(part < found->part + found->parts, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "The run has no gradient in %s",
             name);
  *rank   = 0;
  *values = part->value;
  if (!part->array) PetscFunctionReturn(PETSC_SUCCESS);
  AddGrid(rd->problem.grid, rank, shape);
  rd->run.differentiation->whole.n = 0;
  PetscCall(RDSeriesExtend(&rd->run.differentiation->whole, (size_t)rd->problem.grid->total, &whole));
  PetscCall(RDGatherWhole(rd->problem.grid, part->value, whole));
  *values = whole;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetFit(RD rd, const char name[], PetscInt *rank, PetscInt shape[3], const PetscReal *values[],
                        PetscReal *error)
{
  const RDFitResult *fit = rd->run.record.fit;

  PetscFunctionBegin;
  PetscCheck(fit, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "This needs -rd_fit, and a call of RDSolve() that has had a good run");
  for (const RDFitted *own = fit->unknown; own < fit->unknown + fit->unknowns; own++) {
    if (!RDNamesMatch(name, own->name)) continue;
    *rank   = 0;
    *values = own->values;
    if (own->map) AddGrid(rd->problem.grid, rank, shape);
    if (error) *error = own->error;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "-rd_fit does not name %s", name);
}

PetscErrorCode RDGetMeasurements(RD rd, PetscInt i, const char *name[], PetscInt *n, PetscInt *size,
                                 const PetscReal *times[], const PetscReal *values[], const PetscReal *errors[])
{
  const RDFitResult   *fit = rd->run.record.fit;
  const RDMeasurements own = fit && i >= 0 && i < fit->series ? fit->measured[i] : (RDMeasurements){0};

  PetscFunctionBegin;
  *name   = own.name;
  *n      = own.times;
  *size   = (PetscInt)own.size;
  *times  = own.time;
  *values = own.value;
  *errors = own.error;
  PetscFunctionReturn(PETSC_SUCCESS);
}
