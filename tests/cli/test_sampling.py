"""What falls between the points: sources, boundary fluxes and kernels deliver their integral on any grid."""

import numpy as np
import pytest
from scipy.special import erf, j1

LINE = ("-rd_dim", 1, "-da_grid_x", 100)
PLATE = ("-da_grid_x", 20, "-da_grid_y", 16)
CUBE = ("-rd_dim", 3, "-da_grid_x", 6, "-da_grid_y", 5, "-da_grid_z", 7)
CLOSED = ("-rd_bc", "noflux")
DISK = ("-rd_region", "hypot(x - 0.5, y - 0.5) < 0.4")
STEP = ("-ts_dt", 1, "-ts_max_time", 1, "-ts_type", "euler")
PI = np.pi


def run(solve, equation, first, *flags, **options):
    flags = flags if "-rd_bc" in flags else (*flags, "-rd_bc", "periodic")
    return solve("-rd_fields", "u", "-rd_equation_u", equation, "-rd_initial_u", first, *flags, **options)


@pytest.mark.parametrize(
    ("source", "flags", "mean"),
    [
        ("0.3012 < x < 0.3013", LINE, 1e-4),
        ("exp(-((x - 0.999)/1e-4)^2)", LINE, 1e-4 * PI**0.5),
        ("x + (t < 2)*sech((x - 0.4)/1e-7)^2/2e-7", (*LINE, *CLOSED), 1.5),
        ("exp(-x/0.01)", (*LINE, *CLOSED), 0.01),
        ("1/sqrt(x)", (*LINE, *CLOSED), 2),
        ("mod(x, 1e-3) < 1e-4", LINE, 0.1),
        ("if(x > 0.503 and t < 2, sqrt(x - 0.503)*u, 0)", LINE, 0.497**1.5 / 1.5),
        ("(x > 0.301)*u*(x < 0.304)/(1 + u)", LINE, 0.0015),
        ("exp(u*(0.301 < x < 0.304)) - 1", LINE, 0.003 * (np.e - 1)),
        ("u/(u + if(x < 0.3012, 1, 3))", LINE, 0.25 + 0.3012 / 4),
        ("integral(u*(abs(x - 0.3) < 1e-3))", LINE, 2e-3),
        ("hypot(x - 0.41, y - 0.63) < 0.002", PLATE, PI * 4e-6),
        ("max(0, 0.3 - hypot(x - 0.41, y - 0.63))", PLATE, PI * 0.3**3 / 3),
        ("abs(x + y - 1) < 1e-3", (*PLATE, *CLOSED), 2e-3 - 1e-6),
        ("hypot(x - 0.41, y - 0.63, z - 0.2) < 0.01", CUBE, 4 / 3 * PI * 1e-6),
        ("x < 0.013", (*LINE, "-rd_geometry", "spherical", *CLOSED), 0.013**3),
        ("exp(-(x/0.03)^2)", (*LINE, "-rd_geometry", "cylindrical", *CLOSED), 0.03**2),
    ],
)
def test_a_source_delivers_its_integral(solve, source, flags, mean):
    results = run(solve, source, 1, *flags, *STEP)
    assert results.column("u_mean")[-1] - 1 == pytest.approx(mean, rel=2e-5)
    assert "in the equation" not in results.stderr


def test_only_what_is_inside_a_region_counts(solve):
    results = run(solve, "if(hypot(x - 0.5, y - 0.5) < 0.4001, x < 0.5, 1000)", 0, *PLATE, *CLOSED, *DISK, *STEP)
    assert results.column("u_mean")[-1] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "mean", "tolerance"),
    [
        (("-rd_wall_xlo_u", "flux = abs(y - x - 0.33) < 0.002"), 0.004, 1e-6),
        (("-rd_geometry", "cylindrical", "-rd_wall_yhi_u", "flux = x < 0.013"), 0.013**2, 1e-6),
        ((*DISK, "-rd_wall_region_u", "flux = abs(x - 0.52) < 0.002"), 0.008 / (0.16 * PI), 0.02),
    ],
)
def test_a_narrow_inlet_delivers_its_flux(solve, flags, mean, tolerance):
    results = run(solve, "1e-5*lap(u)", 0, *PLATE, *CLOSED, *flags, *STEP)
    assert results.column("u_mean")[-1] == pytest.approx(mean, rel=tolerance)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_beam_narrower_than_a_cell_leaves_an_even_track(solve, ranks):
    beam = "exp(-((x - 0.2 - 0.6*t)^2 + (y - 0.41)^2)/0.004^2)/(pi*0.004^2)"
    field = run(solve, beam, 0, *PLATE, *CLOSED, "-ts_max_time", 1, "-rd_accuracy", 1e-4, ranks=ranks).field()
    assert field.mean() == pytest.approx(1, rel=1e-4)
    assert field[6, 5:15] == pytest.approx(16 / 0.6, rel=0.01)


def test_a_flash_between_the_points_is_not_stepped_over(solve):
    flash = "exp(-((x - 0.4013)/1e-4)^2 - ((t - 0.3)/1e-3)^2)/(pi*1e-7)"
    results = run(solve, f"lap(u) + {flash}", 0, *LINE, *CLOSED, "-ts_max_time", 1, "-rd_accuracy", 1e-4)
    assert results.column("u_mean")[-1] == pytest.approx(1, rel=5e-3)


def test_a_resolved_source_keeps_its_values_beside_a_spike(solve):
    x = np.arange(16) / 16
    flags = ("-rd_dim", 1, "-da_grid_x", 16, "-rd_laplacian", "spectral", *STEP)
    field = run(solve, "sin(8*pi*x) + (0.51 < x < 0.52)", 0, *flags).field()
    assert field == pytest.approx(np.sin(8 * PI * x) + 0.16 * (x == 0.5), abs=1e-10)


