#include "rd/solver/time/stability.h"
#include "base/hash.h"
#include "rd/solver/combine.h"
#include "rd/solver/linearisation.h"

enum { POWERS = 4 };

/* The sectors about the negative axis in which orders 3, 4 and 5 are stable at any step, in degrees. Order 6 has next
 * to none. */
static const PetscReal SECTOR[] = {86.03, 73.35, 51.84};
/* Beyond its sector, a mode grows by under 2% a step as long as its eigenvalue times the step is below this. */
static const PetscReal REACH = 0.55;

PetscErrorCode RDRandomVector(RDGrid grid, Vec x)
{
  PetscScalar *value;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(x, &value));
  for (PetscInt p = 0, i = 0; p < grid->points; p++) {
    const uint64_t first = (uint64_t)RDGlobalPoint(grid, p) * grid->fields;

    for (PetscInt f = 0; f < grid->fields; f++) value[i++] = 2 * HashUnit(HashMix(first + f)) - 1;
  }
  PetscCall(VecRestoreArrayWrite(x, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Powers of A = -N' leave mostly the stiffest modes in x. If those are a complex pair, A A x = a A x - b x, where a and
   b are the pair's sum and product. */
PetscErrorCode RDStabilityFind(RDEquation equation, PetscReal t, Vec u, const Vec x[3], RDStability *stability)
{
  const RDSystem        system = equation->system;
  const RDLinearisation J      = RDLinearisationAt(equation, t, u, 0);
  PetscScalar           first[3], second[2], ones[RD_MAX_FIELDS];

  PetscFunctionBegin;
  *stability = (RDStability){0};
  for (PetscInt f = 0; f < system->fields; f++)
    if (system->structure.algebraic[f] || !system->ops.action) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDRandomVector(system->grid, x[(5 - POWERS) % 3]));
  for (int i = 2 - POWERS; i < 2; i++)
    PetscCall(RDLinearisationApply(&J, RD_ACTION_JACOBIAN, x[(i + 3) % 3], NULL, x[(i + 4) % 3]));
  for (PetscInt f = 0; f < system->fields; f++) ones[f] = 1;
  PetscCall(RDProducts(system, ones, 3, x, first));
  PetscCall(RDProducts(system, ones, 2, x + 1, second));

  const PetscReal along = first[1] / first[0], across = second[0] / first[0] - along * along;
  const PetscReal a = (second[1] - along * first[2]) / first[0] / across, b = a * along - first[2] / first[0];

  if (!(across > 1e-6 * along * along && a * a < 4 * b)) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal angle = PetscAcosReal(a / (2 * PetscSqrtReal(b))) * 180 / PETSC_PI;

  stability->dt = REACH / PetscSqrtReal(b);
  for (stability->order = 2; stability->order < 5 && angle < SECTOR[stability->order - 2];) stability->order++;
  PetscFunctionReturn(PETSC_SUCCESS);
}
