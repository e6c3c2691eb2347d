/* What an open store holds: arrays, texts, attributes and fields. */
#include "rd/results/store.h"

static hid_t MemoryType(RDType type)
{
  if (type == RD_REAL) return H5T_NATIVE_DOUBLE;
  if (type == RD_UINT64) return H5T_NATIVE_UINT64;
  if (type == RD_BYTE) return H5T_NATIVE_UINT8;
  return type == RD_INT && sizeof(PetscInt) == 4 ? H5T_NATIVE_INT32 : H5T_NATIVE_INT64;
}

/* Files do not depend on the width of PetscInt. */
static hid_t FileType(RDType type)
{
  if (type == RD_BYTE) return H5T_STD_U8LE;
  return type == RD_REAL ? H5T_IEEE_F64LE : type == RD_UINT64 ? H5T_STD_U64LE : H5T_STD_I64LE;
}

size_t RDTypeSize(RDType type)
{
  return type == RD_INT ? sizeof(PetscInt) : type == RD_BYTE ? 1 : 8;
}

void RDStoreFail(RDStore *store, const char part[])
{
  const RDPath path = RDPathOf("%s/%s", store->output ? store->output->folder.text : "", store->name.text);

  if (store->reading)
    RDFaultSet(store->fault, PETSC_ERR_FILE_UNEXPECTED, "%s is damaged, or is not rdsolve's: %s is missing or wrong",
               path.text, part);
  else RDFaultSet(store->fault, PETSC_ERR_FILE_WRITE, "Cannot write %s: HDF5 failed on %s", path.text, part);
}

/* A dataset of this shape: new, with any missing groups above it, or as found. */
static hid_t Dataset(RDStore *store, const char name[], hid_t type, hid_t space)
{
  hid_t set, other, creation;

  if (store->reading) {
    set   = H5Dopen2(store->file, name, H5P_DEFAULT);
    other = H5Dget_space(set);
    if (H5Sextent_equal(space, other) <= 0) {
      RDRelease(set);
      set = -1;
    }
  } else {
    other    = H5Pcreate(H5P_LINK_CREATE);
    creation = H5Pcreate(H5P_DATASET_CREATE);
    (void)H5Pset_create_intermediate_group(other, 1);
    (void)H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER);
    (void)H5Pset_obj_track_times(creation, 0); /* so that equal runs give equal files */
    set = H5Dcreate2(store->file, name, type, space, other, creation, H5P_DEFAULT);
    RDRelease(creation);
  }
  RDRelease(other);
  return set;
}

/* Writes or reads a whole dataset, and releases `space`. */
static void Transfer(RDStore *store, const char name[], hid_t file_type, hid_t memory_type, hid_t space, void *data)
{
  if (!store->fault->code) {
    const hid_t  set    = Dataset(store, name, file_type, space);
    const herr_t status = store->reading ? H5Dread(set, memory_type, H5S_ALL, H5S_ALL, H5P_DEFAULT, data)
                                         : H5Dwrite(set, memory_type, H5S_ALL, H5S_ALL, H5P_DEFAULT, data);

    if (status < 0) RDStoreFail(store, name);
    RDRelease(set);
  }
  RDRelease(space);
}

void RDStoreArray(RDStore *store, const char name[], RDType type, PetscInt rows, PetscInt columns, void *data)
{
  const hsize_t shape[2] = {rows, columns};

  if (rows > 0)
    Transfer(store, name, FileType(type), MemoryType(type), H5Screate_simple(columns > 1 ? 2 : 1, shape, NULL), data);
}

static void TransferText(RDStore *store, const char name[], size_t size, char text[])
{
  const hid_t type = H5Tcopy(H5T_C_S1);

  (void)H5Tset_size(type, size);
  Transfer(store, name, type, type, H5Screate(H5S_SCALAR), text);
  RDRelease(type);
}

void RDStoreWriteText(RDStore *store, const char name[], const char text[])
{
  TransferText(store, name, strlen(text) + 1, (char *)text);
}

char *RDStoreReadText(RDStore *store, const char name[])
{
  const hid_t  set  = H5Dopen2(store->file, name, H5P_DEFAULT);
  const size_t size = RDStoredBytes(set);
  char        *text = size ? RDAllocate(store->fault, size + 1, 1) : NULL;

  RDRelease(set);
  if (text) TransferText(store, name, size, text);
  return text;
}

void RDStoreTextAttribute(RDStore *store, const char name[], const char text[])
{
  if (store->fault->code) return;

  const hid_t type = H5Tcopy(H5T_C_S1), space = H5Screate(H5S_SCALAR);

  (void)H5Tset_size(type, strlen(text) + 1);

  const hid_t attribute = H5Acreate2(store->file, name, type, space, H5P_DEFAULT, H5P_DEFAULT);

  if (H5Awrite(attribute, type, text) < 0) RDStoreFail(store, name);
  RDRelease(attribute);
  RDRelease(space);
  RDRelease(type);
}

void RDStoreAttribute(RDStore *store, const char name[], RDType type, void *datum)
{
  hid_t  attribute, space;
  herr_t status;

  if (store->fault->code) return;
  if (store->reading) {
    attribute = H5Aopen(store->file, name, H5P_DEFAULT);
    space     = H5Aget_space(attribute);
    status    = H5Sget_simple_extent_npoints(space) == 1 ? H5Aread(attribute, MemoryType(type), datum) : -1;
  } else {
    space     = H5Screate(H5S_SCALAR);
    attribute = H5Acreate2(store->file, name, FileType(type), space, H5P_DEFAULT, H5P_DEFAULT);
    status    = H5Awrite(attribute, MemoryType(type), datum);
  }
  if (status < 0) RDStoreFail(store, name);
  RDRelease(space);
  RDRelease(attribute);
}

