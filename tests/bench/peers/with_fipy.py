"""FiPy: finite volumes, which on these grids are second-order differences, with SciPy's sparse solvers.

FiPy's TransientTerm is backward Euler, which would need far more steps. So this is BDF2, written as a backward Euler
step from a blend of the last two states, with the coefficients frozen at an extrapolated state: one linear solve
a step for each field. Settings: dt, ramp, and solver (a class of FiPy) with its tolerance.
"""

from typing import Any

import fipy
import numpy as np
from fipy import DiffusionTerm, ImplicitSourceTerm, TransientTerm
from problems import Answer, CahnHilliard, March, Probe, Problem, Schnakenberg, Settings, ramped_steps


def cahn_hilliard(e: CahnHilliard, u: Any, guess: Any) -> list[tuple[Any, Any]]:
    w = guess - e.centre
    # (l³ - r³)/(l - r) for the values l and r beside a face, so that the flux is the difference of w³ exactly.
    slope = 2 * w.arithmeticFaceValue**2 + (w * w).arithmeticFaceValue
    return [(TransientTerm() == DiffusionTerm(e.b * (slope - e.well**2)) - DiffusionTerm((1.0, e.a)), u)]


def schnakenberg(e: Schnakenberg, fields: list[Any], guesses: list[Any]) -> list[tuple[Any, Any]]:
    (u, v), p = fields, guesses[0]
    u_rate = DiffusionTerm(e.d1, var=u) - ImplicitSourceTerm(e.kappa, var=u)
    v_rate = DiffusionTerm(e.d2, var=v) - ImplicitSourceTerm(e.kappa * p * p, var=v) + e.kappa * e.b
    return [
        (TransientTerm(var=v) == v_rate, v),
        (TransientTerm(var=u) == u_rate + e.kappa * (e.a + p * p * v), u),
    ]


def prepare(problem: Problem, settings: Settings) -> March:
    n, e = problem.n, problem.equation
    grid = fipy.PeriodicGrid2D if problem.periodic else fipy.Grid2D
    mesh = grid(dx=problem.spacing, dy=problem.spacing, nx=n, ny=n)
    first = problem.initial().reshape(-1, n * n)
    fields = [fipy.CellVariable(mesh=mesh, value=values, hasOld=True) for values in first]
    guesses = [fipy.CellVariable(mesh=mesh, value=values) for values in first]
    if isinstance(e, CahnHilliard):
        equations = cahn_hilliard(e, fields[0], guesses[0])
    else:
        equations = schnakenberg(e, fields, guesses)
    solver = getattr(fipy, settings["solver"])(tolerance=settings["tolerance"], criterion="initial", precon=None)

    def march() -> Answer:
        now, before, last_step, steps, t, probe = first, first, np.inf, 0, 0.0, Probe()
        for h in ramped_steps(problem.end, settings["dt"], settings["ramp"]):
            ratio = h / last_step
            for field, guess, value, change in zip(fields, guesses, now, now - before, strict=True):
                field.old.value = value + ratio**2 / (1 + 2 * ratio) * change
                field.value = guess.value = value + ratio * change
            for equation, unknown in equations:
                equation.solve(var=unknown, dt=h * (1 + ratio) / (1 + 2 * ratio), solver=solver)
            now, before, last_step = np.array([field.value for field in fields]), now, h
            t, steps = t + h, steps + 1
            if probe.crossed(t, now[0].reshape(n, n)[problem.probe] if problem.probe else 1):
                break
        return Answer(now.reshape(-1, n, n), probe.time, steps)

    return march
