/* Two branches join if their difference vanishes where the comparison flips. That is tested as identities are, at
   random places (Schwartz and Zippel), with the operators as further unknowns. A jump that cannot be shown to close
   counts as open. */
#include "rd/formula/jumps.h"
#include "base/hash.h"

enum { TRIALS = 24, SHOTS = 16, HALVINGS = 200, DECADES = 12 };

/* Branches join if they differ by the first fraction of what they do a little way off. That way is the second fraction
   of the input, or the third if the input is 0. */
static const PetscReal JOINED = 1e-4, ASIDE = 1e-3, ASIDE_OF_ZERO = 1e-9;
static const PetscReal ROUND_OFF = 1e-14;

typedef struct {
  const RDGraph *g;
  const RDRange *box;
  PetscInt       n, own; /* nodes of all the formulas, and of the comparison */
  RDNode        *list, *own_list;
  PetscBool     *watched;
  PetscReal     *value[2], *piece[2], *gap; /* by node: on each side of the jump, and their difference */
  uint64_t       draws;
} Test;

RDNode RDJumpLevel(RDGraph *g, RDNode e)
{
  const RDKey key = RDKeyOf(g, e);

  if (key.op == RD_OP_MOD) return RDBinary(g, RD_OP_DIVIDE, key.operand[0], key.operand[1]);
  return g->node[e].operands == 2 ? RDSubtract(g, key.operand[1], key.operand[0]) : key.operand[0];
}

PetscReal RDJumpPiece(RDOp op, PetscReal value, PetscReal a, PetscReal b)
{
  return op == RD_OP_MOD ? round((a - value) / b) : op == RD_OP_SIGN ? copysign(1, value) : value;
}

static PetscReal Draw(Test *test)
{
  return HashUnit(HashMix(test->draws++));
}

static PetscBool IsInput(RDOp op)
{
  return (PetscBool)(op != RD_OP_CONSTANT && !RDIsPointwise(op));
}

/* Of about 1, or if it is `wild` of any size */
static PetscReal Sample(Test *test, RDKey key, PetscBool wild)
{
  const PetscReal sign = Draw(test) < (wild ? 0.5 : 0.2) ? -1 : 1, r = Draw(test);

  if (key.op == RD_OP_COORDINATE || key.op == RD_OP_TIME) {
    const RDRange range = test->box[key.op == RD_OP_TIME ? 3 : key.tag];

    return sign > 0 ? range.lo + r * RDWidth(range) : (2 * r - 1) * RDWidth(range); /* a kernel has offsets */
  }
  if (key.op == RD_OP_CONSTANT || (key.op == RD_OP_PARAMETER && !wild)) return key.value;
  return sign * (wild ? pow(10, DECADES * (2 * r - 1)) : r);
}

/* With the pieces that are `forced`, if there are any; else it notes them in `found`. */
static void Evaluate(const Test *test, PetscInt n, const RDNode list[], const PetscReal forced[], PetscReal found[],
                     PetscReal value[])
{
  for (PetscInt i = 0; i < n; i++) {
    const RDNode             e         = list[i];
    const RDKey              key       = RDKeyOf(test->g, e);
    const PetscScalar *const operand[] = {&value[key.operand[0]], &value[key.operand[1]], &value[key.operand[2]]};

    if (!RDIsPointwise(key.op)) continue;
    RDPointwiseApply(test->g, &key, 1, operand, &value[e]);
    if (!RDJumps(key.op)) continue;
    if (!forced) found[e] = RDJumpPiece(key.op, value[e], *operand[0], *operand[1]);
    else if (test->piece[0][e] != test->piece[1][e])
      value[e] = key.op == RD_OP_MOD ? *operand[0] - forced[e] * *operand[1] : forced[e];
  }
}

static PetscReal PieceAt(const Test *test, RDNode e, RDNode input, PetscReal x)
{
  test->value[0][input] = x;
  Evaluate(test, test->own, test->own_list, NULL, test->piece[0], test->value[0]);
  return test->piece[0][e];
}

/* The greatest difference between the two sides' formulas at x. Sums and products pass on their operands' differences,
   so that no great term hides the jump of a small one. NaN if a side is undefined. */
static PetscReal Gap(const Test *test, RDNode input, PetscReal x)
{
  const PetscReal *left = test->value[0], *right = test->value[1];
  PetscReal       *gap = test->gap, greatest = 0;

  for (int side = 0; side < 2; side++) {
    test->value[side][input] = x;
    Evaluate(test, test->n, test->list, test->piece[side], NULL, test->value[side]);
  }
  for (PetscInt i = 0; i < test->n; i++) {
    const RDNode    e = test->list[i], a = RDKeyOf(test->g, e).operand[0], b = RDKeyOf(test->g, e).operand[1];
    const PetscBool sum = RDIs(test->g, e, RD_OP_ADD), product = RDIs(test->g, e, RD_OP_MULTIPLY);
    PetscReal       part[] = {right[e], -left[e]};

    if (isnan(left[e]) && isnan(right[e])) part[0] = part[1] = 0;
    else if (sum || product) {
      part[0] = gap[a] != 0 ? gap[a] * (sum ? 1 : right[b]) : 0;
      part[1] = gap[b] != 0 ? gap[b] * (sum ? 1 : left[a]) : 0;
    }
    gap[e] = fabs(part[0] + part[1]) <= ROUND_OFF * fabs(part[0]) ? 0 : part[0] + part[1];
    if (test->watched[e] && isnan(gap[e])) return NAN;
    if (test->watched[e]) greatest = fmax(greatest, fabs(gap[e]));
  }
  return greatest;
}

