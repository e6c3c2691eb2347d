/* What the attributes of an HDF5 dataset say of its axes and values: HDF5's dimension scales and labels, and the CF
   conventions of NetCDF-4. */
#pragma once

#include <hdf5.h>
#include "rd/arrays/format.h"

enum { RD_ATTRIBUTE_LENGTH = 128 };

/* Entry i of an attribute of strings, cut to fit; empty if there is none. Gives `text`. */
PETSC_INTERN const char *RDAttributeText(hid_t object, const char name[], size_t i, char text[RD_ATTRIBUTE_LENGTH]);
/* Whether a dataset is a dimension scale, and whether one that NetCDF made for an axis without coordinates */
PETSC_INTERN bool RDDatasetIsScale(hid_t dataset);
PETSC_INTERN bool RDDatasetIsBareDimension(hid_t dataset);
/* As RDInputMatch(), but axes that have names go by them, and the block is turned round where a scale falls. */
PETSC_INTERN bool RDDatasetMatch(hid_t dataset, RDInputBlock *block, RDInputShape *shape, Complaint *complaint);
/* From n stored numbers to the values for which they stand; NaN for a missing one. */
PETSC_INTERN bool RDDatasetUnpack(hid_t dataset, size_t n, double values[], Complaint *complaint);
