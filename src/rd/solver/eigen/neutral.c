/* Marks the eigenvalues that are 0 whatever the parameters, by their modes. That of a conserved total is the only one
   to change the total. That of a symmetry lies along the state's orbit under it. */
#include "rd/solver/eigen/search.h"
#include "rd/solver/scales.h"

enum { MOST_TURNED = 8, MOST_GENERATORS = 24 }; /* the fields among which rotations are looked for */

/* Squared cosines: of a mode that carries a total; that lies along an orbit; and of one that does so in part, as it may
   where its eigenvalue is multiple. */
static const PetscReal CARRIES = 1e-6, ALONG = 0.8, PARTLY = 0.2;
/* An eigenvalue is nil within this many errors, and small within this fraction of the shift. */
static const PetscReal NIL = 100, SMALL = 1e-3;
/* A transformation is a symmetry if it commutes with N to this fraction of what a change of its size does. */
static const PetscReal COMMUTES = 1e-9, ANGLE = 0.5;

typedef struct {
  RDPencil   *pencil;
  RDSpectrum *spectrum;
  BV          modes, span; /* the second is orthonormal */
  PetscInt    spanned, room;
  PetscReal   small;
  Vec         rate, work[2]; /* the first is -N(u) */
} Marker;

/* Turns field f into field g, or with a negative f each even field into the next; with f = g, adds a constant to it. */
typedef struct {
  PetscInt  f, g;
  PetscReal c, s, constant; /* (a, b) becomes (c a - s b + constant, s a + c b), and all else is times `rest` */
  PetscReal rest;
} Move;

static PetscErrorCode Apply(RDGrid grid, Move move, Vec x, Vec y)
{
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecAXPBY(y, move.rest, 0, x));
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt f = PetscMax(move.f, 0); f < (move.f < 0 ? grid->fields - 1 : move.f + 1); f += 2) {
    for (PetscInt i = f, j = move.f < 0 ? f + 1 : move.g; i < grid->points * grid->fields;
         i += grid->fields, j += grid->fields) {
      out[j] = move.s * in[i] + move.c * in[j];
      out[i] = move.c * in[i] - move.s * in[j] + move.constant;
    }
  }
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a vector, times `factor` and the mass, to the span. */
static PetscErrorCode Extend(Marker *marker, Vec factor, Vec v)
{
  PetscReal before, after;
  Vec       column;

  PetscFunctionBegin;
  if (marker->spanned == marker->room) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BVGetColumn(marker->span, marker->spanned, &column));
  PetscCall(VecPointwiseMult(column, factor, v));
  PetscCall(VecPointwiseMult(column, column, marker->pencil->mass));
  PetscCall(VecNorm(column, NORM_2, &before));
  PetscCall(BVRestoreColumn(marker->span, marker->spanned, &column));
  PetscCall(BVOrthogonalizeColumn(marker->span, marker->spanned, NULL, &after, NULL));
  if (after > 1e-6 * before) PetscCall(BVScaleColumn(marker->span, marker->spanned++, 1 / after));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(const Marker *marker, Vec u, Vec f)
{
  return RDEquationResidual(marker->pencil->A.equation, marker->pencil->A.t, u, NULL, 0, f);
}

