/* The direction of the tangent that judges the steps for an adjoint. Its arrays change by a smooth shape, and by noise:
   a loss may weigh any wave, and short ones can grow from a state that lacks them, as in spinodal decomposition. */
#include "rd/solver/time/stability.h"
#include "rd/studies/gradient/differentiation.h"

/* The noise is rid of the waves whose rate is over so many times one over the run's length, as to follow those would
   only cost steps. What is left has this RMS value, beside a shape of about 1. */
static const PetscReal FOLDINGS = 30, NOISE = 0.3;
/* With fewer, dispersive equations took twice the steps; with more, growing waves had several times the error. */
enum { FILTERINGS = 3 };

/* A positive function of the longest waves that the boundary conditions of an unknown allow; 1 for a scalar */
static RDNode SmoothShape(const struct _n_RDGrid *grid, RDGraph *g, PetscInt f)
{
  RDNode shape = RD_ONE;

  for (int a = 0; a < grid->dim && f < grid->fields; a++) {
    const RDNode way   = RDAdd(g, RDLeaf(g, RD_OP_COORDINATE, a), RDConstant(g, -grid->lo[a]));
    const RDNode angle = RDScale(g, PETSC_PI / (grid->hi[a] - grid->lo[a]), way);
    const RDNode phase = grid->boundaries[f].axis[a] == RD_PERIODIC ? RDAdd(g, RD_ONE, RDScale(g, 2, angle)) : angle;
    const RDNode wave  = grid->boundaries[f].axis[a] == RD_DIRICHLET
                           ? RDUnary(g, RD_OP_SIN, angle)
                           : RDAdd(g, RD_ONE, RDScale(g, 0.5, RDUnary(g, RD_OP_COS, phase)));

    shape = RDMultiply(g, shape, wave);
  }
  return shape;
}

