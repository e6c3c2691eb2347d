/* A tank's equation can be written in many ways, so no formula is recognised. A total is a linear dependence between
   the means of N at some trial states. Those cannot show a valve that opens later, so each step confirms it. */
#include "rd/solver/time/conservation.h"
#include "base/hash.h"
#include "rd/system/typed.h"

enum { SPARE_STATES = 3 }; /* beyond one for each unknown */

static const PetscReal DISTURBANCE = 0.2;   /* of the trial states, beside the first means */
static const PetscReal DEPENDENT   = 1e-10; /* what may be left of a total's terms there */
static const PetscReal ROUND_OFF   = 1e-14; /* of a sum, beside its terms */
static const PetscReal SOLVERS     = 0.1;   /* a change is the solver's if N explains less than this fraction of it */

static PetscReal Dot(PetscInt n, const PetscReal a[], const PetscReal b[])
{
  PetscReal sum = 0;

  for (PetscInt i = 0; i < n; i++) sum += a[i] * b[i];
  return sum;
}

/* The statistics of -N */
static PetscErrorCode MeasureRates(RDEquation equation, PetscReal t, Vec u, RDStatistics rate[])
{
  const RDGrid grid = equation->system->grid;
  Vec          f;

  PetscFunctionBegin;
  PetscCall(DMGetGlobalVector(grid->states, &f));
  PetscCall(RDEquationResidual(equation, t, u, NULL, 0, f));
  PetscCall(RDMeasure(grid, f, rate));
  PetscCall(DMRestoreGlobalVector(grid->states, &f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A smooth state near the first means, and so the same in a run that is resumed. Its values have few digits, which
   makes their differences exact. */
static PetscErrorCode SetTrial(RDGrid grid, const PetscReal origin[], uint64_t seed, Vec u)
{
  PetscReal    others = 0;
  PetscScalar *x;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) others = fmax(others, fabs(origin[f]));
  PetscCall(VecGetArrayWrite(u, &x));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const RDStride  own  = RDStrideOf(grid, f);
    const PetscReal size = origin[f] != 0 ? -origin[f] : others > 0 ? others : 1;
    const PetscReal unit = ldexp(1, ilogb(size) - 30);
    PetscReal       random[4];

    for (int a = 0; a < 4; a++) random[a] = HashUnit(seed = HashMix(seed));
    for (PetscInt i = own.first, p = 0; i < own.end; i += own.step, p++) {
      PetscReal shape = 1 + 3 * random[3];
      PetscInt  index[3];

      if (f < grid->fields) RDGridIndices(grid, p, index);
      for (PetscInt a = 0; a < grid->dim && f < grid->fields; a++)
        shape += PetscSqr(random[a] - (PetscReal)index[a] / grid->n[a]);
      x[i] = unit * rint((origin[f] + DISTURBANCE * size * shape / 7) / unit);
    }
  }
  PetscCall(VecRestoreArrayWrite(u, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gram and Schmidt's process, twice over. Each column has the mean rates of one unknown at the trial states, and then
   the combination of the unknowns that it has become. */
static void FindDependence(RDConservation *conservation, RDSystem system, PetscInt states, PetscReal columns[],
                           const PetscReal terms[])
{
  const PetscInt n = RDUnknowns(system->grid), pitch = states + n;
  PetscBool      independent[RD_MAX_FIELDS] = {PETSC_FALSE};

  for (PetscInt f = 0; f < n && conservation->n < RD_MAX_CONSERVED; f++) {
    PetscReal *column = columns + (ptrdiff_t)f * pitch, *c = column + states, size = 0;

    if (system->structure.algebraic[f] || system->structure.conserved[f] || !(terms[f] > 0 && isfinite(terms[f])))
      continue;
    c[f] = 1;
    for (PetscInt k = 0; k < 2 * f; k++) {
      const PetscReal *earlier = columns + (ptrdiff_t)(k % f) * pitch;
      const PetscReal  part    = independent[k % f] ? Dot(states, earlier, column) / Dot(states, earlier, earlier) : 0;

      for (PetscInt i = 0; i < pitch && part != 0; i++) column[i] -= part * earlier[i];
    }
    for (PetscInt g = 0; g <= f; g++) size += c[g] != 0 ? fabs(c[g]) * terms[g] : 0;
    independent[f] = (PetscBool)(PetscSqrtReal(Dot(states, column, column)) > DEPENDENT * size);
    if (independent[f]) continue;
    for (PetscInt g = 0; g <= f; g++)
      conservation->coefficient[conservation->n][g] = fabs(c[g]) * terms[g] > ROUND_OFF * size ? c[g] : 0;
    conservation->n++;
  }
}

static PetscErrorCode Seek(RDConservation *conservation, RDSystem system, const PetscReal origin[])
{
  const PetscInt n = RDUnknowns(system->grid), states = n + SPARE_STATES;
  PetscReal     *columns, terms[RD_MAX_FIELDS]        = {0};
  RDEquation     equation;
  Vec            u;

  PetscFunctionBegin;
  conservation->sought = PETSC_TRUE;
  PetscCall(PetscCalloc1((size_t)n * (states + n), &columns));
  PetscCall(DMCreateGlobalVector(system->grid->states, &u));
  PetscCall(RDEquationCreate(system, u, &equation));
  for (PetscInt k = 0; k < states; k++) {
    RDStatistics rate[RD_MAX_FIELDS];

    PetscCall(SetTrial(system->grid, origin, (uint64_t)k, u));
    RDEquationSetOld(equation, u);
    PetscCall(MeasureRates(equation, system->start, u, rate));
    for (PetscInt f = 0; f < n; f++) {
      columns[f * (states + n) + k] = rate[f].mean;
      terms[f]                      = hypot(terms[f], rate[f].rms);
    }
  }
  FindDependence(conservation, system, states, columns, terms);
  PetscCall(RDEquationDestroy(&equation));
  PetscCall(VecDestroy(&u));
  PetscCall(PetscFree(columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether u can be multiplied by a number near 1, and stay in the domain of its logarithms */
static PetscBool MayScale(RDSystem system, PetscInt f)
{
  const RDTyped *typed = system->data;

  return (PetscBool)(f >= system->fields || !((isfinite(typed->logarithms.lo[f]) && typed->logarithms.lo[f] != 0) ||
                                              (isfinite(typed->logarithms.hi[f]) && typed->logarithms.hi[f] != 0)));
}

static PetscErrorCode Scale(RDGrid grid, const PetscReal change[], const RDStepTaken *step)
{
  PetscReal factor[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(grid); f++)
    if (!(fabs(change[f]) * step->field[f].rms <= step->allowed[f])) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const RDStatistics was = step->field[f];
    const PetscReal    by = factor[f] = 1 + change[f];

    step->field[f] = (RDStatistics){by * was.mean, by * was.rms, by * was.min, by * was.max};
  }
  PetscCall(RDUnknownsScale(grid, step->u, factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each unknown is multiplied by 1 + change, which keeps its sign, with the least 2-norm of the changes. */
PetscErrorCode RDConservationKeep(RDConservation *conservation, RDEquation equation, const RDScales *scales,
                                  const RDStepTaken *step)
{
  const RDSystem system                = equation->system;
  const PetscInt n                     = RDUnknowns(system->grid);
  PetscReal      change[RD_MAX_FIELDS] = {0}, row[RD_MAX_CONSERVED][RD_MAX_FIELDS];
  RDStatistics   rate[RD_MAX_FIELDS];
  PetscInt       rows     = 0;
  PetscBool      measured = PETSC_FALSE;

  PetscFunctionBegin;
  /* What a bound adds to a total is not in N. */
  if (!system->grid->scalars || system->feasible) PetscFunctionReturn(PETSC_SUCCESS);
  if (!conservation->sought) PetscCall(Seek(conservation, system, scales->origin));
  for (PetscInt k = 0; k < conservation->n; k++) {
    const PetscReal *c = conservation->coefficient[k];
    PetscReal       *a = row[rows], lost = 0, size = 0, allowed = 0, leak = 0;

    for (PetscInt f = 0; f < n; f++) {
      a[f] = MayScale(system, f) ? c[f] * step->field[f].mean : 0;
      lost += c[f] * (step->before[f] - step->field[f].mean);
      size += fabs(c[f]) * step->field[f].rms;
      allowed += fabs(c[f]) * step->allowed[f];
    }
    if (fabs(lost) > allowed) continue;
    if (fabs(lost) > ROUND_OFF * size) {
      if (!measured) PetscCall(MeasureRates(equation, step->t, step->u, rate));
      measured = PETSC_TRUE;
      for (PetscInt f = 0; f < n; f++) leak += c[f] * rate[f].mean * step->dt;
      if (!(fabs(leak) <= SOLVERS * fabs(lost))) continue;
    }
    lost -= Dot(n, a, change);
    for (PetscInt j = 0; j < rows; j++) {
      const PetscReal part = Dot(n, row[j], a) / Dot(n, row[j], row[j]);

      for (PetscInt f = 0; f < n; f++) a[f] -= part * row[j][f];
    }
    if (Dot(n, a, a) <= PetscSqr(DEPENDENT * size)) continue;
    for (PetscInt f = 0; f < n; f++) change[f] += lost * a[f] / Dot(n, a, a);
    rows++;
  }
  if (rows) PetscCall(Scale(system->grid, change, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}
