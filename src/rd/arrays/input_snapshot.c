/* Fields from a snapshot. Each rank opens the file by itself and reads a hyperslab, so that none waits on another. */
#include "rd/arrays/input_format.h"
#include <hdf5.h>
#include <strings.h>

enum { KNOWN_VERSION = 1, NAME_LENGTH = 256 };

static bool CheckVersion(hid_t file, Complaint *complaint)
{
  const hid_t attribute = H5Aopen(file, "format_version", H5P_DEFAULT), space = H5Aget_space(attribute);
  long long   version = 0;

  if (H5Sget_simple_extent_npoints(space) == 1) (void)H5Aread(attribute, H5T_NATIVE_LLONG, &version);
  (void)H5Sclose(space);
  (void)H5Aclose(attribute);
  if (version < 1)
    return Complain(
      complaint,
      "it is an HDF5 file without a format_version, and so not a snapshot of rdsolve; save the array as .npy");
  if (version > KNOWN_VERSION)
    return Complain(complaint, "its format_version is %lld, and this rdsolve reads %d; use a later rdsolve", version,
                    KNOWN_VERSION);
  return true;
}

typedef struct {
  const char *wanted;
  char        found[NAME_LENGTH], all[4 * NAME_LENGTH];
  int         fields;
} Search;

static herr_t Visit(hid_t group, const char *name, const H5L_info_t *link, void *ctx)
{
  static const char *const axes[] = {"x", "y", "z"};
  Search                  *search = ctx;
  const size_t             used   = strlen(search->all);
  hid_t                    dataset;

  for (size_t a = 0; a < PETSC_STATIC_ARRAY_LENGTH(axes); a++)
    if (!strcmp(name, axes[a])) return 0;
  if (link->type != H5L_TYPE_HARD || (dataset = H5Dopen2(group, name, H5P_DEFAULT)) < 0) return 0;
  (void)H5Dclose(dataset);
  (void)snprintf(search->found, sizeof(search->found), "%s", name);
  (void)snprintf(search->all + used, sizeof(search->all) - used, "%s%s", search->fields++ ? ", " : "", name);
  return !strcasecmp(name, search->wanted);
}

/* `block` has one component, and `values` room for it. */
static bool ReadHyperslab(hid_t dataset, const RDInputBlock *block, double values[], Complaint *complaint)
{
  const hid_t  space                    = H5Dget_space(dataset);
  RDInputShape shape                    = {.rank = H5Sget_simple_extent_ndims(space)};
  hsize_t      start[RD_INPUT_MAX_RANK] = {0}, count[RD_INPUT_MAX_RANK];
  int          axis[RD_INPUT_AXES];
  bool ok = shape.rank > 0 && shape.rank <= RD_INPUT_MAX_RANK && H5Sget_simple_extent_dims(space, count, NULL) >= 0;

  ComplaintSet(complaint, "a field in it cannot be read as an array of numbers");
  for (int a = 0; ok && a < shape.rank; a++) shape.extent[a] = count[a];
  ok = ok && RDInputMatch(block, &shape, axis, complaint);
  if (ok) {
    hid_t memory;

    for (int a = 0; a < RD_INPUT_AXES; a++) {
      if (axis[a] < 0) continue;
      start[axis[a]] = block->start[a];
      count[axis[a]] = block->count[a];
    }
    memory = H5Screate_simple(shape.rank, count, NULL);
    ok     = H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL) >= 0 &&
         H5Dread(dataset, H5T_NATIVE_DOUBLE, memory, space, H5P_DEFAULT, values) >= 0;
    (void)H5Sclose(memory);
  }
  (void)H5Sclose(space);
  return ok;
}

static bool ReadField(hid_t file, const char name[], const RDInputBlock *block, double values[], Complaint *complaint)
{
  Search       search = {.wanted = name};
  RDInputBlock single = *block;
  const herr_t found  = H5Literate(file, H5_INDEX_NAME, H5_ITER_INC, NULL, Visit, &search);
  hid_t        dataset;
  bool         ok;

  /* An only field serves under any name: that of -rd_data_NAME cannot be a field's. */
  if (found <= 0 && !(found == 0 && search.fields == 1 && block->extent[0] == 1))
    return Complain(complaint, "it has no field %s; it holds %s", name, search.fields ? search.all : "none");
  single.extent[0] = single.count[0] = 1;
  dataset                            = H5Dopen2(file, search.found, H5P_DEFAULT);
  ok                                 = ReadHyperslab(dataset, &single, values, complaint);
  (void)H5Dclose(dataset);
  return ok;
}

static bool ReadFields(hid_t file, const char *const names[], const RDInputBlock *block, Complaint *complaint)
{
  const size_t components = block->count[0], points = block->count[1] * block->count[2] * block->count[3];
  double      *values = calloc(points, sizeof(double));
  bool         ok     = values ? true : Complain(complaint, "there is not enough memory to read it");

  for (size_t c = 0; ok && c < components; c++) {
    ok = ReadField(file, names[c], block, values, complaint);
    for (size_t p = 0; ok && p < points; p++) block->array[p * components + c] = values[p];
  }
  free(values);
  return ok;
}

bool RDInputSnapshot(const char path[], const char *const names[], const RDInputBlock *block, Complaint *complaint)
{
  H5E_auto2_t print;
  void       *ctx;
  hid_t       file;
  bool        ok;

  (void)H5Eget_auto2(H5E_DEFAULT, &print, &ctx);
  (void)H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
  file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
  if (file < 0) ok = Complain(complaint, "it is an HDF5 file that is damaged, cut short or still being written");
  else {
    ok = CheckVersion(file, complaint) && ReadFields(file, names, block, complaint);
    (void)H5Fclose(file);
  }
  (void)H5Eset_auto2(H5E_DEFAULT, print, ctx);
  return ok;
}
