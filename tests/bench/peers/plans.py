"""The settings of each program on each problem, and what else was tried.

A plan fixes the scheme and its stabilisation, and leaves the step or the tolerance to a search along a ladder. Where
a program has several plans for a problem, the table shows the fastest.
"""

from dataclasses import dataclass

from problems import Settings


@dataclass(frozen=True)
class Plan:
    settings: Settings
    knob: str
    ladder: list[float]  # values of the knob, the loosest first
    start: int = 0  # the rung at which the search starts
    converged: Settings | None = None  # if None, ETDRK4's reference serves: it solves the same equations in time
    sample: float = 0  # for a slow program, the time up to which it is timed

    @property
    def laplacian(self) -> str:
        return self.settings["laplacian"]

    def at(self, rung: int) -> Settings:
        return {**self.settings, self.knob: self.ladder[rung]}


def around(settings: Settings, knob: str, guess: float, ratio: float, converged: Settings | None = None) -> Plan:
    """A geometric ladder through a guess. The converged run has the same settings, but for those given."""
    ladder = [float(f"{guess * ratio**power:.3g}") for power in range(8, -9, -1)]
    return Plan(settings, knob, ladder, 8, converged and {**settings, **converged})


SPECTRAL, FD = {"laplacian": "spectral"}, {"laplacian": "fd"}

CONVERGED_ETD: dict[str, Settings] = {
    "circles": {"shift": 0.5, "dt": 0.0025, "ramp": 8},
    "schnakenberg": {"shift": (1, 0), "dt": 0.001, "ramp": 2},
    "pfhub-1b": {"shift": 0, "dt": 0.125, "ramp": 2},
}


def etdrk4(problem: str, dt: float, **settings: object) -> list[Plan]:
    return [around({**SPECTRAL, **settings}, "dt", dt, 1.05, CONVERGED_ETD[problem])]


def rkstiff(scheme: str, tolerance: float, **settings: object) -> list[Plan]:
    return [around({**SPECTRAL, "scheme": scheme, **settings}, "tolerance", tolerance, 1.5)]


def dedalus(scheme: str, dt: float, fine_dt: float, **settings: object) -> list[Plan]:
    return [around({**SPECTRAL, "scheme": scheme, **settings}, "dt", dt, 1.07, {"dt": fine_dt})]


def py_pde(dt: float, fine_dt: float | None = None, sample: float = 0) -> list[Plan]:
    converged = {"scheme": "runge-kutta", "dt": fine_dt} if fine_dt else None
    return [Plan({**FD, "scheme": "euler"}, "dt", [dt], converged=converged, sample=sample)]


def fipy(dt: float, ramp: int, sample: float) -> list[Plan]:
    return [Plan({**FD, "solver": "LinearCGSolver", "tolerance": 1e-3, "ramp": ramp}, "dt", [dt], sample=sample)]


def rdsolve(solver: str, guess: float) -> list[Plan]:
    converged = {"solver": "newton-krylov", "accuracy": 1e-8}
    return [
        around({"solver": solver, **laplacian}, "accuracy", guess, 10**0.25, converged) for laplacian in (FD, SPECTRAL)
    ]


PLANS: dict[str, dict[str, list[Plan]]] = {
    **{
        solver: {
            "circles": rdsolve(solver, 1e-4),
            "schnakenberg": rdsolve(solver, 1e-5),
            "pfhub-1b": rdsolve(solver, 1e-4),
        }
        for solver in ("pdhg", "newton-krylov")
    },
    "etdrk4": {
        "circles": etdrk4("circles", 0.028, shift=0.4, ramp=4),
        "schnakenberg": etdrk4("schnakenberg", 0.00725, shift=(1, 0), ramp=0),
        "pfhub-1b": etdrk4("pfhub-1b", 1, shift=0.125, ramp=0),
    },
    "rkstiff": {
        "circles": rkstiff("ETD35", 1e-4, shift=0.5, cutoff=0.01),
        "schnakenberg": rkstiff("ETD34", 1e-6, shift=(1, 0), cutoff=1e-6),
        "pfhub-1b": rkstiff("ETD35", 1e-4, shift=0.125, cutoff=1e-6),
    },
    "dedalus": {
        "circles": dedalus("SBDF3", 0.02, 0.004, shift=1.5, ramp=7),
        "schnakenberg": dedalus("SBDF4", 0.0047, 0.0015, shift=(1, 1), ramp=7),
        "pfhub-1b": dedalus("SBDF3", 0.31, 0.06, shift=1, ramp=3),
    },
    "dedalus2": {
        "schnakenberg": dedalus("SBDF4", 0.0047, 0.0015, shift=(1, 1), ramp=7),
        "pfhub-1b": dedalus("SBDF3", 0.31, 0.06, shift=1, ramp=3),
    },
    "py-pde": {
        "circles": py_pde(1.69e-5, sample=1),
        "schnakenberg": py_pde(1.52e-5, 2e-5),
        "pfhub-1b": py_pde(2.83e-3, 3.8e-3),
    },
    "fipy": {
        "circles": fipy(0.04, 5, sample=1),
        "schnakenberg": fipy(0.004, 0, sample=0.1),
        "pfhub-1b": fipy(0.4, 0, sample=8),
    },
}
