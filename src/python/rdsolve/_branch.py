"""Branches of steady states, as `Problem.branch` and `load` give them."""

from __future__ import annotations

import dataclasses
import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from ._native import Array
    from ._run import Run

_COUNTS = ("point", "branch", "unstable", "bifurcation", "multiplicity")
_KINDS = (None, "fold", "branch", "hopf")


class Bifurcation(dict[str, Any]):
    """An entry of ``bifurcations`` in summary.json, whose keys are attributes too.

    `kind` is ``"fold"``, ``"branch"`` or ``"hopf"``; `parameter`, `frequency` and `multiplicity` describe it; `branch`
    and `point` say where it lies in the diagram; and `error`, if that was estimated, is the grid's in `parameter`.
    """

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclasses.dataclass(repr=False, eq=False)
class Branch:
    """A bifurcation diagram: a branch of steady states, and then any that cross it, point by point.

    ``branch["u_max"]`` is a column of branch.csv, and ``branch["u"]`` a field at all points.

    Attributes
    ----------
    table
        The columns of branch.csv: parameter, unstable, growth, FIELD_max, the scalars, the records and more.
    run
        The run that found it, with a snapshot for each point.
    """

    table: dict[str, NDArray[Any]]
    run: Run

    @property
    def name(self) -> str:
        """The parameter that varies."""
        return str(self.run.summary.get("continued", "parameter"))

    @property
    def parameter(self) -> Array:
        """Its value at each point."""
        return self.table["parameter"]

    @property
    def unstable(self) -> NDArray[np.int_]:
        """The number of unstable eigenvalues at each point; at a bifurcation, without those that cross there."""
        return self.table["unstable"]

    @property
    def branch(self) -> NDArray[np.int_]:
        """The branch that each point lies on, from 0."""
        return self.table["branch"]

    @property
    def bifurcations(self) -> list[Bifurcation]:
        """The folds, branch points and Hopf points, in the order in which they were met."""
        if "bifurcations" in self.run.summary:
            return [Bifurcation(entry) for entry in self.run.summary["bifurcations"]]
        columns = {
            "frequency": "hopf_frequency",
            **{key: key for key in ("parameter", "multiplicity", "branch", "point")},
        }
        return [  # of a run that has not ended
            Bifurcation({key: self.table[name][i].item() for key, name in columns.items()}, kind=_KINDS[kind])
            for i, kind in enumerate(self.table["bifurcation"])
            if kind
        ]

    def __len__(self) -> int:
        return len(self.parameter)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name in self.table:
            return self.table[name]
        if name not in self.run.fields:
            raise KeyError(f"{name!r} is not in this diagram, which has {', '.join([*self.run.fields, *self.table])}")
        return self.run.fields[name]

    def state(self, point: int | Bifurcation) -> Run:
        """The steady state at a point or a bifurcation, as a `Run` with one snapshot. It can serve as ``initial=``."""
        i = point["point"] if isinstance(point, dict) else operator.index(point)
        if not -len(self) <= i < len(self):
            raise IndexError(f"There is no point {i} among the {len(self)} of this diagram")
        run, one = self.run, slice(i % len(self), i % len(self) + 1)
        value = self.parameter[i].item()
        summary = {key: run.summary[key] for key in ("model", "points", "laplacian", "scalars") if key in run.summary}
        grid = [f"-da_grid_{axis}={len(x)}" for axis, x in zip("xyz", run.axes)]
        recipe = run.recipe and ([*run.recipe[0], f"-rd_param_{self.name}={value!r}", *grid], run.recipe[1])
        return dataclasses.replace(
            run,
            fields={name: values[one] for name, values in run.fields.items()},
            t=run.t[one],
            history={name: column[one] for name, column in run.history.items()},
            summary={**summary, "status": "finished", "parameter": value, "unstable": self.unstable[i].item()},
            folder=None,
            modes={},
            recipe=recipe,
            branch=None,
        )

    def plot(
        self,
        measure: str | ArrayLike | None = None,
        *,
        point: int | Bifurcation | None = None,
        field: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Figure:
        """Draw the diagram, solid where it is stable and dashed where not, and return the matplotlib figure.

        The `measure` on the vertical axis is a column of `table`, or a number for each point; by default the first
        record, or else the size of the first field. A `point` is ringed, and unless `ax` is given a `field` of its
        state is drawn beside the diagram. `style` goes to matplotlib's lines.
        """
        from ._run import _need

        _need("matplotlib", "Branch.plot()")
        from ._diagrams import plot_branch

        return plot_branch(self, measure, point["point"] if isinstance(point, dict) else point, field, ax, style)

    def __repr__(self) -> str:
        lines = [f"rdsolve.Branch: {self.run.summary.get('status', 'not ended')}"]
        for number in np.unique(self.branch):
            values = self.parameter[self.branch == number]
            lines.append(
                f"  branch {number}: {len(values)} points, {self.name} from {values[0]:.6g} to {values[-1]:.6g}"
            )
            lines += [
                f"    {it.kind} at {it.parameter:.7g}, point {it.point}"
                for it in self.bifurcations
                if it.branch == number
            ]
        return "\n".join(lines)


def branch_of(heading: str, rows: Array, run: Run) -> Branch:
    """From the first line of branch.csv and its numbers."""
    names = heading.split(",")
    columns = rows.reshape(-1, len(names)).T
    return Branch({name: column.astype(int if name in _COUNTS else float) for name, column in zip(names, columns)}, run)
