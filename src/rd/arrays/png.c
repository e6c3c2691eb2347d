/* A PNG picture as brightness from 0 to 1, with its top row at the greatest y. */
#include "rd/arrays/format.h"
#include <png.h>

enum { PIXEL_BYTES = 8 }; /* libpng expands every kind to red, green, blue and alpha of 16 bits */

static void Fail(png_structp png, png_const_charp message)
{
  ComplaintSet(png_get_error_ptr(png), "it is a damaged or incomplete PNG picture (%s)", message);
  png_longjmp(png, 1);
}

static void Ignore(png_structp png PETSC_UNUSED, png_const_charp message PETSC_UNUSED)
{
}

static double Brightness(const png_byte pixel[])
{
  double rgba[4];

  for (size_t c = 0; c < 4; c++) rgba[c] = png_get_uint_16(pixel + 2 * c);
  return RDInputBrightness(rgba, 65535);
}

/* May jump away, so the caller owns `pixels`. */
static bool Decode(png_structp png, png_infop info, const RDInputBlock *block, png_bytep volatile *pixels,
                   Complaint *complaint)
{
  size_t height, width, kept;
  int    passes;

  png_read_info(png, info);
  height = png_get_image_height(png, info);
  width  = png_get_image_width(png, info);

  RDInputShape shape = {.rank = 2, .extent = {height, width}};

  if (!RDInputMatch(block, &shape, complaint)) return false;
  if (png_get_valid(png, info, PNG_INFO_pCAL))
    return Complain(complaint, "it is a PNG picture with a calibration (pCAL); save the values as a TIFF of floats");
  png_set_expand_16(png);
  png_set_gray_to_rgb(png);
  png_set_add_alpha(png, 0xffff, PNG_FILLER_AFTER);
  passes = png_set_interlace_handling(png);
  png_read_update_info(png, info);
  kept    = passes > 1 ? height : 1; /* an interlaced row is complete only in the last pass */
  *pixels = calloc(kept, width * PIXEL_BYTES);
  if (!*pixels) return ComplainOfMemory(complaint);
  for (int pass = 1; pass <= passes; pass++) {
    for (size_t j = 0; j < height; j++) {
      png_bytep row = *pixels + j % kept * width * PIXEL_BYTES;

      png_read_row(png, row, NULL);
      for (size_t i = 0; pass == passes && i < width; i++)
        RDInputPut(block, &shape, (size_t[]){height - 1 - j, i}, Brightness(row + i * PIXEL_BYTES));
    }
  }
  return true;
}

bool RDInputPNG(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  FILE       *file          = fopen(path, "rb");
  png_structp png           = png_create_read_struct(PNG_LIBPNG_VER_STRING, complaint, Fail, Ignore);
  png_infop   info          = png ? png_create_info_struct(png) : NULL;
  png_bytep volatile pixels = NULL;
  volatile bool ok          = false;

  if (!file || !info) ComplaintSet(complaint, "it cannot be opened");
  else if (!setjmp(png_jmpbuf(png))) {
    png_init_io(png, file);
    png_set_keep_unknown_chunks(png, PNG_HANDLE_CHUNK_NEVER, NULL, -1); /* texts and colour profiles */
    png_set_keep_unknown_chunks(png, PNG_HANDLE_CHUNK_AS_DEFAULT, (png_const_bytep) "pCAL", 1);
    ok = Decode(png, info, block, &pixels, complaint);
  }
  png_destroy_read_struct(&png, &info, NULL);
  free(pixels);
  if (file) (void)fclose(file);
  return ok;
}
