"""Fields without a time derivative, against closed forms."""

import numpy as np
import pytest
from conftest import case
from folders import resume

N = 32
CENTRES = (np.arange(N) + 0.5) / N
LINE = ("-rd_dim", 1, "-da_grid_x", N, "-rd_bc", "neumann")
SQUARE = ("-da_grid_x", N, "-da_grid_y", N, "-rd_bc", "neumann")
K2 = (2 * N * np.sin(np.pi / (2 * N))) ** 2  # minus the eigenvalue of cos(pi x) under second differences


def debye(constraint="lap(phi) + 30*q"):
    """A charge that its own field drives out, at the rate K2 + 30. No boundary ties the potential."""
    equations = ("-rd_fields", "q,phi", "-rd_equation_q", "lap(q + phi)", "-rd_constraint_phi", constraint)
    return (*equations, "-rd_initial_q", "cos(pi*x)", "-ts_max_time", 0.05)


def still(constraint, *flags):
    return ("-rd_fields", "phi", "-rd_constraint_phi", constraint, "-ts_max_time", 1, "-ts_dt", 1, *flags)


@pytest.mark.parametrize(
    ("flags", "ranks"),
    [
        (LINE, 1),
        ((*LINE, "-rd_solver", "pdhg"), 2),
        ((*LINE, "-rd_solver", "newton-sor"), 1),
        ((*SQUARE, "-rd_solver", "newton-ilu"), 1),
        ((*SQUARE, "-rd_solver", "pdhg", "-rd_preconditioner", "fft"), 1),
        ((*SQUARE, "-rd_solver", "anderson", "-rd_preconditioner", "lu"), 2),
        ((*SQUARE, "-rd_solver", "newton-krylov", "-rd_preconditioner", "multigrid"), 1),
    ],
    ids=lambda value: "-".join(map(str, value[6:])) if isinstance(value, tuple) else None,
)
def test_a_free_constant_has_mean_0_under_every_solver(solve, flags, ranks):
    results = solve(*debye(), *flags, "-ts_dt", 0.01, "-rd_initial_phi", 7, ranks=ranks)
    charge = np.cos(np.pi * CENTRES)
    assert np.abs(results.field("phi", 0) - 30 / K2 * charge).max() < 1e-9
    charge /= (1 + 0.01 * (K2 + 30)) ** 5
    assert np.abs(results.field("q") - charge).max() < 1e-8
    assert np.abs(results.field("phi") - 30 / K2 * charge).max() < 1e-8


@pytest.mark.parametrize(
    ("constraint", "laplacian"),
    [("-1e-12*lap(phi) - 3e-11*q", "spectral"), ("-(2 + x)*(lap(phi) + 30*q)", "fd")],
)
def test_the_sign_and_units_of_a_constraint_do_not_matter(solve, constraint, laplacian):
    results = solve(*debye(constraint), *SQUARE, "-rd_accuracy", 1e-6, "-rd_laplacian", laplacian)
    rate = 30 + (K2 if laplacian == "fd" else np.pi**2)
    assert np.abs(results.field("q") - np.exp(-0.05 * rate) * np.cos(np.pi * CENTRES)).max() < 2e-5


def test_poisson_boltzmann_gives_gouy_and_chapmans_layer_in_si_units(solve):
    """A boundary at 100 mV in a salt solution whose Debye length is 10 nm."""
    boundaries = ("-rd_wall_xlo_phi", "value = 0.1", "-rd_dim", 1, "-da_grid_x", 2000, "-rd_domain", "0,1.5e-7")
    results = solve(*still("lap(phi) - 0.025e16*sinh(phi/0.025)", *boundaries))
    x = (np.arange(2000) + 0.5) * 1.5e-7 / 2000
    assert np.abs(results.field("phi", 0) - 0.1 * np.arctanh(np.tanh(1) * np.exp(-x / 1e-8))).max() < 5e-5


