/* The shape of the ramps of sinks that stop (system/rewriting/ramps.c) in each step.

   A dead core rests on its ramp's foot. If the ramp levelled off there, the Jacobian would jump with every error of the
   solver, and nothing would bring back a point that a step had carried too far. So a ramp runs straight on beyond an
   end as long as that changes no solution: while no point is well beyond the end, and none on it is pushed outward. */
#include "rd/solver/safeguards/safeguard.h"

/* A ramp is as wide as the accuracy allows, but within these fractions of the field's scale and of its size. */
static const PetscReal WIDEST = 1e-4, NARROWEST = 1e-12;
/* Margins beyond an end, which no error accounts for */
static const PetscReal DEEP = 10;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  *needed = (PetscBool)(safeguard->run->system->behaviour.ramped != 0);
  return *needed ? RDSafeguardNeedWork(safeguard, 2) : PETSC_SUCCESS;
}

/* A field that has yet to move has no scale but its size, or else what the step would add to it. */
static PetscErrorCode SetWidths(const RDWatchedRun *run, PetscReal dt)
{
  const RDScales *scales   = run->scales;
  const PetscReal fraction = run->accuracy > 0 ? PetscMin(run->accuracy, WIDEST) : WIDEST;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(run->system->grid); f++) {
    PetscReal scale = RDScalesIsDormant(scales, f) ? scales->present[f] : scales->distance[f];

    if (scale == 0 && run->system->behaviour.ramped & RDFieldBit(f)) {
      PetscReal rate[RD_MAX_FIELDS];

      PetscCall(RDEquationResidual(run->equation, run->t + dt, run->u, NULL, 0, run->work[1]));
      PetscCall(RDUnknownsNorm(run->system->grid, run->work[1], NORM_INFINITY, rate));
      scale = rate[f] * dt;
    }
    run->system->behaviour.margin[f] = fmax(fmax(fraction * scale, NARROWEST * scales->present[f]), RD_LEAST_MARGIN);
  }
  RDEquationSetOld(run->equation, run->equation->old);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the points beyond an end are there by error alone. On the end itself the equation then drives them inward, or
   outward by less than a margin in all the time so far. */
static PetscErrorCode IsHeld(const RDWatchedRun *run, PetscInt field, int side, PetscReal t, Vec u, PetscBool *held)
{
  const RDGrid       grid = run->system->grid;
  const Vec         *work = run->work;
  const PetscScalar *before, *after, *minus_rate;
  PetscReal          depth, push = 0;

  PetscFunctionBegin;
  PetscCall(VecCopy(u, work[0]));
  PetscCall(RDHazardsProject(run->hazards, field, side, t, work[0], DEEP, &depth));
  *held = (PetscBool)(depth <= DEEP);
  if (depth == 0 || !*held) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationResidual(run->equation, t, work[0], NULL, 0, work[1]));
  PetscCall(VecGetArrayRead(u, &before));
  PetscCall(VecGetArrayRead(work[0], &after));
  PetscCall(VecGetArrayRead(work[1], &minus_rate));
  for (PetscInt i = field; i < grid->points * grid->fields; i += grid->fields)
    if (after[i] != before[i]) push = fmax(push, side ? -minus_rate[i] : minus_rate[i]);
  PetscCall(VecRestoreArrayRead(u, &before));
  PetscCall(VecRestoreArrayRead(work[0], &after));
  PetscCall(VecRestoreArrayRead(work[1], &minus_rate));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &push, 1, MPIU_REAL, MPI_MAX, grid->comm));
  *held = (PetscBool)(push * (t - run->plan->init_time) < run->system->behaviour.margin[field]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Levels off each end that does not hold u at t. If `opens`, the others run on. */
static PetscErrorCode SetEnds(RDSafeguard safeguard, PetscReal t, Vec u, PetscBool opens, PetscBool *same)
{
  const RDWatchedRun *run    = safeguard->run;
  const RDSystem      system = run->system;

  PetscFunctionBegin;
  *same = PETSC_TRUE;
  for (PetscInt f = 0; f < system->fields; f++) {
    for (int side = 0; side < 2 && system->behaviour.ramped & RDFieldBit(f); side++) {
      PetscReal *end  = &system->behaviour.ramp_end[side][f];
      PetscBool  held = PETSC_FALSE;

      if (opens || *end != side) PetscCall(IsHeld(run, f, side, t, u, &held));
      if (held == (*end != side)) continue;
      *end  = !held ? side : side ? 1 / RD_LEAST_MARGIN : -1 / RD_LEAST_MARGIN;
      *same = PETSC_FALSE;
      RDEquationSetOld(run->equation, run->equation->old);
      PetscCall(RDSafeguardAct(safeguard, "%s the %s of the ramps of %s", held ? "extends" : "levels off",
                               side ? "top" : "foot", system->field[f]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt)
{
  const RDWatchedRun *run = safeguard->run;
  PetscBool           same;

  PetscFunctionBegin;
  PetscCall(SetWidths(run, dt));
  PetscCall(SetEnds(safeguard, run->t + dt, run->u, PETSC_TRUE, &same));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(RDSafeguard safeguard, PetscReal t, Vec u, PetscBool *accept)
{
  return safeguard->run->fixed ? PETSC_SUCCESS : SetEnds(safeguard, t, u, PETSC_FALSE, accept);
}

static PetscErrorCode View(RDSafeguard safeguard, PetscViewer viewer)
{
  const RDSystem system = safeguard->run->system;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    if (system->behaviour.ramped & RDFieldBit(f))
      PetscCall(PetscViewerASCIIPrintf(viewer, "margin(%s) = %g\n", system->field[f], system->behaviour.margin[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardRamps = {.name      = "ramps",
                                          .purpose   = "a sink that stops at a threshold does so across a narrow ramp",
                                          .objection = "a field is pushed through the threshold of a sink",
                                          .setup     = SetUp,
                                          .prepare   = Prepare,
                                          .check     = Check,
                                          .view      = View};
