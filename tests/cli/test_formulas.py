"""Typed equations against the built-in models, theory and published benchmarks."""

import h5py
import numpy as np
import pytest
from conftest import case


def typed(**equations):
    flags = ["-rd_fields", ",".join(equations)]
    for field, formula in equations.items():
        flags += [f"-rd_equation_{field}", formula]
    return flags


def grid(*points):
    flags = ["-rd_dim", len(points)]
    for axis, n in zip("xyz", points, strict=False):
        flags += [f"-da_grid_{axis}", n]
    return flags


def coordinates(results):
    with h5py.File(results.snapshots[-1]) as file:
        return np.meshgrid(*(file[axis][...] for axis in "zyx" if axis in file), indexing="ij")[::-1]


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


WELL = ["-rd_energy", "a/2*dot(grad(u), grad(u)) + b*(u^2 - 1)^2/4"]
TYPED_OUT = {
    "allen-cahn-disk": [*typed(u="a*lap(u) + b*(u - u^3)"), *WELL],
    "cahn-hilliard-circles": [*typed(u="-a*lap(lap(u)) + b*lap(u^3 - u)"), *WELL],
    "sixth-order": [
        *typed(u="lap(epsilon^2*lap(mu) - (3*u^2 - 1)*mu + epsilon^2*mu)"),
        *("-rd_let_mu", "epsilon^2*lap(u) - (u^3 - u)"),
    ],
    "schnakenberg": typed(u="d1*lap(u) + kappa*(a - u + u^2*v)", v="d2*lap(v) + kappa*(b - u^2*v)"),
    "gray-scott": typed(u="d1*lap(u) - u*v^2 + feed*(1 - u)", v="d2*lap(v) + u*v^2 - (feed + kill)*v"),
    "wolf-deer": [
        *typed(
            deer="d*lap(deer) + div(deer*grad(conv(V, deer) - conv(V, wolf))) + a*deer*(1 - deer) - catch",
            wolf="d*lap(wolf) + div(wolf*grad(conv(V, deer) + conv(V, wolf))) + catch - c*wolf",
        ),
        *("-rd_let_V", "(x^2 + y^2)/2", "-rd_let_catch", "b*deer*wolf/(1 + deer)", "-rd_drift", "central"),
        *("-snes_pdhg_componentwise", "false"),  # the paper's metric, which the built-in model keeps
    ],
}


@pytest.mark.parametrize("name", TYPED_OUT)
def test_a_typed_model_matches_the_built_in_one(name, solve, tmp_path):
    lines = case(name).read_text().splitlines(keepends=True)
    without_model = tmp_path / "typed.opts"
    without_model.write_text("".join(line for line in lines if not line.startswith("-rd_model")))
    short = [*grid(64, 48), "-ts_max_steps", 30]
    built_in, ours = solve(case(name), *short), solve(without_model, *TYPED_OUT[name], *short)
    for field in built_in.summary["fields"]:
        np.testing.assert_allclose(ours.field(field), built_in.field(field), rtol=0, atol=1e-8)
    assert ours.summary["iterations"] <= 1.3 * built_in.summary["iterations"]
    if "-rd_energy" in TYPED_OUT[name]:
        np.testing.assert_allclose(ours.column("energy"), built_in.column("energy"), rtol=1e-8)


