#include "base/memory.h"
#include <malloc.h>
#include <sys/resource.h>
#include <unistd.h>
#include "base/number.h"

/* Asking the node takes about as long as touching a megabyte, and so is left out for less than this. */
static const PetscReal SMALL = 0x1p23;

/* The number on the first line that starts with `key` */
static PetscReal NumberInFile(const char folder[], const char name[], const char key[], PetscReal absent)
{
  char      path[2 * PATH_MAX], line[256], *end;
  PetscReal number = absent;

  (void)snprintf(path, sizeof(path), "%s/%s", folder, name);

  FILE *file = fopen(path, "re");

  while (file && fgets(line, sizeof(line), file)) {
    if (strncmp(line, key, strlen(key)) != 0) continue;
    number = TextToNumber(line + strlen(key), &end);
    if (end == line + strlen(key)) number = absent;
    break;
  }
  if (file) (void)fclose(file);
  return number;
}

static PetscReal InUse(const char key[])
{
  return 1024 * NumberInFile("/proc/self", "status", key, 0);
}

static PetscReal RoomUnder(int resource, const char key[])
{
  struct rlimit limit;

  return getrlimit(resource, &limit) || limit.rlim_cur == RLIM_INFINITY ? INFINITY
                                                                        : (PetscReal)limit.rlim_cur - InUse(key);
}

/* Within a container the group's own folder is mounted at the top, where this walk ends. */
static PetscReal RoomInGroup(const char root[], bool unified, char group[])
{
  PetscReal room = INFINITY;

  for (char *end = group + strcspn(group, "\n"); end; end = strrchr(group, '/')) {
    char folder[PATH_MAX];

    *end = 0;
    (void)snprintf(folder, sizeof(folder), "%s/sys/fs/cgroup%s%s", root, unified ? "" : "/memory", group);

    const PetscReal limit = NumberInFile(folder, unified ? "memory.max" : "memory.limit_in_bytes", "", INFINITY);

    if (limit < 0x1p62) /* version 1 has no word for no limit */
      room = PetscMin(room, limit - NumberInFile(folder, "memory.stat", unified ? "anon " : "total_rss ", 0));
  }
  return room;
}

PetscReal MemoryRoomInGroups(const char root[])
{
  char      line[PATH_MAX / 2];
  PetscReal room = INFINITY;

  (void)snprintf(line, sizeof(line), "%s/proc/self/cgroup", root);

  FILE *file = fopen(line, "re");

  while (file && fgets(line, sizeof(line), file)) { /* number:controllers:path */
    char *const controllers = strchr(line, ':'), *const path = controllers ? strchr(controllers + 1, ':') : NULL;

    if (!path) continue;
    *path = 0;
    if (path == controllers + 1 || strstr(controllers, "memory"))
      room = fmin(room, RoomInGroup(root, path == controllers + 1, path + 1));
  }
  if (file) (void)fclose(file);
  return room;
}

/* Other programs are left out of the count: they may end, or be swapped out. */
static PetscErrorCode RoomOnNode(MPI_Comm comm, PetscReal *room)
{
  PetscReal   resident = InUse("RssAnon:");
  PetscMPIInt ranks;
  MPI_Comm    node;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  if (ranks > 1) {
    PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
    PetscCallMPI(MPI_Comm_size(node, &ranks));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &resident, 1, MPIU_REAL, MPI_SUM, node));
    PetscCallMPI(MPI_Comm_free(&node));
  }

  const PetscReal installed = (PetscReal)sysconf(_SC_PHYS_PAGES) * (PetscReal)sysconf(_SC_PAGESIZE);

  *room = fmin(installed > 0 ? installed - resident : INFINITY, MemoryRoomInGroups("")) / ranks;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(MPI_Comm comm, PetscReal need, PetscReal *room)
{
  PetscFunctionBegin;
  *room = INFINITY;
  if (need >= SMALL) PetscCall(RoomOnNode(comm, room));
  *room = fmax(fmin(*room, fmin(RoomUnder(RLIMIT_AS, "VmSize:"), RoomUnder(RLIMIT_DATA, "VmData:"))), 0);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, room, 1, MPIU_REAL, MPI_MIN, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MemoryGetRoom(MPI_Comm comm, PetscReal need, PetscReal *room)
{
  PetscFunctionBegin;
  PetscCall(Measure(comm, need, room));
  if (need <= *room) PetscFunctionReturn(PETSC_SUCCESS);
  (void)malloc_trim(0); /* what has been freed may still be counted */
  PetscCall(Measure(comm, need, room));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MemoryRequire(MPI_Comm comm, PetscReal bytes, const char what[])
{
  PetscReal   room;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  bytes /= ranks;
  PetscCall(MemoryGetRoom(comm, bytes, &room));
  PetscCheck(bytes <= room, comm, PETSC_ERR_MEM, "out of memory: %s needs about %s on a rank, and %s are left", what,
             MemoryAmountOf(bytes).text, MemoryAmountOf(room).text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

MemoryAmount MemoryAmountOf(PetscReal bytes)
{
  MemoryAmount amount;

  if (bytes < 0x1p30) (void)snprintf(amount.text, sizeof(amount.text), "%.0f MiB", bytes / 0x1p20);
  else (void)snprintf(amount.text, sizeof(amount.text), "%.1f GiB", bytes / 0x1p30);
  return amount;
}
