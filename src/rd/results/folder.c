/* Choosing, locking and clearing the folder of results. */
#include "rd/results/outputimpl.h"
#include "rd/results/picture.h"
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOCK_NAME ".lock"
/* A lock of the open file, where there is one, also keeps apart two runs in one process. */
#ifdef F_OFD_SETLK
#define SET_LOCK F_OFD_SETLK
#else
#define SET_LOCK F_SETLK
#endif

enum { LONGEST_FOLDER = PETSC_MAX_PATH_LEN - 300, SUMMARY_ROOM = 1 << 15 };

/* The files at the top of a folder, in the order of removal, and a text near the start by which each is known as ours.
   Without run.opts, which goes first, a half-cleared folder cannot be resumed. */
static const struct {
  const char *name, *mark;
  PetscBool   conclusion; /* it describes an ended run */
} files[] = {
  {"run.opts", RD_RUN_OPTS_MARK, PETSC_FALSE},      {"summary.json", "\"status\":", PETSC_TRUE},
  {"report.html", "content=\"rdsolve", PETSC_TRUE}, {"compare.csv", "solver,status,steps", PETSC_TRUE},
  {"solution.xdmf", "\"rdsolve\"", PETSC_FALSE},    {"checkpoint.h5", "", PETSC_FALSE},
  {"history.csv", RD_HISTORY_MARK, PETSC_FALSE},
};
enum { FILES = sizeof files / sizeof files[0] };

/* An empty file counts as marked: a power cut leaves those. */
static PetscBool HasMark(const char path[], const char mark[])
{
  char      start[256];
  const int descriptor = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  ssize_t   n;

  if (descriptor < 0) return PETSC_FALSE;
  n = read(descriptor, start, sizeof start);
  (void)close(descriptor);
  return (PetscBool)(n == 0 || (n > 0 && memmem(start, n, mark, strlen(mark))));
}

/* The number in "000012.h5"; -1 if the name has another form. */
static long NumberOf(const char name[], const char extension[])
{
  const size_t digits = strspn(name, "0123456789");

  if (digits < 6 || digits > 10 || (digits > 6 && name[0] == '0')) return -1;
  return strcmp(name + digits, extension) ? -1 : strtol(name, NULL, 10);
}

/* Whether an entry is ours, and of snapshot `first` or a later one. */
typedef PetscBool MatchFn(const char path[], const char name[], PetscInt first);

static PetscBool IsSnapshot(const char path[] PETSC_UNUSED, const char name[], PetscInt first)
{
  return (PetscBool)(NumberOf(name, ".h5") >= first);
}

static PetscBool IsPicture(const char path[], const char name[], PetscInt first)
{
  const char *tail = strrchr(name, '_');

  if (!tail || (NumberOf(tail + 1, ".png") < first && strcmp(tail, RD_SPACETIME_SUFFIX) != 0)) return PETSC_FALSE;
  return HasMark(path, RD_PICTURE_MARK);
}

static PetscBool IsDraft(const char path[] PETSC_UNUSED, const char name[], PetscInt first PETSC_UNUSED)
{
  return (PetscBool)!strncmp(name, RD_DRAFT_PREFIX, strlen(RD_DRAFT_PREFIX));
}

/* Counts the matching entries of a subfolder; given a fault, it removes them. */
static PetscInt Sweep(const char folder[], const char subfolder[], MatchFn *matches, PetscInt first, RDFault *removal)
{
  DIR     *listing = opendir(RDPathOf("%s/%s", folder, subfolder).text);
  PetscInt n       = 0;

  if (!listing) return 0;
  for (const struct dirent *entry; (entry = readdir(listing));) {
    const RDPath path = RDPathOf("%s/%s/%s", folder, subfolder, entry->d_name);

    if (!matches(path.text, entry->d_name, first)) continue;
    n++;
    if (removal) RDRemove(removal, path.text);
  }
  (void)closedir(listing);
  return n;
}

static PetscBool HoldsResults(const char folder[])
{
  for (int i = 0; i < FILES; i++)
    if (RDExists(RDPathOf("%s/%s", folder, files[i].name).text)) return PETSC_TRUE;
  return (PetscBool)(Sweep(folder, "snapshots", IsSnapshot, 0, NULL) || Sweep(folder, "images", IsPicture, 0, NULL));
}

void RDFolderDropConclusions(RDOutput output)
{
  for (int i = 0; i < FILES; i++) {
    const RDPath path = RDPathOf("%s/%s", output->folder.text, files[i].name);

    if (files[i].conclusion && HasMark(path.text, files[i].mark)) RDRemove(&output->fault, path.text);
  }
}

void RDFolderDropSnapshots(RDOutput output, PetscInt first)
{
  Sweep(output->folder.text, "images", IsPicture, first, &output->fault);
  Sweep(output->folder.text, "snapshots", IsSnapshot, first, &output->fault);
}

