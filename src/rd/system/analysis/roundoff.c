/* A state other than 0 is safe, since round-off that is small beside an update is lost when the two are added. */
#include "rd/system/analysis/roundoff.h"
#include "rd/grid/totals.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"

enum { SAMPLES = 251 };

typedef struct {
  PetscInt point;
  uint64_t absent;
} Sample;

static uint64_t Absent(PetscInt fields, const PetscReal bound[], const PetscScalar u[])
{
  uint64_t absent = 0;

  for (PetscInt f = 0; f < fields; f++) absent |= (uint64_t)(fabs(u[f]) <= bound[f]) << f;
  return absent;
}

/* Whether a point that may be outside the region lies within so many steps along each axis. One of another rank may. */
static PetscBool IsNearOutside(RDGrid grid, const PetscInt index[3], PetscInt reach)
{
  PetscInt lo[3], hi[3];

  for (PetscInt a = 0; a < 3; a++) {
    lo[a] = PetscMax(index[a] - reach, 0) - grid->start[a];
    hi[a] = PetscMin(index[a] + reach, grid->n[a] - 1) - grid->start[a];
    if (lo[a] < 0 || hi[a] >= grid->count[a]) return PETSC_TRUE;
  }
  for (PetscInt k = lo[2]; k <= hi[2]; k++)
    for (PetscInt j = lo[1]; j <= hi[1]; j++)
      for (PetscInt i = lo[0]; i <= hi[0]; i++)
        if (grid->inside[(k * grid->count[1] + j) * grid->count[0] + i] == 0) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* A uniform direction jumps at a boundary that holds a value. A stencil of more than three points answers that with
   both signs, which is no growth. These are the fields for which it may do so at a point. */
static uint64_t Ringing(RDSystem system, PetscInt point)
{
  const RDGrid grid    = system->grid;
  uint64_t     ringing = 0;
  PetscInt     index[3];

  RDGridIndices(grid, point, index);
  for (PetscInt f = 0; f < grid->fields; f++) {
    const PetscInt reach = system->structure.reach[f][f];

    for (int w = 0; w < RD_BOUNDARIES && reach > 1; w++) {
      if (!RDGridHasBoundary(grid, w) || !(((const RDTyped *)system->data)->domain.held[w] >> f & 1)) continue;
      if (w == RD_REGION_BOUNDARY ? IsNearOutside(grid, index, reach)
                                  : (w % 2 ? grid->n[w / 2] - 1 - index[w / 2] : index[w / 2]) < reach)
        ringing |= RDFieldBit(f);
    }
  }
  return ringing;
}

/* Those of a quasi-random set of points, or of all of a small grid's, that this rank owns, and at which a field is
   absent. So it must be at the next points, so that the lines on which an odd field is 0 do not count, even where they
   cross. */
static PetscInt FindSamples(RDSystem system, const PetscReal bound[], const PetscScalar u[], Sample sample[])
{
  static const PetscReal stride[] = {0.8191725134, 0.6710436067, 0.5497004779};
  const RDGrid           grid     = system->grid;
  const PetscInt64       all      = (PetscInt64)grid->n[0] * grid->n[1] * grid->n[2];
  PetscInt               n = 0, reach = 0;

  for (PetscInt f = 0; f < grid->fields && system->equation[0]; f++)
    reach = PetscMax(reach, system->structure.reach[f][f]);
  for (PetscInt s = 0; s < PetscMin(SAMPLES, all); s++) {
    PetscInt point = 0, place = 1, rest = s, next[3] = {0};
    uint64_t absent = ~(uint64_t)0;

    for (PetscInt a = 0; a < 3 && a < grid->dim; place *= grid->count[a++]) {
      const PetscReal turns = 0.5 + s * stride[a];
      const PetscInt  i =
        (all <= SAMPLES ? rest % grid->n[a] : (PetscInt)((turns - floor(turns)) * grid->n[a])) - grid->start[a];

      rest /= grid->n[a];
      if (i < 0 || i >= grid->count[a]) absent = 0;
      point += i * place;
      next[a] = i + 1 < grid->count[a] ? place : i > 0 ? -place : 0;
    }
    if (!absent || (grid->weight && grid->weight[point] == 0)) continue;
    absent = Absent(grid->fields, bound, u + (ptrdiff_t)point * grid->fields);
    for (PetscInt corner = 1; corner < 1 << grid->dim && absent; corner++) {
      const ptrdiff_t beside = point + (corner & 1) * next[0] + (corner >> 1 & 1) * next[1] + (corner >> 2) * next[2];

      absent &= Absent(grid->fields, bound, u + beside * grid->fields);
    }
    if (absent && reach > 1) absent &= ~Ringing(system, point);
    if (absent) sample[n++] = (Sample){point, absent};
  }
  return n;
}

/* Whether rate + K has positive pivots among the absent fields. Where they only feed each other, as populations do,
   that says that nothing grows at this rate. */
static PetscBool Outruns(PetscInt fields, uint64_t absent, const PetscScalar K[], PetscReal rate, PetscScalar a[])
{
  const PetscScalar *left = K; /* by the elimination so far */

  for (; absent; absent &= absent - 1, left = a) {
    const int       k     = __builtin_ctzll(absent);
    const PetscReal pivot = rate + left[k * fields + k];

    if (pivot <= 0 || rate + K[k * fields + k] <= 0) return PETSC_FALSE;
    for (uint64_t rows = absent & (absent - 1); rows; rows &= rows - 1) {
      const int       i          = __builtin_ctzll(rows);
      const PetscReal multiplier = left[i * fields + k] / pivot;

      for (uint64_t columns = absent & (absent - 1); columns; columns &= columns - 1) {
        const int j = __builtin_ctzll(columns);

        a[i * fields + j] = left[i * fields + j] - (multiplier != 0 ? multiplier * left[k * fields + j] : 0);
      }
    }
  }
  return PETSC_TRUE;
}

/* Raises the rate to that of a block, to within a tenth. */
static void Raise(PetscInt fields, uint64_t absent, const PetscScalar K[], PetscScalar scratch[], PetscReal *rate)
{
  PetscReal noise = 1e-300;

  for (PetscInt f = 0; f < fields; f++) noise = PetscMax(noise, absent >> f & 1 ? 1e-9 * fabs(K[f * fields + f]) : 0);
  if (Outruns(fields, absent, K, PetscMax(*rate, noise), scratch)) return;
  for (*rate = PetscMax(*rate, noise); *rate < 1e300 && !Outruns(fields, absent, K, *rate, scratch);) *rate *= 2;
  for (int i = 0; i < 7 && Outruns(fields, absent, K, *rate / 1.1, scratch); i++) *rate /= 1.1;
}

static PetscErrorCode FindRate(RDSystem system, const RDState *state, uint64_t absent, PetscInt n,
                               const Sample sample[], PetscReal *rate)
{
  const PetscInt fields = system->fields, size = system->grid->points * fields;
  const size_t   block = (size_t)fields * fields;
  PetscScalar   *v, *image, *K;

  PetscFunctionBegin;
  PetscCall(FFTAllocate(RDGridEntries(system->grid), &v));
  PetscCall(FFTAllocate(RDGridEntries(system->grid), &image));
  PetscCall(PetscCalloc1((n + 1) * block, &K));
  for (PetscInt g = 0; g < fields; g++) {
    if (!(absent >> g & 1)) continue;
    for (PetscInt i = g; i < size; i += fields) v[i] = 1;
    PetscCall(system->ops.action(system, state, RDActionOnUniform(system), v, &(RDOutputBuffer){.out = image}));
    for (PetscInt i = g; i < size; i += fields) v[i] = 0;
    for (PetscInt s = 0; s < n; s++)
      for (PetscInt f = 0; f < fields; f++) K[s * block + (size_t)f * fields + g] = image[sample[s].point * fields + f];
  }
  for (PetscInt s = 0; s < n; s++) Raise(fields, sample[s].absent & absent, K + s * block, K + n * block, rate);
  PetscCall(PetscFree(K));
  FFTFree(&v);
  FFTFree(&image);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, rate, 1, MPIU_REAL, MPI_MAX, system->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRoundOffGrowthRate(RDSystem system, const RDState *state, PetscReal fraction, PetscReal *rate)
{
  const RDGrid grid = system->grid;
  Sample       sample[SAMPLES];
  RDTotals     totals;
  PetscReal    bound[RD_MAX_FIELDS];
  uint64_t     absent = 0;

  PetscFunctionBegin;
  *rate = 0;
  RDTotalsBegin(&totals, grid->fields);
  RDTotalsAddOnGrid(&totals, grid, 0, grid->points, state->u);
  PetscCall(RDTotalsEnd(&totals, grid->comm));

  PetscInt clear = 0; /* the fields that keep away from 0, or that keep their total and so cannot multiply */

  for (PetscInt f = 0; f < grid->fields; f++) {
    bound[f] = fraction * PetscMax(totals.max[f], totals.negated_min[f]);
    clear += system->structure.conserved[f] || PetscMin(totals.max[f], totals.negated_min[f]) < -bound[f];
  }
  if (clear == grid->fields) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscInt n = FindSamples(system, bound, state->u, sample);

  for (PetscInt s = 0; s < n; s++) absent |= sample[s].absent;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &absent, 1, MPI_UINT64_T, MPI_BOR, grid->comm));
  for (PetscInt f = 0; f < grid->fields; f++)
    if (system->structure.algebraic[f]) absent &= ~((uint64_t)1 << f);
  if (absent) PetscCall(FindRate(system, state, absent, n, sample, rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The frozen terms lack those of convolutions, and the derivatives of a transport's coefficients. */
PetscErrorCode RDBoundOwnRate(RDSystem system, PetscInt f, const RDRange range[], PetscReal *rate)
{
  const RDTyped *typed = system->data;
  RDBounds       bounds;

  PetscFunctionBegin;
  *rate = INFINITY;
  if (!RDOnlyReactionsVary(system) || system->structure.nonlocal || system->structure.irregular)
    PetscFunctionReturn(PETSC_SUCCESS);
  *rate = 0;
  for (const RDFrozenTerm *own = typed->frozen.entry; own < typed->frozen.entry + typed->frozen.n; own++) {
    if (own->term.row != f || own->term.column != f || !RDTermIsPointwise(&own->term)) continue;
    PetscCall(RDBoundsSetUp(&bounds, typed->domain.graph, 1, &own->coefficient, RD_ON_STATE, PETSC_FALSE));
    for (PetscInt i = 0; i < bounds.inputs; i++) {
      const RDKey key = RDKeyOf(bounds.graph, bounds.input[i]);

      bounds.range[bounds.input[i]] = key.op == RD_OP_FIELD ? range[key.tag] : RD_ANY_VALUE;
    }
    RDBoundsEvaluate(&bounds);
    *rate += bounds.range[own->coefficient].hi;
    PetscCall(RDBoundsReset(&bounds));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
