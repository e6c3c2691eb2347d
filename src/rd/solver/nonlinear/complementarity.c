#include "rd/solver/nonlinear/complementarity.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/jacobian/symbol.h"

/* Of the shift or the Jacobian's size. It stands for a 0 on the diagonal, which makes the matrix quasi-definite: it
   then has factors in any order (Vanderbei, SIAM J. Optim. 5, 1995). The next iteration makes up for it. */
static const PetscReal PIVOT = 1e-6;

/* u, and the multipliers that are unknowns; the others are 0 */
static PetscErrorCode Unpack(RDComplementarity *problem, Vec x)
{
  const RDFeasible   set  = problem->nonlinear->system->feasible;
  const RDGrid       grid = set->system->grid;
  const PetscScalar *all;
  PetscScalar       *u;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &all));
  PetscCall(VecGetArrayWrite(problem->u, &u));
  for (PetscInt f = 0; f < grid->fields; f++) {
    const PetscInt m = problem->multiplier[f];

    for (PetscInt p = 0; p < grid->points; p++) u[p * grid->fields + f] = all[p * problem->width + problem->field[f]];
    for (PetscInt p = 0; set->multiplier[f] && p < grid->points; p++)
      set->multiplier[f][p] = m < 0 ? 0 : all[p * problem->width + m];
  }
  PetscCall(VecRestoreArrayWrite(problem->u, &u));
  PetscCall(VecRestoreArrayRead(x, &all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor of a sum's equation, which makes it a rate like the others */
static PetscReal Rate(RDComplementarity *problem)
{
  return problem->nonlinear->J.shift > 0 ? problem->nonlinear->J.shift : 1;
}

PetscErrorCode RDComplementarityFunction(SNES snes PETSC_UNUSED, Vec x, Vec h, void *ctx)
{
  RDComplementarity *const problem = ctx;
  const RDFeasible         set     = problem->nonlinear->system->feasible;
  const RDGrid             grid    = set->system->grid;
  const PetscReal          rate    = Rate(problem);
  const PetscScalar       *all, *residual;
  PetscScalar             *out;

  PetscFunctionBegin;
  PetscCall(Unpack(problem, x));
  PetscCall(SNESComputeFunction(problem->nonlinear->snes, problem->u, problem->f));
  PetscCall(VecGetArrayRead(x, &all));
  PetscCall(VecGetArrayRead(problem->f, &residual));
  PetscCall(VecGetArrayWrite(h, &out));
  for (ptrdiff_t p = 0; p < grid->points; p++) {
    const PetscScalar *at    = all + p * problem->width;
    PetscScalar       *H     = out + p * problem->width;
    const PetscBool    holds = RDFeasibleHoldsAt(set, (PetscInt)p);

    for (PetscInt s = problem->width - set->simplices; s < problem->width; s++) H[s] = holds ? -rate : at[s];
    for (PetscInt f = 0; f < grid->fields; f++) {
      const PetscInt own = problem->field[f], m = problem->multiplier[f], s = problem->sum[f];

      H[problem->row[f]] = residual[p * grid->fields + f];
      if (m >= 0) H[own] = -at[m];
      if (s >= 0 && holds) H[own] += at[s];
      if (s >= 0 && holds) H[s] += rate * at[own];
    }
  }
  PetscCall(VecRestoreArrayWrite(h, &out));
  PetscCall(VecRestoreArrayRead(problem->f, &residual));
  PetscCall(VecRestoreArrayRead(x, &all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A list of a matrix's entries, which is only counted while its arrays are NULL */
typedef struct {
  PetscCount   n;
  PetscInt    *row, *column;
  PetscScalar *value;
} Entries;

static void Put(Entries *entries, PetscInt row, PetscInt column, PetscScalar value)
{
  if (value == 0 && row != column) return;
  if (entries->row) {
    entries->row[entries->n]    = row;
    entries->column[entries->n] = column;
    entries->value[entries->n]  = value;
  }
  entries->n++;
}

/* The rows that come from one of J. `penalty` is that of the second matrix, whose pattern is the same. */
static PetscErrorCode ListRow(RDComplementarity *problem, PetscInt row, PetscBool holds, PetscReal penalty,
                              Entries *entries)
{
  const PetscInt     fields = problem->nonlinear->system->fields, f = row % fields, at = row / fields * problem->width;
  const PetscInt     own = at + problem->field[f], m = problem->multiplier[f], s = problem->sum[f];
  const PetscInt    *column;
  const PetscScalar *value, *more = NULL;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(MatGetRow(RDMatrixGet(problem->plain), row, &n, &column, &value));
  if (problem->penalised) PetscCall(MatGetRow(RDMatrixGet(problem->penalised), row, NULL, NULL, &more));
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt g = column[i] % fields, there = column[i] / fields * problem->width;

    Put(entries, at + problem->row[f], there + problem->field[g], value[i]);
    if (more && problem->multiplier[g] >= 0)
      Put(entries, at + problem->row[f], there + problem->multiplier[g], (more[i] - value[i]) / penalty);
  }
  if (problem->penalised) PetscCall(MatRestoreRow(RDMatrixGet(problem->penalised), row, NULL, NULL, &more));
  PetscCall(MatRestoreRow(RDMatrixGet(problem->plain), row, &n, &column, &value));
  if (m >= 0) {
    Put(entries, own, at + m, -1);
    Put(entries, own, own, PIVOT * penalty);
    Put(entries, at + m, at + m, 0);
  }
  if (s >= 0) {
    Put(entries, own, at + s, holds);
    Put(entries, at + s, own, holds * Rate(problem));
    Put(entries, at + s, at + s, holds ? -PIVOT : 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode List(RDComplementarity *problem, PetscReal penalty, Entries *entries)
{
  const RDFeasible set = problem->nonlinear->system->feasible;
  PetscInt         first, end;

  PetscFunctionBegin;
  entries->n = 0;
  PetscCall(MatGetOwnershipRange(RDMatrixGet(problem->plain), &first, &end));
  for (PetscInt row = first; row < end; row++)
    PetscCall(ListRow(problem, row, RDFeasibleHoldsAt(set, (row - first) / set->system->fields), penalty, entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J and, with the least stiffness of a field for a penalty, J + penalty B */
static PetscErrorCode Assemble(RDComplementarity *problem, PetscReal *penalty)
{
  const RDNonlinear nonlinear              = problem->nonlinear;
  const RDSystem    system                 = nonlinear->system;
  PetscReal         each[RD_MAX_PENALTIES] = {0};
  RDStiffness       stiffness[RD_MAX_FIELDS];
  RDState           state;
  RDSymbol          symbol;

  PetscFunctionBegin;
  *penalty = INFINITY;
  PetscCall(RDEquationGetState(nonlinear->equation, nonlinear->J.t, problem->u, &state));
  PetscCall(RDMatrixAssemble(problem->plain, &state, nonlinear->J.shift));
  if (problem->penalised) {
    PetscCall(RDSymbolCreate(system, PETSC_FALSE, &symbol));
    PetscCall(RDSymbolFindStiffness(symbol, &state, nonlinear->J.shift, 0, system->fields, stiffness));
    PetscCall(RDSymbolDestroy(&symbol));
    for (PetscInt f = 0; f < system->fields; f++)
      if (problem->multiplier[f] >= 0)
        *penalty = PetscMin(*penalty, stiffness[f].greatest > 0 ? stiffness[f].least : 1);
    for (PetscInt f = 0; f < system->fields; f++) each[f] = problem->multiplier[f] >= 0 ? *penalty : 0;
    state.penalty = each;
    state.version = ++system->versions;
    PetscCall(RDMatrixAssemble(problem->penalised, &state, nonlinear->J.shift));
  }
  PetscCall(RDEquationRestoreState(nonlinear->equation, problem->u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDComplementarityJacobian(SNES snes PETSC_UNUSED, Vec x, Mat A PETSC_UNUSED, Mat B PETSC_UNUSED,
                                         void *ctx)
{
  RDComplementarity *const problem = ctx;
  Entries                  entries = {0};
  PetscReal                penalty;

  PetscFunctionBegin;
  PetscCall(Unpack(problem, x));
  PetscCall(Assemble(problem, &penalty));
  if (!problem->matrix) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(List(problem, penalty, &entries));
  PetscCall(PetscMalloc3(entries.n, &entries.row, entries.n, &entries.column, entries.n, &entries.value));
  PetscCall(List(problem, penalty, &entries));
  PetscCall(MatSetPreallocationCOO(problem->matrix, entries.n, entries.row, entries.column));
  PetscCall(MatSetValuesCOO(problem->matrix, entries.value, INSERT_VALUES));
  PetscCall(PetscFree3(entries.row, entries.column, entries.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDComplementarityExtract(RDComplementarity *problem, Vec h, PetscReal moved[])
{
  const RDFeasible   set  = problem->nonlinear->system->feasible;
  const RDGrid       grid = set->system->grid;
  const PetscScalar *all, *H;
  PetscScalar       *u;

  PetscFunctionBegin;
  PetscCall(Unpack(problem, problem->x));
  PetscCall(VecGetArrayRead(problem->x, &all));
  PetscCall(VecGetArrayRead(h, &H));
  for (const PetscInt *f = set->field; f < set->field + set->count; f++) {
    for (PetscInt p = 0, i = problem->field[*f]; p < grid->points; p++, i += problem->width) {
      const PetscBool pushed = (PetscBool)(all[i] == set->bound[H[i] > 0 ? RD_LOWER : RD_UPPER][*f][p]);
      const PetscReal sum    = problem->sum[*f] < 0 ? 0 : all[p * problem->width + problem->sum[*f]];

      set->multiplier[*f][p] = pushed ? sum - H[i] : sum;
    }
  }
  PetscCall(VecRestoreArrayRead(h, &H));
  PetscCall(VecRestoreArrayRead(problem->x, &all));
  PetscCall(VecGetArray(problem->u, &u));
  RDFeasibleProject(set, u, moved);
  PetscCall(VecRestoreArray(problem->u, &u));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, moved, (int)grid->fields, MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A sum starts from the multiplier of its greatest field, which lies on no bound. */
PetscErrorCode RDComplementarityPack(RDComplementarity *problem, Vec guess)
{
  const RDFeasible set  = problem->nonlinear->system->feasible;
  const RDGrid     grid = set->system->grid;
  PetscScalar     *u, *all, *bound[2];

  PetscFunctionBegin;
  PetscCall(VecSet(problem->lower, PETSC_NINFINITY));
  PetscCall(VecSet(problem->upper, PETSC_INFINITY));
  PetscCall(VecGetArray(guess, &u));
  PetscCall(VecGetArrayWrite(problem->x, &all));
  PetscCall(VecGetArray(problem->lower, &bound[RD_LOWER]));
  PetscCall(VecGetArray(problem->upper, &bound[RD_UPPER]));
  RDFeasibleProject(set, u, NULL);
  for (PetscInt p = 0, at = 0; p < grid->points; p++, at += problem->width) {
    PetscReal greatest[3 * RD_MAX_FIELDS];

    for (PetscInt s = problem->width - set->simplices; s < problem->width; s++) greatest[s] = -INFINITY;
    for (PetscInt f = 0; f < grid->fields; f++) {
      const PetscInt own = at + problem->field[f], s = problem->sum[f];

      all[own] = u[p * grid->fields + f];
      if (!set->multiplier[f]) continue;
      for (RDSide side = RD_LOWER; side <= RD_UPPER; side++)
        bound[side][own] = PetscClipInterval(set->bound[side][f][p], PETSC_NINFINITY, PETSC_INFINITY);
      if (problem->multiplier[f] >= 0) all[at + problem->multiplier[f]] = set->multiplier[f][p];
      if (s < 0 || all[own] <= greatest[s]) continue;
      greatest[s] = all[own];
      all[at + s] = set->multiplier[f][p];
    }
  }
  PetscCall(VecRestoreArray(problem->upper, &bound[RD_UPPER]));
  PetscCall(VecRestoreArray(problem->lower, &bound[RD_LOWER]));
  PetscCall(VecRestoreArrayWrite(problem->x, &all));
  PetscCall(VecRestoreArray(guess, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void LayOut(RDComplementarity *problem, const struct _n_RDFeasible *set)
{
  const PetscInt fields = set->system->fields;

  for (PetscInt f = 0; f < fields; f++)
    problem->multiplier[f] = (set->fields & ~set->subtracted) >> f & 1 ? problem->width++ : -1;
  for (PetscInt f = 0; f < fields; f++) {
    problem->field[f] = problem->width++;
    problem->sum[f]   = -1;
    problem->row[f]   = problem->multiplier[f] < 0 ? problem->field[f] : problem->multiplier[f];
  }
  for (PetscInt f = 0; f < fields; f++) { /* as where Cahn-Hilliard's potential is a field of its own */
    const PetscInt g = set->pushed[f];

    if (problem->multiplier[f] < 0 || set->fields >> g & 1 || problem->row[g] != problem->field[g]) continue;
    problem->row[f] = problem->field[g];
    problem->row[g] = problem->multiplier[f];
  }
  for (PetscInt i = 0; i < set->simplices; i++, problem->width++)
    for (RDFieldSet rest = set->simplex[i]; rest; rest &= rest - 1)
      problem->sum[__builtin_ctzll(rest)] = problem->width;
}

PetscErrorCode RDComplementaritySetUp(RDComplementarity *problem, RDNonlinear nonlinear)
{
  const RDSystem system = nonlinear->system;
  const RDGrid   grid   = system->grid;

  PetscFunctionBegin;
  problem->nonlinear = nonlinear;
  LayOut(problem, system->feasible);

  const PetscInt n = grid->points * problem->width;

  PetscCall(RDMatrixCreate(system, PETSC_FALSE, &problem->plain));
  if (system->feasible->subtracted != system->feasible->fields)
    PetscCall(RDMatrixCreate(system, PETSC_FALSE, &problem->penalised));
  if (problem->width > grid->fields) {
    PetscCall(MatCreate(grid->comm, &problem->matrix));
    PetscCall(MatSetSizes(problem->matrix, n, n, PETSC_DETERMINE, PETSC_DETERMINE));
    PetscCall(MatSetType(problem->matrix, MATAIJ));
  }
  PetscCall(VecCreate(grid->comm, &problem->x));
  PetscCall(VecSetSizes(problem->x, n, PETSC_DETERMINE));
  PetscCall(VecSetType(problem->x, VECSTANDARD));
  PetscCall(VecDuplicate(problem->x, &problem->lower));
  PetscCall(VecDuplicate(problem->x, &problem->upper));
  PetscCall(VecDuplicate(nonlinear->equation->old, &problem->u));
  PetscCall(VecDuplicate(problem->u, &problem->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDComplementarityReset(RDComplementarity *problem)
{
  PetscFunctionBegin;
  PetscCall(RDMatrixDestroy(&problem->plain));
  PetscCall(RDMatrixDestroy(&problem->penalised));
  PetscCall(MatDestroy(&problem->matrix));
  for (Vec **v = (Vec *[]){&problem->x, &problem->lower, &problem->upper, &problem->u, &problem->f, NULL}; *v; v++)
    PetscCall(VecDestroy(*v));
  PetscFunctionReturn(PETSC_SUCCESS);
}
