"""Dedalus 3: Fourier series, with the linear terms implicit and the rest explicit.

It has no cosine basis, so a Neumann problem is solved on its even extension, which has four times the points. There is
no dealiasing, as in the other programs. Settings: scheme, dt, ramp, and shift (as in Semilinear).
"""

import logging
from collections.abc import Callable
from typing import Any

import dedalus.public as d3
import numpy as np
from problems import Answer, Array, CahnHilliard, March, Probe, Problem, Schnakenberg, Settings, ramped_steps

logging.disable(logging.INFO)


class Diagonal:
    """A matrix solver for Dedalus. These matrices are diagonal, and its default, SuperLU, does not profit by that."""

    config: dict[str, Any] = {}

    def __init__(self, matrix: Any, solver: Any = None) -> None:
        entries = matrix.tocsr()
        entries.eliminate_zeros()
        if not np.array_equal(entries.indices, np.arange(matrix.shape[0])):
            raise ValueError("the matrix is not diagonal")
        self.inverse = 1 / entries.data[:, None]

    def solve(self, vector: Array) -> Array:
        return self.inverse * vector


def pointwise(formula: Callable[..., Array], fields: list[Any]) -> Any:
    """One NumPy function on the grid, transformed once: far faster than a tree of Dedalus's operators."""
    like = fields[0]

    def on_grid(*args: Any) -> Array:
        return formula(*(arg.data for arg in args))

    return d3.Coeff(d3.GeneralFunction(like.dist, like.domain, (), like.dtype, "g", on_grid, args=fields))


def equations(problem: Problem, fields: list[Any], shift: Any) -> list[tuple[Any, Any]]:
    """The implicit and the explicit side of each."""
    e = problem.equation
    if isinstance(e, CahnHilliard):
        (u,) = fields
        cubic = pointwise(lambda c: e.b * (w := c - e.centre) * (w * w - (1 + shift) * e.well**2), fields)
        return [(d3.dt(u) + e.a * d3.lap(d3.lap(u)) - shift * e.b * e.well**2 * d3.lap(u), d3.lap(cubic))]
    assert isinstance(e, Schnakenberg)
    u, v = fields
    return [
        (
            d3.dt(u) - e.d1 * d3.lap(u) + e.kappa * shift[0] * u,
            pointwise(lambda p, q: e.kappa * (e.a + p * (p * q + (shift[0] - 1))), fields),
        ),
        (
            d3.dt(v) - e.d2 * d3.lap(v) + e.kappa * shift[1] * v,
            pointwise(lambda p, q: e.kappa * (e.b + q * (shift[1] - p * p)), fields),
        ),
    ]


def prepare(problem: Problem, settings: Settings) -> March:
    n, first = problem.n, problem.initial()
    if not problem.periodic:
        first = np.pad(first, ((0, 0), (0, n), (0, n)), mode="symmetric")
    size = first.shape[-1]
    coordinates = d3.CartesianCoordinates("y", "x")
    distributor = d3.Distributor(coordinates, dtype=np.float64)
    bases = [d3.RealFourier(coordinates[axis], size=size, bounds=(0, size * problem.spacing)) for axis in "yx"]
    fields = [distributor.Field(bases=bases) for _ in first]
    ivp = d3.IVP(fields)
    for sides in equations(problem, fields, settings["shift"]):
        ivp.add_equation(sides)
    solver = ivp.build_solver(
        settings["scheme"],
        matsolver=Diagonal,
        matrix_coupling=[True, True],  # one matrix for all modes, in place of a Python loop over rows of them
        enforce_real_cadence=None,
    )
    for field, values in zip(fields, first, strict=True):
        field["g"] = values
        field["c"], field["g"]  # noqa: B018 (plans the transforms)
        field["g"] = values

    def waves(index: int) -> Any:
        """RealFourier's basis functions at a point: cos and -sin of each wavenumber in turn."""
        angles = 2 * np.pi * np.arange(size // 2) * index / size
        return np.column_stack([np.cos(angles), -np.sin(angles)]).ravel()

    along_y, along_x = map(waves, problem.probe or (0, 0))

    def march() -> Answer:
        probe = Probe()
        for h in ramped_steps(problem.end, settings["dt"], settings["ramp"]):
            solver.step(h)
            if probe.crossed(solver.sim_time, along_y @ fields[0]["c"] @ along_x if problem.probe else 1):
                break
        return Answer(np.array([field["g"][:n, :n] for field in fields]), probe.time, solver.iteration)

    return march
