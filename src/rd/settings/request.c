/* From the options as written to the options in force: included files, prefixes, relative paths and overriding. */
#include "rd/settings/request.h"
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct Source {
  const char          *path;   /* NULL for the command line */
  const struct Source *parent; /* which names this one */
  struct stat          identity;
  int                  depth;
  bool                 stored; /* it is a run.opts */
} Source;

typedef struct {
  Request    *request;
  const char *cases;
  Complaint  *complaint;
  int         files, prefixes;
  char        prefix[OPTIONS_MAX_NAME + 1];
  size_t      prefix_length[OPTIONS_MAX_DEPTH]; /* before each -prefix_push */
  OptionList  stored, given;                    /* the options of a run.opts, and the others */
} Reader;

static bool ReadFile(Reader *reader, const Source *parent, const char path[]);

/* Puts the place of an option before the complaint. */
static bool Locate(Reader *reader, const Source *source, const Option *option)
{
  if (!source->path) return false;
  return Complain(reader->complaint, "%s, line %d: %s", source->path, option->line, reader->complaint->text);
}

static bool Set(Reader *reader, const char name[], const char value[])
{
  /* PETSc acts on these as it meets them, so that a later one does not replace an earlier one. */
  static const char *const actions[] = {"options_file_yaml", "options_string_yaml", "prefix_push", "prefix_pop", NULL};
  OptionList              *options   = &reader->request->options;

  if (!TextIsOneOf(name, actions)) OptionsRemove(options, name);
  return OptionsAppend(options, name, value, 0, reader->complaint);
}

static bool SetYAML(Reader *reader, const char name[], const char value[])
{
  if (!reader->prefixes) return Set(reader, name, value);
  return Set(reader, "prefix_push", reader->prefix) && Set(reader, name, value) && Set(reader, "prefix_pop", "");
}

/* Makes a path relative to the file that names it. Paths of arrays become absolute, since run.opts keeps them. */
static bool ResolvePath(Reader *reader, const Source *source, const Option *option, char path[PATH_MAX])
{
  const bool  array = RDOptionIs(option->name, RD_OPTION_INPUT);
  const char *home = getenv("HOME"), *rest = option->value, *base = "";
  char        here[PATH_MAX] = "";
  int         base_length    = 0;

  if (!*rest) return Complain(reader->complaint, "-%s needs a path", option->name);
  if (home && TextStartsWith(rest, "~/")) {
    base        = home;
    base_length = (int)strlen(home);
    rest++;
  } else if (*rest != '/') {
    const char *slash = source->path && S_ISREG(source->identity.st_mode) ? strrchr(source->path, '/') : NULL;

    if (slash) {
      base        = source->path;
      base_length = (int)(slash + 1 - base);
    }
    if (array && *base != '/' && !getcwd(here, sizeof(here))) *here = 0;
  }
  if (snprintf(path, PATH_MAX, "%s%s%.*s%s", here, *here ? "/" : "", base_length, base, rest) >= PATH_MAX)
    return Complain(reader->complaint, "the path after -%s is longer than %d bytes", option->name, PATH_MAX - 1);
  /* A file from Windows has backslashes between folders. */
  if (source->path && access(path, F_OK))
    for (char *at = path + strlen(path) - strlen(rest); (at = strchr(at, '\\'));) *at = '/';
  return true;
}

static bool ChangePrefix(Reader *reader, const Option *option)
{
  const size_t length = strlen(reader->prefix), more = strlen(option->value);

  if (!strcasecmp(option->name, "prefix_pop")) {
    if (!reader->prefixes) return Complain(reader->complaint, "-prefix_pop has no -prefix_push before it");
    reader->prefix[reader->prefix_length[--reader->prefixes]] = 0;
    return true;
  }
  if (!more) return Complain(reader->complaint, "-prefix_push needs a prefix, such as sub_");
  if (reader->prefixes == OPTIONS_MAX_DEPTH || length + more > OPTIONS_MAX_NAME)
    return Complain(reader->complaint, "-prefix_push goes past %d prefixes or %d characters", OPTIONS_MAX_DEPTH,
                    OPTIONS_MAX_NAME);
  reader->prefix_length[reader->prefixes++] = length;
  memcpy(reader->prefix + length, option->value, more + 1);
  return true;
}

static void NameCase(Request *request, const char path[])
{
  const char *slash = strrchr(path, '/'), *base = slash ? slash + 1 : path, *dot = strrchr(base, '.');
  struct stat file;

  if (*request->case_name || stat(path, &file) || !S_ISREG(file.st_mode)) return;
  (void)snprintf(request->case_name, sizeof(request->case_name), "%.*s",
                 (int)(dot ? (size_t)(dot - base) : strlen(base)), base);
}

static bool Include(Reader *reader, const Source *source, const Option *option)
{
  char named[PATH_MAX], path[PATH_MAX];

  if (!ResolvePath(reader, source, option, named)) return Locate(reader, source, option);
  /* A user's file may build on an installed case. */
  if (!CasesFind(NULL, named, path, reader->complaint) &&
      !CasesFind(reader->cases, access(option->value, F_OK) ? option->value : named, path, reader->complaint))
    return Locate(reader, source, option);
  if (!source->path) NameCase(reader->request, path);
  if (TextEndsWith(path, ".yaml") || TextEndsWith(path, ".yml")) return SetYAML(reader, "options_file_yaml", path);
  return ReadFile(reader, source, path);
}

