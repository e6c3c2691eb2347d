"""What -rd_target_error costs. The search for the cheapest numerics runs in one interpreter, as this file's script."""

import json
import math
import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np
from rows import Row, race, time_ratio
from runs import BUILD, PROGRAM, ROOT, SCRATCH, Process, Run, build_release, case, solve

# From tests/python/corpus.py
PROBLEMS = ["viscous_shock", "thin_reaction_layer", "two_solitons", "optical_soliton", "long_wave"]
PROBLEMS += ["quenched_bar", "dye_patch", "quenched_can", "quenched_disk", "quenched_cube"]
PROBLEMS += ["bistable_front", "hinged_beam", "soil_column", "slanted_front", "grains"]
RUNGS = [n << shift for shift in range(1, 16) for n in (4, 5, 6, 7)]  # points that suit transforms
ACCURACIES = [10 ** (-k / 2) for k in range(4, 19)]


def whole_seconds(summary: dict[str, Any]) -> float:
    return float(summary["solve_seconds"] + summary.get("other_passes_seconds", 0))


def timed(problem: Any, repeats: int, **numerics: Any) -> tuple[float, Any]:
    """The least time of a whole call, with its set-up, and the run."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        run = problem.solve(**numerics)
        seconds.append(time.process_time() - began)
    return min(seconds), run


def cheapest(corpus: Any, name: str) -> dict[str, Any]:
    """The automatic run's time, and the least of a run that names numerics which are as exact.

    For each Laplacian this finds the coarsest grid of the automatic one's shape that will do, and on that and the next
    three the loosest tolerance.
    """
    import rdsolve

    problem = corpus.CASES[name]
    whole, automatic = timed(problem, 4)
    goal, shape = corpus.true_errors(problem, automatic)[0], automatic.summary["points"]

    def options(laplacian: str) -> dict[str, str]:
        return {"rd_laplacian": laplacian, "rd_sampling": "means"}

    def attempt(laplacian: str, rung: int, accuracy: float, repeats: int = 1) -> tuple[bool, float, list[int]]:
        points = [min(RUNGS, key=lambda r: abs(r - n * RUNGS[rung] / max(shape))) for n in shape]
        try:
            seconds, run = timed(problem, repeats, points=points, accuracy=accuracy, options=options(laplacian))
        except (rdsolve.RunFailed, ValueError):  # too coarse a grid may be refused, and so may transforms
            return False, 0, points
        return corpus.true_errors(problem, run)[0] <= goal, seconds, points

    def rivals(laplacian: str) -> Iterator[tuple[float, str]]:
        for first, n in enumerate(RUNGS):
            enough, seconds, _ = attempt(laplacian, first, automatic.summary["accuracy"] / 10)
            if enough:
                break
            if seconds > 3 * whole or n ** len(shape) > 2e6 or first + 4 == len(RUNGS):
                return
        for rung in range(first, first + 4):
            for accuracy in ACCURACIES:
                enough, seconds, points = attempt(laplacian, rung, accuracy)
                if enough:
                    seconds = attempt(laplacian, rung, accuracy, 4)[1]
                    yield seconds, f"{points}, {laplacian}, {accuracy:.0e}"
                if enough or seconds > whole:
                    break

    same = {"points": shape, "accuracy": automatic.summary["accuracy"]}
    found = [(timed(problem, 4, **same, options=options(automatic.summary["laplacian"]))[0], "the same")]
    found += [*rivals("fd"), *rivals("spectral")]
    seconds, numerics = min(found)
    chosen = f"{shape}, {automatic.summary['laplacian']}, {automatic.summary['accuracy']:.0e}"
    return {"whole": whole, "least": seconds, "detail": f"error {goal:.1e}; {chosen} / {numerics}"}


def against_the_cheapest() -> Iterator[Row]:
    ratios = []
    printed = Process(sys.executable, "-B", __file__, *PROBLEMS).wait()
    for name, line in zip(PROBLEMS, printed.splitlines(), strict=True):
        found = json.loads(line)
        ratios.append(found["whole"] / found["least"])
        detail = f"{found['whole']:.3g} s / {found['least']:.3g} s; {found['detail']}"
        yield Row(f"automatic / the cheapest named: {name}", ratios[-1], "at most", None, detail)
    yield Row("automatic / the cheapest named: the median", median(ratios), "at most", 3, "")
    yield Row("automatic / the cheapest named: the worst", max(ratios), "at most", 8, "")


def cosine_error(run: Run, converged: Run) -> float:
    """In the L2 norm, over that of the field, from the converged run's cosine series at this one's points."""
    ours, right = run.last()[0], converged.last()[0]

    def basis(points: int, waves: int) -> np.ndarray:
        return np.cos(np.pi * np.outer((np.arange(points) + 0.5) / points, np.arange(waves)))

    y, x = (basis(n, m) @ np.linalg.inv(basis(m, m)) for n, m in zip(ours.shape, right.shape, strict=True))
    return float(np.linalg.norm(ours - y @ right @ x.T) / np.linalg.norm(ours))


def spinodal() -> Row:
    """PFHub 1b, at the least target and on the least difference grid that give 0.1%."""
    numerics = ("-da_grid_", "-rd_laplacian", "-rd_accuracy", "-ts_dt", "-ts_max_time", "-rd_output_times")
    lines = [line for line in case("pfhub-1b").read_text().splitlines() if not line.startswith(numerics)]
    SCRATCH.mkdir(parents=True, exist_ok=True)
    (physics := SCRATCH / "physics.opts").write_text("\n".join([*lines, "-ts_max_time 100\n"]))

    def named(n: int, laplacian: str, accuracy: float) -> list[object]:
        return [physics, "-da_grid_x", n, "-da_grid_y", n, "-rd_laplacian", laplacian, "-rd_accuracy", accuracy]

    converged = solve("converged", *named(256, "spectral", 1e-8))

    def first_that_will_do(*sides: list[object]) -> list[object]:
        for flags in sides:
            if cosine_error(solve("trial", *flags), converged) <= 1e-3:
                return flags
        raise RuntimeError(f"PFHub 1b is more than 0.1% off with {sides[-1]}")

    theirs, ours = race(
        first_that_will_do(*(named(n, "fd", 1e-4) for n in (384, 448, 512, 640, 768, 1024))),
        first_that_will_do(*([physics, "-rd_target_error", error] for error in (3e-3, 1e-3))),
    )
    seconds = whole_seconds(ours.summary)
    detail = f"{theirs.seconds:.3g} s on {theirs.last().shape[1:]} / {seconds:.3g} s on {ours.last().shape[1:]}"
    return Row("differences / automatic: PFHub 1b to 0.1%", theirs.seconds / seconds, "at least", 5, detail)


def from_noise() -> Row:
    flags: list[object] = ["-rd_fields", "u", "-rd_equation_u", "0.3*u - u - 2*lap(u) - lap(lap(u)) - u^3"]
    flags += ["-rd_domain", "0,80", "-rd_initial_u", "random(-0.1,0.1)", "-ts_max_time", 200]
    now, then = race(flags, [*flags, "-rd_accuracy", 1e-4], programs=(PROGRAM, build_release() / "build/bin/rdsolve"))
    if not math.isclose(*(run.summary["fields"]["u"]["rms"] for run in (now, then)), rel_tol=0.03):
        raise RuntimeError("the README's pattern has another amplitude than in the last release")
    seconds = whole_seconds(now.summary)
    detail = f"{seconds:.3g} s on {now.summary['points']} / {then.seconds:.3g} s"
    return Row("automatic / the last release: the README's pattern", seconds / then.seconds, "at most", 1.5, detail)


def target() -> Iterator[Row]:
    yield from against_the_cheapest()
    yield spinodal()
    yield from_noise()
    flags: list[object] = [case("pfhub-1b")]
    work = "named grid and steps / with -rd_target_error none"
    if solve("named", *flags).summary.get("passes", 1) != 1:
        raise RuntimeError("a run that names its grid and steps was repeated")
    yield time_ratio(work, flags, [*flags, "-rd_target_error", "none"], "at most", 1.05)


if __name__ == "__main__":
    sys.path[:0] = [str(BUILD / "python"), str(ROOT / "tests" / "python")]
    import corpus

    for name in sys.argv[1:]:
        print(json.dumps(cheapest(corpus, name)), flush=True)
