"""Equations that are stiff in awkward ways, and how auto chooses for them."""

import json

import numpy as np
import pytest
from conftest import ROOT, case
from folders import resume

HARD = ROOT / "tests" / "bench" / "hard"
RIGHT = json.loads((HARD / "right.json").read_text())
LARGE = ("crystal", "ripening")
SOLVERS = ["pdhg", "newton-krylov", "anderson", "newton-ilu"]


def check(results, name):
    for key, (value, tolerance) in RIGHT[name].items():
        field, statistic = key.split(".")
        assert results.summary["fields"][field][statistic] == pytest.approx(value, abs=tolerance)


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.long] * (n in LARGE)) for n in RIGHT])
def test_the_default_is_right_in_few_steps_and_iterations(solve, name):
    results = solve(HARD / f"{name}.opts")
    check(results, name)
    assert results.summary["solver"] == "auto"
    assert results.summary["steps"] < 2000
    assert sum(method["steps"] for method in results.summary["methods"]) == results.summary["steps"]
    if any(method["solver"] == "rodas5p" for method in results.summary["methods"]):  # whose stages are always eight
        results = solve(HARD / f"{name}.opts", "-ts_type", "bdf")
        check(results, name)
    assert results.summary["iterations"] < 8 * results.summary["steps"]


def test_screened_ions_come_to_the_equilibrium_of_poisson_and_boltzmann(solve):
    """The fitted flux vanishes just where p = A exp(-phi), so all of the grid's error is that of Poisson's equation."""
    from scipy.linalg import solve_banded
    from scipy.optimize import brentq

    n = 400

    def cations(bulk):
        phi = np.zeros(n)
        for _ in range(12):  # Newton's method on phi'' = 1000 A sinh(phi)
            band = np.ones((3, n))
            band[1] = -2 - 1000 * bulk * np.cosh(phi) / n**2 - np.isin(np.arange(n), (0, n - 1))
            residual = np.diff(np.r_[-8 - phi[0], phi, 8 - phi[-1]], 2) - 1000 * bulk * np.sinh(phi) / n**2
            phi -= solve_banded((1, 1), band, residual)
        return bulk * np.exp(-phi)

    exact = cations(brentq(lambda bulk: cations(bulk).mean() - 1, 0.3, 1))
    assert exact.max() == pytest.approx(RIGHT["screening"]["p.max"][0], abs=1e-3)
    assert solve(HARD / "screening.opts").field("p") == pytest.approx(exact, rel=1e-3)


def test_an_anisotropy_is_not_taken_for_an_unstable_reaction(solve):
    assert solve(HARD / "crystal.opts").summary["failed_solves"] == 0


def test_the_steps_keep_up_with_a_droplet_that_spreads_ever_more_slowly(solve):
    summary = solve(HARD / "droplet.opts").summary
    assert summary["steps"] < 160 and summary["rejected_steps"] < 10


@pytest.mark.parametrize("solver", ["pdhg", "newton-krylov"])
@pytest.mark.parametrize("name", ["aggregation", "irradiation", "droplet"])
def test_named_solvers_get_the_same_preconditioners(solve, name, solver):
    results = solve(HARD / f"{name}.opts", "-rd_solver", solver, ranks=1 + (name == "droplet"))
    check(results, name)
    assert [(m["solver"], m["preconditioner"]) for m in results.summary["methods"]] == [(solver, "lu")]


@pytest.mark.parametrize("accuracy", [3e-3, 1e-3, 2e-4])
def test_pdhg_leaves_no_error_of_one_species_in_the_empty_tail_of_another(solve, accuracy):
    """There Robertson's second species would turn negative, and blow up."""
    results = solve(HARD / "robertson.opts", "-rd_solver", "pdhg", "-rd_accuracy", accuracy)
    assert results.summary["fields"]["a"]["mean"] == pytest.approx(RIGHT["robertson"]["a.mean"][0], abs=accuracy)


@pytest.mark.parametrize("depth", [1, 3])
def test_andersons_method_goes_on_when_its_memory_is_full(solve, depth):
    flags = [case("cahn-hilliard-circles"), "-da_grid_x", 48, "-da_grid_y", 48, "-ts_dt", 0.01, "-ts_max_steps", 5]
    results = solve(*flags, "-rd_solver", "anderson", "-snes_anderson_m", depth)
    assert results.summary["iterations"] > 5 * 2 * depth and results.summary["failed_solves"] == 0
    assert results.field() == pytest.approx(solve(*flags, "-rd_solver", "newton-krylov").field(), abs=1e-8)


