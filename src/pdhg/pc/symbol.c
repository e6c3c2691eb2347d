/* From the tallies to constant coefficients, and from those to the symbol: the sum of coefficient * exp(i offset . a).

   Each exponential is split into products of cosines and sines. A boundary's modes have no sign, so there the sines,
   which are the odd derivatives, are left out. */
#include "pdhg/pc/pcfftimpl.h"

enum { CHUNK = 256 }; /* entries of a spectrum at a time, so that the factors stay in the cache */

static const PetscReal PINNED_COSINE = 2; /* marks the entries that a pinned end passes through */

/* coefficient * the product over the axes of cos(multiple * a), or of sin(multiple * a) where `odd` has that bit */
typedef struct {
  PetscInt  multiple[3], odd;
  PetscBool imaginary;
  PetscReal coefficient;
} Term;

/* One entry of M's blocks */
typedef struct {
  PetscInt  count;
  Term     *term;
  PetscReal doubt;  /* how far the true pointwise coefficient strays from the frozen one */
  PetscReal pinned; /* the entry at Dirichlet points */
} Series;

static PetscBool HasSign(const PC_FFT *data, PetscInt axis)
{
  return (PetscBool)(data->stencil.periodic[axis] && FFTIsComplex(data->fft));
}

PetscErrorCode PCFFTTabulateAngles(PC_FFT *data)
{
  const PetscInt size = FFTGetSize(data->fft);

  PetscFunctionBegin;
  for (PetscInt f = 0; f < data->stencil.fields; f++) {
    PCFFTField *field = &data->field[f];

    for (PetscInt a = 0; a < data->stencil.dim && field->like == f; a++) {
      PetscCall(FFTAllocate(size, &field->cosine[a]));
      if (HasSign(data, a)) PetscCall(FFTAllocate(size, &field->sine[a]));
      FFTGetAngles(data->fft, f, a, field->cosine[a]);
      for (PetscInt m = 0; m < size; m++) {
        const PetscReal angle = field->cosine[a][m];

        field->cosine[a][m] = angle == FFT_PINNED_ANGLE ? PINNED_COSINE : PetscCosReal(angle);
        if (field->sine[a]) field->sine[a][m] = PetscSinReal(angle);
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sum of the rows' weights if the constant is a mode of the transform, and otherwise 0 */
static PetscReal Volume(const PCFFTStencil *stencil, const PCFFTField *field)
{
  PetscReal volume = 1;

  for (PetscInt a = 0; a < 3; a++) {
    PetscReal length = stencil->n[a];

    for (PetscInt side = 0; side < 2; side++) {
      const FFTEnd end = field->ends.end[a][side];

      if (end == FFT_POINT_EVEN) length += field->weight[a][side] - 1;
      else if (end != FFT_PERIODIC && end != FFT_CELL_EVEN) return 0;
    }
    volume *= length;
  }
  return volume;
}

/* The frozen entry at the centre of a block, whose other entries are frozen at their means. A reaction, which makes the
   centre alone vary, is frozen at its mid-range. If derivatives vary too, only means keep the row sum right. */
static PetscReal FreezeCentre(const PC_FFT *data, PetscInt row, PetscInt column, PetscReal *doubt)
{
  const PCFFTStencil *stencil = &data->stencil;
  const PCFFTTally   *inside = PCFFTBlock(stencil, PCFFT_INSIDE, row, column), *centre = &inside[stencil->offsets / 2];
  const PCFFTTally   *rest   = PCFFTBlock(stencil, PCFFT_NOT_INSIDE, row, column);
  const PetscReal     volume = Volume(stencil, &data->field[row]);
  PetscReal           others = 0, spread = 0, size = 0, total = 0;

  for (PetscInt o = 0; o < stencil->offsets; o++) {
    size += PetscAbsReal(PCFFTMean(&inside[o]));
    total += PCFFTMean(&inside[o]) * inside->count + PCFFTMean(&rest[o]) * rest->count;
    if (&inside[o] == centre) continue;
    others += PCFFTMean(&inside[o]);
    spread += inside[o].high - inside[o].low;
  }
  *doubt = 0;
  if (centre->high - centre->low > 4 * spread + 1e-14 * size) {
    *doubt = (centre->high - centre->low) / 2;
    return (centre->high + centre->low) / 2;
  }

  const PetscReal sum = spread > 0 && volume > 0 ? total / volume : PCFFTMean(centre) + others;
  /* The noise of round-off or of finite differences must not hide that a matrix is singular. */
  const PetscReal noise =
    spread == 0 ? 0 : 1e-13 * size + (spread < 1e-5 * size ? spread / PetscSqrtReal(inside->count) : 0);

  return (PetscAbsReal(sum) > noise ? sum : 0) - others;
}

/* Gathers the up to eight entries at (+-multiple[0], +-multiple[1], +-multiple[2]). */
static PetscReal Gather(const PCFFTStencil *stencil, const PCFFTTally block[], const Term *term)
{
  PetscReal sum = 0, spread = 0, size = 0;

  for (PetscInt flip = 0; flip < 8; flip++) {
    PetscInt  index = 0;
    PetscReal sign  = 1;

    for (PetscInt a = 2; a >= 0; a--) {
      const PetscBool flipped = (PetscBool)(flip >> a & 1);

      index = index * (2 * stencil->reach[a] + 1) + stencil->reach[a] + (flipped ? -1 : 1) * term->multiple[a];
      if (flipped) sign *= !term->multiple[a] ? 0 : term->odd >> a & 1 ? -1 : 1;
    }
    sum += sign * PCFFTMean(&block[index]);
    size += PetscAbsReal(sign * PCFFTMean(&block[index]));
    spread += PetscAbsReal(sign) * (block[index].high - block[index].low);
  }
  /* An odd part that is small beside the variation would only make the symbol complex, and slower. */
  return term->odd && PetscAbsReal(sum) <= 0.1 * spread + 1e-7 * size ? 0 : sum;
}

static void AddDerivatives(const PC_FFT *data, const PCFFTTally block[], Series *series)
{
  const PCFFTStencil *stencil = &data->stencil;

  for (PetscInt o = stencil->offsets / 2 + 1; o < stencil->offsets; o++) {
    for (PetscInt odd = 0; odd < 8; odd++) {
      Term      term  = {.odd = odd};
      PetscInt  sines = 0;
      PetscBool valid = PETSC_TRUE;

      PCFFTOffset(stencil, o, term.multiple);
      for (PetscInt a = 0; a < 3; a++) {
        sines += odd >> a & 1;
        if (term.multiple[a] < 0 || (odd >> a & 1 && !(term.multiple[a] && HasSign(data, a)))) valid = PETSC_FALSE;
      }
      if (!valid) continue;
      term.imaginary   = (PetscBool)(sines % 2); /* each sine brings a factor i */
      term.coefficient = (sines < 2 ? 1 : -1) * Gather(stencil, block, &term);
      if (term.coefficient != 0) series->term[series->count++] = term;
    }
  }
}

/* Reactions between fields on Dirichlet rows, in proportion to the diagonal there */
static PetscReal PinnedEntry(const PC_FFT *data, PetscInt row, PetscInt column)
{
  const PCFFTStencil *stencil = &data->stencil;

  for (PetscInt boundary = 0; boundary < 6; boundary++) {
    if (!FFTEndPasses(data->field[row].ends.end[boundary / 2][boundary % 2])) continue;

    const PetscInt  set = PCFFTBoundarySet(boundary / 2, boundary % 2, PETSC_FALSE), centre = stencil->offsets / 2;
    const PetscReal diagonal = PCFFTMean(&PCFFTBlock(stencil, set, row, row)[centre]);
    PetscReal       sum      = 0; /* of which a derivative leaves nothing */

    for (PetscInt o = 0; o < stencil->offsets; o++) sum += PCFFTMean(&PCFFTBlock(stencil, set, row, column)[o]);
    if (diagonal != 0 && row != column) return sum / diagonal * data->field[row].pinned;
  }
  return row == column ? data->field[row].pinned : 0;
}

static void Expand(const PC_FFT *data, PetscInt row, PetscInt column, Series *series)
{
  if (data->field[row].like != data->field[column].like) return;

  const PetscReal centre = FreezeCentre(data, row, column, &series->doubt);

  AddDerivatives(data, PCFFTBlock(&data->stencil, PCFFT_INSIDE, row, column), series);
  if (centre != 0) series->term[series->count++] = (Term){.coefficient = centre};
  series->pinned = PinnedEntry(data, row, column);
}

/* Blocks cost time, and a reaction between fields that varies much gains no iterations by being frozen into them. */
static PetscBool IsWorthBlocks(const Series *series)
{
  return (PetscBool)(series->count > 1 ||
                     (series->count && 2 * series->doubt < PetscAbsReal(series->term->coefficient)));
}

/* factor[k][0] = cos(k a) and factor[k][1] = sin(k a), by Chebyshev's recurrence */
typedef PetscReal Factors[2][CHUNK];

static void FillFactors(const PCFFTField *field, PetscInt axis, PetscInt reach, PetscInt m, PetscInt n,
                        Factors factor[])
{
  for (PetscInt odd = 0; reach && odd < (field->sine[axis] ? 2 : 1); odd++) {
    memcpy(factor[1][odd], (odd ? field->sine : field->cosine)[axis] + m, n * sizeof(PetscReal));
    for (PetscInt k = 2; k <= reach; k++)
      for (PetscInt i = 0; i < n; i++)
        factor[k][odd][i] = 2 * factor[1][0][i] * factor[k - 1][odd][i] - factor[k - 2][odd][i];
  }
}

static void SumSeries(const Series *series, Factors *const factor[3], PetscInt n, PetscReal *const part[2])
{
  for (const Term *term = series->term; term < series->term + series->count; term++) {
    const PetscReal *x = factor[0][term->multiple[0]][term->odd & 1], coefficient = term->coefficient;
    const PetscReal *y      = factor[1][term->multiple[1]][term->odd >> 1 & 1];
    const PetscReal *z      = factor[2][term->multiple[2]][term->odd >> 2 & 1];
    PetscReal *restrict sum = part[term->imaginary];

    for (PetscInt i = 0; i < n; i++) sum[i] += coefficient * x[i] * y[i] * z[i];
  }
}

/* A diagonal entry smaller than its doubt could be anything, even of the wrong sign, so it is raised to that. */
static void KeepFromZero(PetscReal least, PetscInt n, PetscReal *const part[2])
{
  for (PetscInt i = 0; i < n; i++)
    part[0][i] =
      PetscMax(PetscAbsReal(part[0][i]), PetscAbsReal(part[1][i])) < PetscAbsReal(least) ? least : part[0][i];
}

static void FillChunk(const PC_FFT *data, PetscInt row, const Series series[], Factors *const factor[3], PetscInt m)
{
  const PCFFTStencil *stencil = &data->stencil;
  const PCFFTField   *tables  = &data->field[data->field[row].like];
  const PetscInt      n       = PetscMin(CHUNK, FFTGetSize(data->fft) - m);
  const PetscReal     centre  = PCFFTMean(&PCFFTBlock(stencil, PCFFT_INSIDE, row, row)[stencil->offsets / 2]);

  for (PetscInt a = 0; a < stencil->dim; a++) FillFactors(tables, a, stencil->reach[a], m, n, factor[a]);
  for (PetscInt c = data->coupled ? 0 : row; c < (data->coupled ? stencil->fields : row + 1); c++) {
    PetscReal *const part[2] = {FFTSymbolEntry(data->symbol, row, c, PETSC_FALSE) + m,
                                FFTSymbolEntry(data->symbol, row, c, data->imaginary) + m};

    SumSeries(&series[c], factor, n, part);
    if (c == row && series[c].doubt > 0) KeepFromZero(PetscCopysignReal(series[c].doubt, centre), n, part);
    for (PetscInt a = 0; a < stencil->dim; a++) {
      if (!FFTEndPasses(tables->ends.end[a][0]) && !FFTEndPasses(tables->ends.end[a][1])) continue;
      for (PetscInt i = 0; i < n; i++) {
        if (tables->cosine[a][m + i] != PINNED_COSINE) continue;
        part[1][i] = 0;
        part[0][i] = series[c].pinned;
      }
    }
  }
}

static PetscErrorCode Fill(const PC_FFT *data, const Series series[])
{
  const PetscInt fields = data->stencil.fields, *reach = data->stencil.reach;
  Factors       *factor[3];

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(reach[0] + 1, &factor[0], reach[1] + 1, &factor[1], reach[2] + 1, &factor[2]));
  for (PetscInt a = 0; a < 3; a++)
    for (PetscInt i = 0; i < CHUNK; i++) factor[a][0][0][i] = 1;
  for (PetscInt row = 0; row < fields; row++)
    for (PetscInt m = 0; m < FFTGetSize(data->fft); m += CHUNK) FillChunk(data, row, series + row * fields, factor, m);
  PetscCall(PetscFree3(factor[0], factor[1], factor[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFFTSetSymbol(PC_FFT *data)
{
  const PetscInt fields = data->stencil.fields, blocks = fields * fields;
  Series        *series;
  Term          *terms;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(blocks, &series, (size_t)blocks * data->stencil.offsets, &terms));
  data->coupled = data->imaginary = PETSC_FALSE;
  for (PetscInt b = 0; b < blocks; b++) {
    series[b].term = terms + (size_t)b * data->stencil.offsets;
    Expand(data, b / fields, b % fields, &series[b]);
    if (b / fields != b % fields && IsWorthBlocks(&series[b])) data->coupled = PETSC_TRUE;
    for (PetscInt t = 0; t < series[b].count; t++)
      if (series[b].term[t].imaginary) data->imaginary = PETSC_TRUE;
  }
  PetscCall(FFTSymbolBegin(data->symbol, data->coupled, data->imaginary));
  PetscCall(Fill(data, series));
  PetscCall(FFTSymbolInvert(data->symbol, NULL, NULL));
  PetscCall(PetscFree2(series, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}
