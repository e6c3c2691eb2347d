/* The weights depend on the mode and on the step. To work them out in each step is about as fast as to read them from
   memory, and leaves the steps free. Along periodic axes many entries of a spectrum have one eigenvalue: the two parts
   of a mode, and opposite waves. Those share the work. */
#include "rd/solver/phi.h"
#include "base/hash.h"
#include "base/quad.h"
#include "base/threads.h"

enum { BLOCK = 32 };    /* families, for which the first cache holds all that is needed */
enum { FEW_NODES = 5 }; /* those of the usual order, which get code of their own */

/* Within this distance of 0, phi_k(z) comes down from a series that ends at the index SERIES, with an error below
   1e-16; elsewhere up from exp(z), which loses at most three bits with each k. */
static const PetscReal NEAR = 0.125;
enum { SERIES = 10 };
static const PetscReal OVER_FACTORIAL[SERIES + 1] = {
  1, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320, 1.0 / 362880, 1.0 / 3628800};
/* exp(z) is negligible below the first, and would overflow above the second. */
static const PetscReal LEAST_EXPONENT = -60, GREATEST_EXPONENT = 700;

/* A group is the entries that hold one register of modes. Those of a family have the same eigenvalues. */
struct _n_RDPhi {
  const RDSemilinearField *field;
  FFT                      fft;
  RDGrid                   grid;
  PetscBool                paired; /* a mode has two entries */
  ptrdiff_t                size, width;
  PetscInt                 families, *head, *next; /* the first group of each family; the next of each group's, or -1 */
};

