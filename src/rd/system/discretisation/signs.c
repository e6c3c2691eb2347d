/* Whether a field is a density, as far as the formulas of its initial condition and boundary values tell. */
#include "rd/formula/bounds.h"
#include "rd/grid/totals.h"
#include "rd/system/discretisation/schemes.h"

/* A lesser part of the other sign may be noise in a density. */
static const PetscReal SIGNED = 0.1;

static PetscErrorCode AddInitial(RDSystem system, PetscInt f, PetscReal start, RDRange *range)
{
  const RDGrid grid    = system->grid;
  const char  *formula = RDSettingsGet(&system->options->settings, "rd_initial_", RDGivenName(system, f));
  char         option[RD_MAX_NAME + 32];
  PetscScalar *u;
  RDTotals     totals;

  PetscFunctionBegin;
  if (!formula || system->structure.algebraic[f]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSNPrintf(option, sizeof option, "-rd_initial_%s", RDGivenName(system, f)));
  PetscCall(PetscCalloc1((size_t)grid->points * grid->fields, &u));
  const PetscErrorCode refusal = RDSystemSample(system, option, formula, start, f, u);

  RDTotalsBegin(&totals, grid->fields);
  RDTotalsAddOnGrid(&totals, grid, 0, grid->points, u);
  PetscCall(PetscFree(u));
  PetscCall(refusal);
  PetscCall(RDTotalsEnd(&totals, grid->comm));
  *range = RDHull(*range, (RDRange){-totals.negated_min[f], totals.max[f]});
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Over all later times. A value without finite bounds tells nothing. */
static PetscErrorCode AddValue(const RDDomain *domain, RDNode value, PetscReal start, RDRange *range)
{
  RDBounds bounds = {0};

  PetscFunctionBegin;
  PetscCall(RDBoundsSetUp(&bounds, domain->graph, 1, &value, ~0U, PETSC_FALSE));
  for (const RDNode *input = bounds.input; input < bounds.input + bounds.inputs; input++) {
    const RDKey key = RDKeyOf(domain->graph, *input);

    bounds.range[*input] = key.op == RD_OP_TIME ? (RDRange){start, INFINITY} : RD_ANY_VALUE;
    if (key.op == RD_OP_COORDINATE)
      bounds.range[*input] = (RDRange){domain->grid->lo[key.tag], domain->grid->hi[key.tag]};
  }
  RDBoundsEvaluate(&bounds);
  if (isfinite(RDWidth(bounds.range[value]))) *range = RDHull(*range, bounds.range[value]);
  PetscCall(RDBoundsReset(&bounds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTakesBothSigns(RDSystem system, const RDDomain *domain, PetscInt f, PetscBool *both)
{
  const char *text  = RDSettingsGet(&system->options->settings, "ts_init_time", "");
  PetscReal   start = 0;
  RDRange     range = RDExactly(0);

  PetscFunctionBegin;
  if (text) PetscCall(RDParseNumber(system->options, "ts_init_time", text, &start));
  PetscCall(AddInitial(system, f, start, &range));
  for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++) {
    const RDNode value = domain->boundary[f][boundary].formula[RD_VALUE];

    if (value != RD_NONE && RDDepends(domain->graph, value, RD_ON_TIME))
      PetscCall(AddValue(domain, RDBoundaryValue(domain, value, boundary / 2, boundary % 2), start, &range));
  }
  *both = (PetscBool)(fmin(-range.lo, range.hi) > SIGNED * RDGreatest(range));
  PetscFunctionReturn(PETSC_SUCCESS);
}
