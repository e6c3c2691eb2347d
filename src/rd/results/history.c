/* history.csv: a row a step, buffered, and appended in whole rows. */
#include "rd/results/ownership.h"
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum { BATCH = 1 << 16, FIXED_COLUMNS = 6 };

static RDPath HistoryPath(RDOutput output)
{
  return RDPathOf("%s/history.csv", output->folder.text);
}

/* Field names are identifiers, so no heading needs quotes. */
void RDHistoryHeading(RDOutput output, FILE *file)
{
  (void)fputs(output->system->ops.energy ? RD_HISTORY_MARK ",energy" : RD_HISTORY_MARK, file);
  for (PetscInt f = 0; f < output->system->fields; f++) (void)fprintf(file, ",%s_mean", output->system->field[f]);
  for (PetscInt i = 0; i < output->system->records.numbers; i++)
    (void)fprintf(file, ",%s", output->system->records.number[i].name);
  for (PetscInt p = 0; p < output->record->probes; p++)
    (void)fprintf(file, ",%s_probe%" PetscInt_FMT, output->system->field[output->record->probe[p].field],
                  p / output->system->fields + 1);
}

static void WriteHeading(RDOutput output)
{
  RDDraft draft;

  RDFileBegin(output, "history.csv", &draft);
  if (!draft.file) return;
  RDHistoryHeading(output, draft.file);
  (void)fputc('\n', draft.file);
  output->history.bytes = ftell(draft.file);
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
}

/* The hash of the file's first history.bytes; false if it is shorter. */
static PetscBool HashFile(RDOutput output, uint64_t *hash)
{
  FILE      *file = fopen(HistoryPath(output).text, "re");
  PetscInt64 left = output->history.bytes;
  char       block[BATCH];

  *hash = RD_HASH_START;
  if (!file) return PETSC_FALSE;
  for (size_t n; left > 0 && (n = fread(block, 1, PetscMin(left, BATCH), file)); left -= (PetscInt64)n)
    *hash = RDHash(*hash, block, n);
  (void)fclose(file);
  return (PetscBool)(left == 0);
}

PetscBool RDHistoryMatches(RDOutput output)
{
  uint64_t hash;

  return (PetscBool)(HashFile(output, &hash) && hash == output->history.hash);
}

void RDHistoryOpen(RDOutput output)
{
  RDHistory   *history = &output->history;
  const RDPath path    = HistoryPath(output);

  if (!history->bytes) {
    WriteHeading(output);
    HashFile(output, &history->hash);
  }
  if (output->fault.code) return;
  history->descriptor = open(path.text, O_WRONLY | O_CLOEXEC);
  if (history->descriptor < 0 || ftruncate(history->descriptor, history->bytes))
    RDFaultSystem(&output->fault, "write", path.text, errno);
}

/* Writes all buffered rows, or none. Gives 0 or an errno value. */
static int Append(RDHistory *history)
{
  for (size_t done = 0; done < history->used;) {
    const ssize_t n = pwrite(history->descriptor, history->buffer + done, history->used - done, history->bytes + done);
    const int     number = n ? errno : EIO;

    if (n > 0) done += n;
    else if (number != EINTR) return done && ftruncate(history->descriptor, history->bytes) ? errno : number;
  }
  history->hash = RDHash(history->hash, history->buffer, history->used);
  history->bytes += (PetscInt64)history->used;
  history->used = 0;
  return 0;
}

/* 17 digits always read back exactly, and take a third of the time of the search for fewer. "-nan" is not a word
   that all readers know. */
static char *PutNumber(char *end, PetscReal value)
{
  return end + snprintf(end, sizeof(RDNumeral), ",%.17g", isnan(value) ? fabs(value) : value);
}

PetscErrorCode RDHistoryAdd(RDOutput output)
{
  const RDRecord *record  = output->record;
  RDHistory      *history = &output->history;
  const PetscInt  values  = output->system->records.numbers;
  const size_t    longest = (FIXED_COLUMNS + output->system->fields + values + record->probes) * sizeof(RDNumeral);
  char           *end;

  PetscFunctionBegin;
  /* Rows that could not be written are kept, so the buffer outgrows a batch only until the next flush reports that. */
  if (history->used + longest > history->capacity) {
    history->capacity = 2 * history->capacity + BATCH + longest;
    PetscCall(PetscRealloc(history->capacity, &history->buffer));
  }
  end = history->buffer + history->used;
  end += snprintf(end, longest, "%" PetscInt_FMT ",%s,%s,%" PetscInt_FMT, record->step, RDNumeralOf(record->time).text,
                  RDNumeralOf(record->dt).text, record->step_iterations);
  end = PutNumber(end, record->residual);
  if (output->system->ops.energy) end = PutNumber(end, record->energy);
  for (PetscInt f = 0; f < output->system->fields; f++) end = PutNumber(end, record->field[f].mean);
  for (PetscInt i = 0; i < values; i++) end = PutNumber(end, record->value[i]);
  for (PetscInt p = 0; p < record->probes; p++) end = PutNumber(end, record->probe[p].value);
  *end++        = '\n';
  history->used = end - history->buffer;
  if (history->used >= BATCH && !history->stuck) history->stuck = (PetscBool)(Append(history) != 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDHistoryFlush(RDOutput output)
{
  const int number = Append(&output->history);

  output->history.stuck = (PetscBool)(number != 0);
  if (number) RDFaultSystem(&output->fault, "write", HistoryPath(output).text, number);
}

PetscErrorCode RDHistoryClose(RDHistory *history)
{
  PetscFunctionBegin;
  if (history->descriptor >= 0) (void)close(history->descriptor);
  history->descriptor = -1;
  history->used = history->capacity = 0;
  PetscCall(PetscFree(history->buffer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
