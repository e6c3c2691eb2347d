"""Eigenvalues against SciPy's ARPACK with SuperLU, and the time and the memory of a branch.

The rival has every advantage: its matrix is given, its shift is taken from the answer, its tolerance is loose, and
SuperLU has the ordering with the least fill, without pivoting. `eigs` with its own LU is timed too. Times are CPU
seconds.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rows import Row
from runs import BUILD, check_agreement, solve
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

WANTED = 6
SCHNAKENBERG = {"u": "0.05*lap(u) + 100*(0.1305 - u + u^2*v)", "v": "lap(v) + 100*(0.7695 - u^2*v)"}
BRATU: list[object] = ["-rd_fields", "u", "-rd_equation_u", "lap(u) + p*exp(u)", "-rd_bc", "dirichlet"]
BRATU_FOLD = 6.808124  # on the unit square


def package() -> Any:
    sys.path.insert(0, str(BUILD / "python"))
    rdsolve = __import__("rdsolve")
    warnings.simplefilter("ignore", rdsolve.RunWarning)
    return rdsolve


def fastest(work: Callable[[], Any], enough: float = 3) -> tuple[float, Any]:
    """Repeats the work until it has had enough seconds."""
    seconds: list[float] = []
    while sum(seconds) < enough and len(seconds) < 5:
        began = time.process_time()
        answer = work()
        seconds.append(time.process_time() - began)
    return min(seconds), answer


def turing_pattern(rdsolve: Any, box: dict[str, Any], n: int, coarse: int) -> np.ndarray:
    """The paper's pattern forms on a coarse grid, and is then made steady on the fine one."""
    dim = len(box["domain"])
    bump = "0.9 + 0.1*exp(-100*((x - 1/3)^2 + (y - 0.4)^2" + (" + (z - 0.1)^2))" if dim == 3 else "))")
    fixed = {"points": coarse, "time": 60, "accuracy": 1e-4, "options": {"rd_preconditioner": "fft"}}
    run = rdsolve.solve(SCHNAKENBERG, initial={"u": bump, "v": 0.95}, **box, **fixed)
    guess: Any = {
        name: fft.idctn(fft.dctn(run[name][-1], norm="forward"), s=(n,) * dim, norm="forward") for name in run
    }
    if dim == 3:  # its spots have far to slide, which Newton's method follows slowly
        guess = rdsolve.solve(SCHNAKENBERG, initial=guess, **box, **{**fixed, "points": n, "time": 20})
    run = rdsolve.solve(SCHNAKENBERG, initial=guess, steady=True, target_error="none", **box)
    return np.array([run[name][-1] for name in run])


def dissection(index: np.ndarray) -> np.ndarray:
    """George's nested dissection of a box of points"""
    if index.size <= 8:
        return index.ravel()
    index = np.moveaxis(index, int(np.argmax(index.shape)), 0)
    middle = len(index) // 2
    return np.concatenate([dissection(index[:middle]), dissection(index[middle + 1 :]), index[middle].ravel()])


def jacobian(state: np.ndarray, side: float) -> sparse.csc_matrix:
    """With the two fields of a point side by side"""
    n, (u, v) = state.shape[-1], state.reshape(2, -1)
    line = (
        sparse.diags([np.ones(n - 1), np.r_[-1, np.full(n - 2, -2), -1], np.ones(n - 1)], [-1, 0, 1]) * (n / side) ** 2
    )
    laplacian = line
    for _ in range(state.ndim - 2):
        laplacian = sparse.kronsum(laplacian, line)
    blocks = 100 * np.array([[2 * u * v - 1, u * u], [-2 * u * v, -u * u]]).transpose(2, 0, 1)
    reactions = sparse.bsr_matrix((blocks, np.arange(u.size), np.arange(u.size + 1)))
    return sparse.csc_matrix(sparse.kron(laplacian, np.diag([0.05, 1]), "csr") + reactions)


