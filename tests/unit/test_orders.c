/* Orders of convergence at each kind of boundary condition, by manufactured steady states. Newton's method finds each
   with a matrix that is read from the local action within the system's reach, so that is tested too. */
#include "harness.h"
#include "typed_model.h"

/* U = 2 + s, where s is a sine of the phase 1 + kx x + ky y + kz z, and c its cosine. Each formula of a case vanishes
   or holds for u = U; n is the outward normal times k, so that the slope of U on a boundary is n c. */
static const char COMMON[] =
  "rd_param_kx=1.3;rd_let_s=sin(phase);rd_let_c=cos(phase);rd_let_E=2 + s;rd_param_K=kx^2 + ky^2 + kz^2;";

static const char *const BY_DIM[] = {"rd_param_ky=0;rd_param_kz=0;rd_let_phase=1 + kx*x;",
                                     "rd_param_ky=0.7;rd_param_kz=0;rd_let_phase=1 + kx*x + ky*y;",
                                     "rd_param_ky=0.7;rd_param_kz=0.9;rd_let_phase=1 + kx*x + ky*y + kz*z;"};

typedef struct {
  PetscInt    dim;
  const char *settings;
} Case;

/* Points whose indices agree modulo the stencil's width share a colour. Nothing may reach across a periodic seam. */
static void Assemble(Model *rd, const RDState *state, PetscScalar v[], PetscScalar jv[], Mat matrix)
{
  const RDGrid   grid   = rd->grid;
  const PetscInt fields = grid->fields, n = grid->points * fields;
  PetscInt       reach = 0, index[3];

  for (PetscInt k = 0; k < fields * fields; k++)
    reach = PetscMax(reach, rd->system.structure.reach[k / fields][k % fields]);
  const PetscInt width = 2 * reach + 1;

  OK(MatZeroEntries(matrix));
  for (PetscInt k = 0; k < fields * PetscPowInt(width, grid->dim); k++) {
    const PetscInt colour[3] = {k / fields % width, k / fields / width % width, k / fields / width / width};

    for (PetscInt i = 0; i < n; i++) {
      RDGridIndices(grid, i / fields, index);
      v[i] = i % fields == k % fields && index[0] % width == colour[0] && index[1] % width == colour[1] &&
             index[2] % width == colour[2];
    }
    OK(TypedApply(rd, state, RD_ACTION_LOCAL, v, jv));
    for (PetscInt i = 0; i < n; i++) {
      PetscInt column = 0;

      RDGridIndices(grid, i / fields, index);
      for (int a = 2; a >= 0; a--)
        column = column * grid->n[a] + index[a] + ((colour[a] - index[a] + reach) % width + width) % width - reach;
      if (jv[i] != 0) OK(MatSetValue(matrix, i, column * fields + k % fields, jv[i], ADD_VALUES));
    }
  }
  for (PetscInt i = 0; i < n; i++)
    OK(MatSetValue(matrix, i, i, grid->weight && grid->weight[i / fields] == 0, ADD_VALUES));
  OK(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
}

/* From a state this near, a few steps with the first matrix are enough. */
static void Solve(Model *rd, PetscScalar u[])
{
  const PetscInt n     = rd->grid->points * rd->grid->fields;
  RDState        state = TypedState(0, u, u);
  PetscScalar   *rate, *step;
  Mat            matrix;
  Vec            b, x;
  PC             lu;

  OK(PetscMalloc2(n, &rate, n, &step));
  OK(MatCreateSeqAIJ(PETSC_COMM_SELF, n, n, PetscMin(n, 50), NULL, &matrix));
  OK(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, n, rate, &b));
  OK(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, n, step, &x));
  Assemble(rd, &state, rate, step, matrix);
  OK(PCCreate(PETSC_COMM_SELF, &lu));
  OK(PCSetType(lu, PCLU));
  OK(PCSetOperators(lu, matrix, matrix));
  for (int iteration = 0; iteration < 4; iteration++) {
    state = TypedState(0, u, u);
    OK(TypedApply(rd, &state, RD_ACTION_JACOBIAN, NULL, rate));
    OK(PCApply(lu, b, x));
    for (PetscInt i = 0; i < n; i++) u[i] -= step[i];
  }
  OK(PCDestroy(&lu));
  OK(VecDestroy(&x));
  OK(VecDestroy(&b));
  OK(MatDestroy(&matrix));
  OK(PetscFree2(rate, step));
}

