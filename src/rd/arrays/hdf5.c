/* Datasets of an HDF5 file: a snapshot, MATLAB's version 7.3, NetCDF-4 or any other. Each rank opens the file by
   itself and reads a hyperslab, so that none waits on another. */
#include "rd/arrays/input.h"
#include "rd/arrays/netcdf.h"

enum { KNOWN_VERSION = 2 };

typedef struct {
  hid_t               id;
  hid_t               access;  /* of links, which keeps them within the file */
  bool                strayed; /* the last link led out of it */
  bool                fortran; /* MATLAB's axes are HDF5's from last to first */
  const RDInputBlock *block;
  RDInputArchive      archive;
} File;

/* 0 if it is no snapshot or checkpoint */
static long long VersionOf(hid_t file)
{
  const hid_t attribute = H5Aopen(file, "format_version", H5P_DEFAULT), space = H5Aget_space(attribute);
  long long   version = 0;

  if (H5Sget_simple_extent_npoints(space) == 1) (void)H5Aread(attribute, H5T_NATIVE_LLONG, &version);
  (void)H5Sclose(space);
  (void)H5Aclose(attribute);
  return version;
}

/* HDF5's number for an axis of the shape */
static int Stored(const File *file, const RDInputShape *shape, int axis)
{
  return file->fortran ? shape->rank - 1 - axis : axis;
}

static bool ShapeOf(const File *file, hid_t dataset, RDInputShape *shape)
{
  const hid_t space = H5Dget_space(dataset);
  hsize_t     extent[H5S_MAX_RANK];

  *shape = (RDInputShape){.rank = H5Sget_simple_extent_dims(space, extent, NULL)};
  (void)H5Sclose(space);
  if (shape->rank < 1 || shape->rank > RD_INPUT_MAX_RANK) return false;
  for (int a = 0; a < shape->rank; a++) shape->extent[a] = extent[Stored(file, shape, a)];
  return true;
}

/* A resumed run checks that its inputs are unchanged, which it could not do for a file that one of them links to. */
static herr_t StayInFile(const char *from PETSC_UNUSED, const char *group PETSC_UNUSED, const char *to PETSC_UNUSED,
                         const char *object PETSC_UNUSED, unsigned *flags PETSC_UNUSED, hid_t access PETSC_UNUSED,
                         void *file)
{
  ((File *)file)->strayed = true;
  return -1;
}

/* Its address in the file */
static uint64_t IdentityOf(hid_t object)
{
  uint64_t address = 0;
#if H5_VERSION_GE(1, 12, 0)
  H5O_info2_t info;

  if (H5Oget_info3(object, &info, H5O_INFO_BASIC) >= 0) memcpy(&address, &info.token, sizeof(address));
#else
  H5O_info_t info;

  if (H5Oget_info2(object, &info, H5O_INFO_BASIC) >= 0) address = info.addr;
#endif
  return address;
}

/* MATLAB and Octave store as numbers much that is none: text, the shape of an empty array, the handle of an object. */
static const char *KindInMatlab(hid_t object)
{
  static const char *const numeric[] = {"double", "single", "int", "uint", "logical", NULL};
  char                     name[RD_ATTRIBUTE_LENGTH];

  if (H5Aexists(object, "OCTAVE_NEW_FORMAT") > 0) return "in Octave's own layout, unlike what save -v7 writes";
  if (!*RDAttributeText(object, "MATLAB_class", 0, name)) return NULL;
  if (H5Aexists(object, "MATLAB_sparse") > 0) return "sparse";
  if (H5Aexists(object, "MATLAB_empty") > 0) return "empty";
  if (TextStartOf(name, numeric) && H5Aexists(object, "MATLAB_object_decode") <= 0) return NULL;
  return !strcmp(name, "char")              ? "text"
         : !strcmp(name, "struct")          ? "a struct"
         : !strcmp(name, "cell")            ? "a cell array"
         : !strcmp(name, "function_handle") ? "a function handle"
                                            : "an object";
}

/* The type of two doubles into which a complex dataset of h5py or MATLAB is read; -1 for any other dataset */
static hid_t ComplexType(hid_t dataset)
{
  static const char *const names[][2] = {{"r", "i"}, {"real", "imag"}};
  const hid_t              type       = H5Dget_type(dataset);
  hid_t                    pair       = -1;

  for (int k = 0; k < 2 && H5Tget_class(type) == H5T_COMPOUND && H5Tget_nmembers(type) == 2; k++) {
    if (H5Tget_member_index(type, names[k][0]) < 0 || H5Tget_member_index(type, names[k][1]) < 0) continue;
    pair = H5Tcreate(H5T_COMPOUND, 2 * sizeof(double));
    for (size_t i = 0; i < 2; i++) (void)H5Tinsert(pair, names[k][i], i * sizeof(double), H5T_NATIVE_DOUBLE);
  }
  (void)H5Tclose(type);
  return pair;
}

