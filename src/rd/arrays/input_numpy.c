/* NumPy's .npy, versions 1 to 3: a magic string, a version, the length of the header, a Python dictionary with the
   keys descr, fortran_order and shape, and then the bare values. Each rank reads only the runs of its own block. */
#include "rd/arrays/input_format.h"
#include <ctype.h>
#include <stdint.h>

enum { MAX_HEADER = 16384, CHUNK = 1024 };

typedef struct {
  char         kind; /* f, i, u or b */
  size_t       width;
  bool         big_endian, fortran;
  RDInputShape shape;
  off_t        data; /* where the values start */
} Header;

static const char *SkipSpaces(const char *at)
{
  return at + strspn(at, " \t\n");
}

static const char *ValueOf(const char dictionary[], const char key[])
{
  const char *at = strstr(dictionary, key);

  at = at ? strchr(at, ':') : NULL;
  return at ? SkipSpaces(at + 1) : "";
}

static bool ParseType(const char *at, Header *header, Complaint *complaint)
{
  const bool simple = strnlen(at, 5) == 5 && strchr("'\"", at[0]) && strchr("<>|=", at[1]) && strchr("fiub", at[2]) &&
                      strchr(at[2] == 'f' ? "248" : "1248", at[3]) && at[4] == at[0];

  if (!simple)
    return Complain(
      complaint,
      "its type %.*s is not a float of 16, 32 or 64 bits, an integer or a boolean; save it with .astype(float)",
      (int)PetscMin(strcspn(at, ",\n"), 40), at);
  header->big_endian = at[1] == '>' || (at[1] == '=' && PetscBinaryBigEndian());
  header->kind       = at[2];
  header->width      = (size_t)(at[3] - '0');
  return true;
}

static bool ParseShape(const char *at, RDInputShape *shape)
{
  if (*at != '(') return false;
  for (at = SkipSpaces(at + 1); isdigit((unsigned char)*at) && shape->rank < RD_INPUT_MAX_RANK;) {
    char *end;

    shape->extent[shape->rank++] = strtoull(at, &end, 10);
    at                           = SkipSpaces(end + (*end == 'L')); /* as Python 2 wrote it */
    if (*at == ',') at = SkipSpaces(at + 1);
  }
  return *at == ')';
}

static uint64_t Bits(const unsigned char bytes[], size_t width, bool big_endian)
{
  uint64_t bits = 0;

  for (size_t i = 0; i < width; i++) bits = bits << 8 | bytes[big_endian ? i : width - 1 - i];
  return bits;
}

static bool ReadHeader(FILE *file, Header *header, Complaint *complaint)
{
  static const char damaged[] = "its .npy header is damaged or cut short; save it again";
  unsigned char     start[12];
  char              dictionary[MAX_HEADER + 1];
  const char       *order;
  size_t            width, length;

  if (fread(start, 1, 8, file) != 8) return Complain(complaint, damaged);
  if (start[6] < 1 || start[6] > 3)
    return Complain(complaint, "it has version %d of .npy, and only 1 to 3 are known", start[6]);
  width = start[6] == 1 ? 2 : 4;
  if (fread(start + 8, 1, width, file) != width) return Complain(complaint, damaged);
  length = Bits(start + 8, width, false);
  if (length > MAX_HEADER || fread(dictionary, 1, length, file) != length) return Complain(complaint, damaged);
  dictionary[length] = 0;
  order              = ValueOf(dictionary, "fortran_order");
  header->fortran    = TextStartsWith(order, "True");
  header->data       = (off_t)(8 + width + length);
  if (!header->fortran && !TextStartsWith(order, "False")) return Complain(complaint, damaged);
  if (!ParseShape(ValueOf(dictionary, "shape"), &header->shape)) return Complain(complaint, damaged);
  return ParseType(ValueOf(dictionary, "descr"), header, complaint);
}

/* IEEE binary16: a sign, 5 bits of exponent with a bias of 15, and 10 of fraction. */
static double FromHalf(uint64_t bits)
{
  const int exponent = (int)(bits >> 10 & 31), fraction = (int)(bits & 1023);
  double    size = exponent ? ldexp(1024 + fraction, exponent - 25) : ldexp(fraction, -24);

  if (exponent == 31) size = fraction ? NAN : INFINITY;
  return bits >> 15 ? -size : size;
}

static double Decode(const Header *header, const unsigned char bytes[])
{
  const uint64_t bits = Bits(bytes, header->width, header->big_endian), sign = 1ULL << (8 * header->width - 1);
  const union {
    uint32_t bits;
    float    value;
  } as_float = {(uint32_t)bits};
  const union {
    uint64_t bits;
    double   value;
  } as_double = {bits};

  if (header->kind == 'b') return bits != 0;
  if (header->kind == 'u') return (double)bits;
  if (header->kind == 'i') return (double)(int64_t)((bits ^ sign) - sign);
  return header->width == 2 ? FromHalf(bits) : header->width == 4 ? as_float.value : as_double.value;
}

/* Reads n neighbouring values of the file to every stride-th place of `out`. */
static bool ReadRun(FILE *file, const Header *header, size_t first, size_t n, size_t stride, PetscScalar out[])
{
  const off_t   offset = header->data + (off_t)(first * header->width);
  unsigned char bytes[CHUNK * sizeof(double)];

  if (ftello(file) != offset && fseeko(file, offset, SEEK_SET)) return false;
  for (size_t done = 0; done < n; done += CHUNK) {
    const size_t part = PetscMin(n - done, CHUNK);

    if (fread(bytes, header->width, part, file) != part) return false;
    for (size_t i = 0; i < part; i++) out[(done + i) * stride] = Decode(header, bytes + i * header->width);
  }
  return true;
}

bool RDInputNumPy(FILE *file, const RDInputBlock *block, Complaint *complaint)
{
  Header header = {0};
  int    axis[RD_INPUT_AXES], order[RD_INPUT_AXES], n = 0; /* the block's axes from the file's fastest to its slowest */
  size_t runs = 1;

  if (!ReadHeader(file, &header, complaint) || !RDInputMatch(block, &header.shape, axis, complaint)) return false;
  for (int i = 0; i < RD_INPUT_AXES; i++) {
    const int a = header.fortran ? i : RD_INPUT_AXES - 1 - i;

    if (axis[a] >= 0) order[n++] = a;
  }
  if (!n) order[n++] = 0;
  for (int i = 1; i < n; i++) runs *= block->count[order[i]];
  for (size_t run = 0; run < runs; run++) {
    size_t first = block->start[order[0]], step = block->extent[order[0]], rest = run, offset = 0;

    for (int i = 1; i < n; i++) {
      const int a = order[i];

      first += (block->start[a] + rest % block->count[a]) * step;
      offset += rest % block->count[a] * RDInputStride(block, a);
      rest /= block->count[a];
      step *= block->extent[a];
    }
    if (!ReadRun(file, &header, first, block->count[order[0]], RDInputStride(block, order[0]), block->array + offset))
      return Complain(complaint, "it is cut short: it holds fewer values than its shape says");
  }
  return true;
}
