/* Gray-Scott:  u' = d1 lap u - u v^2 + feed (1 - u),  v' = d2 lap v + u v^2 - (feed + kill) v. */
#include "rd/models/pair.h"

enum { D1, D2, FEED, KILL };

static inline RDReaction React(RDParameters k, PetscScalar u, PetscScalar v)
{
  const PetscReal feed = k.p[FEED], loss = k.p[FEED] + k.p[KILL];

  return (RDReaction){.rate  = {feed * (1 - u) - u * v * v, u * v * v - loss * v},
                      .slope = {{-feed - v * v, -2 * u * v}, {v * v, 2 * u * v - loss}}};
}

RD_PAIR_METHODS(React, D1, D2)

PetscErrorCode RDModelCreate_GrayScott(RD rd)
{
  static const RDBuiltin model = {
    .field     = {"u", "v"},
    .equation  = {"d1*lap(u) - u*v^2 + feed*(1 - u)", "d2*lap(v) + u*v^2 - (feed + kill)*v"},
    .parameter = {[D1]   = {"d1", 8e-5, RD_NOT_NEGATIVE},
                  [D2]   = {"d2", 4e-5, RD_NOT_NEGATIVE},
                  [FEED] = {"feed", 0.024, RD_ANY},
                  [KILL] = {"kill", 0.06, RD_ANY}},
    .reach     = 1,
    .ops       = {.residual = PairResidual, .action = PairAction, .symbol = PairSymbol},
  };

  return RDModelCreateBuiltin(rd, &model);
}
