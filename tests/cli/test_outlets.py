"""Equations and constraints of first order, which take a boundary condition only where their flow enters."""

import numpy as np
import pytest
from test_boundaries import centres, problem

DISK = {"region": "hypot(x, y) < 1", "domain": "-1.2,1.2", "bc": "noflux"}


def errors(solve, end, dim, points, exact, options, **how):
    """The error of u at each point."""
    x = centres(points, *map(float, options.get("domain", "0,1").split(",")))
    u = solve(*problem(end, dim, points, 1e-4, **options), **how).field()
    return np.abs(u - exact(*np.meshgrid(*[x] * dim)))


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({"constraint_u": "dx(u) + 2*u", "wall_xlo_u": "value = 1"}, lambda x: np.exp(-2 * x)),
        ({"constraint_u": "dx(u) + u", "wall_xhi_u": "value = 1", "bc": "noflux"}, lambda x: np.exp(1 - x)),
        ({"constraint_u": "2*u - dx(u)", "bc": "dirichlet", "boundary_u": 1}, lambda x: np.exp(2 * x - 2)),
        ({"constraint_u": "-dx((1 + x)*u)-u", "wall_xlo_u": "flux = 1"}, lambda x: (1 + x) ** -2),
        ({"constraint_u": "u*dx(u) - 0.5", "wall_xlo_u": "value = 1", "initial_u": 1}, lambda x: np.sqrt(1 + x)),
        ({"equation_u": "2*dx(u) - u", "wall_xhi_u": "value = 1"}, lambda x: np.exp((x - 1) / 2)),
    ],
    ids=["absorption", "gain", "dirichlet", "flux", "nonlinear", "plug flow"],
)
def test_an_outlet_needs_no_word_and_keeps_order_two(solve, options, exact):
    coarse, fine = (errors(solve, 3, 1, points, exact, options).max() for points in (20, 40))
    assert fine < min(2e-3, coarse / 3.2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_constraint_runs_from_the_sides_that_have_values(solve, ranks):
    value = "value = cos(x + 2*y)"
    beam = {"constraint_u": "dy(u) - 2*dx(u)", "wall_xlo_u": value, "wall_yhi_u": value}
    assert errors(solve, 1, 2, 24, lambda x, y: np.cos(x + 2 * y), beam, ranks=ranks).max() < 0.01


def test_continuity_gives_the_velocity_across_a_layer(solve):
    layer = {"constraint_u": "dy(u) + dx(w)", "equation_w": "20*(y*x - w)", "wall_ylo_u": "value = 0", "bc": "noflux"}
    assert errors(solve, 2, 2, 24, lambda x, y: -(y**2) / 2, layer).max() < 2e-3


def test_light_crosses_a_disk(solve):
    def exact(x, y):
        return np.exp(-x - np.sqrt(np.maximum(1 - y**2, 0)))

    error = errors(solve, 1, 2, 40, exact, {"constraint_u": "dx(u) + u", "wall_region_u": "value = 1", **DISK})
    assert np.nanmean(error) < 5e-3
    assert np.nanmax(error) < 0.15


def test_a_charged_sphere_has_gauss_s_field(solve):
    charge = {"constraint_u": "div(vec(u)) - 3", "geometry": "spherical"}
    assert errors(solve, 1, 1, 40, lambda r: r, charge).max() < 1e-9


def test_an_absorbing_layer_casts_no_sawtooth_upstream(solve):
    u = solve(*problem(1, 1, 40, constraint_u="dx(u) + 10*(x > 0.5)*u", wall_xlo_u="value = 1")).field()
    assert np.abs(u[:19] - 1).max() < 1e-9
    assert np.diff(u).max() < 1e-9


def test_a_source_on_a_ring_casts_no_sawtooth(solve):
    u = solve(*problem(1, 1, 100, constraint_u="dx(u) + 20*(u - (0.495 < x < 0.695))")).field()
    assert np.abs(u[20:49]).max() < 1e-4
    assert u.max() == pytest.approx(1 - np.exp(-4), abs=0.01)


def test_a_step_travels_without_a_sawtooth(solve):
    u = solve(*problem(0.5, 1, 50, 1e-4, equation_u="-dx(u)", initial_u=0, wall_xlo_u="value = 1")).field()
    assert np.diff(u).max() < 1e-3
    assert u.mean() == pytest.approx(0.5, abs=1e-3)


def test_a_counterflow_exchanger_has_an_outlet_at_each_end(solve):
    streams = {"equation_u": "v - u - dx(u)", "equation_v": "u - v + dx(v)"}
    inlets = {"wall_xlo_u": "value = 1", "wall_xhi_v": "value = 0"}
    assert errors(solve, 20, 1, 20, lambda x: 1 - x / 2, streams | inlets).max() < 1e-5


def test_a_flow_that_turns_takes_out_and_brings_nothing_back(solve):
    tide = {"equation_u": "-0.5*cos(t)*dx(u)", "initial_u": 1, "wall_xlo_u": "value = 0"}
    assert solve(*problem(2.5, 1, 40, 1e-3, **tide)).field().mean() == pytest.approx(0.5, abs=0.01)


def test_a_flow_down_a_pressure_leaves(solve):
    darcy = {"equation_u": "div(u*grad(p))", "constraint_p": "lap(p)", "wall_x_p": "value = 1 - x"}
    assert errors(solve, 4, 1, 20, lambda x: 1, {**darcy, "wall_xlo_u": "value = 1"}).max() < 1e-4


def test_a_boundary_that_is_named_noflux_stays_closed(solve):
    u = solve(*problem(2, 1, 20, 1e-4, equation_u="-dx(u)", initial_u=1, bc="noflux")).field()
    assert u[-1] == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"equation_u": "0.1*lap(u) - dx(u)", "wall_xlo_u": "value = 1"}, "-rd_wall_xhi_u outflow"),
        ({"equation_u": "div(grad(u) + u*grad(x))", "wall_xhi_u": "value = 1"}, "-rd_wall_xlo_u outflow"),
        ({"constraint_u": "dx(u) - 0.1*lap(u)", "wall_xlo_u": "value = 1"}, "-rd_wall_xhi_u outflow"),
        ({"equation_u": "lap(u) - (t > 0.5)*dx(u)", "wall_xlo_u": "noflux"}, "-rd_wall_xhi_u outflow"),
        ({"equation_u": "-dx(u)", "wall_xhi_u": "value = 1"}, "Give the value where the flow enters"),
        ({"constraint_u": "dx(u) - 1", "wall_x_u": "value = 1"}, "Name only the inlet"),
    ],
)
def test_an_outlet_is_not_guessed(refuse, options, cause):
    assert cause in refuse(*problem(1, 1, 12, **options))


def test_an_unnamed_boundary_that_no_flow_leaves_by_is_closed(solve):
    stirred = {"equation_u": "lap(u) - dx(sin(pi*x)*u) + dx(u)", "initial_u": 1, "wall_xlo_u": "noflux"}
    assert solve(*problem(1, 1, 12, **stirred)).field().mean() == pytest.approx(1, abs=1e-6)
