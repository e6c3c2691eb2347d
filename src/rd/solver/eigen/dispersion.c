/* The rightmost eigenvalue of the symbol, scanned over wave numbers on a logarithmic scale, and over directions if
   those matter. The peaks of the scan are then refined, and the ends of the unstable band bisected. */
#include "rd/solver/eigen/uniform.h"
#include <petscblaslapack.h>
#include "rd/solver/scales.h"

/* The scan runs from waves a thousand boxes long to those of which a million fit into one. */
enum { PER_DECADE = 40, LONGER = 3, SHORTER = 6, SAMPLES = (LONGER + SHORTER) * PER_DECADE + 1 };
enum { ANGLES = 24, GOLDEN_STEPS = 50, BISECTIONS = 50, EMBEDDED = 2 * RD_MAX_FIELDS };

typedef struct {
  RDSystem       system;
  RDPlaneWaves   waves;
  PetscReal      longest; /* the wave number of the box */
  double complex symbol[RD_MAX_FIELDS * RD_MAX_FIELDS];
  PetscReal      matrix[EMBEDDED * EMBEDDED];
} Scan;

typedef struct {
  RDWave    wave;
  PetscReal noise; /* of the growth, from round-off */
} Sample;

/* Takes the constraints out of the leading n unknowns, by Gauss's elimination with full pivoting. False if they are
 * singular. */
static PetscBool EliminateConstraints(Scan *scan, PetscInt n)
{
  const PetscInt  ld = RDUnknowns(scan->system->grid);
  double complex *a  = scan->symbol;
  PetscBool       row[RD_MAX_FIELDS], column[RD_MAX_FIELDS]; /* that are yet to go */
  PetscInt        left = 0;

  for (PetscInt f = 0; f < n; f++) left += row[f] = column[f] = scan->system->structure.algebraic[f];
  for (; left; left--) {
    PetscInt  r = 0, c = 0;
    PetscReal greatest = 0;

    for (PetscInt i = 0; i < n * n; i++) {
      if (!row[i % n] || !column[i / n] || cabs(a[i / n * ld + i % n]) <= greatest) continue;
      greatest = cabs(a[(c = i / n) * ld + (r = i % n)]);
    }
    if (greatest == 0) return PETSC_FALSE;
    row[r] = column[c] = PETSC_FALSE;
    for (PetscInt g = 0; g < n; g++)
      for (PetscInt f = 0; f < n && g != c; f++)
        if (f != r) a[g * ld + f] -= a[c * ld + f] * a[g * ld + r] / a[c * ld + r];
    for (PetscInt f = 0; f < n; f++) a[c * ld + f] = a[f * ld + r] = 0;
  }
  return PETSC_TRUE;
}

/* The part of the symbol that has a mass, as a real matrix: if it is complex, of twice the size, with the conjugate
   eigenvalues as well. Gives that size, or 0 if it is not finite. */
static PetscBLASInt Embed(Scan *scan, PetscInt n)
{
  const PetscInt ld = RDUnknowns(scan->system->grid);
  PetscInt       kept[RD_MAX_FIELDS], m = 0, copies = 1;

  for (PetscInt f = 0; f < n; f++)
    if (!scan->system->structure.algebraic[f]) kept[m++] = f;
  for (PetscInt i = 0; i < m * m; i++) {
    const double complex z = scan->symbol[kept[i / m] * ld + kept[i % m]];

    if (!isfinite(cabs(z))) return 0;
    if (cimag(z) != 0) copies = 2;
  }
  for (PetscInt g = 0; g < copies * m; g++) {
    for (PetscInt f = 0; f < copies * m; f++) {
      const double complex z = scan->symbol[kept[g % m] * ld + kept[f % m]];

      scan->matrix[g * copies * m + f] = f / m == g / m ? creal(z) : f < m ? -cimag(z) : cimag(z);
    }
  }
  return (PetscBLASInt)(copies * m);
}

