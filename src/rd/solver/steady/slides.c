/* The continuous symmetries along which a steady state may slide: the translations along periodic axes, and the turn of
   the phase of all complex unknowns. Each gets a phase condition in the border. */
#include "rd/solver/steady/steadyimpl.h"

static const PetscReal UNIFORM  = 1e-6; /* a state that varies by less of its greatest size does not slide */
static const PetscReal PARALLEL = 0.1;  /* differences make oblique stripes' two slides differ by up to this angle */

/* out = each field of v one point along a periodic axis, or its central difference there; and the scalars, or 0 */
static PetscErrorCode Along(RDGrid grid, RDOperatorKind kind, PetscInt axis, Vec v, Vec out)
{
  const PetscScalar *in;
  PetscScalar       *x, *field, scratch[RD_TILE];
  RDOperator         op;

  PetscFunctionBegin;
  PetscCall(kind == RD_OPERATOR_NEXT ? VecCopy(v, out) : VecZeroEntries(out));
  PetscCall(RDOperatorCreate(grid, kind, axis, 1, grid->boundaries, &op));
  PetscCall(PetscMalloc1(grid->points, &field));
  PetscCall(VecGetArrayRead(v, &in));
  PetscCall(VecGetArray(out, &x));
  for (PetscInt f = 0; f < grid->fields; f++) {
    for (PetscInt p = 0; p < grid->points; p++) field[p] = in[p * grid->fields + f];
    PetscCall(RDOperatorLoad(op, field));
    for (PetscInt first = 0; first < grid->points; first += RD_TILE) {
      const PetscInt     n    = PetscMin(RD_TILE, grid->points - first);
      const PetscScalar *tile = RDOperatorTile(op, first, n, scratch);

      for (PetscInt p = 0; p < n; p++) x[(first + p) * grid->fields + f] = tile[p];
    }
  }
  PetscCall(VecRestoreArray(out, &x));
  PetscCall(VecRestoreArrayRead(v, &in));
  PetscCall(PetscFree(field));
  PetscCall(RDOperatorDestroy(&op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out = v with each complex unknown times c + i s, and each real one times `rest` */
static PetscErrorCode Turn(RDSystem system, PetscReal c, PetscReal s, PetscReal rest, Vec v, Vec out)
{
  const PetscScalar *in;
  PetscScalar       *x;

  PetscFunctionBegin;
  PetscCall(VecAXPBY(out, rest, 0, v));
  PetscCall(VecGetArrayRead(v, &in));
  PetscCall(VecGetArray(out, &x));
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f += system->whole[f] ? 2 : 1) {
    const RDStride own = RDStrideOf(system->grid, f);

    for (PetscInt i = own.first; i < own.end && system->whole[f]; i += own.step) {
      x[i]     = c * in[i] - s * in[i + 1];
      x[i + 1] = s * in[i] + c * in[i + 1];
    }
  }
  PetscCall(VecRestoreArray(out, &x));
  PetscCall(VecRestoreArrayRead(v, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A finite motion: by one point, or by a radian */
static PetscErrorCode Move(RDSteady steady, PetscInt motion, Vec v, Vec out)
{
  if (motion == RD_PHASE) return Turn(steady->system, cos(1), sin(1), 1, v, out);
  return Along(steady->grid, RD_OPERATOR_NEXT, motion, v, out);
}

static PetscBool MayMove(RDSteady steady, PetscInt motion)
{
  const RDGrid grid = steady->grid;

  if (motion != RD_PHASE)
    return (PetscBool)(motion < grid->dim && !RDGridHasBoundary(grid, 2 * (int)motion) && grid->n[motion] > 2);
  for (PetscInt f = 0; f < RDUnknowns(grid); f++)
    if (steady->system->whole[f]) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode RDSteadyFindSlides(RDSteady steady, Vec u)
{
  const RDGrid grid = steady->grid;
  RDStatistics whole[RD_MAX_FIELDS], gap[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt a = 0; a < RD_MOTIONS; a++) {
    PetscBool *slides = &steady->invariants.slides[a];

    *slides = MayMove(steady, a);
    if (!*slides) continue;
    PetscCall(RDSteadyDisturb(steady, u, 1, steady->trial));
    PetscCall(Move(steady, a, steady->trial, steady->work[0]));
    PetscCall(RDEquationResidual(steady->equation, steady->plan->init_time, steady->work[0], NULL, 0, steady->work[1]));
    PetscCall(Move(steady, a, steady->f, steady->work[0]));
    PetscCall(VecAXPY(steady->work[1], -1, steady->work[0]));
    PetscCall(RDMeasure(grid, steady->f, whole));
    PetscCall(RDMeasure(grid, steady->work[1], gap));
    for (PetscInt f = 0; f < RDUnknowns(grid); f++)
      if (!(gap[f].rms <= RD_SAME * whole[f].rms)) *slides = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The length of a weighted v, if each field is measured against its greatest size. One that passes through 0 along a
   branch keeps the errors that it had, and those are no pattern. */
static PetscErrorCode Unfaded(RDSteady steady, Vec v, PetscReal *length)
{
  RDStatistics field[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDMeasure(steady->grid, v, field));
  *length = 0;
  for (PetscInt f = 0; f < steady->grid->fields; f++)
    *length = hypot(*length, field[f].rms * fmin(steady->size[f] / steady->greatest[f], 1));
  *length *= PetscSqrtReal(steady->grid->filled);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyFindDirections(RDSteady steady, Vec u)
{
  const RDGrid grid = steady->grid;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < RD_MOTIONS; a++) {
    if (!steady->invariants.slides[a]) continue;
    if (!steady->work[steady->slides]) PetscCall(RDGridCreateVec(grid, &steady->work[steady->slides]));

    const Vec  v     = steady->work[steady->slides];
    PetscReal *speed = steady->speed[steady->slides], whole, left, fraction = 0;

    PetscCall(a == RD_PHASE ? Turn(steady->system, 0, 1, 0, u, v)
                            : Along(grid, RD_OPERATOR_CENTRAL_DIFFERENCE, a, u, v));
    PetscCall(VecPointwiseMult(v, v, steady->weight));
    PetscCall(VecScale(v, steady->tolerance));
    PetscCall(VecNorm(v, NORM_2, &whole));
    for (PetscInt b = 0; b < RD_MOTIONS; b++) speed[b] = a == b;
    for (PetscInt k = 0; k < steady->slides; k++) {
      PetscScalar part;

      PetscCall(VecDot(v, steady->work[k], &part));
      PetscCall(VecAXPY(v, -part, steady->work[k]));
      for (PetscInt b = 0; b < RD_MOTIONS; b++) speed[b] -= part * steady->speed[k][b];
    }
    PetscCall(VecNormalize(v, &left));
    PetscCall(Unfaded(steady, v, &fraction));

    const PetscReal range = a == RD_PHASE ? 1 : grid->hi[a] - grid->lo[a];

    if (left <= PARALLEL * whole || fraction * left * range <= UNIFORM) continue;
    for (PetscInt b = 0; b < RD_MOTIONS; b++) speed[b] /= left;
    steady->slides++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A slide's column is the rate of change of a pattern that travels, and its row the phase condition. */
PetscErrorCode RDSteadyLaySlide(RDSteady steady, Vec direction, PetscInt k)
{
  const Vec column = steady->border.column[k];
  PetscReal mass[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++)
    mass[f] = steady->system->structure.algebraic[f] ? 0 : 1 / steady->tolerance;
  PetscCall(VecPointwiseMult(steady->border.row[k], direction, steady->weight));
  PetscCall(VecScale(steady->border.row[k], steady->tolerance));
  PetscCall(VecPointwiseMult(column, direction, steady->unit));
  if (!RDHasOnlyConstraints(steady->system)) PetscFunctionReturn(RDUnknownsScale(steady->grid, column, mass));
  PetscCall(VecScale(column, 1 / steady->tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slide with the greatest multiplier says which it is. Only the last has a part of the phase. */
void RDSteadyExplainMotion(RDSteady steady, RDSteadyOutcome *outcome)
{
  const PetscScalar *y                 = steady->y + steady->totals;
  PetscReal          speed[RD_MOTIONS] = {0};
  PetscInt           most              = 0;
  int                fastest           = 0;

  for (PetscInt k = 0; k < steady->slides; k++) {
    for (int a = 0; a < RD_MOTIONS; a++) speed[a] += y[k] * steady->speed[k][a];
    if (fabs(y[k]) > fabs(y[most])) most = k;
  }
  for (int a = 0; a < RD_PHASE; a++)
    if (fabs(speed[a]) > fabs(speed[fastest])) fastest = a;
  if (steady->speed[most][RD_PHASE] != 0)
    (void)snprintf(outcome->cause, sizeof(outcome->cause),
                   "the phase turns, at a frequency of about %.3g. For the state that is steady in its frame, subtract "
                   "1j*w*FIELD from each complex equation, with a scalar w and a constraint that fixes the phase",
                   -speed[RD_PHASE]);
  else
    (void)snprintf(
      outcome->cause, sizeof(outcome->cause),
      "the pattern travels along %c, at a speed of about %.3g. For the state that is steady in its frame, add "
      "c*d%c(FIELD) to each equation, with a scalar c and a constraint that fixes the position",
      'x' + fastest, speed[fastest], 'x' + fastest);
}
