"""Runs under a limit on their address space."""

import json
import re
import sys

import pytest
from conftest import RDSOLVE, Results, execute

HEAT = ["-rd_fields", "u", "-rd_equation_u", "lap(u) - u", "-rd_initial_u", 1, "-rd_domain", "0,1", "-rd_bc", "noflux"]
HEAT += ["-da_grid_x", 300, "-da_grid_y", 300, "-ts_dt", 0.5, "-ts_max_time", 1, "-rd_output_dir", "run"]
REGION = ["-rd_region", "hypot(x - 0.5, y - 0.5) < 0.45"]


def capped(folder, mebibytes, *flags):
    words = ["-c", f'ulimit -v {1024 * mebibytes} && exec "$0" "$@"', RDSOLVE, *HEAT, *flags]
    return execute("sh", *words, cwd=folder, status=None, env={"MALLOC_ARENA_MAX": "1", "OMP_NUM_THREADS": "1"})


def at_the_estimate(folder, *flags):
    """Raises the limit by what each refusal says is lacking."""
    huge = capped(folder, 1000, "-da_grid_x", 10**6)
    cap = 1000 - int(re.findall(r"(\d+) MiB are left", huge.stderr)[0]) + 10
    for _ in range(4):
        done = capped(folder, cap, *flags)
        if done.returncode != 2:
            return done
        assert not (folder / "run").exists()
        need, left = map(int, re.findall(r"need about (\d+) MiB more memory, and (\d+) MiB", done.stderr)[0])
        cap += need - left + 2
    raise AssertionError(done.stderr)


def test_a_region_fits_in_the_memory_that_it_asks_for(tmp_path):
    done = at_the_estimate(tmp_path, *REGION)
    assert done.returncode == 0, done.stderr
    assert Results(tmp_path / "run").field()[150, 150] == pytest.approx(1 / 1.5**2)


def test_a_later_shortage_is_a_failure_with_a_whole_folder(tmp_path):
    """The estimate does not know of the 3,000 vectors that PETSc is asked for."""
    done = capped(tmp_path, 1500, "-ksp_type", "gcr", "-ksp_gcr_restart", 1500)
    assert done.returncode == 1 and "rdsolve: out of memory" in done.stderr
    summary = Results(tmp_path / "run").summary
    assert summary["status"] == "failed" and "out of memory" in summary["cause"]
    assert (tmp_path / "run" / "report.html").exists()
    execute(RDSOLVE, "-rd_resume", "run", "-ksp_gcr_restart", 30, cwd=tmp_path)
    assert Results(tmp_path / "run").field() == pytest.approx(1 / 1.5**2)


SHORT = """
import resource, sys, rdsolve
from rdsolve._native import Handle
def decay(points, **more):
    return rdsolve.solve({"u": "lap(u) - u"}, initial=1, points=points, dt=0.5, time=1, **more)["u"][-1].mean()
def short(handle, progress, solve=Handle.solve):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 30 * 2**20, -1))
    try: solve(handle, progress)
    finally: resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
Handle.solve = short
try: decay((400, 400), output="run", options={"rd_preconditioner": "multigrid"})
except MemoryError as error:
    if sys.argv[1] != "1": raise
    print(error)
print(f"{decay(8):.6f}")
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_python_gets_a_memory_error_and_on_one_rank_goes_on(tmp_path, ranks):
    """Of several ranks one may run short alone, after which MPI is of no use."""
    done = execute(
        sys.executable, "-B", "-c", SHORT, ranks, cwd=tmp_path, ranks=ranks, timeout=30, status=int(ranks > 1)
    )
    if ranks == 1:
        assert "out of memory" in done.stdout and "0.444444" in done.stdout
        assert json.loads((tmp_path / "run" / "summary.json").read_text())["status"] == "failed"
    else:
        assert "MemoryError: out of memory" in done.stderr
