#include "rd/solver/sensitivity/forecast.h"
#include "rd/solver/sensitivity/tangent.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"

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
  PetscBool       enough, short_waves;
  RDTerms         terms;      /* of dN by the inputs, which changes as a power of the field does */
  PetscReal       t, lasting; /* the last stage that was judged, and its rate */
  PetscReal       waste;      /* of late, beyond the cost of a tangent; in steps */
};

/* Their degree is at least 1, and infinite if the forecast is never enough. */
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

/* A band of waves can grow only under a field's own term of an order above 2. A parameter's tangent has all the waves
   that count for it. */
static PetscBool MayMissWaves(const RDInputs *inputs)
{
  const RDFrozen *frozen = &((const RDTyped *)inputs->system->data)->frozen;
  PetscBool       array = PETSC_FALSE, band = PETSC_FALSE;

  for (PetscInt i = 0; i < inputs->n; i++)
    if (!inputs->input[i].parameter) array = PETSC_TRUE;
  for (const RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++)
    if (entry->term.row == entry->term.column && (RDTermOrder(&entry->term) > 2 || entry->term.fourier.graph))
      band = PETSC_TRUE;
  return (PetscBool)(array && band);
}

PetscErrorCode RDForecastCreate(const RDInputs *inputs, RDForecast *forecast)
{
  struct _n_RDForecast own = {.inputs = inputs, .t = PETSC_MIN_REAL, .short_waves = MayMissWaves(inputs)};

  PetscFunctionBegin;
  *forecast = NULL;
  PetscCall(FindTerms(inputs, &own.terms));
  own.enough = (PetscBool)isfinite(own.terms.degree);
  if (!own.enough && !own.short_waves) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(forecast));
  **forecast = own;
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

PetscBool RDForecastIsEnough(RDForecast forecast)
{
  return (PetscBool)(forecast && forecast->enough);
}

/* Of exp(rate t) */
static PetscReal ErrorOfMode(const RDBDFStage *stage, PetscReal rate)
{
  return stage->constant * PetscPowRealInt(rate * (stage->t - stage->start), stage->nodes);
}

/* The error of all modes, unless it has held the steps too short. Under a rate r(t) the derivatives of a mode grow by
   about r + |r'|^(1/2) with each order, as those of a power of t do. */
static PetscReal JudgeAlone(RDForecast forecast, const RDBDFStage *stage, PetscReal lasting, PetscReal tolerance)
{
  const RDPlan    plan   = forecast->inputs->plan;
  const PetscReal span   = RDPlanNextStop(plan, stage->start) - plan->init_time;
  const PetscReal change = stage->t != forecast->t ? fabs((lasting - forecast->lasting) / (stage->t - forecast->t)) : 0;
  const PetscReal rate   = fmax(forecast->terms.degree * (HARMONICS * lasting + sqrt(change)), FOLDINGS / span);
  const PetscReal error  = ErrorOfMode(stage, rate) / tolerance;
  const PetscReal shortened = error > LIMITING ? pow(error / stage->error, 1.0 / stage->nodes) : 1;

  forecast->t       = stage->t;
  forecast->lasting = lasting;
  forecast->waste   = fmax(forecast->waste + shortened - WITH_TANGENT, 0);
  forecast->enough  = (PetscBool)(forecast->waste <= 1);
  return forecast->enough ? error : 0;
}

PetscErrorCode RDForecastJudge(RDForecast forecast, const RDBDFStage *stage, RDEquation equation, Vec u,
                               PetscReal *error)
{
  const RDPlan    plan      = forecast->inputs->plan;
  const PetscReal tolerance = RDTangentStepTolerance(plan, stage);
  RDStatistics    field;
  RDState         state;

  PetscFunctionBegin;
  if (isinf(tolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  if (forecast->enough && forecast->terms.derivative) {
    PetscCall(RDMeasure(equation->system->grid, u, &field));
    forecast->enough = (PetscBool)(field.max - field.min > SEEN * RDScalesTolerance(stage->scales, 0, plan->accuracy));
  }
  if (!forecast->enough && !forecast->short_waves) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationGetState(equation, stage->t, u, &state));
  PetscCall(RDSymbolFreeze(forecast->symbol, &state));
  PetscCall(RDEquationRestoreState(equation, u, &state));

  const RDWaveRates rates = RDSymbolGetRates(forecast->symbol);

  if (forecast->enough) *error = JudgeAlone(forecast, stage, rates.lasting, tolerance);
  if (forecast->short_waves) *error = fmax(*error, ErrorOfMode(stage, rates.band) / tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}
