"""The presets, the comparison, first guesses, and several ranks."""

import pytest
from conftest import case

SOLVERS = ["pdhg", "pdhg-theorem", "pdhg-paper", "newton-sor", "newton-krylov", "newton-ilu", "anderson", "pdhg-damped"]
CASES = ["allen-cahn-disk", "cahn-hilliard-sinusoid", "sixth-order", "schnakenberg", "wolf-deer", "gray-scott"]
SMALL = ["-da_grid_x", 32, "-da_grid_y", 27]


@pytest.mark.parametrize("name", CASES)
def test_all_solvers_agree(solve, name):
    step = ["-ts_dt", 1] if name == "gray-scott" else []
    results = solve(case(name), *SMALL, *step, "-ts_max_steps", 12, "-ts_adapt_type", "none", "-rd_compare", "all")
    rows = results.table("compare.csv")
    assert [(row["solver"], row["status"], row["steps"]) for row in rows] == [(s, "finished", "12") for s in SOLVERS]
    assert all(0 < float(row["max_difference"]) < 1e-6 for row in rows[1:])
    assert all((int(row["linear_iterations"]) > 0) == row["solver"].startswith("newton") for row in rows)
    assert all(solver in results.stdout for solver in SOLVERS)


def test_solvers_that_do_not_apply_or_converge_keep_their_rows(solve):
    results = solve(
        case("cahn-hilliard-circles"), *SMALL, "-ts_max_steps", 5, "-rd_paper_tau", 3,
        "-rd_compare", "newton-sor,pdhg,pdhg-paper,newton-krylov",
    )  # fmt: skip
    sor, pdhg, paper, krylov = results.table("compare.csv")
    assert "does not apply" in sor["status"] and "spectral" in sor["status"]
    assert "did not converge" in paper["status"] and int(paper["iterations"]) < 1000
    assert pdhg["status"] == krylov["status"] == "finished"
    assert results.summary["solver"] == "pdhg"


@pytest.mark.parametrize("solver", ["pdhg", "newton-krylov"])
def test_better_first_guesses_start_closer_and_change_nothing_else(solve, solver):
    runs = [
        solve(
            case("schnakenberg"), *SMALL, "-ts_max_steps", 60, "-rd_solver", solver, "-rd_guess", guess, "-snes_monitor"
        )
        for guess in ("previous", "euler", "imex", "extrapolate")
    ]
    first_residuals = [float(run.stdout.split(" 0 SNES Function norm")[-1].split()[0]) for run in runs]
    assert max(first_residuals[1:]) < first_residuals[0] / 10 and first_residuals[3] == min(first_residuals)
    for run in runs[1:]:
        assert run.field() == pytest.approx(runs[0].field(), abs=1e-7)


@pytest.mark.parametrize(
    "flags",
    [
        ["-pc_type", "fft"],
        ["-pc_type", "ilu"],
        ["-snes_type", "newtonls"],
        ["-rd_solver", "newton-krylov", "-snes_mf_operator"],
        ["-rd_solver", "newton-ilu", "-snes_fd_color"],
        ["-rd_solver", "newton-sor", "-pc_sor_omega", 1.1],
        ["-snes_pdhg_tau_u", 0.5, "-snes_pdhg_tau_p", 0.5],
    ],
    ids=lambda flags: " ".join(map(str, flags)),
)
def test_petscs_flags_override_a_preset(solve, flags):
    common = [case("allen-cahn-disk"), *SMALL, "-ts_max_steps", 4, "-snes_view"]
    plain, changed = solve(*common), solve(*common, *flags)
    assert changed.field() == pytest.approx(plain.field(), abs=1e-7)
    assert changed.column("residual") != plain.column("residual")
    assert "warning: -" not in changed.stderr


@pytest.mark.parametrize("solver", ["pdhg", "newton-krylov"])
def test_a_tolerance_below_round_off_ends_promptly_and_says_so(solve, solver):
    results = solve(
        case("cahn-hilliard-circles"), *SMALL, "-ts_max_steps", 3, "-snes_atol", 1e-20, "-rd_solver", solver
    )
    assert "round-off" in results.stderr
    assert max(results.column("iterations")) < 100 and max(results.column("residual")) < 1e-10


