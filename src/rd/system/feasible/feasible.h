/* The convex set that the fields keep to at each point: bounds and simplices.

   What holds a field there is its multiplier, which lies in the set's normal cone. N takes it as a given array. Arrays
   here have one field each, and a tile is an array of them that only the fields of the set need have. */
#pragma once

#include "rd/formula/scope.h"
#include "rd/system/engine/engine.h"

typedef enum { RD_LOWER, RD_UPPER } RDSide;

struct _n_RDFeasible {
  RDSystem     system;
  RDFieldSet   fields;                      /* all that have a bound, or are in a simplex */
  PetscInt     count, field[RD_MAX_FIELDS]; /* the same as a list */
  RDFieldSet   subtracted;                  /* those whose multipliers are just subtracted from their equations */
  PetscInt     pushed[RD_MAX_FIELDS]; /* the equation through which each multiplier acts; its own, if that holds it */
  PetscInt     simplices;
  RDFieldSet   simplex[RD_MAX_FIELDS / 2], in_simplex;
  PetscScalar *bound[2][RD_MAX_FIELDS]; /* by side, at the time t; infinite where there is none */
  PetscReal    t;
  PetscBool    moves;                     /* a bound holds the time */
  char         cause[256];                /* why the set is empty or undefined at that time; else empty */
  PetscScalar *multiplier[RD_MAX_FIELDS]; /* as the last solve left it */

  /* Private */
  RDGraph     *graph;
  RDEngine     engine;
  PetscBool    given[2][RD_MAX_FIELDS];
  PetscScalar *block, *scratch;
};

/* Whether a simplex holds at a point: outside a region nothing does. */
static inline PetscBool RDFeasibleHoldsAt(const struct _n_RDFeasible *set, PetscInt point)
{
  return (PetscBool)(!set->system->grid->weight || set->system->grid->weight[point] != 0);
}

/* feasible.c; all are collective. */

/* Reads the options, before the equations are read. A system without any keeps a NULL `feasible`. */
PETSC_INTERN PetscErrorCode RDSystemReadBounds(RDSystem system);
PETSC_INTERN PetscErrorCode RDFeasibleDestroy(RDFeasible *set);
/* The formula of one bound, as typed; RD_ZERO if there is none */
PETSC_INTERN PetscErrorCode RDFeasibleReadBound(RDFeasible set, RDReader reader, RDSide side, PetscInt f, RDNode *node);
/* Takes the bounds at a time. The caller looks at `cause`. */
PETSC_INTERN PetscErrorCode RDFeasibleMove(RDFeasible set, PetscReal t);
/* Refuses an initial condition that lies outside the set by more than round-off. `option` may be NULL, and ends in _
   if it takes the name of a field. */
PETSC_INTERN PetscErrorCode RDFeasibleCheckInitial(RDFeasible set, const char option[], const PetscScalar u[]);

/* projection.c */

/* Puts the nearest points of the set in the place of a tile of n points from `first`. */
PETSC_INTERN void RDFeasibleProjectTile(const struct _n_RDFeasible *set, PetscInt first, PetscInt n,
                                        PetscScalar *const x[]);
/* The same for a state. `moved` may be NULL, and gets the greatest change of each field on this rank. */
PETSC_INTERN void RDFeasibleProject(RDFeasible set, PetscScalar u[], PetscReal moved[]);
/* Projects a prediction from the solution `last`. What lay on a bound there is predicted to stay, since a polynomial
   through the kink that it had on arriving would lift it off again. */
PETSC_INTERN void RDFeasiblePredict(RDFeasible set, const PetscScalar last[], PetscScalar u[]);
/* Gives the `kept` fields of a state in the set these means, by even shifts of the points that are free to move.
   Collective. */
PETSC_INTERN PetscErrorCode RDFeasibleKeepMeans(RDFeasible set, RDFieldSet kept, const PetscReal mean[],
                                                PetscScalar u[]);
/* The multipliers as the fields of a state, with 0 for the others; and back, where NULL is all 0. */
PETSC_INTERN void RDFeasibleGetMultipliers(const struct _n_RDFeasible *set, PetscScalar state[]);
PETSC_INTERN void RDFeasibleSetMultipliers(RDFeasible set, const PetscScalar state[]);

/* multipliers.c: for a system of formulas */

/* Subtracts each multiplier that no formula uses from its field's equation, and notes the bounds that move. */
PETSC_INTERN PetscErrorCode RDSystemAddMultipliers(RDSystem system);
/* Once the Jacobian's terms are known: refuses a multiplier that cannot push its field back. */
PETSC_INTERN PetscErrorCode RDSystemCheckMultipliers(RDSystem system);