/* The lock is the kernel's, so it ends with its process, however that ends. Its file means nothing by itself. */
static void Lock(RDOutput output, PetscBool create)
{
  const RDPath path = RDPathOf("%s/" LOCK_NAME, output->folder.text);

  while (output->lock < 0 && !output->fault.code) {
    const int    descriptor = open(path.text, O_RDWR | O_CLOEXEC | O_NOFOLLOW | (create ? O_CREAT : 0), 0666);
    struct flock whole      = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    struct stat  held, named;

    if (descriptor < 0) {
      if (create) RDFaultSystem(&output->fault, "write in", output->folder.text, errno);
      return;
    }
    if (fcntl(descriptor, SET_LOCK, &whole)) {
      if (errno == EAGAIN || errno == EACCES)
        RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN,
                   "The folder %s is in use by another run. Wait until that ends, or name another with -rd_output_dir",
                   output->folder.text);
      else
        (void)RDWarn(output->options->warnings, "%s cannot be locked (%s): start no second run in it", path.text,
                     strerror(errno));
    }
    /* The last holder may have removed the file since it was opened here. */
    if (!output->fault.code && !fstat(descriptor, &held) && !stat(path.text, &named) && held.st_ino == named.st_ino)
      output->lock = descriptor;
    else (void)close(descriptor);
  }
}

/* The empty lock file holds some room, where the system allows that, so that a full disk can still take the summary. */
static void ReserveRoom(RDOutput output)
{
#ifdef FALLOC_FL_KEEP_SIZE
  (void)fallocate(output->lock, FALLOC_FL_KEEP_SIZE, 0, SUMMARY_ROOM);
#endif
}

void RDFolderFreeRoom(RDOutput output)
{
  if (ftruncate(output->lock, 0)) return; /* the summary is tried all the same */
}

void RDFolderRelease(RDOutput output)
{
  if (output->lock < 0) return;
  if (output->claimed) (void)unlink(RDPathOf("%s/" LOCK_NAME, output->folder.text).text);
  (void)close(output->lock);
  output->lock = -1;
}

/* The nearest existing part of the path must be a folder that can be written. */
static void CheckWritable(RDOutput output, const char option[])
{
  RDPath      path = output->folder;
  struct stat status;
  int         number;

  while ((number = stat(path.text, &status) ? errno : 0) == ENOENT && !RDExists(path.text))
    path = RDPathOf("%s", dirname(path.text));
  if (!number && !S_ISDIR(status.st_mode)) number = ENOTDIR;
  if (!number && access(path.text, W_OK | X_OK)) number = errno;
  if (number)
    RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN, "Cannot write the folder %s: %s. %s", output->folder.text,
               strerror(number), option);
}

/* Whether clearing the folder would remove this file. */
static PetscBool WouldRemove(const char folder[], const char file[])
{
  char        base[PATH_MAX], path[PATH_MAX];
  const char *name;

  if (!realpath(file, path)) return PETSC_FALSE;
  name = strrchr(path, '/') + 1;
  if (realpath(RDPathOf("%s/snapshots/%s", folder, name).text, base) && !strcmp(base, path))
    return IsSnapshot(path, name, 0);
  if (realpath(RDPathOf("%s/images/%s", folder, name).text, base) && !strcmp(base, path))
    return IsPicture(path, name, 0);
  for (int i = 0; i < FILES; i++)
    if (realpath(RDPathOf("%s/%s", folder, files[i].name).text, base) && !strcmp(base, path)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static void CheckInputs(RDOutput output)
{

  for (PetscInt i = 0; i < output->options->settings.n; i++) {
    const RDSetting *setting = &output->options->settings.entry[i];

    if (!RDSettingIsPath(setting)) continue;
    if (strpbrk(setting->value, "\r\n"))
      RDFaultSet(&output->fault, PETSC_ERR_USER_INPUT,
                 "-%s: run.opts cannot record a path with a line break in it. Rename the file", setting->name);
    if (!output->resume && output->overwrite && WouldRemove(output->folder.text, setting->value))
      RDFaultSet(&output->fault, PETSC_ERR_USER_INPUT,
                 "-rd_overwrite would remove %s, which -%s needs. Copy it elsewhere, or name another -rd_output_dir",
                 setting->value, setting->name);
  }
}

static void CheckVacant(RDOutput output)
{
  const char *folder = output->folder.text;

  for (int i = 0; i < FILES; i++) {
    const RDPath path = RDPathOf("%s/%s", folder, files[i].name);

    if (RDExists(path.text) && !HasMark(path.text, files[i].mark))
      RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN,
                 "%s is in the way, and is not as rdsolve writes it. Move it, or name another -rd_output_dir",
                 path.text);
  }
  if (!output->overwrite && HoldsResults(folder))
    RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN,
               "The folder %s holds results. Replace them with -rd_overwrite, go on from them with -rd_resume, or name "
               "another -rd_output_dir",
               folder);
}

static void CheckSubfolder(RDOutput output, const char name[])
{
  const RDPath path = RDPathOf("%s/%s", output->folder.text, name);
  struct stat  status;

  if (RDExists(path.text) && (stat(path.text, &status) || !S_ISDIR(status.st_mode)))
    RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN,
               "%s is in the way of a folder. Move it, or name another -rd_output_dir", path.text);
}

