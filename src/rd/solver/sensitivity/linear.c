/* Richardson's iteration with reduced rank extrapolation (Eddy; Mesina), which is GMRES without its orthogonal basis.
   Most solves take one to three updates. A KSP would spend one more on each, since it does not apply the last, and
   could neither weigh the fields nor stay in transform space. */
#include "rd/solver/sensitivity/linear.h"
#include "pdhg/fft/twin.h"
#include "rd/solver/scales.h"
#include "rd/solver/sensitivity/richardson.h"

enum { MAX_CYCLES = 200 };
enum { LIFE = 8 }; /* solves for which a rate is trusted, and for which M is kept at least */

static const PetscReal SLOW_RATE = 0.9;  /* a cap that keeps the error's estimate finite */
static const PetscReal RECALLED  = 0.01; /* the least rate that is assumed of a J that has since changed */
static const PetscReal BELIEVED  = 1e-5; /* no mixture is below this fraction of its terms */
static const PetscReal PROGRESS  = 0.8;  /* a cycle leaves at most this of the update */
static const PetscReal SLIGHT    = 0.1;  /* of the sizes: a move that leaves them as they are */
static const PetscReal WILD      = 10;   /* a solve is repeated if its sizes were so much too great */
static const PetscReal ROUND_OFF = 1e-8; /* an update that no M lessens may be this fraction of the sizes */
/* An unknown is measured against at least the first fraction of the common size; without a unit, the second fraction
   of the greatest size stands for that. Sizes fall by at most the last factor in a solve, as they may pass through 0.
 */
static const PetscReal FLOOR = 1e-6, UNITLESS = 1e-2, FALL = 0.5;

struct _n_RDLinearSolver {
  RDLinearisation  J; /* of M */
  RDPreconditioner M;
  PetscBool        strengthened;
  PetscInt         age, fewest, debt; /* solves since M was frozen; their fewest updates, and those beyond that */
  RDRichardson     updates;
  PetscInt64       iterations;
};

/* The solve under way */
typedef struct {
  RDLinearSolver         solver;
  const RDLinearProblem *problem;
  RDLinearMemory        *memory;
  RDSystem               system;
  RDPreconditioner       M;
  PetscReal              weight[RD_MAX_FIELDS];
  PetscReal              size[RD_MAX_FIELDS];  /* before it */
  PetscReal              later[RD_MAX_FIELDS]; /* how far a cycle has moved each unknown after its first update */
  PetscReal              first, error;         /* the norm of a cycle's first update, and the error that it leaves */
} Solve;

PetscErrorCode RDLinearSolverCreate(RDLinearSolver *solver)
{
  return PetscNew(solver);
}

