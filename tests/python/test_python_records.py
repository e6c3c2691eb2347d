"""Records and stops against closed forms, in memory and in files."""

import numpy as np
import pytest
import rdsolve
from scipy.optimize import brentq

DECAY = {"problem": {"u": "lap(u)"}, "initial": "sin(x)", "domain": (0, "2*pi")}
EXACT = {"points": 16, "options": {"rd_laplacian": "spectral"}}
RECORDS = {"power": "mean(u^2)", "w_mean": "2*power", "slope": "dx(u)"}


def test_numbers_are_kept_at_each_step_and_fields_at_the_snapshots(tmp_path):
    run = rdsolve.solve(**DECAY, **EXACT, record=RECORDS, times=[0.5, 1], accuracy=1e-8, probes=[1], output=tmp_path)
    for result in run, rdsolve.load(tmp_path):
        power = np.exp(-2 * result.history["time"]) / 2
        np.testing.assert_allclose(result.history["power"], power, atol=1e-6)
        np.testing.assert_allclose(result["w_mean"], np.exp(-2 * result.t), atol=1e-6)
        np.testing.assert_allclose(result["slope"], np.outer(np.exp(-result.t), np.cos(result.x)), atol=1e-6)
        assert result.values == result.summary["values"] and list(result.values) == ["power", "w_mean"]
        assert list(result) == ["u", "slope"] and list(result.derived) == ["slope"]
        assert result.summary["fields"]["slope"]["max"] == pytest.approx(np.exp(-1), abs=1e-6)
        dataset = result.to_xarray()
        assert dataset["power"].dims == ("time",) and dataset["slope"].dims == ("t", "x")
    assert (tmp_path / "images" / "slope_000002.png").exists()
    again = rdsolve.solve({"u": "lap(u)"}, initial=run, domain=(0, "2*pi"), time=0)
    np.testing.assert_array_equal(again["u"][0], run["u"][-1])


@pytest.mark.parametrize(
    ("steps", "tolerance"),
    [
        ({"accuracy": 1e-8}, 1e-6),
        ({"dt": 0.003}, 2e-3),
        ({"dt": 0.01, "options": {"ts_type": "cn"}}, 2e-5),
        ({"accuracy": 1e-8, "options": {"ts_type": "arkimex"}}, 1e-6),
        ({"accuracy": 1e-8, "options": {"ts_type": "rk"}}, 1e-6),
        ({"accuracy": 1e-8, "options": {"rd_solver": "pdhg"}}, 1e-6),
    ],
)
def test_a_stop_is_located_within_its_step(steps, tolerance):
    options = {**EXACT["options"], **steps.get("options", {})}
    run = rdsolve.solve(**DECAY, **{**EXACT, **steps, "options": options}, record=RECORDS, stop="power < 0.125")
    assert run.summary["stopped"] and run.t[-1] == pytest.approx(np.log(2), abs=tolerance)
    assert 0.125 - 1e-10 < np.mean(run["u"][-1] ** 2) <= 0.125


@pytest.mark.parametrize(
    ("stop", "time"),
    [
        ("t >= 0.3", 0.3),
        ("floor(4*t) == 1", 0.25),
        ("t > 2 and not mean(u) > 0", np.pi),
        ("mean(u) > 0.99999", np.arcsin(0.99999)),  # for far less than a step
        ("1 < t < 1.000001", 1),
        ("t > 1 and mod(t, 0.7) < 1e-6", 1.4),
        ("0.5 < mean(u) < 0.5000001", np.pi / 6),
        ("t > 8 or abs(mean(u) + 0.5) < 1e-8", 7 * np.pi / 6),
        ("(mean(u) - 0.5)^2 < 1e-14", np.pi / 6),
    ],
)
def test_conditions_of_any_form(stop, time):
    run = rdsolve.solve({"u": "v", "v": "-u"}, initial={"u": 0, "v": 1}, points=4, accuracy=1e-8, stop=stop, time=9)
    assert run.t[-1] == pytest.approx(time, abs=3e-4)


