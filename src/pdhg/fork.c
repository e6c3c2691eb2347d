/* A forked child has none of its parent's threads, and GCC's OpenMP would wait for them for ever. So the parent ends
   its idle threads before a fork, and both start new ones when they need them. */
#include "base/threads.h"

#ifdef _OPENMP
#include <pthread.h>

static void EndIdleThreads(void)
{
  (void)omp_pause_resource_all(omp_pause_soft);
}

/* On loading, since the threads may be another library's, and the child the first to solve. */
__attribute__((constructor)) static void PrepareForForks(void)
{
  (void)pthread_atfork(EndIdleThreads, NULL, NULL);
}
#endif
