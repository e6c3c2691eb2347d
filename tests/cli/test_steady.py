"""Steady states and branches from the command: their files and statuses, on one rank and on two."""

import math
import signal
import subprocess
import time

import pytest
from conftest import ENVIRONMENT, RDSOLVE, Results, execute

BRATU = "-rd_fields u -rd_equation_u lap(u)+p*exp(u) -rd_initial_u 0 -rd_bc dirichlet -rd_target_error none".split()
LINE = "-rd_dim 1 -da_grid_x 100".split()


def test_two_ranks_switch_branches_with_a_conserved_total_on_a_ring(solve):
    """Cahn and Hilliard's first wave is unstable where 3 m^2 < 1 - 0.01 k^2."""
    results = solve(
        *"-rd_fields u -rd_equation_u lap(u^3-u-0.01*lap(u)) -rd_param_m 0.6 -rd_initial_u m -rd_dim 1".split(),
        *"-da_grid_x 32 -rd_laplacian spectral -rd_continue m,0.4 -rd_continue_depth 1 -rd_target_error none".split(),
        ranks=2,
    )
    point = results.summary["bifurcations"][0]
    assert (point["kind"], point["multiplicity"], point["branch"]) == ("branch", 2, 0)
    assert point["parameter"] == pytest.approx(math.sqrt((1 - 0.04 * math.pi**2) / 3), rel=1e-6)
    rows = results.table("branch.csv")
    assert len(rows) == len(results.snapshots) and rows[-1]["branch"] == "1"
    assert all(float(row["u_mean"]) == pytest.approx(float(row["parameter"]), abs=1e-8) for row in rows)


def test_beyond_the_fold_there_is_no_steady_state(solve):
    results = solve(*BRATU, *LINE, "-rd_param_p", 3.6, "-rd_steady", status=1)
    assert results.summary["status"] == "failed" and "beyond a fold" in results.stderr


def test_a_parameter_that_makes_the_problem_ill_posed_ends_the_branch_with_that_cause(solve):
    flags = "-rd_fields u -rd_equation_u d*lap(u)+1-u -rd_param_d 1 -rd_initial_u 1 -rd_dim 1 -da_grid_x 8".split()
    results = solve(*flags, "-rd_continue", "d,-1", status=1)
    assert "ill-posed" in results.stderr and results.summary["branches"][0]["ending"] == "failed"
    assert float(results.table("branch.csv")[-1]["parameter"]) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"), [("-rd_continue p", "the value to end at"), ("-rd_continue_depth 1", "needs -rd_continue")]
)
def test_a_bad_request_writes_nothing(refuse, flags, cause):
    assert cause in refuse(*BRATU, *LINE, "-rd_param_p", 0, *flags.split())


def test_a_run_in_time_is_polished_on_a_resume(solve):
    first = solve(*BRATU, *LINE, "-rd_param_p", 1, "-ts_max_time", 0.1, "-rd_accuracy", 1e-3)
    steps = first.summary["steps"]
    execute(RDSOLVE, "-rd_resume", first.folder, "-rd_steady")
    assert first.summary["steps"] == steps + 1 and len(first.snapshots) == 3
    assert first.field().max() == pytest.approx(0.140539, abs=1e-5)  # 2 log cosh a, where 8 a^2 = cosh^2 a


def test_a_branch_that_is_interrupted_goes_on_to_its_fold(tmp_path):
    flags = [*BRATU, *"-da_grid_x 64 -da_grid_y 64 -rd_param_p 0 -rd_continue p,10 -rd_stop maximum(u)>2".split()]
    results = Results(tmp_path / "run")
    with subprocess.Popen([RDSOLVE, *flags, "-rd_output_dir", results.folder], env=ENVIRONMENT) as process:
        while process.poll() is None and len(results.snapshots) < 2:
            time.sleep(0.002)
        process.send_signal(signal.SIGINT)
    execute(RDSOLVE, "-rd_resume", results.folder)
    assert [point["parameter"] for point in results.summary["bifurcations"]] == pytest.approx([6.808124], abs=3e-3)
    assert [int(row["point"]) for row in results.table("branch.csv")] == list(range(len(results.snapshots)))
