"""Runs programs for the benchmarks, and measures them."""

import csv
import json
import os
import shutil
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("BUILD", "build")
PROGRAM = BUILD / "bin" / "rdsolve"
RELEASE = "8f6012c"  # the last one
SCRATCH = BUILD / "bench" / "runs"
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
}

# The paper's cases, with the tolerance delta of their solves.
PAPER = {
    "allen-cahn-disk": 1e-7,
    "allen-cahn-two-disks": 1e-7,
    "cahn-hilliard-circles": 1e-7,
    "cahn-hilliard-sinusoid": 1e-7,
    "cahn-hilliard-random": 1e-6,
    "sixth-order": 5e-6,
    "schnakenberg": 1e-7,
    "wolf-deer": 5e-6,
}
SMALLER = {"pfhub-3a": ("-rd_domain", "0,192", "-da_grid_x", 240, "-da_grid_y", 240)}  # the corner that it fills


def case(name: str) -> Path:
    return ROOT / "options" / f"{name}.opts"


class Process:
    """A program that starts at once; `wait` gives what it printed, and sets its time and peak memory."""

    def __init__(self, *command: object) -> None:
        self.command = [str(word) for word in command]
        self.began = time.monotonic()
        # A child's peak memory starts from its parent's, so a small parent stands between. They die together.
        measured = ["time", "-q", "-f", "\n%M", "setpriv", "--pdeathsig", "KILL", *self.command]
        self.child = subprocess.Popen(
            measured, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self.seconds, self.peak_bytes = 0.0, 0

    def wait(self, timeout: float = 3600) -> str:
        assert self.child.stdout
        (timer := threading.Timer(timeout, self.child.kill)).start()
        try:
            printed = self.child.stdout.read()
        finally:
            timer.cancel()
        self.seconds = time.monotonic() - self.began
        if self.child.wait():
            raise RuntimeError(f"{' '.join(self.command)} failed:\n{printed}")
        printed, _, kibibytes = printed.rstrip().rpartition("\n")
        self.peak_bytes = int(kibibytes) * 1024
        return printed


@dataclass
class Run:
    """A finished run of rdsolve."""

    folder: Path
    printed: str
    wall_seconds: float
    peak_bytes: int

    def __post_init__(self) -> None:
        self.summary: dict[str, Any] = json.loads((self.folder / "summary.json").read_text())
        self.seconds: float = self.summary["solve_seconds"]

    def table(self, name: str) -> list[dict[str, str]]:
        with (self.folder / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def snapshots(self) -> list[tuple[float, np.ndarray]]:
        """Each one's time, and its fields along the first axis."""
        found = []
        for path in sorted((self.folder / "snapshots").glob("*.h5")):
            with h5py.File(path) as file:
                found.append((float(file.attrs["time"]), np.array([file[name] for name in self.summary["fields"]])))
        return found

    def last(self) -> np.ndarray:
        return self.snapshots()[-1][1]


def start(folder: Path, *flags: object, ranks: int = 1, threads: int = 1, program: Path = PROGRAM) -> Process:
    shutil.rmtree(folder, ignore_errors=True)
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    return Process(
        "env", f"OMP_NUM_THREADS={threads}", *launcher, program, *flags, "-rd_output_dir", folder, "-rd_quiet"
    )


def finish(folder: Path, process: Process, timeout: float = 3600) -> Run:
    printed = process.wait(timeout)
    return Run(folder, printed, process.seconds, process.peak_bytes)


def solve(
    name: str, *flags: object, ranks: int = 1, threads: int = 1, program: Path = PROGRAM, timeout: float = 3600
) -> Run:
    """Runs rdsolve into the scratch folder of this name. A run that fails or is too slow raises RuntimeError."""
    return finish(SCRATCH / name, start(SCRATCH / name, *flags, ranks=ranks, threads=threads, program=program), timeout)


def build_release() -> Path:
    """The release's own tree, from git's history, built once."""
    folder = BUILD / "bench" / RELEASE
    if not (folder / "build" / "bin" / "rdsolve").exists():
        folder.mkdir(parents=True, exist_ok=True)
        Process("git", "-C", ROOT, "archive", "--output", folder / "tree.tar", RELEASE).wait()
        shutil.unpack_archive(folder / "tree.tar", folder)
        Process("env", "-u", "MAKEFLAGS", "make", "-C", folder, "BUILD=build").wait()
    return folder


def event_seconds(log: str, event: str) -> float:
    """From the output of -log_view."""
    return sum(float(line.split()[3]) for line in log.splitlines() if line.startswith(event + " "))


def check_agreement(a: np.ndarray, b: np.ndarray, tolerance: float = 1e-6) -> None:
    difference = abs(a - b).max()
    if not difference <= tolerance:
        raise RuntimeError(f"two answers that should agree differ by {difference:.2g}")
