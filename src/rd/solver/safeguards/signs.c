/* A fast reaction such as k a b gives a step a second root, at which a species has run out and gone on below 0. That
   root is unstable, but a long implicit step damps the instability, and the way to it is smoother than the true
   solution. */
#include "pdhg/fft/twin.h"
#include "rd/solver/time/stepperimpl.h"

/* A field that has fallen below the first fraction of its greatest size is no concentration. Above the second fraction
   of its tolerance it has not turned negative yet. */
static const PetscReal SIGNED = 0.01, SLIGHT = 0.1;
static const PetscReal USUAL_ACCURACY = 1e-4;
/* Of the tolerance. Corrections all have one sign, and so add up over the steps. */
static const PetscReal NEGLIGIBLE = 0.01;

static uint64_t Unsigned(RDStepper stepper)
{
  const RDStatistics *field  = stepper->record->field;
  uint64_t            fields = 0;

  for (PetscInt f = 0; f < stepper->system->fields; f++)
    if (!stepper->system->algebraic[f] && field[f].min >= -SIGNED * stepper->scales.greatest[f])
      fields |= RDFieldBit(f);
  return fields;
}

static PetscReal Accuracy(RDStepper stepper)
{
  return stepper->plan->accuracy > 0 ? stepper->plan->accuracy : USUAL_ACCURACY;
}

