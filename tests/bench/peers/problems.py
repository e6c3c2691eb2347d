"""The three problems, and how an answer to one is measured."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Settings = dict[str, Any]

ACCURACY = 1e-3


@dataclass(frozen=True)
class CahnHilliard:
    """u' = Δ(b w (w² - well²) - a Δu), with w = u - centre."""

    a: float
    b: float
    centre: float = 0.0
    well: float = 1.0


@dataclass(frozen=True)
class Schnakenberg:
    """u' = d1 Δu + kappa (a - u + u²v), v' = d2 Δv + kappa (b - u²v)."""

    kappa: float
    a: float
    b: float
    d1: float
    d2: float


@dataclass(frozen=True)
class Problem:
    """An equation on [0, length]², periodic or with Neumann walls. States have the shape (fields, ny, nx)."""

    name: str
    title: str
    case: str  # in options/
    equation: CahnHilliard | Schnakenberg
    first_state: Callable[[Array, Array], list[Array]]
    n: int
    length: float
    periodic: bool
    end: float
    probe: tuple[int, int] | None = None  # if set, the answer is the time at which this point turns negative

    @property
    def spacing(self) -> float:
        return self.length / self.n

    def initial(self) -> Array:
        points = (np.arange(self.n) + (0.0 if self.periodic else 0.5)) * self.spacing
        return np.array(self.first_state(*np.meshgrid(points, points)))


@dataclass
class Answer:
    """The last state with its time, or for a problem with a probe the time of the crossing."""

    state: Array
    time: float
    steps: int


# A peer's prepare(problem, settings) does all start-up, and returns the part that is timed.
March = Callable[[], Answer]


def seven_circles(x: Array, y: Array) -> list[Array]:
    centres = [(2, 2), (1, 3), (2, 5), (4, 1), (6, 1), (4, 4), (6, 6)]  # in units of π/4
    radii = [1 / 5, 2 / 15, 2 / 15, 1 / 10, 1 / 10, 1 / 4, 1 / 4]  # in units of π
    u = np.full_like(x, -1.0)
    for (i, j), radius in zip(centres, radii, strict=True):
        s = np.hypot(x - i * np.pi / 4, y - j * np.pi / 4) - radius * np.pi
        u[s < 0] += 2 * np.exp(-((0.1 / s[s < 0]) ** 2))
    return [u]


SCHNAKENBERG = Schnakenberg(kappa=100, a=0.1305, b=0.7695, d1=0.05, d2=1)


def bump_on_equilibrium(x: Array, y: Array) -> list[Array]:
    u = SCHNAKENBERG.a + SCHNAKENBERG.b
    return [u + 1e-3 * np.exp(-100 * ((x - 1 / 3) ** 2 + (y - 1 / 2) ** 2)), np.full_like(x, SCHNAKENBERG.b / u**2)]


def pfhub_ripples(x: Array, y: Array) -> list[Array]:
    ripples = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    return [0.5 + 0.01 * (ripples + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))]


PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem(
            name="circles",
            title="Seven circles, 128², to T₂",
            case="cahn-hilliard-circles",
            equation=CahnHilliard(a=0.01, b=1),
            first_state=seven_circles,
            n=128,
            length=2 * np.pi,
            periodic=True,
            end=30,
            probe=(96, 96),
        ),
        Problem(
            name="schnakenberg",
            title="Schnakenberg, 128², to t = 2",
            case="schnakenberg",
            equation=SCHNAKENBERG,
            first_state=bump_on_equilibrium,
            n=128,
            length=1,
            periodic=False,
            end=2,
        ),
        Problem(
            name="pfhub-1b",
            title="PFHub 1b, 200², to t = 100",
            case="pfhub-1b",
            # c' = 5 Δ(f'(c) - 2 Δc), and f = 5 (c - 0.3)² (0.7 - c)² has f' = 20 w (w² - 0.2²).
            equation=CahnHilliard(a=10, b=100, centre=0.5, well=0.2),
            first_state=pfhub_ripples,
            n=200,
            length=200,
            periodic=False,
            end=100,
        ),
    )
}


def difference(problem: Problem, answer: Answer, reference: Answer) -> float:
    """The relative error of the crossing time, or the relative L2 error of the worse field."""
    if problem.probe:
        return abs(answer.time / reference.time - 1)
    errors = np.linalg.norm(answer.state - reference.state, axis=(1, 2)) / np.linalg.norm(reference.state, axis=(1, 2))
    return float(errors.max()) if np.isfinite(errors).all() else math.inf


class Probe:
    """Watches one value, and interpolates the time at which it turns negative."""

    def __init__(self) -> None:
        self.time, self.value = 0.0, 1.0

    def crossed(self, time: float, value: float) -> bool:
        if not math.isfinite(value):
            raise FloatingPointError("the solution blew up")
        if value < 0:
            time -= (time - self.time) * value / (value - self.value)
        self.time, self.value = time, value
        return value < 0


def ramped_steps(end: float, dt: float, ramp: int) -> Iterator[float]:
    """Steps of about dt that add up to end. The first is 2^ramp times smaller, and every fourth doubles.

    That resolves the first transient, and hides the low order at which a multistep scheme starts.
    """
    start = [dt / 2**level for level in range(ramp, 0, -1) for _ in range(4)]
    count = math.ceil((end - sum(start)) / dt - 1e-9)
    yield from start
    yield from [(end - sum(start)) / count] * count


def wants_repeat(seconds: list[float]) -> bool:
    """A timed run is made up to five times, while one more would end within about 8 s in all."""
    return len(seconds) < 5 and sum(seconds) + min(seconds) < 8
