#include "base/console.h"
#include <time.h>

void RDStatusLine(const char text[])
{
  static PetscBool shown = PETSC_FALSE;

  if (text || shown) (void)fprintf(PETSC_STDOUT, "\r%s\033[K", text ? text : "");
  (void)fflush(PETSC_STDOUT);
  shown = (PetscBool)(text != NULL);
}

static void Print(const char warning[])
{
  RDStatusLine(NULL);
  (void)fprintf(PETSC_STDERR, "warning: %s\n", warning);
}

PetscErrorCode RDWarn(RDWarnings *warnings, const char format[], ...)
{
  char    text[1024];
  va_list arguments;

  PetscFunctionBegin;
  if (!warnings) PetscFunctionReturn(PETSC_SUCCESS);
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof(text), format, arguments);
  va_end(arguments);
  for (PetscInt i = 0; i < warnings->n; i++)
    if (!strcmp(text, warnings->text[i])) PetscFunctionReturn(PETSC_SUCCESS);
  if (warnings->n < RD_MAX_WARNINGS) PetscCall(PetscStrallocpy(text, &warnings->text[warnings->n++]));
  if (warnings->speaks) Print(text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDWarningsRepeat(const RDWarnings *warnings, PetscInt n)
{
  while (n < warnings->n) Print(warnings->text[n++]);
}

PetscErrorCode RDWarningsKeep(RDWarnings *warnings, PetscInt n)
{
  PetscFunctionBegin;
  for (; warnings->n > n; warnings->n--) PetscCall(PetscFree(warnings->text[warnings->n - 1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDViewerPrintf(PetscViewer viewer, const char format[], ...)
{
  char    text[PETSC_MAX_PATH_LEN + 256];
  va_list arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof(text), format, arguments);
  va_end(arguments);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s", text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDClock(void)
{
  struct timespec now;

  (void)clock_gettime(CLOCK_MONOTONIC, &now);
  return (PetscReal)now.tv_sec + 1e-9 * (PetscReal)now.tv_nsec;
}
