/* The parts behind output.h. Rank 0 does all the work on files but that on fields in HDF5. Those of these functions
   that return nothing are for rank 0 alone, and leave their failures in the output's fault. */
#pragma once

#include "rd/results/files.h"
#include "rd/results/output.h"
#include "rd/settings/stored.h"
#include "rd/system/records.h"

#define RD_SNAPSHOT_NAME "snapshots/%06" PetscInt_FMT ".h5"

typedef struct {
  int        descriptor;
  char      *buffer; /* the rows not yet written */
  size_t     used, capacity;
  PetscBool  stuck; /* a write has failed, and only RDHistoryFlush() tries again */
  PetscInt   step;  /* of the last row */
  PetscInt64 bytes; /* in the file */
  uint64_t   hash;  /* of those bytes: it ties a checkpoint to its run */
} RDHistory;

typedef struct {
  PetscInt   n, capacity;
  PetscReal *time;
  PetscInt   step;   /* of the last one */
  PetscBool  owed;   /* one was due, and could not be written */
  PetscInt   synced; /* so many are known to be on the disk */

  PetscInt       listed;                   /* so many are in solution.xdmf */
  PetscLogDouble listed_at, listing_takes; /* seconds */
} RDSnapshots;

/* A 1-D run at evenly spread times, in bounded memory. The sum of `value` over the ranks is the whole. */
enum { RD_SPACETIME_ROWS = 320, RD_SPACETIME_COLUMNS = 512, RD_SPACETIME_VALUES = 16 * 512 /* in a row */ };

typedef struct {
  PetscInt   rows, columns, stride; /* every stride-th point is kept */
  PetscReal  gap;                   /* the least time between rows */
  PetscReal  time[RD_SPACETIME_ROWS + 1];
  PetscReal *value; /* [row][field][column]; NULL unless the grid has one dimension */
} RDSpacetime;

/* Frames for the report, in bounded memory. */
enum { RD_FILM_FRAMES = 32 };

typedef struct {
  PetscInt       frames;
  PetscInt       side, points; /* the most along an axis, and those of a plane */
  PetscReal      time[RD_FILM_FRAMES + 1];
  PetscInt       step[RD_FILM_FRAMES + 1];
  PetscReal     *range; /* [frame][field][2] */
  unsigned char *level; /* [frame][field][point] */
} RDFilm;

struct _n_RDOutput {
  /* Not owned */
  RDSystem   system;
  RDPlan     plan;
  RDGrid     grid;
  RDOptions *options;
  Vec        solution;
  RDRecord  *record;

  RDPath     folder;
  RDPath     stem; /* "output/CASE" if the folder's name is ours to choose, or else empty */
  PetscBool  root; /* this is rank 0 */
  PetscBool  resume, overwrite, claimed, open;
  int        lock;            /* a descriptor, or -1 */
  PetscInt64 checkpoint_seen; /* tells the checkpoint that a resume found from any later one */
  uint64_t   run;             /* tells this run's files from another's; 0 if it began under version 0.1.0 */
  PetscInt   unsigned_below;  /* see RDFindUnsigned() */
  RDSettings values;          /* see RDNoteValues() */
  uint64_t   region[2];       /* see RDNoteRegion() */
  PetscReal  first_dt;        /* the step of the run's first launch */
  RDFault    fault;

  RDHistory   history;
  RDSnapshots snapshots;
  RDSpacetime spacetime;
  RDFilm      film;
};

/* Before the derived fields are read by RDShownValue(). Collective. */
static inline PetscErrorCode RDOutputDerive(RDOutput output)
{
  return RDRecordsDerive(output->system, output->record->time, output->solution);
}

/* One of the RDShownFields() at local point p as snapshots and pictures have it: NaN outside the region. */
static inline PetscReal RDShownValue(RDOutput output, const PetscScalar u[], PetscInt p, PetscInt field)
{
  const PetscInt fields = output->system->fields;

  if (output->grid->inside && output->grid->inside[p] == 0) return NAN;
  return field < fields ? u[p * fields + field] : output->system->records.field[field - fields].value[p];
}

/* The same as pictures have it, which show a complex field by its modulus and its phase */
static inline PetscReal RDPicturedValue(RDOutput output, const PetscScalar u[], PetscInt p, PetscInt field)
{
  const RDPart    part  = RDShownPart(output->system, field);
  const PetscReal value = RDShownValue(output, u, p, field);

  if (part == RD_PART_REAL) return hypot(value, RDShownValue(output, u, p, field + 1));
  return part == RD_PART_WHOLE ? value : atan2(value, RDShownValue(output, u, p, field - 1));
}

