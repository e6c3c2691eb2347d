/* Boundaries, geometries and regions, on any number of ranks: derivatives, reach, totals and sizes. */
#include "random_formulas.h"

typedef struct {
  PetscInt    dim;
  const char *settings, *boundaries; /* a letter for each side that may be named: x, y, z or r for the region */
} Domain;

#define LINE  "da_grid_x=13;rd_domain=0,2;"
#define PLANE "da_grid_x=13;da_grid_y=11;rd_domain=0,2,-1,2;"
#define SOLID "da_grid_x=7;da_grid_y=6;da_grid_z=9;rd_domain=0,2,-1,2,1,5;"

static const Domain DOMAINS[] = {
  {1, LINE, "x"},
  {1, LINE "rd_geometry=spherical;", "x"},
  {1, LINE "rd_geometry=spherical;rd_region=0.3 < x < 1.7;", "r"},
  {2, PLANE, "xy"},
  {2, PLANE, "y"},
  {2, PLANE "rd_geometry=cylindrical;", "xy"},
  {2, PLANE "rd_region=hypot(x - 0.2, y - 0.3) > 0.6;", "r"},
  {2, PLANE "rd_geometry=cylindrical;rd_region=hypot(x, y - 1) < 1.7;", "yr"},
  {2, PLANE "rd_bc=noflux;rd_spacing_x=0.2 + x;rd_spacing_y=exp(-y);rd_geometry=cylindrical;", "xy"},
  {2, PLANE "rd_bc=periodic,noflux;rd_spacing_y=2 + y;rd_region=hypot(x - 0.2, y - 0.3) > 0.6;", "yr"},
  {3, SOLID, "xz"},
  {3, SOLID "rd_region=hypot(x - 1, y, z - 3) < 1.8;", "xyr"},
};

enum { DOMAIN_COUNT = PETSC_STATIC_ARRAY_LENGTH(DOMAINS) };

static PetscBool TakesConvolutions(const Domain *domain)
{
  return (PetscBool)(!strstr(domain->settings, "geometry") && !strstr(domain->settings, "spacing"));
}

/* Gives each of two fields one of the conditions at each boundary. `first` is how many of them the first field may
 * have. */
static void PutBoundaries(FILE *file, uint64_t *seed, const Domain *domain, int first, int n,
                          const char *const conditions[])
{
  const struct _n_RDGrid sizes = {.dim = domain->dim, .fields = 2};

  (void)fputs(domain->settings, file);
  for (const char *side = domain->boundaries; *side; side++) {
    for (int k = 0; k < (*side == 'r' ? 2 : 4); k++) {
      if (*side == 'r') (void)fprintf(file, "rd_wall_region_%c=", "uv"[k % 2]);
      else (void)fprintf(file, "rd_wall_%c%s_%c=", *side, k < 2 ? "" : "hi", "uv"[k % 2]);
      Expand(file, seed, &sizes, 0, conditions[Pick(seed, k % 2 ? n : first)]);
      (void)fputc(';', file);
    }
  }
}

/* The local action of one point's direction stays within the system's reach. */
static void CheckReach(Model *rd, uint64_t *seed, const char text[])
{
  const RDGrid   grid  = rd->grid;
  const RDState  state = TypedState(0.3, u, old);
  const PetscInt field = Pick(seed, grid->fields);
  PetscInt       place[3], index[3];
  int            beyond = 0;

  for (int axis = 0; axis < 3; axis++)
    place[axis] = Pick(seed, 2) ? Pick(seed, grid->n[axis]) : PetscMin(1, grid->n[axis] - 1);
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) {
    RDGridIndices(grid, i / grid->fields, index);
    v[i] = i % grid->fields == field && !memcmp(index, place, sizeof place);
  }
  OK(TypedApply(rd, &state, RD_ACTION_LOCAL, v, a));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) {
    PetscInt steps = 0;

    RDGridIndices(grid, i / grid->fields, index);
    for (int axis = 0; axis < 3; axis++) {
      const PetscInt d = PetscAbsInt(index[axis] - place[axis]);

      steps += RDGridHasBoundary(grid, 2 * axis) ? d : PetscMin(d, grid->n[axis] - d);
    }
    beyond |= a[i] != 0 && (steps > rd->system.structure.reach[i % grid->fields][field] ||
                            (grid->weight && grid->weight[i / grid->fields] == 0));
  }
  OK(MPI_Allreduce(MPI_IN_PLACE, &beyond, 1, MPI_INT, MPI_LOR, grid->comm));
  if (beyond) FAIL("the action passes its reach, or the region: %s", text);
}

