#include "base/lagrange.h"
#include "rd/solver/time/probes.h"
#include "rd/grid/sizes.h"

enum { MAX_CROSSINGS = 100000 }; /* of a probe; later ones are left to history.csv */

static PetscErrorCode ReadPoint(RDOptions *options, RDGrid grid, const char text[], PetscReal at[3])
{
  RDList coordinates;

  PetscFunctionBegin;
  PetscCall(RDSplitList(options, text, ",", &coordinates));
  PetscCheck(coordinates.n == grid->dim, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_probe: \"%.80s\" has %" PetscInt_FMT " coordinates, not %" PetscInt_FMT "; put ; between points, "
             "and write a decimal comma as a point",
             text, coordinates.n, grid->dim);
  for (PetscInt a = 0; a < grid->dim; a++) {
    const PetscReal slack = 1e-9 * RDGridLeastWidth(grid, a);

    PetscCall(RDParseNumber(options, "rd_probe", coordinates.item[a], &at[a]));
    PetscCheck(at[a] >= grid->lo[a] - slack && at[a] <= grid->hi[a] + slack, grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_probe: %c = %g is outside the domain, which runs from %g to %g", 'x' + (int)a, at[a], grid->lo[a],
               grid->hi[a]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds this rank's fraction of the value, and of the weight of the points in the domain. It is linear between grid
   points and constant in the half cell at a boundary. */
static void AddPart(RDGrid grid, const RDProbe *probe, const PetscScalar u[], PetscReal part[2])
{
  for (PetscInt corner = 0; corner < 1 << grid->dim; corner++) {
    PetscReal weight = 1;
    PetscInt  p      = 0;

    for (PetscInt a = grid->dim - 1; a >= 0; a--) {
      const PetscReal position = RDGridLocate(grid, a, probe->at[a]), below = PetscFloorReal(position);
      const PetscInt  upper = corner >> a & 1, n = grid->n[a];
      PetscInt        i = (PetscInt)below + upper;

      i = (grid->boundaries[0].axis[a] == RD_PERIODIC ? (i + n) % n : PetscClipInterval(i, 0, n - 1)) - grid->start[a];
      weight *= i < 0 || i >= grid->count[a] ? 0 : upper ? position - below : 1 - (position - below);
      p = p * grid->count[a] + i;
    }
    if (weight == 0 || (grid->weight && grid->weight[p] == 0)) continue;
    if (u) part[0] += weight * u[p * grid->fields + probe->field];
    part[1] += weight;
  }
}

static PetscErrorCode Sample(RDGrid grid, Vec u, PetscInt n, const RDProbe probes[], PetscReal values[])
{
  const PetscScalar *array;
  PetscReal(*part)[2];

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(n, &part));
  PetscCall(VecGetArrayRead(u, &array));
  for (PetscInt i = 0; i < n; i++) AddPart(grid, &probes[i], array, part[i]);
  PetscCall(VecRestoreArrayRead(u, &array));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, part, 2 * (int)n, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt i = 0; i < n; i++) values[i] = grid->region ? part[i][0] / part[i][1] : part[i][0];
  PetscCall(PetscFree(part));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A probe may lie on the region's boundary, or in its corner. */
static PetscErrorCode CheckInside(RDGrid grid, const char text[], const RDProbe *probe)
{
  PetscReal part[2] = {0};

  PetscFunctionBegin;
  AddPart(grid, probe, NULL, part);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, part, 2, MPIU_REAL, MPI_SUM, grid->comm));
  PetscCheck(part[1] > 0.12, grid->comm, PETSC_ERR_USER_INPUT, "-rd_probe: the point %.80s is outside -rd_region",
             text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProbesRead(RDOptions *options, RDGrid grid, RDRecord *record)
{
  RDList points;

  PetscFunctionBegin;
  PetscCall(RDSplitList(options, RDSettingsGet(&options->settings, "rd_probe", ""), ";", &points));
  PetscCheck(points.n <= RD_MAX_PROBES, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_probe takes at most %d points, not %" PetscInt_FMT, RD_MAX_PROBES, points.n);
  PetscCall(PetscCalloc1(points.n * grid->fields, &record->probe));
  for (PetscInt i = 0; i < points.n; i++) {
    RDProbe probe = {0};

    PetscCall(ReadPoint(options, grid, points.item[i], probe.at));
    PetscCall(CheckInside(grid, points.item[i], &probe));
    for (; probe.field < grid->fields; probe.field++) record->probe[record->probes++] = probe;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProbesFree(RDRecord *record)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < record->probes; i++) PetscCall(PetscFree(record->probe[i].crossing));
  PetscCall(PetscFree(record->probe));
  record->probes = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The root, within the last step, of a polynomial of the integrator's order through the latest values. */
static PetscErrorCode AddCrossing(RDGrid grid, const RDSolutionHistory *history, PetscInt order, PetscReal dt,
                                  RDProbe *probe)
{
  const PetscInt n                  = PetscMin(history->n, order + 1);
  PetscReal      values[RD_HISTORY] = {0}, weight[RD_HISTORY], before = history->t[0] - (n > 1 ? dt : 0),
            after = history->t[0];

  PetscFunctionBegin;
  for (PetscInt j = 0; j < n; j++) PetscCall(Sample(grid, history->u[j], 1, probe, &values[j]));
  for (PetscInt i = 0; i < 60; i++) {
    const PetscReal middle = (before + after) / 2;
    PetscReal       value  = 0;

    Lagrange(n, history->t, middle, weight);
    for (PetscInt j = 0; j < n; j++) value += weight[j] * values[j];
    if (value * probe->value > 0) before = middle;
    else after = middle;
  }
  PetscCall(PetscRealloc((probe->crossings / 64 + 1) * 64 * sizeof(PetscReal), &probe->crossing));
  probe->crossing[probe->crossings++] = after;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProbesSample(RDGrid grid, Vec u, RDRecord *record)
{
  PetscReal values[RD_MAX_PROBES * RD_MAX_FIELDS];

  PetscFunctionBegin;
  if (record->probes) PetscCall(Sample(grid, u, record->probes, record->probe, values));
  for (PetscInt i = 0; i < record->probes; i++) record->probe[i].value = values[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProbesUpdate(RDGrid grid, const RDSolutionHistory *history, PetscInt order, RDRecord *record)
{
  PetscReal values[RD_MAX_PROBES * RD_MAX_FIELDS];

  PetscFunctionBegin;
  if (!record->probes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Sample(grid, history->u[0], record->probes, record->probe, values));
  for (PetscInt i = 0; i < record->probes; i++) {
    RDProbe        *probe   = &record->probe[i];
    const PetscReal noise   = 1e-9 * record->field[probe->field].rms; /* the solver's error has a sign too */
    const PetscBool changed = (PetscBool)(probe->value > 0 ? values[i] <= 0 : probe->value < 0 && values[i] >= 0);

    if (record->step && changed && PetscAbsReal(values[i] - probe->value) > noise && probe->crossings < MAX_CROSSINGS &&
        !(record->step == 1 && PetscAbsReal(probe->value) <= noise))
      PetscCall(AddCrossing(grid, history, order, record->dt, probe));
    probe->value = values[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
