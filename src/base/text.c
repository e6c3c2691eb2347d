#include "base/text.h"
#include <errno.h>
#include <locale.h>
#include <stdarg.h>
#include <stdint.h>
#include <strings.h>
#include <sys/stat.h>
#include <zlib.h>

void ComplaintSet(Complaint *complaint, const char format[], ...)
{
  Complaint fresh;
  va_list   arguments;

  va_start(arguments, format);
  (void)vsnprintf(fresh.text, sizeof(fresh.text), format, arguments);
  va_end(arguments);
  *complaint = fresh;
}

/* Reads to the end, or to one byte beyond the limit. */
static unsigned char *ReadUpTo(gzFile file, size_t limit, size_t *size)
{
  unsigned char *bytes = NULL;

  for (size_t capacity = 0; *size == capacity && *size <= limit;) {
    capacity = capacity + 1 + PetscMin(capacity + 65535, limit - capacity);

    unsigned char *larger = realloc(bytes, capacity);

    if (!larger) free(bytes);
    if (!(bytes = larger)) break;
    *size += gzfread(bytes + *size, 1, capacity - *size, file);
  }
  return bytes;
}

unsigned char *FileContents(const char path[], size_t megabytes, size_t *size, Complaint *complaint)
{
  const size_t limit = megabytes << 20;
  struct stat  status;

  *size = !stat(path, &status) && (size_t)status.st_size > limit ? limit + 1 : 0;

  gzFile         file  = gzopen(path, "rb");
  unsigned char *bytes = file ? ReadUpTo(file, limit, size) : NULL;
  int            error = Z_ERRNO;

  if (bytes) (void)gzerror(file, &error);
  if (*size > limit) ComplaintSet(complaint, "its text is larger than the limit of %zu MiB", megabytes);
  else if (error == Z_ERRNO) ComplaintSet(complaint, "%s", strerror(errno));
  else if (error) ComplaintSet(complaint, "it is compressed, and damaged or cut short");
  (void)gzclose(file);
  if (!error && *size <= limit) return bytes;
  free(bytes);
  return NULL;
}

double TextToNumber(const char text[], char **end)
{
  static locale_t plain;

  if (!plain) plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
  return strtod_l(text, end, plain);
}

/* The length of the UTF-8 sequence that starts `size` bytes, and its code point; 0 if there is none. */
static size_t FromUTF8(const unsigned char bytes[], size_t size, uint32_t *code)
{
  static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
  const size_t          length  = bytes[0] < 0x80 ? 1 : bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;

  *code = bytes[0];
  if (length == 1) return 1;
  if (bytes[0] < 0xc2 || bytes[0] > 0xf4 || length > size) return 0;
  *code &= 0xffU >> (length + 1);
  for (size_t i = 1; i < length; i++) {
    if ((bytes[i] & 0xc0) != 0x80) return 0;
    *code = *code << 6 | (bytes[i] & 0x3f);
  }
  return *code >= least[length] && *code <= 0x10ffff ? length : 0;
}

static char *ToUTF8(uint32_t code, char *out)
{
  static const unsigned char lead[] = {0, 0xc0, 0xe0, 0xf0};
  const int                  more   = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);

  *out++ = (char)(lead[more] | code >> 6 * more);
  for (int i = more - 1; i >= 0; i--) *out++ = (char)(0x80 | (code >> 6 * i & 0x3f));
  return out;
}

static uint32_t FromWindows1252(unsigned char byte)
{
  static const uint16_t from_0x80[32] = {0x20ac, 0xfffd, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021,
                                         0x02c6, 0x2030, 0x0160, 0x2039, 0x0152, 0xfffd, 0x017d, 0xfffd,
                                         0xfffd, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022, 0x2013, 0x2014,
                                         0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0xfffd, 0x017e, 0x0178};

  return byte >= 0x80 && byte < 0xa0 ? from_0x80[byte - 0x80] : byte;
}

typedef struct {
  size_t width; /* of a code unit, in bytes */
  bool   big_endian;
} Encoding;

static uint32_t CodeUnit(Encoding encoding, const unsigned char bytes[])
{
  uint32_t unit = 0;

  for (size_t i = 0; i < encoding.width; i++)
    unit = unit << 8 | bytes[encoding.big_endian ? i : encoding.width - 1 - i];
  return unit;
}

/* A wide encoding shows by its byte-order mark, or else by making most of the first code units ASCII. */
static Encoding DetectEncoding(const unsigned char bytes[], size_t size)
{
  static const Encoding wide[] = {{4, false}, {4, true}, {2, false}, {2, true}};

  for (size_t e = 0; e < PETSC_STATIC_ARRAY_LENGTH(wide); e++) {
    const size_t units = PetscMin(size / wide[e].width, 4096);
    size_t       ascii = 0;

    if (units && CodeUnit(wide[e], bytes) == 0xfeff) return wide[e];
    for (size_t i = 0; i < units; i++) ascii += CodeUnit(wide[e], bytes + i * wide[e].width) - 1 < 0x7f;
    if (2 * ascii > units) return wide[e];
  }
  return (Encoding){1, false};
}

