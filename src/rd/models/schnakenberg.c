/* Schnakenberg:  u' = d1 lap u + kappa (a - u + u^2 v),  v' = d2 lap v + kappa (b - u^2 v). */
#include "rd/models/pair.h"

enum { KAPPA, A, B, D1, D2 };

static inline RDReaction React(RDParameters k, PetscScalar u, PetscScalar v)
{
  const PetscReal kappa = k.p[KAPPA];

  return (RDReaction){.rate  = {kappa * (k.p[A] - u + u * u * v), kappa * (k.p[B] - u * u * v)},
                      .slope = {{kappa * (2 * u * v - 1), kappa * u * u}, {-kappa * 2 * u * v, -kappa * u * u}}};
}

RD_PAIR_METHODS(React, D1, D2)

PetscErrorCode RDModelCreate_Schnakenberg(RD rd)
{
  static const RDBuiltin model = {
    .field     = {"u", "v"},
    .equation  = {"d1*lap(u) + kappa*(a - u + u^2*v)", "d2*lap(v) + kappa*(b - u^2*v)"},
    .parameter = {[KAPPA] = {"kappa", 100, RD_ANY},
                  [A]     = {"a", 0.1305, RD_ANY},
                  [B]     = {"b", 0.7695, RD_ANY},
                  [D1]    = {"d1", 0.05, RD_NOT_NEGATIVE},
                  [D2]    = {"d2", 1, RD_NOT_NEGATIVE}},
    .reach     = 1,
    .ops       = {.residual = PairResidual, .action = PairAction, .symbol = PairSymbol},
  };

  return RDModelCreateBuiltin(rd, &model);
}
