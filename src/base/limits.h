/* Limits that every layer shares. */
#pragma once

#include <stdint.h>

enum { RD_MAX_FIELDS = 64, RD_MAX_RECORDS = 128 };

/* A bit for each field */
typedef uint64_t RDFieldSet;

static inline RDFieldSet RDFieldBit(int64_t field)
{
  return (RDFieldSet)1 << field;
}
