/* How stiff a field is against its multiplier, from the symbol.

   The multiplier m enters the residual as B m, and its field as A u. For one wave, A / B is the multiplier that moves
   the field by 1. Terms add up by their moduli, so that growth counts as much as decay. */
#include "rd/grid/sizes.h"
#include "rd/system/jacobian/symbolimpl.h"

/* With this penalty, whatever is above the second number belongs to B. */
static const PetscReal DOMINANT = 1e200, OF_B = 1e100;

/* The greatest modulus of each entry of the residual's symbol, for each wave: [wave][row][column]. With a `count`
   of penalties from `first`, it is that of their B. */
static PetscErrorCode Tabulate(RDSymbol symbol, RDState state, PetscInt first, PetscInt count, const PetscReal k[],
                               PetscReal table[])
{
  const PetscInt fields                    = symbol->system->fields;
  PetscReal      penalty[RD_MAX_PENALTIES] = {0};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < count; i++) penalty[first + i] = DOMINANT;
  state.penalty = penalty;
  state.version = ++symbol->system->versions;
  PetscCall(RDSymbolFreeze(symbol, &state));
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    const PetscReal size = PetscMax(term->greatest, -term->least);

    if (term->mean || (term->long_step && term->row == term->column) || (count && size < OF_B)) continue;
    for (PetscInt w = 0; w < RD_WAVES; w++)
      table[(w * fields + term->row) * fields + term->column] +=
        (count ? size / DOMINANT : size) * PetscPowRealInt(k[w], RDTermOrder(term));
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

static PetscReal Spread(RDSymbol symbol, PetscInt f, PetscReal shift, PetscReal k)
{
  PetscReal least = symbol->system->structure.algebraic[f] ? 0 : shift, greatest = least;

  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    if (term->row != f || term->mean || term->long_step) continue;
    least += PetscMax(PetscMax(term->least, -term->greatest), 0) * PetscPowRealInt(k, RDTermOrder(term));
    greatest += PetscMax(term->greatest, -term->least) * PetscPowRealInt(k, RDTermOrder(term));
  }
  return greatest / least;
}

PetscErrorCode RDSymbolFindStiffness(RDSymbol symbol, const RDState *state, PetscReal shift, PetscInt first,
                                     PetscInt count, RDStiffness stiffness[])
{
  const RDSystem system = symbol->system;
  const RDGrid   grid   = system->grid;
  const PetscInt fields = system->fields, size = fields * fields;
  PetscReal      longest = PETSC_MAX_REAL, shortest = 0, k[RD_WAVES], *A, *B;

  PetscFunctionBegin;
  for (PetscInt axis = 0; axis < grid->dim; axis++) {
    longest  = PetscMin(longest, PETSC_PI / (grid->hi[axis] - grid->lo[axis]));
    shortest = hypot(shortest, RDGridGreatestWaveNumber(grid, axis));
  }
  for (PetscInt w = 0; w < RD_WAVES; w++) k[w] = longest * PetscPowReal(shortest / longest, w / (RD_WAVES - 1.0));
  PetscCall(PetscCalloc2(RD_WAVES * size, &A, RD_WAVES * size, &B));
  PetscCall(Tabulate(symbol, *state, 0, 0, k, A));
  for (PetscInt f = 0; f < fields; f++)
    stiffness[f] = (RDStiffness){
      .least = INFINITY, .longest = longest, .shortest = shortest, .spread = Spread(symbol, f, shift, shortest)};
  PetscCall(Tabulate(symbol, *state, first, count, k, B));
  for (PetscInt f = 0; f < fields; f++)
    for (PetscInt w = 0; w < RD_WAVES && !system->structure.algebraic[f]; w++) A[w * size + f * fields + f] += shift;
  for (PetscInt f = 0; f < fields; f++) {
    RDStiffness *own = &stiffness[f];

    for (ptrdiff_t w = 0; w < RD_WAVES; w++) {
      const PetscReal a = own->wave[w] = Stiffness(fields, A + w * size, B + w * size, f);

      if (a > 0) own->least = PetscMin(own->least, a);
      own->greatest = PetscMax(own->greatest, a);
    }
  }
  PetscCall(PetscFree2(A, B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDStiffnessAt(const RDStiffness *stiffness, PetscReal k)
{
  const PetscReal place = log(k / stiffness->longest) / log(stiffness->shortest / stiffness->longest);

  return stiffness->wave[(int)round((RD_WAVES - 1) * fmin(fmax(place, 0), 1))];
}
