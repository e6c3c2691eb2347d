#include "rd/solver/time/recorder.h"
#include "rd/solver/time/diagnostics.h"
#include "rd/solver/time/probes.h"
#include "rd/system/records.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/variation/variation.h"

enum { MAX_WARNINGS = 3 };     /* of failed solves */
enum { SMOOTHING_STEPS = 20 }; /* a rough initial condition is given these before the grid is blamed */
/* A solve may move a conserved mean by the first fraction of the field, or by the second times the accuracy. */
static const PetscReal LEAST_DRIFT = 1e-5, DRIFT = 10;

PetscReal RDRecorderSize(const RDRecorder *recorder)
{
  PetscReal size = 0;

  for (PetscInt f = 0; f < RDUnknowns(recorder->equation->system->grid); f++)
    size = PetscMax(size, PetscMax(recorder->record->field[f].max, -recorder->record->field[f].min));
  return size;
}

PetscErrorCode RDRecorderFail(RDRecorder *recorder, const char format[], ...)
{
  RDRecord *record = recorder->record;
  const int length = snprintf(record->cause, sizeof(record->cause),
                              "The run failed at t = %.9g, after step %" PetscInt_FMT ": ", record->time, record->step);
  va_list   arguments;

  va_start(arguments, format);
  (void)vsnprintf(record->cause + length, sizeof(record->cause) - length, format, arguments);
  va_end(arguments);
  record->status = RD_STATUS_FAILED;
  return PETSC_SUCCESS;
}

static PetscBool IsPowerOfTen(PetscInt n)
{
  while (n > 1 && n % 10 == 0) n /= 10;
  return (PetscBool)(n == 1);
}