static void DescribeDataset(hid_t dataset, const RDInputBlock *block, RDInputEntry *entry)
{
  const hid_t       type = H5Dget_type(dataset), creation = H5Dget_create_plist(dataset);
  const hid_t       pair = block->imaginary ? ComplexType(dataset) : -1;
  const H5T_class_t kind = pair >= 0 ? H5T_FLOAT : H5Tget_class(type);

  entry->auxiliary |= kind == H5T_STRING || kind == H5T_REFERENCE || RDDatasetIsScale(dataset);
  if (kind == H5T_STRING) entry->obstacle = "text";
  else if (kind != H5T_FLOAT && kind != H5T_INTEGER && kind != H5T_ENUM && kind != H5T_BITFIELD)
    entry->obstacle = "complex, or of another compound type";
  /* HDF5 gives zeros for the parts that it cannot find. */
  else if (H5Pget_layout(creation) == H5D_VIRTUAL || H5Pget_external_count(creation) > 0)
    entry->obstacle = "a virtual dataset, or stored in other files";
  (void)H5Pclose(creation);
  (void)H5Tclose(pair);
  (void)H5Tclose(type);
}

static bool IsScalar(const RDInputShape *shape)
{
  for (int a = 0; a < shape->rank; a++)
    if (shape->extent[a] != 1) return false;
  return true;
}

static bool IsWanted(const RDInputBlock *block, const char name[])
{
  for (size_t c = 0; c < block->extent[0]; c++)
    if (TextIsOneOf(name, (const char *const[]){block->names[c], NULL})) return true;
  return false;
}

/* Whether an object is worth listing. What may hide an array of unknown size is a rival to all others. */
static bool Describe(const File *file, hid_t object, const char name[], RDInputShape *shape, RDInputEntry *entry)
{
  const char *bare = strrchr(name, '/') ? strrchr(name, '/') + 1 : name, *in_matlab = KindInMatlab(object);

  *shape = (RDInputShape){.rank = 1, .extent = {2}};
  *entry = (RDInputEntry){.identity = IdentityOf(object), .obstacle = in_matlab};
  if (object < 0) entry->obstacle = file->strayed ? "an external link" : "a broken link";
  else if (H5Iget_type(object) == H5I_DATASET) {
    if (!ShapeOf(file, object, shape)) shape->rank = 0;
    if (in_matlab) shape->rank = 0;
    else DescribeDataset(object, file->block, entry);
    if (file->fortran && bare != name) entry->obstacle = "a member of a struct", entry->auxiliary = true;
    return !RDDatasetIsBareDimension(object) && (bare == name || !IsScalar(shape));
  } else if (!in_matlab || !(TextStartsWith(in_matlab, "sparse") || TextStartsWith(in_matlab, "in Octave"))) {
    *shape = (RDInputShape){0};
    if (!in_matlab) entry->obstacle = "a group";
    /* Only a group with a field's name can be meant for the field. */
    return in_matlab || (IsWanted(file->block, bare) && H5Lexists(object, bare, file->access) <= 0);
  }
  return true;
}

static herr_t Visit(hid_t group, const char *name, const H5L_info_t *link PETSC_UNUSED, void *ctx)
{
  File        *file = ctx;
  RDInputShape shape;
  RDInputEntry entry;

  if (file->fortran && *name == '#') return 0; /* the contents of cell arrays and objects */
  file->strayed = false;

  const hid_t object = H5Oopen(group, name, file->access);
  const bool  full = Describe(file, object, name, &shape, &entry) && !RDInputList(&file->archive, name, &shape, entry);

  (void)H5Oclose(object);
  return full;
}

static bool ReadHyperslab(const File *file, hid_t dataset, const RDInputShape *shape, RDInputBlock part,
                          Complaint *complaint)
{
  hsize_t start[RD_INPUT_MAX_RANK] = {0}, count[RD_INPUT_MAX_RANK] = {1, 1, 1, 1, 1, 1, 1, 1};

  for (int a = 0; a < RD_INPUT_AXES; a++) {
    if (shape->axis[a] < 0) continue;
    start[Stored(file, shape, shape->axis[a])] = part.start[a];
    count[Stored(file, shape, shape->axis[a])] = part.extent[a] = part.count[a];
    part.start[a]                                               = 0;
  }

  const hid_t       space = H5Dget_space(dataset), memory = H5Screate_simple(shape->rank, count, NULL);
  const hid_t       pair   = part.imaginary ? ComplexType(dataset) : -1;
  const RDInputType type   = {pair < 0 ? 'f' : 'c', (pair < 0 ? 1 : 2) * sizeof(double), PetscBinaryBigEndian()};
  const size_t      n      = part.extent[0] * RDInputPoints(&part);
  double           *values = calloc(n, type.width), *next = values;
  const bool        ok = (values || ComplainOfMemory(complaint)) &&
                  H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL) >= 0 &&
                  H5Dread(dataset, pair < 0 ? H5T_NATIVE_DOUBLE : pair, memory, space, H5P_DEFAULT, values) >= 0 &&
                  (pair >= 0 || RDDatasetUnpack(dataset, n, values, complaint)) &&
                  RDInputCopy((RDInputStream){RDInputFromMemory, (void *)&next}, type, shape, file->fortran, &part);

  free(values);
  (void)H5Tclose(pair);
  (void)H5Sclose(memory);
  (void)H5Sclose(space);
  return ok;
}

