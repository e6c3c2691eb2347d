/* The kind of each boundary: that whose ghost points best turn the nearest rows inside into the rows on the boundary.
 */
#include "pdhg/pc/pcfftimpl.h"

typedef struct {
  const PCFFTStencil *stencil;
  PetscInt            axis, side;
} Boundary;

static const PCFFTTally *BoundaryBlock(Boundary boundary, PetscBool nearest_inside, PetscInt row, PetscInt column)
{
  return PCFFTBlock(boundary.stencil, PCFFTBoundarySet(boundary.axis, boundary.side, nearest_inside), row, column);
}

/* The sum of the entries `depth` points further from the boundary: all of them, or only that on the normal. */
static PetscReal Layer(Boundary boundary, const PCFFTTally block[], PetscInt depth, PetscBool normal_only)
{
  PetscReal sum = 0;
  PetscInt  offset[3];

  for (PetscInt o = 0; o < boundary.stencil->offsets; o++) {
    PCFFTOffset(boundary.stencil, o, offset);
    if (normal_only && (offset[(boundary.axis + 1) % 3] || offset[(boundary.axis + 2) % 3])) continue;
    if (offset[boundary.axis] == (boundary.side ? -depth : depth)) sum += PCFFTMean(&block[o]);
  }
  return sum;
}

/* What Layer() would be on a boundary of this kind. */
static PetscReal Folded(Boundary boundary, const PCFFTTally inside[], FFTEnd end, PetscInt depth, PetscBool normal_only)
{
  const PetscInt  ghost = -depth - (end == FFT_POINT_EVEN ? 0 : end == FFT_POINT_ZERO ? 2 : 1);
  const PetscReal sign  = end == FFT_CELL_EVEN || end == FFT_POINT_EVEN ? 1 : -1;

  return Layer(boundary, inside, depth, normal_only) + (ghost ? sign * Layer(boundary, inside, ghost, normal_only) : 0);
}

/* The two usual weights are taken exactly; a half keeps the preconditioner of a symmetric matrix symmetric. */
static PetscReal Weight(PetscReal found, PetscReal expected)
{
  const PetscReal ratio = found / expected;

  if (!PetscIsNormalReal(ratio) || (ratio >= 0.75 && ratio < 1.5)) return 1;
  return ratio > 0.25 && ratio < 0.75 ? 0.5 : ratio;
}

static PetscReal MirrorWeight(Boundary boundary, PetscInt row, PetscInt column)
{
  return Weight(Layer(boundary, BoundaryBlock(boundary, PETSC_FALSE, row, column), 1, PETSC_FALSE),
                Folded(boundary, BoundaryBlock(boundary, PETSC_TRUE, row, column), FFT_POINT_EVEN, 1, PETSC_FALSE));
}

/* Whole layers decide, because they are what smooth modes feel. The normal breaks ties. */
static PetscReal Misfit(Boundary boundary, PetscInt row, PetscInt column, FFTEnd end)
{
  const PCFFTTally *own    = BoundaryBlock(boundary, PETSC_FALSE, row, column),
                   *inside = BoundaryBlock(boundary, PETSC_TRUE, row, column);
  const PetscReal weight   = end == FFT_POINT_EVEN ? MirrorWeight(boundary, row, column) : 1;
  PetscReal       misfit   = 0;

  for (PetscInt depth = 0; depth <= boundary.stencil->reach[boundary.axis]; depth++) {
    for (PetscInt normal = 0; normal < 2; normal++) {
      const PetscReal found = Layer(boundary, own, depth, (PetscBool)normal);

      misfit += (normal ? 0.1 : 1) * PetscSqr(found - weight * Folded(boundary, inside, end, depth, (PetscBool)normal));
    }
  }
  return misfit;
}

/* The size of a field's entries for other points, on the boundary or next to it: those for the field `column`, or for
   all if that is negative. */
