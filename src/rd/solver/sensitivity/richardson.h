/* Richardson's updates for J x + f = 0: d[0] = M^-1 (J x + f), and d[k] = d[k - 1] - M^-1 J d[k - 1]. Beside J and M
   each takes one pass over memory, in transform space if M leaves it there. Collective. */
#pragma once

#include "rd/solver/nonlinear/mixing.h"
#include "rd/solver/pc/preconditioner.h"

enum { RD_MAX_UPDATES = RD_MAX_MIXED - 1 };

/* It starts as zeros. Products and squares are means over the grid, for each unknown. */
typedef struct {
  Vec       d[RD_MAX_UPDATES];
  PetscReal product[RD_MAX_UPDATES][RD_MAX_UPDATES][RD_MAX_FIELDS]; /* of d[k] and d[j], for j <= k */
  PetscReal square[RD_MAX_FIELDS];                                  /* of x, after the first update */

  /* Private */
  Vec work;
} RDRichardson;

/* Makes d[k], after those before it. d[0] is also taken off x, since most solves need no more. */
PETSC_INTERN PetscErrorCode RDRichardsonUpdate(RDRichardson *updates, const RDLinearisation *J, RDAction action,
                                               RDPreconditioner M, PetscInt k, Vec f, Vec x);
/* The norm of one unknown of the sum of c[j] d[j], for j < n. Not collective. */
PETSC_INTERN PetscReal RDRichardsonNorm(const RDRichardson *updates, PetscInt unknown, PetscInt n, const PetscReal c[]);
PETSC_INTERN PetscErrorCode RDRichardsonReset(RDRichardson *updates);
