"""The one-dimensional hard cases by the method of lines in SciPy, on rdsolve's own differences.

Each integrator is told the Jacobian's pattern: LSODA its band, and BDF and Radau its sparsity. The error to be reached
is the one that rdsolve makes at the case's own tolerance. Each of the four gets the loosest tolerance on one ladder
that reaches it, and the fastest of SciPy's counts.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from defaults import HARD
from rows import REPEATS, Row
from runs import Run, solve
from scipy.integrate import solve_ivp

Array = np.ndarray
LADDER = 10 ** -np.arange(2, 10, 0.5)
PATIENCE, CLOSE = 12, 2.5  # seconds; and the ratio of times within which one trial cannot tell which integrator is best


def faces(u: Array, periodic: bool = False) -> tuple[Array, Array]:
    """The mean and the difference on each face, the boundaries' included."""
    padded = np.concatenate((u[-1:], u, u[:1]) if periodic else (u[:1], u, u[-1:]))
    return (padded[1:] + padded[:-1]) / 2, padded[1:] - padded[:-1]


def second(u: Array, left: float, right: float) -> Array:
    """The second difference, given the values beyond the ends."""
    padded = np.concatenate(((left,), u, (right,)))
    return padded[2:] + padded[:-2] - 2 * u


def closed(u: Array) -> Array:
    return second(u, u[0], u[-1])


def across(flux: Array) -> Array:
    return flux[1:] - flux[:-1]


def aggregation(h: float, n: Array, c: Array) -> list[Array]:
    (mean, dn), dc = faces(n), faces(c)[1]
    return [across(0.1 * dn - 5 * mean * dc) / h**2, across(dc) / h**2 + n - c]


def screening(h: float, p: Array, n: Array, phi: Array) -> list[Array]:
    (mean_p, dp), (mean_n, dn), field = faces(p), faces(n), faces(phi)[1]
    poisson = 2000 / h**2 * second(phi, -8 - phi[0], 8 - phi[-1]) + 1e6 * (p - n)
    return [across(dp + mean_p * field) / h**2, across(dn - mean_n * field) / h**2, poisson]


def oregonator(h: float, u: Array, v: Array) -> list[Array]:
    return [closed(u) / h**2 + 100 * (u - u * u - 1.4 * v * (u - 0.002) / (u + 0.002)), 0.6 / h**2 * closed(v) + u - v]


def irradiation(h: float, v: Array, i: Array) -> list[Array]:
    net = 1e-3 - 1e15 * v * i
    return [1e-3 / h**2 * second(v, -v[0], -v[-1]) + net, 5000 / h**2 * second(i, -i[0], -i[-1]) + net]


def robertson(h: float, a: Array, b: Array, c: Array) -> list[Array]:
    one, two, d = 0.04 * a - 1e4 * b * c, 3e7 * b * b, 1e-3 / h**2
    return [d * closed(a) - one, d * closed(b) + one - two, d * closed(c) + two]


def kdv(h: float, u: Array) -> list[Array]:
    return [across(faces(3 * u * u + second(u, u[-1], u[0]) / h**2, True)[0]) / -h]


def droplet(h: float, u: Array) -> list[Array]:
    return [across(faces(u * u * u, True)[0] * faces(second(u, u[-1], u[0]), True)[1]) / -(h**4)]


@dataclass
class Line:
    rate: Callable[..., list[Array]]
    length: float
    reach: int = 1
    periodic: bool = False


LINES = [Line(aggregation, 1), Line(screening, 1), Line(oregonator, 30), Line(irradiation, 1), Line(robertson, 1)]
LINES += [Line(kdv, 40, 2, True), Line(droplet, 8, 2, True)]


