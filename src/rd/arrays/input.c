/* Tells a file's format by its content, and makes all ranks agree on the outcome of reading it. */
#include "rd/arrays/input.h"
#include <errno.h>
#include <sys/stat.h>
#include <zlib.h>
#include "rd/arrays/format.h"
#include "rd/arrays/sheet.h"
#include "rd/grid/sizes.h"

#define MAGIC(text) text, sizeof(text) - 1

static const struct Format {
  const char      *magic;
  size_t           length;
  RDInputReaderFn *read;
  const char      *way_out;
} formats[] = {{MAGIC("\x89HDF"), RDInputHDF5, NULL},
               {MAGIC("\x93NUMPY"), RDInputNumPy, NULL},
               {MAGIC("PK\3\4"), RDInputZip, NULL},
               {MAGIC("MATLAB 5.0 MAT"), RDInputMatlab, NULL},
               {MAGIC("MATLAB 7.3 MAT"), RDInputMatlabHDF5, NULL},
               {MAGIC("\x89PNG"), RDInputPNG, NULL},
               {MAGIC("II*\0"), RDInputTIFF, NULL},
               {MAGIC("MM\0*"), RDInputTIFF, NULL},
               {MAGIC("II+\0"), RDInputTIFF, NULL},
               {MAGIC("MM\0+"), RDInputTIFF, NULL},
               {MAGIC("\xd0\xcf\x11\xe0"), NULL, "an Excel workbook; save the sheet as CSV"},
               {MAGIC("\xff\xd8\xff"), NULL, "a JPEG picture; save it as PNG"},
               {MAGIC("GIF8"), NULL, "a GIF picture; save it as PNG"},
               {MAGIC("CDF\1"), NULL, "a classic NetCDF file; save it as NetCDF-4"},
               {MAGIC("CDF\2"), NULL, "a classic NetCDF file; save it as NetCDF-4"},
               {MAGIC("CDF\5"), NULL, "a classic NetCDF file; save it as NetCDF-4"},
               {MAGIC("PAR1"), NULL, "a Parquet file; save the table as CSV"},
               {MAGIC("BZh"), NULL, "compressed; unpack it with bunzip2"},
               {MAGIC("\3757zXZ"), NULL, "compressed; unpack it with unxz"},
               {MAGIC("\x28\xb5\x2f\xfd"), NULL, "compressed; unpack it with unzstd"},
               {MAGIC(""), RDInputText, NULL}};

/* NULL with a complaint if nothing can read the file. */
static RDInputReaderFn *FindReader(const char path[], Complaint *complaint)
{
  const struct Format *format    = formats;
  char                 start[16] = "";
  struct stat          status;
  gzFile               file = NULL;

  /* Every rank opens the file, and a resumed run may open it again, which a pipe does not allow. */
  if (!stat(path, &status) && !S_ISREG(status.st_mode))
    ComplaintSet(complaint, "it is %s, not a file", S_ISDIR(status.st_mode) ? "a folder" : "a pipe or device");
  else if (!(file = gzopen(path, "rb"))) ComplaintSet(complaint, "%s", strerror(errno));
  if (!file) return NULL;

  const bool empty = !gzread(file, start, sizeof(start)), packed = !gzdirect(file);

  (void)gzclose(file);
  while (memcmp(start, format->magic, format->length) != 0) format++;
  if (empty && !packed) ComplaintSet(complaint, "it is empty");
  else if (!format->read) ComplaintSet(complaint, "it is %s", format->way_out);
  else if (packed && format->read != RDInputText && format->read != RDInputNumPy)
    ComplaintSet(complaint, "it is compressed, and is neither text nor .npy; unpack it with gunzip");
  else return format->read;
  return NULL;
}

bool RDInputFile(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  RDInputReaderFn *const read = FindReader(path, complaint);

  if ((read == RDInputPNG || read == RDInputTIFF) && (block->face[1] || block->face[2] || block->face[3]))
    return Complain(complaint,
                    "its pixels are evenly spaced, and the cells of -rd_spacing_ are not; nothing is resampled");
  return read && read(path, block, complaint);
}

