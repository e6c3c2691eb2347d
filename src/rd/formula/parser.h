/* What the lexer, the grammar and the language's own functions share. */
#pragma once

#include "rd/formula/scope.h"

typedef enum { RD_SCALAR, RD_VECTOR, RD_TENSOR } RDRank;

/* A scalar; or the vector entry[] plus the sum of factor[i] grad(potential[i]); or the matrix entry[3 row + column] */
typedef struct {
  RDRank    rank;
  RDNode    scalar, entry[9];
  PetscBool upwind; /* it has values only on faces */
  unsigned  units;  /* a bit for each gradient that stands within unit() */
  int       gradients;
  RDNode    factor[RD_MAX_GRADIENTS], potential[RD_MAX_GRADIENTS];
} RDValue;

/* What a reader knows of a name of its scope */
typedef struct {
  PetscBool open, known; /* it is being read; `value` is what it came to in `place` */
  RDPlace   place;
  RDValue   value;
} RDMemo;

/* Whether k, kx, ky and kz are wave numbers, as they are in the symbol of fourier() */
typedef enum { RD_WAVES_NOT, RD_WAVES_UNLESS_HIDDEN, RD_WAVES_ALWAYS } RDWaves;

/* The imaginary part of a text that was read for a real part, until it is asked for. A field has up to 21 boundary
   conditions. */
enum { RD_MAX_WAITING = 21 };
typedef struct {
  PetscInt    unknown; /* 0 for none */
  const char *text;
  RDNode      node;
} RDWaiting;

struct _n_RDReader {
  RDScope    scope;
  RDGraph   *graph;
  RDMemo    *memo;
  PetscBool  checking;
  RDWaves    waves;
  int        nesting, randoms, noises;
  PetscInt64 characters;
  RDWaiting  waiting[RD_MAX_WAITING];
};

typedef enum { RD_TOKEN_END, RD_TOKEN_NUMBER, RD_TOKEN_NAME, RD_TOKEN_SIGN } RDTokenKind;

typedef struct {
  RDTokenKind kind;
  const char *at;
  char        text[RD_MAX_NAME + 1]; /* of a name or a sign */
  PetscReal   number;
  PetscBool   imaginary; /* a j follows that */
} RDToken;

/* One text being read */
typedef struct RDSource {
  RDReader               reader;
  const struct RDSource *user; /* the text that named this one */
  RDPlace                place;
  const char            *option, *text, *rest;
  RDToken                token; /* the first that the grammar has not taken */
  int                    arguments;
  char                   argument[RD_MAX_ARGUMENTS][RD_MAX_NAME + 1];
  RDNode                 bound[RD_MAX_ARGUMENTS];
} RDSource;

/* lexer.c */
PETSC_INTERN PetscErrorCode RDSourceStart(RDSource *source);
PETSC_INTERN PetscErrorCode RDSourceAdvance(RDSource *source);
PETSC_INTERN PetscBool      RDSourceSees(const RDSource *source, const char text[]);
/* Raises an error that shows the formula with a caret under `at`. */
PETSC_INTERN PetscErrorCode RDSourceFail(const RDSource *source, const char *at, const char format[], ...)
  PETSC_ATTRIBUTE_FORMAT(3, 4);

#define RDSourceCheck(condition, source, at, ...)                                                                      \
  do {                                                                                                                 \
    if (PetscUnlikely(!(condition))) {                                                                                 \
      (void)RDSourceFail(source, at, __VA_ARGS__);                                                                     \
      return PETSC_ERR_USER_INPUT;                                                                                     \
    }                                                                                                                  \
  } while (0)

/* parser.c */
/* Reads a text from the present token to its end. */
PETSC_INTERN PetscErrorCode RDSourceReadRest(RDSource *source, RDValue *value);
/* Reads the bracketed arguments after a name that takes between `least` and `most`. `code` is a builtin's, or 0. */
PETSC_INTERN PetscErrorCode RDSourceReadArguments(RDSource *source, const RDToken *name, int code, int least, int most,
                                                  int *n, RDValue argument[]);

