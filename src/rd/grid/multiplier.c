#include "rd/grid/multiplier.h"
#include "rd/grid/modes.h"

/* Two values of a symbol are the same if they differ by less than this fraction of its greatest. */
static const PetscReal ROUND_OFF = 1e-12;

struct _n_RDMultiplier {
  RDGrid     grid;
  FFT        fft;
  PetscReal *values;
  PetscBool  odd, transpose; /* the second: of the product under way */
};

/* What is found of a symbol; each is the greatest over the spectrum. */
enum { UNDEFINED, SIZE, ODD_ON_AXIS, ODD_IN_ALL, FINDINGS };

typedef struct {
  RDGrid       grid;
  RDSymbolPart part;
  RDWaveFn    *symbol;
  const void  *ctx;
  int          real_axes; /* a bit for each along which the modes are cosines and sines, and so have no sign */
  int          sine_axes; /* those that have no constant mode */
  PetscReal   *angle[3], found[FINDINGS];
} Table;

/* The shortest wave of a periodic axis is its own mirror image, and takes the mean over both signs. */
static PetscErrorCode TabulateTile(Table *table, PetscInt first, PetscInt n, PetscReal values[])
{
  const RDGrid grid  = table->grid;
  const int    flips = 1 << grid->dim, all = flips - 1;
  PetscScalar  k[3][RD_TILE] = {{0}}, s[8][RD_TILE];

  PetscFunctionBegin;
  for (int flip = 0; flip < flips; flip++) {
    for (int a = 0; a < grid->dim; a++)
      for (PetscInt m = 0; m < n; m++) k[a][m] = (flip >> a & 1 ? -1 : 1) * table->angle[a][first + m] / grid->h[a];
    PetscCall(table->symbol(n, (const PetscScalar *[]){k[0], k[1], k[2]}, s[flip], table->ctx));
  }
  for (PetscInt m = 0; m < n; m++) {
    int       signless = table->real_axes, padding = 0, count = 0;
    PetscReal sum = 0;

    for (int a = 0; a < grid->dim; a++) {
      if (fabs(table->angle[a][first + m]) > PETSC_PI * (1 - 0.25 / grid->n[a])) signless |= 1 << a;
      padding |= table->sine_axes >> a & 1 && table->angle[a][first + m] == 0;
    }
    for (int flip = 0; flip < flips && !padding; flip++) {
      if (!isfinite(s[flip][m])) table->found[UNDEFINED] = 1;
      table->found[SIZE] = fmax(table->found[SIZE], fabs(s[flip][m]));
      if (!(flip & ~table->real_axes))
        table->found[ODD_ON_AXIS] = fmax(table->found[ODD_ON_AXIS], fabs(s[flip][m] - s[0][m]));
      table->found[ODD_IN_ALL] = fmax(table->found[ODD_IN_ALL], fabs(s[flip][m] - s[flip ^ all][m]));
      if (flip & ~signless) continue;
      sum += s[flip][m] / 2 + (table->part == RD_ODD_SYMBOL ? -0.5 : 0.5) * s[flip ^ all][m];
      count++;
    }
    values[first + m] = count ? sum / count : 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridTabulateSymbol(RDGrid grid, FFT fft, PetscInt component, const RDBoundaries *boundaries,
                                    RDSymbolPart part, RDWaveFn *symbol, const void *ctx, PetscReal *values[],
                                    const char **misfit)
{
  const PetscInt size  = FFTGetSize(fft);
  Table          table = {.grid = grid, .part = part, .symbol = symbol, .ctx = ctx};

  PetscFunctionBegin;
  PetscCall(FFTAllocate(size, values));
  for (int a = 0; a < grid->dim; a++) {
    if (RDGridHasBoundary(grid, 2 * a) || !FFTIsComplex(fft)) table.real_axes |= 1 << a;
    if (boundaries->axis[a] >= RD_DIRICHLET) table.sine_axes |= 1 << a;
    PetscCall(FFTAllocate(size, &table.angle[a]));
    FFTGetAngles(fft, component, a, table.angle[a]);
  }
  for (PetscInt first = 0; first < size; first += RD_TILE)
    PetscCall(TabulateTile(&table, first, PetscMin(RD_TILE, size - first), *values));
  for (int a = 0; a < grid->dim; a++) FFTFree(&table.angle[a]);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, table.found, FINDINGS, MPIU_REAL, MPI_MAX, grid->comm));

  const PetscReal slack = ROUND_OFF * table.found[SIZE];

  *misfit = NULL;
  if (table.found[UNDEFINED] != 0)
    *misfit = "is not finite at some wave number of the grid; if that is k = 0, say what becomes of the mean, as in "
              "if(k > 0, 1/k^2, 0)";
  else if (table.found[ODD_ON_AXIS] > slack)
    *misfit = "must be even in the wave number of each axis with boundaries, and in all of them if x has boundaries: "
              "cosines and sines have no direction";
  else if (part == RD_WHOLE_SYMBOL && table.found[ODD_IN_ALL] > slack)
    *misfit = "changes when k changes its sign, and so would make a real field complex; for i*kx write dx()";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDMultiplierCreate(RDGrid grid, const RDBoundaries *boundaries, RDSymbolPart part, RDWaveFn *symbol,
                                  const void *ctx, RDMultiplier *created)
{
  const char *misfit;

  PetscFunctionBegin;
  PetscCall(PetscNew(created));

  const RDMultiplier multiplier = *created;

  multiplier->grid = grid;
  multiplier->odd  = (PetscBool)(part == RD_ODD_SYMBOL);
  PetscCall(RDGridGetFFT(grid, 1, boundaries, &multiplier->fft));
  PetscCall(
    RDGridTabulateSymbol(grid, multiplier->fft, 0, boundaries, part, symbol, ctx, &multiplier->values, &misfit));
  PetscCheck(!misfit, grid->comm, PETSC_ERR_USER_INPUT, "The symbol of fourier(symbol, e) %s", misfit);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDMultiplierDestroy(RDMultiplier *multiplier)
{
  PetscFunctionBegin;
  if (!*multiplier) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDGridRestoreFFT((*multiplier)->grid, &(*multiplier)->fft));
  FFTFree(&(*multiplier)->values);
  PetscCall(PetscFree(*multiplier));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Multiply(int thread PETSC_UNUSED, ptrdiff_t first, ptrdiff_t n, PetscScalar *restrict x,
                     ptrdiff_t pitch PETSC_UNUSED, void *ctx)
{
  const RDMultiplier multiplier = ctx;
  const PetscReal   *s = multiplier->values + first, sign = multiplier->transpose ? -1 : 1;

  for (ptrdiff_t m = 0; m < n; m++) x[m] *= s[m];
  for (ptrdiff_t m = 0; m < n && multiplier->odd; m += 2) { /* times i, or its conjugate */
    const PetscScalar real = x[m];

    x[m]     = -sign * x[m + 1];
    x[m + 1] = sign * real;
  }
}

PetscErrorCode RDMultiplierApply(RDMultiplier multiplier, PetscBool transpose, const PetscScalar in[],
                                 PetscScalar out[])
{
  multiplier->transpose = transpose;
  return FFTFilter(multiplier->fft, in, Multiply, multiplier, out);
}
