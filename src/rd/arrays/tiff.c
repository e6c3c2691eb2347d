/* A TIFF picture or stack, with its top row at the greatest y. Unsigned samples of up to 16 bits are brightness from 0
   to 1, as in a PNG; all others keep their values. */
#include "rd/arrays/format.h"
#include <tiffio.h>

enum { GDAL_NODATA = 42113 };

typedef struct {
  uint32_t width, height;
  uint16_t samples, bits, format, colours, planar, orientation;
  uint16_t alpha; /* the kind of the first extra sample */
} Page;

static int Keep(TIFF *tiff PETSC_UNUSED, void *complaint, const char *module PETSC_UNUSED, const char *format,
                va_list arguments)
{
  char text[256];

  (void)vsnprintf(text, sizeof(text), format, arguments);
  if (complaint) ComplaintSet(complaint, "it is a TIFF picture that cannot be read (%s); save it again", text);
  return 1;
}

static Page Describe(TIFF *tiff)
{
  Page     page   = {.colours = PHOTOMETRIC_MINISBLACK};
  uint16_t extras = 0, *kinds = NULL;

  (void)TIFFGetField(tiff, TIFFTAG_IMAGEWIDTH, &page.width);
  (void)TIFFGetField(tiff, TIFFTAG_IMAGELENGTH, &page.height);
  (void)TIFFGetField(tiff, TIFFTAG_PHOTOMETRIC, &page.colours);
  (void)TIFFGetFieldDefaulted(tiff, TIFFTAG_SAMPLESPERPIXEL, &page.samples);
  (void)TIFFGetFieldDefaulted(tiff, TIFFTAG_BITSPERSAMPLE, &page.bits);
  (void)TIFFGetFieldDefaulted(tiff, TIFFTAG_SAMPLEFORMAT, &page.format);
  (void)TIFFGetFieldDefaulted(tiff, TIFFTAG_PLANARCONFIG, &page.planar);
  (void)TIFFGetFieldDefaulted(tiff, TIFFTAG_ORIENTATION, &page.orientation);
  (void)TIFFGetFieldDefaulted(tiff, TIFFTAG_EXTRASAMPLES, &extras, &kinds);
  if (extras) page.alpha = kinds[0];
  return page;
}

/* Passes over thumbnails and masks. */
static bool NextPage(TIFF *tiff)
{
  uint32_t kind;

  while (TIFFReadDirectory(tiff))
    if (!TIFFGetField(tiff, TIFFTAG_SUBFILETYPE, &kind) || !(kind & (FILETYPE_REDUCEDIMAGE | FILETYPE_MASK)))
      return true;
  return false;
}

static double NoData(TIFF *tiff)
{
  const TIFFField *field  = TIFFFindField(tiff, GDAL_NODATA, TIFF_ANY);
  uint32_t         length = UINT32_MAX;
  const char      *text   = NULL;
  char             number[64];

  if (!field || TIFFFieldDataType(field) != TIFF_ASCII) return NAN;
  if (TIFFFieldPassCount(field)) (void)TIFFGetField(tiff, GDAL_NODATA, &length, &text);
  else (void)TIFFGetField(tiff, GDAL_NODATA, &text);
  if (!text) return NAN;
  (void)snprintf(number, sizeof(number), "%.*s", (int)PetscMin(length, sizeof(number)), text);
  return TextToNumber(number, NULL);
}

static bool IsBrightness(const Page *page)
{
  return page->format == SAMPLEFORMAT_UINT && page->bits <= 16;
}

/* Whether libtiff has to work out the colours: of a palette, of less than 8 bits, in CMYK and so on. */
static bool IsIndirect(const Page *page)
{
  return page->bits < 8 || page->colours > PHOTOMETRIC_RGB;
}

