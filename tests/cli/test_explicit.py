"""Runs with explicit steps: on ranks and threads, resumed, and refused."""

import numpy as np
import pytest
from folders import resume

# It is explicit while its phases part, and implicit once they have come to rest.
QUENCH = ("-rd_fields", "u", "-rd_equation_u", "1e-3*lap(u) + u - u^3", "-rd_domain", "0,1", "-rd_accuracy", 1e-4)
QUENCH += (
    "-rd_initial_u",
    "0.1*cos(2*pi*x) + 0.05*cos(4*pi*y)",
    "-da_grid_x",
    48,
    "-da_grid_y",
    48,
    "-ts_max_time",
    1e3,
)


def counts(results):
    return [results.summary[key] for key in ("steps", "rejected_steps", "iterations", "explicit_stages", "methods")]


@pytest.mark.parametrize(
    ("method", "flags"), [("rock4", ()), ("etd", ("-rd_laplacian", "spectral", "-ts_max_time", 60))]
)
def test_a_run_that_is_resumed_again_and_again_makes_the_same_moves(solve, method, flags):
    unbroken = solve(*QUENCH, *flags)
    assert unbroken.summary["explicit_stages"] > 0 and unbroken.summary["iterations"] > 0
    assert f"explicit steps, of {method}" in unbroken.stdout and method in (unbroken.folder / "report.html").read_text()
    results, steps = solve(*QUENCH, *flags, "-ts_max_steps", 3), unbroken.summary["steps"]
    for last in (steps // 3, 2 * steps // 3, steps - 3, 10 * steps):
        results = resume(results.folder, "-ts_max_steps", last)
    assert counts(results) == counts(unbroken)
    np.testing.assert_allclose(results.column("time"), unbroken.column("time"), rtol=1e-9)
    np.testing.assert_allclose(results.field(), unbroken.field(), atol=1e-10)
    assert counts(solve(unbroken.folder / "run.opts")) == counts(unbroken)


def test_the_moves_are_logged(solve):
    log = solve(*QUENCH, "-info", ":rd").stdout
    assert log.index("the steps become explicit") < log.rindex("the steps become implicit")


@pytest.mark.parametrize("scheme", ["rock4", "rk"])
def test_ranks_and_threads_change_only_round_off(solve, scheme):
    flags = (*QUENCH, "-ts_type", scheme, "-ts_max_time", 1, "-da_grid_x", 250, "-da_grid_y", 201)
    alone = solve(*flags, env={"OMP_NUM_THREADS": "1"})
    for other in (solve(*flags, ranks=2), solve(*flags, env={"OMP_NUM_THREADS": "3", "OMP_WAIT_POLICY": "passive"})):
        np.testing.assert_allclose(other.field(), alone.field(), atol=1e-9 if scheme == "rock4" else 1e-4)


def test_ranks_and_threads_change_only_the_round_off_of_exponential_steps(solve):
    flags = ("-rd_model", "gray-scott", "-rd_laplacian", "spectral", "-rd_accuracy", 1e-4, "-ts_max_time", 30)
    flags += (
        "-rd_let_spot",
        "exp(-50*((x - 1)^2 + 2*(y - 1)^2))",
        "-rd_initial_u",
        "1 - spot/2",
        "-rd_initial_v",
        "spot/4",
    )
    flags += ("-rd_domain", "0,2.5", "-da_grid_x", 150, "-da_grid_y", 125)
    alone = solve(*flags, env={"OMP_NUM_THREADS": "1"})
    assert alone.summary["iterations"] == 0
    for other in (solve(*flags, ranks=2), solve(*flags, env={"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"})):
        assert counts(other) == counts(alone)
        np.testing.assert_allclose(other.field(), alone.field(), atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("-rd_upper_u", 2), "does not suit bounds"),
        (("-rd_fields", "u,w", "-rd_constraint_w", "w - u"), "does not suit -rd_constraint_w"),
        (("-rd_objective", "mean(u)", "-rd_gradient", "u"), "no derivatives of the steps of rock4"),
    ],
)
def test_what_rock4_cannot_do_is_refused(refuse, flags, cause):
    assert cause in refuse(*QUENCH, "-ts_type", "rock4", *flags)


def test_a_fixed_step_that_is_far_too_stiff_for_rock4_fails_at_once(solve):
    flags = (*QUENCH[:6], "-rd_equation_u", "lap(u) - 1e14*u^3", "-rd_initial_u", 1, "-da_grid_x", 8, "-da_grid_y", 8)
    assert "too stiff" in solve(*flags, "-ts_type", "rock4", "-ts_dt", 0.1, status=1, timeout=20).stderr
