/* PDHG's rival under bounds: PETSc's reduced-space Newton method, SNESVINEWTONRSLS, from the same first guess. */
#include "rd/solver/combine.h"
#include "rd/solver/nonlinear/complementarity.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include "rd/system/feasible/feasible.h"

enum { MAX_KRYLOV = 500 };

/* The linear solves cut their residuals by this. An active set that is only guessed is not worth more. */
static const PetscReal FORCING = 1e-4;

struct _n_RDReduced {
  RDComplementarity problem;
  PetscOptions      options;
  SNES              snes;
};

const char *RDReducedObstacle(RDSystem system)
{
  if (system->variation) return "unit() needs pdhg";
  if (system->structure.nonlocal || system->grid->scalars)
    return "under bounds Newton's method needs a sparse Jacobian, which has no means, convolutions or scalars";
  return RDMatrixObstacle(system);
}

RDPreconditionerKind RDReducedGetKind(RDNonlinear nonlinear)
{
  const RDFeasible           set   = nonlinear->system->feasible;
  const RDPreconditionerKind named = nonlinear->plan->preconditioner;

  if (nonlinear->solver == RD_NEWTON_ILU) return RD_PRECONDITIONER_ILU;
  if (named != RD_PRECONDITIONER_AUTO && named != RD_PRECONDITIONER_FFT && named != RD_PRECONDITIONER_SCHWARZ)
    return named;
  return nonlinear->system->grid->dim == 3 && set->subtracted == set->fields && !set->simplices
           ? RD_PRECONDITIONER_MULTIGRID
           : RD_PRECONDITIONER_LU;
}

