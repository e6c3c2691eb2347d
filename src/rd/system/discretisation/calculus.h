/* What is worked out from the equations before a run: their discrete form, their derivatives, and their symbol. */
#pragma once

#include "rd/formula/derivative.h"
#include "rd/grid/schemes.h"
#include "rd/system/engine/engine.h"

/* One field's boundary conditions at one boundary, as typed, with those that go without saying */
typedef struct {
  RDNode formula[RD_CONDITIONS]; /* RD_NONE where there is none */
  RDNode leaves;                 /* true where a flow of first order leaves, and they do not hold; else RD_ZERO */
  RDNode trace; /* lowered: the field's value there, if RDSolveInterfaces() has found it; else RD_ZERO */
} RDConditions;

/* The grid on which formulas are made discrete. A graph remembers its lowered nodes, so it meets only one of these. */
typedef struct {
  RDGraph      *graph;
  RDGrid        grid;
  const RDNode *equation; /* of each field, as typed; not owned */
  RDConditions  boundary[RD_MAX_FIELDS][RD_BOUNDARIES];
  RDFieldSet    held[RD_BOUNDARIES],
    sloped[RD_BOUNDARIES];            /* the fields that have a value there, and those that have a slope */
  RDFieldSet mirrored[RD_BOUNDARIES]; /* those that have no slope, and through which nothing diffuses */
  RDFieldSet positive;                /* those that a formula takes for concentrations */
  int        touched;                 /* a bit for each boundary or periodic edge that the region reaches */
  PetscBool  published;               /* a built-in model, which keeps the paper's schemes */
  PetscBool  plain; /* a whole Cartesian box, and on each axis a field is held at both boundaries or mirrored at both */

  /* Lowered, for a nonlinear equation of first order, and else RD_ZERO: its whole rate, or a term to add to it */
  RDNode hamiltonian[RD_MAX_FIELDS], viscosity[RD_MAX_FIELDS];
} RDDomain;

/* Walks the formulas of one unknown's boundary conditions, of which a scalar has none:
       for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(domain, f, &b);) */
typedef struct {
  int         boundary;
  RDCondition condition;
  RDNode      formula; /* never RD_NONE */
  int         visited;
} RDBoundaryFormula;

