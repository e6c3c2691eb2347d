/* Arrays for streaming kernels: on cache lines, staggered, and on huge pages where the system has them. */
#include "pdhg/fft/transform.h"
#include <sys/mman.h>

enum { LINE = 64, PAGE = 4096, HUGE_PAGE = 2 << 20 };

/* calloc() leaves fresh pages untouched, so an array that is never used, as many a twin's values are, costs nothing. */
PetscErrorCode FFTAllocate(size_t n, PetscScalar **array)
{
  static size_t count; /* arrays that all began a page would compete for the same cache sets */
  const size_t  bytes = n * sizeof(PetscScalar), offset = LINE + (bytes < PAGE ? 0 : count++ * 9 * LINE % PAGE);
  const size_t  huge = (offset + bytes) / HUGE_PAGE * HUGE_PAGE, unit = huge ? HUGE_PAGE : bytes < PAGE ? LINE : PAGE;
  char         *block;

  PetscFunctionBegin;
  *array = NULL;
  block  = calloc(unit + offset + bytes, 1);
  PetscCheck(block, PETSC_COMM_SELF, PETSC_ERR_MEM, "Out of memory for an array of %zu bytes", bytes);

  char *start = block + (unit - (uintptr_t)block % unit) % unit;

#if defined(MADV_HUGEPAGE)
  if (huge) (void)madvise(start, huge, MADV_HUGEPAGE);
#endif
  *array = (void *)(start + offset);
  memcpy(*array - 1, (void *)&block, sizeof(block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FFTFree(PetscScalar **array)
{
  void *block = NULL;

  if (*array) memcpy(&block, *array - 1, sizeof(block));
  free(block);
  *array = NULL;
}
