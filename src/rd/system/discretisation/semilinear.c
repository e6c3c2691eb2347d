#include "rd/system/discretisation/semilinear.h"
#include "rd/grid/modes.h"
#include "rd/grid/sizes.h"

enum { MAX_VISITS = 256 }; /* the terms of a longer sum are left to g */

struct _n_RDSemilinear {
  RDGrid            grid;
  FFT               fft;
  RDSemilinearField field[RD_MAX_FIELDS];
  PetscInt          terms;
  FFT               of_terms;                 /* NULL unless they are fewer than the fields */
  PetscReal         stiffness[RD_MAX_FIELDS]; /* of the energy's term u lap(u) */
  PetscScalar      *spectrum[2], *values[2];
};

/* One equation, as a sum over k of lap^k (linear[k] u + rest[k]) */
typedef struct {
  RDGraph *graph;
  RDNode   field, rest[RD_POWERS];
  RDKey    laplacian;
  RDPowers linear;
  int      visits;
} Terms;

static void Collect(Terms *terms, PetscReal factor, int power, RDNode e)
{
  RDGraph        *g = terms->graph;
  PetscReal       c;
  const RDNode    x    = RDSplit(g, e, &c);
  const RDKey     key  = RDKeyOf(g, x);
  const PetscBool open = (PetscBool)(RDDepends(g, x, RD_ON_STATE) && terms->visits++ < MAX_VISITS);

  if (x == terms->field) terms->linear.c[power] += factor * c;
  else if (open && key.op == RD_OP_ADD) {
    for (int i = 0; i < 2; i++) Collect(terms, factor * c, power, key.operand[i]);
  } else if (open && power + 1 < RD_POWERS && key.op == RD_OP_STENCIL && key.tag == terms->laplacian.tag &&
             key.mask == terms->laplacian.mask) {
    Collect(terms, factor * c, power + 1, key.operand[0]);
  } else terms->rest[power] = RDAdd(g, terms->rest[power], RDScale(g, factor, e));
}

static RDKey LaplacianOf(const RDDomain *domain, int field)
{
  return (RDKey){.op      = RD_OP_STENCIL,
                 .tag     = RD_OPERATOR_LAPLACIAN,
                 .mask    = RDHeldAxes(domain->grid, RDFieldBit(field)),
                 .operand = {RDLeaf(domain->graph, RD_OP_FIELD, field)}};
}

/* Returns g, or RD_NONE if no Laplacian came out. */
static RDNode Split(const RDDomain *domain, int field, RDNode root, RDPowers *linear, RDPowers *outer)
{
  RDGraph  *g      = domain->graph;
  Terms     terms  = {.graph = g, .field = RDLeaf(g, RD_OP_FIELD, field), .laplacian = LaplacianOf(domain, field)};
  RDNode    rest   = RD_ZERO;
  int       lowest = 0;
  PetscBool gains  = PETSC_FALSE;

  Collect(&terms, 1, 0, root);
  for (int k = RD_POWERS - 1; k >= 0; k--) {
    if (terms.rest[k] != RD_ZERO) lowest = k;
    if (k && terms.linear.c[k] != 0) gains = PETSC_TRUE;
  }
  for (int k = RD_POWERS - 1; k >= lowest; k--) {
    terms.laplacian.operand[0] = rest;
    rest                       = RDAdd(g, terms.rest[k], rest == RD_ZERO ? RD_ZERO : RDBuild(g, terms.laplacian));
  }
  *linear          = terms.linear;
  outer->c[lowest] = 1;
  return gains || lowest ? rest : RD_NONE;
}