static PetscInt Extent(RDStore *store, const char name[], int axis)
{
  const hid_t set = H5Dopen2(store->file, name, H5P_DEFAULT), space = H5Dget_space(set);
  hsize_t     shape[H5S_MAX_RANK] = {1, 1};
  PetscInt    n                   = -1;

  /* A count is trusted only if the file holds that much. */
  if (H5Sget_simple_extent_dims(space, shape, NULL) >= 0 && shape[axis] <= H5Dget_storage_size(set) &&
      shape[axis] <= PETSC_MAX_INT / 4)
    n = (PetscInt)shape[axis];
  RDRelease(space);
  RDRelease(set);
  return n;
}

PetscInt RDStoreRows(RDStore *store, const char name[])
{
  return Extent(store, name, 0);
}

PetscInt RDStoreColumns(RDStore *store, const char name[])
{
  return Extent(store, name, 1);
}

/* The whole grid as a dataspace, with a lattice of points selected. The arguments have x first; HDF5 has it last. */
static hid_t GridSpace(RDGrid grid, const PetscInt start[], const PetscInt stride[], const PetscInt count[])
{
  hsize_t shape[3], first[3], step[3], n[3];
  hid_t   space;

  for (PetscInt a = 0, b = grid->dim - 1; a < grid->dim && a < 3; a++, b--) {
    shape[b] = grid->n[a];
    first[b] = start[a];
    step[b]  = stride[a];
    n[b]     = count[a];
  }
  space = H5Screate_simple((int)grid->dim, shape, NULL);
  (void)H5Sselect_hyperslab(space, H5S_SELECT_SET, first, step, n, NULL);
  return space;
}

/* Moves the selected points of a field from or to a packed array, and releases `space`. */
static void TransferPoints(RDStore *store, const char name[], hid_t space, PetscReal value[])
{
  const hsize_t n      = H5Sget_select_npoints(space);
  const hid_t   memory = H5Screate_simple(1, &n, NULL), set = Dataset(store, name, H5T_IEEE_F64LE, space);
  const hid_t   how = H5Pcreate(H5P_DATASET_XFER);
  herr_t        status;

#ifdef H5_HAVE_PARALLEL
  if (!store->reading && n < store->output->grid->total) (void)H5Pset_dxpl_mpio(how, H5FD_MPIO_COLLECTIVE);
#endif
  if (store->reading) status = H5Dread(set, H5T_NATIVE_DOUBLE, memory, space, how, value);
  else status = H5Dwrite(set, H5T_NATIVE_DOUBLE, memory, space, how, value);
  if (status < 0) RDStoreFail(store, name);
  RDRelease(how);
  RDRelease(set);
  RDRelease(memory);
  RDRelease(space);
}

/* A rank that fails goes on all the same, because the others wait for it in each write. */
PetscErrorCode RDStoreFields(RDStore *store, const char group[], Vec u, PetscBool blank)
{
  RDGrid             grid   = store->output->grid;
  const PetscInt     fields = store->output->system->fields, every[3] = {1, 1, 1};
  PetscReal         *block;
  const PetscScalar *in  = NULL;
  PetscScalar       *out = NULL;

  PetscFunctionBegin;
  if (store->file < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(grid->points, &block));
  if (store->reading) PetscCall(VecGetArray(u, &out));
  else PetscCall(VecGetArrayRead(u, &in));
  for (PetscInt f = 0; f < fields; f++) {
    for (PetscInt p = 0; in && p < grid->points; p++)
      block[p] = blank ? RDShownValue(store->output, in, p, f) : in[p * fields + f];
    TransferPoints(store, RDPathOf("%s/%s", group, store->output->system->field[f]).text,
                   GridSpace(grid, grid->start, every, grid->count), block);
    for (PetscInt p = 0; out && !store->fault->code && p < grid->points; p++) out[p * fields + f] = block[p];
  }
  if (store->reading) PetscCall(VecRestoreArray(u, &out));
  else PetscCall(VecRestoreArrayRead(u, &in));
  PetscCall(PetscFree(block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDStorePoints(RDStore *store, const char name[], PetscReal value[])
{
  const RDGrid grid = store->output->grid;

  if (store->file >= 0)
    TransferPoints(store, name, GridSpace(grid, grid->start, (PetscInt[]){1, 1, 1}, grid->count), value);
}

PetscErrorCode RDStoreDerived(RDStore *store)
{
  const RDSystem system = store->output->system;
  const RDGrid   grid   = system->grid;
  PetscReal     *block;

  PetscFunctionBegin;
  if (store->file < 0 || !system->records.fields) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(grid->points, &block));
  for (PetscInt f = system->fields; f < RDShownFields(system); f++) {
    for (PetscInt p = 0; p < grid->points; p++) block[p] = RDShownValue(store->output, NULL, p, f);
    RDStorePoints(store, RDShownName(system, f), block);
  }
  PetscCall(PetscFree(block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDStoreSlice(RDStore *store, const char field[], const PetscInt stride[2], const PetscInt n[2], PetscReal value[])
{
  RDGrid         grid     = store->output->grid;
  const PetscInt start[3] = {0, 0, grid->n[2] / 2}, step[3] = {stride[0], stride[1], 1}, count[3] = {n[0], n[1], 1};

  if (!store->fault->code) TransferPoints(store, field, GridSpace(grid, start, step, count), value);
}
