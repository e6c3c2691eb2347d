/* Text as people save it. Options are read before PetscInitialize(), which chooses PETSc's allocator from them, so this
   is plain C: memory is from malloc(), and a failure is `false` or NULL with a Complaint. */
#pragma once

#include <stdbool.h>
#include "base/compat.h"

typedef struct {
  char text[2048];
} Complaint;

PETSC_INTERN void ComplaintSet(Complaint *complaint, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
/* Sets the complaint, whose old text may be among the arguments, and is false. */
#define Complain(...) (ComplaintSet(__VA_ARGS__), false)

/* All of a file or pipe of at most `megabytes` MiB, unpacked if gzip packed it. */
PETSC_INTERN unsigned char *FileContents(const char path[], size_t megabytes, size_t *size, Complaint *complaint);

/* UTF-8 with \n at the ends of lines, from UTF-8, UTF-16 or UTF-32 with or without a byte-order mark. Bytes that are
   not UTF-8 are taken as Windows-1252. Binary data is refused. */
PETSC_INTERN char *TextDecode(const unsigned char bytes[], size_t size, Complaint *complaint);

/* strtod() with a decimal point, whatever the program's locale */
PETSC_INTERN double TextToNumber(const char text[], char **end);

enum { TEXT_INVISIBLE = -1 };

/* The ASCII character for which a typographic dash, space, quote or times sign at `text` stands; TEXT_INVISIBLE for a
   mark of no width; otherwise the first byte. `length` gets the number of bytes, and may be NULL. */
PETSC_INTERN int TextPlain(const char text[], size_t *length);
/* Applies TextPlain() throughout, in place. */
PETSC_INTERN void TextSimplify(char text[]);

/* These ignore case. */
PETSC_INTERN bool TextStartsWith(const char text[], const char start[]);
PETSC_INTERN bool TextEndsWith(const char text[], const char end[]);
/* These lists end with NULL. The first function gives the entry with which the text starts, or NULL. */
PETSC_INTERN const char *TextStartOf(const char text[], const char *const starts[]);
PETSC_INTERN bool        TextIsOneOf(const char text[], const char *const list[]);
