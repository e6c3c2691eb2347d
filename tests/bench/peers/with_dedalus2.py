"""Dedalus 2, for the Neumann problems: it has the cosine basis that Dedalus 3 lacks, and is faster for that.

Settings: scheme, dt, ramp, and shift (as in Semilinear).
"""

import logging
from typing import Any

import dedalus.public as de
import numpy as np
from dedalus.libraries.matsolvers import BlockInverse
from problems import Answer, CahnHilliard, March, Problem, Schnakenberg, Settings, ramped_steps

logging.disable(logging.INFO)


def equations(problem: Problem, shift: Any) -> dict[str, str]:
    """By field. The left sides are implicit. A term with a factor of 0 is dropped by Dedalus."""
    e = problem.equation
    if isinstance(e, CahnHilliard):
        implicit = f"dt(w) + {e.a}*lap(lap(w)) - {shift * e.b * e.well**2}*lap(w)"
        return {"w": f"{implicit} = lap({e.b}*w*(w*w - {(1 + shift) * e.well**2}))"}
    assert isinstance(e, Schnakenberg)
    return {
        "u": f"dt(u) - {e.d1}*lap(u) + {e.kappa * shift[0]}*u = {e.kappa}*({e.a} + u*(u*v + {shift[0] - 1}))",
        "v": f"dt(v) - {e.d2}*lap(v) + {e.kappa * shift[1]}*v = {e.kappa}*({e.b} + v*({shift[1]} - u*u))",
    }


def prepare(problem: Problem, settings: Settings) -> March:
    domain = de.Domain([de.SinCos(axis, problem.n, interval=(0, problem.length)) for axis in "yx"], np.float64)
    texts = equations(problem, settings["shift"])
    ivp = de.IVP(domain, variables=list(texts))
    ivp.meta[:]["x", "y"]["parity"] = 1
    ivp.substitutions["lap(f)"] = "d(f, x=2) + d(f, y=2)"
    for text in texts.values():
        ivp.add_equation(text)
    solver = ivp.build_solver(getattr(de.timesteppers, settings["scheme"]), matsolver=BlockInverse)
    fields, centre = [solver.state[name] for name in texts], getattr(problem.equation, "centre", 0)
    for field, values in zip(fields, problem.initial(), strict=True):
        field["g"] = values - centre
        for layout in "cgc":  # plans the transforms
            field.require_layout(layout)

    def march() -> Answer:
        for h in ramped_steps(problem.end, settings["dt"], settings["ramp"]):
            solver.step(h)
        return Answer(np.array([field["g"] + centre for field in fields]), solver.sim_time, solver.iteration)

    return march