@pytest.mark.parametrize(
    ("fields", "boundaries", "ranks"), [("u", "periodic", 1), ("uv", "neumann", 2), ("uvw", "dirichlet", 1)]
)
def test_a_monitor_does_not_change_andersons_iterates_in_transform_space(solve, fields, boundaries, ranks):
    """With one, F is kept, and the update takes passes of its own."""
    flags = [
        "-rd_fields",
        ",".join(fields),
        "-rd_bc",
        boundaries,
        "-rd_laplacian",
        "spectral",
        "-rd_solver",
        "anderson",
    ]
    for i, f in enumerate(fields):
        flags += [f"-rd_equation_{f}", f"0.01*lap({f}) - 40*{f}^3/{9**i} + 3*{fields[i - 1]}"]
        flags += [f"-rd_initial_{f}", f"{3**i}*sin({2 * i + 2}*pi*x)*sin(2*pi*y)"]
    flags += ["-da_grid_x", 36, "-da_grid_y", 20, "-ts_dt", 0.05, "-ts_max_steps", 4, "-snes_atol", 1e-3]
    alone, watched = solve(*flags, ranks=ranks), solve(*flags, "-snes_monitor", ranks=ranks)
    assert alone.column("iterations") == watched.column("iterations") and max(alone.column("iterations")) > 2
    assert alone.column("residual") == pytest.approx(watched.column("residual"), rel=1e-5, abs=1e-10)
    for f in fields:
        assert alone.field(f) == pytest.approx(watched.field(f), abs=1e-10)


def test_schroedingers_equation_is_not_held_back_by_unstable_orders(solve):
    # i psi' + psi'' + 2 |psi|^2 psi = 0 has the solution exp(i t) sech(x).
    results = solve(
        "-rd_fields", "u,v", "-rd_let_r", "2*(u^2 + v^2)", "-rd_equation_u", "-lap(v) - r*v", "-rd_equation_v",
        "lap(u) + r*u", "-rd_initial_u", "sech(x)", "-rd_dim", 1, "-da_grid_x", 1024, "-rd_domain", "-16,16",
        "-ts_max_time", "pi/2", "-rd_accuracy", 1e-5,
    )  # fmt: skip
    assert results.summary["steps"] < 200
    assert results.field("v") == pytest.approx(results.field("u", 0), abs=2e-3)


@pytest.mark.parametrize(
    ("flags", "solver"),
    [
        ([], "auto"),
        (["-snes_monitor", "-ts_view"], "auto"),
        (["-snes_atol", 1e-9], "auto"),
        (["-pc_type", "fft"], "newton-krylov"),
        (["-ts_adapt_type", "iterations"], "auto"),
        (["-ts_adapt_type", "iterations", "-ts_adapt_iterations_grow_below", 20], "pdhg"),
        (["-rd_paper_tau", 0.5], "pdhg"),
    ],
)
def test_the_command_chooses_unless_a_flag_speaks_of_a_solver(solve, flags, solver):
    results = solve(
        case("swift-hohenberg"), "-da_grid_x", 16, "-da_grid_y", 16, "-ts_max_steps", 1, "-rd_laplacian", "fd", *flags
    )
    assert results.summary["solver"] == solver


# The conductivity is even at first, and comes to span five decades.
HARDENING = [
    "-rd_fields",
    "u",
    "-rd_equation_u",
    "div(1e-3*exp(12*t*(1 + sin(2*pi*x)*sin(2*pi*y))/2)*grad(u)) + cos(2*pi*x) - u^3",
]
HARDENING += ["-rd_initial_u", "sin(2*pi*y)", "-da_grid_x", 24, "-da_grid_y", 20, "-rd_output_interval", 0.25]


@pytest.mark.parametrize(
    "stepping", [["-rd_accuracy", 1e-4, "-ts_type", "bdf"], ["-ts_dt", 0.01]], ids=["accuracy", "fixed"]
)
def test_auto_changes_its_mind_and_a_resumed_run_agrees(solve, stepping):
    whole = solve(*HARDENING, *stepping, "-ts_max_time", 1)
    kinds = [method["preconditioner"] for method in whole.summary["methods"]]
    assert kinds[0] == "fft" and kinds[-1] != "fft"
    assert whole.summary["iterations"] < 15 * whole.summary["steps"]

    folder = solve(*HARDENING, *stepping, "-ts_max_time", 1, "-ts_max_steps", whole.summary["steps"] - 9).folder
    resumed = resume(folder, "-ts_max_steps", 10000)
    assert resumed.summary["methods"] == whole.summary["methods"]
    assert resumed.column("iterations") == whole.column("iterations")
    assert resumed.field() == pytest.approx(whole.field(), abs=1e-10)


def allen_cahn_beside_a_conductor(n, end):
    """By SciPy, on the same differences: between two points the layers are resistances in series."""
    from scipy.integrate import solve_ivp

    x = (np.arange(n) + 0.5) / n
    conducting = np.clip((0.2 - x[:-1]) * n, 0, 1)
    face = n**2 / (conducting / 1e6 + (1 - conducting) / 1e-3)
    matrix = np.diag(face, 1) + np.diag(face, -1) - np.diag(np.r_[face, 0] + np.r_[0, face])

    def rate(_, u):
        return np.diff(np.r_[0, face * np.diff(u), 0]) + u - u**3

    first = 0.5 * np.sin(6 * np.pi * x) * (x > 0.34) * (x < 0.99)
    return solve_ivp(
        rate, (0, end), first, "Radau", jac=lambda _, u: matrix + np.diag(1 - 3 * u**2), rtol=1e-8, atol=1e-10
    ).y[:, -1]


