#include "rd/results/pictures/picture.h"
#include "rd/grid/sizes.h"
#include "rd/results/ownership.h"
#include "rd/results/stability.h"
#include <errno.h>
#include <png.h>

/* In pixels: the longer side of a picture lies between the first two. */
enum { LEAST_SIDE = 512, GREATEST_SIDE = 2048, THINNEST = 8, PROFILE_HEIGHT = 256, SPACETIME_HEIGHT = 512 };

void RDFindRange(RDPlane *plane)
{
  const PetscReal *value = plane->value;
  const PetscInt   n     = value ? plane->n[0] * plane->n[1] : 0;
  PetscReal        min = PETSC_MAX_REAL, max = PETSC_MIN_REAL, blanks = 0;

#pragma omp simd reduction(min : min) reduction(max : max) reduction(+ : blanks)
  for (PetscInt i = 0; i < n; i++) {
    const int finite = fabs(value[i]) <= PETSC_MAX_REAL;

    min = PetscMin(min, finite ? value[i] : PETSC_MAX_REAL);
    max = PetscMax(max, finite ? value[i] : PETSC_MIN_REAL);
    blanks += finite ? 0 : 1;
  }
  plane->blanks = (PetscBool)(blanks > 0);
  plane->min    = plane->cyclic ? -PETSC_PI : min > max ? 0 : min;
  plane->max    = plane->cyclic ? PETSC_PI : min > max ? 0 : max;
}

RDPath RDPictureName(RDOutput output, PetscInt field)
{
  const char  *name = RDShownName(output->system, field);
  const RDPart part = RDShownPart(output->system, field);

  return RDPathOf("%.*s%s", RDWholeLength(name, part), name, (const char *[]){"", "_abs", "_arg"}[part]);
}

/* Turns a plane of one part of a complex field into its picture. */
static void MakePolar(RDStore *snapshot, PetscInt field, RDPlane *plane)
{
  const PetscInt n     = plane->n[0] * plane->n[1];
  PetscReal     *other = RDAllocate(snapshot->fault, n, sizeof(PetscReal)), *own = plane->value;

  RDStoreSlice(snapshot, RDShownName(snapshot->output->system, field + (plane->cyclic ? -1 : 1)), plane->stride,
               plane->n, other);
  for (PetscInt i = 0; i < n && !snapshot->fault->code; i++)
    own[i] = plane->cyclic ? atan2(own[i], other[i]) : hypot(own[i], other[i]);
  free(other);
  RDFindRange(plane);
}

static RDPlane ReadPlane(RDStore *snapshot, const char name[], PetscInt most)
{
  RDOutput output = snapshot->output;
  RDPlane  plane  = {.grid = output->grid};

  for (PetscInt a = 0; a < 2; a++) {
    plane.stride[a] = RDThinningStride(output->grid->n[a], most);
    plane.n[a]      = RDThinnedCount(output->grid->n[a], most);
  }
  plane.value = RDAllocate(snapshot->fault, plane.n[0] * plane.n[1], sizeof(PetscReal));
  RDStoreSlice(snapshot, name, plane.stride, plane.n, plane.value);
  RDFindRange(&plane);
  return plane;
}

RDPlane RDReadPlane(RDStore *snapshot, PetscInt field, PetscInt most)
{
  RDPlane plane = ReadPlane(snapshot, RDShownName(snapshot->output->system, field), most);

  plane.cyclic = RDPictureIsPhase(snapshot->output, field);
  if (RDShownPart(snapshot->output->system, field) != RD_PART_WHOLE) MakePolar(snapshot, field, &plane);
  return plane;
}

RDPlane RDReadModePlane(RDStore *modes, PetscInt mode, PetscInt field, PetscInt most)
{
  return ReadPlane(modes, RDPathOf(RD_MODE_GROUP "/%s", mode, "real", modes->output->system->field[field]).text, most);
}

RDPlane RDSpacetimePlane(RDOutput output, PetscInt field, PetscInt rows)
{
  const RDSpacetime *samples = &output->spacetime;
  const PetscInt     columns = samples->columns, last = samples->rows - 1;
  const PetscReal   *time  = samples->time;
  RDPlane            plane = {
               .n = {columns, rows}, .grid = output->grid, .stride = {samples->stride}, .cyclic = RDPictureIsPhase(output, field)};

  if (last >= 0) plane.value = RDAllocate(&output->fault, columns * rows, sizeof(PetscReal));
  for (PetscInt j = 0, r = 0; plane.value && j < rows; j++) {
    const PetscReal  t = time[0] + (time[last] - time[0]) * j / (rows - 1);
    const PetscReal *before, *after;
    PetscReal        weight;

    while (r + 1 < last && time[r + 1] < t) r++;
    before = samples->value + (r * RDShownFields(output->system) + field) * columns;
    after  = last ? before + RDShownFields(output->system) * columns : before;
    weight = last ? (t - time[r]) / (time[r + 1] - time[r]) : 0;
    for (PetscInt i = 0; i < columns; i++) {
      const PetscReal change = after[i] - before[i], turn = 2 * PETSC_PI; /* a phase goes the shorter way round */

      plane.value[j * columns + i] =
        plane.cyclic ? remainder(before[i] + weight * remainder(change, turn), turn) : before[i] + weight * change;
    }
  }
  RDFindRange(&plane);
  return plane;
}