/* The length of the character that starts `size` bytes, and its code point; 0 if it is cut short or impossible. */
static size_t NextCharacter(Encoding encoding, const unsigned char bytes[], size_t size, uint32_t *code)
{
  if (encoding.width == 1) {
    const size_t length = FromUTF8(bytes, size, code);

    if (!length) *code = FromWindows1252(bytes[0]);
    return length ? length : 1;
  }
  if (size < encoding.width) return 0;
  *code = CodeUnit(encoding, bytes);
  if (encoding.width == 2 && size >= 4 && *code >> 10 == 0x36 && CodeUnit(encoding, bytes + 2) >> 10 == 0x37) {
    *code = 0x10000 + ((*code & 0x3ff) << 10) + (CodeUnit(encoding, bytes + 2) & 0x3ff); /* a surrogate pair */
    return 4;
  }
  return *code <= 0x10ffff ? encoding.width : 0;
}

char *TextDecode(const unsigned char bytes[], size_t size, Complaint *complaint)
{
  const Encoding encoding = DetectEncoding(bytes, size);
  char          *text = malloc(3 * size + 1), *out = text;
  uint32_t       code = 0, previous = 0;

  if (!text) ComplaintSet(complaint, "there is not enough memory to read it");
  for (size_t at = 0, length; text && at < size; at += length, previous = code) {
    length = NextCharacter(encoding, bytes + at, size - at, &code);
    if (!length || !code) {
      ComplaintSet(complaint, "it is not plain text, or is damaged at byte %zu; save it as text in UTF-8", at);
      free(text);
      return NULL;
    }
    if (code == 0xfeff || (code == '\n' && previous == '\r')) continue;
    if (code == 0x1a && at + length == size) continue; /* the end-of-file mark of DOS */
    out = ToUTF8(code == '\r' || code == 0x85 || code == 0x2028 || code == 0x2029 ? '\n' : code, out);
  }
  if (text) *out = 0;
  return text;
}

int TextPlain(const char text[], size_t *length)
{
  static const struct {
    uint32_t first, last;
    int      plain;
  } table[] = {
    {0x2010, 0x2015, '-'},
    {0x2212, 0x2212, '-'},
    {0xfe63, 0xfe63, '-'},
    {0xff0d, 0xff0d, '-'},
    {0x00a0, 0x00a0, ' '},
    {0x2000, 0x200a, ' '},
    {0x202f, 0x202f, ' '},
    {0x3000, 0x3000, ' '},
    {0x2018, 0x201b, '\''},
    {0x201c, 0x201f, '"'},
    {0x00ab, 0x00ab, '"'},
    {0x00bb, 0x00bb, '"'},
    {0x00d7, 0x00d7, '*'},
    {0x2217, 0x2217, '*'},
    {0x00ad, 0x00ad, TEXT_INVISIBLE},
    {0x200b, 0x200f, TEXT_INVISIBLE},
    {0x2060, 0x2060, TEXT_INVISIBLE},
    {0xfeff, 0xfeff, TEXT_INVISIBLE},
  };
  uint32_t     code;
  const size_t bytes = FromUTF8((const unsigned char *)text, 4, &code); /* it stops at the closing zero */

  for (size_t i = 0; bytes > 1 && i < PETSC_STATIC_ARRAY_LENGTH(table); i++) {
    if (code < table[i].first || code > table[i].last) continue;
    if (length) *length = bytes;
    return table[i].plain;
  }
  if (length) *length = 1;
  return (unsigned char)text[0];
}

void TextSimplify(char text[])
{
  char  *out = text;
  size_t length;

  for (const char *in = text; *in; in += length) {
    const int plain = TextPlain(in, &length);

    if (plain != TEXT_INVISIBLE) *out++ = (char)plain;
  }
  *out = 0;
}

bool TextStartsWith(const char text[], const char start[])
{
  return !strncasecmp(text, start, strlen(start));
}

bool TextEndsWith(const char text[], const char end[])
{
  const size_t length = strlen(text), tail = strlen(end);

  return length >= tail && !strcasecmp(text + length - tail, end);
}

const char *TextStartOf(const char text[], const char *const starts[])
{
  while (*starts && !TextStartsWith(text, *starts)) starts++;
  return *starts;
}

bool TextIsOneOf(const char text[], const char *const list[])
{
  while (*list && strcasecmp(text, *list) != 0) list++;
  return *list;
}
