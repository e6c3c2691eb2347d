"""Solutions that are not as smooth as their past, and errors that a norm over the whole field hardly sees."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf

ROD = ("-rd_dim", 1, "-rd_bc", "neumann")
CONTROLLED = ("-rd_accuracy", 1e-4)


def test_each_of_a_train_of_short_pulses_delivers_its_heat(solve):
    source = "exp(-((mod(t, 1e-6) - 5e-7)/1e-11)^2)/(1e-11*sqrt(pi))"
    results = solve(
        *(*ROD, *CONTROLLED, "-da_grid_x", 20, "-rd_domain", "0,2e-5", "-ts_max_time", 5e-6, "-rd_fields", "T"),
        *("-rd_equation_T", f"1e-5*lap(T) + 10*(x < 2e-6)*{source}", "-rd_initial_T", 293),
    )
    assert results.field("T").mean() - 293 == pytest.approx(5, rel=5e-3)


def lap(u):
    return np.diff(u, 2, prepend=u[0], append=u[-1]) * len(u) ** 2


LOOSE = ("-rd_accuracy", 2e-3)
EACH_WAY = pytest.mark.parametrize(
    ("flags", "ranks"), [(LOOSE, 1), (LOOSE, 2), ((*LOOSE, "-rd_solver", "pdhg"), 1), (("-ts_dt", 2e-3), 1)]
)


@EACH_WAY
def test_an_adsorbent_takes_no_more_than_its_sites(solve, flags, ranks):
    """So fast a reaction is at equilibrium, and only the total w = c + q has to be followed."""
    first = 3.0 * (np.arange(60) < 18)

    def free(w):
        return (w - 1.0001 + np.sqrt((w - 1.0001) ** 2 + 4e-4 * w)) / 2

    total = solve_ivp(lambda _, w: 0.01 * lap(free(w)), (0, 2), first, rtol=1e-6, atol=1e-9).y[:, -1]
    results = solve(
        *(*ROD, "-da_grid_x", 60, "-ts_max_time", 2, "-rd_fields", "c,q", "-rd_let_r", "1e6*(c*(1 - q) - 1e-4*q)"),
        *("-rd_equation_c", "0.01*lap(c) - r", "-rd_equation_q", "r", "-rd_initial_c", "3*(x < 0.3)"),
        *("-rd_initial_q", 0, *flags),
        ranks=ranks,
    )
    assert results.field("c") == pytest.approx(free(total), abs=0.01)
    assert results.field("q").max() < 1


@pytest.mark.parametrize("solver", ["auto", "pdhg", "newton-krylov"])
def test_two_species_that_compete_for_sites_do_not_overfill_them(solve, solver):
    flags = [*ROD, "-da_grid_x", 60, "-ts_max_time", 1, "-rd_fields", "a,b,p,q", "-rd_solver", solver, *LOOSE]
    for free, bound, release, first in (("a", "p", 10, "2*(x < 0.3)"), ("b", "q", 300, "3*(x > 0.7)")):
        rate = f"(1e6*{free}*(1 - p - q) - {release}*{bound})"
        flags += [f"-rd_equation_{free}", f"0.02*lap({free}) - {rate}", f"-rd_equation_{bound}", rate]
        flags += [f"-rd_initial_{free}", first, f"-rd_initial_{bound}", 0]
    results = solve(*flags)
    assert (results.field("p") + results.field("q")).max() < 1.001
    assert (results.field("a") + results.field("p")).mean() == pytest.approx(0.6, rel=1e-3)


@pytest.mark.parametrize("inhibitor", [("-rd_constraint_v", "v - u"), ("-rd_equation_v", "1e3*(u - v)")])
def test_a_fast_inhibitor_or_an_absent_invader_does_not_hold_the_steps_short(solve, inhibitor):
    results = solve(
        *(*ROD, *CONTROLLED, "-da_grid_x", 8, "-ts_max_time", 1e5, "-rd_fields", "u,v,w", *inhibitor),
        *("-rd_equation_u", "u^2*(1 - v) + 10*(u - v)", "-rd_equation_w", "w*(u - w)"),
        *("-rd_initial_u", "0.5 + x", "-rd_initial_v", "0.5 + x", "-rd_initial_w", 0, "-ts_max_steps", 600),
    )
    assert results.summary["time"] == 1e5 and results.summary["failed_solves"] == 0
    assert results.field("u") == pytest.approx(1, abs=1e-4)


@EACH_WAY
def test_a_sink_of_even_order_does_not_drain_a_field_below_zero(solve, flags, ranks):
    first = 1 + 0.6 * np.cos(np.pi * (np.arange(60) + 0.5) / 60)
    expected = solve_ivp(
        lambda _, u: 0.01 * lap(u) - u * abs(u) / (1e-8 + u * u), (0, 1.2), first, "LSODA", rtol=1e-7, atol=1e-9
    ).y[:, -1]
    results = solve(
        *(*ROD, "-da_grid_x", 60, "-ts_max_time", 1.2, "-rd_fields", "u", "-rd_initial_u", "1 + 0.6*cos(pi*x)"),
        *("-rd_equation_u", "0.01*lap(u) - u^2/(1e-8 + u^2)", *flags),
        ranks=ranks,
    )
    assert results.field() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("steps", [CONTROLLED, ("-ts_dt", 1e-3)])
def test_such_a_field_may_still_be_driven_below_zero(solve, steps):
    def rate(_, u):
        return lap(u) + 2 * 30**2 * (-1 - u) * (np.arange(30) == 0) - u * u / (0.01 + u * u)

    expected = solve_ivp(rate, (0, 0.2), np.zeros(30), "LSODA", rtol=1e-7, atol=1e-9).y[:, -1]
    results = solve(
        *("-rd_dim", 1, "-da_grid_x", 30, "-ts_max_time", 0.2, "-rd_fields", "u", "-rd_initial_u", 0, *steps),
        *("-rd_equation_u", "lap(u) - u^2/(0.01 + u^2)", "-rd_wall_xlo_u", "value = -1", "-rd_wall_xhi_u", "noflux"),
    )
    assert results.field() == pytest.approx(expected, abs=2e-3)
    assert results.summary["failed_solves"] == 0


@pytest.mark.parametrize(
    ("flags", "ranks"),
    [(CONTROLLED, 1), (CONTROLLED, 2), ((*CONTROLLED, "-rd_solver", "pdhg"), 1), (("-ts_dt", 1e-4), 1)],
)
def test_a_fast_reaction_stops_when_a_reactant_runs_out(solve, flags, ranks):
    """With equal diffusivities a - b only diffuses, and the two do not coexist."""
    results = solve(
        *(*ROD, *flags, "-da_grid_x", 50, "-ts_max_time", 0.01, "-rd_fields", "a,b"),
        *("-rd_equation_a", "lap(a) - 1e9*a*b", "-rd_equation_b", "lap(b) - 1e9*a*b"),
        *("-rd_initial_a", "4*(x < 0.5)", "-rd_initial_b", "x > 0.5"),
        ranks=ranks,
    )
    excess = 1.5 - 2.5 * erf(((np.arange(50) + 0.5) / 50 - 0.5) / 0.2)
    assert results.field("a") == pytest.approx(np.maximum(excess, 0), abs=0.01)
    assert results.field("b") == pytest.approx(np.maximum(-excess, 0), abs=0.01)


@pytest.mark.parametrize("level", [0, 300])
def test_a_field_that_dies_away_is_as_right_on_any_level(solve, level):
    results = solve(
        *("-rd_dim", 1, "-da_grid_x", 16, "-rd_bc", "dirichlet", *CONTROLLED, "-ts_max_time", 1.2, "-rd_fields", "T"),
        *("-rd_equation_T", "lap(T)", "-rd_initial_T", f"{level} + 50*sin(pi*x)", "-rd_boundary_T", level),
    )
    left = 50 * np.cos(np.pi / 32) * np.exp(-1.2 * (32 * np.sin(np.pi / 32)) ** 2)
    assert results.field("T").max() - level == pytest.approx(left, rel=0.02)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_pulled_front_keeps_its_speed_over_a_long_way(solve, ranks):
    def rate(_, u):
        return np.diff(np.pad(u, 1, "edge"), 2) + u * (1 - u)

    first = 1.0 * (np.arange(240) < 5)
    expected = solve_ivp(rate, (0, 100), first, rtol=1e-7, atol=1e-60, first_step=1e-3).y[:, -1]
    results = solve(
        *(*ROD, *CONTROLLED, "-da_grid_x", 240, "-rd_domain", "0,240", "-ts_max_time", 100, "-rd_fields", "u"),
        *("-rd_equation_u", "lap(u) + u*(1 - u)", "-rd_initial_u", "x < 5"),
        ranks=ranks,
    )
    assert results.field("u") == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("flags", "length", "warns"),
    [
        (("-rd_laplacian", "spectral"), 120, True),
        (("-rd_preconditioner", "fft"), 120, True),
        (("-rd_laplacian", "spectral"), 30, False),
        ((), 120, False),
    ],
)
def test_round_off_on_an_unstable_ground_is_warned_of_unless_the_front_has_crossed_it(solve, flags, length, warns):
    results = solve(
        *(*ROD, *CONTROLLED, *flags, "-da_grid_x", 256, "-rd_domain", f"0,{length}", "-ts_max_time", 26),
        *("-rd_fields", "u", "-rd_equation_u", "lap(u) + u*(1 - u)", "-rd_initial_u", "exp(-x^2/4)"),
    )
    assert ("round-off may grow" in results.stderr) == warns


@pytest.mark.parametrize("rate", ["min(1, 1e8*c)", "tanh(1e6*c)", "max(c, 0)/(1e-6 + max(c, 0))", "(1 - exp(-1e5*c))"])
def test_a_sink_that_saturates_just_above_zero_finds_its_dead_core_promptly(solve, rate):
    results = solve(
        *(*ROD, *CONTROLLED, "-da_grid_x", 50, "-ts_max_time", 5, "-ts_max_steps", 600, "-rd_fields", "c"),
        *("-rd_equation_c", f"lap(c) - 8*{rate}", "-rd_initial_c", 1, "-rd_wall_xlo_c", "value = 1"),
    )
    assert results.column("time")[-1] == 5
    assert results.field("c") == pytest.approx(np.maximum(1 - (np.arange(50) + 0.5) / 25, 0) ** 2, abs=1e-3)


@pytest.mark.parametrize(
    ("solver", "steepness", "accuracy"), [("auto", 1e4, 1e-3), ("auto", 1e5, 1e-4), ("anderson", 2e4, 4e-4)]
)
def test_small_updates_deep_in_an_exponential_do_not_end_a_solve(solve, solver, steepness, accuracy):
    results = solve(
        *("-da_grid_x", 50, "-da_grid_y", 8, "-rd_bc", "neumann", "-rd_accuracy", accuracy, "-ts_max_time", 5),
        *("-rd_fields", "c", "-rd_equation_c", f"lap(c) - 8*(1 - exp(-{steepness}*c))", "-rd_initial_c", 1),
        *("-rd_wall_xlo_c", "value = 1", "-rd_solver", solver),
    )
    assert results.field("c")[0] == pytest.approx(np.maximum(1 - (np.arange(50) + 0.5) / 25, 0) ** 2, abs=1e-3)


@pytest.mark.parametrize("sink", ["tanh(2e6*u^2)", "(1 - exp(-2e6*u^2))"])
def test_a_sink_of_even_order_is_not_leapt_over(solve, sink):
    results = solve(
        *("-da_grid_x", 24, "-da_grid_y", 8, "-rd_bc", "neumann", "-rd_accuracy", 3e-3, "-ts_max_time", 3),
        *("-rd_fields", "u", "-rd_equation_u", f"1e-3*lap(u) - {sink}", "-rd_initial_u", "1 + cos(pi*x)/2"),
    )
    assert results.field() == pytest.approx(0, abs=1e-5)


def test_a_faint_pattern_is_timed_rightly_while_the_mean_drifts(solve):
    flags = ["-rd_fields", "u", "-rd_equation_u", "0.01*lap(u) + u - mean(u) + 1", "-rd_initial_u", "1e-5*cos(2*pi*x)"]
    results = solve(*flags, "-rd_dim", 1, "-da_grid_x", 32, "-ts_max_time", 15, "-rd_accuracy", 1e-4)
    rate = 1 - 0.01 * (64 * np.sin(np.pi / 32)) ** 2
    assert results.field().max() - 15 == pytest.approx(1e-5 * np.exp(15 * rate), rel=0.01)


def test_what_dies_away_towards_a_constant_comes_back_when_the_rate_turns(solve):
    flags = ["-rd_fields", "u", "-rd_equation_u", "lap(u) + sign(t - 8)*(u - 5)", "-rd_initial_u", 6, "-rd_dim", 1]
    results = solve(*flags, "-da_grid_x", 8, "-ts_max_time", 16, "-rd_accuracy", 1e-4)
    assert results.field() == pytest.approx(6, abs=0.02)
