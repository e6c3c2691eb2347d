"""Times rdsolve and its peers to the same accuracy, on one core. `make bench-peers` runs this."""

import argparse
import dataclasses
import json
import math
import os
import platform
import sys
from pathlib import Path
from typing import Any

from measure import Cache, Row, measure
from plans import PLANS
from problems import ACCURACY, PROBLEMS, Problem, difference
from programs import BUILD, PROGRAMS, Failure

RDSOLVE = ("pdhg", "newton-krylov")
GROUPS = {
    "py-pde, Dedalus and FiPy": ("py-pde", "dedalus", "dedalus2", "fipy"),
    "ETDRK4 and rkstiff": ("etdrk4", "rkstiff"),
}
ROUNDS, CLOSE = 3, 30  # programs within CLOSE times the fastest are timed in turn, so that a slow spell hits all alike
MARKS = {"extrapolated": "≈ ", "lower bound": "> "}
LEGEND = f"""seconds: the fastest repeat, without start-up and compilation. ratio: to the faster of rdsolve's solvers.
error: against a run of the same program that is converged in time; at most {ACCURACY:g}.
check: how far that converged run is from ETDRK4's with the same Laplacian. Without a figure, error is against ETDRK4's.
start-up: imports, compilation and plans; for rdsolve, its output too."""


def fastest(rows: list[Row], names: tuple[str, ...]) -> Row | None:
    timed = [row for row in rows if row.program in names and row.seconds]
    return min(timed, key=lambda row: row.seconds or math.inf) if timed else None


def measure_in_turn(cache: Cache, problem: Problem, names: list[str]) -> list[Row]:
    jobs = [(name, plan) for name in names for plan in PLANS[name].get(problem.name, [])]
    rows = []
    for name, plan in jobs:
        print(f"{problem.name}: {PROGRAMS[name].title}", file=sys.stderr, flush=True)
        rows.append(measure(cache, name, problem, plan))
    least = min((row.seconds for row in rows if row.seconds), default=0)
    for _ in range(ROUNDS - 1):
        for i, (row, (name, plan)) in enumerate(zip(rows, jobs, strict=True)):
            if not (row.seconds and row.seconds < CLOSE * least):
                continue
            rows[i] = again = measure(cache, name, problem, plan)
            if again.seconds:  # a round that fails stands as the row's result
                again.repeats += row.repeats
                again.seconds = min(again.repeats)
    return rows


def compare(cache: Cache, problem: Problem, names: list[str]) -> dict[str, Any]:
    measured = measure_in_turn(cache, problem, names)
    rows, others = [], []
    for name in dict.fromkeys(row.program for row in measured):
        tried = [row for row in measured if row.program == name]
        rows.append(fastest(tried, (name,)) or tried[0])
        others += [row for row in tried if row is not rows[-1]]
    ours = fastest(rows, RDSOLVE)
    for row in rows + others:
        if ours and ours.seconds and row.seconds:
            row.ratio_to_rdsolve = row.seconds / ours.seconds
    try:
        gap = difference(problem, cache.common(problem, "fd"), cache.common(problem, "spectral"))
    except Failure:
        gap = None
    return {"problem": problem.name, "title": problem.title, "rows": rows, "other_rows": others, "fd_to_spectral": gap}


def cells(row: Row) -> list[str]:
    def show(value: float | None, form: str, mark: str = "") -> str:
        return "-" if value is None else mark + format(value, form)

    mark = MARKS.get(row.kind, "")
    return [
        PROGRAMS[row.program].title,
        show(row.seconds, ".2f", mark),
        show(row.ratio_to_rdsolve, ".2f", mark),
        show(row.error, ".1e"),
        show(row.disagreement, ".0e"),
        show(row.steps, "d"),
        show(row.startup_seconds, ".1f"),
        f"FAILED: {row.note}" if row.kind == "failed" else row.settings,
    ]


def report(result: dict[str, Any]) -> None:
    rows = result["rows"]
    table = [["program", "seconds", "ratio", "error", "check", "steps", "start-up", "settings"], *map(cells, rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print(f"\n{result['title']}")
    for first, *figures, last in table:
        print("", first.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), last, sep="  ")
    for row in rows + result["other_rows"]:
        if row.kind in MARKS or (row.kind == "failed" and row not in rows):
            print(f"  {PROGRAMS[row.program].title}, {row.kind}: {row.note}.")
    if result["fd_to_spectral"] is not None:
        print(f"  Converged answers with the two Laplacians differ by {result['fd_to_spectral']:.1e}.")
    for title, names in GROUPS.items():
        best = fastest(rows, names)
        absent = {name for name in names if result["problem"] in PLANS[name]} - {r.program for r in rows if r.seconds}
        if best and best.ratio_to_rdsolve and not absent:
            print(f"  The best of {title} takes {cells(best)[2]} times as long as rdsolve.")
    sys.stdout.flush()


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":", 1)[1].strip() for line in lines if line.startswith("model name")), platform.machine())


def main() -> int:
    known = [*PROBLEMS, "rdsolve", *PROGRAMS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"problems and programs, by default all: {', '.join(known)}")
    parser.add_argument("--cache", type=Path, default=BUILD / "peers" / "cache", help="folder of converged runs")
    parser.add_argument("--json", type=Path, default=BUILD / "bench" / "peers.json", help="where the figures go")
    args = parser.parse_args()
    if unknown := [word for word in args.only if word not in known]:
        parser.error(f"{unknown[0]} is no problem or program; choose from {', '.join(known)}")
    only = {*args.only, *(RDSOLVE if "rdsolve" in args.only else ())}
    problems, names = ([name for name in table if name in only] or list(table) for table in (PROBLEMS, PROGRAMS))

    cache, results = Cache(args.cache), []
    for problem in problems:
        results.append(compare(cache, PROBLEMS[problem], names))
        report(results[-1])
    figures = {"processor": processor(), "load": os.getloadavg()[1], "accuracy": ACCURACY, "problems": results}
    args.json.parent.mkdir(parents=True, exist_ok=True)
    args.json.write_text(json.dumps(figures, indent=1, default=dataclasses.asdict) + "\n")
    print(f"\n{LEGEND}\nThe figures are in {args.json}")
    failures = [row for result in results for row in result["rows"] if row.kind == "failed"]
    return int(any(not row.note.startswith("would not install") for row in failures))


if __name__ == "__main__":
    sys.exit(main())
