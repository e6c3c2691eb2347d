/* Finite volumes: what the files that lower calculus share.

   The only operators on the grid that this needs are a shift by one point and the fit at a region's boundary. Volumes,
   areas and boundary values are nodes like any other, so the derivatives of an equation know nothing of boundaries. A
   value on the faces across an axis is kept at the point below each, and a value on a boundary at the point beside it;
   elsewhere it may be anything, so it is always selected with RDIf(), and never multiplied by 0.

   The faces of a cell are numbered as the boundaries of the box are. Arguments named `e` are as typed, and all results
   and other nodes are lowered. */
#pragma once

#include "rd/grid/region.h"
#include "rd/system/discretisation/calculus.h"

static inline RDNode RDMeasureOf(const RDDomain *domain, int measure)
{
  return RDLeaf(domain->graph, RD_OP_MEASURE, measure);
}

static inline RDNode RDStencilOf(RDGraph *g, RDOperatorKind kind, int along, int odd, RDNode a)
{
  return RDBuild(g,
                 (RDKey){.op = RD_OP_STENCIL, .tag = kind, .axis = along % RD_ALL_AXES, .mask = odd, .operand = {a}});
}

/* Whether an op is defined only where its first operand is not negative */
static inline PetscBool RDNeedsPositive(RDOp op)
{
  return (PetscBool)(op == RD_OP_SQRT || op == RD_OP_POWER || op == RD_OP_LOG || op == RD_OP_LOG10 || op == RD_OP_LOG2);
}

static inline PetscReal RDOutward(int face)
{
  return face % 2 ? 1 : -1;
}

/* traits.c: what a formula as typed is made of */
enum {
  RD_VARIES      = 1,    /* shifted by an axis: it varies along it */
  RD_SLOPED      = 8,    /* shifted by an axis: it holds a first derivative along it, outside other operators */
  RD_PLACED      = 64,   /* shifted by an axis: it holds that coordinate, or data, outside operators */
  RD_JUMPS       = 512,  /* it may jump in space, whatever the fields do */
  RD_FACES_ONLY  = 1024, /* it holds noise or an upstream value, which the points do not give */
  RD_ROUGH       = 2048, /* it may jump or kink in space, outside operators, by itself or with the fields */
  RD_FACE_VALUED = RD_FACES_ONLY | 7 * RD_SLOPED /* it has a value of its own on each face */
};

PETSC_INTERN PetscBool RDHasTrait(RDGraph *g, RDNode e, int traits);
/* Whether it is 0 where all fields are, as a degenerate diffusivity is */
PETSC_INTERN PetscBool RDVanishesWithFields(RDGraph *g, RDNode e);
/* That of its highest derivative */
PETSC_INTERN int RDOrder(RDGraph *g, RDNode e);
/* Whether a node is a pointwise op that makes a jump of its own */
PETSC_INTERN PetscBool RDIsSpatialJump(const RDGraph *g, RDNode e);
/* Parts a product into the factor that holds no field and may jump, and the rest; both as typed. */
PETSC_INTERN RDNode RDSplitJump(RDGraph *g, RDNode e, RDNode *rest);

/* cells.c: sizes, and neighbours */
/* A cell's width, and the distance from its point to that beyond a face */
PETSC_INTERN RDNode RDCellWidth(const RDDomain *domain, int axis);
PETSC_INTERN RDNode RDSpacing(const RDDomain *domain, int face);
/* The product of its widths over RDGridUnitVolume() */
PETSC_INTERN RDNode RDStretching(const RDDomain *domain);
/* a in the cells of the region, and 0 outside */
PETSC_INTERN RDNode RDWithin(const RDDomain *domain, RDNode a);
/* A cell's volume over the product of its widths. Unless `radial`, these three leave out the girth of a cylinder or a
   sphere. */
