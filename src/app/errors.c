/* Turns a PETSc error into one message, and sees to it that no rank is left waiting. */
#include "app/app.h"
#include <stdarg.h>
#include <unistd.h>
#include "base/blame.h"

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

PetscErrorCode ErrorsCatch(void)
{
  MPI_Comm_dup(MPI_COMM_WORLD, &meeting);
  return PetscPushErrorHandler(BlameKeep, &first);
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

void ErrorsReport(PetscErrorCode code, int status)
{
  char **words;
  int    n, rank;

  if (PetscGetArgs(&n, &words) || !n) BlameOption(code, 0, NULL, &first);
  else BlameOption(code, n - 1, (const char *const *)words + 1, &first);
  MPI_Comm_rank(meeting, &rank);
  if (AllRanksArrive(rank)) Tell("%s", first.text);
  else {
    (void)fprintf(stderr, "rdsolve: on rank %d: %s\n", rank, first.text);
    MPI_Abort(MPI_COMM_WORLD, status);
  }
}