static PetscErrorCode Distance(const Marker *marker, Vec x, Vec y, PetscReal *distance)
{
  PetscFunctionBegin;
  PetscCall(VecAXPY(x, -1, y));
  PetscCall(VecPointwiseMult(x, x, marker->pencil->scale));
  PetscCall(VecNorm(x, NORM_2, distance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the generator of a rotation or a shift, if a finite one commutes with N at the state. */
static PetscErrorCode TryMove(Marker *marker, PetscInt f, PetscInt g, PetscReal size)
{
  const RDGrid    grid = marker->pencil->system->grid;
  const Vec       u = marker->pencil->A.u, moved = marker->work[0], rate = marker->work[1];
  const PetscBool shift = (PetscBool)(f == g);
  Move            move  = {f, g, shift ? 1 : cos(ANGLE), shift ? 0 : sin(ANGLE), shift ? size : 0, 1};
  PetscReal       change, gap;

  PetscFunctionBegin;
  PetscCall(Apply(grid, move, u, moved));
  PetscCall(Residual(marker, moved, rate));
  PetscCall(Distance(marker, moved, u, &change));
  move.constant = 0;
  PetscCall(Apply(grid, move, marker->rate, moved));
  PetscCall(Distance(marker, moved, rate, &gap));
  if (!(gap <= change * (COMMUTES * marker->small / SMALL + 100 * PETSC_MACHINE_EPSILON * marker->pencil->norm)))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Apply(grid, (Move){f, g, 0, !shift, shift, 0}, u, moved));
  PetscCall(Extend(marker, marker->pencil->scale, moved));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shift is no smaller than 1, since a field that is all but 0 is linear on its own scale. */
static PetscErrorCode TryMoves(Marker *marker, const RDStatistics field[])
{
  const PetscInt fields = marker->pencil->system->fields;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < fields && fields <= MOST_TURNED; f++)
    for (PetscInt g = f; g < fields; g++) PetscCall(TryMove(marker, f, g, fmax(ANGLE * field[f].rms, 1)));
  if (fields >= 4) PetscCall(TryMove(marker, -1, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The squared cosine between the span and the part of work[0] that has a mass */
static PetscErrorCode Overlap(Marker *marker, PetscReal *overlap)
{
  PetscScalar product[MOST_GENERATORS];

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(marker->work[0], marker->work[0], marker->pencil->mass));
  PetscCall(VecNormalize(marker->work[0], NULL));
  PetscCall(BVSetActiveColumns(marker->span, 0, marker->spanned));
  PetscCall(BVDotVec(marker->span, marker->work[0], product));
  *overlap = 0;
  for (PetscInt k = 0; k < marker->spanned; k++) *overlap += product[k] * product[k];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Marks up to `most` modes by falling overlap with the span. `drift` is how fast the state itself changes: a growing
   wave is no neutral one, although it is the derivative of another. */
static PetscErrorCode Mark(Marker *marker, RDNeutrality why, PetscInt most, PetscReal drift)
{
  RDSpectrum *spectrum = marker->spectrum;
  PetscReal  *overlap;

  /* A spectrum that reaches past 0 holds the totals' eigenvalues. At a fold in a total their modes are all but parallel
     to the critical one, and carry little. */
  const RDEigenvalue *last = &spectrum->value[spectrum->n - 1];
  const PetscBool     present =
    (PetscBool)(why == RD_NEUTRAL_CONSERVATION && last->real < -fmin(marker->small, NIL * last->error));

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(spectrum->n, &overlap));
  for (PetscInt j = 0; j < spectrum->n && marker->spanned; j++) {
    const RDEigenvalue *v    = &spectrum->value[j];
    const PetscReal     size = hypot(v->real, v->imag);
    const PetscBool     nil  = (PetscBool)(size <= NIL * v->error || (present && size <= marker->small));

    if (v->neutral ||
        !(nil || (why == RD_NEUTRAL_SYMMETRY && (size <= marker->small || (v->imag == 0 && drift <= size / 10)))))
      continue;
    PetscCall(BVCopyVec(marker->modes, j, marker->work[0]));
    PetscCall(Overlap(marker, &overlap[j]));
    if (!present && overlap[j] < (why == RD_NEUTRAL_CONSERVATION ? CARRIES : nil ? PARTLY : ALONG)) overlap[j] = 0;
  }
  for (; most > 0; most--) {
    PetscInt best = 0;

    for (PetscInt j = 0; j < spectrum->n; j++)
      if (overlap[j] > overlap[best]) best = j;
    if (overlap[best] == 0) break;
    spectrum->value[best].neutral = why;
    overlap[best]                 = 0;
  }
  PetscCall(PetscFree(overlap));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkTotals(Marker *marker, PetscInt totals, const Vec rows[])
{
  PetscFunctionBegin;
  marker->spanned = 0;
  for (PetscInt k = 0; k < totals; k++) PetscCall(Extend(marker, marker->pencil->inverse, rows[k]));
  PetscCall(Mark(marker, RD_NEUTRAL_CONSERVATION, totals, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkSymmetries(Marker *marker, PetscInt slides, const Vec directions[], PetscBool any_small)
{
  const RDPencil *pencil = marker->pencil;
  RDStatistics    field[RD_MAX_FIELDS];
  PetscReal       rate, variation, along;

  PetscFunctionBegin;
  marker->spanned = 0;
  for (PetscInt k = 0; k < slides; k++) PetscCall(Extend(marker, pencil->scale, directions[k]));
  PetscCall(Residual(marker, pencil->A.u, marker->rate));
  PetscCall(RDMeasure(pencil->system->grid, pencil->A.u, field));
  if (any_small) PetscCall(TryMoves(marker, field));
  for (PetscInt f = 0; f < RDUnknowns(pencil->system->grid); f++)
    PetscCall(RDUnknownSet(pencil->system->grid, marker->work[0], f, field[f].mean));
  PetscCall(Distance(marker, marker->work[0], pencil->A.u, &variation));
  PetscCall(VecZeroEntries(marker->work[0]));
  PetscCall(Distance(marker, marker->work[0], marker->rate, &rate));
  /* A pattern that is held against the grid's pull has a rate along its orbit, which changes no eigenvalue. */
  if (marker->spanned && rate > 0) {
    PetscCall(Overlap(marker, &along));
    rate *= PetscSqrtReal(fmax(1 - along, 0));
  }
  PetscCall(Mark(marker, RD_NEUTRAL_SYMMETRY, marker->spanned, rate / variation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSearchMarkNeutral(const RDSearch *search, PetscReal shift, RDSpectrum *spectrum, BV modes)
{
  Marker     marker    = {.pencil = search->pencil, .spectrum = spectrum, .modes = modes, .small = SMALL * shift};
  Vec *const vectors[] = {&marker.rate, &marker.work[0], &marker.work[1]};
  PetscBool  any_small = PETSC_FALSE;
  PetscInt   totals, slides;
  const Vec *rows, *columns;

  PetscFunctionBegin;
  if (!search->request.steady) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSteadyGetNeutral(search->request.steady, search->pencil->A.u, &totals, &slides, &rows, &columns));
  for (const RDEigenvalue *v = spectrum->value; v < spectrum->value + spectrum->n; v++)
    if (hypot(v->real, v->imag) <= fmax(marker.small, NIL * v->error)) any_small = PETSC_TRUE;
  if (!any_small && !slides) PetscFunctionReturn(PETSC_SUCCESS);
  marker.room = PetscMin(slides + RDUnknowns(search->pencil->system->grid) + 1, MOST_GENERATORS);
  PetscCall(RDSearchCreateBV(search, marker.room, &marker.span));
  for (int i = 0; i < 3; i++) PetscCall(VecDuplicate(search->pencil->mass, vectors[i]));
  PetscCall(MarkTotals(&marker, totals, rows));
  PetscCall(MarkSymmetries(&marker, slides, columns + totals, any_small));
  for (int i = 0; i < 3; i++) PetscCall(VecDestroy(vectors[i]));
  PetscCall(BVDestroy(&marker.span));
  PetscFunctionReturn(PETSC_SUCCESS);
}
