"""How a problem of the corpus is entered and judged, and the methods behind its answers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import rdsolve
from numpy import cosh, exp, pi, sqrt
from scipy import optimize
from scipy.special import erf, erfc

Array = Any
Answer = Callable[..., Any]  # of t and the coordinates: the one field, or a tuple of all in their order


@dataclass
class Case:
    equations: dict[str, str]
    arguments: dict[str, Any]
    answer: Answer
    finest: float  # the least target that it is held to

    @property
    def dimensions(self) -> int:
        return len(self.arguments["domain"]) if isinstance(self.arguments["domain"], list) else 1

    def solve(self, **numerics: Any) -> rdsolve.Run:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rdsolve.RunWarning)
            return rdsolve.solve(self.equations, **{**self.arguments, **numerics}, progress=False)


CASES: dict[str, Case] = {}


def case(equations: str | dict[str, str], finest: float | None = None, **arguments: Any) -> Callable[[Answer], Answer]:
    """Enters the function below as the answer of a problem, under its name."""

    def enter(answer: Answer) -> Answer:
        line = not isinstance(arguments["domain"], list)
        typed = {"u": equations} if isinstance(equations, str) else equations
        CASES[answer.__name__] = Case(typed, arguments, answer, finest or (1e-5 if line else 1e-3))
        return answer

    return enter


def scale(states: Array, weight: Array) -> float:
    """Of a field's last snapshot: the lesser of its size and its greatest distance from its first mean. The size counts
    down to 1e-4 of that distance."""
    origin = np.average(states[0], weights=weight)
    distance = sqrt(np.average((states - origin) ** 2, axis=1, weights=weight).max())
    size = sqrt(np.average(states[-1] ** 2, weights=weight))
    return float(max(min(distance, max(size, 1e-4 * distance)), 1e-9 * size, 1e-300))


def true_errors(problem: Case, run: rdsolve.Run) -> tuple[float, dict[str, float]]:
    """The worst RMS error over its scale at the snapshots, and each field's at the end, in its own units."""
    axes = [axis for axis in (run.z, run.y, run.x) if axis is not None]
    points = np.meshgrid(*axes, indexing="ij", sparse=True)[::-1]
    volume = points[0] ** {"cylindrical": 1, "spherical": 2}.get(problem.arguments.get("geometry", ""), 0)
    volume = volume * np.gradient(run.x)
    worst, last = 0.0, {}
    for k, t in list(enumerate(run.t))[1:]:
        answer = problem.answer(t, *points)
        for field, right in zip(run.fields, answer if isinstance(answer, tuple) else (answer,), strict=True):
            inside = ~np.isnan(run[field][k])
            weight = np.broadcast_to(volume, inside.shape)[inside]
            last[field] = float(sqrt(np.average((run[field][k] - right)[inside] ** 2, weights=weight)))
            worst = max(worst, last[field] / scale(run[field][: k + 1, inside], weight))
    return worst, last


def sech(x: Array) -> Array:
    return 1 / cosh(x)


def roots(f: Callable[[float], float], brackets: Sequence[tuple[float, float]]) -> list[float]:
    return [optimize.brentq(f, lo, hi, xtol=1e-14) for lo, hi in brackets]


def quenched(t: float, x: Array) -> Array:
    """Heat on (0, 1) that starts at 1, between ends at 0; by images."""
    return 1 - sum((-1) ** n * (erfc((n + x) / sqrt(4 * t)) + erfc((n + 1 - x) / sqrt(4 * t))) for n in range(12))


def hat(t: float, x: Array, lo: float, hi: float) -> Array:
    return (erf((x - lo) / sqrt(4 * t)) - erf((x - hi) / sqrt(4 * t))) / 2


def ring(
    period: float, n: int, dim: int, dt: float, initial: Answer, linear: Answer, nonlinear: Answer
) -> Callable[..., tuple[Array, ...]]:
    """A periodic problem by Fourier collocation and the ETDRK4 of Cox and Matthews (2002), with Kassam and Trefethen's
    contour for its weights. `linear(k2)` is each field's symbol, and `nonlinear(k, k2, *fields)` gives transforms."""
    k = 2 * pi * np.fft.fftfreq(n, period / n)
    k2 = sum(np.meshgrid(*[k**2] * dim))
    axes = tuple(range(-dim, 0))

    def rate(v: Array) -> Array:
        return np.array(nonlinear(k, k2, *np.fft.ifftn(v, axes=axes).real))

    @cache
    def spectrum(t: float) -> Array:
        steps = int(np.ceil(t / dt))
        h = t / steps
        v = np.fft.fftn(initial(*np.meshgrid(*[np.arange(n) * period / n] * dim)), axes=axes)
        symbol = h * np.array(linear(k2))
        z = symbol[..., None] + exp(1j * pi * (np.arange(16) + 0.5) / 16)
        e, half = exp(symbol), exp(symbol / 2)
        q = h * ((exp(z / 2) - 1) / z).mean(-1).real
        tops = (-4 - z + exp(z) * (4 - 3 * z + z**2), 2 + z + exp(z) * (z - 2), -4 - 3 * z - z**2 + exp(z) * (4 - z))
        f1, f2, f3 = (h * (top / z**3).mean(-1).real for top in tops)
        for _ in range(steps):
            a = half * v + q * (rv := rate(v))
            b = half * v + q * (ra := rate(a))
            c = half * a + q * (2 * (rb := rate(b)) - rv)
            v = e * v + f1 * rv + 2 * f2 * (ra + rb) + f3 * rate(c)
        return v / n**dim

    def answer(t: float, *points: Array) -> tuple[Array, ...]:
        waves = [exp(1j * np.outer(k, axis.ravel())) for axis in points]
        return tuple((v @ waves[0] if dim == 1 else waves[1].T @ v @ waves[0]).real for v in spectrum(t))

    return answer
