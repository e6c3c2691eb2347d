/* What differs between PETSc 3.18 and 3.26. Where only a name has changed, the newest is defined for older versions. */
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

/* Before this version of SLEPc, the columns of a BV follow each other without a gap. */
#if PETSC_VERSION_LT(3, 20, 0)
#define BVGetLeadingDimension(bv, ld) BVGetSizes(bv, ld, NULL, NULL)
#endif

/* CompatSNESDefault() gives a solver type its own default for a limit or tolerance, which yields to what the user has
   set. Older versions do not record which were set, so there a value yields unless it is PETSc's `usual` one. */
#if PETSC_VERSION_LT(3, 22, 0)
#define CompatSNESDefault(snes, member, usual, value)                                                                  \
  ((snes)->member = (snes)->tolerancesset && (snes)->member != (usual) ? (snes)->member : (value))
#define CompatUnlimited (-1)
#define PETSC_CURRENT   PETSC_DEFAULT
#else
#define CompatSNESDefault(snes, member, usual, value) PetscObjectParameterSetDefault(snes, member, value)
#define CompatUnlimited                               PETSC_UNLIMITED
#endif

/* The argument of a SetFromOptions method, and the context that a destroy callback finds in its argument. */
typedef void *CompatDestroyArgument;
#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *CompatOptionItems;
typedef PetscErrorCode    PetscCtxDestroyFn(void *);
#define CompatDestroyContext(argument) (argument)
#define PetscContainerSetCtxDestroy    PetscContainerSetUserDestroy
#else
typedef PetscOptionItems CompatOptionItems;
#define CompatDestroyContext(argument) (*(void **)(argument))
#endif

/* The cast for MatFDColoringSetFunction(). */
#if PETSC_VERSION_LT(3, 24, 0)
#define CompatColoringFunction(function) ((PetscErrorCode(*)(void))(void (*)(void))(function))
#else
#define CompatColoringFunction(function) ((MatFDColoringFn *)(void (*)(void))(function))
#endif

/* CompatFunctionDomainError() is the flag that SNESSetFunctionDomainError() raises on this rank. */
#if PETSC_VERSION_LT(3, 25, 0)
#define SNES_DIVERGED_FUNCTION_NANORINF SNES_DIVERGED_FNORM_NAN
#define SNESCheckJacobianDomainError    SNESCheckJacobianDomainerror
#define CompatFunctionDomainError(snes) ((snes)->domainerror)
#else
#define CompatFunctionDomainError(snes) ((snes)->functiondomainerror)
#endif

#if PETSC_VERSION_LT(3, 26, 0)
#define KSPOrthogonalizationSetCGSRefinementType  KSPGMRESSetCGSRefinementType
#define KSP_ORTHOGONALIZATION_CGS_REFINE_IFNEEDED KSP_GMRES_CGS_REFINE_IFNEEDED
#endif

/* Keeps a context with an object, under a name. `destroy`, which may be NULL, is called when the object ends or the
   name is used again. */
static inline PetscErrorCode CompatAttach(PetscObject object, const char name[], void *context,
                                          PetscErrorCode (*destroy)(CompatDestroyArgument))
{
  PetscContainer container;

  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
  PetscCall(PetscContainerSetPointer(container, context));
  if (destroy) PetscCall(PetscContainerSetCtxDestroy(container, (PetscCtxDestroyFn *)(void (*)(void))destroy));
  PetscCall(PetscObjectCompose(object, name, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the pointer at `context` to what is kept under that name, or to NULL. */
static inline PetscErrorCode CompatAttached(PetscObject object, const char name[], void *context)
{
  PetscContainer container;

  PetscFunctionBegin;
  *(void **)context = NULL;
  PetscCall(PetscObjectQuery(object, name, (PetscObject *)&container));
  if (container) PetscCall(PetscContainerGetPointer(container, (void **)context));
  PetscFunctionReturn(PETSC_SUCCESS);
}
