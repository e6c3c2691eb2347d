/* Feeds the formula language. The first byte picks the grid, and the rest, cut at semicolons, fills the options below.
   Whatever is accepted is also differentiated, compiled, evaluated and printed. */
#include <sanitizer/lsan_interface.h>
#include "fuzz.h"
#include "../unit/typed_model.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);

static const char *const OPTIONS[]    = {"rd_equation_u", "rd_let_f",         "rd_param_a",    "rd_equation_v",
                                         "rd_energy",     "rd_let_g",         "rd_boundary_u", "rd_wall_x_u",
                                         "rd_region",     "rd_wall_region_v", "rd_equation_p"};
static const char *const BOUNDARIES[] = {"p", "d", "dn nd", "pd pn", "dnp", "dd"};

enum { GRIDS = PETSC_STATIC_ARRAY_LENGTH(BOUNDARIES), VALUES = 2 * 5 * 4 * 3 + 2 };

/* Further first bytes pick a grid in two dimensions that the options describe. */
static const char *const DOMAINS[] = {"rd_bc=noflux",
                                      "rd_geometry=cylindrical;rd_bc=neumann",
                                      "rd_region=x + y < 1.2",
                                      "rd_scalars=p,q;rd_bc=noflux",
                                      "rd_complex=u",
                                      "rd_lower_u=0;rd_upper_u=1 + x;rd_bc=noflux",
                                      "rd_laplacian=spectral;rd_bc=neumann dirichlet"};

static RDGrid      grids;
static PetscViewer nowhere;

int LLVMFuzzerInitialize(int *argc PETSC_UNUSED, char ***argv PETSC_UNUSED)
{
  PetscCall(PetscOptionsSetValue(NULL, "-no_signal_handler", NULL));
  __lsan_disable(); /* MPI never frees some of what it starts with */
  PetscCall(PetscInitializeNoArguments());
  __lsan_enable();
  PetscCall(PetscCalloc1(GRIDS, &grids));
  for (int i = 0; i < GRIDS; i++)
    PetscCall(TypedGridSetUp(&grids[i], BOUNDARIES[i], (PetscInt[]){5, 4, 3}, (PetscBool)(i == GRIDS - 1)));
  PetscCall(PetscViewerASCIIOpen(PETSC_COMM_WORLD, "/dev/null", &nowhere));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  return 0;
}

static PetscErrorCode Fill(RDSettings *settings, char *text)
{
  PetscFunctionBegin;
  for (size_t i = 0; text && i < PETSC_STATIC_ARRAY_LENGTH(OPTIONS); i++) {
    char *value = strsep(&text, ";");

    for (char *sign = value; (sign = strchr(sign, '#'));) *sign = ';'; /* between two conditions */
    if (*value) PetscCall(RDSettingsSet(settings, OPTIONS[i], value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Exercise(Model *rd)
{
  PetscScalar   u[VALUES], out[VALUES];
  PetscReal     energy;
  const RDState state = TypedState(0.5, u, u);

  PetscFunctionBegin;
  for (int i = 0; i < VALUES; i++) u[i] = sin(i);
  PetscCall(TypedApply(rd, &state, RD_ACTION_JACOBIAN, NULL, out));
  for (RDAction action = RD_ACTION_JACOBIAN; action <= RD_ACTION_LOCAL; action++)
    PetscCall(TypedApply(rd, &state, action, u, out));
  if (rd->system.ops.energy) PetscCall(rd->system.ops.energy(&rd->system, &state, &energy));
  PetscCall(rd->system.ops.view(&rd->system, nowhere));
  PetscCall(RDSystemSample(&rd->system, "-rd_initial_u", rd->system.equation[0], 0, 0, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
  Model            rd  = {0};
  struct _n_RDGrid own = {0};

  if (!size) return 0;
  const size_t   kind = data[0] % (GRIDS + PETSC_STATIC_ARRAY_LENGTH(DOMAINS));
  char          *text = strndup((const char *)data + 1, size - 1);
  PetscErrorCode code = Fill(&rd.options.settings, text);

  free(text);
  if (!code) code = TypedSet(&rd.options.settings, "da_grid_x=5;da_grid_y=4");
  if (!code && kind >= GRIDS) code = TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &own, 2, 2, DOMAINS[kind - GRIDS]);
  else if (!code) code = TypedSetUp(&rd, &grids[kind], "");
  if (!code) code = Exercise(&rd);
  if ((code && code != PETSC_ERR_USER_INPUT) || TypedReset(&rd) || RDGridReset(&own)) abort();
  return 0;
}
