"""Derivatives and fits from the command, against closed forms: their files, ranks and refusals."""

import math

import h5py
import numpy as np
import pytest
from conftest import RDSOLVE, Results, execute

LINE = "-rd_fields u -rd_dim 1 -da_grid_x 16 -rd_laplacian spectral".split()
ROD = [
    *"-rd_fields u -rd_dim 1 -rd_bc dirichlet -rd_equation_u d*lap(u) -rd_initial_u A*sin(pi*x)".split(),
    *"-rd_param_d 2 -rd_param_A 0.5 -rd_record_centre at(u,0.5)".split(),
]
TIMES = np.linspace(0.05, 0.5, 10)
CENTRE = 2 * np.exp(-0.3 * np.pi**2 * TIMES)


def test_two_ranks_find_a_gradient_in_arrays_within_little_memory(solve, tmp_path):
    """u = A exp(-k t) at each point."""
    k = np.random.default_rng(0).uniform(0.5, 2, (12, 16))
    np.save(tmp_path / "k.npy", k)
    results = solve(
        *"-rd_fields u -rd_equation_u -k*u -rd_initial_u A -rd_param_A 3 -rd_data_k k.npy -da_grid_x 16".split(),
        *"-da_grid_y 12 -ts_max_time 2 -rd_accuracy 1e-8 -rd_objective mean(u^2) -rd_gradient k,A,u".split(),
        *"-rd_gradient_memory 0.06".split(),
        ranks=2,
    )
    assert results.summary["gradient"]["A"] == pytest.approx(6 * np.exp(-4 * k).mean(), rel=1e-5)
    assert results.summary["derivative_cost"]["repeated_steps"] > 0
    with h5py.File(results.folder / "gradient.h5") as file:
        assert file["k"][...] == pytest.approx(-36 * np.exp(-4 * k) / k.size, rel=1e-4)
        assert file["u"][...] == pytest.approx(6 * np.exp(-4 * k) / k.size, rel=1e-4)


@pytest.mark.parametrize("names", ["s,q", "s,q,u"], ids=["tangents", "adjoint"])
@pytest.mark.parametrize("q", [2, 0])
def test_the_time_of_a_switch_and_a_pulse_of_no_height(solve, names, q):
    """u(1) = q (1 - exp(s - 1))"""
    flags = "-rd_equation_u lap(u)-u+q*(t>s) -rd_initial_u 0 -rd_param_s 0.4 -ts_max_time 1 -rd_accuracy 1e-8".split()
    found = solve(*LINE, *flags, "-rd_param_q", q, "-rd_objective", "mean(u)", "-rd_gradient", names).summary[
        "gradient"
    ]
    assert (found["s"], found["q"]) == pytest.approx((-q * math.exp(-0.6), 1 - math.exp(-0.6)), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("names", ["k,q", "k,q,w"], ids=["tangents", "adjoint"])
def test_a_steady_state(solve, names):
    """The mean of u^2 is q^2/(k + 4 pi^2)^2/2 + w^2/k^2."""
    flags = "-rd_equation_u lap(u)-k*u+q*cos(2*pi*x)+w -rd_param_k 2 -rd_param_q 30 -rd_param_w 1 -rd_steady".split()
    found = solve(*LINE, *flags, "-rd_objective", "mean(u^2)", "-rd_gradient", names, ranks=2).summary["gradient"]
    rate = 2 + 4 * math.pi**2
    assert (found["k"], found["q"]) == pytest.approx((-900 / rate**3 - 0.25, 30 / rate**2), rel=1e-7)


def test_a_resumed_run_has_the_gradient_of_the_whole(solve):
    flags = "-rd_equation_u lap(u)-k*u -rd_param_k 2 -rd_initial_u 1 -rd_accuracy 1e-8 -rd_objective mean(u)".split()
    first = solve(*LINE, *flags, "-rd_gradient", "k", "-ts_max_time", 0.5)
    execute(RDSOLVE, "-rd_resume", first.folder, "-ts_max_time", 1)
    assert first.summary["gradient"]["k"] == pytest.approx(-math.exp(-2), rel=1e-5)


def test_chaos_gets_a_warning(solve):
    results = solve(
        *"-rd_fields u -rd_equation_u -lap(u)-n*lap(lap(u))-dx(u^2)/2 -rd_param_n 1 -rd_dim 1 -rd_domain 0,40".split(),
        *"-da_grid_x 64 -rd_laplacian spectral -rd_initial_u cos(pi*x/20)+sin(pi*x/10+1) -ts_max_time 300".split(),
        *"-rd_accuracy 1e-4 -rd_objective mean(u^2) -rd_gradient n".split(),
    )
    assert "mean little" in results.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-rd_equation_u lap(u)+(u>k)", "jump"),
        ("-rd_equation_u lap(u)+(x>k)", "jump"),
        ("-rd_equation_u lap(u) -rd_domain 0,k", "-rd_domain"),
        ("-rd_equation_u lap(u)", "no derivative by k"),
        ("-rd_equation_u k*lap(u) -ts_type cn", "-ts_type"),
        ("-rd_equation_u k*lap(u) -rd_stop mean(u)>2", "-rd_stop"),
        ("-rd_equation_u k*lap(u) -rd_lower_u 0", "bound"),
        ("-rd_equation_u k*lap(u) -rd_objective u", "one number"),
    ],
)
def test_what_has_no_derivative_is_refused(refuse, flags, cause):
    common = "-rd_param_k 0.5 -rd_initial_u 1 -ts_max_time 1 -rd_objective mean(u) -rd_gradient k".split()
    assert cause in refuse(*LINE, *common, *flags.split())