/* Which of the plane's cells has the middle of a pixel. */
static PetscInt CellOf(const RDPlane *plane, int axis, PetscInt pixel, PetscInt pixels)
{
  const RDGrid grid = plane->grid;

  if (!RDPlaneIsStretched(plane, axis)) return (2 * pixel + 1) * plane->n[axis] / (2 * pixels);
  const PetscReal x = grid->lo[axis] + (pixel + 0.5) / pixels * (grid->hi[axis] - grid->lo[axis]);

  return RDCellAmong(grid->n[axis], grid->face[axis], x) / plane->stride[axis];
}

/* Rows run from the top. */
static void Paint(const RDPlane *plane, RDStyle style, const PetscInt pixels[2], png_byte canvas[])
{
  const int top = plane->blanks || style == RD_STYLE_PROFILE ? RD_BLANK - 1 : RD_COLOURS - 1;

  for (PetscInt j = 0, painted = -1; j < pixels[1]; j++) {
    const PetscInt  cell   = CellOf(plane, 1, j, pixels[1]);
    const PetscReal height = ((j + 0.5) / pixels[1] - 0.05) / 0.9;
    png_byte       *row    = canvas + (pixels[1] - 1 - j) * pixels[0];

    if (cell == painted && style != RD_STYLE_PROFILE) {
      memcpy(row, row + pixels[0], pixels[0]);
      continue;
    }
    painted = cell;
    for (PetscInt i = 0; i < pixels[0]; i++) {
      const PetscReal value    = plane->value[cell * plane->n[0] + CellOf(plane, 0, i, pixels[0])];
      const PetscReal fraction = RDFraction(plane, value);
      const int       level    = (int)floor(fraction * (RD_COLOURS - 1) + 0.5);

      row[i] = !isfinite(value) || (style == RD_STYLE_PROFILE && height > fraction) ? RD_BLANK : PetscMin(level, top);
    }
  }
}

static void OnError(png_structp png, png_const_charp message PETSC_UNUSED)
{
  png_longjmp(png, 1);
}

static void OnWarning(png_structp png PETSC_UNUSED, png_const_charp message PETSC_UNUSED)
{
}

static void PutText(png_structp png, const char key[], const char text[])
{
  png_write_chunk_start(png, (png_const_bytep) "tEXt", (png_uint_32)(strlen(key) + 1 + strlen(text)));
  png_write_chunk_data(png, (png_const_bytep)key, strlen(key) + 1);
  png_write_chunk_data(png, (png_const_bytep)text, strlen(text));
  png_write_chunk_end(png);
}

/* Transparent, and white for a viewer that does not know of that. */
static void MakeBlank(png_structp png, png_infop info, unsigned char map[RD_COLOURS][3])
{
  png_byte opacity[RD_COLOURS] = {0};

  memset(opacity, 255, RD_BLANK);
  memset(map[RD_BLANK], 255, 3);
  png_set_tRNS(png, info, opacity, RD_COLOURS, NULL);
}

static void PutPNG(png_structp png, png_infop info, const RDPlane *plane, RDStyle style, const PetscInt pixels[2],
                   const char signature[], const png_byte canvas[])
{
  RDNumeral     min = RDNumeralOf(plane->min), max = RDNumeralOf(plane->max);
  png_text      text[] = {{.compression = PNG_TEXT_COMPRESSION_NONE, .key = "min", .text = min.text},
                          {.compression = PNG_TEXT_COMPRESSION_NONE, .key = "max", .text = max.text}};
  unsigned char map[RD_COLOURS][3];
  png_color     palette[RD_COLOURS];

  png_set_IHDR(png, info, pixels[0], pixels[1], 8,
               style == RD_STYLE_GREY ? PNG_COLOR_TYPE_GRAY : PNG_COLOR_TYPE_PALETTE, PNG_INTERLACE_NONE,
               PNG_COMPRESSION_TYPE_DEFAULT, PNG_FILTER_TYPE_DEFAULT);
  /* Neighbouring levels are neighbouring colours, so differences pack well even with the fastest search. */
  png_set_filter(png, 0, PNG_FILTER_UP);
  png_set_compression_level(png, style == RD_STYLE_GREY ? 4 : 1);
  if (style != RD_STYLE_GREY) {
    RDColourMap(plane->cyclic ? RD_COLOURS_CYCLIC : RD_COLOURS_RISING, map);
    if (style == RD_STYLE_PROFILE) memset(map[RD_BLANK], 176, 3);
    else if (plane->blanks) MakeBlank(png, info, map);
    for (int i = 0; i < RD_COLOURS; i++) palette[i] = (png_color){map[i][0], map[i][1], map[i][2]};
    png_set_PLTE(png, info, palette, RD_COLOURS);
    png_set_text(png, info, text, 2);
    /* The signature goes ahead of the palette, where the start of the file shows it. */
    png_write_info_before_PLTE(png, info);
    PutText(png, "Software", RD_PROGRAM_MARK);
    PutText(png, "Comment", signature);
  }
  png_write_info(png, info);
  for (PetscInt j = 0; j < pixels[1]; j++) png_write_row(png, canvas + j * pixels[0]);
  png_write_end(png, NULL);
}