typedef enum { UNKNOWN, JOINS, JUMPS } Verdict;

/* Moves one input until e flips, and compares the two sides there. */
static Verdict Try(Test *test, RDNode e)
{
  RDNode input = RD_NONE;

  for (PetscInt i = 0; i < test->n; i++)
    test->value[0][test->list[i]] = test->value[1][test->list[i]] =
      Sample(test, RDKeyOf(test->g, test->list[i]), PETSC_FALSE);
  for (PetscInt i = 0, seen = 0; i < test->own; i++)
    if (IsInput(RDKeyOf(test->g, test->own_list[i]).op) && Draw(test) * (PetscReal)++seen < 1)
      input = test->own_list[i];

  PetscReal       x[2]  = {test->value[0][input], test->value[0][input]};
  const PetscReal first = PieceAt(test, e, input, x[0]);

  for (int shot = 0; PieceAt(test, e, input, x[1]) == first; shot++) {
    if (shot == SHOTS) return UNKNOWN;
    x[1] = Sample(test, RDKeyOf(test->g, input), PETSC_TRUE);
  }
  for (int i = 0; i < HALVINGS && nextafter(x[0], x[1]) != x[1]; i++) {
    const PetscReal middle = x[0] / 2 + x[1] / 2;

    x[PieceAt(test, e, input, middle) != first] = middle;
  }
  for (int side = 0; side < 2; side++) {
    test->value[side][input] = x[side];
    Evaluate(test, test->n, test->list, NULL, test->piece[side], test->value[side]);
  }

  const PetscReal way   = fabs(x[0]) > PetscSqr(PETSC_MACHINE_EPSILON) ? ASIDE * fabs(x[0]) : ASIDE_OF_ZERO;
  const PetscReal there = fmin(Gap(test, input, x[0]), Gap(test, input, x[1]));
  const PetscReal aside = fmax(Gap(test, input, x[0] - way), Gap(test, input, x[0] + way));

  return !(aside > 0) || isnan(there) ? UNKNOWN : there <= JOINED * aside ? JOINS : JUMPS;
}

static PetscErrorCode Joins(Test *test, RDNode e, PetscBool *joins)
{
  Verdict verdict = UNKNOWN;

  PetscFunctionBegin;
  PetscCall(RDGraphList(test->g, 1, &e, &test->own, &test->own_list));
  for (int trial = 0; trial < TRIALS && verdict != JUMPS; trial++) {
    const Verdict found = Try(test, e);

    if (found != UNKNOWN) verdict = found;
  }
  PetscCall(PetscFree(test->own_list));
  *joins = (PetscBool)(verdict == JOINS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the nodes of the roots and of their kernels, and marks those that must not jump. */
static PetscErrorCode List(Test *test, RDRoots roots)
{
  const RDGraph *g = test->g;
  PetscInt       n = roots.n;
  RDNode        *root;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, roots.n, roots.node, &test->n, &test->list));
  PetscCall(PetscMalloc1(roots.n + test->n, &root));
  PetscCall(PetscArraycpy(root, roots.node, roots.n));
  for (PetscInt i = 0; i < test->n; i++) {
    const RDKey key = RDKeyOf(g, test->list[i]);

    if (key.op == RD_OP_CONVOLUTION) root[n++] = key.tag;
    for (int k = 0; !RDIsPointwise(key.op) && k < g->node[test->list[i]].operands; k++)
      test->watched[key.operand[k]] = PETSC_TRUE;
  }
  for (PetscInt i = 0; i < n; i++) test->watched[root[i]] = PETSC_TRUE;
  PetscCall(PetscFree(test->list));
  PetscCall(RDGraphList(g, n, root, &test->n, &test->list));
  PetscCall(PetscFree(root));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFindJump(const RDGraph *g, RDRoots roots, const RDRange box[4], unsigned on, unsigned and_on,
                          RDNode *jump)
{
  Test      test  = {.g = g, .box = box};
  PetscBool joins = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(PetscCalloc6(g->n, &test.watched, g->n, &test.value[0], g->n, &test.value[1], g->n, &test.piece[0], g->n,
                         &test.piece[1], g->n, &test.gap));
  PetscCall(List(&test, roots));
  *jump = RD_NONE;
  for (PetscInt i = 0; i < test.n && joins; i++) {
    const RDNode e = test.list[i];

    if (RDJumps(RDKeyOf(g, e).op) && RDDepends(g, e, on) && RDDepends(g, e, and_on)) PetscCall(Joins(&test, e, &joins));
    if (!joins) *jump = e;
  }
  PetscCall(PetscFree(test.list));
  PetscCall(PetscFree6(test.watched, test.value[0], test.value[1], test.piece[0], test.piece[1], test.gap));
  PetscFunctionReturn(PETSC_SUCCESS);
}
