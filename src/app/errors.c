/* Turns a PETSc error into one message, and sees to it that no rank is left waiting. */
#include "app/app.h"
#include <stdarg.h>
#include "base/blame.h"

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

PetscErrorCode ErrorsCatch(void)
{
  MPI_Comm_dup(MPI_COMM_WORLD, &meeting);
  return PetscPushErrorHandler(BlameKeep, &first);
}

void ErrorsReport(PetscErrorCode code, int status)
{
  char **words;
  int    n, rank;

  if (PetscGetArgs(&n, &words) || !n) BlameOption(code, 0, NULL, &first);
  else BlameOption(code, n - 1, (const char *const *)words + 1, &first);
  MPI_Comm_rank(meeting, &rank);
  if (BlameIsShared(meeting)) Tell("%s", first.text);
  else {
    (void)fprintf(stderr, "rdsolve: on rank %d: %s\n", rank, first.text);
    MPI_Abort(MPI_COMM_WORLD, status);
  }
}
