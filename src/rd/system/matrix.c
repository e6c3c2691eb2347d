/* The sparse Jacobian, from one of the model's sweeps for each colour of columns.

   The Jacobian's action is linear, so PETSc's coloured differences of it are exact. They write straight into the
   matrix, which is several times faster than inserting rows. A model without that action gets true differences. */
#include "rd/system/reach.h"
#include "rd/system/matrix.h"

struct _n_RDMatrix {
  RDEquation    equation;
  PetscBool     differences;
  PetscLogEvent event;
  Mat           mat;
  MatFDColoring coloring;
  Vec           origin;
};

/* The colouring needs a symmetric pattern, and the shift a diagonal. */
static PetscInt Reach(RDSystem system, PetscInt f, PetscInt g)
{
  return PetscMax(PetscMax(system->reach[f][g], system->reach[g][f]), f == g ? 0 : -1);
}

static PetscInt WidestReach(RDSystem system)
{
  PetscInt widest = 0;

  for (PetscInt f = 0; f < system->fields; f++)
    for (PetscInt g = 0; g < system->fields; g++) widest = PetscMax(widest, Reach(system, f, g));
  return widest;
}

const char *RDMatrixObstacle(RDSystem system)
{
  if (system->grid->spectral) return "the spectral Laplacian has no sparse Jacobian";
  if (WidestReach(system) > RD_MAX_REACH) return "the equation's stencil is too wide for a sparse Jacobian";
  return NULL;
}

/* For each index on each axis: the first index of the part that owns it, and that part's size. */
typedef struct {
  RDGrid    grid;
  PetscInt *start[3], *count[3];
} Owners;

