/* Vectors and tensors. They exist only while a formula is read: div and dot turn them into scalar nodes. */
#include "rd/formula/derivative.h"
#include "rd/formula/parser.h"

void RDValueScale(RDGraph *g, RDOp op, RDNode by, RDValue *value)
{
  if (value->rank == RD_SCALAR) value->scalar = RDBinary(g, op, value->scalar, by);
  for (int i = 0; i < value->gradients; i++) value->factor[i] = RDBinary(g, op, value->factor[i], by);
  for (int i = 0; i < 9; i++)
    if (value->entry[i] != RD_ZERO) value->entry[i] = RDBinary(g, op, value->entry[i], by);
}

/* That of the gradients alone */
static RDNode GradientComponent(RDGraph *g, const RDValue *v, int axis)
{
  RDNode sum = RD_ZERO;

  for (int i = 0; i < v->gradients; i++)
    sum = RDAdd(g, sum, RDMultiply(g, v->factor[i], RDSlope(g, v->potential[i], axis)));
  return sum;
}

static RDNode Component(RDGraph *g, const RDValue *v, int axis)
{
  return RDAdd(g, v->entry[axis], GradientComponent(g, v, axis));
}

static RDValue Product(RDGraph *g, PetscInt dim, const RDValue *tensor, const RDValue *v)
{
  RDValue product = {.rank = RD_VECTOR};

  for (int row = 0; row < dim; row++)
    for (int column = 0; column < dim; column++)
      product.entry[row] =
        RDAdd(g, product.entry[row], RDMultiply(g, tensor->entry[3 * row + column], Component(g, v, column)));
  return product;
}

