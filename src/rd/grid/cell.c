/* A cell is divided into small cubes, and these into simplices, which are split where their edges leave the shape. */
#include "rd/grid/cell.h"

enum { MAX_CORNERS = 27, BISECTIONS = 34 };

/* The shape is sampled just within the cell, so that a boundary which lies on a face is seen from neither side. */
static const PetscReal SHRINK = 1 - 2e-9;

typedef struct {
  PetscReal at[3];
  int       side;   /* 1 inside, 0 on the boundary, -1 outside */
  int       faces;  /* a bit for each face of the cell that it lies on */
  int       number; /* among the corners of the small cubes */
} Vertex;

typedef struct {
  int        dim, parts, corners;
  RDShapeFn *shape;
  void      *ctx;
  RDCell    *cell;
  Vertex     corner[MAX_CORNERS];
  PetscReal  crossing[MAX_CORNERS][MAX_CORNERS]; /* how far the boundary is from a corner inside to one outside */
} Cutter;

static int Stride(const Cutter *c, int axis)
{
  return axis ? (c->parts + 1) * Stride(c, axis - 1) : 1;
}

static Vertex Between(const Vertex *a, const Vertex *b, PetscReal fraction)
{
  Vertex v = {.faces = a->faces & b->faces};

  for (int i = 0; i < 3; i++) v.at[i] = a->at[i] + fraction * (b->at[i] - a->at[i]);
  return v;
}

static void Sample(const Cutter *c, int n, const Vertex v[], PetscBool inside[])
{
  PetscReal offset[3][RD_MAX_SAMPLES];

  for (int a = 0; a < 3; a++)
    for (int i = 0; i < n; i++) offset[a][i] = SHRINK * v[i].at[a];
  c->shape(n, (const PetscReal *[]){offset[0], offset[1], offset[2]}, inside, c->ctx);
}

/* Returns how many of them are inside. */
static int PlaceCorners(Cutter *c, const PetscReal h[3])
{
  PetscBool inside[MAX_CORNERS];
  int       count = 0;

  for (int k = 0; k < c->corners; k++) {
    c->corner[k] = (Vertex){.number = k};
    for (int a = 0, rest = k; a < c->dim; a++, rest /= c->parts + 1) {
      const int i = rest % (c->parts + 1);

      c->corner[k].at[a] = ((PetscReal)i / c->parts - 0.5) * h[a];
      c->corner[k].faces |= (i == c->parts ? 2 : !i) << 2 * a;
    }
  }
  Sample(c, c->corners, c->corner, inside);
  for (int k = 0; k < c->corners; k++) {
    c->corner[k].side = inside[k] ? 1 : -1;
    count += (int)inside[k];
  }
  return count;
}

/* The corner one step up from corner k along each of the axes; -1 if that is beyond the cell */
static int Above(const Cutter *c, int k, int axes)
{
  int above = k;

  for (int a = 0; a < c->dim; a++) {
    if (!(axes >> a & 1)) continue;
    if (c->corner[k].faces >> (2 * a + 1) & 1) return -1;
    above += Stride(c, a);
  }
  return above;
}

/* Bisects all the edges that the boundary crosses at once. */
static void FindCrossings(Cutter *c)
{
  int       in[RD_MAX_SAMPLES], out[RD_MAX_SAMPLES], n = 0;
  Vertex    trial[RD_MAX_SAMPLES];
  PetscBool inside[RD_MAX_SAMPLES];

  for (int k = 0; k < c->corners; k++) {
    for (int axes = 1; axes < 1 << c->dim; axes++) {
      const int other = Above(c, k, axes);

      if (other < 0 || c->corner[k].side == c->corner[other].side) continue;
      in[n]                      = c->corner[k].side > 0 ? k : other;
      out[n]                     = k + other - in[n];
      c->crossing[in[n]][out[n]] = 0.5;
      n++;
    }
  }
  for (int round = 0; round < BISECTIONS; round++) {
    for (int i = 0; i < n; i++) trial[i] = Between(&c->corner[in[i]], &c->corner[out[i]], c->crossing[in[i]][out[i]]);
    Sample(c, n, trial, inside);
    for (int i = 0; i < n; i++) c->crossing[in[i]][out[i]] += ldexp(inside[i] ? 1 : -1, -2 - round);
  }
}

