/* Pores in functionalised polymers:  u' = lap (e lap - W''(u) + e) mu,  mu = e lap u - W'(u),  e = epsilon^2.

   It lowers the energy with density mu^2 / 2 - e (e |grad u|^2 / 2 + W(u)). */
#include "rd/models/doublewell.h"

enum { EPSILON };
enum { MU, FIRST, SECOND }; /* work arrays; MU is kept for the Jacobian */

static void Mu(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal e = PetscSqr(tile.p[EPSILON]);

  RDForPoints (i, tile) r[i] = e * tile.lap[i] - RDWellSlope(&tile, i);
}

static void MuChange(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal e = PetscSqr(tile.p[EPSILON]);

  RDForPoints (i, tile) r[i] = e * tile.lap[i] - RDWellCurvature(&tile, i) * tile.v[i];
}

/* (e lap - W''(u) + e) v */
static void Middle(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal e = PetscSqr(tile.p[EPSILON]);

  RDForPoints (i, tile) r[i] = e * tile.lap[i] + (e - RDWellCurvature(&tile, i)) * tile.v[i];
}

/* The derivative of Middle(mu) in the direction v, given MuChange(v) in FIRST. It is symmetric. */
static void MiddleChange(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal e = PetscSqr(tile.p[EPSILON]);

  RDForPoints (i, tile)
    r[i] = e * tile.lap[i] + (e - RDWellCurvature(&tile, i)) * tile.work[FIRST][i] -
           6 * tile.u[i] * tile.work[MU][i] * tile.v[i];
}

static PetscErrorCode UpdateMu(RD rd, const RDState *state)
{
  RDBuiltinData *data = RDBuiltinGet(rd);

  PetscFunctionBegin;
  if (data->version != state->version) PetscCall(RDSweepInto(rd, state, Mu, state->u, NULL, MU));
  data->version = state->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RD rd, const RDState *state, const RDSink *sink)
{
  PetscScalar *const *work = RDBuiltinGet(rd)->work;

  PetscFunctionBegin;
  PetscCall(UpdateMu(rd, state));
  PetscCall(RDSweepInto(rd, state, Middle, work[MU], work[MU], FIRST));
  PetscCall(RDSweep(rd, state, NULL, work[FIRST], NULL, sink));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Action(RD rd, const RDState *state, RDAction action, const PetscScalar v[], const RDSink *sink)
{
  PetscScalar *const *work = RDBuiltinGet(rd)->work;

  PetscFunctionBegin;
  PetscCall(UpdateMu(rd, state));
  if (action == RD_ACTION_TRANSPOSE) {
    PetscCall(RDSweepInto(rd, state, NULL, v, NULL, SECOND));
    PetscCall(RDSweepInto(rd, state, MuChange, work[SECOND], work[SECOND], FIRST));
    PetscCall(RDSweep(rd, state, MiddleChange, work[FIRST], work[SECOND], sink));
  } else {
    PetscCall(RDSweepInto(rd, state, MuChange, v, v, FIRST));
    PetscCall(RDSweepInto(rd, state, MiddleChange, work[FIRST], v, SECOND));
    PetscCall(RDSweep(rd, state, NULL, work[SECOND], NULL, sink));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* lap (e lap - m)^2 */
static PetscErrorCode Symbol(RD rd, const RDState *state)
{
  const PetscReal e = PetscSqr(RDBuiltinGet(rd)->p[EPSILON]);
  PetscReal       m;

  PetscFunctionBegin;
  PetscCall(RDWellMidCurvature(rd, state, &m));
  m = PetscMax(m, 0);
  PetscCall(RDAddSymbolTerm(rd, 0, 0, e * e, 3));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, -2 * e * m, 2));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, m * m, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* e lap^2 (e lap - 2 + e), from W''(1) = 2 */
static PetscErrorCode PaperSymbol(RD rd)
{
  const PetscReal e = PetscSqr(RDBuiltinGet(rd)->p[EPSILON]);

  PetscFunctionBegin;
  PetscCall(RDAddSymbolTerm(rd, 0, 0, e * e, 3));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, e * (e - 2), 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Density(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal e = PetscSqr(tile.p[EPSILON]);

  RDForPoints (i, tile) {
    const PetscScalar mu = e * tile.lap[i] - RDWellSlope(&tile, i);

    r[i] = 0.5 * mu * mu - e * (RDWell(tile.u[i]) - 0.5 * e * tile.u[i] * tile.lap[i]);
  }
}

static PetscErrorCode Energy(RD rd, const RDState *state, PetscReal *energy)
{
  return RDSweepIntegral(rd, state, Density, energy);
}

#define MU_FORMULA "(epsilon^2*lap(u) - u^3 + u)"

PetscErrorCode RDModelCreate_SixthOrder(RD rd)
{
  static const RDBuiltin model = {
    .field          = {"u"},
    .equation       = {"lap(epsilon^2*lap" MU_FORMULA " + (epsilon^2 + 1 - 3*u^2)*" MU_FORMULA ")"},
    .energy_density = MU_FORMULA "^2/2 - epsilon^2*(epsilon^2/2*dot(grad(u),grad(u)) + (u^2 - 1)^2/4)",
    .parameter      = {[EPSILON] = {"epsilon", 0.18, RD_POSITIVE}},
    .reach          = 3,
    .work           = 3,
    .conserving     = PETSC_TRUE,
    .ops = {.residual = Residual, .action = Action, .symbol = Symbol, .paper_symbol = PaperSymbol, .energy = Energy},
  };

  return RDModelCreateBuiltin(rd, &model);
}
