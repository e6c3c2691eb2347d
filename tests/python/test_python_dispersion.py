"""Dispersion relations against closed forms, and the pictures of stability."""

import math

import numpy as np
import pytest
import rdsolve
from scipy import optimize

pytestmark = pytest.mark.filterwarnings("ignore::rdsolve.RunWarning")

BRUSSELATOR = {"u": "lap(u) + 2 - (b + 1)*u + u^2*v", "v": "8*lap(v) + b*u - u^2*v"}
GOLDEN = (1 + 5**0.5) / 2
# The equations, their other arguments; the kind; the fastest wave's k, growth and frequency; and the band.
CASES = {
    "Cahn-Hilliard": ({"u": "lap(u^3 - u - lap(u)/4)"}, {"initial": 0.5}, "long-wave", (0.5**0.5, 1 / 16, 0), (0, 1)),
    "in metres": (
        {"u": "1e-18*lap(-u - 1e-18*lap(u))"},
        {"domain": (0, 1e-7)},
        "long-wave",
        (1e9 * 0.5**0.5, 1 / 4, 0),
        (0, 1e9),
    ),
    "Swift-Hohenberg at onset": (
        {"u": "1e-6*u - u - 2*lap(u) - lap(lap(u)) - u^3"},
        {"initial": 0.01},
        "turing",
        (1, 1e-6, 0),
        (0.999**0.5, 1.001**0.5),
    ),
    "Fisher": ({"u": "lap(u) + 4*u*(1 - u)"}, {"initial": 0}, "uniform", (0, 4, 0), (0, 2)),
    "Fisher where Newton cannot start": ({"u": "lap(u) + u*(1 - u)"}, {"initial": 0.5}, "stable", (0, -1, 0), None),
    "Ginzburg-Landau": ({"u": "lap(u) + u - 3*v", "v": "lap(v) + v + 3*u"}, {}, "hopf", (0, 1, 3), (0, 1)),
    "a drift": ({"u": "3*dx(u) - 0.75*u - 2*lap(u) - lap(lap(u))"}, {}, "wave", (1, 0.25, 3), (0.5**0.5, 1.5**0.5)),
    "Keller-Segel": (
        {"u": "lap(u) - 4*div(u*grad(c))"},
        {"initial": {"u": 1}, "constraints": {"c": "lap(c) - c + u"}},
        "long-wave",
        (1, 1, 0),
        (0, 3**0.5),
    ),
    "a fractional Laplacian": ({"u": "fourier(3*abs(k) - abs(k)^1.5, u)"}, {}, "long-wave", (4, 4, 0), (0, 9)),
    "a global coupling": ({"u": "lap(u) + u - 2*mean(u)"}, {}, "long-wave", (0, 1, 0), (0, 1)),
    "a resting activator": (
        {"u": "u - 2*v", "v": "lap(v) + 2*u - 3*v"},
        {},
        "short-wave",
        (math.inf, 1, 0),
        (1, math.inf),
    ),
    "anisotropy": (
        {"u": "-dx(dx(u)) - 2*dx(dy(u)) - lap(lap(u))"},
        {"domain": [(0, 9)] * 2},
        "long-wave",
        ((GOLDEN / 2) ** 0.5, GOLDEN**2 / 4, 0),
        (0, GOLDEN**0.5),
    ),
}


def dispersion(equations, **given):
    return rdsolve.Problem(equations, **{"initial": {"u": 0}, "domain": (0, 20), "points": 8, **given}).dispersion()


@pytest.mark.parametrize("name", CASES)
def test_the_fastest_wave_and_the_band_are_those_of_the_closed_form(name):
    equations, given, kind, fastest, band = CASES[name]
    found = dispersion(equations, **given)
    assert found.kind == kind
    assert tuple(found.fastest.values()) == pytest.approx(fastest, rel=1e-5, abs=1e-12)
    assert found.band == (band and pytest.approx(band, rel=1e-6))
    assert found.direction == (
        pytest.approx([GOLDEN, 1] / np.hypot(GOLDEN, 1), abs=1e-5) if name == "anisotropy" else None
    )


