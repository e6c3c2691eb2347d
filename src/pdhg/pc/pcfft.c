/* PCFFT as a PETSc object: its checks, life cycle and view. */
#include <petsc/private/pcimpl.h>
#include "pdhg/pc/pcfftimpl.h"

static const char *const FFTTypes[] = {FFT_TYPE_NAMES, "FFTType", "FFT_TYPE_", NULL};

static PetscErrorCode FindGrid(PC pc, DM *da)
{
  MPI_Comm      comm = PetscObjectComm((PetscObject)pc);
  PetscBool     is_da;
  DMDALocalInfo info;
  PetscInt      rows, columns;

  PetscFunctionBegin;
  *da = pc->dm;
  PetscCall(PetscObjectTypeCompare((PetscObject)*da, DMDA, &is_da));
  if (!is_da) PetscCall(MatGetDM(pc->pmat, da));
  PetscCall(PetscObjectTypeCompare((PetscObject)*da, DMDA, &is_da));
  PetscCheck(is_da, comm, PETSC_ERR_ARG_WRONGSTATE,
             "-pc_type fft needs a DMDA. Give it by SNESSetDM(), TSSetDM(), KSPSetDM() or MatSetDM(), or choose a "
             "preconditioner that needs no grid, such as -pc_type lu, ilu or jacobi");
  PetscCall(DMSetUp(*da)); /* a fieldsplit leaves that undone */
  PetscCall(DMDAGetLocalInfo(*da, &info));
  PetscCall(MatGetLocalSize(pc->pmat, &rows, &columns));

  int fits = rows == columns && rows == info.xm * info.ym * info.zm * info.dof;

  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &fits, 1, MPI_INT, MPI_LAND, comm));
  PetscCheck(fits, comm, PETSC_ERR_ARG_SIZ,
             "-pc_type fft needs a matrix with the size and partition of its DMDA: create it by DMCreateMatrix()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMatrix(PC pc)
{
  PetscBool has_rows, triangle;

  PetscFunctionBegin;
  PetscCall(MatHasOperation(pc->pmat, MATOP_GET_ROW, &has_rows));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc->pmat, &triangle, MATSEQSBAIJ, MATMPISBAIJ, ""));
  PetscCheck(has_rows && !triangle, PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
             "-pc_type fft reads whole rows, which a matrix of type %s does not give. Assemble the preconditioning "
             "matrix (-dm_mat_type aij, with -snes_fd_color if there is no Jacobian), or use a PCSHELL",
             ((PetscObject)pc->pmat)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyTransform(PC pc)
{
  PC_FFT *data = (PC_FFT *)pc->data;

  PetscFunctionBegin;
  PetscCall(FFTSymbolAttach(NULL, pc));
  for (PetscInt f = 0; data->fft && f < FFTGetFields(data->fft); f++) {
    for (PetscInt a = 0; a < 3; a++) {
      FFTFree(&data->field[f].cosine[a]);
      FFTFree(&data->field[f].sine[a]);
    }
  }
  PetscCall(FFTSymbolDestroy(&data->symbol));
  PetscCall(FFTDestroy(&data->fft));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_FFT(PC pc)
{
  PC_FFT *data = (PC_FFT *)pc->data;

  PetscFunctionBegin;
  PetscCall(DestroyTransform(pc));
  PetscCall(PCFFTResetEdges(data));
  PetscCall(PetscFree(data->field));
  PetscCall(PetscFree(data->stencil.tally));
  PetscCall(DMDestroy(&data->da));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The plans and tables last for as long as the boundaries keep their kinds. */
static PetscErrorCode SetUpTransform(PC pc)
{
  PC_FFT        *data   = (PC_FFT *)pc->data;
  const PetscInt fields = data->stencil.fields;
  FFTEnds        ends[fields];

  PetscFunctionBegin;
  if (!data->field) PetscCall(PetscCalloc1(fields, &data->field));
  for (PetscInt f = 0; f < fields; f++) ends[f] = data->field[f].ends;
  PCFFTFindBoundaries(&data->stencil, data->field);
  for (PetscInt f = 0; f < fields; f++) {
    if (memcmp(&ends[f], &data->field[f].ends, sizeof(FFTEnds)) != 0) PetscCall(DestroyTransform(pc));
    ends[f] = data->field[f].ends;
  }
  if (data->fft) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTCreate(data->da, data->type, fields, ends, NULL, &data->fft));
  PetscCall(FFTSymbolCreate(data->fft, &data->symbol));
  FFTSymbolSetWary(data->symbol);
  PetscCall(PCFFTTabulateAngles(data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_FFT(PC pc)
{
  PC_FFT *data = (PC_FFT *)pc->data;
  DM      da   = NULL;

  PetscFunctionBegin;
  PetscCall(FindGrid(pc, &da));
  PetscCall(CheckMatrix(pc));
  if (da != data->da) {
    PetscCall(PCReset_FFT(pc));
    PetscCall(PetscObjectReference((PetscObject)da));
    data->da = da;
  }
  PetscCall(PCFFTReadStencil(da, pc->pmat, &data->stencil));
  PetscCall(SetUpTransform(pc));
  PetscCall(PCFFTSetUpEdges(data, pc->pmat));
  PetscCall(PCFFTSetSymbol(data));
  PetscCall(FFTSymbolAttach(data->row_scale || data->column_scale || data->pinned_inverse ? NULL : data->symbol, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_FFT(PC pc, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(PCFFTSolve((PC_FFT *)pc->data, pc->pmat, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApplyTranspose_FFT(PC pc, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(PCFFTSolveTranspose((PC_FFT *)pc->data, pc->pmat, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetFromOptions_FFT(PC pc, CompatOptionItems PetscOptionsObject)
{
  PC_FFT *data = (PC_FFT *)pc->data;
  FFTType type = data->type;

  PetscFunctionBegin;
  /* Without a prefix it holds for every PC, such as those within a fieldsplit. */
  PetscCall(PetscOptionsGetEnum(((PetscObject)pc)->options, NULL, "-fft_type", FFTTypes, (PetscEnum *)&type, NULL));
  PetscOptionsHeadBegin(PetscOptionsObject, "FFT options");
  PetscCall(PetscOptionsEnum("-fft_type", "Who transforms the lines", NULL, FFTTypes, (PetscEnum)type,
                             (PetscEnum *)&type, NULL));
  PetscOptionsHeadEnd();
  if (type != data->type) {
    PetscCall(PCReset_FFT(pc));
    pc->setupcalled = PETSC_FALSE;
  }
  data->type = type;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_FFT(PC pc, PetscViewer viewer)
{
  static const char *const names[] = {
    [FFT_PERIODIC]   = "periodic",
    [FFT_CELL_EVEN]  = "cell-centred Neumann",
    [FFT_CELL_ODD]   = "cell-centred Dirichlet",
    [FFT_POINT_EVEN] = "vertex Neumann",
    [FFT_POINT_ZERO] = "eliminated Dirichlet",
    [FFT_PINNED]     = "Dirichlet rows",
    [FFT_INNER_EVEN] = "Neumann rows",
    [FFT_INNER_ODD]  = "Dirichlet rows",
  };
  const PC_FFT *data = (PC_FFT *)pc->data;
  PetscBool     ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii || !data->fft) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  transforms: %s\n", FFTTypes[data->type]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s symbol%s\n", data->imaginary ? "complex" : "real",
                                   data->coupled ? " with coupled fields" : ""));
  for (PetscInt f = 0; f < data->stencil.fields; f++) {
    for (PetscInt a = 0; a < PetscMin(data->stencil.dim, 3); a++) {
      const FFTEnd *end = data->field[f].ends.end[a];

      PetscCall(PetscViewerASCIIPrintf(viewer, "  field %" PetscInt_FMT ", %c: %s%s%s\n", f, "xyz"[a], names[end[0]],
                                       end[0] == end[1] ? "" : ", ", end[0] == end[1] ? "" : names[end[1]]));
    }
  }
  if (data->row_scale || data->column_scale) PetscCall(PetscViewerASCIIPrintf(viewer, "  boundary rows are scaled\n"));
  if (data->sweeps) PetscCall(PetscViewerASCIIPrintf(viewer, "  the boundaries' rows refer to other points\n"));
  if (data->pinned_inverse) PetscCall(PetscViewerASCIIPrintf(viewer, "  other rows refer to the Dirichlet points\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_FFT(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_FFT(pc));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_FFT(PC pc)
{
  PC_FFT *data;

  PetscFunctionBegin;
  PetscCall(PetscNew(&data));
  pc->data                = data;
  pc->ops->setup          = PCSetUp_FFT;
  pc->ops->apply          = PCApply_FFT;
  pc->ops->applytranspose = PCApplyTranspose_FFT;
  pc->ops->setfromoptions = PCSetFromOptions_FFT;
  pc->ops->view           = PCView_FFT;
  pc->ops->reset          = PCReset_FFT;
  pc->ops->destroy        = PCDestroy_FFT;
  PetscFunctionReturn(PETSC_SUCCESS);
}
