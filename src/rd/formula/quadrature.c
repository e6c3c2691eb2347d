/* Stratified sampling: boxes are halved, the effort is shared by how much the halves may vary, and each last box gives
   one value at a random place. The result has no bias, and the bounds give its variance. */
#include "rd/formula/quadrature.h"

static const PetscReal SMALLEST = 1e-6; /* of a cell's side */

typedef struct {
  RDRange   side[3]; /* in cells: point i is the middle of the cell from i to i + 1 */
  PetscReal share, width;
} Box;

typedef struct {
  const RDBounds  *bounds;
  RDNode           e;
  const RDLattice *lattice;
  PetscBool        points;
  uint64_t         seed;
  RDAverage        sum;
} Job;

static RDRange Evaluate(const Job *job, const RDRange side[3])
{
  const RDLattice *lattice = job->lattice;
  const PetscReal  inset   = job->points ? 0.5 : 0;

  for (PetscInt i = 0; i < job->bounds->inputs; i++) {
    const RDNode e = job->bounds->input[i];
    const int    a = RDKeyOf(job->bounds->graph, e).tag;

    job->bounds->range[e] = RDIs(job->bounds->graph, e, RD_OP_TIME)
                              ? RDExactly(lattice->t)
                              : (RDRange){lattice->origin[a] + (side[a].lo - 0.5 + inset) * lattice->h[a],
                                          lattice->origin[a] + (side[a].hi - 0.5 - inset) * lattice->h[a]};
  }
  RDBoundsEvaluate(job->bounds);
  return job->bounds->range[job->e];
}

static void Sample(Job *job, const Box *box)
{
  RDRange place[3];

  for (int a = 0; a < 3; a++) {
    job->seed         = job->seed * 6364136223846793005ULL + 1442695040888963407ULL; /* Knuth's MMIX */
    const PetscReal x = box->side[a].lo + RDWidth(box->side[a]) * (PetscReal)(job->seed >> 11) * 0x1p-53;

    place[a] = job->points ? (RDRange){floor(x), floor(x) + 1} : RDExactly(x);
  }
  const PetscReal value = Evaluate(job, place).lo;

  job->sum.mean += box->share * value;
  job->sum.absolute += box->share * fabs(value);
  job->sum.doubt += PetscSqr(box->share * box->width) / 12;
  job->sum.seen = RDHull(job->sum.seen, RDExactly(value));
}

/* The longest side that the formula depends on; -1 if none can be halved */
static int LongestAxis(const Job *job, const Box *box)
{
  PetscReal length  = job->points ? 1 : SMALLEST;
  int       longest = -1;

  for (PetscInt i = 0; i < job->bounds->inputs; i++) {
    const RDKey key = RDKeyOf(job->bounds->graph, job->bounds->input[i]);

    if (key.op == RD_OP_COORDINATE && RDWidth(box->side[key.tag]) > length)
      length = RDWidth(box->side[longest = key.tag]);
  }
  return longest;
}

static void Visit(Job *job, const Box *box, PetscReal effort)
{
  const int a       = LongestAxis(job, box);
  Box       half[2] = {*box, *box};
  PetscReal need[2];

  if (a < 0 || effort < 2 || box->width == 0) {
    Sample(job, box);
    return;
  }
  const PetscReal middle = (box->side[a].lo + box->side[a].hi) / 2;

  half[0].side[a].hi = half[1].side[a].lo = job->points ? floor(middle) : middle;
  for (int i = 0; i < 2; i++) {
    half[i].share *= RDWidth(half[i].side[a]) / RDWidth(box->side[a]);
    half[i].width = RDWidth(Evaluate(job, half[i].side));
    need[i]       = sqrt(half[i].width) * half[i].share;
  }
  const PetscReal first = need[0] / (need[0] + need[1]);

  for (int i = 0; i < 2; i++)
    Visit(job, &half[i], effort * (!isfinite(need[0] + need[1] + first) ? 0.5 : i ? 1 - first : first));
}

static RDAverage Average(Job *job, int effort)
{
  Box box = {.share = 1};

  for (int a = 0; a < 3; a++) box.side[a] = (RDRange){0, job->lattice->n[a]};
  box.width     = RDWidth(Evaluate(job, box.side));
  job->sum.seen = RDExactly(NAN);
  Visit(job, &box, effort / 3.0);
  job->sum.doubt = sqrt(job->sum.doubt);
  return job->sum;
}

RDAverage RDAverageOverBox(const RDBounds *bounds, RDNode e, const RDLattice *lattice, int effort)
{
  return Average(&(Job){.bounds = bounds, .e = e, .lattice = lattice}, effort);
}

RDAverage RDAverageOverPoints(const RDBounds *bounds, RDNode e, const RDLattice *lattice, int effort)
{
  return Average(&(Job){.bounds = bounds, .e = e, .lattice = lattice, .points = PETSC_TRUE}, effort);
}
