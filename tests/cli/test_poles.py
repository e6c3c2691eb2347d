"""Divisors that may vanish, and sinks that stop at a threshold."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

LINE = ("-rd_fields", "u", "-rd_dim", 1)
SOLVERS = [("auto", 1), ("auto", 2), ("pdhg", 1), ("anderson", 1), ("newton-krylov", 1), ("newton-ilu", 1)]
EACH_SOLVER = pytest.mark.parametrize(("solver", "ranks"), SOLVERS)


def run(solve, equation, first, *flags, **options):
    return solve(*LINE, "-rd_equation_u", equation, "-rd_initial_u", first, *flags, **options)


@EACH_SOLVER
@pytest.mark.parametrize("steps", [("-rd_accuracy", 1e-4), ("-ts_dt", 0.05)])
def test_a_nutrient_runs_out_and_does_not_pass_the_pole(solve, solver, ranks, steps):
    flags = ("-da_grid_x", 12, "-rd_bc", "neumann", "-ts_max_time", 3, "-rd_solver", solver, *steps)
    results = run(solve, "0.02*lap(u) - u/(2e-4 + u)", "1 + 0.3*cos(pi*x)", *flags, ranks=ranks)
    assert np.abs(results.field()).max() < 1e-7
    assert min(results.column("u_mean")) > -1e-5


@pytest.fixture(scope="module")
def starved():
    """A nutrient that is fed in waves, and taken up at full rate until next to none is left."""
    x = (np.arange(40) + 0.5) / 40

    def rate(t, u):
        uptake = u / (1e-8 + np.maximum(u, 0))
        return 0.01 * 40**2 * np.diff(u, 2, prepend=u[0], append=u[-1]) + 2 * np.sin(3 * t + 2 * x) ** 2 - 1.3 * uptake

    return solve_ivp(rate, (0, 1.8), 0.1 + 0 * x, "LSODA", rtol=1e-7, atol=1e-12, lband=1, uband=1).y[:, -1]


@pytest.mark.parametrize(
    ("solver", "ranks"), [("auto", 1), ("auto", 2), ("pdhg", 1), ("pdhg", 2), ("newton-krylov", 1)]
)
def test_steps_do_not_shrink_with_the_distance_to_a_pole(solve, starved, solver, ranks):
    flags = ("-da_grid_x", 40, "-rd_bc", "neumann", "-ts_max_time", 1.8, "-rd_accuracy", 1e-4, "-rd_solver", solver)
    equation = "0.01*lap(u) + 2*sin(3*t + 2*x)^2 - 1.3*u/(1e-8 + u)"
    results = run(solve, equation, 0.1, *flags, "-ts_max_steps", 1500, ranks=ranks)
    assert results.summary["time"] == 1.8
    assert results.field() == pytest.approx(starved, abs=2e-3 * starved.max())


def test_the_oregonator_stays_above_its_pole(solve):
    def rates(_, y):
        u, v = y
        return [(u * (1 - u) - 1.4 * v * (u - 0.002) / (u + 0.002)) / 0.01, u - v]

    expected = solve_ivp(rates, (0, 2), [0.8, 0.012], method="Radau", rtol=1e-9, atol=1e-12).y[:, -1]
    results = solve(
        *("-rd_fields", "u,v", "-rd_dim", 1, "-da_grid_x", 8, "-rd_initial_u", 0.8, "-rd_initial_v", 0.012),
        *("-rd_equation_u", "lap(u) + (u*(1 - u) - 1.4*v*(u - 0.002)/(u + 0.002))/0.01", "-rd_equation_v", "u - v"),
        *("-ts_max_time", 2, "-rd_accuracy", 1e-4),
    )
    assert [results.field(name)[0] for name in "uv"] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(
    ("equation", "rate"),
    [("u/(1 - exp(-u))", lambda u: u / -np.expm1(-u)), ("1 + 1/tanh(u) - 1/u", lambda u: 1 + 1 / np.tanh(u) - 1 / u)],
)
def test_a_divisor_may_pass_zero_where_the_quotient_is_finite(solve, equation, rate):
    expected = solve_ivp(lambda _, u: rate(u), (0, 2), [-1], rtol=1e-8).y[0, -1]
    results = run(solve, equation, -1, "-da_grid_x", 4, "-ts_max_time", 2, "-rd_accuracy", 1e-6)
    assert results.field()[0] == pytest.approx(expected, abs=2e-4)
    assert results.summary["failed_solves"] == 0


def slab(solve, sink, *flags, unit=1.0, **options):
    """A slab from -1 to 1 that is fed at both faces. The field is in a unit, and `c` is its plain number."""
    box = ("-da_grid_x", 60, "-rd_domain", "-1,1", "-rd_bc", "dirichlet", "-rd_boundary_u", unit, "-ts_max_time", 2)
    results = run(solve, f"lap(u) - {unit}*({sink})", unit, "-rd_let_c", f"u/{unit}", *box, *flags, **options)
    return results.field() / unit, np.maximum(2 * np.abs(np.linspace(-59, 59, 60) / 60) - 1, 0)


@EACH_SOLVER
@pytest.mark.parametrize(("sink", "power"), [("8*(c > 0)", 2), ("48*sqrt(c)", 4)])
def test_a_sink_that_stops_leaves_the_right_dead_core(solve, solver, ranks, sink, power):
    u, depth = slab(solve, sink, "-rd_accuracy", 1e-4, "-rd_solver", solver, ranks=ranks)
    assert u == pytest.approx(depth**power, abs=8e-3)
    assert u.min() > -1e-5


@pytest.mark.parametrize(
    ("sink", "power", "unit", "steps"),
    [
        ("if(c > 0, 8, 0)", 2, 1e-9, ("-rd_accuracy", 1e-4)),
        ("8*heaviside(c)", 2, 1e7, ("-ts_dt", 0.01)),
        ("8*(c > 0 and x < 5)", 2, 1, ("-rd_accuracy", 1e-4)),
        ("48*sqrt(max(c, 0))", 4, 1e-9, ("-ts_dt", 0.01)),
        ("24*c^(1/3)", 3, 1e7, ("-rd_accuracy", 1e-4)),
    ],
)
def test_so_does_any_spelling_of_it_in_any_unit(solve, sink, power, unit, steps):
    u, depth = slab(solve, sink, *steps, unit=unit)
    assert u == pytest.approx(depth**power, abs=8e-3)
    assert u.min() > -1e-5


def test_a_field_that_is_pushed_through_the_threshold_goes_through(solve):
    """It runs out at t = 1/8, rests until t = 1, and then falls by the integral of 0.01 (t - 1)."""
    flags = ("-da_grid_x", 4, "-ts_max_time", 11, "-rd_accuracy", 1e-5)
    results = run(solve, "-8*(u > 0) - 0.01*max(t - 1, 0)", 1, *flags)
    assert results.field()[0] == pytest.approx(-0.5, abs=1e-3)


def test_a_thermostat_holds_its_temperature(solve):
    flags = ("-da_grid_x", 4, "-ts_max_time", 5, "-rd_accuracy", 1e-5)
    results = run(solve, "30*(u < 293) - (u - 280)", 280, *flags)
    assert results.field()[0] == pytest.approx(293, abs=1e-3)
    assert results.summary["steps"] < 300


def test_dry_friction_with_noise_settles_to_its_laplace_distribution(solve):
    """Cells of volume 1 have the density exp(-2 |u|), whose variance is 1/2."""
    box = ("-da_grid_x", 1000, "-rd_domain", "0,1000", "-ts_dt", 0.02, "-ts_max_time", 8)
    assert np.var(run(solve, "-sign(u) + noise()", 0, *box).field()) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    ("equation", "first", "end"), [("-1/(1 + u)^2", 0, 1 / 3), ("-1 - sqrt(u)", 1, 2 - 2 * np.log(2))]
)
def test_a_solution_that_ends_at_a_pole_or_a_root_fails_there(solve, equation, first, end):
    results = run(solve, equation, first, "-da_grid_x", 4, "-ts_max_time", 2, "-rd_accuracy", 1e-4, status=1)
    assert results.summary["time"] == pytest.approx(end, abs=0.01)


@pytest.mark.parametrize(("anisotropy", "watched"), [(0.05, False), (0.95, False), (1.2, True)])
def test_an_anisotropy_is_watched_only_if_it_may_vanish(solve, anisotropy, watched):
    cosine = "(dx(u)^2 - dy(u)^2)/(dx(u)^2 + dy(u)^2 + 1e-12)"
    results = solve(
        *("-rd_fields", "u", "-rd_equation_u", f"lap(u)/(1 + {anisotropy}*{cosine})^2", "-rd_initial_u", "sin(2*pi*x)"),
        *("-da_grid_x", 8, "-da_grid_y", 8, "-rd_accuracy", 1e-3, "-ts_max_time", 1e-3, "-ts_view"),
    )
    assert ("poles (not needed)" not in results.stdout) == watched
