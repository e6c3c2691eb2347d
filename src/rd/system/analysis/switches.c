#include "rd/system/analysis/switches.h"
#include <float.h>
#include "rd/formula/bounds.h"
#include "rd/formula/jumps.h"
#include "rd/system/analysis/astyped.h"

static const PetscReal ALIKE = 1e-9; /* two switches whose rates agree so far move as one */

typedef struct {
  RDNode node, by_time, by_parameter; /* the last two are derivatives of its level */
} Switch;

struct _n_RDSwitches {
  RDAsTyped  formulas;
  RDBounds   bounds;
  PetscInt   n;
  Switch    *list;
  PetscReal *piece; /* of each, at an earlier time */
};

/* Lists all jumps in time alone, and gives whether the parameter stands in any. */
static PetscErrorCode ListSwitches(RDSwitches switches, PetscBool *moves)
{
  RDGraph *g = switches->formulas.graph;
  PetscInt n, roots = 0;
  RDNode  *list, *root;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, switches->formulas.n, switches->formulas.root, &n, &list));
  PetscCall(PetscMalloc2(n, &switches->list, n, &switches->piece));
  PetscCall(PetscMalloc1(3 * n, &root));
  for (PetscInt i = 0; i < n; i++) {
    if (!RDJumps(RDKeyOf(g, list[i]).op) || !RDIsOfTime(g, list[i]) || RDDepends(g, list[i], RD_ON_SPACE)) continue;

    const RDNode level = RDJumpLevel(g, list[i]);
    Switch      *own   = &switches->list[switches->n++];

    own->node    = list[i];
    own->by_time = RDPartialBy(g, level, RDLeaf(g, RD_OP_TIME, 0));
    RDDifferentiateByParameter(g, (RDRoots){1, &level}, &own->by_parameter);
    root[roots++] = own->node;
    root[roots++] = own->by_time;
    root[roots++] = own->by_parameter;
    if (own->by_parameter != RD_ZERO) *moves = PETSC_TRUE;
  }
  PetscCall(RDBoundsSetUp(&switches->bounds, g, roots, root, ~0U, PETSC_FALSE));
  PetscCall(PetscFree(root));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSwitchesCreate(RDSystem system, PetscInt parameter, RDSwitches *switches)
{
  PetscBool moves = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscNew(switches));
  PetscCall(RDAsTypedRead(system, parameter, &(*switches)->formulas));
  PetscCall(ListSwitches(*switches, &moves));
  if (!moves) PetscCall(RDSwitchesDestroy(switches));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSwitchesDestroy(RDSwitches *switches)
{
  PetscFunctionBegin;
  if (!*switches) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDBoundsReset(&(*switches)->bounds));
  PetscCall(RDAsTypedReset(&(*switches)->formulas));
  PetscCall(PetscFree2((*switches)->list, (*switches)->piece));
  PetscCall(PetscFree(*switches));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void EvaluateAt(RDSwitches switches, PetscReal t)
{
  for (PetscInt i = 0; i < switches->bounds.inputs; i++)
    switches->bounds.range[switches->bounds.input[i]] = RDExactly(t);
  RDBoundsEvaluate(&switches->bounds);
}

static PetscReal Piece(RDSwitches switches, PetscInt i)
{
  const RDRange *range = switches->bounds.range;
  const RDNode   e     = switches->list[i].node;
  const RDKey    key   = RDKeyOf(switches->formulas.graph, e);

  return RDJumpPiece(key.op, range[e].lo, range[key.operand[0]].lo, range[key.operand[1]].lo);
}

static void KeepPieces(RDSwitches switches, PetscReal t)
{
  EvaluateAt(switches, t);
  for (PetscInt i = 0; i < switches->n; i++) switches->piece[i] = Piece(switches, i);
}

static PetscBool Flips(RDSwitches switches, PetscInt i)
{
  return (PetscBool)(fabs(Piece(switches, i) - switches->piece[i]) > 0);
}

static PetscBool AnyFlips(RDSwitches switches, PetscReal t)
{
  EvaluateAt(switches, t);
  for (PetscInt i = 0; i < switches->n; i++)
    if (Flips(switches, i)) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscReal RDSwitchesNext(RDSwitches switches, PetscReal from, PetscReal to)
{
  if (!switches || from >= to) return PETSC_MAX_REAL;
  KeepPieces(switches, from);
  if (!AnyFlips(switches, to)) return PETSC_MAX_REAL;
  for (int halving = 0; halving < DBL_MANT_DIG; halving++) {
    const PetscReal middle = from / 2 + to / 2;

    *(AnyFlips(switches, middle) ? &to : &from) = middle;
  }
  return to;
}

/* Whether another switch flips within a node's formula, as mod() does in mod(t, P) < w when a period ends */
static PetscBool FollowsAnother(RDSwitches switches, RDNode e)
{
  const RDNodeData *node = &switches->formulas.graph->node[e];

  for (int k = 0; k < node->operands; k++) {
    for (PetscInt i = 0; i < switches->n; i++)
      if (switches->list[i].node == node->key.operand[k] && Flips(switches, i)) return PETSC_TRUE;
    if (FollowsAnother(switches, node->key.operand[k])) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* The level L(t, p) stays at its value, so dt/dp = -L_p / L_t. */
PetscErrorCode RDSwitchesGetRate(RDSwitches switches, const PetscReal around[2], PetscReal *rate)
{
  PetscBool found = PETSC_FALSE;

  PetscFunctionBegin;
  *rate = 0;
  if (!switches) PetscFunctionReturn(PETSC_SUCCESS);
  KeepPieces(switches, around[0]);
  EvaluateAt(switches, around[1]);
  for (PetscInt i = 0; i < switches->n; i++) {
    const Switch   *own   = &switches->list[i];
    const RDRange  *range = switches->bounds.range;
    const PetscReal speed = own->by_parameter == RD_ZERO ? 0 : -range[own->by_parameter].lo / range[own->by_time].lo;

    if (!Flips(switches, i) || FollowsAnother(switches, own->node)) continue;
    PetscCheck(isfinite(speed) && (!found || fabs(speed - *rate) <= ALIKE * fabs(speed)),
               switches->formulas.system->grid->comm, PETSC_ERR_USER_INPUT,
               "There is no derivative by %s at its value, where it parts two switches that coincide at t = %g",
               switches->formulas.name->name, around[1]);
    *rate = speed;
    found = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
