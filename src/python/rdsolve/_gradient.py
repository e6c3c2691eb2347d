"""Between a loss in Python and the library's adjoint."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._complex import joined, parted
from ._native import Array, Handle
from ._run import Run

Loss = Callable[[Run], "tuple[float, Mapping[str, ArrayLike]]"]


def names_of(names: Any, what: str) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names)
    if not listed or not all(isinstance(name, str) and name.isidentifier() for name in listed):
        raise ValueError(f'{what} is a list of names, such as ["d", "r"], not {names!r:.80}')
    return listed


def sensitivities_of(handle: Handle, names: Sequence[str], wholes: Collection[str]) -> dict[str, dict[str, Any]]:
    """Of those fields and records that have them."""
    parameters = (handle.get("-rd_sensitivities") or "").replace(",", " ").split()
    found: dict[str, dict[str, Any]] = {}
    for by in parameters:
        parts = {name: kept for name in names if (kept := handle.sensitivity(name, by)) is not None}
        for name, values in joined(parts, wholes).items():
            found.setdefault(name, {})[by] = values
    return found


def _column(run: Run, name: str, slope: NDArray[Any]) -> NDArray[Any]:
    """A slope at the snapshots, as one at the steps."""
    if slope.shape == run.history[name].shape:
        return slope
    if slope.shape != run.t.shape:
        raise ValueError(
            f"The loss's slope in {name} has the shape {slope.shape}, and must have that of run[{name!r}], "
            f"{run.t.shape}, or of run.history[{name!r}], {run.history[name].shape}"
        )
    column = np.zeros(run.history[name].shape, slope.dtype)
    np.add.at(column, np.searchsorted(run.history["time"][:-1], run.t), slope)
    return column


def evaluate(loss: Loss, run: Run) -> tuple[float, dict[str, Array]]:
    """The loss, and its slopes as the library takes them."""
    result = loss(run)
    if not (isinstance(result, (tuple, list)) and len(result) == 2 and isinstance(result[1], Mapping)):
        raise ValueError(
            f'The loss must return its value and its slopes, as (value, {{"u": 2*(run["u"] - frames)}}), '
            f"not {result!r:.80}"
        )
    slopes: dict[str, Array] = {}
    for name, given in result[1].items():
        if name not in run.fields and name not in run.history:
            raise ValueError(f"The loss has a slope in {name!r}, which is no field or record of the run")
        is_whole = np.iscomplexobj(run.fields[name] if name in run.fields else run.history[name])
        if np.iscomplexobj(given) and not is_whole:
            raise ValueError(f"The loss's slope in {name} is complex, and {name} is real")
        slope = np.asarray(np.ma.filled(given, 0), dtype=complex if is_whole else float)
        if name in run.fields and slope.shape != run[name].shape:
            raise ValueError(
                f"The loss's slope in {name} has the shape {slope.shape}, and must have that of run[{name!r}], "
                f"{run[name].shape}, with zeros at the snapshots that it does not use"
            )
        slopes.update(parted({name: slope if name in run.fields else _column(run, name, slope)}))
    return float(result[0]), {name: np.ascontiguousarray(slope) for name, slope in slopes.items()}


class Variables:
    """The names that a gradient is taken in, with the argument of solve() that gives each, and its shape."""

    def __init__(self, names: Any, what: str, get: Callable[[str], str | None]) -> None:
        """`get` gives the problem's options."""
        self.names, self._get = names_of(names, what), get
        self.wholes = [name for name in self.names if self._lists("-rd_complex", name)]
        self.parts = [
            part for name in self.names for part in ([f"{name}_re", f"{name}_im"] if name in self.wholes else [name])
        ]

    def _lists(self, option: str, name: str) -> bool:
        return name in (self._get(option) or "").replace(",", " ").split()

    def argument(self, name: str) -> str:
        if self._get(f"-rd_data_{name}") is not None:
            return "data"
        is_unknown = self._lists("-rd_fields", name) or self._lists("-rd_scalars", name)
        return "initial" if is_unknown or self._get(f"-rd_initial_{name}") is not None else "parameters"

    def shape(self, name: str) -> tuple[int, ...]:
        if self.argument(name) == "parameters" or self._lists("-rd_scalars", name):
            return ()
        sizes = [self._get(f"-da_grid_{axis}") or "" for axis in "xyz"[: int(self._get("-rd_dim") or 2)]]
        if not all(size.isdigit() for size in sizes):
            raise ValueError(f"{name} has a value at each point, so the problem must name them: give points=")
        return tuple(int(size) for size in reversed(sizes))

    def unpack(self, flat: ArrayLike) -> dict[str, dict[str, Any]]:
        """A flat vector, as arguments of solve(). A complex one has its real parts first."""
        values = np.asarray(flat, dtype=float).ravel()
        sizes = [int(np.prod(self.shape(name))) * (1 + (name in self.wholes)) for name in self.names]
        if values.size != sum(sizes):
            wanted = ", ".join(f"{size} for {name}" for name, size in zip(self.names, sizes))
            raise ValueError(f"at has {values.size} numbers, and must have {sum(sizes)}: {wanted}")
        changes: dict[str, dict[str, Any]] = {}
        for name, part in zip(self.names, np.split(values, np.cumsum(sizes)[:-1])):
            value = np.array([1, 1j]) @ part.reshape(2, -1) if name in self.wholes else part
            changes.setdefault(self.argument(name), {})[name] = value.reshape(self.shape(name))[()]
        return changes
