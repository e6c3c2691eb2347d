/* The limits of control groups, in made-up copies of /proc and /sys, and failed allocations. */
#include "harness.h"
#include <sys/stat.h>
#include "base/blame.h"
#include "base/memory.h"

static void Write(const char path[], const char text[])
{
  char folder[PATH_MAX];

  for (const char *slash = path; (slash = strchr(slash + 1, '/'));) {
    (void)snprintf(folder, sizeof(folder), "%.*s", (int)(slash - path), path);
    (void)mkdir(folder, 0700);
  }

  FILE *file = fopen(path, "w");

  if (!file || fputs(text, file) < 0 || fclose(file)) FAIL("cannot write %s", path);
}

TEST(the_tightest_group_above_the_process_counts)
{
  Write("two/proc/self/cgroup", "0::/job/step/task\n");
  Write("two/sys/fs/cgroup/job/step/task/memory.max", "max\n");
  Write("two/sys/fs/cgroup/job/step/memory.max", "8000\n");
  Write("two/sys/fs/cgroup/job/memory.max", "9000\n");
  Write("two/sys/fs/cgroup/job/memory.stat", "anon_thp 1\nanon 2000\nfile 6000\n");
  assert_near(MemoryRoomInGroups("two"), 7000, 0);

  Write("one/proc/self/cgroup", "5:cpu:/other\n4:memory:/docker/abc\n0::/\n");
  Write("one/sys/fs/cgroup/memory/other/memory.limit_in_bytes", "10\n");
  Write("one/sys/fs/cgroup/memory/docker/memory.limit_in_bytes", "9223372036854771712\n");
  Write("one/sys/fs/cgroup/memory/memory.limit_in_bytes", "5000\n");
  Write("one/sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 1500\ntotal_rss_huge 2\n");
  assert_near(MemoryRoomInGroups("one"), 3500, 0);
  assert_true(isinf(MemoryRoomInGroups("none")));
}

TEST(a_failed_allocation_is_out_of_memory)
{
  Complaint complaint = {""};
  char     *block;

  OK(PetscPushErrorHandler(BlameKeep, &complaint));

#if !defined(__SANITIZE_ADDRESS__) /* which ends the program instead */
  assert_int_equal(PetscMalloc((size_t)1 << 60, &block), PETSC_ERR_MEM);
  assert_non_null(strstr(complaint.text, "out of memory"));
#endif
  (void)block;
  OK(PetscPopErrorHandler());
  OK(MemoryRequire(PETSC_COMM_SELF, 0x1p24, "a little"));
  assert_refused(MemoryRequire(PETSC_COMM_SELF, 0x1p60, "the sea"), "out of memory: the sea needs about");
}

RUN_TESTS(cmocka_unit_test(the_tightest_group_above_the_process_counts),
          cmocka_unit_test(a_failed_allocation_is_out_of_memory))
