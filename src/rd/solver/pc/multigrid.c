/* M^-1 is one V-cycle on J, with an incomplete LU of each rank's block as the smoother; or that smoother alone.

   hypre's BoomerAMG, or else PETSc's GAMG, finds the interpolations from each field's ties to its nearest neighbours.
   They do not depend on the shift, and nor do the products P^T N' P and P^T D P, of which each level's matrix is a sum.
   The cycle itself is here because PDHG needs its exact transpose, for which BoomerAMG's own changes the smoother. Rows
   are weighted by their cells' volumes, which makes diffusion symmetric again. */
#include <petsc/private/petscimpl.h>
#include "rd/solver/pc/kind.h"

enum { MAX_LEVELS = 32, PROBES = 3 };

typedef struct {
  Mat A, P;    /* the interpolation from the next level */
  Mat part[2]; /* of A, with its pattern: without the shift, and what that multiplies; NULL for the smoother alone */
  PC  smoother;
  Vec b, x, r, e;
  Vec local[2]; /* stand for this rank's parts */
} Level;

typedef struct {
  RDSparse sparse;
  PetscInt levels; /* 0 until the frozen state has been coarsened */
  Level    level[MAX_LEVELS];
  Vec      weight; /* NULL if all are 1 */
} Multigrid;

static PetscReal Entries(RDSystem system)
{
  PetscInt diagonals, sweeps;

  RDDiagonalsCount(system, &diagonals, &sweeps);
  return system->irregular ? PetscMin(diagonals, (2 * system->grid->dim + 1) * PetscSqr(system->fields)) : diagonals;
}

static RDCosts MultigridCosts(RDSystem system)
{
  const PetscReal entries = Entries(system) * (system->grid->dim == 3 ? 2 : 1);

  return (RDCosts){.freeze = 800 * entries, .factor = 85 * entries, .apply = 14 * entries, .bytes = 190 * entries};
}

static RDCosts IncompleteCosts(RDSystem system)
{
  const PetscReal entries = Entries(system);

  return (RDCosts){.factor = 40 * entries, .apply = 10 * system->fields + 2 * entries, .bytes = 60 * entries};
}

