"""-rd_target_error as the command has it: what it keeps, what it writes, and how it is interrupted."""

import signal

import numpy as np
import pytest
from conftest import RDSOLVE, Results, execute
from folders import check_every_file_opens, resume, running, wait_until

# Nagumo's front, whose speed is (1 - 2a)/sqrt(2) for the threshold a.
FRONT = (
    *("-rd_fields", "u", "-rd_equation_u", "lap(u) + u*(1 - u)*(u - 0.25)", "-rd_dim", 1, "-rd_domain", "0,100"),
    *("-rd_initial_u", "1/(1 + exp((x - 30)/sqrt(2)))", "-rd_bc", "noflux", "-ts_max_time", 50, "-rd_laplacian", "fd"),
)
PLATE = ("-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_bc", "dirichlet", "-rd_laplacian", "fd")
PLATE += ("-rd_initial_u", "sin(pi*x)*sin(5*pi*y)", "-ts_max_time", 0.004)


def true_error(results, end=50):
    u = results.field()
    x = (np.arange(len(u)) + 0.5) * 100 / len(u)
    return np.sqrt(np.mean((u - 1 / (1 + np.exp((x - 30 - end / np.sqrt(8)) / np.sqrt(2)))) ** 2))


def check_stated(results, end=50):
    stated = sum(results.summary["error"]["u"].values())
    assert stated / 10 < true_error(results, end) < 3 * stated


@pytest.mark.parametrize(("target", "ranks"), [(None, 1), (1e-4, 1), (1e-3, 2)])
def test_the_target_is_met_and_the_error_stated(solve, target, ranks):
    results = solve(*FRONT, *(("-rd_target_error", target) if target else ()), ranks=ranks)
    summary = results.summary
    assert summary["relative_error"] <= summary["target_error"] == (target or 1e-3)
    assert summary["points"] == [len(results.field())] and summary["warnings"] == []
    assert true_error(results) < 0.5 * summary["target_error"]  # the scale is about a half
    check_stated(results)
    assert "Estimated error" in results.stdout and f"{summary['points'][0]} points" in results.stdout


def test_only_the_accepted_runs_files_remain_and_they_repeat_it(solve):
    results = solve(*FRONT, "-rd_output_interval", 10)
    check_every_file_opens(results.folder)
    assert {results.field(snapshot=k).shape for k in range(6)} == {tuple(results.summary["points"])}
    assert len(results.snapshots) == 6 and results.column("step") == list(range(results.summary["steps"] + 1))
    assert np.array_equal(solve(results.folder / "run.opts").field(), results.field())


def test_a_named_grid_or_step_is_kept_and_both_parts_are_stated(solve):
    coarse = solve(*FRONT, "-da_grid_x", 100)
    assert coarse.summary["points"] == [100] and "named grid" in coarse.stdout + coarse.stderr
    assert coarse.summary["error"]["u"]["time"] < 1e-3 < coarse.summary["error"]["u"]["grid"]
    check_stated(coarse)
    long = solve(*FRONT, "-ts_dt", 0.5)
    assert long.summary["steps"] == 100 and "-ts_dt" in long.stdout + long.stderr
    check_stated(long)


def test_a_run_that_names_its_grid_and_its_steps_takes_one_pass(solve):
    for flags in (
        ("-da_grid_x", 64, "-ts_dt", 1),
        ("-da_grid_x", 64, "-rd_accuracy", 1e-3),
        ("-rd_target_error", "None"),
    ):
        assert not {"passes", "error", "target_error"} & solve(*FRONT, *flags).summary.keys()


def test_a_named_accuracy_is_a_ceiling_and_may_be_the_target(solve):
    assert solve(*FRONT, "-rd_accuracy", 1e-9).summary["accuracy"] == 1e-9
    assert solve(*FRONT, "-rd_accuracy", 1e-2).summary["target_error"] == 1e-2


