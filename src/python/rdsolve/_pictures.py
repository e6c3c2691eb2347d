"""Run.plot() and Run.animate(). Only they import this file, and with it matplotlib."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

if TYPE_CHECKING:
    from ._run import Run

COLUMNS = 3
MOST_CURVES = 50
SLIGHT = 0.1  # of a field's size
LONGEST_SHAPE = 8  # a box that is longer than this for its width is drawn out of proportion


def _ends(x: Any) -> tuple[float, float]:
    """Half a spacing beyond the first and the last point."""
    return (1.5 * x[0] - x[1] / 2, 1.5 * x[-1] - x[-2] / 2) if len(x) > 1 else (x[0] - 0.5, x[0] + 0.5)


def _is_even(x: Any) -> bool:
    return len(x) < 3 or bool(np.ptp(np.diff(x)) < 1e-3 * (x[1] - x[0]))


def _proportion(run: Run) -> float | None:
    """Height over width, if the picture is to keep it."""
    if run.y is None or min(len(run.x), len(run.y)) < 2:
        return None
    ratio = float(np.ptp(_ends(run.y)) / np.ptp(_ends(run.x)))
    return ratio if 1 / LONGEST_SHAPE <= ratio <= LONGEST_SHAPE else None


def _pictures_of(run: Run, name: str, parts: bool = False) -> list[str]:
    """A complex field is shown by its modulus and its phase, and a complex number by its parts."""
    if name not in run.complex_names:
        return [name]
    suffixes = ("abs", "arg", "re", "im") if parts else ("abs", "arg") if name in run.fields else ("re", "im")
    return [f"{name}_{suffix}" for suffix in suffixes]


def _view(run: Run, name: str) -> tuple[str, Callable[[Any], Any]]:
    """What a picture is of, and the function of that which it shows."""
    whole, _, suffix = name.rpartition("_")
    views: dict[str, Callable[[Any], Any]] = {"abs": np.abs, "arg": np.angle, "re": np.real, "im": np.imag}
    if whole in run.complex_names and suffix in views:
        return whole, views[suffix]
    return name, np.asarray


def _values(run: Run, name: str) -> Any:
    whole, view = _view(run, name)
    return view(run[whole])


def _panels(run: Run, field: str | None, ax: Any, numbers: Sequence[str] = ()) -> tuple[Any, dict[str, Any]]:
    """A figure, and axes for each picture to be shown."""
    known = [*run.fields, *numbers]
    wanted = (list(run.fields) if ax is not None else known) if field is None else [field]
    names = [name for each in wanted for name in _pictures_of(run, each)]
    known = [name for each in known for name in _pictures_of(run, each, parts=True)]
    if not set(names) <= set(known) or (ax is not None and len(names) > 1):
        raise ValueError(f"Name the field to draw: one of {', '.join(known)}")
    if ax is not None:
        return ax.figure, {names[0]: ax}
    columns, rows = min(len(names), COLUMNS), -(-len(names) // COLUMNS)
    height = 1 + 3.4 * min(_proportion(run) or 0.75, 1.3)
    figure = plt.figure(figsize=(5 * columns, height * rows), layout="compressed")
    return figure, {name: figure.add_subplot(rows, columns, i + 1) for i, name in enumerate(names)}


def _limits(values: Any, is_phase: bool, style: dict[str, Any]) -> dict[str, Any]:
    """A field that takes both signs, beyond a slight undershoot, has 0 in the middle of a diverging scale."""
    low, high = np.nanmin(values), np.nanmax(values)
    size = max(-low, high)
    if "norm" in style:
        return style
    if is_phase:
        return {"cmap": "twilight_shifted", "vmin": -np.pi, "vmax": np.pi, "interpolation": "nearest", **style}
    if min(-low, high) > SLIGHT * size and not style.keys() & {"cmap", "vmin", "vmax"}:
        return {"cmap": "RdBu_r", "vmin": -size, "vmax": size, **style}
    return {"vmin": low, "vmax": high, **style}


def _draw(run: Run, name: str, ax: Any, shown: slice, style: dict[str, Any]) -> Callable[[int], None]:
    """Sets up a panel whose scale suits the `shown` snapshots, and gives the function that puts one in it."""
    values, place = _values(run, name), ""
    if run.z is not None:
        values, place = values[:, len(run.z) // 2], f", z = {run.z[len(run.z) // 2]:.4g}"
    if run.y is None:
        (line,) = ax.plot(run.x, values[shown][0], **style)
        ax.update_datalim([(run.x[0], np.nanmin(values[shown])), (run.x[0], np.nanmax(values[shown]))])
        ax.autoscale_view()
        ax.set(xlabel="x", ylabel=name)
        put = line.set_ydata
    else:
        style = {
            "aspect": "equal" if _proportion(run) else "auto",
            **_limits(values[shown], _view(run, name)[1] is np.angle, style),
        }
        if _is_even(run.x) and _is_even(run.y):
            image = ax.imshow(values[shown][0], origin="lower", extent=(*_ends(run.x), *_ends(run.y)), **style)
            put = image.set_data
        else:
            ax.set_aspect(style.pop("aspect"))
            style.pop("interpolation", None)
            image = ax.pcolormesh(run.x, run.y, values[shown][0], shading="nearest", **style)
            put = image.set_array
        ax.figure.colorbar(image, ax=ax, label=name)
        ax.set(xlabel="x", ylabel="y")

    def show(snapshot: int) -> None:
        put(values[snapshot])
        ax.set_title(f"{name} at t = {run.t[snapshot]:.6g}{place}")

    return show


def _draw_curves(run: Run, name: str, ax: Any, style: dict[str, Any]) -> None:
    style, values = dict(style), _values(run, name)
    colours = ScalarMappable(Normalize(run.t[0], run.t[-1]), style.pop("cmap", None))
    for k in np.linspace(0, len(run.t) - 1, min(len(run.t), MOST_CURVES)).round().astype(int):
        ax.plot(run.x, values[k], **{"color": colours.to_rgba(run.t[k]), **style})
    ax.figure.colorbar(colours, ax=ax, label="t")
    ax.set(xlabel="x", ylabel=name)


def plot(run: Run, field: str | None, time: float | None, ax: Any, style: dict[str, Any]) -> Any:
    figure, panels = _panels(run, field, ax, list(run.values))
    k = len(run.t) - 1 if time is None else int(np.argmin(abs(run.t - time)))
    for name, panel in panels.items():
        whole, view = _view(run, name)
        if whole not in run.fields:
            panel.plot(run.history["time"], view(run.history[whole]), **(style if field else {}))
            panel.set(xlabel="t", ylabel=name)
        elif run.y is None and time is None and k:
            _draw_curves(run, name, panel, style)
        else:
            _draw(run, name, panel, slice(k, k + 1), style)(k)
    if ax is None and _is_inline():
        _show_once(figure)
    return figure


def _is_inline() -> bool:
    return "inline" in plt.get_backend()


def _show_once(figure: Any) -> None:
    """A notebook shows open figures at the end of a cell, and would show this one again as the cell's value."""
    from IPython.display import display

    def show() -> None:
        del figure._ipython_display_
        display(figure)
        plt.close(figure)

    figure._ipython_display_ = show


class Animation(FuncAnimation):
    """One that a notebook plays."""

    def _repr_html_(self) -> str:
        return str(self.to_jshtml())


def animate(run: Run, field: str | None, fps: float, style: dict[str, Any]) -> Animation:
    if not fps > 0:
        raise ValueError(f"fps must be positive, not {fps}")
    figure, panels = _panels(run, field, None)
    shows = [_draw(run, name, panel, slice(None), style) for name, panel in panels.items()]

    def frame(snapshot: int) -> list[Any]:
        for show in shows:
            show(snapshot)
        return []

    animation = Animation(figure, frame, frames=len(run.t), interval=1000 / fps)
    figure.rdsolve_animation = animation  # it plays only while something refers to it
    if _is_inline():
        plt.close(figure)
    return animation
