/* Each safeguard on a problem that has a closed form: with it the run is right, and without it wrong or slow. */
#include "small_run.h"

static Outcome on, off;

/* Runs a problem with a safeguard, which must act, and without it. */
static void Compare(const char name[], const char list[])
{
  char text[64];

  on = Run(list, "");
  OK(PetscSNPrintf(text, sizeof(text), "  %s (", name));

  const char *line = strstr(on.view, text);

  if (!line || strtol(line + strlen(text), NULL, 10) < 1) FAIL("%s has not acted:\n%s", name, on.view);
  assert_int_equal(on.status, RD_STATUS_FINISHED);
  OK(PetscSNPrintf(text, sizeof(text), "rd_safeguard_%s=off", name));
  off = Run(list, text);
  OK(PetscSNPrintf(text, sizeof(text), "  %s (off)", name));
  assert_non_null(strstr(off.view, text));
}

static void AssertSaved(double exact, double tolerance)
{
  assert_near(on.last, exact, tolerance);
  if (off.status == RD_STATUS_FINISHED && fabs(off.last - exact) < 3 * tolerance)
    FAIL("%.9g is right without the safeguard too", off.last);
}

TEST(pulses_are_not_stepped_over)
{
  Compare("pulses", "rd_equation_u=exp(-((t - 7)/0.01)^2);rd_initial_u=1;ts_max_time=10;rd_accuracy=1e-5");
  AssertSaved(1 + 0.01 * sqrt(PETSC_PI), 1e-5);
}

TEST(sources_spare_the_far_tail_of_a_pulse)
{
  Compare("sources", "rd_equation_u=exp(-(t - 17)^2);rd_initial_u=0;ts_max_time=30;rd_accuracy=1e-5");
  assert_near(on.last, sqrt(PETSC_PI), 1e-3);
  assert_true(2 * on.steps < off.steps);
}

TEST(settling_follows_a_decay_towards_a_constant)
{
  Compare("settling", "rd_equation_u=300 - u;rd_initial_u=301;ts_max_time=10;rd_accuracy=1e-4;ts_type=bdf");
  AssertSaved(300 + exp(-10), 0.015 * exp(-10));
}

TEST(traces_grow_on_time)
{
  Compare("traces", "rd_equation_u=u*(1 - u);rd_initial_u=if(x < 0.5, 1, 1e-7);ts_max_time=16;rd_accuracy=1e-4");
  AssertSaved(1 / (1 + (1e7 - 1) * exp(-16)), 1e-3);
}

TEST(roundoff_that_grows_is_warned_of)
{
  Compare("roundoff", "rd_equation_u=lap(u) + u*(1 - u);rd_initial_u=exp(-(x/3)^2);rd_domain=0,200;da_grid_x=256;"
                      "rd_laplacian=spectral;ts_dt=0.25;ts_max_time=21");
  assert_int_equal(on.warnings, off.warnings + 1);
}

TEST(branch_keeps_the_positive_root)
{
  Compare("branch", "rd_fields=c,u;rd_equation_c=-1;rd_constraint_u=u^2 - c*u - 1e-6;rd_initial_c=1;rd_initial_u=2;"
                    "ts_dt=0.07;ts_max_time=2");
  AssertSaved((sqrt(1 + 4e-6) - 1) / 2, 1e-9);
}

TEST(logarithms_let_no_fraction_overfill)
{
  static const char problem[] = "rd_equation_u=lap(log(u/(1 - u))) + 1;rd_initial_u=0.5;ts_max_time=1;rd_accuracy=1e-4";

  on  = Run(problem, "");
  off = Run(problem, "rd_safeguard_logarithms=off");
  assert_int_equal(on.status, RD_STATUS_FAILED);
  assert_near(on.time, 0.5, 2e-3);
  assert_near(off.last, 1.5, 1e-3);
}

TEST(folds_keep_an_adsorbent_from_overfilling)
{
  /* 1.5 is fed, and the free sites 1 - u can take only 1 of it. */
  Compare("folds",
          "rd_fields=c,u;rd_let_r=1e6*(0.75*t + c - 2)*(1 - u);rd_equation_c=-r;rd_equation_u=r;rd_initial_c=2;"
          "rd_initial_u=0;ts_dt=0.1;ts_max_time=2");
  AssertSaved(1, 1e-3);
}

TEST(positivity_keeps_an_even_sink_from_draining)
{
  Compare("positivity", "rd_equation_u=-u^2/(1e-12 + u^2);rd_initial_u=1;ts_dt=0.07;ts_max_time=2;"
                        "rd_safeguard_peaks=off");
  AssertSaved(0, 1e-5);
}

TEST(poles_are_not_crossed)
{
  Compare("poles", "rd_equation_u=-u/(1e-4 + u);rd_initial_u=1;ts_dt=0.07;ts_max_time=2;rd_safeguard_positivity=off");
  AssertSaved(0, 1e-6);
}

TEST(peaks_take_their_latent_heat)
{
  Compare("peaks", "rd_equation_u=-1/(1 + 100*exp(-(u/0.01)^2));rd_initial_u=3;ts_max_time=8;rd_accuracy=1e-5");
  AssertSaved(sqrt(PETSC_PI) - 5, 2e-3);
}

TEST(ramps_let_a_thermostat_rest)
{
  Compare("ramps", "rd_equation_u=30*(u < 293) - (u - 280);rd_initial_u=280;ts_max_time=5;rd_accuracy=1e-5;"
                   "ts_max_steps=1000");
  assert_near(on.last, 293, 1e-3);
  assert_near(on.time, 5, 0);
  assert_true(off.time < 5);
}

TEST(noise_has_steps_that_follow_the_rate)
{
  Compare("noise", "rd_equation_u=-250*u + noise();rd_initial_u=0;ts_max_time=1");
  assert_true(on.steps >= 250 / 0.1 && on.steps < 3 * 250 / 0.1);
  assert_int_equal(off.steps, 1000);
}

TEST(stability_refuses_a_step_beyond_its_limit)
{
  static const char problem[] = "rd_equation_u=-10*u;rd_initial_u=1;ts_type=euler;ts_dt=0.21;ts_max_time=21";
  RD                rd        = CreateRun(problem);

  assert_refused(RDSolve(rd), "which is about 0.2 here");
  OK(RDDestroy(&rd));
  assert_near(Run(problem, "rd_safeguard_stability=off").last / pow(1.1, 100), 1, 1e-9);
  assert_near(Run(problem, "ts_dt=0.15").last, 0, 1e-30);
}

RUN_TESTS(cmocka_unit_test(pulses_are_not_stepped_over), cmocka_unit_test(sources_spare_the_far_tail_of_a_pulse),
          cmocka_unit_test(settling_follows_a_decay_towards_a_constant), cmocka_unit_test(traces_grow_on_time),
          cmocka_unit_test(roundoff_that_grows_is_warned_of), cmocka_unit_test(branch_keeps_the_positive_root),
          cmocka_unit_test(logarithms_let_no_fraction_overfill),
          cmocka_unit_test(folds_keep_an_adsorbent_from_overfilling),
          cmocka_unit_test(positivity_keeps_an_even_sink_from_draining), cmocka_unit_test(poles_are_not_crossed),
          cmocka_unit_test(peaks_take_their_latent_heat), cmocka_unit_test(ramps_let_a_thermostat_rest),
          cmocka_unit_test(noise_has_steps_that_follow_the_rate),
          cmocka_unit_test(stability_refuses_a_step_beyond_its_limit))
