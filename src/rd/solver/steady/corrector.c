/* Steady states along a branch: Keller's corrector, and the tangent.

   A parameter may stand anywhere, even in the domain or in a model's C code. So the system is set up anew for each
   value, and dN/dp is a difference. It only steers the iteration, and the states are exact all the same. */
#include "rd/grid/sizes.h"
#include "rd/solver/steady/steadyimpl.h"

enum { MOST_ITERATIONS = 12 };

static const PetscReal TOLERANCE = 1e-8, STRICT = 1e-12;
static const PetscReal INCREMENT = 1e-6; /* of the parameter's scale; no less than the second of the parameter */
static const PetscReal ROUND_OFF = 1e-10;
static const PetscReal TANGENT   = 1e-4; /* its error moves a fold's parameter by the square */
static const PetscReal SOFTEST   = 1e4;  /* beside a branch point its residual must be smaller, by up to this factor */
static const PetscReal SINGULAR  = 1e6;  /* a step of so many times its level is along a null vector */
static const PetscReal DIVERGING = 0.7;  /* a guess whose error falls by less is too far off */
static const PetscReal STALLED   = 100;  /* times the tolerance: a step so short that gains nothing has met round-off */
static const PetscReal SLIPPING  = 1e-4; /* a multiplier of the border, over the rate, that needs a cause */