/* The record has the traces of steps 1, 10, 100, ... and of each stop until the next takes its place. */
static PetscErrorCode KeepTrace(RDRecord *record, RDNonlinear nonlinear, PetscBool last)
{
  RDTrace trace;

  PetscFunctionBegin;
  if (!(IsPowerOfTen(record->step) || record->at_stop || last)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDNonlinearGetTrace(nonlinear, &trace));
  if (!trace.n) PetscFunctionReturn(PETSC_SUCCESS);
  trace.step = record->step;
  trace.time = record->time;
  if (record->traces == RD_MAX_TRACES || (record->traces && !IsPowerOfTen(record->trace[record->traces - 1].step)))
    record->traces--;
  record->trace[record->traces++] = trace;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void CountMethod(RDRecord *record, RDMethod method)
{
  PetscInt i = 0;

  while (i < record->methods &&
         (record->method[i].solver != method.solver || record->method[i].preconditioner != method.preconditioner))
    i++;
  if (i == RD_MAX_METHODS) return;
  if (i == record->methods) record->method[record->methods++] = method;
  record->method[i].steps++;
}

static PetscErrorCode WarnOfSolves(RDRecorder *recorder)
{
  const RDRecord *record   = recorder->record;
  const PetscInt  failures = recorder->pending.failures;

  PetscFunctionBegin;
  /* Under error control a solve that fails costs only time, and the result of one that stalls has been checked. */
  if (recorder->plan->accuracy > 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (failures && record->failed_solves - failures < MAX_WARNINGS)
    PetscCall(RDWarn(recorder->warnings,
                     "step %" PetscInt_FMT " did not converge with dt = %.3g, and was retried with dt = %.3g",
                     record->step, recorder->pending.planned_dt, record->dt));
  if (record->stalled_solves && !recorder->warned_stall) {
    recorder->warned_stall = PETSC_TRUE;
    PetscCall(RDWarn(recorder->warnings,
                     "step %" PetscInt_FMT " stalled at round-off, with a residual of %.2g, short of its tolerance; "
                     "the solution is as exact as the arithmetic allows",
                     record->step, record->residual));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void KeepScales(RDRecorder *recorder, PetscBool engaged)
{
  const RDFeasible  set       = recorder->equation->system->feasible;
  const RDVariation variation = recorder->equation->system->variation;
  const PetscReal   accuracy  = recorder->plan->accuracy > 0 ? recorder->plan->accuracy : RD_FIXED_ACCURACY;

  for (PetscInt i = 0; set && i < set->simplices; i++) RDScalesKeep(&recorder->scales, set->simplex[i], accuracy);
  for (PetscInt k = 0; set && engaged && k < set->count; k++)
    RDScalesKeep(&recorder->scales, RDFieldBit(set->field[k]), accuracy);
  for (RDFieldSet rest = variation ? variation->fields : 0; rest; rest &= rest - 1)
    RDScalesKeep(&recorder->scales, rest & -rest, accuracy);
}

PetscErrorCode RDRecorderAdopt(RDRecorder *recorder, PetscReal t, PetscBool fresh)
{
  const RDEquation equation = recorder->equation;
  const RDSystem   system   = equation->system;
  RDRecord        *record   = recorder->record;

  PetscFunctionBegin;
  record->time = t;
  if (fresh) PetscCall(RDMeasure(system->grid, recorder->u, record->field));
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    if (fresh || !system->structure.conserved[f]) recorder->conserved_mean[f] = record->field[f].mean;
  if (!fresh) PetscCall(RDMeasureEnergy(equation, t, recorder->u, &record->energy)); /* old() is still the step's */
  PetscCall(RDSolutionHistoryFollow(recorder->history, equation, t, recorder->u, fresh));
  if (fresh) PetscCall(RDMeasureEnergy(equation, t, recorder->u, &record->energy));
  RDScalesTake(&recorder->scales, RDUnknowns(system->grid), record->field, (PetscBool)(fresh && !record->step));
  KeepScales(recorder, PETSC_FALSE);
  PetscCall(RDProbesUpdate(system->grid, recorder->history, recorder->order, record));
  PetscCall(RDRecordsEvaluate(system, t, recorder->u, record->value));
  recorder->adopted = RDStampOf(recorder->u);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecorderInspect(RDRecorder *recorder, PetscBool *sound)
{
  const RDSystem system = recorder->equation->system;
  RDStatistics  *field  = recorder->measurement.field;
  PetscReal      allowed[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDMeasurementUpdate(&recorder->measurement, system->grid, recorder->u));
  *sound = PETSC_TRUE;
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    if (PetscIsInfOrNanReal(field[f].rms)) *sound = PETSC_FALSE;
    allowed[f] = PetscMax(LEAST_DRIFT, DRIFT * recorder->plan->accuracy) * field[f].rms;
  }
  if (system->feasible && system->feasible->cause[0]) *sound = PETSC_FALSE;
  if (!*sound) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDKeepMeans(system, recorder->u, allowed, recorder->conserved_mean, field));
  PetscCall(RDConservationKeep(&recorder->conservation, recorder->equation, &recorder->scales,
                               &(const RDStepTaken){recorder->pending.time, recorder->pending.dt, recorder->u,
                                                    recorder->conserved_mean, allowed, field}));
  recorder->balance.accuracy = recorder->plan->accuracy;
  PetscCall(RDBalanceCheck(&recorder->balance, recorder->equation, recorder->pending.time, recorder->u));
  *sound = (PetscBool)!recorder->balance.cause[0];
  if (!*sound) PetscCall(RDRecorderFail(recorder, "%s", recorder->balance.cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecorderProject(RDRecorder *recorder, PetscReal t)
{
  const RDSystem system = recorder->equation->system;
  RDFieldSet     kept   = 0;
  PetscScalar   *u;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) kept |= system->structure.conserved[f] ? RDFieldBit(f) : 0;
  PetscCall(RDFeasibleMove(system->feasible, t));
  PetscCall(VecGetArray(recorder->u, &u));
  RDFeasibleProject(system->feasible, u, NULL);
  PetscCall(RDFeasibleKeepMeans(system->feasible, kept, recorder->conserved_mean, u));
  PetscCall(VecRestoreArray(recorder->u, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecorderCommit(RDRecorder *recorder, PetscReal t, PetscBool fresh, RDNonlinear nonlinear,
                                PetscBool last)
{
  const RDPending *pending = &recorder->pending;
  RDRecord        *record  = recorder->record;

  PetscFunctionBegin;
  recorder->last_size = RDRecorderSize(recorder);
  record->step++;
  record->dt              = pending->dt;
  record->residual        = pending->residual;
  record->step_iterations = pending->iterations;
  record->at_stop         = pending->at_stop;
  record->steady          = pending->steady;
  record->stopped         = pending->stopped;
  PetscCall(PetscArraycpy(record->field, recorder->measurement.field, RDUnknowns(recorder->equation->system->grid)));
  PetscCall(RDRecorderAdopt(recorder, t, fresh));
  if (pending->by)
    CountMethod(record, (RDMethod){.solver         = pending->by,
                                   .preconditioner = pending->by == RD_BY_RODAS ? RD_PRECONDITIONER_LU : -1});
  if (nonlinear) {
    KeepScales(recorder, RDNonlinearIsEngaged(nonlinear));
    CountMethod(record, RDNonlinearGetMethod(nonlinear));
    PetscCall(KeepTrace(record, nonlinear, last));
    PetscCall(WarnOfSolves(recorder));
  }
  if (record->at_stop && record->step >= SMOOTHING_STEPS && !last) PetscCall(RDRecorderCheckResolution(recorder));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecorderCheckResolution(RDRecorder *recorder)
{
  const RDRecord *record = recorder->record;

  if (!recorder->warnings) return PETSC_SUCCESS;
  return RDCheckResolution(recorder->equation->system, record->time, recorder->u, record->field, &recorder->scales,
                           recorder->plan, &recorder->warned_resolution);
}
