"""Bounds from the command: what is refused, resuming, two ranks and -rd_compare."""

import numpy as np
import pytest
from folders import resume

LINE = ("-rd_dim", 1, "-da_grid_x", 8, "-ts_max_time", 1)
ONE = ("-rd_fields", "u", "-rd_equation_u", "lap(u) - k", "-rd_param_k", 1, "-rd_initial_u", 0.5, *LINE)
THREE = ("-rd_fields", "a,b,c", *(word for f in "abc" for word in (f"-rd_equation_{f}", f"lap({f})")), *LINE)
EVEN = tuple(word for f in "abc" for word in (f"-rd_initial_{f}", "1/3"))
PLANE = ("-da_grid_x", 16, "-da_grid_y", 12, "-rd_bc", "noflux")
QUENCH = (
    *(
        "-rd_fields",
        "u",
        "-rd_equation_u",
        "lap(multiplier(u) - u - 0.1^2*lap(u))",
        "-rd_lower_u",
        -1,
        "-rd_upper_u",
        1,
    ),
    *("-rd_initial_u", "max(-1, min(1, 0.1 + 2*cos(pi*x)*cos(pi*y) + x - 0.5))", *PLANE),
)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (
            (*ONE, "-rd_lower_u", "x", "-rd_upper_u", 0.6),
            "lower bound of u, 0.625, is above its upper bound, 0.6, at x",
        ),
        ((*ONE, "-rd_lower_u", 0.501), "-rd_initial_u: the initial condition of u is 0.5 at x = 0, which is below"),
        ((*ONE, "-rd_upper_u", "sqrt(x - 0.5)"), "-rd_upper_u is not finite"),
        ((*THREE, *EVEN, "-rd_simplex", "a,b;b,c"), "b is in two simplices"),
        ((*THREE, *EVEN, "-rd_simplex", "a,b"), "add up to 0.666666667"),
        ((*ONE, "-rd_equation_u", "lap(u) - multiplier(u)"), "has no bounds"),
        ((*ONE, "-rd_lower_u", 0, "-rd_equation_u", "lap(u) + multiplier(u)"), "change its sign"),
        ((*THREE, *EVEN, "-rd_lower_a", 0, "-rd_equation_b", "multiplier(a)"), "nothing holds a"),
        ((*ONE, "-rd_lower_u", 0, "-ts_type", "cn"), "use beuler or bdf"),
        ((*ONE, "-rd_lower_u", 0, "-rd_solver", "anderson"), "does not apply"),
        ((*ONE, "-rd_lower_u", 0, "-rd_eigenvalues", 2), "-rd_eigenvalues does not apply to bounds"),
        ((*ONE[:-2], "-rd_lower_u", 0, "-rd_continue", "k,2"), "-rd_continue does not apply to bounds"),
        ((*ONE, "-rd_lower_u", 0, "-rd_objective", "mean(u)", "-rd_gradient", "k"), "with bounds"),
    ],
)
def test_what_cannot_be_kept_is_refused_with_its_cause(refuse, flags, cause):
    assert cause in " ".join(refuse(*flags).split())


def test_round_off_in_an_initial_condition_is_projected_away(solve):
    assert solve(*ONE, "-rd_upper_u", "0.5 - 1e-15", "-ts_dt", 1).field(snapshot=0).max() == 0.5 - 1e-15


def test_bounds_that_cross_later_end_the_run(solve):
    failed = solve(*ONE, "-rd_lower_u", "2*t", "-rd_upper_u", 1, "-ts_dt", 0.2, status=None)
    assert failed.summary["status"] == "failed" and "above its upper bound" in failed.stderr


@pytest.mark.parametrize("stepping", [("-ts_dt", 1e-3), ("-rd_accuracy", 1e-3, "-rd_preconditioner", "lu")], ids=str)
def test_a_resumed_run_ends_as_an_unbroken_one(solve, stepping):
    flags = (*QUENCH, *stepping, "-ts_max_time", 0.02)
    resumed = resume(solve(*flags, "-ts_max_steps", 12).folder, "-ts_max_steps", 1000)
    assert np.array_equal(resumed.field(), solve(*flags).field())


@pytest.mark.parametrize("reaction", ["u", "u - u^3/2"])
def test_a_run_by_projected_sor_is_resumed_exactly(solve, reaction):
    flags = ("-rd_fields", "u", "-rd_equation_u", f"lap(u) + 100*({reaction})", "-rd_lower_u", -1, "-rd_upper_u", 1)
    flags += ("-rd_initial_u", "max(-1, min(1, 8*(0.6 - hypot(x, y))))", *PLANE, "-ts_max_time", 0.05)
    flags += ("-rd_accuracy", 1e-4)
    whole, resumed = solve(*flags), resume(solve(*flags, "-ts_max_steps", 12).folder, "-ts_max_steps", 1000)
    assert whole.summary["methods"][-1]["solver"] == "newton-sor"
    assert np.array_equal(resumed.field(), whole.field())


def test_two_ranks_and_both_solvers_agree(solve):
    flags = (*QUENCH, "-ts_dt", 2e-3, "-ts_max_time", 4e-3)
    both = solve(*flags, "-rd_compare", "pdhg,newton-krylov", ranks=2)
    finished = {row["solver"]: row for row in both.table("compare.csv") if row["status"] == "finished"}
    assert {"pdhg", "newton-krylov"} <= set(finished)
    assert max(float(row["max_difference"]) for row in finished.values()) < 1e-6
    assert abs(both.field()).max() == 1 and abs(both.field() - solve(*flags).field()).max() < 1e-7
