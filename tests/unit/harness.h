/* cmocka under PETSc. A test program ends with RUN_TESTS(cmocka_unit_test(a), ...), and may run on several ranks. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <cmocka.h>
#include "base/compat.h"

#define TEST(name) static void name(void **state PETSC_UNUSED)

/* cmocka's failures jump away; abort() tells the static analyser so. */
#define FAIL(...)                                                                                                      \
  do {                                                                                                                 \
    fail_msg(__VA_ARGS__);                                                                                             \
    abort();                                                                                                           \
  } while (0)

#define OK(call)                                                                                                       \
  do {                                                                                                                 \
    if (call) FAIL("%s failed", #call);                                                                                \
  } while (0)

/* cmocka 2 has deprecated its own. */
#undef assert_in_range
#define assert_in_range(value, least, greatest)                                                                        \
  assert_near(value, ((least) + (greatest)) / 2.0, ((greatest) - (least)) / 2.0)

#define assert_near(value, expected, tolerance) AssertNear(#value, __LINE__, value, expected, tolerance)

static inline void AssertNear(const char text[], int line, double value, double expected, double tolerance)
{
  if (!(fabs(value - expected) <= tolerance))
    FAIL("line %d: %s is %.15g, not %.15g within %g", line, text, value, expected, tolerance);
}

enum { MESSAGE_LENGTH = 4096 };

static inline PetscErrorCode KeepMessage(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED,
                                         const char *function PETSC_UNUSED, const char *file PETSC_UNUSED,
                                         PetscErrorCode code, PetscErrorType type, const char *message, void *kept)
{
  if (type == PETSC_ERROR_INITIAL) snprintf((char *)kept, MESSAGE_LENGTH, "%s", message);
  return code;
}

/* The call fails with a message that contains `part`. */
#define assert_refused(call, part)                                                                                     \
  do {                                                                                                                 \
    char message_[MESSAGE_LENGTH] = "";                                                                                \
    OK(PetscPushErrorHandler(KeepMessage, message_));                                                                  \
    const PetscErrorCode code_ = (call);                                                                               \
    OK(PetscPopErrorHandler());                                                                                        \
    if (!code_) FAIL("%s was not refused", #call);                                                                     \
    if (!strstr(message_, part)) FAIL("\"%s\" lacks \"%s\"", message_, part);                                          \
  } while (0)

/* A seeded stream of numbers in [-1, 1). */
static inline double Uniform(uint64_t *seed)
{
  *seed = *seed * 6364136223846793005ULL + 1442695040888963407ULL;
  return (double)(*seed >> 11) / 4503599627370496.0 - 1;
}

#define RUN_TESTS(...)                                                                                                 \
  int main(int argc, char **argv)                                                                                      \
  {                                                                                                                    \
    const struct CMUnitTest tests[] = {__VA_ARGS__};                                                                   \
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));                                                              \
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);                                                    \
    PetscCall(PetscFinalize());                                                                                        \
    return failures != 0;                                                                                              \
  }
