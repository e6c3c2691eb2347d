/* The error that the steps leave in the whole run, from two tolerances, and the choice of the tolerance. */
#include "rd/studies/error/search.h"

static const PetscReal FIRST  = 0.01; /* of the target: most runs end 10 to 50 times their tolerance off */
static const PetscReal LOOSER = 30;   /* a companion with so much more tolerance takes about half the steps */
/* Of the target: a looser tolerance saves few steps, and lets pass an error that lies in a few points. */
static const PetscReal MOST        = 0.1;
static const PetscReal OTHER_STEPS = 1.4; /* so many times as many steps at one tolerance follow something else */
static const PetscReal LOOSEST = 1e-2, TIGHTEST = 1e-13;
static const PetscReal BLIND    = 300;  /* by which to tighten while the two are far apart */
static const PetscReal FARTHEST = 1000; /* beyond the tighter of the two, to which their trend is trusted */
static const PetscReal LINEAR   = 0.05; /* up to this distance an error is in proportion to its cause */
/* The error of order p goes as the power p/(p + 1) of the tolerance, but it is a sum of parts of both signs, and
   scatters threefold. This power covers that. */
static const PetscReal MOST_RATE = 0.65;
/* Of the tolerance. An error below this is taken to be half luck, and is raised to the geometric mean of the two. */
static const PetscReal TYPICAL      = 10;
static const PetscReal FASTEST_RATE = 5.0 / 6; /* that of BDF5 */

/* Down to 1, 2 or 5 times a power of 10 */
static PetscReal Rung(PetscReal accuracy)
{
  const int       exponent = (int)floor(log10(accuracy) + 1e-9);
  const PetscReal mantissa = accuracy * pow(10, -exponent) + 1e-9;

  return (mantissa >= 5 ? 5 : mantissa >= 2 ? 2 : 1) / pow(10, -exponent);
}

static PetscReal MostAccuracy(const RDSearch *search)
{
  return search->run->problem->plan->named.accuracy ? search->given.accuracy
                                                    : Rung(fmin(MOST * search->target, LOOSEST / 10));
}

PetscReal RDFirstAccuracy(const RDSearch *search)
{
  return search->controls ? fmin(fmax(Rung(FIRST * search->target), TIGHTEST), MostAccuracy(search))
                          : search->given.accuracy;
}

/* Under chaos, each factor in the tolerance puts off the parting by the same time. */
static PetscBool IsChaotic(const RDSearch *search, PetscReal loose, PetscReal parting)
{
  const RDStops  *stops = &search->stops;
  const PetscReal start = search->run->problem->plan->init_time, end = stops->expected;

  if (!isfinite(parting) || !isfinite(search->steps.parting) || !(loose < search->steps.loose)) return PETSC_FALSE;

  const PetscReal gain = fmax(parting - search->steps.parting, 0) + (end - start) / RD_EVEN_STOPS; /* at most */

  return (PetscBool)(parting + gain * log(loose / TIGHTEST) / log(search->steps.loose / loose) < end);
}

