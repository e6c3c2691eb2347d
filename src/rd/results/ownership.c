#include "rd/results/ownership.h"
#include "rd/results/diagram.h"
#include "rd/results/derivatives.h"
#include "rd/results/fit.h"
#include "rd/results/identity.h"
#include "rd/results/json.h"
#include "rd/results/pictures/picture.h"
#include "rd/results/stability.h"
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

enum { HEAD = 1024, DIGITS = 6, RUN_DIGITS = 16 };

/* The start of a file; `size` is -1 if it cannot be read. */
typedef struct {
  ssize_t size;
  char    bytes[HEAD + 1];
} Head;

static Head HeadOf(const char path[])
{
  const int descriptor = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  Head      head       = {.size = -1};

  if (descriptor < 0) return head;
  head.size = read(descriptor, head.bytes, HEAD);
  (void)close(descriptor);
  return head;
}

static const char *Find(const Head *head, const char bytes[], size_t n)
{
  return head->size > 0 ? memmem(head->bytes, head->size, bytes, n) : NULL;
}

static PetscBool IsSummary(const char path[])
{
  json_t         *summary = json_load_file(path, 0, NULL);
  const PetscBool ours =
    (PetscBool)(json_object_get(summary, "spectrum_seconds") && json_object_get(summary, "failed_solves"));

  json_decref(summary);
  return ours;
}

static PetscBool HoldsGradient(const char path[])
{
  return (PetscBool)(strstr(RDStorePeek(path, "x").signature.text, " " RD_GRADIENT_NAME) != NULL);
}

static PetscBool IsCheckpoint(const char path[])
{
  return RDStorePeek(path, RD_CHECKPOINT_GROUP).holds;
}

static PetscBool HoldsModes(const char path[])
{
  return RDStorePeek(path, "0/real").holds;
}

/* Without run.opts, which goes first, a half-cleared folder cannot be resumed. */
const RDTopFile RDTopFiles[] = {
  {"run.opts", RD_RUN_OPTS_MARK, NULL, PETSC_FALSE},
  {"summary.json", "\"status\":", IsSummary, PETSC_TRUE},
  {"report.html", "<meta name=\"generator\" content=\"" RD_PROGRAM_MARK, NULL, PETSC_TRUE},
  {"compare.csv", RD_COMPARISON_HEADING, NULL, PETSC_TRUE},
  {"dispersion.csv", RD_DISPERSION_MARK "\n", NULL, PETSC_TRUE},
  {RD_MODES_NAME, "\211HDF", HoldsModes, PETSC_TRUE},
  {"branch.csv", RD_DIAGRAM_MARK, NULL, PETSC_TRUE},
  {RD_GRADIENT_NAME, "\211HDF", HoldsGradient, PETSC_TRUE},
  {"fit.csv", RD_FIT_MARK "\n", NULL, PETSC_TRUE},
  {"solution.xdmf", "<Grid Name=\"" RD_PROGRAM_MARK "\"", NULL, PETSC_FALSE},
  {"checkpoint.h5", "\211HDF", IsCheckpoint, PETSC_FALSE},
  {"history.csv", RD_HISTORY_MARK ",", NULL, PETSC_FALSE},
  {0},
};

/* A power cut leaves empty files, but never an empty run.opts. */
static PetscBool IsTopFile(RDOutput output, const RDTopFile *file)
{
  const RDPath path = RDPathOf("%s/%s", output->folder.text, file->name);
  const Head   head = HeadOf(path.text);

  if (!head.size) return (PetscBool)(file != RDTopFiles && IsTopFile(output, RDTopFiles));
  return (PetscBool)(Find(&head, file->mark, strlen(file->mark)) && (!file->confirm || file->confirm(path.text)));
}

RDPath RDSignature(RDOutput output, const char name[])
{
  return RDPathOf(RD_PROGRAM_MARK " %0*" PRIx64 " %s", RUN_DIGITS, output->run, name);
}

/* A run that goes on from a checkpoint owns only its own files. One that starts afresh replaces any run's. */
static PetscBool Signs(RDOutput output, const char signature[], const char name[])
{
  const RDPath expected = RDSignature(output, name);
  const size_t skipped  = output->checkpoint_seen ? 0 : sizeof RD_PROGRAM_MARK + RUN_DIGITS;

  return (PetscBool)(strlen(signature) > skipped && !strcmp(signature + skipped, expected.text + skipped));
}

static PetscInt Number(const char text[], const char extension[])
{
  const size_t digits = strspn(text, "0123456789");

  if (digits < DIGITS || digits > 9 || (digits > DIGITS && text[0] == '0')) return -1;
  return strcmp(text + digits, extension) ? -1 : (PetscInt)strtol(text, NULL, 10);
}