static PetscErrorCode OwnersSetUp(Owners *owners, RDGrid grid)
{
  const PetscInt one = 1, *counts[3];

  PetscFunctionBegin;
  owners->grid = grid;
  PetscCall(DMDAGetOwnershipRanges(grid->da, &counts[0], &counts[1], &counts[2]));
  for (PetscInt a = 0; a < 3; a++) {
    if (a >= grid->dim) counts[a] = &one;
    PetscCall(PetscCalloc2(grid->n[a], &owners->start[a], grid->n[a], &owners->count[a]));
    for (PetscInt part = 0, start = 0; part < grid->parts[a]; start += counts[a][part++]) {
      for (PetscInt i = start; i < start + counts[a][part]; i++) {
        owners->start[a][i] = start;
        owners->count[a][i] = counts[a][part];
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The number of the point at index + offset in PETSc's ordering; -1 beyond a wall. */
static PetscInt GlobalPoint(const Owners *owners, const PetscInt index[3], const PetscInt offset[3])
{
  const PetscInt *n = owners->grid->n;
  PetscInt        i[3], s[3], c[3];

  for (PetscInt a = 0; a < 3; a++) {
    i[a] = index[a] + offset[a];
    if (i[a] < 0 || i[a] >= n[a]) {
      if (a >= owners->grid->dim || owners->grid->walls[0].axis[a] != RD_PERIODIC) return -1;
      i[a] = (i[a] % n[a] + n[a]) % n[a];
    }
    s[a] = owners->start[a][i[a]];
    c[a] = owners->count[a][i[a]];
    i[a] -= s[a];
  }
  return s[2] * n[1] * n[0] + c[2] * (s[1] * n[0] + c[1] * s[0]) + i[0] + c[0] * (i[1] + c[1] * i[2]);
}

/* Appends the columns of field f at local point p; with `columns` NULL, counts the most that a row can have. */
static PetscInt RowPattern(const Owners *owners, RDSystem system, PetscInt p, PetscInt f, PetscInt columns[])
{
  PetscInt index[3], o[3], n = 0;

  RDGridIndices(owners->grid, p, index);
  for (PetscInt g = 0; g < system->fields; g++) {
    const PetscInt r = Reach(system, f, g), rz = owners->grid->dim > 2 ? r : 0;

    for (o[2] = -rz; o[2] <= rz; o[2]++) {
      const PetscInt ry = owners->grid->dim > 1 ? r - PetscAbsInt(o[2]) : 0;

      for (o[1] = -ry; o[1] <= ry; o[1]++) {
        const PetscInt rx = r - PetscAbsInt(o[2]) - PetscAbsInt(o[1]);

        for (o[0] = -rx; o[0] <= rx; o[0]++) {
          const PetscInt point = columns ? GlobalPoint(owners, index, o) : 0;

          if (columns && point >= 0) columns[n] = point * system->fields + g;
          n += point >= 0;
        }
      }
    }
  }
  return n;
}

static PetscErrorCode Preallocate(RDSystem system, Mat mat)
{
  const PetscInt fields = system->grid->fields, rows = system->grid->points * fields;
  Owners         owners;
  PetscInt64     most = 0;
  PetscInt      *begin, *columns;

  PetscFunctionBegin;
  PetscCall(OwnersSetUp(&owners, system->grid));
  for (PetscInt f = 0; f < fields; f++)
    most += RowPattern(&owners, system, 0, f, NULL) * (PetscInt64)system->grid->points;
  PetscCheck(most <= PETSC_MAX_INT, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
             "The sparse Jacobian has too many entries for one rank: use more ranks, or a matrix-free solver");
  PetscCall(PetscMalloc2(rows + 1, &begin, most, &columns));
  begin[0] = 0;
  for (PetscInt row = 0; row < rows; row++) {
    PetscInt n = RowPattern(&owners, system, row / fields, row % fields, columns + begin[row]);

    PetscCall(PetscSortRemoveDupsInt(&n, columns + begin[row]));
    begin[row + 1] = begin[row] + n;
  }
  PetscCall(MatSeqAIJSetPreallocationCSR(mat, begin, columns, NULL));
  PetscCall(MatMPIAIJSetPreallocationCSR(mat, begin, columns, NULL));
  PetscCall(PetscFree2(begin, columns));
  for (PetscInt a = 0; a < 3; a++) PetscCall(PetscFree2(owners.start[a], owners.count[a]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differenced(void *unused PETSC_UNUSED, Vec x, Vec y, void *ctx)
{
  RDMatrix matrix = (RDMatrix)ctx;

  if (!matrix->differences) return RDEquationAction(matrix->equation, RD_ACTION_LOCAL, x, NULL, y);
  return RDEquationResidual(matrix->equation, matrix->equation->t, x, NULL, 0, y);
}

PetscErrorCode RDMatrixCreate(RDEquation equation, PetscBool differences, RDMatrix *result)
{
  RDGrid      grid = equation->system->grid;
  RDMatrix    matrix;
  MatColoring method;
  ISColoring  colors;

  PetscFunctionBegin;
  PetscCall(PetscNew(&matrix));
  *result             = matrix;
  matrix->equation    = equation;
  matrix->differences = (PetscBool)(differences || !equation->system->ops.action);
  PetscCall(PetscLogEventRegister("RDAssemble", MAT_CLASSID, &matrix->event));
  PetscCall(MatCreate(grid->comm, &matrix->mat));
  PetscCall(MatSetSizes(matrix->mat, grid->points * grid->fields, grid->points * grid->fields, PETSC_DETERMINE,
                        PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(matrix->mat, grid->fields));
  PetscCall(MatSetType(matrix->mat, MATAIJ));
  PetscCall(MatSetDM(matrix->mat, grid->da));
  PetscCall(Preallocate(equation->system, matrix->mat));
  PetscCall(MatSetOption(matrix->mat, MAT_USE_INODES, PETSC_FALSE)); /* SOR over i-nodes cannot over-relax */

  PetscCall(MatColoringCreate(matrix->mat, &method));
  PetscCall(MatColoringSetDistance(method, 2));
  PetscCall(MatColoringSetType(method, MATCOLORINGGREEDY));
  PetscCall(MatColoringSetWeightType(method, MAT_COLORING_WEIGHT_LEXICAL));
  PetscCall(MatColoringApply(method, &colors));
  PetscCall(MatColoringDestroy(&method));
  PetscCall(MatFDColoringCreate(matrix->mat, colors, &matrix->coloring));
  PetscCall(MatFDColoringSetFunction(matrix->coloring, CompatColoringFunction(Differenced), matrix));
  PetscCall(MatFDColoringSetType(matrix->coloring, matrix->differences ? MATMFFD_DS : MATMFFD_WP));
  PetscCall(MatFDColoringSetParameters(matrix->coloring, PETSC_DEFAULT, 1e-2));
  PetscCall(MatFDColoringSetUp(matrix->mat, colors, matrix->coloring));
  PetscCall(ISColoringDestroy(&colors));
  PetscCall(DMCreateGlobalVector(grid->da, &matrix->origin));
  PetscCall(VecZeroEntries(matrix->origin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDMatrixDestroy(RDMatrix *matrix)
{
  PetscFunctionBegin;
  if (!*matrix) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatFDColoringDestroy(&(*matrix)->coloring));
  PetscCall(MatDestroy(&(*matrix)->mat));
  PetscCall(VecDestroy(&(*matrix)->origin));
  PetscCall(PetscFree(*matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

Mat RDMatrixGet(RDMatrix matrix)
{
  return matrix->mat;
}

PetscErrorCode RDMatrixAssemble(RDMatrix matrix)
{
  const PetscBool exact = (PetscBool)!matrix->differences;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(matrix->event, 0, 0, 0, 0));
  if (exact) PetscCall(MatFDColoringSetF(matrix->coloring, matrix->origin)); /* the action on 0 is 0 */
  PetscCall(MatFDColoringApply(matrix->mat, matrix->coloring, exact ? matrix->origin : matrix->equation->x, NULL));
  if (!exact) PetscCall(MatShift(matrix->mat, matrix->equation->shift));
  PetscCall(PetscLogEventEnd(matrix->event, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
