/* The shape of the ramps of sinks that stop (system/ramps.c) in each step.

   A dead core rests on its ramp's foot. If the ramp levelled off there, the Jacobian would jump with every error of the
   solver, and nothing would bring back a point that a step had carried too far. So a ramp runs straight on beyond an
   end as long as that changes no solution: while no point is well beyond the end, and none on it is pushed outward. */
#include "rd/solver/time/stepperimpl.h"

/* A ramp is as wide as the accuracy allows, but no wider than this fraction of the field's scale. */
static const PetscReal WIDEST = 1e-4;
static const PetscReal DEEP   = 10; /* margins beyond an end, which no error accounts for */

/* A field that has yet to move has no scale but its size, or else what the step would add to it. */
static PetscErrorCode SetWidths(RDStepper stepper)
{
  const TS        ts     = stepper->ts;
  const RDScales *scales = &stepper->scales;
  const PetscReal share  = stepper->plan->accuracy > 0 ? PetscMin(RDAccuracyOf(ts), WIDEST) : WIDEST;
  PetscReal      *width  = stepper->system->margin;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < stepper->system->fields; f++) {
    PetscReal scale = RDScalesIsDormant(scales, f) ? scales->present[f] : scales->distance[f];

    if (scale == 0 && stepper->system->ramped & RDFieldBit(f)) {
      PetscCall(
        RDEquationResidual(stepper->equation, ts->ptime + ts->time_step, stepper->u, NULL, 0, stepper->guard.work[1]));
      PetscCall(VecStrideNorm(stepper->guard.work[1], f, NORM_INFINITY, &scale));
      scale *= ts->time_step;
    }
    width[f] = fmax(fmax(share * scale, 1e-12 * scales->present[f]), RD_LEAST_MARGIN);
  }
  RDEquationSetOld(stepper->equation, stepper->equation->old);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the points beyond an end are there by error alone. On the end itself the equation then drives them inward, or
   outward by less than a margin in all the time so far. */
static PetscErrorCode IsHeld(RDStepper stepper, PetscInt field, int side, PetscReal t, Vec u, PetscBool *held)
{
  const RDGrid       grid = stepper->system->grid;
  const Vec         *work = stepper->guard.work;
  const PetscScalar *before, *after, *minus_rate;
  PetscReal          depth, push = 0;

  PetscFunctionBegin;
  PetscCall(VecCopy(u, work[0]));
  PetscCall(RDHazardsProject(stepper->guard.hazards, field, side, t, work[0], DEEP, &depth));
  *held = (PetscBool)(depth <= DEEP);
  if (depth == 0 || !*held) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationResidual(stepper->equation, t, work[0], NULL, 0, work[1]));
  PetscCall(VecGetArrayRead(u, &before));
  PetscCall(VecGetArrayRead(work[0], &after));
  PetscCall(VecGetArrayRead(work[1], &minus_rate));
  for (PetscInt i = field; i < grid->points * grid->fields; i += grid->fields)
    if (after[i] != before[i]) push = fmax(push, side ? -minus_rate[i] : minus_rate[i]);
  PetscCall(VecRestoreArrayRead(u, &before));
  PetscCall(VecRestoreArrayRead(work[0], &after));
  PetscCall(VecRestoreArrayRead(work[1], &minus_rate));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &push, 1, MPIU_REAL, MPI_MAX, grid->comm));
  *held = (PetscBool)(push * (t - stepper->plan->init_time) < stepper->system->margin[field]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Levels off each end that does not hold u at t. If `opens`, the others run on. */
static PetscErrorCode SetEnds(RDStepper stepper, PetscReal t, Vec u, PetscBool opens, PetscBool *same)
{
  const RDSystem system = stepper->system;

  PetscFunctionBegin;
  *same = PETSC_TRUE;
  for (PetscInt f = 0; f < system->fields; f++) {
    for (int side = 0; side < 2 && system->ramped & RDFieldBit(f); side++) {
      PetscReal *end  = &system->ramp_end[side][f];
      PetscBool  held = PETSC_FALSE;

      if (opens || *end != side) PetscCall(IsHeld(stepper, f, side, t, u, &held));
      if (held == (*end != side)) continue;
      *end  = !held ? side : side ? 1 / RD_LEAST_MARGIN : -1 / RD_LEAST_MARGIN;
      *same = PETSC_FALSE;
      RDEquationSetOld(stepper->equation, stepper->equation->old);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRampsBeforeStep(RDStepper stepper)
{
  PetscBool same;

  PetscFunctionBegin;
  PetscCall(RDGuardNeedWork(stepper, 2));
  stepper->equation->dt = stepper->ts->time_step; /* for noise */
  PetscCall(SetWidths(stepper));
  PetscCall(SetEnds(stepper, stepper->ts->ptime + stepper->ts->time_step, stepper->u, PETSC_TRUE, &same));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRampsCheckStage(RDStepper stepper, PetscReal t, Vec u, PetscBool *accept)
{
  return SetEnds(stepper, t, u, PETSC_FALSE, accept);
}