/* Any option but -options_file. */
static bool Apply(Reader *reader, const Source *source, const Option *written)
{
  char   name[2 * OPTIONS_MAX_NAME + 1], path[PATH_MAX];
  Option option = *written;

  if (!strcasecmp(option.name, "prefix_push") || !strcasecmp(option.name, "prefix_pop"))
    return ChangePrefix(reader, &option);
  if (!strcasecmp(option.name, "options_string_yaml")) return SetYAML(reader, option.name, option.value);
  if (!strcasecmp(option.name, "options_file_yaml"))
    return ResolvePath(reader, source, &option, path) && SetYAML(reader, option.name, path);
  (void)snprintf(name, sizeof(name), "%s%s", reader->prefix, option.name);
  option.name = name;
  if (NameTakesPath(name)) return ResolvePath(reader, source, &option, path) && Set(reader, name, path);

  const char *kept   = RDOptionKeptName(name);
  OptionList *origin = source->stored ? &reader->stored : &reader->given;

  OptionsRemove(origin, kept);
  return NameAcceptsValue(name, option.value, reader->complaint) && Set(reader, kept, option.value) &&
         OptionsAppend(origin, kept, option.value, 0, reader->complaint);
}

/* A user who gives -rd_param_D and -rd_param_d means two things, and would silently get one. */
static bool DiffersInMoreThanCase(const OptionList *list, int i, Complaint *complaint)
{
  const char *name = list->entry[i].name;

  for (int j = 0; j < i; j++) {
    const char *other = list->entry[j].name;

    if (!strcasecmp(name, other) && strcmp(name, other) != 0)
      return Complain(complaint, "-%s and -%s differ only in case, which names ignore; rename one", other, name);
  }
  return true;
}

static bool ApplyAll(Reader *reader, const Source *source, const OptionList *list)
{
  for (int i = 0; i < list->n; i++) {
    const Option *option = &list->entry[i];

    if (!*option->name) continue;
    if (!strcasecmp(option->name, "options_file")) {
      if (!Include(reader, source, option)) return false;
    } else if (!DiffersInMoreThanCase(list, i, reader->complaint) || !Apply(reader, source, option))
      return Locate(reader, source, option);
  }
  return true;
}

static bool CheckNesting(Reader *reader, const Source *source)
{
  for (const Source *outer = source->parent; outer->path; outer = outer->parent)
    if (outer->identity.st_dev == source->identity.st_dev && outer->identity.st_ino == source->identity.st_ino)
      return Complain(reader->complaint, "%s includes itself, by the -options_file in %s", source->path,
                      source->parent->path);
  if (source->depth > OPTIONS_MAX_DEPTH)
    return Complain(reader->complaint, "%s: -options_file is nested more than %d deep", source->path,
                    OPTIONS_MAX_DEPTH);
  if (++reader->files > OPTIONS_MAX_FILES)
    return Complain(reader->complaint, "%s: -options_file is used more than %d times", source->path, OPTIONS_MAX_FILES);
  return true;
}

static bool ReadFile(Reader *reader, const Source *parent, const char path[])
{
  Source         source    = {.path = path, .parent = parent, .depth = parent->depth + 1};
  Complaint     *complaint = reader->complaint;
  OptionList     list      = {0};
  size_t         size;
  unsigned char *bytes;
  char          *text;
  bool           ok;

  if (!stat(path, &source.identity) && !CheckNesting(reader, &source)) return false;
  bytes         = FileContents(path, OPTIONS_MAX_MIB, &size, complaint);
  text          = bytes ? TextDecode(bytes, size, complaint) : NULL;
  source.stored = text && StoredIs(text);
  if (!text) ok = Complain(complaint, "cannot read the options file %s: %s", path, complaint->text);
  else if (!OptionsParseText(text, &list, complaint) || (source.stored && !StoredComplete(text, &list, complaint)))
    ok = Complain(complaint, "%s, %s", path, complaint->text);
  else ok = ApplyAll(reader, &source, &list);
  OptionsClear(&list);
  free(text);
  free(bytes);
  return ok;
}

/* The case file comes first wherever it stands, so that flags always override it. */
static bool ReadCase(Reader *reader, const Source *source, const OptionList *list)
{
  bool found = false;

  for (int i = 0; i < list->n; i++) {
    const Option *word = &list->entry[i];
    char          path[PATH_MAX];

    if (*word->name) continue;
    if (!*word->value || *word->value == '-')
      return Complain(reader->complaint,
                      "\"%.80s\" is not an option; write -name value, and quote a value that has spaces", word->value);
    if (!found &&
        (!i || TextEndsWith(word->value, ".opts") || CasesFind(reader->cases, word->value, path, reader->complaint))) {
      if (!Include(reader, source, word)) return false;
      found = true;
    } else if (*word[-1].name)
      return Complain(reader->complaint,
                      "\"%.80s\" after -%s %.80s belongs to no option; quote a value that has spaces, and start an "
                      "option with a dash",
                      word->value, word[-1].name, word[-1].value);
    else
      return Complain(
        reader->complaint,
        "\"%.80s\" follows the case file; start an option with a dash, and add a second file with -options_file",
        word->value);
  }
  return true;
}

