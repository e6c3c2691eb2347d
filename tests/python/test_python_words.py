"""Whole runs with maximum, at, boundary, flux and fourier, against closed forms."""

import numpy as np
import pytest
import rdsolve
from scipy import special

PI = np.pi
SQUARE = [(0, 1), (0, 1)]
solvers = pytest.mark.parametrize("solver", ["auto", "pdhg"])


def test_a_sphere_gives_up_its_solute_as_the_series_says():
    run = rdsolve.solve(
        {"c": "1e-9*lap(c)"}, initial=1, geometry="spherical", domain=(0, 1e-4), walls={"xhi": "value = 0"}, time=1,
        record={"inflow": "boundary(flux(c), xhi)", "centre": "at(c, 0)"},
    )  # fmt: skip
    decay = np.exp(-0.1 * (PI * np.arange(1, 9)) ** 2)
    assert run.values["inflow"] == pytest.approx(-8e-13 * PI * decay.sum(), rel=1e-3)
    assert run.values["centre"] == pytest.approx(2 * (decay[::2] - decay[1::2]).sum(), rel=1e-3)


def test_the_flux_through_a_region_has_order_two():
    zeros = special.jn_zeros(0, 9)
    disk = {"domain": [(-1.1, 1.1)] * 2, "region": "x^2 + y^2 < 1", "walls": {"region": "value = 0"}, "time": 0.1}
    for n in (24, 48):
        run = rdsolve.solve(
            {"u": "lap(u)"}, initial=1, points=n, accuracy=1e-5, record={"q": "boundary(flux(u), region)"}, **disk
        )
        assert run.values["q"] == pytest.approx(-4 * PI * np.exp(-0.1 * zeros**2).sum(), rel=6 / n**2)


@solvers
@pytest.mark.parametrize("start", [10, pytest.param(30, marks=pytest.mark.long)])
def test_the_current_of_an_electrode_is_smooth_however_far_the_potential_swings(solver, start):
    """With equal diffusivities a + b stays 1, so the value of a on the electrode is known."""
    common = {"let": {"E": f"abs(t - {start + 10}) - 10"}, "domain": (0, 50), "spacing": "0.5 + x", "points": 100}
    common |= {"time": 2 * start + 20, "accuracy": 1e-5, "record": {"current": "boundary(flux(a), xlo)"}}
    shared = rdsolve.solve(
        {"a": "lap(a)", "b": "lap(b)"}, initial={"a": 1, "b": 0}, options={"rd_solver": solver},
        walls={"a": {"xlo": "value = b*exp(E)"}, "b": {"xlo": "flux = -flux(a)"}}, **common,
    )  # fmt: skip
    alone = rdsolve.solve({"a": "lap(a)"}, initial=1, walls={"xlo": "value = 1/(1 + exp(-E))"}, **common)
    assert shared.values["current"] == pytest.approx(alone.values["current"], abs=1e-4)
    assert shared.history["current"].min() == pytest.approx(-0.4463, abs=2e-3)  # Randles and Sevcik
    assert np.abs(shared["a"] + shared["b"] - 1).max() < 1e-4


@solvers
@pytest.mark.parametrize(
    ("equation", "initial", "record", "value"),
    [
        ("lap(u) + 1e5*(1 - at(u, 0.3, 0.4))", "0", "at(u, 0.3, 0.4)", 1),
        ("lap(u) + 1000*(1 - maximum(u))*u", "x^3*(1 - x)*y*(1 - y)", "maximum(u)", 1 - 2 * PI**2 / 1000),
        ("-fourier(k^1.5, u) + sin(pi*x)*sin(pi*y)", "0", "at(u, 0.5, 0.5)", (2 * PI**2) ** -0.75),
    ],
)
def test_stiff_terms_are_implicit(solver, equation, initial, record, value):
    run = rdsolve.solve(
        {"u": equation}, initial=initial, domain=SQUARE, bc="dirichlet", points=32, accuracy=1e-4, time=2,
        record={"it": record}, options={"rd_solver": solver, "ts_max_steps": 400},
    )  # fmt: skip
    assert run.t[-1] == 2
    assert run.summary["iterations"] < 4 * run.summary["steps"]
    assert run.values["it"] == pytest.approx(value, rel=1e-3)


@solvers
def test_the_half_laplacian_spreads_as_poissons_kernel(solver):
    run = rdsolve.solve(
        {"u": "-fourier(k, u)"}, initial="0.75/(1.25 - cos(x - 1))", domain=(0, "2*pi"), time=1,
        record={"peak": "maximum(u)"}, options={"rd_solver": solver},
    )  # fmt: skip
    r = 0.5 / np.e
    assert run.values["peak"] == pytest.approx((1 + r) / (1 - r), rel=1e-3)
    assert run["u"][-1].mean() == pytest.approx(run["u"][0].mean(), rel=1e-13)


@pytest.mark.parametrize(
    ("constraint", "least"), [("fourier(k^1.5, p) - cos(2*x)", -(2**-1.5)), ("lap(p) + cos(2*x) - at(p, 0)", -0.5)]
)
def test_a_constraint_finds_its_level(constraint, least):
    run = rdsolve.solve(
        {"u": "p - u"}, constraints={"p": constraint}, initial={"u": 0}, domain=(0, "2*pi"), time=1,
        record={"least": "minimum(p)"},
    )  # fmt: skip
    assert run.values["least"] == pytest.approx(least, rel=1e-3)


def test_a_multiplier_of_the_wrong_sign_is_refused():
    with pytest.raises(ValueError, match="ill-posed"):
        rdsolve.solve({"u": "fourier(k^1.5, u)"}, initial="sin(2*pi*x)", domain=(0, 1), time=1)
    damped = rdsolve.solve({"u": "-lap(u) - fourier(k^3, u)"}, initial="sin(2*x)", domain=(0, "2*pi"), time=0.25)
    assert damped["u"][-1].max() == pytest.approx(np.exp(-1), rel=3e-3)
