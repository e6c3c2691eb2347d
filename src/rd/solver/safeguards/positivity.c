/* A field stays positive if its equation does not lower it where it is 0 and the others are not negative: the region
   u >= 0 is then invariant (Nagumo's condition). A root that has left such a region is wrong by at least that much, and
   need not come back: below 0 a reaction such as k a b is unstable, and a sink such as u^2 / (K^2 + u^2) goes on.

   So such a root is rejected, and the solve repeated from a guess within the region. If it is outside by a negligible
   amount, it is projected instead. A field that its equation does take below 0 is left alone. */
#include "pdhg/fft/twin.h"
#include "rd/solver/linearisation.h"
#include "rd/solver/safeguards/safeguard.h"
#include "rd/system/analysis/folds.h"

/* A field that has fallen below this fraction of its greatest size is no concentration. */
static const PetscReal SIGNED = 0.01;
/* The accuracy that stands for fixed steps */
static const PetscReal USUAL_ACCURACY = 1e-4;
/* Of the tolerance: an undershoot that is not worth a look, and one that may be projected away. */
static const PetscReal SLIGHT = 0.1, NEGLIGIBLE = 0.01;
/* Projections all have one sign, and add up in whatever the equations conserve. So step n may add to a field's mean
   only this fraction of the tolerance, over n: in a million steps that is 0.7 of it. */
static const PetscReal BUDGET = 0.05;

typedef struct {
  RDFieldSet fragile;
  PetscBool  failing; /* solves have failed, and that has been looked into */
} Positivity;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  *needed = (PetscBool)(safeguard->run->implicit && !safeguard->run->system->behaviour.noisy);
  return PETSC_SUCCESS;
}

static RDFieldSet Concentrations(const RDWatchedRun *run)
{
  RDFieldSet fields = 0;

  for (PetscInt f = 0; f < run->system->fields; f++)
    if (!run->system->structure.algebraic[f] && run->record->field[f].min >= -SIGNED * run->scales->greatest[f])
      fields |= RDFieldBit(f);
  return fields;
}

static PetscErrorCode Project(RDGrid grid, RDFieldSet fields, Vec u)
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

