#include "rd/grid/read.h"
#include <ctype.h>
#include <strings.h>

/* The kinds that -rd_bc takes; the first three are RDExtensions. */
enum { NOFLUX = RD_DIRICHLET + 1, UNSET };
static const char *const KINDS[]      = {"periodic", "neumann", "dirichlet", "noflux", NULL};
static const char *const CONDITIONS[] = {"value", "slope", "flux"};

static PetscErrorCode ReadSizes(RDGrid grid, RDOptions *options)
{
  static const char *const names[] = {"da_grid_x", "da_grid_y", "da_grid_z"};
  PetscInt                 refine  = 0;

  PetscFunctionBegin;
  PetscCall(RDOptionInteger(options, "da_refine", 0, 20, &refine));
  for (PetscInt a = 0; a < 3; a++) {
    grid->n[a] = a >= grid->dim ? 1 : grid->dim == 3 ? 64 : 128;
    PetscCall(RDOptionInteger(options, names[a], 1, PETSC_MAX_INT >> refine, &grid->n[a]));
    if (a >= grid->dim && grid->n[a] > 1)
      PetscCall(RDWarn(options->warnings, "-%s has no effect with -rd_dim %" PetscInt_FMT, names[a], grid->dim));
    grid->n[a] = a < grid->dim ? grid->n[a] << refine : 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadDomain(RDGrid grid, RDOptions *options)
{
  const char *text = RDSettingsGet(&options->settings, "rd_domain", "");
  RDList      ends;

  PetscFunctionBegin;
  PetscCall(RDSplitList(options, text ? text : "0,1", ",", &ends));
  PetscCheck(ends.n == 2 || ends.n == 2 * grid->dim, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_domain takes lo,hi for all axes, or a pair for each of the %" PetscInt_FMT ", but has %" PetscInt_FMT
             " numbers; a decimal comma must be written as a point",
             grid->dim, ends.n);
  for (PetscInt a = 0; a < grid->dim; a++) {
    PetscCall(RDParseNumber(options, "rd_domain", ends.item[2 * a % ends.n], &grid->lo[a]));
    PetscCall(RDParseNumber(options, "rd_domain", ends.item[2 * a % ends.n + 1], &grid->hi[a]));

    const PetscReal h = (grid->hi[a] - grid->lo[a]) / grid->n[a];

    PetscCheck(h > 0, grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_domain: each axis must have a positive length, from lo up to hi, not from %g to %g", grid->lo[a],
               grid->hi[a]);
    PetscCheck(h > 1e-50 && h < 1e50, grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_domain gives a spacing of %g; choose units that put it between 1e-50 and 1e50", h);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadGeometry(RDGrid grid, RDOptions *options)
{
  static const char *const laplacians[] = {"fd", "spectral", NULL}, *const fft_types[] = {FFT_TYPE_NAMES, NULL};
  PetscInt spectral = 0, geometry = RD_CARTESIAN, fft_type = FFT_TYPE_SIMD;

  PetscFunctionBegin;
  PetscCall(RDOptionChoice(options, "rd_laplacian", laplacians, &spectral));
  PetscCall(RDOptionChoice(options, "rd_geometry", RDGeometries, &geometry));
  PetscCall(RDOptionChoice(options, "fft_type", fft_types, &fft_type));
  grid->fft_type = (FFTType)fft_type;
  grid->spectral = (PetscBool)spectral;
  grid->geometry = (RDGeometry)geometry;
  grid->shape    = RDSettingsGet(&options->settings, "rd_region", "");
  PetscCheck(!spectral || (!geometry && !grid->shape), grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_laplacian spectral needs a whole Cartesian box, and is not supported with -%s: use -rd_laplacian fd",
             geometry ? "rd_geometry" : "rd_region");
  if (!geometry) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(grid->dim + geometry <= 3, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_geometry %s has %s, and is not supported in %" PetscInt_FMT " dimensions: use -rd_dim %s",
             RDGeometries[geometry], geometry == RD_SPHERICAL ? "only the radius x" : "the radius x and the axis y",
             grid->dim, geometry == RD_SPHERICAL ? "1" : "1 or 2");
  PetscCheck(grid->lo[0] >= 0, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_domain: under -rd_geometry %s x is the radius, which cannot be negative, but it starts at %g",
             RDGeometries[geometry], grid->lo[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* -rd_bc, or -rd_bc_FIELD */
static PetscErrorCode ReadKinds(RDGrid grid, RDOptions *options, const char name[], PetscInt kind[3])
{
  const char *text = RDSettingsGet(&options->settings, name, "");
  RDList      kinds;

  PetscFunctionBegin;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSplitList(options, text, ", ", &kinds));
  PetscCheck(kinds.n == 1 || kinds.n == grid->dim, grid->comm, PETSC_ERR_USER_INPUT,
             "-%s takes one kind for all axes, or one for each of the %" PetscInt_FMT ", but has %" PetscInt_FMT, name,
             grid->dim, kinds.n);
  for (PetscInt a = 0; a < grid->dim; a++)
    PetscCall(RDParseChoice(options, name, kinds.item[a % kinds.n], KINDS, &kind[a]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One "value = F", "slope = F" or "flux = F" */
static PetscErrorCode ReadCondition(MPI_Comm comm, const char item[], RDBoundary *boundary)
{
  const char *rest = item;
  int         c    = 0;

  PetscFunctionBegin;
  while (isalpha((unsigned char)*rest)) rest++;
  while (c < RD_CONDITIONS && (strncasecmp(item, CONDITIONS[c], rest - item) != 0 || CONDITIONS[c][rest - item])) c++;
  while (isspace((unsigned char)*rest)) rest++;
  PetscCheck(
    c < RD_CONDITIONS && *rest == '=', comm, PETSC_ERR_USER_INPUT,
    "-%s: \"%.80s\" is not a condition here; write \"value = F\", \"slope = F\" or \"flux = F\", or outflow or "
    "noflux alone",
    boundary->option, item);
  PetscCheck(!boundary->formula[c], comm, PETSC_ERR_USER_INPUT, "-%s has too many conditions: it gives the %s twice",
             boundary->option, CONDITIONS[c]);
  for (rest++; isspace((unsigned char)*rest);) rest++;
  boundary->formula[c] = rest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadBoundary(RDOptions *options, const RDSetting *setting, RDBoundary *boundary)
{
  RDList items;

  PetscFunctionBegin;
  *boundary = (RDBoundary){.kind = RD_BOUNDARY_GIVEN, .naming = RD_NAMED_FOR_SIDE, .option = setting->name};
  PetscCall(RDSplitList(options, setting->value, "", &items)); /* a copy that lasts */
  boundary->text = items.n ? items.item[0] : "";
  PetscCall(RDSplitList(options, setting->value, ";", &items));
  PetscCheck(items.n == 1 || items.n == 2, options->comm, PETSC_ERR_USER_INPUT,
             "-%s has too %s conditions: a boundary takes one, or two for an equation of fourth order", setting->name,
             items.n ? "many" : "few");
  if (items.n == 1 && !strcasecmp(items.item[0], "outflow")) boundary->kind = RD_BOUNDARY_OUTFLOW;
  if (items.n == 1 && !strcasecmp(items.item[0], "noflux")) boundary->kind = RD_BOUNDARY_NOFLUX;
  for (PetscInt i = 0; i < items.n && boundary->kind == RD_BOUNDARY_GIVEN; i++)
    PetscCall(ReadCondition(options->comm, items.item[i], boundary));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The boundaries that the SIDE of an option stands for, a bit for each */
static int SideBoundaries(const struct _n_RDGrid *grid, const char side[], size_t length)
{
  int boundaries = 0;

  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const PetscBool box = (PetscBool)(boundary != RD_REGION_BOUNDARY);

    if (box ? boundary / 2 >= grid->dim : !grid->shape) continue;
    if ((box && !strncasecmp(side, "all_", 4)) ||
        (!strncasecmp(side, RDBoundaryNames[boundary], length) && (box || length > 1)))
      boundaries |= 1 << boundary;
  }
  return boundaries;
}

static PetscBool HasCentre(const struct _n_RDGrid *grid)
{
  return (PetscBool)(grid->geometry != RD_CARTESIAN && grid->lo[0] == 0);
}

/* Whether a boundary asks for no more than symmetry gives */
static PetscBool IsSymmetric(const RDBoundary *boundary)
{
  for (int c = 0; c < RD_CONDITIONS; c++)
    if (boundary->formula[c] && (c == RD_VALUE || strcmp(boundary->formula[c], "0") != 0)) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Takes in the -rd_wall_ options of one field, the narrower after the wider. `named` gains a bit for each boundary. */
static PetscErrorCode ReadBoundaries(RDGrid grid, RDOptions *options, const char field[], RDBoundary boundary[],
                                     int *named)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < 3 * options->settings.n; k++) {
    const RDSetting *setting = &options->settings.entry[k % options->settings.n];
    const char      *side = RDSettingSuffix(setting, "rd_wall_"), *gap = side ? strchr(side, '_') : NULL;
    RDBoundary       given;

    if (!gap || strcasecmp(gap + 1, field) != 0) continue;
    const int boundaries = SideBoundaries(grid, side, gap - side), narrowness = !strncasecmp(side, "all_", 4) ? 0
                                                                                : gap - side == 1             ? 1
                                                                                                              : 2;

    if (narrowness != k / options->settings.n) continue;
    PetscCheck(boundaries || tolower(*side) != 'r', grid->comm, PETSC_ERR_USER_INPUT,
               "-%s: there is no such boundary, since there is no -rd_region", setting->name);
    PetscCheck(boundaries, grid->comm, PETSC_ERR_USER_INPUT,
               "-%s: there is no such boundary with -rd_dim %" PetscInt_FMT, setting->name, grid->dim);
    PetscCall(ReadBoundary(options, setting, &given));
    PetscCheck(
      boundaries != 1 || !HasCentre(grid) || IsSymmetric(&given), grid->comm, PETSC_ERR_USER_INPUT,
      "-%s: there is no boundary at radius 0, which needs no condition; remove it, or start -rd_domain above 0",
      setting->name);
    for (int w = 0; w < RD_BOUNDARIES; w++)
      if (boundaries >> w & 1) boundary[w] = given;
    *named |= boundaries;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The condition that `dirichlet` stands for: the value -rd_boundary_FIELD, or 0 */
static PetscErrorCode ReadDirichlet(RDOptions *options, const char field[], RDBoundary *boundary)
{
  PetscFunctionBegin;
  *boundary = (RDBoundary){.kind = RD_BOUNDARY_MIRROR, .formula[RD_VALUE] = "0"};
  for (const RDSetting *setting = options->settings.entry; setting < options->settings.entry + options->settings.n;
       setting++) {
    const char  *suffix = RDSettingSuffix(setting, "rd_boundary_");
    const size_t size   = sizeof "value = " + strlen(setting->value);
    char        *text;
    RDList       lasting;

    if (!suffix || strcasecmp(suffix, field) != 0) continue;
    PetscCall(PetscMalloc1(size, &text));
    (void)snprintf(text, size, "value = %s", setting->value);
    PetscCall(RDSplitList(options, text, "", &lasting));
    PetscCall(PetscFree(text));
    *boundary = (RDBoundary){
      .kind = RD_BOUNDARY_MIRROR, .naming = RD_NAMED_FOR_FIELD, .option = setting->name, .text = lasting.item[0]};
    PetscCall(ReadCondition(options->comm, boundary->text, boundary));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives a condition to the boundaries of an axis that no -rd_wall_ option names, and finds the axis's RDExtension. */
static RDExtension CompleteAxis(const struct _n_RDGrid *grid, int axis, RDBoundary condition, RDBoundary boundary[2])
{
  static const RDExtension extensions[2][2] = {{RD_NEUMANN, RD_DIRICHLET_HIGH}, {RD_DIRICHLET_LOW, RD_DIRICHLET}};

  for (int side = 0; side < 2; side++)
    if (boundary[side].naming != RD_NAMED_FOR_SIDE) boundary[side] = condition;
  if (!axis && HasCentre(grid)) boundary[0] = (RDBoundary){.kind = RD_BOUNDARY_CENTRE, .naming = RD_NAMED_FOR_ALL};
  return extensions[boundary[0].formula[RD_VALUE] != NULL][boundary[1].formula[RD_VALUE] != NULL];
}

static PetscErrorCode CompleteBoundaries(RDGrid grid, RDOptions *options, const char *const field[], PetscInt f,
                                         int named)
{
  PetscInt    kind[3]  = {UNSET, UNSET, UNSET};
  RDBoundary *boundary = grid->boundary[f], dirichlet;
  int         values   = 0; /* the boundaries that -rd_boundary_FIELD gives one */
  int         kinds    = 0; /* a bit for each that is named; noflux alone speaks for a region too */
  char        name[256];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(name, sizeof(name), "rd_bc_%s", field[f]));
  PetscCall(ReadKinds(grid, options, "rd_bc", kind));
  PetscCall(ReadKinds(grid, options, name, kind));
  PetscCall(ReadDirichlet(options, field[f], &dirichlet));
  for (int a = 0, low = 0; a < grid->dim; a++, low += 2) {
    const PetscBool radius  = (PetscBool)(!a && grid->geometry != RD_CARTESIAN),
                    bounded = (PetscBool)((named >> low & 3) != 0);
    RDNaming naming         = RDSettingsGet(&options->settings, name, "") ? RD_NAMED_FOR_FIELD : RD_NAMED_FOR_ALL;

    PetscCheck(!radius || bounded || kind[a] != RD_PERIODIC, grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_bc: under -rd_geometry %s x is the radius, which cannot be periodic; use noflux or dirichlet",
               RDGeometries[grid->geometry]);
    if (kind[a] == UNSET || (kind[a] == RD_PERIODIC && bounded)) {
      kind[a] = radius || bounded ? NOFLUX : RD_PERIODIC;
      naming  = RD_UNNAMED;
    }
    if (naming != RD_UNNAMED) kinds |= 1 << kind[a];
    RDBoundary condition = {.kind = kind[a] == NOFLUX ? RD_BOUNDARY_NOFLUX : RD_BOUNDARY_MIRROR};

    if (kind[a] == RD_DIRICHLET) condition = dirichlet;
    condition.naming            = PetscMax(condition.naming, naming);
    grid->boundaries[f].axis[a] = CompleteAxis(grid, a, condition, &boundary[low]);
    if (kind[a] == RD_PERIODIC) grid->boundaries[f].axis[a] = RD_PERIODIC;
    values += (boundary[low].option == dirichlet.option) + (boundary[low + 1].option == dirichlet.option);
    PetscCheck(!grid->boundaries[f].axis[a] == !grid->boundaries[0].axis[a], grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_bc: along %c, %s is %s and %s is %s; an axis is periodic for all fields or for none", 'x' + a,
               field[0], RDGridDescribeBoundary(grid, 0, low), field[f], KINDS[kind[a]]);
  }
  PetscCheck(values || !dirichlet.option, grid->comm, PETSC_ERR_USER_INPUT,
             "-%s: %s has no Dirichlet boundary; add -%s dirichlet, or remove the values", dirichlet.option, field[f],
             name);
  if (grid->shape && !boundary[RD_REGION_BOUNDARY].option)
    boundary[RD_REGION_BOUNDARY] =
      (RDBoundary){.kind   = RD_BOUNDARY_NOFLUX,
                   .naming = (kinds & ~(1 << RD_PERIODIC)) == 1 << NOFLUX ? RD_NAMED_FOR_ALL : RD_UNNAMED};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridReadBoundaries(RDGrid grid, RDOptions *options, const char *const field[])
{
  int named = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(grid->boundary, grid->fields));
  for (PetscInt f = 0; f < grid->fields; f++)
    PetscCall(ReadBoundaries(grid, options, field[f], grid->boundary[f], &named));
  for (PetscInt f = 0; f < grid->fields; f++) PetscCall(CompleteBoundaries(grid, options, field, f, named));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadSpacings(RDGrid grid, RDOptions *options)
{
  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) {
    const char axis[] = {(char)('x' + a), 0};

    grid->spacing[a] = RDSettingsGet(&options->settings, "rd_spacing_", axis);
    if (!grid->spacing[a]) continue;
    PetscCheck(a < grid->dim, grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_spacing_%s: there is no such axis with -rd_dim %" PetscInt_FMT, axis, grid->dim);
    PetscCheck(RDGridHasBoundary(grid, 2 * a), grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_spacing_%s: a periodic axis cannot be stretched; give %s boundaries with -rd_bc or -rd_wall_", axis,
               axis);
    PetscCheck(
      !grid->spectral, grid->comm, PETSC_ERR_USER_INPUT,
      "-rd_laplacian spectral needs equal cells, and is not supported with -rd_spacing_%s: use -rd_laplacian fd", axis);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridRead(RDGrid grid, RDOptions *options, PetscInt fields, const char *const field[])
{
  PetscFunctionBegin;
  grid->fields = fields;
  PetscCall(ReadSizes(grid, options));
  PetscCall(ReadDomain(grid, options));
  PetscCall(ReadGeometry(grid, options));
  PetscCall(RDGridReadBoundaries(grid, options, field));
  PetscCall(ReadSpacings(grid, options));
  PetscFunctionReturn(PETSC_SUCCESS);
}
