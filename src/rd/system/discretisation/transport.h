/* The terms of first order in a field's own equation: how they move it, and what that means for its boundaries.

   Where nothing diffuses a field, its values travel along the characteristics. It takes a boundary condition where
   those enter and none where they leave, and its derivative must be taken from upstream. */
#pragma once

#include "rd/system/discretisation/trial.h"

/* The equation of a field u, as -velocity . grad(u) + growth u + diffusivity lap(u) + ...; all nodes are as typed. */
typedef struct {
  RDNode     velocity[3], growth, diffusivity;
  RDNode     stated[3];   /* the velocity that an upwind() of the field names */
  RDNode     drift[3];    /* the terms div(a*grad(b)) that carry u along the gradient of something else, as a*grad(b) */
  RDNode     given[3];    /* the velocity of those fluxes whose velocity holds no field */
  RDNode     carried[3];  /* that of the fluxes whose velocity is made of other fields, without their derivatives */
  RDNode     advected[3]; /* that of the terms that are no fluxes */
  int        axes;        /* a bit for each along which u moves, and the equation is of first order */
  RDFieldSet tied;        /* u, and the fields whose derivatives make the order higher, as that of mu does in lap(mu) */
  PetscBool  linear;      /* the velocity does not depend on u */
  PetscBool  upwind;      /* the terms along `axes` are to be taken from upstream */
} RDTransport;

/* Central differences would spread a jump in a constraint as a sawtooth, even around a ring. */
static inline PetscBool RDIsRoughConstraint(RDGraph *g, PetscBool algebraic, RDNode equation)
{
  return (PetscBool)(algebraic && RDHasTrait(g, equation, RD_JUMPS));
}

/* transport.c */
PETSC_INTERN PetscErrorCode RDFindTransport(const RDDomain *domain, const PetscBool algebraic[],
                                            const RDNode equation[], const RDFluxes fluxes[], RDTransport transport[]);
/* Rewrites an equation whose boundaries have been closed. A constraint gets the linear upwind scheme of order 2, since
   a limiter would make its Jacobian singular where the field is flat. */
PETSC_INTERN PetscErrorCode RDUpwindTransport(const RDDomain *domain, PetscInt f, PetscBool algebraic,
                                              const RDTransport *transport, RDNode *equation);

/* outlets.c: opens a field's outlets, or refuses them where their meaning would be a guess. A constraint's velocity,
   whose sign is arbitrary, is turned to lead away from its inlets. */
PETSC_INTERN PetscErrorCode RDOpenOutlets(RDSystem system, RDDomain *domain, PetscInt f, RDNode equation,
                                          RDTransport *transport);
