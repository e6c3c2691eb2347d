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

/* The second sweep takes what the first made of v. A NULL kernel is the plain Laplacian. */
static PetscErrorCode SweepTwice(RD rd, const RDState *state, RDKernel *first, RDKernel *second, const PetscScalar v[],
                                 const RDSink *sink)
{
  const PetscScalar *between = RDBuiltinGet(rd)->work[0];

  PetscFunctionBegin;
  PetscCall(RDSweepInto(rd, state, first, v, v, 0));
  PetscCall(RDSweep(rd, state, second, between, between, sink));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RD rd, const RDState *state, const RDSink *sink)
{
  return SweepTwice(rd, state, Mu, NULL, state->u, sink);
}

/* The Jacobian is a product of two symmetric factors, so its transpose has them in the other order. */
static PetscErrorCode Action(RD rd, const RDState *state, RDAction action, const PetscScalar v[], const RDSink *sink)
{
  if (action == RD_ACTION_TRANSPOSE) return SweepTwice(rd, state, NULL, MuChange, v, sink);
  return SweepTwice(rd, state, MuChange, NULL, v, sink);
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
