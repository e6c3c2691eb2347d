"""The problems, and how an answer to one is measured."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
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
class Nagumo:
    """u' = d Δu + u (1 - u) (u - threshold), and leak times u leaves through each unit of a box's boundary."""

    d: float
    threshold: float
    leak: float = 0.0


@dataclass(frozen=True)
class Chemotaxis:
    """u' = Δu - chi div(u grad c) + u (1 - u), with the constraint Δc - c + u = 0."""

    chi: float


@dataclass(frozen=True)
class Disk:
    """A region in the middle of the box. Its boundary holds the values of the solution, a closed form in x, y and t."""

    radius: float
    solution: Callable[[Array, Array, float], Array]


@dataclass(frozen=True)
class Problem:
    """An equation on [0, length]², periodic or with boundaries. States have the shape (fields, ny, nx).

    In a disk each program has its own points, so a state has the rows x, y and u, and the setting n replaces this n.
    """

    name: str
    title: str
    case: str  # in this folder or in options/
    equation: CahnHilliard | Schnakenberg | Nagumo | Chemotaxis
    initial_condition: Callable[[Array, Array], list[Array]]
    n: int
    length: float
    periodic: bool
    end: float
    probe: tuple[int, int] | None = None  # if set, the answer is the time at which this point turns negative
    disk: Disk | None = None

    @property
    def spacing(self) -> float:
        return self.length / self.n

    def points(self) -> list[Array]:
        line = (np.arange(self.n) + (0.0 if self.periodic else 0.5)) * self.spacing
        return list(np.meshgrid(line, line))

    def initial(self) -> Array:
        return np.array(self.initial_condition(*self.points()))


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


def two_colonies(x: Array, y: Array) -> list[Array]:
    return [np.exp(-30 * ((x - 0.3) ** 2 + (y - 0.35) ** 2)) + np.exp(-50 * ((x - 0.75) ** 2 + (y - 0.7) ** 2))]


NAGUMO = Nagumo(d=2.5e-4, threshold=0.1)


def plane_front(x: Array, y: Array, t: float) -> Array:
    return 1 / (1 + np.exp((0.8 * x + 0.6 * y - 0.3) / math.sqrt(2 * NAGUMO.d) - (0.5 - NAGUMO.threshold) * t))


def uneven_cells(x: Array, y: Array) -> list[Array]:
    """The second field is only a guess, from which the constraint is solved."""
    return [1 + 0.2 * np.cos(0.9 * x) * np.cos(0.7 * y) + 0.1 * np.cos(0.3 * x + 1.1 * y), np.ones_like(x)]


PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem(
            name="circles",
            title="Seven circles, 128², to T₂",
            case="cahn-hilliard-circles",
            equation=CahnHilliard(a=0.01, b=1),
            initial_condition=seven_circles,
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
            initial_condition=bump_on_equilibrium,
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
            initial_condition=pfhub_ripples,
            n=200,
            length=200,
            periodic=False,
            end=100,
        ),
        Problem(
            name="robin",
            title="Nagumo's equation with Robin boundaries, 200², to t = 50",
            case="robin",
            equation=replace(NAGUMO, leak=0.01),
            initial_condition=two_colonies,
            n=200,
            length=1,
            periodic=False,
            end=50,
        ),
        Problem(
            name="disk",
            title="Nagumo's front in a disk, to t = 60",
            case="disk",
            equation=NAGUMO,
            initial_condition=lambda x, y: [plane_front(x, y, 0)],
            n=128,
            length=1,
            periodic=False,
            end=60,
            disk=Disk(0.48, plane_front),
        ),
        Problem(
            name="chemotaxis",
            title="Chemotaxis with a constraint, 128², to t = 10",
            case="chemotaxis",
            equation=Chemotaxis(chi=5),
            initial_condition=uneven_cells,
            n=128,
            length=20,
            periodic=False,
            end=10,
        ),
    )
}


def relative(state: Array, right: Array) -> Array:
    return np.array([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(state, right, strict=True)])


def difference(problem: Problem, answer: Answer, reference: Answer | None) -> float:
    """The relative error of the crossing time, or the relative L2 error of the worse field. A disk has no reference."""
    if problem.disk:
        x, y, u = answer.state
        errors = relative(u[None], problem.disk.solution(x, y, problem.end)[None])
    else:
        assert reference
        if problem.probe:
            return abs(answer.time / reference.time - 1)
        errors = relative(answer.state, reference.state)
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
    """A timed run is made up to five times, while one more would end within about 4 s in all."""
    return len(seconds) < 5 and sum(seconds) + min(seconds) < 4
