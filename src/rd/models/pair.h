/* Two species that diffuse and react. A model gives its reaction as an inline function, and RD_PAIR_KERNELS() makes
   the kernels from it, so that each is one vectorised loop. */
#pragma once

#include "rd/models/builtin.h"

typedef struct {
  PetscScalar rate[2];
  PetscScalar slope[2][2]; /* of rate[i] by species j */
} RDReaction;

typedef struct {
  PetscReal p[RD_MAX_PARAMETERS];
} RDParameters;

/* `reaction` is RDReaction (RDParameters, u, v); `first` and `second` index the two diffusivities. */
#define RD_PAIR_KERNEL(name, reaction, first, second, species)                                                         \
  static void name(RDTile tile, PetscScalar *restrict r)                                                               \
  {                                                                                                                    \
    RDParameters k;                                                                                                    \
    memcpy(k.p, tile.p, sizeof(k.p));                                                                                  \
    RDForPoints (i, tile) {                                                                                            \
      const RDReaction at = reaction(k, tile.u[2 * i], tile.u[2 * i + 1]);                                             \
      r[2 * i]            = species(0, k.p[first]);                                                                    \
      r[2 * i + 1]        = species(1, k.p[second]);                                                                   \
    }                                                                                                                  \
  }
#define RD_PAIR_RATE(f, d) ((d)*tile.lap[2 * i + (f)] + at.rate[f])
#define RD_PAIR_CHANGE(f, d)                                                                                           \
  ((d)*tile.lap[2 * i + (f)] + at.slope[f][0] * tile.v[2 * i] + at.slope[f][1] * tile.v[2 * i + 1])
#define RD_PAIR_TRANSPOSED(f, d)                                                                                       \
  ((d)*tile.lap[2 * i + (f)] + at.slope[0][f] * tile.v[2 * i] + at.slope[1][f] * tile.v[2 * i + 1])
#define RD_PAIR_DECAY(f, d) (-at.slope[f][f])
#define RD_PAIR_CROSS(f, d) (at.slope[f][1 - (f)])

/* Defines the kernels PairRate, PairChange and PairTransposed, and the method PairSymbol. */
#define RD_PAIR_KERNELS(reaction, first, second)                                                                       \
  RD_PAIR_KERNEL(PairRate, reaction, first, second, RD_PAIR_RATE)                                                      \
  RD_PAIR_KERNEL(PairChange, reaction, first, second, RD_PAIR_CHANGE)                                                  \
  RD_PAIR_KERNEL(PairTransposed, reaction, first, second, RD_PAIR_TRANSPOSED)                                          \
  RD_PAIR_KERNEL(PairDecay, reaction, first, second, RD_PAIR_DECAY)                                                    \
  RD_PAIR_KERNEL(PairCross, reaction, first, second, RD_PAIR_CROSS)                                                    \
  static PetscErrorCode PairSymbol(RD rd, const RDState *state)                                                        \
  {                                                                                                                    \
    const PetscReal diffusivity[] = {RDBuiltinGet(rd)->p[first], RDBuiltinGet(rd)->p[second]};                         \
    return RDDiffusionSymbol(rd, state, diffusivity, PairDecay, PairCross);                                            \
  }

/* With those, the methods PairResidual and PairAction of a model that has no other terms. */
#define RD_PAIR_METHODS(reaction, first, second)                                                                       \
  RD_PAIR_KERNELS(reaction, first, second)                                                                             \
  static PetscErrorCode PairResidual(RD rd, const RDState *state, const RDSink *sink)                                  \
  {                                                                                                                    \
    return RDSweep(rd, state, PairRate, state->u, NULL, sink);                                                         \
  }                                                                                                                    \
  static PetscErrorCode PairAction(RD rd, const RDState *state, RDAction action, const PetscScalar v[],                \
                                   const RDSink *sink)                                                                 \
  {                                                                                                                    \
    return RDSweep(rd, state, action == RD_ACTION_TRANSPOSE ? PairTransposed : PairChange, v, v, sink);                \
  }