def test_a_stop_that_never_comes_or_has_come_already():
    run = rdsolve.solve(**DECAY, stop="mean(u) > 1", time=1)
    assert run.t[-1] == 1 and run.summary["stopped"] is False
    with pytest.warns(rdsolve.RunWarning, match="never becomes true"):
        rdsolve.solve({"u": "lap(u)"}, initial="1 + sin(x)", domain=(0, "2*pi"), stop="mean(u^2) < 0.5")
    with pytest.warns(rdsolve.RunWarning, match="true of the initial condition"):
        assert rdsolve.solve(**DECAY, stop="mean(u) < 1").summary["steps"] == 0


@pytest.mark.parametrize("more", [{}, {"target_error": 1e-5}, {"points": 40, "accuracy": 1e-5, "verify": True}])
def test_records_and_the_time_of_the_stop_have_their_errors(more):
    k = np.pi * np.arange(1, 400, 2)
    time = brentq(lambda t: np.sum(8 / k**2 * np.exp(-(k**2) * t)) - 0.7, 1e-3, 1)
    steep = np.sum(8 * np.exp(-2 * k**2 * time))
    slab = {"initial": 1, "domain": (0, 1), "bc": "dirichlet", "options": {"rd_laplacian": "fd"}}
    run = rdsolve.solve({"u": "lap(u)"}, **slab, record={"steep": "-mean(u*lap(u))"}, stop="mean(u) < 0.7", **more)
    for name, value, exact in ("t", run.t[-1], time), ("steep", run.values["steep"], steep):
        assert abs(value - exact) < 1.5 * sum(run.summary["error"][name].values())
        assert "verify" in more or abs(value - exact) < more.get("target_error", 1e-3) * exact


def test_the_error_of_a_reading_across_a_kink_is_not_understated():
    """The temperature where two slabs meet, once it has settled"""
    slabs = {"domain": (0, 1), "walls": {"xlo": "value = 0", "xhi": "value = 1"}, "initial": 0, "time": 5}
    for joint in np.random.default_rng(1).uniform(0.3, 0.9, 6):
        run = rdsolve.solve({"u": f"div((1 + 2*(x > {joint}))*grad(u))"}, record={"k": f"at(u, {joint})"}, **slabs)
        error = abs(run.summary["values"]["k"] - joint / (joint + (1 - joint) / 3))
        assert error < min(1.5 * run.summary["error"]["k"]["grid"], 1e-3)


def test_records_that_are_zero_do_not_ask_for_a_finer_grid():
    fd = {"time": 1, "options": {"rd_laplacian": "fd"}}
    zeros = {"total": "mean(u)", "none": "mean(lap(u))", "off": "sqrt(mean((u - exp(-t)*sin(x))^2))"}
    assert len(rdsolve.solve(**DECAY, **fd, record=zeros).x) <= 1.5 * len(rdsolve.solve(**DECAY, **fd).x)


def test_a_stopped_run_is_resumed_with_another_stop(tmp_path):
    first = rdsolve.solve(**DECAY, **EXACT, accuracy=1e-8, record=RECORDS, stop="power < 0.25", output=tmp_path)
    assert rdsolve.solve(resume=tmp_path).summary["steps"] == first.summary["steps"]
    with pytest.raises(ValueError, match="records"):
        rdsolve.solve(resume=tmp_path, record={"power": "mean(u^4)"})
    run = rdsolve.solve(resume=tmp_path, stop="power < 0.125")
    np.testing.assert_allclose(run.t, np.log([1, 2, 4]) / 2, atol=1e-6)
    np.testing.assert_allclose(run.history["power"], np.exp(-2 * run.history["time"]) / 2, atol=1e-6)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"stop": "u > 1"}, "varies in space"),
        ({"stop": "t > 5 or maximum(u) == 0.5"}, "pass over an equality"),
        ({"record": {"u": "u^2"}}, "name of a field"),
        ({"record": {"dt": "mean(u)"}}, "column of history.csv"),
        ({"record": {"u_mean": "mean(u)"}}, "column of history.csv"),
        ({"record": {"x": "u"}}, "coordinate"),
        ({"record": {"2a": "u"}}, "a name is a letter"),
        ({"record": {"a": "mean(w)"}}, "-rd_record_a: unknown name 'w'"),
        ({"record": {"a": "u(t - 1)"}}, "there are no delays"),
        ({"record": {"a": "2i*u"}}, "is written 2j"),
        ({"record": {"a": "u - old(u)"}}, "cannot hold old"),
    ],
)
def test_bad_input(bad, cause):
    with pytest.raises(ValueError, match=cause):
        rdsolve.solve(**DECAY, **bad)