PETSC_INTERN RDNode RDVolume(const RDDomain *domain, PetscBool radial);
/* The area of the upper face, over that of a whole Cartesian one; 0 where no neighbour lies beyond it */
PETSC_INTERN RDNode RDFaceArea(const RDDomain *domain, int axis, PetscBool radial);
/* What a flux into the domain through a boundary adds to a cell's rate */
PETSC_INTERN RDNode RDThroughBoundary(const RDDomain *domain, int boundary, PetscBool radial, RDNode flux);
/* Other than 0 in the cells that have this boundary; RDBesideEdge() takes a side of the box, which may be periodic. */
PETSC_INTERN RDNode RDBesideEdge(const RDDomain *domain, int boundary);
PETSC_INTERN RDNode RDBesideBoundary(const RDDomain *domain, int boundary);
/* The fraction of a face that is in the region; RDOpening() is 0 on the boundaries of the box too. */
PETSC_INTERN RDNode RDAperture(const RDDomain *domain, int face);
PETSC_INTERN RDNode RDOpening(const RDDomain *domain, int face);
/* A coordinate of the centroid of the upper face, and a component of a boundary's outward normal */
PETSC_INTERN RDNode RDFacePosition(const RDDomain *domain, int axis, int coordinate);
PETSC_INTERN RDNode RDNormal(const RDDomain *domain, int boundary, int axis);
/* a in the cell beyond a face, and its derivative along the axis across that face */
PETSC_INTERN RDNode RDBeyond(const RDDomain *domain, RDNode a, int face);
PETSC_INTERN RDNode RDAcross(const RDDomain *domain, RDNode a, int face);
/* The mean of a in the two cells at the upper face */
PETSC_INTERN RDNode RDFaceMean(const RDDomain *domain, RDNode a, int axis);
/* The divergence of a vector that is given on the faces between cells, and is 0 on the boundaries */
PETSC_INTERN RDNode RDSumOverFaces(const RDDomain *domain, const RDNode flux[3], PetscBool radial);
/* Van Leer's limiter: the harmonic mean of two slopes, and 0 unless they have one sign */
PETSC_INTERN RDNode RDLimitedMean(RDGraph *g, RDNode a, RDNode b);
/* The mean of two values on a cell's faces, by their fractions; one whose fraction is 0 may be undefined. */
PETSC_INTERN RDNode RDMeanOfFaces(RDGraph *g, const RDNode fraction[2], const RDNode value[2]);
/* The derivative of a from the neighbours that there are, whatever the boundaries say */
PETSC_INTERN RDNode RDInnerSlope(const RDDomain *domain, RDNode a, int axis);

/* lower.c: RDLower() for a and for b in div(a*grad(b)), with a care for the points beyond a region's boundary */
PETSC_INTERN RDNode RDLowerFactor(const RDDomain *domain, RDNode e);
PETSC_INTERN RDNode RDLowerPotential(const RDDomain *domain, RDNode e);
/* The same for a sum of terms */
PETSC_INTERN RDNode RDLowerTerms(const RDDomain *domain, RDNode e);
/* What the terms of a sum let in through a boundary, per unit of area */
PETSC_INTERN RDNode RDEntering(const RDDomain *domain, RDNode e, int boundary);
/* An RD_OP_INFLOW node on a boundary */
PETSC_INTERN RDNode RDLowerInflow(const RDDomain *domain, RDNode e, int boundary);

/* trace.c: on a boundary */
PETSC_INTERN RDNode RDTrace(const RDDomain *domain, RDNode e, int boundary);
/* A value for a field on a boundary, but not below 0 if that is a concentration */
PETSC_INTERN RDNode RDKeepPositive(const RDDomain *domain, RDNode field, RDNode value);
/* The sum over the axes of a measure of the region's boundary times the derivative of a */
PETSC_INTERN RDNode RDAlongMeasure(const RDDomain *domain, int measure, RDNode a);
/* Outward, on the face that lies opposite a boundary of the box; 0 if that is closed */
PETSC_INTERN RDNode RDLastSlope(const RDDomain *domain, RDNode a, int boundary);
/* One over the distance across which a boundary's value gives a slope, and a at that distance from it */
PETSC_INTERN RDNode RDPull(const RDDomain *domain, int boundary);
PETSC_INTERN RDNode RDInner(const RDDomain *domain, RDNode a, int boundary);
/* What an RD_OP_FLUX or RD_OP_DIVERGENCE node lets in */
PETSC_INTERN RDNode RDBoundaryFlux(const RDDomain *domain, RDNode e, int boundary);

