/* Branch switching. The branches through a branch point leave it along its critical modes, so each is sought on a
   plane a short way along one, which the known branch does not meet. */
#include "rd/studies/steady/crossing.h"

enum { RUNGS = 16 }; /* amplitudes that are tried */

/* A first point is the furthest, at an amplitude that is a power of the first, that is within the second fraction of
   the parameter's span, and bends by no more than the third from its direction. */
static const PetscReal RUNG = 4, NEAR = 2e-3, BEND = 0.3;
static const PetscReal ABSENT  = 1e-4;     /* an unknown with less of a mode is not in it */
static const PetscReal ALIGNED = 1 - 1e-4; /* the cosine of two directions that are one */
static const PetscReal ALIKE   = 0.02;     /* two first points that differ by this fraction of their way are copies */

/* The parabola through the branch point and its neighbours, with the chords as its argument */
static PetscErrorCode FindSlope(RDCrossing *crossing)
{
  RDTracer       *tracer = crossing->tracer;
  RDExtended     *slope  = &crossing->slope, side[2];
  const PetscReal p      = crossing->origin.p;

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(RDTracerRecall(tracer, crossing->point + 2 * i - 1, &side[i]));
  crossing->turns = (PetscBool)((side[0].p - p) * (side[1].p - p) > 0);
  PetscCall(RDExtendedAXPBY(slope, 0, 0, &crossing->origin));
  for (int i = 0; i < 2 && !crossing->turns; i++) {
    const PetscReal own = side[i].p - p, other = side[!i].p - p;
    /* A neighbour that is all but the point itself says nothing. */
    const PetscReal weight = fabs(own) < 1e-4 * fabs(other)   ? 0
                             : fabs(other) < 1e-4 * fabs(own) ? 1
                                                              : other / (other - own);

    if (weight == 0) continue;
    PetscCall(RDExtendedAXPBY(slope, weight / own, 1, &side[i]));
    PetscCall(RDExtendedAXPBY(slope, -weight / own, 1, &crossing->origin));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* trial -= the known branch at its parameter */
static PetscErrorCode Depart(RDCrossing *crossing)
{
  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(&crossing->trial, -1, 1, &crossing->origin));
  PetscCall(VecAXPY(crossing->trial.u, -crossing->trial.p, crossing->slope.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Clears the unknowns of the trial that have no part in the direction, as a laser's inversion has none. They follow at
   second order, and in other units might seem to bend the branch. */
static PetscErrorCode DropFollowers(RDCrossing *crossing)
{
  const RDGrid grid = crossing->tracer->grid;
  RDStatistics field[RD_MAX_FIELDS];
  PetscReal    kept[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDMeasure(grid, crossing->direction.u, field));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) kept[f] = field[f].rms * PetscSqrtReal(grid->filled) > ABSENT;
  PetscCall(RDUnknownsScale(grid, crossing->trial.u, kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves at an RMS amplitude along the direction, into b. With several modes the direction turns to the branch that
   is found, so that a branch has the same first point from whichever side it is neared. */
static PetscErrorCode Probe(RDCrossing *crossing, PetscReal amplitude, PetscBool strict, PetscBool *solved,
                            PetscReal *way)
{
  RDTracer       *tracer = crossing->tracer;
  RDExtended     *x = &tracer->b.x, *direction = &crossing->direction;
  RDSteadyOutcome outcome;
  PetscReal       cosine = 0;

  PetscFunctionBegin;
  *way = INFINITY;
  RDSteadyForgetSizes(tracer->rest->steady);
  PetscCall(RDExtendedAXPBY(x, 1, 0, &crossing->origin));
  for (int turn = 0; turn < 3 && cosine < ALIGNED; turn++) {
    PetscCall(VecWAXPY(x->u, x->p - crossing->origin.p, crossing->slope.u, crossing->origin.u));
    PetscCall(VecAXPY(x->u, amplitude * PetscSqrtReal(tracer->grid->filled), direction->u));
    PetscCall(VecCopy(direction->u, crossing->normal.u));
    PetscCall(VecDot(direction->u, crossing->slope.u, &crossing->normal.p));
    crossing->normal.p *= -1;
    RDSteadySetCrossing(tracer->rest->steady, crossing->slope.u, strict);
    PetscCall(RDTracerCorrect(tracer, &crossing->normal, x, &outcome));
    RDSteadySetCrossing(tracer->rest->steady, NULL, PETSC_FALSE);
    *solved = outcome.converged;
    if (!*solved) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(RDExtendedAXPBY(&crossing->trial, 1, 0, x));
    PetscCall(Depart(crossing));
    PetscCall(DropFollowers(crossing));
    PetscCall(VecNormalize(crossing->trial.u, NULL));

    PetscReal c[RD_MOST_MODES], within = 0;

    PetscCall(VecMDot(crossing->trial.u, crossing->modes, crossing->mode, c));
    for (PetscInt i = 0; i < crossing->modes; i++) within = hypot(within, c[i]);
    if (within < cos(BEND)) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(VecDot(crossing->trial.u, direction->u, &cosine));
    cosine /= within;
    PetscCall(RDCrossingMix(crossing, c));
  }
  *way = fabs(x->p - crossing->origin.p) / RDTracerSpan(tracer, crossing->origin.p);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes `aim` the mixture of the last probe, and says whether that has `turned` it. */
static PetscErrorCode TakeAim(RDCrossing *crossing, PetscReal aim[], PetscBool *turned)
{
  PetscReal c[RD_MOST_MODES], cosine = 0;

  PetscFunctionBegin;
  PetscCall(VecMDot(crossing->direction.u, crossing->modes, crossing->mode, c));
  for (PetscInt i = 0; i < crossing->modes; i++) cosine += c[i] * aim[i];
  *turned = (PetscBool)(cosine < ALIGNED);
  PetscCall(PetscArraycpy(aim, c, crossing->modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The amplitude of a first point, or 0, and its mixture. The amplitude that bends the branch is in units that nothing
   tells. What failed along another direction than the branch's own says nothing of that. */
static PetscErrorCode FindAmplitude(RDCrossing *crossing, PetscReal aim[], PetscReal *amplitude)
{
  enum { NONE = 1000 };
  RDTracer       *tracer = crossing->tracer;
  const PetscReal near   = NEAR * RDTracerNarrowness(tracer, crossing->origin.p);
  PetscReal       size, way;
  PetscBool       solved, turned;
  int             good = -NONE, bad = NONE;

  PetscFunctionBegin;
  PetscCall(VecNorm(crossing->origin.u, NORM_2, &size));
  size /= PetscSqrtReal(tracer->grid->filled);
  for (int tried = 0, rung = (int)lround(log(size > 1e-30 ? size : 1) / log(RUNG)) - 4; tried < RUNGS && good + 1 < bad;
       tried++) {
    PetscCall(RDCrossingMix(crossing, aim));
    PetscCall(Probe(crossing, pow(RUNG, rung), PETSC_FALSE, &solved, &way));
    PetscCall(RDInfo(tracer->grid->comm, "branch: a crossing one at the amplitude %.3g is %s, %.3g of the span away\n",
                     pow(RUNG, rung), solved ? "solved" : "lost", way));
    if (!(way <= near)) {
      bad  = rung;
      rung = PetscMax(
        rung - (isfinite(way) ? (int)PetscClipInterval(log(way / near) / log(RUNG) / 2, 1, 20) : 1 + tried / 2),
        good + 1);
      continue;
    }
    good = rung;
    PetscCall(TakeAim(crossing, aim, &turned));
    if (turned) bad = NONE;
    rung = PetscMin(rung + (int)PetscClipInterval(log(near / way) / log(RUNG) / 2, 1, 4), bad - 1);
  }
  *amplitude = good > -NONE ? pow(RUNG, good) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes a the first point along a mixture. Near enough to the branch point any direction is within the tolerance, so a
   strict solve must confirm it. If that turns to a branch, the amplitude is sought anew along that. */
static PetscErrorCode Leave(RDCrossing *crossing, const PetscReal mixture[], PetscBool *found)
{
  PetscReal aim[RD_MOST_MODES], amplitude = 0, way;
  PetscBool solved, turned                = PETSC_TRUE;

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  PetscCall(PetscArraycpy(aim, mixture, crossing->modes));
  for (int attempt = 0; attempt < 2 && turned; attempt++) {
    PetscCall(FindAmplitude(crossing, aim, &amplitude));
    if (amplitude == 0) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(RDCrossingMix(crossing, aim));
    PetscCall(Probe(crossing, amplitude, PETSC_TRUE, &solved, &way));
    if (!isfinite(way)) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(TakeAim(crossing, aim, &turned));
  }
  *found = (PetscBool)!turned;
  PetscCall(RDExtendedAXPBY(&crossing->tracer->a.x, 1, 0, &crossing->tracer->b.x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The stem of a pitchfork whose arms are known */
static PetscErrorCode LeaveAlongStem(RDCrossing *crossing, PetscReal sign, PetscBool *found)
{
  RDTracer       *tracer = crossing->tracer;
  RDSteadyOutcome outcome;

  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(&tracer->a.x, 1, 0, &crossing->origin));
  tracer->a.x.p += sign * NEAR * RDTracerSpan(tracer, crossing->origin.p);
  PetscCall(RDTracerCorrect(tracer, NULL, &tracer->a.x, &outcome));
  *found = outcome.converged;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mean of each field of v with a weight that rises towards the boundaries alike. It tells a pattern with its crests
   there from one with its troughs, which has another stability, but not from its mirror image. */
static PetscErrorCode LeanToBoundaries(RDGrid grid, Vec v, PetscReal mean[])
{
  const PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(mean, grid->fields));
  PetscCall(VecGetArrayRead(v, &x));
  for (PetscInt p = 0, index[3]; p < grid->points; p++) {
    PetscReal weight = (grid->weight ? grid->weight[p] : 1) / grid->total;

    RDGridIndices(grid, p, index);
    for (PetscInt a = 0; a < grid->dim; a++)
      if (RDGridHasBoundary(grid, 2 * (int)a))
        weight *= PetscPowRealInt((2.0 * index[a] + 1) / grid->n[a] - 1, 8) + 0.1;
    for (PetscInt f = 0; f < grid->fields; f++) mean[f] += weight * x[p * grid->fields + f];
  }
  PetscCall(VecRestoreArrayRead(v, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, mean, (int)grid->fields, MPIU_REAL, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the signature of a first point, unless its like is there. */
static PetscErrorCode Note(RDCrossing *crossing, const RDExtended *x, PetscBool *is_new)
{
  const RDGrid     grid = crossing->tracer->grid;
  const PetscReal *row  = RDDiagramRow(crossing->tracer->diagram, crossing->point) + RD_FIRST_COLUMNS;
  RDSignature      own = {{x->p - crossing->origin.p}}, noise = {{1e-7 * RDTracerSpan(crossing->tracer, x->p)}};
  RDStatistics     field[RD_MAX_FIELDS], moved[RD_MAX_FIELDS];
  PetscReal        lean[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(VecWAXPY(crossing->trial.u, -1, crossing->origin.u, x->u));
  PetscCall(RDMeasure(grid, x->u, field));
  PetscCall(RDMeasure(grid, crossing->trial.u, moved));
  PetscCall(LeanToBoundaries(grid, crossing->trial.u, lean));
  for (ptrdiff_t f = 0; f < grid->fields; f++) {
    own.change[1 + 3 * f]   = field[f].mean - row[4 * f];
    own.change[2 + 3 * f]   = field[f].rms - row[4 * f + 1];
    own.change[3 + 3 * f]   = crossing->modes == 1 ? lean[f] : 0;
    noise.change[1 + 3 * f] = noise.change[2 + 3 * f] = 1e-6 * field[f].rms + 1e-3 * fabs(own.change[2 + 3 * f]);
    noise.change[3 + 3 * f]                           = 1e-7 * field[f].rms + 1e-4 * moved[f].rms;
  }
  *is_new = PETSC_TRUE;
  for (const RDSignature *other = crossing->signature; other < crossing->signature + crossing->seen && *is_new;
       other++) {
    *is_new = PETSC_FALSE;
    for (PetscInt i = 0; i <= 3 * grid->fields; i++)
      if (fabs(own.change[i] - other->change[i]) > ALIKE * fabs(own.change[i]) + noise.change[i]) *is_new = PETSC_TRUE;
  }
  if (!*is_new) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscRealloc((crossing->seen + 1) * sizeof(RDSignature), &crossing->signature));
  crossing->signature[crossing->seen++] = own;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes in a branch that began here, before a resume, or that has ended here. */
static PetscErrorCode NoteBranch(RDCrossing *crossing, PetscInt b, PetscBool resumed)
{
  RDTracer       *tracer = crossing->tracer;
  const RDBranch *branch = &tracer->diagram->branch[b];
  PetscReal       c[RD_MOST_MODES];
  PetscBool       found, is_new;
  RDExtended      last;

  PetscFunctionBegin;
  if (resumed && branch->origin == crossing->point && RDBranchLast(tracer->diagram, b) > branch->first) {
    PetscCall(RDTracerRecall(tracer, branch->first + 1, &last));
    PetscCall(Note(crossing, &last, &is_new));
  }
  if (branch->joins != crossing->point) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDTracerRecall(tracer, RDBranchLast(tracer->diagram, b) - 1, &last));
  PetscCall(RDExtendedAXPBY(&crossing->trial, 1, 0, &last));
  PetscCall(Depart(crossing));
  if (crossing->turns) PetscCall(LeaveAlongStem(crossing, copysign(1, crossing->trial.p), &found));
  else {
    PetscCall(VecMDot(crossing->trial.u, crossing->modes, crossing->mode, c));
    PetscCall(Leave(crossing, c, &found));
  }
  if (found) PetscCall(Note(crossing, &tracer->a.x, &is_new));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives a its scales, which would take a parabola across the parameter's span, and its tangent and eigenvalues. */
static PetscErrorCode Orient(RDCrossing *crossing, PetscBool *found)
{
  RDTracer    *tracer = crossing->tracer;
  RDPoint     *a      = &tracer->a;
  RDArc       *arc    = &tracer->diagram->arc;
  RDStatistics moved[RD_MAX_FIELDS];
  PetscReal    length;

  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(&a->tangent, 1, 0, &a->x));
  PetscCall(RDExtendedAXPBY(&a->tangent, -1, 1, &crossing->origin));
  PetscCall(RDMeasure(tracer->grid, a->tangent.u, moved));

  const PetscReal way = fmax(fabs(a->tangent.p) / RDTracerSpan(tracer, a->x.p), NEAR / PetscSqr(RUNG));

  for (PetscInt f = 0; f < RDUnknowns(tracer->grid); f++)
    arc->scale[f] = fmax(moved[f].rms / (crossing->turns ? way : PetscSqrtReal(way)), 0);
  PetscCall(RDTracerNormalise(tracer, &a->tangent, &arc->length));
  arc->length /= 2;
  RDSteadyForgetSizes(tracer->rest->steady);
  PetscCall(RDTracerLower(tracer, &a->tangent, &tracer->normal));
  PetscCall(RDTracerFindTangent(tracer, a, found));
  PetscCall(RDTracerNormalise(tracer, &a->tangent, &length));
  arc->slope = a->tangent.p;
  if (*found) PetscCall(RDTracerFindSpectrum(tracer, a, 0, PETSC_FALSE, found));
  a->critical = a->doubtful;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Follow(RDCrossing *crossing)
{
  RDTracer        *tracer = crossing->tracer;
  const PetscReal *row    = RDDiagramRow(tracer->diagram, crossing->point);
  RDEigenvalue     first  = {.real = row[RD_COLUMN_GROWTH], .imag = row[RD_COLUMN_FREQUENCY]};
  const RDPoint copy = {.x = crossing->origin, .unstable = (PetscInt)row[RD_COLUMN_UNSTABLE], .n = 1, .value = &first};

  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(&tracer->start, 1, 0, &crossing->origin));
  PetscCall(RDTracerBeginBranch(tracer, crossing->point));
  tracer->run->writer.held = PETSC_TRUE;
  PetscCall(RDTracerEmit(tracer, &copy));
  tracer->run->writer.held = PETSC_FALSE;
  PetscCall(RDTracerEmit(tracer, &tracer->a));
  PetscCall(RDTracerFollow(tracer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt CountSymmetries(const RDSpectrum *spectrum)
{
  PetscInt count = 0;

  for (PetscInt i = 0; i < spectrum->n; i++) count += spectrum->value[i].neutral == RD_NEUTRAL_SYMMETRY;
  return count;
}

/* If the symmetries that a breaks turn it through all mixtures of the modes, as a phase does, the rest are copies.
   The branch point has `symmetries` neutral modes of its own. */
static PetscErrorCode DropOrbit(RDCrossing *crossing, PetscInt symmetries)
{
  RDTracer *tracer = crossing->tracer;
  PetscBool found;

  PetscFunctionBegin;
  PetscCall(RDTracerFindSpectrum(tracer, &tracer->a, 0, PETSC_FALSE, &found));
  if (found && CountSymmetries(tracer->spectrum) - symmetries >= crossing->modes - 1) crossing->directions = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cross(RDCrossing *crossing)
{
  RDTracer *tracer = crossing->tracer;
  PetscBool found  = PETSC_TRUE, is_new;
  PetscInt  noted  = 0;

  PetscFunctionBegin;
  PetscCall(FindSlope(crossing));
  if (crossing->turns) crossing->directions = 2;
  else PetscCall(RDCrossingFindModes(crossing));

  const PetscInt symmetries = crossing->modes ? CountSymmetries(tracer->spectrum) : 0;

  for (PetscInt k = 0; k < crossing->directions && RDTracerGoesOn(tracer); k++) {
    for (; noted < tracer->diagram->branches; noted++) PetscCall(NoteBranch(crossing, noted, (PetscBool)!k));
    PetscCall(crossing->turns ? LeaveAlongStem(crossing, k ? -1 : 1, &found)
                              : Leave(crossing, crossing->mixture[k], &found));
    if (found) PetscCall(Note(crossing, &tracer->a.x, &is_new));
    if (found && !k && crossing->modes > 1) PetscCall(DropOrbit(crossing, symmetries));
    if (!found || !is_new) continue;
    PetscCall(Orient(crossing, &found));
    if (found) PetscCall(Follow(crossing));
    else crossing->seen--;
  }
  if (!crossing->seen && RDTracerGoesOn(tracer))
    PetscCall(RDWarn(&tracer->run->problem->warnings, "no other branch was found through the branch point at %s = %.7g",
                     tracer->plan->continued, crossing->origin.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerSwitch(RDTracer *tracer, PetscInt point)
{
  RDCrossing *crossing;

  PetscFunctionBegin;
  PetscCall(PetscNew(&crossing));
  crossing->tracer = tracer;
  crossing->point  = point;

  Vec *const vectors[] = {&crossing->slope.u, &crossing->direction.u, &crossing->normal.u, &crossing->trial.u};

  for (int i = 0; i < 4; i++) PetscCall(RDGridCreateVec(tracer->grid, vectors[i]));
  PetscCall(RDTracerRecall(tracer, point, &crossing->origin));
  PetscCall(Cross(crossing));
  for (int i = 0; i < 4; i++) PetscCall(VecDestroy(vectors[i]));
  for (PetscInt i = 0; i < crossing->modes; i++) PetscCall(VecDestroy(&crossing->mode[i]));
  PetscCall(PetscFree(crossing->signature));
  PetscCall(PetscFree(crossing));
  PetscFunctionReturn(PETSC_SUCCESS);
}
