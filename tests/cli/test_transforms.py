"""-fft_type, and PDHG with FFTW's transforms and SLEPc's step sizes."""

import re

import numpy as np
import pytest
from conftest import case


def heat(dim, bc, n):
    """One wave in a box of side pi or 2 pi, which a step of backward Euler divides by 1 + dt k^2."""
    wave = "sin" if bc == "dirichlet" else "cos"
    points = 2 * np.pi * np.arange(n) / n if bc == "periodic" else np.pi * (np.arange(n) + 0.5) / n
    exact = np.prod(np.meshgrid(*[getattr(np, wave)(2 * points)] * dim), axis=0) / (1 + 0.1 * 4 * dim) ** 3
    flags = ["-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_dim", dim, "-rd_bc", bc, "-rd_laplacian", "spectral"]
    flags += ["-rd_initial_u", "*".join(f"{wave}(2*{axis})" for axis in "xyz"[:dim]), "-ts_dt", 0.1, "-ts_max_steps", 3]
    flags += [word for axis in "xyz"[:dim] for word in (f"-da_grid_{axis}", n)]
    return [*flags, "-rd_domain", "0,2*pi" if bc == "periodic" else "0,pi"], exact


@pytest.mark.parametrize(
    ("dim", "bc", "n", "ranks"), [(2, "periodic", 40, 2), (2, "dirichlet", 21, 1), (3, "neumann", 16, 1)]
)
def test_fftw_transforms_every_axis_when_it_is_named(solve, tmp_path, dim, bc, n, ranks):
    flags, exact = heat(dim, bc, n)
    run = solve(*flags, "-fft_type", "fftw", ranks=ranks, env={"XDG_CACHE_HOME": str(tmp_path)})
    assert run.field() == pytest.approx(exact, abs=1e-12)
    (wisdom,) = (path.read_text() for path in (tmp_path / "rdsolve").iterdir())
    assert "fftw_rdft2" in wisdom or "fftw_codelet_r2c" in wisdom  # the rows
    assert "fftw_dft" in wisdom or re.search("fftw_codelet_n[12]", wisdom)  # the columns
    assert "-fft_type fftw" in re.sub(" +", " ", (run.folder / "run.opts").read_text())


def test_an_unknown_transform_is_refused(refuse):
    assert "simd" in refuse(*heat(2, "periodic", 8)[0], "-fft_type", "mkl")


def test_pdhg_damped_takes_the_heavy_ball_steps_for_the_spectrum_that_slepc_finds(solve):
    flags = [case("cahn-hilliard-circles"), "-da_grid_x", 48, "-da_grid_y", 48, "-ts_max_steps", 4]
    run = solve(*flags, "-rd_solver", "pdhg-damped", "-fft_type", "fftw", "-snes_view")
    assert run.field() == pytest.approx(solve(*flags, "-rd_solver", "newton-krylov").field(), abs=1e-7)
    assert "tuning: damped" in run.stdout and run.summary["solver"] == "pdhg-damped"
    tau_u, tau_p, omega, theta = map(
        float, re.findall(r"tau_u=(.*), tau_p=(.*), omega=(.*), damping=(.*)", run.stdout)[-1]
    )
    low, high, margin = map(float, re.findall(r"sigma in \[(.*), (.*)\], widened by (.*);", run.stdout)[-1])
    low, high = low / margin, high * margin
    assert omega == 0 and 0 < low < 1 < high
    assert theta == pytest.approx(((high - low) / (high + low)) ** 2, rel=0.05)
    assert tau_u * tau_p == pytest.approx(4 / (high + low) ** 2, rel=0.05)