static Sample Measure(Scan *scan, const PetscReal direction[3], PetscReal k)
{
  const RDGrid       grid     = scan->system->grid;
  const PetscInt     unknowns = k > 0 ? grid->fields : RDUnknowns(grid);
  const PetscBLASInt one = 1, room = 4 * EMBEDDED;
  Sample             sample = {{k, NAN, NAN}, 0};
  PetscReal          real[EMBEDDED], imag[EMBEDDED], work[4 * EMBEDDED];
  PetscBLASInt       info = 1;

  RDPlaneWavesSymbol(scan->waves, (PetscReal[]){k * direction[0], k * direction[1], k * direction[2]}, scan->symbol);

  const PetscBLASInt n = EliminateConstraints(scan, unknowns) ? Embed(scan, unknowns) : 0;

  if (n) LAPACKgeev_("N", "N", &n, scan->matrix, &n, real, imag, NULL, &one, NULL, &one, work, &room, &info);
  for (PetscInt i = 0; i < n && !info; i++) {
    sample.noise = fmax(sample.noise, 100 * PETSC_MACHINE_EPSILON * hypot(real[i], imag[i]));
    if (!(real[i] <= sample.wave.growth)) sample.wave = (RDWave){k, real[i], fabs(imag[i])};
  }
  if (sample.wave.frequency <= 1e3 * sample.noise) sample.wave.frequency = 0;
  return sample;
}

static PetscReal WaveNumber(const Scan *scan, PetscInt i)
{
  return scan->longest * pow(10, (PetscReal)i / PER_DECADE - LONGER);
}

static PetscBool IsFaster(Sample a, Sample b)
{
  return (PetscBool)(a.wave.growth - a.noise > b.wave.growth + b.noise ||
                     (isnan(b.wave.growth) && !isnan(a.wave.growth)));
}

static PetscBool Grows(Sample sample)
{
  return (PetscBool)(sample.wave.growth > sample.noise);
}

/* The golden-section search between two wave numbers */
static Sample Climb(Scan *scan, const PetscReal direction[3], PetscReal low, PetscReal high)
{
  const PetscReal golden = (3 - sqrt(5)) / 2;
  Sample          best   = Measure(scan, direction, low + golden * (high - low));

  for (int i = 0; i < GOLDEN_STEPS; i++) {
    const PetscReal k = best.wave.k;
    const Sample    other =
      Measure(scan, direction, high - k > k - low ? k + golden * (high - k) : k - golden * (k - low));
    const PetscBool gains = (PetscBool)(other.wave.growth > best.wave.growth);

    *((other.wave.k > k) == gains ? &low : &high) = gains ? k : other.wave.k;
    if (gains) best = other;
  }
  return best;
}

/* The fastest wave along a direction. It has an infinite k if the growth rises for as long as round-off lets it be
 * told. */
static Sample FindFastest(Scan *scan, const PetscReal direction[3], Sample sample[SAMPLES])
{
  Sample   best = Measure(scan, direction, 0);
  PetscInt last = 0;

  for (PetscInt i = 0; i < SAMPLES; i++) sample[i] = Measure(scan, direction, WaveNumber(scan, i));
  if (IsFaster(sample[0],
               best)) { /* the limit of long waves, where a mean or a constraint makes that differ from k = 0 */
    const Sample limit = Measure(scan, direction, 1e-6 * sample[0].wave.k);

    if (IsFaster(limit, best)) best = limit;
    best.wave.k = 0;
  }
  for (PetscInt i = 1; i + 1 < SAMPLES; i++) {
    if (!IsFaster(sample[i], sample[i - 1])) continue;
    last = i;
    if (IsFaster(sample[i + 1], sample[i])) continue;

    const Sample peak = Climb(scan, direction, sample[i - 1].wave.k, sample[i + 1].wave.k);

    if (IsFaster(peak, best)) best = peak;
  }
  if (!last || IsFaster(best, sample[last]) || IsFaster(sample[last], sample[SAMPLES - 1])) return best;
  best        = sample[last];
  best.wave.k = INFINITY;
  return best;
}

/* Unit vectors by their angles from the x axis within the plane z = 0, and from that plane */
static void Point(const PetscReal angle[2], PetscReal direction[3])
{
  direction[0] = cos(angle[1]) * cos(angle[0]);
  direction[1] = cos(angle[1]) * sin(angle[0]);
  direction[2] = sin(angle[1]);
}

