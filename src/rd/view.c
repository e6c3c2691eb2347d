/* A run in words: the problem, and how it went. */
#include "rd/rdimpl.h"

/* PETSc's printing turns 30 into "30.", so lines are formatted here. */
static PetscErrorCode Print(PetscViewer viewer, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
static PetscErrorCode Print(PetscViewer viewer, const char format[], ...)
{
  char    text[PETSC_MAX_PATH_LEN + 256];
  va_list arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof(text), format, arguments);
  va_end(arguments);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s", text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewProblemLine(RD rd, PetscViewer viewer, const char verb[])
{
  RDGrid      grid     = rd->grid;
  char        size[80] = "", threads[32] = "";
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid->comm, &ranks));
  for (PetscInt a = 0; a < grid->dim; a++)
    PetscCall(
      PetscSNPrintf(size + strlen(size), sizeof(size) - strlen(size), "%s%" PetscInt_FMT, a ? " x " : "", grid->n[a]));
  if (grid->threads > 1) PetscCall(PetscSNPrintf(threads, sizeof(threads), " with %d threads", grid->threads));
  PetscCall(Print(viewer, "%s %s on %s points, with %s and %s, on %d rank%s%s\n", verb,
                  strcmp(rd->system.name, "typed") ? rd->system.name : "typed equations", size, rd->plan->integrator,
                  RDIntegratorIsExplicit(rd->plan->integrator) ? "no solver" : rd->record.solver, ranks,
                  ranks > 1 ? "s" : "", threads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDViewHeadline(RD rd, PetscViewer viewer)
{
  return ViewProblemLine(rd, viewer, rd->record.step ? "Resuming" : "Solving");
}

static PetscErrorCode ViewProbe(RD rd, const RDProbe *probe, PetscViewer viewer)
{
  enum { SHOWN = 4 };
  char where[96] = "", when[160] = "";

  PetscFunctionBegin;
  for (PetscInt a = 0; a < rd->grid->dim; a++)
    (void)snprintf(where + strlen(where), sizeof(where) - strlen(where), "%s%.5g", a ? ", " : "", probe->at[a]);
  for (PetscInt i = 0; i < PetscMin(probe->crossings, SHOWN); i++)
    (void)snprintf(when + strlen(when), sizeof(when) - strlen(when), "%s%.7g",
                   i ? ", " : "; changed sign at t = ", probe->crossing[i]);
  PetscCall(Print(viewer, "  %s at (%s): %.6g%s%s\n", rd->system.field[probe->field], where, probe->value, when,
                  probe->crossings > SHOWN ? ", ..." : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewComparison(RD rd, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(Print(viewer, "\n%-14s %8s %11s %11s %9s %11s  %s\n", "solver", "steps", "iterations", "linear", "seconds",
                  "difference", "status"));
  for (const RDComparisonRow *row = rd->record.comparison; row < rd->record.comparison + rd->record.comparisons;
       row++) {
    char difference[32] = "-";

    if (row->comparable) (void)snprintf(difference, sizeof(difference), "%.1e", row->max_difference);
    if (row->ran)
      PetscCall(Print(viewer, "%-14s %8" PetscInt_FMT " %11" PetscInt64_FMT " %11" PetscInt64_FMT " %9.3f %11s  %s\n",
                      row->solver, row->steps, row->iterations, row->linear_iterations, row->solve_seconds, difference,
                      row->status));
    else
      PetscCall(Print(viewer, "%-14s %8s %11s %11s %9s %11s  %s\n", row->solver, "-", "-", "-", "-", "-", row->status));
  }
  PetscCall(Print(viewer, "\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewVerdict(RD rd, PetscViewer viewer)
{
  const RDVerdict *verdict = &rd->record.verdict;

  PetscFunctionBegin;
  if (!isnan(verdict->time[0])) PetscCall(Print(viewer, "Estimated RMS errors of the last state:\n"));
  for (PetscInt f = 0; f < rd->system.fields && !isnan(verdict->time[f]); f++) {
    PetscCall(Print(viewer, "  %s: %.2g from the time steps", rd->system.field[f], verdict->time[f]));
    PetscCall(isnan(verdict->grid[f]) ? Print(viewer, "\n")
                                      : Print(viewer, ", %.2g from the grid\n", verdict->grid[f]));
  }
  PetscCall(Print(viewer, "%s", verdict->advice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDViewResult(RD rd, PetscViewer viewer)
{
  static const char *const ending[] = {"Stands", "Finished", "Interrupted", "Failed"};
  const RDRecord          *record   = &rd->record;

  PetscFunctionBegin;
  if (rd->plan->quiet) PetscCall(ViewProblemLine(rd, viewer, "Ran"));
  PetscCall(Print(viewer,
                  "%s at t = %.9g%s: %" PetscInt_FMT " steps, %" PetscInt64_FMT " iterations (%.1f a step), %.3g s\n",
                  ending[record->status], record->time, record->steady ? ", a steady state" : "", record->step,
                  record->iterations, (double)record->iterations / PetscMax(record->step, 1), record->solve_seconds));
  if (record->rejected_steps || record->stalled_solves)
    PetscCall(Print(viewer,
                    "  rejected steps: %" PetscInt64_FMT "; solves that failed: %" PetscInt64_FMT
                    ", that ended at round-off: %" PetscInt64_FMT "\n",
                    record->rejected_steps, record->failed_solves, record->stalled_solves));
  for (PetscInt f = 0; f < rd->system.fields; f++)
    PetscCall(Print(viewer, "  %s: mean %.7g, rms %.7g, from %.7g to %.7g\n", rd->system.field[f],
                    record->field[f].mean, record->field[f].rms, record->field[f].min, record->field[f].max));
  if (rd->system.ops.energy) PetscCall(Print(viewer, "  energy: %.7g\n", record->energy));
  for (PetscInt i = 0; i < record->probes; i++) PetscCall(ViewProbe(rd, &record->probe[i], viewer));
  if (record->verdict.done) PetscCall(ViewVerdict(rd, viewer));
  if (rd->record.comparisons) PetscCall(ViewComparison(rd, viewer));
  if (rd->output)
    PetscCall(Print(viewer, "Results are in %s: open report.html there\n", RDOutputDirectory(rd->output)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewProblem(RD rd, PetscViewer viewer)
{
  RDGrid grid = rd->grid;

  PetscFunctionBegin;
  PetscCall(ViewProblemLine(rd, viewer, "RD:"));
  for (int a = 0; a < grid->dim; a++) {
    char kinds[512] = "";

    for (PetscInt f = 0; f < grid->fields; f++) {
      const char *low = RDGridDescribeBoundary(grid, f, 2 * a), *high = RDGridDescribeBoundary(grid, f, 2 * a + 1);
      const int   alike = !strcmp(low, high);

      (void)snprintf(kinds + strlen(kinds), sizeof(kinds) - strlen(kinds), ", %s %s%s%s", rd->system.field[f], low,
                     alike ? "" : " | ", alike ? "" : high);
    }
    PetscCall(
      Print(viewer, "  %c from %g to %g, spacing %g%s\n", 'x' + a, grid->lo[a], grid->hi[a], grid->h[a], kinds));
  }
  if (grid->weight)
    PetscCall(Print(viewer, "  %s, of volume %.7g%s%s\n", RDGeometries[grid->geometry], grid->size,
                    grid->shape ? ", where " : "", grid->shape ? grid->shape : ""));
  PetscCall(Print(viewer, "  Laplacian: %s\n", grid->spectral ? "spectral" : "second differences"));
  for (PetscInt i = 0; i < rd->options.parameters.n; i++)
    PetscCall(
      Print(viewer, "  %s = %s\n", rd->options.parameters.entry[i].name, rd->options.parameters.entry[i].value));
  for (PetscInt f = 0; f < grid->fields && rd->system.equation[f] && strcmp(rd->system.name, "typed") != 0; f++)
    PetscCall(Print(viewer, "  %s' = %s\n", rd->system.field[f], rd->system.equation[f]));
  if (rd->system.ops.view) PetscCall(rd->system.ops.view(&rd->system, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDView(RD rd, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(RDSetUp(rd));
  if (!viewer) PetscCall(PetscViewerASCIIGetStdout(rd->grid->comm, &viewer));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ViewProblem(rd, viewer));
  if (rd->solved) PetscCall(RDViewResult(rd, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
