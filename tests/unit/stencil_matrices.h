/* Matrices on a DMDA, built from ghost-point rules, each with a PC of type fft. */
#pragma once

#include <pdhg.h>
#include <petscdmda.h>
#include "harness.h"

/* P: periodic. N, D: cell-centred Neumann and Dirichlet. V, H: vertex Neumann, plain and with half weights.
   E: eliminated Dirichlet. I, C: identity rows, to which the other rows do not and do refer.
   R: rows (1 + robin, -1) that tie the boundary to its neighbour. */
typedef struct {
  PetscInt    n[3];          /* 0 beyond the dimension */
  const char *boundaries[3]; /* by field: low and high end of each axis */
  PetscReal   shift, advection, mixed, fourth_order, reaction, cross_diffusion;
  PetscReal   identity;                 /* the diagonal of identity rows, if not 1 */
  PetscReal   uneven_identity;          /* added to those at random */
  PetscReal   uneven_shift, uneven_law; /* shift + uneven_shift r(x), and -Laplacian((1 + uneven_law r(x)) u) */
  PetscReal   noise;                    /* relative, on every entry */
  PetscReal   robin;
  PetscReal   boundary_cross; /* identity rows of later fields also hold this times the first one's slope */
  PetscReal   unit;           /* of the other rows, if not 1 */
  PetscBool   still;          /* the last field has no derivatives */
  MatType     type;
} Problem;

typedef struct {
  const Problem *problem;
  PetscInt       dim, fields, n[3];
  DM             da;
  AO             ao;
  Mat            A;
  PC             pc;
} System;

static inline PetscReal Hash(PetscInt i)
{
  uint64_t seed = (uint64_t)i * (uint64_t)i * 2654435761U + 7;

  Uniform(&seed);
  return Uniform(&seed);
}

static inline PetscInt Index(const System *s, const PetscInt p[3], PetscInt field)
{
  return ((p[2] * s->n[1] + p[1]) * s->n[0] + p[0]) * s->fields + field;
}

/* How many boundaries of these kinds the point lies on */
static inline int Touches(const System *s, const PetscInt p[3], PetscInt field, const char kinds[])
{
  int count = 0;

  for (PetscInt w = 0; w < 2 * s->dim; w++)
    count += strchr(kinds, s->problem->boundaries[field][w]) && p[w / 2] == (w % 2 ? s->n[w / 2] - 1 : 0);
  return count;
}

static inline void AddEntry(const System *s, const PetscInt p[3], PetscInt r, const PetscInt offset[3], PetscInt c,
                            PetscReal value)
{
  PetscInt q[3] = {0, 0, 0};

  for (PetscInt a = 0; a < PetscMin(s->dim, 3); a++) {
    const PetscInt i = p[a] + offset[a], n = s->n[a], high = i >= n, beyond = high ? i - n + 1 : -i;
    const char     kind = s->problem->boundaries[c][2 * a + high];

    q[a] = (i + n) % n;
    if (beyond <= 0 || kind == 'P') continue;
    if (kind == 'E' && beyond == 1) return;
    q[a] = beyond - (kind == 'E' ? 2 : strchr("ND", kind) ? 1 : 0);
    if (high) q[a] = n - 1 - q[a];
    if (strchr("DEIC", kind)) value = -value;
  }
  if (value == 0 || (Touches(s, q, c, "I") && !Touches(s, p, r, "IC"))) return;

  PetscInt at[2] = {Index(s, p, r), Index(s, q, c)};

  value *= PetscPowRealInt(0.5, Touches(s, p, r, "IC") ? 0 : Touches(s, p, r, "H"));
  if (s->problem->unit != 0 && !Touches(s, p, r, "ICR")) value *= s->problem->unit;
  value *= 1 + s->problem->noise * Hash(at[0] + 977 * at[1]);
  OK(AOApplicationToPetsc(s->ao, 2, at));
  OK(MatSetValue(s->A, at[0], at[1], value, ADD_VALUES));
}

static inline void AddDerivatives(const System *s, const PetscInt p[3], PetscInt r)
{
  static const PetscReal second[] = {0, -1, 2, -1, 0}, fourth[] = {1, -4, 6, -4, 1}, upwind[] = {0, -1, 1, 0, 0};
  const Problem         *problem = s->problem;

  for (PetscInt a = 0; a < s->dim; a++) {
    for (PetscInt d = -2; d <= 2; d++) {
      PetscInt offset[3] = {0, 0, 0}, q[3] = {p[0], p[1], p[2]};

      offset[a] = d;
      q[a]      = PetscClipInterval(p[a] + d, 0, s->n[a] - 1);

      const PetscReal diffusion = (1 + 0.5 * a + r) * (1 + problem->uneven_law * Hash(Index(s, q, r)));

      AddEntry(s, p, r, offset, r, diffusion * second[d + 2]);
      AddEntry(s, p, r, offset, r, problem->fourth_order * fourth[d + 2]);
      if (problem->boundaries[r][2 * a] == 'P') AddEntry(s, p, r, offset, r, problem->advection * upwind[d + 2]);
      if (r) AddEntry(s, p, r, offset, 0, problem->cross_diffusion * second[d + 2]);
    }
  }
  for (PetscInt i = -1; i <= 1; i += 2)
    for (PetscInt j = -1; j <= 1; j += 2) AddEntry(s, p, r, (PetscInt[]){i, j, 0}, r, problem->mixed * i * j);
}

