#include "base/blame.h"
#include <ctype.h>
#include <petscts.h>
#include <unistd.h>
#include "base/memory.h"
#include "base/nearest.h"

static const double PATIENCE = 5; /* seconds for the other ranks to meet the same error */
/* With fewer bytes left than this, an error of MPI's comes of a shortage, here or on another rank. */
static const double NO_ROOM = 16 << 20;

PetscErrorCode BlameTranslate(const char function[], PetscErrorCode code, const char *message[])
{
  static const char *const allocators[] = {"PetscMallocAlign", "PetscReallocAlign", NULL};
  PetscReal                room;

  if (function && TextIsOneOf(function, allocators)) code = PETSC_ERR_MEM;
  if (code == PETSC_ERR_MPI && !MemoryGetRoom(PETSC_COMM_SELF, 0, &room) && room < NO_ROOM) code = PETSC_ERR_MEM;
  if (code == PETSC_ERR_MEM && !(*message && strstr(*message, "out of memory")))
    *message = "out of memory: use fewer points or more memory, or name a leaner -rd_preconditioner";
  return code;
}

bool BlameIsShared(MPI_Comm meeting)
{
  MPI_Request request;
  int         rank, done = 0;

  if (MPI_Comm_rank(meeting, &rank) || MPI_Ibarrier(meeting, &request)) return false;

  /* Of several ranks that wait in vain, the lowest speaks first and ends the others. */
  const double deadline = MPI_Wtime() + PATIENCE + log2(1 + rank);

  while (!MPI_Test(&request, &done, MPI_STATUS_IGNORE) && !done && MPI_Wtime() < deadline) usleep(1000);
  return done;
}

PetscErrorCode BlameKeep(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED, const char *function,
                         const char *file PETSC_UNUSED, PetscErrorCode code, PetscErrorType type, const char *message,
                         void *complaint)
{
  Complaint *first = (Complaint *)complaint;

  code = BlameTranslate(function, code, &message);
  if (type == PETSC_ERROR_INITIAL && message && !*first->text) ComplaintSet(first, "%s", message);
  return code;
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

void BlameOption(PetscErrorCode code, int n, const char *const words[], Complaint *complaint)
{
  char *const text    = complaint->text;
  const char *generic = NULL;
  size_t      length  = strlen(text);

  while (length && isspace((unsigned char)text[length - 1])) text[--length] = 0;
  if (!length)
    ComplaintSet(complaint, "%s", !PetscErrorMessage(code, &generic, NULL) && generic ? generic : "PETSc failed");
  if (code == PETSC_ERR_USER_INPUT || code == PETSC_ERR_MEM || code == PETSC_ERR_MPI || strstr(text, "-rd_")) return;
  for (int i = n - 2; i >= 0; i--) {
    const char *option = words[i], *value = words[i + 1], *nearest;

    if (*option != '-' || !HasWord(text, value) || strstr(text, option + 1)) continue;
    nearest = code == PETSC_ERR_ARG_UNKNOWN_TYPE ? NearestType(option, value) : NULL;
    if (nearest) ComplaintSet(complaint, "%s. Did you mean %s?", text, nearest);
    if (strstr(text, "no numeric value"))
      ComplaintSet(complaint, "%s; write a plain number, such as 0.5 or 5e-3", text);
    ComplaintSet(complaint, "%s %s: %s", option, value, text);
    return;
  }
}
