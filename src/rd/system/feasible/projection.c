/* The nearest point of the set, and of its part with given means. */
#include "rd/system/feasible/feasible.h"
#include <float.h>
#include <petscblaslapack.h>

enum { MAX_SHIFTS = 8 }; /* to restore the means; each but the first is for points that the last took to a bound */

/* Of the mean size of a field: the round-off of its sum */
static const PetscReal EXACT = 1e-15;
/* Of the diagonal. The shifts of a whole simplex are fixed only up to a constant, which moves nothing. */
static const PetscReal REGULARISATION = 1e-10;

static void Clip(PetscInt n, const PetscScalar lower[], const PetscScalar upper[], PetscScalar x[])
{
#pragma omp simd
  for (PetscInt p = 0; p < n; p++) {
    const PetscScalar raised = x[p] < lower[p] ? lower[p] : x[p];

    x[p] = raised > upper[p] ? upper[p] : raised;
  }
}

/* The projection is x - c, clipped, for the c that makes its sum 1. Each pass finds c as if the fields that are left
   had no bounds, and fixes those on the side that is violated more (Bitran and Hax, Management Science 27, 1981). */
static void ProjectPoint(const struct _n_RDFeasible *set, PetscInt n, const PetscInt member[], PetscInt point,
                         PetscInt p, PetscScalar *const x[])
{
  PetscInt  left[RD_MAX_FIELDS];
  PetscReal total = 1, c = 0;

  memcpy(left, member, n * sizeof(*left));
  while (n) {
    PetscReal sum = 0, below = 0, above = 0;
    PetscInt  kept = 0;

    for (PetscInt i = 0; i < n; i++) sum += x[left[i]][p];
    c = (sum - total) / n;
    for (PetscInt i = 0; i < n; i++) {
      below += PetscMax(set->bound[RD_LOWER][left[i]][point] - (x[left[i]][p] - c), 0);
      above += PetscMax(x[left[i]][p] - c - set->bound[RD_UPPER][left[i]][point], 0);
    }
    if (below == 0 && above == 0) break;
    for (PetscInt i = 0; i < n; i++) {
      const PetscInt  f     = left[i];
      const PetscReal bound = set->bound[below >= above ? RD_LOWER : RD_UPPER][f][point];

      if (below >= above ? x[f][p] - c < bound : x[f][p] - c > bound) total -= x[f][p] = bound;
      else left[kept++] = f;
    }
    if (kept == n) break; /* NaN */
    n = kept;
  }
  for (PetscInt i = 0; i < n; i++) { /* a field that is alone is exactly what is left, and none is more */
    const PetscInt  f     = left[i];
    const PetscReal value = n == 1 || x[f][p] - c > total ? total : x[f][p] - c;

    x[f][p] = PetscClipInterval(value, set->bound[RD_LOWER][f][point], set->bound[RD_UPPER][f][point]);
  }
}

/* The same for a whole tile of a simplex that has no other bounds, in the lanes of the registers. The sum is convex in
   c, so Newton's method reaches c from below, in fewer passes than there are fields (Michelot, J. Optim. Theory Appl.
   50, 1986). It works below the greatest field, so that a field that is alone comes out as exactly 1. */
