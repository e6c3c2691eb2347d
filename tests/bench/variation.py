"""Total-variation flow of a disk on 256^2: plain Chambolle-Pock in C over rdsolve, at equal error.

Both take the same steps of backward Euler, and the error is the RMS distance from those steps solved far better. The rival
gets the best of its step sizes, and stops just where it has that error; rdsolve chooses its own.
"""

from collections.abc import Iterator

import numpy as np
from rows import Row, race
from runs import BUILD, SCRATCH, Process, solve

POINTS, DT, STEPS = 256, 0.01, 4
TAUS = (8e-4, 4e-4, 2e-4)  # the primal step; the dual one follows from it
DISK, RESULT = SCRATCH / "disk.bin", SCRATCH / "chambolle.bin"


def rms(a: np.ndarray) -> float:
    return float(np.sqrt(np.mean(a**2)))


def rival(scheme: str, iterations: int, tau: float) -> tuple[float, np.ndarray]:
    printed = Process(BUILD / "bench" / "chambolle", scheme, POINTS, DT, STEPS, iterations, tau, DISK, RESULT).wait()
    return float(printed), np.fromfile(RESULT).reshape(POINTS, POINTS)


def best(scheme: str, reference: np.ndarray, error: float) -> tuple[float, int, float]:
    """Its seconds, iterations and step size. The error is taken as a power of the iterations between two runs."""
    found = []
    for tau in TAUS:
        iterations, errors = 200, [rms(rival(scheme, 200, tau)[1] - reference)]
        while len(errors) < 2 or errors[-1] > error:
            iterations *= 2
            seconds, u = rival(scheme, iterations, tau)
            errors.append(rms(u - reference))
            if found and errors[-1] > error and STEPS * iterations > min(found)[1]:
                break
        else:
            part = 2 ** -(np.log(error / errors[-1]) / np.log(errors[-2] / errors[-1]))
            found.append((part * seconds, round(part * STEPS * iterations), tau))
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
    (ours,) = race([*flags, "-snes_atol", 10])
    error = rms(ours.last()[0] - references["same"])
    for scheme, work, target in (("same", "on the same scheme", 5), ("forward", "on forward differences", None)):
        seconds, iterations, tau = best(scheme, references[scheme], error)
        detail = f"{seconds:.3g} s / {ours.seconds:.3g} s; {iterations} / {ours.summary['iterations']} iterations"
        detail += f"; error {error:.2g}; tau {tau:g}"
        yield Row(f"total variation: Chambolle-Pock {work} / ours", seconds / ours.seconds, "at least", target, detail)
