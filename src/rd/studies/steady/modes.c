/* The directions in which branches may leave a branch point.

   Where several modes are critical, symmetry is the cause. The patterns that it guarantees (the equivariant branching
   lemma; Golubitsky, Stewart and Schaeffer, 1988) are critical points of any function that it leaves alone. The mean of
   the fourth power is one: it is least for stripes, and greatest for squares or hexagons. */
#include "base/hash.h"
#include "rd/studies/steady/crossing.h"

enum { CLIMB = 80 }; /* iterations towards an extreme of the fourth power */
enum { RING = 16 };  /* angles that are tried between two modes */

/* Appends the modes of the n eigenvalues after the `first` that are not neutral; or those of all that are. Round-off
   may have made a complex pair of two. */
static PetscErrorCode TakeModes(RDCrossing *crossing, PetscBool neutral, PetscInt first, PetscInt n)
{
  const RDSpectrum *spectrum = crossing->tracer->spectrum;

  PetscFunctionBegin;
  for (PetscInt i = 0, k = 0; i < spectrum->n && k < first + n && crossing->modes < RD_MOST_MODES; i++) {
    if (!spectrum->value[i].neutral != !neutral || k++ < first) continue;

    Vec *const      mode   = &crossing->mode[crossing->modes++];
    const PetscBool second = (PetscBool)(spectrum->value[i].imag < 0);

    PetscCall(RDGridCreateVec(crossing->tracer->grid, mode));
    PetscCall(RDEigensolverGetMode(crossing->tracer->eigensolver, i, second ? crossing->trial.u : *mode,
                                   second ? *mode : NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the mixtures of the modes on which a row vanishes, which are one fewer. */
static PetscErrorCode Eliminate(RDCrossing *crossing, Vec row)
{
  PetscScalar part[RD_MOST_MODES];
  PetscInt    pivot = 0;

  PetscFunctionBegin;
  PetscCall(VecMDot(row, crossing->modes, crossing->mode, part));
  for (PetscInt i = 0; i < crossing->modes; i++)
    if (fabs(part[i]) >= fabs(part[pivot])) pivot = i;
  for (PetscInt i = 0; i < crossing->modes && part[pivot] != 0; i++)
    if (i != pivot) PetscCall(VecAXPY(crossing->mode[i], -part[i] / part[pivot], crossing->mode[pivot]));
  PetscCall(VecDestroy(&crossing->mode[pivot]));
  crossing->modes--;
  for (PetscInt i = pivot; i < crossing->modes; i++) crossing->mode[i] = crossing->mode[i + 1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the eigenvalue 0 the critical modes are mixed with the neutral ones. The border's rows tell them apart. */
static PetscErrorCode FindModes(RDCrossing *crossing, PetscBool *found)
{
  RDTracer        *tracer = crossing->tracer;
  const PetscReal *row    = RDDiagramRow(tracer->diagram, crossing->point);
  const PetscInt   first = (PetscInt)row[RD_COLUMN_UNSTABLE], n = (PetscInt)row[RD_COLUMN_MULTIPLICITY];
  const Vec       *rows, *columns;
  PetscInt         totals, slides;

  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(&tracer->b.x, 1, 0, &crossing->origin));
  PetscCall(RDTracerFindSpectrum(tracer, &tracer->b, first + n + 1, PETSC_FALSE, found));
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TakeModes(crossing, PETSC_FALSE, first, n));
  PetscCall(TakeModes(crossing, PETSC_TRUE, 0, RD_MOST_MODES));
  PetscCall(RDSteadyGetNeutral(tracer->rest->steady, crossing->origin.u, &totals, &slides, &rows, &columns));
  for (PetscInt k = 0; k < totals + slides && crossing->modes > n; k++) PetscCall(Eliminate(crossing, rows[k]));
  for (; crossing->modes > n; crossing->modes--) PetscCall(VecDestroy(&crossing->mode[crossing->modes - 1]));
  for (PetscInt i = 0; i < crossing->modes; i++) {
    PetscScalar part[RD_MOST_MODES];

    if (i) PetscCall(VecMDot(crossing->mode[i], i, crossing->mode, part));
    for (PetscInt j = 0; j < i; j++) PetscCall(VecAXPY(crossing->mode[i], -part[j], crossing->mode[j]));
    PetscCall(VecNormalize(crossing->mode[i], NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCrossingMix(RDCrossing *crossing, PetscReal c[])
{
  PetscReal length = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < crossing->modes; i++) length = hypot(length, c[i]);
  for (PetscInt i = 0; i < crossing->modes; i++) c[i] /= length;
  PetscCall(VecZeroEntries(crossing->direction.u));
  PetscCall(VecMAXPY(crossing->direction.u, crossing->modes, c, crossing->mode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves c towards a maximum of the fourth power on the sphere, or with a sign of -1 a minimum. */
static PetscErrorCode Climb(RDCrossing *crossing, PetscReal sign, PetscReal c[])
{
  const Vec v = crossing->direction.u, cube = crossing->trial.u;

  PetscFunctionBegin;
  for (int it = 0; it < CLIMB; it++) {
    PetscReal gradient[RD_MOST_MODES], value = 0;

    PetscCall(RDCrossingMix(crossing, c));
    PetscCall(VecPointwiseMult(cube, v, v));
    PetscCall(VecPointwiseMult(cube, cube, v));
    PetscCall(VecMDot(cube, crossing->modes, crossing->mode, gradient));
    for (PetscInt i = 0; i < crossing->modes; i++) value += gradient[i] * c[i];
    for (PetscInt i = 0; i < crossing->modes; i++) c[i] += sign * 0.6 * (gradient[i] / value - c[i]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists a mixture and its negative; of several modes, only those whose moments are new. */
static PetscErrorCode Offer(RDCrossing *crossing, PetscReal c[])
{
  const Vec       v = crossing->direction.u, square = crossing->trial.u;
  const PetscReal root = PetscSqrtReal(crossing->tracer->grid->filled);
  PetscReal       moments[3];

  PetscFunctionBegin;
  PetscCall(RDCrossingMix(crossing, c));
  PetscCall(VecPointwiseMult(square, v, v));
  PetscCall(VecSum(v, &moments[0]));
  PetscCall(VecDot(square, v, &moments[1]));
  PetscCall(VecDot(square, square, &moments[2]));
  for (int sign = 1; sign >= -1 && crossing->directions < RD_MOST_DIRECTIONS; sign -= 2) {
    PetscReal *own   = crossing->moments[crossing->directions];
    PetscBool  known = PETSC_FALSE;

    own[0] = sign * moments[0] / root;
    own[1] = sign * moments[1] * root;
    own[2] = moments[2] * root * root;
    for (PetscInt k = 0; k < crossing->directions && crossing->modes > 1; k++) {
      const PetscReal *other = crossing->moments[k];

      if (fabs(own[0] - other[0]) + fabs(own[1] - other[1]) + fabs(own[2] - other[2]) < 1e-3 * own[2])
        known = PETSC_TRUE;
    }
    if (known) continue;
    for (PetscInt i = 0; i < crossing->modes; i++) crossing->mixture[crossing->directions][i] = sign * c[i];
    crossing->directions++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindDirections(RDCrossing *crossing)
{
  const PetscInt n                = crossing->modes;
  PetscReal      c[RD_MOST_MODES] = {1};

  PetscFunctionBegin;
  if (n == 1) PetscFunctionReturn(Offer(crossing, c));
  for (PetscInt start = 0; start < 2 * n + 4; start++) {
    for (PetscInt i = 0; i < n; i++) c[i] = HashUnit(HashMix((uint64_t)start * RD_MOST_MODES + i)) - 0.5;
    PetscCall(Climb(crossing, start % 2 ? 1 : -1, c));
    PetscCall(Offer(crossing, c));
  }
  /* Two modes may also meet by chance, and then mix in any proportion. */
  for (PetscInt k = 1; k < RING / 2 && n == 2; k++) {
    const PetscReal angle = atan2(crossing->mixture[0][1], crossing->mixture[0][0]) + 2 * PETSC_PI * k / RING;

    PetscCall(Offer(crossing, (PetscReal[]){cos(angle), sin(angle)}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCrossingFindModes(RDCrossing *crossing)
{
  PetscBool found;

  PetscFunctionBegin;
  PetscCall(FindModes(crossing, &found));
  if (crossing->modes) PetscCall(FindDirections(crossing));
  PetscFunctionReturn(PETSC_SUCCESS);
}
