#include "rd/system/analysis/hazards.h"
#include "rd/system/analysis/path.h"

enum { DECADES = 13, MAX_HALVINGS = 1000 };

static const PetscReal FAR      = 1e30; /* beyond any peak */
static const PetscReal APPROACH = 0.9;  /* the fraction of its way to a pole that an iterate may go */

struct _n_RDHazards {
  const PetscInt *ramp_field;
  RDSurvey        survey;
  RDPath          peaks, divisors, ramps;
  RDPath          sums; /* the equations and their operators' operands, which tell a pole from a 0/0 */
};

/* How a node varies along a straight line of states. A part can have a narrow peak only if it is BENT. */
typedef enum { STILL, STRAIGHT, POLYNOMIAL, MONOTONE, BENT, OPAQUE } Shape;

typedef struct {
  PetscInt n;
  RDNode  *node;
} List;

static Shape Classify(const RDSurvey *survey, RDNode e, const Shape shape[], PetscBool *watched)
{
  const RDNodeData *node = &survey->bounds.graph->node[e];
  const RDKey      *key  = &node->key;
  const RDOp        op   = key->op;
  Shape             most = STILL;
  int               vary = 0;

  *watched = PETSC_FALSE;
  for (int i = 0; i < node->operands; i++) {
    most = PetscMax(most, shape[key->operand[i]]);
    vary += shape[key->operand[i]] != STILL;
  }
  if (!vary) return STILL;
  if (most == OPAQUE || !RDIsPointwise(op)) return OPAQUE;
  const PetscBool divides = (PetscBool)(op == RD_OP_DIVIDE && shape[key->operand[1]] != STILL);

  if (op == RD_OP_ADD || op == RD_OP_MULTIPLY || (op == RD_OP_DIVIDE && !divides)) {
    if (vary == 1) return most;
    if (most <= POLYNOMIAL) return op == RD_OP_ADD ? most : POLYNOMIAL;
  } else if (vary == 1 && (most == STRAIGHT || most == MONOTONE) &&
             (RDIsMonotone(op) || divides || op == RD_OP_POWER || op == RD_OP_LESS || op == RD_OP_LESS_EQUAL ||
              op == RD_OP_MIN || op == RD_OP_MAX || (op == RD_OP_IF && shape[key->operand[0]] != STILL)))
    return MONOTONE;
  *watched = (PetscBool)(node->depends & RD_ON_STATE && (op == RD_OP_EXP || isfinite(RDWidth(survey->whole[e]))));
  return BENT;
}

static void Append(List *list, RDNode e)
{
  for (PetscInt i = 0; i < list->n; i++)
    if (list->node[i] == e) return;
  list->node[list->n++] = e;
}

/* Factor by factor, since the square of a divisor never changes its sign. */
static void AddDivisor(const RDSurvey *survey, const Shape shape[], RDNode e, PetscBool seen[], List *divisors)
{
  const RDGraph *g   = survey->bounds.graph;
  const RDKey    key = RDKeyOf(g, e);

  if (seen[e] || !RDDepends(g, e, RD_ON_STATE) || RDLeast(survey->whole[e]) > 0) return;
  seen[e] = PETSC_TRUE;
  if (key.op == RD_OP_MULTIPLY || key.op == RD_OP_ABS)
    for (int i = 0; i < g->node[e].operands; i++) AddDivisor(survey, shape, key.operand[i], seen, divisors);
  else if (shape[e] != OPAQUE && survey->whole[e].lo < 0) Append(divisors, e);
}

