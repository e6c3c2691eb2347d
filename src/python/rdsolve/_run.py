"""The results of a run, whether from memory or from a folder."""

from __future__ import annotations

import csv
import html
import importlib
import inspect
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._complex import joined, whole_name, whole_names
from ._structure import StructureFactor, structure_factor

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from scipy.sparse.linalg import LinearOperator
    from xarray import Dataset

    from ._branch import Branch
    from ._native import Array


def fields_of(heading: str) -> list[str]:
    """From the first line of history.csv."""
    return [name.removesuffix("_mean") for name in heading.split(",") if name.endswith("_mean")]


def columns_of(heading: str, rows: Array) -> dict[str, NDArray[Any]]:
    columns = dict(zip(heading.split(","), np.array(rows.T, float, order="C")))
    return {name: column.astype(int) if name in ("step", "iterations") else column for name, column in columns.items()}


def rows_of(comparison: str) -> list[dict[str, Any]]:
    """From the text of compare.csv."""
    if not comparison:
        return []
    kinds: dict[str, type] = {"solver": str, "status": str, "solve_seconds": float, "max_difference": float}
    return [
        {name: kinds.get(name, int)(cell) if cell else None for name, cell in row.items()}
        for row in csv.DictReader(comparison.splitlines())
    ]


def _range(field: Array) -> str:
    if np.iscomplexobj(field):
        return f"{_range(abs(field))} in modulus"
    return f"ends between {np.nanmin(field):.4g} and {np.nanmax(field):.4g}"