/* Slips the options of the run to be resumed under those that have been read. */
static bool ReadResumed(Reader *reader, const Source *source, const char folder[])
{
  OptionList given = reader->request->options;
  char       path[PATH_MAX + 16];
  bool       ok;

  (void)snprintf(path, sizeof(path), "%s/run.opts", folder);
  if (access(path, F_OK))
    return Complain(reader->complaint, "-rd_resume %s: %s; name the folder of an earlier run's results", folder,
                    access(folder, F_OK) ? "there is no such folder" : "it holds no run.opts");
  reader->request->options = (OptionList){0};
  reader->prefixes         = 0;
  reader->prefix[0]        = 0;
  ok = ReadFile(reader, source, path) && InputsFollow(folder, &reader->request->options, reader->complaint);
  for (int i = 0; ok && i < given.n; i++) ok = Set(reader, given.entry[i].name, given.entry[i].value);
  OptionsClear(&given);
  return ok;
}

/* In "lap(u) -eps_r" the last word looks like one of SLEPc's options, but the user has given it a meaning. */
static bool HasNoStrayTerm(const OptionList *list, Complaint *complaint)
{
  static const char *const families[] = {"rd_param_", "rd_let_", "rd_data_", "rd_equation_", "rd_constraint_", NULL};
  static const char *const given[]    = {"x", "y", "z", "t", "pi", NULL};

  for (int i = 0; i < list->n; i++) {
    const char *name = list->entry[i].name;
    bool        term = TextIsOneOf(name, given);

    if (RDOptionIsOwn(name) || !strcmp(name, "h")) continue;
    for (const char *const *family = families; *family && !term; family++) {
      char definition[2 * OPTIONS_MAX_NAME + 32];

      (void)snprintf(definition, sizeof(definition), "%s%.*s", *family, (int)strcspn(name, "-"), name);
      term = OptionsValue(list, definition);
    }
    if (term)
      return Complain(complaint,
                      "-%s stands as an option, but its name belongs to the formulas. If it is the rest of "
                      "one, put quotes around the whole formula; to set a parameter, write -rd_param_%s",
                      name, name);
  }
  return true;
}

static bool FitsPetsc(const OptionList *list, Complaint *complaint)
{
  int n = OptionsLastYAML(list) + 1;

  for (int i = n; i < list->n; i++) n += !RDOptionIsOwn(list->entry[i].name);
  return n <= OPTIONS_MAX_PETSC ||
         Complain(complaint, "there are more than %d different options for PETSc or before YAML", OPTIONS_MAX_PETSC);
}

bool RequestRead(int n, const char *const arguments[], const char cases[], Request *request, Complaint *complaint)
{
  Reader       reader = {.request = request, .cases = cases, .complaint = complaint};
  const Source source = {0};
  OptionList   list   = {0};
  const char  *resumed;
  bool         ok;

  *request = (Request){0};
  ok       = OptionsParseArguments(n, arguments, &list, complaint) && ReadCase(&reader, &source, &list) &&
       ApplyAll(&reader, &source, &list);
  OptionsClear(&list);
  resumed = OptionsValue(&request->options, "rd_resume");
  if (ok && resumed) ok = ReadResumed(&reader, &source, resumed);
  StoredYield(&reader.stored, &reader.given, &request->options);
  OptionsClear(&reader.stored);
  OptionsClear(&reader.given);
  ok = ok && FitsPetsc(&request->options, complaint) && HasNoStrayTerm(&request->options, complaint);
  if (!ok) OptionsClear(&request->options);
  return ok;
}

static PetscErrorCode BroadcastString(MPI_Comm comm, bool receive, char **text)
{
  int size = receive ? 0 : (int)strlen(*text) + 1;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Bcast(&size, 1, MPI_INT, 0, comm));
  if (receive) *text = malloc((size_t)size);
  PetscCheck(*text, PETSC_COMM_SELF, PETSC_ERR_MEM, "There is not enough memory for the options");
  PetscCallMPI(MPI_Bcast(*text, size, MPI_CHAR, 0, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RequestBroadcast(MPI_Comm comm, Request *request)
{
  OptionList *list = &request->options;
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Bcast(request->case_name, sizeof(request->case_name), MPI_CHAR, 0, comm));
  PetscCallMPI(MPI_Bcast(&list->n, 1, MPI_INT, 0, comm));
  if (rank) list->entry = calloc(OPTIONS_MAX_ENTRIES, sizeof(Option));
  PetscCheck(list->entry || !list->n, PETSC_COMM_SELF, PETSC_ERR_MEM, "There is not enough memory for the options");
  for (int i = 0; i < list->n; i++) {
    PetscCall(BroadcastString(comm, rank, &list->entry[i].name));
    PetscCall(BroadcastString(comm, rank, &list->entry[i].value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