PetscErrorCode RDSemilinearCreate(const RDDomain *domain, RDNode root[], RDSemilinear *result)
{
  RDGrid                 grid  = domain->grid;
  struct _n_RDSemilinear split = {.grid = grid, .terms = grid->fields};
  RDNode                 rest[RD_MAX_FIELDS];
  RDSemilinear           form;

  PetscFunctionBegin;
  *result = NULL;
  if (!grid->spectral) PetscFunctionReturn(PETSC_SUCCESS);
  for (int f = 0; f < grid->fields; f++) {
    split.field[f] = (RDSemilinearField){.term = f, .multiple = 1};
    rest[f]        = Split(domain, f, root[f], &split.field[f].linear, &split.field[f].outer);
    if (rest[f] == RD_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscArraycpy(root, rest, grid->fields));
  PetscCall(PetscNew(&form));
  *form   = split;
  *result = form;
  PetscCall(RDGridGetFFT(grid, grid->fields, grid->boundaries, &form->fft));
  for (PetscInt f = 0; f < grid->fields; f++) {
    const PetscInt like = RDFirstWithSameBoundaries(grid, f);

    if (like < f) form->field[f].eigenvalues = form->field[like].eigenvalues;
    else PetscCall(RDGridEigenvalues(grid, form->fft, f, RD_OPERATOR_LAPLACIAN, 0, &form->field[f].eigenvalues));
  }
  for (int i = 0; i < 2; i++) {
    PetscCall(FFTAllocate((size_t)FFTGetSize(form->fft) * grid->fields, &form->spectrum[i]));
    PetscCall(FFTAllocate(RDGridEntries(grid), &form->values[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSemilinearDestroy(RDSemilinear *form)
{
  PetscFunctionBegin;
  if (!*form) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < (*form)->grid->fields; f++)
    if (RDFirstWithSameBoundaries((*form)->grid, f) == f) FFTFree(&(*form)->field[f].eigenvalues);
  for (int i = 0; i < 2; i++) {
    FFTFree(&(*form)->spectrum[i]);
    FFTFree(&(*form)->values[i]);
  }
  PetscCall(RDGridRestoreFFT((*form)->grid, &(*form)->fft));
  PetscCall(RDGridRestoreFFT((*form)->grid, &(*form)->of_terms));
  PetscCall(PetscFree(*form));
  PetscFunctionReturn(PETSC_SUCCESS);
}

FFT RDSemilinearGetFFT(RDSemilinear form)
{
  return form->fft;
}

const RDSemilinearField *RDSemilinearGetFields(RDSemilinear form)
{
  return form->field;
}

PetscInt RDSemilinearCountTerms(RDSemilinear form)
{
  return form->terms;
}

/* A constant can be set aside where it is a single mode, which is then the first. */
PetscErrorCode RDSemilinearShareTerms(RDSemilinear form, const RDDomain *domain, const RDNode root[], RDNode term[])
{
  const RDGrid      grid = form->grid;
  RDSemilinearField field[RD_MAX_FIELDS];
  RDBoundaries      boundaries[RD_MAX_FIELDS];
  PetscInt          like[RD_MAX_FIELDS], terms = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f++) {
    RDSemilinearField *own      = &field[f];
    PetscReal          constant = 0;
    const RDNode       rest =
      RDHeldAxes(grid, RDFieldBit(f)) ? root[f] : RDTakeTerm(domain->graph, root[f], RD_ONE, &constant);

    *own              = form->field[f];
    term[terms]       = rest == RD_ZERO ? rest : RDSplit(domain->graph, rest, &own->multiple);
    like[terms]       = RDFirstWithSameBoundaries(grid, f);
    boundaries[terms] = grid->boundaries[f];
    own->term         = 0;
    while (term[own->term] != term[terms] || like[own->term] != like[terms]) own->term++;
    terms += own->term == terms;
    if (FFTGetSize(form->fft) && own->eigenvalues[0] == 0)
      own->offset = constant / own->multiple * sqrt(grid->total / FFTGetWeight(form->fft, f));
  }
  if (terms == grid->fields) PetscFunctionReturn(PETSC_SUCCESS);
  form->terms = terms;
  PetscCall(PetscArraycpy(form->field, field, grid->fields));
  PetscCall(RDGridGetFFT(grid, terms, boundaries, &form->of_terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSemilinearTransformTerms(RDSemilinear form, PetscScalar spectrum[])
{
  return FFTForward(form->of_terms ? form->of_terms : form->fft, form->values[0], spectrum);
}

PetscReal RDSemilinearOuterBound(RDSemilinear form, PetscInt field)
{
  PetscReal lambda = 0;

  for (PetscInt a = 0; a < form->grid->dim; a++) lambda += PetscSqr(RDGridGreatestWaveNumber(form->grid, a));
  return RDPowersAt(form->field[field].outer, lambda);
}

RDNode RDSemilinearTakeEnergy(RDSemilinear form, const RDDomain *domain, RDNode density)
{
  RDGraph *g = domain->graph;

  for (int f = 0; f < form->grid->fields; f++) {
    const RDKey laplacian = LaplacianOf(domain, f);

    density = RDTakeTerm(g, density, RDMultiply(g, laplacian.operand[0], RDIntern(g, laplacian)), &form->stiffness[f]);
  }
  return density;
}

PetscErrorCode RDSemilinearAddEnergy(RDSemilinear form, const RDState *state, PetscReal *sum)
{
  const ptrdiff_t    n        = FFTGetSize(form->fft);
  const PetscScalar *spectrum = state->spectrum;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < form->grid->fields; f++) {
    const PetscReal *lambda = form->field[f].eigenvalues;
    PetscReal        part   = 0;

    if (form->stiffness[f] == 0) continue;
    if (!spectrum) PetscCall(FFTForward(form->fft, state->u, form->spectrum[0]));
    if (!spectrum) spectrum = form->spectrum[0];
#pragma omp simd reduction(+ : part) simdlen(16)
    for (ptrdiff_t m = 0; m < n; m++) part += lambda[m] * PetscSqr(spectrum[f * n + m]);
    *sum += form->stiffness[f] * FFTGetWeight(form->fft, f) * part;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDOutputBuffer RDSemilinearInner(RDSemilinear form)
{
  return (RDOutputBuffer){.out = form->values[0], .plain = PETSC_TRUE};
}

/* out = weight base + shift x - sign (L x + lap^b g), in transform space; a NULL `out` stands for the place of g */
typedef struct {
  RDSemilinear       form;
  const PetscScalar *x, *base;
  PetscReal          weight, shift, sign;
  PetscScalar       *out;
  RDFollower         follower;
  PetscBool          transpose; /* lap^b has come before g */
} Sum;

/* The part is of the spectrum of g. */
static void Combine(int thread, ptrdiff_t first, ptrdiff_t count, PetscScalar part[], ptrdiff_t pitch, void *ctx)
{
  const Sum       sum = *(const Sum *)ctx;
  const ptrdiff_t n   = FFTGetSize(sum.form->fft);

  for (PetscInt f = 0; f < sum.form->grid->fields; f++) {
    const RDPowers linear     = sum.form->field[f].linear,
                   outer      = sum.transpose ? (RDPowers){{1}} : sum.form->field[f].outer;
    const PetscReal   *lambda = sum.form->field[f].eigenvalues + first;
    const PetscScalar *x = sum.x + f * n + first, *base = sum.base ? sum.base + f * n + first : x;
    PetscScalar       *g = part + f * pitch, *out = sum.out ? sum.out + f * n + first : g;

#pragma omp simd
    for (ptrdiff_t m = 0; m < count; m++)
      out[m] = (sum.shift * x[m] + sum.weight * base[m]) -
               sum.sign * (RDPowersAt(outer, lambda[m]) * g[m] + RDPowersAt(linear, lambda[m]) * x[m]);
  }
  if (sum.follower.take) sum.follower.take(thread, first, count, sum.out, sum.follower.ctx);
}

PetscErrorCode RDSemilinearFinish(RDSemilinear form, PetscBool transpose, const PetscScalar x[],
                                  const RDOutputBuffer *output)
{
  const PetscInt n   = form->grid->points * form->grid->fields;
  Sum            sum = {.form      = form,
                        .transpose = transpose,
                        .x         = output->direction_spectrum ? output->direction_spectrum : form->spectrum[0],
                        .sign      = output->spectrum ? 1 : -1};

  PetscFunctionBegin;
  if (!output->direction_spectrum) PetscCall(FFTForward(form->fft, x, form->spectrum[0]));
  RDOutputBufferPutScalars(output, form->grid, form->values[0] + n);
  if (output->spectrum) {
    sum.base     = output->base_spectrum;
    sum.shift    = output->shift;
    sum.out      = output->spectrum;
    sum.follower = output->follower;
    if (sum.base) sum.weight = output->from_base ? -output->shift : 1;
    PetscFunctionReturn(FFTFilter(form->fft, form->values[0], Combine, &sum, NULL));
  }
  PetscCall(FFTFilter(form->fft, form->values[0], Combine, &sum, form->values[0]));
  RDOutputBufferPut(output, 0, n, form->values[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSemilinearTranspose(RDSemilinear form, const PetscScalar *v[], RDOutputBuffer *output)
{
  const ptrdiff_t n     = FFTGetSize(form->fft);
  const PetscReal shift = output->shift;

  PetscFunctionBegin;
  if (!output->direction_spectrum) PetscCall(FFTForward(form->fft, *v, form->spectrum[0]));
  for (PetscInt f = 0; f < form->grid->fields; f++) {
    const RDPowers     linear = form->field[f].linear, outer = form->field[f].outer;
    const PetscReal   *lambda = form->field[f].eigenvalues;
    PetscScalar       *own = form->spectrum[0] + f * n, *inner = form->spectrum[1] + f * n;
    const PetscScalar *p = output->direction_spectrum ? output->direction_spectrum + f * n : own;

#pragma omp simd
    for (ptrdiff_t m = 0; m < n; m++) inner[m] = RDPowersAt(outer, lambda[m]) * p[m];
    if (output->spectrum) continue; /* its linear part is added as it is finished */
#pragma omp simd
    for (ptrdiff_t m = 0; m < n; m++) own[m] = (shift - RDPowersAt(linear, lambda[m])) * p[m];
  }
  for (int i = output->spectrum != NULL; i < 2; i++)
    PetscCall(FFTBackward(form->fft, form->spectrum[i], 1, 0, form->values[i]));
  for (PetscInt k = 0, i = form->grid->points * form->grid->fields; k < form->grid->own_scalars; k++, i++) {
    form->values[1][i] = *v ? (*v)[i] : output->direction_scalars[k];
    form->values[0][i] = shift * form->values[1][i];
  }
  *output = output->spectrum ? RDSemilinearInner(form)
                             : (RDOutputBuffer){.base      = output->base,
                                                .direction = form->values[0],
                                                .shift     = 1,
                                                .out       = output->out,
                                                .scalars   = output->scalars};
  *v      = form->values[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}
