"""Problem.fit(), against closed forms and SciPy's fit of them."""

import numpy as np
import pytest
import rdsolve
from scipy.optimize import curve_fit

TIMES = np.linspace(0.05, 0.5, 10)
RING = np.arange(32) / 32


def cooling(t, d=0.3, A=2):
    return A * np.exp(-d * np.pi**2 * t)


def rod(equation="d*lap(u)", **arguments):
    given = {"parameters": {"d": 2, "A": 0.5}, "bc": "dirichlet", "domain": (0, 1), "time": 0.5, **arguments}
    return rdsolve.Problem({"u": equation}, initial="A*sin(pi*x)", record={"c": "at(u, 0.5)"}, **given)


def noisy(values, size, seed=0):
    return values + size * np.random.default_rng(seed).normal(size=np.shape(values))


@pytest.mark.parametrize("errors", [None, np.linspace(0.01, 0.03, 10)])
def test_values_and_covariance_are_those_of_the_closed_form(errors):
    measured, problem = noisy(cooling(TIMES), 0.01), rod()
    observed = {"time": TIMES[::-1], "c": measured[::-1], **({} if errors is None else {"c_error": errors[::-1]})}
    fit = problem.fit(observed, {"d": (0, None), "A": None})
    values, covariance = curve_fit(cooling, TIMES, measured, sigma=errors, absolute_sigma=errors is not None)
    assert list(fit.values.values()) == pytest.approx(values, rel=2e-4)
    assert fit.covariance == pytest.approx(covariance, rel=2e-3)
    assert fit.model("c") == pytest.approx(cooling(TIMES[::-1], *values), rel=2e-4)
    assert problem.solve()["c"][0] == pytest.approx(0.5, rel=1e-3)  # it keeps its own values
    assert len(fit.plot().axes) == 2


@pytest.mark.long
def test_intervals_of_95_percent_cover_the_truth_that_often():
    problem, truth = rod(points=16, accuracy=1e-6, options={"rd_laplacian": "spectral"}), np.array([0.3, 2])
    times, covered = np.linspace(0.01, 0.5, 50), []
    for seed in range(200):
        fit = problem.fit({"c": noisy(cooling(times), 0.03, seed)}, ["d", "A"], times=times)
        covered.append(abs(list(fit.values.values()) - truth) < 1.96 * np.array(list(fit.errors.values())))
    assert all(0.9 <= share <= 0.99 for share in np.mean(covered, axis=0))


def test_a_product_of_two_parameters_is_said_not_to_fix_them():
    with pytest.warns(rdsolve.RunWarning, match="do not fix c0, b"):
        fit = rod("c0*b*lap(u)", parameters={"c0": 2, "b": 1, "A": 1}).fit(
            {"c": noisy(cooling(TIMES), 1e-3)}, ["c0", "b", "A"], times=TIMES
        )
    assert fit.values["c0"] * fit.values["b"] == pytest.approx(0.3, rel=1e-2)
    assert fit.errors["c0"] == fit.errors["b"] == np.inf and fit.errors["A"] < 0.01


def test_a_bound_holds():
    with pytest.warns(rdsolve.RunWarning, match="on the bound 0.5 of d"):
        fit = rod().fit({"c": cooling(TIMES)}, {"d": (0.5, None), "A": None}, times=TIMES)
    shape = cooling(TIMES, 0.5, 1)
    assert fit.values == pytest.approx({"d": 0.5, "A": shape @ cooling(TIMES) / (shape @ shape)}, rel=1e-3)


def test_it_backs_away_from_values_that_blow_up():
    problem = rdsolve.Problem({"u": "r*u^2"}, initial=1, parameters={"r": 0.1}, points=4, time=1, accuracy=1e-6)
    fit = problem.fit({"t": 2 * TIMES, "u_mean": 1 / (1 - 0.97 * 2 * TIMES)}, ["r"])
    assert fit.values["r"] == pytest.approx(0.97, rel=1e-4) and fit.run.summary["fit_statistics"]["failed_runs"]


def test_frames_with_gaps_give_the_grid_its_points():
    t = np.array([0, 0.5, 1])[:, None]
    frames = np.exp(0.7 * t) * (1 + np.exp(-0.02 * 4 * np.pi**2 * t) * np.cos(2 * np.pi * RING))
    frames[1, 3:20] = np.nan
    given = {"initial": "1 + cos(2*pi*x)", "domain": (0, 1), "times": [0.5, 1], "options": {"rd_laplacian": "spectral"}}
    fit = rdsolve.Problem({"u": "d*lap(u) + r*u"}, parameters={"d": 1, "r": 0}, **given).fit({"u": frames}, ["d", "r"])
    assert fit.values == pytest.approx({"d": 0.02, "r": 0.7}, rel=1e-4) and fit.run["u"].shape == frames.shape
    assert fit.run.jacobian() @ np.ones(32) == pytest.approx(0.7, rel=1e-4)


def test_a_steady_profile():
    x = (np.arange(200) + 0.5) / 200
    profile = 7 / 25 * (1 - np.cosh(5 * (x - 0.5)) / np.cosh(2.5))
    given = {"parameters": {"k": 1, "q": 1}, "initial": 0, "bc": "dirichlet", "domain": (0, 1), "steady": True}
    fit = rdsolve.Problem({"u": "lap(u) - k*u + q"}, **given).fit({"u": profile}, ["k", "q"])
    assert fit.values == pytest.approx({"k": 25, "q": 7}, rel=2e-3)


