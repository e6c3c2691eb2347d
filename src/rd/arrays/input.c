/* Tells a file's format by its content, and makes all ranks agree on the outcome of reading it. */
#include "rd/arrays/input.h"
#include <errno.h>
#include <sys/stat.h>
#include "rd/arrays/input_format.h"

static bool ReadText(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  size_t         size;
  unsigned char *bytes = FileContents(path, RD_INPUT_MAX_MIB, &size, complaint);
  const bool     ok    = bytes && RDInputText(bytes, size, block, complaint);

  free(bytes);
  return ok;
}

static bool ReadByContent(FILE *file, const char path[], const char *const names[], const RDInputBlock *block,
                          Complaint *complaint)
{
  static const char *const foreign[][2] = {
    {"PK\3\4", "a zip archive (.npz, .xlsx or .ods); save one array with numpy.save(), or the sheet as CSV"},
    {"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"},
    {"MATLAB 5.0 MAT", "a MAT-file; save the matrix with writematrix()"},
    {"MATLAB 7.3 MAT", "a MAT-file; save the matrix with writematrix()"},
    {"\x1f\x8b", "compressed; unpack it with gunzip"},
    {"\xff\xd8\xff", "a JPEG picture; save it as PNG"},
    {"GIF8", "a GIF picture; save it as PNG"},
    {"II*", "a TIFF picture; save it as PNG"}};
  char start[16] = "";

  if (!fread(start, 1, sizeof(start) - 1, file) || fseeko(file, 0, SEEK_SET)) return Complain(complaint, "it is empty");
  if (!memcmp(start, "\x89HDF", 4)) return RDInputSnapshot(path, names, block, complaint);
  if (!memcmp(start, "\x93NUMPY", 6)) return RDInputNumPy(file, block, complaint);
  if (!memcmp(start, "\x89PNG", 4)) return RDInputPicture(file, block, complaint);
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(foreign); i++)
    if (!strncmp(start, foreign[i][0], strlen(foreign[i][0]))) return Complain(complaint, "it is %s", foreign[i][1]);
  return ReadText(path, block, complaint);
}

static bool ReadBlock(const char path[], const char *const names[], const RDInputBlock *block, Complaint *complaint)
{
  struct stat status;
  FILE       *file;
  bool        ok;

  /* Every rank opens the file, and a resumed run may open it again, which a pipe does not allow. */
  if (!stat(path, &status) && !S_ISREG(status.st_mode))
    return Complain(complaint, "it is %s, not a file", S_ISDIR(status.st_mode) ? "a folder" : "a pipe or device");
  file = fopen(path, "rb");
  if (!file) return Complain(complaint, "%s", strerror(errno));
  ok = ReadByContent(file, path, names, block, complaint);
  (void)fclose(file);
  return ok;
}

static bool CheckFinite(RDGrid grid, PetscInt components, const PetscScalar array[], Complaint *complaint)
{
  for (size_t i = 0; i < (size_t)grid->points * components; i++) {
    PetscInt index[3];

    if (isfinite(array[i])) continue;
    RDGridIndices(grid, (PetscInt)(i / components), index);
    ComplaintSet(complaint, "it holds %s at the index", isnan(array[i]) ? "NaN" : "an infinity");
    for (PetscInt a = 0; a < PetscMin(grid->dim, 3); a++)
      ComplaintSet(complaint, "%s%s %c = %" PetscInt_FMT, complaint->text, a ? "," : "", (char)('x' + a), index[a]);
    return Complain(complaint, "%s; all values must be finite", complaint->text);
  }
  return true;
}

PetscErrorCode RDReadArray(RDGrid grid, const char option[], const char path[], PetscInt components,
                           const char *const names[], PetscScalar array[])
{
  RDInputBlock block     = {.dim = grid->dim, .extent = {components}, .count = {components}, .array = array};
  Complaint    complaint = {""};
  PetscMPIInt  first, size;

  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) {
    block.extent[3 - a] = grid->n[a];
    block.start[3 - a]  = grid->start[a];
    block.count[3 - a]  = grid->count[a];
  }
  PetscCallMPI(MPI_Comm_size(grid->comm, &size));
  PetscCallMPI(MPI_Comm_rank(grid->comm, &first));
  if (ReadBlock(path, names, &block, &complaint) && CheckFinite(grid, components, array, &complaint)) first = size;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, grid->comm));
  if (first == size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Bcast(complaint.text, sizeof(complaint.text), MPI_CHAR, first, grid->comm));
  SETERRQ(grid->comm, PETSC_ERR_FILE_READ, "%s%s %s: %s", *option == '-' ? "" : "-", option, path, complaint.text);
}
