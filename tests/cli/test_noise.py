"""noise() against the statistics of the stochastic equations that it makes."""

import numpy as np
import pytest
from conftest import RDSOLVE, execute


def model(equation, n=64, length=32, dt=0.1, steps=1, first=0):
    grid = ["-da_grid_x", n, "-da_grid_y", n, "-rd_domain", f"0,{length}"]
    time = ["-ts_dt", dt, "-ts_max_time", dt * steps]
    return ["-rd_fields", "u", "-rd_equation_u", equation, "-rd_initial_u", first, *grid, *time]


def assert_variance(values, expected):
    """Within four standard errors, for independent Gaussian values of mean 0."""
    assert np.mean(values**2) == pytest.approx(expected, rel=4 * np.sqrt(2 / values.size))


@pytest.mark.parametrize(("n", "dt", "integrator"), [(64, 0.1, "beuler"), (128, 0.1, "euler"), (128, 0.025, "beuler")])
def test_a_random_walk_spreads_as_time_over_the_cell_volume(solve, n, dt, integrator):
    u = solve(*model("noise()", n=n, dt=dt, steps=round(0.4 / dt)), "-ts_type", integrator).field()
    assert_variance(u, 0.4 / (32 / n) ** 2)


def test_a_step_that_is_cut_short_draws_for_its_own_length(solve):
    u = solve(*model("noise()", n=128, length=128, dt=1), "-ts_max_time", 1.25, "-rd_output_times", 0.25).field()
    assert_variance(u, 1.25)


def test_draws_are_gaussian_and_independent_unless_named(solve):
    others = ["-rd_equation_v", "kick", "-rd_equation_w", "noise()", "-rd_initial_v", 0, "-rd_initial_w", 0]
    results = solve(*model("kick", n=128, length=128, dt=1), "-rd_fields", "u,v,w", "-rd_let_kick", "noise()", *others)
    u, v, w = map(results.field, "uvw")
    assert np.allclose(u, v, atol=1e-12)
    assert np.mean(u**4) == pytest.approx(3, abs=4 * np.sqrt(96 / u.size))
    for other in (1, w, np.roll(u, 1, 0), np.roll(u, 1, 1)):
        assert abs(np.mean(u * other)) < 4 / np.sqrt(u.size)


def test_a_factor_is_taken_at_the_start_of_the_step_and_the_drift_at_its_end(solve):
    kick = solve(*model("noise()", n=16)).field()
    u = solve(*model("u*(noise() - 50)", n=16, first=2), "-snes_rtol", 1e-12).field()
    assert np.allclose(u, 2 * (1 + kick) / (1 + 50 * 0.1), atol=1e-9)


def test_geometric_brownian_motion_keeps_its_mean_as_ito_has_it(solve):
    u = solve(*model("u*noise()", n=128, length=128, dt=0.02, steps=25, first=1)).field()
    assert u.mean() == pytest.approx(1, abs=4 * np.sqrt((np.exp(0.5) - 1) / u.size))  # Stratonovich: 1.28


@pytest.mark.parametrize("boundaries", ["periodic", "noflux"])
def test_a_noisy_flux_keeps_the_total_and_reaches_the_shortest_wave(solve, boundaries):
    u = solve(*model("div(vec(noise(), noise()))", n=128, length=64), "-rd_bc", boundaries).field()
    face = 0.1 / 0.5**4  # the variance of what crosses one
    assert abs(u.mean()) < 1e-12
    assert np.mean(u[1:-1, 1:-1] ** 2) == pytest.approx(4 * face, rel=0.05)
    assert np.mean(u[:, 1:] * u[:, :-1]) == pytest.approx(-face, rel=0.15)  # 0 if it were drawn at the points


NOISY = model("lap(u) + u - u^3 + 0.3*u*noise() + 0.1*div(vec(noise(), noise()))", n=21, steps=6, first=0.5)


def test_the_fields_depend_on_the_seed_and_not_on_ranks_or_a_resume(solve, tmp_path):
    flags = [*NOISY, "-rd_bc", "noflux", "-snes_rtol", 1e-11]
    whole = solve(*flags).field()
    assert np.std(whole - solve(*flags, "-rd_seed", 7).field()) > 0.01
    assert np.allclose(solve(*flags, "-da_processors_x", 2, ranks=2).field(), whole, rtol=0, atol=1e-9)
    assert np.allclose(solve(*flags, ranks=3).field(), whole, rtol=0, atol=1e-9)
    half = solve(*flags, "-ts_max_steps", 3)
    execute(RDSOLVE, *flags, "-ts_max_steps", 6, "-rd_resume", half.folder, cwd=tmp_path)
    assert half.summary["steps"] == 6
    assert np.allclose(half.field(), whole, rtol=0, atol=1e-9)


def test_a_step_that_fails_is_not_tried_again_with_less_noise(solve):
    results = solve(*model("u^2 + noise()", n=8, dt=1, first=5), status=1)
    assert results.summary["steps"] == 0
    assert "noise" in results.stderr


@pytest.mark.parametrize("flags", [("-rd_accuracy", 1e-3), ("-ts_type", "bdf"), ("-ts_adapt_type", "iterations")])
def test_steps_that_would_not_be_ito_are_refused(refuse, flags):
    assert "noise" in refuse(*NOISY, *flags)