def test_each_axis_gets_the_points_that_it_needs(solve):
    nx, ny = solve(*PLATE).summary["points"]
    assert ny >= 2 * nx
    results = solve(*PLATE, "-da_grid_x", 20)
    assert results.summary["points"][0] == 20 and results.summary["points"][1] > 100


def test_a_target_beyond_the_limit_says_first_what_was_reached_and_what_more_would_cost(solve):
    results = solve(*FRONT, "-rd_target_error", 1e-7, "-rd_target_work", 1e6)
    (warning,) = results.summary["warnings"]
    assert "above the target" in warning and "-rd_target_work" in warning and warning in results.stderr
    assert results.summary["relative_error"] > 1e-7
    check_stated(results)


def test_a_sample_is_resolved_and_not_compared(solve):
    stripes = "0.3*u - u - 2*lap(u) - lap(lap(u)) - u^3"
    flags = ("-rd_fields", "u", "-rd_equation_u", stripes, "-rd_initial_u", "random(-0.1, 0.1)", "-rd_dim", 1)
    summary = solve(*flags, "-rd_domain", "0,1000", "-ts_max_time", 200).summary
    assert "error" not in summary and summary["points"][0] > 3 * 1000 / (2 * np.pi)
    assert summary["fields"]["u"]["rms"] == pytest.approx(np.sqrt(2 * 0.3 / 3), rel=0.02)


def test_chaos_is_followed_for_as_long_as_it_can_be(solve):
    """Lorenz's system, whose errors grow as exp(0.9 t)."""
    flags = ["-rd_fields", "a,b,c", "-rd_dim", 1, "-da_grid_x", 2, "-ts_max_time", 300]
    for name, rate in {"a": "10*(b - a)", "b": "a*(28 - c) - b", "c": "a*b - 8*c/3"}.items():
        flags += [f"-rd_equation_{name}", rate, f"-rd_initial_{name}", {"a": -6, "b": -8, "c": 27}[name]]
    results = solve(*flags)
    assert 2 < results.summary["predictable_until"] < 30 and "error" not in results.summary
    assert "only its statistics" in results.stdout


def test_a_blow_up_is_not_refined_without_end(solve):
    flags = ("-rd_fields", "u", "-rd_equation_u", "lap(u) + u^2", "-rd_initial_u", 1, "-rd_dim", 1, "-ts_max_time", 2)
    summary = solve(*flags, status=1).summary
    assert summary["time"] == pytest.approx(1, abs=1e-3) and summary["points"][0] <= 512


def test_an_extended_run_keeps_its_grid_and_states_its_new_error(solve):
    first = solve(*FRONT)
    points = first.summary["points"]
    longer = resume(first.folder, "-ts_max_time", 100)
    assert longer.summary["points"] == points
    check_stated(longer, 100)


def test_a_run_that_is_interrupted_in_a_trial_resumes(solve, tmp_path):
    flags = (*FRONT, "-rd_equation_u", "lap(u) + u*(1 - u)*(u - 0.25) + 1e-3*sin(100*t)")
    folder = tmp_path / "stopped"
    with running(*flags, "-rd_output_dir", folder, "-info", f"{tmp_path}/log:rd") as process:
        wait_until(process, lambda: any("A trial" in log.read_text() for log in tmp_path.glob("log*")))
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert process.returncode == 128 + signal.SIGINT and Results(folder).summary["status"] == "interrupted"
    assert np.array_equal(resume(folder).field(), solve(*flags).field())


@pytest.mark.parametrize("value", ["0", "-1e-3", "small", "2", "1e-20"])
def test_a_target_that_is_not_a_positive_number_is_refused(refuse, value):
    assert "-rd_target_error" in refuse(*FRONT, "-rd_target_error", value)


def test_a_target_needs_an_end(tmp_path):
    flags = ("-rd_model", "allen-cahn", "-ts_max_steps", 3, "-rd_target_error", 1e-3)
    assert "-ts_max_time" in execute(RDSOLVE, *flags, cwd=tmp_path, status=2).stderr