def test_the_default_rule_asks_no_more_of_a_finer_grid(solve):
    counts = [
        solve(case("church-3"), "-da_grid_x", n, "-ts_adapt_type", "none", "-ts_dt", 0.01, "-ts_max_steps", 10).summary[
            "iterations"
        ]
        for n in (128, 4096)
    ]
    assert counts[1] <= 1.2 * counts[0]


@pytest.mark.parametrize(
    "flags", [["-rd_compare", "all", "-rd_probe", "0,0"], ["-rd_accuracy", 1e-3, "-rd_laplacian", "spectral"]]
)
def test_nothing_leaks(solve, flags):
    results = solve(case("wolf-deer"), *SMALL, "-ts_max_steps", 3, *flags, "-malloc_debug", "-malloc_dump")
    assert " bytes " not in results.stdout + results.stderr


GRIDS = {
    1: ["-da_grid_x", 37],
    2: ["-da_grid_x", 13, "-da_grid_y", 17, "-rd_bc", "neumann,periodic"],
    3: ["-da_grid_x", 7, "-da_grid_y", 5, "-da_grid_z", 11, "-rd_bc", "periodic,neumann,neumann"],
}
MODELS = {
    "allen-cahn": "u",
    "cahn-hilliard": "u",
    "sixth-order": "u",
    "schnakenberg": "u v",
    "wolf-deer": "deer wolf",
    "gray-scott": "u v",
}


@pytest.mark.parametrize("dim", GRIDS)
@pytest.mark.parametrize("model", MODELS)
def test_ranks_do_not_change_the_fields(solve, model, dim):
    fields = MODELS[model].split()
    flags = ["-rd_model", model, "-rd_dim", dim, *GRIDS[dim], "-rd_domain", "0,3", "-ts_dt", 1e-3, "-ts_max_steps", 5]
    flags += ["-rd_probe", ",".join(["1.49"] * dim), "-rd_laplacian", "spectral" if len(model) % 2 else "fd"]
    for field in fields:
        flags += [f"-rd_initial_{field}", "random(0.2, 0.8)"]
    one, two, three = solve(*flags), solve(*flags, "-da_processors_x", 2, ranks=2), solve(*flags, ranks=3)
    for other in (two, three):
        for field in fields:
            assert other.field(field) == pytest.approx(one.field(field), abs=1e-8)
        for ours, theirs in zip(
            one.table("history.csv")[-1].items(), other.table("history.csv")[-1].values(), strict=True
        ):
            assert ours[0] in ("iterations", "residual") or float(theirs) == pytest.approx(float(ours[1]), abs=1e-7)


def test_baselines_agree_on_several_ranks(solve):
    rows = solve(case("schnakenberg"), *SMALL, "-ts_max_steps", 5, "-rd_compare", "all", ranks=2).table("compare.csv")
    assert all(float(row["max_difference"]) < 1e-6 for row in rows)


def test_more_ranks_than_the_grid_can_take_are_refused(refuse):
    assert "at most 2 ranks" in refuse("-rd_model", "allen-cahn", "-rd_dim", 1, "-da_grid_x", 2, ranks=3)


def test_pdhg_follows_a_field_that_another_drives_from_zero(solve):
    """u = exp(-t) sin(2 pi x), so v' = u sin(2 pi x) has the mean (1 - exp(-t)) / 2."""
    fields = (
        "-rd_fields",
        "u,v",
        "-rd_equation_u",
        "-u",
        "-rd_equation_v",
        "u*sin(2*pi*x)",
        "-rd_initial_u",
        "sin(2*pi*x)",
    )
    flags = (
        "-rd_dim 1 -da_grid_x 16 -rd_domain 0,1 -ts_max_time 1 -rd_accuracy 1e-7 -rd_preconditioner fft -rd_solver pdhg"
    )
    results = solve(*fields, *flags.split(), "-snes_converged_reason")
    assert "DIVERGED" not in results.stdout
    assert results.field("v").mean() == pytest.approx(0.3160602794, abs=1e-5)