static PetscErrorCode Guess(RDSafeguard safeguard, PetscReal t, Vec u)
{
  const RDWatchedRun *run = safeguard->run;

  PetscFunctionBegin;
  if (!run->false_roots) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Project(run->system->grid, Concentrations(run), u));
  PetscCall(RDSafeguardAct(safeguard, "projects the first guess of the stage at %g", t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps those of the fields that would not fall from 0 at any point where u is negative. work[0] becomes the projection
   of u. */
static PetscErrorCode KeepInvariant(RDSafeguard safeguard, PetscReal t, Vec u, RDFieldSet *fields)
{
  const RDWatchedRun *run  = safeguard->run;
  const RDGrid        grid = run->system->grid;
  const PetscScalar  *value, *fall;

  PetscFunctionBegin;
  PetscCall(RDSafeguardNeedWork(safeguard, 2));
  PetscCall(VecCopy(u, run->work[0]));
  PetscCall(Project(grid, Concentrations(run), run->work[0]));
  PetscCall(RDEquationResidual(run->equation, t, run->work[0], NULL, 0, run->work[1]));
  PetscCall(FFTTwinSync(run->work[1]));
  PetscCall(VecGetArrayRead(u, &value));
  PetscCall(VecGetArrayRead(run->work[1], &fall));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++)
    if (value[i] < 0 && !(fall[i] <= 0)) *fields &= ~RDFieldBit(i % grid->fields);
  PetscCall(VecRestoreArrayRead(u, &value));
  PetscCall(VecRestoreArrayRead(run->work[1], &fall));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, fields, 1, MPI_UINT64_T, MPI_BAND, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The greatest rate at which an even disturbance of all fields, each by its size, grows at u beyond what it does at the
   projection in work[0] */
static PetscErrorCode Growth(RDSafeguard safeguard, PetscReal t, Vec u, const PetscReal size[], PetscReal *rate)
{
  const RDWatchedRun *run  = safeguard->run;
  const RDGrid        grid = run->system->grid;
  const Vec          *work = run->work;
  const PetscScalar  *damping, *projected;

  PetscFunctionBegin;
  PetscCall(RDSafeguardNeedWork(safeguard, 4));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) PetscCall(RDUnknownSet(grid, work[1], f, size[f]));
  for (int i = 0; i < 2; i++) {
    const RDLinearisation J = RDLinearisationAt(run->equation, t, i ? u : work[0], 0);

    PetscCall(RDLinearisationApply(&J, RD_ACTION_JACOBIAN, work[1], NULL, work[2 + i]));
    PetscCall(FFTTwinSync(work[2 + i]));
  }
  PetscCall(VecGetArrayRead(work[2], &projected));
  PetscCall(VecGetArrayRead(work[3], &damping));
  *rate = 0;
  for (PetscInt f = 0; f < grid->fields; f++) {
    PetscReal most = 0;

    if (!(size[f] > 0) || run->system->structure.algebraic[f]) continue;
    for (PetscInt p = 0, i = f; p < grid->points; p++, i += grid->fields) {
      const PetscReal gain = (projected[i] < 0 ? projected[i] : 0) - damping[i];

      if (gain > most && (!grid->weight || grid->weight[p] > 0)) most = gain;
    }
    *rate = PetscMax(*rate, most / size[f]);
  }
  PetscCall(VecRestoreArrayRead(work[2], &projected));
  PetscCall(VecRestoreArrayRead(work[3], &damping));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, rate, 1, MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Projects the fields of u, if that is negligible at each point and within the budget; else it is not `accepted`. */
static PetscErrorCode ProjectOrReject(RDSafeguard safeguard, RDFieldSet fields, const PetscReal tolerance[], Vec u,
                                      PetscBool *accept)
{
  const RDWatchedRun *run   = safeguard->run;
  const RDStatistics *field = run->measurement->field;
  RDStatistics        projected[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDMeasure(run->system->grid, run->work[0], projected));
  for (PetscInt f = 0; f < run->system->fields; f++)
    if (fields & RDFieldBit(f) && (-field[f].min > NEGLIGIBLE * tolerance[f] ||
                                   projected[f].mean - field[f].mean > BUDGET * tolerance[f] / (run->record->step + 1)))
      *accept = PETSC_FALSE;
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < run->system->fields; f++)
    if (fields & RDFieldBit(f))
      PetscCall(RDSafeguardAct(safeguard, "raises %s from %g to 0", run->system->field[f], field[f].min));
  PetscCall(Project(run->system->grid, fields, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields with a sink of even order; and all those of a reaction with a fold, once solves have begun to fail. Only a
   root that is the solution itself can be projected. */
static PetscErrorCode FindFragile(RDSafeguard safeguard)
{
  const RDWatchedRun *run        = safeguard->run;
  Positivity         *positivity = safeguard->data;
  RDFolds             folds;

  PetscFunctionBegin;
  if (!run->in_place || positivity->failing) PetscFunctionReturn(PETSC_SUCCESS);
  positivity->fragile = run->system->behaviour.dipping;
  positivity->failing = (PetscBool)(run->record->failed_solves || run->false_roots);
  if (!positivity->failing) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDFoldsCreate(run->system, &folds));
  if (folds) positivity->fragile = ~(RDFieldSet)0;
  PetscCall(RDFoldsDestroy(&folds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Most undershoots are harmless, and a look costs a residual. So one counts only if it is more than slight, and makes
   the state grow faster than the step can follow; but any at all counts in a fragile field, and after a step of
   Rodas5P, which changes the sign of the stiff modes that it damps. */
static PetscErrorCode Admit(RDSafeguard safeguard, PetscReal t, PetscReal shift PETSC_UNUSED, Vec u, PetscBool *accept)
{
  const RDWatchedRun *run    = safeguard->run;
  const RDSystem      system = run->system;
  const RDStatistics *field = run->measurement->field, *before = run->record->field;
  const RDFieldSet    watched  = Concentrations(run);
  const PetscReal     accuracy = run->accuracy > 0 ? run->accuracy : USUAL_ACCURACY;
  RDFieldSet          fragile = 0, deep = 0;
  PetscReal           size[RD_MAX_FIELDS] = {0}, tolerance[RD_MAX_FIELDS] = {0}, rate;

  PetscFunctionBegin;
  if (!watched) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDMeasurementUpdate(run->measurement, system->grid, u));
  for (PetscInt f = 0; f < system->fields; f++) {
    size[f] = fmax(field[f].rms, run->scales->greatest[f]);
    tolerance[f] =
      fmax(accuracy * fmax(field[f].rms, before[f].rms), RDScalesTolerance(run->scales, f, 0) / NEGLIGIBLE);
    if (before[f].min >= -NEGLIGIBLE * tolerance[f] && field[f].min < 0) fragile |= RDFieldBit(f);
    if (before[f].rms > 0 && field[f].min < fmin(before[f].min, -SLIGHT * accuracy * size[f])) deep |= RDFieldBit(f);
  }
  PetscCall(FindFragile(safeguard));
  fragile &= watched;
  if (run->by != RD_BY_RODAS) fragile &= ((const Positivity *)safeguard->data)->fragile;
  deep &= system->ops.action ? watched : 0;

  RDFieldSet wrong = fragile | deep;

  if (wrong) PetscCall(KeepInvariant(safeguard, t, u, &wrong));
  if (wrong & deep & ~fragile) {
    PetscCall(Growth(safeguard, t, u, size, &rate));
    *accept = (PetscBool)(rate * run->equation->dt <= 1);
  }
  if (wrong & fragile && *accept) PetscCall(ProjectOrReject(safeguard, wrong & fragile, tolerance, u, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDSafeguard safeguard, PetscViewer viewer)
{
  const RDSystem system = safeguard->run->system;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++)
    if (Concentrations(safeguard->run) & RDFieldBit(f))
      PetscCall(PetscViewerASCIIPrintf(viewer, "watches %s\n", system->field[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardPositivity = {
  .name      = "positivity",
  .purpose   = "a field that its equation keeps positive is not lost below 0",
  .objection = "the solver finds a root with negative values that the equation does not lead to",
  .size      = sizeof(Positivity),
  .setup     = SetUp,
  .guess     = Guess,
  .admit     = Admit,
  .view      = View};
