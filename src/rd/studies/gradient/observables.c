/* What a run gives, as a function of its state and of the variables. */
#include "rd/studies/gradient/differentiation.h"

/* The formula of a name that is no field's; "" if it has none */
static void FindFormula(RDSystem system, const char name[], char option[], size_t size, const char *formula[],
                        char mean[])
{
  const RDRecords *records = &system->records;

  *formula = "";
  (void)snprintf(option, size, "the record %s", name);
  for (PetscInt i = 0; i < records->numbers + records->fields; i++) {
    const RDRecorded own = i < records->numbers ? &records->number[i] : &records->field[i - records->numbers];

    if (!strcmp(name, own->name)) *formula = own->formula ? own->formula : own->name;
  }
  for (PetscInt f = 0; f < system->fields && !**formula; f++) {
    const size_t length = strlen(system->field[f]);

    if (strncmp(name, system->field[f], length) != 0 || strcmp(name + length, "_mean") != 0) continue;
    (void)snprintf(mean, size, "mean(%s)", system->field[f]);
    *formula = mean;
  }
  if (*name) return;
  (void)snprintf(option, size, "-rd_objective");
  *formula = RDSettingsGet(&system->options->settings, "rd_objective", "");
}

static PetscErrorCode SetUp(RDDifferentiation d, RDObservable *observable)
{
  const RDSystem system = &d->run->problem->system;
  char           option[RD_RECORD_NAME + 16], mean[sizeof option];
  const char    *formula;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++)
    if (!strcmp(observable->name, system->field[f])) observable->field = f;
  if (observable->field >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  FindFormula(system, observable->name, option, sizeof option, &formula, mean);
  PetscCheck(*formula, system->grid->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative of \"%s\", which is not a field, a scalar, a record or FIELD_mean. Record what is "
             "to be differentiated, with -rd_record_NAME",
             observable->name);
  PetscCall(RDQuantityCreate(system, option, formula, &observable->quantity));
  observable->number = RDQuantityIsNumber(observable->quantity);
  PetscCall(RDQuantityCheckSmooth(observable->quantity));
  for (PetscInt k = 0; k < d->variables; k++) {
    const RDVariable *variable = &d->variable[k];

    if (variable->kind == RD_BY_PARAMETER)
      PetscCall(RDQuantityCreateDerivative(observable->quantity, variable->name, &observable->by_parameter[k]));
    if (variable->kind == RD_BY_DATA)
      PetscCall(RDQuantityDifferentiateByData(observable->quantity, variable->index, &observable->by_data[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RDObservable **observable)
{
  PetscFunctionBegin;
  for (int k = 0; k < RD_MAX_VARIABLES; k++) {
    PetscCall(RDQuantityDestroy(&(*observable)->by_parameter[k]));
    PetscCall(RDLeafDerivativeDestroy(&(*observable)->by_data[k]));
    free((*observable)->kept[k].value);
  }
  PetscCall(RDQuantityDestroy(&(*observable)->quantity));
  PetscCall(PetscFree(*observable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDObservableFind(RDDifferentiation d, const char name[], RDObservable **observable)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->observables; i++)
    if (!strcmp(name, (*observable = d->observable[i])->name)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscRealloc((d->observables + 1) * sizeof(RDObservable *), &d->observable));
  PetscCall(PetscNew(observable));
  PetscCall(PetscStrncpy((*observable)->name, name, sizeof((*observable)->name)));
  (*observable)->field = -1;

  const PetscErrorCode refusal = SetUp(d, *observable);

  if (refusal) PetscCall(Destroy(observable));
  PetscCall(refusal);
  d->observable[d->observables++] = *observable;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDObservablesReset(RDDifferentiation d)
{
  PetscFunctionBegin;
  while (d->observables) PetscCall(Destroy(&d->observable[--d->observables]));
  PetscCall(PetscFree(d->observable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDObservableEvaluate(RDDifferentiation d, const RDObservable *observable, PetscReal t, Vec u,
                                    PetscScalar value[])
{
  const RDGrid       grid = d->run->problem->grid;
  const PetscScalar *state;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &state));
  if (observable->quantity) PetscCall(RDQuantityEvaluate(observable->quantity, t, state, value));
  else
    for (PetscInt p = 0; p < grid->points; p++) value[p] = state[p * grid->fields + observable->field];
  PetscCall(VecRestoreArrayRead(u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDObservableTangent(RDDifferentiation d, const RDObservable *observable, PetscInt variable, PetscReal t,
                                   Vec u, Vec s, PetscScalar change[])
{
  const RDGrid       grid = d->run->problem->grid;
  const PetscInt     n    = observable->number ? 1 : grid->points;
  const PetscScalar *state, *tangent;
  PetscScalar       *direct;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(s, &tangent));
  if (!observable->quantity)
    for (PetscInt p = 0; p < n; p++) change[p] = tangent[p * grid->fields + observable->field];
  else {
    PetscCall(PetscMalloc1(n, &direct));
    PetscCall(VecGetArrayRead(u, &state));
    PetscCall(RDQuantityTangent(observable->quantity, t, state, tangent, change));
    PetscCall(RDQuantityEvaluate(observable->by_parameter[variable], t, state, direct));
    PetscCall(VecRestoreArrayRead(u, &state));
    for (PetscInt p = 0; p < n; p++) change[p] += direct[p];
    PetscCall(PetscFree(direct));
  }
  PetscCall(VecRestoreArrayRead(s, &tangent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddByParameter(RDGrid grid, const RDObservable *observable, RDQuantity derivative,
                                     const RDState *state, const PetscScalar weight[], PetscScalar *gradient)
{
  const PetscInt n   = observable->number ? 1 : grid->points;
  PetscScalar    sum = 0, *direct;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &direct));
  PetscCall(RDQuantityEvaluate(derivative, state->t, state->u, direct));
  for (PetscInt p = 0; p < n; p++) sum += weight[p] != 0 ? weight[p] * direct[p] : 0;
  PetscCall(PetscFree(direct));
  if (!observable->number) PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_SCALAR, MPI_SUM, grid->comm));
  *gradient += sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The quantity stands in the place of the first field's equation, and a number as a uniform field. */
static PetscErrorCode AddByData(RDGrid grid, const RDObservable *observable, RDLeafDerivative derivative,
                                const RDState *state, const PetscScalar weight[], PetscScalar gradient[])
{
  PetscScalar *x;
  Vec          v;

  PetscFunctionBegin;
  PetscCall(RDGridCreateVec(grid, &v));
  PetscCall(VecZeroEntries(v));
  PetscCall(VecGetArray(v, &x));
  for (PetscInt p = 0; p < grid->points; p++)
    x[p * grid->fields] = observable->number ? weight[0] / grid->total : weight[p];
  PetscCall(VecRestoreArray(v, &x));
  PetscCall(RDLeafDerivativeAdd(derivative, RD_ACTION_TRANSPOSE, state, 1, v, gradient));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDObservableAddAdjoint(RDDifferentiation d, const RDObservable *observable, PetscReal t, Vec u,
                                      const PetscScalar weight[], Vec slope)
{
  const RDSystem system = &d->run->problem->system;
  const RDGrid   grid   = system->grid;
  RDState        state  = {.t = t, .version = ++system->versions, .old_version = ++system->versions};
  PetscScalar   *g;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &state.u));
  state.old = state.u;
  PetscCall(VecGetArray(slope, &g));
  if (observable->quantity) PetscCall(RDQuantityAddAdjoint(observable->quantity, t, state.u, weight, g));
  else
    for (PetscInt p = 0; p < grid->points; p++) g[p * grid->fields + observable->field] += weight[p];
  PetscCall(VecRestoreArray(slope, &g));
  for (PetscInt k = 0; k < d->variables; k++) {
    PetscScalar *gradient = d->variable[k].gradient;

    if (gradient && observable->by_parameter[k])
      PetscCall(AddByParameter(grid, observable, observable->by_parameter[k], &state, weight, gradient));
    if (gradient && observable->by_data[k])
      PetscCall(AddByData(grid, observable, observable->by_data[k], &state, weight, gradient));
  }
  PetscCall(VecRestoreArrayRead(u, &state.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
