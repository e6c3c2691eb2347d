"""rdsolve.Dispersion"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ._native import Array
from ._run import _need

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class Dispersion:
    """How fast each plane wave grows from a uniform steady state; from `Problem.dispersion`.

    Attributes
    ----------
    k, growth, frequency
        Wave numbers, and the real and the imaginary part of the rightmost eigenvalue at each.
    fastest
        The ``"k"``, ``"growth"`` and ``"frequency"`` of the fastest wave. Its k may be infinite.
    kind
        ``"stable"``, ``"uniform"``, ``"hopf"``, ``"turing"``, ``"wave"``, ``"long-wave"`` or ``"short-wave"``.
    band
        The ends of the band of growing waves round the fastest, or None.
    direction
        That of the fastest wave, and of all others here; None if all directions are alike.
    state
        The uniform steady state, by name.
    """

    k: Array
    growth: Array
    frequency: Array
    fastest: dict[str, float]
    kind: str
    band: tuple[float, float] | None
    direction: list[float] | None
    state: dict[str, float]

    def plot(self, *, ax: Axes | None = None, **style: Any) -> Figure:
        """Draw the growth with its unstable band, and the frequency if there is one; return the matplotlib figure."""
        _need("matplotlib", "Dispersion.plot()")
        from ._diagrams import plot_dispersion

        return plot_dispersion(self, ax, style)

    def _state(self) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.state.items())

    def __repr__(self) -> str:
        lines = [f"rdsolve.Dispersion about {self._state()}: {self.kind}"]
        lines.append("  fastest  k = {k:.6g}, growth {growth:.6g}, frequency {frequency:.6g}".format(**self.fastest))
        return "\n".join(lines + (["  band     k from {:.6g} to {:.6g}".format(*self.band)] if self.band else []))


def dispersion_of(summary: dict[str, Any], rows: Array) -> Dispersion:
    """From its part of summary.json, in which null stands for infinity, and the numbers of dispersion.csv."""

    def number(value: float | None) -> float:
        return math.inf if value is None else value

    k, growth, frequency = rows[np.isfinite(rows[:, 1])].T
    fastest = {key: number(summary[key]) for key in ("k", "growth", "frequency")}
    band = summary["band"] and (summary["band"][0], number(summary["band"][1]))
    return Dispersion(k, growth, frequency, fastest, summary["kind"], band, summary["direction"], summary["state"])
