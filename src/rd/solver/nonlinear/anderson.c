#include <petsc/private/snesimpl.h>
#include "rd/solver/nonlinear/anderson.h"
#include "rd/solver/nonlinear/mixing.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include "rd/solver/nonlinear/update.h"

enum { MAX_DEPTH = RD_MAX_MIXED - 1 };
enum { RATE_LIFE = 8 };    /* solves for which a rate of convergence is trusted */
enum { PATIENCE = 8 };     /* iterations in which the error must halve */
enum { STALLED = 3 };      /* and after which it may be at round-off */
enum { MAX_RETREATS = 8 }; /* from iterates at which F is not defined */

/* With this rate the error that an update leaves is taken for twice its length. */
static const PetscReal UNKNOWN_RATE = 2.0 / 3;
/* A measured rate is no less than the first, and falls by no more than the second factor in an iteration.
 */
static const PetscReal LEAST_RATE = 1e-6, RATE_FALL = 0.5;
/* Caps on the rate, which keep finite the error that is left, and the count of iterations to come */
static const PetscReal SLOW_RATE = 0.9, HOPELESS_RATE = 0.95;
/* No mixture is believed to be below this fraction of the newest update, since its norm is a difference of squares. */
static const PetscReal GREATEST_GAIN = 1e-3;

typedef struct {
  RDNonlinear nonlinear;
  PetscInt    depth;
  PetscBool   direct; /* the solve under way does without SNESSolve() */

  /* Newest first: the updates d = M^-1 F(U), and their products. Each image U - d differs from the iterate by a sum of
     the updates, and so needs no vector of its own. */
  PetscInt  n;
  Vec       d[MAX_DEPTH + 1];
  PetscReal gram[MAX_DEPTH + 1][MAX_DEPTH + 1], image[MAX_DEPTH + 1][MAX_DEPTH + 1];
  PetscReal fraction[MAX_DEPTH + 1], step[MAX_DEPTH + 1]; /* of each update, in the last mixture and in the last move */
  RDUpdate  next;                                         /* in d[n], if it is made */
} SNES_Anderson;

/* No update can be dropped, since the images need them all. So their last mixture takes their place; its image is the
   iterate. Its norm is measured: from the products it would have their round-off, magnified by each collapse. */
