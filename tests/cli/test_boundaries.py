"""Whole runs with boundaries, geometries, regions and flows, against closed forms."""

import numpy as np
import pytest
from conftest import case
from PIL import Image
from scipy import integrate, optimize, special


def problem(end, dim=1, points=100, accuracy=1e-5, **options):
    """Flags from keywords, each of which is an -rd_ option. The fields are those that have an equation."""
    fields = ",".join(name.split("_", 1)[1] for name in options if name.startswith(("equation_", "constraint_")))
    flags = ["-rd_fields", fields, "-rd_dim", dim, "-ts_max_time", end, "-rd_accuracy", accuracy]
    for axis, n in zip("xyz"[:dim], np.broadcast_to(points, dim), strict=True):
        flags += [f"-da_grid_{axis}", n]
    return flags + [word for name, value in options.items() for word in (f"-rd_{name}", value)]


def statistic(results, name="mean", field="u"):
    return results.summary["fields"][field][name]


def extremes(results, field="u"):
    values = [results.field(field, k) for k in range(len(results.snapshots))]
    return np.min(values), np.max(values)


def centres(n, lo=0.0, hi=1.0):
    return lo + (np.arange(n) + 0.5) * (hi - lo) / n


def roots(function, brackets):
    return np.array([optimize.brentq(function, a + 1e-9, b - 1e-9) for a, b in brackets])


SETTLING = {"equation_u": "0.25*lap(u) - dx(u)", "initial_u": 1}


def test_particles_settle_in_a_closed_tube(solve):
    results = solve(*problem(10, bc="noflux", **SETTLING))
    np.testing.assert_allclose(results.field(), 4 * np.exp(4 * centres(100)) / np.expm1(4), rtol=1e-3)
    assert abs(statistic(results) - 1) < 1e-12 and not results.summary["warnings"]


@pytest.mark.parametrize(
    ("equation", "boundaries", "advice"),
    [
        ("lap(u) - dx(u)", "neumann", "-rd_bc noflux"),
        ("div(tensor(1, 0.5, 0.5, 1)*grad(u))", "neumann", "-rd_bc noflux"),
        ("lap(u) - u*dx(u)", "noflux", "write the term with div"),
        ("lap(u) - div(u*vec(sin(pi*x), 0)) + u*lap(u)", "neumann", None),
        ("lap(u) - sin(pi*x)*dx(u)", "noflux", None),
    ],
)
def test_a_boundary_that_sounds_closed_and_is_not_gets_a_warning(solve, equation, boundaries, advice):
    results = solve(*problem(1e-4, 2, 12, equation_u=equation, initial_u="2 + x", bc=boundaries))
    assert [advice in warning for warning in results.summary["warnings"]] == [True] * bool(advice)


def test_noflux_is_neumann_for_diffusion_alone(solve):
    flags = {"equation_u": "lap(u^3 - u - 0.01*lap(u))", "initial_u": "cos(3*x*y)", "laplacian": "spectral"}
    a, b = (solve(*problem(1e-3, 2, 16, bc=boundaries, **flags)).field() for boundaries in ("neumann", "noflux"))
    np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("layer", ["if(0.3 < x < 0.34, 0.005, 1)", "k"])
def test_layers_conduct_in_series(solve, tmp_path, layer):
    x = centres(50)
    k = np.where((x > 0.3) & (x < 0.34), 0.005, 1)
    np.savetxt(tmp_path / "k.txt", k)
    data = {"data_k": "k.txt"} if layer == "k" else {}
    results = solve(*problem(500, 1, 50, equation_u=f"div({layer}*grad(u))", bc="dirichlet", boundary_u="x", **data))
    resistance = np.cumsum(1 / k) - 0.5 / k
    np.testing.assert_allclose(results.field(), resistance / np.sum(1 / k), atol=1e-6)


