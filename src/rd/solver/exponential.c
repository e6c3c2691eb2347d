#include "rd/solver/exponential.h"
#include "base/lagrange.h"
#include "pdhg/fft/twin.h"
#include "rd/solver/phi.h"
#include "rd/system/typed.h"

enum { NODES = RD_PHI_NODES, MOST_ORDER = NODES - 1, SLOTS = NODES + 1 };

struct _n_RDExponential {
  RDEquation   equation;
  RDPhi        phi;
  size_t       size;
  PetscScalar *terms[SLOTS]; /* values of g */
  PetscReal    time[SLOTS];  /* of each; NaN if it is free */
};

/* The coefficients of the powers of s in the product of s - root[i], over all i but one */
static void Expand(PetscInt n, const PetscReal root[], PetscInt but, PetscReal c[NODES + 1])
{
  for (PetscInt j = 0; j <= NODES; j++) c[j] = j == 0;
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt j = n; j >= 0 && i != but; j--) c[j] = (j ? c[j - 1] : 0) - root[i] * c[j];
}

/* The integral of that product over a step, with all roots */
static PetscReal Area(PetscInt n, const PetscReal root[])
{
  PetscReal c[NODES + 1], area = 0;

  Expand(n, root, -1, c);
  for (PetscInt j = 0; j <= n; j++) area += c[j] / (j + 1);
  return area;
}

/* Times as fractions of the step from the first of them to t */
static void Scale(PetscInt n, const PetscReal time[], PetscReal t, PetscReal s[])
{
  for (PetscInt i = 0; i < n; i++) s[i] = (time[i] - time[0]) / (t - time[0]);
}

/* That of a step to t. The exact factor is the integral of exp((h - s) L)
   times the Lagrange polynomial of the new g. The fraction agrees with that as h L goes to 0, which keeps the order,
   and as it goes to minus infinity. */
static RDCorrection CorrectionOf(PetscInt order, const PetscReal time[], PetscReal t)
{
  RDCorrection correction = {0};
  PetscReal    s[NODES];

  if (order < 1) return correction;
  Scale(order, time, t, s);
  Lagrange(order, s, 1, correction.c + 1);
  correction.reach = (t - time[0]) * Area(order, s);
  for (PetscInt i = 0; i < order; i++) {
    correction.reach /= 1 - s[i];
    correction.c[i + 1] *= -1;
  }
  return correction;
}

PetscReal RDExponentialEvenStep(const RDAdamsStep *step)
{
  PetscReal s[NODES] = {0}, even[NODES] = {0};

  Scale(step->order, step->time, step->t, s);
  for (PetscInt i = 0; i < step->order; i++) even[i] = -i;
  return pow(Area(step->order, s) / Area(step->order, even), 1.0 / (step->order + 1));
}

