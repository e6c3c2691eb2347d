#include "base/hash.h"
#include "rd/grid/totals.h"
#include "rd/system/jacobian/reach.h"

enum { PLACES = 9 };

static PetscReal Noise(uint64_t key)
{
  return HashUnit(HashMix(key));
}

static PetscInt Distance(RDGrid grid, PetscInt p, const PetscInt place[3])
{
  PetscInt index[3], distance = 0;

  RDGridIndices(grid, p, index);
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt d = PetscAbsInt(index[a] - place[a]);

    distance += grid->boundaries[0].axis[a] == RD_PERIODIC ? PetscMin(d, grid->n[a] - d) : d;
  }
  return distance;
}

static PetscErrorCode Evaluate(RDSystem system, PetscReal t, const PetscScalar u[], PetscScalar n[])
{
  const RDState        state  = {.t = t, .u = u, .old = u, .version = ++system->versions};
  const RDOutputBuffer output = {.out = n};

  return system->ops.residual(system, &state, &output);
}

/* `x` is disturbed in field g at one place, and put back. */
static PetscErrorCode Disturb(RDSystem system, PetscReal t, const PetscInt place[3], PetscInt g, PetscReal size,
                              PetscScalar x[], const PetscScalar before[], PetscScalar after[])
{
  RDGrid         grid   = system->grid;
  const PetscInt fields = grid->fields;
  PetscScalar   *entry = NULL, kept = 0;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points && !entry; p++)
    if (!Distance(grid, p, place)) entry = &x[p * fields + g];
  if (entry) {
    kept = *entry;
    *entry += size;
  }
  PetscCall(Evaluate(system, t, x, after));
  if (entry) *entry = kept;
  for (PetscInt i = 0; i < grid->points * fields; i++) {
    PetscInt *reach = &system->structure.reach[i % fields][g];

    if (after[i] != before[i] && !PetscIsNanReal(before[i]))
      *reach = PetscMax(*reach, Distance(grid, i / fields, place));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemMeasureReach(RDSystem system, PetscReal t, Vec u)
{
  RDGrid             grid   = system->grid;
  const PetscInt     fields = grid->fields, n = grid->points * fields;
  const PetscScalar *first;
  PetscScalar       *x, *before, *after;
  PetscReal          size[RD_MAX_FIELDS] = {0};
  RDTotals           totals;

  PetscFunctionBegin;
  PetscCall(RDTotalsOfVec(&totals, grid, u));
  for (PetscInt f = 0; f < fields; f++) {
    size[f] = 1e-3 * PetscMax(totals.max[f], totals.negated_min[f]);
    if (size[f] == 0) size[f] = 1e-3;
    for (PetscInt g = 0; g < fields; g++) system->structure.reach[f][g] = 0;
  }
  /* Noise keeps a coefficient that vanishes in the initial condition from hiding a term. */
  PetscCall(PetscMalloc3(n, &x, n, &before, n, &after));
  PetscCall(VecGetArrayRead(u, &first));
  for (PetscInt i = 0; i < n; i++) x[i] = first[i] + size[i % fields] * Noise(i);
  PetscCall(VecRestoreArrayRead(u, &first));
  PetscCall(Evaluate(system, t, x, before));
  for (PetscInt k = 0; k < PLACES; k++) {
    PetscInt place[3];

    /* A corner, where one-sided differences may reach further, and then places all over. */
    for (PetscInt a = 0; a < 3; a++) place[a] = k ? (PetscInt)(Noise(3 * k + a) * grid->n[a]) : 0;
    for (PetscInt g = 0; g < fields; g++) PetscCall(Disturb(system, t, place, g, size[g], x, before, after));
  }
  PetscCall(PetscFree3(x, before, after));
  PetscCallMPI(
    MPI_Allreduce(MPI_IN_PLACE, system->structure.reach, RD_MAX_FIELDS * RD_MAX_FIELDS, MPIU_INT, MPI_MAX, grid->comm));
  system->structure.unknown_reach = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
