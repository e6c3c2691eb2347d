#include "base/text.h"
#include <errno.h>
#include <iconv.h>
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

/* A mark within the text outlives the rewording of a complaint, and its way to the other ranks. */
static const char no_memory[] = "out of memory while reading it";

void ComplaintSetMemory(Complaint *complaint)
{
  ComplaintSet(complaint, "%s", no_memory);
}

bool ComplaintIsMemory(const Complaint *complaint)
{
  return strstr(complaint->text, no_memory);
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
  else if (file && !bytes) ComplaintSetMemory(complaint);
  else if (error == Z_ERRNO) ComplaintSet(complaint, "%s", strerror(errno));
  else if (error) ComplaintSet(complaint, "it is compressed, and damaged or cut short");
  (void)gzclose(file);
  if (!error && *size <= limit) return bytes;
  free(bytes);
  return NULL;
}

/* What a byte-order mark declares, by iconv's name for it; NULL if there is none, or that of UTF-8. */
static const char *DeclaredEncoding(const unsigned char bytes[], size_t size)
{
  if (size >= 4 && (!memcmp(bytes, "\xff\xfe\0\0", 4) || !memcmp(bytes, "\0\0\xfe\xff", 4))) return "UTF-32";
  return size >= 2 && (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2)) ? "UTF-16" : NULL;
}

/* To UTF-8. `length` is the room in `text`, and then what is used of it. */
static bool Convert(const char encoding[], const unsigned char bytes[], size_t size, char text[], size_t *length)
{
  iconv_t converter = iconv_open("UTF-8", encoding);
  char   *in = (char *)bytes, *out = text;

  if ((intptr_t)converter == -1) return false;
  (void)iconv(converter, &in, &size, &out, length);
  (void)iconv_close(converter);
  *length = (size_t)(out - text);
  return !size;
}

/* Ends each line with \n, and drops byte-order marks, which joined files have within them, and DOS's last byte. */
static void NormaliseLines(char text[])
{
  static const char *const ends[] = {"\r\n", "\r", "\xc2\x85", "\u2028", "\u2029", NULL};
  static const char        mark[] = "\ufeff";
  char                    *out    = text;

  for (const char *in = text; *in && (*in != '\x1a' || in[1]);) {
    const bool  common = *in != '\r' && (unsigned char)*in < 0x80;
    const char *end    = common ? NULL : TextStartOf(in, ends);

    if (end) *out++ = '\n', in += strlen(end);
    else if (!common && TextStartsWith(in, mark)) in += strlen(mark);
    else *out++ = *in++;
  }
  *out = 0;
}

char *TextDecode(const unsigned char bytes[], size_t size, Complaint *complaint)
{
  const char *encoding = DeclaredEncoding(bytes, size);
  size_t      length   = encoding ? size + size / 2 : size; /* two bytes of UTF-16 make at most three of UTF-8 */
  char       *text     = malloc(length + 1);

  if (text && !encoding) memcpy(text, bytes, size);
  if (!text) ComplaintSetMemory(complaint);
  else if (encoding && !Convert(encoding, bytes, size, text, &length))
    ComplaintSet(complaint, "it is %s that is damaged or cut short; save it as text in UTF-8", encoding);
  else if (memchr(text, 0, length))
    ComplaintSet(complaint, "it is not plain text, or is UTF-16 without a byte-order mark; save it as text in UTF-8");
  else {
    text[length] = 0;
    NormaliseLines(text);
    return text;
  }
  free(text);
  return NULL;
}

int TextPlain(const char text[], size_t *length)
{
  /* UTF-8 sorts as its code points do. */
  static const struct {
    const char *first, *last;
    int         plain;
  } ranges[] = {{"\u2010", "\u2015", '-'},
                {"\u2212", "\u2212", '-'},
                {"\ufe63", "\ufe63", '-'},
                {"\uff0d", "\uff0d", '-'},
                {"\u00a0", "\u00a0", ' '},
                {"\u2000", "\u200a", ' '},
                {"\u202f", "\u202f", ' '},
                {"\u3000", "\u3000", ' '},
                {"\u2018", "\u201b", '\''},
                {"\u201c", "\u201f", '"'},
                {"\u00ab", "\u00ab", '"'},
                {"\u00bb", "\u00bb", '"'},
                {"\u00d7", "\u00d7", '*'},
                {"\u2217", "\u2217", '*'},
                {"\u00ad", "\u00ad", TEXT_INVISIBLE},
                {"\u200b", "\u200f", TEXT_INVISIBLE},
                {"\u2060", "\u2060", TEXT_INVISIBLE},
                {"\ufeff", "\ufeff", TEXT_INVISIBLE}};

  for (size_t i = 0; (unsigned char)text[0] >= 0x80 && i < PETSC_STATIC_ARRAY_LENGTH(ranges); i++) {
    const size_t bytes = strlen(ranges[i].first);

    if (strncmp(text, ranges[i].first, bytes) < 0 || strncmp(text, ranges[i].last, bytes) > 0) continue;
    if (length) *length = bytes;
    return ranges[i].plain;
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
