"""Under error control the steps suit the gradient, even where the solution alone would allow far longer ones."""

import numpy as np
import pytest
import rdsolve

pytestmark = pytest.mark.filterwarnings("ignore::rdsolve.RunWarning")

X = np.arange(64) / 64
K = 2 * np.pi * np.fft.rfftfreq(64, 1 / 64)
WEIGHT = 0.3 + np.random.default_rng(0).normal(size=64)
SPECTRAL = {"rd_laplacian": "spectral"}


def gradient(equations, name, options=SPECTRAL, **given):
    """Of the sum of WEIGHT times the last u"""

    def loss(run):
        slope = np.zeros_like(run["u"])
        slope[-1] = WEIGHT
        return np.sum(slope * run["u"]), {"u": slope}

    problem = rdsolve.Problem(equations, points=(64,), accuracy=1e-6, options=options, **given)
    return problem.gradient(loss, [name])[1][name]


def assert_waves(found, factor):
    expected = np.fft.irfft(factor * np.fft.rfft(WEIGHT))
    assert np.linalg.norm(found - expected) < 3e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("equation", "constraints"),
    [("0.01*lap(u^3 - u - 1e-3*lap(u)) + S", None), ("0.01*lap(m) + S", {"m": "u^3 - u - 1e-3*lap(u) - m"})],
    ids=["one field", "mixed form"],
)
def test_short_waves_that_would_grow_from_a_uniform_state(equation, constraints):
    """Each wave grows at its own rate, in a mixture that stays uniform."""
    given = {"constraints": constraints, "initial": {"u": 0}, "data": {"S": 0 * X}, "time": 2}
    rate = 0.01 * K**2 * (1 - 1e-3 * K**2) + 1e-300
    assert_waves(gradient({"u": equation}, "u", **given), np.exp(2 * rate))
    assert_waves(gradient({"u": equation}, "S", **given), np.expm1(2 * rate) / rate)


@pytest.mark.parametrize("megabytes", [0.011, 10])
@pytest.mark.parametrize("end", [2, 12])
def test_a_logistic_run_before_and_after_it_settles(end, megabytes):
    """u = 1/(1 + 99 exp(-t)). Once it settles a tangent takes over, from as far back as the checkpoints allow."""
    options = {**SPECTRAL, "rd_gradient_memory": megabytes}
    found = gradient({"u": "1e-4*lap(u) + u*(1 - u)"}, "u", options, initial=0.01, time=end)
    assert_waves(found, 1e4 * np.exp(-end * (1 + 1e-4 * K**2)) / (1 + 99 * np.exp(-end)) ** 2)


@pytest.mark.parametrize(
    ("term", "integral"), [("exp(t)*cos(40*t)", np.sin(80) / 40), ("u^7", np.expm1(12) / 6)], ids=["time", "power"]
)
def test_a_term_of_no_size_that_changes_faster_than_the_solution(term, integral):
    """u = exp(t), so the derivative is exp(2) times the integral of exp(-t) times the term."""
    found = gradient({"u": f"u + S*{term}"}, "S", {}, initial=1, data={"S": 0 * X}, time=2)
    assert_waves(found, np.exp(2) * integral)


def test_a_ripple_far_below_the_tolerance_gives_a_diffusivity_its_gradient():
    """u = 100 t + a exp(-d k^2 t) sin(k x). The sum of the gradient is the derivative by a common factor."""
    rate = 5e-3 * 4 * 64**2 * np.sin(4 * np.pi / 64) ** 2
    ripple = 1e-4 * np.sin(8 * np.pi * X)
    found = gradient({"u": "div(5e-3*M*grad(u)) + 100"}, "M", {}, initial=ripple, data={"M": 1 + 0 * X}, time=1)
    assert found.sum() == pytest.approx(-rate * np.exp(-rate) * WEIGHT @ ripple, rel=3e-3)


@pytest.mark.filterwarnings("error::rdsolve.RunWarning")
def test_chaos_gets_a_warning_and_a_front_none():
    def loss(run):
        return 0.0, {"u": np.ones_like(run["u"])}

    front = {"initial": "exp(-x^2)", "domain": (0, 20), "bc": "noflux", "points": 100, "time": 4, "accuracy": 1e-6}
    rdsolve.Problem({"u": "d*lap(u) + 5*u*(1 - u)"}, parameters={"d": 0.01}, **front).gradient(loss, ["d"])
    lorenz = {"u": "10*(v - u)", "v": "u*(28 - w) - v", "w": "u*v - 8/3*w"}
    chaos = rdsolve.Problem(lorenz, initial={"u": 5, "v": 9, "w": 12}, points=(4,), time=25, accuracy=1e-5)
    with pytest.warns(rdsolve.RunWarning, match="mean little"):
        chaos.gradient(loss, ["u"])