static bool CheckFinite(RDGrid grid, const RDInputBlock *block, Complaint *complaint)
{
  for (size_t i = 0; i < (size_t)grid->points * block->extent[0]; i++) {
    const PetscScalar value = block->array[i];
    PetscInt          index[3];

    if (isfinite(value) || (block->gaps && isnan(value))) continue;
    RDGridIndices(grid, (PetscInt)(i / block->extent[0]), index);
    ComplaintSet(complaint, "it holds %s at the index", isnan(value) ? "no data or NaN" : "an infinity");
    for (PetscInt a = 0; a < PetscMin(grid->dim, 3); a++)
      ComplaintSet(complaint, "%s%s %c = %" PetscInt_FMT, complaint->text, a ? "," : "", (char)('x' + a), index[a]);
    return Complain(complaint, "%s; all values must be finite, except outside an -rd_region", complaint->text);
  }
  return true;
}

static PetscErrorCode Agree(MPI_Comm comm, bool ok, const char option[], const char path[], Complaint *complaint)
{
  PetscMPIInt first, size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCallMPI(MPI_Comm_rank(comm, &first));
  if (ok) first = size;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, comm));
  if (ok && first == size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Bcast(complaint->text, sizeof(complaint->text), MPI_CHAR, first, comm));
  SETERRQ(comm, ComplaintIsMemory(complaint) ? PETSC_ERR_MEM : PETSC_ERR_FILE_READ, "-%s %s: %s",
          option + (*option == '-'), path, complaint->text);
}

static bool CopyHeld(RDHeld held, const RDInputBlock *block, Complaint *complaint)
{
  const RDInputType native = {'f', sizeof(PetscScalar), PetscBinaryBigEndian()};
  const char       *at     = (const char *)held->values;
  RDInputShape      shape  = {.rank = held->rank};

  memcpy(shape.extent, held->extent, held->rank * sizeof(size_t));
  return RDInputMatch(block, &shape, complaint) &&
         RDInputCopy((RDInputStream){RDInputFromMemory, &at}, native, &shape, false, block);
}

/* One reading of a file */
typedef struct {
  RDGrid      grid;
  RDOptions  *options;
  const char *option, *path;
  Complaint   complaint, doubt;
} Reading;

/* With `both`, the imaginary parts follow all real ones in the array. Not collective. */
static bool Fill(Reading *reading, PetscInt components, const char *const names[], bool both, PetscScalar array[])
{
  const RDGrid grid  = reading->grid;
  const RDHeld held  = RDHeldFind(reading->options->held, reading->option, reading->path);
  RDInputBlock block = {
    .dim = grid->dim, .names = names, .gaps = grid->shape, .doubt = &reading->doubt, .array = array};

  reading->doubt  = (Complaint){""};
  block.imaginary = both ? (ptrdiff_t)components * grid->points : 0;
  memset(array + block.imaginary, 0, block.imaginary * sizeof(*array));
  block.extent[0] = block.count[0] = components;
  block.stride[0]                  = 1;
  for (ptrdiff_t a = 0, stride = components; a < 3; stride *= grid->count[a++]) {
    block.extent[3 - a] = grid->n[a];
    block.start[3 - a]  = grid->start[a];
    block.count[3 - a]  = grid->count[a];
    block.first[3 - a]  = RDGridCoordinate(grid, (PetscInt)a, 0);
    block.step[3 - a]   = RDGridEvenWidth(grid, a);
    block.face[3 - a]   = grid->face[a];
    block.stride[3 - a] = stride;
  }

  bool ok =
    held ? CopyHeld(held, &block, &reading->complaint) : RDInputFile(reading->path, &block, &reading->complaint);

  for (int i = 0; i <= both; i++, block.array += block.imaginary)
    ok = ok && CheckFinite(grid, &block, &reading->complaint);
  return ok;
}

