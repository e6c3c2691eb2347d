"""Solutions that are not as smooth as their past, and errors that a norm over the whole field hardly sees."""

import numpy as np
import pytest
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
