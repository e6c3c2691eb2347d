/* Which arrays of a file that holds several are the wanted ones, and which way their axes run. */
#include "rd/arrays/format.h"
#include <strings.h>

enum { NONE = -1, SEVERAL = -2, MOST_SHOWN = 20 };

bool RDInputList(RDInputArchive *archive, const char name[], const RDInputShape *shape, RDInputEntry entry)
{
  entry.name = NULL;
  entry.size = 1;
  for (int a = 0; shape && a < shape->rank; a++) entry.size *= (double)shape->extent[a];
  if (!archive->entry) archive->entry = calloc(RD_INPUT_MAX_ARRAYS, sizeof(entry));
  if (archive->entry && archive->n < RD_INPUT_MAX_ARRAYS) entry.name = strdup(name);
  if (entry.name) archive->entry[archive->n++] = entry;
  else archive->n = RD_INPUT_MAX_ARRAYS + 1;
  return entry.name;
}

static const char *BareName(const char name[])
{
  return strrchr(name, '/') ? strrchr(name, '/') + 1 : name;
}

static bool AreOne(const RDInputArchive *archive, int i, int j)
{
  return i == j || (i >= 0 && archive->entry[i].identity && archive->entry[i].identity == archive->entry[j].identity);
}

/* The axis of the grid whose coordinates an array holds, or 0. X may hold some, unless that is the name of a field. */
static int AxisOf(const RDInputBlock *block, const char name[])
{
  const int axis = RDInputAxisNamed(name);

  for (size_t c = 0; c < block->extent[0]; c++)
    if (!strcmp(name, block->names[c])) return 0;
  return axis >= RD_INPUT_AXES - (int)block->dim ? axis : 0;
}

typedef struct {
  int found, score;
} Best;

static void Consider(const RDInputArchive *archive, int i, int score, Best *best)
{
  if (score > best->score) *best = (Best){i, score};
  else if (score && score == best->score && !AreOne(archive, best->found, i)) best->found = SEVERAL;
}

/* One outside all groups is preferred, and then one in the same case. */
static int FindField(const RDInputArchive *archive, const RDInputBlock *block, const char wanted[])
{
  Best best = {NONE, 0};

  for (int i = 0; i < archive->n; i++) {
    const char *name = archive->entry[i].name, *bare = BareName(name);

    if (!strcasecmp(bare, wanted) && !AxisOf(block, bare))
      Consider(archive, i, 1 + !strcmp(bare, wanted) + 2 * (bare == name), &best);
  }
  return best.found;
}

/* The only array that is no scalar and holds no coordinates */
static int FindOnly(const RDInputArchive *archive, const RDInputBlock *block)
{
  Best best = {NONE, 0};

  for (int i = 0; i < archive->n; i++) {
    const RDInputEntry *entry = &archive->entry[i];

    if (!entry->auxiliary && (entry->size > 1 || RDInputPoints(block) == 1) && !AxisOf(block, BareName(entry->name)))
      Consider(archive, i, 1, &best);
  }
  return best.found;
}

/* Whether entry i lies in the group of some name of entry j */
static bool IsBeside(const RDInputArchive *archive, int i, int j)
{
  const char  *name  = archive->entry[i].name;
  const size_t group = (size_t)(BareName(name) - name);

  for (int k = 0; k < archive->n; k++) {
    const char *other = archive->entry[k].name;

    if (AreOne(archive, k, j) && (size_t)(BareName(other) - other) == group && !strncmp(name, other, group))
      return true;
  }
  return false;
}

/* The coordinates of an array, as a line or a whole mesh: those beside it, or else as a field is found. */
static int FindCoordinates(const RDInputArchive *archive, const RDInputBlock *block, int axis, int array)
{
  Best best = {NONE, 0};

  for (int i = 0; i < archive->n; i++) {
    const char  *name = archive->entry[i].name, *bare = BareName(name);
    const double size = archive->entry[i].size;
    const bool   fits =
      size == (double)block->extent[axis] || size == (double)RDInputPoints(block) ||
      (size > 1 && archive->entry[i].obstacle && !archive->entry[i].auxiliary); /* it may, for all one knows */

    if (AxisOf(block, bare) == axis && fits)
      Consider(archive, i,
               1 + !bare[1] + !strcmp(bare, RDInputAxisNames[axis]) + 3 * (bare == name) +
                 6 * IsBeside(archive, i, array),
               &best);
  }
  return best.found;
}

static bool ReadEntry(const RDInputArchive *archive, int i, const RDInputBlock *block, Complaint *complaint)
{
  const RDInputEntry *entry = &archive->entry[i];

  if (entry->obstacle)
    return Complain(complaint, "its %.60s is %s; save it as a full array of real numbers", entry->name,
                    entry->obstacle);
  return archive->read(archive->file, entry->name, block, complaint) ||
         Complain(complaint, "in %.60s, %s", entry->name, complaint->text);
}

