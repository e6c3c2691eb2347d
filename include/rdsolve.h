/* librdsolve: runs of u' = N(t, u) on a box, with the solvers, comparison and result files of the rdsolve command.

     RDCreate(comm, &rd);  RDSetModel(rd, "cahn-hilliard");  ...  RDSetFromOptions(rd);  RDSolve(rd);  RDDestroy(&rd);

   Vectors are global vectors of a DMDA with one degree of freedom for each field. All functions are collective unless
   they say otherwise. */
#pragma once

#include <petscdmda.h>
#include <petscts.h>

#define RD_VERSION "0.3.0"

typedef struct _p_RD *RD;

typedef enum {
  RD_STATUS_NOT_RUN,
  RD_STATUS_FINISHED,
  RD_STATUS_INTERRUPTED,
  RD_STATUS_FAILED /* the solution is the last good state */
} RDStatus;

PETSC_EXTERN PetscErrorCode RDCreate(MPI_Comm comm, RD *rd);
PETSC_EXTERN PetscErrorCode RDDestroy(RD *rd);
/* For a program that works as the rdsolve command does: after MPI_Init(), this takes the place of PetscInitialize(),
   RDCreate() and the settings. `rd` is NULL if the command line asked only for -help or -version, which are printed. */
PETSC_EXTERN PetscErrorCode RDInitializeCommand(int argc, char *const argv[], RD *rd);

/* Settings. They are checked by RDSetUp(). After it, only these may change: parameters, data arrays, tables, the
   initial condition, the seed, the folder of results, -rd_steady, -rd_continue, -rd_stop, -rd_eigenvalues, and what
   belongs to gradients and fits. The RD is then set up again when it is next needed. */

/* Any option of rdsolve; `value` is NULL for a switch. One of PETSc's, such as -snes_rtol, reaches this run's solvers
   alone. A program gets no files unless it sets -rd_output_dir or -rd_case. */
PETSC_EXTERN PetscErrorCode RDSetOption(RD rd, const char name[], const char value[]);
/* Takes an option back, as if it had not been set. */
PETSC_EXTERN PetscErrorCode RDClearOption(RD rd, const char name[]);
/* The text that an option was set to, until it is set again; NULL if it was not. Not collective. */
PETSC_EXTERN PetscErrorCode RDGetOption(RD rd, const char name[], const char *value[]);
/* Takes the words that would follow "rdsolve" on a command line: the name or path of a case, and flags. As with
   RDSetOption(), PETSc's options reach this run alone, and no files are implied. */
PETSC_EXTERN PetscErrorCode RDSetFromArguments(RD rd, int n, const char *const arguments[]);
/* -rd_model */
PETSC_EXTERN PetscErrorCode RDSetModel(RD rd, const char name[]);
/* -rd_param_NAME */
PETSC_EXTERN PetscErrorCode RDSetParameter(RD rd, const char name[], PetscReal value);
/* -rd_dim, -da_grid_x/_y/_z and -rd_domain; each array has `dim` entries. */
PETSC_EXTERN PetscErrorCode RDSetGrid(RD rd, PetscInt dim, const PetscInt points[], const PetscReal lo[],
                                      const PetscReal hi[]);
/* An array in the place of the file of -rd_initial_file, -rd_data_NAME or -rd_table_NAME. It is copied, and is the
   whole on every rank, in C's order, with the shape that the file would have: ([fields,] [nz,] [ny,] nx), or (rows, 2).
 */
PETSC_EXTERN PetscErrorCode RDSetArray(RD rd, const char name[], PetscInt rank, const PetscInt shape[],
                                       const PetscScalar values[]);
/* Measurements for -rd_fit, beside those of -rd_observed, which replace earlier ones of that name. They are copied, and
   are the same on every rank. Each has `size` values: 1 of a record, or a field's in the order of RDSetArray(), with
   NaN for gaps. Without `times` they are of the snapshots. `errors` are standard deviations in the same layout, or
   NULL. */
PETSC_EXTERN PetscErrorCode RDSetMeasurements(RD rd, const char name[], PetscInt n, const PetscReal times[],
                                              PetscInt size, const PetscReal values[], const PetscReal errors[]);
