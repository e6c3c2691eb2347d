"""Explicit steps: ROCK4, the moves between it and BDF, and PETSc's explicit schemes."""

import numpy as np
import pytest
import rdsolve
from numpy import cos, exp, pi, sin

ROCK = {"ts_type": "rock4"}
NO_RODAS = {"probes": [0.5]}  # leaves a line to ROCK4 and BDF
N = 32


def explicit_steps(run):
    return sum(method["steps"] for method in run.summary["methods"] if method["solver"] == "rock4")


def rate(k, n=N):
    """Of the wave cos(2 pi k x) under the difference Laplacian"""
    return (2 * n * sin(pi * k / n)) ** 2


def pattern(**more):
    arguments = {"initial": "0.3*sin(2*pi*x)*cos(4*pi*y) + 0.1*cos(2*pi*y)", "domain": (0, 1), "points": (48, 48)}
    return rdsolve.solve({"u": "4e-4*lap(u) + u - u^3"}, **{**arguments, "time": 10, "accuracy": 1e-5, **more})


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-9])
def test_rock4_follows_two_waves_as_they_decay(accuracy):
    run = rdsolve.solve(
        {"u": "lap(u)"},
        initial="cos(2*pi*x) + cos(20*pi*x)",
        domain=(0, 1),
        points=N,
        times=[1e-3, 0.05],
        accuracy=accuracy,
        options=ROCK,
    )
    for t, u in zip(run.t, run["u"]):
        exact = exp(-rate(1) * t) * cos(2 * pi * run.x) + exp(-rate(10) * t) * cos(20 * pi * run.x)
        assert np.abs(u - exact).max() < 5 * accuracy * np.abs(exact).max()
    assert explicit_steps(run) == run.summary["steps"] and run.summary["iterations"] == 0
    assert run.summary["explicit_stages"] >= 5 * run.summary["steps"]


def test_fixed_steps_of_rock4_have_order_four_and_stay_stable():
    def error(dt, d):
        equation = {"u": f"{d}*lap(u) + cos(t)*u"}
        run = rdsolve.solve(equation, initial="1 + cos(2*pi*x)", domain=(0, 1), points=N, time=2, dt=dt, options=ROCK)
        assert run.summary["steps"] == round(2 / dt)
        return np.abs(run["u"][-1] - exp(sin(2)) * (1 + exp(-2 * d * rate(1)) * cos(2 * pi * run.x))).max()

    assert np.log2(error(0.1, 1e-3) / error(0.05, 1e-3)) == pytest.approx(4, abs=0.3)
    assert error(0.5, 3) < 1e-6  # 3,000 times the limit of Euler's method


def test_rock4_keeps_an_undamped_wave():
    run = rdsolve.solve(
        {"u": "v", "v": "lap(u)"},
        initial={"u": "cos(2*pi*x)", "v": 0},
        domain=(0, 1),
        points=4 * N,
        time=3,
        accuracy=1e-4,
        options=ROCK,
    )
    np.testing.assert_allclose(run["u"][-1], cos(3 * rate(1, 4 * N) ** 0.5) * cos(2 * pi * run.x), atol=1e-6)
    assert run.summary["rejected_steps"] == 0


def test_rock4_follows_a_stiffness_that_rises_a_thousandfold():
    equation = {"u": "1e-4*exp(7*t)*lap(u)"}
    run = rdsolve.solve(
        equation, initial="cos(2*pi*x)", domain=(0, 1), points=4 * N, time=1, accuracy=1e-5, options=ROCK
    )
    exact = exp(-1e-4 * (exp(7) - 1) / 7 * rate(1, 4 * N)) * cos(2 * pi * run.x)
    np.testing.assert_allclose(run["u"][-1], exact, atol=3e-5)


@pytest.mark.filterwarnings("ignore:under -ts_type rock4 round-off")
@pytest.mark.parametrize("options", [ROCK, {"ts_type": "ssp", "ts_dt": 0.01}])
def test_a_state_at_rest_stays_exactly_though_it_is_unstable(options):
    arguments = {"domain": (0, 10), "points": N, "time": 10, "target_error": "none", "options": options}
    assert np.all(rdsolve.solve({"u": "lap(u) + 8*(u - 0.3)"}, initial=0.3, **arguments)["u"] == 0.3)


def test_a_stop_and_a_crossing_are_located_between_explicit_steps():
    arguments = {"initial": 1, "domain": (0, 1), "points": 8, "time": 9, "accuracy": 1e-6, "options": ROCK}
    assert rdsolve.solve({"u": "lap(u) - u"}, stop="mean(u) < 0.01", **arguments).t[-1] == pytest.approx(
        np.log(100), abs=2e-5
    )
    run = rdsolve.solve({"u": "lap(u) - sin(t)"}, probes=[0.5], **arguments)
    np.testing.assert_allclose(run.summary["probes"][0]["crossings"], pi * np.array([0.5, 1.5, 2.5]), atol=2e-5)


