"""-rd_verify against closed forms."""

import numpy as np
import pytest
from scipy.special import erfc, j0, jn_zeros

PI = np.pi


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def centres(n, lo=0.0, hi=1.0):
    return lo + (np.arange(n) + 0.5) * (hi - lo) / n


def line(equation, first, n, *flags):
    return (
        "-rd_fields",
        "u",
        "-rd_dim",
        1,
        "-da_grid_x",
        n,
        "-rd_equation_u",
        equation,
        "-rd_initial_u",
        first,
        *flags,
    )


def check(solve, problem, steps, exact, **options):
    """The steps' true error is the distance from a run with next to none; the grid's is what that run has left."""
    results = solve(*problem, *steps, "-rd_verify", **options)
    converged = solve(*problem, "-rd_accuracy", 1e-9).field()
    estimate = results.summary["error"]["u"]
    assert 1 / 3 < estimate["time"] / rms(results.field() - converged) < 3
    assert 1 / 3 < estimate["grid"] / rms(converged - exact) < 3
    return results


X = centres(100, -20, 30)
PROBLEMS = {
    "smooth": (
        line("lap(u)", "sin(2*pi*x)", 32, "-ts_max_time", 0.05),
        np.exp(-0.2 * PI**2) * np.sin(2 * PI * np.arange(32) / 32),
        1e-3,
    ),
    "stiff": (
        line(
            "lap(u) - 1e4*(u - g) - sin(t)*cos(pi*x) + pi^2*g",
            "g",
            20,
            "-rd_let_g",
            "cos(t)*cos(pi*x)",
            "-rd_bc",
            "neumann",
        ),
        np.cos(1) * np.cos(PI * centres(20)),
        0.05,
    ),
    "front": (  # the wave of Ablowitz and Zeppetella
        line("lap(u) + u*(1 - u)", "w", 100, "-rd_let_w", "(1 + exp(x/sqrt(6) - 5*t/6))^-2", "-rd_domain", "-20,30")
        + ("-rd_bc", "dirichlet", "-rd_boundary_u", "w", "-ts_max_time", 5),
        (1 + np.exp(X / np.sqrt(6) - 25 / 6)) ** -2,
        0.05,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("kind", ["beuler", "accuracy", pytest.param("cn", marks=pytest.mark.long)])
def test_both_estimates_are_within_a_factor_of_three(solve, name, kind):
    problem, exact, dt = PROBLEMS[name]
    steps = ("-rd_accuracy", 1e-3) if kind == "accuracy" else ("-ts_type", kind, "-ts_dt", dt)
    check(solve, problem, steps, exact, ranks=1 + (name == "front"))


@pytest.mark.parametrize("rate", ["1e3", "1e5"])
@pytest.mark.parametrize("scheme", ["cn", "theta"])
def test_undamped_stiff_modes_do_not_hide_an_error(solve, scheme, rate):
    problem, exact, dt = PROBLEMS["stiff"]
    check(solve, [str(word).replace("1e4", rate) for word in problem], ("-ts_type", scheme, "-ts_dt", dt), exact)


@pytest.mark.parametrize("flags", [("-ts_bdf_order", 2), ("-rd_solver", "newton-krylov", "-ksp_type", "bcgs")])
def test_the_repeats_take_the_options_of_petscs_solvers(solve, flags):
    problem, exact, _ = PROBLEMS["smooth"]
    check(solve, problem, ("-rd_accuracy", 1e-3, *flags), exact)


def test_the_advice_names_the_flag_of_the_larger_error(solve):
    problem = PROBLEMS["smooth"][0]
    long_steps, short_steps = (
        solve(*problem, "-ts_dt", 0.01, "-rd_verify"),
        solve(*problem, "-rd_accuracy", 1e-6, "-rd_verify"),
    )
    assert "lower -ts_dt" in long_steps.stdout and "-da_grid_x" not in long_steps.stdout
    assert "raise -da_grid_x" in short_steps.stdout and "from the grid" in short_steps.stdout
    assert np.array_equal(long_steps.field(), solve(*problem, "-ts_dt", 0.01).field())


def test_an_initial_condition_and_a_coefficient_from_files_are_interpolated(solve, tmp_path):
    x, y = np.meshgrid(centres(16), np.arange(12) / 12)
    mode = np.cos(PI * x) * np.cos(2 * PI * y)
    np.save(tmp_path / "first.npy", mode)
    np.save(tmp_path / "source.npy", 5 * PI**2 * 2 * mode)
    problem = (
        "-rd_fields",
        "u",
        "-rd_equation_u",
        "lap(u) + q",
        "-rd_data_q",
        "source.npy",
        "-rd_initial_file",
        "first.npy",
    )
    box = ("-da_grid_x", 16, "-da_grid_y", 12, "-rd_bc", "neumann,periodic", "-ts_max_time", 0.03)
    check(solve, problem + box, ("-ts_dt", 0.002), (2 - np.exp(-0.15 * PI**2)) * mode, ranks=2)


def test_a_random_initial_condition_is_the_same_on_the_finer_grid(solve):
    problem = line("lap(u)", "random(0, 1)", 32, "-ts_max_time", 0.01)
    first = solve(*problem, "-ts_max_steps", 0).field()
    exact = np.fft.irfft(np.fft.rfft(first) * np.exp(-0.01 * (2 * PI * np.arange(17)) ** 2))
    estimate = solve(*problem, "-rd_accuracy", 1e-5, "-rd_verify").summary["error"]["u"]["grid"]
    assert estimate < 0.1 * rms(exact - exact.mean())


def test_a_jump_at_a_boundary(solve):
    problem = line("lap(u)", 0, 40, "-rd_wall_xlo_u", "value = 1", "-ts_max_time", 0.01)
    check(solve, problem, ("-ts_dt", 2e-4), erfc(centres(40) / 0.2))


def test_a_region(solve):
    x, y = np.meshgrid(centres(20, -1.1, 1.1), centres(20, -1.1, 1.1))
    radius, k = np.hypot(x, y), jn_zeros(0, 1)[0]
    series = " + ".join(
        f"{c}*(x^2 + y^2)^{m}" for m, c in enumerate(np.cumprod([1, *(-k * k / 4 / np.arange(1, 11) ** 2)]))
    )
    problem = ("-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_initial_u", series, "-ts_max_time", 0.2)
    disk = ("-rd_region", "x^2 + y^2 < 1", "-rd_wall_region_u", "value = 0", "-rd_domain", "-1.1,1.1")
    box = ("-da_grid_x", 20, "-da_grid_y", 20, "-rd_bc", "neumann")
    check(solve, problem + disk + box, ("-ts_dt", 0.02), np.exp(-0.2 * k * k) * j0(k * radius))


@pytest.mark.parametrize(
    ("equation", "known", "cause"),
    [
        ("lap(u) + noise()", [], "noise()"),
        ("lap(u) + random(0, 1) - u", ["time"], "-rd_data_"),
        ("lap(u) - u + sqrt(x - 0.03)", ["time"], "finer grid did not finish"),
    ],
)
def test_what_cannot_be_estimated_is_said_and_the_run_stands(solve, equation, known, cause):
    results = solve(*line(equation, 1, 16, "-rd_bc", "neumann", "-ts_dt", 0.1, "-rd_verify"))
    assert [kind for kind, error in results.summary["error"]["u"].items() if error is not None] == known
    assert cause in results.stdout
