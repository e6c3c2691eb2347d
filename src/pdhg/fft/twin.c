#include <petsc/private/vecimpl.h>
#include "pdhg/fft/twin.h"

typedef struct {
  FFT              fft;
  PetscScalar     *spectrum, *copy; /* the second is for a backward transform to overwrite */
  PetscObjectState state;           /* in which the vector was its spectrum */
} Twin;

static const char TWIN[] = "FFTTwin";

static size_t Size(FFT fft)
{
  return (size_t)FFTGetSize(fft) * FFTGetFields(fft);
}

static PetscErrorCode Get(Vec v, Twin **twin)
{
  return CompatAttached((PetscObject)v, TWIN, twin);
}

static PetscErrorCode Destroy(CompatDestroyArgument argument)
{
  Twin *twin = (Twin *)CompatDestroyContext(argument);

  PetscFunctionBegin;
  FFTFree(&twin->spectrum);
  FFTFree(&twin->copy);
  PetscCall(PetscFree(twin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinCreate(Vec v)
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(PetscNew(&twin));
  PetscCall(CompatAttach((PetscObject)v, TWIN, twin, Destroy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinExists(Vec v, PetscBool *exists)
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  *exists = (PetscBool)(twin != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vector has these two methods only while its values are out of date. */
static PetscErrorCode VecGetArrayWrite_Twin(Vec v, PetscScalar *array[])
{
  PetscFunctionBegin;
  v->ops->getarray = v->ops->getarraywrite = NULL;
  PetscCall(VecGetArrayRead(v, (const PetscScalar **)array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode VecGetArray_Twin(Vec v, PetscScalar *array[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  PetscCheck(twin, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The vector has lost its spectrum");

  if (!twin->copy) PetscCall(FFTAllocate(Size(twin->fft), &twin->copy));
  PetscCall(PetscArraycpy(twin->copy, twin->spectrum, Size(twin->fft)));
  PetscCall(VecGetArrayWrite_Twin(v, array));
  PetscCall(FFTBackward(twin->fft, twin->copy, 1, 0, *array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinRead(Vec v, const PetscScalar *spectrum[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  *spectrum = twin && twin->state == ((PetscObject)v)->state ? twin->spectrum : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinCopy(Vec v, FFT fft, PetscScalar spectrum[])
{
  const PetscScalar *from;

  PetscFunctionBegin;
  PetscCall(FFTTwinRead(v, &from));
  if (from) {
    if (from != spectrum) PetscCall(PetscArraycpy(spectrum, from, Size(fft)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetArrayRead(v, &from));
  PetscCall(FFTForward(fft, from, spectrum));
  PetscCall(VecRestoreArrayRead(v, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinWrite(Vec v, FFT fft, PetscBool keep, PetscScalar *spectrum[])
{

  Twin *twin;

  PetscFunctionBegin;
  *spectrum = NULL;
  PetscCall(Get(v, &twin));
  if (!twin) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSetErrorIfLocked(v, 1));

  if (!twin->spectrum) PetscCall(FFTAllocate(Size(fft), &twin->spectrum));
  if (keep) PetscCall(FFTTwinCopy(v, fft, twin->spectrum));
  PetscCall(PetscObjectStateIncrease((PetscObject)v));
  twin->state           = ((PetscObject)v)->state;
  twin->fft             = fft;
  v->ops->getarray      = VecGetArray_Twin;
  v->ops->getarraywrite = VecGetArrayWrite_Twin;
  *spectrum             = twin->spectrum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinSync(Vec v)
{
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(v, &values));
  PetscCall(VecRestoreArrayRead(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