/* folder.c */
PETSC_INTERN void RDFolderChoose(RDOutput output);
/* Refuses results that may not be replaced, and others' files under names that the run needs. */
PETSC_INTERN void RDFolderCheckVacant(RDOutput output);
PETSC_INTERN void RDFolderClaim(RDOutput output);
/* Removes the files that describe an ended run. */
PETSC_INTERN void RDFolderDropConclusions(RDOutput output);
/* Removes the snapshots and pictures beyond those that the run knows of. */
PETSC_INTERN void RDFolderDropSnapshots(RDOutput output);
/* Gives back the room that was set aside for summary.json. */
PETSC_INTERN void RDFolderFreeRoom(RDOutput output);
PETSC_INTERN void RDFolderRelease(RDOutput output);

/* runopts.c */
PETSC_INTERN PetscBool RDSettingIsPath(const RDSetting *setting);
PETSC_INTERN uint64_t  RDHashSetting(const RDSetting *setting);
/* The settings that define the run: without those of one launch, and with all of the model's parameters and all that
 * the run has chosen. */
PETSC_INTERN PetscErrorCode RDSettingsInForce(RDOutput output, RDSettings *settings);
PETSC_INTERN void           RDWriteRunOptions(RDOutput output, const RDSettings *settings);

/* inputs.c: the arrays that a program has given. The hash is that of the file, and its name is within the folder. */
PETSC_INTERN uint64_t RDInputHash(RDHeld held);
PETSC_INTERN RDPath   RDInputName(RDHeld held);
/* Under -rd_overwrite, it first removes those of earlier runs that the settings in force do not name. */
PETSC_INTERN void RDWriteInputs(RDOutput output, const RDSettings *settings);

/* history.c */
#define RD_HISTORY_MARK "step,time,dt,iterations,residual"
/* Without the end of the line */
PETSC_INTERN void RDHistoryHeading(RDOutput output, FILE *file);
/* Starts the file, or cuts it back to the length that a checkpoint gave. */
PETSC_INTERN void RDHistoryOpen(RDOutput output);
/* Whether the file starts with the rows that a checkpoint knew. */
PETSC_INTERN PetscBool      RDHistoryMatches(RDOutput output);
PETSC_INTERN PetscErrorCode RDHistoryAdd(RDOutput output);
PETSC_INTERN void           RDHistoryFlush(RDOutput output);
PETSC_INTERN PetscErrorCode RDHistoryClose(RDHistory *history);

/* snapshots.c */
PETSC_INTERN PetscErrorCode RDSnapshotsReserve(RDSnapshots *snapshots, PetscInt n);
/* Collective. A failure is left in the fault of every rank. */
PETSC_INTERN PetscErrorCode RDSnapshotWrite(RDOutput output);
PETSC_INTERN void           RDSnapshotsSync(RDOutput output);
/* Brings solution.xdmf up to date; unless `now`, only if that takes a small fraction of the time. */
PETSC_INTERN void RDWriteXDMF(RDOutput output, PetscBool now);

/* spacetime.c */
PETSC_INTERN PetscErrorCode RDSpacetimeSetUp(RDOutput output);
PETSC_INTERN PetscErrorCode RDSpacetimeSample(RDOutput output);
/* Moves the samples of all ranks to rank 0. Collective. */
PETSC_INTERN PetscErrorCode RDSpacetimeGather(RDOutput output);
/* Adds the current state as a last row, whatever the gap; that ends the sampling. Collective. */
PETSC_INTERN PetscErrorCode RDSpacetimeFinish(RDOutput output);

/* film.c */
PETSC_INTERN PetscErrorCode RDFilmSetUp(RDOutput output);
/* Takes a frame if one is due. Collective. */
PETSC_INTERN PetscErrorCode RDFilmSample(RDOutput output);

/* checkpoint.c. Collective; failures are left in the fault. */
PETSC_INTERN PetscErrorCode RDCheckpointWrite(RDOutput output, const RDStepperState *stepper);
PETSC_INTERN PetscErrorCode RDCheckpointRead(RDOutput output, RDStepperState *stepper);

/* summary.c, report.c */
#define RD_COMPARISON_HEADING "solver,status,steps,iterations,linear_iterations,solve_seconds,max_difference"
PETSC_INTERN void RDPutSummary(RDOutput output, FILE *file);
PETSC_INTERN void RDPutComparison(RDOutput output, FILE *file);
PETSC_INTERN void RDWriteSummary(RDOutput output);
PETSC_INTERN void RDWriteComparison(RDOutput output);
PETSC_INTERN void RDWriteReport(RDOutput output, const RDSettings *settings);
