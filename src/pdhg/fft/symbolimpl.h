/* The inside of a symbol. symbol.c holds it and serves vectors, and products.c multiplies spectra by its inverse. */
#pragma once

#include "pdhg/fft/symbol.h"
#include "pdhg/fft/twin.h"

typedef enum { PRODUCT_NONE, PRODUCT_INVERSE, PRODUCT_TRANSPOSE, PRODUCT_NORMAL } FFTProduct;

/* The two usual forms are real, and have kernels of their own. */
typedef enum { FORM_DIAGONAL, FORM_PAIR, FORM_GENERAL } FFTForm;

struct _n_FFTSymbol {
  FFT          fft;
  PetscInt     fields, size;
  PetscBool    imaginary, wary;
  PetscBool    crossed; /* an entry off the diagonal has been handed out */
  FFTForm      form;
  FFTBlocks    blocks; /* M's entries, and the factors of the general form */
  PetscReal   *uniform, *shift;
  PetscScalar *spectrum;

  /* The last vector transformed, what the spectrum now holds of it, and the norms of M^-1 x by field and of x */
  FFTStamp   last;
  FFTProduct held;
  PetscReal *norms;
};

/* out = the product with a spectrum whose fields are first multiplied by `weight`; that may be NULL, and `in` may be
   `out`. PRODUCT_NORMAL is for one field. By Parseval's identity the norms need no other pass, and `squares`, unless it
   is NULL, gets this rank's fraction of their squares. */
PETSC_INTERN void FFTSymbolMultiply(FFTSymbol symbol, FFTProduct product, const PetscReal weight[],
                                    const PetscScalar in[], PetscScalar out[], PetscReal squares[]);
/* The product from values to values */
PETSC_INTERN PetscErrorCode FFTSymbolFilter(FFTSymbol symbol, FFTProduct product, const PetscScalar in[],
                                            PetscScalar out[]);
