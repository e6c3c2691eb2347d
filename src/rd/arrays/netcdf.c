#include "rd/arrays/netcdf.h"

enum { MOST_NUMBERS = 16 }; /* in an attribute, such as a list of missing values */

/* What NetCDF leaves in floats and doubles that were never written, and declares nowhere: NC_FILL_DOUBLE */
static const double default_fill = 9.9692099683868690e+36;

static hssize_t CountOf(hid_t attribute)
{
  const hid_t    space = H5Aget_space(attribute);
  const hssize_t n     = H5Sget_simple_extent_npoints(space);

  (void)H5Sclose(space);
  return n;
}

const char *RDAttributeText(hid_t object, const char name[], size_t i, char text[RD_ATTRIBUTE_LENGTH])
{
  const hid_t    attribute = H5Aopen(object, name, H5P_DEFAULT), type = H5Aget_type(attribute);
  const hssize_t n        = H5Tget_class(type) == H5T_STRING ? CountOf(attribute) : 0;
  const bool     pointers = H5Tis_variable_str(type) > 0;
  const size_t   width    = pointers ? sizeof(char *) : H5Tget_size(type);
  void          *entries  = n > (hssize_t)i ? calloc((size_t)n, width) : NULL;

  *text = 0;
  if (entries && H5Aread(attribute, type, entries) >= 0) {
    const char *entry = pointers ? ((char **)entries)[i] : (char *)entries + i * width;

    if (entry)
      (void)snprintf(text, RD_ATTRIBUTE_LENGTH, "%.*s", pointers ? RD_ATTRIBUTE_LENGTH - 1 : (int)width, entry);
    for (hssize_t k = 0; pointers && k < n; k++) (void)H5free_memory(((char **)entries)[k]);
  }
  free(entries);
  (void)H5Tclose(type);
  (void)H5Aclose(attribute);
  return text;
}

/* Gives how many there are: 0 without the attribute, and -1 if it holds something else. */
static int AttributeNumbers(hid_t object, const char name[], double numbers[MOST_NUMBERS])
{
  if (H5Aexists(object, name) <= 0) return 0;

  const hid_t    attribute = H5Aopen(object, name, H5P_DEFAULT);
  const hssize_t n         = CountOf(attribute);
  const bool     ok        = n > 0 && n <= MOST_NUMBERS && H5Aread(attribute, H5T_NATIVE_DOUBLE, numbers) >= 0;

  (void)H5Aclose(attribute);
  return ok ? (int)n : -1;
}

bool RDDatasetUnpack(hid_t dataset, size_t n, double values[], Complaint *complaint)
{
  enum { SCALE, OFFSET, FILL, MISSING, LEAST, GREATEST, RANGE, KEYS };
  static const struct {
    const char *name;
    int         least, most; /* of its numbers */
  } keys[KEYS] = {
    {"scale_factor", 1, 1}, {"add_offset", 1, 1}, {"_FillValue", 1, 1}, {"missing_value", 1, MOST_NUMBERS},
    {"valid_min", 1, 1},    {"valid_max", 1, 1},  {"valid_range", 2, 2}};
  double of[KEYS][MOST_NUMBERS] = {{1}, {0}, {default_fill}, {0}, {-INFINITY}, {INFINITY}, {-INFINITY, INFINITY}};
  int    count[KEYS];
  char   text[RD_ATTRIBUTE_LENGTH];

  for (int k = 0; k < KEYS; k++) {
    count[k] = AttributeNumbers(dataset, keys[k].name, of[k]);
    if (count[k] && (count[k] < keys[k].least || count[k] > keys[k].most))
      return Complain(complaint, "its attribute %s is not understood; save the plain values", keys[k].name);
  }
  if (TextStartsWith(RDAttributeText(dataset, "_Unsigned", 0, text), "true"))
    return Complain(complaint, "it has the attribute _Unsigned; save it with an unsigned type, or as floats");

  const hid_t type     = H5Dget_type(dataset);
  const bool  is_float = H5Tget_class(type) == H5T_FLOAT && H5Tget_size(type) == sizeof(float);

  (void)H5Tclose(type);
  for (int k = FILL; is_float && k < KEYS; k++) /* the attributes may be doubles */
    for (int j = 0; j < count[k]; j++) of[k][j] = (float)of[k][j];

  const double least = fmax(of[LEAST][0], of[RANGE][0]), greatest = fmin(of[GREATEST][0], of[RANGE][1]);

  for (size_t i = 0; i < n; i++) {
    bool missing = values[i] == of[FILL][0] || values[i] < least || values[i] > greatest;

    for (int j = 0; j < count[MISSING]; j++) missing |= values[i] == of[MISSING][j];
    if (missing) values[i] = NAN;
    else if (count[SCALE] || count[OFFSET]) values[i] = values[i] * of[SCALE][0] + of[OFFSET][0];
  }
  return true;
}

bool RDDatasetIsScale(hid_t dataset)
{
  char text[RD_ATTRIBUTE_LENGTH];

  return !strcmp(RDAttributeText(dataset, "CLASS", 0, text), "DIMENSION_SCALE");
}

