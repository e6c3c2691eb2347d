"""The exponential Adams steps, which auto takes under the spectral Laplacian."""

import numpy as np
import pytest
import rdsolve
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_ivp

SPECTRAL = {"rd_laplacian": "spectral"}
pytestmark = pytest.mark.filterwarnings("ignore:.*the grid does not resolve")  # a few waves are exact on any


def solve(equations, **more):
    return rdsolve.solve(equations, **{"domain": (0, 2 * pi), "options": SPECTRAL, **more})


def exponential_steps(run):
    return sum(method["steps"] for method in run.summary["methods"] if method["solver"] == "etd")


@pytest.mark.parametrize("points", [6, 13, 40, (8, 6), (30, 21), (14, 6, 8)], ids=str)
@pytest.mark.parametrize(("bc", "wave"), [("periodic", "sin"), ("neumann", "cos"), ("dirichlet", "sin")])
def test_a_linear_equation_is_exact_at_any_step(points, bc, wave):
    axes = "xyz"[: np.size(points)]
    start = "*".join(f"{wave}({axis})" for axis in axes)
    run = solve({"u": "2*u + lap(u) - 0.1*lap(lap(u))"}, initial=start, points=points, bc=bc, time=1, accuracy=1e-3)
    rate = 2 - len(axes) - 0.1 * len(axes) ** 2
    np.testing.assert_allclose(run["u"][-1], exp(rate) * run["u"][0], atol=1e-13)
    assert exponential_steps(run) == run.summary["steps"] < 25


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-9])
def test_the_error_follows_the_accuracy_in_stiff_and_slow_modes(accuracy):
    """u = cos(t) (cos(x) + cos(9 y)), by a source that makes up for the rest."""
    let = {"w": "cos(t)*(cos(x) + cos(9*y))", "source": "(cos(t) - sin(t))*cos(x) + (81*cos(t) - sin(t))*cos(9*y)"}
    equation = {"u": "lap(u) + 0.05*(w^3 - u^3) + source"}
    run = solve(equation, let=let, initial="cos(x) + cos(9*y)", points=(16, 96), times=[1, 3], accuracy=accuracy)
    for t, u in zip(run.t, run["u"]):
        exact = cos(t) * np.add.outer(cos(9 * run.y), cos(run.x))
        assert np.sqrt(np.mean((u - exact) ** 2)) < 2 * accuracy
    assert exponential_steps(run) == run.summary["steps"] < 12 * accuracy ** (-1 / 6)


@pytest.mark.parametrize("points", [14, (18, 8)], ids=str)
@pytest.mark.parametrize("bc", ["periodic", "neumann"])
def test_species_that_share_a_reaction_agree_with_scipy(points, bc):
    """2 A + B -> 3 C in a fed reactor, with rates that do not vary in space"""
    equations = {"a": "lap(a) + 0.3*(1 - a) - 0.2*a^2*b", "b": "2*lap(b) + 0.2 - 0.1*a^2*b", "c": "lap(c) + 0.3*a^2*b"}
    run = solve(equations, initial={"a": 0.2, "b": 1, "c": 0.1}, points=points, bc=bc, time=4, accuracy=1e-7)

    def rates(_, y):
        turnover = 0.1 * y[0] ** 2 * y[1]
        return [0.3 * (1 - y[0]) - 2 * turnover, 0.2 - turnover, 3 * turnover]

    right = solve_ivp(rates, (0, 4), [0.2, 1, 0.1], method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    for name, value in zip("abc", right):
        np.testing.assert_allclose(run[name][-1], value, rtol=1e-6)
    assert exponential_steps(run) > run.summary["steps"] / 2


def test_fields_with_unlike_boundaries_keep_their_own_terms():
    equations = {"u": "lap(u) + 0.1*sin(t)*sin(x)^2", "v": "lap(v) - 0.1*sin(t)*sin(x)^2"}
    arguments = {"initial": {"u": "cos(x)", "v": "sin(x)"}, "bc": {"u": "neumann", "v": "dirichlet"}, "points": 24}
    run = solve(equations, **arguments, time=2, accuracy=1e-7)
    other = solve(equations, **arguments, time=2, accuracy=1e-9, options={**SPECTRAL, "ts_type": "bdf"})
    assert exponential_steps(run) > 0 == exponential_steps(other)
    for name in "uv":
        np.testing.assert_allclose(run[name][-1], other[name][-1], atol=1e-6)


def test_a_stop_is_found_between_steps_that_could_be_far_longer():
    run = solve({"u": "lap(u)"}, initial="sin(x)", points=16, time=50, stop="maximum(u) < 0.01", accuracy=1e-6)
    assert run.t[-1] == pytest.approx(np.log(100), rel=1e-5)
    assert exponential_steps(run) > 0


@pytest.mark.parametrize(("level", "rate", "cubic"), [(0, 50, 0), (0, 50, 1), (0, 20, 1e-3), (300, 9, 0.1)])
def test_a_field_that_dies_away_keeps_its_relative_accuracy(level, rate, cubic):
    """Bernoulli's equation, for the distance from a level"""
    equation = {"u": f"lap(u) - {rate}*(u - {level}) - {cubic}*(u - {level})^3"}
    run = solve(equation, initial=level + 1, points=(48, 48), time=1, accuracy=1e-5)
    exact = ((1 + cubic / rate) * exp(2 * rate) - cubic / rate) ** -0.5
    np.testing.assert_allclose(run["u"][-1] - level, exact, rtol=1e-3)
    assert exponential_steps(run) > 0


def test_the_history_follows_a_linear_decay():
    run = solve({"u": "lap(u)"}, initial="sin(x)", points=16, time=10, accuracy=1e-6, record={"peak": "maximum(u)"})
    assert exponential_steps(run) == run.summary["steps"] and np.diff(run.history["time"]).max() < 1
    np.testing.assert_allclose(run.history["peak"], exp(-run.history["time"]), rtol=1e-10)


def test_a_source_that_is_switched_on_is_followed():
    run = solve({"u": "lap(u) + (t > 1)*sin(2*x)"}, initial="sin(x)", points=16, time=1.5, accuracy=1e-7)
    np.testing.assert_allclose(run["u"][-1], exp(-1.5) * sin(run.x) + (1 - exp(-2)) / 4 * sin(2 * run.x), atol=1e-7)
    assert exponential_steps(run) == run.summary["steps"]


def test_bdf_takes_over_where_the_reactions_are_stiff():
    arguments = {"initial": "0.1 + 0.01*cos(x)", "points": (16, 16), "time": 300, "accuracy": 1e-5}
    run = solve({"u": "0.1*lap(u) + u - u^3"}, **arguments)
    np.testing.assert_allclose(run["u"][-1], 1, atol=1e-6)
    assert 0 < exponential_steps(run) < run.summary["steps"] < 200