@pytest.mark.parametrize("term", ["div(sqrt(u)*grad(u))", "lap(u^1.5)/1.5"])
@pytest.mark.parametrize("preconditioner", ["fft", "lu"])
def test_water_enters_dry_ground(solve, term, preconditioner):
    """With w = u^1.5/1.5 and s = x/sqrt(t), w'' = -s u'/2. The uptake is -2 w'(0) sqrt(t)."""

    def slopes(s, y):  # of u and of the flux -w'
        return [-y[1] / np.sqrt(y[0]), -s * y[1] / np.sqrt(y[0]) / 2]

    def from_front(front):
        start = [(front * 1e-6 / 4) ** 2, front * (front * 1e-6 / 4) ** 2 / 2]
        return integrate.solve_ivp(slopes, [front - 1e-6, 0], start, rtol=1e-9, atol=1e-20).y[:, -1]

    uptake = 2 * from_front(optimize.brentq(lambda front: from_front(front)[0] - 1, 1, 4))[1] * np.sqrt(0.04)
    boundaries = {"wall_xlo_u": "value = 1", "wall_xhi_u": "value = 0"}
    results = solve(*problem(0.04, 1, 150, 1e-4, equation_u=term, preconditioner=preconditioner, **boundaries))
    assert statistic(results) == pytest.approx(uptake, rel=5e-3)