/* The greatest over the fields and the points inside. Both fields have the solution U. */
static double Error(const Case *problem, PetscInt points)
{
  const PetscInt   fields = strstr(problem->settings, "rd_equation_v") ? 2 : 1;
  struct _n_RDGrid grid;
  Model            rd = {0};
  PetscScalar     *u, *exact;
  double           error = 0;
  char             text[4096];

  (void)snprintf(text, sizeof text, "da_grid_x=%d;da_grid_y=%d;da_grid_z=%d;%s%s%s", (int)points,
                 problem->dim > 1 ? (int)(points * 7 / 8) : 1, problem->dim > 2 ? (int)points : 1, COMMON,
                 BY_DIM[problem->dim - 1], problem->settings);
  OK(TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &grid, problem->dim, fields, text));
  OK(PetscMalloc2(grid.points * fields, &u, grid.points * fields, &exact));
  for (PetscInt f = 0; f < fields; f++) OK(RDSystemSample(&rd.system, "-test", "E", 0, f, exact));
  OK(PetscArraycpy(u, exact, grid.points * fields));
  Solve(&rd, u);
  for (PetscInt i = 0; i < grid.points * fields; i++)
    if (!grid.inside || grid.inside[i / fields] != 0) error = fmax(error, fabs(u[i] - exact[i])) + 0 * u[i];
  OK(PetscFree2(u, exact));
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
  return error;
}

static void CheckOrder(const Case *problem, const PetscInt size[2], double least)
{
  const double coarse = Error(problem, size[0]), fine = Error(problem, size[1]);
  const double order = log(coarse / fine) / log((double)size[1] / size[0]);

  if (!(order >= least)) FAIL("the order is %.2f, from %g to %g: %s", order, coarse, fine, problem->settings);
}

/* Cut cells fall differently on each grid, so the two are far apart. */
static void CheckOrders(size_t n, const Case table[], double least)
{
  static const PetscInt points[][2] = {{20, 640}, {16, 96}, {8, 16}};

  for (const Case *problem = table; problem < table + n; problem++)
    CheckOrder(problem, points[problem->dim - 1], least);
}

#define DIFFUSION "rd_equation_u=lap(u) + K*s + E - u;"
#define NONLINEAR "rd_equation_u=div(u*grad(u)) - K*(c^2 - E*s) + 5*(E - u);"
#define DRIFT     "rd_equation_u=lap(u) - div(u*vec(1 + x, 0.5)) + K*s + E + (kx*(1 + x) + ky/2)*c + 3*(E - u);"
#define TENSOR                                                                                                         \
  "rd_equation_u=div(tensor(2 + x, 0.6, 0.6, 1)*grad(u)) + ((2 + x)*kx^2 + 1.2*kx*ky + ky^2)*s - kx*c + E - u;"
#define BEAM "rd_equation_u=K^2*s - lap(lap(u)) + E - u;"
#define BOX  "rd_let_n=if(x == 0, -kx, if(x == 1, kx, if(y == 0, -ky, ky)));"
#define DISK "rd_domain=-1.13,1.21;rd_region=x^2 + y^2 < 1;rd_let_n=kx*x + ky*y;"

TEST(each_kind_of_boundary_has_order_two)
{
  static const Case table[] = {
    {1, DIFFUSION "rd_wall_xlo_u=value = E;rd_wall_xhi_u=slope = kx*c"},
    {2, BOX DIFFUSION "rd_wall_all_u=flux = n*c + 3*(E - u)"},
    {2, BOX DIFFUSION "rd_wall_all_u=flux = n*c + 1e6*(E - u)"},
    {2, BOX DIFFUSION "rd_wall_all_u=slope = n*c + E^2 - u^2"},
    {2, BOX NONLINEAR "rd_wall_all_u=flux = E*n*c + (E^4 - u^4)/9;rd_wall_xlo_u=value = E;rd_wall_yhi_u=slope = n*c"},
    {2, BOX "rd_equation_u=lap(u^2)/2 - K*(c^2 - E*s) + 5*(E - u);rd_wall_all_u=slope = n*c"},
    {2, BOX "rd_equation_u=(1 + x + y)*(lap(u) + K*s) + E - u;rd_wall_all_u=flux = (1 + x + y)*n*c"},
    {2, BOX DIFFUSION "rd_equation_v=lap(v + u/2) + 1.5*K*s + E - v;rd_wall_all_u=flux = n*c + E^2 - u*v;"
                      "rd_wall_x_v=value = u^2/E;rd_wall_y_v=slope = n*c"},
    {2, BOX DRIFT "rd_wall_xlo_u=flux = n*c + E;rd_wall_xhi_u=slope = n*c;rd_wall_y_u=value = E"},
    {2, BOX "rd_equation_u=lap(u) + dot(grad(u), grad(u))/4 + x*dx(u) + K*(s - c^2/4) - x*kx*c + E - "
            "u;rd_wall_all_u=flux = n*c"},
    {1, "rd_domain=0,(pi/2 - 1)/kx;rd_equation_u=lap(u) - div(upwind(vec(3), u)) + K*s + 3*kx*c;rd_wall_xlo_u=value = "
        "E;rd_wall_xhi_u=outflow"},
    {1, "rd_domain=0,(pi/2 - 1)/kx;rd_equation_u=lap(u) - dx(3*u) + K*s + 3*kx*c;rd_wall_xlo_u=flux = 3*E - "
        "kx*c;rd_wall_xhi_u=outflow"},
    {2, BOX TENSOR "rd_wall_all_u=value = E"},
    {2, BOX TENSOR "rd_wall_all_u=slope = n*c"},
    {2, TENSOR "rd_wall_x_u=flux = (2*x - 1)*((2 + x)*kx + 0.6*ky)*c;rd_wall_y_u=flux = (2*y - 1)*(0.6*kx + ky)*c"},
    {2, BOX BEAM "rd_wall_all_u=value = E# slope = n*c"},
    {2, BOX BEAM "rd_wall_all_u=slope = n*c# flux = K*n*c"},
    {3, DIFFUSION "rd_wall_x_u=value = E;rd_wall_y_u=slope = (2*y - 1)*ky*c;rd_wall_z_u=flux = (2*z - 1)*kz*c + E - u"},
  };

  CheckOrders(PETSC_STATIC_ARRAY_LENGTH(table), table, 1.85);
}

