/* The one table of a run's options, from which come the checks of names, -help and run.opts. Names have no dash and
   ignore case. Only the viewer needs PETSc to be initialised. */
#pragma once

#include <petscviewer.h>
#include <stdbool.h>
#include "base/compat.h"

typedef enum {
  RD_OPTION_SWITCH = 1,  /* needs no value */
  RD_OPTION_INPUT  = 2,  /* the path of a file that the run reads */
  RD_OPTION_FOLDER = 4,  /* the path of a folder */
  RD_OPTION_LAUNCH = 8,  /* holds for one launch, and so stays out of run.opts */
  RD_OPTION_SELDOM = 16, /* only -help all lists it */
  RD_OPTION_PATH   = RD_OPTION_INPUT | RD_OPTION_FOLDER
} RDOptionTrait;

typedef struct {
  const char *name;    /* that of a family ends in FIELD, NAME or SIDE_FIELD; NULL in a heading */
  const char *value;   /* for -help, as is the meaning */
  const char *meaning; /* "" if the row before covers it */
  unsigned    traits;
} RDOptionRow;

PETSC_INTERN const RDOptionRow RDOptionTable[]; /* ends with a row that has no meaning */

/* The length of a row's name without its capitals */
PETSC_INTERN size_t RDOptionStem(const RDOptionRow *row);
/* NULL if there is no such option */
PETSC_INTERN const RDOptionRow *RDOptionFind(const char name[]);
/* Whether there is such an option, with any of these traits */
PETSC_INTERN bool RDOptionIs(const char name[], unsigned traits);
/* The run reads or refuses it, and not PETSc; its value may be a formula. */
PETSC_INTERN bool RDOptionIsOwn(const char name[]);
/* The name under which an option is kept, if it has two */
PETSC_INTERN const char *RDOptionKeptName(const char name[]);
/* Writes the option that is nearest to a name, and returns `nearest`. */
PETSC_INTERN const char *RDOptionNearest(const char name[], char nearest[], size_t size);

/* The usage and the options, for -help */
PETSC_INTERN PetscErrorCode RDOptionTableView(bool all, PetscViewer viewer);