def test_the_curve_is_that_of_the_symbol_at_a_state_found_from_a_guess_for_each_parameter():
    problem = rdsolve.Problem(
        BRUSSELATOR, parameters={"b": 2}, initial={"u": 1, "v": "3 + x"}, points=(8,), bc="dirichlet"
    )
    for b, kind in ((3.2, "turing"), (2.5, "stable")):
        found = problem.dispersion(parameters={"b": b})
        values = np.linalg.eigvals([[[b - 1 - k * k, 4], [-b, -4 - 8 * k * k]] for k in found.k])
        assert (found.kind, found.state) == (kind, pytest.approx({"u": 2, "v": b / 2}))
        np.testing.assert_allclose(found.growth, values.real.max(axis=1), atol=1e-9)
        np.testing.assert_allclose(found.frequency, values.imag.max(axis=1), atol=1e-6)


def test_the_uniform_state_keeps_a_conserved_total():
    exchange = "(v*(0.1 + u^2/(1 + u^2)) - u)"
    found = dispersion({"u": f"0.01*lap(u) + {exchange}", "v": f"lap(v) - {exchange}"}, initial={"u": 1, "v": 2})
    root = optimize.brentq(lambda u: (3 - u) * (0.1 + u * u / (1 + u * u)) - u, 0.9, 2)
    assert found.state == pytest.approx({"u": root, "v": 3 - root}, rel=1e-8)


def test_a_kernel_enters_by_its_transform():
    found = dispersion({"u": "1e-4*lap(u) + u*(1 - conv(5*(abs(x) < 0.1), u))"}, initial=0.8, domain=(0, 2))
    np.testing.assert_allclose(found.growth, -1e-4 * found.k**2 - np.sinc(0.1 * found.k / np.pi), atol=2e-5)
    hat = "conv((2*exp(-x^2 - y^2) - exp(-(x^2 + y^2)/4)/2)/pi, u) - u"
    found = dispersion({"u": hat}, domain=[(0, 30)] * 2)
    assert (found.fastest["k"], found.direction) == (pytest.approx((4 / 3 * np.log(4)) ** 0.5, rel=1e-5), None)


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("div((2 + sin(pi*x))*grad(u))", "varies in space"),
        ("lap(u) + t*u", "holds t"),
        ("lap(u) + noise()", "noise"),
        ("lap(u) - at(u, 1)", "at some place"),
        ("lap(u) + 1 + u^2", "No uniform steady state"),
    ],
)
def test_what_has_no_dispersion_relation_is_refused(equation, cause):
    with pytest.raises(ValueError, match=cause):
        dispersion({"u": equation})


def test_the_pictures_show_the_curve_the_modes_and_which_branches_are_stable():
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    line = {"domain": (0, "pi"), "points": 24, "bc": "dirichlet", "target_error": "none"}
    problem = rdsolve.Problem({"u": "lap(u) + r*u - u^3"}, parameters={"r": 0.5}, initial=0, **line)
    found = problem.dispersion()
    np.testing.assert_allclose(found.plot().axes[0].lines[1].get_ydata(), 0.5 - found.k**2, atol=1e-12)
    run = problem.solve(steady=True, eigenvalues=2)
    np.testing.assert_allclose(run.plot_modes().axes[1].lines[0].get_ydata(), 2**0.5 * np.sin(run.x), atol=1e-6)
    branch = problem.branch("r", to=2, depth=1)
    diagram, state = branch.plot("u_rms", point=-1).axes
    onset = branch.bifurcations[0].parameter
    shown = [
        (curve.get_linestyle(), *curve.get_xdata()[[0, -1]], curve.get_ydata()[-1] > 0.1) for curve in diagram.lines[:3]
    ]
    assert shown == [("-", 0.5, onset, False), ("--", onset, 2, False), ("-", onset, 2, True)]
    np.testing.assert_array_equal(state.lines[0].get_ydata(), branch["u"][-1])
    plt.close("all")
