#include "rd/results/spectra.h"
#include "pdhg/fft/twin.h"
#include "rd/results/identity.h"

PetscInt RDSpectraLength(RDOutput output)
{
  const RDSystem system = output->system;

  return system->fft && RDGridIsWhole(output->grid) ? FFTGetSize(system->fft) * system->fields : 0;
}

static RDPath SpectrumName(PetscInt state)
{
  return RDPathOf(RD_CHECKPOINT_GROUP "/states/spectra/%" PetscInt_FMT, state);
}

PetscErrorCode RDSpectraWrite(RDStore *store, const RDStepperState *stepper)
{
  const PetscInt     n = RDSpectraLength(store->output);
  const PetscScalar *spectrum;

  PetscFunctionBegin;
  for (PetscInt i = 0; n && i < stepper->states; i++) {
    PetscCall(FFTTwinRead(stepper->state[i], &spectrum));
    if (spectrum) RDStoreArray(store, SpectrumName(i).text, RD_REAL, n, 1, (void *)spectrum);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A spectrum is taken only if it is that of the values, field by field. So its layout is no part of the format, and it
   needs no checksum. */
static PetscErrorCode ReadSpectrum(RDStore *store, const char name[], PetscScalar stored[], Vec state)
{
  const RDSystem     system = store->output->system;
  const ptrdiff_t    size   = FFTGetSize(system->fft);
  const PetscScalar *found;

  PetscFunctionBegin;
  RDStoreArray(store, name, RD_REAL, RDSpectraLength(store->output), 1, stored);
  PetscCall(FFTTwinKeep(state, system->fft, &found));
  for (PetscInt f = 0; f < system->fields; f++) {
    PetscReal squares = 0, misses = 0;

    for (ptrdiff_t m = f * size; found && m < (f + 1) * size; m++) {
      squares += PetscSqr(found[m]);
      misses += PetscSqr(found[m] - stored[m]);
    }
    if (!(misses <= PetscSqr(1e-13) * squares)) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(FFTTwinAssure(state, system->fft, stored));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSpectraRead(RDStore *store, const RDStepperState *stepper)
{
  const PetscInt n = RDSpectraLength(store->output);
  PetscScalar   *stored;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(n, &stored));
  for (PetscInt i = 0; n && i < stepper->states && !store->fault->code; i++)
    if (RDStoreRows(store, SpectrumName(i).text) == n)
      PetscCall(ReadSpectrum(store, SpectrumName(i).text, stored, stepper->state[i]));
  PetscCall(PetscFree(stored));
  PetscFunctionReturn(PETSC_SUCCESS);
}
