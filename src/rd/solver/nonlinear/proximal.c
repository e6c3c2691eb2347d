/* Joins the kinds of multiplier to the proximal PDHG. Its metric G is the solver's own M, frozen with the penalties. */
#include "rd/solver/combine.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"

/* The bounds may replace u, so they come first: the fluxes must be those of the u that goes on. */
static const RDProximalTerm *const TERM[RD_PROXIMAL_TERMS] = {&RDTermBounds, &RDTermVariation};

/* Without error control the smooth solvers go on to 1e-10, which costs them an iteration or two. This one would pay
   dearly for the last two digits. */
static const PetscReal FIXED_SLACK = 100;
/* They mostly end far below their tolerance, and this one just below it. Its error is a lag, which adds up over the
   steps: with a slack of 1 that was ten times the error of the steps themselves, for a front and for an option's price.
 */
static const PetscReal CONTROLLED_SLACK = 0.1;

PetscBool RDProximalIsNeeded(RDSystem system)
{
  for (int i = 0; i < RD_PROXIMAL_TERMS; i++)
    if (TERM[i]->size(system) >= 0) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* With unit(), what a solve leaves on a plateau is flattened at once in the next step, however short that is. Error
   control would chase that with ever shorter steps. So where a step is less than the second fraction of the run so far,
   its error falls with it, down to the first fraction of its change. On a line the iteration converges linearly, and
   the third factor costs little. */
static const PetscReal OF_CHANGE = 0.01, SHORT_STEP = 0.03, ON_A_LINE = 0.03;
static const PetscReal WORTH = 200; /* the iterations by which a short step has given that up again */

static PetscErrorCode Tighten(RDNonlinear nonlinear, Vec u, PetscInt iteration, PetscReal *factor)
{
  const RDSystem  system = nonlinear->system;
  const PetscReal part   = 1 / (SHORT_STEP * nonlinear->J.shift * (nonlinear->J.t - system->start));
  PetscReal       change;

  PetscFunctionBegin;
  *factor = system->grid->dim == 1 ? ON_A_LINE : 1;
  if (nonlinear->stopping.accuracy > 0 && !system->feasible) *factor /= CONTROLLED_SLACK; /* its estimate has the lag */
  if (!(part > 0 && part < 1) || nonlinear->stopping.accuracy == 0 || nonlinear->J.shift == RD_HOLDING_SHIFT)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDCombinedNorms(system, nonlinear->stopping.weight, 2, (Vec[]){u, nonlinear->equation->old}, 1,
                            &(RDSum){.c = {0, 1}}, &change));
  *factor *= PetscClipInterval(PetscMax(OF_CHANGE * change, PetscSqr(iteration / WORTH)), part, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Weigh(RDNonlinear nonlinear, Vec u, PetscInt iteration)
{
  const RDGrid    grid  = nonlinear->system->grid;
  const PetscReal slack = nonlinear->stopping.accuracy > 0 ? CONTROLLED_SLACK : FIXED_SLACK;
  const PetscReal scale = 1 / (slack * PetscSqrtReal(grid->filled) * RDStoppingTrust(nonlinear));

  PetscReal factor = 1;

  PetscFunctionBegin;
  PetscCall(RDStoppingWeigh(nonlinear, u));
  if (nonlinear->system->variation) PetscCall(Tighten(nonlinear, u, iteration, &factor));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++)
    nonlinear->proximal.weight[f] = scale / factor * nonlinear->stopping.weight[f];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renew(void *ctx, Vec u)
{
  const RDNonlinear nonlinear = ctx;

  return RDPreconditionerFreeze(nonlinear->M, nonlinear->J.t, u);
}

/* The first dual step of a solve is the first to know its shift. */
static PetscErrorCode Dual(void *ctx, Vec u, Vec z, PDHGDualStep *step)
{
  const RDNonlinear nonlinear = ctx;
  const RDEquation  equation  = nonlinear->equation;
  RDProximal       *proximal  = &nonlinear->proximal;
  PetscReal         before[RD_MAX_PENALTIES], square = 0;
  PetscScalar      *primal, *dual;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(before, equation->penalty, RD_MAX_PENALTIES));
  if (step->iteration < 3 || step->iteration % 8 == 0) PetscCall(Weigh(nonlinear, u, step->iteration));
  PetscCall(VecGetArray(z, &dual));
  for (int i = 0; i < RD_PROXIMAL_TERMS && !step->iteration; i++)
    if (proximal->data[i]) PetscCall(TERM[i]->begin(nonlinear, proximal->data[i], dual + proximal->offset[i]));
  proximal->begun = PETSC_TRUE;
  PetscCall(VecGetArray(u, &primal)); /* which also tells the equation that N has changed */
  for (int i = 0; i < RD_PROXIMAL_TERMS; i++)
    if (proximal->data[i])
      PetscCall(TERM[i]->dual(nonlinear, proximal->data[i], step, primal, dual + proximal->offset[i], &square));
  PetscCall(VecRestoreArray(u, &primal));
  PetscCall(VecRestoreArray(z, &dual));
  step->gap = PetscSqrtReal(square);
  for (int i = 0; i < RD_MAX_PENALTIES; i++)
    if (before[i] != equation->penalty[i]) step->anew = PETSC_TRUE;
  if (step->anew || (!step->iteration && RDPreconditionerGetKind(nonlinear->M) == RD_PRECONDITIONER_FFT))
    PetscCall(Renew(nonlinear, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WeighChange(void *ctx, Vec change)
{
  const RDNonlinear nonlinear = ctx;
  const RDProximal *proximal  = &nonlinear->proximal;
  PetscScalar      *array;

  PetscFunctionBegin;
  PetscCall(VecGetArray(change, &array));
  for (int i = 0; i < RD_PROXIMAL_TERMS; i++)
    if (proximal->data[i]) TERM[i]->weigh(nonlinear, proximal->data[i], array + proximal->offset[i]);
  PetscCall(VecRestoreArray(change, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RDNonlinear nonlinear)
{
  RDProximal *proximal = &nonlinear->proximal;
  PetscInt    length   = 0;

  PetscFunctionBegin;
  for (int i = 0; i < RD_PROXIMAL_TERMS; i++) {
    const PetscInt size = TERM[i]->size(nonlinear->system);

    if (size < 0) continue;
    PetscCall(PetscCalloc(TERM[i]->bytes, &proximal->data[i]));
    proximal->offset[i] = length;
    length += size;
  }
  proximal->problem =
    (PDHGProximal){.ctx = nonlinear, .weight = proximal->weight, .dual = Dual, .weigh = WeighChange, .renew = Renew};
  proximal->problem.long_cycles = (PetscBool)(nonlinear->system->variation && nonlinear->system->grid->dim > 1);
  PetscCall(VecCreateMPI(nonlinear->system->grid->comm, length, PETSC_DETERMINE, &proximal->problem.z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProximalApply(RDNonlinear nonlinear)
{
  PetscErrorCode (*set)(SNES, const PDHGProximal *);

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)nonlinear->snes, PDHG_SET_PROXIMAL, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  if (nonlinear->engaged && !nonlinear->proximal.problem.z) PetscCall(SetUp(nonlinear));
  PetscCall(set(nonlinear->snes, nonlinear->engaged ? &nonlinear->proximal.problem : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProximalEnd(RDNonlinear nonlinear, PetscBool converged, Vec u)
{
  RDProximal  *proximal = &nonlinear->proximal;
  PetscScalar *array;

  PetscFunctionBegin;
  if (!proximal->begun) PetscFunctionReturn(PETSC_SUCCESS);
  proximal->begun           = PETSC_FALSE;
  nonlinear->stopping.error = -1;
  PetscCall(VecGetArray(u, &array));
  for (int i = 0; i < RD_PROXIMAL_TERMS; i++)
    if (proximal->data[i]) PetscCall(TERM[i]->end(nonlinear, proximal->data[i], converged, array));
  PetscCall(VecRestoreArray(u, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProximalRelease(RDNonlinear nonlinear)
{
  const RDEquation equation  = nonlinear->equation;
  PetscBool        penalised = PETSC_FALSE;

  PetscFunctionBegin;
  for (int i = 0; i < RD_MAX_PENALTIES; i++) {
    if (equation->penalty[i] != 0) penalised = PETSC_TRUE;
    equation->penalty[i] = 0;
  }
  if (penalised) PetscCall(Renew(nonlinear, equation->old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProximalReset(RDProximal *proximal)
{
  PetscFunctionBegin;
  for (int i = 0; i < RD_PROXIMAL_TERMS; i++) {
    if (proximal->data[i]) PetscCall(TERM[i]->destroy(proximal->data[i]));
    PetscCall(PetscFree(proximal->data[i]));
  }
  PetscCall(VecDestroy(&proximal->problem.z));
  *proximal = (RDProximal){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