def test_a_pointwise_constraint_follows_its_field_and_a_switch(solve):
    equations = ("-rd_fields", "u,w", "-rd_equation_u", "-w^3", "-rd_constraint_w", "w^3 - u*(1 + 3*(t > 0.5))")
    results = solve(*equations, *LINE, "-rd_initial_u", "1 + 7*x", "-ts_max_time", 1, "-rd_accuracy", 1e-6)
    assert np.allclose(results.field("w", 0), np.cbrt(1 + 7 * CENTRES), rtol=1e-9)
    assert np.allclose(results.field("w"), np.cbrt(4 * (1 + 7 * CENTRES) * np.exp(-2.5)), rtol=1e-4)


@pytest.mark.parametrize(("boundary", "offset"), [("value = 0", 1 / 4), ("slope = -0.5", 1 / 8)])
def test_poissons_equation_in_a_disk(solve, boundary, offset):
    disk = ("-rd_domain", "-1.1,1.1", "-rd_region", "hypot(x, y) < 1", "-rd_wall_region_phi", boundary)
    results = solve(*still("lap(phi) + 1", *SQUARE, *disk), ranks=2 if "value" in boundary else 1)
    x = 2.2 * CENTRES - 1.1
    assert np.nanmax(np.abs(results.field("phi") - (offset - (x**2 + x[:, None] ** 2) / 4))) < 3e-3


def test_a_heated_sphere_cools_through_its_surface(solve):
    sphere = ("-rd_dim", 1, "-da_grid_x", N, "-rd_geometry", "spherical", "-rd_wall_xhi_phi", "flux = -2*phi")
    assert np.abs(solve(*still("lap(phi) + 6", *sphere)).field("phi") - (2 - CENTRES**2)).max() < 1e-3


LAYER = 1e-3 * np.cosh(2**0.5 * (1 - CENTRES)) / (2**0.5 * np.sinh(2**0.5))
IONS = ("-rd_fields", "phi,p,n", "-rd_constraint_p", "p - exp(-phi)", "-rd_constraint_n", "n - exp(phi)")
PAIR = ("-rd_fields", "phi,p", "-rd_constraint_p", "p - 2*phi")


@pytest.mark.parametrize(
    ("constraint", "flags", "exact"),
    [
        ("0.1*lap(phi) - dx(phi)", ("-rd_wall_xlo_phi", "flux = 2", "-rd_wall_xhi_phi", "outflow"), 2),
        ("lap(phi) + 1", ("-rd_wall_x_phi", "flux = -mean(phi)"), 5 / 12 + CENTRES * (1 - CENTRES) / 2),
        ("lap(phi) + 1", (*PAIR, "-rd_wall_x_phi", "flux = -p"), 1 / 4 + CENTRES * (1 - CENTRES) / 2),
        ("lap(phi) + p - n", (*IONS, "-rd_wall_xlo_phi", "slope = 1e-3"), LAYER),
        ("lap(phi) + mean(p) - p + cos(pi*x)", PAIR, np.cos(np.pi * CENTRES) / (K2 + 2)),
    ],
    ids=["outflow", "a boundary's mean", "another field on a boundary", "species in equilibrium", "free"],
)
def test_a_constant_is_free_only_if_nothing_feels_it(solve, constraint, flags, exact):
    results = solve(*still(constraint, *LINE, *flags))
    assert np.abs(results.field("phi") - exact).max() < 2e-3 * np.abs(exact).max()


def test_a_boundary_that_the_region_does_not_reach_ties_nothing(solve):
    boundaries = (
        "-rd_region",
        "abs(x - 0.5) < 0.25",
        "-rd_wall_x_phi",
        "value = 3",
        "-rd_wall_region_phi",
        "slope = 0",
    )
    results = solve(*still("lap(phi) + cos(4*pi*x)", *LINE, *boundaries))
    assert np.nanmax(np.abs(results.field("phi") * 16 * np.pi**2 - np.cos(4 * np.pi * CENTRES))) < 0.02


