/* The formulas are made discrete once more, with the parameter as a leaf, and differentiated by it. */
#include "rd/system/jacobian/parameter.h"
#include "rd/system/typed.h"

static const PetscReal SAME = 1e-9; /* two forms of N that agree so far, beside its terms, are one */

struct _n_RDParameterDerivative {
  RDSystem           system;
  struct _n_RDSystem symbolic; /* which shares all but its typed model, whose one program is the derivative and N */
  const char        *name;
  PetscReal          value;
  PetscScalar       *out, *minus_n;
  PetscReal          greatest[2]; /* distance between the two forms of N; size of N and of the parameter's terms */
};

/* The derivative of what the grid is made from is not known. */
static PetscErrorCode CheckPlace(RDParameterDerivative derivative, const char option[], const char separators[])
{
  RDOptions *const options = derivative->system->options;
  const RDTyped   *typed   = derivative->symbolic.data;
  RDList           items;
  RDNode           e;

  PetscFunctionBegin;
  PetscCall(RDSplitList(options, RDSettingsGet(&options->settings, option + 1, ""), separators, &items));
  for (PetscInt i = 0; i < items.n; i++) {
    PetscCall(RDReaderRead(typed->reader, RD_PLACE_POINTWISE, option, items.item[i], &e));
    PetscCheck(!RDDepends(typed->domain.graph, e, RD_ON_PARAMETER), options->comm, PETSC_ERR_USER_INPUT,
               "There is no derivative by %s, which stands in %s", derivative->name, option);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compile(RDParameterDerivative derivative)
{
  const RDSystem system = &derivative->symbolic;
  const PetscInt n      = RDUnknowns(system->grid);
  RDNode         root[2 * RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDSystemReadFormulas(system));
  PetscCall(CheckPlace(derivative, "-rd_region", ""));
  PetscCall(CheckPlace(derivative, "-rd_domain", ","));

  RDTyped *typed = system->data;
  RDGraph *g     = typed->domain.graph;

  for (PetscInt f = 0; f < n; f++) root[n + f] = RDLowerEquation(&typed->domain, f, typed->equation[f]);
  PetscCall(RDDifferentiateByParameter(g, (RDRoots){n, root + n}, root));
  PetscCheck(root[0] != RD_NONE && !g->full, system->grid->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative by %s, which moves a jump, or stands in a kernel or a source that the grid does "
             "not resolve",
             derivative->name);
  PetscCall(RDEngineCreate(system->grid, system->options->scope, g, RD_MODEL_STREAM, 1, &(RDRoots){2 * n, root},
                           &typed->engine));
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
  PetscCall(PetscNew(&derivative));
  *result                   = derivative;
  derivative->system        = system;
  derivative->symbolic      = *system;
  derivative->symbolic.data = NULL;
  derivative->name          = scope->name[index].name;
  PetscCall(RDScopeConstant(scope, scope->name[index].option, derivative->name, &derivative->value));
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

static void Take(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDParameterDerivative derivative = ctx;
  const RDGrid                grid       = derivative->system->grid;
  const PetscInt              unknowns   = RDUnknowns(grid);
  PetscReal *const            greatest   = derivative->greatest;

  for (PetscInt f = 0; f < (first ? grid->fields : unknowns); f++) {
    const RDStride own = RDStrideOf(grid, f);

    for (PetscInt p = 0, i = own.first + first * own.step; p < n && i < own.end; p++, i += own.step) {
      derivative->out[i] = value[f][p];
      greatest[0]        = fmax(greatest[0], fabs(value[unknowns + f][p] + derivative->minus_n[i]));
      greatest[1]        = fmax(greatest[1], fabs(value[unknowns + f][p]) + fabs(derivative->value * value[f][p]));
    }
  }
}

/* A scheme may have been picked for the parameter's value. The derivative of another scheme is never passed off. */
PetscErrorCode RDParameterDerivativeApply(RDParameterDerivative derivative, const RDState *state, PetscScalar out[])
{
  const RDSystem system = derivative->system;
  const RDTyped *typed  = derivative->symbolic.data;

  PetscFunctionBegin;
  PetscCall(system->ops.residual(system, state, &(RDOutputBuffer){.out = derivative->minus_n}));
  derivative->out         = out;
  derivative->greatest[0] = derivative->greatest[1] = 0;
  PetscCall(RDEngineRun(typed->engine, 0, state, NULL, Take, derivative));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, derivative->greatest, 2, MPIU_REAL, MPI_MAX, system->grid->comm));
  PetscCheck(derivative->greatest[0] <= SAME * derivative->greatest[1], system->grid->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative by %s at %g, since the discretisation changes with its value", derivative->name,
             derivative->value);
  PetscFunctionReturn(PETSC_SUCCESS);
}