static inline void AddRow(const System *s, const PetscInt p[3], PetscInt r)
{
  const Problem  *problem = s->problem;
  const PetscInt  here[3] = {0, 0, 0};
  const PetscReal random  = (1 + Hash(Index(s, p, r))) / 2;

  for (PetscInt w = 0; w < 2 * s->dim; w++) {
    const char kind      = problem->boundaries[r][w];
    PetscInt   inward[3] = {0, 0, 0};

    inward[w / 2] = w % 2 ? -1 : 1;
    if (p[w / 2] != (w % 2 ? s->n[w / 2] - 1 : 0)) continue;
    if (kind == 'C' && r) {
      AddEntry(s, p, r, here, 0, problem->boundary_cross);
      AddEntry(s, p, r, inward, 0, -problem->boundary_cross);
    }
    if (kind != 'R' || Touches(s, p, r, "IC")) continue;
    AddEntry(s, p, r, here, r, 1 + problem->robin);
    AddEntry(s, p, r, inward, r, -1);
    return;
  }
  for (PetscInt c = 0; c < s->fields; c++) AddEntry(s, p, r, here, c, problem->reaction * (c - r));
  if (Touches(s, p, r, "IC")) {
    AddEntry(s, p, r, here, r, (problem->identity != 0 ? problem->identity : 1) + problem->uneven_identity * random);
    return;
  }
  AddEntry(s, p, r, here, r, problem->shift + problem->uneven_shift * random);
  if (!problem->still || r < s->fields - 1) AddDerivatives(s, p, r);
}

static inline void CreateGrid(System *s)
{
  DMBoundaryType boundary[3] = {DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE};
  const char    *boundaries  = s->problem->boundaries[0];

  if (!boundaries) FAIL("a problem needs a field");
  for (PetscInt a = 0; a < 3; a++) {
    s->n[a] = PetscMax(s->problem->n[a], 1);
    s->dim += s->problem->n[a] > 0;
    s->fields += s->problem->boundaries[a] != NULL;
    if (s->problem->n[a] && boundaries[2 * a] == 'P') boundary[a] = DM_BOUNDARY_PERIODIC;
  }
  OK(DMDACreate(PETSC_COMM_WORLD, &s->da));
  OK(DMSetDimension(s->da, s->dim));
  OK(DMDASetSizes(s->da, s->n[0], s->n[1], s->n[2]));
  OK(DMDASetBoundaryType(s->da, boundary[0], boundary[1], boundary[2]));
  OK(DMDASetDof(s->da, s->fields));
  OK(DMDASetStencilWidth(s->da, 1));
  OK(DMSetUp(s->da));
  OK(DMDAGetAO(s->da, &s->ao));
}

static inline System Assemble(const Problem *problem)
{
  System        s = {.problem = problem};
  DMDALocalInfo g;

  CreateGrid(&s);
  OK(DMDAGetLocalInfo(s.da, &g));
  OK(MatCreate(PETSC_COMM_WORLD, &s.A));
  OK(MatSetSizes(s.A, g.xm * g.ym * g.zm * g.dof, g.xm * g.ym * g.zm * g.dof, PETSC_DECIDE, PETSC_DECIDE));
  OK(MatSetBlockSize(s.A, g.dof));
  OK(MatSetType(s.A, problem->type ? problem->type : MATAIJ));
  OK(MatSetUp(s.A));
  for (PetscInt k = g.zs; k < g.zs + g.zm; k++)
    for (PetscInt j = g.ys; j < g.ys + g.ym; j++)
      for (PetscInt i = g.xs; i < g.xs + g.xm; i++)
        for (PetscInt r = 0; r < g.dof; r++) AddRow(&s, (PetscInt[]){i, j, k}, r);
  OK(MatAssemblyBegin(s.A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(s.A, MAT_FINAL_ASSEMBLY));
  OK(PDHGInitializePackage());
  OK(PCCreate(PETSC_COMM_WORLD, &s.pc));
  OK(PCSetType(s.pc, PCFFT));
  OK(PCSetDM(s.pc, s.da));
  OK(PCSetOperators(s.pc, s.A, s.A));
  return s;
}

static inline void Destroy(System *s)
{
  OK(PCDestroy(&s->pc));
  OK(MatDestroy(&s->A));
  OK(DMDestroy(&s->da));
}
