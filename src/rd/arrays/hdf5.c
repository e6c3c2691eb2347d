/* Datasets of an HDF5 file: a snapshot, MATLAB's version 7.3, or any other. Each rank opens the file by itself and
   reads a hyperslab, so that none waits on another. */
#include "rd/arrays/format.h"
#include <hdf5.h>

enum { KNOWN_VERSION = 2 };

typedef struct {
  hid_t          id;
  bool           fortran; /* MATLAB's axes are HDF5's from last to first */
  RDInputArchive archive;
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

static herr_t Visit(hid_t group, const char *name, const H5L_info_t *link, void *ctx)
{
  File        *file    = ctx;
  const hid_t  dataset = link->type == H5L_TYPE_HARD ? H5Dopen2(group, name, H5P_DEFAULT) : H5I_INVALID_HID;
  RDInputShape shape;

  if (dataset < 0) return 0;

  const bool full = ShapeOf(file, dataset, &shape) && !RDInputList(&file->archive, name, &shape);

  (void)H5Dclose(dataset);
  return full;
}

static bool ReadHyperslab(const File *file, hid_t dataset, const RDInputShape *shape, RDInputBlock part)
{
  hsize_t start[RD_INPUT_MAX_RANK] = {0}, count[RD_INPUT_MAX_RANK] = {1, 1, 1, 1, 1, 1, 1, 1};

  for (int a = 0; a < RD_INPUT_AXES; a++) {
    if (shape->axis[a] < 0) continue;
    start[Stored(file, shape, shape->axis[a])] = part.start[a];
    count[Stored(file, shape, shape->axis[a])] = part.extent[a] = part.count[a];
    part.start[a]                                               = 0;
  }

  const hid_t       space = H5Dget_space(dataset), memory = H5Screate_simple(shape->rank, count, NULL);
  const RDInputType type   = {'f', sizeof(double), PetscBinaryBigEndian()};
  double           *values = calloc(part.extent[0] * RDInputPoints(&part), sizeof(double)), *next = values;
  const bool        ok = values && H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL) >= 0 &&
                  H5Dread(dataset, H5T_NATIVE_DOUBLE, memory, space, H5P_DEFAULT, values) >= 0 &&
                  RDInputCopy((RDInputStream){RDInputFromMemory, (void *)&next}, type, shape, file->fortran, &part);

  free(values);
  (void)H5Sclose(memory);
  (void)H5Sclose(space);
  return ok;
}

static bool ReadDataset(void *ctx, const char name[], const RDInputBlock *block, Complaint *complaint)
{
  static const char *const of_netcdf[] = {"DIMENSION_LIST", "scale_factor", "add_offset", "_FillValue"};
  const File              *file        = ctx;
  const hid_t              dataset     = H5Dopen2(file->id, name, H5P_DEFAULT);
  RDInputShape             shape;

  ComplaintSet(complaint,
               "it cannot be read as real numbers: it is damaged, of another type, or compressed by a filter "
               "that HDF5 lacks here, such as lzf");

  bool ok = ShapeOf(file, dataset, &shape);

  for (size_t i = 0; ok && !file->archive.is_snapshot && i < PETSC_STATIC_ARRAY_LENGTH(of_netcdf); i++)
    if (H5Aexists(dataset, of_netcdf[i]) > 0)
      ok = Complain(complaint, "it has NetCDF's %s, which is not interpreted; save the array with numpy.save()",
                    of_netcdf[i]);
  ok = ok && RDInputMatch(block, &shape, complaint) && ReadHyperslab(file, dataset, &shape, *block);
  (void)H5Dclose(dataset);
  return ok;
}

static bool ReadOpenFile(File *file, const RDInputBlock *block, Complaint *complaint)
{
  const long long version = VersionOf(file->id);

  if (version > KNOWN_VERSION)
    return Complain(complaint, "its format_version is %lld, and this rdsolve reads %d; use a later rdsolve", version,
                    KNOWN_VERSION);
  file->archive = (RDInputArchive){.read = ReadDataset, .file = file, .is_snapshot = version > 0};
  /* The groups of a checkpoint or a MAT-file hold other things than fields. */
  if (version > 0 || file->fortran) (void)H5Literate(file->id, H5_INDEX_NAME, H5_ITER_INC, NULL, Visit, file);
  else (void)H5Lvisit(file->id, H5_INDEX_NAME, H5_ITER_INC, Visit, file);
  return RDInputChoose(&file->archive, block, complaint);
}

static bool ReadFile(const char path[], bool fortran, const RDInputBlock *block, Complaint *complaint)
{
  H5E_auto2_t print;
  void       *ctx;

  (void)H5Eget_auto2(H5E_DEFAULT, &print, &ctx);
  (void)H5Eset_auto2(H5E_DEFAULT, NULL, NULL);

  File       file = {.id = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT), .fortran = fortran};
  const bool ok   = file.id >= 0
                      ? ReadOpenFile(&file, block, complaint)
                      : Complain(complaint, "it is an HDF5 file that is damaged, cut short or still being written");

  (void)H5Fclose(file.id);
  (void)H5Eset_auto2(H5E_DEFAULT, print, ctx);
  return ok;
}

bool RDInputHDF5(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  return ReadFile(path, false, block, complaint);
}

bool RDInputMatlabHDF5(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  return ReadFile(path, true, block, complaint);
}
