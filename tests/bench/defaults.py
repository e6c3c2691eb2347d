"""The rows of `make bench` for runs that name no solver."""

import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from rows import Row, box, race, ratio_of
from runs import BUILD, ROOT, SMALLER, Process, Run, case, solve

HARD = Path(__file__).with_name("hard")
RIGHT: dict[str, dict[str, list[float]]] = json.loads((HARD / "right.json").read_text())
SECONDS = {"crystal": 20, "ripening": 60}  # the time that a case may take; 10 unless given
AUTO: list[object] = ["-rd_solver", "auto"]


def check_right(name: str, run: Run) -> None:
    for key, (value, tolerance) in RIGHT[name].items():
        field, statistic = key.split(".")
        if not abs((found := run.summary["fields"][field][statistic]) - value) <= tolerance:
            raise RuntimeError(f"{name}: {key} is {found}, not {value}")


def methods(run: Run) -> str:
    return ", ".join(f"{m['solver']} with {m['preconditioner']}" for m in run.summary["methods"])


def hard() -> Iterator[Row]:
    for name in RIGHT:
        run = solve("hard", HARD / f"{name}.opts")
        check_right(name, run)
        detail = f"{run.seconds:.3g} s of solving; {run.summary['steps']} steps; {methods(run)}"
        yield Row(f"whole run / its limit: {name}", run.wall_seconds / SECONDS.get(name, 10), "at most", 1, detail)


def against_named(name: str, path: Path) -> Row:
    """A long case is cut to about a second, and a rival is stopped once it has lost."""
    problem: list[object] = [path, *SMALLER.get(name, ())]
    for _ in range(2):  # the first run on a grid plans its transforms
        trial = solve("default", *problem, *AUTO, "-ts_max_steps", 20)
    steps = max(20, round(trial.summary["steps"] / trial.seconds))
    default = solve("default", *problem, "-ts_max_steps", steps, *AUTO)
    flags = [*problem, "-ts_max_time", repr(default.summary["time"])]  # solvers differ in their steps, but not in this
    local = ["lu"] if default.last().ndim == 2 else ["lu", "multigrid"]
    rivals = [(solver, kind) for solver in ("pdhg", "newton-krylov", "anderson") for kind in ("fft", *local)]
    named: list[list[object]] = [
        [*flags, "-rd_solver", solver, "-rd_preconditioner", kind] for solver, kind in [*rivals, ("newton-ilu", "auto")]
    ]

    def seconds(i: int) -> float:
        try:
            return solve(f"rival{i}", *named[i], timeout=1.6 * default.wall_seconds + 0.1).seconds
        except RuntimeError:
            return math.inf  # it lost, failed or does not apply

    with ThreadPoolExecutor(2) as pool:  # this only picks the rival, which is then timed alone
        found = list(pool.map(seconds, range(len(named))))
    work = f"default / the best named: {name}"
    if min(found) == math.inf:
        return Row(work, 1, "at most", 1.3, "every named one was slower, so this is a bound")
    ours, theirs = race([*flags, *AUTO], named[found.index(min(found))])
    row = ratio_of(work, ours, theirs, "at most", 1.3)
    row.detail += f"; {methods(theirs)}"
    return row


def choice() -> Iterator[Row]:
    for path in (*(HARD / f"{name}.opts" for name in RIGHT), *sorted((ROOT / "options").glob("*.opts"))):
        if "-rd_continue" not in path.read_text():
            yield against_named(path.stem, path)


# The case, its end, the points along an axis, and the target.
PEERS = (("cahn-hilliard-circles", 26.1, 128, 2000), ("schnakenberg", 2, 128, 1600), ("pfhub-1b", 100, 200, 700))


