"""Drifts, shocks, Hamiltonians, layers and tensors, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize
from test_boundaries import centres, problem, statistic


def rms(a):
    return np.sqrt(np.mean(np.square(a)))


@pytest.mark.parametrize("seed", range(4))
def test_a_random_potential_reaches_boltzmanns_law(solve, seed):
    """The grid is coarse: the potential rises by several kT across a cell."""
    rng = np.random.default_rng(seed)
    dim, geometry = [(1, "cartesian"), (2, "cartesian"), (1, "spherical"), (2, "cylindrical")][seed]
    a, k, step = rng.uniform(1, 3, 2).round(2), rng.uniform(3, 9, 2).round(2), rng.uniform(0.2, 0.8)
    potential = f"{a[0]}*sin({k[0]}*x) + {a[1]}*cos({k[1]}*{'xy'[dim - 1]}) + 3*(x > {step})"
    flags = {"equation_u": "div((1 + x)*(grad(u) + u*grad(V)))", "let_V": potential, "initial_u": 1}
    u = solve(*problem(1e5, dim, 12, bc="noflux", geometry=geometry, **flags)).field()
    x = centres(12)
    v = a[0] * np.sin(k[0] * x) + 3 * (x > step) + a[1] * np.cos(k[1] * (x[:, None] if dim == 2 else x))
    np.testing.assert_allclose(u * np.exp(v), np.mean(u * np.exp(v)), rtol=1e-5)


def test_boltzmanns_law_holds_from_a_reservoir_and_in_a_region(solve):
    drift = {"equation_u": "lap(u) + div(u*grad(12*x^2))", "initial_u": 1}
    held = solve(*problem(1e7, 1, 10, wall_xhi_u="value = exp(-12)", **drift))
    np.testing.assert_allclose(held.field(), np.exp(-12 * centres(10) ** 2), rtol=1e-4)
    disk = solve(*problem(1e3, 2, 16, region="hypot(x - 0.5, y - 0.5) < 0.45", bc="noflux", **drift))
    level = disk.field() * np.exp(12 * centres(16) ** 2)
    assert np.nanmax(level) / np.nanmin(level) < 1 + 1e-4


def test_a_diode_keeps_the_law_of_mass_action(solve):
    flags = {"equation_n": "div(grad(n) - n*grad(V)) + 1 - n*p", "equation_p": "div(grad(p) + p*grad(V)) + 1 - n*p"}
    flags |= {"constraint_V": "100*lap(V) + p - n + doping", "let_doping": "sign(x - 0.5)*(1e5 - 1e-5)"}
    for name, rest in {"n": "1e5^sign(x - 0.5)", "p": "1e5^sign(0.5 - x)"}.items():
        flags |= {f"initial_{name}": rest, f"wall_x_{name}": f"value = {rest}"}
    results = solve(*problem(100, 1, 24, wall_x_V="value = sign(x - 0.5)*log(1e5)", **flags))
    np.testing.assert_allclose(results.field("n") * results.field("p"), 1, rtol=1e-3)


@pytest.mark.parametrize(("inlet", "peclet"), [(1, 4), (1, 50), (0, 1)])
def test_an_outflow_layer_has_no_wiggles(solve, inlet, peclet):
    rate = 20 * peclet
    ends = {"wall_xlo_u": f"value = {inlet}", "wall_xhi_u": f"value = {1 - inlet}"}
    u = solve(*problem(30, 1, 20, equation_u=f"lap(u)/{rate} - dx(u)", initial_u=0.5, **ends)).field()
    np.testing.assert_allclose(u, inlet + (1 - 2 * inlet) * np.exp(rate * (centres(20) - 1)), atol=1e-3)


@pytest.mark.parametrize("shape", ["exp(-((x - 0.5)/0.1)^2)", "1.1 + sin(2*pi*x)", "sin(2*pi*x)"])
def test_a_fast_resolved_flow_is_not_smeared(solve, shape):
    """The cell's Peclet number is 500, at which upwinding would take a quarter off the pulse."""
    flags = problem(1, 1, 200, 1e-6, equation_u="1e-5*lap(u) - dx(u)", initial_u=shape, bc="periodic")
    start = solve(*flags, "-ts_max_time", 1e-9).field()
    exact = np.fft.irfft(np.fft.rfft(start) * np.exp(-1e-5 * (2 * np.pi * np.arange(101)) ** 2))
    default, central = (rms(solve(*flags, *more).field() - exact) for more in ([], ["-rd_drift", "central"]))
    assert default < 2 * central


