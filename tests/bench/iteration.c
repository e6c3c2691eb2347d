/* Times PDHG's iterations within real solves, and a bare FFTW transform pair for each field of the same grid, in turn.
   Takes the options of rdsolve, and prints the medians of both in seconds. */
#include "rd/rdimpl.h"
#include <fftw3.h>
#include "pdhg/lent.h"

enum { MOST_ROUNDS = 1000 };

typedef struct {
  fftw_plan forward[RD_MAX_FIELDS], backward[RD_MAX_FIELDS];
  double   *in[RD_MAX_FIELDS], *modes[RD_MAX_FIELDS], *out[RD_MAX_FIELDS];
} Pairs;

typedef struct {
  PetscReal last, seconds;
  PetscInt  estimates, iterations;
} Stopwatch;

static PetscErrorCode Lap(SNES snes, PetscInt it, PetscReal norm PETSC_UNUSED, void *ctx)
{
  Stopwatch *watch = (Stopwatch *)ctx;
  PetscInt   estimates;

  PetscFunctionBegin;
  PetscCall(SNESPDHGGetStatistics(snes, &estimates, NULL, NULL));
  if (it && estimates == watch->estimates) {
    watch->seconds += RDClock() - watch->last;
    watch->iterations++;
  }
  watch->estimates = estimates;
  watch->last      = RDClock();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The arrays get the same alignment and pages as the solver's. */
static PetscErrorCode Plan(RDGrid grid, Pairs *pairs)
{
  const size_t points = grid->points, modes = points / grid->n[0] * (grid->n[0] / 2 + 1);
  int          n[3];

  for (PetscInt a = 0; a < grid->dim; a++) n[a] = (int)grid->n[grid->dim - 1 - a];
  for (PetscInt f = 0; f < grid->fields; f++) {
    PetscCall(FFTAllocate(points, &pairs->in[f]));
    PetscCall(FFTAllocate(points, &pairs->out[f]));
    PetscCall(FFTAllocate(2 * modes, &pairs->modes[f]));
    pairs->forward[f] =
      fftw_plan_dft_r2c((int)grid->dim, n, pairs->in[f], (fftw_complex *)pairs->modes[f], FFTW_MEASURE);
    pairs->backward[f] =
      fftw_plan_dft_c2r((int)grid->dim, n, (fftw_complex *)pairs->modes[f], pairs->out[f], FFTW_MEASURE);
    for (size_t i = 0; i < points; i++) pairs->in[f][i] = (double)(i % 7);
  }
  return PETSC_SUCCESS;
}

static PetscReal TimePairs(RDGrid grid, const Pairs *pairs, PetscInt repeats)
{
  PetscReal began = 0;

  for (PetscInt r = -1; r < repeats; r++) { /* the first only warms the cache */
    if (!r) began = RDClock();
    for (PetscInt f = 0; f < grid->fields; f++) {
      fftw_execute(pairs->forward[f]);
      fftw_execute(pairs->backward[f]);
    }
  }
  return (RDClock() - began) / repeats;
}

int main(int argc, char **argv)
{
  static PetscReal iteration[MOST_ROUNDS], pair[MOST_ROUNDS];
  Stopwatch        watch  = {0};
  Pairs            pairs  = {0};
  PetscInt         rounds = 0;
  RD               rd;
  TS               ts;
  SNES             snes;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(RDCreate(PETSC_COMM_SELF, &rd));
  PetscCall(RDSetFromOptions(rd));
  PetscCall(RDSetUp(rd));
  PetscCall(RDGetTS(rd, &ts));
  PetscCall(RDGetSNES(rd, &snes));
  PetscCall(SNESMonitorSet(snes, Lap, &watch, NULL));
  PetscCall(Plan(rd->problem.grid, &pairs));
  for (PetscInt step = 0;
       step < rd->problem.plan->max_steps && rd->run.record.status != RD_STATUS_FAILED && rounds < MOST_ROUNDS;
       step++) {
    watch.seconds    = 0;
    watch.iterations = 0;
    PetscCall(TSStep(ts));
    if (!watch.iterations) continue;
    iteration[rounds] = watch.seconds / watch.iterations;
    pair[rounds++]    = TimePairs(rd->problem.grid, &pairs, PetscMin(watch.iterations, 4));
  }
  PetscCheck(rounds && rd->run.record.status != RD_STATUS_FAILED, PETSC_COMM_SELF, PETSC_ERR_NOT_CONVERGED,
             "Nothing to time");
  PetscCall(PetscSortReal(rounds, iteration));
  PetscCall(PetscSortReal(rounds, pair));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "%e %e\n", iteration[rounds / 2], pair[rounds / 2]));
  PetscCall(RDDestroy(&rd));
  PetscCall(PetscFinalize());
  return 0;
}
