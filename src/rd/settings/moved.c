/* run.opts names its input files by absolute paths. If its folder has moved, they may have moved with it. */
#include "rd/settings/request.h"
#include "rd/settings/stored.h"
#include <unistd.h>

enum { LEVELS = 3 }; /* above the folder, for a run.opts that does not say where it was */

/* Empty if run.opts does not tell. */
static void ReadOldFolder(const char folder[], char old[PATH_MAX])
{
  const size_t length = strlen(RD_FOLDER_NOTE);
  char         line[PATH_MAX + 64];
  FILE        *file;

  (void)snprintf(line, sizeof(line), "%s/run.opts", folder);
  *old = 0;
  if (!(file = fopen(line, "re"))) return;
  while (!*old && fgets(line, sizeof(line), file))
    if (TextStartsWith(line, RD_FOLDER_NOTE))
      (void)snprintf(old, PATH_MAX, "%.*s", (int)strcspn(line + length, "\r\n"), line + length);
  (void)fclose(file);
}

/* Whether there is a file at `tail`, which starts with a slash, so many levels above the folder. */
static bool Try(const char folder[], int levels, const char tail[], char found[PATH_MAX])
{
  const char *end = folder + strlen(folder);

  while (levels-- && end) end = memrchr(folder, '/', end - folder);
  return end && snprintf(found, PATH_MAX, "%.*s%s", (int)(end - folder), folder, tail) < PATH_MAX &&
         !access(found, F_OK);
}

/* The file that lies to the folder as `path` lay to the old one. */
static bool FindAlike(const char old[], const char folder[], const char path[], char found[PATH_MAX])
{
  const char *end = old + strlen(old);

  for (int levels = 0; end; levels++, end = memrchr(old, '/', end - old))
    if (!strncmp(path, old, end - old) && path[end - old] == '/') return Try(folder, levels, path + (end - old), found);
  return false;
}

/* The file near the folder whose path ends most like this one. */
static bool FindNear(const char folder[], const char path[], char found[PATH_MAX])
{
  for (const char *tail = strchr(path, '/'); tail; tail = strchr(tail + 1, '/'))
    for (int levels = 0; levels <= LEVELS; levels++)
      if (Try(folder, levels, tail, found)) return true;
  return false;
}

bool InputsFollow(const char named[], OptionList *options, Complaint *complaint)
{
  char folder[PATH_MAX], old[PATH_MAX], found[PATH_MAX];

  if (!realpath(named, folder)) return true;
  ReadOldFolder(folder, old);
  for (Option *option = options->entry; option < options->entry + options->n; option++) {
    char *copy;

    if (!RDOptionIs(option->name, RD_OPTION_INPUT)) continue;
    if (*old ? !FindAlike(old, folder, option->value, found)
             : !access(option->value, F_OK) || !FindNear(folder, option->value, found))
      continue;
    if (!(copy = strdup(found))) return Complain(complaint, "there is not enough memory for the options");
    free(option->value);
    option->value = copy;
  }
  return true;
}
