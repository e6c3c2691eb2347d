/* Binary numbers one after another, of which each rank decodes only the runs of its own block. */
#include "rd/arrays/format.h"
#include <stdint.h>

enum { CHUNK = 1024 };

static uint64_t Bits(const unsigned char bytes[], size_t width, bool big_endian)
{
  uint64_t bits = 0;

  for (size_t i = 0; i < width; i++) bits = bits << 8 | bytes[big_endian ? i : width - 1 - i];
  return bits;
}

/* IEEE binary16: a sign, 5 bits of exponent with a bias of 15, and 10 of fraction. */
static double FromHalf(uint64_t bits)
{
  const int exponent = (int)(bits >> 10 & 31), fraction = (int)(bits & 1023);
  double    size = exponent ? ldexp(1024 + fraction, exponent - 25) : ldexp(fraction, -24);

  if (exponent == 31) size = fraction ? NAN : INFINITY;
  return bits >> 15 ? -size : size;
}

double RDInputDecode(RDInputType type, const unsigned char bytes[])
{
  const uint64_t bits = Bits(bytes, type.width, type.big_endian), sign = 1ULL << ((8 * type.width - 1) % 64);
  const union {
    uint32_t bits;
    float    value;
  } as_float = {(uint32_t)bits};
  const union {
    uint64_t bits;
    double   value;
  } as_double = {bits};

  if (type.kind == 'b') return bits != 0;
  if (type.kind == 'u') return (double)bits;
  if (type.kind == 'i') return (double)(int64_t)((bits ^ sign) - sign);
  return type.width == 2 ? FromHalf(bits) : type.width == 4 ? as_float.value : as_double.value;
}

bool RDInputFromMemory(void *source, void *bytes, size_t n)
{
  const char **at = (const char **)source;

  if (bytes) memcpy(bytes, *at, n);
  *at += n;
  return true;
}

/* Reads the next n values to every stride-th place of `out`, and any imaginary parts so far beyond those. */
static bool ReadRun(RDInputStream stream, RDInputType type, size_t n, ptrdiff_t stride, ptrdiff_t imaginary,
                    PetscScalar out[])
{
  const RDInputType real = type.kind == 'c' ? (RDInputType){'f', type.width / 2, type.big_endian} : type;
  unsigned char     bytes[2 * sizeof(double) * CHUNK];

  for (size_t done = 0; done < n; done += CHUNK) {
    const size_t part = PetscMin(n - done, CHUNK);

    if (!stream.read(stream.source, bytes, part * type.width)) return false;
    for (size_t i = 0; i < part; i++) out[(ptrdiff_t)(done + i) * stride] = RDInputDecode(real, bytes + i * type.width);
    for (size_t i = 0; i < part && type.kind == 'c'; i++)
      out[(ptrdiff_t)(done + i) * stride + imaginary] = RDInputDecode(real, bytes + i * type.width + real.width);
  }
  return true;
}

bool RDInputCopy(RDInputStream stream, RDInputType type, const RDInputShape *shape, bool fortran,
                 const RDInputBlock *block)
{
  int    order[RD_INPUT_AXES] = {0}, n = 0; /* the block's axes from the file's fastest to its slowest */
  size_t runs = 1, at = 0;

  for (int i = 0; i < shape->rank; i++)
    for (int a = 0; a < RD_INPUT_AXES && n < RD_INPUT_AXES; a++)
      if (shape->axis[a] == (fortran ? i : shape->rank - 1 - i)) order[n++] = a;
  for (int i = 1; i < n; i++) runs *= block->count[order[i]];
  for (size_t run = 0; run < runs; run++) {
    size_t    first = block->start[order[0]], step = block->extent[order[0]], rest = run;
    ptrdiff_t offset = 0;

    for (int i = 1; i < n; i++) {
      const int a = order[i];

      first += (block->start[a] + rest % block->count[a]) * step;
      offset += (ptrdiff_t)(rest % block->count[a]) * block->stride[a];
      rest /= block->count[a];
      step *= block->extent[a];
    }
    if (first > at && !stream.read(stream.source, NULL, (first - at) * type.width)) return false;
    if (!ReadRun(stream, type, block->count[order[0]], block->stride[order[0]], block->imaginary,
                 block->array + offset))
      return false;
    at = first + block->count[order[0]];
  }
  return true;
}
