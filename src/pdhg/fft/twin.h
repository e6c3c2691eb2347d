/* A vector that can be held as a spectrum, much as a GPU vector is held on its device.

   Whoever works in transform space reads and writes the spectrum, and saves the transforms in between. Anyone else who
   asks for the array gets the values, by a backward transform; so while they are out of date, that is collective. */
#pragma once

#include "pdhg/fft/transform.h"

/* Gives a vector that ability. Its array must be its own, and the transforms used with it must be alike. */
PETSC_INTERN PetscErrorCode FFTTwinCreate(Vec v);
PETSC_INTERN PetscErrorCode FFTTwinExists(Vec v, PetscBool *exists);

/* The spectrum of v, or NULL if v does not hold it. */
PETSC_INTERN PetscErrorCode FFTTwinRead(Vec v, const PetscScalar *spectrum[]);

/* Fills in the spectrum of any vector, by a transform if need be. */
PETSC_INTERN PetscErrorCode FFTTwinCopy(Vec v, FFT fft, PetscScalar spectrum[]);

/* From now on v is what the caller leaves in the spectrum, which begins as that of v if `keep` is true. NULL if v
   lacks the ability. */
PETSC_INTERN PetscErrorCode FFTTwinWrite(Vec v, FFT fft, PetscBool keep, PetscScalar *spectrum[]);

/* Brings the values up to date. Collective. */
PETSC_INTERN PetscErrorCode FFTTwinSync(Vec v);