def test_a_wave_from_an_inlet_keeps_its_zeros(solve):
    ends = {"wall_xlo_u": "value = sin(6*t)^3", "wall_xhi_u": "outflow"}
    u = solve(*problem(0.9, 1, 200, equation_u="1e-5*lap(u) - dx(u)", initial_u=0, **ends)).field()
    assert rms(u - np.sin(6 * np.maximum(0.9 - centres(200), 0)) ** 3) < 3e-3


def test_a_plug_in_a_fast_flow_stays_positive(solve):
    flags = {"equation_u": "1e-4*lap(u) - div(u*vec(1, 0.5))", "initial_u": "hypot(x - 0.3, y - 0.3) < 0.15"}
    assert statistic(solve(*problem(0.3, 2, 32, bc="periodic", **flags)), "min") > -1e-5


@pytest.mark.parametrize("equation", ["div(u*grad(u + x^2/2))", "lap(u^2)/2 + dx(x*u)", "dx(u*(dx(u) + x))"])
def test_a_drop_in_a_trap_keeps_its_edge(solve, equation):
    u = solve(*problem(20, 1, 100, 1e-4, equation_u=equation, initial_u="1/9", domain="-3,3", bc="noflux")).field()
    np.testing.assert_allclose(u, np.maximum(1 - centres(100, -3, 3) ** 2, 0) / 2, atol=0.02)
    assert u.min() > -1e-4


def test_a_steep_pressure_keeps_its_front_positive(solve):
    flags = {"equation_u": "lap(u^4) + dx(x*u)", "initial_u": 0.2, "domain": "-3,3", "bc": "noflux"}
    assert statistic(solve(*problem(10, 1, 40, 1e-6, **flags)), "min") > -1e-6


def test_a_tilted_potential_drives_a_current_round_a_ring(solve):
    flags = {"equation_u": "div(grad(u) + u*grad(cos(2*pi*x) - 3*x))", "initial_u": 1, "bc": "periodic"}
    results = solve(*problem(5, 1, 64, **flags))

    def v(x):
        return np.cos(2 * np.pi * x) - 3 * x

    exact = [integrate.quad(lambda s, x=x: np.exp(v(s) - v(x)), x, x + 1)[0] for x in np.arange(64) / 64]
    np.testing.assert_allclose(results.field(), exact / np.mean(exact), rtol=2e-3)
    assert not results.summary["warnings"]


@pytest.mark.parametrize("laplacian", ["fd", "spectral"])
def test_the_slope_of_a_formula_on_a_ring_is_its_own(solve, laplacian):
    flags = {"equation_u": "dx(3*x + sin(2*pi*x)) + lap(x)", "initial_u": 0, "bc": "periodic", "laplacian": laplacian}
    exact = 3 + 2 * np.pi * np.cos(2 * np.pi * np.arange(64) / 64)
    np.testing.assert_allclose(
        solve(*problem(1, 1, 64, **flags)).field(), exact, atol=0.02 if laplacian == "fd" else 1e-9
    )


X = centres(200, -1, 1)


def riemann(solve, equation, left, right, **options):
    flags = {"equation_u": equation, "initial_u": f"if(x < 0, {left}, {right})", "domain": "-1,1"}
    flags |= {"wall_xlo_u": f"value = {left}", "wall_xhi_u": f"value = {right}"} | options
    return solve(*problem(0.5, 1, 200, 1e-4, **flags)).field()


