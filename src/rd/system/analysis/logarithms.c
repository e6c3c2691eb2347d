#include "rd/system/analysis/logarithms.h"

/* A fall is steep below the first factor, where the tangent is less than half of the logarithm's change. No iterate
   falls by more than the second, which keeps an argument from underflow. */
static const PetscReal STEEP = 0.1, DEEPEST = 1e-6;

PetscReal RDAffineGreatest(const RDAffine *a, PetscInt fields, const PetscReal lo[], const PetscReal hi[],
                           PetscInt without)
{
  PetscReal most = a->constant;

  for (PetscInt f = 0; f < fields; f++)
    if (f != without && a->slope[f] != 0) most += a->slope[f] * (a->slope[f] > 0 ? hi[f] : lo[f]);
  return most;
}

static inline PetscReal ValueAt(const RDAffine *a, RDGrid grid, const PetscScalar u[], ptrdiff_t point)
{
  PetscReal value = a->constant;

  for (PetscInt f = 0; f < grid->fields; f++) value += a->slope[f] * u[point * grid->fields + f];
  return value;
}

static inline PetscBool IsInside(RDGrid grid, ptrdiff_t point)
{
  return (PetscBool)(!grid->inside || grid->inside[point] > 0);
}

PetscInt RDLogarithmsFindBelow(const RDLogArgument *argument, RDGrid grid, const PetscScalar u[], PetscReal limit)
{
  PetscInt field = 0;

  while (field < grid->fields - 1 && argument->a.slope[field] == 0) field++;
  for (ptrdiff_t p = 0; p < grid->points; p++)
    if (ValueAt(&argument->a, grid, u, p) < limit && IsInside(grid, p)) return field;
  return -1;
}

PetscBool RDLogarithmsDiffer(const RDLogarithms *logs, RDGrid grid, const PetscScalar u0[], const PetscScalar u1[],
                             PetscReal ratio)
{
  for (const RDLogArgument *argument = logs->argument; argument < logs->argument + logs->n; argument++) {
    for (ptrdiff_t p = 0; p < grid->points; p++) {
      const PetscReal a0 = ValueAt(&argument->a, grid, u0, p), before = PetscMax(a0, argument->delta);
      const PetscReal a1 = ValueAt(&argument->a, grid, u1, p), after = PetscMax(a1, argument->delta);

      if ((before > ratio * after || after > ratio * before) && IsInside(grid, p)) return PETSC_TRUE;
    }
  }
  return PETSC_FALSE;
}

PetscBool RDLogarithmsHold(const RDLogarithms *logs, RDGrid grid, const PetscScalar u0[], const PetscScalar u1[],
                           PetscScalar held[])
{
  PetscBool found = PETSC_FALSE;

  for (const RDLogArgument *argument = logs->argument; argument < logs->argument + logs->n; argument++) {
    for (ptrdiff_t p = 0; p < grid->points; p++) {
      const PetscReal a0 = ValueAt(&argument->a, grid, u0, p), a1 = ValueAt(&argument->a, grid, u1, p);

      if (!(a1 < STEEP * a0 && STEEP * a0 > argument->delta) || !IsInside(grid, p)) continue;
      if (!held) return PETSC_TRUE;

      const PetscReal goal = fmax(a0 * fmax(exp(a1 / a0 - 1), DEEPEST), argument->delta),
                      part = (goal - a0) / (a1 - a0);

      for (ptrdiff_t f = 0, i = p * grid->fields; f < grid->fields; f++, i++)
        if (argument->a.slope[f] != 0) held[i] = u0[i] + part * (held[i] - u0[i]);
      found = PETSC_TRUE;
    }
  }
  return found;
}