@pytest.mark.parametrize(("sampling", "mean"), [("points", 0.3), ("means", 0.3032 + 1e-4 * PI**0.5)])
def test_an_initial_condition_may_keep_its_integral(solve, sampling, mean):
    first = "(x < 0.3032) + exp(-((x - 0.7)/1e-4)^2)"
    results = run(solve, "lap(u)", first, *LINE, *CLOSED, "-ts_max_time", 1e-3, "-rd_sampling", sampling)
    assert results.column("u_mean")[0] == pytest.approx(mean, rel=1e-8)


def test_a_chosen_grid_finds_a_hot_spot_that_ignites(solve):
    """Spread over a coarse cell, the spot would stay below the threshold. Without diffusion it burns to 1."""
    spot = "0.8*(abs(x - 0.4013) < 1e-3)"
    flags = ("-rd_dim", 1, *CLOSED, "-ts_max_time", 40, "-rd_target_error", 0.05)
    results = run(solve, "1e-12*lap(u) + u*(1 - u)*(u - 0.5)", spot, *flags)
    assert results.column("u_mean")[-1] == pytest.approx(2e-3, rel=0.4)


K = 2 * PI


@pytest.mark.parametrize(
    ("kernel", "flags", "integral", "transform"),
    [
        ("abs(x) < 0.103", LINE, 0.206, 2 * np.sin(0.103 * K) / K),
        ("abs(x) < 1.7", LINE, 3.4, 2 * np.sin(1.7 * K) / K),
        ("exp(-abs(x)/0.003)", LINE, 0.006, 0.006 / (1 + (0.003 * K) ** 2)),
        ("exp(-abs(x)/20)", LINE, 40, 40 / (1 + (20 * K) ** 2)),
        ("1/(1 + (x/0.2)^2)", LINE, 0.2 * PI, 0.2 * PI * np.exp(-0.2 * K)),
        ("exp(-(x^2 + y^2)/0.3^2)", PLATE, 0.09 * PI, 0.09 * PI * np.exp(-((0.15 * K) ** 2))),
        ("hypot(x, y) < 0.13", PLATE, 0.13**2 * PI, 0.13 * j1(0.13 * K)),
        ("exp(-(x/0.4)^2)", PLATE, 0.4 * PI**0.5, 0.4 * PI**0.5 * np.exp(-((0.2 * K) ** 2))),
        ("1 + cos(2*pi*x)", LINE, 1, 0.5),
        ("x^2", LINE, 1 / 12 + 1e-4 / 6, -2 / K**2),
    ],
)
def test_a_kernel_on_a_ring_has_its_transform(solve, kernel, flags, integral, transform):
    field = run(solve, f"conv({kernel}, u) - u", "1 + cos(2*pi*x)", *flags, *STEP).field()
    assert field.mean() == pytest.approx(integral, rel=1e-6)
    assert np.ptp(field) / 2 == pytest.approx(abs(transform), abs=5e-3 * abs(transform) + 1e-5 * integral)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_kernel_has_no_images_between_boundaries(solve, ranks):
    x = (np.arange(100) + 0.5) / 100
    field = run(solve, "conv(exp(-(x/0.004)^2) + (x > 0.2), u)", 1, *LINE, *CLOSED, *STEP, ranks=ranks).field()
    exact = 0.002 * PI**0.5 * (erf(x / 0.004) + erf((1 - x) / 0.004)) + np.maximum(x - 0.2, 0)
    assert field - 1 == pytest.approx(exact, abs=1e-9)


def warnings(solve, equation, *flags, **options):
    results = run(solve, equation, 1, "-ts_max_steps", 0, *flags, **options)
    return [line for line in results.stderr.splitlines() if line.startswith("warning") and "max_steps" not in line]


@pytest.mark.parametrize(
    ("equation", "flags", "words"),
    [
        ("lap(u) + exp(u*exp(-((x - 0.3)/1e-3)^2))", (*LINE, *CLOSED), ["resolve", "0%", "raise -da_grid_x,"]),
        ("div(if(0.401 < y < 0.409, 1e-3, 1)*grad(u))", (*PLATE, *CLOSED), ["resolve", "raise -da_grid_y,"]),
        ("lap(u) + dy(y*u)", (*PLATE, "-rd_bc", "periodic"), ["not periodic along y"]),
    ],
)
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_changed_problem_is_named_with_its_cure(solve, equation, flags, words, ranks):
    (warning,) = warnings(solve, equation, *flags, ranks=ranks)
    assert all(word in warning for word in words), warning


@pytest.mark.parametrize(
    ("equation", "flags"),
    [
        ("lap(u) + sqrt(x) + log(x)*u + dx(x^2*u) + div(if(0.5 < x < 0.52, 0.002, 1)*grad(u))", (*LINE, *CLOSED)),
        ("conv(x^2, u) + conv(if(x != 0, log(abs(x)), 0), u) + conv(if(x == 0, 0, 1/x), u)", (*LINE, *CLOSED)),
        (
            "div((1 + x)*grad(u) + u*grad(cos(2*pi*x))) + dx(if(x < 0.5, 1, 2)*u) + dx(y*u) + dy(abs(y - 0.5)*u)",
            (*PLATE, "-rd_bc", "periodic"),
        ),
    ],
)
def test_a_sound_problem_draws_no_warning(solve, equation, flags):
    assert not warnings(solve, equation, *flags)