PetscErrorCode RDAddSmoothShape(RDSystem system, PetscInt f, PetscReal size, Vec v)
{
  const RDGrid grid                = system->grid;
  RDNode       root[RD_MAX_FIELDS] = {0};
  RDGraph     *g;
  RDEngine     engine;
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&g));
  root[f] = SmoothShape(grid, g, f);
  PetscCall(
    RDEngineCreate(grid, system->options->scope, g, RD_MODEL_STREAM, 1, &(RDRoots){RDUnknowns(grid), root}, &engine));
  PetscCall(VecGetArray(v, &x));
  PetscCall(RDEngineRun(engine, 0, &(RDState){0}, NULL, RDAddToState, &(RDStateSum){grid, size, x}));
  PetscCall(VecRestoreArray(v, &x));
  PetscCall(RDEngineDestroy(&engine));
  PetscCall(RDGraphDestroy(&g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each filtering is an implicit step, with M in the place of its matrix. A singular M leaves no noise. */
static PetscErrorCode MakeNoise(RDDifferentiation d, Vec noise, Vec work)
{
  const RDProblem  problem = d->run->problem;
  const RDGrid     grid    = problem->grid;
  const PetscReal  shift   = FOLDINGS / (problem->plan->max_time - problem->plan->init_time);
  PetscReal        factor[RD_MAX_FIELDS];
  RDStatistics     field[RD_MAX_FIELDS];
  RDEquation       equation;
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(RDEquationCreate(&problem->system, problem->solution, &equation));

  const RDLinearisation J = RDLinearisationAt(equation, d->run->record.time, problem->solution, shift);

  PetscCall(RDPreconditionerCreate(&J, problem->plan->preconditioner, PETSC_FALSE, &M));
  PetscCall(RDPreconditionerFreeze(M, J.t, J.u));
  PetscCall(RDRandomVector(grid, noise));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++)
    factor[f] = d->run->record.field[f].rms > 0 ? d->run->record.field[f].rms : 1;
  PetscCall(RDUnknownsScale(grid, noise, factor));
  for (int i = 0; i < FILTERINGS; i++) {
    PetscCall(VecAXPBY(work, shift, 0, noise));
    PetscCall(RDInputsKeepEntries(&d->inputs, PETSC_TRUE, work));
    PetscCall(RDPreconditionerApply(M, work, noise));
  }
  PetscCall(RDPreconditionerDestroy(&M));
  PetscCall(RDEquationDestroy(&equation));
  PetscCall(RDMeasure(grid, noise, field));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) factor[f] = NOISE / field[f].rms;
  PetscCall(RDUnknownsScale(grid, noise, factor));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++)
    if (f >= grid->fields || !isnormal(factor[f])) PetscCall(RDUnknownSet(grid, noise, f, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under one local equation of second order, no wave outgrows a positive shape. An initial condition has its noise even
   then, since its gradient holds each wave for as long as that lasts. */
static PetscBool NeedsNoise(RDDifferentiation d)
{
  const RDSystem system = &d->run->problem->system;
  const RDPlan   plan   = d->run->problem->plan;
  PetscBool      needs =
    (PetscBool)(RDUnknowns(system->grid) > 1 || system->structure.nonlocal || system->structure.reach[0][0] > 1);

  for (PetscInt k = 0; k < d->variables; k++)
    if (d->variable[k].kind == RD_BY_INITIAL) needs = PETSC_TRUE;
  return (PetscBool)(needs && plan->max_time > plan->init_time && plan->max_time < PETSC_MAX_REAL);
}

/* A state with a change of about 1 in each unknown */
static PetscErrorCode MakeChange(RDDifferentiation d, Vec change)
{
  const RDProblem problem = d->run->problem;
  Vec             work;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(change, &work));
  PetscCall(NeedsNoise(d) ? MakeNoise(d, change, work) : VecZeroEntries(change));
  PetscCall(VecDestroy(&work));
  for (PetscInt f = 0; f < RDUnknowns(problem->grid); f++) PetscCall(RDAddSmoothShape(&problem->system, f, 1, change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a multiple of the change in an array to the initial tangent s. A data array changes as the first field does. */
static PetscErrorCode AddArray(RDDifferentiation d, const RDVariable *variable, PetscReal weight, Vec change, Vec s)
{
  const RDGrid       grid = d->run->problem->grid;
  const RDStride     own  = RDStrideOf(grid, variable->kind == RD_BY_INITIAL ? variable->index : 0);
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(change, &from));
  PetscCall(VecGetArray(s, &to));
  if (variable->kind == RD_BY_INITIAL) {
    for (PetscInt i = own.first; i < own.end; i += own.step) to[i] += weight * from[i];
  } else {
    if (!d->change) PetscCall(FFTAllocate(grid->points, &d->change));
    d->run->problem->options.scope->change = d->change;
    for (PetscInt p = 0; p < grid->points; p++) d->change[p] = from[(ptrdiff_t)p * own.step];
    for (PetscInt f = 0; f < grid->fields; f++)
      PetscCall(RDLeafDerivativeAdd(variable->by_data[f], RD_ACTION_JACOBIAN,
                                    &(RDState){.t = d->run->problem->plan->init_time}, weight, NULL, to));
  }
  PetscCall(VecRestoreArray(s, &to));
  PetscCall(VecRestoreArrayRead(change, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unlike weights keep two variables that stand only in a ratio from cancelling. */
PetscErrorCode RDVariablesMix(RDDifferentiation d, RDTangent *tangent)
{
  Vec change = NULL;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < d->variables; k++) {
    const RDVariable *variable = &d->variable[k];

    if (variable->tangent >= 0) continue;
    PetscCall(RDVariableGetSize(d, variable, &tangent->weight[k]));
    tangent->weight[k] /= sqrt(1 + (PetscReal)k);
    if (variable->kind != RD_BY_PARAMETER && !change) {
      PetscCall(VecDuplicate(tangent->s, &change));
      PetscCall(MakeChange(d, change));
    }
    PetscCall(variable->kind == RD_BY_PARAMETER ? VecAXPY(tangent->s, tangent->weight[k], variable->by_parameter)
                                                : AddArray(d, variable, tangent->weight[k], change, tangent->s));
  }
  PetscCall(VecDestroy(&change));
  PetscFunctionReturn(PETSC_SUCCESS);
}
