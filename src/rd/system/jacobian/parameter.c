/* The formulas are made discrete once more, with the parameter as a leaf, and differentiated by it. */
#include "rd/system/jacobian/parameter.h"
#include "base/hash.h"
#include "rd/formula/translate.h"
#include "rd/system/analysis/smoothness.h"
#include "rd/system/jacobian/leaf.h"
#include "rd/system/typed.h"

/* Two forms of N are one if they agree to the first fraction of its value, or to the second of the terms that cancel in
   it. They are compared in the first calls, and then once in so many. */
static const PetscReal SAME = 1e-9, ROUND_OFF = 1e-12;
enum { FIRST_CALLS = 4, CALLS = 32 };

enum { DERIVATIVE, BOTH, PROGRAMS };

struct _n_RDParameterDerivative {
  RDSystem system;
  struct _n_RDSystem
               symbolic; /* which shares all but its typed model, whose programs are the derivative, and it with N */
  const char  *name;
  PetscReal    value;
  PetscBool    zero;
  PetscInt64   calls;
  PetscScalar *minus_n;
  PetscReal    greatest[2]; /* distance between the two forms of N; size of N and of the parameter's terms */
};

static PetscErrorCode Compile(RDParameterDerivative derivative)
{
  const RDSystem system = &derivative->symbolic;
  const PetscInt n      = RDUnknowns(system->grid);
  RDNode         root[2 * RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDSystemReadFormulas(system));

  RDTyped *typed = system->data;
  RDGraph *g     = typed->domain.graph;

  for (PetscInt f = 0; f < n; f++) root[n + f] = RDLowerEquation(&typed->domain, f, typed->equation[f]);
  PetscCall(RDCheckPoles(system, g, (RDRoots){n, root + n}, RDScopeFind(system->options->scope, derivative->name)));
  RDDifferentiateByParameter(g, (RDRoots){n, root + n}, root);
  RDTranslate(g, g, n, root + n, RDBindParameter, NULL);
  PetscCheck(!g->full, system->grid->comm, PETSC_ERR_USER_INPUT,
             "The derivative by %s expands to more than %d operations; simplify the formulas", derivative->name,
             RD_MAX_NODES);
  derivative->zero = PETSC_TRUE;
  for (PetscInt f = 0; f < n; f++)
    if (root[f] != RD_ZERO) derivative->zero = PETSC_FALSE;
  PetscCall(RDEngineCreate(system->grid, system->options->scope, g, RD_MODEL_STREAM, PROGRAMS,
                           (RDRoots[]){{n, root}, {2 * n, root}}, &typed->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDParameterDerivativeCreate(RDSystem system, const char name[], RDParameterDerivative *result)
{
  const RDScope         scope = system->options->scope;
  const PetscInt        index = RDScopeFind(scope, name);
  RDParameterDerivative derivative;

  PetscFunctionBegin;
  *result = NULL;
  PetscCheck(index >= 0 && scope->name[index].kind == RD_NAME_PARAMETER, scope->comm, PETSC_ERR_USER_INPUT,
             "The problem has no parameter \"%.80s\"", name);
  PetscCheck(system->equation[0], scope->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative by %s of a model that is C code", name);
  PetscCall(RDSystemCheckSmooth(system, index));
  PetscCall(PetscNew(&derivative));
  *result                   = derivative;
  derivative->system        = system;
  derivative->symbolic      = *system;
  derivative->symbolic.data = NULL;
  derivative->name          = scope->name[index].name;

  const PetscBool used = scope->name[index].used;

  PetscCall(RDScopeConstant(scope, scope->name[index].option, derivative->name, &derivative->value));
  scope->name[index].used = used; /* to ask for its value is no use of it */
  PetscCall(FFTAllocate(RDGridEntries(system->grid), &derivative->minus_n));
  scope->name[index].symbolic = PETSC_TRUE;

  const PetscErrorCode refusal = Compile(derivative);

  scope->name[index].symbolic = PETSC_FALSE;
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDParameterDerivativeDestroy(RDParameterDerivative *derivative)
{
  PetscFunctionBegin;
  if (!*derivative) PetscFunctionReturn(PETSC_SUCCESS);
  if ((*derivative)->symbolic.data) PetscCall(RDTypedOps.destroy(&(*derivative)->symbolic));
  FFTFree(&(*derivative)->minus_n);
  PetscCall(PetscFree(*derivative));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDParameterDerivativeIsZero(RDParameterDerivative derivative)
{
  return derivative->zero;
}

PetscErrorCode RDParameterDerivativeGetTerms(RDParameterDerivative derivative, RDTerms *terms)
{
  return RDSystemFindTerms(&derivative->symbolic, -1, terms);
}

static void Compare(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDParameterDerivative derivative = ctx;
  const RDGrid                grid       = derivative->system->grid;
  const PetscInt              unknowns   = RDUnknowns(grid);
  PetscReal *const            greatest   = derivative->greatest;

  for (PetscInt f = 0; f < (first ? grid->fields : unknowns); f++) {
    const RDStride own = RDStrideOf(grid, f);

    for (PetscInt p = 0, i = own.first + first * own.step; p < n && i < own.end; p++, i += own.step) {
      const PetscReal distance = fabs(value[unknowns + f][p] + derivative->minus_n[i]);
      const PetscReal size     = fabs(value[unknowns + f][p]) + fabs(derivative->value * value[f][p]);

      if (distance > greatest[0]) greatest[0] = distance;
      if (size > greatest[1]) greatest[1] = size;
    }
  }
}

/* The size of the terms of N, from its change as the unknowns change with random signs */
static PetscErrorCode SizeTerms(RDParameterDerivative derivative, const RDState *state, PetscReal *size)
{
  const RDSystem system = derivative->system;
  const PetscInt n      = RDGridEntries(system->grid);
  PetscScalar   *v;

  PetscFunctionBegin;
  PetscCall(FFTAllocate(n, &v));
  for (PetscInt i = 0; i < n; i++) v[i] = HashMix(i) & 1 ? state->u[i] : -state->u[i];
  PetscCall(system->ops.action(system, state, RD_ACTION_LOCAL, v, &(RDOutputBuffer){.out = derivative->minus_n}));
  FFTFree(&v);
  *size = 0;
  for (PetscInt i = 0; i < n; i++) *size = fmax(*size, fabs(derivative->minus_n[i]));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, size, 1, MPIU_REAL, MPI_MAX, system->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A scheme may have been picked for the parameter's value. The derivative of another scheme is never passed off. */
static PetscErrorCode CheckScheme(RDParameterDerivative derivative, const RDState *state)
{
  const RDSystem   system   = derivative->system;
  PetscReal *const greatest = derivative->greatest;
  PetscReal        terms    = 0;

  PetscFunctionBegin;
  PetscCall(system->ops.residual(system, state, &(RDOutputBuffer){.out = derivative->minus_n}));
  greatest[0] = greatest[1] = 0;
  PetscCall(RDEngineRun(((const RDTyped *)derivative->symbolic.data)->engine, BOTH, state, NULL, Compare, derivative));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, greatest, 2, MPIU_REAL, MPI_MAX, system->grid->comm));
  if (greatest[0] > SAME * greatest[1]) PetscCall(SizeTerms(derivative, state, &terms));
  PetscCheck(greatest[0] <= SAME * greatest[1] + ROUND_OFF * terms, system->grid->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative by %s at %g, since the discretisation changes with its value", derivative->name,
             derivative->value);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(RDParameterDerivative derivative, const RDState *state, int consumers, RDConsumerFn *consume,
                          void *ctx)
{
  const RDTyped *typed = derivative->symbolic.data;

  PetscFunctionBegin;
  if (derivative->calls < FIRST_CALLS || derivative->calls % CALLS == 0) PetscCall(CheckScheme(derivative, state));
  derivative->calls++;
  PetscCall(RDEngineRunShared(typed->engine, DERIVATIVE, state, NULL, consumers, consume, ctx));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDParameterDerivativeAdd(RDParameterDerivative derivative, const RDState *state, PetscReal factor,
                                        PetscScalar out[])
{
  const RDGrid grid = derivative->system->grid;

  return Run(derivative, state, grid->threads, RDAddToState, &(RDStateSum){grid, factor, out});
}

typedef struct {
  RDGrid             grid;
  const PetscScalar *weight;
  PetscScalar        sum;
} Product;

static void Multiply(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  Product *const  product = ctx;
  const ptrdiff_t fields  = product->grid->fields;
  PetscScalar     sum     = 0;

  for (ptrdiff_t f = 0; f < fields; f++) {
    const PetscScalar *weight = product->weight + first * fields + f;

#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t p = 0; p < n; p++) sum += weight[p * fields] * value[f][p];
  }
  for (PetscInt k = 0; k < product->grid->own_scalars && !first; k++)
    sum += product->weight[product->grid->points * fields + k] * value[fields + k][0];
  product->sum += sum;
}

PetscErrorCode RDParameterDerivativeDot(RDParameterDerivative derivative, const RDState *state,
                                        const PetscScalar weight[], PetscScalar *dot)
{
  Product product = {derivative->system->grid, weight, 0};

  PetscFunctionBegin;
  PetscCall(Run(derivative, state, 1, Multiply, &product));
  PetscCallMPI(MPI_Allreduce(&product.sum, dot, 1, MPIU_SCALAR, MPI_SUM, product.grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDParameterDerivativeApply(RDParameterDerivative derivative, const RDState *state, PetscScalar out[])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(out, RDGridEntries(derivative->system->grid)));
  PetscCall(RDParameterDerivativeAdd(derivative, state, 1, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}
