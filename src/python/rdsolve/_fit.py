"""From the arguments of Problem.fit() to the library's fit, and back."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _arrays
from ._arguments import Arguments
from ._complex import is_complex, joined
from ._gradient import Variables
from ._native import Array, Handle, Measured
from ._run import Run, _need

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class Fit:
    """What `Problem.fit` has found.

    `values` are the best parameters and arrays, and `errors` the standard errors of the parameters: infinite where the
    measurements do not fix one, and NaN beside an array. `covariance` has the order of `errors`. `run` is the solution
    with the best values, which has a snapshot at each measured time.
    """

    values: dict[str, Any]
    errors: dict[str, float]
    covariance: NDArray[np.float64]
    run: Run
    measured: dict[str, Measured] = field(default_factory=dict)  # the times, values and errors of each

    @property
    def correlation(self) -> NDArray[np.float64]:
        errors = np.array(list(self.errors.values()))
        with np.errstate(invalid="ignore"):
            return np.asarray(self.covariance / np.outer(errors, errors))

    def model(self, name: str) -> Array:
        """What the best run gives in the place of those measurements."""
        whole = name[:-3] if name[:-3] in self.run.complex_names else name
        is_field, history = whole in self.run.fields, self.run.history
        times, values = (self.run.t, self.run[whole]) if is_field else (history["time"], history[whole])
        if self.run.summary.get("steady"):
            rows = np.full(len(self.measured[name].values), -1)
        else:
            rows = np.array([np.abs(times - t).argmin() for t in self.measured[name].times])
        return np.asarray(values[rows].imag if name == f"{whole}_im" else values[rows].real)

    def plot(self) -> Figure:
        """Draw the model over the measurements with what is left of them, and each array that was fitted."""
        _need("matplotlib", "A plot")
        from ._fitpictures import plot

        return plot(self)

    def __repr__(self) -> str:
        found = [
            f"{name}: an array of shape {value.shape}"
            if np.ndim(value)
            else f"{name} = {value:.7g}" + (f" +- {self.errors[name]:.2g}" if name in self.errors else "")
            for name, value in self.values.items()
        ]
        return f"<Fit after {self.run.summary['fit_statistics']['runs']} runs: {', '.join(found)}>"


def _range(pair: Any, name: str) -> str:
    if np.ndim(pair) != 1 or len(pair) != 2:
        raise ValueError(f"free[{name!r}] must be None or (lo, hi), with None for no bound, not {pair!r:.80}")
    return ",".join("none" if end is None else repr(float(end)) for end in pair)


class Request:
    """Adds a fit to the arguments of a problem, whose options `get` gives, and whose fields these are."""

    def __init__(self, given: Arguments, get: Callable[[str], str | None], fields: list[str]) -> None:
        self.given, self._get, self._fields = given, get, fields
        self._names: dict[str, str] = {}  # the caller's, by the library's
        self._wholes: list[str] = []

    def _option(self, name: str) -> str | None:
        return self.given.options[name] if name in self.given.options else self._get(name)

    def _unknown(self, name: str, variables: Variables) -> str:
        """A field stands for the array of its initial condition, and a scalar for a parameter of its own."""
        if variables.argument(name) != "initial":
            return name
        formula = self._option(f"-rd_initial_{name}") or "0"
        if self._option(f"-rd_data_{formula}") is not None:
            return formula
        if name in self._fields or name in variables.wholes:
            raise ValueError(f"To fit the initial condition of {name}, give a first guess of it as an array")
        self.given.options.update({f"-rd_param_initial_{name}": formula, f"-rd_initial_{name}": f"initial_{name}"})
        return f"initial_{name}"

    def set_free(self, free: Any) -> None:
        variables = Variables(free, "free", self._option)
        for name in variables.names:
            own, pair = self._unknown(name, variables), free[name] if isinstance(free, Mapping) else None
            is_whole = name in variables.wholes
            self._wholes += [name] * is_whole
            for suffix in ("_re", "_im") if is_whole else ("",):
                self._names[own + suffix] = name + suffix
                self.given.set(f"-rd_fit_range_{own}{suffix}", None if pair is None else _range(pair, name), "free")
        self.given.options["-rd_fit"] = ",".join(self._names)

    def _frames(self, name: str, values: Array) -> Array:
        """They give the grid its points, unless it has them."""
        axes = "xyz"[: int(self._option("-rd_dim") or 2)]
        shape = values.shape[-len(axes) :]
        for axis, size in zip(axes, shape[::-1]):
            self.given.options[f"-da_grid_{axis}"] = self._option(f"-da_grid_{axis}") or str(size)
        wanted = tuple(int(self.given.options.get(f"-da_grid_{axis}", 0)) for axis in axes[::-1])
        if shape != wanted or values.ndim > len(axes) + 1:
            raise ValueError(f"The frames of {name} have the shape {values.shape}, and each must have {wanted}")
        return values.reshape(-1, *shape)

    def _add(self, name: str, times: Array | None, values: Any, errors: Any) -> None:
        values = _arrays.plain(np.ma.atleast_1d(values), f"observed[{name!r}]")
        if values.ndim > 1 or name in self._fields:
            values = self._frames(name, values)
        if times is not None and times.shape != values.shape[:1]:
            raise ValueError(f"There are {len(values)} measurements of {name}, and times of the shape {times.shape}")
        if errors is not None:
            try:
                errors = np.ascontiguousarray(np.broadcast_to(errors, values.shape), dtype=float)
            except ValueError:
                raise ValueError(f"{name}_error must be a number, or have the shape {values.shape}") from None
        self.given.measured[name] = Measured(times, values, errors)

    def set_observed(self, observed: Any, times: Any) -> None:
        if isinstance(observed, (str, os.PathLike)):
            self.given.set("-rd_observed", observed, "observed")
            return
        if not hasattr(observed, "keys") or not all(re.fullmatch(r"\w+", str(key)) for key in observed.keys()):
            raise ValueError(f'observed is a dict such as {{"u": frames}}, or a table\'s path, not {observed!r:.80}')
        columns = {str(name): observed[name] for name in observed.keys()}
        listed = columns.pop("time", columns.pop("t", None))
        times = listed if times is None else times
        times = None if times is None else _arrays.plain(np.atleast_1d(times), "times")
        for name, values in columns.items():
            if name.endswith("_error") and name.removesuffix("_error") in columns:
                continue
            parts = {"_re": np.real(values), "_im": np.imag(values)} if is_complex(values) else {"": values}
            for suffix, part in parts.items():
                self._add(name + suffix, times, part, columns.get(f"{name}_error"))

    def result(self, handle: Handle, run: Run) -> Fit:
        found = {name: handle.fitted(own) for own, name in self._names.items()}
        errors = {name: error for name, (value, error) in found.items() if not np.ndim(value)}
        listed = run.summary["fit_statistics"]["covariance"]
        covariance = np.array(listed or np.full((len(errors), len(errors)), np.nan), dtype=float)
        np.fill_diagonal(covariance, np.square(list(errors.values())))
        run.recipe = self._recipe({own: found[name][0] for own, name in self._names.items()})
        values = joined({name: value for name, (value, _) in found.items()}, self._wholes)
        return Fit(values, errors, covariance, run, handle.measurements(next(iter(run.fields.values())).shape[1:]))

    def _recipe(self, values: dict[str, Any]) -> tuple[list[str], dict[str, Array]]:
        """Of the run with the best values, without the fit."""
        changes = Arguments(
            {
                "parameters": {name: value for name, value in values.items() if not np.ndim(value)},
                "data": {name: value for name, value in values.items() if np.ndim(value)},
            }
        )
        words, arrays = self.given.recipe(changes)
        return [word for word in words if not word.startswith(("-rd_fit", "-rd_observed"))], arrays
