"""Formulas that are finite in the limit, and poles, peaks and thresholds in means, coefficients and boundaries."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

SOLVERS = pytest.mark.parametrize(
    ("solver", "ranks"),
    [("auto", 1), *(pytest.param(*row, marks=pytest.mark.long) for row in [("auto", 2), ("pdhg", 1)])],
)


def run(solve, equation, first, end, *flags, points=8, **options):
    line = ("-rd_fields", "u", "-rd_dim", 1, "-da_grid_x", points, "-rd_bc", "noflux", "-rd_accuracy", 1e-4)
    return solve(*line, "-rd_equation_u", equation, "-rd_initial_u", first, "-ts_max_time", end, *flags, **options)


@pytest.mark.parametrize(
    ("equation", "rate"),
    [
        ("1 - u*log(u)", lambda t, u: 1 - u * np.log(u)),
        ("1 + u*(2 - log10(u/3))", lambda t, u: 1 + u * (2 - np.log10(u / 3))),
        ("u/(1 - exp(-u))", lambda t, u: -u / np.expm1(-u)),
        ("u*(2/(exp(u/3) - 1))", lambda t, u: 2 * u / np.expm1(u / 3)),
        ("(1 - cos(u))/u^2", lambda t, u: 2 * (np.sin(u / 2) / u) ** 2),
        ("1 + 1/(1 + (0.3/u)^2)", lambda t, u: 1 + u**2 / (u**2 + 0.09)),
        ("1 + exp(-1/u)/u^2", lambda t, u: 1 + np.exp(-1 / u) / u**2),
        ("1 + 1/(1 + exp(-4000*(u - 0.5)))", lambda t, u: 1.5 + np.tanh(2000 * (u - 0.5)) / 2),
        ("sin(t)/t - u", lambda t, u: np.sinc(t / np.pi) - u),
    ],
)
def test_a_run_starts_at_a_removable_singularity(solve, equation, rate):
    exact = solve_ivp(rate, (0, 1), [1e-12], rtol=1e-8, atol=1e-12).y[0, -1]
    assert run(solve, f"lap(u) + {equation}", 0, 1).field() == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("equation", ["1/u", "u/u^2", "sqrt(u)/(1 - exp(-u))", "log(u)"])
def test_a_true_pole_is_still_refused(solve, equation):
    run(solve, equation, 0, 1, status=2)


@SOLVERS
def test_a_tumour_grows_into_empty_tissue(solve, solver, ranks):
    first = "0.1*(x < 0.25)"
    field = run(solve, "1e-3*lap(u) - u*log(u)", first, 1, "-rd_solver", solver, points=32, ranks=ranks).field()

    def rate(_, u):
        return 1.024 * np.diff(u, 2, prepend=u[0], append=u[-1]) - u * np.log(np.maximum(u, 1e-300))

    exact = solve_ivp(rate, (0, 1), 0.1 * (np.arange(32) < 8), rtol=1e-8, atol=1e-12).y[:, -1]
    assert field == pytest.approx(exact, abs=1e-3)


def test_an_epidemic_spreads_into_an_empty_region(solve):
    results = solve(
        *("-rd_fields", "s,i", "-rd_dim", 1, "-da_grid_x", 32, "-rd_bc", "noflux", "-ts_max_time", 1),
        *("-rd_equation_s", "1e-3*lap(s) - 3*s*i/(s + i)", "-rd_equation_i", "1e-3*lap(i) + 3*s*i/(s + i)"),
        *("-rd_initial_s", "0.9*(x < 0.25)", "-rd_initial_i", "0.1*(x < 0.25)", "-rd_accuracy", 1e-4),
    )
    assert results.column("i_mean")[-1] == pytest.approx(0.25 / (1 + 9 * np.exp(-3)), rel=2e-3)


@pytest.mark.parametrize("coefficient", ["dot(grad(u), grad(u))^(-1/4)", "1/sqrt(abs(dx(u)))"])
def test_a_power_law_fluid_starts_from_rest(solve, coefficient):
    """The steady flux 1 - x is the root of the slope."""
    x = (np.arange(32) + 0.5) / 32
    field = run(solve, f"div({coefficient}*grad(u)) + 1", 0, 8, "-rd_wall_xlo_u", "value = 0", points=32).field()
    assert field == pytest.approx((1 - (1 - x) ** 3) / 3, abs=3e-3)


@pytest.mark.parametrize(
    ("equation", "rest"),
    [
        ("1 - 1e-3*tan(u)", np.arctan(1000)),
        ("1 - 1e-3*tan(mean(u))", np.arctan(1000)),
        ("1 - 1e-3/cos(u)", np.arccos(1e-3)),
        ("1 - 1e-3/(1 - integral(u))", 0.999),
        ("1 - 1e-3/(1 - conv(1, u))", 0.999),
        ("1 - 1e-3/(2 - 3*u + u^2)", (3 - np.sqrt(1.004)) / 2),
        ("1 - 1e-4*abs(1 - u)^-1.5", 1 - 1e-4 ** (2 / 3)),
        ("1 - 0.01/sqrt(abs(1 - u))", 1 - 1e-4),
    ],
)
def test_no_step_passes_a_pole(solve, equation, rest):
    assert run(solve, f"lap(u) + {equation}", 0, 50).field() == pytest.approx(rest, abs=1e-4)


@SOLVERS
def test_a_boundary_value_stays_short_of_its_pole(solve, solver, ranks):
    flags = ("-rd_wall_xlo_u", "flux = 1 - 1e-3*tan(u)", "-rd_solver", solver)
    assert run(solve, "lap(u)", 0, 30, *flags, ranks=ranks).field() == pytest.approx(np.arctan(1000), abs=1e-3)


@SOLVERS
def test_the_latent_heat_of_a_stirred_melt_is_paid(solve, solver, ranks):
    equation = "(lap(u) - 2)/(1 + 3*sech((mean(u) - 1)/0.02)^2/0.04)"
    results = run(solve, equation, "4 + cos(pi*x)", 5, "-rd_solver", solver, ranks=ranks)
    assert results.column("u_mean")[-1] == pytest.approx(4 + 3 - 10, abs=0.02)


@SOLVERS
def test_a_thermostat_holds_the_mean(solve, solver, ranks):
    results = run(solve, "lap(u) - u + 5*x*(mean(u) < 0.7)", 0, 5, "-rd_solver", solver, ranks=ranks)
    assert results.column("u_mean")[-1] == pytest.approx(0.7, abs=2e-4)


@SOLVERS
def test_an_electrode_takes_only_what_arrives(solve, solver, ranks):
    flags = ("-rd_wall_xlo_u", "flux = -3*(u > 0)", "-rd_wall_xhi_u", "value = 1", "-rd_solver", solver)
    results = run(solve, "lap(u)", 1, 5, *flags, points=16, ranks=ranks)
    assert results.field() == pytest.approx((np.arange(16) + 0.5) / 16, abs=3e-4)
    assert results.summary["steps"] < 500


@pytest.mark.parametrize(
    ("coefficient", "integral"),
    [
        ("if(u > 0.3, 10, 1)", lambda u: u + 9 * max(u - 0.3, 0)),
        (
            "1 + u*heaviside(u - 0.5) - 0.9*(0.1 < u < 0.2)",
            lambda u: u + max(u * u - 0.25, 0) / 2 - 0.9 * np.clip(u - 0.1, 0, 0.1),
        ),
    ],
)
def test_a_conductivity_that_jumps_has_kirchhoffs_profile(solve, coefficient, integral):
    results = run(solve, f"div(({coefficient})*grad(u))", 0, 10, "-rd_wall_x_u", "value = x", points=40)
    exact = [brentq(lambda u, x=x: integral(u) - x * integral(1), 0, 1) for x in (np.arange(40) + 0.5) / 40]
    assert results.field() == pytest.approx(exact, abs=1e-4)
    assert results.summary["steps"] < 3000


@pytest.mark.parametrize(("fall", "gravity"), [(0.3, 0), (0, 0.5)])
def test_a_melting_point_may_vary_and_a_potential_hold_gravity(solve, fall, gravity):
    """The steady flux q is even, so the profile is two straight lines that meet at x = s."""
    s = brentq(lambda s: 0.5 / s - fall + gravity - 4 * ((0.5 + fall * s) / (1 - s) + gravity), 0.01, 0.99)
    flux = f"if(u > 0.5 - {fall}*x, 4, 1)*grad(u + {gravity}*x)"
    results = run(solve, f"div({flux})", 0, 10, "-rd_wall_x_u", "value = x", points=40)
    exact = np.interp((np.arange(40) + 0.5) / 40, [0, s, 1], [0, 0.5 - fall * s, 1])
    assert results.field() == pytest.approx(exact, abs=0.01)
    assert results.summary["steps"] < 3000
