/* Which of its terms a symbol should hold, and how like the Jacobian it then is.

   For a few waves along each axis, from the longest to the shortest, each field's entry of M is compared with the
   softest and the stiffest that the ranges of the coefficients allow. Growth counts as 0: where it brings J near a
   singular matrix, the step is too long for any M. docs/preconditioners.md has the formulas. */
#include "rd/system/jacobian/symbolimpl.h"
#include "rd/grid/sizes.h"

enum { WAVES = 8 };
/* Products for each field in factoring a block: those that cost less than its transforms, and the most that may pay. */
enum { CHEAP_BLOCK = 8, DEAR_BLOCK = 100 };

/* A step is long if a row's couplings are above this fraction of the shift. Above 1, blocks save two thirds of
   Schnakenberg's iterations; at 0.05 they save a sixth, which is about what they cost. */
/* The bounds are far too dark for a constant M, and nearly sharp for the product, which must win by this factor. */
static const PetscReal WORTH_COMPOSING = 50;
static const PetscReal LONG_STEP       = 0.25;
/* A coefficient within this ratio is as good as constant. Each point's own block must gain as much. */
static const PetscReal NARROW = 3;
/* A coupling that falls by this ratio is taken to vanish somewhere. */
static const PetscReal VANISHING = 1e3;
static const PetscReal LEAST     = 1e-10;

/* An odd derivative is diagonal only in complex Fourier modes, and only fields with the same modes can share a block.
 */
static PetscBool IsDiagonalized(RDGrid grid, const RDSymbolTerm *term)
{
  if (term->fourier.part == RD_ODD_PART && grid->boundaries[0].axis[0] != RD_PERIODIC) return PETSC_FALSE;
  for (PetscInt a = 0; a < grid->dim; a++)
    if (term->central[a] % 2 &&
        (grid->boundaries[0].axis[a] != RD_PERIODIC || grid->boundaries[0].axis[0] != RD_PERIODIC))
      return PETSC_FALSE;
  return RDSameBoundaries(grid, term->row, term->column);
}

/* Whether the coefficient has one sign, and stays within this ratio */
static PetscBool IsWithin(const RDSymbolTerm *term, PetscReal ratio)
{
  return (PetscBool)(term->least > 0 ? term->greatest <= ratio * term->least : term->least >= ratio * term->greatest);
}

/* A coupling vanishes where its row's field rests on a value that it keeps whatever the other does. A constant in its
   place would carry the other's error there, to grow once that value turns unstable. What is left there while the value
   is still stable need not have died away by then. */
static PetscBool WouldDisturbRest(RDSymbol symbol, const RDSymbolTerm *coupling)
{
  if (!coupling->has_root || IsWithin(coupling, VANISHING)) return PETSC_FALSE;
  if (coupling->may_grow) return PETSC_TRUE;
  for (const RDSymbolTerm *own = symbol->term; own < symbol->term + symbol->terms; own++)
    if (own->row == coupling->row && own->column == own->row && RDTermIsPointwise(own) && !own->long_step)
      return (PetscBool)(own->greatest > 0);
  return PETSC_FALSE;
}

PetscBool RDSymbolHolds(RDSymbol symbol, RDSymbolMode mode, const RDSymbolTerm *term)
{
  const RDSystem  system  = symbol->system;
  const PetscBool is_long = (PetscBool)(mode == RD_SYMBOL_LONG_STEP);

  if (!IsDiagonalized(system->grid, term)) return PETSC_FALSE;
  if (!RDTermIsPointwise(term)) return (PetscBool)(is_long || !term->long_step);
  if (mode == RD_SYMBOL_TRANSPORT) return PETSC_FALSE;
  if (term->row == term->column) return (PetscBool)(!term->long_step || (is_long && system->fields == 2));
  if (system->structure.algebraic[term->row]) return PETSC_TRUE;
  if (symbol->products[0] > (is_long ? DEAR_BLOCK : CHEAP_BLOCK) * system->fields) return PETSC_FALSE;
  if (term->long_step && !(is_long && (system->fields == 2 || IsWithin(term, NARROW)))) return PETSC_FALSE;
  return (PetscBool)!WouldDisturbRest(symbol, term);
}

