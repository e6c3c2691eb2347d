/* Schnakenberg:  u' = d1 lap u + kappa (a - u + u^2 v),  v' = d2 lap v + kappa (b - u^2 v). */
#include "rd/models/models.h"

PetscErrorCode RDModelCreate_Schnakenberg(RD rd)
{
  const char *const fields[]    = {"u", "v"};
  const char *const equations[] = {"d1*lap(u) + kappa*(a - u + u^2*v)", "d2*lap(v) + kappa*(b - u^2*v)"};

  PetscFunctionBegin;
  PetscCall(RDSetFields(rd, 2, fields));
  PetscCall(RDDeclareParameter(rd, "kappa", 100, NULL));
  PetscCall(RDDeclareParameter(rd, "a", 0.1305, NULL));
  PetscCall(RDDeclareParameter(rd, "b", 0.7695, NULL));
  PetscCall(RDDeclarePositiveParameter(rd, "d1", 0.05, PETSC_TRUE, NULL));
  PetscCall(RDDeclarePositiveParameter(rd, "d2", 1, PETSC_TRUE, NULL));
  PetscCall(RDSetEquations(rd, equations, NULL, NULL));
  PetscFunctionReturn(0);
}
