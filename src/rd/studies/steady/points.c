/* The points of a branch: their distances, their eigenvalues, and their rows in the diagram. */
#include "rd/grid/region.h"
#include "rd/studies/steady/branch.h"

static const PetscReal COUNTING = 1e-4; /* the accuracy of modes that only have to be counted */
static const PetscReal DECADE   = 3;    /* times its value: the span of a parameter that runs through several */
/* A span below the first fraction of the parameter is narrow. The second keeps a first point within a longest step. */
static const PetscReal NARROW = 0.1, NARROWEST = 50;

PetscErrorCode RDPointCreate(RDGrid grid, PetscBool tangent, RDPoint *point)
{
  PetscFunctionBegin;
  *point = (RDPoint){0};
  PetscCall(RDGridCreateVec(grid, &point->x.u));
  if (tangent) PetscCall(RDGridCreateVec(grid, &point->tangent.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPointReset(RDPoint *point)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&point->x.u));
  PetscCall(VecDestroy(&point->tangent.u));
  PetscCall(PetscFree(point->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDExtendedAXPBY(RDExtended *y, PetscReal a, PetscReal b, const RDExtended *x)
{
  PetscFunctionBegin;
  y->p = a * x->p + (b == 0 ? 0 : b * y->p);
  PetscCall(b == 0 ? VecCopy(x->u, y->u) : VecAXPBY(y->u, a, b, x->u));
  if (b == 0) PetscCall(VecScale(y->u, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDTracerSpan(const RDTracer *tracer, PetscReal p)
{
  const PetscReal from = tracer->plan->continue_from, to = tracer->plan->continue_to, span = fabs(to - from);

  return from * to > 0 ? fmin(span, DECADE * fmax(fabs(p), fmin(fabs(from), fabs(to)))) : span;
}

PetscReal RDTracerNarrowness(const RDTracer *tracer, PetscReal p)
{
  return PetscClipInterval(NARROW * fabs(p) / RDTracerSpan(tracer, p), 1, NARROWEST);
}

/* The weight of one entry of an unknown; 0 for one that has yet to move. */
static PetscReal Weight(const RDTracer *tracer, PetscInt f)
{
  const RDGrid    grid  = tracer->grid;
  const PetscReal scale = tracer->diagram->arc.scale[f];

  return scale > 0 ? 1 / (scale * scale * RDUnknowns(grid) * (f < grid->fields ? grid->filled : 1)) : 0;
}

PetscErrorCode RDTracerDot(RDTracer *tracer, const RDExtended *v, const RDExtended *w, PetscReal *dot)
{
  const PetscScalar *x, *y;

  PetscFunctionBegin;
  *dot = 0;
  PetscCall(VecGetArrayRead(v->u, &x));
  PetscCall(VecGetArrayRead(w->u, &y));
  for (PetscInt f = 0; f < RDUnknowns(tracer->grid); f++) {
    const RDStride own = RDStrideOf(tracer->grid, f);
    PetscReal      sum = 0;

#pragma omp simd reduction(+ : sum)
    for (PetscInt i = own.first; i < own.end; i += own.step) sum += x[i] * y[i];
    *dot += Weight(tracer, f) * sum;
  }
  PetscCall(VecRestoreArrayRead(v->u, &x));
  PetscCall(VecRestoreArrayRead(w->u, &y));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, dot, 1, MPIU_REAL, MPI_SUM, tracer->grid->comm));
  *dot += v->p * w->p / PetscSqr(RDTracerSpan(tracer, tracer->a.x.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerLower(RDTracer *tracer, const RDExtended *direction, RDExtended *row)
{
  PetscReal weight[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(tracer->grid); f++) weight[f] = Weight(tracer, f);
  PetscCall(VecCopy(direction->u, row->u));
  PetscCall(RDUnknownsScale(tracer->grid, row->u, weight));
  row->p = direction->p / PetscSqr(RDTracerSpan(tracer, tracer->a.x.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerNormalise(RDTracer *tracer, RDExtended *v, PetscReal *length)
{
  PetscFunctionBegin;
  PetscCall(RDTracerDot(tracer, v, v, length));
  *length = PetscSqrtReal(*length);
  if (!(*length > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(v->u, 1 / *length));
  v->p /= *length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerVisit(RDTracer *tracer, PetscReal p)
{
  PetscBool valid;

  PetscFunctionBegin;
  PetscCall(RDSteadyMove(tracer->rest->steady, &tracer->family, p, &valid));
  PetscCheck(valid, tracer->grid->comm, PETSC_ERR_USER_INPUT, "%s", tracer->refusal.text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerCorrect(RDTracer *tracer, const RDExtended *normal, RDExtended *x, RDSteadyOutcome *outcome)
{
  PetscFunctionBegin;
  PetscCall(RDSteadyCorrect(tracer->rest->steady, &tracer->family, normal, x, outcome));
  tracer->softness = outcome->softness;
  if (outcome->cause[0]) ComplaintSet(&tracer->refusal, "%s", outcome->cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerFindTangent(RDTracer *tracer, RDPoint *point, PetscBool *solved)
{
  return RDSteadyTangent(tracer->rest->steady, &tracer->family, &tracer->normal, &point->x, tracer->softness,
                         &point->tangent, solved);
}

/* `doubtful` says that an eigenvalue is too near the axis for its error. */
static PetscErrorCode TakeSpectrum(const RDSpectrum *spectrum, RDPoint *point, PetscBool *doubtful)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(point->value));
  PetscCall(PetscMalloc1(spectrum->n + 1, &point->value));
  point->n = point->critical = point->doubtful = 0;
  point->unstable                              = spectrum->unstable;
  point->truncated                             = spectrum->truncated;
  *doubtful                                    = PETSC_FALSE;
  for (const RDEigenvalue *value = spectrum->value; value < spectrum->value + spectrum->n; value++) {
    if (value->neutral) continue;
    point->value[point->n++] = *value;
    point->doubtful += fabs(value->real) <= value->error;
    if (fabs(value->real) <= 3 * value->error) *doubtful = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerFindSpectrum(RDTracer *tracer, RDPoint *point, PetscInt count, PetscBool nearby,
                                    PetscBool *found)
{
  RDEigenRequest    request = {.count       = PetscMax(count, 1),
                               .unstable    = PETSC_TRUE,
                               .nearby      = nearby,
                               .accuracy    = count ? 0 : COUNTING,
                               .steady      = tracer->rest->steady,
                               .interrupted = RDRestIsInterrupted,
                               .ctx         = tracer->rest};
  const RDSpectrum *spectrum;

  PetscFunctionBegin;
  *found = PETSC_TRUE;
  if (!tracer->eigensolver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDTracerVisit(tracer, point->x.p));
  PetscCall(RDSteadyRelease(tracer->rest->steady));
  for (PetscBool again = PETSC_TRUE; again;) {
    PetscBool doubtful = PETSC_FALSE;

    PetscCall(RDEigensolverSolve(tracer->eigensolver, RDSteadyGetEquation(tracer->rest->steady),
                                 tracer->plan->init_time, point->x.u, &request, &spectrum));
    tracer->run->record.linear_iterations += spectrum->iterations;
    tracer->spectrum = spectrum;
    *found           = spectrum->converged;
    if (!*found) break;
    PetscCall(TakeSpectrum(spectrum, point, &doubtful));

    const PetscBool lacking = (PetscBool)(point->n < count && spectrum->n >= request.count);

    again            = (PetscBool)(lacking || (doubtful && request.accuracy > 0));
    request.count    = spectrum->n + PetscMax(count - point->n, 0);
    request.nearby   = (PetscBool)!lacking;
    request.accuracy = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerBeginBranch(RDTracer *tracer, PetscInt origin)
{
  RDDiagram *diagram = tracer->diagram;

  PetscFunctionBegin;
  PetscCall(PetscRealloc((diagram->branches + 1) * sizeof(RDBranch), &diagram->branch));
  diagram->branch[diagram->branches++] = (RDBranch){.first = diagram->points, .origin = origin, .joins = -1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddRow(RDTracer *tracer, const RDPoint *point)
{
  const RDSystem  system  = &tracer->run->problem->system;
  const RDRecord *record  = &tracer->run->record;
  RDDiagram      *diagram = tracer->diagram;

  PetscFunctionBegin;
  PetscCall(
    PetscRealloc((size_t)(diagram->points / 64 + 1) * 64 * diagram->columns * sizeof(PetscReal), &diagram->table));

  PetscReal *row = RDDiagramRow(diagram, diagram->points);

  row[RD_COLUMN_POINT]          = diagram->points++;
  row[RD_COLUMN_BRANCH]         = diagram->branches - 1;
  row[RD_COLUMN_PARAMETER]      = point->x.p;
  row[RD_COLUMN_UNSTABLE]       = point->unstable;
  row[RD_COLUMN_GROWTH]         = point->n ? point->value[0].real : NAN;
  row[RD_COLUMN_FREQUENCY]      = point->n ? fabs(point->value[0].imag) : NAN;
  row[RD_COLUMN_BIFURCATION]    = point->kind;
  row[RD_COLUMN_MULTIPLICITY]   = point->multiplicity;
  row[RD_COLUMN_HOPF_FREQUENCY] = point->frequency;
  row += RD_FIRST_COLUMNS;
  for (const RDStatistics *field = record->field; field < record->field + system->fields; field++) {
    *row++ = field->mean;
    *row++ = field->rms;
    *row++ = field->min;
    *row++ = field->max;
  }
  if (system->ops.energy) *row++ = record->energy;
  PetscCall(PetscArraycpy(row, record->value, system->records.numbers));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Vec FindMemo(const RDTracer *tracer, PetscInt point)
{
  for (const RDMemo *memo = tracer->memo; memo < tracer->memo + tracer->memos; memo++)
    if (memo->point == point) return memo->u;
  return NULL;
}

/* With a NULL state the memo is left to be filled. */
static PetscErrorCode Remember(RDTracer *tracer, PetscInt point, Vec u)
{
  PetscFunctionBegin;
  if (FindMemo(tracer, point)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscRealloc((tracer->memos + 1) * sizeof(RDMemo), &tracer->memo));

  RDMemo *memo = &tracer->memo[tracer->memos++];

  *memo = (RDMemo){.point = point};
  PetscCall(RDGridCreateVec(tracer->grid, &memo->u));
  if (u) PetscCall(VecCopy(u, memo->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What an earlier launch found is in its snapshot, and its scalars in its row. */
PetscErrorCode RDTracerRecall(RDTracer *tracer, PetscInt point, RDExtended *x)
{
  const RDGrid     grid    = tracer->grid;
  const PetscReal *row     = RDDiagramRow(tracer->diagram, point);
  const PetscReal *scalars = row + tracer->diagram->columns - tracer->run->problem->system.records.numbers;
  PetscScalar     *u;

  PetscFunctionBegin;
  *x = (RDExtended){FindMemo(tracer, point), row[RD_COLUMN_PARAMETER]};
  if (x->u) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Remember(tracer, point, NULL));
  x->u = FindMemo(tracer, point);
  PetscCall(RDOutputReadSnapshot(tracer->run->output, point, x->u));
  PetscCall(VecGetArray(x->u, &u));
  PetscCall(RDGridFillOutside(grid, "-rd_resume", grid->fields, PETSC_TRUE, u));
  PetscCall(VecRestoreArray(x->u, &u));
  for (PetscInt k = 0; k < grid->scalars; k++) PetscCall(RDUnknownSet(grid, x->u, grid->fields + k, scalars[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RememberAroundBranchPoints(RDTracer *tracer, const RDPoint *point, PetscBool joins)
{
  const RDDiagram *diagram = tracer->diagram;
  const PetscInt   i       = diagram->points - 1;

  PetscFunctionBegin;
  if (point->kind == RD_BRANCH_POINT || joins) PetscCall(Remember(tracer, i - 1, tracer->previous));
  if (point->kind == RD_BRANCH_POINT || (i && RDDiagramRow(diagram, i - 1)[RD_COLUMN_BIFURCATION] == RD_BRANCH_POINT))
    PetscCall(Remember(tracer, i, point->x.u));
  PetscCall(VecCopy(point->x.u, tracer->previous));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerEmit(RDTracer *tracer, const RDPoint *point)
{
  const RDPlan     plan    = tracer->plan;
  const RDDiagram *diagram = tracer->diagram;
  RDRecord        *record  = &tracer->run->record;

  PetscFunctionBegin;
  PetscCall(RDTracerVisit(tracer, point->x.p));
  PetscCall(VecCopy(point->x.u, tracer->run->problem->solution));
  record->step = diagram->points;
  record->time = diagram->points;
  PetscCall(RDRestMeasure(tracer->rest));
  PetscCall(AddRow(tracer, point));
  if (plan->continue_depth)
    PetscCall(
      RememberAroundBranchPoints(tracer, point, (PetscBool)(diagram->branch[diagram->branches - 1].joins >= 0)));
  tracer->rest->fraction =
    PetscClipInterval((point->x.p - plan->continue_from) / (plan->continue_to - plan->continue_from), 0, 1);
  PetscCall(RDInfo(tracer->grid->comm, "branch: point %" PetscInt_FMT " at %.9g, with %" PetscInt_FMT " unstable\n",
                   record->step, point->x.p, point->unstable));
  PetscCall(RDRestWrite(tracer->rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}
