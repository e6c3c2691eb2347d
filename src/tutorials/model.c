static const char help[] = "An equation of one's own for librdsolve: Nagumo's u' = Laplacian(u) + u (1 - u) (u - a).\n"
                           "Its front travels with speed sqrt(2) (1/2 - a). -derivatives adds J, J^T and a symbol.\n"
                           "Try -rd_param_a 0.1, -rd_dim 3, -rd_output_dir nagumo or -rd_compare all.\n\n";

#include <rdsolve.h>

typedef struct {
  PetscReal a;
  PetscBool derivatives;
} Nagumo;

static Nagumo nagumo;

static PetscScalar Slope(PetscReal a, PetscScalar u)
{
  return (2 * (1 + a) - 3 * u) * u - a;
}

/* This is all that a model needs. */
static PetscErrorCode Residual(RD rd, PetscReal t PETSC_UNUSED, Vec state, Vec rate, void *ctx)
{
  const PetscReal    a = ((Nagumo *)ctx)->a;
  const PetscScalar *u;
  PetscScalar       *f;
  PetscInt           n;

  PetscFunctionBeginUser;
  PetscCall(RDApplyLaplacian(rd, state, rate));
  PetscCall(VecGetLocalSize(state, &n));
  PetscCall(VecGetArrayRead(state, &u));
  PetscCall(VecGetArray(rate, &f));
  for (PetscInt i = 0; i < n; i++) f[i] += u[i] * (1 - u[i]) * (u[i] - a);
  PetscCall(VecRestoreArrayRead(state, &u));
  PetscCall(VecRestoreArray(rate, &f));
  PetscFunctionReturn(0);
}

/* The Jacobian is symmetric, so this is its transpose too. */
static PetscErrorCode Jacobian(RD rd, PetscReal t PETSC_UNUSED, Vec state, Vec direction, Vec product, void *ctx)
{
  const PetscScalar *u, *v;
  PetscScalar       *y;
  PetscInt           n;

  PetscFunctionBeginUser;
  PetscCall(RDApplyLaplacian(rd, direction, product));
  PetscCall(VecGetLocalSize(state, &n));
  PetscCall(VecGetArrayRead(state, &u));
  PetscCall(VecGetArrayRead(direction, &v));
  PetscCall(VecGetArray(product, &y));
  for (PetscInt i = 0; i < n; i++) y[i] += Slope(((Nagumo *)ctx)->a, u[i]) * v[i];
  PetscCall(VecRestoreArrayRead(state, &u));
  PetscCall(VecRestoreArrayRead(direction, &v));
  PetscCall(VecRestoreArray(product, &y));
  PetscFunctionReturn(0);
}

/* The Laplacian, and the middle of the slope's range for u in [0, 1] */
static PetscErrorCode Symbol(RD rd, PetscReal t PETSC_UNUSED, Vec state PETSC_UNUSED, void *ctx)
{
  const PetscReal a = ((Nagumo *)ctx)->a, least = PetscMin(Slope(a, 0), Slope(a, 1)), greatest = Slope(a, (1 + a) / 3);

  PetscFunctionBeginUser;
  PetscCall(RDAddSymbolTerm(rd, 0, 0, 1, 1));
  PetscCall(RDAddSymbolTerm(rd, 0, 0, (least + greatest) / 2, 0));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateNagumo(RD rd)
{
  static const char *const fields[] = {"u"};

  PetscFunctionBeginUser;
  PetscCall(RDSetFields(rd, 1, fields));
  PetscCall(RDDeclareParameter(rd, "a", 0.25, &nagumo.a));
  PetscCall(RDSetResidual(rd, Residual, &nagumo));
  if (nagumo.derivatives) {
    PetscCall(RDSetJacobianActions(rd, Jacobian, Jacobian));
    PetscCall(RDSetSymbol(rd, Symbol));
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const PetscInt  points[] = {200, 8};
  const PetscReal lo[] = {0, 0}, hi[] = {40, 2};
  RD              rd;
  RDStatus        status;
  TS              ts;
  Vec             u;
  PetscScalar     mean;
  PetscReal       t;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-derivatives", &nagumo.derivatives, NULL));
  PetscCall(RDModelRegister("nagumo", CreateNagumo));

  PetscCall(RDCreate(PETSC_COMM_WORLD, &rd));
  PetscCall(RDSetModel(rd, "nagumo"));
  PetscCall(RDSetGrid(rd, 2, points, lo, hi));
  PetscCall(RDSetOption(rd, "-rd_bc", "neumann"));
  PetscCall(RDSetOption(rd, "-rd_initial_u", "1 / (1 + exp((x - 15) / sqrt(2)))"));
  PetscCall(RDSetOption(rd, "-ts_dt", "0.1"));
  PetscCall(RDSetOption(rd, "-ts_max_time", "5"));
  PetscCall(RDSetVerbose(rd, PETSC_TRUE));
  PetscCall(RDSetFromOptions(rd));
  PetscCall(RDSolve(rd));

  /* u is 1 behind the front and 0 ahead of it, so its mean gives the front's position. */
  PetscCall(RDGetStatus(rd, &status, NULL));
  PetscCall(RDGetSolution(rd, &u));
  PetscCall(RDGetTS(rd, &ts));
  PetscCall(VecMean(u, &mean));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "speed: %.6f\n", (mean * hi[0] - 15) / t));

  PetscCall(RDDestroy(&rd));
  PetscCall(PetscFinalize());
  return status != RD_STATUS_FINISHED;
}
