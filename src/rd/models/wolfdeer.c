/* Predators and prey that drift in each other's potential, with V = |x|^2 / 2 and the catch s = b deer wolf / (1 +
   deer):

     deer' = d lap deer + div(deer grad V * (deer - wolf)) + a deer (1 - deer) - s
     wolf' = d lap wolf + div(wolf grad V * (deer + wolf)) + s - c wolf                                             */
#include "rd/grid/flux.h"
#include "rd/models/pair.h"

enum { D, A, B, C };
enum { POTENTIAL, SUM, CHANGE }; /* work arrays; POTENTIAL is kept for the Jacobian */

typedef struct {
  RDConvolution convolution;
  RDFlux        flux;
  PetscScalar  *single[2];
} Drift;

static inline RDReaction React(RDParameters k, PetscScalar deer, PetscScalar wolf)
{
  const PetscScalar share = 1 / (1 + deer), by_wolf = k.p[B] * deer * share, by_deer = k.p[B] * wolf * share * share;

  return (RDReaction){.rate  = {k.p[A] * deer * (1 - deer) - by_wolf * wolf, (by_wolf - k.p[C]) * wolf},
                      .slope = {{k.p[A] * (1 - 2 * deer) - by_deer, -by_wolf}, {by_deer, by_wolf - k.p[C]}}};
}

RD_PAIR_KERNELS(React, D, D)

/* out += (V * (in_0 - in_1), V * (in_0 + in_1)), or the transpose of that map. */
static PetscErrorCode AddPotentials(RD rd, PetscBool transpose, const PetscScalar in[], PetscScalar out[])
{
  const Drift    *drift = (Drift *)RDBuiltinGet(rd)->extra;
  const PetscInt  n     = rd->grid->points;
  const PetscReal sign  = transpose ? -1 : 1;
  PetscScalar    *p = drift->single[0], *q = drift->single[1];

  PetscFunctionBegin;
#pragma omp simd
  for (ptrdiff_t i = 0; i < n; i++) {
    p[i] = in[2 * i] - sign * in[2 * i + 1];
    q[i] = in[2 * i + 1] + sign * in[2 * i];
  }
  PetscCall(RDConvolutionApply(drift->convolution, transpose, p, p));
  PetscCall(RDConvolutionApply(drift->convolution, transpose, q, q));
#pragma omp simd
  for (ptrdiff_t i = 0; i < n; i++) {
    out[2 * i] += p[i];
    out[2 * i + 1] += q[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdatePotential(RD rd, const RDState *state)
{
  RDBuiltinData *data = RDBuiltinGet(rd);

  PetscFunctionBegin;
  if (data->version == state->version) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArrayzero(data->work[POTENTIAL], 2 * rd->grid->points));
  PetscCall(AddPotentials(rd, PETSC_FALSE, state->u, data->work[POTENTIAL]));
  data->version = state->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(RD rd, const RDState *state, const RDSink *sink)
{
  PetscScalar *const *work = RDBuiltinGet(rd)->work;

  PetscFunctionBegin;
  PetscCall(UpdatePotential(rd, state));
  PetscCall(RDSweepInto(rd, state, PairRate, state->u, NULL, SUM));
  PetscCall(RDFluxAddDivergence(((Drift *)RDBuiltinGet(rd)->extra)->flux, state->u, work[POTENTIAL], work[SUM]));
  RDSinkPut(sink, 0, 2 * rd->grid->points, work[SUM]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Action(RD rd, const RDState *state, RDAction action, const PetscScalar v[], const RDSink *sink)
{
  PetscScalar *const *work = RDBuiltinGet(rd)->work;
  RDFlux              flux = ((Drift *)RDBuiltinGet(rd)->extra)->flux;

  PetscFunctionBegin;
  PetscCall(UpdatePotential(rd, state));
  PetscCall(RDSweepInto(rd, state, action == RD_ACTION_TRANSPOSE ? PairTransposed : PairChange, v, v, SUM));
  if (action != RD_ACTION_LOCAL) PetscCall(PetscArrayzero(work[CHANGE], 2 * rd->grid->points));
  if (action == RD_ACTION_TRANSPOSE) {
    PetscCall(RDFluxSubtractDot(flux, v, work[POTENTIAL], work[SUM]));
    PetscCall(RDFluxAddDivergence(flux, state->u, v, work[CHANGE]));
    PetscCall(AddPotentials(rd, PETSC_TRUE, work[CHANGE], work[SUM]));
  } else PetscCall(RDFluxAddDivergence(flux, v, work[POTENTIAL], work[SUM]));
  if (action == RD_ACTION_JACOBIAN) {
    PetscCall(AddPotentials(rd, PETSC_FALSE, v, work[CHANGE]));
    PetscCall(RDFluxAddDivergence(flux, state->u, work[CHANGE], work[SUM]));
  }
  RDSinkPut(sink, 0, 2 * rd->grid->points, work[SUM]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Kernel(PetscInt n, const PetscReal *const x[3], PetscScalar value[], void *ctx PETSC_UNUSED)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) value[i] = (x[0][i] * x[0][i] + x[1][i] * x[1][i] + x[2][i] * x[2][i]) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RD rd)
{
  Drift *drift;

  PetscFunctionBegin;
  PetscCall(PetscNew(&drift));
  RDBuiltinGet(rd)->extra = drift;
  PetscCall(PetscMalloc2(rd->grid->points, &drift->single[0], rd->grid->points, &drift->single[1]));
  PetscCall(RDFluxCreate(rd->grid, &drift->flux));
  PetscCall(RDConvolutionCreate(rd->grid, Kernel, NULL, &drift->convolution));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RD rd)
{
  Drift *drift = (Drift *)RDBuiltinGet(rd)->extra;

  PetscFunctionBegin;
  PetscCall(PetscFree2(drift->single[0], drift->single[1]));
  PetscCall(RDFluxDestroy(&drift->flux));
  PetscCall(RDConvolutionDestroy(&drift->convolution));
  PetscCall(PetscFree(RDBuiltinGet(rd)->extra));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define DEER(r2)                                                                                                       \
  "d*lap(deer) + div(deer*grad(conv(" r2 "/2, deer - wolf))) + a*deer*(1 - deer) - b*deer*wolf/(1 + deer)"
#define WOLF(r2) "d*lap(wolf) + div(wolf*grad(conv(" r2 "/2, deer + wolf))) + b*deer*wolf/(1 + deer) - c*wolf"

PetscErrorCode RDModelCreate_WolfDeer(RD rd)
{
  static const char *const equations[3][2] = {
    {DEER("x^2"), WOLF("x^2")},
    {DEER("(x^2 + y^2)"), WOLF("(x^2 + y^2)")},
    {DEER("(x^2 + y^2 + z^2)"), WOLF("(x^2 + y^2 + z^2)")},
  };
  static const RDBuiltin model = {
    .field = {"deer", "wolf"},
    .parameter =
      {[D] = {"d", 0.5, RD_NOT_NEGATIVE}, [A] = {"a", 5, RD_ANY}, [B] = {"b", 35, RD_ANY}, [C] = {"c", 2.5, RD_ANY}},
    .reach = 1,
    .work  = 3,
    .ops   = {.setup = SetUp, .residual = Residual, .action = Action, .symbol = PairSymbol, .destroy = Destroy},
  };

  PetscFunctionBegin;
  PetscCall(RDModelCreateBuiltin(rd, &model));
  for (PetscInt f = 0; f < 2; f++) rd->model.equation[f] = equations[rd->grid->dim - 1][f];
  rd->model.nonlocal = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