def test_porous_convection_grows_at_lapwoods_rate(solve):
    small = ("-rd_domain", "0,2,0,1", "-da_grid_x", 48, "-da_grid_y", 24, "-rd_param_Ra", 80, "-rd_accuracy", 1e-6)
    start = ("-rd_initial_T", "1 - y + 1e-3*cos(pi*x)*sin(pi*y)", "-ts_max_time", 0.05)
    results = solve(case("porous-convection"), *small, *start)
    growth = np.log(results.field("psi").max() / results.field("psi", 0).max()) / 0.05
    assert growth == pytest.approx(80 / 2 - 2 * np.pi**2, rel=0.03)


def test_pfhub_6a_has_the_published_energies(solve):
    results = solve(case("pfhub-6a"), "-ts_max_time", 100)
    energy = dict(zip(results.column("time"), results.column("energy"), strict=True))
    assert [energy[10], energy[20], energy[100]] == pytest.approx([154, 144, 128], rel=0.02)


def test_sources_that_a_grid_puts_out_of_balance_get_a_warning(solve):
    results = solve(*still("lap(phi) + 1/3 - x^2", *LINE))
    assert "out of balance" in results.stderr
    assert np.abs(results.field("phi") - (CENTRES**4 / 12 - CENTRES**2 / 6 + 7 / 180)).max() < 1e-4


def test_a_resumed_run_repeats_an_unbroken_one(solve):
    flags = (*debye("lap(phi) + 30*q + q^3"), *SQUARE, "-rd_accuracy", 1e-5, "-rd_preconditioner", "multigrid")
    broken = solve(*flags, "-ts_max_steps", 15)
    resumed, unbroken = resume(broken.folder, "-ts_max_steps", 1000), solve(*flags, "-ts_max_steps", 1000)
    assert resumed.column("time") == pytest.approx(unbroken.column("time"), rel=1e-9)
    assert np.abs(resumed.field("phi") - unbroken.field("phi")).max() < 1e-12


def test_sources_that_cancel_to_round_off_are_no_error(solve):
    ions = ("-rd_fields", "p,n,phi", "-rd_equation_p", "lap(p + phi)", "-rd_equation_n", "lap(n - phi)")
    start = ("-rd_initial_p", "0.1*(3 + x)", "-rd_initial_n", "0.3 + x/10", "-ts_max_time", 0.1, "-rd_accuracy", 1e-4)
    results = solve(*ions, "-rd_constraint_phi", "lap(phi) + p - n", *start, *LINE)
    assert np.abs(results.field("phi")).max() < 1e-12


def test_sources_that_lose_their_balance_end_the_run(solve):
    results = solve(*debye("lap(phi) + q + (t > 0.025)"), *LINE, "-ts_dt", 0.01, status=1)
    assert "cannot be met" in results.stderr and results.summary["time"] <= 0.025


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (debye("lap(phi) + q + 0.1"), "mean must be 0"),
        (debye("phi^2 + 1"), "-rd_constraint_phi"),
        ((*debye("lap(phi) + 10*exp(phi)"), "-rd_bc_phi", "dirichlet"), "cannot be met"),
        (debye("q - 1"), "does not fix its field"),
        (debye("(x < 0.5)*(phi - q)"), "does not fix its field"),
        ((*debye("lap(phi)"), "-rd_region", "abs(x - 0.5) > 0.1"), "does not fix its field"),
        ((*debye("-div((1 + x)*grad(phi)) - q"), "-rd_wall_xhi_phi", "flux = -phi"), "negate the formula"),
        ((*debye(), "-rd_equation_phi", "lap(phi)"), "has both"),
        ((*debye(), "-ts_type", "rk"), "use beuler or bdf"),
        ((*debye(), "-ts_type", "cn"), "use beuler or bdf"),
        (("-rd_model", "allen-cahn", "-rd_constraint_u", "u"), "has its own equations"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_solved_is_refused(refuse, flags, cause):
    assert cause in refuse(*LINE, *flags)
