/* Small frames of the fields, taken as the run goes, so that the report plays through it without snapshots. They are
   spread evenly in the sum of the fractions of time and of steps: a fast start and a long tail both show. All ranks
   know the times, and rank 0 has the frames. */
#include "rd/results/pictures/picture.h"

enum { BYTES = 2200000 }; /* of all frames together */

static PetscInt PlanePoints(RDGrid grid, PetscInt side)
{
  return RDThinnedCount(grid->n[0], side) * RDThinnedCount(grid->n[1], side);
}

PetscErrorCode RDFilmSetUp(RDOutput output)
{
  RDFilm        *film   = &output->film;
  const PetscInt planes = (RD_FILM_FRAMES + 1) * RDShownFields(output->system);

  PetscFunctionBegin;
  if (film->side) PetscFunctionReturn(PETSC_SUCCESS);
  film->side   = RDSideWithin(output->grid, BYTES / planes);
  film->points = PlanePoints(output->grid, film->side);
  if (output->root) PetscCall(PetscMalloc2(2 * planes, &film->range, planes * film->points, &film->level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt RDSideWithin(RDGrid grid, PetscInt points)
{
  PetscInt side = RD_REPORT_SIDE;

  while (side > 2 && PlanePoints(grid, side) > points) side--;
  return side;
}

/* This rank's part of the thinned middle plane; the rest is 0. */
static PetscErrorCode TakePart(RDOutput output, PetscInt field, RDPlane *plane)
{
  RDGrid          grid  = output->grid;
  const PetscInt *start = grid->start, *count = grid->count, k = grid->n[2] / 2 - start[2];
  const PetscInt  sx = RDThinningStride(grid->n[0], output->film.side),
                 sy  = RDThinningStride(grid->n[1], output->film.side);
  const PetscScalar *u;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(plane->value, output->film.points));
  if (k < 0 || k >= count[2]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(output->solution, &u));
  for (PetscInt j = (start[1] + sy - 1) / sy; j * sy < start[1] + count[1]; j++)
    for (PetscInt i = (start[0] + sx - 1) / sx; i * sx < start[0] + count[0]; i++) {
      const PetscInt p = (k * count[1] + j * sy - start[1]) * count[0] + i * sx - start[0];

      plane->value[j * plane->n[0] + i] = RDPicturedValue(output, u, p, field);
    }
  PetscCall(VecRestoreArrayRead(output->solution, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RDPlane EmptyPlane(RDOutput output)
{
  const PetscInt *n    = output->grid->n;
  const PetscInt  side = output->film.side;

  return (RDPlane){.n      = {RDThinnedCount(n[0], side), RDThinnedCount(n[1], side)},
                   .grid   = output->grid,
                   .stride = {RDThinningStride(n[0], side), RDThinningStride(n[1], side)}};
}

static void Keep(RDFilm *film, PetscInt at, RDPlane *plane)
{
  unsigned char *level = film->level + at * film->points;

  RDFindRange(plane);
  film->range[2 * at]     = plane->min;
  film->range[2 * at + 1] = plane->max;

  const RDPlane own = *plane; /* a copy that the stores cannot alias */

#pragma omp simd
  for (PetscInt i = 0; i < own.n[0] * own.n[1]; i++)
    level[i] =
      (unsigned char)(int)(isnan(own.value[i]) ? RD_BLANK : rint(RDFraction(&own, own.value[i]) * (RD_BLANK - 1)));
}

static PetscErrorCode AddFrame(RDOutput output)
{
  RDFilm        *film   = &output->film;
  const PetscInt fields = RDShownFields(output->system);
  RDPlane        plane  = EmptyPlane(output);

  PetscFunctionBegin;
  PetscCall(RDOutputDerive(output));
  PetscCall(PetscMalloc1(film->points, &plane.value));
  for (PetscInt f = 0; f < fields; f++) {
    plane.cyclic = RDPictureIsPhase(output, f);
    PetscCall(TakePart(output, f, &plane));
    PetscCallMPI(MPI_Reduce(output->root ? MPI_IN_PLACE : plane.value, output->root ? plane.value : NULL,
                            (PetscMPIInt)film->points, MPIU_REAL, MPI_SUM, 0, output->grid->comm));
    if (output->root) Keep(film, film->frames * fields + f, &plane);
  }
  PetscCall(PetscFree(plane.value));
  film->time[film->frames]   = output->record->time;
  film->step[film->frames++] = output->record->step;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From 0 at the first frame to 1 at the record's step. */
static PetscReal Place(RDOutput output, PetscInt frame)
{
  const RDFilm   *film = &output->film;
  const PetscReal time = (film->time[frame] - film->time[0]) / (output->record->time - film->time[0]);

  return (time + (PetscReal)(film->step[frame] - film->step[0]) / (output->record->step - film->step[0])) / 2;
}

/* Drops the frame whose neighbours are closest. */
static PetscErrorCode DropFrame(RDOutput output)
{
  RDFilm        *film   = &output->film;
  const PetscInt planes = RDShownFields(output->system), bytes = planes * film->points;
  PetscInt       at = 1, later;

  PetscFunctionBegin;
  for (PetscInt i = 2; i + 1 < film->frames; i++)
    if (Place(output, i + 1) - Place(output, i - 1) < Place(output, at + 1) - Place(output, at - 1)) at = i;
  later = --film->frames - at;
  PetscCall(PetscArraymove(film->time + at, film->time + at + 1, later));
  PetscCall(PetscArraymove(film->step + at, film->step + at + 1, later));
  if (!output->root) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraymove(film->range + 2 * planes * at, film->range + 2 * planes * (at + 1), 2 * planes * later));
  PetscCall(PetscArraymove(film->level + bytes * at, film->level + bytes * (at + 1), bytes * later));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* So a run of N steps takes about RD_FILM_FRAMES ln N frames in all. */
PetscErrorCode RDFilmSample(RDOutput output)
{
  RDFilm *film = &output->film;

  PetscFunctionBegin;
  if (output->snapshots.n >= RD_FILM_FRAMES) film->frames = 0;
  else if (film->frames < 2 || 1 - Place(output, film->frames - 1) >= 1.0 / RD_FILM_FRAMES) PetscCall(AddFrame(output));
  if (film->frames > RD_FILM_FRAMES) PetscCall(DropFrame(output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDPlane RDFilmPlane(RDOutput output, PetscInt frame, PetscInt field)
{
  const RDFilm        *film  = &output->film;
  const PetscInt       at    = frame * RDShownFields(output->system) + field;
  const unsigned char *level = film->level + at * film->points;
  RDPlane              plane = EmptyPlane(output);

  plane.min   = film->range[2 * at];
  plane.max   = film->range[2 * at + 1];
  plane.value = RDAllocate(&output->fault, film->points, sizeof(PetscReal));
  for (PetscInt i = 0; plane.value && i < film->points; i++) {
    const PetscReal fraction = level[i] / (RD_BLANK - 1.0);

    plane.value[i] = level[i] == RD_BLANK ? NAN : (1 - fraction) * plane.min + fraction * plane.max;
    if (level[i] == RD_BLANK) plane.blanks = PETSC_TRUE;
  }
  return plane;
}
