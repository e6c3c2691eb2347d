"""The pictures of stability. Only the methods that draw them import this file, and with it matplotlib."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np

from ._pictures import COLUMNS, _draw, _is_inline, _proportion, _show_once

if TYPE_CHECKING:
    from ._branch import Branch
    from ._dispersion import Dispersion
    from ._run import Run

UNSTABLE = "C3"
MARKS = {"fold": ("o", "k"), "branch": ("o", "w"), "hopf": ("D", UNSTABLE)}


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


def _measure(branch: Branch) -> str:
    """A maximum tells the two halves of a pitchfork apart, unless the field changes sign."""
    records = [name for name in branch.run.values if name not in branch.run.summary.get("scalars", ())]
    first = next(name for name in branch.table if name.endswith("_min")).removesuffix("_min")
    return records[0] if records else f"{first}_{'rms' if (branch[f'{first}_min'] < 0).any() else 'max'}"


def _draw_branches(branch: Branch, values: Any, ax: Any, style: dict[str, Any]) -> None:
    for number in np.unique(branch.branch):
        on = np.flatnonzero(branch.branch == number)
        # A bifurcation does not count the eigenvalues that cross there.
        unstable = (branch.unstable[on[:-1]] > 0) | (branch.unstable[on[1:]] > 0)
        for part in np.split(np.arange(len(unstable)), np.flatnonzero(np.diff(unstable)) + 1) if len(on) > 1 else ():
            points = on[part[0] : part[-1] + 2]
            line = {"linestyle": "--", "linewidth": 1} if unstable[part[0]] else {"linestyle": "-", "linewidth": 2}
            ax.plot(branch.parameter[points], values[points], **{"color": f"C{number % 10}", **line, **style})
    for kind, (marker, face) in MARKS.items():
        if marked := [found.point for found in branch.bifurcations if found.kind == kind]:
            ax.plot(branch.parameter[marked], values[marked], marker, color="k", mfc=face, ms=4.5, mew=0.8, label=kind)


def plot_branch(
    branch: Branch, measure: Any, point: int | None, field: str | None, ax: Any, style: dict[str, Any]
) -> Any:
    name = _measure(branch) if measure is None else measure if isinstance(measure, str) else ""
    values = branch.table.get(name) if name else np.asarray(measure)
    if values is None or values.shape != branch.parameter.shape:
        raise ValueError(f"The measure is a number for each point, or one of {', '.join(branch.table)}")
    own, beside = ax is None, ax is None and point is not None
    if own:
        ax = plt.figure(figsize=(10.5 if beside else 5.8, 4.2), layout="constrained").add_subplot(1, 1 + beside, 1)
    _draw_branches(branch, values, ax, style)
    ax.set(xlabel=branch.name, ylabel=name)
    if own and branch.bifurcations:
        ax.legend(fontsize="small")
    if point is not None:
        state = branch.state(point)
        ax.plot(branch.parameter[point], values[point], "o", color="C1", mfc="none", ms=11, mew=2)
    if beside:
        panel, unstable = ax.figure.add_subplot(1, 2, 2), state.summary["unstable"]
        field = field or next(iter(state.fields))
        state.plot(f"{field}_abs" if field in state.complex_names else field, ax=panel)
        verdict = f"{unstable} unstable" if unstable else "stable"
        panel.set_title(f"{branch.name} = {state.summary['parameter']:.6g}, {verdict}")
    return _shown(ax.figure, own)
