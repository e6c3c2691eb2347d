#include "pdhg/fft/transform.h"
#include "rd/grid/totals.h"
#include "rd/models/builtin.h"

static PetscErrorCode SetUp(RD rd)
{
  RDBuiltinData *data = RDBuiltinGet(rd);
  RDGrid         grid = rd->grid;

  PetscFunctionBegin;
  PetscCall(RDOperatorCreate(grid, RD_OPERATOR_LAPLACIAN, 0, grid->fields, grid->walls, &data->laplacian));
  for (PetscInt i = 0; i < data->description->work; i++)
    PetscCall(FFTAllocate((size_t)grid->points * grid->fields, &data->work[i]));
  if (data->description->ops.setup) PetscCall(data->description->ops.setup(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RD rd)
{
  RDBuiltinData *data = RDBuiltinGet(rd);

  PetscFunctionBegin;
  if (data->extra) PetscCall(data->description->ops.destroy(rd));
  PetscCall(RDOperatorDestroy(&data->laplacian));
  for (PetscInt i = 0; i < RD_MAX_WORK; i++) FFTFree(&data->work[i]);
  PetscCall(PetscFree(rd->model.data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelCreateBuiltin(RD rd, const RDBuiltin *description)
{
  RDModel       *model  = &rd->model;
  PetscInt       fields = 0;
  RDBuiltinData *data;

  PetscFunctionBegin;
  PetscCall(PetscNew(&data));
  *data              = (RDBuiltinData){.description = description, .version = -1};
  model->data        = data;
  model->ops         = description->ops;
  model->ops.setup   = SetUp;
  model->ops.destroy = Destroy;
  while (description->field[fields]) fields++;
  PetscCall(RDSetFields(rd, fields, description->field));
  for (PetscInt f = 0; f < fields; f++) {
    for (PetscInt g = 0; g < fields; g++) model->reach[f][g] = f == g ? description->reach : 0;
    model->equation[f]  = description->equation[f];
    model->conserved[f] = description->conserving;
  }
  model->energy_density = description->energy_density;
  model->splits         = (PetscBool)(description->split_equation != NULL);
  model->uses_old       = (PetscBool)(model->splits && rd->convex);
  if (model->uses_old) model->equation[0] = description->split_equation;

  for (PetscInt i = 0; i < RD_MAX_PARAMETERS && description->parameter[i].name; i++) {
    const RDRange range = description->parameter[i].range;

    PetscCall(RDDeclareParameter(rd, description->parameter[i].name, description->parameter[i].fallback, &data->p[i]));
    PetscCheck(range == RD_ANY || data->p[i] > 0 || (range == RD_NOT_NEGATIVE && data->p[i] == 0),
               PetscObjectComm((PetscObject)rd), PETSC_ERR_USER_INPUT,
               "-rd_param_%s is %g, which makes %s ill-posed: it must be %s", description->parameter[i].name,
               data->p[i], model->name, range == RD_POSITIVE ? "positive" : "positive or 0, not negative");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Exactly one of `sink`, `array` and `totals` takes the result. */
static PetscErrorCode Sweep(RD rd, const RDState *state, RDKernel *kernel, const PetscScalar operand[],
                            const PetscScalar v[], const RDSink *sink, PetscScalar array[], RDTotals *totals)
{
  const RDBuiltinData     *data   = RDBuiltinGet(rd);
  const PetscInt           fields = rd->grid->fields, points = rd->grid->points;
  const PetscScalar       *concave = rd->model.uses_old ? state->old : state->u;
  _Alignas(64) PetscScalar scratch[RD_TILE * RD_MAX_FIELDS], result[RD_TILE * RD_MAX_FIELDS];
  RDTile                   tile = {.p = data->p, .implicit = !rd->model.uses_old};

  PetscFunctionBegin;
  if (operand) PetscCall(RDOperatorLoad(data->laplacian, operand));
  for (PetscInt first = 0; first < points; first += RD_TILE) {
    const PetscInt at = first * fields;

    tile.n       = PetscMin(RD_TILE, points - first);
    tile.u       = state->u + at;
    tile.concave = concave + at;
    tile.v       = v ? v + at : NULL;
    tile.lap = operand ? RDOperatorTile(data->laplacian, first, tile.n, kernel || !array ? scratch : array + at) : NULL;
    for (PetscInt i = 0; i < data->description->work; i++) tile.work[i] = data->work[i] + at;
    if (kernel) kernel(tile, array ? array + at : result);
    else if (array && tile.lap && tile.lap != array + at)
      memcpy(array + at, tile.lap, tile.n * fields * sizeof(*array));
    if (sink) RDSinkPut(sink, at, tile.n * fields, kernel ? result : tile.lap);
    if (totals) RDTotalsAdd(totals, fields, tile.n, result);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSweep(RD rd, const RDState *state, RDKernel *kernel, const PetscScalar operand[],
                       const PetscScalar v[], const RDSink *sink)
{
  return Sweep(rd, state, kernel, operand, v, sink, NULL, NULL);
}

PetscErrorCode RDSweepInto(RD rd, const RDState *state, RDKernel *kernel, const PetscScalar operand[],
                           const PetscScalar v[], PetscInt work)
{
  return Sweep(rd, state, kernel, operand, v, NULL, RDBuiltinGet(rd)->work[work], NULL);
}

static PetscErrorCode SweepTotals(RD rd, const RDState *state, RDKernel *kernel, const PetscScalar operand[],
                                  RDTotals *totals)
{
  PetscFunctionBegin;
  RDTotalsBegin(totals);
  PetscCall(Sweep(rd, state, kernel, operand, NULL, NULL, NULL, totals));
  PetscCall(RDTotalsEnd(totals, rd->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSweepIntegral(RD rd, const RDState *state, RDKernel *kernel, PetscReal *integral)
{
  RDTotals totals;

  PetscFunctionBegin;
  PetscCall(SweepTotals(rd, state, kernel, state->u, &totals));
  *integral = totals.sum[0] * rd->grid->volume;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSweepMidrange(RD rd, const RDState *state, RDKernel *kernel, PetscReal midrange[])
{
  RDTotals totals;

  PetscFunctionBegin;
  PetscCall(SweepTotals(rd, state, kernel, NULL, &totals));
  for (PetscInt f = 0; f < rd->grid->fields; f++) midrange[f] = (totals.max[f] - totals.negated_min[f]) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDiffusionSymbol(RD rd, const RDState *state, const PetscReal diffusivity[], RDKernel *decay_rates,
                                 RDKernel *couplings)
{
  PetscReal decay[2] = {0}, coupling[2] = {0};

  PetscFunctionBegin;
  PetscCall(RDSweepMidrange(rd, state, decay_rates, decay));
  PetscCall(RDSweepMidrange(rd, state, couplings, coupling));
  for (PetscInt f = 0; f < 2; f++) {
    const RDSymbolTerm growth = {.row = f, .column = f, .coefficient = PetscMax(-decay[f], 0), .long_step = PETSC_TRUE};
    const RDSymbolTerm cross  = {.row = f, .column = 1 - f, .coefficient = coupling[f], .long_step = PETSC_TRUE};

    PetscCall(RDAddGeneralSymbolTerm(rd, &growth));
    PetscCall(RDAddGeneralSymbolTerm(rd, &cross));
    PetscCall(RDAddSymbolTerm(rd, f, f, diffusivity[f], 1));
    PetscCall(RDAddSymbolTerm(rd, f, f, -PetscMax(decay[f], 0), 0));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