/* Turns an axis of the block round if the file has falling coordinates for it. */
static bool Orient(const RDInputArchive *archive, int i, int a, RDInputBlock *block, Complaint *complaint)
{
  const size_t n = block->extent[a];

  if (i == SEVERAL)
    return Complain(complaint, "it has more than one array of coordinates for %s; keep one", RDInputAxisNames[a]);

  const bool   is_mesh = archive->entry[i].size != (double)n;
  double      *keys    = calloc(n, sizeof(double));
  RDInputBlock line    = *block;

  if (!keys) return ComplainOfMemory(complaint);
  line.dim   = is_mesh ? block->dim : RD_INPUT_AXES - a;
  line.array = keys;
  for (int b = 0; b < RD_INPUT_AXES; b++) {
    line.extent[b] = b && (is_mesh || b == a) ? block->extent[b] : 1;
    line.start[b]  = 0;
    line.count[b]  = b == a ? n : 1;
    line.stride[b] = 1;
  }
  line.of_coordinates = true;
  line.imaginary      = 0;

  bool ok = ReadEntry(archive, i, &line, complaint);

  if (ok && !RDInputOrient(block, a, keys, complaint))
    ok = Complain(complaint, "%s%s", complaint->text, is_mesh ? ". The axes of its arrays must be [z,] y, x" : "");
  free(keys);
  return ok;
}

/* `fields` is the whole of which `block` is a part. */
static bool ReadOriented(const RDInputArchive *archive, int i, const RDInputBlock *fields, RDInputBlock block,
                         Complaint *complaint)
{
  for (int a = 1; a < RD_INPUT_AXES && !archive->is_snapshot; a++) {
    const int coordinates = block.extent[a] > 1 ? FindCoordinates(archive, fields, a, i) : NONE;

    if (coordinates != NONE && !Orient(archive, coordinates, a, &block, complaint)) return false;
  }
  return ReadEntry(archive, i, &block, complaint);
}

static bool Lacks(const RDInputArchive *archive, const char name[], int found, Complaint *complaint)
{
  ComplaintSet(complaint, "it has %s field %s; it holds", found == NONE ? "no" : "more than one", name);
  for (int i = 0; i < PetscMin(archive->n, MOST_SHOWN); i++) {
    const char *obstacle = archive->entry[i].obstacle;

    ComplaintSet(complaint, "%s%s %.60s", complaint->text, i ? "," : "", archive->entry[i].name);
    if (obstacle) ComplaintSet(complaint, "%s (%s)", complaint->text, obstacle);
  }
  if (!archive->n) return Complain(complaint, "%s no array of real numbers", complaint->text);
  return Complain(complaint, "%s%s. Save the array by itself, or read it by its own name with -rd_data_NAME",
                  complaint->text, archive->n > MOST_SHOWN ? ", ..." : "");
}

/* An only array serves under any name, and may hold all fields; but never in the place of something else that has a
   field's name. A group of that name may hold it, and a scalar parameter may have a like name. */
static bool Serves(const RDInputArchive *archive, int only, const RDInputBlock *block)
{
  for (size_t c = 0; c < block->extent[0]; c++) {
    const int i = FindField(archive, block, block->names[c]);

    if (i == SEVERAL) return false;
    if (i == NONE || AreOne(archive, i, only)) continue;

    const RDInputEntry *named = &archive->entry[i];
    const char         *name  = archive->entry[only].name;

    if (TextStartsWith(name, named->name) && name[strlen(named->name)] == '/') continue;
    if (named->size > 1 || named->obstacle || !strcmp(named->name, block->names[c])) return false;
  }
  return block->extent[0] == 1 || archive->entry[only].size != (double)RDInputPoints(block);
}

static bool ReadWanted(const RDInputArchive *archive, const RDInputBlock *block, Complaint *complaint)
{
  if (archive->n > RD_INPUT_MAX_ARRAYS)
    return Complain(complaint, "it holds more than the limit of %d arrays; save the wanted ones by themselves",
                    RD_INPUT_MAX_ARRAYS);

  const int    only   = FindOnly(archive, block);
  RDInputBlock single = *block;

  if (only >= 0 && Serves(archive, only, block)) return ReadOriented(archive, only, block, *block, complaint);
  single.extent[0] = single.count[0] = 1;
  for (size_t c = 0; c < block->extent[0]; c++, single.array += block->stride[0]) {
    const int i = FindField(archive, block, block->names[c]);

    if (i < 0) return Lacks(archive, block->names[c], i, complaint);
    if (!ReadOriented(archive, i, block, single, complaint)) return false;
  }
  return true;
}

bool RDInputChoose(RDInputArchive *archive, const RDInputBlock *block, Complaint *complaint)
{
  const bool ok = ReadWanted(archive, block, complaint);

  for (int i = 0; archive->entry && i < PetscMin(archive->n, RD_INPUT_MAX_ARRAYS); i++) free(archive->entry[i].name);
  free(archive->entry);
  return ok;
}
