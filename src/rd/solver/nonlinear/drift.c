#include "rd/solver/nonlinear/drift.h"
#include "rd/solver/log.h"
#include "rd/system/analysis/stiffness.h"
#include "rd/system/typed.h"

/* An M that is this much too stiff leaves 0.6 of a point's error in each iteration, a little less than Anderson's
   method assumes when it knows no rate. And it is below e: deep in an exponential, an update by an M that is r times
   too stiff leaves it r exp(1 / r) >= e times so, and is always noticed. */
static const PetscReal RATIO = 2.5;

/* At the state as M took it, which is its own `old` and has no noise */
static PetscErrorCode MeasureFrozen(RDDrift *drift, RDSystem system, PetscReal t, Vec u)
{
  const PetscInt64 version = ++system->versions;
  RDState          state   = {.t = t, .version = version, .old_version = version};

  PetscFunctionBegin;
  if (!drift->frozen) PetscCall(FFTAllocate(RDGridEntries(system->grid), &drift->frozen));
  if (!drift->present) PetscCall(FFTAllocate(RDGridEntries(system->grid), &drift->present));
  PetscCall(VecGetArrayRead(u, &state.u));
  state.old = state.u;
  PetscCall(RDStiffnessMeasure(system, &state, drift->frozen));
  PetscCall(VecRestoreArrayRead(u, &state.u));
  drift->of = RDStampOf(u);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int Differ(RDSystem system, PetscReal shift, const PetscScalar frozen[], const PetscScalar present[])
{
  const ptrdiff_t    fields = system->fields, points = system->grid->points;
  const PetscScalar *inside = system->grid->inside;
  int64_t            found  = 0;

  for (ptrdiff_t f = 0; f < fields; f++) {
    const PetscReal mass = system->structure.algebraic[f] ? 0 : shift;

    for (ptrdiff_t p = 0; p < points; p++) {
      const PetscReal a = mass + frozen[f * points + p], b = mass + present[f * points + p];

      found |= ((a > RATIO * b) | (b > RATIO * a)) & (!inside || inside[p] > 0);
    }
  }
  return found != 0;
}

PetscErrorCode RDDriftCheck(RDDrift *drift, RDPreconditioner M, const RDLinearisation *J, PetscBool *drifted)
{
  const RDSystem     system = J->equation->system;
  const PetscScalar *frozen;
  PetscReal          t, shift;
  RDState            state;
  Vec                u;

  PetscFunctionBegin;
  *drifted = PETSC_FALSE;
  PetscCall(RDPreconditionerGetFrozen(M, &t, &u, &shift));
  if (!drift->watched || !u) PetscFunctionReturn(PETSC_SUCCESS);
  if (!RDStampIs(drift->of, u)) PetscCall(MeasureFrozen(drift, system, t, u));
  PetscCall(RDEquationGetState(J->equation, J->t, J->u, &state));
  PetscCall(RDStiffnessMeasure(system, &state, drift->present));
  /* A frozen term multiplies a mobility c by the slope 1/c of log(c), but a point's flux has its neighbour's mobility.
   */
  PetscCall(VecGetArrayRead(u, &frozen));

  int found = RDLogarithmsDiffer(&((const RDTyped *)system->data)->logarithms, system->grid, frozen, state.u, RATIO);

  PetscCall(VecRestoreArrayRead(u, &frozen));
  PetscCall(RDEquationRestoreState(J->equation, J->u, &state));
  found |= Differ(system, J->shift, drift->frozen, drift->present);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &found, 1, MPI_INT, MPI_LOR, system->grid->comm));
  *drifted = (PetscBool)found;
  if (found)
    PetscCall(
      RDInfo(system->grid->comm, "t = %g: the Jacobian has drifted from the preconditioner of t = %g\n", J->t, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDriftReset(RDDrift *drift)
{
  FFTFree(&drift->frozen);
  FFTFree(&drift->present);
  return PETSC_SUCCESS;
}
