/* Any bytes as a .npy file, a picture or a matrix in text. A file that is accepted must fill the whole block. */
#include "fuzz.h"
#include "rd/arrays/input_format.h"

static bool Read(const uint8_t *data, size_t size, const RDInputBlock *block)
{
  Complaint complaint;
  FILE     *file;
  bool      ok;

  if (!size || (data[0] != 0x93 && data[0] != 0x89)) return RDInputText(data, size, block, &complaint);
  file = fmemopen((void *)data, size, "rb");
  ok   = (data[0] == 0x93 ? RDInputNumPy : RDInputPicture)(file, block, &complaint);
  (void)fclose(file);
  return ok;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
  static const RDInputBlock blocks[] = {
    {.dim = 1, .extent = {1, 1, 1, 3}, .count = {1, 1, 1, 3}},
    {.dim = 2, .extent = {1, 1, 2, 3}, .count = {1, 1, 2, 3}},
    {.dim = 3, .extent = {2, 2, 2, 3}, .start = {0, 1, 0, 1}, .count = {2, 1, 2, 2}}};
  const double unset = -0x1.23456789abcdep-777;

  for (size_t b = 0; b < PETSC_STATIC_ARRAY_LENGTH(blocks); b++) {
    RDInputBlock block = blocks[b];
    const size_t n     = block.count[0] * block.count[1] * block.count[2] * block.count[3];

    block.array = malloc(n * sizeof(PetscScalar));
    for (size_t i = 0; i < n; i++) block.array[i] = unset;
    if (Read(data, size, &block))
      for (size_t i = 0; i < n; i++)
        if (block.array[i] == unset) abort();
    free(block.array);
  }
  return 0;
}
