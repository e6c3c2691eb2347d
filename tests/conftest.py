"""Runs the built programs for the tests, and prints the closing count."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import pytest

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / os.environ.get("BUILD", "build")
IN_CONDA = Path(os.environ.get("CONDA_PREFIX", "/absent"), "lib", "pkgconfig", "PETSc.pc").exists()
RDSOLVE = BUILD / "bin" / "rdsolve"
# Open MPI processes that start without mpiexec share a session folder, and the first to end removes it.
SESSIONS = tempfile.TemporaryDirectory()
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_orte_tmpdir_base": SESSIONS.name,
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",  # mpiexec would wait a second or two after a rank has failed
    "HWLOC_COMPONENTS": "-linuxio,-pci,-opencl,-gl",  # a search for devices is a fifth of a start
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "XDG_CACHE_HOME": str(BUILD / "cache"),
    "PYTHONPATH": os.pathsep.join(filter(None, [str(BUILD / "python"), os.environ.get("PYTHONPATH")])),
}
sys.path.insert(0, str(BUILD / "python"))
os.environ["XDG_CACHE_HOME"] = ENVIRONMENT["XDG_CACHE_HOME"]  # for the runs within this process


def case(name):
    return ROOT / "options" / f"{name}.opts"


def launcher(ranks):
    """The ranks of a worker of xdist share one core. On two they would each wait out the time slices of other tests."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    cores = sorted(os.sched_getaffinity(0))
    pinned = ["taskset", "-c", str(cores[int(worker.removeprefix("gw")) % len(cores)])] if worker else []
    return [*pinned, "mpiexec", "-n", str(ranks)]


def command(program, *args, ranks=1):
    return [*(launcher(ranks) if ranks > 1 else []), str(program), *map(str, args)]


def execute(program, *args, ranks=1, status=0, cwd=None, timeout=240, env=None):
    """Runs a program and checks its exit status, unless that is None."""
    done = subprocess.run(
        command(program, *args, ranks=ranks),
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
        check=False,
    )
    assert status is None or done.returncode == status, f"status {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


class Results:
    """A folder of results, with what the run printed."""

    def __init__(self, folder, done=None):
        self.folder = Path(folder)
        self.stdout, self.stderr = (done.stdout, done.stderr) if done else ("", "")

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    def table(self, name):
        with (self.folder / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def column(self, name):
        return [float(row[name]) for row in self.table("history.csv")]

    @property
    def snapshots(self):
        return sorted((self.folder / "snapshots").glob("*.h5"))

    def field(self, name="u", snapshot=-1):
        with h5py.File(self.snapshots[snapshot]) as file:
            return file[name][...]


@pytest.fixture
def solve(tmp_path):
    """solve(flags...) runs rdsolve into a new folder and returns its Results."""
    folders = (tmp_path / f"run{i}" for i in range(10000))

    def run(*args, **options):
        folder = next(folders)
        return Results(folder, execute(RDSOLVE, *args, "-rd_output_dir", folder, cwd=tmp_path, **options))

    return run


@pytest.fixture
def refuse(solve):
    """refuse(flags...) checks that rdsolve takes them as bad input and writes nothing, and returns its message."""

    def run(*args, **options):
        results = solve(*args, status=2, **options)
        assert not results.folder.exists()
        assert "PETSC ERROR" not in results.stdout + results.stderr
        return results.stderr

    return run


def pytest_collection_modifyitems(config, items):
    if not IN_CONDA:
        return
    left_out = [item for item in items if item.get_closest_marker("debian") or "browse" in item.fixturenames]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


def pytest_unconfigure(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter and not hasattr(config, "workerinput"):
        passed, failed, errors = (len(reporter.stats.get(key, [])) for key in ("passed", "failed", "error"))
        print(f"{passed} passed, {failed + errors} failed")
