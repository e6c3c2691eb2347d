"""Whole runs with a library's routines over whole runs with ours, which must gain GAIN to be worth keeping.

FFTW_LIBRARIES may list other builds of libfftw3.so.3, with colons between. The fastest counts.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from rows import REPEATS, Row, race, ratio_of
from runs import BUILD, PROGRAM, ROOT, SCRATCH, Process, Run, case, check_agreement, finish

GAIN = 1.25
HARD = ROOT / "tests" / "bench" / "hard"


def with_fftw(index: int, library: str, flags: list[object]) -> Run:
    """Each build has its own wisdom, so only its first run measures plans."""
    folder = SCRATCH / f"fftw{index}"
    setting = [f"LD_PRELOAD={library}", f"XDG_CACHE_HOME={BUILD / 'bench' / f'wisdom{index}'}"]
    results = ["-rd_output_dir", folder, "-rd_overwrite", "-rd_quiet"]
    return finish(folder, Process("env", *setting, PROGRAM, *flags, "-fft_type", "fftw", *results))


def fftw() -> Iterator[Row]:
    libraries = ["", *filter(None, os.environ.get("FFTW_LIBRARIES", "").split(":"))]
    cases: dict[str, list[object]] = {
        "cahn-hilliard-circles": ["-ts_max_steps", 1000],
        "allen-cahn-two-disks": ["-ts_max_steps", 200],
        "gray-scott": ["-ts_max_steps", 100],
        "pfhub-1b": ["-ts_max_time", 1000],
        "cahn-hilliard-3d": ["-ts_max_steps", 50],
    }
    for name, limit in cases.items():
        flags = [case(name), *limit]
        (ours,) = race(flags)
        runs = [with_fftw(i, library, flags) for _ in range(REPEATS) for i, library in enumerate(libraries)]
        theirs = min(runs, key=lambda run: run.seconds)
        check_agreement(theirs.last(), ours.last(), 1e-3)
        yield ratio_of(f"-fft_type fftw / simd, {name}", theirs, ours, "at least", GAIN)


def lapack() -> Iterator[Row]:
    programs: tuple[Path, ...] = (BUILD / "bench" / "lapack", PROGRAM)
    for name in ("aggregation", "droplet", "oregonator", "robertson", "kdv"):
        flags: list[object] = [HARD / f"{name}.opts", "-rd_accuracy", 1e-5]
        theirs, ours = race(flags, flags, programs=programs)
        check_agreement(theirs.last(), ours.last(), 1e-3 * abs(ours.last()).max())
        yield ratio_of(f"LAPACK's band LU / ours, {name}", theirs, ours, "at least", GAIN)