def _need(package: str, purpose: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {package}: pip install {package}") from error


@dataclass(repr=False, eq=False)
class Run:
    """The results of `solve` or `load`.

    ``run["u"]`` is a field, with the shape ``(snapshots, [nz,] [ny,] nx)``: ``run["u"][k, j, i]`` is its value at
    ``run.t[k]``, ``run.y[j]`` and ``run.x[i]``. For a scalar, or a record that is one number, ``run[name]`` has its
    value at each snapshot, and ``run.history[name]`` at each step.

    Attributes
    ----------
    fields
        Those arrays by name.
    t
        The times of the snapshots. The first and the last state are among them.
    axes
        The coordinates along each axis, also known as `x`, `y` and `z`.
    history
        The columns of history.csv, with an entry a step: time, dt, iterations, energy, FIELD_mean, scalars, records
        and probes.
    summary
        summary.json: status, cost, warnings and statistics. It is empty for a folder whose run has not ended.
    comparison
        The rows of compare.csv, under the option rd_compare.
    folder
        Where the files are, or None.
    derived
        The names of those `fields` that are records.
    branch
        The diagram of a continuation, whose points are the snapshots; else None.
    complex_names
        Those of the fields, scalars and records that are complex. Their parts are also known as NAME_re and NAME_im.
    sensitivity
        With ``sensitivities=["d"]``, ``run.sensitivity["u"]["d"]`` is the derivative of ``run["u"]`` by d; so for
        records.
    modes
        With ``eigenvalues=N``, each field's part of the modes: a complex array of shape ``(N, [nz,] [ny,] nx)``.
    """

    fields: dict[str, NDArray[Any]]
    t: Array
    axes: list[Array]
    history: dict[str, NDArray[Any]]
    summary: dict[str, Any]
    comparison: list[dict[str, Any]]
    folder: Path | None
    derived: Sequence[str] = ()
    complex_names: Sequence[str] = ()
    modes: dict[str, NDArray[np.complex128]] = field(default_factory=dict)
    sensitivity: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)
    recipe: tuple[list[str], dict[str, Array]] | None = None  # the words and the arrays that make its problem
    branch: Branch | None = None

    def __post_init__(self) -> None:
        self.fields = joined(self.fields, self.complex_names)
        self.history = {**joined(self.history, self.complex_names), **self.history}
        self.derived = whole_names(self.derived, self.complex_names)

    def __getitem__(self, field: str) -> NDArray[Any]:
        if field in self.fields:
            return self.fields[field]
        if (whole := whole_name(field, self.complex_names)) != field:
            return self[whole].real if field.endswith("_re") else self[whole].imag
        if field not in self._numbers():
            raise KeyError(f"{field!r} is not a field of this run, which has {', '.join([*self, *self._numbers()])}")
        return self.history[field][np.searchsorted(self.history["time"][:-1], self.t)]

    def _numbers(self) -> list[str]:
        """The scalars and records, whose columns stand between the means and the probes."""
        names = (name for name in self.fields if name not in self.derived)
        state = "|".join(f"{name}_(re|im)" if name in self.complex_names else name for name in names)
        columns = whole_names(self.history, self.complex_names)
        first = next((i for i, name in enumerate(columns) if name.endswith("_mean")), len(columns))
        return [name for name in columns[first:] if not re.fullmatch(rf"({state})_(mean|probe\d+)", name)]

    @property
    def values(self) -> dict[str, Any]:
        """The last value of each scalar, and of each record that is one number."""
        return {name: self.history[name][-1].item() for name in self._numbers()}

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    @property
    def x(self) -> Array:
        """The coordinates along the last axis of a field."""
        return self.axes[0]

    @property
    def y(self) -> Array | None:
        """The coordinates along y; None in one dimension."""
        return self.axes[1] if len(self.axes) > 1 else None

    @property
    def z(self) -> Array | None:
        """The coordinates along z; None in one or two dimensions."""
        return self.axes[2] if len(self.axes) > 2 else None

    @property
    def error(self) -> float | None:
        """The estimated RMS error over each field's scale, at the worst snapshot; None if it was not estimated."""
        error: float | None = self.summary.get("relative_error")
        return error

    @property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """With ``eigenvalues=N``, the N rightmost at the last state, by falling real part; else none."""
        return np.array([complex(it["real"], it["imag"]) for it in self.summary.get("eigenvalues", ())], complex)

    def jacobian(self) -> LinearOperator:
        """The derivative N' of the discrete equations at the last state, as a SciPy operator with its transpose.

        A vector holds the flattened fields one after another, and then the scalars. The operator's `mass` is such a
        vector, with 1 for a time derivative and 0 for a constraint. Its rows are 0 outside a region.
        """
        _need("scipy", "Run.jacobian()")
        from ._jacobian import Jacobian

        return Jacobian(self)

    def plot_modes(self, field: str | None = None, **style: Any) -> Figure:
        """Draw the eigenvalues, and the real part of each mode in one field; return the matplotlib figure."""
        _need("matplotlib", "Run.plot_modes()")
        from ._diagrams import plot_modes

        return plot_modes(self, field, style)

    def plot(
        self, field: str | None = None, *, time: float | None = None, ax: Axes | None = None, **style: Any
    ) -> Figure:
        """Draw a field, or all side by side, and return the matplotlib figure.

        It shows the snapshot nearest to `time`, by default the last; in three dimensions, the middle plane of z. In one
        dimension, without a `time`, it shows a curve for each snapshot, coloured by its time. `ax` takes the picture of
        one field. A scalar or a record that is one number is drawn against time. `style` goes to matplotlib, as in
        ``cmap="RdBu", vmin=-1``.
        """
        _need("matplotlib", "Run.plot()")
        from ._pictures import plot

        return plot(self, field, time, ax, style)

    def animate(self, field: str | None = None, *, fps: float = 10, **style: Any) -> FuncAnimation:
        """Play the snapshots, on fixed scales; ask `solve` for more of them with ``times=``.

        The animation plays in a notebook or under ``plt.show()``, and ``.save("run.gif")`` writes it.
        """
        _need("matplotlib", "Run.animate()")
        from ._pictures import animate

        return animate(self, field, fps, style)

    def structure_factor(self, field: str | None = None, *, periodic: bool = True) -> StructureFactor:
        """``k, S = run.structure_factor()``: the power of a field's waves against their wave number, at each snapshot.

        S is |∫ u exp(-i k·x) dx|² over the volume, averaged over shells of k as wide as the longest wave's; k = 0 is
        left out. Between boundaries say ``periodic=False``: the field is then mirrored, and has no jump at the edges.
        """
        return structure_factor(self, self[field or next(iter(self))], not periodic)

    def to_xarray(self) -> Dataset:
        """The fields as an xarray.Dataset with the dimensions t, z, y and x, as far as the run has them.

        Scalars and records that are one number lie along the dimension ``time``, which has every step.
        """
        coordinates = {"t": self.t, **dict(reversed(list(zip("xyz", self.axes))))}
        numbers = self._numbers()
        dataset: Dataset = _need("xarray", "Run.to_xarray()").Dataset(
            {name: (tuple(coordinates), values) for name, values in self.fields.items()},
            coords={**coordinates, **({"time": self.history["time"]} if numbers else {})},
            attrs={key: value for key, value in self.summary.items() if isinstance(value, (str, int, float))},
        )
        return dataset.assign({name: ("time", self.history[name]) for name in numbers}) if numbers else dataset

    def _errors(self, name: str) -> dict[str, Any]:
        """Those from the steps and from the grid, as far as they are known."""
        errors = self.summary.get("error", {})
        parts = [errors[part] for part in errors if whole_name(part, self.complex_names) == name]
        kinds = [kind for kind in ("time", "grid") if parts and parts[0].get(kind) is not None]
        return {kind: np.linalg.norm([part[kind] or 0 for part in parts]) for kind in kinds}

    def _facts(self) -> list[tuple[str, str]]:
        grid = ", ".join(f"{len(x)} in {name} from {x[0]:.4g} to {x[-1]:.4g}" for name, x in zip("xyz", self.axes))
        facts = [("points", grid), ("snapshots", f"{len(self.t)}, from t = {self.t[0]:.6g} to {self.t[-1]:.6g}")]
        ends = {name: _range(field[-1]) for name, field in self.fields.items()}
        for name, text in {**ends, **{name: f"ends at {value:.6g}" for name, value in self.values.items()}}.items():
            errors = self._errors(name)
            text += "".join(f"; {kind} error {size:.2g}" for kind, size in errors.items())
            facts.append((f'["{name}"]', text))
        if len(self.eigenvalues):
            values = ", ".join(f"{value if value.imag else value.real:.5g}" for value in self.eigenvalues[:6])
            facts.append(("rightmost", f"{values}; {self.summary['unstable']} unstable"))
        if self.error is not None:
            facts.append(("error", f"about {self.error:.2g} of the fields' scales"))
        if "predictable_until" in self.summary:
            facts.append(("error", f"within the target until t = {self.summary['predictable_until']:.3g}"))
        if "steps" in self.summary:
            facts.append(
                ("cost", "{steps} steps, {iterations} iterations, {solve_seconds:.3g} s".format(**self.summary))
            )
        facts += [(row["solver"], row["status"]) for row in self.comparison]
        facts += [("warning", text) for text in self.summary.get("warnings", ())]
        return facts + [
            (key, str(it)) for key, it in (("cause", self.summary.get("cause")), ("folder", self.folder)) if it
        ]

    def _title(self) -> str:
        return f"rdsolve.Run: {self.summary.get('status', 'not ended')}"

    def __repr__(self) -> str:
        return "\n".join([self._title(), *(f"  {name:<10} {text}" for name, text in self._facts())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{html.escape(name)}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
            for name, text in self._facts()
        )
        return f"<b>{html.escape(self._title())}</b><table>{rows}</table>"


class RunFailed(RuntimeError):
    """A run could not go on. `cause` says when and why, and `run` has the results up to the last good state."""

    def __init__(self, cause: str, run: Run) -> None:
        super().__init__(cause, run)
        self.cause, self.run = cause, run

    def __str__(self) -> str:
        return self.cause


class RunWarning(UserWarning):
    """A doubt about the problem or the result, such as a grid that is too coarse."""


def warn(text: str) -> None:
    """A RunWarning, at the line that called this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, RunWarning, stacklevel=level)
