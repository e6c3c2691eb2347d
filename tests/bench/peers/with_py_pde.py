"""py-pde: second-order differences and explicit steps, compiled by Numba.

Settings: scheme (euler or runge-kutta) and dt.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pde
from problems import Answer, Array, CahnHilliard, March, Probe, Problem, Schnakenberg, Settings

PROBE_INTERVAL = 0.005


class Equation(pde.PDEBase):
    """A class with its own compiled rate, which py-pde's manual recommends over an expression for speed."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem = problem

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = self.make_evolution_rate(state, pde.get_backend("numba"))(state.data, t)
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[[Array, float], Array]:
        laplace = state.grid.make_operator("laplace", bc="auto_periodic_neumann", backend=backend, dtype=state.dtype)
        e = self.problem.equation
        if isinstance(e, CahnHilliard):
            a, b, centre, well2 = e.a, e.b, e.centre, e.well**2

            def cahn_hilliard(u: Array, t: float = 0) -> Array:
                mu = laplace(u)
                for j in range(u.shape[0]):
                    for i in range(u.shape[1]):
                        w = u[j, i] - centre
                        mu[j, i] = b * w * (w * w - well2) - a * mu[j, i]
                return laplace(mu)

            return cahn_hilliard
        assert isinstance(e, Schnakenberg)
        kappa, a, b, d1, d2 = e.kappa, e.a, e.b, e.d1, e.d2

        def schnakenberg(data: Array, t: float = 0) -> Array:
            u, v, rate = data[0], data[1], np.empty(data.shape)
            lap_u, lap_v = laplace(u), laplace(v)
            for j in range(u.shape[0]):
                for i in range(u.shape[1]):
                    growth = u[j, i] * u[j, i] * v[j, i]
                    rate[0, j, i] = d1 * lap_u[j, i] + kappa * (a - u[j, i] + growth)
                    rate[1, j, i] = d2 * lap_v[j, i] + kappa * (b - growth)
            return rate

        return schnakenberg


def prepare(problem: Problem, settings: Settings) -> March:
    return compiled(problem, settings["scheme"], settings["dt"])


@functools.cache  # repeats share one compilation
def compiled(problem: Problem, scheme: str, greatest_dt: float) -> March:
    pde.config["backend.numba.multithreading"] = "never"
    grid = pde.CartesianGrid([(0, problem.length)] * 2, problem.n, periodic=problem.periodic)
    fields = [pde.ScalarField(grid, values) for values in problem.initial()]
    first = pde.FieldCollection(fields) if len(fields) > 1 else fields[0]
    solver = pde.solvers.base.SolverBase.from_name(scheme, Equation(problem), backend="numba")
    interval = PROBE_INTERVAL if problem.probe else problem.end
    dt = problem.end / np.ceil(problem.end / greatest_dt)
    stepper = solver.make_stepper(first, dt)
    stepper(first.copy(), 0, dt)  # compiles what is left

    def march() -> Answer:
        state, t, probe, solver.info["steps"] = first.copy(), 0.0, Probe(), 0
        while t < problem.end - dt / 2:
            t = stepper(state, t, min(t + interval, problem.end))
            if probe.crossed(t, state.data[problem.probe] if problem.probe else 1):
                break
        return Answer(state.data.reshape(-1, problem.n, problem.n), probe.time, solver.info["steps"])

    return march