TEST(random_formulas_between_random_boundaries_pass_the_checks_of_their_derivatives)
{
  static const char *const conditions[] = {"noflux",
                                           "outflow",
                                           "flux = @*@ - F",
                                           "flux = sin(mean(F*F) + @)",
                                           "slope = @ + F^2",
                                           "slope = C*X",
                                           "value = sin(X + t) + integral(F)/9",
                                           "value = u^2 + X"};
  static char              text[LENGTH];
  uint64_t                 seed = 11;

  for (int k = 0; k < 4 * DOMAIN_COUNT; k++) {
    const Domain    *domain = &DOMAINS[k / 4];
    struct _n_RDGrid grid   = {.dim = domain->dim, .fields = 2, .geometry = !TakesConvolutions(domain)};
    FILE            *file   = fmemopen(text, LENGTH, "w");
    Model            rd     = {0};

    PutBoundaries(file, &seed, domain, 7, 8, conditions);
    Expand(file, &seed, &grid, 2,
           "rd_equation_u=(2 + x)*(@ + @) + lap(u)/20;rd_equation_v=(2 + x)*@ + div((2 + u)*grad(v))/20");
    (void)fclose(file);
    OK(TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &grid, domain->dim, 2, text));
    CheckDerivatives(&rd, text);
    for (int trial = 0; trial < 8; trial++) CheckReach(&rd, &seed, text);
    OK(TypedReset(&rd));
    OK(RDGridReset(&grid));
  }
}

/* The integral of N for the first field, and that of its size */
static double TotalRate(Model *rd, double *size)
{
  const RDGrid  grid  = rd->grid;
  const RDState state = TypedState(0.3, u, old);

  Sample(rd, "random(0.1, 1)", u);
  Sample(rd, "0.5 + 0.4*sin(7*random(0, 1))", old);
  OK(TypedApply(rd, &state, RD_ACTION_JACOBIAN, NULL, a));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) {
    w[i] = i % grid->fields ? 0 : (grid->weight ? grid->weight[i / grid->fields] : 1) * grid->size / grid->total;
    b[i] = fabs(a[i]);
  }
  *size = Dot(grid, b, w);
  return Dot(grid, a, w);
}

/* The other field has any boundary, which the fluxes of the first may hold. */
TEST(noflux_boundaries_keep_the_total_for_random_fluxes)
{
  static const char *const conditions[] = {"noflux", "flux = 0", "outflow", "value = X", "slope = u", "flux = -v"};
  static const char *const fluxes[]     = {"div(@*grad(@))", "(1 + t)*lap(@)",       "div(@*V)/(1 + mean(u))",
                                           "div(M*grad(@))", "(-div(upwind(V, v)))", "dX(@)",
                                           "dX(@*dX(@))"};
  static char              text[LENGTH];
  uint64_t                 seed = 3;

  for (int k = 0; k < 6 * DOMAIN_COUNT; k++) {
    const Domain    *domain = &DOMAINS[k / 6];
    struct _n_RDGrid grid   = {.dim = domain->dim, .fields = 2, .geometry = !TakesConvolutions(domain)};
    FILE            *file   = fmemopen(text, LENGTH, "w");
    Model            rd     = {0};
    double           size;

    PutBoundaries(file, &seed, domain, 2, 6, conditions);
    (void)fputs("rd_equation_v=lap(v);rd_equation_u=div((1 + x)*grad(u))", file);
    for (int term = 0; term < 3; term++) { /* along a radius, dx is no divergence */
      (void)fputs(" + ", file);
      Expand(file, &seed, &grid, 1, fluxes[Pick(&seed, grid.geometry ? 5 : 7)]);
    }
    (void)fclose(file);
    OK(TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &grid, domain->dim, 2, text));
    const double rate = TotalRate(&rd, &size);

    if (!(fabs(rate) < 1e-14 * size) || !rd.system.structure.conserved[0])
      FAIL("the total changes by %g of %g, or is not known to stay: %s", rate, size, text);
    OK(TypedReset(&rd));
    OK(RDGridReset(&grid));
  }
}