static inline PetscBool RDNextBoundaryFormula(const RDDomain *domain, PetscInt f, RDBoundaryFormula *b)
{
  while (f < domain->grid->fields && b->visited < RD_BOUNDARIES * RD_CONDITIONS) {
    b->boundary  = b->visited / RD_CONDITIONS;
    b->condition = (RDCondition)(b->visited++ % RD_CONDITIONS);
    b->formula   = domain->boundary[f][b->boundary].formula[b->condition];
    if (b->formula != RD_NONE) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* lower.c */
/* e with pointwise ops and linear operators in place of calculus. Boundary values are part of the result. */
PETSC_INTERN RDNode RDLower(const RDDomain *domain, RDNode e);
/* A field's rate: its equation with what the boundaries let in, and 0 outside the region. Or a scalar's. */
PETSC_INTERN RDNode RDLowerEquation(const RDDomain *domain, PetscInt field, RDNode equation);
/* What sums to the integral of e over RDGridUnitVolume() */
PETSC_INTERN RDNode RDLowerDensity(const RDDomain *domain, RDNode e);
/* e, with values outside the region that do not widen its range */
PETSC_INTERN RDNode RDLowerCoefficient(const RDDomain *domain, RDNode e);

/* mirror.c */
/* The operator that an RD_OP_FLUX node is, once its coefficient is frozen. */
PETSC_INTERN RDOperatorKind RDFluxKind(const RDDomain *domain, RDNode flux);
/* Whether transforms would take a node of calculus, in a plain box under the spectral Laplacian */
PETSC_INTERN PetscBool RDHasSpectralForm(const RDDomain *domain, RDNode e);
/* The axes with Dirichlet boundaries for a value that is made of these fields; a bit for each. */
PETSC_INTERN int RDHeldAxes(const struct _n_RDGrid *grid, RDFieldSet fields);
/* The axes with boundaries among `along`, which is an axis or RD_ALL_AXES; a bit for each. */
PETSC_INTERN int RDBoundedAxes(const struct _n_RDGrid *grid, int along);
/* The axes through whose boundaries an RD_OP_FLUX node passes; a bit for each. */
PETSC_INTERN int RDOpenAxes(const RDDomain *domain, RDNode flux);
/* The value of e on the lower (side 0) or upper boundary of an axis, as seen from the cell beside it. */
PETSC_INTERN RDNode RDBoundaryValue(const RDDomain *domain, RDNode e, int axis, int side);

/* terms.c: rules about the terms of a sum */
/* A field's equation, whose terms let nothing through the boundaries that are closed, or that have a flux of their own.
 */
PETSC_INTERN RDNode    RDCloseBoundaries(const RDDomain *domain, PetscInt field, RDNode equation);
PETSC_INTERN PetscBool RDKeepsMean(const RDDomain *domain, PetscInt field, RDNode equation);
/* e without the terms whose mean is 0, and with mean(a) as a */
PETSC_INTERN RDNode RDSameMean(const RDDomain *domain, RDNode e);
/* A density with the same sum over the grid, in which dot(grad a, grad b) is -a lap(b) where that is exact. */
PETSC_INTERN RDNode RDIntegrateByParts(const RDDomain *domain, RDNode density);
/* Rewrites a A(u) + b A(v) as A(a u + b v) in lowered roots, where that saves transforms. */
PETSC_INTERN PetscErrorCode RDMergeTransforms(RDGraph *g, PetscInt n, RDNode root[]);

/* derivative.c */
/* For lowered roots, one for each unknown: the nodes of an action on the direction. */
PETSC_INTERN PetscErrorCode RDLinearAction(const RDDomain *domain, const RDLinearization *linear, RDAction action,
                                           RDNode result[]);
/* For the j-th of the `numbers` of couplings.h: the derivatives by it of the roots and then of the means, and its own
   by the fields */
PETSC_INTERN PetscErrorCode RDLinearBorder(const RDDomain *domain, const RDLinearization *linear, RDRoots numbers,
                                           PetscInt j, RDNode column[], RDNode row[]);
PETSC_INTERN PetscErrorCode RDLinearReach(const RDGraph *g, const RDLinearization *linear, RDSystem system);

/* frozen.c: the Jacobian's constant-coefficient approximation with constant coefficients */
typedef struct {
  RDSymbolTerm term; /* without its coefficient */
  RDNode       coefficient;
} RDFrozenTerm;

typedef struct {
  PetscInt      n;
  RDFrozenTerm *entry;
  PetscBool     incomplete; /* the varying pointwise couplings were too many, and are left out */
} RDFrozen;

/* For the equations as typed. The caller frees `entry`. */
PETSC_INTERN PetscErrorCode RDFreeze(const RDDomain *domain, const RDNode equation[], RDFrozen *frozen);
/* The constant that stands for a term's coefficient, given its range over the grid. */
PETSC_INTERN PetscReal RDFrozenValue(const RDFrozen *frozen, PetscInt i, PetscReal least, PetscReal greatest);
/* What RDFrozenValue() left out of a pointwise term, for a long step in which a coupling offsets it. */
PETSC_INTERN RDSymbolTerm RDFrozenGrowth(const RDSymbolTerm *term, PetscReal middle);
/* Whether a Fourier multiplier is among the terms of highest order in a field's equation */
PETSC_INTERN PetscBool RDFrozenIsFractional(const RDFrozen *frozen, PetscInt field);
/* The order of a field's highest derivative if that surely makes short waves grow; else 0. */
PETSC_INTERN PetscInt RDFrozenIllPosedOrder(const RDGraph *g, const RDFrozen *frozen, PetscInt dim, PetscInt field);
