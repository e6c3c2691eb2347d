/* report.html: the page's sources, and the run as JSON for its script to draw. */
#include "rd/grid/sizes.h"
#include "rd/results/diagram.h"
#include "rd/results/fit.h"
#include "rd/results/json.h"
#include "rd/results/ownership.h"
#include "rd/results/pictures/picture.h"
#include "rd/results/stability.h"
#include <errno.h>

/* The snapshots of all fields together have at most PIXELS points, and so have the space-time pictures. A point of a
   1-D snapshot is text, and counts as more. */
enum { FRAMES = 100, BRANCH_FRAMES = 400, PIXELS = 3000000, TEXT_POINT = 16, CROSSINGS = 13 };

static const char page[] = {
#include "page.html.inc"
  0};
static const char style[] = {
#include "page.css.inc"
  0};
static const char script[] = {
#include "plots.js.inc"
#include "fields.js.inc"
#include "stability.js.inc"
#include "fit.js.inc"
#include "page.js.inc"
  0};

static json_t *Base64(RDFault *fault, const char bytes[], size_t n)
{
  static const char digit[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  char             *text = RDAllocate(fault, n / 3 + 2, 4), *end = text;
  json_t           *string;

  for (size_t i = 0; text && i < n; i += 3) {
    uint32_t group = 0;

    for (size_t k = 0; k < 3; k++) group = group << 8 | (i + k < n ? (unsigned char)bytes[i + k] : 0);
    for (size_t k = 0; k < 4; k++) *end++ = (char)(i + k <= n ? digit[group >> (18 - 6 * k) & 63] : '=');
  }
  string = RDJSONText(text);
  free(text);
  return string;
}

/* As numbers, or as a grey picture. `side` is that to which the grid was thinned. Frees the plane. */
static json_t *Plane(RDOutput output, RDPlane plane, PetscInt side, PetscBool numbers)
{
  json_t *object;
  char   *png  = NULL;
  size_t  size = 0;
  FILE   *stream;

  if (!plane.value) return json_null();
  object = json_pack("{so so sb si}", "min", RDJSONNumber(plane.min), "max", RDJSONNumber(plane.max), "blanks",
                     (int)plane.blanks, "stride", (int)RDThinningStride(output->grid->n[0], side));
  if (numbers) json_object_set_new(object, "values", RDJSONNumbers(plane.n[0], plane.value));
  else if ((stream = open_memstream(&png, &size))) {
    PetscInt pixels[2];

    for (int a = 0; a < 2; a++) pixels[a] = RDPlaneIsStretched(&plane, a) ? PetscMax(plane.n[a], side) : plane.n[a];
    RDEncodePNG(&output->fault, &plane, RD_STYLE_GREY, pixels, "", "report.html", stream);
    (void)fclose(stream);
    json_object_set_new(object, "png", Base64(&output->fault, png, size));
  }
  free(png);
  free(plane.value);
  return object;
}

/* The first and the last snapshot always fit. */
static PetscInt SnapshotSide(RDOutput output)
{
  return RDSideWithin(output->grid, PIXELS / (2 * RDShownFields(output->system)));
}

/* A snapshot that the user has moved away is left out. */
static void AddSnapshot(RDOutput output, PetscInt snapshot, json_t *frames)
{
  const PetscInt side   = SnapshotSide(output);
  RDFault       *fault  = &output->fault;
  json_t        *planes = json_array();
  RDStore        store;

  RDStoreOpen(output, RDPathOf(RD_SNAPSHOT_NAME, snapshot).text, &store);
  for (PetscInt f = 0; f < RDShownFields(output->system); f++)
    json_array_append_new(planes,
                          Plane(output, RDReadPlane(&store, f, side), side, (PetscBool)(output->grid->dim == 1)));
  RDStoreClose(&store);
  if (!fault->code)
    json_array_append_new(frames, json_pack("{si so sO}", "snapshot", (int)snapshot, "time",
                                            RDJSONNumber(output->snapshots.time[snapshot]), "planes", planes));
  fault->code = PETSC_SUCCESS;
  json_decref(planes);
}

static void AddFilmFrame(RDOutput output, PetscInt frame, json_t *frames)
{
  json_t *planes = json_array();

  for (PetscInt f = 0; f < RDShownFields(output->system); f++)
    json_array_append_new(planes, Plane(output, RDFilmPlane(output, frame, f), output->film.side, PETSC_FALSE));
  json_array_append_new(frames, json_pack("{so so}", "time", RDJSONNumber(output->film.time[frame]), "planes", planes));
}

/* Of the snapshots after `first` up to `last`: a bifurcation's, or else the last */
static PetscInt Telling(const RDDiagram *diagram, PetscInt first, PetscInt last)
{
  for (PetscInt i = first + 1; i < PetscMin(last, diagram->points); i++)
    if (RDDiagramRow(diagram, i)[RD_COLUMN_BIFURCATION] != RD_REGULAR_POINT) return i;
  return last;
}

/* Evenly spread snapshots, with the first and the last, and between them the film's frames. */
static json_t *Frames(RDOutput output)
{
  const RDFilm   *film = &output->film;
  const PetscInt *n = output->grid->n, snapshots = output->snapshots.n, side = SnapshotSide(output);
  const PetscInt  points =
    RDThinnedCount(n[0], side) * (output->grid->dim == 1 ? TEXT_POINT : RDThinnedCount(n[1], side));
  const PetscInt most   = PetscClipInterval(PIXELS / (points * RDShownFields(output->system)), 2,
                                          output->record->diagram.points ? BRANCH_FRAMES : FRAMES);
  const PetscInt count  = PetscMin(most, snapshots);
  json_t        *frames = json_array();

  for (PetscInt i = 0, frame = 0, before = 0; i < count; i++) {
    const PetscInt  even     = i ? (PetscInt)((PetscInt64)i * (snapshots - 1) / (count - 1)) : 0;
    const PetscInt  snapshot = i + 1 < count ? Telling(&output->record->diagram, before, even) : even;
    const PetscReal time     = output->snapshots.time[snapshot];

    for (; frame < film->frames && film->time[frame] <= time; frame++)
      if (film->time[frame] < time) AddFilmFrame(output, frame, frames);
    AddSnapshot(output, snapshot, frames);
    before = even;
  }
  return frames;
}

/* The planes of each mode's real part; none if their file could not be written */
static json_t *Modes(RDOutput output)
{
  const PetscInt n = PetscMin(output->record->spectrum.n, RD_PICTURED_MODES), fields = output->system->fields;
  json_t        *modes = json_array();
  RDStore        store;

  if (!n || output->fault.code) return modes;

  const PetscInt side =
    output->grid->dim == 1 ? SnapshotSide(output) : RDSideWithin(output->grid, PIXELS / (n * fields));

  RDStoreOpen(output, RD_MODES_NAME, &store);
  for (PetscInt i = 0; i < n; i++) {
    json_t *planes = json_array();

    for (PetscInt f = 0; f < fields; f++)
      json_array_append_new(
        planes, Plane(output, RDReadModePlane(&store, i, f, side), side, (PetscBool)(output->grid->dim == 1)));
    json_array_append_new(modes, planes);
  }
  RDStoreClose(&store);
  if (output->fault.code) json_array_clear(modes);
  output->fault.code = PETSC_SUCCESS;
  return modes;
}

static json_t *Rows(PetscInt rows, PetscInt columns, const PetscReal table[])
{
  json_t *array = json_array();

  for (PetscInt i = 0; i < rows; i++)
    json_array_append_new(array, RDJSONNumbers(columns, table + (ptrdiff_t)i * columns));
  return array;
}

/* branch.csv, as {columns, rows} */
static json_t *Diagram(RDOutput output)
{
  const RDDiagram *diagram = &output->record->diagram;
  json_t          *columns = json_array();
  char            *heading = NULL, *rest;
  size_t           size;
  FILE            *stream = diagram->points ? open_memstream(&heading, &size) : NULL;

  if (stream) RDDiagramHeading(output, stream);
  if (stream && !fclose(stream))
    for (char *name = strtok_r(heading, ",", &rest); name; name = strtok_r(NULL, ",", &rest))
      json_array_append_new(columns, RDJSONText(name));
  free(heading);
  return json_pack("{so so}", "columns", columns, "rows", Rows(diagram->points, diagram->columns, diagram->table));
}

/* {boundary: condition} */
static json_t *Boundaries(RDGrid grid, PetscInt field)
{
  json_t *boundaries = json_object();

  for (int w = 0; w < RD_BOUNDARIES; w++)
    if (w / 2 < grid->dim || RDGridHasBoundary(grid, w))
      json_object_set_new(boundaries, RDBoundaryNames[w], RDJSONText(RDGridDescribeBoundary(grid, field, w)));
  return boundaries;
}

static json_t *Fields(RDOutput output)
{
  json_t *fields = json_array();

  for (PetscInt f = 0; f < output->system->fields; f++) {
    const char *name = RDGivenName(output->system, f);

    json_array_append_new(fields,
                          json_pack("{so so so so so}", "name", RDJSONText(output->system->field[f]), "given",
                                    RDJSONText(name), "equation", RDJSONText(output->system->equation[f]), "constraint",
                                    RDJSONText(RDSettingsGet(&output->options->settings, "rd_constraint_", name)),
                                    "boundaries", Boundaries(output->grid, f)));
  }
  return fields;
}

/* What the planes of a frame are of */
static json_t *Pictures(RDOutput output)
{
  const PetscInt room     = PIXELS / (RDShownFields(output->system) * PetscMax(output->spacetime.columns, 1));
  json_t        *pictures = json_array();

  for (PetscInt f = 0; f < RDShownFields(output->system); f++) {
    const RDPlane spacetime = RDSpacetimePlane(output, f, PetscMin(room, RD_REPORT_SIDE));

    json_array_append_new(pictures, json_pack("{so sb so}", "name", RDJSONText(RDPictureName(output, f).text), "cyclic",
                                              (int)RDPictureIsPhase(output, f), "spacetime",
                                              Plane(output, spacetime, RD_REPORT_SIDE, PETSC_FALSE)));
  }
  return pictures;
}

/* The points that a snapshot keeps along a stretched axis; null along an even one */
static json_t *Points(RDOutput output, PetscInt axis)
{
  const RDGrid   grid   = output->grid;
  const PetscInt stride = RDThinningStride(grid->n[axis], SnapshotSide(output));
  json_t        *points = grid->face[axis] ? json_array() : json_null();

  for (PetscInt i = 0; grid->face[axis] && i < grid->n[axis]; i += stride)
    json_array_append_new(points, json_real(RDGridCoordinate(grid, axis, i)));
  return points;
}

static json_t *Axes(RDOutput output)
{
  RDGrid  grid = output->grid;
  json_t *axes = json_array();

  for (PetscInt a = 0; a < grid->dim; a++)
    json_array_append_new(axes, json_pack("{si sf sf sf sf sf so sb}", "points", (int)grid->n[a], "lo", grid->lo[a],
                                          "hi", grid->hi[a], "first", RDGridCoordinate(grid, a, 0), "middle",
                                          RDGridCoordinate(grid, a, grid->n[a] / 2), "spacing",
                                          RDGridEvenWidth(grid, a), "stretched", Points(output, a), "thinned",
                                          a < 2 && grid->n[a] > SnapshotSide(output)));
  return axes;
}

static json_t *Settings(const RDSettings *settings)
{
  json_t *pairs = json_array();

  for (PetscInt i = 0; i < settings->n; i++)
    json_array_append_new(pairs,
                          json_pack("[oo]", RDJSONText(settings->entry[i].name), RDJSONText(settings->entry[i].value)));
  return pairs;
}

static json_t *Traces(const RDRecord *record)
{
  json_t *traces = json_array();

  for (const RDTrace *trace = record->trace; trace < record->trace + record->traces; trace++) {
    const PetscReal tuning[] = {trace->sigma_min, trace->sigma_max, trace->tau_u,
                                trace->tau_p,     trace->theta,     trace->omega};

    json_array_append_new(
      traces, json_pack("{si so so so so}", "step", (int)trace->step, "time", RDJSONNumber(trace->time), "iteration",
                        RDJSONNumbers(trace->n, trace->iteration), "residual", RDJSONNumbers(trace->n, trace->residual),
                        "tuning", RDJSONNumbers(sizeof tuning / sizeof tuning[0], tuning)));
  }
  return traces;
}

static json_t *Comparison(RDOutput output)
{
  json_t *rows = json_array();

  for (const RDComparisonRow *row = output->record->comparison;
       row < output->record->comparison + output->record->comparisons; row++) {
    PetscReal figure[] = {row->steps, (PetscReal)row->iterations, (PetscReal)row->linear_iterations,
                          row->solve_seconds};

    json_array_append_new(rows, json_pack("{so so so so}", "solver", RDJSONText(row->solver), "status",
                                          RDJSONText(row->status), "cost", RDJSONNumbers(row->ran ? 4 : 0, figure),
                                          "difference", RDJSONNumber(row->comparable ? row->max_difference : NAN)));
  }
  return rows;
}

static json_t *Data(RDOutput output, const RDSettings *settings)
{
  json_t       *data = json_object();
  unsigned char colour[RD_COLOUR_MAPS][RD_COLOURS][3];

  for (RDColours map = 0; map < RD_COLOUR_MAPS; map++) RDColourMap(map, colour[map]);
  json_object_set_new(data, "version", json_string(RD_VERSION));
  json_object_set_new(data, "summary", RDJSONSummary(output, CROSSINGS));
  json_object_set_new(data, "settings", Settings(settings));
  json_object_set_new(data, "axes", Axes(output));
  json_object_set_new(data, "geometry", json_string(RDGeometries[output->grid->geometry]));
  json_object_set_new(data, "region", RDJSONText(output->grid->shape));
  json_object_set_new(data, "energy", RDJSONText(output->system->energy_density));
  json_object_set_new(data, "snapshots", json_integer(output->snapshots.n));
  json_object_set_new(data, "frames", Frames(output));
  json_object_set_new(data, "fields", Fields(output));
  json_object_set_new(data, "pictures", Pictures(output));
  json_object_set_new(data, "timeless", json_boolean(output->plan->steady));
  json_object_set_new(data, "modes", Modes(output));
  json_object_set_new(data, "diagram", Diagram(output));
  json_object_set_new(data, "measurements", RDJSONMeasurements(output));
  if (output->record->dispersion)
    json_object_set_new(data, "dispersion",
                        Rows(RD_DISPERSION_ROWS, 3, (const PetscReal *)output->record->dispersion->row));
  json_object_set_new(data, "colours", Base64(&output->fault, (const char *)colour, sizeof colour));
  json_object_set_new(data, "series", RDJSONSeries(output));
  json_object_set_new(data, "traces", Traces(output->record));
  json_object_set_new(data, "comparison", Comparison(output));
  json_object_set_new(data, "advice", RDJSONText(output->record->verdict.advice));
  return data;
}

/* Within a script element only "<" can end the text. JSON has it only in strings, where it may be escaped. */
static int PutEscaped(const char text[], size_t n, void *file)
{
  for (const char *bracket; (bracket = memchr(text, '<', n)); text = bracket + 1) {
    (void)fwrite(text, 1, bracket - text, file);
    (void)fputs("\\u003c", file);
    n -= bracket + 1 - text;
  }
  return fwrite(text, 1, n, file) == n ? 0 : -1;
}

/* Copies the page up to a marker, and gives what follows that. */
static const char *PutUpTo(const char rest[], const char marker[], FILE *file)
{
  const char *end = strstr(rest, marker);

  (void)fwrite(rest, 1, end - rest, file);
  return end + strlen(marker);
}

void RDWriteReport(RDOutput output, const RDSettings *settings)
{
  json_t     *data = Data(output, settings);
  const char *rest = page;
  RDDraft     draft;

  RDFileBegin(output, "report.html", &draft);
  if (draft.file) {
    rest = PutUpTo(rest, "@STYLE@", draft.file);
    (void)fputs(style, draft.file);
    rest = PutUpTo(rest, "@DATA@", draft.file);
    if (json_dump_callback(data, PutEscaped, draft.file, JSON_COMPACT | JSON_REAL_PRECISION(10)))
      RDFaultSystem(&output->fault, "write", draft.path.text, errno);
    rest = PutUpTo(rest, "@SCRIPT@", draft.file);
    (void)fputs(script, draft.file);
    (void)fputs(rest, draft.file);
  }
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
  json_decref(data);
}
