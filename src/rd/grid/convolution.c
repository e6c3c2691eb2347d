/* Convolution by transforms. An axis with boundaries is padded with zeros, so that no offset wraps onto another. One of
   low rank needs them only to find that out. */
#include "base/quad.h"
#include "rd/grid/lowrank.h"
#include "rd/grid/modes.h"

struct _n_RDConvolution {
  FFT          fft;
  PetscScalar *kernel;
  PetscBool    transpose; /* of the product under way */
  RDLowRank    low;       /* in the place of those */
};

static const FFTEnds PERIODIC = {
  {{FFT_PERIODIC, FFT_PERIODIC}, {FFT_PERIODIC, FFT_PERIODIC}, {FFT_PERIODIC, FFT_PERIODIC}}};

/* The least even length from n on with no prime factor above 7, which FFTW is fast for. */
static PetscInt SmoothLength(PetscInt n)
{
  for (n += n % 2;; n += 2) {
    PetscInt rest = n;

    for (PetscInt p = 2; p <= 7; p++)
      while (rest % p == 0) rest /= p;
    if (rest == 1) return n;
  }
}

/* The offsets that this rank's block of `padded` holds in one corner: on an axis with a bit in `corner` the negative
   ones, which lie at the upper end. Returns their number. */
static PetscInt Corner(RDGrid grid, const struct _n_RDGrid *padded, int corner, PetscInt first[3], PetscInt count[3])
{
  for (int a = 0; a < 3; a++) {
    const PetscInt n = padded->n[a], shift = corner >> a & 1 ? n : 0;
    const PetscInt below = PetscMin(n / 2, grid->n[a] - 1), above = PetscMin((n + 1) / 2, grid->n[a]);

    first[a] = PetscMax(padded->start[a] - shift, shift ? -below : 0);
    count[a] = PetscMax(PetscMin(padded->start[a] + padded->count[a] - shift, shift ? 0 : above) - first[a], 0);
  }
  return count[0] * count[1] * count[2];
}

static PetscErrorCode SampleKernel(RDGrid grid, const struct _n_RDGrid *padded, RDKernelFn *kernel, void *ctx,
                                   PetscScalar values[])
{
  int finite = 1;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(values, padded->points));
  for (int corner = 0; corner < 8; corner++) {
    PetscInt       first[3], count[3], at[3];
    PetscScalar   *part;
    const PetscInt n = Corner(grid, padded, corner, first, count);

    if (!n) continue;
    PetscCall(PetscMalloc1(n, &part));
    PetscCall(kernel(first, count, part, ctx));
    for (int a = 0; a < 3; a++) at[a] = first[a] + (first[a] < 0 ? padded->n[a] : 0) - padded->start[a];
    for (PetscInt row = 0; row < count[1] * count[2]; row++) {
      const PetscInt to = ((at[2] + row / count[1]) * padded->count[1] + at[1] + row % count[1]) * padded->count[0];

      for (PetscInt i = 0; i < count[0]; i++) values[to + at[0] + i] = part[row * count[0] + i] * grid->volume;
    }
    for (PetscInt p = 0; p < n; p++) finite &= isfinite(part[p]) != 0;
    PetscCall(PetscFree(part));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &finite, 1, MPI_INT, MPI_LAND, grid->comm));
  PetscCheck(finite, grid->comm, PETSC_ERR_USER_INPUT,
             "A convolution's kernel is not finite at every offset; give it a value at 0, as in if(x == 0, 0, 1/x)");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kernel fills the padding too, so it needs a transform of its own, whose spectrum has the same layout. */
