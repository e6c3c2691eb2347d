/* The records' part in the error of a pass. The time at which -rd_stop ended it counts as one more of them. */
#include "rd/studies/error/search.h"
#include "rd/system/records.h"

static const PetscReal NUDGE = 0.05; /* of the fields' scales: small, but well above the error of a useful pass */
/* A record on whose first digit two passes disagree, while their fields agree this many times better, is round-off, or
   has a jump or no limit. No grid would make it right, so it has its estimate and no say in the search. */
static const PetscReal ILL_POSED = 30;

/* A smooth shape of about size 1 without any symmetry, which is 0 where the field has a given value */
static PetscReal Shape(RDGrid grid, PetscInt field, PetscInt p)
{
  PetscReal shape = 1;
  PetscInt  index[3];

  RDGridIndices(grid, p, index);
  for (PetscInt a = 0; a < grid->dim; a++) {
    const PetscReal s = (RDGridCoordinate(grid, a, index[a]) - grid->lo[a]) / (grid->hi[a] - grid->lo[a]);

    shape *= exp(sin(2 * PETSC_PI * s + 1 + field) / 2);
    for (int side = 0; side < 2; side++)
      if (RDExtensionIsOdd(grid->boundaries[field].axis[a], side)) shape *= sin(PETSC_PI / 2 * (side ? 1 - s : s));
  }
  return shape;
}

/* A record's scale is its size. But one that is 0, by symmetry or as the distance from an exact solution, cannot be
   more right than the fields make it. So its scale is at least what it changes by, in proportion, when they are nudged.
 */
PetscErrorCode RDPassKeepRecords(RDPass pass, RDRun run, PetscInt k)
{
  const RDProblem problem = run->problem;
  const RDGrid    grid    = problem->grid;
  const PetscInt  n       = problem->system.records.numbers;
  PetscReal       nudged[RD_MAX_RECORDS];
  PetscScalar    *u;
  Vec             state;

  PetscFunctionBegin;
  pass->records = n;
  pass->start   = problem->plan->init_time;
  pass->stopped = run->record.stopped;
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(problem->solution, &state));
  PetscCall(VecCopy(problem->solution, state));
  PetscCall(VecGetArray(state, &u));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const RDStride at = RDStrideOf(grid, f);

    for (PetscInt i = at.first, p = 0; i < at.end; i += at.step, p++)
      u[i] += NUDGE * pass->scale[k][f] * (f < grid->fields ? Shape(grid, f, p) : 1);
  }
  PetscCall(VecRestoreArray(state, &u));
  PetscCall(RDRecordsEvaluate(&problem->system, run->record.time, state, nudged));
  PetscCall(VecDestroy(&state));
  PetscCall(PetscMalloc1(n, &pass->record[k]));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal value = run->record.value[i];

    pass->record[k][i] = (RDRecordSample){value, fmax(fabs(value), fabs(nudged[i] - value) / NUDGE)};
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Count(RDDifference *difference, RDRecordSample a, RDRecordSample b, PetscReal of_fields)
{
  const PetscReal gap = fabs(a.value - b.value);

  if (gap <= fmax(RD_FAR_APART, ILL_POSED * of_fields) * fmax(fabs(a.value), fabs(b.value)))
    difference->worst = fmax(difference->worst, gap / fmax(a.scale, b.scale));
}

void RDPassCompareRecords(RDPass better, RDPass worse, RDDifference *difference)
{
  const PetscReal of_fields = difference->worst;
  const PetscInt  n         = better->records;

  for (PetscInt k = 0; k < better->stops->n; k++) {
    const RDRecordSample *a = better->record[k], *b = worse->record[k];

    for (PetscInt i = 0; a && b && i < n; i++) {
      difference->record[i] = fabs(a[i].value - b[i].value);
      if (better->stops->snapshot[k]) Count(difference, a[i], b[i], of_fields);
    }
  }
  if (!better->stopped && !worse->stopped) return;
  difference->record[n] = fabs(better->end - worse->end);
  difference->worst = fmax(difference->worst, difference->record[n] / (fmax(better->end, worse->end) - better->start));
}

PetscErrorCode RDViewRecordErrors(RDRun run, PetscViewer viewer)
{
  const RDVerdict *verdict = &run->record.verdict;
  const RDRecords *records = &run->problem->system.records;

  PetscFunctionBegin;
  for (PetscInt i = 0; verdict->done && i < records->numbers + (PetscInt)run->record.stopped; i++) {
    const PetscReal *error = verdict->record[i];

    if (isnan(error[0])) continue;
    PetscCall(RDViewerPrintf(viewer, "  %s: %.2g from the time steps",
                             i < records->numbers ? records->number[i].name : "the time of the stop", error[0]));
    PetscCall(isnan(error[1]) ? RDViewerPrintf(viewer, "\n")
                              : RDViewerPrintf(viewer, ", %.2g from the grid\n", error[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
