#include "rd/options.h"
#include "rd/run/plan.h"
#include <strings.h>

enum { MAX_SNAPSHOTS = 999999 };

const char *const RDSolvers[] = {"pdhg",          "pdhg-theorem", "pdhg-paper", "newton-sor",
                                 "newton-krylov", "newton-ilu",   NULL};

static PetscErrorCode ReadTimes(RD rd)
{
  static const char *const integrators[] = {TSBEULER, TSBDF, TSCN, TSTHETA, TSARKIMEX, TSEULER, TSRK, TSSSP, NULL};
  MPI_Comm                 comm          = PetscObjectComm((PetscObject)rd);
  RDPlan                   plan          = rd->plan;

  PetscFunctionBegin;
  plan->max_time  = PETSC_MAX_REAL;
  plan->max_steps = PETSC_MAX_INT;
  PetscCall(RDOptionPositive(rd, "rd_accuracy", &plan->accuracy));
  PetscCheck(plan->accuracy == 0 || (plan->accuracy >= 1e-13 && plan->accuracy < 1), comm, PETSC_ERR_USER_INPUT,
             "-rd_accuracy is a relative error from 1e-13 to below 1, such as 1e-4, not %g", plan->accuracy);
  PetscCall(RDOptionPositive(rd, "rd_steady_tolerance", &plan->steady_tolerance));
  PetscCall(RDOptionNotNegative(rd, "ts_max_time", &plan->max_time));
  PetscCall(RDOptionInteger(rd, "ts_max_steps", 0, PETSC_MAX_INT, &plan->max_steps));
  if (plan->max_time == PETSC_MAX_REAL && plan->max_steps == PETSC_MAX_INT && plan->steady_tolerance == 0)
    plan->max_time = 1;
  plan->dt = 1e-3 * (plan->max_time > 0 && plan->max_time < PETSC_MAX_REAL ? plan->max_time : 1);
  if (plan->accuracy > 0) plan->dt *= 1e-3;
  PetscCall(RDOptionPositive(rd, "ts_dt", &plan->dt));
  PetscCheck(plan->dt > 1e-100, comm, PETSC_ERR_USER_INPUT, "-ts_dt is %g; choose units that put it above 1e-100",
             plan->dt);
  PetscCheck(plan->accuracy > 0 || plan->max_steps < PETSC_MAX_INT || plan->max_time == PETSC_MAX_REAL ||
               plan->max_time / plan->dt < PETSC_MAX_INT,
             comm, PETSC_ERR_USER_INPUT,
             "-ts_max_time %g is %.3g steps of -ts_dt %g, more than can be counted: take longer steps, or -rd_accuracy",
             plan->max_time, plan->max_time / plan->dt, plan->dt);

  PetscInt integrator = plan->accuracy > 0 ? 1 : 0;

  PetscCall(RDOptionChoice(rd, "ts_type", integrators, &integrator));
  plan->integrator  = integrators[integrator];
  plan->is_explicit = (PetscBool)(integrator >= 5);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadSolvers(RD rd)
{
  static const char *const guesses[] = {"previous", "euler", "imex", "extrapolate", NULL};
  RDPlan                   plan      = rd->plan;
  PetscInt                 solver = RD_PDHG, guess = RD_GUESS_DEFAULT;
  RDList                   names;

  PetscFunctionBegin;
  plan->paper_tau = 0.8;
  PetscCall(RDOptionPositive(rd, "rd_paper_tau", &plan->paper_tau));
  PetscCall(RDOptionPositive(rd, "snes_atol", &plan->atol));
  PetscCall(RDOptionChoice(rd, "rd_guess", guesses, &guess));
  PetscCall(RDOptionChoice(rd, "rd_solver", RDSolvers, &solver));
  plan->guess     = (RDGuess)guess;
  plan->solvers   = 1;
  plan->solver[0] = (RDSolver)solver;

  PetscCall(RDSplitList(rd, RDSettingsGet(&rd->settings, "rd_compare", ""), ", ", &names));
  if (!names.n) PetscFunctionReturn(PETSC_SUCCESS);
  if (names.n == 1 && !strcasecmp(names.item[0], "all")) names = (RDList){RD_SOLVERS, (const char **)RDSolvers};
  PetscCheck(names.n <= RD_MAX_SOLVERS, PetscObjectComm((PetscObject)rd), PETSC_ERR_USER_INPUT,
             "-rd_compare takes at most %d solvers", RD_MAX_SOLVERS);
  plan->compare = PETSC_TRUE;
  plan->solvers = names.n;
  for (PetscInt i = 0; i < names.n; i++) {
    PetscCall(RDParseChoice(rd, "rd_compare", names.item[i], RDSolvers, &solver));
    plan->solver[i] = (RDSolver)solver;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadOutputs(RD rd)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)rd);
  RDPlan   plan = rd->plan;
  RDList   times;

  PetscFunctionBegin;
  plan->checkpoint_seconds = 60;
  plan->resume             = (PetscBool)(RDSettingsGet(&rd->settings, "rd_resume", "") != NULL);
  PetscCall(RDOptionNotNegative(rd, "rd_checkpoint_seconds", &plan->checkpoint_seconds));
  PetscCall(RDOptionSwitch(rd, "rd_quiet", &plan->quiet));
  PetscCall(RDOptionPositive(rd, "rd_output_interval", &plan->output_interval));
  PetscCheck(plan->output_interval == 0 || plan->max_time == PETSC_MAX_REAL || plan->max_steps < MAX_SNAPSHOTS ||
               plan->max_time / plan->output_interval < MAX_SNAPSHOTS,
             comm, PETSC_ERR_USER_INPUT, "-rd_output_interval %g would write more than %d snapshots: make it longer",
             plan->output_interval, MAX_SNAPSHOTS);
  PetscCall(RDSplitList(rd, RDSettingsGet(&rd->settings, "rd_output_times", ""), ",", &times));
  PetscCall(PetscCalloc1(times.n + 1, &plan->output_time));
  for (PetscReal *t = plan->output_time; plan->output_times < times.n; plan->output_times++, t++) {
    PetscCall(RDParseNumber(rd, "rd_output_times", times.item[plan->output_times], t));
    PetscCheck(*t >= (plan->output_times ? t[-1] : 0), comm, PETSC_ERR_USER_INPUT,
               "-rd_output_times must rise from 0, but %g follows %g; a decimal comma must be written as a point", *t,
               plan->output_times ? t[-1] : 0);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPlanRead(RD rd)
{
  PetscFunctionBegin;
  PetscCall(ReadTimes(rd));
  PetscCall(ReadSolvers(rd));
  PetscCall(ReadOutputs(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDPlanNextStop(const struct _n_RDPlan *plan, PetscReal t)
{
  const PetscReal same = 1e-13, after = t * (1 + same); /* times this close are one, as 3 * 0.1 and 0.3 are */
  PetscReal       stop = PETSC_MAX_REAL;
  PetscInt        lo = 0, hi = plan->output_times;

  while (lo < hi) {
    const PetscInt middle = (lo + hi) / 2;

    if (plan->output_time[middle] > after) hi = middle;
    else lo = middle + 1;
  }
  if (lo < plan->output_times) stop = plan->output_time[lo];
  if (plan->output_interval > 0) {
    const PetscReal next = (PetscFloorReal(after / plan->output_interval) + 1) * plan->output_interval;

    if (next * (1 + same) < stop) stop = next;
  }
  return stop < plan->max_time * (1 - same) ? stop : plan->max_time;
}
