/* The inside of a scope, and the reading of formulas into a graph. */
#pragma once

#include "rd/formula/complex.h"
#include "rd/formula/formula.h"
#include "rd/formula/graph.h"

/* The limits that docs/formulas.md states */
enum {
  RD_MAX_NAME      = 63,
  RD_MAX_LENGTH    = 65536,   /* characters of one formula */
  RD_MAX_EXPANSION = 2000000, /* characters read, counting a named formula with arguments at each use */
  RD_MAX_NESTING   = 200,     /* of brackets, calls and named formulas */
  RD_MAX_HEIGHT    = 2000,    /* operations of which each needs the last */
  RD_MAX_ARGUMENTS = 16,
  RD_MAX_HINT      = 256, /* characters that say why a word does not fit */
  RD_MAX_GRADIENTS = 16,  /* in one vector */
  RD_MAX_OPERATORS = 400  /* derivatives, convolutions and means in one model, for each 16 of its fields */
};

typedef enum { RD_NAME_PARAMETER, RD_NAME_LET, RD_NAME_DATA, RD_NAME_FIELD, RD_NAME_TABLE, RD_NAME_SCALAR } RDNameKind;

typedef struct {
  RDNameKind   kind;
  char         name[RD_MAX_NAME + 1], option[RD_MAX_NAME + 32];
  char        *text;      /* a formula or a path; NULL for a field, and for a parameter left at its default */
  PetscReal    value;     /* that default */
  PetscInt     field;     /* its number among the unknowns, or among the tables */
  PetscScalar *array;     /* of data, once the system has read it */
  PetscInt     imaginary; /* of complex data: the name that has its imaginary part; else 0 */
  PetscBool    used;
  /* A parameter is read as a leaf, which can be differentiated by. Otherwise it is bound to its value, so that the
     schemes can suit its sign, and the kernels drop what is 0 and fuse the rest. */
  PetscBool symbolic;
} RDName;

/* Says why a node with this key would not fit the domain, or leaves the text empty. Collective. */
typedef PetscErrorCode RDDomainCheckFn(void *domain, const RDGraph *g, const RDKey *key, char misfit[RD_MAX_HINT]);

struct _n_RDScope {
  MPI_Comm           comm;
  PetscInt           dim, seed, n;
  PetscReal          size;     /* the domain's volume, for integral() */
  PetscBool          any_axis; /* a coordinate beyond `dim` is 0, and not an error */
  RDName            *name;
  PetscInt           tables;
  RDTable           *table;
  RDPart             part[RD_MAX_FIELDS];       /* of each unknown */
  const PetscScalar *multiplier[RD_MAX_FIELDS]; /* the values of RD_OP_MULTIPLIER; NULL for a field without bounds */
  const PetscScalar *unit_flux[RD_MAX_UNITS * RD_UNIT_FLUXES]; /* those of RD_OP_UNIT_FLUX */
  const PetscScalar *change;                                   /* in every data array, along which a tangent is taken */
  PetscReal margin[RD_MARGINS][RD_MAX_FIELDS]; /* the values of RD_OP_MARGIN, which change only with the old state */

  RDDomainCheckFn *check; /* NULL until the domain is known */
  void            *domain;
  PetscBool        integrates_boundary; /* some formula that was read holds boundary() */
};

/* Where a formula stands. Each place allows all that the one before does. */
typedef enum {
  RD_PLACE_CONSTANT,
  RD_PLACE_POINTWISE, /* coordinates, time, data and random numbers */
  RD_PLACE_EQUATION,  /* fields and operators */
  RD_PLACE_RATE,      /* noise too: a field's time derivative, which RDReaderRead() gives in Ito's form */
  RD_PLACE_BOUNDARY,  /* a boundary condition: as an equation, with flux() */
  RD_PLACE_NOWHERE    /* a definition is being checked: every axis exists, and no name counts as used */
} RDPlace;

/* Reads formulas into one graph. They share their named formulas, and number their random() calls together. */
typedef struct _n_RDReader *RDReader;

PETSC_INTERN PetscErrorCode RDReaderCreate(RDScope scope, RDGraph *graph, RDReader *reader);
/* One that goes on from where another is, in a duplicate of its graph */
PETSC_INTERN PetscErrorCode RDReaderDuplicate(RDReader reader, RDGraph *graph, RDReader *copy);
PETSC_INTERN PetscErrorCode RDReaderDestroy(RDReader *reader);
PETSC_INTERN PetscErrorCode RDReaderRead(RDReader reader, RDPlace place, const char option[], const char text[],
                                         RDNode *node);
/* The same for a text that may be complex. RDReaderRead() refuses one that is. */
PETSC_INTERN PetscErrorCode RDReaderReadComplex(RDReader reader, RDPlace place, const char option[], const char text[],
                                                RDComplex *z);
/* The same for a text that is given for an unknown: the part of it which that unknown is */
PETSC_INTERN PetscErrorCode RDReaderReadFor(RDReader reader, PetscInt unknown, RDPlace place, const char option[],
                                            const char text[], RDNode *node);
/* Checks a parameter or a named formula, whether or not anything uses it. */
PETSC_INTERN PetscErrorCode RDReaderCheck(RDReader reader, PetscInt name);

/* The bytes of the letters, digits and _ that a text begins with. Letters are Latin or Greek. */
PETSC_INTERN size_t RDNameLength(const char text[]);
/* Whether the language keeps this name for itself */
PETSC_INTERN PetscBool RDNameIsReserved(const char name[]);
/* Names ignore case, except that x, y, z and t are not X, Y, Z and T. */
PETSC_INTERN PetscBool RDNamesMatch(const char a[], const char b[]);
/* The index of a name in the scope; -1 if it is not there. */
PETSC_INTERN PetscInt RDScopeFind(RDScope scope, const char name[]);

/* reductions.c: the name of a set of boundaries that boundary() takes */
PETSC_INTERN const char *RDNameOfSides(int sides);

/* print.c: a node as a formula. What does not fit is cut off with "...". */
PETSC_INTERN void RDPrint(RDScope scope, const RDGraph *g, RDNode e, size_t size, char text[]);