PetscErrorCode RDLinearSolverDestroy(RDLinearSolver *solver)
{
  PetscFunctionBegin;
  if (!*solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPreconditionerDestroy(&(*solver)->M));
  PetscCall(RDRichardsonReset(&(*solver)->updates));
  PetscCall(PetscFree(*solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt64 RDLinearSolverGetIterations(RDLinearSolver solver)
{
  return solver ? solver->iterations : 0;
}

PetscReal RDLinearMemoryCommonSize(const RDLinearMemory *memory, PetscInt unknowns)
{
  PetscReal common = 0;

  for (PetscInt f = 0; f < unknowns; f++)
    if (memory->unit[f] > 0) common = fmax(common, memory->size[f] / memory->unit[f]);
  return common;
}

void RDLinearMemoryWeigh(const RDLinearMemory *memory, PetscInt unknowns, PetscReal floor, PetscReal weight[])
{
  const PetscReal common   = RDLinearMemoryCommonSize(memory, unknowns);
  PetscReal       greatest = 0;

  for (PetscInt f = 0; f < unknowns; f++) greatest = fmax(greatest, memory->size[f]);
  for (PetscInt f = 0; f < unknowns; f++) {
    const PetscReal least =
      common * memory->unit[f] > 0 ? floor * common * memory->unit[f] : floor * UNITLESS * greatest;

    weight[f] = greatest > 0 ? 1 / fmax(memory->size[f], least) : 0;
  }
}

/* From these mean squares, and no less than a fraction of those before the solve */
static void TakeSizes(Solve *solve, const PetscReal square[], PetscReal kept)
{
  const PetscInt unknowns = RDUnknowns(solve->system->grid);

  for (PetscInt f = 0; f < unknowns; f++)
    solve->memory->size[f] = isnan(square[f]) ? INFINITY : fmax(kept * solve->size[f], sqrt(square[f]));
  RDLinearMemoryWeigh(solve->memory, unknowns, FLOOR, solve->weight);
}

static PetscReal Product(const Solve *solve, PetscInt k, PetscInt j)
{
  const PetscReal *own = solve->solver->updates.product[k][j];
  PetscReal        sum = 0;

  for (PetscInt f = 0; f < RDUnknowns(solve->system->grid); f++) sum += solve->weight[f] * own[f] * solve->weight[f];
  return sum;
}

/* The k-th update, and its norm. A first one that is not small beside the sizes shows them anew. */
static PetscErrorCode Update(Solve *solve, PetscInt k, Vec f, Vec x, PetscReal *norm)
{
  RDRichardson *updates = &solve->solver->updates;

  PetscFunctionBegin;
  PetscCall(RDRichardsonUpdate(updates, solve->problem->J, solve->problem->action, solve->M, k, f, x));
  solve->solver->iterations++;
  if (!k && !(Product(solve, 0, 0) > 0 && Product(solve, 0, 0) < 1)) TakeSizes(solve, updates->product[0][0], 1);
  *norm = sqrt(Product(solve, k, k));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fractions of the updates up to the k-th in their least mixture, newest first; and its norm */
static PetscReal Mix(const Solve *solve, PetscInt k, PetscReal fraction[])
{
  PetscReal gram[RD_MAX_MIXED][RD_MAX_MIXED], terms = 0;

  for (PetscInt i = 0; i <= k; i++)
    for (PetscInt j = 0; j <= i; j++) gram[i][j] = gram[j][i] = Product(solve, k - j, k - i);

  const PetscReal mixed = RDMix(k + 1, gram, fraction);

  for (PetscInt j = 0; j <= k; j++) terms += fabs(fraction[j]) * sqrt(gram[j][j]);
  return fmax(mixed, BELIEVED * terms);
}

/* The rate to assume of a first update. M may have kept its factors from another shift. */
static PetscErrorCode Recall(const Solve *solve, PetscReal *rate)
{
  const RDLinearMemory *memory = solve->memory;
  PetscReal             t, shift;
  Vec                   u;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerGetFrozen(solve->M, &t, &u, &shift));
  *rate = memory->rate > 0 && memory->rate_age < LIFE ? fmax(memory->rate, RECALLED) : SLOW_RATE;
  *rate = fmax(*rate, fabs(1 - solve->problem->J->shift / shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes x, which has had its first update, to the mixture of the n iterates. */
static PetscErrorCode Move(Solve *solve, PetscInt n, const PetscReal fraction[], PetscReal mixed, Vec x)
{
  const RDRichardson *updates           = &solve->solver->updates;
  const PetscInt      unknowns          = RDUnknowns(solve->system->grid);
  PetscReal           c[RD_MAX_UPDATES] = {0}, sum = 0;

  PetscFunctionBegin;
  for (PetscInt j = n - 1; j > 0; j--) c[j] = sum -= fraction[n - 1 - j];
  if (n == 2) c[0] = -RDShortfall(solve->first, mixed);
  if (n > 1) PetscCall(RDAddMultiples(solve->system, 1, n, c, updates->d, x));
  for (PetscInt f = 0; f < unknowns; f++) solve->later[f] = RDRichardsonNorm(updates, f, n, c);
  c[0] -= 1;
  for (PetscInt f = 0; f < unknowns; f++) solve->memory->moved[f] += RDRichardsonNorm(updates, f, n, c);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the rate r, the updates that would follow the mixture add up to r / (1 - r) times it. One that is not finite has
   spoilt x, which then starts from 0. */
static PetscErrorCode Cycle(Solve *solve, Vec f, Vec x)
{
  RDLinearMemory *memory = solve->memory;
  PetscReal       fraction[RD_MAX_MIXED], mixed, norm = 0;
  PetscInt        n = 0;

  PetscFunctionBegin;
  do {
    const PetscReal last = norm;

    PetscCall(Update(solve, n, f, x, &norm));
    if (!isfinite(norm)) {
      solve->error = solve->first = INFINITY;
      PetscFunctionReturn(VecZeroEntries(x));
    }
    if (!n) solve->first = norm;
    else {
      memory->rate     = fmax(norm / last, n > 1 ? memory->rate / 2 : PETSC_SMALL);
      memory->rate_age = 0;
    }

    PetscReal rate = memory->rate;

    if (!n) PetscCall(Recall(solve, &rate));
    mixed        = Mix(solve, n++, fraction);
    solve->error = mixed * rate / (1 - fmin(rate, SLOW_RATE)) / RDPreconditionerTrust(solve->M);
  } while (solve->error > solve->problem->tolerance && n < RD_MAX_UPDATES);
  PetscCall(Move(solve, n, fraction, mixed, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Updates beyond the fewest that the solver's own M has taken are a debt, and it is frozen anew when that comes to its
   price. */
static PetscErrorCode TakeOwn(Solve *solve, PetscBool afresh)
{
  const RDLinearSolver   solver = solve->solver;
  const RDLinearisation *J      = solve->problem->J;
  RDPreconditionerKind   kind   = solve->problem->kind;
  PetscReal              setup, apply;

  PetscFunctionBegin;
  solver->J = RDLinearisationAt(J->equation, J->t, J->u, J->shift);
  if (!solver->M) {
    PetscCall(RDPreconditionerCreate(&solver->J, kind, PETSC_FALSE, &solver->M));
    RDPreconditionerSetScaling(solver->M, PETSC_FALSE); /* it slows the long waves, in which an adjoint's guess errs */
    afresh = PETSC_TRUE;
  }
  solve->M = solver->M;
  if (solver->strengthened || kind == RD_PRECONDITIONER_AUTO) kind = RDPreconditionerGetKind(solver->M);
  PetscCall(RDPreconditionerGetCosts(solver->M, kind, &setup, &apply));
  if (!afresh && kind == RDPreconditionerGetKind(solver->M) && !solve->system->behaviour.ramped &&
      solver->debt * (2 + apply) < setup && solver->age < LIFE + setup / (2 + apply))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPreconditionerSetKind(solver->M, kind));
  PetscCall(RDPreconditionerFreeze(solver->M, J->t, J->u));
  solver->age = solver->debt = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a cycle that gained too little: a fresh M, or else a stronger one */
static PetscErrorCode Recover(Solve *solve, PetscBool *changed)
{
  const RDLinearSolver solver = solve->solver;
  RDPreconditionerKind kind;

  PetscFunctionBegin;
  *changed = (PetscBool)(solve->M != solver->M || solver->age);
  if (*changed) PetscFunctionReturn(TakeOwn(solve, PETSC_TRUE));
  PetscCall(RDPreconditionerStronger(solver->M, &kind));
  *changed = (PetscBool)(kind != RDPreconditionerGetKind(solver->M));
  if (*changed) solver->strengthened = PETSC_TRUE;
  PetscCall(RDPreconditionerSetKind(solver->M, kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first update has shown the solution's sizes, unless it has moved much since, or the points have weights. */
static PetscErrorCode Measure(Solve *solve, Vec x)
{
  const RDGrid grid  = solve->system->grid;
  PetscBool    known = (PetscBool)!grid->weight;
  RDStatistics unknown[RD_MAX_FIELDS];
  PetscReal    square[RD_MAX_FIELDS];

  PetscFunctionBegin;
  TakeSizes(solve, solve->solver->updates.square, FALL);
  for (PetscInt f = 0; f < RDUnknowns(grid); f++)
    if (!(solve->later[f] * solve->weight[f] < SLIGHT)) known = PETSC_FALSE;
  if (known) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDMeasure(grid, x, unknown));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) square[f] = PetscSqr(unknown[f].rms);
  TakeSizes(solve, square, FALL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first update from a wild guess may have been far greater than the solution, and so its tolerance too. */
static PetscErrorCode Confirm(Solve *solve, Vec x, PetscBool *solved)
{
  PetscReal used[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(used, solve->weight, RD_MAX_FIELDS));
  PetscCall(Measure(solve, x));
  for (PetscInt f = 0; f < RDUnknowns(solve->system->grid); f++)
    if (used[f] > 0 && WILD * used[f] < solve->weight[f]) *solved = PETSC_FALSE;
  if (!*solved) solve->first = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearSolve(RDLinearSolver solver, const RDLinearProblem *problem, RDLinearMemory *memory, Vec f,
                             Vec x, PetscBool *solved)
{
  const PetscInt64 before = solver->iterations;
  Solve            solve  = {.solver = solver, .problem = problem, .memory = memory, .M = problem->lent};
  PetscReal        last   = INFINITY;
  PetscBool        hope   = PETSC_TRUE;

  PetscFunctionBegin;
  solve.system = problem->J->equation->system;
  if (!solve.M || solver->strengthened) PetscCall(TakeOwn(&solve, PETSC_FALSE));
  RDLinearMemoryWeigh(memory, RDUnknowns(solve.system->grid), FLOOR, solve.weight);
  PetscCall(PetscArraycpy(solve.size, memory->size, RD_MAX_FIELDS));
  if (solve.system->fft) PetscCall(FFTTwinKeep(x, solve.system->fft, &(const PetscScalar *){NULL}));
  PetscCall(PetscArrayzero(memory->moved, RD_MAX_FIELDS));
  memory->rate_age++;
  *solved = PETSC_FALSE;
  for (int cycle = 0; cycle < MAX_CYCLES && hope && !*solved; cycle++) {
    PetscCall(Cycle(&solve, f, x));
    if (!cycle) memory->miss = solve.first;

    const PetscBool stalled = (PetscBool) !(solve.first < PROGRESS * last);

    *solved = (PetscBool)(solve.error <= problem->tolerance || (stalled && solve.first <= ROUND_OFF));
    if (*solved) PetscCall(Confirm(&solve, x, solved));
    if (isinf(solve.first)) PetscCall(PetscArraycpy(memory->size, solve.size, RD_MAX_FIELDS));
    if (stalled && !*solved) PetscCall(Recover(&solve, &hope));
    last = stalled ? INFINITY : solve.first;
  }
  if (solve.M != solver->M) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscInt taken = (PetscInt)(solver->iterations - before);

  solver->fewest = solver->age++ ? PetscMin(solver->fewest, taken) : taken;
  solver->debt += taken - solver->fewest;
  PetscFunctionReturn(PETSC_SUCCESS);
}