/* -rd_output_dir. NULL takes back that and -rd_case, as a case file may have set them. */
PETSC_EXTERN PetscErrorCode RDSetOutputDirectory(RD rd, const char directory[]);
/* Has the run keep its results in memory, whole on every rank, for RDGetSnapshots() and the like. */
PETSC_EXTERN PetscErrorCode RDKeepResults(RD rd);
/* The prefix of the options of this run and of its TS. */
PETSC_EXTERN PetscErrorCode RDSetOptionsPrefix(RD rd, const char prefix[]);
/* Lets the options database override the settings, and reach the TS and its solvers. */
PETSC_EXTERN PetscErrorCode RDSetFromOptions(RD rd);
/* Asks for progress and a closing summary on standard output, and warnings on standard error. Off by default. */
PETSC_EXTERN PetscErrorCode RDSetVerbose(RD rd, PetscBool verbose);

/* Running */

/* `fraction` is how much is done, from 0 to 1. It starts anew for each further run of -rd_compare and -rd_verify. */
typedef PetscErrorCode RDProgressFn(RD rd, PetscReal fraction, void *ctx);

/* Has RDSolve() call a function after each step, on the ranks that set one. Not collective. */
PETSC_EXTERN PetscErrorCode RDSetProgress(RD rd, RDProgressFn *progress, void *ctx);
/* Checks all input and builds the grid, the initial condition and the solver. It writes nothing. */
PETSC_EXTERN PetscErrorCode RDSetUp(RD rd);
/* Runs to the end and writes the results. A run that fails is not an error: ask RDGetStatus(). Each call starts from
   the initial condition, and gives what a new RD with the same settings would. */
PETSC_EXTERN PetscErrorCode RDSolve(RD rd);
/* Ends RDSolve() after the current step, with a checkpoint. Not collective, and safe in a signal handler. */
PETSC_EXTERN void RDInterrupt(RD rd);
/* How the run ended and, for a failure, when and why. An output may be NULL. Not collective. */
PETSC_EXTERN PetscErrorCode RDGetStatus(RD rd, RDStatus *status, const char *cause[]);
/* The problem as it was understood, and the result so far. A NULL viewer is standard output. */
PETSC_EXTERN PetscErrorCode RDView(RD rd, PetscViewer viewer);

/* These call RDSetUp(), and return objects that the RD owns. The initial condition may be written into the solution.
   With -rd_scalars that is not a vector of the DM: the last rank has the scalars after its part of the fields. */
PETSC_EXTERN PetscErrorCode RDGetDM(RD rd, DM *dm);
PETSC_EXTERN PetscErrorCode RDGetTS(RD rd, TS *ts);
PETSC_EXTERN PetscErrorCode RDGetSNES(RD rd, SNES *snes);
PETSC_EXTERN PetscErrorCode RDGetSolution(RD rd, Vec *u);
/* The latest value of a scalar, or of a record (-rd_record_NAME) that is one number. Not collective. */
PETSC_EXTERN PetscErrorCode RDGetValue(RD rd, const char name[], PetscReal *value);
/* The folder of the results; NULL if there is none. Not collective. */
PETSC_EXTERN PetscErrorCode RDGetOutputDirectory(RD rd, const char *directory[]);
/* The texts of the warnings so far. Not collective. */
PETSC_EXTERN PetscErrorCode RDGetWarnings(RD rd, PetscInt *n, const char *const *texts[]);

/* Stability */

/* After RDSolve() with -rd_eigenvalues: how many there are, and how many are unstable. An output may be NULL. Not
   collective. */
PETSC_EXTERN PetscErrorCode RDGetEigenvalues(RD rd, PetscInt *n, PetscInt *unstable);
/* One of them, from the right, and its mode, which the RD owns. A `neutral` one is 0 by symmetry or conservation. An
   output may be NULL. Not collective. */
PETSC_EXTERN PetscErrorCode RDGetEigenpair(RD rd, PetscInt i, PetscReal *real, PetscReal *imag, PetscBool *neutral,
                                           Vec *mode_real, Vec *mode_imag);
