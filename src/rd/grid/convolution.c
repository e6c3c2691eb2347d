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

/* On the block of `padded`; indices in the upper half stand for negative offsets. */
static PetscErrorCode SampleKernel(RDGrid grid, const struct _n_RDGrid *padded, RDKernelFn *kernel, void *ctx,
                                   PetscScalar values[])
{
  PetscReal              offset[3][RD_TILE];
  const PetscReal *const offsets[3] = {offset[0], offset[1], offset[2]};
  PetscBool              reached[RD_TILE];
  int                    finite = 1;

  PetscFunctionBegin;
  for (PetscInt first = 0; first < padded->points; first += RD_TILE) {
    const PetscInt n = PetscMin(RD_TILE, padded->points - first);

    for (PetscInt p = 0; p < n; p++) {
      PetscInt index[3];

      RDGridIndices(padded, first + p, index);
      reached[p] = PETSC_TRUE;
      for (PetscInt a = 0; a < 3; a++) {
        const PetscInt i = 2 * index[a] < padded->n[a] ? index[a] : index[a] - padded->n[a];

        offset[a][p] = i * grid->h[a];
        if (PetscAbsInt(i) >= grid->n[a]) reached[p] = PETSC_FALSE;
      }
    }
    PetscCall(kernel(n, offsets, values + first, ctx));
    for (PetscInt p = 0; p < n; p++) {
      values[first + p] = reached[p] ? values[first + p] * grid->volume : 0;
      if (PetscIsInfOrNanReal(values[first + p])) finite = 0;
    }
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
