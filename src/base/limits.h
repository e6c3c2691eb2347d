/* Limits that every layer shares. */
#pragma once

#include <stdint.h>

enum { RD_MAX_FIELDS = 64, RD_MAX_RECORDS = 128 };

/* What a real unknown or record is of the user's. An imaginary part comes just after its real one. */
typedef enum { RD_PART_WHOLE, RD_PART_REAL, RD_PART_IMAGINARY } RDPart;

enum { RD_MAX_UNITS = 8, RD_UNIT_FLUXES = 7 }; /* terms with unit(); and the fluxes of one in a cell */
/* Of multipliers, each with its penalty: one for each field, and then one for each of those terms */
enum { RD_MAX_PENALTIES = RD_MAX_FIELDS + RD_MAX_UNITS };

/* A bit for each field */
typedef uint64_t RDFieldSet;

static inline RDFieldSet RDFieldBit(int64_t field)
{
  return (RDFieldSet)1 << field;
}