static void ProjectPlain(PetscInt members, const PetscInt member[], PetscInt n, PetscScalar *const x[])
{
  PetscScalar top[RD_TILE], c[RD_TILE], sum[RD_TILE], count[RD_TILE];
  PetscReal   rising = 1;

  for (PetscInt p = 0; p < n; p++) top[p] = x[member[0]][p];
  for (PetscInt i = 1; i < members; i++) {
    const PetscScalar *own = x[member[i]];

#pragma omp simd
    for (PetscInt p = 0; p < n; p++) top[p] = own[p] > top[p] ? own[p] : top[p];
  }
  for (PetscInt p = 0; p < n; p++) c[p] = -1;
  for (PetscInt pass = 0; pass < members && rising > 0; pass++) {
    for (PetscInt p = 0; p < n; p++) sum[p] = count[p] = 0;
    for (PetscInt i = 0; i < members; i++) {
      const PetscScalar *own = x[member[i]];

#pragma omp simd
      for (PetscInt p = 0; p < n; p++) {
        const PetscScalar below = own[p] - top[p], present = below > c[p] ? 1 : 0;

        sum[p] += present * below;
        count[p] += present;
      }
    }
    rising = 0;
#pragma omp simd reduction(+ : rising)
    for (PetscInt p = 0; p < n; p++) {
      const PetscScalar next = (sum[p] - 1) / count[p];

      rising += next > c[p] ? 1 : 0;
      c[p] = next > c[p] ? next : c[p];
    }
  }
  for (PetscInt i = 0; i < members; i++) {
    PetscScalar *own = x[member[i]];

#pragma omp simd
    for (PetscInt p = 0; p < n; p++) {
      const PetscScalar value = (own[p] - top[p]) - c[p];

      own[p] = value < 0 ? 0 : value;
    }
  }
}

static PetscBool IsPlain(const struct _n_RDFeasible *set, PetscInt members, const PetscInt member[], PetscInt first,
                         PetscInt n)
{
  for (PetscInt i = 0; i < members; i++)
    if (set->given[RD_LOWER][member[i]] || set->given[RD_UPPER][member[i]]) return PETSC_FALSE;
  for (PetscInt p = 0; set->system->grid->weight && p < n; p++)
    if (!RDFeasibleHoldsAt(set, first + p)) return PETSC_FALSE;
  return PETSC_TRUE;
}

static PetscInt ListMembers(RDFieldSet simplex, PetscInt member[])
{
  PetscInt n = 0;

  for (; simplex; simplex &= simplex - 1) member[n++] = __builtin_ctzll(simplex);
  return n;
}

void RDFeasibleProjectTile(const struct _n_RDFeasible *set, PetscInt first, PetscInt n, PetscScalar *const x[])
{
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    if (!(set->in_simplex >> *f & 1))
      Clip(n, set->bound[RD_LOWER][*f] + first, set->bound[RD_UPPER][*f] + first, x[*f]);
  for (PetscInt i = 0; i < set->simplices; i++) {
    PetscInt        member[RD_MAX_FIELDS];
    const PetscInt  members = ListMembers(set->simplex[i], member);
    const PetscBool plain   = IsPlain(set, members, member, first, n);

    if (plain) ProjectPlain(members, member, n, x);
    for (PetscInt p = 0; p < n && !plain; p++)
      if (RDFeasibleHoldsAt(set, first + p)) ProjectPoint(set, members, member, first + p, p, x);
  }
}

void RDFeasibleProject(RDFeasible set, PetscScalar u[], PetscReal moved[])
{
  const ptrdiff_t fields = set->system->fields, points = set->system->grid->points;
  PetscScalar    *x[RD_MAX_FIELDS];

  for (PetscInt f = 0; moved && f < fields; f++) moved[f] = 0;
  for (PetscInt first = 0; first < points; first += RD_TILE, u += RD_TILE * fields) {
    const PetscInt n = (PetscInt)PetscMin(RD_TILE, points - first);

    if (fields == 1 && !moved) { /* the state is its own tile */
      RDFeasibleProjectTile(set, first, n, &u);
      continue;
    }
    for (PetscInt k = 0; k < set->count; k++) {
      const PetscInt f = set->field[k];

      x[f] = set->scratch + (ptrdiff_t)k * RD_TILE;
      for (ptrdiff_t p = 0; p < n; p++) x[f][p] = u[p * fields + f];
    }
    RDFeasibleProjectTile(set, first, n, x);
    for (const PetscInt *f = set->field; f < set->field + set->count; f++) {
      for (ptrdiff_t p = 0; moved && p < n; p++) moved[*f] = PetscMax(moved[*f], fabs(x[*f][p] - u[p * fields + *f]));
      for (ptrdiff_t p = 0; p < n; p++) u[p * fields + *f] = x[*f][p];
    }
  }
}