/* Whether the samples of a pixel make one value. */
static bool IsBlended(const Page *page)
{
  const int colours = page->colours == PHOTOMETRIC_RGB ? 3 : 1;

  return IsIndirect(page) || (IsBrightness(page) && page->samples == colours + (page->alpha || page->samples == 4));
}

static bool ReadIndirect(TIFF *tiff, const Page *page, double values[])
{
  const size_t pixels = (size_t)page->width * page->height;
  uint32_t    *packed = calloc(pixels, sizeof(uint32_t));
  const bool   ok = packed && TIFFReadRGBAImageOriented(tiff, page->width, page->height, packed, page->orientation, 1);

  for (size_t i = 0; ok && i < pixels; i++) /* the colours come multiplied by alpha */
    values[i] = RDInputBrightness((double[]){TIFFGetR(packed[i]), TIFFGetG(packed[i]), TIFFGetB(packed[i]), 255}, 255) +
                (1 - TIFFGetA(packed[i]) / 255.0);
  free(packed);
  return ok;
}

/* All samples, those of a pixel together. A strip is taken as a tile as wide as the page. */
static bool ReadSamples(TIFF *tiff, const Page *page, double values[], Complaint *complaint)
{
  const RDInputType type   = {" uif"[page->format], page -> bits / 8U, PetscBinaryBigEndian()};
  const bool        tiled  = TIFFIsTiled(tiff);
  const size_t      planes = page->planar == PLANARCONFIG_SEPARATE ? page->samples : 1, inner = page->samples / planes;
  const tmsize_t    size    = tiled ? TIFFTileSize(tiff) : TIFFStripSize(tiff);
  const double      missing = page->bits == 32 && type.kind == 'f' ? (float)NoData(tiff) : NoData(tiff);
  uint32_t          width = page->width, height = page->height;

  if (size >> 20 >= RD_INPUT_MAX_MIB)
    return Complain(complaint, "a strip or tile of it is larger than the limit of %d MiB; save it as .npy",
                    RD_INPUT_MAX_MIB);
  (void)TIFFGetField(tiff, tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP, &height);
  if (tiled) (void)TIFFGetField(tiff, TIFFTAG_TILEWIDTH, &width);

  unsigned char *bytes  = size > 0 && width && height ? malloc((size_t)size) : NULL;
  const size_t   across = bytes ? ((size_t)page->width + width - 1) / width : 0;
  const size_t   down   = bytes ? ((size_t)page->height + height - 1) / height : 0;
  bool           ok     = bytes;

  for (size_t tile = 0; ok && tile < planes * down * across; tile++) {
    const size_t   left = tile % across * width, top = tile / across % down * height, plane = tile / across / down;
    const size_t   rows = PetscMin(height, page->height - top), run = PetscMin(width, page->width - left) * inner;
    const tmsize_t got = (tiled ? TIFFReadEncodedTile : TIFFReadEncodedStrip)(tiff, (uint32_t)tile, bytes, size);

    ok = got > 0 && (size_t)got >= rows * width * inner * type.width;
    for (size_t j = 0; ok && j < rows; j++)
      for (size_t i = 0; i < run; i++) {
        const double value = RDInputDecode(type, bytes + (j * width * inner + i) * type.width);

        values[((top + j) * page->width + left) * page->samples + i * planes + plane] = value == missing ? NAN : value;
      }
  }
  free(bytes);
  return ok;
}

/* Value s of a pixel */
static double Value(const Page *page, const double samples[], size_t s)
{
  const double full = ldexp(1, page->bits) - 1;
  const size_t rgb  = page->colours == PHOTOMETRIC_RGB;

  if (IsIndirect(page) || !IsBrightness(page)) return samples[s];
  if (!IsBlended(page)) return samples[s] / full;

  const double alpha  = page->samples > 1 + 2 * rgb && page->alpha ? samples[page->samples - 1] : full;
  double       rgba[] = {samples[0], samples[rgb], samples[2 * rgb], alpha};

  for (int c = 0; c < 3; c++) {
    if (page->alpha == EXTRASAMPLE_ASSOCALPHA && alpha > 0) rgba[c] *= full / alpha;
    if (page->colours == PHOTOMETRIC_MINISWHITE) rgba[c] = full - rgba[c];
  }
  return RDInputBrightness(rgba, full);
}

