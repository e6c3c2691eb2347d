#include <petsc/private/vecimpl.h>
#include "pdhg/fft/twin.h"
#include "base/quad.h"

typedef struct {
  FFT           fft;
  PetscScalar  *spectrum;
  const void   *values; /* the vector's array when it was its spectrum; another may be placed in it */
  PetscObjectId owner;  /* PETSc may share what is attached to a vector with its duplicates */
} Twin;

static const char TWIN[] = "FFTTwin";

static size_t Size(FFT fft)
{
  return (size_t)FFTGetSize(fft) * FFTGetFields(fft);
}

static PetscErrorCode Get(Vec v, Twin **twin)
{
  PetscFunctionBegin;
  PetscCall(CompatAttached((PetscObject)v, TWIN, twin));
  if (*twin && (*twin)->owner != ((PetscObject)v)->id) *twin = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(CompatDestroyArgument argument)
{
  Twin *twin = (Twin *)CompatDestroyContext(argument);

  PetscFunctionBegin;
  FFTFree(&twin->spectrum);
  PetscCall(PetscFree(twin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinCreate(Vec v)
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(PetscNew(&twin));
  twin->owner = ((PetscObject)v)->id;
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

static PetscErrorCode TransformBack(Vec v, PetscScalar *array[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  PetscCall(VecGetArrayWrite_Twin(v, array));
  if (twin) PetscCall(FFTBackward(twin->fft, twin->spectrum, 1, 0, *array)); /* else a duplicate, given these methods */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode VecGetArray_Twin(Vec v, PetscScalar *array[])
{
  FFTDoubtPlans(); /* anyone may be asking */
  return TransformBack(v, array);
}

/* It has this one while its spectrum is up to date. The object's state cannot tell that, since it also rises without a
   change, as after every SNESComputeFunction() of newer versions. */
static PetscErrorCode VecRestoreArray_Twin(Vec v, PetscScalar *array[] PETSC_UNUSED)
{
  v->ops->restorearray = NULL;
  return PETSC_SUCCESS;
}

static const void *Values(Vec v)
{
  return *(PetscScalar **)v->data;
}

/* From now on the spectrum counts as up to date. It is first made that of `from`, unless that is NULL. */
static PetscErrorCode Hold(Vec v, Twin *twin, FFT fft, Vec from)
{
  PetscFunctionBegin;
  if (!twin->spectrum) PetscCall(FFTAllocate(Size(fft), &twin->spectrum));
  if (from) PetscCall(FFTTwinCopy(from, fft, twin->spectrum));
  twin->fft            = fft;
  twin->values         = Values(v);
  v->ops->restorearray = VecRestoreArray_Twin;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinRead(Vec v, const PetscScalar *spectrum[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  *spectrum = twin && v->ops->restorearray == VecRestoreArray_Twin && twin->values == Values(v) ? twin->spectrum : NULL;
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

PetscErrorCode FFTTwinKeep(Vec v, FFT fft, const PetscScalar *spectrum[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  if (twin) PetscCall(Hold(v, twin, fft, v));
  *spectrum = twin ? twin->spectrum : NULL;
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
  PetscCall(Hold(v, twin, fft, keep ? v : NULL));
  PetscCall(PetscObjectStateIncrease((PetscObject)v));
  v->ops->getarray      = VecGetArray_Twin;
  v->ops->getarraywrite = VecGetArrayWrite_Twin;
  *spectrum             = twin->spectrum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinDot(Vec x, Vec y, PetscScalar *dot)
{
  const PetscScalar *a, *b;
  Twin              *twin;

  PetscFunctionBegin;
  PetscCall(Get(x, &twin));
  PetscCall(FFTTwinRead(x, &a));
  PetscCall(FFTTwinRead(y, &b));
  if (!twin || !a || !b) PetscFunctionReturn(VecDot(x, y, dot));
  *dot = 0;
  for (PetscInt f = 0, n = FFTGetSize(twin->fft); f < FFTGetFields(twin->fft); f++, a += n, b += n)
    *dot += FFTGetWeight(twin->fft, f) * WideDot(n, a, b);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, dot, 1, MPIU_SCALAR, MPI_SUM, FFTGetComm(twin->fft)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinAssure(Vec v, FFT fft, const PetscScalar spectrum[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  if (!twin) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Hold(v, twin, fft, NULL));
  PetscCall(PetscArraycpy(twin->spectrum, spectrum, Size(fft)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinHandOn(Vec v, FFT fft, Vec copy)
{
  const PetscScalar *held;
  Twin              *from, *to;

  PetscFunctionBegin;
  PetscCall(Get(v, &from));
  PetscCall(Get(copy, &to));
  PetscCall(FFTTwinRead(v, &held));
  if (!to) PetscFunctionReturn(PETSC_SUCCESS);
  if (from && held) {
    PetscScalar *spare = to->spectrum;

    to->spectrum         = from->spectrum;
    from->spectrum       = spare;
    v->ops->restorearray = NULL;
  }
  PetscCall(Hold(copy, to, fft, held ? NULL : v));
  FFTProject(fft, to->spectrum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinSync(Vec v)
{
  PetscScalar *values;

  return v->ops->getarray == VecGetArray_Twin ? TransformBack(v, &values) : PETSC_SUCCESS;
}
