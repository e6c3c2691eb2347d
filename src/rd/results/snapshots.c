/* The snapshots, and solution.xdmf, which lists them. */
#include "rd/results/pictures/picture.h"
#include "rd/results/ownership.h"
#include "rd/results/store.h"

/* solution.xdmf is written whole, which takes longer as it grows. Past this many snapshots it waits until the run has
   gone on for so many times as long as the last writing took. */
enum { ALWAYS_LISTED = 32, PATIENCE = 100 };

PetscErrorCode RDSnapshotsReserve(RDSnapshots *snapshots, PetscInt n)
{
  PetscFunctionBegin;
  if (n <= snapshots->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  snapshots->capacity = 2 * n;
  PetscCall(PetscRealloc(snapshots->capacity * sizeof(PetscReal), &snapshots->time));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shown fields from `first` to `end`, with commas */
static void PutNames(RDStore *store, const char key[], PetscInt first, PetscInt end)
{
  char names[RD_MAX_RECORDS * RD_RECORD_NAME];
  int  length = 0;

  for (PetscInt f = first; f < end; f++)
    length += snprintf(names + length, sizeof names - length, "%s%s", f > first ? "," : "",
                       RDShownName(store->output->system, f));
  if (length) RDStoreTextAttribute(store, key, names);
}

/* With records, the heading of history.csv no longer tells a reader what the datasets are. */
static void PutContents(RDStore *store)
{
  const RDSystem system = store->output->system;
  char           names[(RD_MAX_FIELDS + RD_MAX_RECORDS) * RD_RECORD_NAME];
  char           whole[RD_RECORD_NAME];
  int            length = 0;

  for (PetscInt i = 0; RDComplexName(system, i, whole); i++)
    length += snprintf(names + length, sizeof names - length, "%s%s", i ? "," : "", whole);
  if (length) RDStoreTextAttribute(store, "complex", names);
  if (!system->records.numbers && !system->records.fields) return;
  PutNames(store, "fields", 0, system->fields);
  PutNames(store, "derived", system->fields, RDShownFields(system));
}

PetscErrorCode RDSnapshotWrite(RDOutput output)
{
  RDSnapshots   *snapshots = &output->snapshots;
  const PetscInt fields    = output->system->fields;
  RDStore        store;

  PetscFunctionBegin;
  PetscCall(RDSnapshotsReserve(snapshots, snapshots->n + 1));
  PetscCall(RDOutputDerive(output));
  RDStoreBegin(output, RDPathOf(RD_SNAPSHOT_NAME, snapshots->n).text, &store);
  if (output->root) PutContents(&store);
  PetscCall(RDStoreReserve(&store, 1 + (output->system->records.fields + fields - 1) / fields, 0));
  PetscCall(RDStoreFields(&store, "", output->solution, PETSC_TRUE));
  PetscCall(RDStoreDerived(&store));
  PetscCall(RDStoreCommit(&store, PETSC_FALSE));
  if (output->root) RDWritePictures(output, snapshots->n);
  PetscCall(RDFaultBroadcast(output->grid->comm, &output->fault));
  snapshots->owed = (PetscBool)(output->fault.code != PETSC_SUCCESS);
  if (output->fault.code) PetscFunctionReturn(PETSC_SUCCESS);
  snapshots->time[snapshots->n++] = output->record->time;
  snapshots->step                 = output->record->step;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDSnapshotsSync(RDOutput output)
{
  RDSnapshots *snapshots = &output->snapshots;

  if (snapshots->synced == snapshots->n) return;
  for (PetscInt i = snapshots->synced; i < snapshots->n; i++)
    RDSync(&output->fault, RDPathOf("%s/" RD_SNAPSHOT_NAME, output->folder.text, i).text);
  RDSync(&output->fault, RDPathOf("%s/snapshots", output->folder.text).text);
  if (!output->fault.code) snapshots->synced = snapshots->n;
}

static void PutDataItem(FILE *file, const char shape[], PetscInt snapshot, const char name[])
{
  (void)fprintf(file,
                "<DataItem Dimensions=\"%s\" NumberType=\"Float\" Precision=\"8\" Format=\"HDF\">" RD_SNAPSHOT_NAME
                ":/%s</DataItem>",
                shape, snapshot, name);
}

/* Always a mesh of three axes, each with its coordinates: readers differ on the plane of a 2-D mesh, and on the order
   of an origin and spacings. Field names are identifiers, and need no escapes. */
static void PutGrid(RDOutput output, FILE *file, PetscInt snapshot)
{
  const PetscInt *n = output->grid->n;
  char            shape[64], length[24];

  (void)snprintf(shape, sizeof shape, "%" PetscInt_FMT " %" PetscInt_FMT " %" PetscInt_FMT, n[2], n[1], n[0]);
  (void)fprintf(file,
                "  <Grid Name=\"solution\" GridType=\"Uniform\">\n    <Time Value=\"%s\"/>\n"
                "    <Topology TopologyType=\"3DRectMesh\" Dimensions=\"%s\"/>\n"
                "    <Geometry GeometryType=\"VXVYVZ\">",
                RDNumeralOf(output->snapshots.time[snapshot]).text, shape);
  for (PetscInt a = 0; a < 3; a++) {
    (void)snprintf(length, sizeof length, "%" PetscInt_FMT, n[a]);
    (void)fputs("\n      ", file);
    if (a < output->grid->dim) PutDataItem(file, length, snapshot, (char[]){(char)('x' + a), 0});
    else
      (void)fputs("<DataItem Dimensions=\"1\" NumberType=\"Float\" Precision=\"8\" Format=\"XML\">0</DataItem>", file);
  }
  (void)fputs("\n    </Geometry>\n", file);
  for (PetscInt f = 0; f < RDShownFields(output->system); f++) {
    (void)fprintf(file, "    <Attribute Name=\"%s\" AttributeType=\"Scalar\" Center=\"Node\">\n      ",
                  RDShownName(output->system, f));
    PutDataItem(file, shape, snapshot, RDShownName(output->system, f));
    (void)fputs("\n    </Attribute>\n", file);
  }
  (void)fputs("  </Grid>\n", file);
}

void RDWriteXDMF(RDOutput output, PetscBool now)
{
  RDSnapshots         *snapshots = &output->snapshots;
  const PetscLogDouble start     = MPI_Wtime();
  RDDraft              draft;

  if (!snapshots->n && RDIsOurs(output, "solution.xdmf"))
    RDRemove(&output->fault, RDPathOf("%s/solution.xdmf", output->folder.text).text);
  if (snapshots->listed == snapshots->n) return;
  if (!now && snapshots->n > ALWAYS_LISTED && start < snapshots->listed_at + PATIENCE * snapshots->listing_takes)
    return;
  RDFileBegin(output, "solution.xdmf", &draft);
  if (!draft.file) return;
  (void)fputs("<?xml version=\"1.0\"?>\n<Xdmf Version=\"2.0\">\n<Domain>\n"
              "<Grid Name=\"rdsolve\" GridType=\"Collection\" CollectionType=\"Temporal\">\n",
              draft.file);
  for (PetscInt i = 0; i < snapshots->n; i++) PutGrid(output, draft.file, i);
  (void)fputs("</Grid>\n</Domain>\n</Xdmf>\n", draft.file);
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
  if (output->fault.code) return;
  snapshots->listed        = snapshots->n;
  snapshots->listed_at     = MPI_Wtime();
  snapshots->listing_takes = snapshots->listed_at - start;
}