static PetscBool IsIsotropic(Scan *scan)
{
  const PetscInt  dim       = scan->system->grid->dim;
  const PetscReal precision = RDPlaneWavesPrecision(scan->waves) + 1e-9;
  Sample          first[SAMPLES];
  PetscReal       direction[3], size = 0;

  for (int turn = 0; turn < (dim > 1 ? 3 : 0); turn++) {
    Point((PetscReal[]){0.9 * turn, 0.4 * turn * (dim == 3)}, direction);
    for (PetscInt i = 0; i < SAMPLES; i += PER_DECADE / 4) {
      const Sample    sample = Measure(scan, direction, WaveNumber(scan, i));
      const PetscReal gap =
        turn ? hypot(sample.wave.growth - first[i].wave.growth, sample.wave.frequency - first[i].wave.frequency) : 0;

      if (!turn) first[i] = sample;
      if (!turn && i <= (LONGER + 1) * PER_DECADE) size = fmax(size, fabs(sample.wave.growth));
      if (gap > 10 * sample.noise + precision * (size + fabs(sample.wave.growth))) return PETSC_FALSE;
    }
  }
  return PETSC_TRUE;
}

/* Over a lattice of angles, and then by a compass search. A wave and its opposite grow alike. */
static void FindDirection(Scan *scan, PetscReal direction[3])
{
  const PetscInt turns = scan->system->grid->dim - 1, tilts = turns > 1 ? ANGLES / 4 : 0;
  PetscReal      angle[2] = {0}, step  = PETSC_PI / ANGLES * turns;
  Sample         sample[SAMPLES], best = {{0, NAN, NAN}, 0};

  for (PetscInt i = 0; i < ANGLES / turns * (2 * tilts + 1); i++) {
    const PetscInt  tilt    = i / (ANGLES / turns);
    const PetscReal trial[] = {step * (i % (ANGLES / turns)), step * (tilt <= tilts ? tilt : tilts - tilt)};

    Point(trial, direction);

    const Sample fastest = FindFastest(scan, direction, sample);

    if (IsFaster(fastest, best)) memcpy(angle, trial, sizeof angle);
    if (IsFaster(fastest, best)) best = fastest;
  }
  for (PetscInt i = 0, failures = 0; best.wave.k > 0 && isfinite(best.wave.k) && step > 1e-6; i++) {
    PetscReal trial[] = {angle[0], angle[1]};

    trial[i / 2 % turns] += i % 2 ? step : -step;
    Point(trial, direction);

    const Sample    fastest = Climb(scan, direction, best.wave.k / 1.5, best.wave.k * 1.5);
    const PetscBool gains   = IsFaster(fastest, best);

    if (gains) memcpy(angle, trial, sizeof angle);
    if (gains) best = fastest;
    failures = gains ? 0 : failures + 1;
    if (failures && failures % (2 * turns) == 0) step /= 2;
  }
  Point(angle, direction);
  for (int a = 0; a < 3; a++) direction[a] = fabs(direction[a]) > 1e-12 ? direction[a] : 0;
}

/* Where growth ends, going down (-1) or up (1) from the unstable wave number k. A growth lost in round-off is no end.
 */
static PetscReal FindEdge(Scan *scan, const PetscReal direction[3], const Sample sample[], PetscReal k, int way)
{
  PetscInt  i = way > 0 ? 0 : SAMPLES - 1;
  PetscReal outside;

  for (; i >= 0 && i < SAMPLES; i += way) {
    if (way > 0 ? sample[i].wave.k <= k : sample[i].wave.k >= k) continue;
    if (sample[i].wave.growth < -sample[i].noise) break;
    if (Grows(sample[i])) k = sample[i].wave.k;
  }
  if (i < 0 || i == SAMPLES) return way > 0 ? INFINITY : 0;
  outside = sample[i].wave.k;
  for (int j = 0; j < BISECTIONS; j++) {
    const PetscReal middle = (k + outside) / 2;

    *(Measure(scan, direction, middle).wave.growth > 0 ? &k : &outside) = middle;
  }
  return k;
}