/* libpng leaves by a jump when it fails. */
static PetscBool TryPNG(png_structp png, png_infop info, const RDPlane *plane, RDStyle style, const PetscInt pixels[2],
                        const char signature[], const png_byte canvas[])
{
  if (setjmp(png_jmpbuf(png))) return PETSC_FALSE;
  PutPNG(png, info, plane, style, pixels, signature, canvas);
  return PETSC_TRUE;
}

void RDEncodePNG(RDFault *fault, const RDPlane *plane, RDStyle style, const PetscInt pixels[2], const char signature[],
                 const char path[], FILE *file)
{
  png_byte   *canvas = RDAllocate(fault, pixels[0], pixels[1]);
  png_structp png;
  png_infop   info;

  if (!canvas) return;
  Paint(plane, style, pixels, canvas);
  png  = png_create_write_struct(PNG_LIBPNG_VER_STRING, NULL, OnError, OnWarning);
  info = png_create_info_struct(png);
  png_init_io(png, file);
  if (!info || !TryPNG(png, info, plane, style, pixels, signature, canvas)) RDFaultSystem(fault, "write", path, errno);
  png_destroy_write_struct(&png, &info);
  free(canvas);
}

/* Frees the plane. */
static void Save(RDOutput output, RDPlane plane, RDStyle style, const PetscInt pixels[2], const char name[])
{
  RDDraft draft;

  if (!plane.value) return;
  RDFileBegin(output, name, &draft);
  RDEncodePNG(&output->fault, &plane, style, pixels, RDSignature(output, name).text, draft.path.text, draft.file);
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
  free(plane.value);
}

/* The least whole multiple of n that is large enough to look at. */
static PetscInt Enlarged(PetscInt n)
{
  return n * ((LEAST_SIDE - 1) / n + 1);
}

/* The sides are as those of the box, and show every point of the plane if the greatest size allows. */
static void ChooseSize(RDGrid grid, const RDPlane *plane, PetscInt pixels[2])
{
  const PetscReal side[2] = {grid->hi[0] - grid->lo[0], grid->hi[1] - grid->lo[1]};
  const PetscReal longer = PetscMax(side[0], side[1]), density = PetscMax(plane->n[0] / side[0], plane->n[1] / side[1]);
  const PetscInt  most = Enlarged((PetscInt)PetscMin(round(density * longer), GREATEST_SIDE));

  for (PetscInt a = 0; a < 2; a++) pixels[a] = PetscMax((PetscInt)round(most * (side[a] / longer)), THINNEST);
}

static void SaveField(RDOutput output, RDPlane plane, const char name[])
{
  const PetscBool line      = (PetscBool)(output->grid->dim == 1);
  PetscInt        pixels[2] = {Enlarged(plane.n[0]), PROFILE_HEIGHT};

  if (!line) ChooseSize(output->grid, &plane, pixels);
  Save(output, plane, line ? RD_STYLE_PROFILE : RD_STYLE_COLOUR, pixels, name);
}

void RDWritePictures(RDOutput output, PetscInt snapshot)
{
  RDStore store;

  RDStoreOpen(output, RDPathOf(RD_SNAPSHOT_NAME, snapshot).text, &store);
  for (PetscInt f = 0; f < RDShownFields(output->system); f++)
    SaveField(output, RDReadPlane(&store, f, GREATEST_SIDE),
              RDPathOf("images/%s_%06" PetscInt_FMT ".png", RDPictureName(output, f).text, snapshot).text);
  RDStoreClose(&store);
}

void RDWriteModePictures(RDOutput output)
{
  RDStore store;

  RDStoreOpen(output, RD_MODES_NAME, &store);
  for (PetscInt i = 0; i < PetscMin(output->record->spectrum.n, RD_PICTURED_MODES); i++)
    for (PetscInt f = 0; f < output->system->fields; f++)
      SaveField(output, RDReadModePlane(&store, i, f, GREATEST_SIDE),
                RDPathOf("images/%s" RD_MODE_SUFFIX "%" PetscInt_FMT ".png", output->system->field[f], i).text);
  RDStoreClose(&store);
}

void RDWriteSpacetimePictures(RDOutput output)
{
  for (PetscInt f = 0; f < RDShownFields(output->system) && output->spacetime.rows; f++) {
    const RDPlane  plane     = RDSpacetimePlane(output, f, SPACETIME_HEIGHT);
    const PetscInt pixels[2] = {Enlarged(plane.n[0]), SPACETIME_HEIGHT};

    Save(output, plane, RD_STYLE_COLOUR, pixels,
         RDPathOf("images/%s" RD_SPACETIME_SUFFIX, RDPictureName(output, f).text).text);
  }
}
