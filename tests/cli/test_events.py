"""Switches, pulses and peaks between two steps, and default steps that are too long."""

import math
import random

import numpy as np
import pytest
from conftest import RDSOLVE, execute

ROD = ("-rd_fields", "u", "-rd_dim", 1, "-da_grid_x", 16, "-rd_bc", "noflux")
ACCURATE = ("-rd_accuracy", 1e-5)
RANKS = pytest.mark.parametrize("ranks", [1, 2])

# Each has the integral 1 in s.
SHAPES = [
    "(0 < s < 1)",
    "exp(-s^2)/sqrt(pi)",
    "max(0, 1 - abs(s))",
    "sech(s)^2/2",
    "(tanh(5*s) - tanh(5*s - 5))/2",
    "heaviside(s) - heaviside(s - 1)",
    "if(abs(s) < 0.5, 1 + cos(2*pi*s), 0)",
    "2/pi/(1 + s^2)^2",
    "(erf(s + 1) - erf(s))/2",
    "exp(-(s - x)^2)/sqrt(pi)",
    "(floor(s) == 0)",
    "(abs(s - x) < 0.5)",
]


def run(solve, equation, *flags, first=0, **options):
    return solve(*ROD, "-rd_equation_u", equation, "-rd_initial_u", first, *flags, **options)


def mean(results):
    return results.summary["fields"]["u"]["mean"]


@pytest.mark.parametrize(
    "seed", [*range(len(SHAPES)), *(pytest.param(s, marks=pytest.mark.long) for s in range(12, 72))]
)
def test_a_pulse_of_any_time_width_and_shape_delivers_its_integral(solve, seed):
    draw = random.Random(seed)
    end, amount = 10 ** draw.uniform(-6, 6), 10 ** draw.uniform(-6, 6)
    time, width, first = (
        end * draw.uniform(0.1, 0.9),
        end * 10 ** draw.uniform(-6, -2.5),
        amount * draw.choice([0, 300]),
    )
    shape = SHAPES[seed % len(SHAPES)]
    flags = ["-rd_let_s", f"(t - {time})/{width}", "-rd_let_pulse", f"{amount / width}*({shape})", "-ts_max_time", end]
    on_boundary = "x" not in shape.replace("exp", "").replace("max", "") and draw.random() < 0.3
    flags += ["-rd_wall_xhi_u", "flux = pulse"] * on_boundary
    equation = f"lap(u)/{end}" + " + pulse" * (not on_boundary)
    results = run(solve, equation, *flags, *ACCURATE, first=first, ranks=1 + (seed % 3 == 0))
    assert mean(results) - first == pytest.approx(amount, rel=1e-3)
    assert results.summary["steps"] < 2000


@pytest.mark.parametrize("integrator", ["bdf", "cn", "arkimex", "rk"])
def test_steps_end_on_each_switch_and_take_its_proper_side(solve, integrator):
    results = run(solve, "5*(6 <= t <= 6.25) + (t > 10)", "-ts_max_time", 10, *ACCURATE, "-ts_type", integrator)
    assert mean(results) == pytest.approx(1.25, abs=1e-9)
    assert {6, 6.25} <= set(results.column("time"))
    assert len(results.snapshots) == 2


def test_a_train_of_pulses_is_delivered_across_time_zero_and_a_resume(solve, tmp_path):
    problem = ("lap(u) + 10*(mod(t, 1) < 0.01)", "-ts_init_time", -2.5, "-ts_max_time", 3.5, *ACCURATE)
    whole = run(solve, *problem)
    assert mean(whole) == pytest.approx(0.6, abs=1e-9)
    part = run(solve, *problem, "-ts_max_steps", whole.column("time").index(1))
    execute(RDSOLVE, "-rd_resume", part.folder, "-ts_max_steps", 10000, cwd=tmp_path)
    assert part.column("time") == whole.column("time")


def test_a_short_pulse_of_a_boundary_value_enters(solve):
    """The slowest mode of a rod held at both ends takes 8 times the pulse's area, and decays at the rate pi^2."""
    pulse = ("-rd_bc", "dirichlet", "-rd_boundary_u", "1e4*(7 < t < 7.0001)", "-da_grid_x", 64)
    results = run(solve, "lap(u)", *pulse, "-ts_max_time", 7.3, *ACCURATE)
    assert mean(results) == pytest.approx(8 * math.exp(-0.3 * math.pi**2), rel=3e-3)


def test_a_small_spike_in_a_table_counts(solve, tmp_path):
    (tmp_path / "sun.csv").write_text("0,0\n6,60\n6.01,62.1\n6.02,60.2\n10,100\n")
    results = run(solve, "sun(t)", "-rd_table_sun", "sun.csv", "-ts_max_time", 10, "-rd_accuracy", 1e-7)
    assert mean(results) == pytest.approx(500.02, abs=2e-3)


