#include "rd/solver/measurement.h"
#include "pdhg/fft/twin.h"

PetscErrorCode RDMeasurementUpdate(RDMeasurement *measurement, RDGrid grid, Vec u)
{
  PetscFunctionBegin;
  if (RDStampIs(measurement->of, u)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTTwinSync(u));
  PetscCall(RDMeasure(grid, u, measurement->field));
  measurement->of = RDStampOf(u);
  PetscFunctionReturn(PETSC_SUCCESS);
}
