/* Allen-Cahn:  u' = a lap u - b W'(u),  with the double well W(u) = (u^2 - 1)^2 / 4. */
#include "rd/models/models.h"

PetscErrorCode RDModelCreate_AllenCahn(RD rd)
{
  const char *const fields[]    = {"u"};
  const char *const equations[] = {"a*lap(u) - b*(u^3 - u)"};
  const char *const split[]     = {"a*lap(u) - b*(u^3 - old(u))"};
  const char *const energy      = "a/2*dot(grad(u),grad(u)) + b/4*(u^2 - 1)^2";

  PetscFunctionBegin;
  PetscCall(RDSetFields(rd, 1, fields));
  PetscCall(RDDeclarePositiveParameter(rd, "a", 0.01, PETSC_TRUE, NULL));
  PetscCall(RDDeclarePositiveParameter(rd, "b", 100, PETSC_TRUE, NULL));
  PetscCall(RDSetEquations(rd, equations, split, energy));
  PetscFunctionReturn(0);
}