def test_a_complex_field_and_a_scalar_s_start():
    wave = np.exp(2j * np.pi * RING)
    problem = rdsolve.Problem(
        {"u": "1j*(d*lap(u) + s*u)"},
        scalars={"s": "-s"},
        complex=True,
        initial={"u": wave, "s": 1},
        parameters={"d": 0.01},
        domain=(0, 1),
        times=[0.5, 1],
        accuracy=1e-7,
        options={"rd_laplacian": "spectral"},
    )
    t = np.array([[0.5], [1]])
    fit = problem.fit({"u": wave * np.exp(1j * (0.6 * (1 - np.exp(-t)) - 0.02 * 4 * np.pi**2 * t))}, ["d", "s"])
    assert fit.values == pytest.approx({"d": 0.02, "s": 0.6}, rel=1e-3)


def test_a_map_of_rates_and_an_initial_condition():
    rate = 1 + 0.5 * np.sin(2 * np.pi * RING)
    given = {"data": {"k": np.ones(32)}, "initial": np.ones(32), "domain": (0, 1), "times": [0.5, 1], "accuracy": 1e-6}
    frames = (2 - rate) * np.exp(-rate * np.array([[0.5], [1]]))
    fit = rdsolve.Problem({"u": "-k*u"}, **given).fit({"u": frames, "u_error": 1e-4}, {"k": (0, None), "u": None})
    assert fit.values["k"] == pytest.approx(rate, abs=2e-3) and fit.values["u"] == pytest.approx(2 - rate, abs=2e-3)
    assert sum(panel.get_visible() for panel in fit.plot().axes) == 4


def test_ctrl_c_keeps_the_best_so_far():
    calls, rough = [], np.random.default_rng(0).uniform(0.01, 0.03, (48, 48))
    given = {"initial": "cos(2*pi*x) + cos(2*pi*y)", "data": {"D": np.full((48, 48), 0.01)}, "time": 1, "dt": 0.2}
    problem = rdsolve.Problem({"u": "div(D*grad(u))"}, **given)
    frame = problem.solve(data={"D": rough})["u"][-1]

    def progress(fraction):
        calls.append(fraction)
        if len(calls) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        problem.fit({"u": frame}, {"D": (1e-3, None)}, smoothing=0, runs=10000, progress=progress)
    best = raised.value.fit
    assert not best.run.summary["fit_statistics"]["converged"]
    assert np.std(problem.solve(data=best.values)["u"][-1] - frame) < np.std(problem.solve()["u"][-1] - frame)


@pytest.mark.parametrize(
    ("observed", "free", "cause"),
    [
        ({"c": TIMES}, ["d"], "give their times"),
        ({"c": TIMES, "time": TIMES[1:]}, ["d"], "times of the shape"),
        ({"u": np.ones((2, 9))}, ["d"], r"each must have \(16,\)"),
        ({"c": [1, 2], "c_error": 0}, ["d"], "positive"),
        ({"c": [1, 2]}, {"d": (3, None)}, "outside its range"),
        ({"c": [1, 2]}, ["u"], "as an array"),
    ],
)
def test_refusals(observed, free, cause):
    with pytest.raises(ValueError, match=cause):
        rod(points=16).fit(observed, free)


@pytest.mark.parametrize(
    ("heading", "separator", "gap"),
    [("Time (s)\tC (deg C)", "\t", ""), ("time,c\ns,K", ",", ""), ("Rod 3\n\nt;c\ns;-", ";", "-")],
    ids=["two columns with tabs", "a row of units", "dashes"],
)
def test_a_table_is_read_as_a_spreadsheet_saves_it(tmp_path, heading, separator, gap):
    rows = [f"{t:.2f}{separator}{gap if i in (0, 4) else cooling(t)}" for i, t in enumerate(TIMES)]
    (tmp_path / "rod.txt").write_text("\n".join([heading, *rows, ""]))
    fit = rod().fit(tmp_path / "rod.txt", ["d", "A"])
    assert fit.values == pytest.approx({"d": 0.3, "A": 2}, rel=2e-3)


def tank(source, **arguments):
    given = {"parameters": {"a": 0.7}, "initial": 1, "bc": "noflux", "points": 8, "time": 1, "accuracy": 1e-6}
    return rdsolve.Problem({"u": f"lap(u) + {source}"}, target_error="none", **given, **arguments)


@pytest.mark.parametrize(
    "step", ["abs(S - a)/(S - a)", "(S - a)/abs(S - a)", "a*abs(S - a)/(S - a)/a", "(S - a)/sqrt((S - a)^2)"]
)
def test_a_jump_typed_as_a_quotient_is_seen(step):
    assert tank(step.replace("S", "t")).solve(sensitivities=["a"]).sensitivity["u"]["a"][-1] == pytest.approx(-2, 1e-4)
    with pytest.raises(ValueError, match="moves a jump"):
        tank(step.replace("S", "x")).solve(sensitivities=["a"])


@pytest.mark.filterwarnings("error")
def test_a_late_dose_is_not_taken_for_chaos():
    run = tank("2 - u + a*exp(-((t - 0.75)/0.06)^2)").solve(sensitivities=["a"])
    assert run.sensitivity["u"]["a"][-1] == pytest.approx(0.06 * np.sqrt(np.pi) * np.exp(0.03**2 - 0.25), rel=1e-3)
