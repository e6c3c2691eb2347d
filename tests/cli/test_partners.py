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
        ({"equation_u": "lap(u) + v", "equation_v": "lap(v)", "wall_x_u": "value = 0; slope = 0"}, "too many"),
    ],
)
def test_a_condition_without_effect_is_refused(refuse, options, cause):
    assert cause in refuse(*problem(1, 2, 12, **options))


CLAMP = "value = 0; slope = 0"
BENT = {"constraint_u": "lap(u) - m", "constraint_m": "lap(m) - 8"}
BOWL = {**SPLIT, "initial_u": "(x - 0.5)^2"}
SIGNAL = {"equation_u": "lap(u)", "equation_a": "20*(1 + x - a)"}


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({**BENT, "wall_x_u": CLAMP}, lambda x: x**2 * (1 - x) ** 2 / 3),
        ({**BENT, "wall_xlo_u": CLAMP, "wall_xhi_m": CLAMP}, lambda x: x**2 * (6 - 4 * x + x**2) / 3),
        ({**BENT, "wall_xhi_u": CLAMP, "geometry": "cylindrical"}, lambda r: (1 - r**2) ** 2 / 8),
        ({**BOWL, "wall_x_u": "value = 2*t + 1/4; slope = 1"}, lambda x: 2 + (x - 0.5) ** 2),
        ({**BOWL, "wall_x_u": "value = 2*t + 1/4; flux = 1"}, lambda x: 2 + (x - 0.5) ** 2),
    ],
    ids=["clamped beam", "cantilever", "plate", "value and slope", "value and flux"],
)
def test_one_of_two_fields_takes_both_conditions_with_order_two(solve, options, exact):
    coarse, fine = (np.abs(solve(*problem(1, 1, n, **options)).field() - exact(centres(n))).max() for n in (20, 40))
    assert fine < min(2e-3, coarse / 3.5)


def test_a_split_mixture_takes_a_slope_and_a_flux(solve):
    u = solve(*problem(1, 1, 40, **BOWL, wall_x_u="slope = 1; flux = 1")).field()
    assert np.abs(u - 2 - (X - 0.5) ** 2).max() < 1e-6


def test_a_lid_drives_a_creeping_vortex(solve):
    """Stokes flow in a square cavity has the least stream function -0.1001."""
    walls = {"wall_all_psi": CLAMP, "wall_yhi_psi": "value = 0; slope = 1"}
    results = solve(*problem(1, 2, 32, constraint_psi="lap(psi) + w", constraint_w="lap(w)", **walls), ranks=2)
    assert results.field("psi").min() == pytest.approx(-0.1001, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({**SIGNAL, "wall_xhi_u": "flux = a - u"}, 2),
        ({**SIGNAL, "wall_xhi_u": "flux = a - u", "bc": "dirichlet"}, X),
        ({**SIGNAL, "wall_x_u": "value = a"}, 1 + X),
        ({**SIGNAL, "equation_u": "div(a*grad(u))", "bc": "dirichlet", "boundary_u": "x"}, np.log2(1 + X)),
    ],
    ids=["flux", "dirichlet", "value", "factor"],
)
def test_a_field_without_diffusion_is_extrapolated_to_a_boundary(solve, options, exact):
    assert np.abs(solve(*problem(20, 1, 40, **options)).field() - exact).max() < 1e-4


def test_constraints_alone_need_no_initial_condition(solve):
    assert not solve(*problem(1, 1, 12, constraint_u="u - 1")).summary["warnings"]


def test_a_region_that_does_not_wrap_has_no_seam(solve):
    flow = {"equation_u": "-div(u*vec(x, y))", "initial_u": 1, "wall_region_u": "outflow", "bc": "periodic"}
    assert "not periodic" not in solve(*problem(0.01, 2, 12, region=DISK, **flow)).stderr
    assert "not periodic along x" in solve(*problem(0.01, 2, 12, region="abs(y - 0.5) < 0.3", **flow)).stderr


def test_a_split_equation_of_fourth_order_takes_few_steps_in_a_region(solve):
    flags = problem(1, 2, 32, 1e-3, **SPLIT, domain="-1.1,1.1", region="hypot(x, y) < 1", wall_region_u="slope = 1")
    results = solve(*flags, "-rd_bc", "noflux", "-ts_max_steps", 300)
    x = centres(32, -1.1, 1.1)
    assert results.summary["time"] == 1
    assert np.nanmax(np.abs(results.field() + 2 - special.i0(np.hypot(x, x[:, None])) / special.i1(1))) < 1e-3
