#pragma once

#include <petscsys.h>

/* The value at t of the Lagrange polynomials of n nodes. The scaling keeps the products in range. */
static inline void Lagrange(PetscInt n, const PetscReal node[], PetscReal t, PetscReal weight[])
{
  for (PetscInt j = 0; j < n; j++) {
    PetscReal above = 1, below = 1;

    for (PetscInt k = 0; k < n; k++) {
      if (k == j) continue;
      above *= (t - node[k]) / (node[0] - node[n - 1]);
      below *= (node[j] - node[k]) / (node[0] - node[n - 1]);
    }
    weight[j] = above / below;
  }
}