/* names.c: the value of a name that has just been taken, with its arguments */
PETSC_INTERN PetscErrorCode RDSourceReadName(RDSource *source, const RDToken *name, RDValue *value);

/* builtins.c: the language's own names */
enum { RD_WORD_FOURIER = RD_OP_STENCIL + 1 }; /* the first code that is no op */

typedef struct {
  const char *name;
  int         least, most; /* arguments; `most` is 0 for a name that stands alone, -1 for empty brackets */
  RDPlace     place;       /* the first that allows it */
  int         code, axis;  /* the second is -1 for minimum() */
  PetscBool   yields;      /* it is not reserved, and a user's own name hides it */
} RDBuiltin;

/* The i-th of them; false past the last. */
PETSC_INTERN PetscBool      RDBuiltinGet(int i, RDBuiltin *builtin);
PETSC_INTERN PetscBool      RDBuiltinFind(const char name[], RDBuiltin *builtin);
PETSC_INTERN PetscErrorCode RDBuiltinApply(const RDSource *source, const RDToken *name, const RDBuiltin *builtin, int n,
                                           const RDValue argument[], RDValue *result);
/* The wave number that a name stands for in a symbol; RD_NONE if it is no such name. */
PETSC_INTERN RDNode         RDWaveNumber(const RDSource *source, const char name[]);
PETSC_INTERN PetscErrorCode RDSourceCheckPlace(const RDSource *source, const RDToken *name, RDPlace place);
PETSC_INTERN PetscErrorCode RDSourceCheckScalar(const RDSource *source, const char *at, const RDValue *value);

/* reductions.c: maximum, minimum, at, boundary, wavelength and flux */
PETSC_INTERN PetscErrorCode RDReductionApply(const RDSource *source, const RDToken *name, const RDBuiltin *builtin,
                                             int n, const RDValue argument[], RDNode *result);
/* Takes the name of a side, and gives a constant with a bit for each of its boundaries. */
PETSC_INTERN PetscErrorCode RDSourceReadSides(RDSource *source, RDValue *value);
/* Refuses a node that does not fit the domain. */
PETSC_INTERN PetscErrorCode RDSourceCheckDomain(const RDSource *source, const char *at, RDKey key);

/* hints.c */
/* Raises the error for a name that nothing defines. */
PETSC_INTERN PetscErrorCode RDSourceFailUnknown(const RDSource *source, const RDToken *name);
/* What to add when a word has too many or too few arguments; may be empty */
PETSC_INTERN const char *RDArgumentHint(const char name[]);

/* parts.c */
typedef enum { RD_WORD_RE, RD_WORD_IM, RD_WORD_CONJ, RD_WORD_ARG, RD_PART_WORDS } RDPartWord;

PETSC_INTERN PetscErrorCode RDPartApply(const RDSource *source, const RDToken *name, RDPartWord word,
                                        const RDValue *argument, RDValue *result);
/* Refuses a value in which something complex stands for a real one. A scalar that is real after all loses its unit. */
PETSC_INTERN PetscErrorCode RDSourceCheckComplex(const RDSource *source, const char *at, RDValue *value);

/* vectors.c */
typedef enum {
  RD_WORD_GRAD,
  RD_WORD_VEC,
  RD_WORD_TENSOR,
  RD_WORD_UPWIND,
  RD_WORD_UNIT,
  RD_WORD_DIV,
  RD_WORD_DOT
} RDVectorWord;

PETSC_INTERN PetscErrorCode RDVectorApply(const RDSource *source, const RDToken *name, RDVectorWord word, int n,
                                          const RDValue argument[], RDValue *result);
/* Multiplies or divides a value of any rank by a scalar; any pointwise op will do for a scalar. */
PETSC_INTERN void RDValueScale(RDGraph *g, RDOp op, RDNode by, RDValue *value);
/* left = left op right, whatever their ranks */
PETSC_INTERN PetscErrorCode RDValueCombine(const RDSource *source, const char *at, RDOp op, RDValue *left,
                                           RDValue right);
