/* The rates of an equation, from its symbol: for waves along each axis, from the longest to the shortest. Two fields
   that drive each other add the geometric mean of their couplings, which does not depend on their units. */
#include "rd/system/jacobian/rates.h"
#include "rd/system/jacobian/symbolimpl.h"
#include "rd/grid/sizes.h"

/* A bound on one field's own entry of N' for a wave */
typedef struct {
  PetscReal growth, frequency;
} Own;

static void Gather(RDSymbol symbol, PetscInt axis, PetscReal k, Own own[])
{
  const PetscInt fields = symbol->system->fields;

  memset(own, 0, sizeof(Own) * fields);
  memset(symbol->wave, 0, sizeof(RDWaveEntry) * fields * fields);
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    const double complex e    = term->mean ? k == 0 : RDTermEigenvalue(symbol->system->grid, term, axis, k);
    const PetscReal      most = fmax(term->greatest, -term->least);

    symbol->wave[term->row * fields + term->column].size += cabs(e) * most;
    if (term->row != term->column) continue;
    own[term->row].growth += fmax(creal(e) * term->least, creal(e) * term->greatest);
    own[term->row].frequency += fabs(cimag(e)) * most;
  }
}

static void AddWave(RDSymbol symbol, PetscInt axis, PetscReal k, RDRates *rates)
{
  const RDSystem     system = symbol->system;
  const PetscInt     fields = system->fields;
  const RDWaveEntry *entry  = symbol->wave;
  Own                own[RD_MAX_FIELDS];

  Gather(symbol, axis, k, own);
  for (PetscInt f = 0; f < fields; f++) {
    PetscReal whole = entry[f * fields + f].size, lasting = own[f].growth + own[f].frequency;

    if (system->structure.algebraic[f]) continue;
    for (PetscInt g = 0; g < fields; g++) {
      const PetscReal loop = g == f ? 0 : entry[f * fields + g].size * entry[g * fields + f].size;

      if (!system->structure.algebraic[g]) lasting += sqrt(loop);
      if (!system->structure.algebraic[g]) whole += sqrt(loop);
      else if (entry[g * fields + g].size > 0) whole += loop / entry[g * fields + g].size; /* it follows at once */
    }
    rates->fast = fmax(rates->fast, whole);
    rates->slow = fmax(rates->slow, k == 0 ? whole : lasting);
  }
}

RDRates RDSymbolRates(RDSymbol symbol)
{
  const RDGrid grid  = symbol->system->grid;
  RDRates      rates = {0};

  AddWave(symbol, 0, 0, &rates);
  for (PetscInt a = 0; a < grid->dim; a++) { /* the shortest wave runs along a diagonal */
    const PetscReal greatest = sqrt(grid->dim) * RDGridGreatestWaveNumber(grid, a);

    for (int i = 0; grid->n[a] > 1 && exp2(i / 2.0) <= 2 * grid->n[a]; i++)
      AddWave(symbol, a, greatest * exp2(-i / 2.0), &rates);
  }
  return rates;
}