static PetscBool AreAlike(RDPhi phi, PetscInt a, PetscInt b)
{
  for (PetscInt f = 0; f < phi->grid->fields; f++) {
    const PetscReal *lambda = phi->field[f].eigenvalues;

    for (ptrdiff_t m = 0; m < phi->width; m++)
      if (lambda[a * phi->width + m] != lambda[b * phi->width + m]) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

PetscErrorCode RDPhiCreate(RDSemilinear form, RDGrid grid, RDPhi *result)
{
  const FFT        fft    = RDSemilinearGetFFT(form);
  const PetscReal *lambda = RDSemilinearGetFields(form)->eigenvalues;
  const ptrdiff_t  width  = FFTIsComplex(fft) ? 2 * WIDE : WIDE;
  const PetscInt   groups = (PetscInt)(FFTGetSize(fft) / width);
  PetscInt        *latest; /* group, from 1, by a hash of its ends. One that is displaced only shares no work. */

  PetscFunctionBegin;
  PetscCall(PetscNew(result));

  const RDPhi phi = *result;

  *phi = (struct _n_RDPhi){.field  = RDSemilinearGetFields(form),
                           .fft    = fft,
                           .grid   = grid,
                           .paired = FFTIsComplex(fft),
                           .size   = FFTGetSize(fft),
                           .width  = width};
  PetscCall(PetscMalloc2(groups, &phi->head, groups, &phi->next));
  PetscCall(PetscCalloc1(groups, &latest));
  for (PetscInt group = 0; group < groups; group++) {
    uint64_t ends[2];

    memcpy(&ends[0], lambda + group * width, sizeof(*ends));
    memcpy(&ends[1], lambda + (group + 1) * width - 1, sizeof(*ends));

    PetscInt *const entry = latest + HashMix(HashMix(ends[0]) ^ ends[1]) % groups, like = *entry - 1;

    *entry           = group + 1;
    phi->next[group] = -1;
    if (like >= 0 && AreAlike(phi, like, group)) phi->next[like] = group;
    else phi->head[phi->families++] = group;
  }
  PetscCall(PetscFree(latest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPhiDestroy(RDPhi *phi)
{
  PetscFunctionBegin;
  if (*phi) PetscCall(PetscFree2((*phi)->head, (*phi)->next));
  PetscCall(PetscFree(*phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One field's arrays, and a block of families in them */
typedef struct {
  const RDSemilinearField *field;
  const PetscReal         *lambda;
  const PetscScalar       *u, *g[RD_PHI_NODES];
  PetscScalar             *out;
  PetscReal                offset; /* of the first entry of g */
  const PetscInt          *head, *next;
  ptrdiff_t                families;
} Job;

/* Either pass. The sums of a term serve all fields that share it, so those are measured with the first of them. */
typedef struct {
  RDPhi               phi;
  const RDPhiNodes   *nodes;
  const RDPhiSum     *sum; /* or NULL, to measure */
  const PetscScalar  *u;
  PetscScalar        *out;
  const RDCorrection *correction;
  PetscReal (*squares)[RD_MAX_FIELDS][3]; /* for each thread */
} Pass;

/* The eigenvalues of a family's modes */
SPECIALISED void GetModes(const Job *job, PetscBool paired, ptrdiff_t k, Wide *lambda)
{
  const PetscReal *at = job->lambda + (ptrdiff_t)job->head[k] * (paired ? 2 * WIDE : WIDE);

  *lambda = WideAt(at);
  if (paired) *lambda = WideEvens(*lambda, WideAt(at + WIDE));
}

/* What the weights of a block's modes are made from */
typedef struct {
  Wide      z[BLOCK], power[BLOCK], over[BLOCK]; /* and exp(z), and 1 / z unless that is near 0 */
  Wide      factor[BLOCK], reach[BLOCK];         /* of the term; of the correction, over its denominator */
  PetscBool any_near;
} Modes;

SPECIALISED void FindModes(const RDPhiSum *sum, PetscBool paired, const Job *job, Modes *modes)
{
  const RDSemilinearField field = *job->field;
  const PetscReal         h = sum->h, reach = sum->correction.reach;
  Wide                    any = {0};

  for (ptrdiff_t k = 0; k < job->families; k++) {
    Wide lambda;

    GetModes(job, paired, k, &lambda);

    const Wide     z    = h * RDPowersAt(field.linear, lambda);
    const WideBits near = WideAbs(z) < NEAR;
    const Wide     far = WideIf(near, (Wide){0} + 1, z), damping = 1 + reach / h / 2 * (WideAbs(z) - z);
    const Wide     both = 1 / (far * damping), raised = WideIf(z < LEAST_EXPONENT, (Wide){0} + LEAST_EXPONENT, z);

    any              = WideIf(near, far, any);
    modes->z[k]      = z;
    modes->power[k]  = WideIf(z > GREATEST_EXPONENT, (Wide){0} + GREATEST_EXPONENT, raised);
    modes->over[k]   = both * damping;
    modes->factor[k] = field.multiple * RDPowersAt(field.outer, lambda);
    modes->reach[k]  = reach * both * far;
  }
  modes->any_near = (PetscBool)(WideSum(any) != 0);
  RDFastFunctions[RD_OP_EXP]((PetscInt)job->families * WIDE, (const PetscScalar *[]){(PetscScalar *)modes->power},
                             (PetscScalar *)modes->power);
}

/* For family k: the weights of g_0 and of each g_i - g_0, and then that of u beside 1. The last node serves only the
   correction. */
SPECIALISED void Weigh(const RDPhiSum *sum, int nodes, const Modes *modes, ptrdiff_t k, Wide weight[])
{
  const Wide z = modes->z[k], over = modes->over[k], late = modes->reach[k] * modes->power[k];
  Wide       phi[RD_PHI_NODES], up = modes->power[k], down = (Wide){0} + OVER_FACTORIAL[SERIES];

#pragma GCC unroll 7
  for (int j = 0; j < nodes - 1; j++) phi[j] = up = up * over - OVER_FACTORIAL[j] * over;
  if (modes->any_near) {
#pragma GCC unroll 10
    for (int j = SERIES - 1; j > 0; j--) {
      down = OVER_FACTORIAL[j] + z * down;
      if (j < nodes) phi[j - 1] = WideIf(WideAbs(z) < NEAR, down, phi[j - 1]);
    }
  }
  weight[0]     = sum->h * modes->factor[k] * phi[0];
  weight[nodes] = z * phi[0];
#pragma GCC unroll 7
  for (int i = 1; i < nodes; i++) {
    weight[i] = sum->correction.c[i] * late;
#pragma GCC unroll 7
    for (int j = 1; j < nodes - 1; j++)
      if (i < nodes - 1) weight[i] += sum->moment[i][j] * phi[j];
    weight[i] *= modes->factor[k];
  }
}

SPECIALISED void AdvanceRegister(const Job *job, int nodes, const Wide weight[], ptrdiff_t m, Wide *squares)
{
  const Wide u = WideAt(job->u + m), newest = WideAt(job->g[0] + m);
  Wide       change = weight[nodes] * u + weight[0] * newest;

#pragma GCC unroll 7
  for (int i = 1; i < nodes; i++) change += weight[i] * (WideAt(job->g[i] + m) - newest);
  if (!m) change += weight[0] * (Wide){job->offset};
  *(Wide *)(job->out + m) = u + change;
  change *= weight[nodes];
  *squares += change * change;
}

SPECIALISED void Advance(const Pass *pass, int nodes, PetscBool paired, Job job, PetscReal total[][3])
{
  const RDPhiSum  sum     = *pass->sum; /* which no store aliases */
  const ptrdiff_t width   = paired ? 2 * WIDE : WIDE;
  Wide            squares = {0};
  Modes           modes;

  FindModes(&sum, paired, &job, &modes);
  for (ptrdiff_t k = 0; k < job.families; k++) {
    Wide weight[RD_PHI_NODES + 1], second[RD_PHI_NODES + 1];

    Weigh(&sum, nodes, &modes, k, weight);
#pragma GCC unroll 8
    for (int i = 0; i <= nodes && paired; i++) {
      second[i] = WideOdds(weight[i], weight[i]);
      weight[i] = WideEvens(weight[i], weight[i]);
    }
    for (PetscInt group = job.head[k]; group >= 0; group = job.next[group]) {
      AdvanceRegister(&job, nodes, weight, group * width, &squares);
      if (paired) AdvanceRegister(&job, nodes, second, group * width + WIDE, &squares);
    }
  }
  total[job.field - pass->phi->field][0] += WideSum(squares);
}

/* Adds the squares of the three sums at one register. */
SPECIALISED void AddSquares(const Job *job, int nodes, const RDCorrection correction[3], ptrdiff_t m, Wide squares[3])
{
  const Wide newest = WideAt(job->g[0] + m);
  Wide       sum[3] = {{0}};

#pragma GCC unroll 7
  for (int i = 1; i < nodes; i++) {
    const Wide difference = WideAt(job->g[i] + m) - newest;

    for (int q = 0; q < 3; q++) sum[q] += correction[q].c[i] * difference;
  }
  for (int q = 0; q < 3; q++) squares[q] += sum[q] * sum[q];
}

/* The squares of the three sums for each mode of each family */
SPECIALISED void SumFamilies(const Pass *pass, int nodes, PetscBool paired, Job job, Wide squares[][3])
{
  const RDCorrection correction[] = {pass->correction[0], pass->correction[1], pass->correction[2]};
  const ptrdiff_t    width        = paired ? 2 * WIDE : WIDE;

  for (ptrdiff_t k = 0; k < job.families; k++) {
    Wide a[3] = {{0}}, b[3] = {{0}};

    for (PetscInt group = job.head[k]; group >= 0; group = job.next[group]) {
      AddSquares(&job, nodes, correction, group * width, a);
      if (paired) AddSquares(&job, nodes, correction, group * width + WIDE, b);
    }
    for (int q = 0; q < 3 && paired; q++) a[q] = WideEvens(a[q], b[q]) + WideOdds(a[q], b[q]);
    for (int q = 0; q < 3; q++) squares[k][q] = a[q];
  }
}

SPECIALISED void Measure(const Pass *pass, int nodes, PetscBool paired, Job job, PetscReal total[][3])
{
  const PetscReal half = pass->correction[1].reach / 2;
  Wide            squares[BLOCK][3];

  SumFamilies(pass, nodes, paired, job, squares);
  for (PetscInt f = 0; f < pass->phi->grid->fields; f++) {
    const RDSemilinearField *field  = &pass->phi->field[f];
    Wide                     sum[3] = {{0}};

    if (field->term != job.field->term) continue;
    for (ptrdiff_t k = 0; k < job.families; k++) {
      Wide lambda;

      GetModes(&job, paired, k, &lambda);

      const Wide rate   = RDPowersAt(field->linear, lambda);
      const Wide factor = field->multiple * RDPowersAt(field->outer, lambda) / (1 + half * (WideAbs(rate) - rate));

      for (int q = 0; q < 3; q++) sum[q] += factor * factor * squares[k][q];
    }
    for (int q = 0; q < 3; q++) total[f][q] += WideSum(sum[q]);
  }
}

/* To measure takes one node more than to advance. */
SPECIALISED void Run(const Pass *pass, int thread, PetscBool paired, const Job *job)
{
  if (pass->sum && pass->nodes->n <= FEW_NODES) Advance(pass, FEW_NODES, paired, *job, pass->squares[thread]);
  else if (pass->sum) Advance(pass, RD_PHI_NODES, paired, *job, pass->squares[thread]);
  else if (pass->nodes->n <= FEW_NODES + 1) Measure(pass, FEW_NODES + 1, paired, *job, pass->squares[thread]);
  else Measure(pass, RD_PHI_NODES, paired, *job, pass->squares[thread]);
}

static void Dispatch(const Pass *pass, int thread, const Job *job)
{
  for (const RDSemilinearField *other = pass->phi->field; !pass->sum && other < job->field; other++)
    if (other->term == job->field->term) return;
  if (pass->phi->paired) Run(pass, thread, PETSC_TRUE, job);
  else Run(pass, thread, PETSC_FALSE, job);
}

static void SetJob(const Pass *pass, PetscInt f, Job *job)
{
  const ptrdiff_t size = pass->phi->size;

  job->field  = &pass->phi->field[f];
  job->lambda = job->field->eigenvalues;
  job->offset = job->field->offset;
  job->u      = pass->sum ? pass->u + f * size : NULL;
  job->out    = pass->sum ? pass->out + f * size : NULL;
  job->next   = pass->phi->next;
  for (int i = 0; i < RD_PHI_NODES; i++) job->g[i] = pass->nodes->g[i] + job->field->term * size;
}

static void RunRange(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass    *pass   = ctx;
  const PetscInt fields = pass->phi->grid->fields;
  Job            job[RD_MAX_FIELDS];

  for (PetscInt f = 0; f < fields; f++) SetJob(pass, f, &job[f]);
  for (ptrdiff_t first = begin; first < end; first += BLOCK) {
    for (PetscInt f = 0; f < fields; f++) {
      job[f].head     = pass->phi->head + first;
      job[f].families = PetscMin(BLOCK, end - first);
      Dispatch(pass, thread, &job[f]);
    }
  }
}

/* The last entries of a field are copied into a whole group. */
static void RunRemainder(const Pass *pass, PetscInt f)
{
  static const PetscInt first_group = 0, none = -1;
  const ptrdiff_t       first            = pass->phi->size / pass->phi->width * pass->phi->width;
  const size_t          bytes            = (pass->phi->size - first) * sizeof(PetscScalar);
  PetscScalar           lambda[2 * WIDE] = {0}, u[2 * WIDE] = {0}, g[RD_PHI_NODES][2 * WIDE] = {{0}}, out[2 * WIDE];
  Job                   whole, job = {.u = u, .out = out, .head = &first_group, .next = &none, .families = 1};

  SetJob(pass, f, &whole);
  job.field  = whole.field;
  job.offset = first ? 0 : whole.offset;
  job.lambda = memcpy(lambda, whole.lambda + first, bytes);
  for (int i = 0; i < RD_PHI_NODES; i++) job.g[i] = memcpy(g[i], whole.g[i] + first, bytes);
  if (whole.u) memcpy(u, whole.u + first, bytes);
  Dispatch(pass, 0, &job);
  if (whole.out) memcpy(whole.out + first, out, bytes);
}

/* Gives the RMS values whose squares the pass sums. */
static PetscErrorCode RunPass(Pass pass, PetscReal norm[][3])
{
  const RDPhi  phi  = pass.phi;
  const RDGrid grid = phi->grid;
  PetscReal    squares[THREADS_MOST][RD_MAX_FIELDS][3];

  PetscFunctionBegin;
  pass.squares = squares;
  PetscCall(PetscArrayzero(squares, grid->threads));
  ThreadsRun(grid->threads, phi->families, 1, RunRange, &pass);
  for (PetscInt f = 0; f < grid->fields && phi->size % phi->width; f++) RunRemainder(&pass, f);
  for (int thread = 1; thread < grid->threads; thread++)
    for (PetscInt f = 0; f < grid->fields; f++)
      for (int q = 0; q < 3; q++) squares[0][f][q] += squares[thread][f][q];
  PetscCallMPI(MPI_Allreduce(squares[0], norm, 3 * (int)grid->fields, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt f = 0; f < grid->fields; f++)
    for (int q = 0; q < 3; q++) norm[f][q] = sqrt(norm[f][q] * FFTGetWeight(phi->fft, f) / grid->total);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPhiAdvance(RDPhi phi, const RDPhiNodes *nodes, const RDPhiSum *sum, const PetscScalar u[],
                            PetscScalar out[], PetscReal bend[])
{
  PetscReal norm[RD_MAX_FIELDS][3];

  PetscFunctionBegin;
  PetscCall(RunPass((Pass){.phi = phi, .nodes = nodes, .sum = sum, .u = u, .out = out}, norm));
  for (PetscInt f = 0; f < phi->grid->fields; f++) bend[f] = norm[f][0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPhiMeasure(RDPhi phi, const RDPhiNodes *nodes, const RDCorrection correction[3], PetscReal norm[][3])
{
  PetscFunctionBegin;
  PetscCall(RunPass((Pass){.phi = phi, .nodes = nodes, .correction = correction}, norm));
  for (PetscInt f = 0; f < phi->grid->fields; f++)
    for (int q = 0; q < 3; q++) norm[f][q] *= correction[q].reach;
  PetscFunctionReturn(PETSC_SUCCESS);
}
