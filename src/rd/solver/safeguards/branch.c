/* A constraint g(u, w) = 0 may have several roots w. Along a solution of index 1 the matrix dg/dw is regular, so its
   determinant keeps its sign, and between two neighbouring roots lies a fold where that changes. A guess or an iterate
   that has crossed the fold is reflected back across it, which takes one root of a quadratic to the other; a root
   beyond it is false. This is done for constraints that hold their fields point by point, in blocks that depend on each
   other. */
#include <petscsys.h>

#include <petscblaslapack.h>
#include "rd/solver/linearisation.h"
#include "rd/solver/safeguards/safeguard.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"

enum { MAX_REFLECTIONS = 4 }; /* of one iterate; the first is exact for a quadratic */

/* Of an unknown and its last move: the difference that gives the determinant's slope. */
static const PetscReal DIFFERENCE = 1e-4;

typedef struct {
  PetscInt   n, field[RD_MAX_FIELDS];
  PetscReal *start; /* the determinant at each point when the step began */
} Block;

typedef struct {
  PetscInt     blocks;
  Block       *block;
  PetscScalar *matrix[2];    /* of each point, by columns: at the iterate, and beside it */
  PetscReal   *now, *beside; /* their determinants */
  RDStamp      cleared;      /* the vector last found on its branch */
} Branch;