def error_of(run: Run, converged: Run) -> float:
    """Of the last probe's crossing if there is one, and else of the worse field in the L2 norm."""
    if run.summary["probes"]:
        return float(
            abs(run.summary["probes"][-1]["crossings"][0] / converged.summary["probes"][-1]["crossings"][0] - 1)
        )
    errors = np.linalg.norm(run.last() - converged.last(), axis=(1, 2)) / np.linalg.norm(converged.last(), axis=(1, 2))
    return float(errors.max())


def pairs() -> Iterator[Row]:
    for name, end, n, target in PEERS:
        flags: list[object] = [case(name), "-ts_max_time", end, "-rd_output_times", end, "-rd_laplacian", "spectral"]
        flags += ["-da_grid_x", n, "-da_grid_y", n]
        converged = solve("converged", *flags, *AUTO, "-rd_accuracy", 1e-7)
        flags += ["-rd_accuracy", 4e-4]
        bare: list[object] = ["-rd_model", "allen-cahn", "-rd_initial_u", "random(-1,1)", "-ts_max_steps", 200, *box(n)]
        bare += ["-ts_dt", 1e-3]
        runs, pair = [], math.inf
        for _ in range(5):  # in turn, and the fastest of each counts
            runs.append(solve("pairs", *flags, *AUTO))
            printed = Process(BUILD / "bench" / "iteration", *bare, "-rd_solver", "pdhg").wait()
            pair = min(pair, float(printed.split()[1]) * len(converged.summary["fields"]))
        run = min(runs, key=lambda run: run.seconds)
        if (error := error_of(run, converged)) > 1e-3:
            raise RuntimeError(f"{name} has an error of {error:.2g}")
        detail = f"{run.seconds:.3g} s / {pair * 1e3:.3g} ms; error {error:.1e}"
        yield Row(f"time to 0.1% / FFTW pair: {name}", run.seconds / pair, "at most", target, detail)
        (pdhg,) = race([*flags, "-rd_solver", "pdhg"])
        share = pdhg.summary["spectrum_seconds"] / pdhg.seconds
        yield Row(f"SLEPc's share under -rd_accuracy: {name}", share, "at most", 0.1, f"of {pdhg.seconds:.3g} s")


def chain(n: int) -> list[object]:
    """n species, each of which reacts with all the others at a point."""
    flags: list[object] = ["-rd_fields", ",".join(f"c{i}" for i in range(n)), *box(96, spacing=1 / 96)]
    flags += ["-rd_let_crowd", f"({' + '.join(f'c{i}' for i in range(n))})/{n}", "-ts_dt", 0.01, "-ts_max_steps", 40]
    for i in range(n):
        flags += [f"-rd_equation_c{i}", f"0.01*lap(c{i}) + 5*c{i}*(1 - crowd) + 2*(c{(i + 1) % n} - c{i})"]
        flags += [f"-rd_initial_c{i}", f"0.5 + 0.4*cos(2*pi*(x + {i}/{n}))*cos(2*pi*y)"]
    return flags


def growth() -> Iterator[Row]:
    sixteen, two = race(chain(16), chain(2))
    yield ratio_of("sixteen coupled fields / two", sixteen, two, "at most", 10)
    for name, sizes in (("inclusion", ((96, 96), (304, 304))), ("aggregation", ((4000, 1), (40000, 1)))):
        small, large = race(*([HARD / f"{name}.opts", "-da_grid_x", nx, "-da_grid_y", ny] for nx, ny in sizes))
        a_step = [run.seconds / run.summary["steps"] for run in (large, small)]
        detail = f"{a_step[0] * 1e3:.3g} ms / {a_step[1] * 1e3:.3g} ms; {methods(large)}"
        yield Row(f"time a step, for 10 times the points: {name}", a_step[0] / a_step[1], "at most", 15, detail)
        detail = f"{large.peak_bytes >> 20} / {small.peak_bytes >> 20} MiB"
        yield Row(
            f"memory, for 10 times the points: {name}", large.peak_bytes / small.peak_bytes, "at most", 12, detail
        )
