"""`make gallery`: one panel from each of several runs, with axes and a colour bar.

A panel is RUN[:FIELD][@TIME]. RUN is a folder of results, or a case, which is run up to TIME into output/gallery unless
it is there already. The field is by default the first, and the snapshot the last or the one nearest to TIME. A run in
one dimension shows all its snapshots up to that one, and a run in three its middle plane. Without
panels it also draws two bifurcation diagrams, into branches.png. RUN:Y/X plots one
column of the history against another.
"""

import argparse
import json
from pathlib import Path

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from PIL import Image
from runs import ROOT, SMALLER, case, finish, start
from stability import package

FOLDER = ROOT / "output" / "gallery"
PANELS = [
    *("fitzhugh-nagumo", "turing-flower", "catalyst-pellet:T", "porous-convection", "stirred-dye", "nucleation"),
    *("laser-path", "laser-plate", "grain-growth", "pfhub-1c", "pfhub-2a", "pfhub-3a@500", "pfhub-6a"),
    *("phase-field-crystal", "keller-segel", "gray-scott:v"),
]
PAPER_PANELS = [
    *("allen-cahn-disk@1", "allen-cahn-two-disks@0.05", "cahn-hilliard-circles@2", "cahn-hilliard-sinusoid@1"),
    *("cahn-hilliard-random@0.01", "sixth-order@10", "schnakenberg", "wolf-deer"),
]


def results_of(name: str, time: str, runs: Path) -> Path:
    if (Path(name) / "summary.json").exists():
        return Path(name)
    if not (runs / name / "summary.json").exists():
        flags = [*SMALLER.get(name, ()), *(("-ts_max_time", time) if time else ())]
        finish(runs / name, start(runs / name, case(name), *flags))
    return runs / name


def colour_map(folder: Path) -> ListedColormap:
    """That of the run's own pictures, whose last colour may be the one for blanks."""
    with Image.open(next((folder / "images").glob("*_000000.png"))) as picture:
        return ListedColormap(np.reshape(picture.getpalette() or [], (-1, 3))[:255] / 255)


def read(path: Path, *names: str) -> list[np.ndarray]:
    with h5py.File(path) as file:
        return [file[name][...] if name in file else np.asarray(file.attrs[name]) for name in names]


def draw(axes: Axes, panel: str, runs: Path) -> None:
    rest, _, time = panel.partition("@")
    name, _, field = rest.partition(":")
    folder = results_of(name, time, runs)
    if "/" in field:
        up, across = field.split("/")
        history = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
        axes.plot(history[across], history[up])
        axes.set(xlabel=across, ylabel=up, box_aspect=1)
        axes.set_title(folder.name, fontsize="medium")
        return
    field = field or next(iter(json.loads((folder / "summary.json").read_text())["fields"]))
    paths = sorted((folder / "snapshots").glob("[0-9]" * 6 + ".h5"))
    times = np.array([read(path, "time")[0] for path in paths])
    last = int(np.argmin(abs(times - float(time)))) if time else len(paths) - 1
    x, u = read(paths[last], "x", field)
    colours = colour_map(folder)
    if u.ndim == 1:
        scale = ScalarMappable(Normalize(times[0], times[last]), ListedColormap(colours(np.linspace(0, 0.8, 255))))
        for path, t in zip(paths[: last + 1], times, strict=False):
            axes.plot(x, read(path, field)[0], color=scale.to_rgba(t))
        axes.set(title=folder.name, xlabel="x", ylabel=field, box_aspect=1)
    else:
        (y,) = read(paths[last], "y")
        scale = axes.pcolormesh(x, y, u[len(u) // 2] if u.ndim == 3 else u, cmap=colours, shading="nearest")
        aspect = np.clip(np.ptp(y) / np.ptp(x), 0.25, 4)
        axes.set(title=f"{folder.name}, t = {times[last]:.4g}", xlabel="x", ylabel="y", box_aspect=aspect)
    bar = axes.inset_axes((1.04, 0, 0.05, 1))
    axes.figure.colorbar(scale, cax=bar)
    bar.set_xlabel("t" if u.ndim == 1 else field, loc="left", labelpad=21)
    axes.title.set_fontsize("medium")


def gallery(panels: list[str], picture: Path, runs: Path, columns: int) -> None:
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4 * columns, 3.2 * rows), dpi=100, layout="constrained")
    for i, panel in enumerate(panels):
        draw(figure.add_subplot(rows, columns, i + 1), panel, runs)
    save(figure, picture)


def diagrams(picture: Path, runs: Path) -> None:
    """Each with three of its states, which are lettered in it."""
    figure = Figure(figsize=(12, 8.6), dpi=100, layout="constrained")
    for name, part in zip(("turing-branches", "snaking"), figure.subfigures(2), strict=True):
        branch = package().load(results_of(name, "", runs)).branch
        panels = part.subplot_mosaic([["diagram", letter] for letter in "abc"], width_ratios=(2.2, 1))
        measure = next(iter(branch.run.values))
        branch.plot(measure, ax=panels["diagram"])
        panels["diagram"].set_title(name)
        panels["diagram"].legend()
        ends = [it["last"] for it in branch.run.summary["branches"][1:4]]
        for letter, point in zip("abc", ends or [it.point for it in branch.bifurcations[::6]], strict=True):
            place = (branch.parameter[point], branch[measure][point])
            panels["diagram"].annotate(letter, place, (5, -3), textcoords="offset points", weight="bold")
            branch.state(point).plot("u", ax=panels[letter])
            panels[letter].set(title="", xlabel="", ylabel="")
            panels[letter].set_title(letter, loc="left", weight="bold", fontsize="medium")
    save(figure, picture)


def save(figure: Figure, picture: Path) -> None:
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture)
    with Image.open(picture) as image:
        small = image.convert("RGB").quantize(256, dither=Image.Dither.NONE)
    small.save(picture, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("panels", nargs="*", default=PANELS, help="by default those of docs/gallery.md")
    parser.add_argument("--picture", type=Path, default=FOLDER / "gallery.png")
    parser.add_argument("--runs", type=Path, default=FOLDER, help="where the cases' results are, or go")
    parser.add_argument("--columns", type=int, default=4)
    arguments = parser.parse_args()
    gallery(arguments.panels, arguments.picture, arguments.runs, arguments.columns)
    if arguments.panels == PANELS:
        diagrams(arguments.picture.with_name("branches.png"), arguments.runs)
    print(f"The picture is {arguments.picture}")


if __name__ == "__main__":
    main()
