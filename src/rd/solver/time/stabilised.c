/* A step of ROCK4. It shares the history, the scales and the adapter of BDF, so either can follow the other. */
#include "rd/solver/time/bdfimpl.h"
#include "rd/solver/time/rock.h"

/* The registers of a step. The start and the solution take turns in 0 and 1, by the step's number alone: sums go in
   the order of the registers, and a resumed run must have the same round-off. */
typedef struct {
  int start;                 /* which ends with the error */
  int y[RD_ROCK_FINISH + 1]; /* from the end of the recurrence to the solution */
} Places;

/* The estimate is of order 3 and the result of order 4, so the error of a run goes as the tolerance, and that of BDF as
   a lower power of it. The estimate counts by the accuracy to the first of these, but by the second at least. In 20
   trials with fronts, patterns, waves and oscillators, that left errors at or below those of BDF. Across a
   switch the result is no better than the estimate. */
static const PetscReal CALIBRATION = 0.125, LEAST_WEIGHT = 0.15;
/* The last stages magnify round-off in the stiffest modes by the first factor times (h radius)^4. It may be the second
   fraction of the tolerance, or with fixed steps of the third. */
static const PetscReal MAGNIFIED = 0.01, OF_TOLERANCE = 0.1, FIXED_ACCURACY = 1e-8;
/* Every method is stable within this half disc, and no more than that serves modes which oscillate. */
static const PetscReal HALF_DISC = 3;
/* An error of so many tolerances is that of an unstable step. */
static const PetscReal UNSTABLE = 100;
/* The schedule may stretch a step a little beyond the longest, into the last of the methods. */
enum { SPARE_STAGES = 2 };

static PetscReal Tolerance(TS ts, PetscInt f)
{
  const RDBDF *bdf = &((const TS_RD *)ts->data)->shared;

  return RDScalesTolerance(bdf->scales, f, bdf->fixed ? FIXED_ACCURACY : RDAccuracyOf(ts));
}

PetscReal RDExplicitLongestStep(TS ts)
{
  const RDBDF    *bdf    = &((const TS_RD *)ts->data)->shared;
  const RDRadius *radius = &bdf->switching.radius;
  PetscReal       reach = RDRockReach(RD_ROCK_MOST - SPARE_STAGES), finest = 1;

  for (PetscInt f = 0; f < RDUnknowns(bdf->equation->system->grid); f++)
    if (!RDScalesIsDormant(bdf->scales, f)) finest = fmin(finest, Tolerance(ts, f) / bdf->scales->present[f]);
  reach = fmin(reach, sqrt(sqrt(OF_TOLERANCE * finest / (MAGNIFIED * PETSC_MACHINE_EPSILON))));
  return (radius->oscillates ? HALF_DISC : fmax(reach, RDRockReach(RD_ROCK_FEWEST))) / RDRadiusBound(radius);
}

PetscReal RDExplicitStages(TS ts, PetscReal dt)
{
  return RDRockStages(dt * RDRadiusBound(&((const TS_RD *)ts->data)->shared.switching.radius));
}

/* The solution is written over the end of the recurrence, unless an estimate has yet to read that. */
static Places PlacesOf(int start, PetscBool kept)
{
  return (Places){start, {kept ? 5 : 1 - start, 2, 3, 4, 1 - start}};
}

/* The first m stages. Each is written over the last but one, except over the start. */
static void LayOutRecurrence(const RDRock *rock, PetscInt m, PetscReal t, PetscReal h, const Places *places,
                             RDExplicitStage stage[])
{
  for (PetscInt j = 0; j < m; j++) {
    const int from   = j ? stage[j - 1].update[0].to : places->start;
    RDUpdate  update = {.to = places->y[(m - 1 - j) % 2], .a = rock->mu[j] * h, .total = 1};

    if (j) update.b[stage[j - 1].from] = -rock->kappa[j];
    stage[j] = (RDExplicitStage){.t = t + rock->c[j] * h, .from = from, .updates = 1, .update = {update}};
  }
}

/* The rest, and the error. That has the fraction `end` of the estimate that sees the end of the step, which takes one
   more stage unless it is 0. */
static void LayOutFinish(const RDRock *rock, PetscInt m, PetscReal t, PetscReal h, PetscReal end, const Places *places,
                         RDExplicitStage stage[])
{
  const int       *y      = places->y;
  RDUpdate         first  = {.to = places->start, .a = (1 - end) * rock->e_mu * h};
  RDUpdate         second = {.to = places->start, .a = end * rock->f_mu * h};
  RDExplicitStage *last   = &stage[m + RD_ROCK_FINISH - 1];

  first.b[places->start] = (1 - end) * rock->e_start;
  for (int i = 0; i < RD_ROCK_FINISH; i++) {
    RDUpdate update = {.to = y[i + 1], .a = rock->mu[m + i] * h, .total = 1};

    for (int k = 0; k < i; k++) update.b[y[k]] = rock->b[i][k];
    first.b[y[i]]  = (1 - end) * rock->e[i];
    second.b[y[i]] = end * rock->f[i];
    stage[m + i]   = (RDExplicitStage){.t = t + rock->c[m + i] * h, .from = y[i], .updates = 1, .update = {update}};
  }
  *last = (RDExplicitStage){.t = last->t, .from = last->from, .updates = 2, .update = {first, last->update[0]}};
  second.b[places->start] = second.total = 1; /* adds the first, as its difference from the solution plus that */
  last[1] = (RDExplicitStage){.t = t + h, .from = y[RD_ROCK_FINISH], .updates = 1, .update = {second}};
}

/* A switch, or the flank of a pulse in time, needs the second estimate in full, though that overrates the stiff modes
   by h radius. An explosion shows in a part of it that does not. */
