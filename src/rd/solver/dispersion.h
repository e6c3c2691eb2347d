/* The dispersion relation of a uniform steady state: how fast each plane wave grows. */
#pragma once

#include "base/limits.h"
#include "base/compat.h"

enum { RD_DISPERSION_ROWS = 401 };

/* By the fastest wave, after Cross and Hohenberg (Rev. Mod. Phys. 65, 1993) */
typedef enum {
  RD_INSTABILITY_NONE,
  RD_INSTABILITY_UNIFORM,    /* k = 0 */
  RD_INSTABILITY_HOPF,       /* k = 0, and it oscillates */
  RD_INSTABILITY_TURING,     /* k > 0 */
  RD_INSTABILITY_WAVE,       /* k > 0, and it oscillates */
  RD_INSTABILITY_LONG_WAVE,  /* in a band that begins at k = 0, which itself does not grow */
  RD_INSTABILITY_SHORT_WAVE, /* the shorter the wave, the faster it grows */
} RDInstability;

/* The rightmost eigenvalue of the symbol, whose frequency is taken to be positive. Both are NaN where there is none. */
typedef struct {
  PetscReal k, growth, frequency;
} RDWave;

typedef struct {
  PetscBool     found; /* the uniform steady state; if not, `state` is the guess, and nothing else is set */
  PetscReal     state[RD_MAX_FIELDS];
  PetscBool     isotropic;
  PetscReal     direction[3]; /* of the fastest wave, and of all others here */
  RDWave        fastest;
  RDInstability kind;
  PetscReal     band[2]; /* of unstable waves, round the fastest; the end may be infinite */
  RDWave        row[RD_DISPERSION_ROWS];
} RDDispersion;

static inline const char *RDInstabilityName(RDInstability kind)
{
  return (const char *const[]){"stable", "uniform", "hopf", "turing", "wave", "long-wave", "short-wave"}[kind];
}