PetscErrorCode RDValueCombine(const RDSource *source, const char *at, RDOp op, RDValue *left, RDValue right)
{
  RDGraph *g = source->reader->graph;

  PetscFunctionBegin;
  if (op == RD_OP_ADD && left->rank != RD_SCALAR && left->rank == right.rank) {
    RDSourceCheck(left->gradients + right.gradients <= RD_MAX_GRADIENTS, source, at,
                  "a vector is a sum of at most %d gradients; split it", RD_MAX_GRADIENTS);
    PetscCall(PetscArraycpy(left->factor + left->gradients, right.factor, right.gradients));
    PetscCall(PetscArraycpy(left->potential + left->gradients, right.potential, right.gradients));
    left->units |= right.units << left->gradients;
    left->gradients += right.gradients;
    left->upwind = (PetscBool)(left->upwind || right.upwind);
    for (int i = 0; i < 9; i++) left->entry[i] = RDAdd(g, left->entry[i], right.entry[i]);
  } else if (op == RD_OP_MULTIPLY && left->rank == RD_TENSOR && right.rank == RD_VECTOR) {
    RDSourceCheck(!right.upwind, source, at, "a tensor cannot multiply upwind(); write upwind(tensor*V, e)");
    RDSourceCheck(!right.units, source, at, "a tensor cannot multiply unit(); only a factor that is not negative can");
    *left = Product(g, source->reader->scope->dim, left, &right);
  } else if (op == RD_OP_MULTIPLY && left->rank == RD_SCALAR && right.rank != RD_SCALAR) {
    RDValueScale(g, op, left->scalar, &right);
    *left = right;
  } else {
    PetscCall(RDSourceCheckScalar(source, at, &right));
    if (op != RD_OP_MULTIPLY && op != RD_OP_DIVIDE) PetscCall(RDSourceCheckScalar(source, at, left));
    RDValueScale(g, op, right.scalar, left);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* vec or tensor. Where a formula may name axes that the grid lacks, it may have their entries too. */
static PetscErrorCode Gather(const RDSource *source, const RDToken *name, RDRank rank, int n, const RDValue argument[],
                             RDValue *result)
{
  const RDScope scope = source->reader->scope;
  const int     dim = (int)scope->dim, tensor = rank == RD_TENSOR;
  int           length = dim;

  PetscFunctionBegin;
  for (int other = 1; other <= 3 && (scope->any_axis || source->place == RD_PLACE_NOWHERE); other++)
    if (n == (tensor ? other * other : other)) length = other;
  RDSourceCheck(n == (tensor ? length * length : length), source, name->at,
                "in %d dimension%s a %s has %d entr%s, not %d", dim, dim > 1 ? "s" : "", tensor ? "tensor" : "vector",
                tensor ? dim * dim : dim, dim > 1 ? "ies" : "y", n);
  *result = (RDValue){.rank = rank};
  for (int i = 0; i < n; i++) result->entry[i / length * 3 + i % length] = argument[i].scalar;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RDNode Exchanged(RDGraph *g, RDNode e, RDKey key, void *ctx)
{
  const RDNode *pair = ctx;

  return e == pair[0] ? pair[1] : RDIsPointwise(key.op) ? RDBuild(g, key) : e;
}

/* A formula with its field, outside operators, taken just below a face (from 1) or just above it (from -1) */
static PetscErrorCode FromSide(RDGraph *g, RDNode formula, RDNode field, int axis, PetscReal from, RDNode *result)
{
  const RDNode sided =
    RDBuild(g, (RDKey){.op = RD_OP_UPSTREAM, .tag = axis, .mask = 1, .operand = {field, RDConstant(g, from)}});

  *result = formula;
  return RDGraphCopy(g, g, Exchanged, (RDNode[]){field, sided}, result);
}

/* Where the velocity v holds the field e that it carries, waves run at v + e dv/de, and a shock would overshoot. So v
   becomes the mean of its values on the two sides of the face, and the second part gets Rusanov's flux. */
static PetscErrorCode AddWaves(RDGraph *g, RDNode e, int axis, RDNode *v, RDNode *flux)
{
  RDLinearization linear;
  RDNode          speed = RD_ZERO, velocity[2], fast[2], value[2];

  PetscFunctionBegin;
  if (!RDIs(g, e, RD_OP_FIELD) || !(g->node[*v].fields & g->node[e].fields) || !RDGraphSpend(g, 8 * (PetscInt64)g->n))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDLinearize(g, (RDRoots){1, v}, &linear));
  for (const RDPartial *p = linear.partial; p && p < linear.partial + linear.n; p++)
    if (p->of == *v && p->by == e) speed = RDUnary(g, RD_OP_ABS, RDMultiply(g, e, p->value));
  PetscCall(PetscFree(linear.partial));
  if (speed == RD_ZERO) PetscFunctionReturn(PETSC_SUCCESS);
  for (int side = 0; side < 2; side++) {
    PetscCall(FromSide(g, *v, e, axis, 1 - 2 * side, &velocity[side]));
    PetscCall(FromSide(g, speed, e, axis, 1 - 2 * side, &fast[side]));
    PetscCall(FromSide(g, e, e, axis, 1 - 2 * side, &value[side]));
  }
  *v    = RDScale(g, 0.5, RDAdd(g, velocity[0], velocity[1]));
  speed = RDBinary(g, RD_OP_MAX, fast[0], fast[1]);
  *flux = RDScale(g, 0.5, RDMultiply(g, speed, RDSubtract(g, value[0], value[1])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Upwind(RDGraph *g, PetscInt dim, const RDValue *velocity, RDNode e, RDValue *flux)
{
  PetscFunctionBegin;
  *flux = (RDValue){.rank = RD_VECTOR, .upwind = PETSC_TRUE};
  for (int axis = 0; axis < dim; axis++) {
    RDNode v = Component(g, velocity, axis);

    PetscCall(AddWaves(g, e, axis, &v, &flux->entry[axis]));
    const RDNode carried = RDBuild(g, (RDKey){.op = RD_OP_UPSTREAM, .tag = axis, .operand = {e, v}});

    flux->entry[axis] = RDAdd(g, RDMultiply(g, v, carried), flux->entry[axis]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A vector whose factors are uniform is the gradient of one potential, whose size does not matter. */
static PetscErrorCode Unit(const RDSource *source, const RDToken *name, const RDValue *v, RDValue *result)
{
  RDGraph  *g         = source->reader->graph;
  RDNode    potential = RD_ZERO;
  PetscBool gradient  = PETSC_TRUE;
  PetscReal size;

  PetscFunctionBegin;
  for (int i = 0; i < v->gradients + 3; i++) {
    const int    axis   = i - v->gradients;
    const RDNode factor = axis < 0 ? v->factor[i] : v->entry[axis];

    if (RDDepends(g, factor, RD_ON_SPACE)) gradient = PETSC_FALSE;
    potential =
      RDAdd(g, potential, RDMultiply(g, factor, axis < 0 ? v->potential[i] : RDLeaf(g, RD_OP_COORDINATE, axis)));
  }
  RDSourceCheck(source->place == RD_PLACE_NOWHERE || (gradient && g->node[potential].fields), source, name->at,
                "unit() takes the gradient of a formula of the fields, with a factor that varies outside it, as in "
                "div(a*unit(grad(u)))");
  potential = RDSplit(g, potential, &size);
  *result   = (RDValue){.rank      = RD_VECTOR,
                        .units     = 1,
                        .gradients = 1,
                        .factor    = {RDConstant(g, PetscSign(size))},
                        .potential = {potential}};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The penalty that stands for a factor of unit(). A constant part stays outside, with its sign. */
static PetscErrorCode Penalty(const RDSource *source, const RDToken *name, RDUnit unit, RDNode *penalty)
{
  RDGraph  *g = source->reader->graph;
  PetscReal c;
  int       k = 0;

  PetscFunctionBegin;
  *penalty    = unit.factor;
  unit.factor = RDSplit(g, unit.factor, &c);
  if (source->place == RD_PLACE_NOWHERE || c == 0) PetscFunctionReturn(PETSC_SUCCESS);
  RDSourceCheck(!RDDepends(g, unit.factor, RD_ON_NOISE), source, name->at, "the factor of unit() cannot hold noise()");
  RDSourceCheck(!RDDepends(g, unit.factor, RD_ON_IMAGINARY) && !RDDepends(g, unit.potential, RD_ON_IMAGINARY), source,
                name->at, "unit() and its factor must be real; take abs(), re() or im() of a complex field");
  while (k < g->units && (g->unit[k].factor != unit.factor || g->unit[k].potential != unit.potential)) k++;
  RDSourceCheck(k < RD_MAX_UNITS, source, name->at, "the equations hold at most %d terms with unit()", RD_MAX_UNITS);
  g->unit[k] = unit;
  g->units   = PetscMax(g->units, k + 1);
  *penalty   = RDScale(g, c, RDLeaf(g, RD_OP_PENALTY, RD_MAX_FIELDS + k));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Divergence(const RDSource *source, const RDToken *name, const RDValue *v, RDValue *result)
{
  RDGraph *g   = source->reader->graph;
  RDNode   sum = RD_ZERO;

  PetscFunctionBegin;
  for (int i = 0; i < v->gradients; i++) {
    RDNode factor = v->factor[i];

    if (v->units >> i & 1) PetscCall(Penalty(source, name, (RDUnit){factor, v->potential[i]}, &factor));
    sum = RDAdd(g, sum, RDFlux(g, factor, v->potential[i], RD_ALL_AXES));
  }
  for (int axis = 0; axis < source->reader->scope->dim; axis++)
    if (v->entry[axis] != RD_ZERO) sum = RDAdd(g, sum, RDDivergence(g, v->entry[axis], axis));
  *result = (RDValue){.scalar = sum};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RDNode Dot(RDGraph *g, PetscInt dim, const RDValue *v, const RDValue *w)
{
  RDNode sum = RD_ZERO;

  for (int i = 0; i < v->gradients; i++) {
    for (int j = 0; j < w->gradients; j++) {
      const RDNode dot = RDBinary(g, RD_OP_DOT, v->potential[i], w->potential[j]);

      sum = RDAdd(g, sum, RDMultiply(g, RDMultiply(g, v->factor[i], w->factor[j]), dot));
    }
  }
  for (int axis = 0; axis < dim; axis++) {
    if (v->entry[axis] != RD_ZERO) sum = RDAdd(g, sum, RDMultiply(g, v->entry[axis], Component(g, w, axis)));
    if (w->entry[axis] != RD_ZERO) sum = RDAdd(g, sum, RDMultiply(g, w->entry[axis], GradientComponent(g, v, axis)));
  }
  return sum;
}

PetscErrorCode RDVectorApply(const RDSource *source, const RDToken *name, RDVectorWord word, int n,
                             const RDValue argument[], RDValue *result)
{
  static const char *const examples[] = {[RD_WORD_UPWIND] = "upwind(vec(1,0), u)",
                                         [RD_WORD_UNIT]   = "div(unit(grad(u)))",
                                         [RD_WORD_DIV]    = "div(a*grad(b))",
                                         [RD_WORD_DOT]    = "dot(grad(a), grad(b))"};
  RDGraph                 *g          = source->reader->graph;
  const PetscInt           dim        = source->reader->scope->dim;
  const int                vectors    = word == RD_WORD_DOT ? 2 : word >= RD_WORD_UPWIND;

  PetscFunctionBegin;
  for (int i = 0; i < vectors; i++) {
    RDSourceCheck(argument[i].rank == RD_VECTOR, source, name->at, "%s takes gradients or other vectors, as in %s",
                  name->text, examples[word]);
    RDSourceCheck(word == RD_WORD_DIV || !argument[i].upwind, source, name->at,
                  "upwind() can stand only within div, not within %s", name->text);
    RDSourceCheck(
      word == RD_WORD_DIV || !argument[i].units, source, name->at,
      "unit() can stand only within div, not within %s; the length of a gradient is sqrt(dot(grad(u), grad(u)))",
      name->text);
  }
  for (int i = vectors; i < n; i++) PetscCall(RDSourceCheckScalar(source, name->at, &argument[i]));
  if (word == RD_WORD_GRAD)
    *result = (RDValue){.rank = RD_VECTOR, .gradients = 1, .factor = {RD_ONE}, .potential = {argument[0].scalar}};
  else if (word == RD_WORD_UPWIND) PetscCall(Upwind(g, dim, &argument[0], argument[1].scalar, result));
  else if (word == RD_WORD_UNIT) PetscCall(Unit(source, name, &argument[0], result));
  else if (word == RD_WORD_DIV) PetscCall(Divergence(source, name, &argument[0], result));
  else if (word == RD_WORD_DOT) *result = (RDValue){.scalar = Dot(g, dim, &argument[0], &argument[1])};
  else PetscCall(Gather(source, name, word == RD_WORD_VEC ? RD_VECTOR : RD_TENSOR, n, argument, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}