void RDSymbolFindPattern(RDSymbol symbol, PetscBool pointwise)
{
  const PetscInt fields = symbol->system->fields;

  memset(symbol->pattern, 0, sizeof(PetscBool) * fields * fields);
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++)
    if (pointwise ? RDTermIsPointwise(term) : !term->long_step || IsWithin(term, NARROW))
      symbol->pattern[term->row * fields + term->column] = PETSC_TRUE;
}

static PetscBool IsLongStep(RDSymbol symbol, PetscReal shift)
{
  PetscReal sum[RD_MAX_FIELDS] = {0};

  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    if (term->row == term->column || RDSymbolHolds(symbol, RD_SYMBOL_SHORT_STEP, term)) continue;
    if (RDSymbolHolds(symbol, RD_SYMBOL_LONG_STEP, term)) sum[term->row] += PetscAbsReal(term->coefficient);
    if (sum[term->row] > LONG_STEP * shift) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

double complex RDTermEigenvalue(RDGrid grid, const RDSymbolTerm *term, PetscInt axis, PetscReal k)
{
  static const double complex turn[] = {1, I, -1, -I};
  const PetscInt              order = RDTermOrder(term) - term->fourier_order, odd = term->central[axis];
  const PetscReal             slope = grid->spectral ? k : PetscMin(k, 1 / RDGridLeastWidth(grid, axis));

  if (term->mean || order != odd + 2 * (term->laplacian + term->difference_laplacian + term->second[axis])) return 0;
  const double complex e = turn[order % 4] * (PetscPowRealInt(k, order - odd) * PetscPowRealInt(slope, odd));

  if (!term->fourier.graph) return e;
  const PetscReal wave[3] = {axis == 0 ? k : 0, axis == 1 ? k : 0, axis == 2 ? k : 0};

  return e * turn[term->fourier.part == RD_ODD_PART] * RDWaveFormulaAt(term->fourier, wave);
}

/* A field's own entry of J: its damping and its frequency, each at least and at most. */
typedef struct {
  PetscReal soft, stiff, slow, fast, reaction;
} Range;

static void Gather(RDSymbol symbol, RDSymbolMode mode, PetscInt axis, PetscReal k, Range range[])
{
  const RDSystem system = symbol->system;
  const PetscInt fields = system->fields;

  memset(range, 0, sizeof(Range) * fields);
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    symbol->wave[term->row * fields + term->column] = (RDWaveEntry){0};
    symbol->wave[term->column * fields + term->row] = (RDWaveEntry){0};
  }
  for (PetscInt f = 0; f < fields; f++) symbol->wave[f * fields + f] = (RDWaveEntry){0};
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    const double complex e    = RDTermEigenvalue(system->grid, term, axis, k);
    const PetscReal      held = RDSymbolHolds(symbol, mode, term) ? term->coefficient : 0;
    const PetscReal      low  = PetscMin(-creal(e) * term->least, -creal(e) * term->greatest),
                    size      = fabs(creal(e) + cimag(e));
    const PetscReal high      = PetscMax(-creal(e) * term->least, -creal(e) * term->greatest);
    const PetscReal most      = PetscMax(term->greatest, -term->least);
    RDWaveEntry    *entry     = &symbol->wave[term->row * fields + term->column];
    Range          *own       = &range[term->row];

    if (mode == RD_SYMBOL_TRANSPORT && RDTermIsPointwise(term)) {
      if (term->row == term->column) own->reaction += PetscMax(high, 0);
      continue;
    }
    entry->held += held * e;
    entry->error += size * PetscMax(term->greatest - held, held - term->least);
    entry->size += size * most;
    if (term->row != term->column) continue;
    own->soft += low;
    own->stiff += high;
    own->slow += fabs(cimag(e)) * PetscMax(PetscMax(term->least, -term->greatest), 0);
    own->fast += fabs(cimag(e)) * most;
  }
}

