/* A PNG picture as brightness from 0 to 1, with its top row at the greatest y. */
#include "rd/arrays/input_format.h"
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

/* The luma of ITU-R BT.601, from the samples as stored, over a white background. Whole weights keep grey exact. */
static double Brightness(const png_byte pixel[])
{
  const double luma =
    (299 * png_get_uint_16(pixel) + 587 * png_get_uint_16(pixel + 2) + 114 * png_get_uint_16(pixel + 4)) / 65535e3;
  const double alpha = png_get_uint_16(pixel + 6) / 65535.0;

  return alpha * luma + (1 - alpha);
}

/* May jump away, so the caller owns `pixels`. */
static bool Decode(png_structp png, png_infop info, const RDInputBlock *block, png_bytep volatile *pixels,
                   Complaint *complaint)
{
  size_t height, width, kept;
  int    axis[RD_INPUT_AXES], passes;

  png_read_info(png, info);
  height = png_get_image_height(png, info);
  width  = png_get_image_width(png, info);
  if (!RDInputMatch(block, &(RDInputShape){2, {height, width}}, axis, complaint)) return false;
  png_set_expand_16(png);
  png_set_gray_to_rgb(png);
  png_set_add_alpha(png, 0xffff, PNG_FILLER_AFTER);
  passes = png_set_interlace_handling(png);
  png_read_update_info(png, info);
  kept    = passes > 1 ? height : 1; /* an interlaced row is complete only in the last pass */
  *pixels = calloc(kept, width * PIXEL_BYTES);
  if (!*pixels) return Complain(complaint, "there is not enough memory to read it");
  for (int pass = 1; pass <= passes; pass++) {
    for (size_t j = 0; j < height; j++) {
      png_bytep row = *pixels + j % kept * width * PIXEL_BYTES;

      png_read_row(png, row, NULL);
      for (size_t i = 0; pass == passes && i < width; i++)
        RDInputStore(block, (height - 1 - j) * width + i, Brightness(row + i * PIXEL_BYTES));
    }
  }
  return true;
}

bool RDInputPicture(FILE *file, const RDInputBlock *block, Complaint *complaint)
{
  png_structp png           = png_create_read_struct(PNG_LIBPNG_VER_STRING, complaint, Fail, Ignore);
  png_infop   info          = png ? png_create_info_struct(png) : NULL;
  png_bytep volatile pixels = NULL;
  volatile bool ok          = false;

  if (!info) ComplaintSet(complaint, "libpng cannot be started");
  else if (!setjmp(png_jmpbuf(png))) {
    png_init_io(png, file);
    png_set_keep_unknown_chunks(png, PNG_HANDLE_CHUNK_NEVER, NULL, -1); /* texts and colour profiles */
    ok = Decode(png, info, block, &pixels, complaint);
  }
  png_destroy_read_struct(&png, &info, NULL);
  free(pixels);
  return ok;
}
