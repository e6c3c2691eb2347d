/* MATLAB's files up to version 7, by matio. Those of version 7.3 are HDF5. */
#include "rd/arrays/format.h"

#if defined(RD_HAVE_MATIO)
#include <matio.h>

/* False unless the variable is a full array of real numbers. */
static bool Describe(const matvar_t *variable, RDInputType *type, RDInputShape *shape)
{
  const enum matio_classes class = variable->class_type;

  if (class < MAT_C_DOUBLE || class > MAT_C_UINT64 || variable->isComplex || !variable->name || !variable->dims ||
      variable->rank > RD_INPUT_MAX_RANK)
    return false;
  *type  = (RDInputType){"ffiuiuiuiu"[class - MAT_C_DOUBLE], Mat_SizeOfClass(class), PetscBinaryBigEndian()};
  *shape = (RDInputShape){.rank = variable->rank};
  for (int a = 0; a < shape->rank; a++) shape->extent[a] = variable->dims[a];
  return true;
}

/* matio tells of some damage only through a function that has no context. */
static bool damaged;

static void Note(int level, char *message PETSC_UNUSED)
{
  damaged |= level < MATIO_LOG_LEVEL_MESSAGE;
}

static bool ReadVariable(void *file, const char name[], const RDInputBlock *block, Complaint *complaint)
{
  matvar_t    *variable = Mat_VarReadInfo(file, name);
  RDInputType  type;
  RDInputShape shape;

  ComplaintSet(complaint, "it is damaged or cut short; save it again");

  bool ok = variable && Describe(variable, &type, &shape) && RDInputMatch(block, &shape, complaint) &&
            !Mat_VarReadDataAll(file, variable) && !damaged && variable->data &&
            variable->nbytes == block->extent[0] * RDInputPoints(block) * type.width;
  const void *values = ok ? variable->data : NULL;

  ok = ok && RDInputCopy((RDInputStream){RDInputFromMemory, (void *)&values}, type, &shape, true, block);
  Mat_VarFree(variable);
  return ok;
}

bool RDInputMatlab(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  RDInputArchive archive = {.read = ReadVariable};
  matvar_t      *variable;

  damaged = false;
  (void)Mat_LogInitFunc("rdsolve", Note);
  archive.file = Mat_Open(path, MAT_ACC_RDONLY);
  if (!archive.file) return Complain(complaint, "it is a damaged MAT-file; save it again");
  for (bool room = true; room && (variable = Mat_VarReadNextInfo(archive.file)); Mat_VarFree(variable)) {
    RDInputType  type;
    RDInputShape shape;

    if (Describe(variable, &type, &shape)) room = RDInputList(&archive, variable->name, &shape);
  }
  damaged = false; /* variables of other kinds may have drawn remarks */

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
