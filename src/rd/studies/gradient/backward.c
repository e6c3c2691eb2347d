/* A loss, and the sweep that gives its gradient. */
#include "rd/solver/log.h"
#include "rd/studies/gradient/differentiation.h"

/* A derivative that outgrows the solution by this factor in half of a run grows exponentially, and not as a power of
   the time. */
static const PetscReal EXPONENTIAL = 100;

typedef struct {
  RDDifferentiation d;
  RDLossFn         *function;
  void             *ctx;
  PetscInt          snapshot; /* the latest that is not later than the step at hand */
  PetscScalar      *weight;
  PetscReal         drawn;
} Loss;

/* This rank's part of a snapshot's slope, and whether any rank has one */
static PetscErrorCode TakeSnapshot(const Loss *loss, const RDObservable *observable, PetscBool *any)
{
  const RDGrid     grid  = loss->d->run->problem->grid;
  const PetscReal *whole = observable->slope + (size_t)loss->snapshot * (size_t)grid->total;
  int              found = 0;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p += grid->count[0]) {
    const PetscReal *row = whole + RDGlobalPoint(grid, p);

    for (PetscInt i = 0; i < grid->count[0]; i++) {
      loss->weight[p + i] = grid->inside && grid->inside[p + i] == 0 ? 0 : row[i];
      found |= loss->weight[p + i] != 0;
    }
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &found, 1, MPI_INT, MPI_LOR, grid->comm));
  *any = (PetscBool)found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Tell(Loss *loss, PetscInt step, PetscBool *stop)
{
  const RDRun      run      = loss->d->run->parent ? loss->d->run->parent : loss->d->run;
  const RDAudience audience = RDRunGetAudience(run);
  const PetscReal  fraction = 1 - (PetscReal)step / PetscMax(loss->d->run->record.step, 1);
  char             line[32];

  PetscFunctionBegin;
  if (audience.function) PetscCallBack("RD callback progress", audience.function(audience.rd, fraction, audience.ctx));
  *stop = RDRunIsInterrupted(run);
  if (!audience.console || !run->progress.terminal) PetscFunctionReturn(PETSC_SUCCESS);
  if (!step || *stop) RDStatusLine(NULL);
  if (!step || *stop || RDClock() - loss->drawn < 0.1) PetscFunctionReturn(PETSC_SUCCESS);
  loss->drawn = RDClock();
  (void)snprintf(line, sizeof line, "adjoint %3.0f%%", 100 * fraction);
  RDStatusLine(line);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddSlope(void *ctx, PetscInt step, PetscReal t, Vec u, Vec slope, PetscBool *added,
                               PetscBool *stop)
{
  Loss *const             loss = ctx;
  const RDDifferentiation d    = loss->d;

  PetscFunctionBegin;
  while (loss->snapshot >= 0 && d->snapshot_step[loss->snapshot] > step) loss->snapshot--;
  if (loss->function) PetscCall(loss->function(loss->ctx, step, t, u, slope, added));
  for (PetscInt i = 0; i < d->observables; i++) {
    const RDObservable *observable = d->observable[i];
    PetscBool           any        = PETSC_FALSE;

    if (observable->number) {
      loss->weight[0] = d->objective        ? !observable->name[0] && step == d->run->record.step
                        : observable->slope ? observable->slope[step]
                                            : 0;
      any             = (PetscBool)(loss->weight[0] != 0);
    } else if (observable->slope && loss->snapshot >= 0 && d->snapshot_step[loss->snapshot] == step)
      PetscCall(TakeSnapshot(loss, observable, &any));
    if (any) PetscCall(RDObservableAddAdjoint(d, observable, t, u, loss->weight, slope));
    if (any) *added = PETSC_TRUE;
  }
  PetscCall(Tell(loss, step, stop));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDWarnOfGrowth(RDRun run, const PetscReal amplified[2])
{
  const PetscReal growth = amplified[0] > 0 ? amplified[1] / amplified[0] : 0;

  PetscFunctionBegin;
  if (growth > EXPONENTIAL && !run->record.verdict.chaotic)
    PetscCall(RDWarn(&(run->parent ? run->parent : run)->problem->warnings,
                     "the derivatives outgrow the solution %.2g times in half of the run. If that is chaos, they hold "
                     "only for tiny changes, and mean little: take a shorter run",
                     growth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A parameter that begins to act late also has a tangent that grows from nearly nothing. But that stays modest: a
   relative change of the parameter moves the solution by about as much. */
PetscErrorCode RDDifferentiationGetGrowth(RDDifferentiation d, PetscReal amplified[2])
{
  PetscFunctionBegin;
  for (int half = 0; half < 2; half++) amplified[half] = d->tangents.n ? 0 : d->amplified[half];
  for (PetscInt i = 0; i < d->tangents.n; i++) {
    const PetscReal *own  = d->tangents.tangent[i].amplified;
    PetscReal        size = 1; /* a mixture of variables holds their sizes */

    for (PetscInt k = 0; k < d->variables; k++)
      if (d->variable[k].tangent == i) PetscCall(RDVariableGetSize(d, &d->variable[k], &size));
    if (size * own[1] > EXPONENTIAL && own[0] > 0 && own[1] * amplified[0] >= amplified[1] * own[0])
      PetscCall(PetscArraycpy(amplified, own, 2));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDDifferentiationRecord(RDDifferentiation d)
{
  RDDerivatives *found = &d->run->record.derivatives;

  found->parts = 0;
  found->part  = d->part;
  for (const RDVariable *variable = d->variable; variable < d->variable + d->variables; variable++)
    if (variable->gradient)
      found->part[found->parts++] =
        (RDDerivative){NULL, variable->name, RDIsArray(variable, d->run->problem->grid), variable->gradient};
}

PetscErrorCode RDDifferentiationSweep(RDDifferentiation d, RDLossFn *function, void *ctx)
{
  const RDGrid    grid  = d->run->problem->grid;
  const PetscReal began = RDClock();
  RDDerivatives  *found = &d->run->record.derivatives;
  PetscScalar    *gradient[RD_MAX_VARIABLES], unwanted = 0;
  Loss            loss    = {d, function, ctx, d->snapshots - 1, .drawn = began};
  RDAdjoint       adjoint = {.loss = AddSlope, .ctx = &loss, .gradient = gradient};

  PetscFunctionBegin;
  found->parts = 0;
  d->cause[0]  = 0;
  for (PetscInt k = 0; k < d->variables; k++) {
    gradient[k] = d->variable[k].gradient ? d->variable[k].gradient : &unwanted;
    PetscCall(PetscArrayzero(gradient[k], RDIsArray(&d->variable[k], grid) ? grid->points : 1));
  }
  PetscCall(PetscMalloc1(grid->points, &loss.weight));
  PetscCall(RDGridCreateVec(grid, &adjoint.initial));

  PetscErrorCode code = d->tape ? RDAdjointSweep(&adjoint, d->tape, &d->inputs) : RDSteadyAdjoint(d, &adjoint);

  PetscCall(RDInputsFlush(&d->inputs, gradient));
  if (!code && adjoint.whole) code = RDVariablesConclude(d, adjoint.initial);
  PetscCall(VecDestroy(&adjoint.initial));
  PetscCall(PetscFree(loss.weight));
  PetscCall(code);
  PetscCall(PetscStrncpy(d->cause, adjoint.cause, sizeof(d->cause)));
  found->adjoint_iterations = adjoint.iterations;
  found->repeated_steps     = d->tape ? RDTapeGetRepeats(d->tape) : 0;
  found->seconds            = RDClock() - began;
  if (adjoint.whole) RDDifferentiationRecord(d);
  /* Real modes bring no chaos, though an adjoint grows fast ahead of a front. */
  if (!d->forecast) PetscCall(PetscArraycpy(d->amplified, adjoint.amplified, 2));
  if (adjoint.whole && !d->tangents.n && !function) PetscCall(RDWarnOfGrowth(d->run, d->amplified));
  PetscFunctionReturn(PETSC_SUCCESS);
}