def integrate(line: Line, first: Array, end: float, method: str, rtol: float, atol: Array, patience: float) -> Array:
    """Fields are interleaved, and a ring is folded in two, so that the Jacobian is a narrow band."""
    fields, n = first.shape
    order = np.arange(n)
    if line.periodic:
        order = np.column_stack((order[: n // 2], order[: n // 2 - 1 : -1])).ravel()
    back, h, deadline = np.argsort(order), line.length / n, time.perf_counter() + patience

    def rate(_: float, y: Array) -> Array:
        if time.perf_counter() > deadline:
            raise TimeoutError
        if line.periodic:
            return line.rate(h, y[back])[0][order]
        return np.column_stack(line.rate(h, *y.reshape(n, fields).T)).ravel()

    band = fields * (line.reach * (1 + line.periodic) + 1) - 1
    pattern: dict[str, object] = {"lband": band, "uband": band}
    if method != "LSODA":
        gap = abs(order[:, None] - order)
        near = scipy.sparse.csr_matrix((np.minimum(gap, n - gap) if line.periodic else gap) <= line.reach)
        pattern = {"jac_sparsity": scipy.sparse.kron(near, np.ones((fields, fields)))}
    start = first.T[order].ravel()
    result = solve_ivp(rate, (0, end), start, method, t_eval=[end], rtol=rtol, atol=np.tile(atol, n), **pattern)
    if not result.success:
        raise ArithmeticError(result.message)
    return result.y[:, -1].reshape(n, fields)[back].T


def against_scipy(line: Line) -> Iterator[Row]:
    name = line.rate.__name__
    flags = (HARD / f"{name}.opts", "-rd_drift", "central")  # as the rates above have it
    converged = solve("converged", *flags, "-rd_accuracy", 1e-9)
    (_, first), (end, exact) = converged.snapshots()
    sizes = np.sqrt(np.mean(exact**2, axis=1))

    def error(found: Array) -> float:
        return float((np.sqrt(np.mean((found - exact) ** 2, axis=1)) / sizes).max())

    def attempt(method: str, rtol: float, patience: float) -> tuple[float, float]:
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            found = integrate(line, first, end, method, rtol, rtol * sizes / 10, patience)
        return time.perf_counter() - began, error(found)

    def ours_at(*tolerance: object) -> Run:
        return solve("ours", *flags, *tolerance)

    wanted = max(error(ours_at().last()), 1e-7)  # below that, the converged run's own error would count

    def will_do(tolerance: float) -> bool:
        try:
            return error(ours_at("-rd_accuracy", tolerance).last()) <= 1.001 * wanted
        except RuntimeError:  # a run may fail at the loosest ones
            return False

    loosest = next(filter(will_do, LADDER))
    times: dict[tuple[str, float], float] = {}
    for method in ("LSODA", "BDF", "Radau"):
        for rtol in LADDER:
            try:
                seconds, reached = attempt(method, rtol, CLOSE * min(times.values(), default=PATIENCE))
            except TimeoutError:
                break
            except (ArithmeticError, RuntimeError, ValueError):
                continue
            if reached <= wanted:
                times[method, rtol] = seconds
                break
    if not times:
        raise RuntimeError(f"SciPy was not as exact on {name} within {CLOSE * PATIENCE} s")
    ours = own = math.inf
    for _ in range(REPEATS):  # in turn, and the fastest of each counts
        ours, own = min(ours, ours_at("-rd_accuracy", loosest).seconds), min(own, ours_at().seconds)
        times = {rival: min(seconds, attempt(*rival, 60)[0]) for rival, seconds in times.items()}
    chosen, best = min(times.items(), key=lambda item: item[1])
    detail = f"{best:.3g} s / {ours:.3g} s; error {wanted:.0e}; {chosen[0]} at {chosen[1]:.0e}, ours at {loosest:.0e}"
    yield Row(f"SciPy / default, at equal error: {name}", best / ours, "at least", 10, detail)
    yield Row(f"the same, ours at the case's tolerance: {name}", best / own, "at least", None, f"{own:.3g} s")


def scipy_lines() -> Iterator[Row]:
    for line in LINES:
        yield from against_scipy(line)