static PetscErrorCode Clip(RDGrid grid, RDFieldSet fields, Vec u)
{
  PetscScalar *value;

  PetscFunctionBegin;
  PetscCall(VecGetArray(u, &value));
  for (PetscInt f = 0; f < grid->fields; f++)
    for (PetscInt i = f; fields & RDFieldBit(f) && i < grid->points * grid->fields; i += grid->fields)
      value[i] = PetscMax(0, value[i]);
  PetscCall(VecRestoreArray(u, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSignsClip(RDStepper stepper, Vec u)
{
  return Clip(stepper->system->grid, Unsigned(stepper), u);
}

/* The greatest rate at which an even disturbance of all fields, each by its size, grows because u is negative */
static PetscErrorCode Growth(RDStepper stepper, PetscReal t, Vec u, const PetscReal size[], PetscReal *rate)
{
  const RDEquation   equation = stepper->equation;
  const RDGrid       grid     = stepper->system->grid;
  const PetscScalar *damping, *clipped;
  Vec               *work = stepper->guard.work;

  PetscFunctionBegin;
  PetscCall(RDGuardNeedWork(stepper, 4));
  for (PetscInt f = 0; f < grid->fields; f++) PetscCall(VecStrideSet(work[0], f, size[f]));
  PetscCall(VecCopy(u, work[1]));
  PetscCall(RDSignsClip(stepper, work[1]));
  for (int i = 0; i < 2; i++) {
    const RDLinearisation J = RDLinearisationAt(equation, t, i ? u : work[1], 0);

    PetscCall(RDLinearisationApply(&J, RD_ACTION_JACOBIAN, work[0], NULL, work[2 + i]));
  }
  PetscCall(VecGetArrayRead(work[2], &clipped));
  PetscCall(VecGetArrayRead(work[3], &damping));
  *rate = 0;
  for (PetscInt f = 0; f < grid->fields; f++) {
    PetscReal most = 0;

    if (!(size[f] > 0) || stepper->system->algebraic[f]) continue;
    for (PetscInt p = 0, i = f; p < grid->points; p++, i += grid->fields) {
      const PetscReal gain = (clipped[i] < 0 ? clipped[i] : 0) - damping[i];

      if (gain > most && (!grid->weight || grid->weight[p] > 0)) most = gain;
    }
    *rate = PetscMax(*rate, most / size[f]);
  }
  PetscCall(VecRestoreArrayRead(work[2], &clipped));
  PetscCall(VecRestoreArrayRead(work[3], &damping));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, rate, 1, MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields of u that are negative only where they would not fall from 0 */
static PetscErrorCode WronglyNegative(RDStepper stepper, PetscReal t, Vec u, RDFieldSet *fields)
{
  const RDGrid       grid = stepper->system->grid;
  Vec               *work = stepper->guard.work;
  const PetscScalar *value, *fall;

  PetscFunctionBegin;
  PetscCall(RDGuardNeedWork(stepper, 2));
  PetscCall(VecCopy(u, work[0]));
  PetscCall(RDSignsClip(stepper, work[0]));
  PetscCall(RDEquationResidual(stepper->equation, t, work[0], NULL, 0, work[1]));
  PetscCall(FFTTwinSync(work[1]));
  PetscCall(VecGetArrayRead(u, &value));
  PetscCall(VecGetArrayRead(work[1], &fall));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++)
    if (value[i] < 0 && !(fall[i] <= 0)) *fields &= ~RDFieldBit(i % grid->fields);
  PetscCall(VecRestoreArrayRead(u, &value));
  PetscCall(VecRestoreArrayRead(work[1], &fall));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, fields, 1, MPI_UINT64_T, MPI_BAND, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A sink such as u^2 / (K^2 + u^2) stops at 0, but goes on below it; so an error as small as K, however far within the
   tolerance, would drain a point without end. So would one beside a fold, which failed solves betray. A negligible
   error is put right, and a greater one is a false root. */
static PetscErrorCode KeepPositive(RDStepper stepper, PetscReal t, Vec u, PetscBool *false_root)
{
  const RDSystem      system = stepper->system;
  const RDStatistics *field = stepper->pending.field, *before = stepper->record->field;
  const RDFieldSet    watched =
    stepper->guard.folds && (stepper->record->failed_solves || RDNonlinearGetCounts(stepper->nonlinear).failed)
         ? ~(RDFieldSet)0
         : system->dipping;
  RDFieldSet fields = 0;
  PetscReal  allowed[RD_MAX_FIELDS];

  PetscFunctionBegin;
  if (!watched || system->noisy || !RDBDFGet(stepper->ts)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDStepperMeasure(stepper, u));
  for (PetscInt f = 0; f < system->fields; f++) {
    allowed[f] = NEGLIGIBLE * Accuracy(stepper) * fmax(field[f].rms, before[f].rms);
    if (before[f].min >= -allowed[f] && field[f].min < 0) fields |= RDFieldBit(f);
  }
  fields &= watched & Unsigned(stepper);
  if (fields) PetscCall(WronglyNegative(stepper, t, u, &fields));
  for (PetscInt f = 0; f < system->fields; f++)
    if (fields & RDFieldBit(f) && -field[f].min > allowed[f]) *false_root = PETSC_TRUE;
  if (fields && !*false_root) PetscCall(Clip(system->grid, fields, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What has run out need not be a field, as with the free sites 1 - q of an adsorbent. */
static PetscErrorCode CrossesFold(RDStepper stepper, PetscReal t, PetscReal shift, Vec u, PetscBool *crosses)
{
  RDRange range[RD_MAX_FIELDS];
  RDState state;

  PetscFunctionBegin;
  if (!stepper->guard.folds) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDStepperMeasure(stepper, u));
  for (PetscInt f = 0; f < stepper->system->fields; f++)
    range[f] = (RDRange){stepper->pending.field[f].min, stepper->pending.field[f].max};
  PetscCall(RDEquationGetState(stepper->equation, t, u, &state));
  PetscCall(RDFoldsCrossed(stepper->guard.folds, &state, shift, range, crosses));
  PetscCall(RDEquationRestoreState(stepper->equation, u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSignsIsFalseRoot(RDStepper stepper, PetscReal t, PetscReal shift, Vec u, PetscBool *is)
{
  const RDStatistics *before              = stepper->record->field;
  const uint64_t      fields              = Unsigned(stepper);
  const PetscReal     accuracy            = Accuracy(stepper);
  const RDStatistics *field               = stepper->pending.field;
  PetscReal           size[RD_MAX_FIELDS] = {0}, rate;

  PetscFunctionBegin;
  *is = PETSC_FALSE;
  PetscCall(CrossesFold(stepper, t, shift, u, is));
  if (!*is) PetscCall(KeepPositive(stepper, t, u, is));
  if (*is || !fields || !stepper->system->ops.action || stepper->system->noisy) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDStepperMeasure(stepper, u));
  for (PetscInt f = 0; f < stepper->system->fields; f++) size[f] = fmax(field[f].rms, stepper->scales.greatest[f]);
  for (PetscInt f = 0; f < stepper->system->fields; f++)
    if (fields & RDFieldBit(f) && before[f].rms > 0 && field[f].min < fmin(before[f].min, -SLIGHT * accuracy * size[f]))
      *is = PETSC_TRUE;
  if (!*is) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Growth(stepper, t, u, size, &rate));
  *is = (PetscBool)(rate * stepper->ts->time_step > 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}
