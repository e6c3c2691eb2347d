/* The nodes' storage: an array, and a hash table that finds a node by its key. */
#include "rd/formula/graph.h"

enum { FIRST_CAPACITY = 64, MAX_WORK = 100 * RD_MAX_NODES };

static uint64_t Bits(PetscReal value)
{
  uint64_t bits;

  memcpy(&bits, &value, sizeof bits);
  return bits;
}

static RDNode *Bucket(const RDGraph *g, const RDKey *k)
{
  const int part[] = {(int)k->op, k->tag, k->axis, k->mask, k->operand[0], k->operand[1], k->operand[2]};
  uint64_t  hash   = Bits(k->value);

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(part); i++)
    hash = (hash ^ (hash >> 32) ^ (uint64_t)part[i]) * 0x9E3779B97F4A7C15ULL;
  return &g->bucket[(hash >> 32) & (uint64_t)(g->capacity - 1)];
}

static PetscBool SameKey(const RDKey *a, const RDKey *b)
{
  return (PetscBool)(a->op == b->op && a->tag == b->tag && a->axis == b->axis && a->mask == b->mask &&
                     !memcmp(a->operand, b->operand, sizeof a->operand) && Bits(a->value) == Bits(b->value));
}

static void Link(RDGraph *g, RDNode e)
{
  RDNode *bucket = Bucket(g, &g->node[e].key);

  g->node[e].next = *bucket;
  *bucket         = e;
}