/* The dispersion relation: its part of summary.json, and the numbers of dispersion.csv, until the next call. Without
   -rd_dispersion it is found now, and the last run's results are forgotten. An output may be NULL. */
PETSC_EXTERN PetscErrorCode RDGetDispersion(RD rd, const char *summary[], PetscInt shape[2], const PetscReal *rows[]);
/* N' at the solution as it is now, with MatMult() and MatMultTranspose(); and the diagonal of the mass, unless that is
   NULL. The caller destroys both, before the RD is set up again. */
PETSC_EXTERN PetscErrorCode RDCreateJacobian(RD rd, Mat *jacobian, Vec *mass);

/* Results in memory, after RDKeepResults() and RDSolve(); of a resumed run, from its checkpoint on. They belong to the
   RD, and the arrays are in C's order. Not collective. */

/* The snapshots of a field or a derived field, of shape (snapshots, [nz,] [ny,] nx); for "t" their times, and for "x",
 * "y" or "z" an axis. */
PETSC_EXTERN PetscErrorCode RDGetSnapshots(RD rd, const char name[], PetscInt *rank, PetscInt shape[4],
                                           const PetscReal *values[]);
/* A field's part of the modes, of shape (modes, 2, [nz,] [ny,] nx), with the real part first; or a scalar's. */
PETSC_EXTERN PetscErrorCode RDGetModes(RD rd, const char name[], PetscInt *rank, PetscInt shape[5],
                                       const PetscReal *values[]);
/* The first line of history.csv, and its numbers, of shape (rows, columns). */
PETSC_EXTERN PetscErrorCode RDGetHistory(RD rd, const char *heading[], PetscInt shape[2], const PetscReal *values[]);
/* The same of branch.csv, after -rd_continue. Snapshot i is the state of row i. */
PETSC_EXTERN PetscErrorCode RDGetBranch(RD rd, const char *heading[], PetscInt shape[2], const PetscReal *values[]);
/* The texts of summary.json and compare.csv, until the next call; the second may be empty. An output may be NULL. */
PETSC_EXTERN PetscErrorCode RDGetSummary(RD rd, const char *summary[], const char *comparison[]);

/* Derivatives, after an RDSolve() that has finished. The arrays belong to the RD, and are whole on every rank. */

/* The value of -rd_objective. Not collective. */
PETSC_EXTERN PetscErrorCode RDGetObjective(RD rd, PetscReal *objective);
/* The gradient in one of the names of -rd_gradient, until the next call: one number, with a rank of 0, or an array of
   shape ([nz,] [ny,] nx). It is that of -rd_objective, or else of the last RDSolveAdjoint(). */
PETSC_EXTERN PetscErrorCode RDGetGradient(RD rd, const char name[], PetscInt *rank, PetscInt shape[3],
                                          const PetscReal *values[]);
/* With RDKeepResults() and -rd_gradient: finds the gradient of any loss, from its slopes in n results. That in a field
   is shaped as by RDGetSnapshots(); that in a scalar, a record of one number or FIELD_mean is a column of the history.
   `finished` may be NULL, and is false after RDInterrupt(). */
PETSC_EXTERN PetscErrorCode RDSolveAdjoint(RD rd, PetscInt n, const char *const names[],
                                           const PetscReal *const slopes[], PetscBool *finished);
/* With RDKeepResults(): the derivative of a field or a record by a parameter of -rd_sensitivities, at each snapshot.
   Not collective. */
PETSC_EXTERN PetscErrorCode RDGetSensitivity(RD rd, const char name[], const char parameter[], PetscInt *rank,
                                             PetscInt shape[4], const PetscReal *values[]);
/* What -rd_fit has found for one of its names, after any RDSolve() that has had a good run; the settings then have it
   too. It is shaped as by RDGetGradient(). The standard error is NaN in a fit of an array. The summary has the rest. */
PETSC_EXTERN PetscErrorCode RDGetFit(RD rd, const char name[], PetscInt *rank, PetscInt shape[3],
                                     const PetscReal *values[], PetscReal *error);
