"""Total-variation flow of a disk on 256^2: plain Chambolle-Pock in C over rdsolve, at equal error.

Both take the same steps of backward Euler, and the error is the RMS distance from those steps solved far better. Each
stops as soon as it has that error. The rival gets the best of its step sizes, and rdsolve chooses its own.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from rows import Row, race
from runs import BUILD, SCRATCH, Process, solve

POINTS, DT, STEPS, GROWTH = 256, 0.01, 4, 1.3
TAUS = (2e-4, 2.8e-4, 4e-4, 5.6e-4, 1.4e-4)  # the primal step; the dual one follows from it
TOLERANCES = (100, 70, 50, 35, 25, 17, 12, 8, 6, 4, 3, 2)  # of rdsolve, as -snes_atol
DISK, RESULT = SCRATCH / "disk.bin", SCRATCH / "chambolle.bin"


def rms(a: np.ndarray) -> float:
    return float(np.sqrt(np.mean(a**2)))


@cache
def rival(scheme: str, iterations: int, tau: float) -> tuple[float, np.ndarray]:
    printed = Process(BUILD / "bench" / "chambolle", scheme, POINTS, DT, STEPS, iterations, tau, DISK, RESULT).wait()
    return float(printed), np.fromfile(RESULT).reshape(POINTS, POINTS)


def best(scheme: str, reference: np.ndarray, error: float) -> tuple[float, int, float]:
    """Its seconds, iterations and step size. The error is taken as a power of the iterations between two runs."""
    found: list[tuple[float, int, float]] = []
    for tau in TAUS:
        iterations, before = 128, np.inf
        while not found or STEPS * iterations < GROWTH * min(found)[1]:
            seconds, u = rival(scheme, iterations, tau)
            left = rms(u - reference)
            if left <= error:
                part = GROWTH ** -(np.log(error / left) / np.log(before / left))
                found.append((part * seconds, round(part * STEPS * iterations), tau))
                break
            iterations, before = round(GROWTH * iterations), left
    return min(found)


def variation() -> Iterator[Row]:
    x = (np.arange(POINTS) + 0.5) / POINTS - 0.5
    disk = np.clip(0.5 + POINTS * (0.25 - np.hypot(x, x[:, None])), 0, 1)
    SCRATCH.mkdir(parents=True, exist_ok=True)
    disk.tofile(DISK)
    np.save(SCRATCH / "disk.npy", disk)
    flags: list[object] = ["-rd_fields", "u", "-rd_equation_u", "div(unit(grad(u)))", "-rd_bc", "noflux"]
    flags += ["-rd_data_f", SCRATCH / "disk.npy", "-rd_initial_u", "f", "-ts_dt", DT, "-ts_max_time", STEPS * DT]
    flags += ["-da_grid_x", POINTS, "-da_grid_y", POINTS]
    references = {"same": solve("reference", *flags).last()[0], "forward": rival("forward", 12000, TAUS[-1])[1]}
    tolerances = iter(TOLERANCES)
    for error in (1e-3, 1e-4):
        trials = ((t, solve("trial", *flags, "-snes_atol", t).last()[0]) for t in tolerances)
        tolerance = next(t for t, u in trials if rms(u - references["same"]) <= error)
        (ours,) = race([*flags, "-snes_atol", tolerance])
        for scheme, reference in references.items():
            seconds, iterations, tau = best(scheme, reference, error)
            work = f"total variation to {error:g}: Chambolle-Pock, {scheme} scheme / ours"
            detail = f"{seconds:.3g} s / {ours.seconds:.3g} s; {iterations} / {ours.summary['iterations']} iterations"
            target = 5 if (scheme, error) == ("same", 1e-3) else None
            yield Row(work, seconds / ours.seconds, "at least", target, f"{detail}; tau {tau:g}")
