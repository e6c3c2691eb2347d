"""Each kind of M on problems that need it. tests/unit has their algebra."""

import numpy as np
import pytest
from conftest import RDSOLVE, ROOT, execute
from folders import resume

SQUARE = ("-da_grid_x", 32, "-da_grid_y", 32)


def kinds(results):
    return {
        method["preconditioner"] for method in results.summary["methods"] if method["solver"] not in ("rock4", "etd")
    }


@pytest.mark.parametrize(
    ("flags", "ranks"),
    [
        ((), 1),
        (("-rd_preconditioner", "lu", "-rd_solver", "pdhg"), 2),
        (("-rd_preconditioner", "multigrid", "-rd_solver", "pdhg"), 2),
        (("-rd_preconditioner", "multigrid", "-rd_solver", "newton-krylov"), 1),
    ],
)
def test_heat_crosses_layers_whose_conductivities_are_six_decades_apart(solve, flags, ranks):
    rod = ("-rd_fields", "T", "-rd_equation_T", "div(if(x < 0.5, 1e6, 1)*grad(T))", "-rd_bc", "dirichlet,neumann")
    run = ("-rd_boundary_T", "x < 0.5", "-ts_max_time", 1e3, "-ts_dt", 250)
    results = solve(*rod, *SQUARE, *run, *flags, ranks=ranks)
    x = (np.arange(32) + 0.5) / 32
    resistance = np.minimum(x, 0.5) / 1e6 + np.maximum(x - 0.5, 0)
    assert np.abs(results.field("T") - (1 - resistance / (0.5 + 0.5e-6))).max() < 1e-8
    assert "fft" not in kinds(results) and results.summary["iterations"] < 120


@pytest.mark.parametrize("dim", [2, 3])
def test_the_empty_ground_ahead_of_a_front_stays_empty(solve, dim):
    """Two stages of a population, of which neither grows alone. Round-off would grow by e^50."""
    life = ("-rd_fields", "a,b", "-rd_equation_a", "lap(a) + 2*b*(1 - a) - a", "-rd_equation_b", "lap(b) + 2*a - b")
    front = ("-rd_initial_a", "x < 5", "-rd_initial_b", "x < 5", "-ts_max_time", 50, "-rd_accuracy", 1e-4)
    box = ("-rd_dim", dim, "-rd_bc", "neumann", "-rd_domain", "0,240", "-da_grid_x", 240, "-da_grid_y", 3)
    results = solve(*life, *front, *box, *(("-da_grid_z", 2) if dim == 3 else ()))
    a = results.field("a").reshape(-1, 240)
    assert np.abs(a[:, 170:]).max() < 1e-15 and a[:, :80].min() > 0.7


@pytest.mark.parametrize("region", [(), ("-rd_region", "hypot(x - 0.5, y - 0.5) < 0.45")], ids=["box", "disk"])
@pytest.mark.parametrize("rate", [0, 100])
def test_only_a_reaction_makes_round_off_grow_beside_a_hinged_edge(tmp_path, region, rate):
    plate = ("-rd_fields", "u", "-rd_equation_u", f"-1e-3*lap(lap(u)) + {rate}*(u - u^3)", "-rd_initial_u", 0)
    edge = ("-rd_wall_region_u" if region else "-rd_wall_all_u", "value = 1", *region)
    run = ("-ts_max_time", 0.5, "-rd_accuracy", 1e-3, "-ts_type", "bdf", "-rd_output_dir", tmp_path / "run")
    done = execute(RDSOLVE, *plate, *edge, *SQUARE, *run, "-info", ":rd")
    assert ("round-off would grow" in done.stdout + done.stderr) == bool(rate)


def test_a_radial_grid_keeps_the_fft(solve):
    """In a closed can, heat evens out along the radius and leaves the axial mode, whose fraction of r^2 is a half."""
    can = ("-rd_geometry", "cylindrical", "-rd_bc", "neumann", "-da_grid_x", 96, "-da_grid_y", 96)
    heat = ("-rd_fields", "T", "-rd_equation_T", "lap(T)", "-rd_initial_T", "x^2*cos(pi*y)")
    results = solve(*can, *heat, "-ts_max_time", 0.5, "-rd_accuracy", 1e-6)
    y = (np.arange(96) + 0.5) / 96
    assert np.abs(results.field("T").T - 0.5 * np.exp(-0.5 * np.pi**2) * np.cos(np.pi * y)).max() < 1e-5
    assert kinds(results) == {"fft"}


def test_each_points_own_block_takes_a_fast_exchange_whose_rate_varies(solve):
    rate = ("-rd_let_swap", "10^(4 + 3*cos(2*pi*y))*(a - 3*b)", "-rd_initial_a", "4 + 4*cos(2*pi*x)")
    pair = ("-rd_fields", "a,b", "-rd_equation_a", "1e-3*lap(a) - swap", "-rd_equation_b", "1e-3*lap(b) + swap")
    results = solve(*pair, *rate, *SQUARE, "-ts_max_time", 2, "-ts_dt", 0.2, "-rd_preconditioner", "fft")
    decay = (1 + 0.2e-3 * (64 * np.sin(np.pi / 32)) ** 2) ** -10
    assert np.abs(results.field("b") - (1 + decay * np.cos(2 * np.pi * np.arange(32) / 32))).max() < 1e-6
    assert results.summary["steps"] == 10 and results.summary["iterations"] < 150