/* For each pointwise constraint, those that it needs, directly or not; and the fields on which its slopes depend. */
static void FindNeeds(RDSystem system, RDFieldSet needs[], RDFieldSet bends[])
{
  const RDTyped      *typed = system->data;
  const RDFrozenTerm *first = typed->frozen.entry, *end = first + typed->frozen.n;
  RDFieldSet          pointwise = 0;

  for (PetscInt f = 0; f < system->fields; f++) pointwise |= system->structure.algebraic[f] ? RDFieldBit(f) : 0;
  for (const RDFrozenTerm *entry = first; entry < end; entry++)
    if (system->structure.algebraic[entry->term.column] && !RDTermIsPointwise(&entry->term))
      pointwise &= ~RDFieldBit(entry->term.row);
  for (const RDFrozenTerm *entry = first; entry < end; entry++) {
    if (!(pointwise >> entry->term.row & pointwise >> entry->term.column & 1)) continue;
    needs[entry->term.row] |= RDFieldBit(entry->term.column);
    if (RDDepends(typed->domain.graph, entry->coefficient, RD_ON_STATE))
      bends[entry->term.row] |= typed->domain.graph->node[entry->coefficient].fields;
  }
  for (PetscInt k = 0; k < system->fields; k++) /* Warshall's closure */
    for (PetscInt f = 0; f < system->fields; f++)
      if (needs[f] >> k & 1) needs[f] |= needs[k];
}

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  const RDSystem system               = safeguard->run->system;
  const size_t   points               = system->grid->points;
  Branch        *branch               = safeguard->data;
  RDFieldSet     needs[RD_MAX_FIELDS] = {0}, bends[RD_MAX_FIELDS] = {0}, taken = 0;
  size_t         largest = 0;

  PetscFunctionBegin;
  *needed = PETSC_FALSE;
  if (RDFirstConstraint(system) < 0 || !system->equation[0]) PetscFunctionReturn(PETSC_SUCCESS);
  FindNeeds(system, needs, bends);
  PetscCall(PetscCalloc1(system->fields, &branch->block));
  for (PetscInt f = 0; f < system->fields; f++) {
    Block      block   = {0};
    RDFieldSet members = 0, bent = 0;

    for (PetscInt g = f; g < system->fields && !(taken >> f & 1); g++) {
      if (!(needs[f] >> g & needs[g] >> f & 1)) continue;
      block.field[block.n++] = g;
      members |= RDFieldBit(g);
      bent |= bends[g];
    }
    taken |= members;
    if (!(bent & members)) continue; /* it is linear in its own fields, and has one root */
    PetscCall(PetscMalloc1(points, &block.start));
    branch->block[branch->blocks++] = block;
    largest                         = PetscMax(largest, (size_t)block.n);
  }
  *needed = (PetscBool)(branch->blocks > 0);
  if (*needed)
    PetscCall(PetscCalloc4(points * largest * largest, &branch->matrix[0], points * largest * largest,
                           &branch->matrix[1], points, &branch->now, points, &branch->beside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(RDSafeguard safeguard)
{
  Branch *branch = safeguard->data;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < branch->blocks; b++) PetscCall(PetscFree(branch->block[b].start));
  PetscCall(PetscFree(branch->block));
  PetscCall(PetscFree4(branch->matrix[0], branch->matrix[1], branch->now, branch->beside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Determinant(PetscBLASInt n, const PetscScalar matrix[])
{
  PetscScalar  a[RD_MAX_FIELDS * RD_MAX_FIELDS];
  PetscBLASInt pivot[RD_MAX_FIELDS], info;
  PetscReal    product = 1;

  if (n <= 2) return n == 1 ? matrix[0] : matrix[0] * matrix[3] - matrix[1] * matrix[2];
  memcpy(a, matrix, sizeof(PetscScalar) * n * n);
  LAPACKgetrf_(&n, &n, a, &n, pivot, &info);
  for (PetscBLASInt i = 0; i < n; i++) product *= pivot[i] == i + 1 ? a[i * n + i] : -a[i * n + i];
  return product;
}

/* Of a block at each point of u. J takes a field that is 1 everywhere to a column of every point's matrix. */
static PetscErrorCode Determinants(RDSafeguard safeguard, const Block *block, PetscReal t, Vec u, PetscScalar matrix[],
                                   PetscReal out[])
{
  const RDWatchedRun   *run    = safeguard->run;
  const RDLinearisation J      = RDLinearisationAt(run->equation, t, u, 0);
  const ptrdiff_t       points = run->system->grid->points, fields = run->system->fields, n = block->n;
  const PetscScalar    *column;

  PetscFunctionBegin;
  PetscCall(RDSafeguardNeedWork(safeguard, 3));
  for (ptrdiff_t j = 0; j < n; j++) {
    PetscCall(VecZeroEntries(run->work[0]));
    PetscCall(RDUnknownSet(run->system->grid, run->work[0], block->field[j], 1));
    PetscCall(RDLinearisationApply(&J, RD_ACTION_LOCAL, run->work[0], NULL, run->work[1]));
    PetscCall(VecGetArrayRead(run->work[1], &column));
    for (ptrdiff_t p = 0; p < points; p++)
      for (ptrdiff_t i = 0; i < n; i++) matrix[(p * n + j) * n + i] = column[p * fields + block->field[i]];
    PetscCall(VecRestoreArrayRead(run->work[1], &column));
  }
  for (ptrdiff_t p = 0; p < points; p++)
    out[p] =
      RDHasMass(run->system, (PetscInt)p, block->field[0]) ? 0 : Determinant((PetscBLASInt)n, matrix + p * n * n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsBeyond(const Branch *branch, const Block *block, ptrdiff_t p)
{
  return (PetscBool)((branch->now[p] < 0 && block->start[p] > 0) || (branch->now[p] > 0 && block->start[p] < 0));
}

/* Fills `now`. */
static PetscErrorCode Look(RDSafeguard safeguard, const Block *block, PetscReal t, Vec u, PetscBool *crossed)
{
  const RDGrid grid   = safeguard->run->system->grid;
  Branch      *branch = safeguard->data;
  int          any    = 0;

  PetscFunctionBegin;
  PetscCall(Determinants(safeguard, block, t, u, branch->matrix[0], branch->now));
  for (ptrdiff_t p = 0; p < grid->points; p++) any |= IsBeyond(branch, block, p);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, grid->comm));
  *crossed = (PetscBool)any;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Difference(const RDWatchedRun *run, PetscInt field, PetscReal start, PetscReal now)
{
  const PetscReal size = fabs(now) + fabs(now - start), scale = run->scales->present[field];

  return DIFFERENCE * (size > PETSC_SQRT_MACHINE_EPSILON * scale ? size : scale > 0 ? DIFFERENCE * scale : 1);
}

/* The other root of a quadratic g lies at u + v, where g' v = -g''(v, v)/2. This takes a short v one step towards that
   direction, from the matrices at u and at u + v, and keeps its length. */
static void Turn(PetscBLASInt n, const PetscScalar at[], const PetscScalar beside[], PetscScalar v[])
{
  const PetscBLASInt one = 1;
  PetscScalar        a[RD_MAX_FIELDS * RD_MAX_FIELDS], w[RD_MAX_FIELDS] = {0};
  PetscBLASInt       pivot[RD_MAX_FIELDS], info;
  PetscReal          length = 0;

  memcpy(a, at, sizeof(PetscScalar) * n * n);
  for (PetscBLASInt k = 0; k < n * n; k++) w[k % n] += (beside[k] - at[k]) * v[k / n];
  LAPACKgetrf_(&n, &n, a, &n, pivot, &info);
  if (!info) LAPACKgetrs_("N", &n, &one, a, &n, pivot, w, &n, &info);
  for (PetscBLASInt j = 0; j < n; j++) length += PetscSqr(w[j] / v[j]);
  for (PetscBLASInt j = 0; j < n && !info && length > 0 && isfinite(length); j++) v[j] = w[j] / sqrt(length);
}

typedef enum { PROBE, TURN, REFLECT } Pass;

/* One pass over the points that are beyond the fold. The third work vector is u + v. */
static PetscErrorCode Move(RDSafeguard safeguard, const Block *block, Pass pass, Vec u)
{
  const RDWatchedRun *run    = safeguard->run;
  const Branch       *branch = safeguard->data;
  const ptrdiff_t     fields = run->system->fields, n = block->n;
  const PetscScalar  *start;
  PetscScalar        *x, *probe, v[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(run->equation->old, &start));
  PetscCall(VecGetArray(run->work[2], &probe));
  PetscCall(VecGetArray(u, &x));
  for (ptrdiff_t p = 0; p < run->system->grid->points; p++) {
    if (!IsBeyond(branch, block, p)) continue;

    const PetscReal times = 2 / (1 - branch->beside[p] / branch->now[p]);

    for (ptrdiff_t j = 0; j < n; j++) {
      const ptrdiff_t i = p * fields + block->field[j];

      v[j] = pass == PROBE ? Difference(run, block->field[j], start[i], x[i]) : probe[i] - x[i];
    }
    if (pass == TURN) Turn((PetscBLASInt)n, branch->matrix[0] + p * n * n, branch->matrix[1] + p * n * n, v);
    for (ptrdiff_t j = 0; j < n; j++) {
      const ptrdiff_t i = p * fields + block->field[j];

      if (pass != REFLECT) probe[i] = x[i] + v[j];
      else if (isfinite(times)) x[i] += times * v[j];
    }
  }
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(VecRestoreArray(run->work[2], &probe));
  PetscCall(VecRestoreArrayRead(run->equation->old, &start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves each point that is beyond the fold along v, twice as far as Newton's method for determinant = 0 would. */
static PetscErrorCode Reflect(RDSafeguard safeguard, const Block *block, PetscReal t, Vec u)
{
  const Branch *branch = safeguard->data;
  const Vec     probe  = safeguard->run->work[2];

  PetscFunctionBegin;
  PetscCall(VecCopy(u, probe));
  for (Pass pass = PROBE; pass <= (block->n > 1 ? TURN : PROBE); pass++) {
    PetscCall(Move(safeguard, block, pass, u));
    PetscCall(Determinants(safeguard, block, t, probe, branch->matrix[1], branch->beside));
  }
  PetscCall(Move(safeguard, block, REFLECT, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt PETSC_UNUSED)
{
  Branch *branch = safeguard->data;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < branch->blocks; b++)
    PetscCall(Determinants(safeguard, &branch->block[b], safeguard->run->t, safeguard->run->u, branch->matrix[0],
                           branch->block[b].start));
  branch->cleared = (RDStamp){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restrain(RDSafeguard safeguard, PetscReal t, Vec from PETSC_UNUSED, Vec to, PetscBool *moved)
{
  Branch *branch = safeguard->data;

  PetscFunctionBegin;
  *moved = PETSC_FALSE;
  for (const Block *block = branch->block; block < branch->block + branch->blocks; block++) {
    for (int round = 0; round < MAX_REFLECTIONS; round++) {
      PetscBool crossed;

      PetscCall(Look(safeguard, block, t, to, &crossed));
      if (!crossed) break;
      PetscCall(Reflect(safeguard, block, t, to));
      *moved = PETSC_TRUE;
    }
  }
  if (!*moved) branch->cleared = RDStampOf(to);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Guess(RDSafeguard safeguard, PetscReal t, Vec u)
{
  PetscBool moved;

  PetscFunctionBegin;
  PetscCall(Restrain(safeguard, t, NULL, u, &moved));
  if (moved) PetscCall(RDSafeguardAct(safeguard, "reflects the first guess of the stage at %g", t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Admit(RDSafeguard safeguard, PetscReal t, PetscReal shift PETSC_UNUSED, Vec u, PetscBool *accept)
{
  const Branch *branch  = safeguard->data;
  PetscBool     crossed = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < branch->blocks && !crossed && !RDStampIs(branch->cleared, u); b++)
    PetscCall(Look(safeguard, &branch->block[b], t, u, &crossed));
  *accept = (PetscBool)!crossed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardBranch = {
  .name      = "branch",
  .purpose   = "keeps a constraint on its root",
  .objection = "a constraint's root ends at a fold, where it meets another",
  .spurious  = PETSC_TRUE,
  .size      = sizeof(Branch),
  .setup     = SetUp,
  .prepare   = Prepare,
  .guess     = Guess,
  .restrain  = Restrain,
  .admit     = Admit,
  .reset     = Reset,
};
