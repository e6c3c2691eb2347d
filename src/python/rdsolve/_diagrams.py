"""The pictures of stability. Only the methods that draw them import this file, and with it matplotlib."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np

from ._pictures import COLUMNS, _draw, _is_inline, _proportion, _show_once

if TYPE_CHECKING:
    from ._dispersion import Dispersion
    from ._run import Run

UNSTABLE = "C3"


def _shown(figure: Any, own: bool) -> Any:
    if own and _is_inline():
        _show_once(figure)
    return figure


def plot_dispersion(dispersion: Dispersion, ax: Any, style: dict[str, Any]) -> Any:
    own = ax is None
    ax = plt.figure(figsize=(5.5, 3.8), layout="constrained").add_subplot() if own else ax
    k, fastest = dispersion.k, dispersion.fastest
    ax.axhline(0, color="0.6", linewidth=0.8)
    (line,) = ax.plot(k, dispersion.growth, **{"label": "growth", **style})
    ax.fill_between(k, 0, np.maximum(dispersion.growth, 0), color=line.get_color(), alpha=0.2, linewidth=0)
    if np.isfinite(fastest["k"]):
        ax.plot(fastest["k"], fastest["growth"], "o", color=line.get_color(), clip_on=False)
    if dispersion.frequency.any():
        ax.plot(k, dispersion.frequency, ":", color=line.get_color(), label="frequency" if own else None)
    if own:
        ax.set(title=f"{dispersion.kind}, about {dispersion._state()}", xlim=(0, k[-1]))
    if own and dispersion.frequency.any():
        ax.legend()
    ax.set(xlabel="wave number k", ylabel="rate" if dispersion.frequency.any() else "growth rate")
    return _shown(ax.figure, own)


def plot_modes(run: Run, field: str | None, style: dict[str, Any]) -> Any:
    names = [name for name, modes in run.modes.items() if modes.ndim > 1]
    if not names:
        raise ValueError("This run has no modes: solve with eigenvalues=N")
    if (field := field or names[0]) not in names:
        raise ValueError(f"Name the field to draw: one of {', '.join(names)}")
    values, entries = run.eigenvalues, run.summary["eigenvalues"]
    shown = np.flatnonzero(values.imag >= 0)  # the two of a pair have one real part
    columns, rows = min(len(shown) + 1, COLUMNS), len(shown) // COLUMNS + 1
    height = 1 + 2.8 * min(_proportion(run) or 0.75, 1.3)
    figure = plt.figure(figsize=(4.4 * columns, height * rows), layout="constrained")
    plane = figure.add_subplot(rows, columns, 1, xlabel="real part", ylabel="imaginary part", title="eigenvalues")
    plane.axvline(0, color="0.6", linewidth=0.8)
    colours = ["0.5" if entry["neutral"] else UNSTABLE if entry["real"] > 0 else "C0" for entry in entries]
    plane.scatter(values.real, values.imag, c=colours)
    for place, i in enumerate(shown):
        ax, mode = figure.add_subplot(rows, columns, place + 2), run.modes[field][i : i + 1].real
        size = np.nanmax(abs(mode)) or 1
        scale = {} if run.y is None else {"cmap": "RdBu_r", "vmin": -size, "vmax": size}
        _draw(dataclasses.replace(run, fields={field: mode}), field, ax, slice(0, 1), {**scale, **style})
        pair = f" ± {values[i].imag:.5g}i" if values[i].imag else ""
        ax.set_title(f"λ = {values[i].real:.5g}{pair}{' (neutral)' if entries[i]['neutral'] else ''}")
    return _shown(figure, True)