def test_sixteen_fields_that_all_exchange_fast_have_an_exact_symbol(solve):
    names = [f"c{i}" for i in range(16)]
    flags = ["-rd_fields", ",".join(names), "-rd_let_all", "+".join(names), "-rd_initial_c0", "16 + cos(2*pi*x)"]
    for i, name in enumerate(names):
        flags += [f"-rd_equation_{name}", f"{i + 1}*lap({name}) + 1e6*(all/16 - {name})"]
    results = solve(*flags, "-da_grid_x", 8, "-da_grid_y", 8, "-ts_max_time", 1, "-ts_dt", 0.1)
    assert np.abs(results.field("c7") - 1).max() < 1e-8
    assert kinds(results) == {"fft"} and results.summary["iterations"] <= 30


@pytest.mark.parametrize("kind", ["lu", "multigrid", "ilu"])
def test_differences_precondition_the_spectral_laplacian(solve, kind):
    heat = ("-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_initial_u", "cos(10*pi*x)", "-rd_laplacian", "spectral")
    results = solve(*heat, *SQUARE, "-ts_max_time", 2e-3, "-ts_dt", 1e-3, "-rd_preconditioner", kind)
    assert results.field().max() == pytest.approx((1 + 0.1 * np.pi**2) ** -2, rel=1e-8)
    assert kinds(results) == {kind}


@pytest.mark.parametrize("kind", ["fft", "lu", "ilu"])
def test_a_resumed_run_repeats_an_unbroken_one(solve, kind):
    burn = ("-rd_fields", "u", "-rd_equation_u", "1e-3*div((1 + u)*grad(u)) - 1e4*u^2 + 1e2*exp(-40*(x^2 + y^2))")
    flags = (*burn, *SQUARE, "-rd_bc", "neumann", "-ts_max_time", 1, "-rd_accuracy", 1e-4, "-rd_preconditioner", kind)
    broken = solve(*flags, "-ts_max_steps", 45)
    resumed, unbroken = resume(broken.folder, "-ts_max_steps", 1000), solve(*flags, "-ts_max_steps", 1000)
    assert resumed.column("time") == pytest.approx(unbroken.column("time"), rel=1e-9)
    assert np.abs(resumed.field("u") - unbroken.field("u")).max() < 1e-12


@pytest.mark.parametrize(("dim", "kind", "ranks"), [(1, "lu", 1), (2, "lu", 2), (2, "multigrid", 1), (2, "ilu", 2)])
def test_a_singular_m_is_a_failed_solve_and_the_step_is_shortened(solve, dim, kind, ranks):
    growth = ("-rd_fields", "u", "-rd_equation_u", "u", "-rd_initial_u", 1, "-ts_max_time", 1, "-ts_dt", 1)
    results = solve(*growth, "-rd_dim", dim, "-da_grid_x", 8, "-rd_preconditioner", kind, ranks=ranks)
    assert results.summary["failed_solves"] > 0
    assert results.field() == pytest.approx(1 / np.prod(1 - np.array(results.column("dt"))))


def test_the_plans_of_the_preconditioner_are_cached(tmp_path):
    """A single line is FFTW's on any machine."""
    flags = ["-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_initial_u", "sin(2*pi*x)", "-ts_max_steps", 1]
    flags += ["-rd_dim", 1, "-rd_preconditioner", "fft"]
    execute(RDSOLVE, *flags, "-da_grid_x", 16, cwd=tmp_path, env={"XDG_CACHE_HOME": str(tmp_path)})
    assert "codelet" in next((tmp_path / "rdsolve").glob("fftw-wisdom-*")).read_text()


def test_a_mixture_in_a_region_takes_as_few_iterations_as_with_complete_factors(solve):
    mixture = ("-rd_fields", "c", "-rd_equation_c", "lap(c^3 - c - lap(c))", "-rd_initial_c", "0.2*cos(0.8*x + y/2)")
    oval = ("-rd_domain", "-7,7", "-rd_region", "x^2 + 2*y^2 < 40", "-da_grid_x", 56, "-da_grid_y", 56)
    results = solve(*mixture, *oval, "-ts_max_time", 5, "-rd_accuracy", 1e-3)
    exact = solve(*mixture, *oval, "-ts_max_time", 5, "-rd_accuracy", 1e-3, "-rd_preconditioner", "lu")
    assert kinds(results) == {"schwarz"} and results.summary["failed_solves"] == 0
    assert results.summary["iterations"] < 1.4 * exact.summary["iterations"]
    assert results.field("c") == pytest.approx(exact.field("c"), abs=5e-3, nan_ok=True)


def test_pdhg_is_not_given_an_incomplete_lu_for_what_it_would_promise_a_krylov_method(solve):
    """With it a solve of these spots takes over three times the iterations."""
    results = solve(ROOT / "options" / "gray-scott.opts", "-ts_max_steps", 8, "-rd_solver", "pdhg")
    assert kinds(results) == {"fft"}
