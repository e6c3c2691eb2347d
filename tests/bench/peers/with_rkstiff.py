"""rkstiff's adaptive exponential integrators, with SciPy's transforms.

Settings: those of Semilinear; scheme (ETD34, ETD35, IF34 or IF45DP); tolerance; and cutoff, the fraction of the largest
coefficient below which the error control ignores a mode.
"""

import importlib

import numpy as np
from problems import Answer, Array, March, Probe, Problem, Settings
from rkstiff.solveras import SolverConfig
from spectral import Semilinear


def prepare(problem: Problem, settings: Settings) -> March:
    system = Semilinear(problem, settings)

    def unpack(u: Array) -> Array:
        """rkstiff holds a flat complex vector, even of cosine coefficients."""
        return (u if problem.periodic else u.real).reshape(system.linear.shape)

    scheme = getattr(importlib.import_module(f"rkstiff.{settings['scheme'].lower()}"), settings["scheme"])
    config = SolverConfig(epsilon=settings["tolerance"], adapt_cutoff=settings["cutoff"])
    solver = scheme(system.linear.ravel(), lambda u: system.nonlinear(unpack(u)).ravel(), config=config)
    first = system.forward(problem.initial()).ravel().astype(np.complex128)

    def march() -> Answer:
        u, t, steps, following, probe = first, 0.0, 0, problem.end * 1e-5, Probe()
        while t < problem.end * (1 - 1e-9):
            u, h, following = solver.step(u, min(following, problem.end - t))
            t, steps = t + h, steps + 1
            if probe.crossed(t, system.probed):  # the last stage lies at the end of the step
                break
        return Answer(system.backward(unpack(u)), probe.time, steps)

    return march