@pytest.mark.parametrize(
    ("equation", "left", "right", "exact"),
    [
        ("-dx(u^2/2)", -1, 1, np.clip(2 * X, -1, 1)),
        ("-u*dx(u)", -1, 1, np.clip(2 * X, -1, 1)),
        ("-div(vec(u^2/2))", 1, 0, X < 0.25),
        ("-u*dx(u)", 1, 0, X < 0.25),
        ("-3*u^2*dx(u)", 1, 0, X < 0.5),
        ("-div(u*(1 - u)*grad(x))", 1, 0, np.clip(0.5 - X, 0, 1)),
    ],
)
def test_shocks_and_fans_are_the_entropy_solution(solve, equation, left, right, exact):
    u = riemann(solve, equation, left, right)
    assert np.mean(abs(u - exact)) < 6e-3
    assert min(left, right) - 2e-3 < u.min() and u.max() < max(left, right) + 2e-3


def test_a_flux_that_is_not_convex_gives_a_fan_and_a_shock(solve):
    """Buckley and Leverett's flood: by Welge's tangent the front has the saturation 1/sqrt(2)."""
    s = np.linspace(1, 2**-0.5, 1000)
    speed = 2 * s * (1 - s) / (s**2 + (1 - s) ** 2) ** 2
    u = riemann(solve, "-dx(u^2/(u^2 + (1 - u)^2))", 1, 0)
    assert np.mean(abs(u - np.interp(2 * X, speed, s, right=0))) < 6e-3


@pytest.mark.parametrize("equation", ["-dx(u^2/2)", "-u*dx(u)"])
def test_a_value_acts_only_on_the_waves_that_enter(solve, equation):
    entering = riemann(solve, equation, 1, 0, initial_u=0)
    assert np.mean(abs(entering - (X < -0.75))) < 4e-3
    np.testing.assert_allclose(riemann(solve, equation, 1, 0, initial_u=1), 1, atol=1e-6)


def test_a_dam_breaks_as_stoker_found(solve):
    flags = {"equation_h": "-dx(q)", "equation_q": "-dx(q^2/h + h^2/2)", "initial_h": "if(x < 0, 2, 1)", "initial_q": 0}
    h = solve(*problem(0.5, 1, 200, 1e-4, domain="-1,1", bc="noflux", wall_x_q="value = 0", **flags)).field("h")
    middle = optimize.brentq(lambda m: 2 * (2**0.5 - m**0.5) - (m - 1) * np.sqrt((m + 1) / (2 * m)), 1, 2)
    np.testing.assert_allclose(h[abs(X - 0.1) < 0.35], middle, rtol=3e-3)
    assert h.min() > 0.995 and h.max() < 2.005


@pytest.mark.parametrize(("sign", "size"), [("-", "sqrt(dot(grad(u), grad(u)))"), ("+", "hypot(dx(u), dy(u))")])
def test_a_level_set_moves_at_unit_speed(solve, sign, size):
    flags = {"equation_u": sign + size, "initial_u": "hypot(x, y)", "domain": "-1,1", "bc": "neumann"}
    u = solve(*problem(0.3, 2, 40, 1e-3, **flags)).field()
    r = np.hypot(*np.meshgrid(*[centres(40, -1, 1)] * 2))
    error = (u - np.maximum(r + float(sign + "0.3"), 0))[r < 0.5]
    assert rms(error) < 0.03


