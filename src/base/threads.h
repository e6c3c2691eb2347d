/* Threads within a rank, for the passes over a large grid. There are none unless OMP_NUM_THREADS asks for them. Code
   that runs on a thread calls neither PETSc nor MPI. */
#pragma once

#include <stddef.h>
#include <stdlib.h>
#ifdef _OPENMP
#include <omp.h>
#endif

enum {
  THREADS_MOST         = 16,
  THREADS_LEAST_VALUES = 16384 /* for each; with fewer, starting a thread costs more than it saves */
};

/* How many threads should make a pass over so many values */
static inline int ThreadsFor(ptrdiff_t values)
{
  static int asked; /* read once, since scratch space is sized by it */
  ptrdiff_t  threads = values / THREADS_LEAST_VALUES;

  if (threads < 2) return 1;
#ifdef _OPENMP
  if (!asked && getenv("OMP_NUM_THREADS")) asked = omp_get_max_threads();
#endif
  if (!asked) asked = 1;
  if (threads > asked) threads = asked;
  return threads < THREADS_MOST ? (int)threads : THREADS_MOST;
}

/* Does items [begin, end) with the index `thread`, which no other thread has at the same time. */
typedef void ThreadsFn(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx);

/* Divides n items into equal ranges that begin at multiples of `unit`. The ranges, and so the round-off of sums over
   them, depend on `threads` alone and not on how many OpenMP grants. */
static inline void ThreadsRun(int threads, ptrdiff_t n, ptrdiff_t unit, ThreadsFn *fn, void *ctx)
{
  const ptrdiff_t units = (n + unit - 1) / unit;

  if (threads == 1) {
    fn(0, 0, n, ctx);
    return;
  }
#ifdef _OPENMP
#pragma omp parallel for num_threads(threads) schedule(static, 1)
#endif
  for (int t = 0; t < threads; t++)
    fn(t, units * t / threads * unit, t + 1 < threads ? units * (t + 1) / threads * unit : n, ctx);
}

static inline int ThreadsSelf(void)
{
#ifdef _OPENMP
  return omp_get_thread_num() % THREADS_MOST;
#else
  return 0;
#endif
}