@pytest.mark.parametrize(("solver", "dim"), [*((solver, 1) for solver in SOLVERS), ("pdhg", 2), ("auto", 2)])
def test_solves_converge_where_a_coefficient_spans_nine_decades(solve, solver, dim):
    results = solve(
        "-rd_fields", "u", "-rd_equation_u", "div(if(x < 0.2, 1e6, 1e-3)*grad(u)) + u - u^3", "-rd_bc", "neumann",
        "-rd_initial_u", "0.5*sin(6*pi*x)*(0.34 < x < 0.99)", "-rd_dim", dim, "-da_grid_x", 64, "-da_grid_y", dim**2,
        "-ts_max_time", 3, "-rd_accuracy", 1e-4, "-rd_solver", solver,
    )  # fmt: skip
    last = results.field().reshape(-1, 64)[0]
    assert (last.min(), last.max()) == pytest.approx((-0.98338, 0.94424), abs=2e-3)
    assert last == pytest.approx(allen_cahn_beside_a_conductor(64, 3), abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_a_preconditioner_that_hides_the_error_gives_the_right_answer_or_none(solve, solver):
    flags = ["-rd_fields", "u", "-rd_equation_u", "div(if(x < 0.2, 1e6, 1e-3)*grad(u)) + u - u^3", "-rd_bc", "neumann"]
    flags += ["-rd_initial_u", "0.5*sin(6*pi*x)*(0.34 < x < 0.99)", "-rd_dim", 1, "-da_grid_x", 16, "-ts_dt", 0.01]
    forced = solve(*flags, "-ts_max_steps", 2, "-rd_solver", solver, "-rd_preconditioner", "fft", status=None)
    if forced.summary["status"] == "finished":
        times = ",".join(map(repr, forced.column("time")[1:]))
        exact = solve(*flags, "-ts_max_steps", 2, "-rd_output_times", times)
        change = abs(exact.field() - exact.field(snapshot=0)).max()
        assert forced.field() == pytest.approx(exact.field(), abs=1e-3 * change)
    else:
        assert "did not converge" in forced.stderr


@pytest.mark.parametrize("points, contrast", [(16, 1e4), (16, 3e6), (18, 1e4)])
def test_andersons_long_solves_end_within_their_tolerance(solve, points, contrast):
    equation = f"div(if(x < 0.2, {contrast}, 1e-3)*grad(u)) + u - u^3"
    flags = ["-rd_fields", "u", "-rd_equation_u", equation, "-rd_bc", "neumann", "-rd_dim", 1, "-da_grid_x", points]
    flags += ["-rd_initial_u", "0.5*sin(6*pi*x)*(0.34 < x < 0.99)", "-ts_dt", 0.01, "-ts_max_steps", 2]
    slow = solve(*flags, "-rd_solver", "anderson", "-rd_preconditioner", "fft")
    exact = solve(*flags, "-rd_output_times", ",".join(map(repr, slow.column("time")[1:])))
    assert slow.summary["iterations"] > 50
    assert slow.field() == pytest.approx(exact.field(), abs=2e-10)


@pytest.mark.parametrize(("boundaries", "nx"), [("periodic", 30), ("neumann", 31), ("periodic,neumann", 30)])
def test_round_off_does_not_grow_unseen_in_transform_space(solve, boundaries, nx):
    """The linear term alone would magnify it by exp(200)."""
    flags = [
        "-rd_fields",
        "u",
        "-rd_equation_u",
        "0.02*lap(u) + u - u^3",
        "-rd_bc",
        boundaries,
        "-rd_laplacian",
        "spectral",
    ]
    flags += ["-rd_initial_u", "0.6 + random(-0.3,0.3)", "-da_grid_x", nx, "-da_grid_y", 21, "-ts_max_time", 200]
    flags += ["-rd_accuracy", 1e-4, "-ts_adapt_dt_max", 0.5]
    results = solve(*flags, "-ts_type", "bdf")
    assert results.summary["steps"] < 500
    assert results.field() == pytest.approx(1, abs=1e-6)
    assert solve(*flags).field() == pytest.approx(1, abs=1e-6)  # which begins with exponential steps


def test_pdhg_starts_a_field_from_nothing_beside_one_of_order_one(solve):
    flags = ["-rd_fields", "u,v", "-rd_equation_u", "-dx(u)", "-rd_equation_v", "u*cos(2*pi*x)", "-rd_dim", 1]
    flags += ["-rd_initial_u", "sin(2*pi*x)", "-da_grid_x", 8, "-rd_laplacian", "spectral", "-ts_max_time", 0.5]
    results = solve(*flags, "-rd_accuracy", 1e-7, "-rd_solver", "pdhg")
    assert results.field("v").mean() == pytest.approx(-1 / (2 * np.pi), abs=1e-5)