def test_a_mildly_stiff_run_is_explicit_and_no_less_right():
    exact = pattern(accuracy=1e-10, options={"ts_type": "bdf"})["u"][-1]
    free, implicit = pattern(), pattern(options={"ts_type": "bdf"})
    assert explicit_steps(free) == free.summary["steps"] < implicit.summary["steps"]
    assert np.std(free["u"][-1] - exact) < 2 * np.std(implicit["u"][-1] - exact) < 1e-4


@pytest.mark.parametrize(
    "more",
    [
        {"options": {"ts_type": "bdf"}},
        {"options": {"rd_solver": "anderson"}},
        {"options": {"rd_preconditioner": "fft"}},
        {"options": {"ts_bdf_order": 5}},
        {"options": {"snes_max_it": 50}},
        {"accuracy": None, "dt": 0.1},
        {"bounds": (-2, 2)},
    ],
)
def test_what_asks_for_solves_gets_them(more):
    assert explicit_steps(pattern(time=1, **more)) == 0


@pytest.mark.parametrize("term", ["(u > 0.5)", "abs(u)", "sqrt(1 + u)"])
def test_a_corner_or_a_limited_domain_keeps_the_steps_implicit(term):
    equation = {"u": f"1e-3*lap(u) + 0.1*{term}"}
    run = rdsolve.solve(equation, initial="0.4*x", domain=(0, 1), points=(N, N), bc="noflux", time=1, accuracy=1e-4)
    assert explicit_steps(run) == 0


@pytest.mark.parametrize("begins_stiff", [False, True])
def test_the_steps_change_as_a_stiff_reaction_comes_or_goes(begins_stiff):
    """Whatever k is, u = cos(t) solves it."""
    k = f"1e6/(1 + exp({8 if begins_stiff else -8}*(t - 20)))"
    arguments = {"initial": 1, "domain": (0, 1), "points": (48, 48), "time": 40, "accuracy": 1e-6}
    run = rdsolve.solve({"u": f"1e-4*lap(u) - sin(t) - {k}*(u - cos(t))"}, **arguments)
    np.testing.assert_allclose(run["u"][-1], cos(40), atol=1e-4)
    solved = np.asarray(run.history["iterations"]) > 0
    time = np.asarray(run.history["time"])
    early, late = solved[(time > 3) & (time < 15)], solved[time > 24]
    stiff, mild = (early, late) if begins_stiff else (late, early)
    assert stiff.all() and (~mild).sum() > 4  # how many depends on the processor's price for a stage


def test_a_long_quiet_end_is_left_to_implicit_steps():
    run = pattern(time=1e8)
    assert 0 < explicit_steps(run) < 1000  # alone, they would be a million


def test_a_fast_complex_that_follows_its_substrate_is_soon_left_to_implicit_steps():
    """Michaelis and Menten's kinetics. Their sum s + p + c/300 only diffuses, so its mean stays."""
    equations = {
        "s": "lap(s)/1000 - s + (s + 0.4)*c",
        "c": "lap(c)/1000 + 300*(s - (s + 1)*c)",
        "p": "lap(p)/1000 + 0.6*c",
    }
    initial = {"s": "1 + cos(pi*x)/2", "c": 0, "p": 0}
    run = rdsolve.solve(equations, initial=initial, domain=(0, 1), points=200, bc="neumann", time=10, accuracy=1e-4)
    assert explicit_steps(run) < 170
    assert np.mean(run["s"][-1] + run["p"][-1] + run["c"][-1] / 300) == pytest.approx(1, abs=1e-6)


def test_a_gradient_has_the_value_of_the_plain_run():
    arguments = {"initial": "0.5*cos(2*pi*x)*cos(2*pi*y)", "domain": (0, 1), "points": (48, 48), "time": 3}
    problem = rdsolve.Problem({"u": "1e-3*lap(u) + r*u - u^3"}, parameters={"r": 1}, accuracy=1e-6, **arguments)
    plain, sensitive, again = problem.solve(), problem.solve(sensitivities=["r"]), problem.solve()
    assert explicit_steps(plain) > 0 and explicit_steps(sensitive) == 0
    assert np.std(plain["u"][-1] - sensitive["u"][-1]) < 1e-5
    np.testing.assert_array_equal(again["u"], plain["u"])


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({"ts_type": "euler"}, 1),
        *(({"ts_type": "rk", "ts_rk_type": name}, int(name[0])) for name in ("2a", "3", "3bs", "4", "5dp")),
        ({"ts_type": "ssp", "ts_ssp_type": "rks2", "ts_ssp_nstages": 20}, 2),
        ({"ts_type": "ssp", "ts_ssp_type": "rks3", "ts_ssp_nstages": 9}, 3),
        ({"ts_type": "ssp", "ts_ssp_type": "rk104"}, 4),
    ],
)
def test_named_schemes_have_their_orders(options, order):
    def error(dt):
        equations = {"u": "1e-3*lap(u) + u*v", "v": "-v"}
        run = rdsolve.solve(
            equations, initial={"u": 1, "v": 1}, domain=(0, 1), points=8, time=1, dt=dt, options=options
        )
        return abs(run["u"][-1, 0] - exp(1 - exp(-1)))

    assert np.log2(error(0.1) / error(0.05)) > order - 0.2