static PetscReal Modulus(double complex z)
{
  return PetscSqrtReal(creal(z) * creal(z) + cimag(z) * cimag(z));
}

/* A field's own entry of M */
static double complex Own(RDSymbol symbol, PetscInt f, PetscReal shift)
{
  const double complex held = symbol->wave[f * symbol->system->fields + f].held;

  return FFTShifted(-creal(held), symbol->system->structure.algebraic[f] ? 0 : shift) - I * cimag(held);
}

/* The fraction of each field's entry that errors in the couplings may undo, by way of one other field or of several. */
static void WeighLoops(RDSymbol symbol, PetscReal shift, PetscReal share[], PetscReal excess[])
{
  const PetscInt fields = symbol->system->fields;

  for (PetscInt f = 0; f < fields; f++) share[f] = excess[f] = 0;
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    const PetscInt f = term->row, g = term->column;
    RDWaveEntry   *there = &symbol->wave[f * fields + g], *back = &symbol->wave[g * fields + f];

    if (f == g || there->error == 0 || !(symbol->upstream[g] >> f & 1)) continue;

    const PetscReal determinant = Modulus(Own(symbol, f, shift) * Own(symbol, g, shift) - there->held * back->held);
    const PetscReal loop =
      back->size > 0 ? there->error * back->size / PetscMax(determinant, 1e-300) : there->error / there->size;

    share[f] += loop;
    share[g] += loop;
    excess[f] += back->size > 0 ? loop : 0;
    there->error = 0;
  }
}

PetscReal RDSymbolFeedback(RDSymbol symbol, RDSymbolMode mode, PetscReal shift, PetscInt axis, PetscReal k,
                           PetscInt field)
{
  Range     range[RD_MAX_FIELDS];
  PetscReal share[RD_MAX_FIELDS], excess[RD_MAX_FIELDS];

  Gather(symbol, mode, axis, k, range);
  WeighLoops(symbol, shift, share, excess);
  return PetscSqrtReal(share[field]);
}

/* The rate at which a wave grows at the worst point, or with a `sign` of -1 decays */
static PetscReal WorstRate(RDSymbol symbol, PetscInt axis, PetscReal k, PetscReal sign)
{
  PetscReal rate = 0;

  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    const PetscReal e = sign * creal(RDTermEigenvalue(symbol->system->grid, term, axis, k));

    rate += fmax(e * term->least, e * term->greatest);
  }
  return rate;
}

/* The longest wave is a whole period along each axis at once. A narrow band may lie between the waves of a series, so
   each further series lies about the fastest of the last. */
PetscReal RDSymbolLastingRate(RDSymbol symbol)
{
  enum { SERIES = 8, LOOKS = 4 };
  const RDGrid grid = symbol->system->grid;
  PetscReal    rate = WorstRate(symbol, 0, 0, 1);

  for (PetscInt a = 0; a < grid->dim; a++) {
    PetscReal first = 1 / (grid->hi[a] - grid->lo[a]), span = RDGridGreatestWaveNumber(grid, a) / first;

    rate = fmax(rate, WorstRate(symbol, a, 2 * PETSC_PI * sqrt(grid->dim) * first, -1));
    for (int look = 0; look < LOOKS; look++) {
      const PetscReal ratio   = pow(span, 1.0 / (SERIES - 1));
      PetscReal       fastest = -INFINITY, at = first;

      for (int i = 0; i < SERIES; i++) {
        const PetscReal k = first * PetscPowRealInt(ratio, i), own = WorstRate(symbol, a, k, 1);

        if (own > fastest) at = k;
        fastest = fmax(fastest, own);
      }
      rate  = fmax(rate, fastest);
      first = at / ratio;
      span  = ratio * ratio;
    }
  }
  return rate;
}