static PetscErrorCode Create(RDPreconditioner M)
{
  const RDGrid grid = M->system->grid;
  Multigrid   *mg;
  PetscScalar *weight;

  PetscFunctionBegin;
  PetscCall(PetscNew(&mg));
  M->data = mg;
  if (!grid->weight || M->ops != &RDKindMultigrid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMCreateGlobalVector(grid->da, &mg->weight));
  PetscCall(VecGetArrayWrite(mg->weight, &weight));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++)
    weight[i] = grid->weight[i / grid->fields] > 0 ? grid->weight[i / grid->fields] : 1;
  PetscCall(VecRestoreArrayWrite(mg->weight, &weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropLevels(RDPreconditioner M)
{
  Multigrid *mg = M->data;

  PetscFunctionBegin;
  for (Level *level = mg->level; level < mg->level + MAX_LEVELS; level++) {
    Vec *const vectors[] = {&level->b, &level->x, &level->r, &level->e, &level->local[0], &level->local[1]};

    PetscCall(MatDestroy(&level->A));
    PetscCall(MatDestroy(&level->P));
    for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&level->part[i]));
    PetscCall(PCDestroy(&level->smoother));
    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  }
  mg->levels = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ties as an M-matrix, whatever the sign and the order of the equation. */
static PetscErrorCode CreateTies(RDPreconditioner M, RDSparse *ties)
{
  const RDGrid grid = M->system->grid;
  RDDiagonals  copy = M->diagonals;
  PetscScalar *sum;
  PetscBool    renewed;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(copy.n, &copy.diagonal, (size_t)copy.n * grid->points, &copy.values,
                         (size_t)grid->fields * grid->points, &sum));
  for (int centre = 0; centre < 2; centre++) {
    for (PetscInt i = 0; i < copy.n; i++) {
      const RDDiagonal *d     = &M->diagonals.diagonal[i];
      const PetscInt    steps = PetscAbsInt(d->offset[0]) + PetscAbsInt(d->offset[1]) + PetscAbsInt(d->offset[2]);
      PetscScalar      *tie = copy.values + (size_t)i * grid->points, *total = sum + (size_t)d->row * grid->points;

      copy.diagonal[i]       = *d;
      copy.diagonal[i].value = tie;
      for (PetscInt p = 0; p < grid->points && d->row == d->column && steps == !centre; p++) {
        const PetscReal size = fabs(d->value[p]) * (grid->weight ? grid->weight[p] : 1);

        if (centre) tie[p] = total[p] > 0 ? PetscMax(size, (1 + 1e-9) * total[p]) : 1;
        else total[p] -= tie[p] = -size;
      }
    }
  }
  PetscCall(RDSparseFill(ties, &copy, &renewed));
  PetscCall(PetscFree3(copy.diagonal, copy.values, sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Coarsen(RDPreconditioner M)
{
#if defined(PETSC_HAVE_HYPRE)
  const char *choices = "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type "
                        "ext+i -pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_max_coarse_size 100";
#else
  const char *choices = "-pc_type gamg -pc_gamg_threshold 0.02";
#endif
  Multigrid   *mg   = M->data;
  RDSparse     ties = {0};
  PetscOptions options;
  PC           pc;
  Mat         *P;

  PetscFunctionBegin;
  PetscCall(CreateTies(M, &ties));
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsInsertString(options, choices));
  PetscCall(PetscOptionsPush(options));
  PetscCall(PCCreate(M->system->grid->comm, &pc));
  PetscCall(PCSetOperators(pc, ties.mat, ties.mat));
  PetscCall(PCSetFromOptions(pc));
  PetscCall(PCSetUp(pc));
  PetscCall(PetscOptionsPop());
  PetscCall(PCGetInterpolations(pc, &mg->levels, &P));
  for (PetscInt l = 0; l + 1 < mg->levels; l++) {
    PetscCall(MatDuplicate(P[mg->levels - 2 - l], MAT_COPY_VALUES, &mg->level[l].P));
    PetscCall(MatDestroy(&P[mg->levels - 2 - l]));
  }
  PetscCall(PetscFree(P));
  PetscCall(PCDestroy(&pc));
  PetscCall(PetscOptionsDestroy(&options));
  PetscCall(RDSparseReset(&ties));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSmoother(Level *level, PetscBool direct)
{
  Mat block;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(level->A, &level->x, &level->b));
  PetscCall(MatCreateVecs(level->A, &level->e, &level->r));
  if (direct) PetscFunctionReturn(RDSparseCreateDirect(level->A, PETSC_FALSE, &level->smoother));
  PetscCall(MatGetDiagonalBlock(level->A, &block));
  PetscCall(MatCreateVecs(block, &level->local[0], &level->local[1]));
  PetscCall(PCCreate(PetscObjectComm((PetscObject)block), &level->smoother));
  PetscCall(PCSetType(level->smoother, PCILU));
  PetscCall(PCFactorSetZeroPivot(level->smoother, 0));
  PetscCall(PCSetOperators(level->smoother, block, block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Smooth(const Level *level, PetscBool transpose, Vec b, Vec x)
{
  const PetscBool parts = (PetscBool)(level->local[0] != NULL);

  PetscFunctionBegin;
  if (parts) {
    PetscCall(VecGetLocalVectorRead(b, level->local[0]));
    PetscCall(VecGetLocalVector(x, level->local[1]));
  }
  PetscCall((transpose ? PCApplyTranspose : PCApply)(level->smoother, parts ? level->local[0] : b,
                                                     parts ? level->local[1] : x));
  if (!parts) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecRestoreLocalVectorRead(b, level->local[0]));
  PetscCall(VecRestoreLocalVector(x, level->local[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindResidual(const Level *level, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall((transpose ? MatMultTranspose : MatMult)(level->A, x, level->r));
  PetscCall(VecAYPX(level->r, -1, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It smooths only on the way down. That takes half the work of smoothing on the way up as well, and under error control
   hardly more iterations. */
static PetscErrorCode Cycle(const Level *level, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(Smooth(level, PETSC_FALSE, b, x));
  if (!level->P) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindResidual(level, PETSC_FALSE, b, x));
  PetscCall(MatMultTranspose(level->P, level->r, level[1].b));
  PetscCall(Cycle(level + 1, level[1].b, level[1].x));
  PetscCall(MatMultAdd(level->P, level[1].x, x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CycleTransposed(const Level *level, Vec b, Vec x)
{
  PetscFunctionBegin;
  if (!level->P) PetscFunctionReturn(Smooth(level, PETSC_TRUE, b, x));
  PetscCall(MatMultTranspose(level->P, b, level[1].b));
  PetscCall(CycleTransposed(level + 1, level[1].b, level[1].x));
  PetscCall(MatMult(level->P, level[1].x, level->e));
  PetscCall(FindResidual(level, PETSC_TRUE, b, level->e));
  PetscCall(Smooth(level, PETSC_TRUE, level->r, x));
  PetscCall(VecAXPY(x, 1, level->e));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A few cycles on a smooth error leave the part that they remove most slowly, and show what fraction of it they see. */
static PetscErrorCode Probe(RDPreconditioner M)
{
  const RDGrid grid = M->system->grid;
  const Level *top  = ((Multigrid *)M->data)->level;
  PetscReal    error[RD_MAX_FIELDS], seen[RD_MAX_FIELDS];
  Vec          e, d;

  PetscFunctionBegin;
  PetscCall(DMGetGlobalVector(grid->da, &e));
  PetscCall(DMGetGlobalVector(grid->da, &d));
  PetscCall(VecSet(e, 1));
  PetscCall(VecZeroEntries(d));
  for (PetscInt i = 0; i < PROBES; i++) {
    PetscCall(VecAXPY(e, -1, d));
    PetscCall(MatMult(top->A, e, top->b));
    PetscCall(Cycle(top, top->b, d));
  }
  PetscCall(VecStrideNormAll(e, NORM_2, error));
  PetscCall(VecStrideNormAll(d, NORM_2, seen));
  M->trust = 1;
  for (PetscInt f = 0; f < grid->fields; f++) {
    if (PetscIsInfOrNanReal(seen[f])) M->singular = PETSC_TRUE;
    if (seen[f] < M->trust * error[f]) M->trust = seen[f] / error[f];
  }
  M->trust = PetscMax(M->trust * M->trust / (2 - M->trust), 1e-6); /* slow cycles have not yet shown their worst */
  if (M->ops == &RDKindIncomplete &&
      M->system->ops.symbol) { /* the fill that it drops is about an eighth of the transport */
    RDApproximation approximation;

    PetscCall(RDPreconditionerJudge(M, M->shift, &approximation));
    M->trust = PetscMin(M->trust, 1 / (1 + approximation.stiffness / 8));
  }
  PetscCall(DMRestoreGlobalVector(grid->da, &e));
  PetscCall(DMRestoreGlobalVector(grid->da, &d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLevels(RDPreconditioner M)
{
  Multigrid *mg  = M->data;
  Level     *top = mg->level;
  PetscBool  renewed;

  PetscFunctionBegin;
  PetscCall(Coarsen(M));
  PetscCall(RDSparseFill(&mg->sparse, &M->diagonals, &renewed));
  PetscCall(PetscObjectReference((PetscObject)(top->part[0] = mg->sparse.mat)));
  PetscCall(MatDuplicate(top->part[0], MAT_DO_NOT_COPY_VALUES, &top->part[1]));
  PetscCall(RDMatrixGetMass(M->system, 1, mg->sparse.diagonal));
  PetscCall(MatDiagonalSet(top->part[1], mg->sparse.diagonal, INSERT_VALUES));
  for (int i = 0; i < 2 && mg->weight; i++) PetscCall(MatDiagonalScale(top->part[i], mg->weight, NULL));
  for (Level *level = top; level < top + mg->levels; level++) {
    for (int i = 0; i < 2 && level->P; i++) {
      PetscCall(MatPtAP(level->part[i], level->P, MAT_INITIAL_MATRIX, 2, &level[1].part[i]));
      PetscCall(MatProductClear(level[1].part[i]));
    }
    PetscCall(MatDuplicate(level->part[0], MAT_DO_NOT_COPY_VALUES, &level->A));
    PetscCall(CreateSmoother(level, (PetscBool)!level->P));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorSmoothers(RDPreconditioner M)
{
  Multigrid *mg = M->data;

  PetscFunctionBegin;
  for (Level *level = mg->level; level < mg->level + mg->levels; level++)
    PetscCall(RDSparseFactor(level->smoother, &M->singular));

  int singular = M->singular;

  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &singular, 1, MPI_INT, MPI_LOR, M->system->grid->comm));
  M->singular = (PetscBool)singular;
  PetscCall(singular ? DropLevels(M) : Probe(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorLevels(RDPreconditioner M)
{
  Multigrid *mg = M->data;

  PetscFunctionBegin;
  if (!mg->levels) PetscCall(CreateLevels(M));
  for (Level *level = mg->level; level < mg->level + mg->levels; level++) {
    PetscCall(MatCopy(level->part[0], level->A, SAME_NONZERO_PATTERN));
    PetscCall(MatAXPY(level->A, M->shift, level->part[1], SAME_NONZERO_PATTERN));
  }
  PetscCall(FactorSmoothers(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorAlone(RDPreconditioner M)
{
  Multigrid *mg = M->data;
  PetscBool  renewed;

  PetscFunctionBegin;
  PetscCall(RDSparseFill(&mg->sparse, &M->diagonals, &renewed));
  PetscCall(RDMatrixGetMass(M->system, M->shift, mg->sparse.diagonal));
  PetscCall(MatDiagonalSet(mg->sparse.mat, mg->sparse.diagonal, ADD_VALUES));
  if (renewed) PetscCall(DropLevels(M));
  if (!mg->levels) {
    mg->levels = 1;
    PetscCall(PetscObjectReference((PetscObject)(mg->level->A = mg->sparse.mat)));
    PetscCall(CreateSmoother(mg->level, PETSC_FALSE));
  }
  PetscCall(FactorSmoothers(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  const Multigrid *mg = M->data;

  PetscFunctionBegin;
  if (mg->weight && !transpose) PetscCall(VecPointwiseMult(mg->level->b, mg->weight, x));
  PetscCall((transpose ? CycleTransposed : Cycle)(mg->level, mg->weight && !transpose ? mg->level->b : x, y));
  if (mg->weight && transpose) PetscCall(VecPointwiseMult(y, mg->weight, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RDPreconditioner M)
{
  Multigrid *mg = M->data;

  PetscFunctionBegin;
  PetscCall(DropLevels(M));
  PetscCall(RDSparseReset(&mg->sparse));
  PetscCall(VecDestroy(&mg->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDKind RDKindMultigrid  = {.name     = "algebraic multigrid",
                                 .local    = PETSC_TRUE,
                                 .lenient  = PETSC_TRUE,
                                 .obstacle = RDDiagonalsObstacle,
                                 .costs    = MultigridCosts,
                                 .create   = Create,
                                 .freeze   = DropLevels,
                                 .factor   = FactorLevels,
                                 .solve    = Solve,
                                 .destroy  = Destroy};
const RDKind RDKindIncomplete = {.name     = "incomplete LU",
                                 .local    = PETSC_TRUE,
                                 .obstacle = RDDiagonalsObstacle,
                                 .costs    = IncompleteCosts,
                                 .create   = Create,
                                 .factor   = FactorAlone,
                                 .solve    = Solve,
                                 .destroy  = Destroy};