static PetscReal Neighbours(Boundary boundary, PetscBool nearest_inside, PetscInt row, PetscInt column)
{
  const PCFFTTally *tally   = BoundaryBlock(boundary, nearest_inside, row, PetscMax(column, 0));
  const PetscInt    offsets = boundary.stencil->offsets;
  PetscReal         sum     = 0;

  for (PetscInt i = 0; i < (column < 0 ? boundary.stencil->fields : 1) * offsets; i++)
    if (i % offsets != offsets / 2) sum += PetscMax(-tally[i].low, tally[i].high);
  return sum;
}

static PetscReal Diagonal(Boundary boundary, PetscBool nearest_inside, PetscInt field)
{
  return PCFFTMean(&BoundaryBlock(boundary, nearest_inside, field, field)[boundary.stencil->offsets / 2]);
}

/* Identity rows, or rows that a penalty on the diagonal makes as good as that. A field with derivatives of its own
   is judged by those alone, since its value on the boundary may be given in terms of other fields. */
static PetscBool IsPinned(Boundary boundary, PetscInt field)
{
  const PetscInt  column = Neighbours(boundary, PETSC_TRUE, field, field) > 0 ? field : -1;
  const PetscReal own    = Neighbours(boundary, PETSC_FALSE, field, column),
                  inside = Neighbours(boundary, PETSC_TRUE, field, column);
  const PetscReal scale  = PetscAbsReal(Diagonal(boundary, PETSC_TRUE, field)) + inside;

  return (PetscBool)(own * scale < 1e-3 * inside * PetscAbsReal(Diagonal(boundary, PETSC_FALSE, field)));
}

/* Rows (w, -w), for any w, that only say that the boundary's value is its neighbour's: they lack terms that those
   inside have. Where there are no such terms, they are a mirror's rows. */
static PetscBool IsCopied(Boundary boundary, PetscInt field)
{
  const PCFFTTally *own    = BoundaryBlock(boundary, PETSC_FALSE, field, field),
                   *inside = BoundaryBlock(boundary, PETSC_TRUE, field, field);
  const PetscReal diagonal = Diagonal(boundary, PETSC_FALSE, field), normal = Layer(boundary, own, 1, PETSC_TRUE);
  const PetscReal across = Layer(boundary, inside, 1, PETSC_TRUE) + Layer(boundary, inside, -1, PETSC_TRUE),
                  noise  = 1e-6;

  return (PetscBool)(boundary.stencil->n[boundary.axis] > 4 && across != 0 &&
                     PetscAbsReal(diagonal + normal) < noise * PetscAbsReal(diagonal) &&
                     PetscAbsReal(Diagonal(boundary, PETSC_TRUE, field) + across) > noise * PetscAbsReal(across));
}

/* A field whose rows reach across the boundary to this field, its own if possible; -1 if there is none. */
static PetscInt FindWitness(Boundary boundary, PetscInt field)
{
  for (PetscInt i = 0; i < boundary.stencil->fields; i++) {
    const PetscInt    row    = (field + i) % boundary.stencil->fields;
    const PCFFTTally *inside = BoundaryBlock(boundary, PETSC_TRUE, row, field);

    for (PetscInt depth = 1; depth <= boundary.stencil->reach[boundary.axis] && !IsPinned(boundary, row); depth++)
      if (Layer(boundary, inside, depth, PETSC_FALSE) != 0 || Layer(boundary, inside, -depth, PETSC_FALSE) != 0)
        return row;
  }
  return -1;
}

