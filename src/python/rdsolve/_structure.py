"""Run.structure_factor()"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._native import Array

if TYPE_CHECKING:
    from ._run import Run


class StructureFactor(NamedTuple):
    """`k` has the wave numbers of the shells, and `S` the structure factor in them, of shape (snapshots, shells)."""

    k: Array
    S: Array


def _spacing(x: Array) -> float:
    if np.ptp(np.diff(x)) > 1e-6 * (x[1] - x[0]):
        raise ValueError("A structure factor needs equal cells, and this run has a stretched axis")
    return float(x[-1] - x[0]) / (len(x) - 1)


def structure_factor(run: Run, field: Any, mirror: bool) -> StructureFactor:
    axes = [x for x in reversed(run.axes) if len(x) > 1]
    if not axes:
        raise ValueError("A structure factor needs a grid of more than one point")
    if np.isnan(field).any():
        raise ValueError("A structure factor needs a whole box, and this field is NaN in a part of it")
    h, n = np.array([_spacing(x) for x in axes]), np.array([len(x) for x in axes])
    volume, width = np.prod(n * h), 2 * np.pi / np.max(n * h * (1 + mirror))
    waves = np.meshgrid(
        *(2 * np.pi * np.fft.fftfreq(m, d) for m, d in zip(n * (1 + mirror), h)), sparse=True, indexing="ij"
    )
    k = np.sqrt(sum(wave**2 for wave in waves)).ravel()
    shell = np.rint(k / width).astype(int)
    count = np.bincount(shell)
    kept = (count > 0) & (np.arange(len(count)) > 0)
    rows = []
    for snapshot in field:
        u = np.pad(snapshot.reshape(n), [(0, m * mirror) for m in n], "symmetric")
        power = volume * 2 ** (len(n) * mirror) * abs(np.fft.fftn(u).ravel() / u.size) ** 2
        rows.append(np.bincount(shell, power)[kept] / count[kept])
    return StructureFactor(np.bincount(shell, k)[kept] / count[kept], np.array(rows))
