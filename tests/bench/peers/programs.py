"""Installs and launches the programs, each in a process of its own with one thread."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from problems import Answer, Problem, Settings, wants_repeat

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
BUILD = ROOT / os.environ.get("BUILD", "build")
ENVIRONMENT = {
    **os.environ,
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_MAX_THREADS"], "1"),
    # Without these, glibc gives NumPy's temporaries back to the system, and each new one faults its pages in.
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    # Such Open MPI processes share a session folder and remove it, so each run also gets its own TMPDIR.
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "FIPY_SOLVERS": "scipy",
    "XDG_CACHE_HOME": str(BUILD / "cache"),
}


class Failure(Exception):
    """A program would not install, or a run gave no answer."""


class TooSlow(Failure):
    pass


@dataclass
class Run(Answer):
    seconds: list[float]  # of each repeat, without start-up
    startup: float

    @classmethod
    def load(cls, path: Path) -> "Run":
        with np.load(path) as file:
            return cls(file["state"], *(file[key].tolist() for key in ("time", "steps", "seconds", "startup")))


def cause(errors: str) -> str:
    """The line that says most: the last of a Python traceback, pip's first error, or else the first with words."""
    lines = [line.strip() for line in errors.splitlines() if any(map(str.isalpha, line))] or [""]
    if lines[0].startswith("Traceback"):
        return lines[-1]
    return next((line for line in lines if line.lower().startswith("error")), lines[0])


