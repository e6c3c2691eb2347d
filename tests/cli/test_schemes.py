"""Orders of convergence, conservation, and the ways of choosing steps."""

import numpy as np
import pytest
from conftest import case

SMOOTH = ["-rd_model", "cahn-hilliard", "-rd_param_a", 0.05, "-rd_dim", 1, "-rd_domain", "0,2*pi"]
SMOOTH += ["-rd_initial_u", "0.6*cos(x) + 0.2*sin(2*x) + 0.1", "-ts_max_time", 0.2]
HEAT = ["-rd_model", "allen-cahn", "-rd_param_a", 1, "-rd_param_b", 0]
SMALL = ["-da_grid_x", 48, "-da_grid_y", 40]


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


def test_differences_have_order_two_in_space(solve):
    exact = solve(*SMOOTH, "-da_grid_x", 256, "-rd_laplacian", "spectral", "-ts_dt", 0.01).field()
    errors = [
        abs(solve(*SMOOTH, "-da_grid_x", n, "-ts_dt", 0.01).field() - exact[:: 256 // n]).max() for n in (64, 128, 256)
    ]
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("laplacian", ["fd", "spectral"])
def test_a_mode_decays_by_its_eigenvalue_on_unequal_spacings_and_prime_sizes(solve, laplacian):
    results = solve(
        *HEAT, "-rd_dim", 3, "-da_grid_x", 7, "-da_grid_y", 11, "-da_grid_z", 5, "-rd_domain", "0,1,0,2,0,3",
        "-rd_bc", "periodic,neumann,dirichlet", "-rd_laplacian", laplacian, "-ts_dt", 0.01, "-ts_max_steps", 3,
        "-rd_initial_u", "sin(2*pi*x)*cos(3*pi*y/2)*sin(pi*z/3)",
    )  # fmt: skip
    k, h = np.pi * np.array([2, 1.5, 1 / 3]), np.array([1 / 7, 2 / 11, 3 / 5])
    rate = np.sum(k**2 if laplacian == "spectral" else (2 * np.sin(k * h / 2) / h) ** 2)
    assert results.field() == pytest.approx(results.field(snapshot=0) / (1 + 0.01 * rate) ** 3, abs=1e-9)


@pytest.mark.parametrize(("integrator", "order"), [("beuler", 1), ("cn", 2), ("bdf", 2), ("arkimex", 3)])
def test_integrators_have_their_order_in_time(solve, integrator, order):
    grid = ["-da_grid_x", 16, "-ts_type", integrator, "-snes_atol", 1e-11]
    fields = [solve(*SMOOTH, *grid, "-ts_dt", 0.2 / n).field() for n in (40, 80, 160)]
    changes = [abs(a - b).max() for a, b in zip(fields[:-1], fields[1:], strict=True)]
    assert orders(changes) == pytest.approx(order, abs=0.2)


def test_backward_euler_in_place_is_petscs(solve):
    ours, petscs = (solve(*SMOOTH, "-ts_dt", 0.01, *more) for more in ([], ["-ts_type", "theta", "-ts_theta_theta", 1]))
    assert ours.field() == pytest.approx(petscs.field(), abs=1e-9)


@pytest.mark.parametrize(("name", "dt"), [("allen-cahn-disk", 0.1), ("cahn-hilliard-circles", 0.5)])
def test_convex_splitting_lowers_the_energy_at_100_times_the_papers_step(solve, name, dt):
    results = solve(case(name), "-rd_splitting", "convex", "-ts_dt", dt, "-ts_max_steps", 8, "-rd_output_times", 30)
    assert results.column("dt")[1:] == [dt] * 8
    assert np.all(np.diff(results.column("energy")) < 0)


def test_sixth_order_keeps_its_mass_and_loses_energy(solve):
    results = solve(case("sixth-order"), *SMALL, "-ts_max_steps", 200)
    assert np.ptp(results.column("u_mean")) < 1e-12
    assert np.all(np.diff(results.column("energy")) < 0)


def test_a_failed_solve_is_retried_counted_and_warned_of_and_the_step_returns(solve):
    results = solve(case("cahn-hilliard-circles"), *SMALL, "-ts_dt", 0.02, "-ts_max_time", 0.5, "-snes_max_it", 25)
    steps = results.column("dt")[1:]
    assert steps[0] < 0.02 and 0.02 in steps
    assert results.summary["rejected_steps"] > 0
    assert results.summary["iterations"] == sum(results.column("iterations"))
    assert results.summary["time"] == 0.5
    assert "retried" in results.stderr


def test_steps_follow_the_iteration_count(solve):
    rule = ["-ts_adapt_iterations_shrink_above", 9, "-ts_adapt_iterations_grow_below", 6]
    results = solve(
        case("cahn-hilliard-circles"), *SMALL, "-ts_adapt_type", "iterations", *rule,
        "-ts_adapt_iterations_factor", 0.5, "-ts_adapt_dt_max", 0.005, "-ts_max_steps", 60,
    )  # fmt: skip
    dt, iterations = np.array(results.column("dt")[1:]), np.array(results.column("iterations")[1:])
    factor = np.where(iterations > 9, 0.5, np.where((iterations < 6) & (dt < 0.005), 2, 1))[:-1]
    assert dt[1:] == pytest.approx(dt[:-1] * factor)
    assert {0.5, 2} <= set(factor)


def test_fixed_steps_land_on_snapshots_and_the_end(solve):
    results = solve(*SMOOTH, "-ts_dt", 0.03, "-rd_output_times", 0.05, "-rd_output_interval", 0.15)
    assert results.column("time") == pytest.approx([0, 0.03, 0.05, 0.08, 0.11, 0.14, 0.15, 0.18, 0.2], abs=1e-15)
    assert len(results.snapshots) == 4


def test_changes_below_the_solvers_tolerance_still_add_up(solve):
    results = solve(
        "-rd_fields", "u", "-rd_equation_u", 1e-9, "-rd_initial_u", 1, "-rd_dim", 1, "-rd_guess", "previous"
    )
    assert results.field() - 1 == pytest.approx(1e-9, rel=1e-3)


def test_a_steady_state_ends_the_run(solve):
    results = solve(
        *HEAT,
        "-rd_dim",
        1,
        "-rd_initial_u",
        "1 + cos(2*pi*x)",
        "-ts_max_time",
        9,
        "-ts_dt",
        1e-3,
        "-rd_steady_tolerance",
        1e-4,
    )
    assert results.summary["status"] == "finished"
    assert (results.field().max() - 1) * 4 * np.pi**2 == pytest.approx(1e-4, rel=0.06)
    assert "steady" in results.stdout
