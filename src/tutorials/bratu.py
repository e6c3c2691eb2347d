"""PDHG from petsc4py: Bratu's problem -u'' = 2 exp(u) on [0, 1], with u = 0 at both ends.

    python3 bratu.py -dll_append /path/to/libpdhg.so [-da_refine 3] [-snes_monitor]

PETSc loads the library as it starts, so the flag must reach petsc4py.init().
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

grid = PETSc.DMDA().create([201], stencil_width=1, boundary_type=["ghosted"], setup=False)
grid.setFromOptions()
grid.setUp()
spacing = 1 / (grid.sizes[0] + 1)
ghosted = grid.createLocalVec()  # the ghost points beyond the two ends stay 0


def residual(snes: PETSc.SNES, state: PETSc.Vec, result: PETSc.Vec) -> None:
    grid.globalToLocal(state, ghosted)
    u = ghosted.array_r
    result.array[:] = (2 * u[1:-1] - u[:-2] - u[2:]) / spacing**2 - 2 * np.exp(u[1:-1])


solver = PETSc.SNES().create()
solver.setDM(grid)
solver.setFunction(residual, grid.createGlobalVec())  # the Jacobian comes from coloured finite differences
solver.setType("pdhg")
solver.getKSP().getPC().setType("fft")
solver.setFromOptions()

solution = grid.createGlobalVec()
solver.solve(None, solution)
PETSc.Sys.Print(f"iterations: {solver.getIterationNumber()}\nmaximum: {solution.max()[1]:.8f}")
sys.exit(solver.getConvergedReason() < 0)