/* Takes g at (t, u) into the first free slot. */
static PetscErrorCode Evaluate(RDExponential exponential, PetscReal t, Vec u, const PetscScalar *g[])
{
  RDState state;
  int     slot = 0;

  PetscFunctionBegin;
  while (!isnan(exponential->time[slot])) slot++;
  if (!exponential->terms[slot]) PetscCall(FFTAllocate(exponential->size, &exponential->terms[slot]));
  exponential->time[slot] = t;
  *g                      = exponential->terms[slot];
  PetscCall(RDEquationGetState(exponential->equation, t, u, &state));
  PetscCall(RDSystemTransformTerms(exponential->equation->system, &state, exponential->terms[slot]));
  PetscCall(RDEquationRestoreState(exponential->equation, u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds g at the first n solutions, and gives the newest again for the nodes beyond them. */
static PetscErrorCode Recall(RDExponential exponential, const RDAdamsStep *step, PetscInt n,
                             const PetscScalar *g[NODES])
{
  PetscFunctionBegin;
  for (int slot = 0; slot < SLOTS; slot++) {
    PetscInt i = 0;

    while (i < n && step->time[i] != exponential->time[slot]) i++;
    if (step->last && i < n) g[i] = exponential->terms[slot];
    else exponential->time[slot] = NAN;
  }
  for (PetscInt i = 0; i < NODES; i++) {
    if (i >= n) g[i] = g[0];
    if (!g[i]) PetscCall(Evaluate(exponential, step->time[i], step->u[i], &g[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The integral of exp((1 - s) z) s^k over a step is k! phi_(k+1)(z). */
static void SetMoments(RDPhiSum *sum, const RDAdamsStep *step)
{
  PetscReal s[NODES], c[NODES + 1];

  Scale(step->order, step->time, step->t, s);
  for (PetscInt i = 1; i < step->order; i++) {
    PetscReal factor = sum->h;

    Expand(step->order, s, i, c);
    for (PetscInt j = 0; j < step->order; j++) factor /= j == i ? 1 : s[i] - s[j];
    for (PetscInt k = 1; k < step->order; k++) sum->moment[i][k] = (factor *= k) * c[k];
  }
}

/* The new spectrum takes the memory of the one before last, which no step reads again. That is likelier to be in the
   cache than the oldest, which the history would give. It hands spectra on only on one rank. */
static PetscErrorCode Advance(RDExponential exponential, const RDAdamsStep *step, const RDPhiNodes *nodes, Vec u,
                              PetscReal bend[])
{
  const FFT fft = exponential->equation->system->fft;
  RDPhiSum  sum = {.h = step->t - step->time[0], .correction = CorrectionOf(step->last, step->time + 1, step->time[0])};
  const PetscScalar *start, *spent = NULL;
  PetscScalar       *end;

  PetscFunctionBegin;
  SetMoments(&sum, step);
  if (step->n > 1 && RDGridIsWhole(exponential->equation->system->grid)) PetscCall(FFTTwinRead(step->u[1], &spent));
  if (spent) PetscCall(FFTTwinHandOn(step->u[1], fft, u));
  PetscCall(FFTTwinKeep(step->u[0], fft, &start));
  PetscCall(FFTTwinWrite(u, fft, PETSC_FALSE, &end));
  PetscCall(RDPhiAdvance(exponential->phi, nodes, &sum, start, end, bend));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDExponentialStep(RDExponential exponential, const RDAdamsStep *step, Vec u, PetscReal bend[],
                                 PetscReal error[][3])
{
  const PetscInt higher  = PetscMin(PetscMin(step->order + 1, step->n), MOST_ORDER);
  RDPhiNodes     earlier = {.n = PetscMax(step->order, step->last) + 1}, all = {.n = higher + 1};
  RDCorrection   correction[3] = {{0}};

  PetscFunctionBegin;
  PetscCall(Recall(exponential, step, PetscMax(step->last + 1, higher), earlier.g));
  PetscCall(Advance(exponential, step, &earlier, u, bend));
  PetscCall(Evaluate(exponential, step->t, u, &all.g[0]));
  for (PetscInt i = 1; i < NODES; i++) all.g[i] = earlier.g[i - 1];
  for (PetscInt q = step->order - 1; q <= higher; q++)
    correction[q - step->order + 1] = CorrectionOf(q, step->time, step->t);
  PetscCall(RDPhiMeasure(exponential->phi, &all, correction, error));
  for (PetscInt f = 0; f < exponential->equation->system->fields && higher == step->order; f++) error[f][2] = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDExponentialSuits(RDSystem system)
{
  return (PetscBool)(system->equation[0] && ((const RDTyped *)system->data)->form);
}

/* Measured in two dimensions, beside steps of BDF. Half is for weights, which opposite waves share. */
PetscReal RDExponentialWork(RDSystem system)
{
  PetscReal weights = 2.6;

  for (PetscInt a = 0; a < system->grid->dim; a++)
    weights /= system->grid->boundaries[0].axis[a] == RD_PERIODIC ? 2 : 1;
  return 2.6 + weights;
}

PetscErrorCode RDExponentialCreate(RDEquation equation, RDExponential *exponential)
{
  const RDSemilinear form = ((const RDTyped *)equation->system->data)->form;

  PetscFunctionBegin;
  PetscCall(PetscNew(exponential));
  **exponential = (struct _n_RDExponential){
    .equation = equation, .size = (size_t)FFTGetSize(equation->system->fft) * RDSemilinearCountTerms(form)};
  for (int slot = 0; slot < SLOTS; slot++) (*exponential)->time[slot] = NAN;
  PetscCall(RDPhiCreate(form, equation->system->grid, &(*exponential)->phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDExponentialDestroy(RDExponential *exponential)
{
  PetscFunctionBegin;
  if (!*exponential) PetscFunctionReturn(PETSC_SUCCESS);
  for (int slot = 0; slot < SLOTS; slot++) FFTFree(&(*exponential)->terms[slot]);
  PetscCall(RDPhiDestroy(&(*exponential)->phi));
  PetscCall(PetscFree(*exponential));
  PetscFunctionReturn(PETSC_SUCCESS);
}
