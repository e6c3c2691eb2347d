/* The members of structures that a checkpoint holds, by their keys in the file. A key is part of the format: it stays
   as it is spelled, whatever becomes of its member's name. The keys of one group are of one structure. */
#include "rd/results/keys.h"

#define KEY(key, structure, member, kind, release)                                                                     \
  {                                                                                                                    \
    .name = (key), .offset = offsetof(structure, member), .size = sizeof(((structure *)NULL)->member), .type = (kind), \
    .since = (release)                                                                                                 \
  }

const RDKey RDKeys[] = {
  KEY("record/step", RDRecord, step, RD_INT, RD_RELEASE_FIRST),
  KEY("record/time", RDRecord, time, RD_REAL, RD_RELEASE_FIRST),
  KEY("record/dt", RDRecord, dt, RD_REAL, RD_RELEASE_FIRST),
  KEY("record/step_iterations", RDRecord, step_iterations, RD_INT, RD_RELEASE_FIRST),
  KEY("record/residual", RDRecord, residual, RD_REAL, RD_RELEASE_FIRST),
  KEY("record/energy", RDRecord, energy, RD_REAL, RD_RELEASE_FIRST),
  KEY("record/rejected_steps", RDRecord, rejected_steps, RD_INT64, RD_RELEASE_FIRST),
  KEY("record/failed_solves", RDRecord, failed_solves, RD_INT64, RD_RELEASE_FIRST),
  KEY("record/stalled_solves", RDRecord, stalled_solves, RD_INT64, RD_RELEASE_FIRST),
  KEY("record/iterations", RDRecord, iterations, RD_INT64, RD_RELEASE_FIRST),
  KEY("record/linear_iterations", RDRecord, linear_iterations, RD_INT64, RD_RELEASE_FIRST),
  KEY("record/solve_seconds", RDRecord, solve_seconds, RD_REAL, RD_RELEASE_FIRST),
  KEY("record/spectrum_seconds", RDRecord, spectrum_seconds, RD_REAL, RD_RELEASE_FIRST),
  KEY("record/method", RDRecord, method, RD_INT, RD_RELEASE_0_2),
  KEY("record/methods", RDRecord, methods, RD_INT, RD_RELEASE_0_2),
  KEY("record/traces", RDRecord, traces, RD_INT, RD_RELEASE_FIRST),

  KEY("statistics/mean", RDStatistics, mean, RD_REAL, RD_RELEASE_FIRST),
  KEY("statistics/rms", RDStatistics, rms, RD_REAL, RD_RELEASE_FIRST),
  KEY("statistics/min", RDStatistics, min, RD_REAL, RD_RELEASE_FIRST),
  KEY("statistics/max", RDStatistics, max, RD_REAL, RD_RELEASE_FIRST),

  KEY("traces/step", RDTrace, step, RD_INT, RD_RELEASE_FIRST),
  KEY("traces/n", RDTrace, n, RD_INT, RD_RELEASE_FIRST),
  KEY("traces/time", RDTrace, time, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/iteration", RDTrace, iteration, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/residual", RDTrace, residual, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/sigma_min", RDTrace, sigma_min, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/sigma_max", RDTrace, sigma_max, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/tau_u", RDTrace, tau_u, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/tau_p", RDTrace, tau_p, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/theta", RDTrace, theta, RD_REAL, RD_RELEASE_FIRST),
  KEY("traces/omega", RDTrace, omega, RD_REAL, RD_RELEASE_FIRST),

  KEY("probes/value", RDProbe, value, RD_REAL, RD_RELEASE_FIRST),

  KEY("stepper/next_dt", RDStepperState, schedule.next_dt, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/ceiling_dt", RDStepperState, schedule.ceiling_dt, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/blind", RDStepperState, schedule.blind, RD_INT, RD_RELEASE_0_3),
  KEY("stepper/anchor_time", RDStepperState, schedule.anchor_time, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/anchor_step", RDStepperState, schedule.anchor_step, RD_INT, RD_RELEASE_FIRST),
  KEY("stepper/estimate.sigma_min", RDStepperState, nonlinear.estimate.sigma_min, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/estimate.sigma_max", RDStepperState, nonlinear.estimate.sigma_max, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/estimate.margin", RDStepperState, nonlinear.estimate.margin, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/estimate.shift", RDStepperState, nonlinear.estimate.shift, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/estimate.cost", RDStepperState, nonlinear.estimate.cost, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/estimate.spent", RDStepperState, nonlinear.estimate.spent, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/nonlinear.rate", RDStepperState, nonlinear.rate, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.rate_age", RDStepperState, nonlinear.rate_age, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/stability.dt", RDStepperState, stability.dt, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/stability.order", RDStepperState, stability.order, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/stability.age", RDStepperState, stability.age, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/trend.dt", RDStepperState, trend.dt, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/trend.growth", RDStepperState, trend.growth, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/trend.power", RDStepperState, trend.power, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/trend.origin", RDStepperState, warp.origin, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/trend.warped", RDStepperState, warp.warped, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/scales.origin", RDStepperState, scales.origin, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/scales.distance", RDStepperState, scales.distance, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/scales.present", RDStepperState, scales.present, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/scales.greatest", RDStepperState, scales.greatest, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/scales.noise", RDStepperState, scales.noise, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/order", RDStepperState, order, RD_INT, RD_RELEASE_0_1),
  KEY("stepper/order_age", RDStepperState, order_age, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/symbol_age", RDStepperState, nonlinear.lagging.age, RD_INT, RD_RELEASE_FIRST),
  KEY("stepper/apart", RDStepperState, apart, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.newton_steps", RDStepperState, nonlinear.newton_steps, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.step_cost", RDStepperState, nonlinear.lagging.step_cost, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.cost", RDStepperState, nonlinear.lagging.cost, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.rival_cost", RDStepperState, nonlinear.lagging.rival_cost, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.waste", RDStepperState, nonlinear.lagging.waste, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.debt", RDStepperState, nonlinear.lagging.debt, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.time", RDStepperState, nonlinear.lagging.time, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.shift", RDStepperState, nonlinear.lagging.shift, RD_REAL, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.iterations", RDStepperState, nonlinear.lagging.iterations, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.fewest", RDStepperState, nonlinear.lagging.fewest, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.steps", RDStepperState, nonlinear.lagging.steps, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.regrets", RDStepperState, nonlinear.lagging.regrets, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/nonlinear.upkeep.kind", RDStepperState, nonlinear.lagging.kind, RD_INT, RD_RELEASE_0_2),
  KEY("stepper/conserved_mean", RDStepperState, conserved_mean, RD_REAL, RD_RELEASE_FIRST),
  KEY("stepper/states", RDStepperState, states, RD_INT, RD_RELEASE_FIRST),
  KEY("stepper/state_time", RDStepperState, state_time, RD_REAL, RD_RELEASE_FIRST),

  KEY("folder/run", struct _n_RDOutput, run, RD_UINT64, RD_RELEASE_0_2),
  KEY("folder/first_dt", struct _n_RDOutput, first_dt, RD_REAL, RD_RELEASE_0_2),

  KEY("history/step", RDHistory, step, RD_INT, RD_RELEASE_FIRST),
  KEY("history/bytes", RDHistory, bytes, RD_INT64, RD_RELEASE_FIRST),
  KEY("history/hash", RDHistory, hash, RD_UINT64, RD_RELEASE_FIRST),

  KEY("snapshots/n", RDSnapshots, n, RD_INT, RD_RELEASE_FIRST),
  KEY("snapshots/step", RDSnapshots, step, RD_INT, RD_RELEASE_FIRST),

  KEY("spacetime/rows", RDSpacetime, rows, RD_INT, RD_RELEASE_FIRST),
  KEY("spacetime/gap", RDSpacetime, gap, RD_REAL, RD_RELEASE_FIRST),
  KEY("spacetime/time", RDSpacetime, time, RD_REAL, RD_RELEASE_FIRST),

  KEY("film/frames", RDFilm, frames, RD_INT, RD_RELEASE_0_2),
  KEY("film/time", RDFilm, time, RD_REAL, RD_RELEASE_0_2),
  KEY("film/step", RDFilm, step, RD_INT, RD_RELEASE_0_2),

  {0},
};