PetscErrorCode RDStepsCompare(RDSearch *search, RDPass tight, RDPass loose)
{
  const PetscReal accuracy = loose->numerics.accuracy;
  const PetscReal rate     = fmin(MOST_RATE, tight->order / (tight->order + 1.0));
  RDDifference    gap;

  PetscFunctionBegin;
  PetscCall(RDPassCompare(tight, loose, &gap));

  const PetscReal least  = search->steps.loose > accuracy && search->steps.tight == accuracy
                             ? fmin(search->steps.error.worst, 1) * pow(accuracy / search->steps.loose, FASTEST_RATE)
                             : 0;
  const PetscBool parted = (PetscBool)(gap.worst > RD_FAR_APART);
  const PetscReal parting =
    parted ? RDDifferenceReaches(&gap, &search->stops, search->run->problem->plan->init_time, accuracy, RD_FAR_APART)
           : INFINITY;

  /* Two passes may agree by chance at one time, where the error changes sign; or throughout, if stability or the stops
     held their steps and not the tolerance, as they may not in the run. */
  const PetscReal expected = fmax(least, sqrt(gap.worst * TYPICAL * accuracy));

  if (!parted) gap = RDDifferenceEnvelope(tight, gap, accuracy / 2);
  if (gap.worst < expected) gap = RDDifferenceRaise(tight, gap, expected);
  search->steps.chaotic =
    (PetscBool)(IsChaotic(search, accuracy, parting) || (parted && tight->numerics.accuracy <= TIGHTEST));
  search->steps.error       = RDDifferenceTimes(gap, 1 / (1 - pow(tight->numerics.accuracy / accuracy, rate)));
  search->steps.loose       = accuracy;
  search->steps.tight       = tight->numerics.accuracy;
  search->steps.loose_steps = PetscMax(loose->step, 1);
  search->steps.tight_steps = PetscMax(tight->step, 1);
  search->steps.rate        = rate;
  search->steps.parting     = parting;
  PetscCall(RDInfo(search->run->problem->grid->comm, "The accuracies %.2g and %.2g differ by %.2g\n", accuracy,
                   search->steps.tight, gap.worst));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the looser pass fails, or would be too loose to mean anything, a tighter one serves. */
PetscErrorCode RDStepsCalibrate(RDSearch *search)
{
  const RDPass last     = search->last;
  RDNumerics   numerics = last->numerics;
  RDPass       other    = NULL;

  PetscFunctionBegin;
  numerics.accuracy   = fmin(LOOSER * numerics.accuracy, LOOSEST);
  search->steps.loose = 0;
  if (numerics.accuracy >= 5 * last->numerics.accuracy)
    PetscCall(RDPassTry(search->run, &numerics, &search->stops, &other));
  if (other && RDPassIsWhole(other)) PetscCall(RDStepsCompare(search, last, other));
  else if (!RDRunIsInterrupted(search->run) && last->numerics.accuracy > TIGHTEST) {
    numerics.accuracy = fmax(last->numerics.accuracy / LOOSER, TIGHTEST);
    PetscCall(RDPassDestroy(&other));
    PetscCall(RDPassTry(search->run, &numerics, &search->stops, &other));
    if (RDPassIsWhole(other)) PetscCall(RDStepsCompare(search, other, last));
  }
  PetscCall(RDPassDestroy(&other));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A finer grid may have a sharper front to follow, or faster waves, which hold BDF to the orders that are A-stable.
   Either shows in the number of steps, which otherwise goes as a power of the tolerance alone. */
PetscBool RDStepsCarryOver(const RDSearch *search)
{
  const PetscReal loose = search->steps.loose, fewest = search->steps.loose_steps;
  const PetscReal along = log(search->last->numerics.accuracy / loose) / log(search->steps.tight / loose);

  return (PetscBool)(search->last->step <= OTHER_STEPS * fewest * pow(search->steps.tight_steps / fewest, along));
}

RDDifference RDStepsError(const RDSearch *search, PetscReal accuracy)
{
  return RDDifferenceTimes(search->steps.error, pow(accuracy / search->steps.loose, search->steps.rate));
}

PetscBool RDStepsChoose(const RDSearch *search, PetscReal *accuracy)
{
  const PetscReal error = search->steps.error.worst, tight = search->steps.tight, most = MostAccuracy(search);
  const PetscReal wanted = search->steps.loose * pow(RD_STEP_AIM * search->target / error, 1 / search->steps.rate);
  const PetscReal last   = search->run->chosen.accuracy;

  if (error > RD_FAR_APART) *accuracy = tight / BLIND;
  else *accuracy = PetscClipInterval(wanted, tight / FARTHEST, search->steps.loose);
  if (error > LINEAR) *accuracy = fmin(*accuracy, tight / 10);
  *accuracy = fmin(fmax(Rung(*accuracy), TIGHTEST), most);

  const PetscBool known = (PetscBool)((error <= LINEAR && wanted >= tight / FARTHEST) || tight <= TIGHTEST);

  /* What the user named, or the last solve chose, stays if it will do. */
  for (int i = 0; known && i < 2; i++) {
    const PetscReal kept = i ? most : last;

    if (kept > 0 && kept <= search->steps.loose && (i || kept * 10 >= *accuracy) &&
        RDStepsError(search, kept).worst <= (search->has_free ? 1.4 : 3) * RD_STEP_AIM * search->target)
      *accuracy = kept;
  }
  return known;
}
