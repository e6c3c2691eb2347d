"""Stretched axes: their points, totals, solvers, files and refusals."""

import h5py
import numpy as np
import pytest
from conftest import RDSOLVE, execute
from PIL import Image
from test_boundaries import problem, statistic

LAYER = {"equation_u": "lap(u) - 1e6*u", "wall_xlo_u": "value = 1", "spacing_x": "1e-3 + x", "initial_u": 0}


def faces(n, thin=1e-3):
    """Those of the spacing thin + x on the unit interval, which are geometric."""
    return np.geomspace(thin, 1 + thin, n + 1) - thin


def points(results, axis="x"):
    with h5py.File(results.snapshots[-1]) as file:
        return file[axis][:]


def test_a_thin_layer_has_its_profile_total_energy_and_probe(solve):
    results = solve(*problem(1e-4, 1, 200, energy="u^2", probe="2e-3", **LAYER))
    x = points(results)
    np.testing.assert_allclose(x, (faces(200)[1:] + faces(200)[:-1]) / 2, rtol=1e-9)
    np.testing.assert_allclose(results.field(), np.exp(-1e3 * x), atol=3e-4)
    assert statistic(results) == pytest.approx(1e-3, rel=1e-3)
    assert results.column("energy")[-1] == pytest.approx(5e-4, rel=1e-3)
    probe = next(name for name in results.table("history.csv")[0] if "probe" in name or "@" in name)
    assert results.column(probe)[-1] == pytest.approx(np.exp(-2), rel=3e-3)
    assert not results.summary["warnings"]


@pytest.mark.parametrize(
    "more",
    [[], ["-rd_solver", "pdhg"], *(["-rd_preconditioner", name] for name in ("lu", "ilu", "multigrid", "fft"))],
    ids=" ".join,
)
def test_each_solver_finds_the_same_decay(solve, more):
    flags = {"equation_u": "lap(u)", "initial_u": "sin(pi*x)*cos(pi*y)", "bc": "dirichlet,noflux"}
    results = solve(*problem(0.05, 2, 24, spacing_x="0.2 + x", spacing_y="2 - y", **flags), *more)
    assert statistic(results, "rms") == pytest.approx(np.exp(-0.1 * np.pi**2) / 2, rel=5e-3)


def test_a_narrow_source_and_a_closed_sphere_keep_their_totals_on_two_ranks(solve):
    flags = {"equation_u": "lap(u) + (abs(x - 0.7) < 1e-3)", "initial_u": 0, "geometry": "spherical"}
    results = solve(*problem(1, 1, 20, spacing_x="0.05 + x", **flags), ranks=2)
    assert statistic(results) == pytest.approx(0.701**3 - 0.699**3, rel=1e-6)


def test_noise_has_the_variance_of_each_cells_volume(solve):
    flags = ["-rd_fields", "u", "-rd_equation_u", "noise()", "-rd_initial_u", 0, "-rd_dim", 1, "-rd_bc", "noflux"]
    results = solve(*flags, "-da_grid_x", 4000, "-rd_spacing_x", "1e-3 + x", "-ts_dt", 0.5, "-ts_max_time", 1)
    scaled = results.field() ** 2 * np.diff(faces(4000))
    np.testing.assert_allclose(scaled.reshape(4, -1).mean(axis=1), 1, rtol=0.15)


def test_a_picture_is_to_scale(solve):
    flags = {"equation_u": "0", "initial_u": "x < 0.25", "bc": "noflux", "spacing_x": "0.01 + x"}
    folder = solve(*problem(1, 2, (64, 8), **flags)).folder
    row = np.asarray(Image.open(min((folder / "images").iterdir())))[0]
    assert np.mean(row == row[0]) == pytest.approx(0.25, abs=0.02)


def test_the_error_is_estimated_and_met(solve):
    flags = [word for name, value in LAYER.items() for word in (f"-rd_{name}", value)]
    results = solve("-rd_fields", "u", "-rd_dim", 1, "-ts_max_time", 1e-4, "-rd_target_error", 1e-4, *flags)
    assert statistic(results, "rms") == pytest.approx(np.sqrt(5e-4), rel=3e-4)
    assert len(points(results)) < 2000


def test_a_run_resumes_and_restarts_only_on_its_own_cells(solve, refuse, tmp_path):
    flags = problem(1e-6, 1, 50, param_thin=1e-3, **LAYER | {"spacing_x": "thin + x"})
    first, whole = solve(*flags), solve(*flags, "-ts_max_time", 2e-6)
    start = ["-rd_initial_file", first.snapshots[-1]]
    bare = problem(1e-6, 1, 50, equation_u=LAYER["equation_u"], wall_xlo_u="value = 1")
    np.testing.assert_allclose(solve(*bare, *start, "-rd_spacing_x", "1e-3 + x").field(), whole.field(), atol=1e-3)
    assert "-rd_spacing_x has a point" in refuse(*bare, *start, "-rd_spacing_x", "0.1 + x")
    assert "evenly spaced" in refuse(*bare, *start)
    Image.fromarray(np.zeros((1, 50), np.uint8)).save(tmp_path / "even.png")
    assert "pixels" in refuse(*flags, "-rd_data_d", tmp_path / "even.png")
    resume = [RDSOLVE, "-rd_resume", first.folder, "-ts_max_time", 2e-6]
    assert "spacing" in execute(*resume, "-rd_param_thin", 2e-3, status=2).stderr
    execute(*resume)
    np.testing.assert_allclose(first.field(), whole.field(), atol=1e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-rd_spacing_x", "x"], "positive"),
        (["-rd_spacing_x", "(x - 0.3)^2"], "x = 0.3"),
        (["-rd_spacing_x", "0.9 - x"], "positive"),
        (["-rd_spacing_x", "sqrt(x - 0.1) + 1"], "finite"),
        (["-rd_spacing_x", "1 + t"], "x alone"),
        (["-rd_spacing_x", "1 + 1e-15 - x"], "round-off"),
        (["-rd_spacing_y", "1"], "no such axis"),
        (["-rd_spacing_x", "1", "-rd_bc", "periodic"], "periodic"),
        (["-rd_spacing_x", "1", "-rd_laplacian", "spectral"], "spectral"),
        (["-rd_spacing_x", "1", "-rd_equation_u", "conv(exp(-x^2), u)"], "conv"),
    ],
)
def test_a_spacing_that_cannot_be_is_refused(refuse, flags, cause):
    assert cause in refuse(*problem(1, 1, 100, equation_u="lap(u)", initial_u=1, bc="noflux"), *flags)
