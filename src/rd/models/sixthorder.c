/* Pores in functionalised polymers:  u' = lap (e lap - W''(u) + e) mu,  mu = e lap u - W'(u),  e = epsilon^2.

   It lowers the energy with density mu^2 / 2 - e (e |grad u|^2 / 2 + W(u)). */
#include "rd/models/models.h"

#define MU "(epsilon^2*lap(u) - u^3 + u)"

/* e lap^2 (e lap - 2 + e), from W''(1) = 2 */
static PetscErrorCode PaperSymbol(RD rd, PetscReal t PETSC_UNUSED, Vec u PETSC_UNUSED, void *ctx PETSC_UNUSED)
{
  PetscReal e;

  PetscFunctionBegin;
  PetscCall(RDDeclareParameter(rd, "epsilon", 0, &e)); /* declared already, so this only asks */
  e *= e;
  PetscCall(RDAddSymbolTerm(rd, 0, 0, e * e, 3));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, e * (e - 2), 2));
  PetscFunctionReturn(0);
}

PetscErrorCode RDModelCreate_SixthOrder(RD rd)
{
  const char *const fields[]    = {"u"};
  const char *const equations[] = {"lap(epsilon^2*lap" MU " + (epsilon^2 + 1 - 3*u^2)*" MU ")"};
  const char *const energy      = MU "^2/2 - epsilon^2*(epsilon^2/2*dot(grad(u),grad(u)) + (u^2 - 1)^2/4)";

  PetscFunctionBegin;
  PetscCall(RDSetFields(rd, 1, fields));
  PetscCall(RDDeclarePositiveParameter(rd, "epsilon", 0.18, PETSC_FALSE, NULL));
  PetscCall(RDSetEquations(rd, equations, NULL, energy));
  PetscCall(RDSetPaperSymbol(rd, PaperSymbol));
  PetscFunctionReturn(0);
}