static PetscReal WeightOfEnd(const TS_RD *bdf, PetscReal h)
{
  const RDBDF *shared = &bdf->shared;

  if (shared->fixed) return 0;
  if (shared->forced || shared->roughness == RD_N_ROUGH) return 0.5;
  return shared->roughness == RD_N_STEEP ? 0.5 / (1 + h * shared->switching.radius.value) : 0;
}

/* From the TS's solution to the next, with the RMS error of each unknown. A fixed step that is longer than any method
   allows is taken in equal parts. */
static PetscErrorCode Advance(TS ts, PetscReal norm[])
{
  TS_RD           *bdf    = (TS_RD *)ts->data;
  RDBDF           *shared = &bdf->shared;
  const PetscBool  whole  = (PetscBool)(!shared->fixed && RDExplicitStages(ts, ts->time_step) <= RD_ROCK_MOST);
  const PetscInt64 parts  = whole ? 1 : (PetscInt64)fmax(ceil(ts->time_step / RDExplicitLongestStep(ts)), 1);
  const PetscReal  h      = ts->time_step / (PetscReal)parts;
  const PetscInt   stages = (PetscInt)RDExplicitStages(ts, h);
  const PetscReal  end    = WeightOfEnd(bdf, h);
  RDExplicitStage  stage[RD_ROCK_MOST + 1];
  const RDRock    *rock;

  PetscFunctionBegin;
  PetscCall(RDRockGet(stages, &rock));
  if (!RDStampIs(bdf->loaded, ts->vec_sol) || bdf->home != ts->steps % 2) {
    bdf->home = (int)(ts->steps % 2);
    PetscCall(RDRegistersLoad(bdf->registers, bdf->home, ts->vec_sol));
  }
  for (PetscInt64 part = 0; part < parts; part++) {
    const PetscReal         t       = ts->ptime + (PetscReal)part * h;
    const Places            places  = PlacesOf(bdf->home, (PetscBool)(end > 0));
    const RDExplicitOutcome outcome = {1 - bdf->home, bdf->home, ts->vec_sol, shared->measurement->field,
                                       shared->fixed ? NULL : norm};

    LayOutRecurrence(rock, stages - RD_ROCK_FINISH, t, h, &places, stage);
    LayOutFinish(rock, stages - RD_ROCK_FINISH, t, h, end, &places, stage);
    PetscCall(RDRegistersRun(bdf->registers, stages + (end > 0), stage, part + 1 == parts ? &outcome : NULL));
    bdf->home = outcome.solution;
  }
  shared->stages += parts * (stages + (end > 0));
  shared->measurement->of = bdf->loaded = RDStampOf(ts->vec_sol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Estimate(TS ts, const PetscReal norm[])
{
  TS_RD          *bdf = (TS_RD *)ts->data;
  const PetscReal weight =
    bdf->shared.roughness == RD_N_ROUGH ? 1 : fmax(pow(RDAccuracyOf(ts), CALIBRATION), LEAST_WEIGHT);
  PetscReal squares = 0, absolute, relative;

  PetscFunctionBegin;
  PetscCall(RDBDFWeigh(ts));
  for (PetscInt f = 0; f < RDUnknowns(bdf->shared.equation->system->grid); f++)
    squares += PetscSqr(bdf->weight[f] * norm[f]);
  bdf->error = isfinite(squares) ? weight * sqrt(squares) : PETSC_MAX_REAL;
  if ((ts->vatol || ts->vrtol || ts->adapt->wnormtype != NORM_2) && isfinite(squares)) { /* PETSc's own norm */
    PetscCall(RDRegistersStore(bdf->registers, 1 - bdf->home, bdf->spare));
    PetscCall(VecAYPX(bdf->spare, weight, ts->vec_sol));
    PetscCall(
      TSErrorWeightedNorm(ts, ts->vec_sol, bdf->spare, ts->adapt->wnormtype, &bdf->error, &absolute, &relative));
  }
  bdf->unstable = (PetscBool)(bdf->error > UNSTABLE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that just needs one more stage goes less far for its work than the longest without that. */
static PetscReal Economise(TS ts, PetscReal dt)
{
  const RDRadius *radius = &((const TS_RD *)ts->data)->shared.switching.radius;
  const PetscReal stages = RDExplicitStages(ts, dt);
  const PetscReal fewer  = (1 - PETSC_SQRT_MACHINE_EPSILON) * RDRockReach((PetscInt)stages - 1) / RDRadiusBound(radius);

  return stages > RD_ROCK_FEWEST && RDExplicitWork(ts, stages - 1) * dt < RDExplicitWork(ts, stages) * fewer ? fewer
                                                                                                             : dt;
}

PetscErrorCode RDRockAttempt(TS ts, PetscBool *accept)
{
  TS_RD    *bdf                 = (TS_RD *)ts->data;
  RDBDF    *shared              = &bdf->shared;
  PetscReal norm[RD_MAX_FIELDS] = {0}, next = ts->time_step;

  PetscFunctionBegin;
  if (!isfinite(RDRadiusBound(&shared->switching.radius))) {
    ts->reason = TS_DIVERGED_STEP_REJECTED;
    *accept    = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!bdf->spare) PetscCall(VecDuplicate(ts->vec_sol, &bdf->spare));
  PetscCall(RDExplicitBegin(ts, 3));
  PetscCall(Advance(ts, norm));
  PetscCall(TSPostStage(ts, bdf->t, 0, &ts->vec_sol));
  if (!shared->fixed) PetscCall(Estimate(ts, norm));
  PetscCall(RDExplicitJudge(ts, &next, accept));
  ts->time_step = shared->fixed ? next : Economise(ts, fmin(next, RDExplicitLongestStep(ts)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