/* The i-th measurements of that fit, as RDSetMeasurements() takes them, without rows that are empty; after the last,
 * the name is NULL. */
PETSC_EXTERN PetscErrorCode RDGetMeasurements(RD rd, PetscInt i, const char *name[], PetscInt *n, PetscInt *size,
                                              const PetscReal *times[], const PetscReal *values[],
                                              const PetscReal *errors[]);

/* Models */

/* n = N(t, u), the residual of the steady equation */
typedef PetscErrorCode RDResidualFn(RD rd, PetscReal t, Vec u, Vec n, void *ctx);
/* y = N'(t, u) v, or y = N'(t, u)^T v */
typedef PetscErrorCode RDActionFn(RD rd, PetscReal t, Vec u, Vec v, Vec y, void *ctx);
/* Describes a constant-coefficient approximation of N'(t, u) by calls to RDAddSymbolTerm() */
typedef PetscErrorCode RDSymbolFn(RD rd, PetscReal t, Vec u, void *ctx);
/* The energy of the whole box, on every rank */
typedef PetscErrorCode RDEnergyFn(RD rd, PetscReal t, Vec u, PetscReal *energy, void *ctx);

/* Makes a model known to -rd_model. RDSetUp() calls `create`, which calls RDSetFields() and then RDSetEquations() or
   RDSetResidual(), and may call the other functions below. Not collective. */
PETSC_EXTERN PetscErrorCode RDModelRegister(const char name[], PetscErrorCode (*create)(RD));

PETSC_EXTERN PetscErrorCode RDSetFields(RD rd, PetscInt n, const char *const names[]);
/* Declares the parameter -rd_param_NAME and gives its value, unless that is NULL. */
PETSC_EXTERN PetscErrorCode RDDeclareParameter(RD rd, const char name[], PetscReal fallback, PetscReal *value);
/* The same for one that makes the problem ill-posed unless it is positive, or 0 if `or_zero`. */
PETSC_EXTERN PetscErrorCode RDDeclarePositiveParameter(RD rd, const char name[], PetscReal fallback, PetscBool or_zero,
                                                       PetscReal *value);
/* The model as a formula for each field, from which all else is derived. In these, a coordinate or derivative beyond
   the grid's dimension is 0. `split` serves under -rd_splitting convex; it and the energy density may be NULL. */
PETSC_EXTERN PetscErrorCode RDSetEquations(RD rd, const char *const equations[], const char *const split[],
                                           const char energy[]);
/* The constant symbol of pdhg-paper and pdhg-theorem, in place of the terms of highest order. Its u and ctx are NULL.
 */
PETSC_EXTERN PetscErrorCode RDSetPaperSymbol(RD rd, RDSymbolFn *symbol);
/* `ctx` is passed to all the model's functions, and stays the caller's. */
PETSC_EXTERN PetscErrorCode RDSetResidual(RD rd, RDResidualFn *residual, void *ctx);
/* Without these two, the Jacobian is assembled by coloured finite differences. */
PETSC_EXTERN PetscErrorCode RDSetJacobianActions(RD rd, RDActionFn *jacobian, RDActionFn *transpose);
/* Without this, the preconditioner's symbol is read from the assembled Jacobian. */
PETSC_EXTERN PetscErrorCode RDSetSymbol(RD rd, RDSymbolFn *symbol);
PETSC_EXTERN PetscErrorCode RDSetEnergy(RD rd, RDEnergyFn *energy);
/* Declares that a field keeps its mean, which the run then holds to round-off. */
PETSC_EXTERN PetscErrorCode RDSetConserved(RD rd, PetscInt field);

/* For use within a model's functions */

/* Adds coefficient * Laplacian^power to the constant-coefficient approximation of dN_row/du_column. */
PETSC_EXTERN PetscErrorCode RDAddSymbolTerm(RD rd, PetscInt row, PetscInt column, PetscReal coefficient,
                                            PetscInt power);
/* y = the Laplacian of each field of v, as -rd_laplacian and -rd_bc define it; Dirichlet values are 0. y is not v. */
PETSC_EXTERN PetscErrorCode RDApplyLaplacian(RD rd, Vec v, Vec y);
