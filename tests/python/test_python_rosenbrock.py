"""Rodas5P on a line, and the moves between it, BDF and ROCK4."""

import numpy as np
import pytest
import rdsolve
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_ivp

N = 64
ROD = {"domain": (0, 1), "points": N, "bc": "noflux"}
HEAT = {"problem": {"u": "lap(u)"}, "initial": "cos(pi*x) + cos(9*pi*x)", **ROD}


def steps_of(run, solver):
    return sum(method["steps"] for method in run.summary["methods"] if method["solver"] == solver)


def rate(k):
    """Of cos(pi k x) under the difference Laplacian"""
    return (2 * N * sin(pi * k / (2 * N))) ** 2


def lap(u):
    return np.diff(np.pad(u, 1, "edge"), 2) * len(u) ** 2


def heat_error(run):
    t = run.t[:, None]
    exact = exp(-rate(1) * t) * cos(pi * run.x) + exp(-rate(9) * t) * cos(9 * pi * run.x)
    return (np.std(run["u"] - exact, axis=1) / np.std(exact, axis=1)).max()


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-9])
def test_two_waves_decay_in_under_half_the_steps_of_bdf(accuracy):
    run = rdsolve.solve(**HEAT, times=[1e-3, 1], accuracy=accuracy)
    bdf = rdsolve.solve(**HEAT, times=[1e-3, 1], accuracy=accuracy, options={"ts_type": "bdf"})
    assert heat_error(run) < min(5 * accuracy, heat_error(bdf))
    assert steps_of(run, "rodas5p") > 0 == steps_of(bdf, "rodas5p")
    assert run.summary["steps"] < bdf.summary["steps"] / 2


def test_a_nonlinear_reaction_converges_with_order_five():
    """The steps are held at two lengths by their limit, and u' = -u^3 has u = 1/sqrt(1 + 2t)."""

    def error(dt):
        run = rdsolve.solve(
            {"u": "1e4*lap(u) - u^3"},
            initial=1,
            **ROD,
            time=4 * dt,
            dt=dt,
            accuracy=1e-2,
            options={"ts_adapt_dt_max": dt},
        )
        assert steps_of(run, "rodas5p") == run.summary["steps"] == 4
        return abs(run["u"][-1].mean() - (1 + 8 * dt) ** -0.5) / dt

    assert np.log2(error(0.01) / error(0.005)) == pytest.approx(5, abs=0.3)


def test_stiff_kinetics_agree_with_radau_and_keep_their_sum():
    def rates(_, u):
        a, b, c = u.reshape(3, -1)
        first, second = 0.04 * a - 1e4 * b * c, 3e7 * b**2
        return np.concatenate([lap(a) / 1e3 - first, lap(b) / 1e3 + first - second, lap(c) / 1e3 + second])

    run = rdsolve.solve(
        {"a": "lap(a)/1000 - first", "b": "lap(b)/1000 + first - second", "c": "lap(c)/1000 + second"},
        let={"first": "0.04*a - 1e4*b*c", "second": "3e7*b^2"},
        initial={"a": "1 + x"},
        **{**ROD, "points": 10},
        time=100,
        accuracy=1e-5,
    )
    states = np.array(list(run.fields.values()))
    right = solve_ivp(rates, (0, 100), states[:, 0].ravel(), "Radau", rtol=1e-7, atol=1e-13).y[:, -1]
    assert states[:, -1].ravel() == pytest.approx(right, rel=2e-5)
    assert states[:, -1].sum() == pytest.approx(states[:, 0].sum(), rel=1e-12)
    assert steps_of(run, "rodas5p") > run.summary["steps"] / 2


def test_close_snapshots_leave_the_steps_to_bdf():
    run = rdsolve.solve(**HEAT, times=np.linspace(0.002, 1, 500), accuracy=1e-4)
    assert 0 < steps_of(run, "rodas5p") < 30 and heat_error(run) < 1e-4


@pytest.mark.parametrize(
    ("equation", "more"),
    [
        ("lap(u) + cos(t)", {}),
        ("lap(u^2)", {}),
        ("lap(u) - u*mean(u)", {}),
        ("lap(u)", {"stop": "maximum(u) < 2.1"}),
        ("lap(u)", {"options": {"rd_solver": "pdhg"}}),
    ],
)
def test_it_is_left_out_where_it_does_not_suit(equation, more):
    run = rdsolve.solve({"u": equation}, initial="2 + cos(pi*x)", **ROD, time=5, accuracy=1e-4, **more)
    assert steps_of(run, "rodas5p") == 0


@pytest.mark.parametrize("cut", [10, 22, 40])
def test_a_resumed_run_makes_the_same_moves(tmp_path, cut):
    arguments = {**HEAT, "times": [*np.linspace(0.5, 0.51, 20), 3], "accuracy": 1e-4}
    whole = rdsolve.solve(**arguments)
    with pytest.warns(rdsolve.RunWarning, match="cut short"):
        rdsolve.solve(**arguments, output=tmp_path / "run", options={"ts_max_steps": cut})
        resumed = rdsolve.solve(resume=tmp_path / "run", options={"ts_max_steps": 10000})
    assert steps_of(whole, "rodas5p") and steps_of(whole, "anderson")
    assert resumed.summary["methods"] == whole.summary["methods"]
    assert np.array_equal(resumed["u"][-1], whole["u"][-1])
