/* NumPy's .npy, versions 1 to 3: a magic string, a version, the length of the header, a Python dictionary with the
   keys descr, fortran_order and shape, and then the bare values. An .npz is a zip archive of such files. */
#include "rd/arrays/format.h"
#include <ctype.h>
#include <zip.h>
#include <zlib.h>

enum { MAX_HEADER = 16384 };

typedef struct {
  RDInputType  type;
  RDInputShape shape;
  bool         fortran;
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
  const bool quoted = strnlen(at, 5) == 5 && strchr("'\"", at[0]) && strchr("<>|=", at[1]);
  const bool wide   = quoted && !strncmp(at + 2, "c16", 3);
  const bool simple = quoted && at[4 + wide] == at[0] && strchr("fciub", at[2]) &&
                      (wide || strchr(at[2] == 'c'   ? "8"
                                      : at[2] == 'f' ? "248"
                                                     : "1248",
                                      at[3]));

  if (!simple)
    return Complain(
      complaint,
      "its type %.*s is not a float of 16, 32 or 64 bits, an integer or a boolean; save it with .astype(float)",
      (int)PetscMin(strcspn(at, ",\n"), 40), at);
  header->type =
    (RDInputType){at[2], wide ? 16 : (size_t)(at[3] - '0'), at[1] == '>' || (at[1] == '=' && PetscBinaryBigEndian())};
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

static bool ReadHeader(RDInputStream stream, Header *header, Complaint *complaint)
{
  static const char damaged[] = "its .npy header is damaged or cut short; save it again";
  unsigned char     start[12];
  char              dictionary[MAX_HEADER + 1];
  const char       *order;
  size_t            width, length;

  if (!stream.read(stream.source, start, 8)) return Complain(complaint, damaged);
  if (start[6] < 1 || start[6] > 3)
    return Complain(complaint, "it has version %d of .npy, and only 1 to 3 are known", start[6]);
  width = start[6] == 1 ? 2 : 4;
  if (!stream.read(stream.source, start + 8, width)) return Complain(complaint, damaged);
  length = (size_t)RDInputDecode((RDInputType){'u', width, false}, start + 8);
  if (length > MAX_HEADER)
    return Complain(complaint, "its .npy header is longer than the limit of %d bytes", MAX_HEADER);
  if (!stream.read(stream.source, dictionary, length)) return Complain(complaint, damaged);
  dictionary[length] = 0;
  order              = ValueOf(dictionary, "fortran_order");
  header->fortran    = TextStartsWith(order, "True");
  if (!header->fortran && !TextStartsWith(order, "False")) return Complain(complaint, damaged);
  if (!ParseShape(ValueOf(dictionary, "shape"), &header->shape))
    return header->shape.rank < RD_INPUT_MAX_RANK
             ? Complain(complaint, damaged)
             : Complain(complaint, "it has more than the limit of %d axes; squeeze it", RD_INPUT_MAX_RANK);
  return ParseType(ValueOf(dictionary, "descr"), header, complaint);
}

static bool ReadArray(RDInputStream stream, const RDInputBlock *block, Complaint *complaint)
{
  Header header = {0};

  if (!ReadHeader(stream, &header, complaint) || !RDInputMatch(block, &header.shape, complaint)) return false;
  if (header.type.kind == 'c' && !block->imaginary)
    return Complain(complaint, "it is complex; name a field in -rd_complex, or save it with .astype(float)");
  return RDInputCopy(stream, header.type, &header.shape, header.fortran, block) ||
         Complain(complaint, "it is cut short or damaged: it holds fewer values than its shape says");
}

/* zlib reads a file that is not compressed as it is. */
static bool FromFile(void *file, void *bytes, size_t n)
{
  return bytes ? gzfread(bytes, 1, n, file) == n : gzseek(file, (z_off_t)n, SEEK_CUR) >= 0;
}

bool RDInputNumPy(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  gzFile file = gzopen(path, "rb");
  bool   ok =
    file ? ReadArray((RDInputStream){FromFile, file}, block, complaint) : Complain(complaint, "it cannot be opened");
  char rest[8192];
  int  error = Z_OK;

  while (ok && !gzdirect(file) && gzread(file, rest, sizeof(rest)) > 0) continue; /* to the checksum */
  if (ok) (void)gzerror(file, &error);
  (void)gzclose(file);
  return ok && (!error || Complain(complaint, "it is compressed, and damaged or cut short"));
}

static bool FromZip(void *member, void *bytes, size_t n)
{
  char passed[8192];

  for (size_t part; !bytes && n; n -= part) {
    part = PetscMin(n, sizeof(passed));
    if (zip_fread(member, passed, part) != (zip_int64_t)part) return false;
  }
  return !n || zip_fread(member, bytes, n) == (zip_int64_t)n;
}

static bool ReadMember(void *zip, const char name[], const RDInputBlock *block, Complaint *complaint)
{
  char full[PATH_MAX + 8];

  (void)snprintf(full, sizeof(full), "%s.npy", name);

  zip_file_t *member = zip_fopen(zip, full, 0);

  if (!member) return Complain(complaint, "it is a damaged zip archive (%s)", zip_strerror(zip));

  const bool ok = ReadArray((RDInputStream){FromZip, member}, block, complaint);

  while (ok && FromZip(member, NULL, 1 << 20)) continue; /* to the checksum */

  const bool sound = !zip_error_code_zip(zip_file_get_error(member));

  (void)zip_fclose(member);
  return ok && (sound || Complain(complaint, "it is a damaged zip archive; save it again"));
}

bool RDInputZip(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  zip_t         *zip     = zip_open(path, ZIP_RDONLY, NULL);
  RDInputArchive archive = {.read = ReadMember, .file = zip};
  bool           room    = true;

  if (!zip) return Complain(complaint, "it is a zip archive that is damaged or cut short; save it again");
  ComplaintSet(complaint, "it is a workbook, or a zip archive without .npy files; save the sheet as CSV, or unpack it");
  for (zip_int64_t i = 0; room && i < zip_get_num_entries(zip, 0); i++) {
    const char *full   = zip_get_name(zip, (zip_uint64_t)i, 0);
    zip_file_t *member = full && TextEndsWith(full, ".npy") ? zip_fopen_index(zip, (zip_uint64_t)i, 0) : NULL;
    Header      header = {0};
    char        name[PATH_MAX];

    if (!member) continue;
    (void)snprintf(name, sizeof(name), "%.*s", (int)strlen(full) - 4, full);
    /* One of an unusable type is listed too, lest another be taken for the only one. */
    (void)ReadHeader((RDInputStream){FromZip, member}, &header, complaint);
    room = RDInputList(&archive, name, &header.shape, (RDInputEntry){0});
    (void)zip_fclose(member);
  }

  const bool ok = archive.n && RDInputChoose(&archive, block, complaint);

  zip_discard(zip);
  return ok;
}
