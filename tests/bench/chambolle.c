/* Total-variation flow on the unit square by backward Euler and plain Chambolle-Pock, as a rival for `make bench`.

     chambolle SCHEME N DT STEPS ITERATIONS TAU INPUT OUTPUT

   The scheme is `same`, which is rdsolve's, or `forward`, the usual forward differences. The files hold N^2 doubles.
   Each step starts from the last multiplier and from the line through the last two solutions. It prints its seconds. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Arrays have a frame of one point, and a row length that is no multiple of a page. Slopes are plain differences. */
typedef struct {
  int     n, row;
  double *u, *bar, *old, *p[4]; /* the multipliers on the high faces across x and y, and on the low */
} Flow;

static inline double Greater(double a, double b)
{
  return a > b ? a : b;
}

static inline double Clip(double x, double length)
{
  return -Greater(-Greater(x, -length), -length);
}

static void DualForward(const Flow *flow, int at, double sigma)
{
  const double *u = flow->bar + at, *above = u + flow->row;
  double       *x = flow->p[0] + at, *y = flow->p[1] + at;

#pragma omp simd
  for (int i = 0; i < flow->n; i++) {
    const double a = x[i] + sigma * (u[i + 1] - u[i]), b = y[i] + sigma * (above[i] - u[i]);
    const double fit = 1 / sqrt(Greater(a * a + b * b, 1));

    x[i] = a * fit;
    y[i] = b * fit;
  }
}

/* The projection of src/rd/system/variation/ball.c */
static void DualSame(const Flow *flow, int at, double sigma)
{
  const double *u = flow->bar + at, *above = u + flow->row, *below = u - flow->row;
  double       *east = flow->p[0] + at, *north = flow->p[1] + at, *west = flow->p[2] + at, *south = flow->p[3] + at;

#pragma omp simd
  for (int i = 0; i < flow->n; i++) {
    const double e = east[i] + sigma * (u[i + 1] - u[i]), w = west[i] + sigma * (u[i] - u[i - 1]);
    const double n = north[i] + sigma * (above[i] - u[i]), s = south[i] + sigma * (u[i] - below[i]);
    const double hx = Greater(fabs(e), fabs(w)), bx = fabs(e) + fabs(w);
    const double hy = Greater(fabs(n), fabs(s)), by = fabs(n) + fabs(s);
    double       mu = Greater(Greater(sqrt(hx * hx + hy * hy) - 1, sqrt(bx * bx + by * by) - 2), 0), x = 0, y = 0;

#pragma GCC unroll 3
    for (int step = 2; step >= 0; step--) {
      const double one = 1 / (1 + mu), both = 1 / (2 + mu);

      x = Greater(hx * one, bx * both);
      y = Greater(hy * one, by * both);

      const double square = x * x + y * y;
      const double slope  = x * x * (hx * one > bx * both ? one : both) + y * y * (hy * one > by * both ? one : both);

      if (step) mu = Greater(mu + (sqrt(square) - 1) * square / (slope + 1e-150), 0);
    }
    east[i]  = Clip(e, x);
    west[i]  = Clip(w, x);
    north[i] = Clip(n, y);
    south[i] = Clip(s, y);
  }
}

static void Primal(const Flow *flow, int same, int at, double tau, double dt)
{
  const double *east = flow->p[0] + at, *north = flow->p[1] + at, *west = flow->p[2] + at, *south = flow->p[3] + at;
  const double *old = flow->old + at, keep = dt / (dt + tau), push = keep * tau * flow->n / (1 + same);
  double       *u = flow->u + at, *bar = flow->bar + at;
  const int     row = flow->row;

#pragma omp simd
  for (int i = 0; i < flow->n; i++) {
    double divergence = east[i] - east[i - 1] + north[i] - north[i - row];

    if (same) divergence += west[i + 1] - west[i] + south[i + row] - south[i];

    const double next = keep * u[i] + (1 - keep) * old[i] + push * divergence;

    bar[i] = 2 * next - u[i];
    u[i]   = next;
  }
}

/* The frame repeats the last points, so that no flux passes a boundary. */
static void Mirror(const Flow *flow)
{
  double   *u = flow->bar;
  const int n = flow->n, row = flow->row;

  for (int j = 1; j <= n; j++) {
    u[j * row]         = u[j * row + 1];
    u[j * row + n + 1] = u[j * row + n];
  }
  memcpy(u, u + row, row * sizeof(*u));
  memcpy(u + (n + 1) * row, u + n * row, row * sizeof(*u));
}

/* sigma tau |grad|^2 = 1. The primal step follows the dual one a row behind, while the rows are in the cache. */
static void Step(const Flow *flow, int same, int extrapolate, int iterations, double tau, double dt)
{
  const double sigma = 1 / (8 * tau * flow->n);

  for (int i = 0; i < flow->row * (flow->n + 2); i++) {
    const double last = flow->u[i];

    flow->u[i] = flow->bar[i] = extrapolate ? 2 * last - flow->old[i] : last;
    flow->old[i]              = last;
  }
  for (int k = 0; k < iterations; k++) {
    Mirror(flow);
    for (int j = 1; j <= flow->n + 1; j++) {
      if (j <= flow->n) (same ? DualSame : DualForward)(flow, j * flow->row + 1, sigma);
      if (j > 1) Primal(flow, same, (j - 1) * flow->row + 1, tau, dt);
    }
  }
}

static int Transfer(const Flow *flow, const char path[], int writing)
{
  FILE  *file = fopen(path, writing ? "wb" : "rb");
  size_t done = 0;

  for (int j = 1; file && j <= flow->n; j++) {
    double *u = flow->u + j * flow->row + 1;

    done += writing ? fwrite(u, sizeof(*u), flow->n, file) : fread(u, sizeof(*u), flow->n, file);
  }
  return file && !fclose(file) && done == (size_t)flow->n * flow->n;
}

int main(int argc, char **argv)
{
  if (argc != 9) return 2;

  const int    same = !strcmp(argv[1], "same"), n = (int)strtol(argv[2], NULL, 10), row = n + 8;
  const int    steps = (int)strtol(argv[4], NULL, 10), iterations = (int)strtol(argv[5], NULL, 10);
  const size_t size  = (size_t)row * (n + 3);
  double      *block = aligned_alloc(64, 8 * size * sizeof(double));

  if (!block) return 1;
  memset(block, 0, 8 * size * sizeof(double));

  double    *a    = block + 7; /* aligns the first point of each row */
  const Flow flow = {n, row, a, a + size, a + 2 * size, {a + 3 * size, a + 4 * size, a + 5 * size, a + 6 * size}};
  int        done = Transfer(&flow, argv[7], 0);

  const clock_t began = clock();

  for (int k = 0; done && k < steps; k++)
    Step(&flow, same, k > 1, iterations, strtod(argv[6], NULL), strtod(argv[3], NULL));
  printf("%g\n", (double)(clock() - began) / CLOCKS_PER_SEC);
  done = done && Transfer(&flow, argv[8], 1);
  free(block);
  return !done;
}
