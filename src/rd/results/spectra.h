/* The spectra of a checkpoint's states. One rank goes on from those that its solves ended with, which differ by
   round-off from the transforms of the values; so a resume needs them to repeat a run exactly. */
#pragma once

#include "rd/results/store.h"

/* The numbers in each; 0 if the run keeps none. */
PETSC_INTERN PetscInt       RDSpectraLength(RDOutput output);
PETSC_INTERN PetscErrorCode RDSpectraWrite(RDStore *store, const RDStepperState *stepper);
/* After the states' values. */
PETSC_INTERN PetscErrorCode RDSpectraRead(RDStore *store, const RDStepperState *stepper);