TEST(the_total_changes_by_what_enters_and_sizes_are_true)
{
  static const struct {
    PetscInt    dim;
    const char *settings;
    double      volume, inflow, tolerance;
  } table[] = {
    {1, LINE "rd_wall_xlo_u=flux = 3;rd_wall_xhi_u=flux = -t*x", 2, 2.4, 1e-13},
    {1, LINE "rd_geometry=spherical;rd_wall_all_u=flux = 3", 32 * PETSC_PI / 3, 48 * PETSC_PI, 1e-13},
    {2, PLANE "rd_wall_all_u=flux = 1;rd_wall_y_u=flux = 0;rd_wall_yhi_u=flux = x", 6, 8, 1e-13},
    {2, PLANE "rd_geometry=cylindrical;rd_wall_all_u=flux = 1", 12 * PETSC_PI, 20 * PETSC_PI, 1e-13},
    {3, SOLID "rd_bc=noflux;rd_wall_zlo_u=flux = y", 24, 3, 1e-13},
    /* Planes and boundaries that lie on faces are cut exactly, but for a sliver that counts as 1e-3 of a cell; the rest
       have order 2. */
    {2, PLANE "rd_bc=noflux;rd_region=y < x/2 + 0.1;rd_wall_region_u=flux = x", 3.2, 2.23606797749979, 2e-5},
    {2, PLANE "rd_bc=noflux;rd_region=y < 0.1;rd_wall_x_u=flux = 1", 2.2, 2.2, 1e-8},
    {2, "da_grid_x=10;da_grid_y=10;rd_bc=noflux;rd_region=y >= 0.8 or 0.4 < x < 0.6;rd_wall_region_u=flux = 1", 0.36,
     2.4, 1e-8},
    {2, PLANE "rd_region=x < 0.5;rd_wall_region_u=flux = 1", 1.5, 6, 1e-8},
    {2, PLANE "rd_region=hypot(x - 1, y) < 0.8;rd_wall_region_u=flux = 1", 0.64 * PETSC_PI, 1.6 * PETSC_PI, 2e-3},
    {2, PLANE "rd_geometry=cylindrical;rd_region=hypot(x, y - 0.5) < 1.2;rd_wall_region_u=flux = 1", 2.304 * PETSC_PI,
     5.76 * PETSC_PI, 1e-3},
    {3,
     "da_grid_x=14;da_grid_y=13;da_grid_z=12;rd_domain=-1.2,1.2;rd_region=hypot(x, y, z) < 1;rd_wall_region_u=flux = 1",
     4 * PETSC_PI / 3, 4 * PETSC_PI, 6e-3},
  };

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(table); k++) {
    static const char *const flows[] = {"vec(u)", "vec(u, x)", "vec(u, x, 1)"};
    struct _n_RDGrid         grid;
    Model                    rd = {0};
    char                     text[512];
    double                   size;

    (void)snprintf(text, sizeof text, "%s;rd_equation_u=div((1 + u)*grad(u) - u*%s)", table[k].settings,
                   flows[table[k].dim - 1]);
    OK(TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &grid, table[k].dim, 1, text));
    AssertNear(text, __LINE__, grid.size / table[k].volume, 1, table[k].tolerance);
    AssertNear(text, __LINE__, TotalRate(&rd, &size) / table[k].inflow, 1, table[k].tolerance);
    assert_false(rd.system.structure.conserved[0]);
    OK(TypedReset(&rd));
    OK(RDGridReset(&grid));
  }
}

/* The integral of |N| is the same however the grid is shared out, so it equals that on one rank. */
TEST(the_ranks_do_not_matter)
{
  for (int k = 0; k < DOMAIN_COUNT; k++) {
    double sum[2];

    for (int alone = 0; alone < 2; alone++) {
      static const char *const flows[] = {"vec(x - 1)", "vec(y, 1 - x)", "vec(y, 1 - x, z - 3)"};
      struct _n_RDGrid         grid;
      Model                    rd = {0};
      char                     text[512];

      (void)snprintf(text, sizeof text, "%srd_wall_%s_u=value = x;rd_equation_u=lap(u) - div(upwind(%s, u))",
                     DOMAINS[k].settings, strchr(DOMAINS[k].boundaries, 'r') ? "region" : "x",
                     flows[DOMAINS[k].dim - 1]);
      OK(TypedSetUpWithGrid(alone ? PETSC_COMM_SELF : PETSC_COMM_WORLD, &rd, &grid, DOMAINS[k].dim, 1, text));
      (void)TotalRate(&rd, &sum[alone]);
      OK(TypedReset(&rd));
      OK(RDGridReset(&grid));
    }
    assert_near(sum[0] / sum[1], 1, 1e-12);
  }
}

