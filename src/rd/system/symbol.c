#include "rd/grid/modes.h"
#include "rd/system/symbol.h"

enum { FACTORS = 8, CHUNK = 256 }; /* two Laplacians, and two kinds of difference on three axes */

/* M is kept above this share of the shift. Growing modes would otherwise bring it near 0, and G^-1 near infinity. */
static const PetscReal FLOOR = 0.25;

/* A step is long if a coupling is above this share of the shift. Above 1, blocks save two thirds of Schnakenberg's
   iterations; at 0.05 they save a sixth, which is about what they cost. */
static const PetscReal LONG_STEP = 0.25;

struct _n_RDSymbol {
  RDSystem      system;
  PetscBool     paper;
  PetscInt      terms, capacity;
  RDSymbolTerm *term;
  PetscReal     shift; /* of M as it stands; 0 if the terms have changed since */
  FFT           fft;
  FFTSymbol     op;
  PetscReal    *eigenvalues[RD_MAX_FIELDS][FACTORS]; /* made on first use, and shared by fields with the same walls */
};

PetscErrorCode RDSymbolCreate(RDSystem system, PetscBool paper, RDSymbol *symbol)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(symbol));
  (*symbol)->system = system;
  (*symbol)->paper  = paper;
  PetscCall(RDGridCreateFFT(system->grid, system->grid->fields, system->grid->walls, &(*symbol)->fft));
  PetscCall(FFTSymbolCreate((*symbol)->fft, &(*symbol)->op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSymbolDestroy(RDSymbol *symbol)
{
  PetscFunctionBegin;
  if (!*symbol) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < RD_MAX_FIELDS; f++)
    for (PetscInt k = 0; k < FACTORS; k++) FFTFree(&(*symbol)->eigenvalues[f][k]);
  PetscCall(FFTSymbolDestroy(&(*symbol)->op));
  PetscCall(FFTDestroy(&(*symbol)->fft));
  PetscCall(PetscFree((*symbol)->term));
  PetscCall(PetscFree(*symbol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

FFTSymbol RDSymbolOperator(RDSymbol symbol)
{
  return symbol->op;
}

static PetscInt Power(const RDSymbolTerm *term, PetscInt factor)
{
  if (factor < 2) return factor ? term->difference_laplacian : term->laplacian;
  return factor < 5 ? term->second[factor - 2] : term->central[factor - 5];
}

static PetscInt OddPowers(const RDSymbolTerm *term)
{
  return term->central[0] + term->central[1] + term->central[2];
}

static PetscInt Order(const RDSymbolTerm *term)
{
  PetscInt order = OddPowers(term);

  for (PetscInt k = 0; k < 5; k++) order += 2 * Power(term, k);
  return order;
}

static PetscBool SameWalls(RDGrid grid, PetscInt f, PetscInt g)
{
  return (PetscBool)!memcmp(grid->walls[f].axis, grid->walls[g].axis, grid->dim * sizeof(RDBoundary));
}

/* An odd derivative is diagonal only in complex Fourier modes, and only fields with the same modes can share a block.
 */
static PetscBool IsDiagonalized(RDSymbol symbol, const RDSymbolTerm *term)
{
  RDGrid grid = symbol->system->grid;

  for (PetscInt a = 0; a < grid->dim; a++)
    if (term->central[a] % 2 && (grid->walls[0].axis[a] != RD_PERIODIC || !FFTIsComplex(symbol->fft)))
      return PETSC_FALSE;
  return SameWalls(grid, term->row, term->column);
}

PetscErrorCode RDSystemAddTerm(RDSystem system, const RDSymbolTerm *term)
{
  RDSymbol symbol = system->symbol;

  PetscFunctionBegin;
  PetscCheck(symbol, system->grid->comm, PETSC_ERR_ARG_WRONGSTATE,
             "Add terms only from the function given to RDSetSymbol()");
  if (term->coefficient == 0 || PetscIsInfOrNanReal(term->coefficient) || !IsDiagonalized(symbol, term))
    PetscFunctionReturn(PETSC_SUCCESS);
  for (RDSymbolTerm *like = symbol->term; like < symbol->term + symbol->terms; like++) {
    PetscBool same = (PetscBool)(like->row == term->row && like->column == term->column && like->mean == term->mean &&
                                 like->long_step == term->long_step);

    for (PetscInt k = 0; k < FACTORS; k++) same = (PetscBool)(same && Power(like, k) == Power(term, k));
    if (!same) continue;
    like->coefficient += term->coefficient;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (symbol->terms == symbol->capacity) {
    symbol->capacity = 2 * symbol->capacity + 16;
    PetscCall(PetscRealloc(symbol->capacity * sizeof(RDSymbolTerm), &symbol->term));
  }
  symbol->term[symbol->terms++] = *term;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemAddSymbolTerm(RDSystem system, PetscInt row, PetscInt column, PetscReal coefficient,
                                     PetscInt power)
{
  const RDSymbolTerm term = {.row = row, .column = column, .coefficient = coefficient, .laplacian = power};

  PetscFunctionBegin;
  PetscCheck(PetscMin(row, column) >= 0 && PetscMax(row, column) < system->fields && power >= 0, system->grid->comm,
             PETSC_ERR_ARG_OUTOFRANGE, "A term needs two of the model's fields, and a power of 0 or more");
  PetscCall(RDSystemAddTerm(system, &term));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void KeepHighestOrder(RDSymbol symbol)
{
  PetscInt highest[RD_MAX_FIELDS] = {0}, kept = 0;

  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++)
    if (term->row == term->column) highest[term->row] = PetscMax(highest[term->row], Order(term));
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++)
    if (term->row == term->column && Order(term) == PetscMax(highest[term->row], 1)) symbol->term[kept++] = *term;
  symbol->terms = kept;
}

PetscErrorCode RDSymbolFreeze(RDSymbol symbol, const RDState *state)
{
  RDSystem system = symbol->system;

  PetscFunctionBegin;
  if (symbol->paper && symbol->terms && system->paper_symbol) PetscFunctionReturn(PETSC_SUCCESS);
  system->symbol = symbol;
  symbol->terms  = 0;
  symbol->shift  = 0;
  if (symbol->paper && system->paper_symbol) PetscCall(system->paper_symbol(system->owner, state->t, NULL, NULL));
  else {
    PetscCall(system->ops.symbol(system, state));
    if (symbol->paper) KeepHighestOrder(symbol);
  }
  system->symbol = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetEigenvalues(RDSymbol symbol, PetscInt field, PetscInt factor, const PetscReal **eigenvalues)
{
  RDGrid   grid  = symbol->system->grid;
  PetscInt owner = 0;

  PetscFunctionBegin;
  while (!SameWalls(grid, owner, field)) owner++;
  if (factor == 1 && !grid->spectral) factor = 0;

  static const RDOperatorKind along[2][2] = {{RD_OPERATOR_SECOND_DIFFERENCE, RD_OPERATOR_CENTRAL_DIFFERENCE},
                                             {RD_OPERATOR_SECOND_DERIVATIVE, RD_OPERATOR_FIRST_DERIVATIVE}};
  const int                   spectral    = grid->spectral && !RDGridHasWall(grid, 2 * (int)((factor + 1) % 3));
  const RDOperatorKind        kind        = factor < 2 ? (RDOperatorKind)factor : along[spectral][factor >= 5];

  if (!symbol->eigenvalues[owner][factor])
    PetscCall(RDGridEigenvalues(grid, symbol->fft, owner, kind, (factor + 1) % 3, &symbol->eigenvalues[owner][factor]));
  *eigenvalues = symbol->eigenvalues[owner][factor];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Subtracts the term from n entries of M from `first`. */
static PetscErrorCode SubtractTerm(RDSymbol symbol, const RDSymbolTerm *term, PetscInt first, PetscInt n)
{
  const PetscInt   odd   = OddPowers(term); /* each is a factor i */
  PetscReal       *entry = FFTSymbolEntry(symbol->op, term->row, term->column, (PetscBool)(odd % 2)) + first;
  PetscReal        product[CHUNK];
  const PetscReal *eigenvalues = NULL;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < n; m++) product[m] = odd % 4 < 2 ? term->coefficient : -term->coefficient;
  for (PetscInt k = 0; k < FACTORS; k++) {
    for (PetscInt p = 0; p < Power(term, k); p++) {
      PetscCall(GetEigenvalues(symbol, term->row, k, &eigenvalues));
      for (PetscInt m = 0; m < n; m++) product[m] *= eigenvalues[first + m];
    }
  }
  if (term->mean) {
    PetscCall(GetEigenvalues(symbol, term->row, 0, &eigenvalues));
    for (PetscInt m = 0; m < n; m++) product[m] = eigenvalues[first + m] == 0 ? product[m] : 0;
  }
  for (PetscInt m = 0; m < n; m++) entry[m] -= product[m];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsLongStep(RDSymbol symbol, PetscReal shift)
{
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++)
    if (term->long_step && term->row != term->column && PetscAbsReal(term->coefficient) > LONG_STEP * shift)
      return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode RDSymbolUpdate(RDSymbol symbol, PetscReal shift)
{
  const PetscInt  size      = FFTGetSize(symbol->fft);
  const PetscBool long_step = IsLongStep(symbol, shift);
  PetscBool       coupled = PETSC_FALSE, imaginary = PETSC_FALSE;

  PetscFunctionBegin;
  /* A multistep method's shift wavers with the round-off in its times. */
  if (PetscAbsReal(shift - symbol->shift) <= 1e-9 * shift) PetscFunctionReturn(PETSC_SUCCESS);
  symbol->shift = shift;
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    if (term->row != term->column && (long_step || !term->long_step)) coupled = PETSC_TRUE;
    if (OddPowers(term) % 2) imaginary = PETSC_TRUE;
  }
  PetscCall(FFTSymbolBegin(symbol->op, coupled, imaginary));
  for (PetscInt first = 0; first < size; first += CHUNK) {
    const PetscInt n = PetscMin(CHUNK, size - first);

    for (PetscInt i = 0; i < symbol->terms; i++)
      if (long_step || !symbol->term[i].long_step) PetscCall(SubtractTerm(symbol, &symbol->term[i], first, n));
    for (PetscInt f = 0; f < symbol->system->grid->fields; f++) {
      PetscReal *diagonal = FFTSymbolEntry(symbol->op, f, f, PETSC_FALSE) + first;

      for (PetscInt m = 0; m < n; m++) diagonal[m] = PetscMax(shift + diagonal[m], FLOOR * shift);
    }
  }
  PetscCall(FFTSymbolInvert(symbol->op));
  PetscFunctionReturn(PETSC_SUCCESS);
}
