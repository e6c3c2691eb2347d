"""`make bench-crossover`: PDHG against Newton-Krylov as the step grows, and a plot of time against accuracy."""

import matplotlib.pyplot as plt
import numpy as np
from rows import race
from runs import BUILD, case, check_agreement, solve

SOLVERS = ("pdhg", "newton-krylov")
STEPS = {"allen-cahn-disk": 1e-3, "cahn-hilliard-circles": 5e-3, "schnakenberg": 2e-4}
FACTORS = (0.25, 1, 4, 16)


def crossover() -> None:
    """Each row starts from the case's state after 2000 of the paper's steps, or 1000 for the disk, and takes 60."""
    print("| case | " + " | ".join(f"{factor:g} h" for factor in FACTORS) + " |\n|" + " --- |" * (len(FACTORS) + 1))
    for name, dt in STEPS.items():
        end = dt * (1000 if name == "allen-cahn-disk" else 2000)
        begun = solve("begun", case(name), "-ts_max_time", end, "-rd_accuracy", 1e-6, "-rd_solver", "newton-krylov")
        state = max((begun.folder / "snapshots").glob("*.h5"))
        cells = []
        for factor in FACTORS:
            flags: list[object] = [case(name), "-rd_initial_file", state, "-ts_dt", dt * factor, "-ts_max_steps", 60]
            ours, theirs = race(*([*flags, "-rd_output_times", 0, "-rd_solver", solver] for solver in SOLVERS))
            check_agreement(ours.last(), theirs.last())
            cells.append(f"{ours.seconds / theirs.seconds:.1f} ({ours.summary['iterations'] / 60:.0f})")
        print(f"| `{name}` | " + " | ".join(cells) + " |", flush=True)


def plot() -> None:
    flags: list[object] = [case("cahn-hilliard-circles"), "-ts_max_time", 2]
    exact = solve("exact", *flags, "-rd_accuracy", 1e-10, "-rd_solver", "newton-krylov").last()
    ways = {"-ts_dt": [0.02, 0.01, 0.005, 0.0025], "-rd_accuracy": [1e-3, 1e-4, 1e-5, 1e-6, 1e-7]}
    figure, axes = plt.subplots(figsize=(6.4, 3.9), layout="constrained")
    for option, values in ways.items():
        for solver, colour in zip(SOLVERS, ("#1f5fa8", "#c8551b"), strict=True):
            runs = [solve(f"point{value}", *flags, option, value, "-rd_solver", solver) for value in values]
            errors = [np.linalg.norm(run.last() - exact) / np.linalg.norm(exact) for run in runs]
            fixed = option == "-ts_dt"
            label = f"{solver}, {'backward Euler' if fixed else option}"
            axes.loglog(errors, [run.seconds for run in runs], "s--" if fixed else "o-", color=colour, label=label)
    axes.invert_xaxis()
    axes.set(xlabel="relative L2 error at t = 2", ylabel="seconds", title="Seven circles, 128², one core")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_yticks([0.2, 0.5, 1, 2, 5])
    axes.tick_params(which="minor", labelleft=False)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(BUILD / "bench" / "accuracy.png", dpi=110)
    print(f"The plot is {BUILD / 'bench' / 'accuracy.png'}")


if __name__ == "__main__":
    crossover()
    plot()
