/* How stiff a field is against its multiplier, from the symbol.

   The multiplier m enters the residual as B m, and its field as A u. For one wave, A / B is the multiplier that moves
   the field by 1. Terms add up by their moduli, so that growth counts as much as decay. */
#include "rd/grid/sizes.h"
#include "rd/system/jacobian/symbolimpl.h"

enum { WAVES = 32 };

/* With this penalty, whatever is above the second number belongs to B. */
static const PetscReal DOMINANT = 1e200, OF_B = 1e100;

/* The greatest modulus of each entry of the residual's symbol, for each wave: [wave][row][column] */
static PetscErrorCode Tabulate(RDSymbol symbol, RDState state, PetscBool penalised, const PetscReal k[],
                               PetscReal table[])
{
  const PetscInt fields                    = symbol->system->fields;
  PetscReal      penalty[RD_MAX_PENALTIES] = {0};

  PetscFunctionBegin;
  for (PetscInt f = 0; f < fields && penalised; f++) penalty[f] = DOMINANT;
  state.penalty = penalty;
  state.version = ++symbol->system->versions;
  PetscCall(RDSymbolFreeze(symbol, &state));
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    const PetscReal size = PetscMax(term->greatest, -term->least);

    if (term->mean || (term->long_step && term->row == term->column) || (penalised && size < OF_B)) continue;
    for (PetscInt w = 0; w < WAVES; w++)
      table[(w * fields + term->row) * fields + term->column] +=
        (penalised ? size / DOMINANT : size) * PetscPowRealInt(k[w], RDTermOrder(term));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The multiplier stands in the field's own row, or reaches it through the field g of another. 0 if it does neither. */
static PetscReal Stiffness(PetscInt fields, const PetscReal A[], const PetscReal B[], PetscInt f)
{
  if (B[f * fields + f] > 0) return A[f * fields + f] / B[f * fields + f];
  for (PetscInt g = 0; g < fields; g++)
    if (B[g * fields + f] > 0 && A[f * fields + g] > 0)
      return (A[g * fields + f] + A[g * fields + g] * A[f * fields + f] / A[f * fields + g]) / B[g * fields + f];
  return 0;
}

PetscErrorCode RDSymbolFindStiffness(RDSymbol symbol, const RDState *state, PetscReal shift, PetscReal least[],
                                     PetscReal greatest[])
{
  const RDSystem system = symbol->system;
  const RDGrid   grid   = system->grid;
  const PetscInt fields = system->fields, size = fields * fields;
  PetscReal      longest = PETSC_MAX_REAL, shortest = 0, k[WAVES], *A, *B;

  PetscFunctionBegin;
  for (PetscInt axis = 0; axis < grid->dim; axis++) {
    longest  = PetscMin(longest, PETSC_PI / (grid->hi[axis] - grid->lo[axis]));
    shortest = hypot(shortest, RDGridGreatestWaveNumber(grid, axis));
  }
  for (PetscInt w = 0; w < WAVES; w++) k[w] = longest * PetscPowReal(shortest / longest, w / (WAVES - 1.0));
  PetscCall(PetscCalloc2(WAVES * size, &A, WAVES * size, &B));
  PetscCall(Tabulate(symbol, *state, PETSC_FALSE, k, A));
  PetscCall(Tabulate(symbol, *state, PETSC_TRUE, k, B));
  for (PetscInt f = 0; f < fields; f++) {
    least[f]    = INFINITY;
    greatest[f] = 0;
    for (PetscInt w = 0; w < WAVES && !system->structure.algebraic[f]; w++) A[w * size + f * fields + f] += shift;
  }
  for (ptrdiff_t w = 0; w < WAVES; w++) {
    for (PetscInt f = 0; f < fields; f++) {
      const PetscReal a = Stiffness(fields, A + w * size, B + w * size, f);

      if (a > 0) least[f] = PetscMin(least[f], a);
      greatest[f] = PetscMax(greatest[f], a);
    }
  }
  PetscCall(PetscFree2(A, B));
  PetscFunctionReturn(PETSC_SUCCESS);
}
