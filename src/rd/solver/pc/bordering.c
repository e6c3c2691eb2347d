/* A kind stands for the local part A of the Jacobian. The scalars and the means border it (jacobian/couplings.h), and M
   is that bordered matrix with the means eliminated: Schur's complement for a scalar, and Woodbury's formula for a
   mean.
 */
#include "rd/solver/combine.h"
#include "rd/solver/log.h"
#include "rd/solver/pc/kind.h"

enum { COLUMNS, ROWS, IMAGES, BLOCKS = IMAGES + 2 }; /* B, C, and Z and Y */
enum { BOTH = 2 };                                   /* sides */

/* A border that feeds back less than this on itself costs an iteration less than its elimination would. */
static const PetscReal WEAK = 0.02;
/* Where each step has another shift, Z and Y are found on a ladder with so many rungs to a factor of 2. They are then
   within 9%, which leaves M within 1%. */
static const PetscReal RUNGS = 4;
/* Cancellation() is a rough bound, and beyond this it would only cost iterations. */
static const PetscReal MOST_CANCELLATION = 100;
/* The relative error of a long sum of products */
static const PetscReal ROUND_OFF = 1e-14;

/* PETSc's matrices take vectors of the fields alone. */
static PetscErrorCode SolveOnFields(RDPreconditioner M, PetscBool transpose, Vec f, Vec x)
{
  Vec               *part = M->bordering.part;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++)
    if (!part[i]) PetscCall(DMCreateGlobalVector(M->system->grid->da, &part[i]));
  PetscCall(VecGetArrayRead(f, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  PetscCall(VecPlaceArray(part[0], in));
  PetscCall(VecPlaceArray(part[1], out));
  PetscCall(M->ops->solve(M, transpose, part[0], part[1]));
  for (int i = 0; i < 2; i++) PetscCall(VecResetArray(part[i]));
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(f, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the kind is a symbol and no more */
static PetscBool IsSymbol(RDPreconditioner M)
{
  return (PetscBool)(!M->ops->local && M->symbol && !M->scale);
}

/* Whether Z (side 0) or Y is uniform, as one of them is for most multipliers and controllers */
static PetscBool IsUniform(RDPreconditioner M, int side)
{
  return (PetscBool)(M->bordering.couplings.uniform[side] && IsSymbol(M) && !M->system->fft);
}

/* The one of Z and Y that is found for each shift: one that takes no transform, or any if the shift is fixed. */
static int ExactSide(RDPreconditioner M)
{
  const PetscBool *uniform = M->bordering.couplings.uniform;

  if (M->ops->local || RDFirstConstrainedField(M->system) >= 0) return BOTH;
  if (M->system->fft || uniform[0]) return 0;
  return uniform[1] ? 1 : M->adaptive ? BOTH : 0;
}

static PetscErrorCode SolveLocal(void *ctx, PetscBool transpose, Vec f, Vec x)
{
  RDPreconditioner M    = ctx;
  const RDGrid     grid = M->system->grid;

  PetscFunctionBegin;
  if (M->bordering.to_spectrum) PetscCall(FFTSymbolSolveToSpectrum(M->symbol, transpose, f, x));
  else
    PetscCall(M->ops->local && grid->scalars ? SolveOnFields(M, transpose, f, x) : M->ops->solve(M, transpose, f, x));
  PetscCall(PetscArrayzero(RDScalarsOf(grid, x), grid->own_scalars));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindImage(void *ctx, PetscBool transpose, PetscInt j, Vec f, Vec x)
{
  RDPreconditioner   M     = ctx;
  const RDBordering *b     = &M->bordering;
  RDCompact         *image = &b->compact[(IMAGES + transpose) * b->border.n + j];
  const PetscScalar *spectrum;
  PetscScalar        level[RD_MAX_FIELDS];

  PetscFunctionBegin;
  if (IsUniform(M, transpose)) {
    PetscCall(PetscArraycpy(level, FFTVecValues(f), M->system->fields));
    PetscCall(FFTSymbolSolveUniform(M->symbol, transpose, level));
    PetscFunctionReturn(RDCompactFill(image, M->system->grid, level, x));
  }
  if (b->to_spectrum) PetscCall(FFTTwinKeep(f, M->system->fft, &spectrum));
  image->of = NULL;
  PetscCall(SolveLocal(M, transpose, f, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One of the border's blocks. Vectors in transform space, or of several threads, have their own kernels. */
static PetscErrorCode Compact(RDPreconditioner M, PetscInt block, const Vec v[])
{
  const RDBordering *b = &M->bordering;
  const PetscInt     n = b->border.n;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < n && !M->system->fft && M->system->grid->threads == 1; j++)
    PetscCall(RDCompactSet(&b->compact[block * n + j], M->system->grid, v[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const RDCompact *CompactOf(const RDBordering *b, Vec v)
{
  for (PetscInt k = 0; k < BLOCKS * b->border.n; k++)
    if (b->compact[k].of == v) return &b->compact[k];
  return NULL;
}

/* In both, x is a vector of the border. */
static PetscErrorCode Dot(void *ctx, Vec x, Vec y, PetscScalar *dot)
{
  const RDPreconditioner M       = ctx;
  const RDCompact       *compact = CompactOf(&M->bordering, x);

  return compact ? RDCompactDot(compact, M->system->grid, y, dot) : RDDot(M->system, x, y, dot);
}

static PetscErrorCode Add(void *ctx, Vec w, PetscScalar c, Vec x, Vec y)
{
  const RDPreconditioner M       = ctx;
  const RDCompact       *compact = CompactOf(&M->bordering, x);

  return compact ? RDCompactAdd(compact, M->system->grid, y, c, w) : RDAddMultiple(M->system, y, c, x, w);
}

PetscErrorCode RDBorderingSetUp(RDPreconditioner M)
{
  return RDCouplingsSetUp(&M->bordering.couplings, M->system);
}

static PetscErrorCode Allocate(RDPreconditioner M)
{
  RDBordering   *b = &M->bordering;
  const PetscInt n = b->couplings.n;

  PetscFunctionBegin;
  PetscCall(RDBorderSetUp(&b->border, M->J->equation->old, n, SolveLocal, M));
  b->border.dot        = Dot;
  b->border.add        = Add;
  b->border.find_image = FindImage;
  PetscCall(PetscMalloc3(n * n, &b->corner, n, &b->numbers, n, &b->norms));
  PetscCall(PetscCalloc1((size_t)BLOCKS * n, &b->compact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBorderingReset(RDBordering *b)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; b->compact && k < BLOCKS * b->border.n; k++) PetscCall(RDCompactReset(&b->compact[k]));
  PetscCall(PetscFree(b->compact));
  PetscCall(RDCouplingsReset(&b->couplings));
  PetscCall(RDBorderReset(&b->border));
  PetscCall(PetscFree3(b->corner, b->numbers, b->norms));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&b->part[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the border at the frozen state. */
static PetscErrorCode Take(RDPreconditioner M)
{
  RDBordering *b = &M->bordering;
  RDState      state;

  PetscFunctionBegin;
  if (b->version == M->version || (b->version && b->couplings.constant)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!b->version) PetscCall(Allocate(M));
  b->version = M->version;
  PetscCall(RDPreconditionerGetState(M, &state));
  PetscCall(RDCouplingsEvaluate(&b->couplings, &state, b->border.column, b->border.row, b->corner));
  PetscCall(VecRestoreArrayRead(M->u, &state.u));
  PetscCall(Compact(M, COLUMNS, b->border.column));
  PetscCall(Compact(M, ROWS, b->border.row));
  for (PetscInt j = 0; j < b->border.n; j++) {
    PetscCall(VecNorm(b->border.column[j], NORM_2, &b->norms[j].column));
    PetscCall(VecNorm(b->border.row[j], NORM_2, &b->norms[j].row));
    if (M->system->grid->scalars)
      PetscCall(RDUnknownsNorm(M->system->grid, b->border.row[j], NORM_1, b->norms[j].terms));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Eliminate(RDPreconditioner M)
{
  RDBordering *b    = &M->bordering;
  const int    side = ExactSide(M);

  PetscFunctionBegin;
  for (int s = 0; s < 2; s++) b->border.without[s] = (PetscBool)(side == !s);
  b->to_spectrum = (PetscBool)(M->system->fft && IsSymbol(M));
  PetscCall(RDBorderEliminate(&b->border));
  b->to_spectrum = PETSC_FALSE;
  for (int s = 0; s < 2; s++)
    if (!b->border.without[s] && !IsUniform(M, s)) PetscCall(Compact(M, IMAGES + s, b->border.image[s]));
  for (PetscInt j = 0; j < b->border.n && M->system->grid->scalars && side == BOTH; j++) {
    PetscReal *history = b->norms[j].history;

    PetscCall(RDUnknownsNorm(M->system->grid, b->border.image[1][j], NORM_1, history));
    for (PetscInt f = 0; f < M->system->fields; f++) history[f] *= M->system->structure.algebraic[f] ? 0 : M->shift;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SetCorner(RDPreconditioner M, PetscReal shift)
{
  const RDBordering *b = &M->bordering;
  const PetscInt     n = b->border.n;

  memcpy(b->border.corner, b->corner, sizeof(PetscScalar) * n * n);
  for (PetscInt k = 0; k < M->system->grid->scalars; k++)
    if (!M->system->structure.algebraic[M->system->fields + k]) b->border.corner[k * n + k] += shift;
}

/* Column i of the inverse of Schur's complement, into `numbers` */
static void InvertColumn(RDBordering *b, PetscInt i)
{
  for (PetscInt j = 0; j < b->border.n; j++) b->numbers[j] = i == j;
  RDBorderSolveCorner(&b->border, b->numbers);
}

/* By a bound on the trace of D^-1 C^T A^-1 B, with 1 / shift for A^-1. Leaves the border factored for sweeps. */
static PetscErrorCode IsWeak(RDPreconditioner M, PetscReal shift, PetscBool *weak)
{
  RDBordering *b        = &M->bordering;
  PetscReal    feedback = 0;
  PetscBool    singular;

  PetscFunctionBegin;
  *weak = PETSC_FALSE;
  if (RDFirstConstrainedField(M->system) >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  RDBorderForget(&b->border);
  PetscCall(RDBorderFactor(&b->border, &singular));
  for (PetscInt i = 0; i < b->border.n && !singular; i++) {
    InvertColumn(b, i);
    for (PetscInt j = 0; j < b->border.n; j++)
      feedback += fabs(b->numbers[j]) * b->norms[i].row * b->norms[j].column / shift;
  }
  *weak = (PetscBool)(!singular && feedback <= WEAK);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The FFT is factored anew for each shift, at less than the cost of a solve. So Z and Y lag if they are dear, in a way
   that depends on the frozen state and the shift alone. */
static PetscErrorCode FactorTransforms(RDPreconditioner M)
{
  RDBordering    *b     = &M->bordering;
  const PetscReal shift = M->shift,
                  rung  = M->adaptive && ExactSide(M) == BOTH ? exp2(round(RUNGS * log2(shift)) / RUNGS) : shift;
  PetscBool weak        = PETSC_FALSE;

  PetscFunctionBegin;
  if (rung != b->rung || M->version != b->rung_version) {
    SetCorner(M, rung);
    PetscCall(IsWeak(M, rung, &weak));
    M->shift = rung;
    if (!weak) PetscCall(M->ops->factor(M));
    if (!weak) PetscCall(Eliminate(M));
    M->shift        = shift;
    b->rung         = rung;
    b->rung_version = M->version;
    b->active       = (PetscBool)(!weak || M->system->grid->scalars);
    if (!weak && rung == shift) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(M->ops->factor(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stiff scalar's complement is a difference of terms as great as its own rate, and may be as small as the shift. That
   magnifies the error of a symbol which does not know the boundary between it and its field. */
static PetscReal Cancellation(RDPreconditioner M)
{
  const RDBordering *b    = &M->bordering;
  PetscReal          most = 1;

  for (PetscInt k = 0; k < M->system->grid->scalars; k++) {
    const PetscReal own = fabs(b->corner[k * b->border.n + k]);

    if (own > 0 && M->shift > 0) most = fmax(most, fmin(own, b->norms[k].row * b->norms[k].column / own) / M->shift);
  }
  return fmin(most, MOST_CANCELLATION);
}

PetscErrorCode RDBorderingFactor(RDPreconditioner M, PetscBool factored)
{
  RDBordering *b = &M->bordering;

  PetscFunctionBegin;
  if (!b->couplings.n || (!M->ops->local && b->couplings.in_symbol)) {
    b->active = PETSC_FALSE;
    PetscFunctionReturn(factored ? PETSC_SUCCESS : M->ops->factor(M));
  }
  PetscCall(Take(M));
  if (!M->ops->local) PetscCall(FactorTransforms(M));
  else {
    if (!factored) PetscCall(M->ops->factor(M));
    if (!M->singular) PetscCall(Eliminate(M));
    b->active = PETSC_TRUE;
    b->rung   = 0;
  }
  SetCorner(M, M->shift);
  if (b->active && !M->singular) PetscCall(RDBorderFactor(&b->border, &M->singular));
  if (b->active && !M->singular && !M->ops->local && M->system->structure.irregular) M->trust /= Cancellation(M);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBorderingSolve(RDPreconditioner M, PetscBool transpose, PetscBool to_spectrum, Vec f, Vec x)
{
  RDBordering *b    = &M->bordering;
  const RDGrid grid = M->system->grid;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(b->numbers, b->border.n));
  PetscCall(RDGridGetScalars(grid, FFTVecValues(f), b->numbers));
  b->to_spectrum = to_spectrum;
  PetscCall(RDBorderSolve(&b->border, transpose, f, b->numbers, x, b->numbers));
  b->to_spectrum = PETSC_FALSE;
  PetscCall(PetscArraycpy(RDScalarsOf(grid, x), b->numbers, grid->own_scalars));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDBorderingNoise(RDPreconditioner M, const PetscReal size[], const PetscReal error[], PetscReal round_off[],
                      PetscReal inherited[])
{
  RDBordering *b    = &M->bordering;
  const RDGrid grid = M->system->grid;

  for (PetscInt i = 0; i < b->border.n && b->active && !M->singular; i++) {
    const RDBorderNorms *norms = &b->norms[i];
    PetscReal            terms = 0, change = 0;

    for (PetscInt f = 0; f < grid->fields; f++) {
      terms += norms->terms[f] * size[f];
      change += (b->border.eliminated && ExactSide(M) == BOTH ? norms->history[f] : norms->terms[f]) * error[f];
    }
    for (PetscInt k = 0; k < grid->scalars; k++) terms += fabs(b->corner[i * b->border.n + k]) * size[grid->fields + k];
    InvertColumn(b, i);
    for (PetscInt k = 0; k < grid->scalars; k++) {
      round_off[grid->fields + k] += ROUND_OFF * fabs(b->numbers[k]) * terms;
      inherited[grid->fields + k] += fabs(b->numbers[k]) * change;
    }
  }
}