static void JudgeWave(RDSymbol symbol, PetscReal shift, PetscInt axis, PetscReal k, RDApproximation *approximation)
{
  const RDSystem system = symbol->system;
  Range          range[RD_MAX_FIELDS];
  PetscReal      share[RD_MAX_FIELDS], excess[RD_MAX_FIELDS];

  Gather(symbol, approximation->mode, axis, k, range);
  WeighLoops(symbol, shift, share, excess);
  for (PetscInt f = 0; f < system->fields; f++) {
    const Range    *r    = &range[f];
    const PetscReal held = Modulus(Own(symbol, f, shift)), own = system->structure.algebraic[f] ? 0 : shift;
    const PetscReal soft  = PetscMax(PetscMax(r->soft, 0), system->structure.algebraic[f] ? -r->stiff : 0);
    const PetscReal stiff = PetscMax(PetscMax(r->stiff, 0), system->structure.algebraic[f] ? -r->soft : 0);
    const PetscReal bare  = Modulus(own + soft + I * r->slow);
    PetscReal       least = PetscMax(bare / held - share[f], (own > 0 ? own : bare / 10) / held);

    if (held == 0) continue;
    /* The product (shift + transport) (shift + reaction) / shift is too stiff where both are. */
    if (r->reaction > 0) least *= (held + r->reaction) / (shift + r->reaction) * shift / held;
    approximation->least = PetscMin(approximation->least, least);
    approximation->greatest =
      PetscMax(approximation->greatest, Modulus(own + stiff + I * r->fast) / held + PetscSqrtReal(excess[f]));
  }
}

static RDApproximation JudgeMode(RDSymbol symbol, RDSymbolMode mode, PetscReal shift)
{
  const RDGrid    grid          = symbol->system->grid;
  RDApproximation approximation = {.mode = mode, .least = 1, .greatest = 1};
  PetscBool       exact = (PetscBool)(mode != RD_SYMBOL_TRANSPORT), isotropic = PETSC_TRUE;

  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    if (term->varies || !RDSymbolHolds(symbol, mode, term)) exact = PETSC_FALSE;
    if (term->fourier.graph || RDTermOrder(term) > 2 * (term->laplacian + term->difference_laplacian))
      isotropic = PETSC_FALSE;
  }
  for (PetscInt a = 0; a < (isotropic ? 1 : grid->dim) && !exact; a++) {
    PetscReal shortest = 0, longest = PETSC_MAX_REAL;

    for (PetscInt b = isotropic ? 0 : a; b < (isotropic ? grid->dim : a + 1); b++) {
      shortest = hypot(shortest, RDGridGreatestWaveNumber(grid, b));
      longest  = PetscMin(longest, 0.5 / (grid->hi[b] - grid->lo[b]));
    }

    const PetscReal ratio = PetscPowReal(shortest / longest, 1.0 / (WAVES - 1));

    for (PetscInt i = 0; i < WAVES; i++)
      JudgeWave(symbol, shift, a, longest * PetscPowRealInt(ratio, i), &approximation);
  }
  return approximation;
}

/* The symbol knows nothing of a region or a radius, and takes a Robin boundary for another. There J may lack the
   damping that M gives the longest waves. */
static PetscReal IrregularShare(RDSymbol symbol, RDSymbolMode mode, PetscReal shift)
{
  const RDGrid grid  = symbol->system->grid;
  PetscReal    share = 1;
  Range        range[RD_MAX_FIELDS];

  for (PetscInt a = 0; a < grid->dim; a++) {
    Gather(symbol, mode, a, 4 * PETSC_PI / (grid->hi[a] - grid->lo[a]), range);
    for (PetscInt f = 0; f < grid->fields; f++)
      share = PetscMin(share, symbol->system->structure.algebraic[f] ? 0.01 : shift / Modulus(Own(symbol, f, shift)));
  }
  return share / 2;
}

