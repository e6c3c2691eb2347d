/* How far two passes are apart. */
#include "rd/studies/error/pass.h"
#include "rd/grid/resample.h"

/* The RMS distance of each field over the points inside the domain */
static PetscErrorCode Distance(RDGrid grid, const PetscScalar x[], const PetscScalar y[], PetscReal distance[])
{
  PetscReal sum[RD_MAX_FIELDS + 1] = {0};

  PetscFunctionBegin;
  for (PetscInt p = 0, i = 0; p < grid->points; p++, i += grid->fields) {
    const PetscReal weight = (grid->weight ? grid->weight[p] : 1) * (grid->inside ? grid->inside[p] : 1);

    if (weight == 0 || isnan(x[i] - y[i])) continue;
    for (PetscInt f = 0; f < grid->fields; f++) sum[f] += weight * PetscSqr(x[i + f] - y[i + f]);
    sum[grid->fields] += weight;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, (int)grid->fields + 1, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt f = 0; f < grid->fields; f++) distance[f] = PetscSqrtReal(sum[f] / sum[grid->fields]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pass's state at a stop. If it came to rest later than the other, it is taken back to that one's time by a line. */
static const PetscScalar *StateAt(RDPass pass, RDPass other, PetscInt k, PetscScalar work[])
{
  if (k + 1 < pass->stops->n || !work || !other->steady || pass->end <= other->end || !pass->latest[1])
    return pass->state[k];

  const PetscReal back = (pass->end - other->end) / pass->last_dt;

  for (PetscInt i = 0; i < RDGridEntries(&pass->grid); i++)
    work[i] = pass->latest[0][i] + back * (pass->latest[1][i] - pass->latest[0][i]);
  return work;
}

/* These have an estimate, but no say in the search: a derivative or a threshold may converge slowly, or not at all. */
static PetscErrorCode CompareDerived(RDPass fine, RDPass coarse, PetscScalar there[], PetscReal distance[])
{
  struct _n_RDGrid from = fine->grid, to = coarse->grid;

  PetscFunctionBegin;
  from.fields = to.fields = 1;
  from.own_scalars = to.own_scalars = 0;
  for (PetscInt j = 0; j < PetscMin(fine->derived, coarse->derived); j++) {
    const PetscScalar *finer = fine->derived_value + (ptrdiff_t)j * from.points;

    if (there) PetscCall(RDResampleSolution(&from, finer, &to, there));
    PetscCall(Distance(&to, coarse->derived_value + (ptrdiff_t)j * to.points, there ? there : finer, &distance[j]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPassCompare(RDPass better, RDPass worse, RDDifference *difference)
{
  const RDPass fine     = better->grid.total >= worse->grid.total ? better : worse,
               coarse   = fine == better ? worse : better;
  const RDGrid    grid  = &coarse->grid;
  const PetscBool alike = (PetscBool)!memcmp(grid->n, fine->grid.n, sizeof(grid->n));
  PetscScalar    *there = NULL, *work = NULL;

  PetscFunctionBegin;
  *difference = (RDDifference){0};
  if (!alike) PetscCall(PetscMalloc1(RDGridEntries(grid), &there));
  if (fine->steady || coarse->steady)
    PetscCall(PetscMalloc1(PetscMax(RDGridEntries(&fine->grid), RDGridEntries(grid)), &work));
  for (PetscInt k = 0; k < better->stops->n; k++) {
    difference->at[k] = fine->state[k] && coarse->state[k] ? 0 : NAN;
    if (!fine->state[k] || !coarse->state[k]) continue;

    const PetscScalar *finer = StateAt(fine, coarse, k, work);

    if (!alike) PetscCall(RDResampleSolution(&fine->grid, finer, grid, there));
    PetscCall(Distance(grid, StateAt(coarse, fine, k, work), alike ? finer : there, difference->last));
    for (PetscInt f = 0; f < grid->fields; f++) {
      const PetscReal relative = difference->last[f] / better->scale[k][f];

      difference->at[k] = fmax(difference->at[k], relative);
      if (2 * k >= better->stops->n - 1) difference->late[f] = fmax(difference->late[f], relative);
    }
    if (better->stops->snapshot[k]) difference->worst = fmax(difference->worst, difference->at[k]);
  }
  RDPassCompareRecords(better, worse, difference);
  PetscCall(CompareDerived(fine, coarse, there, difference->record + better->records + 1));
  PetscCall(PetscFree(there));
  PetscCall(PetscFree(work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDDifference RDDifferenceEnvelope(RDPass pass, RDDifference difference, PetscReal least)
{
  for (PetscInt f = 0; f < pass->grid.fields; f++) {
    difference.late[f] = fmax(difference.late[f], least);
    difference.last[f] = difference.late[f] * pass->scale[pass->stops->n - 1][f];
    difference.worst   = fmax(difference.worst, difference.late[f]);
  }
  RDRecordsRaise(pass, least, &difference);
  return difference;
}

RDDifference RDDifferenceTimes(RDDifference difference, PetscReal factor)
{
  difference.worst *= factor;
  difference.of_records *= factor;
  for (PetscInt k = 0; k < RD_MAX_STOPS; k++) difference.at[k] *= factor;
  for (PetscInt f = 0; f < RD_MAX_FIELDS; f++) difference.last[f] *= factor;
  for (PetscInt i = 0; i <= RD_MAX_RECORDS; i++) difference.record[i] *= factor;
  return difference;
}

RDDifference RDDifferenceSum(RDDifference a, RDDifference b)
{
  a.worst += b.worst;
  for (PetscInt k = 0; k < RD_MAX_STOPS; k++) a.at[k] += b.at[k];
  for (PetscInt f = 0; f < RD_MAX_FIELDS; f++) a.last[f] += b.last[f];
  for (PetscInt i = 0; i <= RD_MAX_RECORDS; i++) a.record[i] += b.record[i];
  return a;
}

RDDifference RDDifferenceRaise(RDPass pass, RDDifference difference, PetscReal level)
{
  if (difference.worst > 0) return RDDifferenceTimes(difference, level / difference.worst);
  difference.worst = level;
  for (PetscInt f = 0; f < pass->grid.fields; f++) difference.last[f] = level * pass->scale[pass->stops->n - 1][f];
  return difference;
}

PetscReal RDDifferenceReaches(const RDDifference *difference, const RDStops *stops, PetscReal start, PetscReal first,
                              PetscReal level)
{
  for (PetscInt k = 0; k < stops->n; k++) {
    const PetscReal next = difference->at[k];

    if (isnan(next)) continue;
    if (next > level)
      return first < level
               ? start + (fmin(stops->time[k], stops->expected) - start) * log(level / first) / log(next / first)
               : start;
    start = stops->time[k];
    first = fmax(next, PETSC_MACHINE_EPSILON);
  }
  return INFINITY;
}