TEST(bad_boundaries_shapes_and_vectors_are_refused_with_their_cause)
{
  static const struct {
    PetscInt    dim;
    const char *settings, *cause;
  } table[] = {
    {1, "rd_wall_yhi_u=noflux", "no such boundary with -rd_dim 1"},
    {2, "rd_wall_region_u=noflux", "there is no -rd_region"},
    {1, "rd_wall_x_u=100", "is not a condition"},
    {1, "rd_wall_x_u=val = 1", "is not a condition"},
    {1, "rd_wall_x_u=outflow # value = 1", "is not a condition"},
    {1, "rd_wall_x_u=#", "too few conditions"},
    {1, "rd_wall_x_u=value =", "ends too soon"},
    {1, "rd_wall_x_u=value = 0 # value = 1", "gives the value twice"},
    {1, "rd_wall_x_u=value = 0 # slope = 0 # flux = 0", "too many conditions"},
    {1, "rd_wall_x_u=value = 0 # slope = 0", "too many conditions: the equation of u is of order 2"},
    {1, "rd_wall_x_u=value = 0 # slope = 0;rd_equation_u=lap(lap(lap(u)))", "too few conditions"},
    {1, "rd_wall_x_u=value = 1;rd_equation_u=-u", "no equation holds a derivative of u"},
    {2, "rd_wall_y_u=flux = 1;rd_equation_u=dx(dx(u))", "carries a flux through the boundary ylo"},
    {1, "rd_wall_x_u=flux = dx(u)", "cannot hold a derivative"},
    {1, "rd_wall_x_u=flux = u/0", "not finite"},
    {1, "rd_wall_x_u=value = v;rd_wall_xhi_v=value = 1 - u", "depends on itself"},
    {1, "rd_bc=dirichlet;rd_wall_x_u=noflux;rd_boundary_u=1", "no Dirichlet boundary"},
    {1, "rd_wall_xlo_u=value = 1;rd_laplacian=spectral", "use -rd_laplacian fd"},
    {1, "rd_geometry=spherical;rd_laplacian=spectral", "not supported with -rd_geometry"},
    {1, "rd_geometry=spherical;rd_domain=-1,1", "cannot be negative"},
    {1, "rd_geometry=spherical;rd_bc=periodic", "cannot be periodic"},
    {1, "rd_geometry=spherical;rd_wall_xlo_u=value = 1", "no boundary at radius 0"},
    {1, "rd_geometry=spherical;rd_equation_u=conv(1, u)", "conv is not supported"},
    {2, "rd_geometry=spherical", "use -rd_dim 1"},
    {3, "rd_geometry=cylindrical", "use -rd_dim 1 or 2"},
    {2, "rd_region=x > 2", "is empty"},
    {2, "rd_region=x > t", "cannot hold t"},
    {2, "rd_region=u > 0", "cannot use 'u'"},
    {2, "rd_region=x > 0.5;rd_laplacian=spectral", "not supported with -rd_region"},
    {2, "rd_equation_u=div(vec(u))", "a vector has 2 entries, not 1"},
    {2, "rd_equation_u=div(tensor(1, 1)*grad(u))", "a tensor has 4 entries, not 2"},
    {2, "rd_equation_u=div(grad(u)*tensor(1, 0, 0, 1))", "a tensor multiplies a vector"},
    {1, "rd_equation_u=upwind(vec(1), u)", "this is a vector"},
    {1, "rd_equation_u=-div(upwind(1, u))", "upwind takes gradients or other vectors"},
    {1, "rd_equation_u=dot(upwind(vec(1), u), vec(1))", "only within div"},
    {1, "rd_equation_u=div(upwind(vec(-2), u))", "taken from downstream"},
  };

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(table); k++) {
    struct _n_RDGrid grid;
    Model            rd = {0};

    OK(TypedSet(&rd.options.settings, "da_grid_x=6;da_grid_y=6;rd_equation_u=lap(u);rd_equation_v=lap(v)"));
    assert_refused(TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &grid, table[k].dim, 2, table[k].settings),
                   table[k].cause);
    OK(TypedReset(&rd));
    OK(RDGridReset(&grid));
  }
}

RUN_TESTS(cmocka_unit_test(bad_boundaries_shapes_and_vectors_are_refused_with_their_cause),
          cmocka_unit_test(random_formulas_between_random_boundaries_pass_the_checks_of_their_derivatives),
          cmocka_unit_test(noflux_boundaries_keep_the_total_for_random_fluxes),
          cmocka_unit_test(the_total_changes_by_what_enters_and_sizes_are_true),
          cmocka_unit_test(the_ranks_do_not_matter))
