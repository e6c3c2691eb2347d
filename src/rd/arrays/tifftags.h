/* What GDAL's GeoTIFF and ImageJ add to a TIFF, about its values and the order of its pages. */
#pragma once

#include <tiffio.h>
#include "rd/arrays/format.h"

enum { RD_TIFF_MAX_BANDS = 64 }; /* with a scale or an offset */

typedef struct {
  bool   is_map, is_imagej;
  bool   south_up;   /* the first row is the southern one */
  bool   calibrated; /* a sample stands for scale * sample + offset */
  double scale[RD_TIFF_MAX_BANDS], offset[RD_TIFF_MAX_BANDS];
  double no_data;                  /* or NaN */
  bool   has_no_data;              /* which may be NaN */
  size_t frames, slices, channels; /* of ImageJ, from the slowest to the fastest; or 0 */
} RDTiffTags;

/* From the first page of the file at `path`. It refuses what it cannot obey. */
PETSC_INTERN bool RDTiffTagsRead(TIFF *tiff, const char path[], RDTiffTags *tags, Complaint *complaint);