/* Differs between any two checkpoints of a folder; 0 if there is none. */
static PetscInt64 CheckpointStamp(const char folder[])
{
  struct stat status;

  if (stat(RDPathOf("%s/checkpoint.h5", folder).text, &status)) return 0;
  return (PetscInt64)(status.st_ino ^ ((uint64_t)status.st_mtime << 24));
}

static void CheckResumable(RDOutput output)
{
  const char *folder = output->folder.text, *other = RDSettingsGet(&output->options->settings, "rd_output_dir", "");
  char        here[PATH_MAX], there[PATH_MAX];

  if (!realpath(folder, here) || !RDExists(RDPathOf("%s/run.opts", folder).text))
    RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN, "-rd_resume: %s is not a folder of results: it has no run.opts",
               folder);
  else if (other && (!realpath(other, there) || strcmp(here, there) != 0))
    RDFaultSet(
      &output->fault, PETSC_ERR_USER_INPUT,
      "-rd_resume goes on in its own folder. Leave out -rd_output_dir, or copy the folder and resume the copy");
  if (output->overwrite)
    RDFaultSet(&output->fault, PETSC_ERR_USER_INPUT,
               "-rd_resume keeps results and -rd_overwrite removes them. Give only one of the two");
  output->checkpoint_seen = CheckpointStamp(folder);
  /* The first checkpoint follows the first snapshot. If there are more, starting again would lose them. */
  if (!output->checkpoint_seen && Sweep(folder, "snapshots", IsSnapshot, 1, NULL))
    RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN,
               "-rd_resume: %s/checkpoint.h5 is missing. Start a new run from a snapshot with -rd_initial_file",
               folder);
}

/* The first of output/CASE, output/CASE-2, ... that does not exist. */
static void PickFreeName(RDOutput output)
{
  output->folder = output->stem;
  for (int n = 2; RDExists(output->folder.text); n++) output->folder = RDPathOf("%s-%d", output->stem.text, n);
}

void RDFolderChoose(RDOutput output)
{
  const char *option = output->resume ? "rd_resume" : "rd_output_dir";
  const char *named  = RDSettingsGet(&output->options->settings, option, ""),
             *name   = RDSettingsGet(&output->options->settings, "rd_case", "");
  size_t length;

  output->folder = named ? RDPathOf("%s", named) : RDPathOf("output/%s", name);
  for (length = strlen(output->folder.text); length > 1 && output->folder.text[length - 1] == '/';)
    output->folder.text[--length] = 0;
  if (!length || length > LONGEST_FOLDER)
    RDFaultSet(&output->fault, PETSC_ERR_USER_INPUT, "-%s needs the path of a folder, of at most %d bytes", option,
               LONGEST_FOLDER);
  if (!named && (!name[0] || strchr(name, '/') || !strcmp(name, ".") || !strcmp(name, "..")))
    RDFaultSet(&output->fault, PETSC_ERR_USER_INPUT, "-rd_case is a name, not a path. For a path use -rd_output_dir");
  if (output->fault.code) return;
  if (!named && !output->overwrite) {
    output->stem = output->folder;
    PickFreeName(output);
  }
  Lock(output, PETSC_FALSE);
  if (output->resume) CheckResumable(output);
  CheckWritable(output, output->resume ? "Resume a copy of it" : "Name another with -rd_output_dir");
  if (!output->resume) CheckVacant(output);
  CheckSubfolder(output, "snapshots");
  CheckSubfolder(output, "images");
  CheckInputs(output);
}

/* Makes a folder and its parents. Whether this call was the one to make it. */
static PetscBool MakeFolder(RDFault *fault, RDPath path)
{
  if (fault->code) return PETSC_FALSE;
  for (char *slash = path.text; (slash = strchr(slash + 1, '/'));) {
    *slash = 0;
    (void)mkdir(path.text, 0777);
    *slash = '/';
  }
  if (!mkdir(path.text, 0777)) return PETSC_TRUE;
  if (errno != EEXIST) RDFaultSystem(fault, "make the folder", path.text, errno);
  return PETSC_FALSE;
}

/* Other runs may have come since RDFolderChoose(), so its checks are made again under the lock. */
void RDFolderClaim(RDOutput output)
{
  RDFault    *fault  = &output->fault;
  const char *folder = output->folder.text;

  while (!MakeFolder(fault, output->folder) && output->stem.text[0] && !fault->code) PickFreeName(output);
  Lock(output, PETSC_TRUE);
  output->claimed = (PetscBool)(output->lock >= 0);
  if (!output->resume) CheckVacant(output);
  else if (CheckpointStamp(folder) != output->checkpoint_seen)
    RDFaultSet(fault, PETSC_ERR_FILE_OPEN, "Another run has just written in %s. Resume it again", folder);
  if (fault->code) return;
  Sweep(folder, ".", IsDraft, 0, fault);
  for (int i = 0; i < FILES && !output->resume; i++) RDRemove(fault, RDPathOf("%s/%s", folder, files[i].name).text);
  MakeFolder(fault, RDPathOf("%s/snapshots", folder));
  MakeFolder(fault, RDPathOf("%s/images", folder));
  ReserveRoom(output);
}
