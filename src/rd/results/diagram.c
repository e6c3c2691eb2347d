#include "rd/results/diagram.h"
#include "rd/results/identity.h"
#include "rd/results/ownership.h"
#include "rd/system/records.h"

#define GROUP RD_CHECKPOINT_GROUP "/diagram"

void RDDiagramHeading(RDOutput output, FILE *file)
{
  const RDSystem system = output->system;

  (void)fputs(RD_DIAGRAM_MARK, file);
  for (PetscInt f = 0; f < system->fields; f++)
    (void)fprintf(file, ",%s_mean,%s_rms,%s_min,%s_max", system->field[f], system->field[f], system->field[f],
                  system->field[f]);
  if (system->ops.energy) (void)fputs(",energy", file);
  for (PetscInt i = 0; i < system->records.numbers; i++) (void)fprintf(file, ",%s", system->records.number[i].name);
}

void RDWriteDiagram(RDOutput output)
{
  const RDDiagram *diagram = &output->record->diagram;
  RDDraft          draft;

  if (!output->plan->continued[0] || output->plan->undecided) return;
  RDFileBegin(output, "branch.csv", &draft);
  if (!draft.file) return;
  RDDiagramHeading(output, draft.file);
  for (PetscInt i = 0; i < diagram->points * diagram->columns; i++)
    (void)fprintf(draft.file, "%c%s", i % diagram->columns ? ',' : '\n',
                  isnan(diagram->table[i]) ? "nan" : RDNumeralOf(diagram->table[i]).text);
  (void)fputc('\n', draft.file);
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
}

static json_t *Bifurcation(const RDDiagram *diagram, PetscInt point)
{
  static const char *const kinds[] = {NULL, "fold", "branch", "hopf"};
  const PetscReal         *row     = RDDiagramRow(diagram, point);
  json_t                  *found   = json_pack(
                       "{ss so so sI sI sI}", "kind", kinds[(int)row[RD_COLUMN_BIFURCATION]], "parameter",
                       RDJSONNumber(row[RD_COLUMN_PARAMETER]), "frequency", RDJSONNumber(row[RD_COLUMN_HOPF_FREQUENCY]), "multiplicity",
                       (json_int_t)row[RD_COLUMN_MULTIPLICITY], "branch", (json_int_t)row[RD_COLUMN_BRANCH], "point", (json_int_t)point);

  if (diagram->error) json_object_set_new(found, "error", RDJSONNumber(diagram->error[point]));
  return found;
}

void RDJSONAddDiagram(RDOutput output, json_t *summary)
{
  static const char *const endings[] = {"interrupted", "end",   "stop",   "joined",
                                        "closed",      "steps", "failed", "unbounded"};
  const RDDiagram         *diagram   = &output->record->diagram;

  if (!output->plan->continued[0]) return;

  json_t *bifurcations = json_array(), *branches = json_array();

  for (PetscInt i = 0; i < diagram->points; i++)
    if (RDDiagramRow(diagram, i)[RD_COLUMN_BIFURCATION] != RD_REGULAR_POINT)
      json_array_append_new(bifurcations, Bifurcation(diagram, i));
  for (PetscInt b = 0; b < diagram->branches; b++) {
    const RDBranch *branch = &diagram->branch[b];

    json_array_append_new(branches, json_pack("{sI sI so ss}", "first", (json_int_t)branch->first, "last",
                                              (json_int_t)RDBranchLast(diagram, b), "origin",
                                              branch->origin < 0 ? json_null() : json_integer(branch->origin), "ending",
                                              endings[branch->ending]));
  }
  json_object_set_new(summary, "continued", RDJSONText(output->plan->continued));
  json_object_set_new(summary, "bifurcations", bifurcations);
  json_object_set_new(summary, "branches", branches);
}

PetscErrorCode RDOutputReadSnapshot(RDOutput output, PetscInt snapshot, Vec u)
{
  RDStore store;

  PetscFunctionBegin;
  RDStoreOpen(output, RDPathOf(RD_SNAPSHOT_NAME, snapshot).text, &store);
  PetscCall(RDStoreFields(&store, "", u, PETSC_FALSE));
  RDStoreClose(&store);
  PetscCall(RDFaultRaise(output->grid->comm, &output->fault));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Numbers from a file are checked before anything is indexed by them. */
static PetscBool IsSound(const RDDiagram *diagram)
{
  for (PetscInt b = 0; b < diagram->branches; b++) {
    const RDBranch *branch = &diagram->branch[b];

    if (branch->first < 0 || branch->first > RDBranchLast(diagram, b) || branch->origin < -1 ||
        branch->origin >= branch->first || branch->joins >= diagram->points || branch->ending < 0 ||
        branch->ending >= RD_ENDINGS)
      return PETSC_FALSE;
  }
  for (PetscInt i = 0; i < diagram->points; i++) {
    const PetscReal *row = RDDiagramRow(diagram, i);

    if (!(row[RD_COLUMN_BIFURCATION] >= 0 && row[RD_COLUMN_BIFURCATION] <= RD_HOPF_POINT &&
          row[RD_COLUMN_BRANCH] >= 0 && row[RD_COLUMN_BRANCH] < diagram->branches))
      return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

PetscErrorCode RDTransferDiagram(RDStore *store, RDDiagram *diagram)
{
  PetscFunctionBegin;
  if (store->reading && RDStoreRows(store, GROUP "/table") > 0) {
    diagram->points   = RDStoreRows(store, GROUP "/table");
    diagram->columns  = PetscMax(RDStoreColumns(store, GROUP "/table"), RD_FIRST_COLUMNS);
    diagram->branches = PetscMax(RDStoreRows(store, GROUP "/branches"), 1);
    PetscCall(PetscCalloc1((size_t)diagram->points * diagram->columns, &diagram->table));
    PetscCall(PetscCalloc1(diagram->branches, &diagram->branch));
  }
  if (!diagram->points) PetscFunctionReturn(PETSC_SUCCESS);
  RDStoreArray(store, GROUP "/table", RD_REAL, diagram->points, diagram->columns, diagram->table);
  RDStoreArray(store, GROUP "/branches", RD_INT, diagram->branches, sizeof(RDBranch) / sizeof(PetscInt),
               diagram->branch);
  RDStoreArray(store, GROUP "/length", RD_REAL, 1, 1, &diagram->arc.length);
  RDStoreArray(store, GROUP "/slope", RD_REAL, 1, 1, &diagram->arc.slope);
  RDStoreArray(store, GROUP "/scale", RD_REAL, RDUnknowns(store->output->grid), 1, diagram->arc.scale);
  if (!IsSound(diagram)) RDStoreFail(store, "its diagram");
  if (!store->reading) {
    RDStoreWriteText(store, GROUP "/parameter", store->output->plan->continued);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  char *name = RDStoreReadText(store, GROUP "/parameter");

  if (name && strcmp(name, store->output->plan->continued) != 0)
    RDFaultSet(store->fault, PETSC_ERR_USER_INPUT,
               "%s holds a branch in %.80s, which a resume must go on with. To start something else from one of its "
               "states, give that snapshot to -rd_initial_file",
               store->output->folder.text, name);
  free(name);
  PetscFunctionReturn(PETSC_SUCCESS);
}
