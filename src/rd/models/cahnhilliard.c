/* Cahn-Hilliard:  u' = lap (b W'(u) - a lap u),  with the double well W(u) = (u^2 - 1)^2 / 4. */
#include "rd/models/models.h"

PetscErrorCode RDModelCreate_CahnHilliard(RD rd)
{
  const char *const fields[]    = {"u"};
  const char *const equations[] = {"lap(b*(u^3 - u) - a*lap(u))"};
  const char *const split[]     = {"lap(b*(u^3 - old(u)) - a*lap(u))"};
  const char *const energy      = "a/2*dot(grad(u),grad(u)) + b/4*(u^2 - 1)^2";

  PetscFunctionBegin;
  PetscCall(RDSetFields(rd, 1, fields));
  PetscCall(RDDeclarePositiveParameter(rd, "a", 0.01, PETSC_FALSE, NULL));
  PetscCall(RDDeclarePositiveParameter(rd, "b", 1, PETSC_TRUE, NULL));
  PetscCall(RDSetEquations(rd, equations, split, energy));
  PetscFunctionReturn(0);
}
