/* What the kernels are written with. A compiler left alone keeps partial sums in memory, or in too few registers. */
#pragma once

#include <stddef.h>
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

/* The same for the widest register: eight values with AVX-512, and otherwise a quad */
#if defined(__AVX512F__)
#define WIDE 8
#else
#define WIDE 4
#endif
#if defined(__AVX2__)
#define WIDE_IS_NATIVE 1
#else
#define WIDE_IS_NATIVE 0
#endif

typedef double  Wide __attribute__((vector_size(WIDE * sizeof(double)), aligned(sizeof(double)), may_alias));
typedef int64_t WideBits __attribute__((vector_size(WIDE * sizeof(int64_t))));

#define WideAt(address)    (*(const Wide *)(address))
#define WideAbs(w)         ((Wide)((WideBits)(w)&INT64_MAX))
#define WideIf(mask, a, b) ((Wide)(((WideBits)(mask) & (WideBits)(a)) | (~(WideBits)(mask) & (WideBits)(b))))
#if WIDE == 8
#define WideSum(w) (QuadSum(w) + (((w)[4] + (w)[5]) + ((w)[6] + (w)[7])))
#else
#define WideSum(w) QuadSum(w)
#endif
#if defined(__clang__)
#define WideShuffle(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define WideShuffle(a, b, ...) __builtin_shuffle(a, b, (WideBits){__VA_ARGS__})
#endif

/* The values at the even or at the odd places of a and b, in turn */
#if WIDE == 8
#define WideEvens(a, b) WideShuffle(a, b, 0, 8, 2, 10, 4, 12, 6, 14)
#define WideOdds(a, b)  WideShuffle(a, b, 1, 9, 3, 11, 5, 13, 7, 15)
#else
#define WideEvens(a, b) WideShuffle(a, b, 0, 4, 2, 6)
#define WideOdds(a, b)  WideShuffle(a, b, 1, 5, 3, 7)
#endif

/* Several sums at once, since each addition must wait for the last. */
static inline double WideDot(ptrdiff_t n, const double x[], const double y[])
{
  Wide      part[4] = {{0}};
  double    rest    = 0;
  ptrdiff_t i       = 0;

  for (; i + (ptrdiff_t)4 * WIDE <= n; i += (ptrdiff_t)4 * WIDE)
    for (ptrdiff_t k = 0; k < 4; k++) part[k] += WideAt(x + i + WIDE * k) * WideAt(y + i + WIDE * k);
  for (; i < n; i++) rest += x[i] * y[i];
  part[0] = (part[0] + part[1]) + (part[2] + part[3]);
  return rest + WideSum(part[0]);
}

/* Of a square of registers, by exchanging blocks of 1, 2 and 4 */
SPECIALISED void WideTranspose(Wide x[WIDE])
{
#pragma GCC unroll 4
  for (int i = 0; i < WIDE; i += 2) {
    const Wide a = x[i], b = x[i + 1];

    x[i]     = WideEvens(a, b);
    x[i + 1] = WideOdds(a, b);
  }
#pragma GCC unroll 4
  for (int k = 0; k < WIDE / 2; k++) {
    const int  i = k / 2 * 4 + k % 2;
    const Wide a = x[i], b = x[i + 2];

#if WIDE == 8
    x[i]     = WideShuffle(a, b, 0, 1, 8, 9, 4, 5, 12, 13);
    x[i + 2] = WideShuffle(a, b, 2, 3, 10, 11, 6, 7, 14, 15);
#else
    x[i]     = WideShuffle(a, b, 0, 1, 4, 5);
    x[i + 2] = WideShuffle(a, b, 2, 3, 6, 7);
#endif
  }
#if WIDE == 8
#pragma GCC unroll 4
  for (int i = 0; i < 4; i++) {
    const Wide a = x[i], b = x[i + 4];

    x[i]     = WideShuffle(a, b, 0, 1, 2, 3, 8, 9, 10, 11);
    x[i + 4] = WideShuffle(a, b, 4, 5, 6, 7, 12, 13, 14, 15);
  }
#endif
}
