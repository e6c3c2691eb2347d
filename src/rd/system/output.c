#include "rd/system/system.h"

void RDOutputBufferPutScalars(const RDOutputBuffer *output, const struct _n_RDGrid *grid, const PetscScalar r[])
{
  const PetscInt first = grid->points * grid->fields;

  if (output->plain) memcpy(output->out + first, r, grid->own_scalars * sizeof(*r));
  else if (output->scalars) memcpy(output->scalars, r, grid->own_scalars * sizeof(*r));
  else RDOutputBufferPut(output, first, grid->own_scalars, r);
}

void RDOutputBufferPut(const RDOutputBuffer *output, PetscInt first, PetscInt n, const PetscScalar r[])
{
  const PetscScalar *base = output->base ? output->base + first : NULL,
                    *v    = output->direction ? output->direction + first : NULL;
  const PetscReal shift   = output->shift;
  PetscScalar    *out     = output->out + first;

  if (base && v && output->from_base) {
#pragma omp simd
    for (PetscInt i = 0; i < n; i++) out[i] = shift * (v[i] - base[i]) - r[i];
  } else if (base && v) {
#pragma omp simd
    for (PetscInt i = 0; i < n; i++) out[i] = base[i] + (shift * v[i] - r[i]);
  } else if (base) {
#pragma omp simd
    for (PetscInt i = 0; i < n; i++) out[i] = base[i] - r[i];
  } else if (v) {
#pragma omp simd
    for (PetscInt i = 0; i < n; i++) out[i] = shift * v[i] - r[i];
  } else {
#pragma omp simd
    for (PetscInt i = 0; i < n; i++) out[i] = -r[i];
  }
}
