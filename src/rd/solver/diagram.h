/* A bifurcation diagram: the points of its branches in the order in which they were found, as the rows of branch.csv.
   Point i is step i of the run, and snapshot i holds its state. The same on all ranks. */
#pragma once

#include "base/compat.h"
#include "base/limits.h"

typedef enum { RD_REGULAR_POINT, RD_FOLD_POINT, RD_BRANCH_POINT, RD_HOPF_POINT } RDPointKind;

/* The first columns. The mean, rms, min and max of each field follow, then the energy if there is one, and then the
   scalars and the records. */
typedef enum {
  RD_COLUMN_POINT,
  RD_COLUMN_BRANCH,
  RD_COLUMN_PARAMETER,
  RD_COLUMN_UNSTABLE, /* the number of unstable eigenvalues, without those that cross at this point */
  RD_COLUMN_GROWTH,   /* the rightmost that is not neutral; NaN if there is none */
  RD_COLUMN_FREQUENCY,
  RD_COLUMN_BIFURCATION, /* an RDPointKind */
  RD_COLUMN_MULTIPLICITY,
  RD_COLUMN_HOPF_FREQUENCY,
  RD_FIRST_COLUMNS
} RDColumn;

/* Checkpoints hold these by number. */
typedef enum {
  RD_ENDING_NONE, /* it is under way */
  RD_ENDING_END,  /* at the end of the parameter's interval */
  RD_ENDING_STOP,
  RD_ENDING_JOINED, /* at a branch point that was known */
  RD_ENDING_CLOSED, /* where it began */
  RD_ENDING_STEPS,  /* by -ts_max_steps */
  RD_ENDING_FAILED,
  RD_ENDING_UNBOUNDED, /* of a crossing branch; the first fails so */
  RD_ENDINGS
} RDEnding;

/* Its points follow each other. One that crosses another begins with a copy of the branch point. */
typedef struct {
  PetscInt first, origin; /* its first point; and the point that this copies, or -1 */
  PetscInt ending;        /* an RDEnding */
  PetscInt joins;         /* the branch point at which it has ended, or -1 */
} RDBranch;

/* What is needed to go on from the last point, beside its state and its tangent */
typedef struct {
  PetscReal length, slope; /* of the next step; and the parameter's part of the tangent */
  PetscReal scale[RD_MAX_FIELDS];
} RDArc;

typedef struct {
  PetscInt   points, columns, branches;
  PetscReal *table; /* by rows. The arrays are from PetscMalloc(). */
  PetscReal *error; /* NULL, or by point: that of a bifurcation's parameter, from the grid */
  RDBranch  *branch;
  RDArc      arc;
} RDDiagram;

static inline PetscReal *RDDiagramRow(const RDDiagram *diagram, PetscInt point)
{
  return diagram->table + (ptrdiff_t)point * diagram->columns;
}

static inline PetscInt RDBranchLast(const RDDiagram *diagram, PetscInt branch)
{
  return (branch + 1 < diagram->branches ? diagram->branch[branch + 1].first : diagram->points) - 1;
}

static inline PetscErrorCode RDDiagramReset(RDDiagram *diagram)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(diagram->table));
  PetscCall(PetscFree(diagram->error));
  PetscCall(PetscFree(diagram->branch));
  *diagram = (RDDiagram){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
