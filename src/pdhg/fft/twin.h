/* A vector that can be held as a spectrum, much as a GPU vector is held on its device.

   Whoever works in transform space reads and writes the spectrum, and saves the transforms in between. Anyone else who
   asks for the array gets the values, by a backward transform; so while they are out of date, that is collective.

   That halves the transforms of an iteration with the spectral Laplacian. */
#pragma once

#include "pdhg/fft/transform.h"

/* VecDuplicate() with an array from FFTAllocate(), as the duplicate's own duplicates have too. PETSc's arrays are
   aligned to 16 bytes, so that half of all vector loads would straddle two cache lines. */
PETSC_EXTERN PetscErrorCode FFTVecDuplicate(Vec v, Vec *duplicate);

/* The array of a standard vector, as it is. Entries beyond those of the transform are never held in a spectrum, and are
   always up to date there. */
PETSC_EXTERN PetscScalar *FFTVecValues(Vec v);

/* Tells a vector from all others, and from itself after a change. None is all 0. */
typedef struct {
  PetscObjectId    id;
  PetscObjectState state;
} FFTStamp;

PETSC_EXTERN FFTStamp FFTStampOf(Vec v);

static inline PetscBool FFTStampIs(FFTStamp stamp, Vec v)
{
  const FFTStamp now = FFTStampOf(v);

  return (PetscBool)(stamp.id == now.id && stamp.state == now.state);
}

/* Gives a vector and its duplicates that ability. Its array must be its own, and the transforms used with it must be
 * alike. */
PETSC_EXTERN PetscErrorCode FFTTwinCreate(Vec v);
PETSC_EXTERN PetscErrorCode FFTTwinExists(Vec v, PetscBool *exists);

/* The spectrum of v, or NULL if v does not hold it. */
PETSC_EXTERN PetscErrorCode FFTTwinRead(Vec v, const PetscScalar *spectrum[]);

/* Fills in the spectrum of any vector, by a transform if need be. */
PETSC_EXTERN PetscErrorCode FFTTwinCopy(Vec v, FFT fft, PetscScalar spectrum[]);

/* The spectrum of v, by a transform only if v does not hold it; v then holds it until it is changed, and is otherwise
   left as it is. NULL if v lacks the ability. */
PETSC_EXTERN PetscErrorCode FFTTwinKeep(Vec v, FFT fft, const PetscScalar *spectrum[]);

/* From now on v is what the caller leaves in the spectrum, which begins as that of v if `keep` is true. NULL if v
   lacks the ability. */
PETSC_EXTERN PetscErrorCode FFTTwinWrite(Vec v, FFT fft, PetscBool keep, PetscScalar *spectrum[]);

/* For a caller who has just written the values of v, and knows their spectrum as well. */
PETSC_EXTERN PetscErrorCode FFTTwinAssure(Vec v, FFT fft, const PetscScalar spectrum[]);

/* For a `copy` that has just been given the values of v: it takes v's spectrum too, as FFTProject() leaves that, and v
   no longer holds it. By a transform if v does not hold it now. */
PETSC_EXTERN PetscErrorCode FFTTwinHandOn(Vec v, FFT fft, Vec copy);

/* VecDot(), without a transform if both hold their spectra. */
PETSC_INTERN PetscErrorCode FFTTwinDot(Vec x, Vec y, PetscScalar *dot);

/* Brings the values up to date, without the doubt in FFTW's plans that asking for them raises. Collective. */
PETSC_EXTERN PetscErrorCode FFTTwinSync(Vec v);
