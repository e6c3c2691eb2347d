"""rdsolve.Problem"""

from __future__ import annotations

import copy
import json
import os
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Union

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Arguments
from ._branch import Branch, branch_of
from ._complex import joined
from ._dispersion import Dispersion, dispersion_of
from ._fit import Fit, Request
from ._folder import load
from ._gradient import Loss, Variables, evaluate, sensitivities_of
from ._native import Handle
from ._progress import Progress
from ._run import Run, RunFailed, columns_of, rows_of, warn

Formula = Union[str, complex]
PathLike = Union[str, "os.PathLike[str]"]
Values = Union[Formula, ArrayLike, "os.PathLike[str]"]

_SET_ASIDE = "a steady state has no steps in time"  # how that warning begins


class Problem:
    """A problem that is set up once and solved many times. It takes the arguments of `rdsolve.solve`.

    >>> problem = rdsolve.Problem({"u": "d*lap(u) + u*(1 - u)"}, parameters={"d": 1}, ...)
    >>> runs = [problem.solve(parameters={"d": d}) for d in (0.5, 1, 2)]

    Its grid, transforms and solver are kept between solves, until it is closed or dropped. It can be pickled, and so
    sent to other processes. Bad input is a ValueError already here.
    """

    def __init__(
        self,
        problem: Mapping[str, Formula] | PathLike | None = None,
        *,
        progress: bool | Callable[[float], object] | None = None,
        comm: Any = None,
        **arguments: Any,
    ) -> None:
        self._given = Arguments({"problem": problem, **arguments})
        self._progress, self._comm = progress, comm
        self._handle: Handle | None = None
        self._solved: Handle | None = None  # that handle, while it holds the run of a loss
        self._original: dict[str, str | None] = {}  # the options that the last solve changed, as they were
        self._open()

    def _open(self) -> Handle:
        if self._handle is None:
            handle, self._original = Handle(self._comm), {}
            with handle.entered(self._given.options, self._given.digest):
                handle.describe(self._given.words(), self._given.arrays, self._given.writes())
                for name, measured in self._given.measured.items():
                    handle.measure(name, measured)
                handle.set_up()
            self._handle = handle
        return self._handle

    def close(self) -> None:
        """Free the memory. A later solve sets the problem up anew."""
        if self._handle is not None:
            self._handle.close()
        self._handle = self._solved = None

    def __enter__(self) -> Problem:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_handle": None, "_solved": None}

    def solve(
        self,
        *,
        parameters: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Values] | Values | Run | None = None,
        data: Mapping[str, ArrayLike | PathLike] | None = None,
        tables: Mapping[str, ArrayLike | PathLike] | None = None,
        seed: int | None = None,
        steady: bool | None = None,
        eigenvalues: int | None = None,
        sensitivities: Sequence[str] | None = None,
        output: PathLike | None = None,
        overwrite: bool = False,
        progress: bool | Callable[[float], object] | None = None,
    ) -> Run:
        """Solve from the initial condition, and return the results.

        The arguments are those of `rdsolve.solve`. They replace the problem's own, name by name, for this solve alone.
        The result is that of `rdsolve.solve` with the same values. `steady` replaces its time, its steps and its stop.
        """
        changes = Arguments(
            {
                "parameters": parameters,
                "initial": initial,
                "data": data,
                "tables": tables,
                "seed": seed,
                "eigenvalues": eigenvalues,
                "sensitivities": sensitivities,
                "output": output,
                "overwrite": overwrite,
            },
            self._given.fields,
        )
        changes.set("-rd_steady", None if steady is None else str(bool(steady)).lower(), "steady")
        return self._solve(changes, progress)

    def gradient(
        self,
        loss: Loss,
        wrt: Sequence[str],
        *,
        at: ArrayLike | None = None,
        parameters: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Values] | Values | Run | None = None,
        data: Mapping[str, ArrayLike | PathLike] | None = None,
        steady: bool | None = None,
        progress: bool | Callable[[float], object] | None = None,
    ) -> tuple[float, Any]:
        """Solve, and return a loss with its gradient, from the adjoint.

        ``loss(run)`` gives the value, and a dict of its slopes: in a field, shaped like ``run["u"]``; in a scalar or a
        record, like ``run["c"]`` or ``run.history["c"]``. `wrt` names parameters, data arrays, and fields for their
        initial conditions. The gradient is a dict of numbers and of arrays on the grid.

        `at` gives the values of `wrt` as one flat vector, and makes the gradient such a vector too:

        >>> scipy.optimize.minimize(lambda x: problem.gradient(loss, ["d", "r"], at=x), [1, 2], jac=True)

        The other arguments are as for `solve`. A derivative that does not exist is a ValueError that says why.
        """
        variables = self._variables(wrt, "wrt", data)
        given: dict[str, Any] = {"parameters": parameters, "initial": initial, "data": data}
        for argument, values in ({} if at is None else variables.unpack(at)).items():
            given[argument] = {**(given[argument] or {}), **values}
        changes = Arguments(given, self._given.fields)
        changes.set("-rd_steady", None if steady is None else str(bool(steady)).lower(), "steady")
        changes.set("-rd_gradient", ",".join(variables.parts), "wrt")
        run = self._solve(changes, progress, dropped=["-rd_objective"])
        handle = self._solved = self._open()
        value, slopes = evaluate(loss, run)
        if self._solved is not handle:
            raise RuntimeError("The loss has used its own problem, whose run is then lost: give it another Problem")
        parts = self._adjoint(handle, slopes, variables.parts, self._progress if progress is None else progress)
        if at is None:
            return value, joined(parts, variables.wholes)
        return value, np.concatenate([np.ravel(parts[name]) for name in variables.parts])

    def fit(
        self,
        observed: Mapping[str, ArrayLike] | PathLike,
        free: Sequence[str] | Mapping[str, tuple[float | None, float | None] | None],
        *,
        times: ArrayLike | None = None,
        smoothing: float | None = None,
        runs: int | None = None,
        parameters: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Values] | Values | Run | None = None,
        data: Mapping[str, ArrayLike | PathLike] | None = None,
        steady: bool | None = None,
        output: PathLike | None = None,
        overwrite: bool = False,
        progress: bool | Callable[[float], object] | None = None,
    ) -> Fit:
        """Find the values of `free` with which the solution comes closest to the measurements, by least squares.

        >>> fit = problem.fit({"u": frames}, free={"d": (0, None), "r": None})

        `observed` has frames of fields and numbers of records, with NaN for gaps; ``NAME_error`` gives their standard
        deviations. They are of the `times`, or of its entry "time", or else of the problem's snapshots. It may also be
        a DataFrame or the path of a table. `free` names parameters, data arrays, and fields for their initial
        conditions, with any bounds; they start from the values that they have. `smoothing` weighs the roughness of an
        array (default 100), and `runs` limits the search. The other arguments are as for `solve`.

        The problem keeps its own values. A RunFailed or a KeyboardInterrupt has the best so far as its ``fit``.
        """
        given = {"parameters": parameters, "initial": initial, "data": data, "output": output, "overwrite": overwrite}
        changes = Arguments(given, self._given.fields)
        changes.set("-rd_steady", None if steady is None else str(bool(steady)).lower(), "steady")
        changes.set("-rd_fit_smoothing", smoothing, "smoothing")
        changes.set("-rd_fit_runs", runs, "runs")
        with self._open().entered({}, int):
            request = Request(self._given.merged(changes), self._get, self._open().fields())
        request.set_free(free)
        request.set_observed(observed, times)
        with copy.copy(self) as fitting:  # which has no handle yet
            fitting._given = request.given
            return fitting._fit(request, progress)

    def _fit(self, request: Request, progress: bool | Callable[[float], object] | None) -> Fit:
        def result(run: Run) -> Fit:
            with self._open().entered({}, int):
                return request.result(self._open(), run)

        try:
            return result(self._solve(Arguments({}), progress))
        except (RunFailed, KeyboardInterrupt) as raised:
            run = getattr(raised, "run", None)
            raised.fit = result(run) if run is not None and "fit" in run.summary else None  # type: ignore[union-attr]
            raise

    def _get(self, option: str) -> str | None:
        handle = self._open()
        with handle.entered({}, int):
            return self._own(handle, option)

    def _variables(self, names: Any, what: str, data: Mapping[str, Any] | None) -> Variables:
        given = [f"-rd_data_{name}" for name in data or ()]
        return Variables(names, what, lambda option: "" if option in given else self._get(option))

    def _adjoint(
        self,
        handle: Handle,
        slopes: dict[str, Any],
        names: list[str],
        progress: bool | Callable[[float], object] | None,
    ) -> dict[str, Any]:
        with handle.entered(self._given.options, lambda: zlib.crc32(ascii(list(slopes)).encode())):
            told, watch = len(handle.warnings()), Progress(progress, handle.rank == 0)
            try:
                finished = handle.adjoint(slopes, watch.step)
            finally:
                watch.close()
            if watch.raised or not finished:
                raise watch.raised or KeyboardInterrupt()
            self._warn(handle, told)
            return {name: handle.gradient(name) for name in names}

    def branch(
        self,
        parameter: str,
        to: Formula,
        *,
        depth: int = 0,
        stop: str | None = None,
        parameters: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Values] | Values | Run | None = None,
        output: PathLike | None = None,
        overwrite: bool = False,
        progress: bool | Callable[[float], object] | None = None,
    ) -> Branch:
        """Follow the steady state near the initial condition as a parameter goes from its value `to` another.

        The branch passes round folds, and ends there or where the condition `stop` holds. With a `depth`, the branches
        that cross it are followed too, so many levels deep. The other arguments are as for `solve`. If a branch cannot
        go on, the RunFailed has what was found as ``run.branch``.
        """
        given = {"parameters": parameters, "initial": initial, "stop": stop, "output": output, "overwrite": overwrite}
        changes = Arguments(given, self._given.fields)
        changes.set_options({"rd_continue": (parameter, to), "rd_continue_depth": depth})
        found = self._solve(changes, progress).branch
        assert found is not None
        return found

    def _solve(
        self, changes: Arguments, progress: bool | Callable[[float], object] | None, dropped: Sequence[str] = ()
    ) -> Run:
        handle = self._open()
        if changes.options.get("-rd_steady") == "true" and "-rd_continue" not in self._given.options:
            dropped = [*dropped, "-rd_stop"]
        with handle.entered({**self._given.options, **changes.options}, changes.digest):
            self._change(handle, changes, dropped)
            handle.set_up()
            return self._run(handle, changes, self._progress if progress is None else progress)

    def dispersion(
        self,
        *,
        parameters: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Values] | Values | Run | None = None,
    ) -> Dispersion:
        """Growth against wave number, about the uniform steady state near the means of the initial condition.

        It comes from the formulas alone, and takes no time step. The arguments are as for `solve`. It raises ValueError
        if the coefficients vary in space or time, or if no such state is found.
        """
        changes = Arguments({"parameters": parameters, "initial": initial}, self._given.fields)
        handle = self._open()
        with handle.entered({**self._given.options, **changes.options}, changes.digest):
            self._change(handle, changes)
            summary, rows = handle.dispersion()
        return dispersion_of(json.loads(summary), rows)

    def _change(self, handle: Handle, changes: Arguments, dropped: Sequence[str] = ()) -> None:
        if not changes.spacing.keys() <= self._given.options.keys():
            raise ValueError("initial is a Run on stretched cells, which this Problem lacks; give it to a new Problem")
        self._solved = None
        if not (changes.options or dropped or self._original):
            return
        wanted: dict[str, str | None] = {**dict.fromkeys(dropped), **changes.options}
        by_field = [name.removeprefix("-rd_initial_") for name in wanted if name.startswith("-rd_initial_")]
        by_field = [name for name in by_field if name not in self._given.scalars]
        if by_field and "file" not in by_field and self._own(handle, "-rd_initial_file") is not None:
            # An array of all fields would outrank them.
            if missing := {
                name for name in handle.fields() if not {name, re.sub("_(re|im)$", "", name)} & set(by_field)
            }:
                raise ValueError(f"initial replaces one array for all fields, so it must give {min(missing)} too")
            wanted["-rd_initial_file"] = None
        for name in [name for name in self._original if name not in wanted]:
            handle.set(name, self._original[name], self._given.arrays.get(name))
            del self._original[name]
        for name, value in wanted.items():
            own = self._own(handle, name)
            handle.set(name, value, changes.arrays.get(name))
            self._original[name] = own

    def _own(self, handle: Handle, name: str) -> str | None:
        return self._original[name] if name in self._original else handle.get(name)

    def _warn(self, handle: Handle, told: int) -> int:
        """Gives the warnings after the first `told`, and counts them all."""
        texts = handle.warnings()
        if len(texts) == told:
            return told
        # A problem's time is for its runs, and rightly plays no part in one solve that is steady.
        timed = not {"-rd_steady", "-rd_continue"} & self._given.options.keys()
        for text in texts[told:]:  # on every rank, as a filter may make it an exception
            if not text.startswith(self._given.spare) and not (timed and text.startswith(_SET_ASIDE)):
                warn(text)
        return len(texts)

    def _run(self, handle: Handle, changes: Arguments, progress: bool | Callable[[float], object] | None) -> Run:
        told = self._warn(handle, 0)
        watch, trouble = Progress(progress, handle.rank == 0), None
        try:
            handle.solve(watch.step)
        except ValueError as error:
            trouble = str(error)
        finally:
            watch.close()
        if trouble and not handle.has_stepped():
            raise ValueError(trouble)
        run = _results(handle)
        run.recipe = self._given.recipe(changes)
        if "continued" in run.summary:
            run.branch = branch_of(*handle.branch(), run)
        if run.folder and run.history["step"][0] and not trouble:  # resumed: the earlier part is in the files
            run = load(run.folder)
        if not watch.raised:
            self._warn(handle, told)
        if trouble:
            run.summary.update(status="failed", cause=trouble)
        raised = watch.raised or (KeyboardInterrupt() if run.summary["status"] == "interrupted" else None)
        if raised:
            raised.run = run  # type: ignore[attr-defined]
            raise raised
        if run.summary["status"] == "failed":
            raise RunFailed(run.summary["cause"], run)
        return run


def _results(handle: Handle) -> Run:
    heading, rows = handle.history()
    text, comparison = handle.summary()
    summary = json.loads(text)
    fields = {name: handle.snapshots(name) for name in summary["fields"]}
    axes = [handle.snapshots(axis) for axis in "xyz"[: next(iter(fields.values())).ndim - 1]]
    history = columns_of(heading, rows)
    t, derived = handle.snapshots("t"), summary.get("derived", ())
    unknowns = [name for name in (*fields, *summary.get("scalars", ())) if name not in derived]
    modes = {name: handle.modes(name) for name in unknowns if "eigenvalues" in summary}
    return Run(
        fields,
        t,
        axes,
        history,
        summary,
        rows_of(comparison),
        handle.folder(),
        derived,
        summary.get("complex", ()),
        modes=modes,
        sensitivity=sensitivities_of(handle, [*fields, *summary["values"]], summary.get("complex", ())),
    )
