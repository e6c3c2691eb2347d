/* The rightmost eigenvalues of N'(t, u) x = lambda D x, with their multiplicities and modes. Each solve starts from the
   modes of the one before, which suits the points of a branch. All functions are collective. */
#pragma once

#include "rd/settings/plan.h"
#include "rd/solver/equation.h"
#include "rd/solver/spectrum.h"
#include "rd/solver/steady/steady.h"

/* The default accuracy, which gives eigenvalues to a millionth of the reactions' rate or better */
#define RD_EIGEN_ACCURACY 1e-6

/* Up to this many unknowns, the whole matrix is taken if the iteration fails. */
enum { RD_DENSE_UNKNOWNS = 2100 };

typedef struct _n_RDEigensolver *RDEigensolver;

typedef struct {
  PetscInt  count;    /* at least this many, neutral ones included */
  PetscBool unstable; /* also all that are unstable, and the first that is stable and not neutral */
  PetscBool nearby;   /* the point is so near the last that its modes need only be followed, and no others sought */
  PetscReal accuracy; /* of the modes, relative; 0 for the default */
  RDSteady  steady; /* of the same system, which knows its totals and slides; with NULL no mode is marked as neutral */

  /* NULL, or whether to give up now. It is collective. */
  PetscBool (*interrupted)(void *ctx);
  void *ctx;
} RDEigenRequest;

/* The system may be set up again with other parameters between two solves, but on the same points. */
PETSC_INTERN PetscErrorCode RDEigensolverCreate(RDSystem system, RDPreconditionerKind kind, RDEigensolver *solver);
PETSC_INTERN PetscErrorCode RDEigensolverDestroy(RDEigensolver *solver);
/* The spectrum is the solver's, until its next solve. Not to converge is no error: the spectrum says so. */
PETSC_INTERN PetscErrorCode RDEigensolverSolve(RDEigensolver solver, RDEquation equation, PetscReal t, Vec u,
                                               const RDEigenRequest *request, const RDSpectrum **spectrum);
/* The mode of eigenvalue i, with an RMS value of 1, in vectors like u. `imag` may be NULL. */
PETSC_INTERN PetscErrorCode RDEigensolverGetMode(RDEigensolver solver, PetscInt i, Vec real, Vec imag);
