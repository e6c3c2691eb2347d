/* Two subtypes of PETSc's standard Vec, which override its methods as a DMDA's vectors do: one with an aligned array,
   and the twin. A twin's state is an object composed with it, and its methods never change. */
#include <petsc/private/vecimpl.h>
#include "pdhg/fft/twin.h"
#include "base/quad.h"

/* What is up to date, as with a PetscOffloadMask. The object's state cannot tell that, since it also rises without a
   change, as after every SNESComputeFunction() of newer versions. */
typedef enum { VALUES = 1, SPECTRUM = 2, BOTH = VALUES | SPECTRUM } Valid;

typedef struct {
  Valid         valid;
  FFT           fft;
  PetscScalar  *spectrum;
  const void   *values; /* the array that the spectrum is of; another may be placed in the vector */
  PetscObjectId owner;  /* PETSc may hand a vector's methods, and what is composed with it, to a duplicate of its own */
} Twin;

static const char TWIN[] = "FFTTwin", ARRAY[] = "FFTArray";

static size_t Size(FFT fft)
{
  return (size_t)FFTGetSize(fft) * FFTGetFields(fft);
}

static PetscScalar *Values(Vec v)
{
  return *(PetscScalar **)v->data;
}

PetscScalar *FFTVecValues(Vec v)
{
  return Values(v);
}

static PetscErrorCode VecGetArray_Twin(Vec v, PetscScalar *array[]);

/* NULL if v is no twin */
static PetscErrorCode Get(Vec v, Twin **twin)
{
  PetscFunctionBegin;
  *twin = NULL;
  if (v->ops->getarray == VecGetArray_Twin) PetscCall(CompatAttached((PetscObject)v, TWIN, twin));
  if (*twin && (*twin)->owner != ((PetscObject)v)->id) *twin = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateValues(Vec v, Twin *twin)
{
  PetscFunctionBegin;
  PetscCall(FFTBackward(twin->fft, twin->spectrum, 1, 0, Values(v)));
  twin->valid = BOTH;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode VecGetArray_Twin(Vec v, PetscScalar *array[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  if (twin && twin->valid == SPECTRUM) {
    FFTDoubtPlans(); /* anyone may be asking */
    PetscCall(UpdateValues(v, twin));
  }
  *array = Values(v);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode VecGetArrayWrite_Twin(Vec v, PetscScalar *array[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  if (twin) twin->valid |= VALUES;
  *array = Values(v);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc does not call it after read-only access. */
static PetscErrorCode VecRestoreArray_Twin(Vec v, PetscScalar *array[] PETSC_UNUSED)
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  if (twin) twin->valid = VALUES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeArray(CompatDestroyArgument argument)
{
  PetscScalar *array = (PetscScalar *)CompatDestroyContext(argument);

  PetscFunctionBegin;
  FFTFree(&array);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It is made around the array, since PETSc would first fill one of its own. */
PetscErrorCode FFTVecDuplicate(Vec v, Vec *duplicate)
{
  MPI_Comm     comm = PetscObjectComm((PetscObject)v);
  PetscScalar *array;
  PetscBool    sequential;
  Twin        *twin;
  DM           da;

  PetscFunctionBegin;
  PetscCall(FFTAllocate(v->map->n, &array));
  PetscCall(PetscObjectTypeCompare((PetscObject)v, VECSEQ, &sequential));
  PetscCall(sequential ? VecCreateSeqWithArray(comm, v->map->bs, v->map->n, array, duplicate)
                       : VecCreateMPIWithArray(comm, v->map->bs, v->map->n, v->map->N, array, duplicate));
  PetscCall(CompatAttach((PetscObject)*duplicate, ARRAY, array, FreeArray));
  PetscCall(PetscLayoutReference(v->map, &(*duplicate)->map));
  PetscCall(VecGetDM(v, &da));
  PetscCall(VecSetDM(*duplicate, da));
  (*duplicate)->ops->view       = v->ops->view;
  (*duplicate)->ops->load       = v->ops->load;
  (*duplicate)->ops->viewnative = v->ops->viewnative;
  (*duplicate)->ops->loadnative = v->ops->loadnative;
  (*duplicate)->ops->duplicate  = FFTVecDuplicate;
  PetscCall(Get(v, &twin));
  if (twin) PetscCall(FFTTwinCreate(*duplicate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

FFTStamp FFTStampOf(Vec v)
{
  return (FFTStamp){((PetscObject)v)->id, ((PetscObject)v)->state};
}

static PetscErrorCode DestroyTwin(CompatDestroyArgument argument)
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
  PetscCall(FFTTwinSync(v)); /* if it is one already, perhaps for another transform */
  PetscCall(PetscNew(&twin));
  *twin = (Twin){.valid = VALUES, .owner = ((PetscObject)v)->id};
  PetscCall(CompatAttach((PetscObject)v, TWIN, twin, DestroyTwin));
  v->ops->getarray      = VecGetArray_Twin;
  v->ops->getarraywrite = VecGetArrayWrite_Twin;
  v->ops->restorearray  = VecRestoreArray_Twin;
  v->ops->duplicate     = FFTVecDuplicate;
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

/* From now on the spectrum counts as up to date. It is first made that of `from`, unless that is NULL. */
static PetscErrorCode Hold(Vec v, Twin *twin, FFT fft, Vec from)
{
  PetscFunctionBegin;
  if (!twin->spectrum) PetscCall(FFTAllocate(Size(fft), &twin->spectrum));
  if (from) PetscCall(FFTTwinCopy(from, fft, twin->spectrum));
  twin->fft    = fft;
  twin->values = Values(v);
  twin->valid |= SPECTRUM;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinRead(Vec v, const PetscScalar *spectrum[])
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  *spectrum = twin && twin->valid & SPECTRUM && twin->values == Values(v) ? twin->spectrum : NULL;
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
  twin->valid = SPECTRUM;
  *spectrum   = twin->spectrum;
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

    to->spectrum   = from->spectrum;
    from->spectrum = spare;
    from->valid    = VALUES;
  }
  PetscCall(Hold(copy, to, fft, held ? NULL : v));
  FFTProject(fft, to->spectrum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTTwinSync(Vec v)
{
  Twin *twin;

  PetscFunctionBegin;
  PetscCall(Get(v, &twin));
  if (twin && twin->valid == SPECTRUM) PetscCall(UpdateValues(v, twin));
  PetscFunctionReturn(PETSC_SUCCESS);
}
