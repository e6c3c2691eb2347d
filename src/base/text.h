/* Text as people save it. Options are read before PetscInitialize(), which chooses PETSc's allocator from them, so this
   is plain C: memory is from malloc(), and a failure is `false` or NULL with a Complaint. */
#pragma once

#include <stdbool.h>
#include "base/number.h"

typedef struct {
  char text[2048];
} Complaint;

PETSC_INTERN void ComplaintSet(Complaint *complaint, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
/* Sets the complaint, whose old text may be among the arguments, and is false. */
#define Complain(...) (ComplaintSet(__VA_ARGS__), false)
/* A shortage of memory, which is no fault of the input */
PETSC_INTERN void ComplaintSetMemory(Complaint *complaint);
PETSC_INTERN bool ComplaintIsMemory(const Complaint *complaint);
#define ComplainOfMemory(complaint) (ComplaintSetMemory(complaint), false)

/* All of a file or pipe of at most `megabytes` MiB, unpacked if gzip packed it. */
PETSC_INTERN unsigned char *FileContents(const char path[], size_t megabytes, size_t *size, Complaint *complaint);

/* Text with \n at the ends of its lines. What a byte-order mark declares to be UTF-16 or UTF-32 becomes UTF-8. Other
   bytes stay as they are: numbers and flags are ASCII in any code page, and a path is its bytes. Binary data is
   refused. */
PETSC_INTERN char *TextDecode(const unsigned char bytes[], size_t size, Complaint *complaint);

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
