/* MATLAB's files up to version 7, by matio. Those of version 7.3 are HDF5. */
#include "rd/arrays/format.h"

#if defined(RD_HAVE_MATIO)
#include <matio.h>

/* What a variable is if not a full array of real numbers; or NULL */
static const char *ObstacleOf(const matvar_t *variable, const RDInputBlock *block)
{
  switch (variable->class_type) {
  case MAT_C_EMPTY:
    return "empty";
  case MAT_C_CELL:
    return "a cell array";
  case MAT_C_STRUCT:
    return "a struct";
  case MAT_C_CHAR:
    return "text";
  case MAT_C_SPARSE:
    return "sparse";
  case MAT_C_FUNCTION:
    return "a function handle";
  default:
    if (variable->class_type < MAT_C_DOUBLE || variable->class_type > MAT_C_UINT64) return "an object";
    return variable->isComplex && !block->imaginary ? "complex"
           : variable->rank > RD_INPUT_MAX_RANK     ? "of too many axes"
                                                    : NULL;
  }
}

/* Only numbers have a size: a note beside an array is no rival to it. */
static RDInputShape ShapeOf(const matvar_t *variable)
{
  const bool   numbers = variable->class_type >= MAT_C_SPARSE && variable->class_type <= MAT_C_UINT64 && variable->dims;
  RDInputShape shape   = {.rank = numbers ? PetscMin(variable->rank, RD_INPUT_MAX_RANK) : 0};

  for (int a = 0; a < shape.rank; a++) shape.extent[a] = variable->dims[a];
  return shape;
}

/* MATLAB keeps what function handles and objects refer to in an array of bytes without a name. */
static bool List(RDInputArchive *archive, matvar_t *variable, const RDInputBlock *block)
{
  if (!variable->name || !*variable->name) return true;

  RDInputShape shape = ShapeOf(variable);
  bool room = RDInputList(archive, variable->name, &shape, (RDInputEntry){.obstacle = ObstacleOf(variable, block)});

  for (size_t f = 0; room && variable->class_type == MAT_C_STRUCT && f < Mat_VarGetNumberOfFields(variable); f++) {
    const matvar_t *member = variable->data ? Mat_VarGetStructFieldByIndex(variable, f, 0) : NULL;
    char            name[256];

    if (!member) continue;
    shape = ShapeOf(member);
    (void)snprintf(name, sizeof(name), "%s/%s", variable->name, Mat_VarGetStructFieldnames(variable)[f]);
    if (shape.rank > 1 && shape.extent[0] * shape.extent[1] > 1)
      room = RDInputList(archive, name, &shape, (RDInputEntry){.obstacle = "a member of a struct", .auxiliary = true});
  }
  return room;
}

/* matio tells of some damage only through a function that has no context. */
static bool damaged;

static void Note(int level, char *message PETSC_UNUSED)
{
  damaged |= level < MATIO_LOG_LEVEL_MESSAGE;
}

static bool ReadVariable(void *file, const char name[], const RDInputBlock *block, Complaint *complaint)
{
  matvar_t *variable = Mat_VarReadInfo(file, name);

  damaged = false; /* variables of other kinds may have drawn remarks */
  ComplaintSet(complaint, "it is damaged or cut short; save it again");
  if (!variable || ObstacleOf(variable, block)) {
    Mat_VarFree(variable);
    return false;
  }

  const RDInputType type  = {"ffiuiuiuiu"[variable->class_type - MAT_C_DOUBLE], Mat_SizeOfClass(variable->class_type),
                             PetscBinaryBigEndian()};
  RDInputShape      shape = ShapeOf(variable);
  bool              ok    = RDInputMatch(block, &shape, complaint) && !Mat_VarReadDataAll(file, variable) && !damaged &&
            variable->data && variable->nbytes == block->extent[0] * RDInputPoints(block) * type.width;
  RDInputBlock part = *block;

  for (int i = 0; ok && i < (variable->isComplex ? 2 : 1); i++, part.array += block->imaginary) {
    const mat_complex_split_t *split  = variable->data;
    const void                *values = !variable->isComplex ? variable->data : i ? split->Im : split->Re;

    ok = RDInputCopy((RDInputStream){RDInputFromMemory, (void *)&values}, type, &shape, true, &part);
  }
  Mat_VarFree(variable);
  return ok;
}

bool RDInputMatlab(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  RDInputArchive archive = {.read = ReadVariable};
  matvar_t      *variable;

  (void)Mat_LogInitFunc("rdsolve", Note);
  archive.file = Mat_Open(path, MAT_ACC_RDONLY);
  if (!archive.file) return Complain(complaint, "it is a damaged MAT-file; save it again");
  for (bool room = true; room && (variable = Mat_VarReadNextInfo(archive.file)); Mat_VarFree(variable))
    room = List(&archive, variable, block);

  const bool ok = RDInputChoose(&archive, block, complaint);

  (void)Mat_Close(archive.file);
  return ok;
}
#else
bool RDInputMatlab(const char path[] PETSC_UNUSED, const RDInputBlock *block PETSC_UNUSED, Complaint *complaint)
{
  return Complain(complaint, "it is a MAT-file older than version 7.3, and this rdsolve was built without matio; save "
                             "it with -v7.3, or with writematrix()");
}
#endif
