/* Cahn-Hilliard:  u' = lap mu,  mu = b W'(u) - a lap u,  with the double well W. */
#include "rd/models/doublewell.h"

enum { A, B };

static void Mu(RDTile tile, PetscScalar *restrict r)
{
  RDWellGradient(&tile, 1, r);
}

static void MuChange(RDTile tile, PetscScalar *restrict r)
{
  RDWellGradientChange(&tile, 1, r);
}

/* Those two without their Laplacians */
static void Slope(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal b = tile.p[B];

  RDForPoints (i, tile) r[i] = b * RDWellSlope(&tile, i);
}

static void SlopeChange(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal b = tile.p[B];

  RDForPoints (i, tile) r[i] = b * RDWellCurvature(&tile, i) * tile.v[i];
}

/* lap mu for v = u, or its derivative in the direction v */
static PetscErrorCode Flow(RD rd, const RDState *state, PetscBool change, const PetscScalar v[], const RDSink *sink)
{
  const RDBuiltinData *data = RDBuiltinGet(rd);

  PetscFunctionBegin;
  if (rd->grid->spectral) {
    PetscCall(RDSweepInto(rd, state, change ? SlopeChange : Slope, NULL, v, 0));
    PetscCall(RDOperatorLoadNested(data->laplacian, data->work[0], -data->p[A], v));
  } else {
    PetscCall(RDSweepInto(rd, state, change ? MuChange : Mu, v, v, 0));
    PetscCall(RDOperatorLoad(data->laplacian, data->work[0]));
  }
  PetscCall(RDSweepLoaded(rd, state, NULL, NULL, sink));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RD rd, const RDState *state, const RDSink *sink)
{
  return Flow(rd, state, PETSC_FALSE, state->u, sink);
}

/* The Jacobian is a product of two symmetric factors, so its transpose has them in the other order. */
static PetscErrorCode Action(RD rd, const RDState *state, RDAction action, const PetscScalar v[], const RDSink *sink)
{
  const RDBuiltinData *data = RDBuiltinGet(rd);

  PetscFunctionBegin;
  if (action != RD_ACTION_TRANSPOSE) PetscFunctionReturn(Flow(rd, state, PETSC_TRUE, v, sink));
  if (rd->grid->spectral) PetscCall(RDOperatorLoadTwice(data->laplacian, v, data->work[0]));
  else {
    PetscCall(RDSweepInto(rd, state, NULL, v, NULL, 0));
    PetscCall(RDOperatorLoad(data->laplacian, data->work[0]));
  }
  PetscCall(RDSweepLoaded(rd, state, MuChange, data->work[0], sink));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Symbol(RD rd, const RDState *state)
{
  const PetscReal *p = RDBuiltinGet(rd)->p;
  PetscReal        curvature;

  PetscFunctionBegin;
  PetscCall(RDWellMidCurvature(rd, state, &curvature));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, -p[A], 2));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, p[B] * PetscMax(curvature, 0), 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelCreate_CahnHilliard(RD rd)
{
  static const RDBuiltin model = {
    .field          = {"u"},
    .equation       = {"lap(b*(u^3 - u) - a*lap(u))"},
    .split_equation = "lap(b*(u^3 - old(u)) - a*lap(u))",
    .energy_density = RD_WELL_ENERGY,
    .parameter      = {[A] = {"a", 0.01, RD_POSITIVE}, [B] = {"b", 1, RD_NOT_NEGATIVE}},
    .reach          = 2,
    .work           = 1,
    .conserving     = PETSC_TRUE,
    .ops            = {.residual = Residual, .action = Action, .symbol = Symbol, .energy = RDWellEnergy},
  };

  return RDModelCreateBuiltin(rd, &model);
}
