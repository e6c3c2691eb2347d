/* A model made of formulas. compile.c works out its programs, and typed.c runs them. */
#pragma once

#include "rd/system/analysis/logarithms.h"
#include "rd/system/discretisation/diffusion.h"
#include "rd/system/discretisation/semilinear.h"
#include "rd/system/jacobian/reactions.h"
#include "rd/system/system.h"

/* The action of an RDAction a is program RD_PROGRAM_ACTION + a. */
enum {
  RD_PROGRAM_RESIDUAL,
  RD_PROGRAM_ACTION,
  RD_PROGRAM_ENERGY = RD_PROGRAM_ACTION + 3,
  RD_PROGRAM_SYMBOL,
  RD_PROGRAM_TERMS, /* of a semilinear form, if they are fewer than the fields */
  RD_PROGRAMS
};
typedef struct {
  RDDomain     domain;
  RDReader     reader;
  RDEngine     engine;
  RDNode       equation[RD_MAX_FIELDS], energy; /* as typed */
  RDFrozen     frozen;
  RDReactions  reactions;
  RDSemilinear form;      /* if there is one, the programs of N and of its whole actions are those of its g */
  RDDiffusion  diffusion; /* which those programs leave out */

  PetscInt  ramps;
  RDNode   *ramp;       /* each is linear in the fields, and runs from -1 to 1 across its ramp */
  PetscInt *ramp_field; /* the one that it holds at a threshold */

  RDLogarithms logarithms;

  PetscInt moving_bounds;
  RDNode   moving_bound[2 * RD_MAX_FIELDS]; /* those that hold the time, whose switches and pulses steps must heed */

  PetscInt latents;
  RDNode  *latent; /* formulas of the time that only a derivative of the equations holds */

  PetscInt     varying;
  RDNode      *coefficient; /* the roots of RD_PROGRAM_SYMBOL: those of the frozen terms that are not constants */
  PetscReal   *range;       /* of each: minus its least value, and its greatest */
  PetscScalar *tile;        /* the fields' results, interleaved */
  PetscScalar *spare;       /* a copy of an operand that an output is about to overwrite */
} RDTyped;

PETSC_INTERN const RDSystemOps RDTypedOps;

/* With a semilinear form: the first gives the spectra of its terms. The second is the action of g' on v,
   with lap^b as its greatest size. */
PETSC_INTERN PetscErrorCode RDSystemTransformTerms(RDSystem system, const RDState *state, PetscScalar spectrum[]);
PETSC_INTERN PetscErrorCode RDSystemBoundRest(RDSystem system, const RDState *state, const PetscScalar v[],
                                              PetscScalar out[]);

/* The first half of the next: reads the equations, and rewrites them for their boundaries and schemes. */
PETSC_INTERN PetscErrorCode RDSystemReadFormulas(RDSystem system);
/* Gives a system whose equations are set all its methods and properties. */
PETSC_INTERN PetscErrorCode RDSystemSetUpFromFormulas(RDSystem system);
/* scalars.c: the first refuses a scalar's formula that varies in space; the second takes the lowered equations. */
PETSC_INTERN PetscErrorCode RDSystemCheckScalars(RDSystem system);
PETSC_INTERN PetscErrorCode RDSystemFindMultipliers(RDSystem system, const RDNode residual[]);
/* ramps.c: rewrites the equations as typed where a sink stops at a threshold. */
PETSC_INTERN PetscErrorCode RDSystemAddRamps(RDSystem system);
/* entropy.c: finds the logarithms, and continues those of fractions. */
PETSC_INTERN PetscErrorCode RDSystemContinueEntropy(RDSystem system);
/* constraints.c: refuses a constraint that lacks its field, and adds the field's mean to one that leaves a constant
 * free. */
PETSC_INTERN PetscErrorCode RDSystemCompleteConstraints(RDSystem system);
