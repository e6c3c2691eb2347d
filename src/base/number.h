/* Numbers as text. Formulas, options and files have a decimal point, whatever the locale of the program. */
#pragma once

#include <locale.h>
#include "base/compat.h"

/* Gives this thread the "C" locale from here to the end of the block, for PETSc's conversions and printf()'s as well as
   ours. It opens each public function that reads or writes numbers. */
#define USE_C_LOCALE const locale_t callers_locale PETSC_UNUSED __attribute__((cleanup(LocaleLeave))) = LocaleEnter()

PETSC_INTERN locale_t LocaleEnter(void);
PETSC_INTERN void     LocaleLeave(const locale_t *previous);

/* strtod() in the "C" locale */
PETSC_INTERN double TextToNumber(const char text[], char **end);

typedef struct {
  char text[32];
} RDNumeral;

/* The shortest of the 15- to 17-digit forms that reads back as the same number */
PETSC_INTERN RDNumeral RDNumeralOf(PetscReal value);
