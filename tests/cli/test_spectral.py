"""Spectral div, dot and tensors against manufactured solutions; when a run chooses transforms; and when it warns of its
grid."""

import numpy as np
import pytest
from test_boundaries import centres, problem

SPECTRAL = {"laplacian": "spectral", "domain": "0,2*pi"}
# u = exp(cos x + cos y), and its derivatives
NAMES = {"let_w": "exp(cos(x) + cos(y))", "let_wx": "-sin(x)*w", "let_wy": "-sin(y)*w"}
NAMES |= {"let_wxx": "(sin(x)^2 - cos(x))*w", "let_wyy": "(sin(y)^2 - cos(y))*w", "let_wxy": "sin(x)*sin(y)*w"}
OPERATORS = {
    "coefficient": ("div((2 + cos(x))*grad(u))", "(2 + cos(x))*(wxx + wyy) - sin(x)*wx"),
    "nonlinear": ("div((1 + u)*grad(u))", "(1 + w)*(wxx + wyy) + wx^2 + wy^2"),
    "dot": ("lap(u) - dot(grad(u), grad(u))/9", "wxx + wyy - (wx^2 + wy^2)/9"),
    "tensor": (
        "div(tensor(3 + cos(x), sin(y), sin(y), 2)*grad(u))",
        "(3 + cos(x))*wxx + 2*sin(y)*wxy + 2*wyy + (cos(y) - sin(x))*wx",
    ),
}


@pytest.mark.parametrize(
    ("name", "solver", "ranks"),
    [("coefficient", "auto", 2), ("nonlinear", "auto", 1), ("dot", "pdhg", 1), ("tensor", "pdhg", 1)],
)
def test_the_error_falls_faster_than_any_power(solve, name, solver, ranks):
    operator, image = OPERATORS[name]
    flags = {"equation_u": f"{operator} - ({image}) + w - u", "initial_u": "w", "bc": "periodic", "solver": solver}
    errors = []
    for n in (16, 32):
        x = 2 * np.pi * np.arange(n) / n
        u = solve(*problem(1, 2, n, 1e-7, **SPECTRAL, **NAMES, **flags), ranks=ranks).field()
        errors.append(np.abs(u - np.exp(np.cos(x) + np.cos(x[:, None]))).max())
    assert errors[0] < 1e-2
    assert errors[1] < 1e-8


def test_a_varying_coefficient_keeps_the_total_and_damps_the_shortest_wave(solve):
    flags = {"equation_u": "div(exp(2*sin(x + y))*grad(u)) + v", "initial_u": "1 + cos(8*x) + cos(8*x)*cos(8*y)"}
    u = solve(*problem(100, 2, 16, **SPECTRAL, **flags, equation_v=0, initial_v=0)).field()
    np.testing.assert_allclose(u, 1, atol=1e-4)


@pytest.mark.parametrize("equation", ["div(a*grad(u))", "dx(a*dx(u))"])
def test_no_wave_grows_under_a_coefficient_that_the_grid_does_not_resolve(solve, equation):
    flags = {"equation_u": equation, "let_a": "1.001 + tanh(20*sin(x))", "initial_u": "cos(x)"}
    assert np.mean(solve(*problem(40, 1, 32, **SPECTRAL, **flags)).field() ** 2) < 0.5


def test_a_stripe_along_the_fibres_stays(solve):
    flags = {"equation_u": "div(tensor(9, -3, -3, 1)*grad(u))", "initial_u": "sin(x + 3*y)"}
    x = 2 * np.pi * np.arange(12) / 12
    np.testing.assert_allclose(
        solve(*problem(5, 2, 12, **SPECTRAL, **flags)).field(), np.sin(x + 3 * x[:, None]), atol=1e-9
    )


def test_a_diffusivity_that_vanishes_keeps_its_differences(solve):
    flags = {"equation_u": "div(u*grad(u))", "initial_u": "max(1 - (x - pi)^2, 0)"}
    assert solve(*problem(0.2, 1, 64, **SPECTRAL, **flags)).field().min() > -1e-6


def test_a_string_with_held_ends_takes_sines(solve):
    flags = {"equation_u": "v", "equation_v": "lap(u)", "initial_u": "sin(2*x)", "wall_x_u": "value = 0"}
    results = solve(*problem(1, 1, 12, 1e-7, **SPECTRAL, **flags))
    np.testing.assert_allclose(results.field(), np.cos(2) * np.sin(4 * np.pi * centres(12)), atol=1e-5)


BUMP = "exp(-(x - 20)^2)"


@pytest.mark.parametrize(
    ("laplacian", "equation", "initial", "more"),
    [
        ("spectral", "lap(u) + u - u^3", "tanh(x - 20)", "-rd_bc noflux"),
        ("spectral", "lap(u) - sin(u)", BUMP, "-rd_bc dirichlet"),
        ("spectral", "div((1 + u^2)*grad(u))", BUMP, ""),
        ("spectral", "-u*dx(u) - dx(lap(u))", BUMP, ""),
        ("spectral", "-0.7*u - 2*lap(u) - lap(lap(u)) - u^3", "random(-0.1, 0.1)", ""),
        ("fd", "lap(u) + 1", BUMP, "-rd_bc dirichlet"),
        ("fd", "lap(u) - dx(u)", BUMP, "-rd_bc noflux"),
        ("fd", "lap(u) + (x < 9)", BUMP, "-rd_bc noflux"),
        ("fd", "lap(u)", "x < 9", "-rd_bc noflux"),
        ("fd", "lap(u^2)", BUMP, ""),
        ("fd", "-u*dx(u)/9", BUMP, ""),
        ("fd", "lap(u) + 5*u*(1 - u)", BUMP, ""),
        ("fd", "lap(u) - 5*u*(1 - u)", f"1 - {BUMP}", ""),
        ("fd", "-u - 6*lap(u) - lap(lap(u)) - u^3", BUMP, ""),
        ("fd", "lap(u)", BUMP, "-rd_preconditioner lu"),
    ],
)
def test_a_run_chooses_transforms_where_they_are_safe_and_pay(solve, laplacian, equation, initial, more):
    flags = ["-rd_fields", "u", "-rd_equation_u", equation, "-rd_initial_u", initial, "-rd_dim", 1, *more.split()]
    results = solve(*flags, "-rd_domain", "0,40", "-ts_max_time", 2, "-rd_target_error", 1e-2)
    assert results.summary["laplacian"] == laplacian


@pytest.mark.parametrize(
    ("warns", "equation", "initial"),
    [
        (True, "1e-5*lap(u) + u - u^3", "tanh((x - 0.5)/0.004)"),
        (False, "lap(u/if(x < 0.5, 1, 4))", 1),
        (False, "lap(u^8)/100", "x < 0.3"),
        (False, "-u", "x < 0.5"),
    ],
)
def test_only_a_jump_that_the_equation_rules_out_is_warned_of(solve, warns, equation, initial):
    results = solve(*problem(1, 1, 64, equation_u=equation, initial_u=initial, bc="noflux"))
    assert np.abs(np.diff(results.field())).max() > 0.4 * np.ptp(results.field())
    assert ("does not resolve u" in results.stderr) == warns


def test_a_target_takes_the_place_of_that_warning(solve):
    flags = {"equation_u": "1e-5*lap(u) + u - u^3", "initial_u": "tanh((x - 0.5)/0.004)", "bc": "noflux"}
    assert "does not resolve u" not in solve(*problem(1, 1, 64, target_error=1e-3, **flags)).stderr
