#include "rd/system/analysis/events.h"
#include "rd/system/analysis/path.h"

enum { MAX_HALVINGS = 2000, MAX_TERMS = 256, WINDOWS = 2 };

static const PetscReal SAME    = 1e-13;              /* times this close are one */
static const PetscReal SHORTER = 0.7, LEAST = 1e-10; /* a step is cut by the first, down to the second times t */
/* In a step a smooth formula of the time alone crosses at most this fraction of its range, and a table keeps within
   this fraction of it from a straight line. */
static const PetscReal STRIDE = 0.5, BEND = 1e-3;

static const PetscReal INSTANT = 1e-60; /* where the search for a switch at 0 ends */

/* Within a step a source may be this many times as high as at its ends, plus this fraction of its greatest height. */
static const PetscReal FLARE = 1.5, TAIL = 1e-6;

static const PetscReal SLOW = 0.2; /* a moving formula that changes by less of its range hides nothing */

/* A stretch of time that is a few steps long, and lies on multiples of a power of 2. What is found in it is thus the
   same however the run came to it. */
typedef struct {
  PetscReal from, to;
  PetscBool hides;
} Window;

struct _n_RDEvents {
  RDSurvey   survey;
  RDPath     uniform, moving; /* the formulas of the time alone, and those of space and time together */
  Window     window[WINDOWS];
  PetscReal  end;
  PetscReal *change;                                    /* by node, for IsSlow() */
  PetscReal  rate[RD_MAX_FIELDS], level[RD_MAX_FIELDS]; /* the heights of the weakest source and boundary value */
  RDRange   *rest;                                      /* by node, for RDEventsAreOver() */
  PetscBool *moves;                                     /* likewise */
};

typedef enum { FIXED, LINEAR, UNIFORM, MOVING, OTHER } Kind;

/* Sums and products show nothing that their operands do not, except where two moving fronts make a moving pulse. */
static Kind Classify(const RDSurvey *survey, RDNode e, const Kind kind[], PetscBool *watched)
{
  const RDGraph    *g       = survey->bounds.graph;
  const RDNodeData *node    = &g->node[e];
  const RDKey      *key     = &node->key;
  const Kind        own     = node->depends & RD_ON_SPACE ? MOVING : UNIFORM;
  Kind              highest = FIXED;

  *watched = PETSC_FALSE;
  if (node->depends & (RD_ON_STATE | RD_ON_OLD | RD_ON_NOISE)) return OTHER;
  if (!(node->depends & RD_ON_TIME)) return FIXED;
  for (int i = 0; i < node->operands; i++) highest = PetscMax(highest, kind[key->operand[i]]);
  if (highest == OTHER || !RDIsPointwise(key->op)) return OTHER;
  const Kind a = kind[key->operand[0]], b = kind[key->operand[1]];

  if (key->op == RD_OP_SPREAD || key->op == RD_OP_AVERAGE || (key->op == RD_OP_DIVIDE && b == FIXED)) return highest;
  if (key->op == RD_OP_ADD || key->op == RD_OP_MULTIPLY) {
    *watched = (PetscBool)(a == own && b == own);
    return highest;
  }
  /* The reciprocal of a divisor that passes 0 has a pole, which the quotient may not have. */
  *watched = (PetscBool)(key->op != RD_OP_DIVIDE || key->operand[0] != RD_ONE || isfinite(RDWidth(survey->whole[e])));
  return own;
}

/* Whether only the conditions on the box hold the time */
static PetscBool MovesOnlyAtRim(RDSystem system)
{
  const RDTyped *typed = system->data;

  for (PetscInt f = 0; f < system->fields; f++)
    if (RDDepends(typed->domain.graph, typed->equation[f], RD_ON_TIME)) return PETSC_FALSE;
  return (PetscBool)(!system->grid->inside && !typed->moving_bounds);
}

