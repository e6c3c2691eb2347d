"""The paper's cases, against figures from a separate NumPy program that solves the same scheme by another method."""

import numpy as np
import pytest
from conftest import case

long = pytest.mark.long
FIXED = ["-ts_adapt_type", "none"]

# Steps, and each field's mean, rms, min and max after them.
STATISTICS = {
    "allen-cahn-disk": (100, {"u": (-0.0427129493, 0.9284560417, -0.9999999981, 1.0)}),
    "cahn-hilliard-circles": (100, {"u": (-0.7978579679, 0.9204329701, -0.9744210544, 1.0362852942)}),
    "cahn-hilliard-sinusoid": (100, {"u": (0.0125, 0.6849905878, -1.0015258113, 0.9876884568)}),
    "sixth-order": (100, {"u": (-0.0888855493, 0.4329496254, -0.5976336913, 0.9919250226)}),
    "wolf-deer": (
        100,
        {"deer": (0.0730267258, 0.3446151423, 0, 9.1411326738), "wolf": (0.0565141064, 0.2662228250, 0, 2.5470478683)},
    ),
    "schnakenberg": (
        2500,
        {
            "u": (0.9019230617, 1.0863988829, 0.2437528911, 2.9720870365),
            "v": (0.8543903316, 0.8730418539, 0.4198404235, 1.1939988047),
        },
    ),
}

# The tolerance, and iterations a step over the first steps: pdhg-paper, pdhg from the previous step, and pdhg.
ITERATIONS = {
    "allen-cahn-disk": (1e-7, 100, 160, 13, 5.1),
    "cahn-hilliard-circles": (1e-7, 100, 244, 31, 16),
    "cahn-hilliard-sinusoid": (1e-7, 100, 440, 31, 21),
    "cahn-hilliard-random": (1e-6, 100, 73, 11, 4.0),
    "sixth-order": (5e-6, 100, 274, 45, 15),
    "schnakenberg": (1e-7, 100, 21, 5.5, 1.3),
    "gray-scott": (1e-8, 40, None, 44, 34),
}


def check_statistics(summary, name):
    for field, expected in STATISTICS[name][1].items():
        found = [summary["fields"][field][key] for key in ("mean", "rms", "min", "max")]
        assert found == pytest.approx(expected, abs=1e-6)
    assert summary["rejected_steps"] == 0


def marked(names, slow):
    return [pytest.param(name, marks=[long] if name in slow else []) for name in names]


@pytest.mark.parametrize("name", STATISTICS)
def test_fields_match_the_reference(solve, name):
    check_statistics(solve(case(name), *FIXED, "-ts_max_steps", STATISTICS[name][0]).summary, name)


@pytest.mark.parametrize("name", marked(list(STATISTICS)[:3], ["cahn-hilliard-circles", "cahn-hilliard-sinusoid"]))
def test_the_theorems_step_sizes_give_the_same_fields(solve, name):
    """The sinusoid magnifies what the default rule leaves to about 1e-6, so it stops by the reference's rule."""
    rule = ["-snes_atol", ITERATIONS[name][0]] if name == "cahn-hilliard-sinusoid" else []
    check_statistics(solve(case(name), "-rd_solver", "pdhg-theorem", *rule, "-ts_max_steps", 100).summary, name)


@pytest.mark.parametrize(
    "name", marked(list(ITERATIONS)[:-1], ["cahn-hilliard-circles", "cahn-hilliard-sinusoid", "sixth-order"])
)
def test_the_papers_method_takes_its_iterations_to_the_same_fields(solve, name):
    delta, steps, expected = ITERATIONS[name][:3]
    summary = solve(case(name), "-rd_solver", "pdhg-paper", "-snes_atol", delta, "-ts_max_steps", steps).summary
    assert summary["iterations"] / steps == pytest.approx(expected, rel=0.05)
    if STATISTICS.get(name, [0])[0] == steps:
        check_statistics(summary, name)


@pytest.mark.parametrize("guess", ["previous", "extrapolate"])
@pytest.mark.parametrize("name", marked(ITERATIONS, ["cahn-hilliard-sinusoid", "gray-scott"]))
def test_tuned_pdhg_takes_no_more_iterations_than_the_reference(solve, name, guess):
    delta, steps, _, previous, extrapolated = ITERATIONS[name]
    summary = solve(case(name), "-rd_guess", guess, "-snes_atol", delta, "-ts_max_steps", steps).summary
    assert summary["iterations"] / steps <= 1.2 * (previous if guess == "previous" else extrapolated)


@long
@pytest.mark.parametrize(
    ("name", "steps", "expected"),
    [("allen-cahn-disk", 3000, 1.6), ("sixth-order", 3000, 5.5), ("schnakenberg", 5000, 1.4)],
)
def test_long_runs_take_no_more_iterations_than_the_reference(solve, name, steps, expected):
    summary = solve(case(name), "-snes_atol", ITERATIONS[name][0], "-ts_max_steps", steps).summary
    assert summary["iterations"] / steps <= 1.2 * expected


def test_seven_circles_vanish_on_time_keep_their_mass_and_lose_energy(solve):
    results = solve(case("cahn-hilliard-circles"), "-snes_atol", 1e-7)
    (first,), (second,) = (probe["crossings"] for probe in results.summary["probes"])
    assert 6.340 <= first <= 6.345
    assert 25.995 <= second <= 26.000
    assert results.summary["iterations"] / 6000 <= 1.2 * 4.2
    assert np.ptp(results.column("u_mean")) < 1e-12
    assert abs(results.field().mean() - results.field(snapshot=0).mean()) < 1e-12
    assert np.all(np.diff(results.column("energy")) < 0)


@long
@pytest.mark.parametrize("solver", ["pdhg", "newton-krylov"])
def test_wolf_deer_converges_throughout_at_the_papers_step(solve, solver):
    summary = solve(case("wolf-deer"), *FIXED, "-rd_solver", solver).summary
    assert (summary["steps"], summary["rejected_steps"]) == (500, 0)