void RDFeasiblePredict(RDFeasible set, const PetscScalar last[], PetscScalar u[])
{
  const ptrdiff_t fields = set->system->fields, points = set->system->grid->points;

  for (const PetscInt *f = set->field; f < set->field + set->count; f++) {
    const PetscScalar *lower = set->bound[RD_LOWER][*f], *upper = set->bound[RD_UPPER][*f], *was = last + *f;
    PetscScalar       *own = u + *f;

#pragma omp simd
    for (ptrdiff_t p = 0; p < points; p++)
      own[p * fields] =
        (was[p * fields] == lower[p]) | (was[p * fields] == upper[p]) ? was[p * fields] : own[p * fields];
  }
  RDFeasibleProject(set, u, NULL);
}

/* A field by itself, or a simplex, whose means are restored together */
typedef struct {
  RDFeasible set;
  PetscInt   n, member[RD_MAX_FIELDS];
  PetscBool  simplex;
} Group;

/* Lists the places in the group of the fields that lie on no bound at a point. */
static PetscInt ListFree(const Group *group, PetscInt point, const PetscScalar at[], PetscInt place[])
{
  PetscInt n = 0;

  for (PetscInt i = 0; i < group->n; i++) {
    const PetscInt f = group->member[i];

    if (at[f] > group->set->bound[RD_LOWER][f][point] && at[f] < group->set->bound[RD_UPPER][f][point]) place[n++] = i;
  }
  return RDFeasibleHoldsAt(group->set, point) && n > (PetscInt)group->simplex ? n : 0;
}

/* Over the grid's weights: `sums` gets the excess of each field over its mean, and its size; and then the matrix of
   what a shift of each does to the sum of each. The first is a sum of differences, which loses no digits. */
static PetscErrorCode Measure(const Group *group, const PetscReal mean[], const PetscScalar u[], PetscReal sums[])
{
  const RDGrid   grid = group->set->system->grid;
  const PetscInt n    = group->n;
  PetscReal     *size = sums + n, *matrix = size + n;
  long double    excess[RD_MAX_FIELDS] = {0};
  PetscInt       place[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sums, n * (n + 2)));
  for (PetscInt p = 0; p < grid->points; p++, u += grid->fields) {
    const PetscReal weight = grid->weight ? grid->weight[p] : 1;
    const PetscInt  moving = ListFree(group, p, u, place);

    for (PetscInt i = 0; i < n; i++) {
      excess[i] += weight * (u[group->member[i]] - mean[group->member[i]]);
      size[i] += weight * fabs(u[group->member[i]]);
    }
    for (PetscInt i = 0; i < moving; i++) {
      matrix[place[i] * (n + 1)] += weight;
      for (PetscInt j = 0; group->simplex && j < moving; j++) matrix[place[i] * n + place[j]] -= weight / moving;
    }
  }
  for (PetscInt i = 0; i < n; i++) sums[i] = (PetscReal)excess[i];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, (int)(n * (n + 2)), MPIU_REAL, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts the shifts in the place of the excesses. False if none is needed, or none can help. */
