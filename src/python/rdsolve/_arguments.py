"""From the arguments of solve() to the command's options. Their meaning is checked by the library."""

from __future__ import annotations

import copy
import hashlib
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from . import _arrays
from ._complex import is_complex, whole_names
from ._native import Array, Measured
from ._run import Run, warn

# The arguments that are one option each
_PLAIN = {
    "energy": "-rd_energy",
    "stop": "-rd_stop",
    "geometry": "-rd_geometry",
    "target_error": "-rd_target_error",
    "accuracy": "-rd_accuracy",
    "dt": "-ts_dt",
    "eigenvalues": "-rd_eigenvalues",
    "seed": "-rd_seed",
    "output": "-rd_output_dir",
    "resume": "-rd_resume",
}
_SWITCHES = {"steady": "-rd_steady", "verify": "-rd_verify", "overwrite": "-rd_overwrite"}
_NAME = re.compile(r"\w+")
_SIDES = {"xlo", "xhi", "ylo", "yhi", "zlo", "zhi", "x", "y", "z", "all", "region"}


def _is_text(value: object) -> bool:
    return isinstance(value, (str, os.PathLike))


def _is_single(value: Any) -> bool:
    return _is_text(value) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


def _word(value: Any, what: str) -> str:
    """A formula, a path or a number, which loses no digit."""
    if type(value) in (float, int):
        return str(value)
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if _is_text(value) and "\0" not in (text := os.fsdecode(value)):
        return text
    if isinstance(value, numbers.Real):
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    if isinstance(value, numbers.Complex):
        return f"{float(value.real)!r} + {float(value.imag)!r}j"
    raise ValueError(f"{what} must be a number or a string, not {value!r:.80}")


def _items(value: Any, what: str) -> list[Any]:
    if isinstance(value, (Mapping, bytes, set)):
        raise ValueError(f"{what} must be a value or a list, not {value!r:.80}")
    return [value] if _is_single(value) else list(value)


def _joined(value: Any, what: str) -> str:
    if type(value) in (str, float, int):
        return _word(value, what)
    return ",".join(_word(item, what) for item in _items(value, what))


def _named(value: Any, what: str) -> Iterator[tuple[str, Any]]:
    if value is None:
        return
    if not hasattr(value, "items"):
        raise ValueError(f"{what} must be a dict with names as its keys, not {value!r:.80}")
    for name, item in value.items():
        if not isinstance(name, str) or not _NAME.fullmatch(name.removeprefix("-") if what == "options" else name):
            raise ValueError(f"{what}: {name!r:.80} is not a name; use letters, digits and _")
        yield name, item


