/* A TIFF picture or stack, with its top row at the greatest y. Unsigned samples of up to 16 bits are brightness from 0
   to 1, as in a PNG, unless the file gives them a scale or an offset; all others keep their values. */
#include "rd/arrays/tifftags.h"
#include <unistd.h>

typedef struct {
  uint32_t          width, height;
  uint16_t          samples, bits, format, colours, planar, orientation;
  uint16_t          alpha; /* the kind of the first extra sample */
  const RDTiffTags *tags;
} Page;

static int Keep(TIFF *tiff PETSC_UNUSED, void *complaint, const char *module PETSC_UNUSED, const char *format,
                va_list arguments)
{
  char text[256];

  (void)vsnprintf(text, sizeof(text), format, arguments);
  if (complaint) ComplaintSet(complaint, "it is a TIFF picture that cannot be read (%s); save it again", text);
  return 1;
}

static Page Describe(TIFF *tiff, const RDTiffTags *tags)
{
  Page     page   = {.colours = PHOTOMETRIC_MINISBLACK, .tags = tags};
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

static uint32_t KindOf(TIFF *tiff)
{
  uint32_t kind;

  return TIFFGetField(tiff, TIFFTAG_SUBFILETYPE, &kind) ? kind & (FILETYPE_REDUCEDIMAGE | FILETYPE_MASK) : 0;
}

static bool IsBrightness(const Page *page)
{
  return page->format == SAMPLEFORMAT_UINT && page->bits <= 16 && !page->tags->calibrated;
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

/* A writer may leave out a strip or tile. Its offset is then 0, where libtiff would read the file's header. */
static bool IsAbsent(TIFF *tiff, uint32_t piece)
{
  return !TIFFGetStrileOffset(tiff, piece) || !TIFFGetStrileByteCount(tiff, piece);
}

static uint32_t Pieces(TIFF *tiff)
{
  return TIFFIsTiled(tiff) ? TIFFNumberOfTiles(tiff) : TIFFNumberOfStrips(tiff);
}

/* GDAL means by an absent piece that there is no data, if it has a value for that. */
static bool CheckPieces(TIFF *tiff, bool may_be_absent, Complaint *complaint)
{
  for (uint32_t piece = 0; !may_be_absent && piece < Pieces(tiff); piece++)
    if (IsAbsent(tiff, piece))
      return Complain(complaint, "a strip or tile of it has 0 bytes; save it whole, or with a no-data value");
  return true;
}

/* A strip or tile. ImageJ describes only the first image of a large stack, and lets the others follow it, bare. */
static tmsize_t ReadPiece(TIFF *tiff, uint32_t piece, size_t image, size_t wanted, unsigned char bytes[], tmsize_t size)
{
  uint32_t height;
  uint16_t bits;

  if (!image) return (TIFFIsTiled(tiff) ? TIFFReadEncodedTile : TIFFReadEncodedStrip)(tiff, piece, bytes, size);
  if (!TIFFGetField(tiff, TIFFTAG_IMAGELENGTH, &height) || !TIFFGetFieldDefaulted(tiff, TIFFTAG_BITSPERSAMPLE, &bits) ||
      wanted > (size_t)size)
    return -1;

  const uint64_t offset = TIFFGetStrileOffset(tiff, piece) + image * TIFFVStripSize64(tiff, height);
  const ssize_t  got    = pread(TIFFFileno(tiff), bytes, wanted, (off_t)offset);

  for (ssize_t at = 0, width = bits / 8; TIFFIsByteSwapped(tiff) && at + width <= got; at += width)
    for (ssize_t lo = at, hi = at + width - 1; lo < hi; lo++, hi--) {
      const unsigned char kept = bytes[lo];

      bytes[lo] = bytes[hi];
      bytes[hi] = kept;
    }
  return got;
}

/* All samples, those of a pixel together. A strip is taken as a tile as wide as the page. */
static bool ReadSamples(TIFF *tiff, const Page *page, size_t image, double values[], Complaint *complaint)
{
  const RDInputType type   = {" uif"[page->format], page -> bits / 8U, PetscBinaryBigEndian()};
  const bool        tiled  = TIFFIsTiled(tiff);
  const size_t      planes = page->planar == PLANARCONFIG_SEPARATE ? page->samples : 1, inner = page->samples / planes;
  const tmsize_t    size  = tiled ? TIFFTileSize(tiff) : TIFFStripSize(tiff);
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
    const bool     absent = IsAbsent(tiff, (uint32_t)tile);
    const tmsize_t got =
      absent ? size : ReadPiece(tiff, (uint32_t)tile, image, rows * width * inner * type.width, bytes, size);

    ok = got > 0 && (size_t)got >= rows * width * inner * type.width;
    for (size_t j = 0; ok && j < rows; j++)
      for (size_t i = 0; i < run; i++) {
        const double value = absent ? NAN : RDInputDecode(type, bytes + (j * width * inner + i) * type.width);

        values[((top + j) * page->width + left) * page->samples + i * planes + plane] =
          RDInputIsNoData(value, page->tags->no_data) ? NAN : value;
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

  if (page->tags->calibrated && s < RD_TIFF_MAX_BANDS) return page->tags->scale[s] * samples[s] + page->tags->offset[s];
  if (IsIndirect(page) || !IsBrightness(page)) return samples[s];
  if (!IsBlended(page)) return samples[s] / full;

  const double alpha  = page->samples > 1 + 2 * rgb && page->alpha ? samples[page->samples - 1] : full;
  double       rgba[] = {samples[0], samples[rgb], samples[2 * rgb], alpha};

  if (page->tags->is_map && alpha == 0) return NAN; /* GDAL's mask */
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
  if (page->colours == PHOTOMETRIC_MINISWHITE && (page->bits == 1 || (page->tags->is_imagej && IsBrightness(page))))
    return Complain(complaint, "it is a TIFF picture whose 0 is shown as white (MinIsWhite), so a mask could mean its "
                               "numbers or their complement; save it as MinIsBlack, or as .npy");
  if (IsIndirect(page) && (page->tags->calibrated || page->tags->has_no_data))
    return Complain(complaint, "it has a scale, an offset or a no-data value beside a palette or packed samples; save "
                               "it with floats");
  if (IsIndirect(page) ? IsBrightness(page) : whole && page->format && page->format <= SAMPLEFORMAT_IEEEFP) return true;
  return Complain(complaint, "it is a TIFF picture with an unusual kind of %d-bit samples; save it with floats",
                  page->bits);
}

/* The axes of a file: ImageJ's channels, frames and slices, or else only pages; bands, rows, columns and bands. */
enum { CHANNEL, FRAME, SLICE, PLANE, ROW, COLUMN, BAND, AXES };

typedef struct {
  Page                page; /* the first */
  const RDInputBlock *block;
  RDInputShape        shape;
  size_t              each;     /* values in a pixel */
  size_t              channels; /* whose images alternate; 1 if they are not the fields */
  bool                bare;     /* only the first image has a directory */
  double             *values;   /* of one image */
} Stack;

/* Channels are fields if that fits. Otherwise the images are taken in their order, since tifffile calls the last of
   an array's outer axes the channels, whatever it is. */
static bool MatchStack(Stack *stack, size_t pages, Complaint *complaint)
{
  const Page       *page   = &stack->page;
  const RDTiffTags *tags   = page->tags;
  const size_t      images = tags->frames * tags->slices * tags->channels, each = stack->each;
  const bool        outer  = page->planar == PLANARCONFIG_SEPARATE;
  size_t           *extent = stack->shape.extent;

  stack->shape    = (RDInputShape){.rank   = AXES,
                                   .extent = {1, 1, pages, outer ? each : 1, page->height, page->width, outer ? 1 : each}};
  stack->channels = 1;
  if (images <= 1) return RDInputMatch(stack->block, &stack->shape, complaint);
  stack->bare = pages == 1;
  if (!stack->bare && pages != images)
    return Complain(complaint, "ImageJ's description of it has %zu images, but it has %zu pages", images, pages);
  extent[CHANNEL] = stack->channels = tags->channels;
  extent[FRAME]                     = tags->frames;
  extent[SLICE]                     = tags->slices;
  if (RDInputMatch(stack->block, &stack->shape, complaint)) return true;
  stack->channels = 1;
  extent[CHANNEL] = tags->frames;
  extent[FRAME]   = tags->slices;
  extent[SLICE]   = tags->channels;
  return RDInputMatch(stack->block, &stack->shape, complaint);
}

static void Put(const Stack *stack, size_t image, size_t pixel, size_t s, double value)
{
  const size_t *extent = stack->shape.extent, row = pixel / extent[COLUMN];
  const size_t  rest = image / stack->channels, outer = rest / extent[SLICE];
  const bool    upward = (stack->page.orientation == ORIENTATION_BOTLEFT) || stack->page.tags->south_up;

  RDInputPut(stack->block, &stack->shape,
             (size_t[]){image % stack->channels + outer / extent[FRAME], outer % extent[FRAME], rest % extent[SLICE], s,
                        upward ? row : extent[ROW] - 1 - row, pixel % extent[COLUMN], s},
             value);
}

static bool ReadImage(TIFF *tiff, const Stack *stack, size_t image, Complaint *complaint)
{
  const Page  *page = &stack->page, next = Describe(tiff, page->tags);
  const size_t stored = IsIndirect(page) ? 1 : page->samples;
  uint16_t     compression;

  if (next.width != page->width || next.height != page->height || next.samples != page->samples ||
      next.bits != page->bits || next.format != page->format || next.colours != page->colours ||
      next.planar != page->planar || next.orientation != page->orientation)
    return Complain(complaint, "its pages differ in size or kind; save only the wanted ones");
  if (stack->bare &&
      (!TIFFGetFieldDefaulted(tiff, TIFFTAG_COMPRESSION, &compression) || compression != COMPRESSION_NONE ||
       TIFFIsTiled(tiff) || IsIndirect(page) || (page->planar == PLANARCONFIG_SEPARATE && page->samples > 1)))
    return Complain(complaint, "it is a stack of ImageJ's with only one page; save it again, without a palette");
  if (!CheckPieces(tiff, page->tags->has_no_data, complaint) ||
      !(IsIndirect(page) ? ReadIndirect(tiff, page, stack->values)
                         : ReadSamples(tiff, page, stack->bare ? image : 0, stack->values, complaint)))
    return false;
  for (size_t pixel = 0; pixel < (size_t)page->width * page->height; pixel++)
    for (size_t s = 0; s < stack->each; s++)
      Put(stack, image, pixel, s, Value(page, stack->values + pixel * stored, s));
  return true;
}

/* A transparency mask follows its image, and is 0 where that has no data. */
static bool ApplyMask(TIFF *tiff, const Stack *stack, size_t image, Complaint *complaint)
{
  const Page mask = Describe(tiff, stack->page.tags);

  if (mask.width != stack->page.width || mask.height != stack->page.height || mask.samples != 1 ||
      (mask.bits != 1 && mask.bits != 8))
    return Complain(complaint, "it has a mask of another size or an unusual kind; save it with a no-data value");
  /* libtiff unpacks grey, but no masks. */
  if (!CheckPieces(tiff, false, complaint) || !TIFFSetField(tiff, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK) ||
      !ReadIndirect(tiff, &mask, stack->values))
    return false;
  for (size_t pixel = 0; pixel < (size_t)mask.width * mask.height; pixel++)
    for (size_t s = 0; stack->values[pixel] == 0 && s < stack->each; s++) Put(stack, image, pixel, s, NAN);
  return true;
}

static bool ReadPages(TIFF *tiff, const RDTiffTags *tags, const RDInputBlock *block, Complaint *complaint)
{
  Stack       stack = {.page = Describe(tiff, tags), .block = block};
  const Page *page  = &stack.page;
  size_t      pages = 1, image = 0;

  stack.each = IsBlended(page) ? 1 : page->samples;
  while (TIFFReadDirectory(tiff)) pages += !KindOf(tiff); /* without thumbnails and masks */
  if (!IsSupported(page, complaint) || !MatchStack(&stack, pages, complaint)) return false;
  stack.values = calloc((size_t)page->width * page->height * (IsIndirect(page) ? 1 : page->samples), sizeof(double));
  if (!stack.values) return ComplainOfMemory(complaint);
  ComplaintSet(complaint, "it is a TIFF picture that is damaged or cut short; save it again");

  const size_t images = stack.shape.extent[CHANNEL] * stack.shape.extent[FRAME] * stack.shape.extent[SLICE];
  bool         ok     = TIFFSetDirectory(tiff, 0) && ReadImage(tiff, &stack, 0, complaint);

  while (ok && stack.bare && image + 1 < images) ok = ReadImage(tiff, &stack, ++image, complaint);
  while (ok && !stack.bare && TIFFReadDirectory(tiff)) {
    if (KindOf(tiff) == FILETYPE_MASK) ok = ApplyMask(tiff, &stack, image, complaint);
    else if (!KindOf(tiff)) ok = ++image < images && ReadImage(tiff, &stack, image, complaint);
  }
  free(stack.values);
  return ok && image + 1 == images;
}

bool RDInputTIFF(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  TIFFOpenOptions *options = TIFFOpenOptionsAlloc();

  if (!options) return ComplainOfMemory(complaint);
  ComplaintSet(complaint, "it is a TIFF picture without a page");
  TIFFOpenOptionsSetErrorHandlerExtR(options, Keep, complaint);
  TIFFOpenOptionsSetWarningHandlerExtR(options, Keep, NULL);
  TIFFOpenOptionsSetMaxSingleMemAlloc(options, (tmsize_t)RD_INPUT_MAX_MIB << 20);

  RDTiffTags tags;
  TIFF      *tiff = TIFFOpenExt(path, "rm", options);
  const bool ok   = tiff && RDTiffTagsRead(tiff, path, &tags, complaint) && ReadPages(tiff, &tags, block, complaint);

  if (tiff) TIFFClose(tiff);
  TIFFOpenOptionsFree(options);
  return ok;
}
