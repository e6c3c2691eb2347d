#include "rd/solver/nonlinear/update.h"
#include "base/quad.h"
#include "pdhg/fft/twin.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"

/* Each thread has rows of sums, one for each field: of F's squares, of the update's, and of each product. */
enum { ROWS = RD_MAX_TERMS_OF_SUM + 1 };

static PetscReal *Sums(const RDUpdate *update, int thread)
{
  return update->sums + (ptrdiff_t)thread * ROWS * update->system->fields;
}

static void Take(int thread, ptrdiff_t first, ptrdiff_t count, PetscScalar spectrum[], void *ctx)
{
  const RDUpdate *update = ctx;
  const ptrdiff_t fields = update->system->fields, size = FFTGetSize(update->system->fft);
  PetscReal      *sum = Sums(update, thread), squares[2 * RD_MAX_FIELDS];

  FFTSymbolSolvePart(update->symbol, first, count, spectrum, squares);
  for (ptrdiff_t i = 0; i < 2 * fields; i++) *sum++ += squares[i];
  for (PetscInt j = 0; j < update->earlier; j++)
    for (ptrdiff_t at = first; at < fields * size; at += size)
      *sum++ += WideDot(count, spectrum + at, update->x[j] + at);
}

/* Over the threads and the ranks, as sums over the grid */
static PetscErrorCode Total(RDUpdate *update)
{
  const RDSystem system = update->system;
  const PetscInt n      = (update->earlier + 2) * system->fields;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    for (int thread = 1; thread < system->grid->threads; thread++) update->sums[i] += Sums(update, thread)[i];
    update->sums[i] *= FFTGetWeight(system->fft, i % system->fields);
  }
  if (!RDGridIsWhole(system->grid))
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, update->sums, (int)n, MPIU_REAL, MPI_SUM, system->grid->comm));
  for (PetscInt f = 0; f < system->fields; f++) update->norm += update->sums[f];
  update->norm = PetscSqrtReal(update->norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUpdateMake(RDUpdate *update, RDNonlinear nonlinear, PetscInt n, const Vec d[])
{
  const RDSystem     system = nonlinear->system;
  const size_t       sums   = (size_t)system->grid->threads * ROWS * system->fields;
  const PetscScalar *spectrum;
  Vec                u;

  PetscFunctionBegin;
  *update = (RDUpdate){.system = system, .earlier = n, .sums = update->sums};
  if (system->fft && RDFirstConstraint(system) < 0) PetscCall(RDPreconditionerGetSymbol(nonlinear->M, &update->symbol));
  if (!update->symbol) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < n; j++) PetscCall(FFTTwinKeep(d[j], system->fft, &update->x[j]));
  if (!update->sums) PetscCall(PetscMalloc1(sums, &update->sums));
  PetscCall(PetscArrayzero(update->sums, sums));
  PetscCall(SNESGetSolution(nonlinear->snes, &u));
  nonlinear->follower = (RDFollower){Take, update};

  const PetscErrorCode code = SNESComputeFunction(nonlinear->snes, u, d[n]);

  nonlinear->follower = (RDFollower){0};
  PetscCall(code);
  PetscCall(FFTTwinRead(d[n], &spectrum)); /* a residual that is left as values has no follower */
  update->made = (PetscBool)(spectrum != NULL);
  if (update->made) PetscCall(Total(update));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDUpdateProducts(const RDUpdate *update, const PetscReal weight[], PetscReal product[])
{
  const RDSystem   system = update->system;
  const PetscReal *sum    = update->sums + system->fields;

  for (PetscInt j = 0; j <= update->earlier; j++) {
    product[j] = 0;
    for (PetscInt f = 0; f < system->fields; f++) product[j] += weight[f] * *sum++ * weight[f] / system->grid->filled;
  }
}

PetscErrorCode RDUpdateReset(RDUpdate *update)
{
  return PetscFree(update->sums);
}
