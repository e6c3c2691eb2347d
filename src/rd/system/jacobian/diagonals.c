/* One sweep gives all the columns of a colour, which are those that meet in no row. A colour is a group of fields that
   no equation has two of, at points that no stencil has two of. */
#include "rd/system/jacobian/diagonals.h"
#include "base/quad.h"
#include "rd/grid/totals.h"
#include "rd/system/engine/kernels.h"
#include "rd/system/jacobian/reach.h"
#include "rd/system/jacobian/reactions.h"

/* Without its mean, a floating field would leave the matrix singular; so its diagonal is raised by this fraction. */
static const PetscReal ANCHOR = 1e-11;

/* The indices of one axis by colour, counted from this rank's first and with its ghosts. Under a lattice the first axis
   has all of its points, and the others nothing. */
typedef struct {
  PetscInt   colours, *begin, *index;
  PetscReal *colour; /* of each index, from the first ghost on; a real number, to be compared in vector registers */
} Axis;

/* Between boundaries, the colour of a point is (i + y j + z k) mod `colours`. A stencil is a diamond, and these have
   the fewest colours that keep its points apart: for each reach in three dimensions, as a search finds them. */
typedef struct {
  PetscInt colours, y, z;
} Lattice;

static const Lattice SOLID[RD_MAX_REACH + 1] = {{1, 0, 0},      {7, 2, 3},       {27, 4, 10},
                                                {70, 16, 25},   {145, 9, 61},    {260, 40, 94},
                                                {421, 16, 182}, {635, 146, 274}, {921, 81, 222}};

struct _n_RDColouring {
  PetscBool     differences;
  PetscLogEvent event;
  PetscInt      groups, group[RD_MAX_FIELDS], reach[RD_MAX_FIELDS]; /* each field's group, and each group's reach */
  Axis          axis[RD_MAX_REACH + 1][3];                          /* for each reach in use */
  PetscScalar  *seed, *image, *base;
  PetscScalar  *images;              /* of all colours of a group, field after field; NULL unless the grid is a line */
  PetscReal     step[RD_MAX_FIELDS]; /* of each field's seed */
  RDParts       parts;               /* if only the reactions vary, the colours serve for the rest */
  PetscBool     has_constant;        /* and that is assembled */
};

static PetscInt Reach(RDSystem system, PetscInt f, PetscInt g)
{
  return PetscMax(system->structure.reach[f][g], f == g ? 0 : -1);
}

const char *RDDiagonalsObstacle(RDSystem system)
{
  if (system->grid->spectral && !system->equation[0])
    return "a model in C with the spectral Laplacian has no sparse Jacobian";
  for (PetscInt f = 0; f < system->fields; f++)
    for (PetscInt g = 0; g < system->fields; g++)
      if (system->structure.reach[f][g] > RD_MAX_REACH)
        return "the equation's stencil is too wide for a sparse Jacobian";
  return NULL;
}

static void GroupFields(RDSystem system, RDColouring colouring)
{
  uint64_t rows[RD_MAX_FIELDS] = {0};

  for (PetscInt g = 0; g < system->fields; g++) {
    uint64_t own   = 0;
    PetscInt group = 0;

    for (PetscInt f = 0; f < system->fields; f++) own |= (uint64_t)(Reach(system, f, g) >= 0) << f;
    while (rows[group] & own) group++;
    rows[group] |= own;
    colouring->group[g] = group;
    colouring->groups   = PetscMax(colouring->groups, group + 1);
    for (PetscInt f = 0; f < system->fields; f++)
      colouring->reach[group] = PetscMax(colouring->reach[group], Reach(system, f, g));
  }
}

static PetscBool IsPeriodic(RDGrid grid, PetscInt a)
{
  return (PetscBool)(a < grid->dim && grid->boundaries[0].axis[a] == RD_PERIODIC);
}

/* All 0 where each axis is coloured by itself: if one is periodic, or if that takes no more colours. */
static Lattice LatticeOf(RDGrid grid, PetscInt reach)
{
  if (grid->dim == 1) return (Lattice){0};

  const Lattice lattice = grid->dim == 3 ? SOLID[reach] : (Lattice){2 * reach * (reach + 1) + 1, 2 * reach + 1, 0};
  PetscInt      colours = 1;

  for (PetscInt a = 0; a < 3; a++) colours *= IsPeriodic(grid, a) ? 0 : PetscMin(grid->n[a], 2 * reach + 1);
  return lattice.colours < colours ? lattice : (Lattice){0};
}