def test_a_root_of_a_negative_field_gets_a_warning(solve):
    results = solve(*problem(0.01, equation_u="div(sqrt(u)*grad(u))", initial_u="sin(2*pi*x)"))
    assert any("undefined" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize("solver", ["auto", "pdhg"])
def test_a_slab_radiates(solve, solver):
    results = solve(
        *problem(30, 1, 20, equation_u="lap(u)", wall_xlo_u="value = 2", wall_xhi_u="flux = -u^4", solver=solver)
    )
    face = optimize.brentq(lambda u: 2 - u - u**4, 0, 2)
    np.testing.assert_allclose(results.field(), 2 + (face - 2) * centres(20), atol=1e-5)


def test_a_fast_reaction_on_a_boundary_keeps_its_balance_and_its_sign(solve):
    """u + v -> nothing at the right boundary, which a front of u reaches from the left."""
    boundaries = {"wall_xhi_u": "flux = -1e4*u*v", "wall_xhi_v": "flux = -1e4*u*v"}
    fields = {"equation_u": "lap(u)", "equation_v": "0.3*lap(v)", "initial_u": "4*(x < 0.5)", "initial_v": 1}
    results = solve(*problem(20, 1, 40, 1e-4, output_times="0.01,0.03,0.1,0.3", **fields, **boundaries))
    np.testing.assert_allclose(np.subtract(results.column("u_mean"), results.column("v_mean")), 1, atol=1e-4)
    assert extremes(results, "v")[0] > -1e-5 and statistic(results) == pytest.approx(1, abs=1e-4)


def test_a_sphere_takes_up_solute_from_a_finite_bath(solve):
    """The bath has the sphere's volume (Crank, The Mathematics of Diffusion, section 6.3.3)."""
    q = roots(
        lambda q: np.sin(q) * (3 + q**2) - 3 * q * np.cos(q), [(n * np.pi, (n + 0.5) * np.pi) for n in range(1, 9)]
    )
    flags = {"geometry": "spherical", "bc": "dirichlet", "boundary_u": "1 - integral(u)/(4*pi/3)"}
    results = solve(*problem(0.03, 1, 200, equation_u="lap(u)", **flags))
    assert statistic(results) == pytest.approx((1 - np.sum(12 * np.exp(-0.03 * q**2) / (18 + q**2))) / 2, abs=1e-4)


def test_a_clamped_circular_plate_sags_under_its_weight(solve):
    flags = {"geometry": "cylindrical", "wall_xhi_u": "slope = 0; value = 0"}
    results = solve(*problem(0.3, equation_u="64 - lap(lap(u))", **flags))
    np.testing.assert_allclose(results.field(), (1 - centres(100) ** 2) ** 2, atol=5e-4)


def cooled_disk(time, biot):
    zeros = special.jn_zeros(0, 8)
    b = roots(lambda b: b * special.j1(b) - biot * special.j0(b), zip([0, *zeros], zeros, strict=False))
    return np.sum(4 * biot**2 * np.exp(-time * b**2) / (b**2 * (b**2 + biot**2)))


DISK = {"equation_u": "lap(u)", "initial_u": 1, "domain": "-1.2,1.2", "wall_region_u": "flux = -2*u"}


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_disk_cools_through_its_rim(solve, ranks):
    results = solve(*problem(0.2, 2, 40, region="x^2 + y^2 < 0.999999", probe="0,0;1,0", **DISK), ranks=ranks)
    assert statistic(results) == pytest.approx(cooled_disk(0.2, 2), rel=2e-3)
    x = -1.2 + np.arange(40) * 0.06
    np.testing.assert_array_equal(np.isfinite(results.field()), np.hypot(x, x[:, None]) < 1 - 1e-9)
    assert statistic(results, "min") == np.nanmin(results.field()) and not results.summary["warnings"]


@pytest.mark.parametrize(("region", "shaded", "tolerance"), [("mask", False, 0.01), ("mask > 0.5", True, 0.003)])
def test_a_disk_from_a_picture_has_the_rim_of_a_disk(solve, tmp_path, region, shaded, tolerance):
    """The rim of a staircase would be 27% longer, and the mean 10% lower."""
    x = centres(64, -1.2, 1.2)
    depth = 1 - np.hypot(x, x[:, None])
    Image.fromarray((255 * (np.clip(0.5 + 6 * depth, 0, 1) if shaded else depth > 0)).astype(np.uint8)).save(
        tmp_path / "disk.png"
    )
    results = solve(*problem(0.2, 2, 64, 1e-4, region=region, data_mask="disk.png", bc="noflux", **DISK))
    assert statistic(results) == pytest.approx(cooled_disk(0.2, 2), rel=tolerance)


def test_formulas_may_be_undefined_outside_a_region_and_a_snapshot_starts_a_run(solve):
    flags = {
        "equation_u": "div(sqrt(1.01 - x^2 - y^2)*grad(u))",
        "region": "x^2 + y^2 < 1",
        "domain": "-1.5,1.5",
        "energy": "u",
    }
    first = solve(*problem(0.05, 2, 48, 1e-3, initial_u="(x^2 + y^2 < 1)*(1 + sqrt(1 - x^2 - y^2))", **flags))
    np.testing.assert_allclose(first.column("energy"), 5 * np.pi / 3, rtol=3e-3)
    again = solve(*problem(0.05, 2, 48, 1e-3, initial_file=first.snapshots[-1], **flags))
    assert statistic(again) == pytest.approx(statistic(first), rel=1e-3)


@pytest.mark.parametrize("equation", ["div(u*grad(u))", "lap(u^2)/2", "lap(u) + 1 - 0.5*u/(0.003 + u)"])
def test_nonlinear_terms_bear_an_absorbing_rim(solve, equation):
    """Beyond the rim the field's continuation is negative. A cylinder gives the same body without cut cells."""
    flags = {"equation_u": equation, "initial_u": "0.5"}
    disk = solve(
        *problem(0.3, 2, 32, 1e-3, region="x^2 + y^2 < 1", domain="-1.13,1.1", wall_region_u="value = 0", **flags)
    )
    cylinder = solve(*problem(0.3, 1, 200, 1e-4, geometry="cylindrical", bc="dirichlet", **flags))
    assert statistic(disk) == pytest.approx(statistic(cylinder), rel=0.01) and statistic(disk, "min") > 0


def test_a_gap_thinner_than_a_cell_gets_a_warning(solve):
    disk = {"domain": "-1,1", "region": "x^2 + y^2 < 1", "bc": "periodic"}
    results = solve(*problem(1e-3, 2, 32, equation_u="lap(u)", initial_u="x", **disk))
    assert any("thinner than a cell" in warning for warning in results.summary["warnings"])


def test_upwinding_makes_no_new_extremes(solve):
    results = solve(
        *problem(0.5, 1, 100, equation_u="-div(upwind(vec(-2), u))", initial_u="0.295 < x < 0.595", output_interval=0.1)
    )
    assert extremes(results) == pytest.approx((0, 1), abs=1e-4)
    assert np.mean(np.abs(results.field() - results.field(snapshot=0))) < 0.06  # 0.16 at first order


def test_a_traffic_jam_has_a_shock_and_a_fan_without_overshoot(solve):
    """Waves run at 1 - 2u, and against the cars in the jam. Its tail moves at 1 - 0.3 - 0.9."""
    flags = {
        "equation_u": "-div(upwind(vec(1 - u), u))",
        "initial_u": "0.3 + 0.6*(0.3 < x < 0.6)",
        "wall_x_u": "outflow",
    }
    results, x = solve(*problem(0.2, 1, 100, 1e-4, output_interval=0.05, **flags)), centres(100)
    exact = np.where(x < 0.26, 0.3, np.clip((1 - (x - 0.6) / 0.2) / 2, 0.3, 0.9))
    assert extremes(results) == pytest.approx((0.3, 0.9), abs=1e-3) and np.mean(np.abs(results.field() - exact)) < 0.01


def test_upwinding_has_order_two_where_smooth(solve):
    flags = {"equation_u": "-div(upwind(vec(1 + x), u))", "initial_u": "exp(-x)", "wall_xhi_u": "outflow"}
    exact = "exp(-t - (1 + x)*exp(-t) + 1)"
    errors = []
    for n in (40, 80):
        u = solve(*problem(0.4, 1, n, 1e-7, wall_xlo_u=f"value = {exact}", **flags)).field()
        errors.append(np.mean(np.abs(u - np.exp(0.6 - (1 + centres(n)) * np.exp(-0.4)))))
    assert np.log2(errors[0] / errors[1]) > 1.85


@pytest.mark.parametrize("boundaries", ["periodic", "neumann,periodic"])
def test_spectral_derivatives_are_exact_for_short_waves(solve, boundaries):
    flags = {
        "equation_u": "0.001*dy(dy(u)) - dy(u)",
        "initial_u": "sin(10*pi*y)",
        "laplacian": "spectral",
        "bc": boundaries,
    }
    results = solve(*problem(0.07, 2, (4, 12), 1e-8, **flags))
    wave = np.exp(-0.007 * np.pi**2) * np.sin(10 * np.pi * (np.arange(12) / 12 - 0.07))
    np.testing.assert_allclose(results.field(), np.tile(wave[:, None], 4), atol=1e-5)


def test_noise_has_the_variance_of_each_shell(solve):
    """After one step from 0 the variance is the step over the cell's volume."""
    flags = [
        "-rd_fields",
        "u",
        "-rd_equation_u",
        "noise()",
        "-rd_geometry",
        "cylindrical",
        "-ts_dt",
        0.1,
        "-ts_max_time",
        0.1,
    ]
    u = solve(*flags, "-da_grid_x", 4, "-da_grid_y", 4000).field()
    np.testing.assert_allclose(np.var(u, axis=0), 0.1 / (2 * np.pi * centres(4) / 16000), rtol=0.08)


def test_a_probe_outside_the_region_is_refused(refuse):
    assert "outside -rd_region" in refuse(*problem(1, equation_u="lap(u)", region="x < 0.5", probe=0.7))


def test_pfhub_1c_has_the_published_energies(solve):
    """Those of Trevor Keller's run with FiPy, on PFHub."""
    times, published = [0, 63.84, 127.02, 183.15], [31.883, 16.673, 12.907, 11.984]
    results = solve(case("pfhub-1c"), "-rd_accuracy", 1e-3)
    energy = np.interp(times, results.column("time"), results.column("energy"))
    np.testing.assert_allclose(energy, published, rtol=0.02)
    assert energy[0] == pytest.approx(published[0], abs=2e-3) and np.ptp(results.column("c_mean")) < 1e-12
