/* The columns of history.csv, thinned for plotting. Rows are taken in bunches, of which each column keeps its least
   and greatest value, so no spike is lost. Reading the file back makes the plots whole after a resume. */
#include "rd/results/json.h"

/* Early bunches hold at most 1/EARLY of the rows before them, for a logarithmic time axis. Beyond a few
   columns there are fewer bunches. */
enum { BUNCHES = 500, FEW_COLUMNS = 16, EARLY = 16, MOST_COLUMNS = 4 + RD_MAX_FIELDS + RD_MAX_RECORDS + 16 };

typedef struct {
  PetscReal time, value;
} Point;

typedef struct {
  json_t *time, *value;
  Point   low, high;
} Column;

static void AddPoint(Column *column, Point point)
{
  json_array_append_new(column->time, RDJSONNumber(point.time));
  json_array_append_new(column->value, RDJSONNumber(point.value));
}

static void EndBunch(Column *column)
{
  const PetscBool rising = (PetscBool)(column->low.time <= column->high.time);

  AddPoint(column, rising ? column->low : column->high);
  if (column->low.time != column->high.time) AddPoint(column, rising ? column->high : column->low);
}

/* The step and the time come first, and are not series. */
static int ReadHeading(char line[], int most, json_t *series, Column column[])
{
  char *rest = NULL;
  int   n    = -2;

  for (const char *name; n < most && (name = strtok_r(rest ? NULL : line, ",\n", &rest)); n++) {
    if (n < 0) continue;
    column[n] = (Column){.time = json_array(), .value = json_array()};
    json_array_append_new(
      series, json_pack("{so so so}", "name", RDJSONText(name), "time", column[n].time, "value", column[n].value));
  }
  return n;
}

static void ReadRow(const char line[], PetscBool first_of_bunch, int n, Column column[])
{
  char *end = strchr(line, ',');
  Point point;

  if (!end) return;
  point.time = strtod(end + 1, &end);
  for (int c = 0; c < n && *end == ','; c++) {
    point.value = strtod(end + 1, &end);
    if (first_of_bunch || isnan(column[c].low.value) || point.value < column[c].low.value) column[c].low = point;
    if (first_of_bunch || isnan(column[c].high.value) || point.value > column[c].high.value) column[c].high = point;
  }
}

json_t *RDJSONSeries(RDOutput output)
{
  const PetscInt last   = output->history.step;
  FILE          *file   = fopen(RDPathOf("%s/history.csv", output->folder.text).text, "re");
  json_t        *series = json_array();
  Column         column[MOST_COLUMNS];
  char          *line  = NULL;
  size_t         size  = 0;
  PetscInt       taken = 0;
  int            n     = 0;

  if (!file) return series;
  if (getline(&line, &size, file) > 0)
    n = ReadHeading(line,
                    MOST_COLUMNS - RD_MAX_FIELDS - RD_MAX_RECORDS +
                      (int)(PetscMax(output->system->fields, FEW_COLUMNS) + output->system->records.numbers),
                    series, column);

  const PetscInt widest = last / (BUNCHES * FEW_COLUMNS / PetscMax(n, FEW_COLUMNS)) + 1;

  for (PetscInt row = 0; getline(&line, &size, file) > 0; row++) {
    ReadRow(line, (PetscBool)(taken++ == 0), n, column);
    if (taken < PetscMin(widest, row / EARLY) && row < last - 1) continue;
    for (int c = 0; c < n; c++) EndBunch(&column[c]);
    taken = 0;
  }
  for (int c = 0; c < n && taken; c++) EndBunch(&column[c]);
  free(line);
  (void)fclose(file);
  return series;
}
