/* Predators and prey that drift in each other's potential, with V = |x|^2 / 2 and the catch s = b deer wolf / (1 +
   deer):

     deer' = d lap deer + div(deer grad V * (deer - wolf)) + a deer (1 - deer) - s
     wolf' = d lap wolf + div(wolf grad V * (deer + wolf)) + s - c wolf                                             */
#include "rd/models/models.h"

#define V     "(x^2 + y^2 + z^2)/2"
#define CATCH "b*deer*wolf/(1 + deer)"

PetscErrorCode RDModelCreate_WolfDeer(RD rd)
{
  const char *const fields[]    = {"deer", "wolf"};
  const char *const equations[] = {"d*lap(deer) + div(deer*grad(conv(" V
                                   ", deer - wolf))) + a*deer*(1 - deer) - " CATCH,
                                   "d*lap(wolf) + div(wolf*grad(conv(" V ", deer + wolf))) + " CATCH " - c*wolf"};

  PetscFunctionBegin;
  PetscCall(RDSetFields(rd, 2, fields));
  PetscCall(RDDeclarePositiveParameter(rd, "d", 0.5, PETSC_TRUE, NULL));
  PetscCall(RDDeclareParameter(rd, "a", 5, NULL));
  PetscCall(RDDeclareParameter(rd, "b", 35, NULL));
  PetscCall(RDDeclareParameter(rd, "c", 2.5, NULL));
  PetscCall(RDSetEquations(rd, equations, NULL, NULL));
  PetscFunctionReturn(0);
}
