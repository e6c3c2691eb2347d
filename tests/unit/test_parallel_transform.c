/* The transforms, against the difference operators that they make diagonal. */
#include <petsc/private/petscimpl.h>
#include "harness.h"
#include "pdhg/fft/lanes.h"
#include "pdhg/fft/symbol.h"
#include "pdhg/fft/twin.h"

static const FFTEnd PAIRS[][2] = {
  {FFT_PERIODIC, FFT_PERIODIC},     {FFT_CELL_EVEN, FFT_CELL_EVEN},   {FFT_CELL_ODD, FFT_CELL_ODD},
  {FFT_CELL_EVEN, FFT_CELL_ODD},    {FFT_CELL_ODD, FFT_CELL_EVEN},    {FFT_POINT_EVEN, FFT_POINT_EVEN},
  {FFT_PINNED, FFT_PINNED},         {FFT_POINT_ZERO, FFT_POINT_ZERO}, {FFT_POINT_EVEN, FFT_PINNED},
  {FFT_POINT_ZERO, FFT_POINT_EVEN},
};

typedef struct {
  PetscInt dim, n[3], fields;
  FFTEnds  ends;
  DM       da;
  FFTType  type;
} Box;

/* A field that every rank can evaluate anywhere. */
static double Value(const PetscInt i[3], PetscInt field)
{
  uint64_t seed = (uint64_t)i[0] + 101 * (i[1] + 101 * (i[2] + 101 * field));

  seed *= seed + 12345;
  Uniform(&seed);
  return Uniform(&seed);
}

static PetscBool Pinned(const Box *box, const PetscInt i[3], PetscInt a)
{
  return (i[a] == 0 && box->ends.end[a][0] == FFT_PINNED) ||
         (i[a] == box->n[a] - 1 && box->ends.end[a][1] == FFT_PINNED);
}

static double Neighbour(const Box *box, const PetscInt i[3], PetscInt field, PetscInt a, PetscInt step)
{
  const PetscInt n    = box->n[a];
  PetscInt       j[3] = {i[0], i[1], i[2]};

  j[a] += step;
  if (j[a] < 0 || j[a] >= n) {
    const FFTEnd end = box->ends.end[a][step > 0];

    if (end == FFT_CELL_EVEN || end == FFT_CELL_ODD) return (end == FFT_CELL_EVEN ? 1 : -1) * Value(i, field);
    if (end != FFT_PERIODIC) return 0;
    j[a] = (j[a] + n) % n;
  }

  const PetscBool mirror = (PetscMin(i[a], j[a]) == 0 && box->ends.end[a][0] == FFT_POINT_EVEN) ||
                           (PetscMax(i[a], j[a]) == n - 1 && box->ends.end[a][1] == FFT_POINT_EVEN);

  return Pinned(box, j, a) ? 0 : (mirror ? PETSC_SQRT2 : 1) * Value(j, field);
}

static PetscBool Advected(const Box *box, PetscInt a)
{
  return box->ends.end[0][0] == FFT_PERIODIC && box->ends.end[a][0] == FFT_PERIODIC;
}

/* Identity, diffusion that differs by axis, advection, and a coupling to the next field. */
static double Operator(const Box *box, const PetscInt i[3], PetscInt field)
{
  double y = 2 * Value(i, field) + (field + 1 < box->fields ? 0.7 * Value(i, field + 1) : 0);

  for (PetscInt a = 0; a < 3; a++) {
    if (a >= box->dim || Pinned(box, i, a)) continue;
    const double below = Neighbour(box, i, field, a, -1), above = Neighbour(box, i, field, a, 1);

    y += (1 + a + field) * (2 * Value(i, field) - below - above) + (Advected(box, a) ? 0.3 * (above - below) : 0);
  }
  return y;
}

static void SetSymbol(const Box *box, FFT fft, FFTSymbol symbol)
{
  const PetscInt n = FFTGetSize(fft);
  PetscReal     *angle;

  OK(FFTAllocate(n, &angle));
  OK(FFTSymbolBegin(symbol, PETSC_TRUE, FFTIsComplex(fft)));
  for (PetscInt f = 0; f < box->fields; f++) {
    for (PetscInt m = 0; m < n; m++) FFTSymbolEntry(symbol, f, f, PETSC_FALSE)[m] = 2;
    for (PetscInt m = 0; f + 1 < box->fields && m < n; m++) FFTSymbolEntry(symbol, f, f + 1, PETSC_FALSE)[m] = 0.7;
    for (PetscInt a = 0; a < box->dim; a++) {
      FFTGetAngles(fft, f, a, angle);
      for (PetscInt m = 0; m < n; m++) {
        if (angle[m] == FFT_PINNED_ANGLE) continue;
        FFTSymbolEntry(symbol, f, f, PETSC_FALSE)[m] += (1 + a + f) * (2 - 2 * cos(angle[m]));
        if (Advected(box, a)) FFTSymbolEntry(symbol, f, f, PETSC_TRUE)[m] += 0.6 * sin(angle[m]);
      }
    }
  }
  OK(FFTSymbolInvert(symbol, NULL, NULL));
  FFTFree(&angle);
}

