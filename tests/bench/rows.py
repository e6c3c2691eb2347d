"""A row of `make bench`, and the ways to time one."""

from dataclasses import dataclass
from pathlib import Path

from runs import PROGRAM, Run, check_agreement, solve

REPEATS, ENOUGH_SECONDS = 6, 4.0


@dataclass
class Row:
    work: str
    ratio: float
    bound: str  # "at most" or "at least"
    target: float | None  # None for a figure that is only reported
    detail: str

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return bool(self.ratio <= self.target if self.bound == "at most" else self.ratio >= self.target)

    def __str__(self) -> str:
        verdict = "" if self.met is None else f"{self.bound:>8} {self.target:<5g} {'met' if self.met else 'MISSED'}"
        return f"{self.work:<62} {self.ratio:8.3g}  {verdict:<21}  {self.detail}"


def race(*sides: list[object], programs: tuple[Path, ...] = ()) -> list[Run]:
    """Each side's fastest run. They take turns, up to REPEATS times or until a side has had ENOUGH_SECONDS."""
    runs: list[list[Run]] = [[] for _ in sides]
    for _ in range(REPEATS):
        for i, flags in enumerate(sides):
            if sum(run.wall_seconds for run in runs[i]) < ENOUGH_SECONDS:
                runs[i].append(solve(f"side{i}", *flags, program=programs[i] if programs else PROGRAM))
    return [min(side, key=lambda run: run.seconds) for side in runs]


def ratio_of(work: str, a: Run, b: Run, bound: str, target: float | None) -> Row:
    detail = f"{a.seconds:.3g} s / {b.seconds:.3g} s; {a.summary['iterations']} / {b.summary['iterations']} iterations"
    return Row(work, a.seconds / b.seconds, bound, target, detail)


def time_ratio(work: str, above: list[object], below: list[object], bound: str, target: float | None) -> Row:
    a, b = race(above, below)
    check_agreement(a.last(), b.last())
    return ratio_of(work, a, b, bound, target)


def box(n: int, dim: int = 2, spacing: float = 0.005) -> list[object]:
    sizes = [word for axis in "xyz"[:dim] for word in (f"-da_grid_{axis}", n)]
    return ["-rd_dim", dim, *sizes, "-rd_domain", f"0,{n * spacing}"]
