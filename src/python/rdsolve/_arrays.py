"""From the arrays of NumPy, xarray and pandas to the library's: ([fields,] [nz,] [ny,] nx), with rising coordinates."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._native import Array

_AXES = {"z": 0, "y": 1, "lat": 1, "latitude": 1, "x": 2, "lon": 2, "longitude": 2}  # from the slowest to the fastest
_X = _AXES["x"]
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}  # the CF conventions
_ROUNDING = 0.2  # of a spacing, as for the coordinates in files


def plain(value: Any, what: str) -> Array:
    """The numbers as they stand, with NaN for masked ones."""
    try:
        array = np.ma.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise ValueError(f"{what} must be an array of real numbers, not {value!r:.80}")
    if np.ma.is_masked(array):
        array = array.astype(float).filled(np.nan)
    return np.ascontiguousarray(array, dtype=float)


def on_grid(value: Any, what: str, fields: Sequence[str] = ()) -> Array:
    """Obeys the names and coordinates of the axes. The `fields` may label one of them."""
    if hasattr(value, "dims") and hasattr(value, "coords"):
        value = _arranged(value, what)
        labels = [(dim, value[dim].values if dim in value.coords else None) for dim in value.dims]
    elif hasattr(value, "axes") and hasattr(value, "iloc"):
        # Whole numbers without a name only tell where rows stood before they were sorted.
        kept = [index.dtype.kind == "f" or _axis(index.name) is not None for index in value.axes]
        labels = [(index.name, index.values if keep else None) for index, keep in zip(value.axes, kept)]
    else:
        return plain(value, what)
    array = plain(value, what)
    for axis, (name, keys) in enumerate(labels):
        if keys is not None and len(keys) > 1:
            array = array.take(_order(keys, fields, f"{what}: the axis {name or axis}"), axis)
    return np.ascontiguousarray(array.transpose(_permutation([name for name, _ in labels], array.shape, what)))


def _axis(name: object) -> int | None:
    return _AXES.get(str(name).lower())


def _arranged(value: Any, what: str) -> Any:
    """An xarray with its values unpacked, and with x, y and z as dimensions where they are further coordinates."""
    if _PACKING & value.attrs.keys():
        value = importlib.import_module("xarray").decode_cf(value.to_dataset(name=what))[what]
    for name, coordinate in list(value.coords.items()):
        if _axis(name) is None or any(_axis(dim) is not None for dim in coordinate.dims):
            continue
        if coordinate.ndim > 1:
            raise ValueError(f"{what} has a mesh for {name}; give it a line of coordinates, or pass its .values")
        if coordinate.ndim:
            value = value.swap_dims({coordinate.dims[0]: name})
    return value


def _order(keys: Any, fields: Sequence[str], what: str) -> Any:
    if keys.dtype.kind not in "iuf":
        if sorted(map(str, keys)) != sorted(fields):
            raise ValueError(f"{what} has labels that are neither coordinates nor the fields; pass the .values")
        return [list(map(str, keys)).index(field) for field in fields]
    order = np.argsort(keys)
    even, spacing = np.linspace(float(keys.min()), float(keys.max()), len(keys), retstep=True)
    if not np.abs(keys[order] - even).max() < _ROUNDING * spacing:
        raise ValueError(f"{what} is not evenly spaced; interpolate it to the grid's points, and pass its .values")
    return order


def _permutation(names: list[Any], shape: tuple[int, ...], what: str) -> list[int]:
    """Beside an x, the other axes come first. Without one, the named axes change places among themselves."""
    place = {d: axis for d, name in enumerate(names) if (axis := _axis(name)) is not None}
    if _X in place.values():
        return sorted(range(len(names)), key=lambda d: place.get(d, -1))
    if len(names) - 1 in place and len(place) == 1 and sum(n > 1 for n in shape) > 1:
        raise ValueError(f"{what} has {names[-1]} as its last axis, where the grid has x; name the axes x, y and z")
    named = iter(sorted(place, key=place.__getitem__))
    return [next(named) if d in place else d for d in range(len(names))]