/* Of the point that lies so far from one of this colour */
static PetscInt Skewed(Lattice lattice, PetscInt colour, const PetscInt offset[3])
{
  const PetscInt sum = (colour + offset[0] + lattice.y * offset[1] + lattice.z * offset[2]) % lattice.colours;

  return sum < 0 ? sum + lattice.colours : sum;
}

static PetscErrorCode LatticeSetUp(RDGrid grid, Lattice lattice, Axis *all)
{
  PetscInt n = 0;

  PetscFunctionBegin;
  all->colours = lattice.colours;
  PetscCall(PetscCalloc2(all->colours + 1, &all->begin, grid->points, &all->index));
  for (PetscInt c = 0; c < all->colours; c++) {
    for (PetscInt line = 0; line < grid->count[1] * grid->count[2]; line++) {
      const PetscInt back[3] = {-grid->start[0], -grid->start[1] - line % grid->count[1],
                                -grid->start[2] - line / grid->count[1]};

      for (PetscInt i = Skewed(lattice, c, back); i < grid->count[0]; i += all->colours)
        all->index[n++] = line * grid->count[0] + i;
    }
    all->begin[c + 1] = n;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A periodic axis is cut into runs of nearly one length, each at least as long as the stencil is wide. */
static PetscInt Colours(RDGrid grid, PetscInt a, PetscInt reach)
{
  const PetscInt n = grid->n[a], runs = PetscMax(n / (2 * reach + 1), 1);

  return IsPeriodic(grid, a) ? (n + runs - 1) / runs : PetscMin(n, 2 * reach + 1);
}

static PetscInt AllColours(RDGrid grid, PetscInt reach)
{
  const PetscInt skewed = LatticeOf(grid, reach).colours;

  return skewed ? skewed : Colours(grid, 0, reach) * Colours(grid, 1, reach) * Colours(grid, 2, reach);
}

/* -1 beyond a boundary */
static PetscInt Colour(RDGrid grid, PetscInt a, PetscInt reach, PetscInt i)
{
  const PetscInt n = grid->n[a], runs = PetscMax(n / (2 * reach + 1), 1), length = n / runs;
  const PetscInt in_long_runs = n % runs * (length + 1);

  if (!IsPeriodic(grid, a)) return i < 0 || i >= n ? -1 : i % (2 * reach + 1);
  i = (i % n + n) % n;
  return i < in_long_runs ? i % (length + 1) : (i - in_long_runs) % length;
}

static PetscErrorCode AxisSetUp(RDGrid grid, PetscInt a, PetscInt reach, Axis *axis)
{
  PetscInt n = 0;

  PetscFunctionBegin;
  axis->colours = Colours(grid, a, reach);
  PetscCall(PetscCalloc2(axis->colours + 1, &axis->begin, grid->count[a] + 2 * reach, &axis->index));
  PetscCall(PetscMalloc1(grid->count[a] + 2 * reach, &axis->colour));
  for (PetscInt i = -reach; i < grid->count[a] + reach; i++)
    axis->colour[reach + i] = Colour(grid, a, reach, grid->start[a] + i);
  for (PetscInt c = 0; c < axis->colours; c++) {
    for (PetscInt i = -reach; i < grid->count[a] + reach; i++)
      if (axis->colour[reach + i] == c) axis->index[n++] = i;
    axis->begin[c + 1] = n;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a short periodic axis, only the nearest of the offsets that lead to one point counts. */
static PetscBool IsOffset(RDGrid grid, PetscInt reach, const PetscInt offset[3])
{
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt n = grid->n[a], o = offset[a];

    if (IsPeriodic(grid, a) ? o < -((n - 1) / 2) || o > n / 2 : PetscAbsInt(o) >= n) return PETSC_FALSE;
    reach -= PetscAbsInt(o);
  }
  return (PetscBool)(reach >= 0);
}

/* Returns their number; `list` may be NULL. */
static PetscInt List(RDSystem system, RDDiagonal list[])
{
  PetscInt n = 0;

  for (PetscInt f = 0; f < system->fields; f++) {
    for (PetscInt g = 0; g < system->fields; g++) {
      const PetscInt r = Reach(system, f, g), side = 2 * r + 1;

      for (PetscInt k = 0; k < side * side * side; k++) {
        const RDDiagonal d = {f, g, {k % side - r, k / side % side - r, k / side / side - r}, NULL};

        if (!IsOffset(system->grid, r, d.offset)) continue;
        if (list) list[n] = d;
        n++;
      }
    }
  }
  return n;
}

void RDDiagonalsCount(RDSystem system, PetscInt *diagonals, PetscInt *sweeps)
{
  struct _n_RDColouring colouring = {0};

  GroupFields(system, &colouring);
  *diagonals = List(system, NULL);
  *sweeps    = 0;
  for (const PetscInt *r = colouring.reach; r < colouring.reach + colouring.groups; r++)
    *sweeps += AllColours(system->grid, *r);
  if (RDOnlyReactionsVary(system)) *sweeps = 1;
}

PetscErrorCode RDDiagonalsSetUp(RDSystem system, PetscBool differences, RDDiagonals *diagonals)
{
  const RDGrid grid = system->grid;
  const size_t size = RDGridEntries(grid);
  RDColouring  colouring;
  PetscInt     most = 0; /* colours */

  PetscFunctionBegin;
  PetscCall(PetscNew(&colouring));
  *diagonals             = (RDDiagonals){.system = system, .n = List(system, NULL), .colouring = colouring};
  colouring->differences = (PetscBool)(differences || !system->ops.action);
  PetscCall(PetscLogEventRegister("RDAssemble", MAT_CLASSID, &colouring->event));
  GroupFields(system, colouring);
  for (const PetscInt *r = colouring->reach; r < colouring->reach + colouring->groups; r++) {
    const Lattice lattice = LatticeOf(grid, *r);

    most = PetscMax(most, AllColours(grid, *r));
    if (colouring->axis[*r]->begin) continue;
    if (lattice.colours) PetscCall(LatticeSetUp(grid, lattice, colouring->axis[*r]));
    for (PetscInt a = 0; a < 3 && !lattice.colours; a++) PetscCall(AxisSetUp(grid, a, *r, &colouring->axis[*r][a]));
  }
  PetscCall(FFTAllocate(size, &colouring->seed));
  PetscCall(FFTAllocate(size, &colouring->image));
  if (colouring->differences) PetscCall(FFTAllocate(size, &colouring->base));
  if (grid->dim == 1 && grid->points >= WIDE) PetscCall(FFTAllocate(most * size, &colouring->images));
  PetscCall(PetscCalloc2(diagonals->n, &diagonals->diagonal, (size_t)diagonals->n * grid->points + grid->own_scalars,
                         &diagonals->values));
  (void)List(system, diagonals->diagonal);
  for (PetscInt i = 0; i < diagonals->n; i++)
    diagonals->diagonal[i].value = diagonals->values + (size_t)i * grid->points;
  if (!colouring->differences && RDOnlyReactionsVary(system)) PetscCall(RDPartsCreate(diagonals, &colouring->parts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDiagonalsReset(RDDiagonals *diagonals)
{
  const RDColouring colouring = diagonals->colouring;

  PetscFunctionBegin;
  if (!colouring) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt r = 0; r <= RD_MAX_REACH; r++)
    for (Axis *axis = colouring->axis[r]; axis < colouring->axis[r] + 3 && axis->begin; axis++) {
      PetscCall(PetscFree2(axis->begin, axis->index));
      PetscCall(PetscFree(axis->colour));
    }
  PetscCall(RDPartsDestroy(&colouring->parts));
  FFTFree(&colouring->seed);
  FFTFree(&colouring->image);
  FFTFree(&colouring->base);
  FFTFree(&colouring->images);
  PetscCall(PetscFree2(diagonals->diagonal, diagonals->values));
  PetscCall(PetscFree(diagonals->colouring));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const PetscInt ORIGIN[3];

/* The points of one colour, each less an offset, that this rank owns. */
typedef struct {
  const PetscInt *first[3], *end[3], *offset;
} Points;

static Points Select(RDGrid grid, RDColouring colouring, PetscInt reach, PetscInt colour, const PetscInt offset[3])
{
  const Axis   *axis    = colouring->axis[reach];
  const Lattice lattice = LatticeOf(grid, reach);
  Points        points  = {.offset = offset};

  if (lattice.colours) {
    const PetscInt *begin = axis->begin + Skewed(lattice, colour, (PetscInt[3]){-offset[0], -offset[1], -offset[2]});

    return (Points){{axis->index + begin[0], ORIGIN, ORIGIN}, {axis->index + begin[1], ORIGIN + 1, ORIGIN + 1}, ORIGIN};
  }
  for (PetscInt a = 0; a < 3; colour /= axis[a++].colours) {
    const PetscInt *begin = axis[a].begin + colour % axis[a].colours;
    const PetscInt *first = axis[a].index + begin[0], *end = axis[a].index + begin[1];

    while (first < end && *first < offset[a]) first++;
    while (first < end && end[-1] - offset[a] >= grid->count[a]) end--;
    points.first[a] = first;
    points.end[a]   = end;
  }
  return points;
}

static void Sow(RDGrid grid, RDColouring colouring, const Points *at, PetscInt field)
{
  const PetscReal step = colouring->step[field];

  for (const PetscInt *k = at->first[2]; k < at->end[2]; k++) {
    for (const PetscInt *j = at->first[1]; j < at->end[1]; j++) {
      PetscScalar *line =
        colouring->seed + (ptrdiff_t)grid->fields * grid->count[0] * (*j + grid->count[1] * *k) + field;

      for (const PetscInt *i = at->first[0]; i < at->end[0]; i++) line[(ptrdiff_t)*i * grid->fields] += step;
    }
  }
}

/* From the image to the entries */
static PetscReal Scale(RDSystem system, RDColouring colouring, const RDDiagonal *d)
{
  return (system->structure.floating[d->row] && RDDiagonalIsMain(d) ? 1 + ANCHOR : 1) / colouring->step[d->column];
}

/* Returns whether a value has changed. Inlined, its loop would be left without registers. */
__attribute__((noinline)) static int Reap(RDSystem system, RDColouring colouring, const Points *at, const RDDiagonal *d)
{
  const RDGrid       grid    = system->grid;
  const PetscScalar *image   = colouring->image + d->row;
  const PetscReal    scale   = Scale(system, colouring, d);
  const ptrdiff_t    fields  = grid->fields;
  PetscScalar       *stored  = d->value;
  int                changed = 0;

  for (const PetscInt *k = at->first[2]; k < at->end[2]; k++) {
    for (const PetscInt *j = at->first[1]; j < at->end[1]; j++) {
      const ptrdiff_t line =
        grid->count[0] * (*j - at->offset[1] + grid->count[1] * (*k - at->offset[2])) - at->offset[0];

      for (const PetscInt *i = at->first[0], *end = at->end[0]; i < end; i++) {
        const PetscScalar raw = scale * image[(line + *i) * fields], value = fabs(raw) <= PETSC_MAX_REAL ? raw : 0;

        if (!changed) changed = value != stored[line + *i];
        stored[line + *i] = value;
      }
    }
  }
  return changed;
}

/* On a line, where the images of all colours are at hand. They are so few that it pays to choose among them in each
 * lane of a register. The last register overlaps the one before. */
static int ReapLine(RDSystem system, RDColouring colouring, PetscInt reach, const RDDiagonal *d)
{
  const ptrdiff_t    n = system->grid->points, colours = colouring->axis[reach]->colours, pitch = n * system->fields;
  const PetscReal   *column  = colouring->axis[reach]->colour + reach + d->offset[0];
  const PetscScalar *image   = colouring->images + d->row * n;
  const PetscReal    scale   = Scale(system, colouring, d);
  PetscScalar       *stored  = d->value;
  WideBits           changed = {0};
  int64_t            any     = 0;

  for (ptrdiff_t first = 0; first < n; first += WIDE) {
    const ptrdiff_t i      = PetscMin(first, n - WIDE);
    const Wide      own    = WideAt(column + i);
    WideBits        chosen = {0};

    for (ptrdiff_t c = 0; c < colours; c++) chosen |= (WideBits)WideAt(image + c * pitch + i) & (own == (PetscReal)c);

    const Wide raw = scale * (Wide)chosen, value = (Wide)((WideBits)raw & (WideAbs(raw) <= PETSC_MAX_REAL));

    changed |= value != WideAt(stored + i);
    *(Wide *)(stored + i) = value;
  }
  for (int l = 0; l < WIDE; l++) any |= changed[l];
  return any != 0;
}

/* The image is -N' times the seed, or -N at the seed less -N at the state. */
static PetscErrorCode Sweep(RDSystem system, RDColouring colouring, const RDState *state)
{
  RDState moved = *state;

  PetscFunctionBegin;
  if (colouring->has_constant)
    PetscFunctionReturn(RDPartsApplyConstant(colouring->parts, state, colouring->seed, colouring->image));
  if (!colouring->differences)
    PetscFunctionReturn(
      system->ops.action(system, state, RD_ACTION_LOCAL, colouring->seed, &(RDOutputBuffer){.out = colouring->image}));
  moved.u       = colouring->seed;
  moved.version = ++system->versions;
  PetscCall(system->ops.residual(system, &moved, &(RDOutputBuffer){.base = colouring->base, .out = colouring->image}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareDifferences(RDSystem system, RDColouring colouring, const RDState *state)
{
  const RDGrid grid = system->grid;
  RDTotals     totals;

  PetscFunctionBegin;
  PetscCall(system->ops.residual(system, state, &(RDOutputBuffer){.out = colouring->base}));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) colouring->base[i] = -colouring->base[i];
  RDTotalsBegin(&totals, grid->fields);
  RDTotalsAdd(&totals, grid->points, state->u);
  PetscCall(RDTotalsEnd(&totals, grid->comm));
  for (PetscInt f = 0; f < grid->fields; f++)
    colouring->step[f] = PETSC_SQRT_MACHINE_EPSILON * PetscMax(PetscMax(totals.max[f], totals.negated_min[f]), 1e-2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsWanted(const RDDiagonals *diagonals, PetscInt field)
{
  return (PetscBool)(!diagonals->held || diagonals->system->structure.algebraic[field]);
}

static PetscBool IsOfGroup(const RDDiagonals *diagonals, PetscInt group, const RDDiagonal *d)
{
  return (PetscBool)(diagonals->colouring->group[d->column] == group && IsWanted(diagonals, d->row) &&
                     IsWanted(diagonals, d->column));
}

static void KeepImage(RDGrid grid, RDColouring colouring, PetscInt colour)
{
  PetscScalar *field[RD_MAX_FIELDS];

  for (ptrdiff_t f = 0; f < grid->fields; f++)
    field[f] = colouring->images + (colour * grid->fields + f) * grid->points;
  RDTileSplit(grid->points, grid->fields, colouring->image, field);
}

static PetscErrorCode AssembleColour(RDDiagonals *diagonals, const RDState *state, PetscInt group, PetscInt colour,
                                     int *changed)
{
  const RDGrid      grid      = diagonals->system->grid;
  const RDColouring colouring = diagonals->colouring;
  const PetscInt    reach     = colouring->reach[group];
  const Points      own       = Select(grid, colouring, reach, colour, ORIGIN);

  PetscFunctionBegin;
  if (colouring->differences) PetscCall(PetscArraycpy(colouring->seed, state->u, grid->points * grid->fields));
  else PetscCall(PetscArrayzero(colouring->seed, grid->points * grid->fields));
  for (PetscInt g = 0; g < grid->fields; g++)
    if (colouring->group[g] == group) Sow(grid, colouring, &own, g);
  PetscCall(Sweep(diagonals->system, colouring, state));
  if (colouring->images) KeepImage(grid, colouring, colour);
  for (const RDDiagonal *d = diagonals->diagonal; d < diagonals->diagonal + diagonals->n && !colouring->images; d++) {
    if (!IsOfGroup(diagonals, group, d)) continue;

    const Points rows = Select(grid, colouring, reach, colour, d->offset);

    *changed |= Reap(diagonals->system, colouring, &rows, d);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AssembleColours(RDDiagonals *diagonals, const RDState *state, int *changed)
{
  const RDSystem    system    = diagonals->system;
  const RDColouring colouring = diagonals->colouring;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) colouring->step[f] = 1;
  if (colouring->differences) PetscCall(PrepareDifferences(system, colouring, state));
  for (PetscInt group = 0; group < colouring->groups; group++) {
    PetscInt wanted = 0;

    for (PetscInt g = 0; g < system->fields; g++) wanted += colouring->group[g] == group && IsWanted(diagonals, g);
    for (PetscInt colour = 0; wanted && colour < AllColours(system->grid, colouring->reach[group]); colour++)
      PetscCall(AssembleColour(diagonals, state, group, colour, changed));
    for (const RDDiagonal *d = diagonals->diagonal; d < diagonals->diagonal + diagonals->n && colouring->images; d++)
      if (IsOfGroup(diagonals, group, d)) *changed |= ReapLine(system, colouring, colouring->reach[group], d);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDiagonalsAssemble(RDDiagonals *diagonals, const RDState *state)
{
  const RDSystem    system    = diagonals->system;
  const RDColouring colouring = diagonals->colouring;
  const PetscBool   had       = colouring->has_constant;
  int               changed   = 0;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(colouring->event, 0, 0, 0, 0));
  colouring->has_constant = (PetscBool)(colouring->parts && !diagonals->held);
  if (!had || !colouring->has_constant) PetscCall(AssembleColours(diagonals, state, &changed));
  if (!had && colouring->has_constant) PetscCall(RDPartsKeepConstant(colouring->parts));
  if (colouring->has_constant) PetscCall(RDPartsAddBlocks(colouring->parts, state, &changed));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &changed, 1, MPI_INT, MPI_LOR, system->grid->comm));
  diagonals->changed = (PetscBool)changed;
  PetscCall(PetscLogEventEnd(colouring->event, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
