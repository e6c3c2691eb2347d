#include "base/nearest.h"
#include <ctype.h>

enum { COMPARED_LENGTH = 80 }; /* longer names are compared by their beginnings */

static PetscBool Same(char a, char b)
{
  return (PetscBool)(tolower((unsigned char)a) == tolower((unsigned char)b));
}

PetscInt NameDistance(const char a[], const char b[])
{
  const PetscInt m = (PetscInt)strnlen(a, COMPARED_LENGTH), n = (PetscInt)strnlen(b, COMPARED_LENGTH);
  PetscInt       d[COMPARED_LENGTH + 1][COMPARED_LENGTH + 1] = {{0}};

  for (PetscInt i = 0; i <= m; i++) d[i][0] = i;
  for (PetscInt j = 0; j <= n; j++) d[0][j] = j;
  for (PetscInt i = 1; i <= m; i++) {
    for (PetscInt j = 1; j <= n; j++) {
      const PetscInt change = d[i - 1][j - 1] + !Same(a[i - 1], b[j - 1]), gap = PetscMin(d[i - 1][j], d[i][j - 1]) + 1;

      d[i][j] = PetscMin(change, gap);
      if (i > 1 && j > 1 && Same(a[i - 1], b[j - 2]) && Same(a[i - 2], b[j - 1]))
        d[i][j] = PetscMin(d[i][j], d[i - 2][j - 2] + 1);
    }
  }
  return d[m][n];
}

const char *NameNearest(const char name[], PetscInt n, const char *const candidates[])
{
  const char *nearest = NULL;
  PetscInt    least   = PETSC_MAX_INT;

  for (PetscInt i = 0; i < n; i++) {
    const PetscInt distance = NameDistance(name, candidates[i]);

    if (distance < least) {
      least   = distance;
      nearest = candidates[i];
    }
  }
  return nearest;
}
