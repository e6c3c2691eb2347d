/* What differs between PETSc versions. 3.18 is the tested one; the other branches follow PETSc's change notes. */
#pragma once

#include <petscsys.h>

#if PETSC_VERSION_LT(3, 18, 0)
#error "PETSc 3.18 or later is needed"
#endif
#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "PETSc must be built with real double-precision scalars"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
#define PETSC_SUCCESS 0
#endif

/* Runs the convergence test of a SNES and stores the reason. */
#if PETSC_VERSION_LT(3, 20, 0)
#define SNESConverged(snes, it, xnorm, ynorm, fnorm)                                                                   \
  (*(snes)->ops->converged)(snes, it, xnorm, ynorm, fnorm, &(snes)->reason, (snes)->cnvP)
#endif

/* A solver type's own default for a limit or tolerance, which yields to what the user has set. */
#if PETSC_VERSION_LT(3, 22, 0)
#define CompatSNESDefault(snes, member, value) ((snes)->member = (snes)->tolerancesset ? (snes)->member : (value))
#define CompatUnlimited                        (-1)
#else
#define CompatSNESDefault(snes, member, value) PetscObjectParameterSetDefault(snes, member, value)
#define CompatUnlimited                        PETSC_UNLIMITED
#endif

/* The argument of a SetFromOptions method, and of a callback that destroys a context. */
#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *CompatOptionItems;
typedef void             *CompatDestroyArgument;
#define CompatDestroyContext(argument) (argument)
#else
typedef PetscOptionItems CompatOptionItems;
typedef void           **CompatDestroyArgument;
#define CompatDestroyContext(argument) (*(argument))
#endif
