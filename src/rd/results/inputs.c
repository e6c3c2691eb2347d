/* The arrays that a program has given, saved as the files that run.opts names. A file's name ends with the hash of its
   bytes, which tells it from the user's own. */
#include "base/text.h"
#include "rd/results/outputimpl.h"
#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

enum { NUMPY_HEADER = 256, NUMPY_PREAMBLE = 10 };

static PetscBool IsTable(RDHeld held)
{
  return (PetscBool)TextStartsWith(held->option, "rd_table_");
}

/* Adds bytes to the hash, and to the file if there is one. */
static void Put(const void *bytes, size_t n, FILE *file, uint64_t *hash)
{
  *hash = RDHash(*hash, (const char *)bytes, n);
  if (file) (void)fwrite(bytes, 1, n, file);
}

/* A table as text, and any other array as .npy. Gives the hash. */
static uint64_t Serialize(RDHeld held, FILE *file)
{
  uint64_t hash = RD_HASH_START;
  char     text[NUMPY_HEADER + 1];
  int      n;

  if (IsTable(held)) {
    for (size_t i = 0; i < held->size; i += 2) {
      n = snprintf(text, sizeof(text), "%s %s\n", RDNumeralOf(held->values[i]).text,
                   RDNumeralOf(held->values[i + 1]).text);
      Put(text, (size_t)n, file, &hash);
    }
    return hash;
  }
  n = snprintf(text, sizeof(text), "\223NUMPY\1%c%c%c{'descr': '%cf8', 'fortran_order': False, 'shape': (", 0,
               NUMPY_HEADER - NUMPY_PREAMBLE, 0, PetscBinaryBigEndian() ? '>' : '<');
  for (int a = 0; a < held->rank; a++) n += snprintf(text + n, sizeof(text) - n, "%zu,", held->extent[a]);
  (void)snprintf(text + n, sizeof(text) - n, "%-*s\n", NUMPY_HEADER - n - 1, ")}");
  Put(text, NUMPY_HEADER, file, &hash);
  Put(held->values, held->size * sizeof(PetscScalar), file, &hash);
  return hash;
}

uint64_t RDInputHash(RDHeld held)
{
  return Serialize(held, NULL);
}

RDPath RDInputName(RDHeld held)
{
  return RDPathOf("inputs/%s-%016" PRIx64 ".%s", held->option + strlen("rd_"), RDInputHash(held),
                  IsTable(held) ? "txt" : "npy");
}

static PetscBool IsNamedByItsHash(const char path[])
{
  const char *dash = strrchr(path, '-');
  uint64_t    hash;

  return (PetscBool)(dash && strlen(dash) == strlen("-0123456789abcdef.npy") && RDHashFile(path, &hash) &&
                     TextStartsWith(dash, RDPathOf("-%016" PRIx64 ".", hash).text));
}

static PetscBool IsNeeded(const char path[], const RDSettings *settings)
{
  char absolute[PATH_MAX];

  if (!realpath(path, absolute)) return PETSC_TRUE;
  for (PetscInt i = 0; i < settings->n; i++)
    if (!strcmp(settings->entry[i].value, absolute)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static void DropUnneeded(RDOutput output, const char folder[], const RDSettings *settings)
{
  DIR *listing = opendir(folder);

  if (!listing) return;
  for (const struct dirent *entry; (entry = readdir(listing));) {
    const RDPath path = RDPathOf("%s/%s", folder, entry->d_name);

    if (!IsNeeded(path.text, settings) && IsNamedByItsHash(path.text)) RDRemove(&output->fault, path.text);
  }
  (void)closedir(listing);
}

void RDWriteInputs(RDOutput output, const RDSettings *settings)
{
  const RDSettings *given  = &output->options->settings;
  const RDPath      folder = RDPathOf("%s/inputs", output->folder.text);

  if (output->overwrite) DropUnneeded(output, folder.text, settings);
  for (PetscInt i = 0; i < given->n && !output->fault.code; i++) {
    const RDHeld held = RDHeldFind(output->options->held, given->entry[i].name, given->entry[i].value);
    RDDraft      draft;

    if (!held) continue;
    if (mkdir(folder.text, 0777) && errno != EEXIST)
      RDFaultSystem(&output->fault, "make the folder", folder.text, errno);
    RDDraftBegin(&output->fault, output->folder.text, RDInputName(held).text, &draft);
    if (!draft.file) return;
    (void)Serialize(held, draft.file);
    RDDraftEnd(&output->fault, &draft, PETSC_TRUE);
  }
}
