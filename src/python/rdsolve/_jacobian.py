"""Run.jacobian(). Only that imports this file, and with it SciPy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._complex import joined, parted
from ._native import Array, Handle

if TYPE_CHECKING:
    from ._run import Run


class Jacobian(LinearOperator):
    """The problem set up anew at a run's last state, on this process alone. It so outlives the run's own problem."""

    def __init__(self, run: Run) -> None:
        if run.recipe is None or not run.summary or "continued" in run.summary:
            raise ValueError("jacobian() needs a run of solve() or load() that has ended, and that follows no branch")
        words, arrays = run.recipe
        state = np.array([*parted({name: run[name][-1] for name in run if name not in run.derived}).values()])
        scalars = {name: run.history[name][-1].item() for name in run.summary.get("scalars", ())}
        self._options = {
            **{f"-da_grid_{axis}": str(n) for axis, n in zip("xyz", run.summary["points"])},
            **dict.fromkeys(("-ts_init_time", "-ts_max_time", "-rd_output_times"), repr(float(run.t[-1]))),
            **{f"-rd_initial_{name}": repr(value) for name, value in joined(scalars, run.complex_names).items()},
            "-da_refine": "0",
            "-rd_laplacian": run.summary["laplacian"],
            "-rd_target_error": "none",
            "-rd_initial_file": "array",
        }
        self._handle = Handle("self")
        with self._entered():
            kept = [word for word in words if word.partition("=")[0] not in self._options]
            changed = [f"{name}={value}" for name, value in self._options.items()]
            self._handle.describe(kept + changed, {**arrays, "-rd_initial_file": state}, False)
            self._handle.set_up()
            size = state.size + len(scalars)
            # The library has the fields of a point side by side.
            self._order = np.append(np.arange(state.size).reshape(-1, len(state)).T, range(state.size, size)).astype(
                int
            )
            self.mass: Array = self._handle.jacobian("mass", np.zeros(size))[self._order]
        super().__init__(float, (size, size))

    def _entered(self) -> Any:
        return self._handle.entered(self._options, lambda: 0)

    def _apply(self, kind: str, vector: Any) -> Any:
        if np.iscomplexobj(vector):
            return self._apply(kind, vector.real) + 1j * self._apply(kind, vector.imag)
        interleaved = np.empty(self.shape[0])
        interleaved[self._order] = np.ravel(vector)
        with self._entered():
            return self._handle.jacobian(kind, interleaved)[self._order]

    def _matvec(self, vector: Any) -> Any:
        return self._apply("action", vector)

    def _rmatvec(self, vector: Any) -> Any:
        return self._apply("transpose", vector)
