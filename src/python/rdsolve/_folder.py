"""rdsolve.load()"""

from __future__ import annotations

import itertools
import json
import os
from pathlib import Path

import numpy as np

from . import _native
from ._branch import branch_of
from ._run import Run, columns_of, fields_of, rows_of

FORMAT_VERSION = 2


def _read(path: Path, name: str, attribute: bool = False) -> _native.Array:
    values = _native.read(path, name, attribute)
    if values is None or (attribute and values.size != 1):
        raise ValueError(f"{path} is damaged, or is not rdsolve's: {name} cannot be read")
    return values


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else ""


def _history(path: Path) -> tuple[str, _native.Array]:
    """A last line without its end is still being written, or was cut short by a kill."""
    heading, *lines = _text(path).split("\n")[:-1] or [""]
    try:
        if not fields_of(heading):
            raise ValueError("it is missing, or names no field")
        rows = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty(0)
        return heading, rows.reshape(len(lines), heading.count(",") + 1)
    except ValueError as error:
        raise ValueError(f"{path} is not as rdsolve writes it: {error}") from None


def _read_modes(path: Path, run: Run, fields: list[str]) -> None:
    for name in fields:
        parts = [[_read(path, f"{i}/{part}/{name}") for i in range(len(run.eigenvalues))] for part in ("real", "imag")]
        run.modes[name] = np.array(parts[0]) + 1j * np.array(parts[1])
    for name in run.summary.get("scalars", ()):
        run.modes[name] = _read(path, f"of_scalars/{name}") @ np.array([1, 1j])


def load(folder: str | os.PathLike[str]) -> Run:
    """Read a folder of results, from the command or from ``solve(output=...)``.

    The run may have failed, or still be going on: see ``summary.get("status")``. A folder without results, or with
    damaged ones, raises ValueError.
    """
    folder = Path(folder).expanduser()
    paths = sorted((folder / "snapshots").glob("[0-9]" * 6 + ".h5"))
    if not paths:
        why = "it has no snapshots" if folder.is_dir() else "there is no such folder"
        raise ValueError(f"{folder} is not a folder of rdsolve's results: {why}")
    version = _read(paths[0], "format_version", True).item()
    if version > FORMAT_VERSION:
        raise ValueError(f"{folder} has format version {version:g}, and needs a later rdsolve")
    heading, rows = _history(folder / "history.csv")
    derived = _native.read_names(paths[0], "derived")
    wholes = _native.read_names(paths[0], "complex")
    names = (_native.read_names(paths[0], "fields") or fields_of(heading)) + derived
    axes = [_read(paths[0], axis) for axis in "xyz"[: _read(paths[0], names[0]).ndim]]
    shape = tuple(len(axis) for axis in reversed(axes))
    fields = {name: np.empty((len(paths), *shape)) for name in names}
    for (i, path), name in itertools.product(enumerate(paths), names):
        values = _read(path, name)
        if values.shape != shape:
            raise ValueError(f"{path} is of another run: {name} has the shape {values.shape}, not {shape}")
        fields[name][i] = values
    try:
        summary = json.loads(_text(folder / "summary.json") or "{}")
    except ValueError as error:
        raise ValueError(f"{folder / 'summary.json'} is damaged: {error}") from None
    t = np.array([_read(path, "time", True).item() for path in paths])
    comparison = rows_of(_text(folder / "compare.csv"))
    run = Run(fields, t, axes, columns_of(heading, rows), summary, comparison, folder, derived, wholes)
    run.recipe = [os.path.abspath(folder / "run.opts")], {}
    if len(run.eigenvalues) and (folder / "modes.h5").is_file():
        _read_modes(folder / "modes.h5", run, [name for name in names if name not in derived])
    if (folder / "branch.csv").is_file():
        heading, rows = _history(folder / "branch.csv")
        run.branch = branch_of(heading, rows[: len(paths)], run)
    return run
