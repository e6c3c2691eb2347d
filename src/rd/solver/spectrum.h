/* The rightmost eigenvalues of a state. */
#pragma once

#include <petscsys.h>

/* Why an eigenvalue is 0 whatever the parameters */
typedef enum { RD_NOT_NEUTRAL, RD_NEUTRAL_SYMMETRY, RD_NEUTRAL_CONSERVATION } RDNeutrality;

typedef struct {
  PetscReal    real, imag;
  PetscReal    error; /* estimated, of the iteration alone */
  RDNeutrality neutral;
} RDEigenvalue;

typedef struct {
  PetscInt      n;          /* a pair is never parted, so there may be more than were asked for */
  RDEigenvalue *value;      /* by falling real part; of a pair, +imag first */
  PetscInt      unstable;   /* those right of the imaginary axis by more than their error, and not neutral */
  PetscBool     truncated;  /* more may be unstable than those */
  PetscBool     converged;  /* if not, nothing else here may be used */
  PetscInt      iterations; /* applications of the preconditioner */
} RDSpectrum;
