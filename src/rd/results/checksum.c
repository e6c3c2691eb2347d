/* A checkpoint has two checksums: one of the unknowns, which all ranks hold, and one of all else, which rank 0 writes.
 */
#include "rd/results/identity.h"

#define GROUP RD_CHECKPOINT_GROUP

/* The sum of the bits of all values, each times an odd number of its place: any one changed value changes it, and the
   partition does not. */
PetscErrorCode RDChecksumFields(RDOutput output, const RDStepperState *stepper, uint64_t *sum)
{
  RDGrid         grid = output->grid;
  const PetscInt run  = grid->count[0] * output->system->fields;

  PetscFunctionBegin;
  *sum = 0;
  for (PetscInt s = 0; s < stepper->states; s++) {
    Vec                state = s ? stepper->state[s] : output->solution;
    const PetscScalar *u;

    PetscCall(VecGetArrayRead(state, &u));
    for (PetscInt p = 0, at[3]; p < grid->points; p += grid->count[0]) {
      uint64_t place, bits;

      RDGridIndices(grid, p, at);
      place = ((((uint64_t)s * grid->n[2] + at[2]) * grid->n[1] + at[1]) * grid->n[0] + at[0]) * output->system->fields;
      for (PetscInt i = 0; i < run; i++) {
        memcpy(&bits, &u[p * output->system->fields + i], sizeof bits);
        *sum += (bits ^ bits >> 32) * (2 * (place + i) + 1);
      }
    }
    for (PetscInt k = 0; k < grid->own_scalars; k++) {
      uint64_t bits;

      memcpy(&bits, &u[grid->points * grid->fields + k], sizeof bits);
      *sum += (bits ^ bits >> 32) * (2 * (uint64_t)(s * RD_MAX_FIELDS + k) + 1);
    }
    PetscCall(VecRestoreArrayRead(state, &u));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, 1, MPI_UINT64_T, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the checksum of the fields covers, and the second checksum itself. */
static PetscBool IsLeftOut(const char name[])
{
  if (!strchr(name, '/')) return (PetscBool)(name[1] || !strchr("xyz", name[0]));
  return (PetscBool)(!strncmp(name, GROUP "/states/", strlen(GROUP "/states/")) || !strcmp(name, RD_REST_CHECKSUM));
}

typedef struct {
  RDFault *fault;
  uint64_t sum; /* so that the order does not matter */
} Hashing;

/* The bytes are taken as the file has them, which is alike on all machines. */
static herr_t HashDataset(hid_t root, const char *name, const H5L_info_t *link, void *ctx)
{
  Hashing     *hashing = ctx;
  const hid_t  set     = link->type == H5L_TYPE_HARD && !IsLeftOut(name) ? H5Dopen2(root, name, H5P_DEFAULT) : -1;
  const hid_t  type = H5Dget_type(set), space = H5Dget_space(set);
  const size_t size  = RDStoredBytes(set);
  char        *bytes = size ? RDAllocate(hashing->fault, size, 1) : NULL;

  if (bytes && size == H5Tget_size(type) * H5Sget_simple_extent_npoints(space) &&
      H5Dread(set, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, bytes) >= 0)
    hashing->sum += RDHash(RDHash(RD_HASH_START, name, strlen(name)), bytes, size);
  free(bytes);
  RDRelease(space);
  RDRelease(type);
  RDRelease(set);
  return 0;
}

/* The datasets with their names, the time and the step. */
static uint64_t HashRest(RDStore *store)
{
  Hashing   hashing = {store->fault, 0};
  PetscReal time    = store->output->record->time;
  PetscInt  step    = store->output->record->step;
  RDPath    root;

  if (store->reading) {
    RDStoreAttribute(store, "time", RD_REAL, &time);
    RDStoreAttribute(store, "step", RD_INT, &step);
  }
  if (!store->fault->code && H5Lvisit(store->file, H5_INDEX_NAME, H5_ITER_NATIVE, HashDataset, &hashing) < 0)
    RDStoreFail(store, "its list of parts");
  root = RDPathOf("%.17g %" PetscInt_FMT, (double)time, step);
  return RDHash(hashing.sum, root.text, strlen(root.text));
}

void RDTransferRestChecksum(RDStore *store)
{
  uint64_t found, stored;

  if (store->release < RD_RELEASE_0_2) return;
  found = stored = HashRest(store);
  RDStoreArray(store, RD_REST_CHECKSUM, RD_UINT64, 1, 1, &stored);
  if (found != stored) RDStoreFail(store, "the checksum of what it holds beside its fields");
}
