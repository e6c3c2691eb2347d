/* Eigenvalues, dispersion and the Jacobian for a program. rdsolve.h has the manual of these functions. */
#include "rd/results/stability.h"
#include "base/text.h"
#include "rd/rdimpl.h"
#include "rd/solver/linearisation.h"

static PetscErrorCode CheckFound(RD rd)
{
  PetscFunctionBegin;
  PetscCheck(rd->run.record.spectrum.n, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "There are no eigenvalues: set -rd_eigenvalues, and call RDSolve()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetEigenvalues(RD rd, PetscInt *n, PetscInt *unstable)
{
  PetscFunctionBegin;
  if (n) *n = rd->run.record.spectrum.n;
  if (unstable) *unstable = rd->run.record.spectrum.unstable;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetEigenpair(RD rd, PetscInt i, PetscReal *real, PetscReal *imag, PetscBool *neutral, Vec *mode_real,
                              Vec *mode_imag)
{
  const RDRecord *record = &rd->run.record;

  PetscFunctionBegin;
  PetscCall(CheckFound(rd));
  PetscCheck(i >= 0 && i < record->spectrum.n, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE,
             "The eigenvalues are numbered from 0 to %" PetscInt_FMT ", and %" PetscInt_FMT " is none of them",
             record->spectrum.n - 1, i);
  if (real) *real = record->spectrum.value[i].real;
  if (imag) *imag = record->spectrum.value[i].imag;
  if (neutral) *neutral = (PetscBool)(record->spectrum.value[i].neutral != RD_NOT_NEUTRAL);
  if (mode_real) *mode_real = record->mode[i][0];
  if (mode_imag) *mode_imag = record->mode[i][1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetModes(RD rd, const char name[], PetscInt *rank, PetscInt shape[5], const PetscReal *values[])
{
  const RDGrid grid = rd->problem.grid;
  PetscInt     f    = 0;

  PetscFunctionBegin;
  PetscCall(CheckFound(rd));
  PetscCheck(rd->problem.keeps, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
             "There are no results in memory: call RDKeepResults(), and then RDSolve()");
  while (f < RDUnknowns(grid) && strcmp(name, rd->problem.system.field[f]) != 0) f++;
  PetscCheck(f < RDUnknowns(grid), PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "%s is not a field or a scalar of this run",
             name);
  *rank    = 2;
  shape[0] = rd->run.record.spectrum.n;
  shape[1] = 2;
  for (PetscInt a = grid->dim - 1; a >= 0 && f < grid->fields; a--) shape[(*rank)++] = grid->n[a];
  *values = rd->run.transcript.mode[f].value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGetDispersion(RD rd, const char *summary[], PetscInt shape[2], const PetscReal *rows[])
{
  const RDRun run = &rd->run;
  char        cause[1024];
  USE_C_LOCALE;

  PetscFunctionBegin;
  if (rd->stage == RD_PHASE_SOLVED && !rd->problem.plan->dispersion) rd->stage = RD_PHASE_STALE;
  PetscCall(RDSetUp(rd));
  if (!rd->problem.plan->dispersion) PetscCall(RDRunFindDispersion(run));
  RDRunExplainDispersion(run, sizeof cause, cause);
  PetscCheck(run->dispersion->found, PetscObjectComm((PetscObject)rd), PETSC_ERR_NOT_CONVERGED, "%s", cause);

  json_t *found = RDJSONDispersion(&rd->problem.system, run->dispersion);

  free(run->dispersion_text);
  run->dispersion_text = json_dumps(found, 0);
  json_decref(found);
  PetscCheck(run->dispersion_text, PETSC_COMM_SELF, PETSC_ERR_MEM, "There is not enough memory for the results");
  if (summary) *summary = run->dispersion_text;
  if (shape) shape[0] = RD_DISPERSION_ROWS;
  if (shape) shape[1] = sizeof(RDWave) / sizeof(PetscReal);
  if (rows) *rows = (const PetscReal *)run->dispersion->row;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyLinearisation(CompatDestroyArgument argument)
{
  RDLinearisation *J = CompatDestroyContext(argument);

  PetscFunctionBegin;
  PetscCall(RDLinearisationReset(J));
  PetscCall(PetscFree(J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix is that of a linearisation at the shift 0, with the other sign. It takes that over. */
PetscErrorCode RDCreateJacobian(RD rd, Mat *jacobian, Vec *mass)
{
  const RDProblem  problem = &rd->problem;
  RDLinearisation *J;
  RDEquation       equation;

  PetscFunctionBegin;
  PetscCall(RDSetUp(rd));
  PetscCheck(problem->system.ops.action, problem->grid->comm, PETSC_ERR_USER_INPUT,
             "This model lacks the Jacobian's action: call RDSetJacobianActions()");
  PetscCall(PetscNew(&J));
  PetscCall(RDEquationCreate(&problem->system, problem->solution, &equation));
  *J = RDLinearisationAt(equation, rd->stage == RD_PHASE_READY ? problem->plan->init_time : rd->run.record.time,
                         problem->solution, 0);
  PetscCall(RDLinearisationKeep(J));
  PetscCall(RDEquationDestroy(&equation));
  PetscCall(RDLinearisationGetJacobian(J, jacobian));
  J->jacobian = NULL;
  PetscCall(MatScale(*jacobian, -1));
  PetscCall(CompatAttach((PetscObject)*jacobian, "RDLinearisation", J, DestroyLinearisation));
  if (!mass) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDGridCreateVec(problem->grid, mass));
  PetscCall(RDMatrixGetMass(&problem->system, 1, *mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}