static PetscBool FindShifts(const Group *group, RDFieldSet kept, PetscReal sums[])
{
  const PetscBLASInt n = (PetscBLASInt)group->n, one = 1;
  PetscReal         *size = sums + n, *matrix = size + n;
  PetscBool          needed = PETSC_FALSE;
  PetscBLASInt       info;

  for (PetscInt i = 0; i < n; i++) {
    const PetscBool held = (PetscBool)(kept >> group->member[i] & 1 && matrix[i * (n + 1)] > 0);

    if (held && fabs(sums[i]) > EXACT * size[i]) needed = PETSC_TRUE;
    for (PetscInt j = 0; j < n && !held; j++) matrix[i * n + j] = matrix[j * n + i] = i == j;
    matrix[i * (n + 1)] *= 1 + REGULARISATION;
    sums[i] = held ? -sums[i] : 0;
  }
  if (!needed) return PETSC_FALSE;
  LAPACKpotrf_("U", &n, matrix, &n, &info);
  if (!info) LAPACKpotrs_("U", &n, &one, matrix, &n, sums, &n, &info);
  return (PetscBool)!info;
}

/* Whether that has taken a point of this rank out of the set, which is then put back */
static int Shift(const Group *group, const PetscReal shift[], PetscScalar u[])
{
  const RDFeasible set  = group->set;
  const RDGrid     grid = set->system->grid;
  PetscInt         place[RD_MAX_FIELDS];
  PetscScalar     *x[RD_MAX_FIELDS];
  int              clipped = 0;

  for (PetscInt p = 0; p < grid->points; p++, u += grid->fields) {
    const PetscInt moving = ListFree(group, p, u, place);
    PetscReal      common = 0;
    int            left   = 0;

    for (PetscInt i = 0; group->simplex && i < moving; i++) common += shift[place[i]] / moving;
    for (PetscInt i = 0; i < moving; i++) {
      const PetscInt f = group->member[place[i]];

      u[f] += shift[place[i]] - common;
      left |= u[f] < set->bound[RD_LOWER][f][p] || u[f] > set->bound[RD_UPPER][f][p];
    }
    if (!left) continue;
    clipped = 1;
    for (PetscInt i = 0; i < group->n; i++) x[group->member[i]] = u + group->member[i];
    if (group->simplex) ProjectPoint(set, group->n, group->member, p, 0, x);
    else Clip(1, set->bound[RD_LOWER][*group->member] + p, set->bound[RD_UPPER][*group->member] + p, x[*group->member]);
  }
  return clipped;
}

/* Newton's method for the shifts, in which a point that has reached a bound stays there */
static PetscErrorCode KeepGroup(const Group *group, RDFieldSet kept, const PetscReal mean[], PetscScalar u[])
{
  PetscReal sums[RD_MAX_FIELDS * (RD_MAX_FIELDS + 2)];
  int       again = 1;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < MAX_SHIFTS && again; i++) {
    PetscCall(Measure(group, mean, u, sums));
    if (!FindShifts(group, kept, sums)) break;
    again = Shift(group, sums, u);
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &again, 1, MPI_INT, MPI_LOR, group->set->system->grid->comm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFeasibleKeepMeans(RDFeasible set, RDFieldSet kept, const PetscReal mean[], PetscScalar u[])
{
  PetscFunctionBegin;
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    if ((kept & ~set->in_simplex) >> *f & 1) PetscCall(KeepGroup(&(Group){set, 1, {*f}, PETSC_FALSE}, kept, mean, u));
  for (PetscInt i = 0; i < set->simplices; i++) {
    Group group = {.set = set, .simplex = PETSC_TRUE};

    group.n = ListMembers(set->simplex[i], group.member);
    if (kept & set->simplex[i]) PetscCall(KeepGroup(&group, kept, mean, u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDFeasibleGetMultipliers(const struct _n_RDFeasible *set, PetscScalar state[])
{
  const RDGrid grid = set->system->grid;

  memset(state, 0, RDGridEntries(grid) * sizeof(*state));
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    for (PetscInt p = 0; p < grid->points; p++) state[p * grid->fields + *f] = set->multiplier[*f][p];
}

void RDFeasibleSetMultipliers(RDFeasible set, const PetscScalar state[])
{
  const RDGrid grid = set->system->grid;

  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    for (PetscInt p = 0; p < grid->points; p++) set->multiplier[*f][p] = state ? state[p * grid->fields + *f] : 0;
}
