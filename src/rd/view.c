/* An RD in words: the problem, and how its last run went. */
#include "rd/rdimpl.h"
#include "rd/grid/sizes.h"

static PetscErrorCode ViewProblem(RDProblem problem, PetscViewer viewer)
{
  RDGrid grid = problem->grid;

  PetscFunctionBegin;
  for (int a = 0; a < grid->dim; a++) {
    char kinds[512] = "", widest[32] = "";

    for (PetscInt f = 0; f < grid->fields; f++) {
      const char *low = RDGridDescribeBoundary(grid, f, 2 * a), *high = RDGridDescribeBoundary(grid, f, 2 * a + 1);
      const int   alike = !strcmp(low, high);

      (void)snprintf(kinds + strlen(kinds), sizeof(kinds) - strlen(kinds), ", %s %s%s%s", problem->system.field[f], low,
                     alike ? "" : " | ", alike ? "" : high);
    }
    if (grid->spacing[a]) (void)snprintf(widest, sizeof(widest), " to %g", RDGridGreatestWidth(grid, a));
    PetscCall(RDViewerPrintf(viewer, "  %c from %g to %g, spacing %g%s%s\n", 'x' + a, grid->lo[a], grid->hi[a],
                             RDGridLeastWidth(grid, a), widest, kinds));
  }
  if (grid->weight)
    PetscCall(RDViewerPrintf(viewer, "  %s, of volume %.7g%s%s\n", RDGeometries[grid->geometry], grid->size,
                             grid->shape ? ", where " : "", grid->shape ? grid->shape : ""));
  PetscCall(RDViewerPrintf(viewer, "  Laplacian: %s\n", grid->spectral ? "spectral" : "second differences"));
  for (PetscInt i = 0; i < problem->options.parameters.n; i++)
    PetscCall(RDViewerPrintf(viewer, "  %s = %s\n", problem->options.parameters.entry[i].name,
                             problem->options.parameters.entry[i].value));
  for (PetscInt f = 0; f < grid->fields && problem->system.equation[f] && strcmp(problem->system.name, "typed") != 0;
       f++)
    PetscCall(RDViewerPrintf(viewer, "  %s' = %s\n", problem->system.field[f], problem->system.equation[f]));
  if (problem->system.ops.view) PetscCall(problem->system.ops.view(&problem->system, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDView(RD rd, PetscViewer viewer)
{
  PetscBool ascii;
  USE_C_LOCALE;

  PetscFunctionBegin;
  PetscCall(RDSetUp(rd));
  if (!viewer) PetscCall(PetscViewerASCIIGetStdout(rd->problem.grid->comm, &viewer));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDRunViewHeadline(&rd->run, "RD:", viewer));
  PetscCall(ViewProblem(&rd->problem, viewer));
  if (rd->run.record.status != RD_STATUS_NOT_RUN || rd->run.record.step) PetscCall(RDRunViewResult(&rd->run, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