def arpack(matrix: sparse.csc_matrix, shift: float, ordering: str) -> np.ndarray:
    shifted = sparse.csc_matrix(matrix - shift * sparse.identity(matrix.shape[0]))
    factors = splu(shifted, permc_spec=ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
    inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    values, _ = eigs(matrix, WANTED, sigma=shift, OPinv=inverse, tol=1e-4, v0=start)
    return np.sort(values.real)[::-1]


def against_arpack(n: int, dim: int, side: float, coarse: int, target: float) -> Iterator[Row]:
    rdsolve, box = package(), {"domain": [(0, side)] * dim, "bc": "neumann"}
    state = turing_pattern(rdsolve, box, n, coarse)
    with rdsolve.Problem(SCHNAKENBERG, initial=dict(zip("uv", state)), time=0, eigenvalues=WANTED, **box) as problem:
        ours, run = fastest(problem.solve)
    values = run.eigenvalues.real
    order = (2 * dissection(np.arange(n**dim).reshape((n,) * dim))[:, None] + [0, 1]).ravel()
    matrix = jacobian(state, side)
    # Halfway along the wanted eigenvalues, a shift is nearer to each of them than to any other.
    shift = (values[0] + values[-1]) / 2 + 0.01 * (values[0] - values[-1])
    tries = [(sparse.csc_matrix(matrix[order][:, order]), shift, "NATURAL"), (matrix, shift, "MMD_AT_PLUS_A")]
    theirs, found = min(
        (fastest(lambda it=it: arpack(*it)) for it in tries[: 4 - dim]),  # type: ignore[misc]
        key=lambda timed: timed[0],
    )
    check_agreement(values, found, 1e-4)
    work = f"six eigenvalues of a Turing pattern, {n}^{dim}"
    yield Row(f"ARPACK, tuned / {work}", theirs / ours, "at least", target, f"{theirs:.3g} s / {ours:.3g} s")
    plain, _ = fastest(lambda: eigs(matrix, WANTED, sigma=shift, tol=1e-4))
    yield Row(f"ARPACK, plain / {work}", plain / ours, "at least", None, f"{plain:.3g} s / {ours:.3g} s")


def bratu() -> tuple[float, Any]:
    """A whole call, from the formulas to the located fold"""
    rdsolve = package()
    given = {"parameters": {"p": 0}, "domain": [(0, 1)] * 2, "bc": "dirichlet", "points": 128, "target_error": "none"}
    seconds, branch = fastest(
        lambda: rdsolve.Problem({"u": "lap(u) + p*exp(u)"}, initial=0, stop="maximum(u) > 4", **given).branch(
            "p", to=10
        )
    )
    check_agreement(np.array(branch.bifurcations[0].parameter), np.array(BRATU_FOLD), 1e-3)
    return seconds, branch


def branch_memory() -> Row:
    cube = [*BRATU, "-rd_dim", 3, *(word for axis in "xyz" for word in (f"-da_grid_{axis}", 64)), "-rd_initial_u", 0]
    branch = solve("branch", *cube, "-rd_param_p", 0, "-rd_continue", "p,20", "-rd_stop", "maximum(u) > 2.5")
    timed = solve("timed", *cube, "-rd_param_p", 5, "-ts_max_time", 0.2, "-rd_accuracy", 1e-4)
    if [found["kind"] for found in branch.summary["bifurcations"]] != ["fold"]:
        raise RuntimeError("the branch in the cube should have one fold")
    detail = f"{branch.peak_bytes / 2**20:.0f} / {timed.peak_bytes / 2**20:.0f} MiB"
    return Row(
        "memory of a branch with stability / of a time run, 64^3",
        branch.peak_bytes / timed.peak_bytes,
        "at most",
        4,
        detail,
    )


def stability() -> Iterator[Row]:
    seconds, branch = bratu()
    yield Row("seconds for Bratu's branch and fold, 128^2", seconds, "at most", None, f"{len(branch)} points")
    yield from against_arpack(192, 2, 1, 48, 3)
    yield branch_memory()


def stability_3d() -> Iterator[Row]:
    yield from against_arpack(32, 3, 0.5, 16, 30)


if __name__ == "__main__":  # for make bench-peers
    taken, bratus = bratu()
    figures = {"seconds": taken, "points": len(bratus), "fold": bratus.bifurcations[0].parameter}
    Path(sys.argv[1]).write_text(json.dumps(figures))
