/* Turns a PETSc error into one message, and sees to it that no rank is left waiting. */
#include "app/app.h"
#include <ctype.h>
#include <stdarg.h>
#include <unistd.h>
#include "base/nearest.h"
#include "base/text.h"

static const double patience = 5; /* seconds for the other ranks to meet the same error */

static Complaint first;
static MPI_Comm  meeting = MPI_COMM_NULL; /* apart from any operation that the error has cut short */

void Tell(const char format[], ...)
{
  char    message[2 * sizeof(Complaint)];
  va_list arguments;
  int     rank;

  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank) return;
  va_start(arguments, format);
  (void)vsnprintf(message, sizeof(message), format, arguments);
  va_end(arguments);
  (void)fflush(stdout);
  (void)fprintf(stderr, "rdsolve: %s\n", message);
}

static PetscErrorCode Keep(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED, const char *function PETSC_UNUSED,
                           const char *file PETSC_UNUSED, PetscErrorCode code, PetscErrorType type, const char *message,
                           void *ctx PETSC_UNUSED)
{
  if (type == PETSC_ERROR_INITIAL && message && !*first.text) ComplaintSet(&first, "%s", message);
  return code;
}

PetscErrorCode ErrorsCatch(void)
{
  MPI_Comm_dup(MPI_COMM_WORLD, &meeting);
  return PetscPushErrorHandler(Keep, NULL);
}

static bool AllRanksArrive(int rank)
{
  /* Of several ranks that wait in vain, the lowest speaks first and ends the others. */
  const double deadline = MPI_Wtime() + patience + log2(1 + rank);
  MPI_Request  request;
  int          done = 0;

  MPI_Ibarrier(meeting, &request);
  while (!MPI_Test(&request, &done, MPI_STATUS_IGNORE) && !done && MPI_Wtime() < deadline) usleep(1000);
  return done;
}

static bool HasWord(const char text[], const char word[])
{
  const size_t length = strlen(word);

  for (const char *at = text; length && (at = strstr(at, word)); at++)
    if ((at == text || strchr(" \"'", at[-1])) && strchr(" \"'\n", at[length])) return true;
  return false;
}

static const char *NearestType(const char option[], const char value[])
{
  const struct {
    const char       *ending;
    PetscFunctionList types;
  } classes[] = {{"ts_type", TSList}, {"snes_type", SNESList}, {"ksp_type", KSPList}, {"pc_type", PCList}};
  const char **names, *nearest = NULL;
  int          n;

  for (size_t c = 0; c < PETSC_STATIC_ARRAY_LENGTH(classes); c++) {
    if (!TextEndsWith(option, classes[c].ending) || !classes[c].types) continue;
    if (PetscFunctionListGet(classes[c].types, &names, &n)) break;
    while (n && !names[n - 1]) n--; /* some versions count the closing NULL */
    nearest = NameNearest(value, n, names);
    if (PetscFree(names)) break;
  }
  return nearest;
}

/* PETSc's messages quote a bad value, but not the option that it came with. */
static void NameOption(PetscErrorCode code)
{
  char **words;
  int    n;

  if (code == PETSC_ERR_USER_INPUT || strstr(first.text, "-rd_") || PetscGetArgs(&n, &words)) return;
  for (int i = n - 2; i > 0; i--) {
    const char *option = words[i], *value = words[i + 1], *nearest;

    if (*option != '-' || !HasWord(first.text, value) || strstr(first.text, option + 1)) continue;
    nearest = code == PETSC_ERR_ARG_UNKNOWN_TYPE ? NearestType(option, value) : NULL;
    if (nearest) ComplaintSet(&first, "%s. Did you mean %s?", first.text, nearest);
    if (strstr(first.text, "no numeric value"))
      ComplaintSet(&first, "%s; write a plain number, such as 0.5 or 5e-3", first.text);
    ComplaintSet(&first, "%s %s: %s", option, value, first.text);
    return;
  }
}

void ErrorsReport(PetscErrorCode code, int status)
{
  const char *generic = NULL;
  size_t      length  = strlen(first.text);
  int         rank;

  while (length && isspace((unsigned char)first.text[length - 1])) first.text[--length] = 0;
  if (!length)
    ComplaintSet(&first, "%s", !PetscErrorMessage(code, &generic, NULL) && generic ? generic : "PETSc failed");
  NameOption(code);
  MPI_Comm_rank(meeting, &rank);
  if (AllRanksArrive(rank)) Tell("%s", first.text);
  else {
    (void)fprintf(stderr, "rdsolve: on rank %d: %s\n", rank, first.text);
    MPI_Abort(MPI_COMM_WORLD, status);
  }
}