static RDInstability Classify(Scan *scan, const RDDispersion *d)
{
  if (d->fastest.k == 0 && !Grows(Measure(scan, d->direction, 0))) return RD_INSTABILITY_LONG_WAVE;
  if (d->fastest.k == 0) return d->fastest.frequency > 0 ? RD_INSTABILITY_HOPF : RD_INSTABILITY_UNIFORM;
  if (isinf(d->fastest.k)) return RD_INSTABILITY_SHORT_WAVE;
  if (d->band[0] == 0 && Measure(scan, d->direction, 1e-6 * d->fastest.k).wave.growth < 1e-5 * d->fastest.growth)
    return RD_INSTABILITY_LONG_WAVE;
  return d->fastest.frequency > 0 ? RD_INSTABILITY_WAVE : RD_INSTABILITY_TURING;
}

/* The table goes on beyond the band and the peak, or else until the growth has changed by as much as it is. */
static PetscReal TableEnd(const Scan *scan, const RDDispersion *d, const Sample sample[])
{
  const PetscReal size = fmax(fabs(sample[0].wave.growth), fabs(d->fastest.growth));
  const PetscReal peak = isfinite(d->fastest.k) ? d->fastest.k : 0;

  if (d->kind && isfinite(d->band[1])) return fmax(1.3 * d->band[1], 1.6 * peak);
  if (peak > 0) return 3 * peak;
  for (PetscInt i = LONGER * PER_DECADE; i < SAMPLES; i++)
    if (fabs(sample[i].wave.growth - sample[0].wave.growth) > size / 2) return 4 * sample[i].wave.k;
  return 20 * scan->longest;
}

static void Survey(Scan *scan, RDDispersion *d)
{
  Sample sample[SAMPLES];

  d->direction[0] = 1;
  if (!(d->isotropic = IsIsotropic(scan))) FindDirection(scan, d->direction);

  const Sample fastest = FindFastest(scan, d->direction, sample);

  d->fastest = fastest.wave;
  if (fabs(fastest.wave.growth) <= fastest.noise) d->fastest.growth = 0;
  if (Grows(fastest)) {
    d->band[0] = FindEdge(scan, d->direction, sample, fastest.wave.k, -1);
    d->band[1] = FindEdge(scan, d->direction, sample, fastest.wave.k, 1);
    d->kind    = Classify(scan, d);
  }

  const PetscReal end = TableEnd(scan, d, sample);

  for (PetscInt i = 0; i < RD_DISPERSION_ROWS; i++)
    d->row[i] = Measure(scan, d->direction, end * i / (RD_DISPERSION_ROWS - 1)).wave;
}

static PetscErrorCode Find(Scan *scan, Vec u, RDDispersion *dispersion)
{
  const RDGrid grid = scan->system->grid;
  RDStatistics field[RD_MAX_FIELDS];
  PetscBool    evolves = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f++) evolves = (PetscBool)(evolves || !scan->system->structure.algebraic[f]);
  PetscCheck(evolves, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_dispersion: every field has a constraint, so no wave can grow or decay");
  PetscCall(RDPlaneWavesCreate(scan->system, "-rd_dispersion", &scan->waves));
  PetscCall(RDMeasure(grid, u, field));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) dispersion->state[f] = field[f].mean;
  for (PetscInt a = 0; a < grid->dim; a++)
    scan->longest = fmax(scan->longest, 2 * PETSC_PI / (grid->hi[a] - grid->lo[a]));
  PetscCall(RDFindUniformState(scan->system, scan->waves, dispersion->state, &dispersion->found));
  if (dispersion->found) Survey(scan, dispersion);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFindDispersion(RDSystem system, Vec u, RDDispersion *dispersion)
{
  Scan *scan;

  PetscFunctionBegin;
  PetscCall(PetscNew(&scan));
  PetscCall(PetscMemzero(dispersion, sizeof(*dispersion)));
  scan->system = system;

  const PetscErrorCode refusal = Find(scan, u, dispersion);

  PetscCall(RDPlaneWavesDestroy(&scan->waves));
  PetscCall(PetscFree(scan));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}
