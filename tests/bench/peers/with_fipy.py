"""FiPy: finite volumes, which on these grids are second-order differences, with SciPy's sparse solvers.

FiPy's TransientTerm is backward Euler, which would need far more steps. So this is BDF, written as a backward Euler
step from a blend of the last states, with the coefficients frozen at an extrapolated state: one linear solve a step
for each field. A disk gets triangles from Gmsh. Settings: dt, ramp, order (by default 2), solver (a class of FiPy)
with its tolerance, and for a disk n, the box's length over a triangle's side.
"""

import functools
import math
from typing import Any

import fipy
import numpy as np
from fipy import DiffusionTerm, ImplicitSourceTerm, TransientTerm
from problems import (
    Answer,
    CahnHilliard,
    Chemotaxis,
    March,
    Nagumo,
    Probe,
    Problem,
    Schnakenberg,
    Settings,
    ramped_steps,
)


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


def nagumo(e: Nagumo, u: Any, guess: Any, spacing: float) -> list[tuple[Any, Any]]:
    rate, source = DiffusionTerm(e.d), guess * (1 - guess) * (guess - e.threshold)
    if e.leak:  # the wall's value is extrapolated from the two nearest cells, as in rdsolve
        mesh = u.mesh
        walls = (mesh.exteriorFaces * mesh.faceNormals).divergence.value
        x, y = np.rint(mesh.cellCenters.value / spacing - 0.5).astype(int)
        n = x.max() + 1
        for index, stride in ((x, 1), (y, n)):
            inward = (index == 0).astype(int) - (index == n - 1)
            inner = guess[np.arange(n * n) + stride * inward]
            source = source - e.leak / spacing / 2 * (guess - inner)
        rate -= ImplicitSourceTerm(fipy.CellVariable(mesh=mesh, value=e.leak * walls))
    return [(TransientTerm() == rate + source, u)]


def chemotaxis(e: Chemotaxis, fields: list[Any], guesses: list[Any]) -> list[tuple[Any, Any]]:
    (u, c), (p, q) = fields, guesses
    source = p * (1 - p) - e.chi * (p.arithmeticFaceValue * q.faceGrad).divergence
    return [(TransientTerm() == DiffusionTerm(1.0) + source, u), (ImplicitSourceTerm(1.0) - DiffusionTerm(1.0) == u, c)]


@functools.cache  # repeats share one mesh
def make_mesh(problem: Problem, n: int) -> Any:
    side, middle = problem.length / n, problem.length / 2
    if problem.disk:
        return fipy.Gmsh2D(f"""SetFactory("OpenCASCADE");
            Disk(1) = {{{middle}, {middle}, 0, {problem.disk.radius}}};
            Mesh.CharacteristicLengthMin = {side}; Mesh.CharacteristicLengthMax = {side};
            """)
    return (fipy.PeriodicGrid2D if problem.periodic else fipy.Grid2D)(dx=side, dy=side, nx=n, ny=n)


def prepare(problem: Problem, settings: Settings) -> March:
    n, e, disk = settings.get("n", problem.n), problem.equation, problem.disk
    mesh = make_mesh(problem, n)
    first: Any = problem.initial_condition(*mesh.cellCenters.value) if disk else problem.initial().reshape(-1, n * n)
    fields = [fipy.CellVariable(mesh=mesh, value=values, hasOld=True) for values in first]
    guesses = [fipy.CellVariable(mesh=mesh, value=values) for values in first]
    if disk:
        wall, on_wall = fipy.FaceVariable(mesh=mesh), mesh.exteriorFaces.value
        fields[0].constrain(wall, mesh.exteriorFaces)
        wall_x, wall_y = mesh.faceCenters.value[:, on_wall]
    if isinstance(e, CahnHilliard):
        equations = cahn_hilliard(e, fields[0], guesses[0])
    elif isinstance(e, Schnakenberg):
        equations = schnakenberg(e, fields, guesses)
    elif isinstance(e, Nagumo):
        equations = nagumo(e, fields[0], guesses[0], problem.spacing)
    else:
        equations = chemotaxis(e, fields, guesses)
        equations[1][0].solve(var=fields[1], solver=fipy.LinearLUSolver(tolerance=1e-10))
    solver = getattr(fipy, settings["solver"])(tolerance=settings["tolerance"], criterion="initial", precon=None)

    def march() -> Answer:
        past, steps, t, probe = {0.0: np.array([field.value for field in fields])}, 0, 0.0, Probe()
        for h in ramped_steps(problem.end, settings["dt"], settings["ramp"]):
            t, steps = t + h, steps + 1
            # Lagrange's polynomial through the past states gives the guess, and with the new state the slope.
            terms: dict[float, Any] = {s: math.prod((t - r) / (s - r) for r in past if r != s) * past[s] for s in past}
            dt = 1 / sum(1 / (t - s) for s in past)
            blend: Any = sum(dt / (t - s) * term for s, term in terms.items())
            extrapolated: Any = sum(terms.values())
            for field, guess, old, value in zip(fields, guesses, blend, extrapolated, strict=True):
                field.old.value = old
                field.value = guess.value = value
            if disk:
                wall[on_wall] = disk.solution(wall_x, wall_y, t)
            for equation, unknown in equations:
                equation.solve(var=unknown, dt=dt, solver=solver)
            past[t] = now = np.array([field.value for field in fields])
            if len(past) > settings.get("order", 2):
                del past[min(past)]
            if probe.crossed(t, now[0].reshape(n, n)[problem.probe] if problem.probe else 1):
                break
        return Answer(np.vstack([mesh.cellCenters.value, now]) if disk else now.reshape(-1, n, n), probe.time, steps)

    return march