@pytest.mark.parametrize("laplacian", ["fd", "spectral"])
def test_dirichlet_values_in_space_and_time_give_order_two(laplacian, solve):
    """The solution is linear in t, so that backward Euler adds no error."""
    flags = [
        *typed(u="lap(u) + dx(u) - u^2 + exact^2 + shape + 2*exact", v="div(u*grad(v)) + source"),
        *("-rd_let_shape", "exp(x)*sin(2*y + 0.5)", "-rd_let_exact", "(1 + t)*shape"),
        *("-rd_let_source", "-exact*exp(x)*cos(pi*y)*(2 - pi^2) + 2*pi*(1 + t)*exp(2*x)*cos(2*y + 0.5)*sin(pi*y)"),
        *("-rd_initial_u", "exact", "-rd_boundary_u", "exact", "-rd_bc_u", "dirichlet"),
        *("-rd_initial_v", "exp(x)*cos(pi*y)", "-rd_boundary_v", "exp(x)*cos(pi*y)", "-rd_bc_v", "dirichlet,neumann"),
        *("-rd_bc", "neumann", "-rd_domain", "0,0.5,0,1", "-rd_laplacian", laplacian),
        *("-ts_dt", 0.1, "-ts_max_time", 0.3),
    ]
    errors = []
    for n in (24, 48, 96):
        results = solve(*flags, *grid(n, 3 * n // 2))
        x, y = coordinates(results)
        exact = {"u": 1.3 * np.exp(x) * np.sin(2 * y + 0.5), "v": np.exp(x) * np.cos(np.pi * y)}
        errors.append([np.sqrt(np.mean((results.field(name) - value) ** 2)) for name, value in exact.items()])
    np.testing.assert_allclose(orders(errors), 2, atol=0.15)


def test_a_built_in_model_takes_dirichlet_values(solve):
    """Allen-Cahn's steady front between two boundaries is tanh(x / sqrt(2 a / b))."""
    results = solve(
        *("-rd_model", "allen-cahn", "-rd_param_a", 0.5, "-rd_param_b", 1, *grid(200), "-rd_domain", "-1,2"),
        *(
            "-rd_bc",
            "dirichlet",
            "-rd_boundary_u",
            "tanh(x)",
            "-rd_initial_u",
            "x/2",
            "-ts_dt",
            0.5,
            "-ts_max_time",
            60,
        ),
    )
    np.testing.assert_allclose(results.field(), np.tanh(*coordinates(results)), atol=1e-4)


def test_the_symbol_of_a_linear_system_is_exact(solve):
    """With M = J, all singular values of the preconditioned Jacobian are 1."""
    results = solve(
        *typed(
            u="2*lap(u) - lap(lap(u)) + 9*dx(u) + dx(dy(u)) + lap(v) - 30*mean(u)",
            v="dx(dx(v)) + 3*dy(dy(v)) - 5*dy(u) - 7*v + 40*w",
            w="div(2*grad(w)) - 20*v",
        ),
        *(flag for field in "uvw" for flag in (f"-rd_initial_{field}", "random(0, 1)")),
        *(*grid(24, 18), "-rd_domain", "0,3", "-rd_laplacian", "spectral", "-ts_dt", 0.5, "-ts_max_steps", 1),
        "-snes_pdhg_monitor_spectrum",
    )
    assert "sigma in [1, 1]" in results.stdout


def test_swift_hohenberg_waves_grow_at_their_linear_rates(solve):
    waves = np.array([0.5, 0.75, 1, 1.25])
    start = "+".join(f"1e-6*cos({k}*x)" for k in waves)
    results = solve(
        *(case("swift-hohenberg"), *grid(128, 4), "-rd_initial_u", start),
        *("-ts_type", "cn", "-ts_dt", 0.02, "-ts_max_time", 2),
    )
    amplitudes = abs(np.fft.rfft(results.field()[0])[(16 * waves).astype(int)]) / 64
    np.testing.assert_allclose(np.log(amplitudes / 1e-6) / 2, 0.3 - (1 - waves**2) ** 2, atol=1e-4)


def test_a_fisher_front_moves_at_the_speed_of_theory(solve):
    def speed(*flags):
        """From t = 12 to t = 16."""
        results = solve(case("fisher-kpp"), *flags)
        (x,) = coordinates(results)
        early, late = (np.interp(-0.5, -results.field("u", i), x) for i in (-2, -1))
        return (late - early) / 4

    # A steep start lags the speed 2 by about 3/(2t) (Bramson). The wave of Ablowitz and Zeppetella is exact.
    assert speed() == pytest.approx(2 - 3 / (2 * 14), rel=0.015)
    wave = [
        "-rd_let_wave",
        "(1 + exp((x - 5*t/sqrt(6))/sqrt(6)))^-2",
        "-rd_initial_u",
        "wave",
        "-rd_boundary_u",
        "wave",
    ]
    assert speed(*wave) == pytest.approx(5 / np.sqrt(6), rel=1e-3)


@pytest.mark.parametrize("end", [200, pytest.param(10000, marks=pytest.mark.long)])
def test_pfhub_1b_has_the_published_energies(solve, end):
    results = solve(case("pfhub-1b"), "-ts_max_time", end, "-rd_output_times", "10,20,50,100,200", timeout=900)
    assert results.summary["steps"] <= 10000 and np.all(np.diff(results.column("energy")) < 0)
    energy = np.interp([0, 10, 20, 50, 100, 200], results.column("time"), results.column("energy"))
    np.testing.assert_allclose(energy, [319.04, 304.12, 209.43, 166.69, 129.88, 111.45], rtol=0.005)
    assert np.ptp(results.column("c_mean")) < 1e-12


def test_pfhub_7a_has_order_two(solve):
    errors = []
    for n in (100, 200):
        results = solve(case("pfhub-7a"), *grid(n, n))
        x, y = coordinates(results)
        alpha = 0.25 + 0.06 * np.sin(8 * np.pi * x) + 0.03 * np.sin(22 * np.pi * x + np.pi / 2)
        errors.append(np.sqrt(np.mean((results.field("eta") - (1 - np.tanh((y - alpha) / np.sqrt(8e-4))) / 2) ** 2)))
    np.testing.assert_allclose(orders(errors), 2, atol=0.3)
    np.testing.assert_allclose(errors, [6.75e-3, 1.39e-3], rtol=0.15)


def test_an_iterate_outside_the_logarithms_domain_is_not_fatal(solve):
    """u' = -1 - log u from 5 with a step of 20: the first linearised step lands below 0."""
    results = solve(*typed(u="lap(u) - 1 - log(u)"), *grid(8), "-rd_initial_u", 5, "-ts_dt", 20, "-ts_max_time", 400)
    np.testing.assert_allclose(results.field(), np.exp(-1), rtol=1e-6)


@pytest.mark.parametrize("name", ["cahn-hilliard-log", "phase-field-crystal"])
def test_a_gradient_flow_lowers_its_energy_and_keeps_its_mean(name, solve):
    results = solve(case(name), "-ts_max_steps", 60)
    (field,) = results.summary["fields"]
    assert (np.diff(results.column("energy")) < 0).all()
    assert np.ptp(results.column(f"{field}_mean")) < 1e-12


def test_keller_segel_spots_grow_only_above_the_threshold(solve):
    small = [case("keller-segel"), *grid(48), "-ts_dt", 0.25, "-ts_max_time", 100]
    assert np.ptp(solve(*small).field("n")) > 0.5
    assert np.ptp(solve(*small, "-rd_param_chi", "0.9*(sqrt(D) + sqrt(r))^2").field("n")) < 1e-3


def test_a_fitzhugh_nagumo_spiral_outlives_its_first_wave(solve):
    assert solve(case("fitzhugh-nagumo"), *grid(64, 64), "-ts_dt", 1.5, "-ts_max_time", 450).field().max() > 0.8


def test_the_ranks_and_the_solver_do_not_change_a_typed_run(solve, tmp_path):
    np.save(tmp_path / "rock.npy", np.random.default_rng(1).uniform(1, 2, (5, 7, 11)))
    flags = [
        *typed(
            u="div(rock*grad(u) - u*grad(v)) + random(0, 1)*mean(v)", v="lap(v) + dx(dz(u))/4 - conv(exp(x), old(u))"
        ),
        *(*grid(11, 7, 5), "-rd_domain", "0,1", "-rd_bc", "periodic,neumann,dirichlet"),
        *("-rd_bc_v", "periodic,dirichlet,neumann", "-rd_boundary_u", "sin(2*pi*x + t)", "-rd_data_rock", "rock.npy"),
        *("-rd_initial_u", "random(0, 1)", "-rd_initial_v", "random(0, 0.1)", "-ts_dt", 0.002, "-ts_max_steps", 3),
    ]
    first = solve(*flags)
    for other in (solve(*flags, ranks=3), solve(*flags, "-rd_solver", "newton-ilu")):
        for field in "uv":
            np.testing.assert_allclose(other.field(field), first.field(field), rtol=0, atol=1e-8)
    assert abs(solve(*flags, "-rd_seed", 7).field() - first.field()).max() > 1e-2


def test_view_shows_what_was_understood_and_an_unused_parameter_is_warned_of(solve):
    results = solve(
        *typed(u="-div(flux)"),
        *("-rd_let_flux", "-D*u*grad(u)", "-rd_param_D", "1/4", "-rd_param_spare", 1, "-rd_initial_u", 1),
        *(*grid(8), "-ts_dt", 0.1, "-ts_max_steps", 1, "-rd_view"),
    )
    for line in ("u' = 0.25*div(u*grad(u))", "u keeps its mean", "u' on lap u: 0.25*u"):
        assert line in results.stdout
    assert "spare" in results.stderr
    assert "flux" not in results.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            typed(u="lap(u) + tanhh(u)"),
            "did you mean 'tanh'? If not, define it with -rd_let_tanhh\n  lap(u) + tanhh(u)\n           ^",
        ),
        ([*typed(u="f"), "-rd_let_f", "g", "-rd_let_g", "f"], "circular"),
        (["-rd_fields", "u,v", "-rd_equation_u", "v"], "-rd_equation_v"),
        ([*typed(u="k*u"), "-rd_param_k", 1, "-rd_param_K", 2], "differ only in case"),
        (typed(u="z"), "no 'z' in 2 dimensions"),
        (typed(u="(" * 300 + "u" + ")" * 300), "nest more than 200"),
        (typed(u="-lap(u)"), "ill-posed"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_a_bad_model_is_refused(flags, message, refuse):
    assert message in refuse("-rd_initial_u", 0, "-ts_dt", 0.1, "-ts_max_time", 1, *flags)


def test_a_table_takes_time_space_and_fields(solve, tmp_path):
    (tmp_path / "k.csv").write_text("argument,value\n0,0\n1,2\n3,2\n4,0\n")
    first = ["-rd_initial_u", 0.1, "-rd_initial_v", "k(5*x)", "-rd_initial_w", "k(0.25)"]
    flags = [*typed(u="k(u)", v="0", w="k(5*t)"), *grid(10), "-rd_domain", "0,1", "-rd_table_k", "k.csv", *first]
    results = solve(*flags, "-ts_max_time", 1.5, "-rd_accuracy", 1e-6)
    assert results.field("u") == pytest.approx(1 + 2 * (1.5 - np.log(10) / 2), abs=1e-4)  # it doubles, and then drifts
    assert results.field("v") == pytest.approx(np.interp(5 * coordinates(results)[0], [0, 1, 3, 4], [0, 2, 2, 0]))
    assert results.field("w") == pytest.approx(0.5 + 6 / 5, abs=1e-4)


def test_greek_names_and_a_field_named_as_a_function_reach_the_results(solve):
    flags = [*typed(φ="laplace(φ) - λ*φ", noise="floor*φ"), "-rd_param_λ", 1, "-rd_param_floor", "floor(π)"]
    results = solve(*flags, *grid(8), "-rd_initial_φ", 2, "-rd_initial_noise", 0, "-ts_dt", 1, "-ts_max_time", 1)
    assert results.field("φ") == pytest.approx(1)
    assert results.summary["fields"]["noise"]["mean"] == pytest.approx(3)


def test_64_fields_that_all_compete_settle_where_they_should_and_65_are_refused(solve, refuse):
    def competition(n):
        """Species i grows as c_i (1 + i/n - c_i - total/n)."""
        flags = typed(**{f"c{i}": f"lap(c{i}) + c{i}*({1 + i / n} - c{i} - total/{n})" for i in range(n)})
        flags += ["-rd_let_total", "+".join(f"c{i}" for i in range(n))]
        return flags + [word for i in range(n) for word in (f"-rd_initial_c{i}", "1 + sin(2*pi*x)/2")]

    run = [*grid(8), "-rd_domain", "0,1", "-ts_dt", 1, "-ts_max_time", 60]
    rates, fields = 1 + np.arange(64) / 64, solve(*competition(64), *run).summary["fields"]
    assert [fields[f"c{i}"]["max"] for i in range(64)] == pytest.approx(rates - rates.mean() / 2, abs=1e-4)
    assert "64" in refuse(*competition(65), *run)


def test_the_dendrite_of_pfhub_3a_starts_as_published(solve):
    """The upload moose_itg_3a has a solid fraction of 5.748e-4 and its tip at 27.5, at t = 60."""
    results = solve(case("pfhub-3a"), "-rd_domain", "0,80", *grid(100, 100), "-ts_max_time", 60)
    phi, x = results.field("phi"), coordinates(results)[0][0]
    assert np.mean(1 + phi) / 2 * (80 / 960) ** 2 == pytest.approx(5.748e-4, rel=0.02)
    tip = np.argmax(phi[0] < 0)
    assert np.interp(0, phi[0, [tip, tip - 1]], x[[tip, tip - 1]]) == pytest.approx(27.5, rel=0.02)


@pytest.mark.long
def test_the_energy_of_pfhub_2a_starts_as_published(solve):
    """mfrichtl/PFHub_benchmarks has 3486 at t = 1."""
    results = solve(case("pfhub-2a"), "-ts_max_time", 1, "-rd_output_times", 0.5)
    assert results.summary["energy"] == pytest.approx(3486, rel=0.01)
    assert np.all(np.diff(results.column("energy")) < 0)