/* In c' = lap(mu) with mu = -lap(c), the transport of c passes through a field that has none of its own. */
static void WeighDetour(RDSymbol symbol, PetscReal shift, PetscReal k, const RDSymbolTerm *there,
                        RDApproximation *approximation)
{
  const RDSystem            system = symbol->system;
  const RDSymbolTerm *const end    = symbol->term + symbol->terms;

  for (const RDSymbolTerm *own = symbol->term; own < end; own++)
    if (own->row == there->column && own->column == own->row && RDTermOrder(own) >= RDTermOrder(there)) return;
  for (const RDSymbolTerm *back = symbol->term; back < end; back++) {
    if (back->row != there->column || back->column != there->row) continue;
    const PetscInt  order = RDTermOrder(there) + RDTermOrder(back);
    const PetscReal loop  = PetscMax(there->greatest, -there->least) * PetscMax(back->greatest, -back->least) *
                           PetscPowRealInt(k, order) / (shift * shift);

    approximation->order     = PetscMax(approximation->order, order);
    approximation->stiffness = PetscMax(
      approximation->stiffness,
      system->structure.algebraic[there->row] || system->structure.algebraic[back->row] ? system->grid->total : loop);
  }
}

static PetscBool HasFeedback(RDSymbol symbol, PetscInt f)
{
  for (PetscInt g = 0; g < symbol->system->fields; g++)
    if (g != f && symbol->upstream[f] >> g & 1 && symbol->upstream[g] >> f & 1) return PETSC_TRUE;
  return PETSC_FALSE;
}

static void WeighTransport(RDSymbol symbol, PetscReal shift, RDApproximation *approximation)
{
  const RDGrid grid = symbol->system->grid;
  PetscReal    k    = 0;

  for (PetscInt a = 0; a < grid->dim; a++) k = hypot(k, 2 / RDGridLeastWidth(grid, a));
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    const PetscInt  order = RDTermOrder(term);
    const PetscReal rate  = PetscMax(term->greatest, -term->least) * PetscPowRealInt(k, order);

    approximation->order = PetscMax(approximation->order, order);
    if (order && term->row != term->column) WeighDetour(symbol, shift, k, term, approximation);
    if (RDTermIsPointwise(term) && term->row == term->column && HasFeedback(symbol, term->row))
      approximation->activation = PetscMax(approximation->activation, term->greatest / shift);
    if (!order || term->row != term->column) continue;
    approximation->stiffness =
      PetscMax(approximation->stiffness, symbol->system->structure.algebraic[term->row] ? grid->total : rate / shift);
  }
}

/* A point's own block is singular where its reactions grow at the rate of the shift. */
static PetscBool MayCompose(RDSymbol symbol, PetscReal shift)
{
  const RDSystem system = symbol->system;
  PetscBool      even   = PETSC_TRUE;

  if (symbol->without_blocks || RDFirstConstraint(system) >= 0) return PETSC_FALSE;
  for (const RDSymbolTerm *term = symbol->term; term < symbol->term + symbol->terms; term++) {
    if (!RDTermIsPointwise(term)) continue;
    if (term->varies) even = PETSC_FALSE;
    if (symbol->expects_growth && term->row == term->column && term->greatest > shift) return PETSC_FALSE;
  }
  return (PetscBool)(!symbol->paper && system->ops.reactions &&
                     (even || symbol->products[1] <= DEAR_BLOCK * system->fields));
}

RDApproximation RDSymbolJudge(RDSymbol symbol, PetscReal shift)
{
  RDApproximation best =
    JudgeMode(symbol, IsLongStep(symbol, shift) ? RD_SYMBOL_LONG_STEP : RD_SYMBOL_SHORT_STEP, shift);

  if (best.greatest > NARROW * best.least && MayCompose(symbol, shift)) {
    const RDApproximation composed = JudgeMode(symbol, RD_SYMBOL_TRANSPORT, shift);

    if (best.greatest / best.least > WORTH_COMPOSING * composed.greatest / composed.least) best = composed;
  }
  if (symbol->system->structure.irregular) best.least *= IrregularShare(symbol, best.mode, shift);
  WeighTransport(symbol, shift, &best);
  best.least = best.least > LEAST ? best.least : LEAST;
  return best;
}
