/* Any bytes as an array or a table. A file that is accepted must fill the whole block; a table must rise. */
#include "fuzz.h"
#include <sys/mman.h>
#include <unistd.h>
#include "rd/arrays/sheet.h"

static void ReadArray(const char path[], RDInputBlock block)
{
  static const char *const names[] = {"u", "v"};
  const double             unset   = -0x1.23456789abcdep-777;
  Complaint                complaint, doubt;
  size_t                   n = block.count[0];

  block.stride[0] = 1;
  for (int a = RD_INPUT_AXES - 1; a > 0; n *= block.count[a--]) {
    block.stride[a] = (ptrdiff_t)n;
    block.first[a] = block.step[a] = 0.5;
  }
  block.names = names;
  block.doubt = &doubt;
  block.array = malloc(n * sizeof(PetscScalar));
  for (size_t i = 0; i < n; i++) block.array[i] = unset;
  if (RDInputFile(path, &block, &complaint))
    for (size_t i = 0; i < n; i++)
      if (block.array[i] == unset) abort();
  free(block.array);
}

static void ReadTable(const char path[])
{
  Complaint complaint;
  RDSheet   sheet;

  if (RDSheetLoad(path, &sheet, &complaint) && RDSheetSplit(&sheet, NULL)) {
    double *x = calloc(sheet.rows, sizeof(double)), *y = calloc(sheet.rows, sizeof(double));

    if (RDSheetTable(&sheet, "k", x, y, &complaint))
      for (size_t r = 1; r < sheet.rows; r++)
        if (!(x[r] > x[r - 1]) || !isfinite(y[r])) abort();
    free(x);
    free(y);
  }
  RDSheetFree(&sheet);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
  static const RDInputBlock blocks[] = {
    {.dim = 1, .extent = {1, 1, 1, 3}, .count = {1, 1, 1, 3}},
    {.dim = 1, .extent = {2, 1, 1, 3}, .count = {2, 1, 1, 3}, .gaps = true},
    {.dim = 2, .extent = {1, 1, 2, 3}, .count = {1, 1, 2, 3}},
    {.dim = 2, .extent = {2, 1, 3, 1}, .count = {2, 1, 3, 1}},
    {.dim = 3, .extent = {2, 2, 2, 3}, .start = {0, 1, 0, 1}, .count = {2, 1, 2, 2}}};
  char path[64];

  /* HDF5 and matio do not bear damaged files of every kind, and the parsing of these is all theirs. */
  if (size > 4 && (!memcmp(data, "\x89HDF", 4) || !memcmp(data, "MATL", 4))) return -1;

  const int file = memfd_create("array", 0);

  if (file < 0 || write(file, data, size) != (ssize_t)size) abort();
  (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", file);
  for (size_t b = 0; b < PETSC_STATIC_ARRAY_LENGTH(blocks); b++) ReadArray(path, blocks[b]);
  ReadTable(path);
  return close(file);
}
