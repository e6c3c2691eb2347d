"""rdsolve.solve()"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._arguments import Arguments
from ._problem import Formula, PathLike, Problem, Values
from ._run import Run


def solve(
    problem: Mapping[str, Formula] | PathLike | None = None,
    *,
    initial: Mapping[str, Values] | Values | Run | None = None,
    parameters: Mapping[str, Formula] | None = None,
    constraints: Mapping[str, Formula] | None = None,
    scalars: Mapping[str, Formula | None] | Sequence[str] | None = None,
    complex: str | Sequence[str] | bool | None = None,
    bounds: Mapping[str, tuple[Values | None, Values | None]] | tuple[Values | None, Values | None] | None = None,
    simplex: str | Sequence[str] | Sequence[Sequence[str]] | None = None,
    let: Mapping[str, Formula] | None = None,
    data: Mapping[str, ArrayLike | PathLike] | None = None,
    tables: Mapping[str, ArrayLike | PathLike] | None = None,
    energy: str | None = None,
    domain: Sequence[Formula] | Sequence[Sequence[Formula]] | None = None,
    points: int | Sequence[int] | None = None,
    spacing: Formula | Sequence[Formula | None] | Mapping[str, Formula] | None = None,
    geometry: str | None = None,
    region: Values | None = None,
    bc: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
    boundary: Mapping[str, Formula] | Formula | None = None,
    walls: Mapping[str, Mapping[str, str] | str] | None = None,
    time: Formula | tuple[Formula, Formula] | None = None,
    times: ArrayLike | None = None,
    target_error: float | str | None = None,
    accuracy: float | None = None,
    dt: Formula | None = None,
    seed: int | None = None,
    probes: ArrayLike | None = None,
    record: Mapping[str, Formula] | None = None,
    stop: str | None = None,
    steady: bool = False,
    eigenvalues: int | None = None,
    sensitivities: Sequence[str] | None = None,
    verify: bool = False,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: PathLike | None = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | Callable[[float], object] | None = None,
    comm: Any = None,
) -> Run:
    """Solve equations u' = N(t, u) on a box, and return the results.

    What is left out is as the case says, or else as the rdsolve command has it. An array on the grid has the shape
    ``([nz,] [ny,] nx)``. Most numbers may be formulas, such as ``"2*pi"``.

    Parameters
    ----------
    problem
        The time derivative of each field, as ``{"u": "lap(u) - u^3"}``; or the name or path of a case.
    initial
        The initial condition of each field: a formula in x, y, z and ``random(lo, hi)``, a number, an array or a
        `pathlib.Path`. Or a `Run`, for its last state.
    parameters
        Constants of the formulas, by name.
    constraints
        Fields without a time derivative, each with the formula that it makes zero.
    scalars
        Unknowns that are single numbers, each with its time derivative, as ``{"B": "mean(u) - B"}``; or with None, if
        it is among the `constraints`. They take `initial` values, and are in `Run.history` and `Run.values`.
    complex
        The names of the fields and scalars that are complex, or True for all fields. Their arrays are complex, in and
        out. Formulas have ``2j``, re, im, abs, arg and conj.
    bounds
        ``(lo, hi)`` by field: formulas of x, y, z and t, numbers or arrays, or None. The field stays within them.
    simplex
        Fields that stay at or above 0, with sum 1, as ``["a", "b", "c"]``; or a list of such lists.
    let
        Named formulas; ``"(a, b) -> FORMULA"`` takes arguments.
    data
        Arrays on the grid, or their files, that formulas use by name.
    tables
        Functions ``NAME(e)`` that interpolate a tuple ``(x, y)``, an array of two columns, or a file.
    energy
        A density whose integral is recorded in the history.
    domain
        ``(lo, hi)`` for each axis, or one pair for all.
    points
        ``(nx[, ny[, nz]])``, or one number for all axes. Without it, arrays give the grid, or else it is chosen.
    spacing
        Cells as wide as a formula of the coordinate, up to a factor: one for x, one or None for each axis, or a dict
        such as ``{"y": "1e-3 + y"}``.
    geometry
        ``"cartesian"``, ``"cylindrical"`` or ``"spherical"``; x is the radius.
    region
        The part of the box to solve in: a formula, or a boolean array. The results are NaN outside it.
    bc
        ``"periodic"`` (the default), ``"noflux"``, ``"neumann"`` or ``"dirichlet"``; or one for each axis; or a dict
        of either, by field.
    boundary
        The Dirichlet values of each field.
    walls
        Boundary conditions by side, as ``{"u": {"xlo": "value = 1", "xhi": "flux = -2*u"}}``.
    time
        The end, or ``(start, end)``. Typed equations without it end at the last of `times`.
    times
        The times of snapshots, beside the first and the last state.
    target_error
        The error of the whole answer, over each field's scale, for which the grid and the steps are chosen unless they
        are named. By default 1e-3; ``"none"`` turns it off. The error that was reached is `Run.error`.
    accuracy
        The relative error of a step, such as 1e-4. By default it is chosen, unless `dt` is given.
    dt
        A fixed step, in place of error control; with `accuracy`, the first step.
    seed
        The seed of ``random()`` and ``noise()``.
    probes
        Points at which the history records the fields, as ``[(x, y), ...]``.
    record
        Formulas by name. One number, such as ``"maximum(u)"``, is in `Run.history` at each step and in `Run.values`.
        Any other formula is a derived field.
    stop
        A condition, such as ``"mean(u) < 0.5"``. The run ends just where it becomes true, and needs no `time`.
    steady
        Solve for the steady state near the initial condition, stable or not, in the place of a run in time.
    sensitivities
        Parameters by which the fields and records are differentiated, for `Run.sensitivity`.
    eigenvalues
        How many of the rightmost eigenvalues to find at the last state, for `Run.eigenvalues` and `Run.modes`.
    verify
        Also run with finer steps and on a finer grid, for the estimates in ``summary["error"]``.
    output
        A folder for the command's result files. Without it nothing is written.
    overwrite
        Replace earlier results in that folder.
    resume
        A folder whose run is to go on from its checkpoint.
    options
        Any flag of the command or of PETSc, as ``{"rd_solver": "pdhg", "snes_monitor": True}``. These override the
        other arguments, and reach this run alone.
    progress
        Whether to show a bar; by default after two seconds, on a terminal or in a notebook. A function is called
        instead with the fraction that is done.
    comm
        Under mpiexec all ranks solve the problem together, and each gets all results. ``"self"``, or a communicator
        of mpi4py or petsc4py, names other ranks.

    Raises
    ------
    ValueError
        For bad input, with the command's message.
    RunFailed
        If the run cannot go on. Its `run` has the results so far, and so has that of a KeyboardInterrupt.
    """
    with Problem(**{name: value for name, value in locals().items() if value is not None}) as once:
        return once._solve(Arguments({}), None)
