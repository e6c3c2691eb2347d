"""Makes one row of the table: finds the loosest settings that meet the accuracy, times them, and checks the answer."""

import dataclasses
import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from plans import CONVERGED_ETD, CONVERGED_RDSOLVE, Plan
from problems import ACCURACY, Problem, Settings, difference
from programs import PROGRAMS, Failure, Program, Rdsolve, Run, TooSlow, digest

AGREEMENT = ACCURACY / 10  # between the converged runs of two programs with the same Laplacian
SHORT_AGREEMENT = 1e-2  # the same over a short time, relative to how much the state changed
SEARCH_TIMEOUT = 120


@dataclass
class Row:
    problem: str
    program: str
    version: str
    kind: str = "failed"  # or measured, extrapolated, lower bound
    seconds: float | None = None
    repeats: list[float] = field(default_factory=list)
    startup_seconds: float | None = None
    steps: int | None = None
    error: float | None = None
    disagreement: float | None = None
    ratio_to_rdsolve: float | None = None
    settings: str = ""
    note: str = ""


class Cache:
    """Answers that need not be computed again. Timings in the table never come from here."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def run(self, program: Program, problem: Problem, settings: Settings, converged: bool = False) -> Run:
        posed = (problem.equation, problem.n, problem.length, problem.periodic, problem.end, problem.probe)
        key = json.dumps([program.identity(problem, converged), repr(posed), settings], sort_keys=True)
        path = self.folder / f"{problem.name}-{digest(key.encode())}.npz"
        if not path.exists():
            program.install()
            purpose = "reference" if converged else "trial"
            print(f"  {purpose}: {program.title}: {program.describe(settings)}", file=sys.stderr, flush=True)
            run = program.run(problem, settings, timeout=None if converged else SEARCH_TIMEOUT)
            np.savez(partial := path.with_suffix(".partial.npz"), **vars(run))
            partial.replace(path)
        return Run.load(path)

    def common(self, problem: Problem, laplacian: str) -> Run:
        """The converged answer that all are checked against: ETDRK4's, with either Laplacian, or else rdsolve's."""
        if problem.name not in CONVERGED_ETD:
            return self.run(PROGRAMS["rdsolve"], problem, CONVERGED_RDSOLVE, True)
        return self.run(PROGRAMS["etdrk4"], problem, {**CONVERGED_ETD[problem.name], "laplacian": laplacian}, True)


def loosest(meets: Callable[[int], bool], count: int, start: int) -> int | None:
    """Walks from start to the first of count ever tighter rungs that meets the accuracy, as does the one after it.

    An error that changes sign is small by luck at one step size; asking for two rungs in a row rules that out.
    """
    rung = start
    while rung < count and not (meets(rung) and (rung + 1 == count or meets(rung + 1))):
        rung += 1
    if rung == count:
        return None
    while rung > 0 and meets(rung - 1):
        rung -= 1
    return rung


def search(cache: Cache, program: Program, problem: Problem, plan: Plan, reference: Run | None) -> Settings:
    def meets(rung: int) -> bool:
        try:
            return difference(problem, cache.run(program, problem, plan.at(rung)), reference) <= ACCURACY
        except Failure as failure:
            if isinstance(failure, TooSlow) and rung >= plan.start:
                raise  # tighter rungs would be slower still
            print(f"    {failure}", file=sys.stderr, flush=True)
            return False

    rung = 0 if len(plan.ladder) == 1 else loosest(meets, len(plan.ladder), plan.start)
    if rung is None:
        raise Failure(f"misses the accuracy even with {program.describe(plan.at(-1))}")
    return plan.at(rung)


def short_disagreement(cache: Cache, program: Program, problem: Problem, plan: Plan) -> float:
    """For a program too slow to converge: a short run with small steps, against ETDRK4's."""
    short = dataclasses.replace(problem, end=problem.end / 1000, probe=None)
    theirs = cache.run(program, short, {**plan.at(0), "dt": short.end / 20, "ramp": 6}, True)
    fine = {
        "laplacian": plan.laplacian,
        "shift": CONVERGED_ETD[problem.name]["shift"],
        "dt": short.end / 100,
        "ramp": 6,
    }
    ours = cache.run(PROGRAMS["etdrk4"], short, fine, True)
    return float(np.linalg.norm(theirs.state - ours.state) / np.linalg.norm(ours.state - problem.initial()))


def time_in_full(row: Row, program: Program, problem: Problem, settings: Settings, reference: Run | None) -> None:
    run = program.run(problem, settings, repeat=True)
    row.repeats, row.startup_seconds, row.steps = run.seconds, run.startup, run.steps
    row.error = difference(problem, run, reference)
    if row.error > ACCURACY:
        raise Failure(f"the timed run misses the accuracy, with {row.settings}")
    row.kind, row.seconds = "measured", min(run.seconds)


def time_a_sample(
    row: Row, cache: Cache, program: Program, problem: Problem, plan: Plan, reference: Run | None
) -> None:
    """The error and the number of steps come from a cached full run, and the cost of a step from a short one now."""
    full = cache.run(program, problem, plan.at(0), True)
    sample = program.run(dataclasses.replace(problem, end=plan.sample), plan.at(0), repeat=True)
    row.error, row.steps, row.startup_seconds = difference(problem, full, reference), full.steps, sample.startup
    row.repeats = [seconds * full.steps / sample.steps for seconds in sample.seconds]
    row.kind, row.note = "extrapolated", f"its first {sample.steps} steps were timed, and scaled to all {full.steps}"
    if row.error > ACCURACY:
        gap = short_disagreement(cache, program, problem, plan)
        if not gap <= SHORT_AGREEMENT:
            raise Failure(f"a short run differs from ETDRK4's by {gap:.1e} of the change in the state")
        row.kind = "lower bound"
        row.note += f". These steps are too large for the accuracy. A short run with small ones is within {gap:.1e}"
        row.note += " of ETDRK4's, relative to the change in the state"
    row.seconds = min(row.repeats)


def measure(cache: Cache, name: str, problem: Problem, plan: Plan) -> Row:
    program = PROGRAMS[name]
    row = Row(problem.name, name, program.version())
    try:
        program.install()
        reference = common = None if problem.disk else cache.common(problem, plan.laplacian)
        if common and problem.probe and isinstance(program, Rdsolve):  # the others stop at the crossing by themselves
            problem = dataclasses.replace(problem, end=math.ceil(100 * common.time * (1 + ACCURACY + AGREEMENT)) / 100)
        if plan.converged:
            reference = cache.run(program, problem, plan.converged, True)
            if name != "etdrk4":
                row.disagreement = difference(problem, reference, common)
                if row.disagreement > AGREEMENT:
                    raise Failure("its converged run differs from the common one")
        settings = search(cache, program, problem, plan, reference)
        row.settings = program.describe(settings)
        if plan.sample:
            time_a_sample(row, cache, program, problem, plan, reference)
        else:
            time_in_full(row, program, problem, settings, reference)
    except Failure as failure:
        row.kind, row.note = "failed", str(failure)
    return row