static PetscErrorCode Reserve(RDGraph *g, int capacity)
{
  PetscFunctionBegin;
  PetscCall(PetscRealloc(capacity * sizeof(RDNodeData), &g->node));
  PetscCall(PetscRealloc(capacity * sizeof(RDNode), &g->bucket));
  g->capacity = capacity;
  for (int i = 0; i < capacity; i++) g->bucket[i] = RD_NONE;
  for (RDNode e = 0; e < g->n; e++) Link(g, e);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static unsigned OwnDependence(const RDKey *key)
{
  static const unsigned vector[RD_VECTORS] = {RD_ON_STATE, RD_ON_OLD, RD_ON_DIRECTION};

  switch (key->op) {
  case RD_OP_CONSTANT:
    return 0;
  case RD_OP_PARAMETER:
    return RD_ON_PARAMETER;
  case RD_OP_COORDINATE:
  case RD_OP_SPREAD:
    return RD_ON_SPACE;
  case RD_OP_AVERAGE:
    return RD_ON_SPACE | RD_ON_GRID;
  case RD_OP_IMAGINARY:
    return RD_ON_IMAGINARY;
  case RD_OP_TIME:
    return RD_ON_TIME;
  case RD_OP_WAVE:
    return RD_ON_WAVE;
  case RD_OP_MARGIN:
    return RD_ON_OLD;
  case RD_OP_PENALTY:
    return RD_ON_STATE;
  case RD_OP_MULTIPLIER:
  case RD_OP_UNIT_FLUX:
  case RD_OP_FIELD:
    return RD_ON_SPACE | RD_ON_GRID | RD_ON_STATE;
  case RD_OP_OLD:
    return RD_ON_SPACE | RD_ON_GRID | RD_ON_OLD;
  case RD_OP_DIRECTION:
    return RD_ON_SPACE | RD_ON_GRID | RD_ON_DIRECTION;
  case RD_OP_NOISE:
    return RD_ON_SPACE | RD_ON_GRID | RD_ON_NOISE;
  case RD_OP_SCALAR:
    return RD_ON_GRID | vector[key->mask];
  default:
    return RDIsPointwise(key->op) ? 0 : RD_ON_SPACE | RD_ON_GRID;
  }
}

static RDNodeData Describe(const RDGraph *g, const RDKey *key)
{
  const RDOp op   = key->op;
  RDNodeData node = {.key = *key, .depends = OwnDependence(key)};

  if (op < RD_OP_FLUX) node.operands = RDFunctions[op].operands;
  else if (op == RD_OP_POINT) node.operands = 3;
  else
    node.operands =
      op == RD_OP_FLUX || op == RD_OP_DOT || op == RD_OP_UPSTREAM || op == RD_OP_AT || op == RD_OP_PEAK ? 2 : 1;
  for (int i = 0; i < node.operands; i++) {
    const RDNodeData *operand = &g->node[key->operand[i]];

    node.depends |= operand->depends;
    node.fields |= operand->fields;
    node.height = PetscMax(node.height, operand->height + 1);
  }
  if (op == RD_OP_FIELD || op == RD_OP_OLD) node.fields = RDFieldBit(key->tag);
  if (op >= RD_OP_FLUX) node.depends &= ~RD_ON_SLOPE;
  if (op == RD_OP_CONVOLUTION) node.depends |= g->node[key->tag].depends & RD_ON_IMAGINARY;
  if (op == RD_OP_SLOPE) node.depends |= RD_ON_SLOPE;
  if (op == RD_OP_INFLOW) node.depends |= RD_ON_INFLOW;
  if (op >= RD_OP_AT && op <= RD_OP_BOUNDARY) node.depends |= RD_ON_TRACES;
  if (RDIsReduction(op)) {
    node.depends &= ~(RD_ON_SPACE | RD_ON_INFLOW);
    node.fields = 0;
  }
  for (int i = 0; i < RD_MAPS; i++) node.image[i] = RD_NONE;
  return node;
}

PetscBool RDGraphSpend(RDGraph *g, PetscInt64 work)
{
  g->work += work;
  if (g->work > MAX_WORK) g->full = PETSC_TRUE;
  return (PetscBool)!g->full;
}

RDNode RDIntern(RDGraph *g, RDKey key)
{
  if (!RDGraphSpend(g, 4)) return RD_ZERO;
  for (RDNode e = *Bucket(g, &key); e != RD_NONE; e = g->node[e].next)
    if (SameKey(&g->node[e].key, &key)) return e;
  if (g->n == RD_MAX_NODES || (g->n == g->capacity && Reserve(g, 2 * g->capacity))) {
    g->full = PETSC_TRUE;
    return RD_ZERO;
  }
  g->node[g->n] = Describe(g, &key);
  Link(g, g->n);
  return g->n++;
}

PetscErrorCode RDGraphCreate(RDGraph **graph)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(graph));
  PetscCall(Reserve(*graph, FIRST_CAPACITY));
  (void)RDConstant(*graph, 0);
  (void)RDConstant(*graph, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGraphDuplicate(const RDGraph *g, RDGraph **copy)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(copy));
  **copy = *g;
  PetscCall(PetscMalloc1(g->capacity, &(*copy)->node));
  PetscCall(PetscMalloc1(g->capacity, &(*copy)->bucket));
  PetscCall(PetscArraycpy((*copy)->node, g->node, g->n));
  PetscCall(PetscArraycpy((*copy)->bucket, g->bucket, g->capacity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGraphDestroy(RDGraph **graph)
{
  PetscFunctionBegin;
  if (!*graph) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree((*graph)->node));
  PetscCall(PetscFree((*graph)->bucket));
  PetscCall(PetscFree(*graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDNode *RDGraphNewMap(RDGraph *g, RDNode e)
{
  RDNode *map = NULL;

  if (!RDGraphSpend(g, e / 8) || PetscMalloc1(e + 1, &map)) g->full = PETSC_TRUE;
  for (RDNode i = 0; map && i <= e; i++) map[i] = RD_NONE;
  return map;
}

PetscErrorCode RDGraphList(const RDGraph *g, PetscInt roots, const RDNode root[], PetscInt *n, RDNode *list[])
{
  RDNode *needed;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(g->n, &needed));
  for (PetscInt i = 0; i < roots; i++) needed[root[i]] = 1;
  for (RDNode e = g->n - 1; e >= 0; e--)
    for (int i = 0; needed[e] && i < g->node[e].operands; i++) needed[g->node[e].key.operand[i]] = 1;
  *n = 0;
  for (RDNode e = 0; e < g->n; e++)
    if (needed[e]) needed[(*n)++] = e;
  *list = needed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGraphCopy(const RDGraph *from, RDGraph *to, RDImageFn *build, void *ctx, RDNode *root)
{
  PetscInt n;
  RDNode  *list = NULL, *image;

  PetscFunctionBegin;
  PetscCall(RDGraphList(from, 1, root, &n, &list));
  PetscCall(PetscCalloc1(*root + 1, &image));
  for (PetscInt i = 0; i < n; i++) {
    RDKey key = RDKeyOf(from, list[i]);

    for (int k = 0; k < from->node[list[i]].operands; k++) key.operand[k] = image[key.operand[k]];
    image[list[i]] = build(to, list[i], key, ctx);
  }
  *root = image[*root];
  PetscCall(PetscFree(image));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}