/* A snapshot may come from a box of another size, but not from cells that are stretched otherwise. */
static bool HasSameCells(const File *file, const RDInputBlock *block, int axis, Complaint *complaint)
{
  const hid_t  points = H5Oopen(file->id, RDInputAxisNames[axis], file->access), space = H5Dget_space(points);
  const size_t n    = block->extent[axis];
  double      *keys = calloc(n, sizeof(double));
  bool         ok   = keys || ComplainOfMemory(complaint);
  Complaint    doubt;

  if (ok && H5Sget_simple_extent_npoints(space) == (hssize_t)n &&
      H5Dread(points, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, keys) >= 0 &&
      RDInputPlace(block, axis, n, keys, &doubt) == RD_KEYS_UNEVEN)
    ok = Complain(complaint, "%s", doubt.text);
  free(keys);
  (void)H5Sclose(space);
  (void)H5Oclose(points);
  return ok;
}

static bool ReadDataset(void *ctx, const char name[], const RDInputBlock *block, Complaint *complaint)
{
  const File  *file     = ctx;
  const hid_t  dataset  = H5Oopen(file->id, name, file->access);
  RDInputBlock oriented = *block;
  RDInputShape shape;

  ComplaintSet(complaint,
               "it cannot be read: it is damaged, or compressed by a filter that HDF5 lacks here, such as lzf");

  const bool ok =
    (ShapeOf(file, dataset, &shape) ||
     Complain(complaint, "it is a scalar, or has more than %d axes", RD_INPUT_MAX_RANK)) &&
    (file->fortran || file->archive.is_snapshot ? RDInputMatch(block, &shape, complaint)
                                                : RDDatasetMatch(dataset, &oriented, &shape, complaint)) &&
    ReadHyperslab(file, dataset, &shape, oriented, complaint);

  (void)H5Oclose(dataset);
  return ok;
}

static bool ReadOpenFile(File *file, const RDInputBlock *block, Complaint *complaint)
{
  const long long version = VersionOf(file->id);

  if (version > KNOWN_VERSION)
    return Complain(complaint, "its format_version is %lld, and this rdsolve reads %d; use a later rdsolve", version,
                    KNOWN_VERSION);
  file->archive = (RDInputArchive){.read = ReadDataset, .file = file, .is_snapshot = version > 0};
  /* The groups of a checkpoint hold other things than fields. */
  if (version > 0) (void)H5Literate(file->id, H5_INDEX_NAME, H5_ITER_INC, NULL, Visit, file);
  else (void)H5Lvisit(file->id, H5_INDEX_NAME, H5_ITER_INC, Visit, file);

  bool ok = RDInputChoose(&file->archive, block, complaint);

  for (int axis = 1; ok && version > 0 && axis < RD_INPUT_AXES; axis++) ok = HasSameCells(file, block, axis, complaint);
  return ok;
}

static bool ReadFile(const char path[], bool fortran, const RDInputBlock *block, Complaint *complaint)
{
  H5E_auto2_t print;
  void       *ctx;

  (void)H5Eget_auto2(H5E_DEFAULT, &print, &ctx);
  (void)H5Eset_auto2(H5E_DEFAULT, NULL, NULL);

  File       file = {.id      = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT),
                     .access  = H5Pcreate(H5P_LINK_ACCESS),
                     .fortran = fortran,
                     .block   = block};
  const bool ok   = file.id >= 0 && H5Pset_elink_cb(file.access, StayInFile, &file) >= 0
                      ? ReadOpenFile(&file, block, complaint)
                      : Complain(complaint, "it is an HDF5 file that is damaged, cut short or still being written");

  (void)H5Pclose(file.access);
  (void)H5Fclose(file.id);
  (void)H5Eset_auto2(H5E_DEFAULT, print, ctx);
  return ok;
}

void RDReadScalar(const char path[], const char name[], PetscScalar *value)
{
  char dataset[128];

  (void)snprintf(dataset, sizeof dataset, "scalars/%s", name);
  H5E_BEGIN_TRY
  {
    const hid_t file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
    const hid_t set = H5Dopen2(file, dataset, H5P_DEFAULT), space = H5Dget_space(set);

    if (H5Sget_simple_extent_npoints(space) == 1)
      (void)H5Dread(set, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, value);
    (void)H5Sclose(space);
    (void)H5Dclose(set);
    (void)H5Fclose(file);
  }
  H5E_END_TRY;
}

bool RDInputHDF5(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  return ReadFile(path, false, block, complaint);
}

bool RDInputMatlabHDF5(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  return ReadFile(path, true, block, complaint);
}
