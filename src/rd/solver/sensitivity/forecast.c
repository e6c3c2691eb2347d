#include "rd/solver/sensitivity/forecast.h"
#include "rd/solver/sensitivity/tangent.h"
#include "rd/system/jacobian/symbol.h"

/* Coefficients that change give a mode harmonics. With its rate taken this much higher, the steps and the errors of
   fronts and patterns were those that a tangent gave. */
static const PetscReal HARMONICS = 1.3;
/* A mode that decays counts up to this many times in the time to the next snapshot. Little is left of a faster one. */
static const PetscReal FOLDINGS = 5;
/* The cost of a step and its adjoint with a tangent, over that without; as measured */
static const PetscReal WITH_TANGENT = 1.5;
/* An error below this fraction of the tolerance does not set the step. */
static const PetscReal LIMITING = 0.05;
/* A field's derivatives may be mostly its error unless its range is so many times its tolerance. */
static const PetscReal SEEN = 1000;

struct _n_RDForecast {
  const RDInputs *inputs;
  RDSymbol        symbol;
  RDTerms         terms;      /* of dN by the inputs, which changes as a power of the field does */
  PetscReal       t, lasting; /* the last stage that was judged, and its rate */
  PetscReal       waste;      /* of late, beyond the cost of a tangent; in steps */
};

/* Their degree is at least 1, and infinite for equations that have no forecast. */
static PetscErrorCode FindTerms(const RDInputs *inputs, RDTerms *terms)
{
  const RDSystem system = inputs->system;
  RDTerms        own;

  PetscFunctionBegin;
  *terms =
    (RDTerms){.degree = RDUnknowns(system->grid) > 1 || inputs->mass || system->structure.irregular ? INFINITY : 1};
  for (const RDInput *input = inputs->input; input < inputs->input + inputs->n && isfinite(terms->degree); input++) {
    if (input->parameter) PetscCall(RDParameterDerivativeGetTerms(input->parameter, &own));
    else PetscCall(RDSystemFindTerms(system, RDScopeFind(system->options->scope, input->name), &own));
    *terms = RDTermsSum(*terms, own);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDForecastCreate(const RDInputs *inputs, RDForecast *forecast)
{
  RDTerms terms;

  PetscFunctionBegin;
  *forecast = NULL;
  PetscCall(FindTerms(inputs, &terms));
  if (isinf(terms.degree)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(forecast));
  **forecast = (struct _n_RDForecast){.inputs = inputs, .terms = terms, .t = PETSC_MIN_REAL};
  PetscCall(RDSymbolCreate(inputs->system, PETSC_FALSE, &(*forecast)->symbol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDForecastDestroy(RDForecast *forecast)
{
  PetscFunctionBegin;
  if (*forecast) PetscCall(RDSymbolDestroy(&(*forecast)->symbol));
  PetscCall(PetscFree(*forecast));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor by which the derivatives of a tangent grow with each order. Under a rate r(t) that is about r +
   |r'|^(1/2), as for a power of t. */
static PetscErrorCode FindRate(RDForecast forecast, const RDBDFStage *stage, RDEquation equation, Vec u,
                               PetscReal *rate)
{
  const RDPlan plan = forecast->inputs->plan;
  RDState      state;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(equation, stage->t, u, &state));
  PetscCall(RDSymbolFreeze(forecast->symbol, &state));
  PetscCall(RDEquationRestoreState(equation, u, &state));

  const PetscReal lasting = RDSymbolLastingRate(forecast->symbol);
  const PetscReal change  = stage->t != forecast->t ? (lasting - forecast->lasting) / (stage->t - forecast->t) : 0;

  *rate             = fmax(forecast->terms.degree * (HARMONICS * lasting + sqrt(fabs(change))),
                           FOLDINGS / (RDPlanNextStop(plan, stage->start) - plan->init_time));
  forecast->t       = stage->t;
  forecast->lasting = lasting;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDForecastJudge(RDForecast forecast, const RDBDFStage *stage, RDEquation equation, Vec u,
                               PetscReal *error, PetscBool *enough)
{
  const RDPlan    plan      = forecast->inputs->plan;
  const PetscReal tolerance = RDTangentStepTolerance(plan, stage);
  PetscReal       rate      = 0;
  RDStatistics    field;

  PetscFunctionBegin;
  *enough = PETSC_TRUE;
  if (isinf(tolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  if (forecast->terms.derivative) {
    PetscCall(RDMeasure(equation->system->grid, u, &field));
    *enough = (PetscBool)(field.max - field.min > SEEN * RDScalesTolerance(stage->scales, 0, plan->accuracy));
  }
  PetscCall(FindRate(forecast, stage, equation, u, &rate));

  const PetscReal own = stage->constant * PetscPowRealInt(rate * (stage->t - stage->start), stage->nodes) / tolerance;
  const PetscReal shortened = own > LIMITING ? pow(own / stage->error, 1.0 / stage->nodes) : 1;

  forecast->waste = fmax(forecast->waste + shortened - WITH_TANGENT, 0);
  if (forecast->waste > 1) *enough = PETSC_FALSE;
  if (*enough) *error = own;
  PetscFunctionReturn(PETSC_SUCCESS);
}