static bool IsSupported(const Page *page, Complaint *complaint)
{
  const bool whole = page->bits == 16 || page->bits == 32 || page->bits == 64 ||
                     (page->bits == 8 && page->format != SAMPLEFORMAT_IEEEFP);

  if (page->orientation != ORIENTATION_TOPLEFT && page->orientation != ORIENTATION_BOTLEFT)
    return Complain(complaint, "it is a TIFF picture that is marked as turned or mirrored; save it upright");
  if (IsIndirect(page) ? IsBrightness(page) : whole && page->format && page->format <= SAMPLEFORMAT_IEEEFP) return true;
  return Complain(complaint, "it is a TIFF picture with an unusual kind of %d-bit samples; save it with floats",
                  page->bits);
}

static bool ReadPages(TIFF *tiff, const RDInputBlock *block, Complaint *complaint)
{
  const Page   page = Describe(tiff);
  const size_t each = IsBlended(&page) ? 1 : page.samples, stored = IsIndirect(&page) ? 1 : page.samples;
  const bool   outer = page.planar == PLANARCONFIG_SEPARATE, upward = page.orientation == ORIENTATION_BOTLEFT;
  RDInputShape shape = {.rank = 5, .extent = {1, outer ? each : 1, page.height, page.width, outer ? 1 : each}};

  while (NextPage(tiff)) shape.extent[0]++;
  if (!IsSupported(&page, complaint) || !RDInputMatch(block, &shape, complaint)) return false;
  ComplaintSet(complaint, "it is a TIFF picture that is damaged or cut short; save it again");

  double *values = calloc((size_t)page.width * page.height * stored, sizeof(double));
  bool    ok     = values && TIFFSetDirectory(tiff, 0);

  for (size_t k = 0; ok && k < shape.extent[0]; k++) {
    const Page next = !k || NextPage(tiff) ? Describe(tiff) : (Page){0};

    if (next.width != page.width || next.height != page.height || next.samples != page.samples ||
        next.bits != page.bits || next.format != page.format || next.colours != page.colours ||
        next.planar != page.planar || next.orientation != page.orientation)
      ok = Complain(complaint, "its pages differ in size or kind; save only the wanted ones");
    else ok = IsIndirect(&page) ? ReadIndirect(tiff, &page, values) : ReadSamples(tiff, &page, values, complaint);
    for (size_t i = 0; ok && i < (size_t)page.width * page.height * each; i++) {
      const size_t s = i % each, pixel = i / each, row = pixel / page.width;

      RDInputPut(block, &shape, (size_t[]){k, s, upward ? row : page.height - 1 - row, pixel % page.width, s},
                 Value(&page, values + pixel * stored, s));
    }
  }
  free(values);
  return ok;
}

bool RDInputTIFF(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  TIFFOpenOptions *options = TIFFOpenOptionsAlloc();

  if (!options) return Complain(complaint, "there is not enough memory to read it");
  ComplaintSet(complaint, "it is a TIFF picture without a page");
  TIFFOpenOptionsSetErrorHandlerExtR(options, Keep, complaint);
  TIFFOpenOptionsSetWarningHandlerExtR(options, Keep, NULL);
  TIFFOpenOptionsSetMaxSingleMemAlloc(options, (tmsize_t)RD_INPUT_MAX_MIB << 20);

  TIFF      *tiff = TIFFOpenExt(path, "rm", options);
  const bool ok   = tiff && ReadPages(tiff, block, complaint);

  if (tiff) TIFFClose(tiff);
  TIFFOpenOptionsFree(options);
  return ok;
}