class Arguments:
    """The options and arrays of one run. Later options override earlier ones, and all override the case."""

    def __init__(self, given: dict[str, Any], fields: Sequence[str] = ()) -> None:
        """`given` are the keywords of solve(). `fields` are those of a problem whose values they change."""
        self.case: str | None = None
        self.fields = list(fields)  # if they are typed
        self.scalars: list[str] = []
        self.options: dict[str, str] = {}
        self.arrays: dict[str, Array] = {}
        self.measured: dict[str, Measured] = {}
        self.spare: tuple[str, ...] = ()  # options that were set in case they apply
        self._shape: tuple[int, ...] | None = None  # of the first array that lies on the grid
        self.spacing: dict[str, str] = {}  # the options that give the cells of a Run that is the initial condition
        self._may_be_complex = True
        if not given:
            return
        left = dict(given)

        def take(setter: Callable[..., None], *names: str) -> None:
            if not left.keys().isdisjoint(names):
                setter(*[left.pop(name, None) for name in names])

        whole = "problem" in left
        if whole:
            take(self.set_equations, "problem", "constraints")
            take(self.set_scalars, "scalars")
            self.set_complex(left.pop("complex", None))
            take(self.set_spacing, "spacing")
        take(self.set_initial, "initial")
        take(self.set_names, "parameters", "data", "tables")
        if whole:
            self.options.update({**self.spacing, **self.options})
            take(self.set_formulas, "let", "record")
            take(self.set_boundaries, "bc", "boundary", "walls", "region")
            take(self.set_bounds, "bounds", "simplex")
            self.set_grid(left.pop("domain", None), left.pop("points", None))
            take(self.set_times, "time", "times")
            take(self.set_probes, "probes")
        if names := left.pop("sensitivities", None):
            self.options["-rd_sensitivities"] = _joined(names, "sensitivities")
        for name in [name for name in left if name in _PLAIN]:
            self.set(_PLAIN[name], left.pop(name), name)
        for name in [name for name in left if name in _SWITCHES]:
            self.set(_SWITCHES[name], "" if left.pop(name) else None, name)
        take(self.set_options, "options")
        if left:
            raise TypeError(f"There is no argument {next(iter(left))!r}; help(rdsolve.solve) lists them")

    def words(self) -> list[str]:
        case = [] if self.case is None else [os.path.join(".", self.case) if self.case[:1] == "-" else self.case]
        return case + [f"{name}={value}" for name, value in self.options.items()]

    def merged(self, changes: Arguments) -> Arguments:
        changed = copy.copy(self)
        changed.options = {**self.options, **changes.options}
        changed.options.pop("-rd_resume", None)
        kept = {name: array for name, array in self.arrays.items() if name not in changes.options}
        changed.arrays, changed.measured = {**kept, **changes.arrays}, dict(self.measured)
        return changed

    def recipe(self, changes: Arguments) -> tuple[list[str], dict[str, Array]]:
        """The words and the arrays of the problem with these changes, and without a folder."""
        changed = self.merged(changes) if changes.options or "-rd_resume" in self.options else self
        return changed.words(), dict(changed.arrays)

    def digest(self) -> int:
        state = hashlib.sha1(ascii(sorted(self.words())).encode())
        for name, array in sorted(self.arrays.items()):
            state.update(f"{name}{array.shape}".encode())
            state.update(array.data)
        for name, arrays in self.measured.items():
            state.update(name.encode() + b"".join(array.tobytes() for array in arrays if array is not None))
        return int.from_bytes(state.digest()[:8], "big")

    def writes(self) -> bool:
        return any(name.lower() in ("-rd_output_dir", "-rd_resume") for name in self.options)

    def set(self, option: str, value: Any, what: str) -> None:
        if value is not None:
            self.arrays.pop(option, None)
            self.options[option] = _word(value, what)

    def set_each(self, family: str, values: Any, what: str) -> None:
        for name, value in _named(values, what):
            self.options[family + name] = _word(value, f"{what}[{name!r}]")

    def _set_input(self, option: str, value: Any, what: str) -> None:
        """A path or an array."""
        if _is_text(value):
            self.set(option, value, what)
            return
        # The option is given too, so that its name is checked like any other, and replaces a case's.
        self.options[option] = "array"
        is_table = option.startswith("-rd_table_")
        if not is_table and len(getattr(value, "coords", ())) and any("-rd_spacing_" in key for key in self.options):
            raise ValueError(f"{what} has coordinates; interpolate it to the stretched points, and pass its .values")
        if is_table:
            self.arrays[option] = _arrays.plain(value, what)
            return
        split = self._may_be_complex and is_complex(value)
        parts = [
            _arrays.on_grid(part, what, self.fields)
            for part in ((np.real(value), np.imag(value)) if split else (value,))
        ]
        self.arrays[option] = np.stack(parts) if split else parts[0]
        if option.startswith("-rd_data_") and self._shape is None:
            self._shape = parts[0].shape

    def _formula(self, name: str, value: Any, what: str) -> str:
        """A string is a formula. An array or a path becomes data of this name."""
        if _is_single(value) and not isinstance(value, os.PathLike):
            return _word(value, what)
        self._set_input(f"-rd_data_{name}", value, what)
        return name

    def _by_field(self, value: Any, what: str) -> Iterator[tuple[str, Any]]:
        """Where one field is typed, its name may be left out."""
        lone = len(self.fields) == 1 and value is not None and not isinstance(value, Mapping)
        return _named({self.fields[0]: value} if lone else value, what)

    def set_equations(self, problem: Any, constraints: Any) -> None:
        if _is_text(problem):
            self.case = _word(problem, "the case")
        elif problem is not None and not (isinstance(problem, Mapping) and (problem or constraints)):
            raise ValueError(
                f'The problem is a dict of equations, such as {{"u": "lap(u)"}}, or a case, not {problem!r:.80}'
            )
        else:
            self.set_each("-rd_equation_", problem, "equations")
            self.fields = list(problem or ())
            self.fields += [name for name, _ in _named(constraints, "constraints") if name not in self.fields]
        if self.fields:
            self.options["-rd_fields"] = ",".join(self.fields)
        self.set_each("-rd_constraint_", constraints, "constraints")

    def set_scalars(self, scalars: Any) -> None:
        """After the equations, among which a scalar may have its own."""
        if scalars is None:
            return
        if not isinstance(scalars, Mapping):
            scalars = dict.fromkeys(_word(name, "scalars") for name in _items(scalars, "scalars"))
        for name, formula in _named(scalars, "scalars"):
            self.scalars.append(name)
            self.set(f"-rd_equation_{name}", formula, f"scalars[{name!r}]")
        if self.scalars:
            self.options["-rd_scalars"] = ",".join(self.scalars)
        if self.fields:
            self.fields = [name for name in self.fields if name not in self.scalars]
            self.options["-rd_fields"] = ",".join(self.fields)

    def set_complex(self, names: Any) -> None:
        if isinstance(names, (bool, np.bool_)):
            names = self.fields if names else None
        if names is not None and len(_items(names, "complex")):
            self.options["-rd_complex"] = _joined(names, "complex")
        self._may_be_complex = "-rd_complex" in self.options or not self.fields

    def set_initial(self, initial: Any) -> None:
        if isinstance(initial, Run):
            self.spacing = {f"-rd_spacing_{axis}": text for axis, text in initial.summary.get("spacing", {}).items()}
            names = whole_names([*initial.fields, *initial.summary.get("scalars", ())], initial.complex_names)
            initial = {name: initial[name][-1] for name in names if name not in initial.derived}
        if (
            isinstance(initial, (np.ndarray, list, tuple))
            and is_complex(initial)
            and 1 < len(self.fields) == len(initial)
        ):
            initial = dict(zip(self.fields, initial))
        if initial is not None and not isinstance(initial, Mapping) and len(self.fields) != 1:
            if _is_single(initial) and not _is_text(initial):
                raise ValueError(f'initial must name the fields, as in {{"u": {initial!r:.80}}}')
            self._set_input("-rd_initial_file", initial, "initial")
            if self.fields and not _is_text(initial):
                self._shape = self.arrays["-rd_initial_file"].shape[1:] or None
            return
        for name, value in self._by_field(initial, "initial"):
            self.options[f"-rd_initial_{name}"] = self._formula(f"initial_{name}", value, f"initial[{name!r}]")

    def set_names(self, parameters: Any, data: Any, tables: Any) -> None:
        self.set_each("-rd_param_", parameters, "parameters")
        for name, value in _named(data, "data"):
            self._set_input(f"-rd_data_{name}", value, f"data[{name!r}]")
        for name, value in _named(tables, "tables"):
            if not _is_text(value):
                is_pair = isinstance(value, tuple) and len(value) == 2  # (x, y), and not two rows
                value = _arrays.plain(value, f"tables[{name!r}]").T if is_pair else value
            self._set_input(f"-rd_table_{name}", value, f"tables[{name!r}]")

    def set_formulas(self, let: Any, record: Any) -> None:
        self.set_each("-rd_let_", let, "let")
        self.set_each("-rd_record_", record, "record")

    def set_boundaries(self, bc: Any, boundary: Any, walls: Any, region: Any) -> None:
        if isinstance(bc, Mapping):
            self.set_each("-rd_bc_", {name: _joined(kinds, "bc") for name, kinds in bc.items()}, "bc")
        elif bc is not None:
            self.options["-rd_bc"] = _joined(bc, "bc")
        self.set_each("-rd_boundary_", dict(self._by_field(boundary, "boundary")), "boundary")
        for key, value in _named(walls, "walls"):
            if isinstance(value, Mapping):
                field, sides = key, value
            elif key in _SIDES and len(self.fields) == 1:
                field, sides = self.fields[0], {key: value}
            else:
                raise ValueError(
                    f'walls has the form {{FIELD: {{SIDE: "value = 0"}}}}, but holds {key!r}: {value!r:.80}'
                )
            for side, condition in _named(sides, "walls"):
                self.options[f"-rd_wall_{side}_{field}"] = _word(condition, f"walls[{field!r}][{side!r}]")
        if region is not None:
            formula = self._formula("region_mask", region, "region")
            self.options["-rd_region"] = formula if _is_text(region) and formula == region else f"{formula} > 0.5"

    def set_bounds(self, bounds: Any, simplex: Any) -> None:
        for name, pair in self._by_field(bounds, "bounds"):
            what = f"bounds[{name!r}]"
            if _is_single(pair) or len(_items(pair, what)) != 2:
                raise ValueError(f"{what} must be (lo, hi), with None for no bound, not {pair!r:.80}")
            for side, none, value in zip(("lower", "upper"), (-np.inf, np.inf), pair):
                if value is None or (isinstance(value, numbers.Real) and value == none):
                    continue
                if isinstance(value, np.ndarray) and value.dtype.kind == "f":  # data must be finite
                    value = np.where(value == none, np.copysign(np.finfo(float).max, none), value)
                self.options[f"-rd_{side}_{name}"] = self._formula(f"{side}_{name}", value, what)
        if simplex is not None:
            items = _items(simplex, "simplex")
            groups = [items] if all(_is_single(item) for item in items) else items
            self.options["-rd_simplex"] = ";".join(_joined(group, "simplex") for group in groups)

    def set_spacing(self, spacing: Any) -> None:
        if spacing is None:
            return
        if not isinstance(spacing, Mapping):
            formulas = _items(spacing, "spacing")
            spacing = dict(zip("xyz?", formulas))
        if not set(spacing) <= set("xyz"):
            raise ValueError("spacing is a formula for x, one or None for each axis, or a dict with keys x, y or z")
        for axis, formula in spacing.items():
            self.set(f"-rd_spacing_{axis}", formula, "spacing")

    def set_grid(self, domain: Any, points: Any) -> None:
        """After the arrays, whose shape serves where a typed problem has no `points`."""
        ends = [] if domain is None else _items(domain, "domain")
        pairs = [_items(pair, "domain") for pair in ends if not _is_single(pair)]
        if domain is not None:
            if {len(pair) for pair in pairs or [ends]} != {2} or len(pairs) not in (0, len(ends)):
                raise ValueError(f"domain is (lo, hi), or a list of such pairs, one for each axis, not {domain!r:.80}")
            self.options["-rd_domain"] = ",".join(_joined(pair, "domain") for pair in pairs or [ends])
        if points is None and self.fields and self._shape:
            points = self._shape[::-1]
        sizes = [] if points is None else _items(points, "points")
        listed = points is not None and not _is_single(points)
        if listed and (not 1 <= len(sizes) <= 3 or len(pairs) not in (0, len(sizes))):
            raise ValueError(
                f"The grid has the points {tuple(sizes)}, but it needs 1 to 3 axes, and as many as the domain has"
            )
        dim = len(sizes) if listed else len(pairs)
        if not dim and self.fields and (sizes or ends):
            dim = len(self._shape or "x")
        if sizes and not dim:
            self.spare = ("-da_grid_y ", "-da_grid_z ")
        self.set("-rd_dim", dim or None, "points")
        for axis, size in zip("xyz", sizes if listed else sizes * (dim or 3)):
            self.set(f"-da_grid_{axis}", _word(size, "points"), "points")

    def set_times(self, time: Any, times: Any) -> None:
        span = [] if time is None else _items(time, "time")
        if time is not None and len(span) not in (1, 2):
            raise ValueError("time is the end, or (start, end); the times of snapshots are given by times=")
        stops = [] if times is None else _items(times, "times")
        if stops:
            self.options["-rd_output_times"] = _joined(stops, "times")
        if stops and span and all(isinstance(t, numbers.Real) for t in (span[-1], stops[-1])):
            if stops[-1] > span[-1] + 1e-12 * abs(span[-1]):
                warn(f"the times after the end at {span[-1]} get no snapshot")
        if stops and not span and self.fields:
            span = stops[-1:]
        for option, value in zip(("-ts_max_time", "-ts_init_time"), span[::-1]):
            self.options[option] = _word(value, "time")

    def set_probes(self, probes: Any) -> None:
        if probes is not None:
            self.options["-rd_probe"] = ";".join(_joined(point, "probes") for point in _items(probes, "probes"))

    def set_options(self, options: Any) -> None:
        for name, value in _named(options, "options"):
            option, what = "-" + name.lstrip("-"), f"options[{name!r}]"
            if option.startswith(("-rd_initial_file", "-rd_data_", "-rd_table_")):
                self._set_input(option, value, what)
            elif option.startswith("-rd_initial_"):
                self.options[option] = self._formula(option.removeprefix("-rd_"), value, what)
            elif value is None or isinstance(value, (bool, np.bool_)):
                self.set(option, "" if value is None or value else "false", what)
            else:
                self.set(option, _joined(value, what), what)