/* A transform needs both ends of an axis on cells, or both on points. False if the matrix says nothing of either. */
static PetscBool Classify(const PCFFTStencil *stencil, PetscInt axis, PetscInt f, PCFFTField *field)
{
  static const FFTEnd kinds[2][2] = {{FFT_CELL_EVEN, FFT_CELL_ODD}, {FFT_POINT_EVEN, FFT_POINT_ZERO}};
  FFTEnd              best[2][2]  = {{FFT_CELL_EVEN, FFT_CELL_EVEN}, {FFT_POINT_ZERO, FFT_POINT_ZERO}};
  PetscReal           total[2]    = {0, 0};
  PetscBool           known = PETSC_FALSE, pinned = PETSC_FALSE, copied = PETSC_FALSE;

  for (PetscInt side = 0; side < 2; side++) {
    const Boundary boundary = {stencil, axis, side};
    const PetscInt row      = FindWitness(boundary, f);

    if (IsPinned(boundary, f)) {
      best[0][side] = FFT_INNER_ODD;
      best[1][side] = FFT_PINNED;
      known = pinned = PETSC_TRUE;
    } else if (IsCopied(boundary, f)) {
      best[0][side] = FFT_INNER_EVEN;
      known = copied = PETSC_TRUE;
    } else if (row >= 0) {
      for (PetscInt family = 0; family < 2; family++) {
        const PetscReal even = Misfit(boundary, row, f, kinds[family][0]),
                        odd  = Misfit(boundary, row, f, kinds[family][1]);

        best[family][side] = kinds[family][odd < even];
        total[family] += PetscMin(even, odd);
      }
      field->weight[axis][side] = MirrorWeight(boundary, row, f);
      known                     = PETSC_TRUE;
    }
  }
  /* Cells need no scaling and have the faster transform, so points must fit much better to win. */
  for (PetscInt side = 0; side < 2; side++)
    field->ends.end[axis][side] = best[!copied && (pinned || total[1] < total[0] / 4)][side];
  return known;
}

/* Any ends suit a field that has no derivative along the axis. Another field's let the two stay coupled. */
static void Borrow(const PCFFTStencil *stencil, PetscInt axis, PetscInt f, const PCFFTField *lender, PCFFTField *field)
{
  static const FFTEnd unpassed[] = {
    [FFT_PINNED] = FFT_POINT_ZERO, [FFT_INNER_EVEN] = FFT_CELL_EVEN, [FFT_INNER_ODD] = FFT_CELL_ODD};

  for (PetscInt side = 0; side < 2; side++) {
    const Boundary boundary = {stencil, axis, side};
    const FFTEnd   end      = lender->ends.end[axis][side];

    field->ends.end[axis][side] =
      FFTEndPasses(end) && Neighbours(boundary, PETSC_FALSE, f, -1) > 0 ? unpassed[end] : end;
    field->weight[axis][side] = Weight(Diagonal(boundary, PETSC_FALSE, f), Diagonal(boundary, PETSC_TRUE, f));
  }
}

PetscBool PCFFTBoundariesLookInside(const PCFFTStencil *stencil, const PCFFTField field[])
{
  for (PetscInt f = 0; f < stencil->fields; f++) {
    for (PetscInt w = 0; w < 2 * stencil->dim; w++) {
      const Boundary boundary = {stencil, w / 2, w % 2};

      if (FFTEndPasses(field[f].ends.end[w / 2][w % 2]) &&
          Neighbours(boundary, PETSC_FALSE, f, -1) > 1e-3 * PetscAbsReal(Diagonal(boundary, PETSC_FALSE, f)))
        return PETSC_TRUE;
    }
  }
  return PETSC_FALSE;
}

void PCFFTFindBoundaries(const PCFFTStencil *stencil, PCFFTField field[])
{
  PetscBool known[stencil->fields];

  for (PetscInt a = 0; a < 3; a++) {
    PetscInt lender = -1;

    for (PetscInt f = stencil->fields - 1; f >= 0; f--) {
      field[f].ends.end[a][0] = field[f].ends.end[a][1] = FFT_PERIODIC;
      known[f] = (PetscBool)(!stencil->periodic[a] && Classify(stencil, a, f, &field[f]));
      if (known[f]) lender = f;
    }
    for (PetscInt f = 0; f < stencil->fields && lender >= 0; f++)
      if (!known[f]) Borrow(stencil, a, f, &field[lender], &field[f]);
  }
  for (PetscInt f = 0; f < stencil->fields; f++) {
    field[f].like = 0;
    while (memcmp(&field[field[f].like].ends, &field[f].ends, sizeof(FFTEnds)) != 0) field[f].like++;
  }
}
