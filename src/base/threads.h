/* Threads within a rank, for the passes over a large grid. There are none unless OMP_NUM_THREADS asks for them. Code
   that runs on a thread calls neither PETSc nor MPI. */
#pragma once

#include <stddef.h>
#include <stdlib.h>
#ifdef _OPENMP
#include <omp.h>
#endif

enum {
  THREADS_MOST        = 16,
  THREADS_LEAST_SHARE = 16384 /* values, below which starting a thread costs more than it saves */
};

/* How many should share a pass over so many values */
static inline int ThreadsFor(ptrdiff_t values)
{
  static int asked; /* read once, since scratch space is sized by it */
  ptrdiff_t  threads = values / THREADS_LEAST_SHARE;

  if (threads < 2) return 1;
#ifdef _OPENMP
  if (!asked && getenv("OMP_NUM_THREADS")) asked = omp_get_max_threads();
#endif
  if (!asked) asked = 1;
  if (threads > asked) threads = asked;
  return threads < THREADS_MOST ? (int)threads : THREADS_MOST;
}

/* Does items [begin, end) as share number `share`, which no other thread has at the same time. */
typedef void ThreadsFn(int share, ptrdiff_t begin, ptrdiff_t end, void *ctx);

/* Divides n items into equal shares that begin at multiples of `unit`. The shares, and so the round-off of sums over
   them, depend on `shares` alone and not on the threads that OpenMP grants. */
static inline void ThreadsRun(int shares, ptrdiff_t n, ptrdiff_t unit, ThreadsFn *fn, void *ctx)
{
  const ptrdiff_t units = (n + unit - 1) / unit;

  if (shares == 1) {
    fn(0, 0, n, ctx);
    return;
  }
#ifdef _OPENMP
#pragma omp parallel for num_threads(shares) schedule(static, 1)
#endif
  for (int s = 0; s < shares; s++)
    fn(s, units * s / shares * unit, s + 1 < shares ? units * (s + 1) / shares * unit : n, ctx);
}

static inline int ThreadsSelf(void)
{
#ifdef _OPENMP
  return omp_get_thread_num() % THREADS_MOST;
#else
  return 0;
#endif
}