static PetscErrorCode Conclude(Reading *reading, bool ok)
{
  const char *option = reading->option;

  PetscFunctionBegin;
  PetscCall(Agree(reading->grid->comm, ok, option, reading->path, &reading->complaint));
  if (*reading->doubt.text)
    PetscCall(
      RDWarn(reading->options->warnings, "-%s %s: %s", option + (*option == '-'), reading->path, reading->doubt.text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReadArray(RDGrid grid, RDOptions *options, const char option[], const char path[], PetscInt components,
                           const char *const names[], PetscScalar array[])
{
  Reading reading = {.grid = grid, .options = options, .option = option, .path = path};

  return Conclude(&reading, Fill(&reading, components, names, false, array));
}

/* Gives the first complaint too, if the second reading also fails. */
static bool FillInstead(Reading *reading, PetscInt components, const char *const names[], bool both,
                        PetscScalar array[])
{
  const Complaint first = reading->complaint;
  const bool      ok    = Fill(reading, components, names, both, array);

  if (!ok && *first.text && strcmp(first.text, reading->complaint.text) != 0)
    ComplaintSet(&reading->complaint, "%s. Taken as %s, %s", first.text, both ? "complex values" : "two parts",
                 reading->complaint.text);
  return ok;
}

static PetscErrorCode AllSucceed(MPI_Comm comm, bool own, bool *all)
{
  int ok = own;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &ok, 1, MPI_INT, MPI_LAND, comm));
  *all = ok;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReadComplexArray(RDGrid grid, RDOptions *options, const char option[], const char path[],
                                  const char name[], PetscScalar array[], PetscBool *found)
{
  Reading reading = {.grid = grid, .options = options, .option = option, .path = path};
  bool    ok, real = true;

  PetscFunctionBegin;
  PetscCall(AllSucceed(grid->comm, Fill(&reading, 1, &name, true, array), &ok));
  if (!ok) {
    PetscScalar(*pair)[2];
    char part[2][128];

    for (int i = 0; i < 2; i++) PetscCall(PetscSNPrintf(part[i], sizeof part[i], "%s_%s", name, i ? "im" : "re"));
    PetscCall(PetscMalloc1(grid->points, &pair));
    ok = FillInstead(&reading, 2, (const char *[]){part[0], part[1]}, false, *pair);
    for (PetscInt i = 0; ok && i < 2 * grid->points; i++) array[i] = pair[i % grid->points][i / grid->points];
    PetscCall(PetscFree(pair));
  }
  PetscCall(Conclude(&reading, ok));
  for (PetscInt p = 0; p < grid->points; p++) real = real && !(fabs(array[grid->points + p]) > 0);
  PetscCall(AllSucceed(grid->comm, real, &real));
  *found = (PetscBool)!real;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From n complex values a point, with the imaginary parts after all real ones, to the fields */
static bool Deal(RDGrid grid, PetscInt n, const PetscScalar both[], const char *const names[],
                 const char *const whole[], PetscScalar array[], Complaint *complaint)
{
  for (PetscInt p = 0; p < grid->points; p++) {
    for (PetscInt f = 0; f < grid->fields; f++, both++) {
      const PetscScalar imaginary = both[(ptrdiff_t)n * grid->points];

      *array++ = *both;
      if (!whole[f] && fabs(imaginary) > 0)
        return Complain(complaint, "its %s is complex, and that field is real; name it in -rd_complex", names[f]);
      if (whole[f]) *array++ = imaginary, f++;
    }
  }
  return true;
}

PetscErrorCode RDReadFields(RDGrid grid, RDOptions *options, const char option[], const char path[],
                            const char *const names[], const char *const whole[], PetscScalar array[])
{
  Reading      reading = {.grid = grid, .options = options, .option = option, .path = path};
  const char  *given[RD_MAX_FIELDS];
  PetscInt     n = 0;
  PetscScalar *both;
  bool         ok = Fill(&reading, grid->fields, names, false, array), all;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f += whole[f] ? 2 : 1) given[n++] = whole[f] ? whole[f] : names[f];
  PetscCall(AllSucceed(grid->comm, ok, &all));
  if (all || n == grid->fields) PetscFunctionReturn(Conclude(&reading, ok));
  PetscCall(PetscMalloc1(2 * (size_t)n * grid->points, &both));
  ok = FillInstead(&reading, n, given, true, both) && Deal(grid, n, both, names, whole, array, &reading.complaint);
  PetscCall(PetscFree(both));
  PetscCall(Conclude(&reading, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadTable(RDOptions *options, const char option[], const char path[])
{
  Complaint              complaint = {""}, doubt = {""};
  RDSheet                sheet = {0};
  RDInputReaderFn *const read  = FindReader(path, &complaint);
  PetscReal             *x, *y;

  PetscFunctionBegin;
  if (read && read != RDInputText) ComplaintSet(&complaint, "it is not text; save the two columns as text or CSV");

  const bool     ok = read == RDInputText && RDSheetLoad(path, &sheet, &complaint) && RDSheetSplit(&sheet, NULL);
  const PetscInt n  = (PetscInt)sheet.rows;

  PetscCall(PetscMalloc2(n, &x, n, &y));

  PetscErrorCode code = Agree(options->comm, ok && RDSheetTable(&sheet, option + strlen("rd_table_"), x, y, &doubt),
                              option, path, &complaint);

  if (!code) code = RDScopeDefineTable(options->scope, option, n, x, y);
  RDSheetFree(&sheet);
  PetscCall(PetscFree2(x, y));
  PetscCall(code);
  if (*doubt.text) PetscCall(RDWarn(options->warnings, "-%s %s: %s", option, path, doubt.text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As in a file, the first column may rise or fall. */
static bool SplitHeld(RDHeld held, PetscReal x[], PetscReal y[], Complaint *complaint)
{
  const PetscScalar(*row)[2] = (const PetscScalar(*)[2])held->values;
  const size_t n             = held->extent[0];

  if (held->rank != 2 || held->extent[1] != 2 || n < 2)
    return Complain(complaint, "a table has two columns and at least two rows");

  const bool falls = row[1][0] < row[0][0];

  for (size_t r = 0; r < n; r++) {
    if (!isfinite(row[r][0]) || !isfinite(row[r][1])) return Complain(complaint, "row %zu is not finite", r);
    if (r && (falls ? row[r][0] >= row[r - 1][0] : row[r][0] <= row[r - 1][0]))
      return Complain(complaint, "its first column is not in order: %.12g follows %.12g", row[r][0], row[r - 1][0]);
    x[falls ? n - 1 - r : r] = row[r][0];
    y[falls ? n - 1 - r : r] = row[r][1];
  }
  return true;
}

static PetscErrorCode CopyTable(RDOptions *options, const char option[], RDHeld held)
{
  const PetscInt n         = (PetscInt)held->extent[0];
  Complaint      complaint = {""};
  PetscReal     *x, *y;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &x, n, &y));

  PetscErrorCode code = Agree(options->comm, SplitHeld(held, x, y, &complaint), option, RD_HELD_MARK, &complaint);

  if (!code) code = RDScopeDefineTable(options->scope, option, n, x, y);
  PetscCall(PetscFree2(x, y));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReadTables(RDOptions *options)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const RDSetting *setting = &options->settings.entry[i];
    const RDHeld     held    = RDHeldFind(options->held, setting->name, setting->value);

    if (!RDSettingSuffix(setting, "rd_table_")) continue;
    PetscCall(held ? CopyTable(options, setting->name, held) : ReadTable(options, setting->name, setting->value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReadColumns(RDOptions *options, const char option[], const char path[], RDColumns *table)
{
  Complaint              complaint = {""};
  RDSheet                sheet     = {0};
  RDInputReaderFn *const read      = FindReader(path, &complaint);

  PetscFunctionBegin;
  if (read && read != RDInputText) ComplaintSet(&complaint, "it is not text; save the table as text or CSV");

  bool ok = read == RDInputText && RDSheetLoad(path, &sheet, &complaint);

  sheet.needs_header = true;
  ok                 = ok && RDSheetSplit(&sheet, NULL);
  if (ok) {
    PetscCall(PetscCalloc2(sheet.columns, &table->name, sheet.rows * sheet.columns, &table->value));
    table->rows    = (PetscInt)sheet.rows;
    table->columns = (PetscInt)sheet.columns;
    ok             = RDSheetColumns(&sheet, table->value);
  }
  for (PetscInt c = 0; ok && c < table->columns; c++) PetscCall(PetscStrallocpy(sheet.header[c], &table->name[c]));
  RDSheetFree(&sheet);
  PetscCall(Agree(options->comm, ok, option, path, &complaint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDColumnsFree(RDColumns *table)
{
  PetscFunctionBegin;
  for (; table->columns; table->columns--) PetscCall(PetscFree(table->name[table->columns - 1]));
  PetscCall(PetscFree2(table->name, table->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