def test_the_area_within_a_front_has_order_two():
    """The points above 1/2 of a Gaussian fill a disk."""
    records = {"area": "integral(u > 0.5)", "ring": "integral(0.25 < u < 0.5)", "cap": "integral(u*heaviside(u - 0.5))"}
    hill = {"initial": "exp(-(x - 0.1)^2 - y^2)", "domain": [(-3, 3)] * 2, "time": 0, "record": records}
    for n in 48, 96, 192:
        values = list(rdsolve.solve({"u": 0}, **hill, points=n).values.values())
        np.testing.assert_allclose(values, np.pi * np.array([np.log(2), np.log(2), 0.5]), atol=10 / n**2)


def test_the_volume_within_a_front_needs_no_fine_grid():
    """A hot spot spreads as a Gaussian, so the tissue above 50 degrees is a ball."""
    run = rdsolve.solve(
        {"T": "1.4e-7*lap(T)"},
        initial="37 + 60*exp(-(x^2 + y^2 + z^2)/25e-6)",
        domain=[(0, 0.02)] * 3,
        bc="noflux",
        time=20,
        record={"lesion": "8*integral(T > 50)"},
    )
    spread = 25e-6 + 4 * 1.4e-7 * 20
    ball = 4 / 3 * np.pi * (spread * np.log(60 / 13 * (25e-6 / spread) ** 1.5)) ** 1.5
    assert run.values["lesion"] == pytest.approx(ball, rel=1e-3)
    assert max(run.summary["points"]) <= 40


@pytest.mark.parametrize("more", [{}, {"points": 24, "dt": 0.02, "verify": True}])
def test_a_derived_field_has_its_error(more):
    run = rdsolve.solve(**DECAY, **more, time=1, record={"flow": "-1e3*dx(u)"}, options={"rd_laplacian": "fd"})
    true = np.sqrt(np.mean((run["flow"][-1] + 1e3 * np.exp(-1) * np.cos(run.x)) ** 2))
    assert true / 1.5 < sum(run.summary["error"]["flow"].values()) < 10 * true


def test_the_target_holds_at_the_snapshots_before_a_stop():
    """A short wave has long gone when the stop comes, and only the early snapshot needs the points."""
    run = rdsolve.solve(
        {"u": "lap(u)"},
        initial="sin(x) + sin(12*x)",
        domain=(0, "2*pi"),
        stop="mean(u^2) < 0.05",
        options={"rd_laplacian": "fd", "rd_output_times": 0.01},
    )
    exact = np.exp(-0.01) * np.sin(run.x) + np.exp(-1.44) * np.sin(12 * run.x)
    assert np.std(run["u"][1] - exact) < 1e-3 * np.std(exact)


def test_a_spill_that_is_resolved_early_keeps_a_small_grid():
    """Its peak is 1/(1 + t/10)."""
    run = rdsolve.solve(
        {"c": "5*lap(c) - 2*dx(c)"},
        initial="exp(-((x - 60)^2 + y^2)/200)",
        domain=[(0, 600), (-200, 200)],
        bc="periodic",
        stop="maximum(c) < 0.1",
        time=500,
    )
    assert run.t[-1] == pytest.approx(90, rel=1e-3)
    assert max(run.summary["points"]) <= 160
