/* A program whose locale has a decimal comma. */
#include "harness.h"
#include <locale.h>
#include <rdsolve.h>

static void AssertFileHas(const char path[], const char part[])
{
  static char  text[1 << 16];
  FILE        *file = fopen(path, "r");
  const size_t size = file ? fread(text, 1, sizeof(text) - 1, file) : 0;

  if (file) OK(fclose(file));
  text[size] = 0;
  if (!strstr(text, part)) FAIL("%s lacks \"%s\":\n%s", path, part, text);
}

static RD Create(const char *const options[][2])
{
  RD rd;

  OK(RDCreate(PETSC_COMM_SELF, &rd));
  for (; (*options)[0]; options++) OK(RDSetOption(rd, (*options)[0], (*options)[1]));
  return rd;
}

static PetscReal SolveForValue(RD rd)
{
  PetscReal value;
  Vec       u;

  OK(RDSolve(rd) || RDGetSolution(rd, &u) || VecMax(u, NULL, &value));
  return value;
}

/* u' = -1.5 u from 0.5, by backward Euler with steps of 0.25 */
TEST(numbers_keep_their_point)
{
  static const char *const first[][2] = {{"-rd_fields", "u"},       {"-rd_equation_u", "-0.6*k*u"},
                                         {"-rd_initial_u", "0.5"},  {"-ts_type", "beuler"},
                                         {"-ts_dt", "0.25"},        {"-ts_max_time", "0.5"},
                                         {"-snes_rtol", "1.5e-12"}, {"-rd_output_dir", "run"},
                                         {"-rd_overwrite", NULL},   {NULL, NULL}};
  static const char *const resumed[]  = {"-rd_resume", "run", "-ts_max_time", "0.75"};
  PetscViewer              viewer;
  char                     text[16];

  if (!setlocale(LC_ALL, "de_DE.UTF-8") && getenv("CONDA_PREFIX")) skip(); /* conda has no locales of its own */
  if (!setlocale(LC_ALL, "de_DE.UTF-8")) FAIL("the locale de_DE.UTF-8 is missing; on Debian, install locales-all");

  RD rd = Create(first);

  OK(RDSetParameter(rd, "k", 2.5) || RDSetGrid(rd, 1, (PetscInt[]){4}, (PetscReal[]){0.5}, (PetscReal[]){1.75}));
  assert_near(SolveForValue(rd), 0.5 / (1.375 * 1.375), 1e-10);
  OK(PetscViewerASCIIOpen(PETSC_COMM_SELF, "view.txt", &viewer) || RDView(rd, viewer) || PetscViewerDestroy(&viewer));
  OK(RDDestroy(&rd));
  AssertFileHas("view.txt", "0.264462");
  AssertFileHas("run/run.opts", "-rd_param_k 2.5");
  AssertFileHas("run/history.csv", "\n2,0.5,0.25,");
  AssertFileHas("run/history.csv", ",0.264462");
  AssertFileHas("run/summary.json", "0.264462");
  AssertFileHas("run/solution.xdmf", "Value=\"0.5\"");

  OK(RDCreate(PETSC_COMM_SELF, &rd));
  OK(RDSetFromArguments(rd, 4, resumed));
  assert_near(SolveForValue(rd), 0.5 / (1.375 * 1.375 * 1.375), 1e-10);
  OK(RDDestroy(&rd));

  (void)snprintf(text, sizeof(text), "%g", 0.5);
  assert_string_equal(text, "0,5"); /* the program's own locale is back */
  (void)setlocale(LC_ALL, "C");
}

RUN_TESTS(cmocka_unit_test(numbers_keep_their_point))
