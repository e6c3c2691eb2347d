"""`make paper`: the paper's eight cases at full length, into output/paper, and its claims beside our figures."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from gallery import PAPER_PANELS, gallery
from runs import PAPER, ROOT, Run, case, check_agreement, finish, start

FOLDER = ROOT / "output" / "paper"
ORIGINAL = ["-rd_solver", "pdhg-paper"]


def run(label: str, name: str, *flags: object) -> Run:
    result = finish(FOLDER / label, start(FOLDER / label, case(name), "-snes_atol", PAPER[name], *flags))
    print(f"{label}: {result.summary['steps']} steps in {result.seconds:.1f} s", flush=True)
    return result


def counts(result: Run) -> np.ndarray:
    return np.array([int(row["iterations"]) for row in result.table("history.csv")[1:]])


def radius(disk: Run) -> str:
    """From the area within the zero level, which is linear between grid points along each row."""
    errors = []
    for t, (u,) in disk.snapshots():
        a, b = u[:, :-1], u[:, 1:]
        area = np.sum((np.maximum(a, 0) + np.maximum(b, 0)) / (abs(a) + abs(b))) * (0.5 / u.shape[1]) ** 2
        if 0 < t < 1.9:
            errors.append(abs(np.sqrt(area / np.pi) - np.sqrt(0.04 - 0.02 * t)))
    vanishes = disk.summary["probes"][0]["crossings"][0]
    return f"within {max(errors):.4f} (the spacing is 0.005) up to t = 1.75; vanishes at {vanishes:.3f}"


def decay(result: Run) -> str:
    """Of the last solve in the output of -snes_monitor."""
    lines = [line.split() for line in result.printed.splitlines() if "SNES Function norm" in line]
    norms = np.log10([float(words[-1]) for words in lines[-int(lines[-1][0]) - 1 :]])
    n = np.arange(norms.size)
    slope, fit = np.polyfit(n, norms, 1)[0], np.corrcoef(n, norms)[0, 1] ** 2
    return f"log₁₀ of the residual against the iteration: slope {slope:.3f}, R² {fit:.3f}"


def wolf_deer_steps(result: Run) -> str:
    dt = np.array([float(row["dt"]) for row in result.table("history.csv")[1:]])
    stops = np.isin([float(row["time"]) for row in result.table("history.csv")[1:]], [t for t, _ in result.snapshots()])
    shrinks = np.sum(np.diff(dt[~stops]) < -1e-12)
    return f"{dt.size} steps (shrinks: {shrinks}, failed solves: {result.summary['rejected_steps']})"


def sor_ratio() -> str:
    """Timed alone. Newton-SOR starts from the previous step here, as both solvers do in the paper."""
    flags = ["-ts_max_time", 1, "-rd_guess", "previous"]
    solvers = ("newton-sor", "pdhg-paper", "pdhg")
    sor, original, tuned = (run(f"schnakenberg-{s}", "schnakenberg", *flags, "-rd_solver", s) for s in solvers)
    check_agreement(sor.last(), original.last())
    check_agreement(sor.last(), tuned.last())
    return (
        f"{sor.seconds / original.seconds:.2f} with pdhg-paper, at {counts(original).mean():.0f} iterations a step; "
        f"{sor.seconds / tuned.seconds:.1f} with pdhg"
    )


def main() -> None:
    jobs: dict[str, list[object]] = {"wolf-deer-paper": ["wolf-deer", *ORIGINAL]}
    jobs |= {name: [name] for name in sorted(PAPER, key=lambda name: "cahn-hilliard" not in name)}
    jobs["disk-paper"] = ["allen-cahn-disk", *ORIGINAL, "-ts_max_time", 1, "-snes_monitor"]
    jobs["two-disks-paper"] = ["allen-cahn-two-disks", *ORIGINAL]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        results = dict(
            zip(jobs, pool.map(lambda label: run(label, str(jobs[label][0]), *jobs[label][1:]), jobs), strict=True)
        )
    first, second = (probe["crossings"][0] for probe in results["cahn-hilliard-circles"].summary["probes"])
    disk, two_disks = counts(results["disk-paper"]), counts(results["two-disks-paper"])
    claims = [
        ("The disk's radius is √(0.04 - 0.02 t), and it vanishes at t = 2", radius(results["allen-cahn-disk"])),
        (
            "Disk: most steps take under 200 iterations",
            f"{np.mean(disk < 200):.1%} of the steps to t = 1; mean {disk.mean():.0f}",
        ),
        ("Two disks: no step takes over 200", f"at most {two_disks.max()}; mean {two_disks.mean():.0f}"),
        ("The residual decays linearly (disk, t = 1)", decay(results["disk-paper"])),
        ("Seven circles: T₁ in [6.340, 6.345]", f"{first:.4f}"),
        ("Seven circles: T₂ in [26.015, 26.020]", f"{second:.4f}"),
        (
            "Wolf-deer: 1106 steps, 7 shrinks",
            f"pdhg-paper: {wolf_deer_steps(results['wolf-deer-paper'])}; pdhg: {wolf_deer_steps(results['wolf-deer'])}",
        ),
        ("Schnakenberg: about 30 iterations a step, and Newton-SOR takes 7.2 times as long", sor_ratio()),
    ]
    lines = ["| the paper | rdsolve |", "| --- | --- |", *(f"| {claim} | {ours} |" for claim, ours in claims)]
    lines += ["", "| case | steps | iterations a step | seconds | SLEPc's share |", "| --- | --- | --- | --- | --- |"]
    for name in PAPER:
        summary, seconds = results[name].summary, results[name].seconds
        share = summary["spectrum_seconds"] / seconds
        lines.append(
            f"| `{name}` | {summary['steps']} | {counts(results[name]).mean():.1f} | {seconds:.1f} | {share:.1%} |"
        )
    gallery(PAPER_PANELS, FOLDER / "gallery.png", FOLDER, columns=4)
    (FOLDER / "claims.md").write_text("\n".join(lines) + "\n")
    print("", *lines, "", f"This table, a gallery and each case's report.html are in {FOLDER}", sep="\n")


if __name__ == "__main__":
    main()