/* faces.c: the calculus */
PETSC_INTERN RDNode RDLowerByFaces(const RDDomain *domain, RDNode e);
/* e on the upper face, and the flux of an RD_OP_FLUX or RD_OP_DIVERGENCE there */
PETSC_INTERN RDNode RDOnFace(const RDDomain *domain, RDNode e, int axis);
PETSC_INTERN RDNode RDFaceFlux(const RDDomain *domain, const RDKey *key, int axis);
/* The derivative of e along the axis on one of a cell's faces. On a boundary of the box it spans half a cell. */
PETSC_INTERN RDNode RDFaceSlope(const RDDomain *domain, RDNode e, int face);
/* Whether an RD_OP_FLUX or RD_OP_DIVERGENCE node takes the girth into account, as div does and dx does not */
PETSC_INTERN PetscBool RDIsRadial(const RDDomain *domain, RDNode e);

/* layers.c: the coefficient a of an RD_OP_FLUX, on the upper face and on a boundary */
PETSC_INTERN RDNode RDFaceCoefficient(const RDDomain *domain, const RDKey *key, int axis);
PETSC_INTERN RDNode RDBoundaryCoefficient(const RDDomain *domain, const RDKey *key, int boundary);

/* tilt.c: formulas that do not repeat along a periodic axis */
/* What the smooth terms of e that hold no field gain over one period; RD_ZERO along an axis with boundaries */
PETSC_INTERN RDNode RDTilt(const RDDomain *domain, RDNode e, int axis);
/* Whether a node of calculus takes the gradient of a formula with a tilt */
PETSC_INTERN PetscBool RDIsTilted(const RDDomain *domain, RDNode e);
/* RDAcross() for a, which is e lowered, with e's own slope across the seam */
PETSC_INTERN RDNode RDSlopeAcross(const RDDomain *domain, RDNode e, RDNode a, int face);

/* mirror.c: the same, faster, for a domain that is `plain`. RD_NONE for a node that needs faces even so. */
PETSC_INTERN RDNode RDLowerByMirrors(const RDDomain *domain, RDNode e);

/* terms.c. A flux is a term that is a divergence; its factor may vary. */
enum { RD_MAX_FLUXES = 64 };

typedef struct {
  int    n;
  RDNode node[RD_MAX_FLUXES];
} RDFluxes;

/* The boundaries that a derivative along an axis, or RD_ALL_AXES, reaches across; a bit for each */
PETSC_INTERN int RDCrossedBoundaries(const struct _n_RDGrid *grid, int along);
/* The boundaries that an RD_OP_FLUX node cannot pass, since all its fields are mirrored there */
PETSC_INTERN int RDMirroredBoundaries(const RDDomain *domain, RDNode e);
/* The first RD_MAX_FLUXES of an equation */
PETSC_INTERN RDFluxes RDListFluxes(const RDDomain *domain, RDNode equation);
/* The factor of one of them, as typed */
PETSC_INTERN RDNode RDFluxFactor(const RDDomain *domain, RDNode equation, RDNode flux);
/* The equation with another term in the place of one of them */
PETSC_INTERN RDNode RDReplaceFlux(const RDDomain *domain, RDNode equation, RDNode flux, RDNode by);
/* As typed: the component along an axis of the fluxes that are not diffusion, which pass a Neumann boundary */
PETSC_INTERN RDNode RDDrift(const RDDomain *domain, RDNode equation, int axis);

/* partners.c: a field whose condition serves another field's equation. `fluxes` are those of all the equations. */
/* The order of a field's equation; or if that holds no derivative, of the field's highest in the others */
PETSC_INTERN int RDOrderOfField(const RDDomain *domain, PetscInt f, RDNode equation, const RDFluxes fluxes[]);
/* Opens the boundaries that no option names, where they would close a term that another field's condition is for.
   A field that is `needed` there is extrapolated, but under a second derivative it has no slope. */
PETSC_INTERN PetscErrorCode RDOpenPartners(RDSystem system, RDDomain *domain, const RDFluxes fluxes[],
                                           RDFieldSet needed);