static PetscErrorCode SetUpPaths(RDEvents events, RDSystem system)
{
  const RDBounds *bounds = &events->survey.bounds;
  const RDGraph  *g      = bounds->graph;
  PetscInt        n[2]   = {0};
  RDNode         *part[2];
  Kind           *kind;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(g->n, &kind, bounds->n, &part[0], bounds->n, &part[1]));
  for (PetscInt i = 0; i < bounds->inputs; i++)
    if (RDIs(g, bounds->input[i], RD_OP_TIME)) kind[bounds->input[i]] = LINEAR;
  for (PetscInt i = 0; i < bounds->n; i++) {
    const RDNode e      = bounds->node[i];
    const int    moving = RDDepends(g, e, RD_ON_SPACE);
    PetscBool    watched;

    kind[e] = Classify(&events->survey, e, kind, &watched);
    if (watched) part[moving][n[moving]++] = e;
  }
  PetscCall(RDPathSetUp(&events->uniform, system, n[0], part[0]));
  PetscCall(RDPathSetUp(&events->moving, system, n[1], part[1]));
  events->moving.rim = MovesOnlyAtRim(system);
  PetscCall(PetscFree3(kind, part[0], part[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The least height of the terms of a sum that hold the time and no field */
static PetscReal Weakest(const RDSurvey *survey, RDNode e, int *visits)
{
  const RDGraph *g = survey->bounds.graph;
  PetscReal      c;

  if (e == RD_NONE || !RDDepends(g, e, RD_ON_TIME) || ++*visits > MAX_TERMS) return INFINITY;
  const RDKey key = RDKeyOf(g, RDSplit(g, e, &c));

  if (key.op == RD_OP_ADD)
    return fabs(c) * fmin(Weakest(survey, key.operand[0], visits), Weakest(survey, key.operand[1], visits));
  return RDDepends(g, e, RD_ON_STATE) ? INFINITY : RDGreatest(survey->whole[e]);
}

static void FindHeights(RDEvents events, RDSystem system)
{
  const RDTyped  *typed  = system->data;
  const RDSurvey *survey = &events->survey;

  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    events->rate[f]  = Weakest(survey, typed->equation[f], &(int){0});
    events->level[f] = INFINITY;
    for (int w = 0; f < system->fields && w < RD_BOUNDARIES; w++) {
      const RDNode   *formula = typed->domain.boundary[f][w].formula;
      const PetscReal length  = system->grid->hi[w / 2 % 3] - system->grid->lo[w / 2 % 3];

      events->rate[f]  = fmin(events->rate[f], Weakest(survey, formula[RD_FLUX], &(int){0}) / length);
      events->level[f] = fmin(events->level[f], Weakest(survey, formula[RD_VALUE], &(int){0}));
    }
  }
}

PetscErrorCode RDEventsCreate(RDSystem system, PetscReal start, PetscReal end, RDEvents *events)
{
  const RDTyped *typed = system->data;

  PetscFunctionBegin;
  *events = NULL;
  if (!system->equation[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(events));
  (*events)->end = end;
  PetscCall(RDSurveySetUp(&(*events)->survey, system, start, end));
  if (!(*events)->survey.timed) PetscFunctionReturn(RDEventsDestroy(events));
  PetscCall(PetscCalloc3(typed->domain.graph->n, &(*events)->change, typed->domain.graph->n, &(*events)->rest,
                         typed->domain.graph->n, &(*events)->moves));
  PetscCall(SetUpPaths(*events, system));
  FindHeights(*events, system);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDEventsDestroy(RDEvents *events)
{
  PetscFunctionBegin;
  if (!*events) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPathReset(&(*events)->uniform));
  PetscCall(RDPathReset(&(*events)->moving));
  PetscCall(RDSurveyReset(&(*events)->survey));
  PetscCall(PetscFree3((*events)->change, (*events)->rest, (*events)->moves));
  PetscCall(PetscFree(*events));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Kinks(RDOp op)
{
  return (PetscBool)(op == RD_OP_ABS || op == RD_OP_MIN || op == RD_OP_MAX);
}

/* The range of e; for a function with a kink, that of the truth value which picks its branch */
static RDRange UniformRange(RDEvents events, RDNode e, PetscReal from, PetscReal to)
{
  RDPathEvaluate(&events->uniform, &(RDSegment){.t = {from, to}}, 0, 1, (RDRange){0, from < to});

  const RDKey    key   = RDKeyOf(events->uniform.bounds.graph, e);
  const RDRange *range = events->uniform.bounds.range, a = range[key.operand[0]], b = range[key.operand[1]];

  return Kinks(key.op) ? (RDRange){a.hi < b.lo, a.lo < b.hi} : range[e];
}

/* Whether a range of values of e, which has just been evaluated, is that of a jump */
static PetscBool IsJump(RDEvents events, RDNode e, RDRange range)
{
  const RDKey key = RDKeyOf(events->uniform.bounds.graph, e);

  return (PetscBool)(RDWidth(range) >
                     (key.op == RD_OP_MOD ? RDLeast(events->uniform.bounds.range[key.operand[1]]) / 2 : 0));
}

/* Halves the stretch down to neighbouring numbers. Bounds that never decide, as in max(t, 1) > t, end the search. */
static PetscReal FirstJump(RDEvents events, RDNode e, PetscReal from, PetscReal to, int *halvings)
{
  const PetscReal middle = from / 2 + to / 2;

  if (++*halvings > MAX_HALVINGS || !IsJump(events, e, UniformRange(events, e, from, to))) return PETSC_MAX_REAL;
  RDSurveyOver(&events->survey, from, to);
  if (!events->survey.live[e]) return PETSC_MAX_REAL;
  if (middle <= from || middle >= to || to - from < INSTANT) {
    const RDRange before = UniformRange(events, e, from, from), after = UniformRange(events, e, to, to);

    if (!IsJump(events, e, RDHull(before, after))) return PETSC_MAX_REAL;
    if (fabs(from) < 1e3 * INSTANT) return 0;
    return (float)to == to ? to : from; /* the rounder of the two */
  }
  const PetscReal first = FirstJump(events, e, from, middle, halvings);

  return first < PETSC_MAX_REAL ? first : FirstJump(events, e, middle, to, halvings);
}

static PetscReal FirstSwitch(RDEvents events, PetscReal from, PetscReal to)
{
  const RDPath *path  = &events->uniform;
  PetscReal     first = PETSC_MAX_REAL;

  for (PetscInt i = 0; i < path->n && from < to; i++) {
    const RDNode e        = path->part[i];
    int          halvings = 0;

    if (RDJumps(RDKeyOf(path->bounds.graph, e).op) || Kinks(RDKeyOf(path->bounds.graph, e).op))
      first = fmin(first, FirstJump(events, e, from, fmin(first, to), &halvings));
  }
  return first;
}

/* What counts as the same time as t. Around 0 that follows from the length of the stretch at hand. */
static PetscReal Margin(PetscReal t, PetscReal length)
{
  return SAME * (t != 0 ? fabs(t) : fmin(length, 1) * SAME);
}

PetscReal RDEventsNextSwitch(RDEvents events, PetscReal t, PetscReal until)
{
  if (!events) return PETSC_MAX_REAL;
  return FirstSwitch(events, t + Margin(t, until - t), fmin(until + Margin(until, until - t), PETSC_MAX_REAL));
}

PetscBool RDEventsSwitchAt(RDEvents events, PetscReal t)
{
  return (PetscBool)(events && FirstSwitch(events, t - Margin(t, 1), t + Margin(t, 1)) < PETSC_MAX_REAL);
}

/* The evaluator may round otherwise than the bounds do, so the times keep well clear of a switch. */
void RDEventsInside(RDEvents events, PetscReal t, PetscReal h, PetscReal inside[2])
{
  const PetscReal clearance = fmin(h / 4, fmax(1e-9 * h, 2 * SAME * (fabs(t) + h)));

  inside[0] = RDEventsSwitchAt(events, t) ? t + clearance : PETSC_MIN_REAL;
  inside[1] = RDEventsSwitchAt(events, t + h) ? t + h - clearance : PETSC_MAX_REAL;
}

static PetscErrorCode Hides(RDEvents events, RDPath *path, PetscReal from, PetscReal to, PetscBool *hides)
{
  PetscFunctionBegin;
  if (path->n) RDSurveyOver(&events->survey, from, to);
  PetscCall(RDPathHides(path, &events->survey, &(RDSegment){.t = {from, to}}, hides));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the moving formulas change so slowly, at any point, that no point need be looked at */
static PetscBool IsSlow(RDEvents events, PetscReal from, PetscReal to)
{
  const RDBounds *bounds = &events->survey.bounds;

  RDSurveyOver(&events->survey, from, to);
  for (PetscInt i = 0; i < bounds->inputs; i++)
    if (RDIs(bounds->graph, bounds->input[i], RD_OP_TIME)) events->change[bounds->input[i]] = to - from;
  RDBoundsChange(bounds, events->change);
  for (PetscInt i = 0; i < events->moving.n; i++) {
    const RDNode e = events->moving.part[i];

    if (RDIs(bounds->graph, e, RD_OP_ADD) || RDIs(bounds->graph, e, RD_OP_MULTIPLY) || !events->survey.live[e])
      continue;
    if (!isfinite(events->change[e]) || events->change[e] > SLOW * RDWidth(bounds->range[e])) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* How far a node ranges over the whole box in a stretch of time */
static PetscReal Spread(RDEvents events, RDNode e, PetscReal from, PetscReal to)
{
  RDSurveyOver(&events->survey, from, to);
  return events->survey.live[e] ? RDWidth(events->survey.bounds.range[e]) : 0;
}

/* Whether there is an instant at which it ranges further than `most` */
static PetscBool Flares(RDEvents events, RDNode e, PetscReal from, PetscReal to, PetscReal most, int *halvings)
{
  const PetscReal middle = from / 2 + to / 2;

  if (++*halvings > MAX_HALVINGS / 10 || !(Spread(events, e, from, to) > most)) return PETSC_FALSE;
  return (PetscBool)(Spread(events, e, middle, middle) > most || Flares(events, e, from, middle, most, halvings) ||
                     Flares(events, e, middle, to, most, halvings));
}

/* A source that is taken by cell means may come and go without touching a point. */
static PetscBool HidesBetweenPoints(RDEvents events, PetscReal from, PetscReal to)
{
  const RDBounds *bounds = &events->survey.bounds;

  for (PetscInt i = 0; i < bounds->n; i++) {
    const RDNode e = bounds->node[i];

    if (!RDIs(bounds->graph, e, RD_OP_AVERAGE) || !RDDepends(bounds->graph, e, RD_ON_TIME)) continue;
    const PetscReal ends = fmax(Spread(events, e, from, from), Spread(events, e, to, to));

    if (Flares(events, e, from, to, FLARE * ends + TAIL * RDWidth(events->survey.whole[e]), &(int){0}))
      return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* To look at every point costs as much as many steps, so one look serves for many steps where it can. */
static PetscErrorCode HidesMoving(RDEvents events, PetscReal from, PetscReal to, PetscBool *hides)
{
  static const int longer[WINDOWS] = {5, 2};

  PetscFunctionBegin;
  *hides = HidesBetweenPoints(events, from, to);
  if (*hides) PetscFunctionReturn(PETSC_SUCCESS);
  *hides = (PetscBool)(events->moving.n > 0 && !IsSlow(events, from, to));
  for (int i = 0; i < WINDOWS && *hides; i++) {
    const PetscReal length = ldexp(1, ilogb(to - from) + longer[i]), start = floor(from / length) * length;
    const PetscReal end    = start + 1.5 * length;
    Window         *window = &events->window[i];

    if (window->from != start || window->to != end) {
      *window = (Window){.from = start, .to = end};
      PetscCall(Hides(events, &events->moving, start, end, &window->hides));
    }
    *hides = window->hides;
  }
  if (*hides) PetscCall(Hides(events, &events->moving, from, to, hides));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two steep ramps may make a pulse though no formula holds both, as in u tanh(t - 5) + lap(u) - u tanh(t - 6). */
static PetscBool IsHasty(RDEvents events, PetscReal from, PetscReal to)
{
  const RDPath  *path = &events->uniform;
  const RDGraph *g    = path->bounds.graph;

  RDPathAtEnds(path, &(RDSegment){.t = {from, to}}, 0);
  for (PetscInt i = 0; i < path->n; i++) {
    const RDNode    e    = path->part[i];
    const RDKey     key  = RDKeyOf(g, e);
    const PetscReal span = RDWidth(events->survey.whole[e]);

    if (!events->survey.live[e] || RDJumps(key.op)) continue;
    if (RDWidth(path->band[i]) > STRIDE * span + SAME * RDGreatest(path->band[i])) return PETSC_TRUE;
    if (key.op == RD_OP_TABLE &&
        RDTableBend(&g->table[key.tag], events->survey.bounds.range[key.operand[0]]) > BEND * span)
      return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

PetscErrorCode RDEventsLimit(RDEvents events, PetscReal t, PetscReal *h)
{
  const PetscReal least = LEAST * (t != 0 ? fabs(t) : *h);

  PetscFunctionBegin;
  for (; events && *h > least; *h *= SHORTER) {
    PetscReal inside[2];
    PetscBool hides;

    RDEventsInside(events, t, *h, inside);
    const PetscReal from = fmax(t, inside[0]), to = fmin(t + *h, inside[1]);

    PetscCall(Hides(events, &events->uniform, from, to, &hides));
    if (hides || IsHasty(events, from, to)) continue;
    PetscCall(HidesMoving(events, from, to, &hides));
    if (!hides) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step may end on the very top of a short pulse, so the stretch from its middle is looked at too. */
PetscErrorCode RDEventsOutrun(RDEvents events, PetscReal t, PetscReal h, PetscBool *outrun)
{
  PetscFunctionBegin;
  *outrun = PETSC_FALSE;
  if (!events) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal first = RDEventsNextSwitch(events, t - 2 * Margin(t, h), t + h);

  if (first < PETSC_MAX_REAL)
    *outrun =
      (PetscBool)(RDEventsNextSwitch(events, first + 1e-9 * h, fmin(first + 0.99 * h, events->end)) < PETSC_MAX_REAL);
  for (int half = 0; half < 2 && !*outrun && t + (1 + half) * h / 2 < events->end; half++) {
    const PetscReal from = t + half * h / 2, to = fmin(from + h, events->end);

    if (RDEventsNextSwitch(events, from - 2 * Margin(from, h), to) == PETSC_MAX_REAL)
      PetscCall(Hides(events, &events->uniform, from, to, outrun));
    if (!*outrun) PetscCall(HidesMoving(events, from, to, outrun));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A part has come to rest if its range is narrow, or if all that it is made of has. */
PetscBool RDEventsAreOver(RDEvents events, PetscReal t, PetscReal fraction)
{
  if (!events || t >= events->end) return PETSC_TRUE;
  const RDSurvey *survey = &events->survey;
  const RDGraph  *g      = survey->bounds.graph;
  const PetscReal from   = t + Margin(t, events->end - t);

  RDSurveyInPieces(survey, from, events->end, events->rest);
  RDSurveyOver(survey, from, events->end);
  for (PetscInt i = 0; i < survey->bounds.n; i++) {
    const RDNode      e    = survey->bounds.node[i];
    const RDNodeData *node = &g->node[e];
    const PetscReal   span = RDWidth(survey->whole[e]);

    events->moves[e] = PETSC_FALSE;
    if (!survey->live[e] || RDWidth(events->rest[e]) <= (isfinite(span) ? fraction * span : 0)) continue;
    for (int k = 0; k < node->operands; k++)
      if (events->moves[node->key.operand[k]] || RDIs(g, node->key.operand[k], RD_OP_TIME))
        events->moves[e] = PETSC_TRUE;
  }
  for (PetscInt f = 0; f < survey->formulas; f++)
    if (events->moves[survey->root[f]] || RDIs(g, survey->root[f], RD_OP_TIME)) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscReal RDEventsForcing(RDEvents events, PetscInt field, PetscReal h)
{
  const PetscReal least = events ? fmin(events->rate[field] * h, events->level[field]) : 0;

  return isfinite(least) ? least : 0;
}
