/* What the kernels are written with. A compiler left alone keeps partial sums in memory, or in too few registers. */
#pragma once

#include <stdint.h>

/* A loop is written once, and inlined with its small counts as constants. */
#define SPECIALISED static inline __attribute__((always_inline))

/* Four values at any address; one register with AVX, and two on other machines. These are macros because the way in
   which a function takes or gives such a value depends on the machine. */
typedef double Quad __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double)), may_alias));
typedef double Pair __attribute__((vector_size(2 * sizeof(double)), aligned(sizeof(double)), may_alias));

#define QuadAt(address) (*(const Quad *)(address))
#define QuadSum(q)      (((q)[0] + (q)[1]) + ((q)[2] + (q)[3]))

/* What a comparison of two quads gives, and a choice by that */
typedef int64_t QuadBits __attribute__((vector_size(4 * sizeof(int64_t))));

#define QuadIf(mask, a, b) ((Quad)(((QuadBits)(mask) & (QuadBits)(a)) | (~(QuadBits)(mask) & (QuadBits)(b))))
#define QuadAbs(q)         ((Quad)((QuadBits)(q)&INT64_MAX))

/* Four of the eight values of a and b, by their numbers */
#if defined(__clang__)
#define QuadShuffle(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define QuadShuffle(a, b, ...) __builtin_shuffle(a, b, (QuadBits){__VA_ARGS__})
#endif
