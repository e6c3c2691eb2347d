/* Choosing, locking and clearing the folder of results. */
#include "rd/results/ownership.h"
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

enum { LONGEST_FOLDER = PETSC_MAX_PATH_LEN - 300, SUMMARY_ROOM = 1 << 17 };

/* Gets a name within the folder, and gives how much it counts for. */
typedef PetscInt VisitFn(RDOutput output, const char name[], PetscInt number);

/* Visits what is named as a picture or a snapshot is, from number `first` on, and adds up the counts. */
static PetscInt Sweep(RDOutput output, PetscInt first, VisitFn *visit)
{
  static const char *const subfolders[] = {"images", "snapshots"};
  PetscInt                 sum          = 0;

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(subfolders); i++) {
    DIR *listing = opendir(RDPathOf("%s/%s", output->folder.text, subfolders[i]).text);

    if (!listing) continue;
    for (const struct dirent *entry; (entry = readdir(listing));) {
      const RDPath   name   = RDPathOf("%s/%s", subfolders[i], entry->d_name);
      const PetscInt number = RDNumberOfFile(name.text);

      if (number >= first) sum += visit(output, name.text, number);
    }
    (void)closedir(listing);
  }
  return sum;
}

static PetscInt CountOurs(RDOutput output, const char name[], PetscInt number PETSC_UNUSED)
{
  return RDIsOurs(output, name);
}

static PetscInt RemoveOurs(RDOutput output, const char name[], PetscInt number PETSC_UNUSED)
{
  if (RDIsOurs(output, name)) RDRemove(&output->fault, RDPathOf("%s/%s", output->folder.text, name).text);
  return 0;
}

/* Whether the run is to write a snapshot of this number, if it goes to its end. */
static PetscBool IsPlanned(RDOutput output, PetscInt number)
{
  PetscReal t = output->snapshots.n ? output->record->time : output->plan->init_time;

  for (PetscInt n = PetscMax(output->snapshots.n, 1); n <= number; n++) {
    if (t >= output->plan->max_time) return PETSC_FALSE;
    t = RDPlanNextStop(output->plan, t);
  }
  return PETSC_TRUE;
}

/* A run without an end time may still come to the name of another's file, and then stops before it. */
static PetscInt CheckPlanned(RDOutput output, const char name[], PetscInt number)
{
  const PetscInt soon = output->plan->max_time < PETSC_MAX_REAL ? PETSC_MAX_INT : output->snapshots.n + 1;

  if (RDIsOurs(output, name) || (strstr(name, ".png") && !RDPictureIsOfField(output, name))) return 0;
  if (number == PETSC_MAX_INT ? output->grid->dim == 1 : number <= soon && IsPlanned(output, number))
    RDCheckNotInTheWay(output, name);
  return 0;
}

static PetscBool HoldsResults(RDOutput output)
{
  for (const RDTopFile *file = RDTopFiles; file->name; file++)
    if (RDIsOurs(output, file->name)) return PETSC_TRUE;
  return (PetscBool)(Sweep(output, 0, CountOurs) > 0);
}

void RDFolderDropConclusions(RDOutput output)
{
  for (const RDTopFile *file = RDTopFiles; file->name; file++)
    if (file->conclusion) RemoveOurs(output, file->name, 0);
}

void RDFolderDropSnapshots(RDOutput output)
{
  Sweep(output, output->snapshots.n, RemoveOurs);
  output->unsigned_below = 0;
}

static void DropDrafts(RDOutput output)
{
  const size_t prefix  = strlen(RD_DRAFT_PREFIX);
  DIR         *listing = opendir(output->folder.text);

  if (!listing) return;
  for (const struct dirent *entry; (entry = readdir(listing));) {
    const char *name = entry->d_name;

    if (!strncmp(name, RD_DRAFT_PREFIX, prefix) && name[prefix] && !name[prefix + strspn(name + prefix, "0123456789")])
      RDRemove(&output->fault, RDPathOf("%s/%s", output->folder.text, name).text);
  }
  (void)closedir(listing);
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
  struct stat status;

  if (output->lock < 0) return;
  if (output->claimed && !fstat(output->lock, &status) && !status.st_size)
    (void)unlink(RDPathOf("%s/" LOCK_NAME, output->folder.text).text);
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
static PetscBool WouldRemove(RDOutput output, const char file[])
{
  static const char *const places[] = {"", "snapshots/", "images/"};
  char                     ours[PATH_MAX], path[PATH_MAX];

  if (!realpath(file, path)) return PETSC_FALSE;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(places); i++) {
    const RDPath name = RDPathOf("%s%s", places[i], strrchr(path, '/') + 1);

    if (realpath(RDPathOf("%s/%s", output->folder.text, name.text).text, ours) && !strcmp(ours, path))
      return RDIsOurs(output, name.text);
  }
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
    if (!output->resume && output->overwrite && WouldRemove(output, setting->value))
      RDFaultSet(&output->fault, PETSC_ERR_USER_INPUT,
                 "-rd_overwrite would remove %s, which -%s needs. Copy it elsewhere, or name another -rd_output_dir",
                 setting->value, setting->name);
  }
}

/* A resume leaves alone a run.opts that the user has rewritten, and writes compare.csv only for a comparison. */
void RDFolderCheckVacant(RDOutput output)
{
  const char  *folder = output->folder.text;
  const RDPath lock   = RDPathOf("%s/" LOCK_NAME, folder);
  struct stat  status;

  RDFindUnsigned(output);
  for (const RDTopFile *file = RDTopFiles + output->resume; file->name; file++)
    if (!output->resume || output->plan->compare || strcmp(file->name, "compare.csv") != 0)
      RDCheckNotInTheWay(output, file->name);
  if (!lstat(lock.text, &status) && status.st_size) RDCheckNotInTheWay(output, LOCK_NAME);
  Sweep(output, output->snapshots.n, CheckPlanned);
  if (!output->resume && !output->overwrite && HoldsResults(output))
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
  if (!output->checkpoint_seen) RDFindUnsigned(output);
  if (!output->checkpoint_seen && Sweep(output, 1, CountOurs))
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
  if (!output->resume) RDFolderCheckVacant(output);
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
  if (output->resume && CheckpointStamp(folder) != output->checkpoint_seen)
    RDFaultSet(fault, PETSC_ERR_FILE_OPEN, "Another run has just written in %s. Resume it again", folder);
  RDFolderCheckVacant(output);
  if (fault->code) return;
  DropDrafts(output);
  for (const RDTopFile *file = RDTopFiles; file->name && !output->resume; file++)
    RDRemove(fault, RDPathOf("%s/%s", folder, file->name).text);
  MakeFolder(fault, RDPathOf("%s/snapshots", folder));
  MakeFolder(fault, RDPathOf("%s/images", folder));
  ReserveRoom(output);
}
