#include "rd/arrays/tifftags.h"
#include <unistd.h>

enum { MODEL_PIXEL_SCALE = 33550, MODEL_TRANSFORMATION = 34264, GEO_KEYS = 34735 };
enum { GDAL_METADATA = 42112, GDAL_NODATA = 42113, SIDECAR_MAX_MIB = 16 };

/* The values of a tag that libtiff may or may not know, which decides how it hands them over; or NULL */
static const void *ValuesOf(TIFF *tiff, uint32_t tag, TIFFDataType type, size_t *n)
{
  const TIFFField *field  = TIFFFindField(tiff, tag, TIFF_ANY);
  const void      *values = NULL;
  uint32_t         wide   = 0;
  uint16_t         narrow = 0;

  *n = 0;
  if (!field || TIFFFieldDataType(field) != type) return NULL;
  if (TIFFFieldPassCount(field))
    (void)TIFFGetField(tiff, tag, TIFFFieldSetGetCountSize(field) == sizeof(wide) ? (void *)&wide : &narrow, &values);
  else if (type == TIFF_ASCII && TIFFGetField(tiff, tag, &values) && values) wide = (uint32_t)strlen(values);
  *n = values ? wide + narrow : 0;
  return values;
}

/* An empty text without the tag. The caller frees it. */
static char *TextOf(TIFF *tiff, uint32_t tag)
{
  size_t      n;
  const char *text = ValuesOf(tiff, tag, TIFF_ASCII, &n);

  return strndup(text ? text : "", n);
}

static bool ReadPlacement(TIFF *tiff, RDTiffTags *tags, Complaint *complaint)
{
  size_t        scales, entries, keys;
  const double *scale = ValuesOf(tiff, MODEL_PIXEL_SCALE, TIFF_DOUBLE, &scales);
  const double *map   = ValuesOf(tiff, MODEL_TRANSFORMATION, TIFF_DOUBLE, &entries); /* 4 x 4, by rows */

  tags->is_map |= scale || map || ValuesOf(tiff, GEO_KEYS, TIFF_SHORT, &keys);
  if (scales >= 2 ? scale[0] < 0 : entries == 16 && (map[0] < 0 || map[1] != 0 || map[4] != 0))
    return Complain(complaint, "it is a GeoTIFF that is rotated or mirrored; save it with north up, by gdalwarp");
  /* The specification has y rise with the row there, and GDAL takes that for a slip. */
  if (scales >= 2 && scale[1] < 0)
    return Complain(complaint, "it is a GeoTIFF with a negative pixel scale, which programs read in opposite ways; "
                               "save it with north up, by gdalwarp");
  tags->south_up = scales < 2 && entries == 16 && map[5] > 0;
  return true;
}

/* GDAL writes <Item name="SCALE" sample="0" role="scale">0.1</Item>, and likewise the offset. */
static bool ReadItems(char xml[], RDTiffTags *tags, Complaint *complaint)
{
  for (char *item = xml, *end; (item = strstr(item, "<Item")) && (end = strchr(item, '>')); item = end + 1) {
    *end = 0;

    const char *role = strstr(item, "role="), *sample = strstr(item, "sample=");
    const bool  quoted = role && role[strlen("role=")];

    role = quoted ? TextStartOf(role + strlen("role=\""), (const char *const[]){"scale", "offset", NULL}) : NULL;
    if (!role) continue;

    const long   band = sample && sample[strlen("sample=")] ? strtol(sample + strlen("sample=\""), NULL, 10) : -1;
    char        *rest;
    const double value = TextToNumber(end + 1, &rest);

    if (band < 0 || band >= RD_TIFF_MAX_BANDS || rest == end + 1 || rest[strspn(rest, " \t\r\n")] != '<' ||
        !isfinite(value))
      return Complain(complaint, "its %s is not understood; save the plain values, by gdal_translate -unscale", role);
    (*role == 's' ? tags->scale : tags->offset)[band] = value;
    tags->calibrated |= value != (*role == 's');
  }
  return true;
}

