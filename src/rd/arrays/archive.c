/* Which arrays of a file that holds several are the wanted ones, and which way its axes run. */
#include "rd/arrays/format.h"
#include <strings.h>

enum { NONE = -1, SEVERAL = -2 };

bool RDInputList(RDInputArchive *archive, const char name[], const RDInputShape *shape)
{
  struct RDInputEntry entry = {.size = 1};

  for (int a = 0; a < shape->rank; a++) entry.size *= (double)shape->extent[a];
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

/* Whether an array holds coordinates. X may, unless that is the name of a field. */
static bool IsAxis(const RDInputBlock *block, const char name[])
{
  for (size_t c = 0; c < block->extent[0]; c++)
    if (!strcmp(name, block->names[c])) return false;
  for (int a = RD_INPUT_AXES - (int)block->dim; a < RD_INPUT_AXES; a++)
    if (!strcasecmp(name, RDInputAxisNames[a])) return true;
  return false;
}

/* One outside all groups is preferred, and then one in the same case. */
static int Find(const RDInputArchive *archive, const RDInputBlock *block, const char wanted[])
{
  int found = NONE, best = 0;

  for (int i = 0; i < archive->n; i++) {
    const char *name = archive->entry[i].name, *bare = BareName(name);
    const int   score = strcasecmp(bare, wanted) != 0 || IsAxis(block, bare) != IsAxis(block, wanted)
                          ? 0
                          : 1 + !strcmp(bare, wanted) + 2 * (bare == name);

    if (score && score >= best) found = score == best ? SEVERAL : i;
    best = PetscMax(best, score);
  }
  return found;
}

/* The only array that is no scalar and holds no coordinates */
static int FindOnly(const RDInputArchive *archive, const RDInputBlock *block)
{
  int found = NONE;

  for (int i = 0; i < archive->n; i++)
    if ((archive->entry[i].size > 1 || RDInputPoints(block) == 1) && !IsAxis(block, BareName(archive->entry[i].name)))
      found = found == NONE ? i : SEVERAL;
  return found;
}

/* Turns an axis of the block round if the file has falling coordinates for it, as a line or as a whole mesh. */
static bool Orient(const RDInputArchive *archive, int a, RDInputBlock *block, Complaint *complaint)
{
  const size_t n       = block->extent[a];
  const int    i       = Find(archive, block, RDInputAxisNames[a]);
  const bool   is_mesh = i >= 0 && archive->entry[i].size == (double)RDInputPoints(block);

  if (n == 1 || !(is_mesh || (i >= 0 && archive->entry[i].size == (double)n))) return true;

  double      *keys = calloc(n, sizeof(double));
  RDInputBlock line = {.dim = is_mesh ? block->dim : RD_INPUT_AXES - a, .extent[0] = 1, .count[0] = 1, .array = keys};

  if (!keys) return Complain(complaint, "there is not enough memory to read it");
  for (int b = 1; b < RD_INPUT_AXES; b++) {
    line.extent[b] = is_mesh || b == a ? block->extent[b] : 1;
    line.count[b]  = b == a ? n : 1;
    line.stride[b] = 1;
  }

  bool ok = archive->read(archive->file, archive->entry[i].name, &line, complaint);

  if (ok && !RDInputPlace(block, a, n, keys, block->doubt))
    ok = Complain(complaint, "%s%s", block->doubt->text, is_mesh ? ". The axes of its arrays must be [z,] y, x" : "");
  for (size_t k = 0; ok && k < n; k++)
    if (keys[k] != (double)(keys[0] ? n - 1 - k : k))
      ok = Complain(complaint, "its %s neither rises nor falls; sort the arrays by it", RDInputAxisNames[a]);
  if (ok && keys[0]) {
    block->start[a] = n - block->start[a] - block->count[a];
    block->array += (ptrdiff_t)(block->count[a] - 1) * block->stride[a];
    block->stride[a] = -block->stride[a];
  }
  free(keys);
  return ok;
}

static bool Lacks(const RDInputArchive *archive, const char name[], int found, Complaint *complaint)
{
  ComplaintSet(complaint, "it has %s field %s; it holds", found == NONE ? "no" : "more than one", name);
  for (int i = 0; i < PetscMin(archive->n, 20); i++)
    ComplaintSet(complaint, "%s%s %.60s", complaint->text, i ? "," : "", archive->entry[i].name);
  if (!archive->n) return Complain(complaint, "%s no array of real numbers", complaint->text);
  return Complain(complaint, "%s%s. Save the array by itself, or read it by its own name with -rd_data_NAME",
                  complaint->text, archive->n > 20 ? ", ..." : "");
}

static bool ReadWanted(const RDInputArchive *archive, RDInputBlock block, Complaint *complaint)
{
  const size_t components = block.extent[0];
  const int    only       = FindOnly(archive, &block);

  if (archive->n > RD_INPUT_MAX_ARRAYS)
    return Complain(complaint, "it holds more than the limit of %d arrays; save the wanted ones by themselves",
                    RD_INPUT_MAX_ARRAYS);
  for (int a = 1; a < RD_INPUT_AXES && !archive->is_snapshot; a++)
    if (!Orient(archive, a, &block, complaint)) return false;
  /* An only array serves under any name, and may hold all fields. */
  if (only >= 0 && (components == 1 || archive->entry[only].size != (double)RDInputPoints(&block)))
    return archive->read(archive->file, archive->entry[only].name, &block, complaint);

  RDInputBlock single = block;

  single.extent[0] = single.count[0] = 1;
  for (size_t c = 0; c < components; c++, single.array += block.stride[0]) {
    const int i = Find(archive, &block, block.names[c]);

    if (i < 0) return Lacks(archive, block.names[c], i, complaint);
    if (!archive->read(archive->file, archive->entry[i].name, &single, complaint))
      return Complain(complaint, "in %.60s, %s", archive->entry[i].name, complaint->text);
  }
  return true;
}

bool RDInputChoose(RDInputArchive *archive, const RDInputBlock *block, Complaint *complaint)
{
  const bool ok = ReadWanted(archive, *block, complaint);

  for (int i = 0; archive->entry && i < PetscMin(archive->n, RD_INPUT_MAX_ARRAYS); i++) free(archive->entry[i].name);
  free(archive->entry);
  return ok;
}
