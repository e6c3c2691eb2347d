"""Error-controlled steps, against Church et al. (2019) and closed forms; and runs that must fail."""

import os
import pty
import subprocess

import h5py
import numpy as np
import pytest
from conftest import ENVIRONMENT, RDSOLVE, case
from folders import resume
from scipy.fft import dct, idct

POINT = ["-rd_fields", "u", "-rd_dim", 1, "-da_grid_x", 4]


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("church-1", [48.1611]),
        pytest.param("church-2", [6.3386, 26.010], marks=pytest.mark.long),
        ("church-3", [8318.63]),
    ],
)
def test_church_benchmarks(solve, name, times):
    results = solve(case(name), timeout=900)
    assert [probe["crossings"][0] for probe in results.summary["probes"]] == pytest.approx(times, rel=5e-4)
    assert results.summary["steps"] <= 10000
    assert max(results.column("dt")) > 100 * results.column("dt")[1]


def test_the_error_falls_with_the_tolerance(solve):
    tolerances = np.array([1e-3, 1e-5, 1e-7])
    *runs, converged = (
        solve(case("church-1"), "-da_grid_x", 64, "-da_grid_y", 64, "-ts_max_time", 20, "-rd_accuracy", tol)
        for tol in (*tolerances, 1e-9)
    )
    errors = np.array([abs(run.field() - converged.field()).max() for run in runs])
    assert all(errors < 5 * tolerances)
    # The errors of the steps can cancel, so the rate is judged over the whole range.
    assert all(np.diff(errors) < 0) and errors[0] > 1000 * errors[2]


@pytest.mark.parametrize("start", [0, 7])
def test_a_jump_diffuses_in_few_steps_and_a_resumed_run_agrees(solve, start):
    flags = ["-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_initial_u", "x < 0.3", "-rd_dim", 1, "-da_grid_x", 400]
    flags += ["-rd_bc", "neumann", "-rd_accuracy", 1e-5, "-ts_init_time", start, "-ts_max_time", start + 0.03]
    whole = solve(*flags)
    rates = (800 * np.sin(np.arange(400) * np.pi / 800)) ** 2
    assert whole.field() == pytest.approx(idct(dct(np.arange(400) < 120) * np.exp(-0.03 * rates)), abs=5e-5)
    assert whole.summary["steps"] < 95  # polynomials in t take 109
    resumed = resume(solve(*flags, "-ts_max_steps", 60).folder, "-ts_max_steps", 1000)
    assert np.array_equal(resumed.field(), whole.field())


def test_an_oscillation_that_has_died_away_does_not_hold_the_step_down(solve):
    # The eigenvalues -10 ± 100i make BDF unstable above order 2, at steps near 0.01.
    flags = ["-rd_fields", "u,v", "-rd_equation_u", "-10*(u - 1) + 100*(v - 1)"]
    flags += ["-rd_equation_v", "-100*(u - 1) - 10*(v - 1)"]
    results = solve(*POINT, *flags, "-rd_initial_u", 2, "-rd_initial_v", 1, "-rd_accuracy", 1e-5, "-ts_max_time", 1000)
    assert results.summary["steps"] < 1000
    assert results.field() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("size", [1, 1e-9])
def test_snapshots_are_exact_and_crossings_interpolated_in_any_units(solve, size):
    results = solve(
        *POINT, "-rd_equation_u", f"-{size}*sin(t)", "-rd_initial_u", size, "-rd_accuracy", 1e-8, "-ts_max_time", 6,
        "-rd_output_times", "0.1,1/3,pi", "-rd_probe", 0.5,
    )  # fmt: skip
    times = []
    for path in results.snapshots:
        with h5py.File(path) as file:
            times.append(float(file.attrs["time"]))
            assert file["u"][0] / size == pytest.approx(np.cos(times[-1]), abs=1e-5)
    assert times == [0, 0.1, 1 / 3, np.pi, 6]
    assert results.summary["probes"][0]["crossings"] == pytest.approx([np.pi / 2, 3 * np.pi / 2], abs=1e-5)


def test_crossings_have_the_integrators_order(solve):
    # The trapezoidal rule is exact for this parabola, and so must the crossing be; a chord would miss it by 0.01.
    results = solve(
        *POINT,
        "-rd_equation_u",
        "2*t",
        "-rd_initial_u",
        -2,
        "-ts_type",
        "cn",
        "-ts_dt",
        0.4,
        "-ts_max_time",
        2,
        "-rd_probe",
        0,
    )
    assert results.summary["probes"][0]["crossings"] == pytest.approx([np.sqrt(2)], abs=1e-8)


@pytest.mark.parametrize("steps", [["-ts_dt", 0.01], ["-rd_accuracy", 1e-5]])
@pytest.mark.parametrize(
    ("equation", "cause"),
    [("u^2", "blows up"), ("-1 + 0.01*log(u)", "domain|shrank"), ("if(t < 1, 0, sqrt(-u))", "NaN")],
)
def test_failures_give_the_time_and_cause_and_keep_the_last_good_state(solve, equation, cause, steps):
    results = solve(*POINT, "-rd_equation_u", equation, "-rd_initial_u", 1, "-ts_max_time", 2, *steps, status=1)
    summary = results.summary
    assert summary["status"] == "failed" and summary["time"] == pytest.approx(1, abs=0.06)
    assert any(word in results.stderr for word in cause.split("|")) and "at t = " in results.stderr
    assert np.all(np.isfinite(results.field())) and results.field().mean() == pytest.approx(
        results.column("u_mean")[-1]
    )


def test_an_equation_that_is_nan_at_the_initial_condition_is_bad_input(refuse):
    assert "initial condition" in refuse(*POINT, "-rd_equation_u", "log(u)", "-rd_initial_u", -1)


def test_a_grid_that_does_not_resolve_the_solution_is_warned_of(solve):
    coarse, fine = (solve(case("allen-cahn-disk"), "-da_grid_x", n, "-ts_max_steps", 30).stderr for n in (16, 100))
    assert "-da_grid_x" in coarse and "resolve" in coarse
    assert "resolve" not in fine


def test_a_grid_too_large_for_memory_is_refused_with_its_need(refuse):
    assert "GiB" in refuse(case("cahn-hilliard-3d"), "-da_grid_x", 20000, "-da_grid_y", 20000, "-da_grid_z", 20000)


def test_progress_is_a_bar_on_a_terminal_and_a_few_lines_in_a_log(solve, tmp_path):
    flags = [case("allen-cahn-disk"), "-ts_max_time", 1.5]
    log = solve(*flags).stdout
    assert "\r" not in log and 3 <= log.count("%") <= 5
    reader, writer = pty.openpty()
    with subprocess.Popen([RDSOLVE, *map(str, flags)], stdout=writer, env=ENVIRONMENT, cwd=tmp_path) as process:
        shown = b""
        while b"Results are in" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    os.close(writer)
    assert process.returncode == 0 and b"\rpdhg [" in shown and b" left" in shown
