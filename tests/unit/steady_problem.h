/* A problem with an equation and a nonlinear solver of its own, beside those of its run. */
#pragma once

#include "harness.h"
#include "rd/rdimpl.h"
#include "rd/solver/nonlinear/nonlinear.h"

typedef struct {
  RD               rd;
  RDSystem         system;
  RDEquation       equation;
  struct _n_RDPlan plan;
  Vec              u, *x;
} Problem;

enum { VECTORS = 5 };

/* From flags and values that are parted by | */
static inline Problem Create(const char flags[])
{
  Problem p = {.plan = {.max_time = 1}};
  char   *copy, *rest;

  OK(RDCreate(PETSC_COMM_WORLD, &p.rd));
  OK(RDSetOption(p.rd, "-rd_quiet", NULL));
  OK(RDSetOption(p.rd, "-rd_fields", "u"));
  OK(PetscStrallocpy(flags, &copy));
  for (char *name = strtok_r(copy, "|", &rest); name; name = strtok_r(NULL, "|", &rest))
    OK(RDSetOption(p.rd, name, strtok_r(NULL, "|", &rest)));
  OK(PetscFree(copy));
  OK(RDSetUp(p.rd));
  p.system = &RDGetProblem(p.rd)->system;
  p.u      = RDGetProblem(p.rd)->solution;
  OK(RDEquationCreate(p.system, p.u, &p.equation));
  OK(VecDuplicateVecs(p.u, VECTORS, &p.x));
  return p;
}

static inline void Destroy(Problem *p)
{
  OK(VecDestroyVecs(VECTORS, &p->x));
  OK(RDEquationDestroy(&p->equation));
  OK(RDDestroy(&p->rd));
}

static inline RDNonlinear Solver(Problem *p, RDSolver solver)
{
  RDNonlinear nonlinear;

  OK(RDNonlinearCreate(p->equation, NULL, &p->plan, solver, NULL, &nonlinear));
  OK(RDNonlinearSetUp(nonlinear, PETSC_FALSE));
  return nonlinear;
}

/* The greatest distance of a field from a formula */
static inline PetscReal Error(Problem *p, Vec v, PetscInt field, const char formula[])
{
  const Vec    exact = p->x[VECTORS - 1];
  PetscScalar *array;
  PetscReal    error;

  OK(VecZeroEntries(exact));
  OK(VecGetArray(exact, &array));
  OK(RDSystemSample(p->system, "the exact solution", formula, 0, field, array));
  OK(VecRestoreArray(exact, &array));
  OK(VecAXPY(exact, -1, v));
  OK(VecStrideNorm(exact, field, NORM_INFINITY, &error));
  return error;
}