static PetscErrorCode SetUpPaths(RDHazards hazards, RDSystem system)
{
  const RDTyped  *typed  = system->data;
  const RDSurvey *survey = &hazards->survey;
  const RDBounds *bounds = &survey->bounds;
  const RDGraph  *g      = bounds->graph;
  List            peaks = {0}, divisors = {0}, sums = {0};
  Shape          *shape;
  PetscBool      *seen;

  PetscFunctionBegin;
  PetscCall(PetscCalloc5(g->n, &shape, g->n, &seen, g->n, &peaks.node, g->n, &divisors.node, g->n, &sums.node));
  for (PetscInt i = 0; i < bounds->inputs; i++) {
    const RDNode e = bounds->input[i];

    if (RDDepends(g, e, RD_ON_STATE | RD_ON_TIME)) shape[e] = STRAIGHT;
    else if (RDDepends(g, e, RD_ON_OLD | RD_ON_NOISE) && !RDIs(g, e, RD_OP_MARGIN)) shape[e] = OPAQUE;
  }
  for (PetscInt i = 0; i < bounds->n; i++) {
    const RDNode e   = bounds->node[i];
    const RDKey  key = RDKeyOf(g, e);
    PetscBool    watched;

    shape[e] = Classify(survey, e, shape, &watched);
    if (watched) peaks.node[peaks.n++] = e;
    if (key.op == RD_OP_DIVIDE) AddDivisor(survey, shape, key.operand[1], seen, &divisors);
    for (int k = 0; !RDIsPointwise(key.op) && k < g->node[e].operands; k++) Append(&sums, key.operand[k]);
  }
  for (PetscInt f = 0; f < survey->formulas; f++) Append(&sums, survey->root[f]);
  PetscCall(RDPathSetUp(&hazards->peaks, system, peaks.n, peaks.node));
  PetscCall(RDPathSetUp(&hazards->divisors, system, divisors.n, divisors.node));
  PetscCall(RDPathSetUp(&hazards->sums, system, divisors.n ? sums.n : 0, sums.node));
  hazards->ramp_field = typed->ramp_field;
  PetscCall(RDPathSetUp(&hazards->ramps, system, typed->ramps, typed->ramp));
  PetscCall(PetscFree5(shape, seen, peaks.node, divisors.node, sums.node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDHazardsCreate(RDSystem system, PetscReal start, PetscReal end, RDHazards *hazards)
{
  PetscFunctionBegin;
  *hazards = NULL;
  if (!system->equation[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(hazards));
  PetscCall(RDSurveySetUp(&(*hazards)->survey, system, start, end));
  PetscCall(SetUpPaths(*hazards, system));
  if (!(*hazards)->peaks.n && !RDHazardsMayHold(*hazards)) PetscCall(RDHazardsDestroy(hazards));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDHazardsDestroy(RDHazards *hazards)
{
  PetscFunctionBegin;
  if (!*hazards) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPathReset(&(*hazards)->peaks));
  PetscCall(RDPathReset(&(*hazards)->divisors));
  PetscCall(RDPathReset(&(*hazards)->sums));
  PetscCall(RDPathReset(&(*hazards)->ramps));
  PetscCall(RDSurveyReset(&(*hazards)->survey));
  PetscCall(PetscFree(*hazards));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDHazardsSkipPeak(RDHazards hazards, PetscReal t0, Vec u0, PetscReal t1, Vec u1, PetscBool *skips)
{
  RDSegment segment = {.t = {t0, t1}};

  PetscFunctionBegin;
  *skips = PETSC_FALSE;
  if (!hazards || !hazards->peaks.n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(u0, &segment.u[0]));
  PetscCall(VecGetArrayRead(u1, &segment.u[1]));
  RDSurveyOver(&hazards->survey, t0, t1);
  PetscCall(RDPathHides(&hazards->peaks, &hazards->survey, &segment, skips));
  PetscCall(VecRestoreArrayRead(u0, &segment.u[0]));
  PetscCall(VecRestoreArrayRead(u1, &segment.u[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RDRange OverField(const RDBounds *bounds, RDNode e, PetscInt field, RDRange range)
{
  for (PetscInt i = 0; i < bounds->inputs; i++)
    if (RDIs(bounds->graph, bounds->input[i], RD_OP_FIELD))
      bounds->range[bounds->input[i]] = RDKeyOf(bounds->graph, bounds->input[i]).tag == field ? range : RD_ANY_VALUE;
  RDBoundsEvaluate(bounds);
  return bounds->range[e];
}

/* The field's value nearest to `from` at which e may leave the ground; NaN if there is none on the way to `to`. */
static PetscReal Flank(const RDBounds *bounds, RDNode e, PetscInt field, RDRange ground, PetscReal from, PetscReal to,
                       int *halvings)
{
  const RDRange   range  = OverField(bounds, e, field, RDBetween(from, to));
  const PetscReal middle = from / 2 + to / 2;

  if (++*halvings > MAX_HALVINGS || !(range.lo < ground.lo || range.hi > ground.hi)) return NAN;
  if (fabs(to - from) <= 1e-12 * fabs(middle) + 1 / FAR) return middle;
  const PetscReal near = Flank(bounds, e, field, ground, from, middle, halvings);

  return isnan(near) ? Flank(bounds, e, field, ground, middle, to, halvings) : near;
}

PetscReal RDHazardsPeakWidth(RDHazards hazards, PetscInt field)
{
  PetscReal width = INFINITY;

  for (PetscInt i = 0; hazards && i < hazards->peaks.n; i++) {
    const RDBounds *bounds = &hazards->survey.bounds;
    const RDNode    e      = hazards->peaks.part[i];
    const PetscReal rise   = RDWidth(hazards->survey.whole[e]) / 4;

    if (bounds->graph->node[e].fields != RDFieldBit(field) || !isfinite(rise)) continue;
    const RDRange below  = OverField(bounds, e, field, RDExactly(-FAR));
    const RDRange ends   = RDHull(below, OverField(bounds, e, field, RDExactly(FAR))),
                  ground = {ends.lo - rise, ends.hi + rise};
    const PetscReal low  = Flank(bounds, e, field, ground, -FAR, FAR, &(int){0});
    const PetscReal high = Flank(bounds, e, field, ground, FAR, -FAR, &(int){0});

    if (high - low > 1e-10 * fabs(high) + 10 / FAR) width = fmin(width, high - low);
    (void)OverField(bounds, e, field, RD_ANY_VALUE);
  }
  return width;
}

static PetscReal ValueAt(const RDPath *path, const RDSegment *segment, PetscInt point, PetscInt part, PetscReal s)
{
  RDPathEvaluate(path, segment, point, 1, RDExactly(s));
  return path->bounds.range[path->part[part]].lo;
}

/* Toward a pole a sum's increments grow by the same factor in each decade. Toward a 0/0 they shrink, or are round-off.
 */
static PetscBool IsPole(const RDPath *sums, const RDSegment *segment, PetscInt point, PetscReal s)
{
  for (PetscInt i = 0; i < sums->n; i++) {
    PetscReal value = ValueAt(sums, segment, point, i, 0), increment = NAN, growth = NAN, distance = s;

    for (int k = 0; k < DECADES; k++) {
      const PetscReal next = ValueAt(sums, segment, point, i, s - (distance /= 10)), ratio = (next - value) / increment;

      if (ratio > 5 && fabs(ratio / growth - 1) < 0.02) return PETSC_TRUE;
      growth    = ratio;
      increment = next - value;
      value     = next;
    }
  }
  return PETSC_FALSE;
}

/* How far along the segment a point may go before a pole; 1 if there is none. */
static PetscReal BeforePole(RDHazards hazards, const RDSegment *segment, PetscInt point, PetscReal approach)
{
  const RDPath *path  = &hazards->divisors;
  PetscReal     reach = 1;

  for (PetscInt i = 0; i < path->n && reach > 0; i++) {
    const PetscReal start = ValueAt(path, segment, point, i, 0);
    RDRange         root  = {0, reach};

    if (!(ValueAt(path, segment, point, i, reach) / start <= 0) || start == 0) continue;
    for (int k = 0; k < 200 && RDWidth(root) > PETSC_MACHINE_EPSILON * root.hi; k++) {
      const PetscReal middle = (root.lo + root.hi) / 2;

      *(ValueAt(path, segment, point, i, middle) / start > 0 ? &root.lo : &root.hi) = middle;
    }
    if (IsPole(&hazards->sums, segment, point, root.lo)) reach = approach * root.lo;
  }
  return reach;
}

/* Newton's method would leap to and fro over a ramp, on both sides of which it sees no slope. A ramp's part is linear
   in the fields, and runs from -1 to 1 across it. */
static PetscReal WithinRamp(RDHazards hazards, PetscInt n, PetscInt k)
{
  const RDPath *path                = &hazards->ramps;
  PetscReal(*margin)[RD_MAX_FIELDS] = path->scope->margin;
  PetscReal reach                   = 1;

  for (PetscInt i = 0; i < path->n; i++) {
    const PetscReal a = path->ends[path->part[i]][k], b = path->ends[path->part[i]][n + k];
    const PetscInt  field = hazards->ramp_field[i];
    const PetscBool level = (PetscBool)(b < 0 ? margin[RD_MARGIN_FOOT][field] == 0 : margin[RD_MARGIN_TOP][field] == 1);

    if (level && a * b < 0 && fabs(a) > 1 && fabs(b) > 1) reach = fmin(reach, a / (a - b));
  }
  return reach;
}

/* The points of a block, a bit for each, at which a part does not keep its sign. If there is one, `ends` is filled. */
static uint64_t Crossings(const RDPath *path, const RDSegment *segment, PetscInt first, PetscInt n)
{
  PetscBool may_vanish = PETSC_FALSE;
  uint64_t  points     = 0;

  if (path->n) RDPathEvaluate(path, segment, first, n, (RDRange){0, 1});
  for (PetscInt i = 0; i < path->n; i++)
    if (RDLeast(path->bounds.range[path->part[i]]) == 0) may_vanish = PETSC_TRUE;
  if (!may_vanish) return 0;
  RDPathTabulate(path, segment, first, n);
  for (PetscInt i = 0; i < path->n; i++) {
    const PetscScalar *a = path->ends[path->part[i]], *b = a + n;

    for (PetscInt k = 0; k < n; k++) points |= (uint64_t)(b[k] / a[k] <= 0) << k;
  }
  return points;
}

/* Returns whether a point has to go back, and moves it in `held` unless that is NULL. */
static int Hold(RDHazards hazards, const RDSegment *segment, PetscBool ramps, PetscReal approach, PetscScalar held[])
{
  const RDGrid grid  = hazards->divisors.grid;
  int          found = 0;

  for (PetscInt first = 0; first < grid->points; first += RD_PATH_BLOCK) {
    const PetscInt n    = PetscMin(RD_PATH_BLOCK, grid->points - first);
    const uint64_t pole = Crossings(&hazards->divisors, segment, first, n);
    const uint64_t ramp = ramps ? Crossings(&hazards->ramps, segment, first, n) : 0;

    for (PetscInt k = 0, p = first; k < n && (pole | ramp) >> k; k++, p++) {
      if (RDPathSkips(&hazards->divisors, p)) continue;
      const PetscReal s = fmin(pole >> k & 1 ? BeforePole(hazards, segment, p, approach) : 1,
                               ramp >> k & 1 ? WithinRamp(hazards, n, k) : 1);

      if (s == 1) continue;
      if (!held) return 1;
      found = 1;
      for (PetscInt i = p * grid->fields; i < (p + 1) * grid->fields; i++)
        held[i] = (1 - s) * segment->u[0][i] + s * held[i];
    }
  }
  return found;
}

/* Looks without writing, which leaves in force all that is kept with the vector. */
static PetscErrorCode Look(RDHazards hazards, RDSegment segment, Vec u0, Vec u1, PetscBool ramps, PetscBool *found)
{
  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u0, &segment.u[0]));
  PetscCall(VecGetArrayRead(u1, &segment.u[1]));
  int any = Hold(hazards, &segment, ramps, 0, NULL);

  PetscCall(VecRestoreArrayRead(u0, &segment.u[0]));
  PetscCall(VecRestoreArrayRead(u1, &segment.u[1]));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, hazards->divisors.grid->comm));
  *found = (PetscBool)any;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDHazardsSkipPole(RDHazards hazards, PetscReal t0, Vec u0, PetscReal t1, Vec u1, PetscBool *skips)
{
  PetscFunctionBegin;
  *skips = PETSC_FALSE;
  if (hazards && hazards->divisors.n) PetscCall(Look(hazards, (RDSegment){.t = {t0, t1}}, u0, u1, PETSC_FALSE, skips));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDHazardsMayHold(RDHazards hazards)
{
  return (PetscBool)(hazards && (hazards->divisors.n || hazards->ramps.n));
}

static PetscErrorCode HoldBack(RDHazards hazards, RDSegment segment, Vec u0, Vec u1, PetscReal approach,
                               PetscBool *moved)
{
  PetscScalar *held;

  PetscFunctionBegin;
  *moved = PETSC_FALSE;
  if (RDHazardsMayHold(hazards)) PetscCall(Look(hazards, segment, u0, u1, PETSC_TRUE, moved));
  if (!*moved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(u0, &segment.u[0]));
  PetscCall(VecGetArray(u1, &held));
  segment.u[1] = held;
  (void)Hold(hazards, &segment, PETSC_TRUE, approach, held);
  PetscCall(VecRestoreArrayRead(u0, &segment.u[0]));
  PetscCall(VecRestoreArray(u1, &held));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDHazardsHoldBack(RDHazards hazards, PetscReal t, Vec u0, Vec u1, PetscBool *moved)
{
  return HoldBack(hazards, (RDSegment){.t = {t, t}}, u0, u1, APPROACH, moved);
}

/* Beside a pole the updates are tiny, so a solve could end there at once; and from that error the next guess would
   cross the pole again, however short the step. */
PetscErrorCode RDHazardsHoldGuess(RDHazards hazards, PetscReal t0, Vec u0, PetscReal t1, Vec u1)
{
  PetscBool moved;

  return HoldBack(hazards, (RDSegment){.t = {t0, t1}}, u0, u1, 0, &moved);
}

/* Puts a point on the end of a ramp, by the ramp's own field. */
static void Project(RDHazards hazards, const RDSegment *segment, PetscInt point, PetscInt ramp, PetscReal end,
                    PetscScalar u[])
{
  const RDPath     *path   = &hazards->ramps;
  const PetscInt    field  = hazards->ramp_field[ramp];
  PetscScalar      *value  = &u[point * path->grid->fields + field];
  const PetscReal   place  = ValueAt(path, segment, point, ramp, 0);
  const PetscScalar before = *value, move = (end - place) * path->scope->margin[RD_MARGIN_WIDTH][field];

  *value += move; /* to learn the slope */
  const PetscReal reached = ValueAt(path, segment, point, ramp, 0);

  *value = reached == place ? before : before + move * (end - place) / (reached - place);
}

PetscErrorCode RDHazardsProject(RDHazards hazards, PetscInt field, int side, PetscReal t, Vec u, PetscReal limit,
                                PetscReal *depth)
{
  const RDPath   *path    = &hazards->ramps;
  const PetscReal end     = side ? 1 : -1;
  RDSegment       segment = {.t = {t, t}};
  PetscScalar    *moved   = NULL;

  PetscFunctionBegin;
  *depth = 0;
  PetscCall(VecGetArray(u, &moved));
  segment.u[1] = segment.u[0] = moved;
  for (PetscInt i = 0; i < path->n; i++) {
    for (PetscInt first = 0; hazards->ramp_field[i] == field && first < path->points; first += RD_PATH_BLOCK) {
      const PetscInt n = PetscMin(RD_PATH_BLOCK, path->points - first);

      RDPathEvaluate(path, &segment, first, n, RDExactly(0));
      const RDRange   range = path->bounds.range[path->part[i]];
      const PetscReal bound = (end * (side ? range.hi : range.lo) - 1) / 2;

      for (PetscInt p = first; bound > 0 && *depth <= limit && p < first + n; p++) {
        const PetscReal beyond = (end * ValueAt(path, &segment, p, i, 0) - 1) / 2;

        if (RDPathSkips(path, p)) continue;
        *depth = fmax(*depth, beyond);
        if (beyond > 0) Project(hazards, &segment, p, i, end, moved);
      }
    }
  }
  PetscCall(VecRestoreArray(u, &moved));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, depth, 1, MPIU_REAL, MPI_MAX, path->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int Differs(const RDPath *path, const RDSegment *segment)
{
  for (PetscInt first = 0; path->n && first < path->points; first += RD_PATH_BLOCK) {
    const PetscInt n    = PetscMin(RD_PATH_BLOCK, path->points - first);
    PetscBool      wide = PETSC_FALSE;

    RDPathEvaluate(path, segment, first, n, (RDRange){0, 1});
    for (PetscInt i = 0; i < path->n; i++) {
      const RDRange range = path->bounds.range[path->part[i]];

      if (RDGreatest(range) > 2 * RDLeast(range)) wide = PETSC_TRUE;
    }
    if (wide) RDPathTabulate(path, segment, first, n);
    for (PetscInt i = 0; wide && i < path->n; i++) {
      const PetscScalar *a = path->ends[path->part[i]], *b = a + n;

      for (PetscInt k = 0; k < n; k++)
        if ((fabs(a[k]) > 2 * fabs(b[k]) || fabs(b[k]) > 2 * fabs(a[k])) && !RDPathSkips(path, first + k)) return 1;
    }
  }
  return 0;
}

PetscErrorCode RDHazardsDiffer(RDHazards hazards, PetscReal t, Vec u0, Vec u1, PetscBool *differ)
{
  RDSegment segment = {.t = {t, t}};

  PetscFunctionBegin;
  *differ = PETSC_FALSE;
  if (!hazards || !hazards->divisors.n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(u0, &segment.u[0]));
  PetscCall(VecGetArrayRead(u1, &segment.u[1]));
  int any = Differs(&hazards->divisors, &segment);

  PetscCall(VecRestoreArrayRead(u0, &segment.u[0]));
  PetscCall(VecRestoreArrayRead(u1, &segment.u[1]));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, hazards->divisors.grid->comm));
  *differ = (PetscBool)any;
  PetscFunctionReturn(PETSC_SUCCESS);
}