static PetscErrorCode TransformKernel(RDConvolution convolution, RDGrid grid, struct _n_RDGrid *padded,
                                      RDKernelFn *kernel, void *ctx)
{
  PetscScalar   *values, *angle;
  FFT            fft = NULL;
  PetscErrorCode code;

  PetscFunctionBegin;
  PetscCall(RDGridCreateDM(grid, padded->n, 1, DMDA_STENCIL_STAR, &padded->da));
  PetscCall(DMDAGetCorners(padded->da, &padded->start[0], &padded->start[1], &padded->start[2], &padded->count[0],
                           &padded->count[1], &padded->count[2]));
  padded->points = padded->count[0] * padded->count[1] * padded->count[2];
  PetscCall(FFTAllocate(padded->points, &values));
  code = SampleKernel(grid, padded, kernel, ctx, values);
  if (!code) code = FFTCreate(padded->da, grid->fft_type, 1, &PERIODIC, NULL, &fft);
  if (!code) code = FFTForward(fft, values, convolution->kernel);
  FFTFree(&values);
  PetscCall(FFTDestroy(&fft));
  PetscCall(DMDestroy(&padded->da));
  PetscCall(code);

  /* The transform scales the modes that are their own mirror image in x; the product must not do so twice. */
  PetscCall(FFTAllocate(FFTGetSize(convolution->fft), &angle));
  FFTGetAngles(convolution->fft, 0, 0, angle);
  for (PetscInt m = 0; m < FFTGetSize(convolution->fft); m++)
    if (angle[m] == 0 || angle[m] > PETSC_PI * (1 - 0.5 / padded->n[0])) convolution->kernel[m] *= PETSC_SQRT2;
  FFTFree(&angle);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Multiply(int thread PETSC_UNUSED, ptrdiff_t first, ptrdiff_t n, PetscScalar *restrict x,
                     ptrdiff_t pitch PETSC_UNUSED, void *ctx)
{
  const RDConvolution convolution = ctx;
  const PetscScalar *restrict k   = convolution->kernel + first;
  const PetscReal sign = convolution->transpose ? -1 : 1; /* the reflected kernel has the conjugate spectrum */

  for (ptrdiff_t m = 0; m < n; m += 4) {
    const Quad a = QuadAt(k + m), b = QuadAt(x + m);

    *(Quad *)(x + m) = QuadShuffle(a, a, 0, 0, 2, 2) * b +
                       (Quad){-sign, sign, -sign, sign} * QuadShuffle(a, a, 1, 1, 3, 3) * QuadShuffle(b, b, 1, 0, 3, 2);
  }
}

static PetscErrorCode ByTransforms(void *ctx, PetscBool transpose, const PetscScalar in[], PetscScalar out[])
{
  const RDConvolution convolution = ctx;

  convolution->transpose = transpose;
  return FFTFilter(convolution->fft, in, Multiply, convolution, out);
}

PetscErrorCode RDConvolutionCreate(RDGrid grid, RDKernelFn *kernel, void *ctx, RDConvolution *convolution)
{
  struct _n_RDGrid padded = *grid;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < grid->dim; a++)
    if (grid->boundaries[0].axis[a] != RD_PERIODIC) padded.n[a] = SmoothLength(2 * grid->n[a] - 1);
  PetscCheck((PetscReal)padded.n[0] * padded.n[1] * padded.n[2] <= PETSC_MAX_INT, grid->comm, PETSC_ERR_USER_INPUT,
             "The padded grid of a convolution has too many points for PETSc's indices: use a coarser grid, or a PETSc "
             "built with 64-bit indices");
  PetscCall(PetscNew(convolution));
  PetscCall(FFTCreate(grid->da, grid->fft_type, 1, &PERIODIC, padded.n, &(*convolution)->fft));
  PetscCall(FFTAllocate(FFTGetSize((*convolution)->fft), &(*convolution)->kernel));
  PetscCall(TransformKernel(*convolution, grid, &padded, kernel, ctx));
  PetscCall(RDLowRankFind(grid, ByTransforms, *convolution, &(*convolution)->low));
  if (!(*convolution)->low) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTDestroy(&(*convolution)->fft));
  FFTFree(&(*convolution)->kernel);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDConvolutionDestroy(RDConvolution *convolution)
{
  PetscFunctionBegin;
  if (!*convolution) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTDestroy(&(*convolution)->fft));
  FFTFree(&(*convolution)->kernel);
  PetscCall(RDLowRankDestroy(&(*convolution)->low));
  PetscCall(PetscFree(*convolution));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDConvolutionApply(RDConvolution convolution, PetscBool transpose, const PetscScalar in[],
                                  PetscScalar out[])
{
  return convolution->low ? RDLowRankApply(convolution->low, transpose, in, out)
                          : ByTransforms(convolution, transpose, in, out);
}
