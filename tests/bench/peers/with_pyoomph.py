"""Bratu's problem in pyoomph: through the fold with the leading eigenvalue at each point, and the fold located.

It has quadratic elements with as many unknowns as rdsolve's grid, the system's compiler, and its own fastest solvers.
The time leaves out imports, the mesh and the compilation. The arguments are a file for the result and the two solvers.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from pyoomph import DirichletBC, Equations, Problem, RectangularQuadMesh
from pyoomph.expressions import exp, grad, partial_t, var_and_test, weak

STEP, END = 0.72, 4  # of the arclength, which gives about 22 points; and the last maximum of u


class Bratu(Equations):  # type: ignore[misc]
    def __init__(self, p: object) -> None:
        super().__init__()
        self.p = p

    def define_fields(self) -> None:
        self.define_scalar_field("u", "C2")

    def define_residuals(self) -> None:
        u, v = var_and_test("u")
        self.add_residual(weak(partial_t(u) - self.p * exp(u), v) + weak(grad(u), grad(v)))


def main(folder: str, path: str, solver: str, eigensolver: str) -> None:
    with Problem() as problem:
        problem.set_output_directory(folder)
        problem.set_c_compiler("system")
        problem.set_linear_solver(solver)
        problem.set_eigensolver(eigensolver)
        problem.quiet()
        p = problem.define_global_parameter(p=0)
        problem += RectangularQuadMesh(N=64)
        problem += (Bratu(p) + DirichletBC(u=0) @ ["left", "right", "top", "bottom"]) @ "domain"
        problem.initialise()
        problem.set_arclength_inner_product(lambda v: 25 * (v @ v) / len(v))  # with which no step is rejected
        began = time.process_time()
        problem.solve()
        points, step, shift, nearest = 0, STEP, -19.0, None
        while True:
            values, vectors = problem.solve_eigenproblem(1, shift=shift, quiet=True)
            state, points = problem.get_current_dofs()[0], points + 1
            shift = values[0].real + 3
            if nearest is None or abs(values[0]) < nearest[0]:
                nearest = (abs(values[0]), p.value, state.copy(), vectors[0].real.copy())
            if state.max() > END:
                break
            step = problem.arclength_continuation(p, step, max_ds=STEP)
        _, p.value, state, vector = nearest
        problem.set_current_dofs(state)
        problem.activate_bifurcation_tracking(p, "fold", eigenvector=vector)
        problem.solve()
        Path(path).write_text(json.dumps({"seconds": time.process_time() - began, "points": points, "fold": p.value}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch, *sys.argv[1:])