/* The phase is 0 at the centre, with a cosine in the place of s. */
TEST(each_geometry_has_order_two)
{
#define CENTRED "rd_let_E=2 + cos(kx*x)*s;rd_let_Ex=-kx*sin(kx*x)*s;"
  static const Case table[] = {
    {1, CENTRED "rd_let_s=1;rd_geometry=spherical;rd_equation_u=lap(u) + K*(E - 2) - 2*Ex/x;rd_wall_xhi_u=value = E"},
    {1, CENTRED "rd_let_s=1;rd_geometry=spherical;rd_equation_u=div(u*grad(u)) + E*(K*(E - 2) - 2*Ex/x) - "
                "Ex^2;rd_wall_xhi_u=flux = E*Ex + 9*(E - u)"},
    {1, CENTRED "rd_let_s=1;rd_geometry=spherical;rd_equation_u=lap(u) - div(u*vec(x)) + K*(E - 2) + (x - 2/x)*Ex + "
                "3*E;rd_wall_xhi_u=slope = Ex"},
    {1, "rd_domain=0.5,2;rd_geometry=cylindrical;rd_equation_u=lap(u) + K*s - kx*c/x;rd_wall_xlo_u=flux = "
        "-kx*c;rd_wall_xhi_u=value = E"},
    {1, "rd_domain=0.5,2;rd_geometry=cylindrical;rd_equation_u=dx(dx(u)) + K*s;rd_wall_xlo_u=flux = "
        "-kx*c;rd_wall_xhi_u=value = E"},
    {2, CENTRED "rd_let_phase=1 + ky*y;rd_geometry=cylindrical;rd_equation_u=lap(u) + K*(E - 2) - "
                "Ex/x;rd_wall_y_u=value = E;rd_wall_xhi_u=flux = Ex + E - u"},
  };

  CheckOrders(PETSC_STATIC_ARRAY_LENGTH(table), table, 1.85);
}

TEST(curved_regions_have_order_two)
{
  static const Case table[] = {
    {1, DIFFUSION "rd_region=0.1234 < x < 0.87;rd_wall_region_u=flux = sign(x - 0.5)*kx*c + E - u"},
    {2, DISK DIFFUSION "rd_wall_region_u=value = E"},
    {2, DISK DIFFUSION "rd_wall_region_u=slope = n*c"},
    {2, DISK DIFFUSION "rd_wall_region_u=flux = n*c + 3*(E - u)"},
    {2, DISK DIFFUSION "rd_wall_region_u=flux = n*c + 1e3*(E - u)"},
    {2, DISK NONLINEAR "rd_wall_region_u=value = E"},
    {2, DISK NONLINEAR "rd_wall_region_u=flux = E*n*c + (E^4 - u^4)/9"},
    {2, DISK DRIFT "rd_wall_region_u=flux = n*c - E*(x + x^2 + y/2)"},
    {2, DISK DRIFT "rd_wall_region_u=value = E"},
    {2, DISK TENSOR "rd_wall_region_u=value = E"},
    {2, DISK TENSOR "rd_wall_region_u=slope = n*c"},
    {2, DISK TENSOR "rd_wall_region_u=flux = (x*((2 + x)*kx + 0.6*ky) + y*(0.6*kx + ky))*c"},
    {2, DISK BEAM "rd_wall_region_u=slope = n*c# flux = K*n*c"},
    {2, DISK BEAM "rd_wall_region_u=value = E# slope = n*c"},
    {2, DIFFUSION "rd_region=hypot(x - 0.1, y - 0.2) > 0.55;rd_wall_all_u=value = E;rd_wall_region_u=slope = (kx*(0.1 "
                  "- x) + ky*(0.2 - y))*c/0.55"},
    {2, CENTRED "rd_let_phase=1 + ky*y;rd_geometry=cylindrical;rd_domain=0,1.1,-1.1,1.2;rd_region=hypot(x, y) < 1;"
                "rd_equation_u=lap(u) + K*(E - 2) - Ex/x;rd_wall_region_u=flux = x*Ex + y*ky*c*cos(kx*x) + E - u"},
    {3, DIFFUSION "rd_domain=-1.2,1.3;rd_region=hypot(x, y, z) < 1;rd_wall_region_u=value = E"},
    {3, DIFFUSION
     "rd_domain=-1.2,1.3;rd_region=hypot(x, y, z) < 1;rd_wall_region_u=flux = (kx*x + ky*y + kz*z)*c + E - u"},
  };

  CheckOrders(PETSC_STATIC_ARRAY_LENGTH(table), table, 1.8);
}

