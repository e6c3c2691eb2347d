"""What is left out is chosen so that the answer is right."""

import numpy as np
import pytest

LINE = ("-rd_dim", 1, "-rd_fields", "u", "-da_grid_x", 8)
DECAY = (*LINE, "-rd_equation_u", "lap(u) - u", "-rd_initial_u", 1)


@pytest.mark.parametrize(
    ("rate", "start", "end", "answer"),
    [
        ("50*u*(1 - u)", 1e-3, 500, 1),
        ("3e4*exp(-1e4*t)", 0, 60, 3),
        ("-1e-9*u^2", 2, 4e9, 2 / 9),
        ("u*cos(t)", 1, 100, np.exp(np.sin(100))),
    ],
)
def test_a_run_that_names_no_step_is_right_to_a_thousandth(solve, rate, start, end, answer):
    results = solve(*LINE, "-rd_equation_u", f"lap(u) + {rate}", "-rd_initial_u", start, "-ts_max_time", end)
    np.testing.assert_allclose(results.field(), answer, rtol=1e-3)


@pytest.mark.parametrize("integrator", ["beuler", "cn", "arkimex", "rk"])
def test_a_named_integrator_has_its_error_controlled(solve, integrator):
    growth = ("-rd_equation_u", "u*(1 - u)", "-rd_initial_u", 0.01, "-ts_max_time", 3000, "-rd_output_times", 5)
    results = solve(*LINE, *growth, "-ts_type", integrator)
    np.testing.assert_allclose(results.field("u", 1), 1 / (1 + 99 * np.exp(-5)), rtol=3e-3)
    np.testing.assert_allclose(results.field(), 1, rtol=1e-3)


@pytest.mark.parametrize("flag", ["-ts_rtol", "-ts_atol"])
def test_petscs_tolerances_name_the_accuracy(solve, flag):
    results = solve(*DECAY, flag, 1e-11)
    assert results.column("time") == solve(*DECAY, "-rd_accuracy", 1e-11).column("time")
    np.testing.assert_allclose(results.field(), np.exp(-1), rtol=1e-9)


@pytest.mark.parametrize(
    "flags", [("-ts_type", "euler"), ("-ts_adapt_type", "none"), ("-rd_equation_u", "lap(u) - old(u)")]
)
def test_a_step_that_nothing_can_choose_is_asked_for(refuse, flags):
    assert "give the step with -ts_dt" in refuse(*DECAY, *flags)


@pytest.mark.parametrize(
    ("flags", "solver"),
    [
        (("-snes_max_it", 50, "-snes_rtol", 1e-9, "-snes_atol", 1e-12), "auto"),
        (("-snes_type", "pdhg", "-pc_type", "none"), "pdhg"),
        (("-rd_paper_tau", 0.5), "pdhg"),
        (("-pc_type", "lu"), "newton-krylov"),
        (("-rd_solver", "anderson", "-ksp_rtol", 0.1), "anderson"),
    ],
)
def test_only_a_solvers_own_flags_choose_it(solve, flags, solver):
    assert solve(*DECAY, "-ts_max_steps", 1, *flags).summary["solver"] == solver