static PetscBool IsIn(const char name[], const char subfolder[])
{
  return (PetscBool)!strncmp(name, subfolder, strlen(subfolder));
}

PetscInt RDNumberOfFile(const char name[])
{
  const char *tail = strrchr(name, '_');

  if (IsIn(name, "snapshots/")) return Number(strchr(name, '/') + 1, ".h5");
  if (!IsIn(name, "images/") || !tail) return -1;
  if (IsIn(tail, RD_MODE_SUFFIX)) {
    const char  *number = tail + strlen(RD_MODE_SUFFIX);
    const size_t digits = strspn(number, "0123456789");

    return digits && !strcmp(number + digits, ".png") ? PETSC_MAX_INT : -1;
  }
  return strcmp(tail, RD_SPACETIME_SUFFIX) ? Number(tail + 1, ".png") : PETSC_MAX_INT;
}

static RDPath FieldOfPicture(const char name[])
{
  const char *field = name + strlen("images/");

  return RDPathOf("%.*s", (int)(strrchr(name, '_') - field), field);
}

PetscBool RDPictureIsOfField(RDOutput output, const char name[])
{
  const RDPath field = FieldOfPicture(name);

  for (PetscInt f = 0; f < RDShownFields(output->system); f++)
    if (!strcmp(field.text, RDShownName(output->system, f)) || !strcmp(field.text, RDPictureName(output, f).text))
      return PETSC_TRUE;
  return PETSC_FALSE;
}

static RDPath SnapshotPath(RDOutput output, PetscInt number)
{
  return RDPathOf("%s/" RD_SNAPSHOT_NAME, output->folder.text, number);
}

/* Snapshots with a signature may follow those without, but not the other way round. */
void RDFindUnsigned(RDOutput output)
{
  PetscInt  n = output->snapshots.n, step = output->snapshots.step;
  PetscBool signatures = (PetscBool)(output->checkpoint_seen && output->run);

  for (;; n++) {
    const RDPath path = SnapshotPath(output, n);
    const RDPeek peek = RDStorePeek(path.text, "x");

    if (!HeadOf(path.text).size && IsTopFile(output, RDTopFiles)) continue;
    if (*peek.signature.text) signatures = PETSC_TRUE;
    if (signatures ? !Signs(output, peek.signature.text, RDPathOf(RD_SNAPSHOT_NAME, n).text) : peek.step <= step) break;
    step = peek.step;
  }
  output->unsigned_below = n;
}

static PetscBool IsPicture(RDOutput output, const char name[], PetscInt number)
{
  static const char comment[] = "tEXtComment", software[] = "tEXtSoftware\0" RD_PROGRAM_MARK;
  const Head        head  = HeadOf(RDPathOf("%s/%s", output->folder.text, name).text);
  const char       *chunk = Find(&head, comment, sizeof comment);

  /* The two bytes before a chunk's type are the low ones of its length. */
  if (chunk && chunk >= head.bytes + 2) {
    const int length = (unsigned char)chunk[-2] * 256 + (unsigned char)chunk[-1] - (int)sizeof "Comment";

    return Signs(output, RDPathOf("%.*s", PetscMax(length, 0), chunk + sizeof comment).text, name);
  }
  if (number == PETSC_MAX_INT) number = 0;
  if (number >= output->unsigned_below || (head.size && !Find(&head, software, sizeof software - 1)))
    return PETSC_FALSE;
  return (PetscBool)(RDPictureIsOfField(output, name) ||
                     RDStorePeek(SnapshotPath(output, number).text, FieldOfPicture(name).text).holds);
}

PetscBool RDIsOurs(RDOutput output, const char name[])
{
  const PetscInt number = RDNumberOfFile(name);

  for (const RDTopFile *file = RDTopFiles; file->name; file++)
    if (!strcmp(name, file->name)) return IsTopFile(output, file);
  if (number < 0) return PETSC_FALSE;
  if (IsIn(name, "images/")) return IsPicture(output, name, number);
  return (PetscBool)(number < output->unsigned_below ||
                     Signs(output, RDStorePeek(SnapshotPath(output, number).text, "x").signature.text, name));
}

void RDCheckNotInTheWay(RDOutput output, const char name[])
{
  const RDPath path = RDPathOf("%s/%s", output->folder.text, name);

  if (RDExists(path.text) && !RDIsOurs(output, name))
    RDFaultSet(&output->fault, PETSC_ERR_FILE_OPEN, "%s is in the way, and is not as rdsolve writes it. Move it%s",
               path.text, output->resume || output->open ? ", and resume" : ", or name another -rd_output_dir");
}

void RDFileBegin(RDOutput output, const char name[], RDDraft *draft)
{
  RDCheckNotInTheWay(output, name);
  RDDraftBegin(&output->fault, output->folder.text, name, draft);
}