@pytest.mark.parametrize("name", ["3bs", "5dp", "5f", "6vr", "8vr"])
def test_named_pairs_control_their_error(name):
    arguments = {"initial": "1 + cos(2*pi*x)", "domain": (0, 1), "points": N, "time": 5, "accuracy": 1e-7}
    run = rdsolve.solve({"u": "1e-3*lap(u) + cos(t)*u"}, options={"ts_type": "rk", "ts_rk_type": name}, **arguments)
    exact = exp(sin(5)) * (1 + exp(-5e-3 * rate(1)) * cos(2 * pi * run.x))
    np.testing.assert_allclose(run["u"][-1], exact, atol=3e-6)
    assert run.summary["steps"] < (600 if name == "3bs" else 80)


@pytest.mark.parametrize("scheme", ["auto", "rock4"])
@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-4])
def test_no_step_ends_unseen_within_a_pulse(scheme, width):
    equation = {"u": f"0.01*lap(u) - u + exp(-((t - 7)/{width})^2)/{width}*x"}
    arguments = {"initial": 1, "domain": (0, 1), "points": 33, "bc": "noflux", "time": 8, "accuracy": 1e-4}
    run = rdsolve.solve(equation, options={"ts_type": scheme}, **arguments)
    assert run["u"][-1].mean() == pytest.approx(exp(-8) + pi**0.5 / 2 * exp(width**2 / 4 - 1), rel=1e-3)


PULSE = "exp(-((t - c)/1e-3)^2)/(1e-3*sqrt(pi))"


@pytest.mark.parametrize(
    "source, flux",
    [(PULSE, "0"), ("0", PULSE), ("500/sqrt(pi)*exp(-(10*(x - 50*(t - c)))^2)", "0")],
    ids=["source", "boundary", "beam"],
)
def test_no_pulse_begins_after_the_last_stage_of_a_step(source, flux):
    """Each adds 1 to the mean. The oscillator keeps the steps explicit."""
    problem = rdsolve.Problem(
        {"u": f"0.003*lap(u) + {source}", "p": "2*q", "q": "-2*p"},
        initial={"u": 5, "p": 1, "q": 0},
        walls={"u": {"xlo": f"flux = {flux}"}},
        parameters={"c": 1},
        domain=(0, 1),
        points=N,
        time=8,
        accuracy=1e-5,
    )
    for c in np.linspace(3, 7, 16):
        run = problem.solve(parameters={"c": c})
        assert explicit_steps(run) > run.summary["steps"] / 4
        assert run["u"][-1].mean() == pytest.approx(6, abs=3e-4)


def test_a_switch_in_a_boundary_condition_keeps_the_steps_implicit():
    arguments = {"initial": "1 + x", "domain": (0, 1), "points": N, "time": 4, "accuracy": 1e-5, **NO_RODAS}
    smooth = rdsolve.solve({"u": "0.003*lap(u) + sin(u)"}, walls={"xlo": "flux = 0.01*u"}, **arguments)
    rough = rdsolve.solve({"u": "0.003*lap(u) + sin(u)"}, walls={"xlo": "flux = 0.01*(u > 2)"}, **arguments)
    assert explicit_steps(smooth) > 0 and explicit_steps(rough) == 0


@pytest.mark.parametrize("accuracy", [1e-5, 1e-6, 1e-7])
def test_a_front_into_an_unstable_constant_is_the_same_as_one_into_zero(accuracy):
    arguments = {"domain": (0, 150), "points": 600, "bc": "noflux", "time": 60, "accuracy": accuracy, **NO_RODAS}
    zero = rdsolve.solve({"u": "lap(u) + u*(1 - u)"}, initial="x < 5", **arguments)
    shifted = rdsolve.solve({"u": "lap(u) + (u - 0.3)*(1.3 - u)"}, initial="0.3 + (x < 5)", **arguments)
    assert explicit_steps(zero) > zero.summary["steps"] / 2
    assert np.std(shifted["u"][-1] - 0.3 - zero["u"][-1]) < 300 * accuracy


def test_a_pattern_invades_and_does_not_arise_from_round_off_ahead():
    """The uniform state is unstable to waves alone."""
    equations = {"u": "lap(u) + 2*(u - 1) - 4*(v - 1) - (u - 1)^3", "v": "12*lap(v) + 2*(u - 1) - 3*(v - 1)"}
    arguments = {"initial": {"u": "1 + (x < 3)", "v": 1}, "domain": (0, 1000), "points": 1000, "bc": "noflux"}
    run = rdsolve.solve(equations, time=100, accuracy=1e-5, **arguments)
    assert np.ptp(run["u"][-1, :100]) > 0.5 and np.ptp(run["u"][-1, -100:]) < 1e-9
    with pytest.warns(rdsolve.RunWarning, match="round-off may grow"):
        rdsolve.solve(equations, time=100, accuracy=1e-5, options=ROCK, **arguments)
