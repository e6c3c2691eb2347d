"""libpdhg loaded into PETSc's own tutorials, which are built unchanged."""

import re

import numpy as np
import pytest
from conftest import BUILD, execute

LOAD = ("-dll_append", BUILD / "lib" / "libpdhg.so")
PDHG = (*LOAD, "-snes_type", "pdhg", "-pc_type", "fft")
NEWTON = ("-pc_type", "lu", "-snes_rtol", 1e-12)
BRATU = BUILD / "petsc-tutorials" / "bratu"
GRAY_SCOTT = BUILD / "petsc-tutorials" / "gray-scott"


def grid(nx, ny):
    return ("-da_grid_x", nx, "-da_grid_y", ny)


def bratu(*flags, **options):
    """-Laplacian(u) = 6 exp(u), without the tutorial's manufactured source."""
    return execute(BRATU, "-mms", 0, "-snes_converged_reason", *flags, **options)


def gray_scott(*flags, **options):
    steps = ("-ts_type", "beuler", "-ts_dt", 1, "-ts_max_steps", 12)
    return execute(GRAY_SCOTT, *grid(37, 32), *steps, "-snes_converged_reason", *flags, **options)


def iterations(done):
    assert "DIVERGED" not in done.stdout
    return [int(count) for count in re.findall(r"Nonlinear solve converged .* iterations (\d+)", done.stdout)]


def solution(program, folder, *flags, **options):
    """The run must converge and leak nothing."""
    path = folder / "solution.bin"
    option = "-snes_view_solution" if program is bratu else "-ts_view_solution"
    done = program(*flags, option, f"binary:{path}", "-malloc_dump", **options)
    assert iterations(done)
    assert " bytes " not in done.stdout + done.stderr
    return np.fromfile(path, ">f8", offset=8)


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize(("program", "size"), [(bratu, grid(41, 34)), (gray_scott, ())])
@pytest.mark.debian
def test_tutorial_reaches_newtons_solution(program, size, ranks, tmp_path):
    newton = solution(program, tmp_path, *size, *NEWTON)
    pdhg = solution(program, tmp_path, *size, *PDHG, "-snes_rtol", 1e-10, ranks=ranks)
    assert newton.max() > 0.7
    assert np.abs(pdhg - newton).max() < 1e-9


@pytest.mark.debian
def test_fftw_and_the_componentwise_metric_serve_the_plugin(tmp_path):
    flags = (*PDHG, "-fft_type", "fftw", "-snes_pdhg_componentwise", "-snes_rtol", 1e-10)
    view = gray_scott(*flags, "-ts_max_steps", 1, "-snes_view").stdout
    assert "transforms: fftw" in view and "scaled componentwise" in view
    newton = solution(gray_scott, tmp_path, *NEWTON)
    assert np.abs(solution(gray_scott, tmp_path, *flags, ranks=2) - newton).max() < 1e-9


@pytest.mark.debian
def test_bratu_takes_no_more_iterations_on_finer_grids():
    coarse, *finer = (iterations(bratu(*PDHG, *grid(n, n)))[0] for n in (33, 129, 513))
    assert max(finer) <= coarse < 20


@pytest.mark.debian
def test_grid_sequencing_and_coloured_differences():
    counts = iterations(bratu(*PDHG, *grid(17, 13), "-snes_grid_sequence", 2, "-snes_fd_color", ranks=2))
    assert len(counts) == 3 and max(counts) < 20


@pytest.mark.debian
def test_fft_serves_newtons_krylov_solver():
    done = bratu(*LOAD, *grid(65, 49), "-pc_type", "fft", "-ksp_type", "cg", "-ksp_converged_reason")
    linear = [int(count) for count in re.findall(r"Linear solve converged .* iterations (\d+)", done.stdout)]
    assert iterations(done) and 0 < max(linear) <= 6


@pytest.mark.debian
def test_monitors_view_log_and_help():
    flags = ("-snes_monitor", "-snes_pdhg_monitor_spectrum", "-snes_view", "-log_view", "-help")
    done = bratu(*PDHG, *grid(17, 17), *flags)
    norms = re.findall(r"(\d+) SNES Function norm (\S+)", done.stdout)
    assert [int(step) for step, _ in norms] == list(range(iterations(done)[0] + 1))
    assert float(norms[-1][1]) <= 1e-8 * float(norms[0][1])
    for text in ("PDHG spectrum: sigma in", "tuning: damped", "field 0, y: Dirichlet rows", "-snes_pdhg_tuning <"):
        assert text in done.stdout
    assert int(re.search(r"^PDHGDualStep +(\d+)", done.stdout, re.MULTILINE)[1]) == iterations(done)[0]


@pytest.mark.debian
def test_time_step_follows_the_iteration_count():
    rule = ("-ts_adapt_iterations_grow_below", 15, "-ts_adapt_iterations_shrink_above", 16)
    done = gray_scott(*PDHG, "-ts_adapt_type", "iterations", *rule, "-ts_adapt_iterations_factor", 0.5, "-ts_monitor")
    steps = np.array(re.findall(r"TS dt (\S+)", done.stdout), float)
    expected = [2 if count < 15 else 0.5 if count > 16 else 1 for count in iterations(done)]
    assert {2, 0.5} <= set(expected)
    assert steps[1:] / steps[:-1] == pytest.approx(expected)


@pytest.mark.debian
def test_extrapolation_saves_iterations():
    flags = (*PDHG, "-ts_dt", 0.1, "-ts_max_steps", 20, "-snes_rtol", 0, "-snes_atol", 1e-9)
    plain, extrapolated = iterations(gray_scott(*flags)), iterations(gray_scott(*flags, "-snes_pdhg_extrapolate"))
    assert sum(extrapolated[10:]) < 0.6 * sum(plain[10:])


@pytest.mark.debian
def test_extrapolation_leaves_rosenbrock_stages_alone():
    flags = (*PDHG, "-ts_type", "rosw", "-ts_max_steps", 3)
    assert iterations(gray_scott(*flags, "-snes_pdhg_extrapolate")) == iterations(gray_scott(*flags))


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (("-snes_mf",), "-snes_fd_color in place of -snes_mf"),
        (("-pc_type", "mg", "-pc_mg_levels", 2), "-mg_levels_pc_type jacobi"),
        (("-pc_type", "bjacobi", "-sub_pc_type", "fft"), "needs a DMDA. Give it by"),
    ],
)
@pytest.mark.debian
def test_error_ends_all_ranks_and_says_what_to_do(flags, advice):
    done = bratu(*PDHG, *grid(17, 17), *flags, ranks=2, status=None, timeout=60)
    assert done.returncode != 0
    assert advice in done.stderr


def test_program_may_start_slepc_itself_or_not():
    done = execute(BUILD / "cli" / "lifetimes", "-malloc_dump")
    assert (done.stdout + done.stderr).split() == ["1.000000"] * 6