/* The totals are those of the initial condition at this value, so a branch can also follow a mean. */
PetscErrorCode RDSteadyMove(RDSteady steady, const RDFamily *family, PetscReal p, PetscBool *valid)
{
  const Vec initial = steady->invariants.totals ? steady->rhs : NULL;

  PetscFunctionBegin;
  *valid = PETSC_TRUE;
  if (p == steady->parameter) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(family->move(family->ctx, p, initial, valid));
  steady->shifted.outdated = PETSC_TRUE;
  steady->parameter        = *valid ? p : NAN;
  if (!*valid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationRestart(steady->equation, steady->equation->old));
  RDSteadySetRamps(steady);
  if (initial) PetscCall(RDSteadyFindTotals(steady, initial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDSteadyForgetSizes(RDSteady steady)
{
  memset(steady->greatest, 0, sizeof(steady->greatest));
  steady->shifted.silent = PETSC_TRUE;
}

void RDSteadySetCrossing(RDSteady steady, Vec slope, PetscBool strict)
{
  steady->slope        = slope;
  steady->strict       = strict;
  steady->shifted.debt = INFINITY; /* M is of a state far from there */
}

/* Leaves the system at the point, with F there. */
static PetscErrorCode Differentiate(RDSteady steady, const RDFamily *family, const RDExtended *point, PetscBool *valid)
{
  const PetscReal length = fmax(INCREMENT * fabs(family->scale), ROUND_OFF * fabs(point->p));
  const PetscReal beside = point->p + copysign(length, family->scale), h = beside - point->p;

  PetscFunctionBegin;
  if (!steady->by_parameter) PetscCall(RDGridCreateVec(steady->grid, &steady->by_parameter));
  PetscCall(RDSteadyMove(steady, family, beside, valid));
  if (!*valid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSteadyResidual(steady, point->u));
  PetscCall(VecCopy(steady->f, steady->by_parameter));

  const PetscInt totals = steady->invariants.totals;

  PetscCall(PetscArraycpy(steady->totals_by_parameter, steady->g, totals));
  PetscCall(RDSteadyMove(steady, family, point->p, valid));
  if (!*valid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSteadyResidual(steady, point->u));
  PetscCall(VecAXPY(steady->by_parameter, -1, steady->f));
  PetscCall(VecScale(steady->by_parameter, 1 / h));
  for (PetscInt k = 0; k < steady->invariants.totals; k++)
    steady->totals_by_parameter[k] =
      totals == steady->invariants.totals ? (steady->totals_by_parameter[k] - steady->g[k]) / h : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M and the border stay those of the guess. */
static PetscErrorCode Iterate(RDSteady steady, const RDFamily *family, RDExtended *point, RDSteadyOutcome *outcome)
{
  const PetscInt patience = steady->slope ? MOST_ITERATIONS / 2 : 1;
  PetscReal      level;

  PetscFunctionBegin;
  PetscCall(RDSteadyLevel(steady, &level));
  outcome->converged = (PetscBool)(level <= 0.01);
  for (PetscInt it = 0; it < MOST_ITERATIONS && !outcome->converged; it++) {
    PetscReal length, after;
    PetscBool solved, valid;

    PetscCall(RDSteadyStep(steady, RDSteadyForcing(level), PETSC_FALSE, &level, &solved));
    outcome->converged = (PetscBool)(!solved && level <= 1);
    if (!solved) break;
    outcome->iterations++;
    steady->counts.iterations++;

    const PetscReal change = steady->arcs ? steady->y[steady->border.n - 1] : 0;

    PetscCall(RDSteadyNorm(steady, steady->step, &length));
    length = hypot(length, steady->parameter_weight * change);
    /* On a branch point, round-off in a residual that is small enough would send the state along the critical mode. */
    outcome->converged = (PetscBool)(level <= 1 && length > SINGULAR * level && !steady->slope);
    if (outcome->converged) PetscFunctionReturn(RDSteadyLevel(steady, &level));
    outcome->softness = fmax(outcome->softness, length / level);
    PetscCall(VecAXPY(point->u, -1, steady->step));
    point->p -= change;
    PetscCall(RDSteadyMove(steady, family, point->p, &valid));
    if (!valid || steady->invariants.totals != steady->totals) break;
    PetscCall(RDSteadyResidual(steady, point->u));
    PetscCall(RDSteadyLevel(steady, &after));
    PetscCall(RDInfo(steady->grid->comm, "steady: a correction of %.3g tolerances: level %.3g to %.3g\n", length, level,
                     after));
    if (!it && after > 1) outcome->contraction = after / level;
    outcome->converged =
      (PetscBool)(fmax(length, level) * after <= level ||
                  (after > DIVERGING * level && after <= STALLED && (length <= STALLED || level <= 1)));
    /* Beside a branch point the first steps, along the soft mode, may well raise the level. */
    if (!isfinite(after) || (after > DIVERGING * level && (it >= patience || after * steady->tolerance > SLIPPING)))
      break;
    level = after;
    PetscCall(RDSteadyLinearise(steady, point->u, 0));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Correct(RDSteady steady, const RDFamily *family, const RDExtended *normal, PetscBool slide,
                              RDExtended *point, RDSteadyOutcome *outcome)
{
  PetscBool valid;

  PetscFunctionBegin;
  outcome->converged = PETSC_FALSE;
  PetscCall(normal ? Differentiate(steady, family, point, &valid) : RDSteadyMove(steady, family, point->p, &valid));
  if (!valid) PetscFunctionReturn(PETSC_SUCCESS);
  if (!normal) PetscCall(RDSteadyResidual(steady, point->u));

  PetscReal residual;

  PetscCall(VecNorm(steady->f, NORM_2, &residual));
  if (!isfinite(residual)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSteadyPrepare(steady, point->u, 0, PETSC_FALSE, slide, normal));
  PetscCall(Iterate(steady, family, point, outcome));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A grid pulls a pattern to the nearest of its own places, and so the other way half a cell further on. A pattern that
   travels is pulled the same way everywhere. */
static PetscErrorCode IsPinned(RDSteady steady, const RDFamily *family, const RDExtended *point, PetscBool *pinned)
{
  const PetscInt  first = steady->totals, slides = steady->slides;
  RDExtended      beside  = {.p = point->p};
  RDSteadyOutcome outcome = {0};
  PetscReal       pull[RD_MOTIONS], sum = 0, difference = 0;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(point->u, &beside.u));
  PetscCall(VecCopy(point->u, beside.u));
  for (PetscInt k = 0; k < slides; k++) {
    PetscReal cells = 0; /* that a multiplier of 1 moves it by */

    for (PetscInt a = 0; a < steady->grid->dim; a++)
      cells = fmax(cells, fabs(steady->speed[k][a]) / RDGridLeastWidth(steady->grid, a));
    pull[k] = steady->y[first + k];
    if (steady->speed[k][RD_PHASE] == 0) PetscCall(VecAXPY(beside.u, 0.5 / cells, steady->border.column[first + k]));
  }
  PetscCall(Correct(steady, family, NULL, PETSC_TRUE, &beside, &outcome));
  PetscCall(VecDestroy(&beside.u));
  for (PetscInt k = 0; k < slides; k++) {
    sum        = hypot(sum, pull[k] + steady->y[first + k]);
    difference = hypot(difference, pull[k] - steady->y[first + k]);
  }
  *pinned = (PetscBool)(outcome.converged && steady->slides == slides && sum < difference);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int Symmetries(RDSteady steady)
{
  const PetscBool *slides = steady->invariants.slides;

  return (int)(slides[0] + slides[1] + slides[2] + slides[RD_PHASE]);
}

/* The border holds a pattern against a pull. If the parameter has broken the symmetry, the pattern is let go. */
static PetscErrorCode ExplainSlip(RDSteady steady, const RDFamily *family, const RDExtended *normal, RDExtended *point,
                                  RDSteadyOutcome *outcome)
{
  const int before = Symmetries(steady);

  PetscFunctionBegin;
  PetscCall(RDSteadyFindSlides(steady, point->u));
  if (Symmetries(steady) < before) PetscFunctionReturn(Correct(steady, family, normal, PETSC_TRUE, point, outcome));
  RDSteadyExplainMotion(steady, outcome);
  PetscCall(IsPinned(steady, family, point, &outcome->converged));
  if (outcome->converged) outcome->cause[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyCorrect(RDSteady steady, const RDFamily *family, const RDExtended *normal, RDExtended *point,
                               RDSteadyOutcome *outcome)
{
  PetscReal greatest[RD_MAX_FIELDS];

  PetscFunctionBegin;
  *outcome                 = (RDSteadyOutcome){0};
  steady->tolerance        = steady->strict ? STRICT : TOLERANCE;
  steady->parameter_weight = 1 / fmax(TOLERANCE * fabs(family->scale), ROUND_OFF * 1e-4 * fabs(point->p));
  PetscCall(PetscArraycpy(greatest, steady->greatest, RD_MAX_FIELDS));
  PetscCall(Correct(steady, family, normal, PETSC_TRUE, point, outcome));
  steady->tolerance = TOLERANCE;
  if (outcome->converged && (steady->invariants.imbalance > 0 ? steady->invariants.imbalance > RD_UNBALANCED
                                                              : RDSteadySlip(steady, 0, steady->totals) > SLIPPING))
    outcome->converged = PETSC_FALSE;
  if (outcome->converged && RDSteadySlip(steady, steady->totals, steady->slides) > SLIPPING)
    PetscCall(ExplainSlip(steady, family, normal, point, outcome));
  if (outcome->converged) PetscFunctionReturn(PETSC_SUCCESS);
  steady->counts.failures++;
  steady->shifted.debt = INFINITY;
  outcome->interrupted = RDSteadyIsInterrupted(steady);
  PetscCall(PetscArraycpy(steady->greatest, greatest, RD_MAX_FIELDS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyTangent(RDSteady steady, const RDFamily *family, const RDExtended *normal,
                               const RDExtended *point, PetscReal softness, RDExtended *tangent, PetscBool *solved)
{
  PetscReal level;

  PetscFunctionBegin;
  steady->parameter_weight = 1 / (steady->tolerance * fabs(family->scale));
  PetscCall(Differentiate(steady, family, point, solved));
  if (!*solved) PetscFunctionReturn(PETSC_SUCCESS);
  if (Symmetries(steady)) PetscCall(RDSteadyFindSlides(steady, point->u)); /* which the parameter may break */
  /* The right-hand side also gives a size to the unknowns that are still 0. */
  PetscCall(VecAXPBY(steady->f, normal ? 0 : -family->scale, 0, steady->by_parameter));
  PetscCall(RDSteadyPrepare(steady, point->u, 0, PETSC_FALSE, PETSC_TRUE, normal));
  for (PetscInt k = 0; k < steady->totals; k++)
    steady->g[k] = normal ? 0 : -family->scale * steady->totals_by_parameter[k];
  if (normal) steady->g[steady->border.n - 1] = 1;
  PetscCall(RDSteadyLevel(steady, &level));
  if (normal) { /* a level that is near singular is no measure of the tangent */
    PetscReal length;

    PetscCall(VecCopy(tangent->u, steady->step));
    if (steady->lift) PetscCall(VecAXPY(steady->step, -tangent->p, steady->lift));
    PetscCall(RDSteadyNorm(steady, tangent->u, &length));
    level = fmin(level, hypot(length, steady->parameter_weight * tangent->p));
  }
  PetscCall(RDSteadyStep(steady, TANGENT / PetscClipInterval(softness, 1, SOFTEST), (PetscBool)(normal != NULL), &level,
                         solved));
  if (!*solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPBY(tangent->u, normal ? 1 : 1 / family->scale, 0, steady->step));
  tangent->p = normal ? steady->y[steady->border.n - 1] : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}
