/* Allen-Cahn:  u' = a lap u - b W'(u),  with the double well W. */
#include "rd/models/doublewell.h"

enum { A, B };

static void Force(RDTile tile, PetscScalar *restrict r)
{
  RDWellGradient(&tile, -1, r);
}

static void ForceChange(RDTile tile, PetscScalar *restrict r)
{
  RDWellGradientChange(&tile, -1, r);
}

static PetscErrorCode Residual(RD rd, const RDState *state, const RDSink *sink)
{
  return RDSweep(rd, state, Force, state->u, NULL, sink);
}

/* The Jacobian is symmetric. */
static PetscErrorCode Action(RD rd, const RDState *state, RDAction action PETSC_UNUSED, const PetscScalar v[],
                             const RDSink *sink)
{
  return RDSweep(rd, state, ForceChange, v, v, sink);
}

static PetscErrorCode Symbol(RD rd, const RDState *state)
{
  const PetscReal *p = RDBuiltinGet(rd)->p;
  PetscReal        curvature;

  PetscFunctionBegin;
  PetscCall(RDWellMidCurvature(rd, state, &curvature));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, p[A], 1));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, -p[B] * curvature, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelCreate_AllenCahn(RD rd)
{
  static const RDBuiltin model = {
    .field          = {"u"},
    .equation       = {"a*lap(u) - b*(u^3 - u)"},
    .split_equation = "a*lap(u) - b*(u^3 - old(u))",
    .energy_density = RD_WELL_ENERGY,
    .parameter      = {[A] = {"a", 0.01, RD_NOT_NEGATIVE}, [B] = {"b", 100, RD_NOT_NEGATIVE}},
    .reach          = 1,
    .ops            = {.residual = Residual, .action = Action, .symbol = Symbol, .energy = RDWellEnergy},
  };

  return RDModelCreateBuiltin(rd, &model);
}