/* The cells' widths vary by a factor of 2 to 7, and in the second case by one of 100. */
TEST(stretched_axes_have_order_two)
{
#define UNEVEN "rd_spacing_x=exp(x/2) + sin(2*x)/3;"
#define BOTH   UNEVEN "rd_spacing_y=3 - y^2;"
  static const Case table[] = {
    {1, UNEVEN DIFFUSION "rd_wall_xlo_u=value = E;rd_wall_xhi_u=slope = kx*c"},
    {1, "rd_spacing_x=0.01 + x;" NONLINEAR "rd_wall_x_u=value = E"},
    {1, UNEVEN "rd_domain=0,(pi/2 - 1)/kx;rd_equation_u=lap(u) - div(upwind(vec(3), u)) + K*s + 3*kx*c;"
               "rd_wall_xlo_u=value = E;rd_wall_xhi_u=outflow"},
    {1, UNEVEN CENTRED "rd_let_s=1;rd_geometry=spherical;rd_equation_u=div(u*grad(u)) + E*(K*(E - 2) - 2*Ex/x) - Ex^2;"
                       "rd_wall_xhi_u=flux = E*Ex + 9*(E - u)"},
    {2,
     BOTH BOX NONLINEAR "rd_wall_all_u=flux = E*n*c + (E^4 - u^4)/9;rd_wall_xlo_u=value = E;rd_wall_yhi_u=slope = n*c"},
    {2, BOTH BOX DRIFT "rd_wall_xlo_u=flux = n*c + E;rd_wall_xhi_u=slope = n*c;rd_wall_y_u=value = E"},
    {2, BOTH BOX "rd_equation_u=lap(u) + dot(grad(u), grad(u))/4 + x*dx(u) + K*(s - c^2/4) - x*kx*c + E - u;"
                 "rd_wall_all_u=flux = n*c"},
    {2, BOTH BOX TENSOR "rd_wall_all_u=slope = n*c"},
    {2, BOTH BOX BEAM "rd_wall_all_u=value = E# slope = n*c"},
    {2, BOTH BOX BEAM "rd_wall_all_u=slope = n*c# flux = K*n*c"},
    {2, BOTH CENTRED "rd_let_phase=1 + ky*y;rd_geometry=cylindrical;rd_equation_u=lap(u) + K*(E - 2) - Ex/x;"
                     "rd_wall_y_u=value = E;rd_wall_xhi_u=flux = Ex + E - u"},
    {2, BOTH DISK DIFFUSION "rd_bc=noflux;rd_wall_region_u=value = E"},
    {2, "rd_spacing_x=3 + x;rd_spacing_y=3 - y;" DISK NONLINEAR
        "rd_bc=noflux;rd_wall_region_u=flux = E*n*c + (E^4 - u^4)/9"},
    {3, "rd_spacing_z=1 + z;" DIFFUSION "rd_wall_all_u=value = E"},
  };

  CheckOrders(PETSC_STATIC_ARRAY_LENGTH(table), table, 1.8);
}

/* 16 points do not resolve the petals: the error there depends on where the cells fall, down to round-off. */
TEST(a_region_with_petals_has_order_two)
{
  static const PetscInt size[] = {48, 192};
  static const Case     flower = {
        2, DIFFUSION "rd_domain=-1.4,1.4;rd_region=hypot(x, y) < 1 + 0.3*cos(5*atan2(y, x));rd_wall_region_u=value = E"};

  CheckOrder(&flower, size, 1.8);
}

RUN_TESTS(cmocka_unit_test(each_kind_of_boundary_has_order_two), cmocka_unit_test(each_geometry_has_order_two),
          cmocka_unit_test(curved_regions_have_order_two), cmocka_unit_test(stretched_axes_have_order_two),
          cmocka_unit_test(a_region_with_petals_has_order_two))
