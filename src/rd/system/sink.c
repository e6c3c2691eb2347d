#include "rd/system/system.h"

void RDSinkPut(const RDSink *sink, PetscInt first, PetscInt n, const PetscScalar r[])
{
  const PetscScalar *base = sink->base ? sink->base + first : NULL,
                    *v    = sink->direction ? sink->direction + first : NULL;
  const PetscReal shift   = sink->shift;
  PetscScalar    *out     = sink->out + first;

  if (base && v && sink->from_base) {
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
