"""Steps whose equations are hard to solve: a stiffness that collapses, several roots, logarithms at their edge."""

import numpy as np
import pytest
from folders import resume
from scipy.integrate import solve_ivp

N = 32
X = (np.arange(N) + 0.5) / N
LINE = ("-rd_dim", 1, "-da_grid_x", N, "-rd_bc", "neumann")
K2 = (2 * N * np.sin(np.pi / (2 * N))) ** 2  # minus the eigenvalue of cos(pi x) under second differences
SOLVERS = pytest.mark.parametrize(("solver", "ranks"), [("auto", 1), ("auto", 2), ("pdhg", 1)])


@pytest.mark.parametrize("solver", ["auto", "newton-krylov"])
def test_a_point_whose_capacity_leaps_does_not_keep_its_first_guess(solve, solver):
    """Each point follows t - x at once until it reaches 0, and from then on lags."""
    flags = ("-rd_fields", "u", "-rd_equation_u", "(t - x - u)/(1e-6 + (u > 0)*u^4/(1e-12 + u^4))")
    results = solve(*flags, *LINE, "-rd_initial_u", "-x", "-ts_max_time", 2, "-rd_accuracy", 1e-5, "-rd_solver", solver)

    def rate(s, u):
        return (s - u) / (1e-6 + (u > 0) * u**4 / (1e-12 + u**4))

    exact = solve_ivp(rate, (0, 2), [-1e-6], "LSODA", rtol=1e-9, atol=1e-12, dense_output=True).sol(2 - X)[0]
    assert np.abs(results.field() - exact).max() < 1e-4


def test_a_stiff_mean_that_the_factors_lack_does_not_hold_the_steps_short(solve):
    thermostat = ("-rd_fields", "u", "-rd_equation_u", "lap(u) - u + 5*x*(mean(u) < 0.7)", "-rd_initial_u", 0)
    results = solve(*thermostat, *LINE, "-ts_max_time", 5, "-rd_accuracy", 1e-4)
    assert results.field().mean() == pytest.approx(0.7, abs=2e-4)
    assert results.summary["steps"] < 500


def mixing(*constraints):
    """An excess c of acid that changes its sign at a fifth of the points."""
    start = ("-rd_equation_c", "lap(c)", "-rd_initial_c", "20 + 100*cos(pi*x)", "-ts_max_time", 0.1)
    return (*constraints, *start, *LINE)


@SOLVERS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_constraint_stays_on_the_root_that_its_guess_chose(solve, solver, ranks, sign):
    flags = mixing("-rd_fields", "c,h", "-rd_constraint_h", "h*(h - c) - 1e-6", "-rd_initial_h", sign * 500)
    results = solve(*flags, "-rd_accuracy", 1e-5, "-rd_solver", solver, ranks=ranks)
    c = 20 + 100 * np.exp(-0.1 * K2) * np.cos(np.pi * X)
    assert np.abs(results.field("h") - (c + sign * np.sqrt(c**2 + 4e-6)) / 2).max() < 1e-2


@pytest.mark.parametrize("steps", [("-rd_accuracy", 1e-4), ("-ts_dt", 0.02)])
def test_coupled_constraints_and_independent_ones_stay_on_their_roots(solve, steps):
    pair = ("-rd_constraint_h", "h - o - c", "-rd_constraint_o", "h*o - 1e-6", "-rd_constraint_k", "k^2 - c*k - 1e-6")
    guesses = ("-rd_initial_h", 500, "-rd_initial_o", 500, "-rd_initial_k", 500)
    results = solve(*mixing("-rd_fields", "c,h,o,k", *pair, *guesses), *steps)
    c = results.field("c")
    for name, sign in ("h", 1), ("o", -1), ("k", 1):
        assert np.abs(results.field(name) - (sign * c + np.sqrt(c**2 + 4e-6)) / 2).max() < 1e-2


def test_a_root_that_ends_at_a_fold_ends_the_run(solve):
    flags = ("-rd_fields", "c,w", "-rd_equation_c", -1, "-rd_constraint_w", "w^2 - c", "-rd_initial_c", 1)
    results = solve(*flags, *LINE, "-rd_initial_w", 1, "-ts_max_time", 2, "-rd_accuracy", 1e-4, status=1)
    assert results.summary["time"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("constraint", "exact"),
    [
        ("log(w/(1 - w)) - 1e6*c", lambda c: 1 / (1 + np.exp(-1e6 * c))),
        ("log(w) - log(c - w) - 2", lambda c: c / (1 + np.exp(-2))),
        ("log(w - 273) - 1e6*c", lambda c: 273 + np.exp(1e6 * c)),
        ("sqrt(-w - 50) - 1e6*c", lambda c: -50 - (1e6 * c) ** 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_first_guess_is_found_within_the_domain(solve, constraint, exact):
    flags = ("-rd_fields", "c,w", "-rd_equation_c", "lap(c)", "-rd_initial_c", "1e-6*(2 + cos(pi*x))")
    results = solve(*flags, "-rd_constraint_w", constraint, *LINE, "-ts_max_time", 0.01, "-rd_accuracy", 1e-4)
    assert np.allclose(results.field("w", 0), exact(1e-6 * (2 + np.cos(np.pi * X))), rtol=1e-9, atol=0)


@SOLVERS
def test_a_deep_quench_reaches_the_profile_of_the_double_obstacle(solve, solver, ranks):
    """As theta goes to 0 the interface is sin(x/e), and the phases are within exp(-2/theta) of -1 and 1."""
    flags = ("-rd_fields", "u", "-rd_equation_u", "0.01*lap(u) + u - 1e-3*atanh(u)", "-rd_initial_u", "x - 0.5")
    grid = ("-rd_dim", 1, "-da_grid_x", 100, "-rd_bc", "neumann", "-ts_max_time", 20, "-rd_accuracy", 1e-4)
    results = solve(*flags, *grid, "-rd_solver", solver, ranks=ranks)
    x = (np.arange(100) + 0.5) / 100
    assert np.abs(results.field() - np.sin(np.clip((x - 0.5) / 0.1, -np.pi / 2, np.pi / 2))).max() < 2e-3


def blend(source, initial):
    potential = "0.01*log(c/(1 - c)) + 0.5 - c - 0.004*lap(c)"
    energy = "0.01*(c*log(c) + (1 - c)*log(1 - c)) + 0.5*c*(1 - c) + 0.002*dx(c)^2"
    equation = ("-rd_equation_c", f"div(c*(1 - c)*grad({potential})) + {source}", "-rd_energy", energy)
    return ("-rd_fields", "c", *equation, "-rd_initial_c", initial, *LINE, "-ts_max_time", 5, "-rd_accuracy", 1e-4)


def test_a_blend_with_pure_phases_keeps_its_mass_loses_energy_and_resumes(solve):
    flags = blend(0, "min(max(1.6*x - 0.3, 0), 1)")
    whole = solve(*flags)
    assert whole.field("c").mean() == pytest.approx(0.5, abs=1e-12)
    assert whole.column("energy")[-1] < 0.8 * whole.column("energy")[0]
    resumed = resume(solve(*flags, "-ts_max_steps", 30).folder, "-ts_max_steps", 100000)
    assert np.abs(resumed.field("c") - whole.field("c")).max() < 1e-12


def test_a_fraction_that_truly_leaves_its_range_is_no_result(solve, refuse):
    assert "-rd_initial_c" in refuse(*blend(0, "1.1*x"))
    assert solve(*blend(1, 0.5), status=1).summary["time"] == pytest.approx(0.5, abs=2e-3)