/* ImageJ describes a file in lines of key=value. */
static double ImageJValue(const char description[], const char key[], double absent)
{
  const char *line = strstr(description, key);

  return line ? TextToNumber(line + strlen(key), NULL) : absent;
}

static size_t ImageJCount(const char description[], const char key[])
{
  return (size_t)fmin(fmax(ImageJValue(description, key, 1), 1), 1 << 20);
}

static bool ReadImageJ(const char description[], RDTiffTags *tags, Complaint *complaint)
{
  const double function = ImageJValue(description, "\ncf=", NAN); /* 0 is a straight line */
  const size_t images   = ImageJCount(description, "\nimages=");

  tags->is_imagej = true;
  tags->frames    = ImageJCount(description, "\nframes=");
  tags->slices    = ImageJCount(description, "\nslices=");
  tags->channels  = ImageJCount(description, "\nchannels=");
  if (tags->frames * tags->slices * tags->channels != images) { /* ImageJ too takes it for a plain stack */
    tags->frames = tags->channels = 1;
    tags->slices                  = images;
  }
  if (isnan(function)) return true;
  if (function != 0)
    return Complain(complaint, "it has a calibration of ImageJ's that is no straight line; save it as 32-bit");
  tags->calibrated = true;
  for (int b = 0; b < RD_TIFF_MAX_BANDS; b++) {
    tags->offset[b] = ImageJValue(description, "\nc0=", 0);
    tags->scale[b]  = ImageJValue(description, "\nc1=", 1);
  }
  return true;
}

/* GDAL keeps beside a file what it could not write into it. Statistics, which viewers leave there, do no harm. */
static bool CheckSidecars(const char path[], Complaint *complaint)
{
  static const char *const items[] = {"<Scale>", "<Offset>", "<NoDataValue"};
  char                     beside[PATH_MAX + 16];
  size_t                   size;
  Complaint                absent;

  (void)snprintf(beside, sizeof(beside), "%s.msk", path);

  bool matters = !access(beside, F_OK);

  if (!matters) {
    (void)snprintf(beside, sizeof(beside), "%s.aux.xml", path);

    unsigned char *xml = FileContents(beside, SIDECAR_MAX_MIB, &size, &absent);

    for (size_t i = 0; xml && i < PETSC_STATIC_ARRAY_LENGTH(items); i++)
      matters |= memmem(xml, size, items[i], strlen(items[i])) != NULL;
    free(xml);
  }
  return !matters || Complain(complaint,
                              "%.1000s gives it a mask, a scale, an offset or a no-data value; save those within the "
                              "TIFF, or remove that file",
                              beside);
}

bool RDTiffTagsRead(TIFF *tiff, const char path[], RDTiffTags *tags, Complaint *complaint)
{
  char       *no_data = TextOf(tiff, GDAL_NODATA), *metadata = TextOf(tiff, GDAL_METADATA), *end;
  const char *description = "";
  bool        ok          = (no_data && metadata) || ComplainOfMemory(complaint);

  *tags = (RDTiffTags){.no_data = NAN, .has_no_data = ok && *no_data, .is_map = ok && (*no_data || *metadata)};
  for (int b = 0; b < RD_TIFF_MAX_BANDS; b++) tags->scale[b] = 1;
  if (tags->has_no_data) {
    tags->no_data = TextToNumber(no_data, &end);
    if (end == no_data) ok = Complain(complaint, "its no-data value, \"%.40s\", is not a number", no_data);
  }
  (void)TIFFGetField(tiff, TIFFTAG_IMAGEDESCRIPTION, &description);
  ok = ok && ReadItems(metadata, tags, complaint) && ReadPlacement(tiff, tags, complaint) &&
       (!TextStartsWith(description, "ImageJ=") || ReadImageJ(description, tags, complaint)) &&
       CheckSidecars(path, complaint);
  free(no_data);
  free(metadata);
  return ok;
}