static void Fill(const Box *box, Vec u, Vec mu)
{
  PetscInt     s[3], c[3], i[3], p = 0;
  PetscScalar *x, *y;

  OK(DMDAGetCorners(box->da, &s[0], &s[1], &s[2], &c[0], &c[1], &c[2]));
  OK(VecGetArray(u, &x));
  OK(VecGetArray(mu, &y));
  for (i[2] = s[2]; i[2] < s[2] + c[2]; i[2]++)
    for (i[1] = s[1]; i[1] < s[1] + c[1]; i[1]++)
      for (i[0] = s[0]; i[0] < s[0] + c[0]; i[0]++)
        for (PetscInt f = 0; f < box->fields; f++, p++) {
          x[p] = Value(i, f);
          y[p] = Operator(box, i, f);
        }
  OK(VecRestoreArray(u, &x));
  OK(VecRestoreArray(mu, &y));
}

static void CheckBox(Box *box, PetscInt split_axis)
{
  const FFTEnds    ends[3]  = {box->ends, box->ends, box->ends};
  PetscInt         parts[3] = {1, 1, 1};
  PetscMPIInt      size;
  FFT              fft;
  FFTSymbol        symbol;
  Vec              u, mu, y;
  const PetscReal *norms;
  PetscReal        expected, found;

  OK(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  parts[split_axis] = size;
  OK(DMDACreate(PETSC_COMM_WORLD, &box->da));
  OK(DMSetDimension(box->da, box->dim));
  OK(DMDASetSizes(box->da, box->n[0], box->n[1], box->n[2]));
  OK(DMDASetNumProcs(box->da, parts[0], parts[1], parts[2]));
  OK(DMDASetDof(box->da, box->fields));
  OK(DMDASetStencilWidth(box->da, 0));
  OK(DMSetUp(box->da));
  OK(FFTCreate(box->da, box->type, box->fields, ends, NULL, &fft));
  OK(FFTSymbolCreate(fft, &symbol));
  SetSymbol(box, fft, symbol);
  OK(DMCreateGlobalVector(box->da, &u));
  OK(VecDuplicate(u, &mu));
  OK(VecDuplicate(u, &y));
  Fill(box, u, mu);

  OK(FFTSymbolSolutionNorms(symbol, mu, &norms));
  for (PetscInt f = 0; f < box->fields; f++) {
    OK(VecStrideNorm(u, f, NORM_2, &expected));
    assert_near(norms[f], expected, 1e-11);
  }
  OK(FFTSymbolSolve(symbol, PETSC_FALSE, mu, y));
  OK(VecAXPY(y, -1, u));
  OK(VecNorm(y, NORM_INFINITY, &found));
  assert_near(found, 0, 1e-12);

  OK(FFTSymbolSolve(symbol, PETSC_TRUE, u, y)); /* <M^-T u, M u> = <u, u> */
  OK(VecDot(y, mu, &found));
  OK(VecDot(u, u, &expected));
  assert_near(found, expected, 1e-12 * expected);

  OK(VecDestroy(&u));
  OK(VecDestroy(&mu));
  OK(VecDestroy(&y));
  OK(FFTSymbolDestroy(&symbol));
  OK(FFTDestroy(&fft));
  OK(DMDestroy(&box->da));
}

TEST(a_symbol_inverts_its_stencil_for_all_ends_sizes_and_partitions)
{
  static const PetscInt sizes[] = {4, 5, 7, 16, 18, 37};
  uint64_t              seed    = 1;

  for (PetscInt trial = 0; trial < 90; trial++) {
    Box box = {.dim = 1 + trial % 3, .n = {1, 1, 1}, .fields = 1 + trial / 3 % 3};

    for (PetscInt a = 0; a < box.dim; a++) {
      const PetscInt pair = (PetscInt)((Uniform(&seed) + 1) * (trial % 2 ? 5 : 1.5));

      box.n[a]           = sizes[(PetscInt)((Uniform(&seed) + 1) * (a < 2 ? 3 : 2.5))];
      box.ends.end[a][0] = PAIRS[pair][0];
      box.ends.end[a][1] = PAIRS[pair][1];
    }
    for (box.type = FFT_TYPE_SIMD; box.type <= FFT_TYPE_FFTW; box.type++) CheckBox(&box, trial / 9 % box.dim);
  }
}

/* Every radix comes first and last in some of these, where it reads or writes the grid itself. */
TEST(a_symbol_inverts_its_stencil_along_columns_of_every_radix)
{
  static const PetscInt lengths[] = {6, 9, 12, 14, 20, 22, 25, 49, 64, 121, 128, 264, 520, 1024};

  for (PetscInt trial = 0; trial < 2 * (PetscInt)PETSC_STATIC_ARRAY_LENGTH(lengths); trial++) {
    Box box = {.dim = 2, .n = {26, lengths[trial / 2], 1}, .fields = 2};

    for (int k = 0; k < 4; k++) box.ends.end[k / 2][k % 2] = PAIRS[trial % 2][0];
    for (box.type = FFT_TYPE_SIMD; box.type <= FFT_TYPE_FFTW; box.type++) CheckBox(&box, 1);
  }
}

/* Sizes on both sides of the pool's limits, and more in all than it has room for */
TEST(arrays_are_aligned_zeroed_and_apart_however_they_come_and_go)
{
  enum { ARRAYS = 160 };
  static const size_t sizes[]       = {1, 255, 256, 5000, 200001, 262143, 262143, 262144};
  PetscScalar        *array[ARRAYS] = {0};
  size_t              size[ARRAYS]  = {0};
  uint64_t            seed          = 7;

  for (int trial = 0; trial < 4 * ARRAYS; trial++) {
    const int k    = trial < ARRAYS || trial >= 3 * ARRAYS ? trial % ARRAYS : (int)((Uniform(&seed) + 1) * ARRAYS / 2);
    size_t    held = 0, zeros = 0;

    for (size_t i = 0; i < size[k]; i++) held += array[k][i] == k + 1;
    assert_int_equal(held, size[k]);
    FFTFree(&array[k]);
    if (trial >= 3 * ARRAYS) continue;
    size[k] = sizes[(int)((Uniform(&seed) + 1) * 4)];
    OK(FFTAllocate(size[k], &array[k]));
    assert_int_equal((uintptr_t)array[k] % 64, 0);
    for (size_t i = 0; i < size[k]; i++) {
      zeros += array[k][i] == 0;
      array[k][i] = k + 1;
    }
    assert_int_equal(zeros, size[k]);
  }
}

/* Every radix, with and without twiddles; lines too long for the cache; and primes that are left to FFTW. */
TEST(lines_side_by_side_have_the_coefficients_of_the_plain_sum)
{
  static const PetscInt longer[] = {96, 121, 128, 148, 245, 375, 512, 899, 1080};
  uint64_t              seed     = 2;

  for (PetscInt trial = 1; trial < 66 + (PetscInt)PETSC_STATIC_ARRAY_LENGTH(longer); trial++) {
    const PetscInt n = trial < 66 ? trial : longer[trial - 66], lane = trial % WIDE;
    PetscScalar   *in, *out;
    FFTLanes       lanes;

    OK(FFTLanesSetUp(&lanes, FFT_TYPE_SIMD, n));
    OK(FFTAllocate((size_t)2 * WIDE * n, &in) || FFTAllocate((size_t)2 * WIDE * n, &out));
    for (PetscInt i = 0; i < 2 * WIDE * n; i++) in[i] = out[i] = Uniform(&seed);
    FFTLanesTransform(&lanes, (FFTPoint *)out);
    for (PetscInt k = 0; k < n; k++) {
      const FFTPoint *x = (FFTPoint *)in, *found = (FFTPoint *)out + lanes.place[k];
      double          re = 0, im = 0;

      for (PetscInt j = 0; j < n; j++) {
        const double angle = 2 * PETSC_PI * (j * k % n) / n;

        re += x[j].re[lane] * cos(angle) + x[j].im[lane] * sin(angle);
        im += x[j].im[lane] * cos(angle) - x[j].re[lane] * sin(angle);
      }
      assert_near(hypot(found->re[lane] - re, found->im[lane] - im), 0, 1e-14 * sqrt(n));
    }
    FFTFree(&in);
    FFTFree(&out);
    OK(FFTLanesReset(&lanes, PETSC_TRUE));
  }
}

TEST(a_projected_spectrum_is_the_transform_of_its_own_values)
{
  uint64_t seed = 3;

  for (PetscInt trial = 0; trial < 120; trial++) {
    const PetscInt dim  = 1 + trial % 3;
    PetscInt       n[3] = {1, 1, 1};
    FFTEnds        ends[2];
    PetscScalar   *spectrum, *again, *values;
    DM             da;
    FFT            fft;

    for (PetscInt a = 0; a < dim; a++) {
      const PetscInt pair = (PetscInt)((Uniform(&seed) + 1) * 3);

      n[a] = 4 + (PetscInt)((Uniform(&seed) + 1) * (a ? 5 : 16));
      for (int k = 0; k < 4; k++) ends[k / 2].end[a][k % 2] = PAIRS[pair > 3 ? 0 : pair][k % 2];
    }
    OK(DMDACreate(PETSC_COMM_SELF, &da) || DMSetDimension(da, dim) || DMDASetSizes(da, n[0], n[1], n[2]));
    OK(DMDASetDof(da, 2) || DMDASetStencilWidth(da, 0) || DMSetUp(da) ||
       FFTCreate(da, (FFTType)(trial / 3 % 2), 2, ends, NULL, &fft));

    const PetscInt size = 2 * FFTGetSize(fft);

    OK(FFTAllocate(size, &spectrum) || FFTAllocate(size, &again) || FFTAllocate(size, &values));
    for (PetscInt m = 0; m < size; m++) spectrum[m] = Uniform(&seed);
    OK(FFTBackward(fft, spectrum, 1, 0, values) || FFTForward(fft, values, again));
    FFTProject(fft, spectrum);
    for (PetscInt m = 0; m < size; m++) assert_near(spectrum[m], again[m], 1e-13);
    FFTFree(&spectrum);
    FFTFree(&again);
    FFTFree(&values);
    OK(FFTDestroy(&fft) || DMDestroy(&da));
  }
}

static PetscBool HoldsSpectrum(Vec v)
{
  const PetscScalar *spectrum;

  OK(FFTTwinRead(v, &spectrum));
  return (PetscBool)(spectrum != NULL);
}

TEST(a_twin_keeps_its_spectrum_until_its_values_are_written)
{
  const FFTEnds ends = {0};
  DM            da;
  FFT           fft;
  Vec           v, x, *duplicates;
  PetscScalar  *spectrum, *values, sum;

  OK(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, 8, 6, PETSC_DECIDE,
                  PETSC_DECIDE, 1, 1, NULL, NULL, &da));
  OK(DMSetUp(da));
  OK(FFTCreate(da, FFT_TYPE_SIMD, 1, &ends, NULL, &fft));
  OK(DMCreateGlobalVector(da, &v) || DMCreateGlobalVector(da, &x) || VecSet(x, 2) || FFTTwinCreate(v));
  for (PetscInt way = 0; way < 5; way++) {
    OK(FFTTwinWrite(v, fft, PETSC_FALSE, &spectrum));
    OK(FFTTwinCopy(x, fft, spectrum));
    OK(PetscObjectStateIncrease((PetscObject)v));
    OK(VecDuplicateVecs(v, 2, &duplicates));
    assert_false(HoldsSpectrum(duplicates[1]));
    OK(VecDestroyVecs(2, &duplicates));
    assert_true(HoldsSpectrum(v));
    OK(VecSum(v, &sum));
    assert_near(sum, 2 * 48, 1e-12);
    OK(PetscObjectStateIncrease((PetscObject)v));
    assert_true(HoldsSpectrum(v));
    if (way == 0) OK(VecGetArray(v, &values) || VecRestoreArray(v, &values));
    else if (way == 1) OK(VecGetArrayWrite(v, &values) || VecRestoreArrayWrite(v, &values));
    else OK(way == 2 ? VecSet(v, 0) : way == 3 ? VecCopy(x, v) : VecAXPY(v, 1, x));
    assert_false(HoldsSpectrum(v));
  }
  OK(FFTTwinCreate(x) || FFTTwinKeep(x, fft, (const PetscScalar **)&spectrum) || VecCopy(x, v));
  assert_true(HoldsSpectrum(x) && !HoldsSpectrum(v));
  OK(FFTTwinWrite(v, fft, PETSC_TRUE, &spectrum) || VecSum(v, &sum));
  assert_near(sum, 2 * 48, 1e-12);
  OK(VecPlaceArray(x, spectrum));
  assert_false(HoldsSpectrum(x));
  OK(VecResetArray(x));
  OK(VecDestroy(&v) || VecDestroy(&x) || FFTDestroy(&fft) || DMDestroy(&da));
}

RUN_TESTS(cmocka_unit_test(lines_side_by_side_have_the_coefficients_of_the_plain_sum),
          cmocka_unit_test(a_projected_spectrum_is_the_transform_of_its_own_values),
          cmocka_unit_test(a_symbol_inverts_its_stencil_for_all_ends_sizes_and_partitions),
          cmocka_unit_test(a_twin_keeps_its_spectrum_until_its_values_are_written),
          cmocka_unit_test(a_symbol_inverts_its_stencil_along_columns_of_every_radix),
          cmocka_unit_test(arrays_are_aligned_zeroed_and_apart_however_they_come_and_go))