def test_a_smooth_hamiltonian_flow_has_order_two(solve):
    errors = []
    for n in (40, 160):
        flags = {"equation_u": "-dx(u)^2/2", "initial_u": "cos(x)", "domain": "0,2*pi", "bc": "periodic"}
        x = 2 * np.pi * np.arange(n) / n
        foot = optimize.newton(lambda s, x=x: s - 0.5 * np.sin(s) - x, x + 0.1)
        exact = np.cos(foot) + np.sin(foot) ** 2 / 4
        errors.append(np.mean(abs(solve(*problem(0.5, 1, n, 1e-8, **flags)).field() - exact)))
    assert errors[0] / errors[1] > 4**1.8


def test_what_has_no_monotone_scheme_is_refused(refuse):
    assert "add diffusion" in refuse(*problem(1, constraint_u="dx(u)^2 - 1 + u", wall_x_u="value = 0"))
    disk = {"region": "hypot(x - 0.5, y - 0.5) < 0.4", "wall_region_u": "value = 0", "initial_u": 0}
    assert "add diffusion" in refuse(*problem(1, 2, 16, equation_u="1 - hypot(dx(u), dy(u))", **disk))


@pytest.mark.parametrize(("start", "end"), [(0.5, 0.54), (0.503, 0.536), (0.512, 0.519)])
@pytest.mark.parametrize("layer", ["{0} < x < {1}", "abs(2*x - {0} - {1}) < {1} - {0}"])
def test_a_layer_has_its_resistance_wherever_it_lies(solve, start, end, layer):
    """On the faces, off them, and between two points. Kirchhoff's transform is u + u^2/2."""
    flags = {"equation_u": f"div(if({layer.format(start, end)}, 0.01, 1 + u)*grad(u))", "initial_u": 0}
    u = solve(*problem(50, 1, 50, wall_x_u="value = 1 - x", **flags)).field()

    def level(transform):
        return np.sqrt(1 + 2 * transform) - 1

    flux = optimize.brentq(lambda q: level(1.5 - q * start) - level(q * (1 - end)) - 100 * q * (end - start), 0, 2)
    assert u[-1] == pytest.approx(level(flux * 0.01), rel=3e-3)


def test_a_degenerate_front_crosses_into_another_material(solve):
    flags = {"equation_u": "div(if(x < 0.5, u, 2*u^2)*grad(u))", "initial_u": "x < 0.25", "bc": "noflux"}
    np.testing.assert_allclose(solve(*problem(100, 1, 20, 1e-4, **flags)).field(), 0.25, rtol=1e-3)


@pytest.mark.parametrize("flux", ["dx(u) - 2", "(1 + x)*(dx(u) - 2)", "(dx(u) - 2)/(1 + x)", "dx(u) - 2*tanh(t)"])
def test_a_uniform_part_of_a_flux_reaches_the_boundary(solve, flux):
    u = solve(*problem(30, 1, 20, equation_u=f"dx({flux})", initial_u=0, bc="noflux")).field()
    np.testing.assert_allclose(u, 2 * centres(20) - 1, atol=1 / 20**2)


@pytest.mark.parametrize(
    ("dim", "equation"),
    [
        (2, "div(tensor(1, 3, 0, 2)*grad(u))"),
        (2, "lap(u) + 3*x*dx(dy(u))"),
        (1, "div((x - 0.1)*grad(u))"),
        (3, "div(tensor(1, -0.6, -0.6, -0.6, 1, -0.6, -0.6, -0.6, 1)*grad(u))"),
    ],
)
def test_diffusion_that_is_negative_in_some_direction_is_refused(refuse, dim, equation):
    assert "ill-posed" in refuse(*problem(1e-4, dim, 8, equation_u=equation, initial_u=1, bc="noflux"))


@pytest.mark.parametrize("tensor", ["cos(x)^2, sin(2*x)/2, sin(2*x)/2, sin(x)^2", "1, 5, -5, 1"])
def test_a_singular_or_skew_tensor_is_well_posed(solve, tensor):
    results = solve(*problem(1e-3, 2, 8, equation_u=f"div(tensor({tensor})*grad(u))", initial_u="x", bc="noflux"))
    assert statistic(results) == pytest.approx(0.5)