bool RDDatasetIsBareDimension(hid_t dataset)
{
  char text[RD_ATTRIBUTE_LENGTH];

  return TextStartsWith(RDAttributeText(dataset, "NAME", 0, text), "This is a netCDF dimension but not");
}

/* Opens the first scale of each axis that has one. */
static void OpenScales(hid_t dataset, int rank, hid_t scale[])
{
  const hid_t attribute = H5Aopen(dataset, "DIMENSION_LIST", H5P_DEFAULT), type = H5Tvlen_create(H5T_STD_REF_OBJ);
  hvl_t       list[RD_INPUT_MAX_RANK];
  const bool  listed = CountOf(attribute) == rank && H5Aread(attribute, type, list) >= 0;

  for (int d = 0; d < rank; d++) {
    scale[d] = listed && list[d].len ? H5Rdereference2(dataset, H5P_DEFAULT, H5R_OBJECT, list[d].p) : H5I_INVALID_HID;
    if (listed) (void)H5free_memory(list[d].p);
  }
  (void)H5Tclose(type);
  (void)H5Aclose(attribute);
}

/* The block's axis that a label, or the scale's name or CF's attribute `axis`, gives to axis d of a dataset; or 0 */
static int NamedAxis(hid_t dataset, int d, hid_t scale)
{
  char text[RD_ATTRIBUTE_LENGTH], path[1024] = "";
  int  axis = RDInputAxisNamed(RDAttributeText(dataset, "DIMENSION_LABELS", (size_t)d, text));

  if (axis || scale < 0) return axis;
  if (H5Iget_name(scale, path, sizeof(path)) > 0 && strrchr(path, '/')) axis = RDInputAxisNamed(strrchr(path, '/') + 1);
  if (!axis) axis = RDInputAxisNamed(RDAttributeText(scale, "NAME", 0, text));
  return axis ? axis : RDInputAxisNamed(RDAttributeText(scale, "axis", 0, text));
}

/* The named axes change places among themselves, to stand as z, y, x. On a line any name will do. */
static bool MatchNamed(const RDInputBlock *block, const int named[], RDInputShape *shape, Complaint *complaint)
{
  RDInputShape sorted                   = {.rank = shape->rank};
  int          order[RD_INPUT_MAX_RANK] = {0};

  for (int d = 0; d < shape->rank; d++) order[d] = d;
  for (int d = 0; d < shape->rank; d++) {
    for (int e = d + 1; named[d] && e < shape->rank; e++) {
      const int kept = order[d];

      if (named[e] && named[order[e]] < named[kept]) order[d] = order[e], order[e] = kept;
    }
    sorted.extent[d] = shape->extent[order[d]];
  }
  if (!RDInputMatch(block, &sorted, complaint)) return false;
  for (int a = 0; a < RD_INPUT_AXES; a++) {
    const int d = shape->axis[a] = sorted.axis[a] < 0 ? -1 : order[sorted.axis[a]];

    if (d >= 0 && block->dim > 1 && !block->of_coordinates && named[d] >= RD_INPUT_AXES - block->dim && named[d] != a)
      return Complain(complaint, "its axis named %s stands where the grid has %s; order its axes as [z,] y, x",
                      RDInputAxisNames[named[d]], a ? RDInputAxisNames[a] : "the fields");
  }
  return true;
}

/* The fields may be numbered, but names for them would have to be obeyed. */
static bool FollowScale(hid_t scale, int axis, RDInputBlock *block, Complaint *complaint)
{
  const size_t n     = block->extent[axis];
  const hid_t  space = H5Dget_space(scale);
  double      *keys  = calloc(n, sizeof(double));
  bool         ok    = keys || ComplainOfMemory(complaint);

  if (ok && (H5Sget_simple_extent_npoints(space) != (hssize_t)n ||
             H5Dread(scale, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, keys) < 0))
    ok = axis ? Complain(complaint, "its dimension scale for %s is not %zu numbers", RDInputAxisNames[axis], n)
              : Complain(complaint, "a dimension scale labels its fields; save each field under its own name");
  ok = ok && (!axis || (RDDatasetUnpack(scale, n, keys, complaint) && RDInputOrient(block, axis, keys, complaint)));
  free(keys);
  (void)H5Sclose(space);
  return ok;
}

bool RDDatasetMatch(hid_t dataset, RDInputBlock *block, RDInputShape *shape, Complaint *complaint)
{
  const int rank                     = shape->rank;
  hid_t     scale[RD_INPUT_MAX_RANK] = {0};
  int       named[RD_INPUT_MAX_RANK] = {0};

  OpenScales(dataset, rank, scale);
  for (int d = 0; d < rank; d++) named[d] = shape->extent[d] > 1 ? NamedAxis(dataset, d, scale[d]) : 0;

  bool ok = MatchNamed(block, named, shape, complaint);

  for (int a = 0; ok && !block->of_coordinates && a < RD_INPUT_AXES; a++) {
    const int d = shape->axis[a];

    if (d >= 0 && scale[d] >= 0 && !RDDatasetIsBareDimension(scale[d])) ok = FollowScale(scale[d], a, block, complaint);
  }
  for (int d = 0; d < rank; d++) (void)H5Oclose(scale[d]);
  return ok;
}