def launch(command: list[Any], timeout: float | None = None, **environment: str) -> None:
    try:
        done = subprocess.run(
            [str(word) for word in command],
            env={**ENVIRONMENT, **environment},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        raise TooSlow(f"no answer in {timeout:g} s") from None
    except OSError as error:
        raise Failure(str(error)) from None
    if done.returncode:
        raise Failure(cause(done.stderr) or f"status {done.returncode}")


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


@dataclass(frozen=True)
class Peer:
    title: str
    module: str
    package: str
    build_needs: tuple[str, ...] = ()  # for a package that is built from source
    environment: str = "venv"

    @property
    def venv(self) -> Path:
        return BUILD / "peers" / self.environment

    @property
    def pins(self) -> Path:
        return HERE / f"{self.environment}.txt"

    def version(self) -> str:
        pins = dict(line.lower().split("==") for line in self.pins.read_text().splitlines() if "==" in line)
        return f"{self.package} {pins[self.package]}"

    def identity(self, problem: Problem, converged: bool) -> str:
        """What a cached run depends on, beside the problem and the settings."""
        return self.version()

    def install(self) -> None:
        stamp = self.venv / f"{self.package}-{digest(self.pins.read_bytes())}.installed"
        if stamp.exists():
            return
        print(f"Installing {self.version()} into {self.venv}", file=sys.stderr, flush=True)
        pip = [self.venv / "bin" / "python", "-m", "pip", "install", "-q", "-c", self.pins]
        try:
            if not (self.venv / "bin" / "pip").exists():
                launch([sys.executable, "-m", "venv", self.venv])
            launch([*pip, "numpy", "scipy", *(self.build_needs or [self.package])])
            if self.build_needs:
                # Dedalus's setup.py wants to be told where MPI and FFTW are, though mpicc finds both.
                paths = {name: os.environ.get(name, "/usr") for name in ("MPI_PATH", "FFTW_PATH")}
                launch([*pip, "--no-build-isolation", self.package], None, CC="mpicc", **paths)
        except Failure as failure:
            raise Failure(f"would not install: {failure}") from None
        stamp.touch()

    def run(self, problem: Problem, settings: Settings, repeat: bool = False, timeout: float | None = None) -> Run:
        job = {"module": self.module, "problem": problem.name, "end": problem.end, "probe": problem.probe}
        with tempfile.TemporaryDirectory() as folder:
            job_file, result = Path(folder, "job.json"), Path(folder, "result.npz")
            job_file.write_text(json.dumps({**job, "settings": settings, "repeat": repeat, "launched": time.time()}))
            launch([self.venv / "bin" / "python", "-B", HERE / "worker.py", job_file, result], timeout, TMPDIR=folder)
            return Run.load(result)

    def describe(self, settings: Settings) -> str:
        return ", ".join(f"{name} {value}" for name, value in settings.items())


@dataclass(frozen=True)
class Rdsolve:
    """Its settings are flags without the leading -rd_, and n for the grid."""

    title: str
    binary: Path = BUILD / "bin" / "rdsolve"

    def version(self) -> str:
        return "this build"

    def identity(self, problem: Problem, converged: bool) -> str:
        """A converged answer outlives changes to the program; a search for the loosest tolerance does not."""
        files = [] if converged else [self.binary, *sorted((BUILD / "lib").glob("*.so")), self.case(problem)]
        return digest(*(file.read_bytes() for file in files))

    def case(self, problem: Problem) -> Path:
        for folder in (HERE, ROOT / "options"):
            if (path := folder / f"{problem.case}.opts").exists():
                return path
        raise Failure(f"options/{path.name} is missing")

    def install(self) -> None:
        if not self.binary.exists():
            raise Failure(f"{self.binary} is not built")

    def run(self, problem: Problem, settings: Settings, repeat: bool = False, timeout: float | None = None) -> Run:
        run = self.run_once(problem, settings, timeout)
        while repeat and wants_repeat(run.seconds):
            again = self.run_once(problem, settings, timeout)
            run.seconds += again.seconds
            run.startup = min(run.startup, again.startup)
        return run

    def run_once(self, problem: Problem, settings: Settings, timeout: float | None) -> Run:
        problem = replace(problem, n=settings.get("n", problem.n))
        flags: list[Any] = self.describe({**settings, "n": problem.n}).split()
        flags += ["-ts_max_time", problem.end, "-rd_output_times", problem.end, "-rd_quiet"]
        if problem.probe:
            flags += ["-rd_probe", ",".join(repr(index * problem.spacing) for index in reversed(problem.probe))]
        with tempfile.TemporaryDirectory() as parent:
            folder, start = Path(parent, "run"), time.perf_counter()
            launch([self.binary, self.case(problem), *flags, "-rd_output_dir", folder], timeout, TMPDIR=parent)
            elapsed = time.perf_counter() - start
            summary = json.loads((folder / "summary.json").read_text())
            with h5py.File(max((folder / "snapshots").glob("*.h5"))) as file:
                state = np.array([file[name][...] for name in summary["fields"]])
        if problem.disk:
            x, y = problem.points()
            inside = np.hypot(x - problem.length / 2, y - problem.length / 2) < problem.disk.radius
            state = np.array([x, y, *state])[:, inside]
        times = summary["probes"][0]["crossings"] if problem.probe else [summary["time"]]
        if not times:
            raise Failure(f"the probe kept its sign up to t = {problem.end:g}")
        return Run(state, times[0], summary["steps"], [summary["solve_seconds"]], elapsed - summary["solve_seconds"])

    def describe(self, settings: Settings) -> str:
        return " ".join(
            f"-da_grid_x {value} -da_grid_y {value}" if name == "n" else f"-rd_{name} {value}"
            for name, value in settings.items()
        )


Program = Peer | Rdsolve

DEDALUS_NEEDS = ("cython", "mpi4py", "setuptools", "wheel")
PROGRAMS: dict[str, Program] = {
    "rdsolve": Rdsolve("rdsolve"),
    "pdhg": Rdsolve("rdsolve, pdhg"),
    "etdrk4": Peer("ETDRK4 in NumPy", "with_etdrk4", "scipy"),
    "rkstiff": Peer("rkstiff", "with_rkstiff", "rkstiff"),
    "dedalus": Peer("Dedalus 3", "with_dedalus", "dedalus", DEDALUS_NEEDS),
    "dedalus2": Peer("Dedalus 2", "with_dedalus2", "dedalus", DEDALUS_NEEDS, "venv-dedalus2"),
    "py-pde": Peer("py-pde", "with_py_pde", "py-pde"),
    "fipy": Peer("FiPy", "with_fipy", "fipy"),
}
