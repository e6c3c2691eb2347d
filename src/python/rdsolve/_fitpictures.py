"""Fit.plot(). Only it imports this file, and with it matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np

if TYPE_CHECKING:
    from ._fit import Fit
    from ._run import Run

MOST_CURVES = 6


def _number(fit: Fit, name: str, panels: Any) -> None:
    times, values, errors = fit.measured[name]
    whole = name[:-3] if name[:-3] in fit.run.complex_names else name
    course = fit.run.history[whole]
    panels[0].errorbar(times, values, errors, fmt="o", markersize=4, label="measured")
    panels[0].plot(fit.run.history["time"], course.imag if name == f"{whole}_im" else course.real, label="model")
    panels[0].set(xlabel="t", title=name)
    panels[0].legend()
    panels[1].errorbar(times, values - fit.model(name), errors, fmt="o", markersize=4)
    panels[1].axhline(0, color="C1")
    panels[1].set(xlabel="t", title="measured - model")


def _curves(fit: Fit, name: str, panels: Any) -> None:
    (times, values, _), model = fit.measured[name], fit.model(name)
    for i, row in enumerate(np.unique(np.linspace(0, len(values) - 1, MOST_CURVES).round().astype(int))):
        panels[0].plot(fit.run.x, values[row], ".", color=f"C{i}", markersize=3)
        panels[0].plot(fit.run.x, model[row], color=f"C{i}", label=f"t = {times[row]:.4g}")
        panels[1].plot(fit.run.x, values[row] - model[row], ".", color=f"C{i}", markersize=3)
    panels[0].set(xlabel="x", title=name)
    panels[0].legend()
    panels[1].set(xlabel="x", title="measured - model")


def _picture(run: Run, values: Any, title: str, panel: Any, **style: Any) -> None:
    """In three dimensions, of the middle plane."""
    if values.ndim == 1:
        panel.plot(run.x, values)
    else:
        plane = values if values.ndim == 2 else values[len(values) // 2]
        panel.figure.colorbar(panel.pcolormesh(run.x, run.y, plane, **style), ax=panel)
        panel.set(ylabel="y")
    panel.set(xlabel="x", title=title)


def _frame(fit: Fit, name: str, panels: Any) -> None:
    times, values, _ = fit.measured[name]
    last = int(np.argmax(times))
    measured, model = values[last], fit.model(name)[last]
    ends = {"vmin": np.nanmin([measured, model]), "vmax": np.nanmax([measured, model])}
    largest = np.nanmax(np.abs(measured - model))
    _picture(fit.run, measured, f"{name}, measured at t = {times[last]:.4g}", panels[0], **ends)
    _picture(fit.run, model, "model", panels[1], **ends)
    _picture(fit.run, measured - model, "measured - model", panels[2], cmap="RdBu_r", vmin=-largest, vmax=largest)


def plot(fit: Fit) -> Any:
    maps = {name: abs(value) if np.iscomplexobj(value) else value for name, value in fit.values.items()}
    maps = {name: value for name, value in maps.items() if np.ndim(value)}
    columns = 3 if any(own.values.ndim > 2 for own in fit.measured.values()) else 2
    rows = len(fit.measured) + -(-len(maps) // columns)
    figure, panels = plt.subplots(rows, columns, figsize=(5 * columns, 3.7 * rows), squeeze=False, layout="constrained")
    for row, (name, own) in zip(panels, fit.measured.items()):
        {1: _number, 2: _curves}.get(own.values.ndim, _frame)(fit, name, row)
    for panel, (name, value) in zip(panels[len(fit.measured) :].flat, maps.items()):
        _picture(fit.run, value, f"{name}, fitted", panel)
    for panel in panels.flat:
        panel.set_visible(panel.has_data())
    return figure
