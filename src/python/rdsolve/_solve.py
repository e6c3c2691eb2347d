"""rdsolve.solve()"""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Union

from numpy.typing import ArrayLike

from . import _native
from ._folder import load
from ._problem import Problem
from ._progress import Progress
from ._run import Run, RunFailed, RunWarning, columns_of, fields_of, rows_of

Formula = Union[str, float]
PathLike = Union[str, "os.PathLike[str]"]
Values = Union[Formula, ArrayLike, "os.PathLike[str]"]


def solve(
    problem: Mapping[str, Formula] | PathLike | None = None,
    *,
    initial: Mapping[str, Values] | Values | Run | None = None,
    parameters: Mapping[str, Formula] | None = None,
    constraints: Mapping[str, Formula] | None = None,
    let: Mapping[str, Formula] | None = None,
    data: Mapping[str, ArrayLike | PathLike] | None = None,
    tables: Mapping[str, ArrayLike | PathLike] | None = None,
    energy: str | None = None,
    domain: Sequence[Formula] | Sequence[Sequence[Formula]] | None = None,
    points: int | Sequence[int] | None = None,
    geometry: str | None = None,
    region: Values | None = None,
    bc: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
    boundary: Mapping[str, Formula] | Formula | None = None,
    walls: Mapping[str, Mapping[str, str] | str] | None = None,
    time: Formula | tuple[Formula, Formula] | None = None,
    times: ArrayLike | None = None,
    accuracy: float | None = None,
    dt: Formula | None = None,
    seed: int | None = None,
    probes: ArrayLike | None = None,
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
        ``(nx[, ny[, nz]])``, or one number for all axes. Without it, the arrays give the grid of typed equations.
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
        Single walls, as ``{"u": {"xlo": "value = 1", "xhi": "flux = -2*u"}}``.
    time
        The end, or ``(start, end)``. Typed equations without it end at the last of `times`.
    times
        The times of snapshots, beside the first and the last state.
    accuracy
        The relative error of a step, such as 1e-4. Without it, steps are fixed.
    dt
        The fixed step, by default a thousandth of the run; with `accuracy`, the first step.
    seed
        The seed of ``random()`` and ``noise()``.
    probes
        Points at which the history records the fields, as ``[(x, y), ...]``.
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
        instead with the share that is done.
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
    given = Problem()
    given.set_equations(problem, constraints)
    given.set_initial(initial)
    given.set_names(parameters, data, tables)
    given.set_each("-rd_let_", let, "let")
    given.set_walls(bc, boundary, walls, region)
    given.set_grid(domain, points)
    given.set_times(time, times)
    given.set_probes(probes)
    for option, value, what in (
        ("-rd_energy", energy, "energy"),
        ("-rd_geometry", geometry, "geometry"),
        ("-rd_accuracy", accuracy, "accuracy"),
        ("-ts_dt", dt, "dt"),
        ("-rd_seed", seed, "seed"),
        ("-rd_verify", "" if verify else None, "verify"),
        ("-rd_output_dir", output, "output"),
        ("-rd_overwrite", "" if overwrite else None, "overwrite"),
        ("-rd_resume", resume, "resume"),
    ):
        given.set(option, value, what)
    given.set_options(options)
    return _run(given, progress, comm)


def _results(session: _native.Session) -> Run:
    heading, rows = session.history()
    summary, comparison = session.summary()
    fields = {name: session.snapshots(name) for name in fields_of(heading)}
    axes = [session.snapshots(axis) for axis in "xyz"[: next(iter(fields.values())).ndim - 1]]
    history = columns_of(heading, rows)
    return Run(
        fields, session.snapshots("t"), axes, history, json.loads(summary), rows_of(comparison), session.folder()
    )


def _warn(session: _native.Session, problem: Problem, told: int) -> int:
    """Gives the warnings after the first `told`, at the line that called solve(), and counts them all."""
    texts = session.warnings()
    for text in texts[told:]:  # on every rank, as a filter may make it an exception
        if not text.startswith(problem.spare):
            warnings.warn(text, RunWarning, stacklevel=4)
    return len(texts)


def _run(problem: Problem, progress: bool | Callable[[float], object] | None, comm: Any) -> Run:
    with _native.session(comm, list(problem.options.items())) as session:
        session.create(problem.digest())
        session.set_up(problem.words(), problem.arrays, problem.writes())
        told = _warn(session, problem, 0)
        watch, trouble = Progress(progress, session.rank == 0), None
        try:
            session.solve(watch.step)
        except ValueError as error:
            trouble = str(error)
        finally:
            watch.close()
        if trouble and not session.has_stepped():
            raise ValueError(trouble)
        run = _results(session)
        if run.folder and run.history["step"][0] and not trouble:  # resumed: the earlier part is in the files
            run = load(run.folder)
        if not watch.raised:
            _warn(session, problem, told)
    if trouble:
        run.summary.update(status="failed", cause=trouble)
    raised = watch.raised or (KeyboardInterrupt() if run.summary["status"] == "interrupted" else None)
    if raised:
        raised.run = run  # type: ignore[attr-defined]
        raise raised
    if run.summary["status"] == "failed":
        raise RunFailed(run.summary["cause"], run)
    return run
