/* Gray-Scott:  u' = d1 lap u - u v^2 + feed (1 - u),  v' = d2 lap v + u v^2 - (feed + kill) v. */
#include "rd/models/models.h"

PetscErrorCode RDModelCreate_GrayScott(RD rd)
{
  const char *const fields[]    = {"u", "v"};
  const char *const equations[] = {"d1*lap(u) - u*v^2 + feed*(1 - u)", "d2*lap(v) + u*v^2 - (feed + kill)*v"};

  PetscFunctionBegin;
  PetscCall(RDSetFields(rd, 2, fields));
  PetscCall(RDDeclarePositiveParameter(rd, "d1", 8e-5, PETSC_TRUE, NULL));
  PetscCall(RDDeclarePositiveParameter(rd, "d2", 4e-5, PETSC_TRUE, NULL));
  PetscCall(RDDeclareParameter(rd, "feed", 0.024, NULL));
  PetscCall(RDDeclareParameter(rd, "kill", 0.06, NULL));
  PetscCall(RDSetEquations(rd, equations, NULL, NULL));
  PetscFunctionReturn(0);
}