static PetscErrorCode Collapse(SNES_Anderson *aa)
{
  const RDSystem system = aa->nonlinear->system;

  PetscFunctionBegin;
  PetscCall(RDAddMultiples(system, aa->fraction[0], aa->n - 1, aa->fraction + 1, aa->d + 1, aa->d[0]));
  PetscCall(RDProducts(system, aa->nonlinear->stopping.weight, 1, aa->d, aa->gram[0]));
  aa->image[0][0] = 0;
  aa->n           = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes room for a new update at the front. */
static PetscErrorCode Advance(SNES snes)
{
  SNES_Anderson *aa = (SNES_Anderson *)snes->data;

  PetscFunctionBegin;
  if (!aa->depth) aa->n = 0;
  if (aa->n > aa->depth) PetscCall(Collapse(aa));
  if (!aa->d[aa->n]) PetscCall(VecDuplicate(snes->vec_sol, &aa->d[aa->n]));

  Vec d = aa->d[aa->n];

  for (PetscInt i = aa->n; i > 0; i--) {
    aa->d[i] = aa->d[i - 1];
    for (PetscInt j = aa->n; j > 0; j--) {
      aa->gram[i][j]  = aa->gram[i - 1][j - 1];
      aa->image[i][j] = aa->image[i - 1][j - 1];
    }
  }
  for (PetscInt i = 1; i <= aa->n; i++) aa->image[0][i] = aa->image[i][0] = 0;
  aa->image[0][0] = -1;
  aa->d[0]        = d;
  aa->n++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether nobody else looks at F, or changes it: no monitor, no test of the program's, and none of PETSc's schemes */
static PetscBool IsAlone(SNES snes)
{
  return (PetscBool)(!snes->numbermonitors && snes->ops->converged == RDStoppingTest &&
                     ((SNES_Anderson *)snes->data)->nonlinear->solving);
}

/* F at the iterate. Its norm comes from where F lies, which may be transform space. Unless F is to be `kept`, the next
   update may be made in its place. */
static PetscErrorCode Evaluate(SNES snes, PetscBool kept)
{
  SNES_Anderson *aa     = (SNES_Anderson *)snes->data;
  const RDSystem system = aa->nonlinear->system;
  PetscReal      ones[RD_MAX_FIELDS], square;

  PetscFunctionBegin;
  aa->next.made = PETSC_FALSE;
  if (system->fft && !kept && aa->n <= aa->depth && IsAlone(snes)) {
    if (!aa->d[aa->n]) PetscCall(VecDuplicate(snes->vec_sol, &aa->d[aa->n]));
    PetscCall(RDUpdateMake(&aa->next, aa->nonlinear, aa->n, aa->d));
    snes->norm = aa->next.norm;
  }
  if (aa->next.made) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) ones[f] = 1;
  PetscCall(aa->direct ? RDNonlinearResidual(aa->nonlinear, snes->vec_sol, snes->vec_func)
                       : SNESComputeFunction(snes, snes->vec_sol, snes->vec_func));
  PetscCall(RDProducts(system, ones, 1, &snes->vec_func, &square));
  snes->norm = PetscSqrtReal(square * system->grid->filled);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From an iterate at which F is not defined, goes back by halves towards the last one, and forgets the directions. */
static PetscErrorCode Retreat(SNES snes)
{
  SNES_Anderson *aa = (SNES_Anderson *)snes->data;

  PetscFunctionBegin;
  if (!RDNonlinearMayRestrain(aa->nonlinear)) { /* or else it has been kept */
    for (PetscInt j = 0; j < aa->n; j++) aa->step[j] = -aa->step[j];
    PetscCall(VecCopy(snes->vec_sol, snes->vec_sol_update));
    PetscCall(RDAddMultiples(aa->nonlinear->system, 1, aa->n, aa->step, aa->d, snes->vec_sol_update));
  }
  aa->n = 0;
  for (PetscInt i = 0; i < MAX_RETREATS && PetscIsInfOrNanReal(snes->norm); i++) {
    PetscCall(VecAXPBY(snes->vec_sol, 0.5, 0.5, snes->vec_sol_update));
    PetscCall(Evaluate(snes, PETSC_TRUE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the iterate to the mixture of the images, and on by the fraction `beyond` of the first update. */
static PetscErrorCode Move(SNES snes, PetscReal beyond)
{
  SNES_Anderson *aa = (SNES_Anderson *)snes->data;

  for (PetscInt j = 0; j < aa->n; j++) {
    aa->step[j] = j == aa->n - 1 ? -beyond : 0;
    for (PetscInt i = 0; i < aa->n; i++) aa->step[j] += aa->fraction[i] * aa->image[i][j];
    for (PetscInt i = 0; i < aa->n; i++) aa->image[i][j] -= aa->step[j];
  }
  return RDAddMultiples(aa->nonlinear->system, 1, aa->n, aa->step, aa->d, snes->vec_sol);
}

/* Mixes in the update at the iterate, and gives the norms of that update and of the mixture, over what is allowed. */
static PetscErrorCode Iterate(SNES snes, PetscReal *update, PetscReal *mixed)
{
  SNES_Anderson *aa       = (SNES_Anderson *)snes->data;
  RDStopping    *stopping = &aa->nonlinear->stopping;

  PetscFunctionBegin;
  PetscCall(Advance(snes));
  if (!aa->next.made) PetscCall(RDPreconditionerApply(aa->nonlinear->M, snes->vec_func, aa->d[0]));
  if (aa->n == 1) { /* there is nothing to mix, and the weights look at the new iterate */
    aa->fraction[0] = 1;
    PetscCall(Move(snes, 0));
    PetscCall(RDStoppingWeigh(aa->nonlinear, snes->vec_sol));
  }
  if (aa->next.made) RDUpdateProducts(&aa->next, stopping->weight, aa->gram[0]);
  else PetscCall(RDProducts(aa->nonlinear->system, stopping->weight, aa->n, aa->d, aa->gram[0]));
  for (PetscInt j = 1; j < aa->n; j++) aa->gram[j][0] = aa->gram[0][j];
  *update = PetscSqrtReal(aa->gram[0][0]);
  *mixed  = fmax(RDMix(aa->n, aa->gram, aa->fraction), GREATEST_GAIN * *update);
  if (aa->n > 1)
    PetscCall(Move(snes, aa->n == 2 && aa->depth > 1 ? RDShortfall(PetscSqrtReal(aa->gram[1][1]), *mixed) : 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(SNES snes)
{
  PetscFunctionBegin;
  PetscCall(SNESLogConvergenceHistory(snes, snes->norm, 0));
  PetscCall(SNESMonitor(snes, snes->iter, snes->norm));
  PetscCall(SNESConverged(snes, snes->iter, 0, PETSC_MAX_REAL, snes->norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rate to assume in a first iteration. An extrapolation magnifies an error that alternates from step to step about
   60 times, so unless the rate is far below 1 / 60, single iterations let such an error grow until it holds the steps
   short. The ceiling asks for a second iteration before that. With the FFT a smooth step of order 5 begins with an
   update of 15, for which the lower ceiling does not ask. */
static PetscReal RecalledRate(RDNonlinear nonlinear)
{
  const RDNonlinearState *memory    = &nonlinear->memory;
  const PetscReal         magnified = 60, least = 0.02;
  const PetscReal         ceiling = RDPreconditionerGetKind(nonlinear->M) == RD_PRECONDITIONER_FFT ? 0.05 : 0.07;

  return memory->rate > 0 ? PetscMax(PetscClipInterval(magnified * memory->rate, least, ceiling), memory->rate)
                          : UNKNOWN_RATE;
}

typedef struct {
  PetscReal mixed, landmark; /* the norm of the last mixture, and of the last that was half the one before */
  PetscInt  idle;            /* iterations since that */
} Progress;

/* One iteration, with the error that it leaves. The next update would be `rate` times the mixture, and the error is the
   sum of all that would follow. In a slow solve, a mixture far below the update counts only once an update shows it. */
static PetscErrorCode Improve(SNES snes, Progress *progress)
{
  SNES_Anderson    *aa       = (SNES_Anderson *)snes->data;
  RDStopping       *stopping = &aa->nonlinear->stopping;
  RDNonlinearState *memory   = &aa->nonlinear->memory;
  const PetscReal   before   = progress->mixed;
  PetscReal         update = 0, rate = RecalledRate(aa->nonlinear);
  const PetscBool   abrupt = aa->nonlinear->lagging.abrupt;
  PetscBool         held;

  PetscFunctionBegin;
  /* The rate changes with the points that are on a ramp; and beside a fold even Newton's method only halves an error.
   */
  if (aa->nonlinear->system->behaviour.ramped || abrupt) rate = UNKNOWN_RATE;
  if (RDNonlinearMayRestrain(aa->nonlinear)) PetscCall(VecCopy(snes->vec_sol, snes->vec_sol_update));
  PetscCall(Iterate(snes, &update, &progress->mixed));
  PetscCall(RDNonlinearRestrain(aa->nonlinear, snes->vec_sol_update, snes->vec_sol, &held));
  snes->iter++;
  if (PetscIsInfOrNanReal(update)) snes->reason = SNES_DIVERGED_LINEAR_SOLVE;
  if (aa->n > 1 && before > 0) {
    rate = memory->rate = PetscMin(PetscMax(update / before, aa->n > 2 ? RATE_FALL * memory->rate : LEAST_RATE), 1);
    memory->rate_age    = 0;
  }

  /* Where J changes fast, the early updates mislead the mixture. From a far guess they mislead the rate as well. */
  const PetscReal believed = abrupt ? update : PetscMax(progress->mixed, rate * rate * update);
  const PetscReal next     = aa->nonlinear->own_snes ? update : rate * believed;

  stopping->error =
    held || snes->reason ? PETSC_MAX_REAL : next / (1 - PetscMin(rate, SLOW_RATE)) / RDStoppingTrust(aa->nonlinear);
  PetscCall(RDStoppingConfirm(aa->nonlinear, snes->vec_sol, &stopping->error));
  if (held) aa->n = 0; /* the images were known from where the iterate would have gone */
  progress->idle = progress->mixed < progress->landmark / 2 ? 0 : progress->idle + 1;
  if (!progress->idle) progress->landmark = progress->mixed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives a solve up if it gains nothing, or has M frozen anew if that is cheaper than going on. */
static PetscErrorCode Judge(SNES snes, const Progress *progress)
{
  SNES_Anderson  *aa = (SNES_Anderson *)snes->data;
  const PetscReal left =
    PetscLogReal(PetscMax(progress->mixed, 1)) / -PetscLogReal(PetscMin(aa->nonlinear->memory.rate, HOPELESS_RATE));
  PetscBool round_off = PETSC_FALSE, frozen = PETSC_FALSE;

  PetscFunctionBegin;
  if (progress->idle >= STALLED) PetscCall(RDStoppingIsRoundOff(aa->nonlinear, snes->vec_func, &round_off));
  if (round_off) snes->reason = SNES_CONVERGED_SNORM_RELATIVE;
  else if (progress->idle >= PATIENCE) snes->reason = SNES_DIVERGED_LOCAL_MIN;
  else if (snes->iter >= snes->max_its) snes->reason = SNES_DIVERGED_MAX_IT;
  else if (aa->n > 1 || !aa->nonlinear->system->behaviour.ramped) /* one update shows no rate, but may near a pole */
    PetscCall(RDLaggingWithinSolve(aa->nonlinear, snes->iter, aa->n > 1 ? left - 2 : 0, snes->vec_sol, &frozen));
  if (frozen) aa->n = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESSolve_Anderson(SNES snes)
{
  SNES_Anderson *aa       = (SNES_Anderson *)snes->data;
  Progress       progress = {.landmark = PETSC_MAX_REAL};

  PetscFunctionBegin;
  PetscCheck(aa->nonlinear, PetscObjectComm((PetscObject)snes), PETSC_ERR_ARG_WRONGSTATE,
             "This type serves only the solver of an RD");

  RDStopping *stopping = &aa->nonlinear->stopping;
  /* The last iterate needs its F only if that may be undefined, or if the rule for stopping is in terms of it. */
  const PetscBool closing =
    (PetscBool)(aa->nonlinear->system->behaviour.restricted || snes->abstol > 0 || snes->rtol > 0);

  snes->reason = SNES_CONVERGED_ITERATING;
  snes->iter = aa->n = 0;
  stopping->error    = PETSC_MAX_REAL;
  if (++aa->nonlinear->memory.rate_age > RATE_LIFE) aa->nonlinear->memory.rate = 0;
  if (aa->direct)
    PetscCall(RDLinearisationMove(&aa->nonlinear->J, aa->nonlinear->equation, aa->nonlinear->stage.t, snes->vec_sol,
                                  aa->nonlinear->stage.shift));
  else PetscCall(RDNonlinearLinearise(aa->nonlinear, snes->vec_sol)); /* for the shift */
  PetscCall(Evaluate(snes, PETSC_FALSE));
  if (PetscIsInfOrNanReal(snes->norm)) snes->reason = SNES_DIVERGED_FUNCTION_NANORINF;
  else PetscCall(Report(snes));
  while (!snes->reason) {
    PetscCall(Improve(snes, &progress));
    if (snes->reason) break;
    if (closing || stopping->error > 1)
      PetscCall(Evaluate(snes, (PetscBool)(stopping->error <= 1 || progress.idle >= STALLED)));
    if (PetscIsInfOrNanReal(snes->norm)) {
      PetscCall(Retreat(snes));
      stopping->error = PETSC_MAX_REAL;
    }
    PetscCall(Report(snes));
    if (!snes->reason) PetscCall(Judge(snes, &progress));
  }
  stopping->error = -1;
  if (snes->reason < 0) aa->nonlinear->memory.rate = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether SNESSolve() would only look through the options, find nothing, and call the type */
static PetscBool IsPlain(SNES snes, Vec u)
{
  if (snes->ops->solve != SNESSolve_Anderson || !snes->setupcalled || snes->vec_sol != u || !snes->vec_sol_update)
    return PETSC_FALSE;
  return (PetscBool)(IsAlone(snes) && !((SNES_Anderson *)snes->data)->nonlinear->system->options->from_options &&
                     snes->ops->computeinitialguess && !snes->numberreasonviews && !snes->conv_hist &&
                     !snes->errorifnotconverged);
}

/* On a line of some hundred points, PETSc's layers around a solve take a tenth of the time of a step. */
PetscErrorCode RDAndersonSolve(SNES snes, Vec u)
{
  PetscFunctionBegin;
  if (!IsPlain(snes, u)) PetscFunctionReturn(SNESSolve(snes, NULL, u));
  PetscUseTypeMethod(snes, computeinitialguess, u, snes->initialguessP);
  PetscCall(PetscLogEventBegin(SNES_Solve, snes, 0, 0, 0));
  snes->nfuncs = snes->linear_its       = 0;
  ((SNES_Anderson *)snes->data)->direct = PETSC_TRUE;

  const PetscErrorCode code = SNESSolve_Anderson(snes);

  ((SNES_Anderson *)snes->data)->direct = PETSC_FALSE;
  PetscCall(code);
  PetscCall(PetscLogEventEnd(SNES_Solve, snes, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESReset_Anderson(SNES snes)
{
  SNES_Anderson *aa = (SNES_Anderson *)snes->data;

  PetscFunctionBegin;
  for (PetscInt i = 0; i <= MAX_DEPTH; i++) PetscCall(VecDestroy(&aa->d[i]));
  PetscCall(RDUpdateReset(&aa->next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESDestroy_Anderson(SNES snes)
{
  PetscFunctionBegin;
  PetscCall(SNESReset_Anderson(snes));
  PetscCall(PetscFree(snes->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESSetFromOptions_Anderson(SNES snes, CompatOptionItems PetscOptionsObject)
{
  SNES_Anderson *aa = (SNES_Anderson *)snes->data;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Options of Anderson acceleration");
  PetscCall(PetscOptionsRangeInt("-snes_anderson_m", "The most earlier updates that are mixed in", "SNES", aa->depth,
                                 &aa->depth, NULL, 0, MAX_DEPTH));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESView_Anderson(SNES snes, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  depth %" PetscInt_FMT "\n", ((SNES_Anderson *)snes->data)->depth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESCreate_Anderson(SNES snes)
{
  SNES_Anderson *aa;

  PetscFunctionBegin;
  PetscCall(PetscNew(&aa));
  aa->depth                 = RD_ANDERSON_DEPTH;
  snes->data                = aa;
  snes->ops->solve          = SNESSolve_Anderson;
  snes->ops->reset          = SNESReset_Anderson;
  snes->ops->destroy        = SNESDestroy_Anderson;
  snes->ops->setfromoptions = SNESSetFromOptions_Anderson;
  snes->ops->view           = SNESView_Anderson;
  snes->usesksp = snes->usesnpc = snes->alwayscomputesfinalresidual = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAndersonRegister(void)
{
  return SNESRegister(SNESRDANDERSON, SNESCreate_Anderson);
}

PetscErrorCode RDAndersonSet(SNES snes, RDNonlinear nonlinear)
{
  SNES_Anderson *aa = (SNES_Anderson *)snes->data;

  PetscFunctionBegin;
  if (snes->ops->solve != SNESSolve_Anderson) PetscFunctionReturn(PETSC_SUCCESS);
  if (aa->depth == RD_ANDERSON_DEPTH) aa->depth = nonlinear->anderson_depth;
  nonlinear->anderson_depth = aa->depth;
  aa->nonlinear             = nonlinear;
  PetscFunctionReturn(PETSC_SUCCESS);
}
