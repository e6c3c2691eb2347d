/* Random numbers that are a function of a place, and so the same on any partition and in every run. */
#pragma once

#include <stdint.h>

/* The finaliser of Steele, Lea and Flood's SplitMix64 */
static inline uint64_t HashMix(uint64_t x)
{
  x += 0x9E3779B97F4A7C15ULL;
  x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9ULL;
  x = (x ^ x >> 27) * 0x94D049BB133111EBULL;
  return x ^ x >> 31;
}

/* In [0, 1) */
static inline double HashUnit(uint64_t hash)
{
  return (double)(hash >> 11) * 0x1p-53;
}
