#include "app/app.h"
#include <strings.h>

static void BroadcastString(char **text, bool receive)
{
  int size = receive ? 0 : (int)strlen(*text) + 1;

  MPI_Bcast(&size, 1, MPI_INT, 0, MPI_COMM_WORLD);
  if (receive && !(*text = malloc((size_t)size))) MPI_Abort(MPI_COMM_WORLD, EXIT_FAILED);
  MPI_Bcast(*text, size, MPI_CHAR, 0, MPI_COMM_WORLD);
}

void RequestBroadcast(Request *request)
{
  OptionList *list = &request->options;
  int         rank;

  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Bcast(request->case_name, sizeof(request->case_name), MPI_CHAR, 0, MPI_COMM_WORLD);
  MPI_Bcast(&list->n, 1, MPI_INT, 0, MPI_COMM_WORLD);
  if (rank && !(list->entry = calloc(OPTIONS_MAX_ENTRIES, sizeof(Option)))) MPI_Abort(MPI_COMM_WORLD, EXIT_FAILED);
  for (int i = 0; list->entry && i < list->n; i++) {
    BroadcastString(&list->entry[i].name, rank);
    BroadcastString(&list->entry[i].value, rank);
  }
}

/* The command line that PETSc is given, and keeps until it is finalized. As arguments, options take effect during
   PetscInitialize() and override PETSC_OPTIONS there, which values set before or after it would not both do. */
static char *words[2 * OPTIONS_MAX_ENTRIES + 2];
static int   word_count;

static bool AddWord(const char start[], const char rest[])
{
  if (asprintf(&words[word_count], "%s%s", start, rest) < 0) return false;
  word_count++;
  return true;
}

void DatabaseFree(void)
{
  while (word_count) free(words[--word_count]);
}

PetscErrorCode DatabasePeek(const char name[], const char *value[])
{
  PetscInt n;
  char   **names, **values;

  PetscFunctionBegin;
  *value = NULL;
  PetscCall(PetscOptionsLeftGet(NULL, &n, &names, &values));
  for (PetscInt i = 0; i < n; i++)
    if (!strcasecmp(names[i], name + 1)) *value = values[i] ? values[i] : "";
  PetscCall(PetscOptionsLeftRestore(NULL, &n, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DatabaseDefault(const char name[], const char value[])
{
  const char *given;

  PetscFunctionBegin;
  PetscCall(DatabasePeek(name, &given));
  if (!given) PetscCall(PetscOptionsSetValue(NULL, name, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc would take a value such as -u+1 for a name, so it travels behind a space that is removed afterwards. */
static bool NeedsShield(const char value[])
{
  PetscBool is_name = PETSC_FALSE;

  return !PetscOptionsValidKey(value, &is_name) && is_name;
}

static PetscErrorCode RemoveShields(void)
{
  PetscFunctionBegin;
  for (int i = 2; i < word_count; i++) {
    const char *value;

    if (words[i][0] != ' ' || !NeedsShield(words[i] + 1)) continue;
    PetscCall(DatabasePeek(words[i - 1], &value));
    if (value && !strcmp(value, words[i])) PetscCall(PetscOptionsSetValue(NULL, words[i - 1], words[i] + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DatabaseInitialize(const char program[], const Request *request)
{
  char **argv = words;
  bool   ok   = AddWord("", program);
  int    argc;

  for (int i = 0; ok && i < request->options.n; i++) {
    const Option *option = &request->options.entry[i];

    ok =
      AddWord("-", option->name) && (!*option->value || AddWord(NeedsShield(option->value) ? " " : "", option->value));
  }
  if (!ok) return PETSC_ERR_MEM;
  argc = word_count;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(RemoveShields());
  return PETSC_SUCCESS;
}

/* Warns of the unread options that belong to one of PETSc's families, or of those that do not. */
static PetscErrorCode WarnUnread(bool of_family)
{
  PetscInt n;
  char   **names;

  PetscFunctionBegin;
  PetscCall(PetscOptionsLeftGet(NULL, &n, &names, NULL));
  for (PetscInt i = 0; i < n; i++) {
    if (NameIsReadLast(names[i]) || NameHasFamily(names[i]) != of_family) continue;
    if (of_family) Tell("warning: -%s was not used: it is misspelled, or does not apply to this run", names[i]);
    else Tell("warning: -%s is not an option that rdsolve knows; see rdsolve -help", names[i]);
  }
  PetscCall(PetscOptionsLeftRestore(NULL, &n, &names, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DatabaseCheckSpelling(void)
{
  Complaint complaint = {""};
  PetscInt  n;
  char    **names, meant[2 * OPTIONS_MAX_NAME];

  PetscFunctionBegin;
  PetscCall(PetscOptionsLeftGet(NULL, &n, &names, NULL));
  for (PetscInt i = 0; i < n && !*complaint.text; i++)
    if (!RDOptionIsOwn(names[i]) && NameIsMisspelled(names[i], meant, sizeof(meant)))
      ComplaintSet(&complaint, "there is no option -%s. Did you mean -%s?", names[i], meant);
  PetscCall(PetscOptionsLeftRestore(NULL, &n, &names, NULL));
  /* Some options are read by rank 0 alone. */
  PetscCallMPI(MPI_Bcast(complaint.text, sizeof(complaint.text), MPI_CHAR, 0, PETSC_COMM_WORLD));
  PetscCheck(!*complaint.text, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "%s", complaint.text);
  PetscCall(WarnUnread(false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DatabaseWarnUnused(void)
{
  PetscFunctionBegin;
  PetscCall(WarnUnread(true));
  PetscFunctionReturn(PETSC_SUCCESS);
}