/* Adds a point, a segment, a triangle or a tetrahedron. */
static void AddSimplex(int n, const Vertex v[], RDPiece *piece)
{
  PetscReal edge[3][3] = {{0}}, normal[3], size = 1;

  for (int k = 1; k < n; k++)
    for (int a = 0; a < 3; a++) edge[k - 1][a] = v[k].at[a] - v[0].at[a];
  for (int a = 0; a < 3; a++)
    normal[a] = edge[0][(a + 1) % 3] * edge[1][(a + 2) % 3] - edge[0][(a + 2) % 3] * edge[1][(a + 1) % 3];
  if (n == 2) size = hypot(hypot(edge[0][0], edge[0][1]), edge[0][2]);
  if (n == 3) size = hypot(hypot(normal[0], normal[1]), normal[2]) / 2;
  if (n == 4) size = fabs(normal[0] * edge[2][0] + normal[1] * edge[2][1] + normal[2] * edge[2][2]) / 6;
  piece->size += size;
  for (int k = 0; k < n; k++)
    for (int a = 0; a < 3; a++) piece->moment[a] += size * v[k].at[a] / n;
}

/* Takes in a simplex with no vertex outside, and those of its facets that lie on the boundary or on a face. */
static void Keep(const Cutter *c, const Vertex v[])
{
  AddSimplex(c->dim + 1, v, &c->cell->volume);
  for (int omitted = 0; omitted <= c->dim; omitted++) {
    Vertex facet[3] = {0};
    int    faces = ~0, within = 0;

    for (int k = 0; k < c->dim; k++) {
      facet[k] = v[k + (k >= omitted)];
      faces &= facet[k].faces;
      within += facet[k].side;
    }
    if (!within) AddSimplex(c->dim, facet, &c->cell->boundary);
    for (int face = 0; face < 2 * c->dim; face++)
      if (faces >> face & 1) AddSimplex(c->dim, facet, &c->cell->face[face]);
  }
}

static void Clip(const Cutter *c, const Vertex v[4])
{
  int in = -1, out = -1;

  for (int k = 0; k <= c->dim; k++) {
    if (v[k].side > 0) in = k;
    if (v[k].side < 0) out = k;
  }
  if (out < 0) Keep(c, v);
  for (int half = 0; half < 2 && in >= 0 && out >= 0; half++) {
    Vertex part[4] = {v[0], v[1], v[2], v[3]};

    part[half ? in : out] = Between(&v[in], &v[out], c->crossing[v[in].number][v[out].number]);
    Clip(c, part);
  }
}

/* Kuhn's simplices of a cube are its paths along the axes, in each order, from the lowest corner to the highest. */
static void Walk(const Cutter *c, Vertex path[4], int steps, int taken)
{
  if (steps == c->dim) Clip(c, path);
  for (int a = 0; a < c->dim && steps < 3; a++) {
    if (taken >> a & 1) continue;
    path[steps + 1] = c->corner[path[steps].number + Stride(c, a)];
    Walk(c, path, steps + 1, taken | 1 << a);
  }
}

static void Fill(PetscInt dim, const PetscReal h[3], RDCell *cell)
{
  cell->volume.size = h[0] * h[1] * h[2];
  for (int face = 0; face < 2 * dim; face++) {
    cell->face[face].size             = cell->volume.size / h[face / 2];
    cell->face[face].moment[face / 2] = (face % 2 - 0.5) * cell->volume.size;
  }
}

void RDCellCut(PetscInt dim, const PetscReal h[3], RDShapeFn *shape, void *ctx, RDCell *cell)
{
  Cutter c; /* not zeroed: most cells need only the corners */

  c.dim            = (int)dim;
  c.parts          = 16 >> dim;
  c.corners        = Stride(&c, c.dim);
  c.shape          = shape;
  c.ctx            = ctx;
  c.cell           = cell;
  const int inside = PlaceCorners(&c, h);

  *cell = (RDCell){.inside = (PetscBool)(inside && c.corner[c.corners / 2].side > 0)};
  if (inside == c.corners) Fill(dim, h, cell);
  if (!inside || inside == c.corners) return;
  FindCrossings(&c);
  for (int k = 0; k < c.corners; k++)
    if (Above(&c, k, (1 << c.dim) - 1) >= 0) Walk(&c, (Vertex[4]){c.corner[k]}, 0, 0);
}