/* By the rule of all solvers, for F with the multipliers that the iterate allows */
static PetscErrorCode Converged(SNES snes, PetscInt it, PetscReal xnorm PETSC_UNUSED, PetscReal ynorm PETSC_UNUSED,
                                PetscReal hnorm PETSC_UNUSED, SNESConvergedReason *reason, void *ctx)
{
  const RDReduced   reduced   = ctx;
  const RDNonlinear nonlinear = reduced->problem.nonlinear;
  const SNES        outer     = nonlinear->snes;
  PetscReal         moved[RD_MAX_FIELDS], norm, update = 0;
  Vec               u, f, h;

  PetscFunctionBegin;
  PetscCall(SNESGetFunction(snes, &h, NULL, NULL));
  PetscCall(RDComplementarityExtract(&reduced->problem, h, moved));
  PetscCall(SNESGetSolution(outer, &u));
  PetscCall(SNESGetFunction(outer, &f, NULL, NULL));
  if (it)
    PetscCall(RDCombinedNorms(nonlinear->system, nonlinear->stopping.weight, 2, (Vec[]){reduced->problem.u, u}, 1,
                              &(RDSum){.c = {0, 1}}, &update));
  PetscCall(VecCopy(reduced->problem.u, u));
  PetscCall(SNESComputeFunction(outer, u, f));
  PetscCall(VecNorm(f, NORM_2, &norm));
  PetscCall(SNESSetIterationNumber(outer, it));
  PetscCall(SNESSetFunctionNorm(outer, PetscIsInfOrNanReal(norm) ? PETSC_MAX_REAL : norm));
  PetscCall(SNESMonitor(outer, it, norm));
  *reason = SNES_CONVERGED_ITERATING;
  PetscCall(RDStoppingTest(outer, it, 0, PETSC_MAX_REAL, norm, reason, nonlinear));
  /* While the active set changes, |F| may leap, or stand still far from round-off. */
  if (*reason == SNES_DIVERGED_DTOL || (*reason == SNES_CONVERGED_SNORM_RELATIVE && update > 1))
    *reason = SNES_CONVERGED_ITERATING;
  for (PetscInt i = 0; i < nonlinear->system->fields; i++)
    if (*reason > 0 && moved[i] * nonlinear->stopping.weight[i] > 1) *reason = SNES_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetLinearSolver(RDReduced reduced)
{
  const RDPreconditionerKind kind    = RDReducedGetKind(reduced->problem.nonlinear);
  const RDGrid               grid    = reduced->problem.nonlinear->system->grid;
  const RDOptions           *options = reduced->problem.nonlinear->system->options;
  const PetscBool            whole   = RDGridIsWhole(grid);
  KSP                        ksp;
  PC                         pc;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(reduced->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPSetType(ksp, kind == RD_PRECONDITIONER_LU && !reduced->problem.matrix ? KSPPREONLY : KSPGMRES));
  PetscCall(KSPSetTolerances(ksp, FORCING, PETSC_CURRENT, PETSC_CURRENT, MAX_KRYLOV));
  if (kind == RD_PRECONDITIONER_MULTIGRID) PetscCall(PCSetType(pc, PetscDefined(HAVE_HYPRE) ? PCHYPRE : PCGAMG));
  else if (kind == RD_PRECONDITIONER_ILU) PetscCall(PCSetType(pc, whole ? PCILU : PCBJACOBI));
  else PetscCall(PCSetType(pc, whole ? PCLU : PCREDUNDANT));
  PetscCall(PCFactorSetZeroPivot(pc, 0)); /* the default presumes units */
  if (kind == RD_PRECONDITIONER_LU && grid->dim == 1) PetscCall(PCFactorSetMatOrderingType(pc, MATORDERINGNATURAL));
  if (reduced->problem.nonlinear->own_snes || !(options->from_options || options->database))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectSetOptions((PetscObject)ksp, options->database));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, options->database));
  PetscCall(KSPSetOptionsPrefix(ksp, options->prefix));
  PetscCall(KSPSetFromOptions(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By default a value within 1e-8 of a bound would count as on it, in any units. Only an option changes that. */
static PetscErrorCode CreateSNES(RDReduced reduced)
{
  Mat matrix = reduced->problem.matrix ? reduced->problem.matrix : RDMatrixGet(reduced->problem.plain);
  Vec h;

  PetscFunctionBegin;
  PetscCall(PetscOptionsCreate(&reduced->options));
  PetscCall(PetscOptionsSetValue(reduced->options, "-snes_vi_zero_tolerance", "0"));
  PetscCall(SNESCreate(reduced->problem.nonlinear->system->grid->comm, &reduced->snes));
  PetscCall(PetscObjectSetOptions((PetscObject)reduced->snes, reduced->options));
  PetscCall(SNESSetType(reduced->snes, SNESVINEWTONRSLS));
  PetscCall(VecDuplicate(reduced->problem.x, &h));
  PetscCall(SNESSetFunction(reduced->snes, h, RDComplementarityFunction, &reduced->problem));
  PetscCall(VecDestroy(&h));
  PetscCall(SNESSetJacobian(reduced->snes, matrix, matrix, RDComplementarityJacobian, &reduced->problem));
  PetscCall(SNESSetFromOptions(reduced->snes));
  PetscCall(SNESSetConvergenceTest(reduced->snes, Converged, reduced, NULL));

  SNESLineSearch search;

  PetscCall(SNESGetLineSearch(reduced->snes, &search));
  PetscCall(SNESLineSearchSetType(search, SNESLINESEARCHNONE));
  PetscCall(SetLinearSolver(reduced));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(RDNonlinear nonlinear)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(&nonlinear->reduced));
  PetscCall(RDComplementaritySetUp(&nonlinear->reduced->problem, nonlinear));
  PetscCall(CreateSNES(nonlinear->reduced));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The edge of the active set may move by only one point in an iteration. The test has left the result in u. */
PetscErrorCode RDReducedSolve(RDNonlinear nonlinear, Vec u, SNESConvergedReason *reason)
{
  PetscInt most;

  PetscFunctionBegin;
  if (!nonlinear->reduced) PetscCall(Create(nonlinear));

  const RDReduced reduced = nonlinear->reduced;
  const PetscInt *n       = nonlinear->system->grid->n;

  PetscCall(RDProximalRelease(nonlinear));
  PetscCall(RDNonlinearLinearise(nonlinear, u));
  PetscCall(RDComplementarityPack(&reduced->problem, u));
  PetscCall(SNESVISetVariableBounds(reduced->snes, reduced->problem.lower, reduced->problem.upper));
  PetscCall(SNESGetTolerances(nonlinear->snes, NULL, NULL, NULL, &most, NULL));
  most += PetscMax(PetscMax(n[0], n[1]), n[2]);
  PetscCall(SNESSetTolerances(reduced->snes, 0, 0, 0, most, CompatUnlimited));
  PetscCall(SNESSolve(reduced->snes, NULL, reduced->problem.x));
  PetscCall(SNESGetConvergedReason(reduced->snes, reason));
  if (*reason < 0) RDFeasibleSetMultipliers(nonlinear->system->feasible, NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReducedDestroy(RDReduced *handle)
{
  const RDReduced reduced = *handle;

  PetscFunctionBegin;
  if (!reduced) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESDestroy(&reduced->snes));
  PetscCall(PetscOptionsDestroy(&reduced->options));
  PetscCall(RDComplementarityReset(&reduced->problem));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}
