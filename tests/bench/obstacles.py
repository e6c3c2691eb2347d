"""The targets for bounds: how PDHG's iterations grow with the grid, its rivals, and the price of the obstacle."""

from collections.abc import Iterator

import numpy as np
from rows import Row, race, ratio_of
from runs import PROGRAM, Process, Run, check_agreement, finish, solve

BETWEEN = ["-rd_lower_u", -1, "-rd_upper_u", 1]
DISKS = "max(0.2 - hypot(x - 0.35, y - 0.4), 0.12 - hypot(x - 0.68, y - 0.6), 0.07 - hypot(x - 0.3, y - 0.8))"
BALLS = "max(0.25 - hypot(x - 0.35, y - 0.4, z - 0.5), 0.15 - hypot(x - 0.75, y - 0.7, z - 0.5))"
RIVALS = {
    "LU": ["-rd_solver", "newton-krylov", "-rd_preconditioner", "lu"],
    "MUMPS": ["-pc_type", "lu", "-pc_factor_mat_solver_type", "mumps"],
    "ILU": ["-rd_solver", "newton-ilu"],
    "multigrid": ["-rd_solver", "newton-krylov", "-rd_preconditioner", "multigrid"],
}


def grid(n: int, dim: int) -> list[object]:
    return ["-rd_dim", dim, *(word for axis in "xyz"[:dim] for word in (f"-da_grid_{axis}", n))]


def ripening(n: int, dim: int = 2) -> list[object]:
    """Drops of unlike size under Cahn-Hilliard with the double obstacle."""
    eps, distance = (0.02, DISKS) if dim == 2 else (0.03, BALLS)
    equation = ["-rd_fields", "u", "-rd_equation_u", f"lap(multiplier(u) - u - {eps}^2*lap(u))"]
    initial = ["-rd_initial_u", f"sin(max(-pi/2, min(pi/2, {distance}/{eps})))"]
    return [*equation, *BETWEEN, *initial, *grid(n, dim), "-rd_accuracy", 1e-4]


def growth() -> Row:
    coarse, fine = (solve("ripening", *ripening(n), "-ts_max_time", 0.01).summary for n in (128, 1024))
    few, many = (summary["iterations"] / summary["steps"] for summary in (coarse, fine))
    work = "obstacle Cahn-Hilliard: iterations a step, 1024^2 over 128^2"
    return Row(work, many / few, "at most", 1.5, f"{many:.1f} / {few:.1f}")


def rivals(n: int, dim: int, target: float, steps: int, patience: float) -> Row:
    """The same steps from one checkpoint, with its multipliers. A rival is given up after `patience` seconds."""

    def go_on(*flags: object) -> tuple[Run, float]:
        first = solve("ripening", *ripening(n, dim), "-ts_max_time", 2e-3)
        more = ["-ts_max_time", 1, "-ts_max_steps", first.summary["steps"] + steps]
        process = Process(PROGRAM, "-rd_resume", first.folder, *more, *flags, "-rd_quiet")
        run = finish(first.folder, process, patience)
        return run, run.seconds - first.seconds

    ours, seconds = go_on("-rd_solver", "pdhg")
    answer, times = ours.last(), {}
    for name, flags in RIVALS.items():
        try:
            run, times[name] = go_on(*flags)
        except RuntimeError:
            continue
        if run.summary["time"] < 2e-3 + 0.9 * (ours.summary["time"] - 2e-3):
            del times[name]  # it has had to shorten the steps
        else:
            check_agreement(run.last(), answer, 0.02)
    best = min(times.values(), default=patience)
    detail = (
        ", ".join(f"{name} {time:.3g} s" for name, time in times.items()) or f"a lower bound: none within {patience} s"
    )
    work = f"obstacle Cahn-Hilliard on {n}^{dim}: the best Newton rival over PDHG"
    return Row(work, best / seconds, "at least", target, f"{detail}; PDHG {seconds:.3g} s")


def disk() -> Row:
    """The double well has an accuracy of 1e-4, and the obstacle the loosest at which its steps leave no more error."""
    common = ["-rd_fields", "u", "-rd_domain", "-1,1", *grid(256, 2), "-ts_max_time", 0.1]
    depth = "(0.7 - hypot(x, y))/0.04"
    obstacle = [*common, "-rd_equation_u", "lap(u) + u/0.04^2", *BETWEEN]
    obstacle += ["-rd_initial_u", f"sin(max(-pi/2, min(pi/2, {depth})))"]
    smooth = [*common, "-rd_equation_u", "lap(u) + (u - u^3)/0.04^2", "-rd_initial_u", f"tanh({depth}/sqrt(2))"]
    exact = [solve("finer", *side, "-rd_accuracy", 1e-5).last() for side in (obstacle, smooth)]

    def error(side: list[object], accuracy: float, answer: np.ndarray) -> float:
        return float(np.sqrt(np.mean((solve("trial", *side, "-rd_accuracy", accuracy).last() - answer) ** 2)))

    allowed = error(smooth, 1e-4, exact[1])
    for accuracy in 1e-4 * 2 ** np.arange(3, -2.5, -0.5):
        if (reached := error(obstacle, accuracy, exact[0])) <= allowed:
            break
    runs = race([*obstacle, "-rd_accuracy", accuracy], [*smooth, "-rd_accuracy", 1e-4])
    row = ratio_of("a shrinking disk: the double obstacle over the double well", runs[0], runs[1], "at most", 3)
    row.detail += f"; errors {reached:.1e} / {allowed:.1e}, at accuracies of {accuracy:.1e} / 1.0e-04"
    return row


def obstacles() -> Iterator[Row]:
    yield growth()
    yield rivals(256, 2, 5, steps=1, patience=4)
    yield rivals(64, 3, 20, steps=1, patience=4)
    yield disk()