def test_forcing_that_is_switched_off_costs_no_steps(solve):
    results = run(solve, "(t < 1)*sin(100*t)", "-ts_max_time", 1e5, "-rd_accuracy", 1e-6)
    assert mean(results) == pytest.approx((1 - math.cos(100)) / 100, abs=1e-5)
    assert results.summary["steps"] < 2000


@pytest.mark.parametrize(("steps", "ranks"), [(ACCURATE, 1), (ACCURATE, 2), (("-ts_dt", 0.1), 1)])
def test_a_quiet_state_is_steady_only_after_its_last_source(solve, steps, ranks):
    results = run(solve, "lap(u) - u + (t > 2) + exp(-(t - 40)^2)", "-rd_steady_tolerance", 1e-6, *steps, ranks=ranks)
    assert mean(results) == pytest.approx(1, abs=1e-5)
    assert 45 < results.summary["time"] < 80


@pytest.mark.parametrize(
    ("source", "warned"),
    [
        ("(6.01 < t < 6.09)", True),
        ("(5.96 < t < 6.04)", True),
        ("exp(-((t - 7)/0.01)^2)", True),
        ("exp(-((x - 100*(t - 5.02))/0.2)^2)", True),
        ("(6 < t < 6.1) + exp(-((t - 7)/0.3)^2) + sin(3*t) + (t > 1.234) + sin(5*x - t)", False),
    ],
)
def test_fixed_steps_warn_of_a_pulse_that_is_shorter(solve, source, warned):
    results = run(solve, f"lap(u) + {source}", "-ts_dt", 0.1, "-ts_max_time", 10)
    assert ("shorter than the step" in results.stderr and "-rd_accuracy" in results.stderr) == warned
    assert results.summary["steps"] == 100


@pytest.mark.parametrize(
    ("peak", "ranks"),
    [("exp(-s^2)/sqrt(pi)", 1), ("exp(-s^2)/sqrt(pi)", 2), ("(abs(s) < 0.5)", 1), ("(tanh(3*s + 3) - tanh(3*s))/2", 1)],
)
def test_cooling_through_a_freezing_range_gives_up_the_latent_heat(solve, peak, ranks):
    """Of the 12 units of heat that leave, 4 are latent."""
    flags = ("-rd_let_s", "(u - 273)/0.02", "-ts_max_time", 12, *ACCURATE)
    results = run(solve, f"(lap(u) - 1)/(1 + 4/0.02*{peak})", *flags, first="276 + 0.1*cos(pi*x)", ranks=ranks)
    assert mean(results) == pytest.approx(268, abs=0.01)


def test_fixed_steps_warn_of_a_peak_that_they_pass_over(solve):
    results = run(solve, "-1/(1 + 100*exp(-(u/0.001)^2))", "-ts_dt", 0.1, first=0.55)
    assert "narrow peak" in results.stderr and "-rd_accuracy" in results.stderr


@RANKS
def test_default_steps_do_not_wear_a_wave_down(solve, ranks):
    wave = ("-rd_bc", "periodic", "-da_grid_x", 64, "-ts_max_time", 3, "-rd_laplacian", "spectral")
    results = run(solve, "-dx(u)", *wave, first="sin(2*pi*x)", ranks=ranks)
    np.testing.assert_allclose(results.field(), results.field("u", 0), rtol=0, atol=1e-3)
    assert not results.summary["warnings"]


@pytest.mark.parametrize(
    ("equation", "first"),
    [("lap(u)", "x < 0.5"), ("0.01*lap(u) + u*(1 - u)", "0.5 + 0.1*cos(pi*x)"), ("lap(u) - u + sin(6*t)", 0)],
)
def test_default_steps_draw_no_warning(solve, equation, first):
    assert not run(solve, equation, first=first).summary["warnings"]


def test_a_dose_brings_back_a_field_that_has_died_away(solve):
    """Each dose of 1 is given in 0.01, and decays at the rate 1."""
    results = run(solve, "lap(u) + 100*(mod(t, 100) < 0.01) - u", "-ts_max_time", 201, *ACCURATE)
    assert mean(results) == pytest.approx(100 * math.expm1(0.01) / math.e, rel=1e-3)


def test_a_month_of_sunshine_adds_up(solve):
    results = run(solve, "max(0, sin(2*pi*t))", "-ts_max_time", 30, *ACCURATE)
    assert mean(results) == pytest.approx(30 / math.pi, rel=1e-3)
