"""Conditions on a field that another field's equation differentiates, and conditions that would have no effect."""

import numpy as np
import pytest
from scipy import optimize, special
from test_boundaries import centres, problem

X = centres(40)
MELTED = optimize.brentq(lambda s: s * np.exp(s * s) * special.erf(s) - np.pi**-0.5, 0.1, 2)
SPLIT = {"equation_u": "lap(mu)", "constraint_mu": "mu - u + lap(u)", "initial_u": 0}
STRING = {"equation_u": "v", "equation_v": "lap(u)"}
DISK = "hypot(x - 0.5, y - 0.5) < 0.4"
BEAM = {"equation_u": "v", "equation_v": "384 - lap(lap(u)) - 40*v"}
ICE = {"equation_H": "lap(u)", "constraint_u": "u - max(H - 1, 0)"}
FICK = {"equation_u": "-dx(q)", "constraint_q": "q + dx(u)", "initial_u": "exp(x)"}
FIELD = {"constraint_phi": "lap(phi) + 2", "constraint_u": "u + dx(phi)"}


@pytest.mark.parametrize(
    ("end", "options", "exact", "error"),
    [
        (1, {**STRING, "wall_x_u": "value = 1", "initial_u": "1 + sin(pi*x)"}, 1 - np.sin(np.pi * X), 1e-3),
        (2, {**BEAM, "wall_x_u": "value = 0; slope = 0"}, 16 * X**2 * (1 - X) ** 2, 0.01),
        (1, {**SPLIT, "wall_x_u": "slope = 1"}, np.cosh(X - 0.5) / np.sinh(0.5) - 2, 2e-4),
        (3, {**SPLIT, "wall_x_mu": "value = 2", "bc": "neumann"}, 2, 1e-4),
        (0.25, {**ICE, "wall_xlo_u": "value = 1"}, np.maximum(0, 1 - special.erf(X) / special.erf(MELTED)), 0.02),
        (0.5, {**FICK, "wall_x_u": "value = exp(t + x)"}, np.exp(0.5 + X), 2e-3),
        (1, {**FIELD, "wall_xlo_phi": "value = 5"}, 2 * X - 2, 1e-8),
    ],
    ids=["string", "beam", "contact angle", "reservoir", "melting", "flux", "field"],
)
def test_a_condition_reaches_the_equation_that_differentiates_its_field(solve, end, options, exact, error):
    assert np.abs(solve(*problem(end, 1, 40, **options)).field() - exact).max() < error


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({**STRING, "wall_x_u": "value = 0", "wall_x_v": "noflux"}, "would have no effect"),
        ({"equation_u": "div(u*grad(p))", "constraint_p": "p - u", "wall_x_u": "value = 1"}, "-rd_wall_xlo_p"),
        ({"equation_u": "dx(dx(u))", "wall_y_u": "value = 1"}, "would have no effect"),
        ({"equation_u": "lap(u)", "region": DISK, "wall_all_u": "value = 1"}, "does not reach it"),
        ({"equation_u": "lap(u)", "region": "x < 2", "wall_region_u": "flux = 1"}, "fills the box"),
    ],
)
def test_a_condition_without_effect_is_refused(refuse, options, cause):
    assert cause in refuse(*problem(1, 2, 12, **options))


def test_dirichlet_boundaries_that_a_region_does_not_reach_get_a_warning(solve):
    results = solve(*problem(1, 2, 12, equation_u="lap(u)", initial_u=1, region=DISK, bc="dirichlet"))
    assert results.stderr.count("reaches no dirichlet boundary") == 1


def test_constraints_alone_need_no_initial_condition(solve):
    assert not solve(*problem(1, 1, 12, constraint_u="u - 1")).summary["warnings"]


def test_a_region_that_does_not_wrap_has_no_seam(solve):
    flow = {"equation_u": "-div(u*vec(x, y))", "initial_u": 1, "wall_region_u": "outflow"}
    assert "not periodic" not in solve(*problem(0.01, 2, 12, region=DISK, **flow)).stderr
    assert "not periodic along x" in solve(*problem(0.01, 2, 12, region="abs(y - 0.5) < 0.3", **flow)).stderr


def test_a_split_equation_of_fourth_order_takes_few_steps_in_a_region(solve):
    flags = problem(1, 2, 32, 1e-3, **SPLIT, domain="-1.1,1.1", region="hypot(x, y) < 1", wall_region_u="slope = 1")
    results = solve(*flags, "-rd_bc", "noflux", "-ts_max_steps", 300)
    x = centres(32, -1.1, 1.1)
    assert results.summary["time"] == 1
    assert np.nanmax(np.abs(results.field() + 2 - special.i0(np.hypot(x, x[:, None])) / special.i1(1))) < 1e-3