def test_two_ranks_fit_a_spreadsheet_s_table_and_run_opts_repeats_it(solve, tmp_path):
    rows = [f"{t:.3f};{'' if i == 4 else f'{c:.8f}'};0.01" for i, (t, c) in enumerate(zip(TIMES, CENTRE))]
    text = "\r\n".join(["\ufeffTime (s);Centre [K];centre_error", *rows]).replace(".", ",")
    (tmp_path / "rod.csv").write_text(text, encoding="utf-8")
    results = solve(*ROD, "-rd_observed", "rod.csv", "-rd_fit", "d,A", "-rd_fit_range_d", "0,inf", ranks=2)
    found = results.summary["fit"]
    slopes = np.delete(np.stack([-(np.pi**2) * TIMES * CENTRE, CENTRE / 2], axis=1), 4, axis=0) / 0.01
    assert [found[name]["value"] for name in "dA"] == pytest.approx([0.3, 2], rel=1e-3)
    assert [found[name]["error"] ** 2 for name in "dA"] == pytest.approx(
        np.diag(np.linalg.inv(slopes.T @ slopes)), 1e-2
    )
    assert results.summary["time"] == 0.5 and "fit, run" in results.stdout and "correlation" in results.stdout
    assert [float(row["model"]) for row in results.table("fit.csv")] == pytest.approx(np.delete(CENTRE, 4), rel=1e-3)
    execute(RDSOLVE, results.folder / "run.opts", "-rd_output_dir", tmp_path / "again")
    assert Results(tmp_path / "again").summary["fit_statistics"]["runs"] <= 2


def test_two_ranks_fit_a_map_to_records(solve, tmp_path):
    np.save(tmp_path / "k.npy", np.ones(16))
    table = np.stack([TIMES, np.exp(-2 * TIMES), 1e-3 + 0 * TIMES], axis=1)
    np.savetxt(tmp_path / "decay.txt", table, header="t u_mean u_mean_error")
    flags = "-rd_equation_u lap(u)-k*u -rd_initial_u 1 -rd_data_k k.npy -rd_observed decay.txt -rd_fit k".split()
    results = solve(*LINE, *flags, ranks=2)
    assert results.field() == pytest.approx(math.exp(-1), rel=1e-3)
    again = solve(results.folder / "run.opts", "-rd_fit_runs", 1)
    assert again.field() == pytest.approx(math.exp(-1), rel=1e-3)


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        ("time,centre\n1,2\n", "-rd_fit D0", "no parameter"),
        ("time,center\n1,2\n", "-rd_fit d", "did you mean centre"),
        ("time,centre\n1,2\n", "-rd_fit d -ts_max_time 0.5", "outside the run"),
        ("time,centre\n1,2\n", "", "needs -rd_fit"),
        ("centre\n1\n", "-rd_fit d -ts_max_time 1", '"time"'),
        ("1,2\n2,3\n", "-rd_fit d", "names each column"),
    ],
)
def test_a_bad_fit_writes_nothing(refuse, tmp_path, table, flags, cause):
    (tmp_path / "rod.csv").write_text(table)
    assert cause in refuse(*ROD, "-rd_observed", "rod.csv", *flags.split())


def test_the_adjoint_of_bdf_takes_few_iterations(solve):
    """A polynomial guess would take two a step."""
    summary = solve(
        *"-rd_fields u -rd_equation_u 0.005*lap(u)+2*u*(1-u) -rd_initial_u 0.3+0.25*sin(6*pi*x)*cos(4*pi*y)".split(),
        *"-da_grid_x 32 -da_grid_y 32 -ts_max_time 2 -rd_accuracy 1e-7 -rd_objective mean(u^2) -rd_gradient u".split(),
    ).summary
    assert summary["derivative_cost"]["adjoint_iterations"] <= 1.7 * summary["steps"]
    assert summary["derivative_cost"]["tangent_iterations"] == 0  # the rates of its waves are enough for the steps
