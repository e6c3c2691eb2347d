"""What the Python package adds to a run. Each figure is taken in a new interpreter, by this file as a script."""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from runs import BUILD, SCRATCH, Process, Run, check_agreement, solve

EQUATION, WAVES = "d*lap(u) + u - u^3", "0.1*cos(3*pi*x)*cos(2*pi*y) + 0.05*cos(7*pi*x)"
LARGE: list[object] = [
    *("-rd_fields", "u", "-rd_equation_u", EQUATION, "-rd_param_d", 1e-3, "-rd_initial_u", WAVES, "-rd_bc", "neumann"),
    *("-da_grid_x", 256, "-da_grid_y", 256, "-ts_max_time", 30, "-rd_accuracy", 1e-6),
]


def resident_bytes() -> int:
    with open("/proc/self/statm") as pages:
        return int(pages.read().split()[1]) * resource.getpagesize()


def small(rdsolve: Any) -> dict[str, float]:
    """As in a fit: an array goes in, a parameter changes, and snapshots come out."""
    first = 0.1 * np.outer(np.cos(np.pi * (np.arange(10) + 0.5) / 10), np.cos(np.pi * (np.arange(24) + 0.5) / 24))
    seconds, resident = np.ones(1100), np.ones(1100)
    for i in range(1100):
        began = time.perf_counter()
        rdsolve.solve(
            {"u": EQUATION},
            initial={"u": first},
            parameters={"d": 0.01 + 1e-5 * i},
            domain=[(0, 2), (0, 1)],
            bc="neumann",
            time=10,
            times=[1, 2, 5],
            accuracy=1e-4,
        )
        seconds[i], resident[i] = time.perf_counter() - began, resident_bytes()
    return {"first": seconds[0], "later": seconds[1:].mean(), "before": resident[99], "after": resident[-1]}


def reused(rdsolve: Any) -> dict[str, float]:
    """The median seconds that a small solve spends outside its steps, on one problem and on a new one each time."""
    arguments = {"initial": "0.1*cos(pi*x)", "bc": "neumann", "points": 64, "time": 1, "accuracy": 1e-4}
    problem = rdsolve.Problem({"u": EQUATION}, parameters={"d": 0.01}, **arguments)

    def outside(solve: Callable[..., Any]) -> float:
        seconds = []
        for i in range(500):
            began = time.perf_counter()
            run = solve(parameters={"d": 0.01 + 1e-5 * i})
            seconds.append(time.perf_counter() - began - run.summary["solve_seconds"])
        return float(np.median(seconds))

    return {"reused": outside(problem.solve), "fresh": outside(partial(rdsolve.solve, {"u": EQUATION}, **arguments))}


def large(rdsolve: Any) -> dict[str, float]:
    began = time.perf_counter()
    run = rdsolve.solve(options={str(name): value for name, value in zip(LARGE[::2], LARGE[1::2])})
    seconds = time.perf_counter() - began
    np.save(SCRATCH / "python.npy", run["u"][-1])
    return {"seconds": seconds}


def measure(work: str) -> dict[str, float]:
    return json.loads(Process(sys.executable, "-B", "-W", "ignore", __file__, work).wait().splitlines()[-1])


def against_command() -> tuple[float, Run]:
    """The seconds of an interpreter's first call, with the start of MPI and FFTW's planning, and the command's run."""
    pairs = [(solve("command", *LARGE), measure("large")["seconds"]) for _ in range(3)]
    check_agreement(pairs[-1][0].last()[0], np.load(SCRATCH / "python.npy"))
    return min(seconds for _, seconds in pairs), min((run for run, _ in pairs), key=lambda run: run.wall_seconds)


if __name__ == "__main__":
    sys.path.insert(0, str(BUILD / "python"))
    print(json.dumps({"small": small, "reused": reused, "large": large}[sys.argv[1]](__import__("rdsolve"))))
