"""unit(): closed forms of total variation, yield stress and grain boundaries, and seeded properties of its steps."""

import numpy as np
import pytest
import rdsolve
from scipy import optimize

FLOW = "div(unit(grad(u)))"
LENGTH = "sqrt(dot(grad(u), grad(u)))"


def variation(u, factor=1.0, periodic=False):
    """The integral of factor |grad u| over the unit box, as the manual defines it"""
    squares = np.zeros_like(u)
    for axis, n in enumerate(u.shape):
        beyond = np.take(u, [0 if periodic else -1], axis)
        high = np.abs(np.diff(u, axis=axis, append=beyond)) * n
        squares += ((high + np.roll(high, 1, axis)) / 2) ** 2
    return np.mean(factor * np.sqrt(squares))


@pytest.mark.parametrize("seed", range(4))
def test_a_step_on_a_line_solves_the_dual_problem(seed):
    """Its flux is the least-squares solution within the bounds of the factor, which a face takes from its two cells."""
    random = np.random.default_rng(seed)
    n, dt = 40, 10 ** random.uniform(-3, -1.5)
    before, factor = np.cumsum(random.standard_normal(n)), random.uniform(0.2, 3, n)
    run = rdsolve.solve({"u": "div(a*unit(grad(u)))"}, initial=before, data={"a": factor}, bc="noflux", dt=dt, time=dt)
    divergence, limit = -dt * n * np.diff(np.eye(n), axis=0).T, (factor[1:] + factor[:-1]) / 2
    flux = optimize.lsq_linear(divergence, -before, bounds=(-limit, limit), method="bvls").x
    assert run["u"][-1] == pytest.approx(before + divergence @ flux, abs=2e-5)


@pytest.mark.parametrize(("seed", "shape"), enumerate([(12, 12), (9, 16), (16, 10), (6, 7, 8)]))
def test_a_step_meets_the_conditions_of_complementarity(seed, shape):
    """The rate is a subgradient: its product with u is the variation of u, and with any w at most that of w."""
    random = np.random.default_rng(seed)
    periodic, dt = seed % 2 == 1, 10 ** random.uniform(-2.3, -1.7)
    before, factor = random.standard_normal(shape), random.uniform(0.5, 2, shape)
    run = rdsolve.solve(
        {"u": "div(a*unit(grad(u)))"}, initial=before, data={"a": factor}, bc="periodic" if periodic else "noflux",
        dt=dt, time=dt,
    )  # fmt: skip
    u = run["u"][-1]
    pull, total = (before - u) / dt, variation(u, factor, periodic)
    assert np.mean(pull * u) == pytest.approx(total, rel=2e-4)
    for size in np.logspace(-2, 1, 40):
        w = u + size * random.standard_normal(shape) * (random.random(shape) < 0.2)
        assert np.mean(pull * w) <= variation(w, factor, periodic) + 2e-4 * total
    assert u.mean() == pytest.approx(before.mean(), abs=1e-13)
    assert before.min() <= u.min() and u.max() <= before.max()


@pytest.mark.parametrize("steps", [{"dt": 1e-3}, {"accuracy": 1e-3}])
@pytest.mark.parametrize(("seed", "shape"), enumerate([(64,), (16, 16)]))
def test_the_energy_never_rises(seed, shape, steps):
    before = np.random.default_rng(seed).standard_normal(shape)
    run = rdsolve.solve(
        {"u": f"{FLOW} + 20*(u - u^3)"},
        initial=before,
        energy=f"{LENGTH} + 5*(u^2 - 1)^2",
        bc="noflux",
        time=0.02,
        **steps,
    )
    energy = run.history["energy"]
    assert energy[0] == pytest.approx(variation(before) + np.mean(5 * (before**2 - 1) ** 2), rel=1e-12)
    assert np.all(np.diff(energy) < 0)


def test_a_step_has_the_symmetries_of_the_grid():
    before = np.random.default_rng(5).standard_normal((12, 12))
    plain, turned = (
        rdsolve.solve({"u": FLOW}, initial=u, bc="noflux", dt=0.01, time=0.01)["u"][-1]
        for u in (before, -np.rot90(before))
    )
    assert turned == pytest.approx(-np.rot90(plain), abs=1e-9)


@pytest.mark.parametrize(("geometry", "dimensions"), [("cartesian", 1), ("cylindrical", 2), ("spherical", 3)])
def test_a_ball_keeps_its_shape_and_sinks_by_its_area_over_its_volume(geometry, dimensions):
    run = rdsolve.solve(
        {"u": "3e-9*" + FLOW}, initial="5*(x < 4e-4)", domain=(0, 1e-3), geometry=geometry, bc="noflux", points=50,
        time=5e4, accuracy=1e-4,
    )  # fmt: skip
    fall = 3e-9 * 5e4 * dimensions / 4e-4
    assert run["u"][-1] == pytest.approx([5 - fall] * 20 + [fall / (2.5**dimensions - 1)] * 30, abs=1e-4)


def test_a_disk_sinks_in_the_plane():
    disk = "max(0, min(1, 0.5 + 48*(0.25 - hypot(x - 0.5, y - 0.5))))"
    u = rdsolve.solve({"u": FLOW}, initial=disk, bc="noflux", points=(48, 48), time=0.04, accuracy=1e-3)["u"][-1]
    assert u[16:32, 16:32] == pytest.approx(1 - 2 * 0.04 / 0.25, abs=0.015)
    assert u[:8] == pytest.approx(0.02 * np.pi / (1 - np.pi / 16), abs=0.004)


def bingham(r, pressure, stress, dimensions):
    """Between plates or in a pipe, of half width and viscosity 1"""
    plug = dimensions * stress / pressure
    return pressure / (2 * dimensions) * ((1 - plug) ** 2 - np.maximum(np.abs(r) - plug, 0) ** 2)


@pytest.mark.parametrize("how", [{"steady": True}, {"time": 8}, {"time": 8, "options": {"rd_solver": "pdhg"}}])
def test_a_bingham_fluid_settles_to_a_plug_within_the_stated_error(how):
    run = rdsolve.solve({"u": "div(grad(u) + 0.6*unit(grad(u))) + 2"}, initial=0, domain=(-1, 1), bc="dirichlet", **how)
    exact = bingham(run.x, 2, 0.6, 1)
    assert np.sqrt(np.mean((run["u"][-1] - exact) ** 2) / np.mean(exact**2)) < min(3 * run.error, 1e-3)
    assert np.ptp(run["u"][-1][np.abs(run.x) < 0.28]) < 1e-6


def test_a_pipe_that_is_a_region_carries_buckinghams_discharge():
    run = rdsolve.solve(
        {"u": "div(grad(u) + 0.2*unit(grad(u))) + 1"}, initial=0, domain=[(-1.1, 1.1)] * 2, points=40, steady=True,
        region="x^2 + y^2 < 1", walls={"region": "value = 0"}, record={"q": "integral(u)"}, target_error="none",
    )  # fmt: skip
    assert run.values["q"] == pytest.approx(np.pi / 8 * (1 - 4 / 3 * 0.4 + 0.4**4 / 3), rel=0.01)


@pytest.mark.parametrize("how", [{"steady": True, "target_error": "none"}, {"time": 1, "accuracy": 1e-3}])
def test_a_duct_is_exactly_at_rest_below_its_critical_load(how):
    """That is the square's Cheeger constant, 2 + sqrt(pi), times the yield stress."""
    below, above = (
        rdsolve.solve(
            {"u": f"div(grad(u) + unit(grad(u))) + {load * (2 + np.sqrt(np.pi))}"}, initial=0, bc="dirichlet",
            points=(16, 16), **how,
        )["u"][-1]
        for load in (0.95, 1.05)
    )  # fmt: skip
    assert not below.any() and above.max() > 1e-4


def test_a_flow_stops_in_a_finite_time():
    step = "300 + (x < 0.25)"
    run = rdsolve.solve({"u": FLOW}, initial=step, bc="noflux", points=32, time=1, accuracy=1e-3, times=[0.1])
    assert run["u"][1][0] == pytest.approx(300.6, abs=1e-4)
    assert np.ptp(run["u"][-1]) == 0 and run["u"][-1][0] == pytest.approx(300.25, rel=1e-13)


def test_a_grain_boundary_has_the_order_of_kobayashi_warren_and_carter():
    """The angle jumps at one face, where 2 nu (1 - eta) = 2 s eta angle, and eta recovers as exp(-distance / nu)."""
    run = rdsolve.solve(
        {"eta": "nu^2*lap(eta) + 1 - eta - 2*s*eta*sqrt(dot(grad(q), grad(q)))",
         "q": "div(s*eta^2*unit(grad(q)))/eta^2"},
        initial={"eta": 1, "q": "0.25*(1 + tanh(x/0.02))"}, parameters={"nu": 0.1, "s": 0.2}, domain=(-1, 1),
        points=200, bc="noflux", walls={"q": {"xlo": "value = 0", "xhi": "value = 0.5"}}, time=20, accuracy=1e-3,
    )  # fmt: skip
    assert run["q"][-1] == pytest.approx(0.5 * (run.x > 0), abs=1e-4)
    assert run["eta"][-1] == pytest.approx(1 - 0.5 * np.exp(-np.abs(run.x) / 0.1), abs=0.015)


def test_a_constraint_follows_a_yield_stress_that_changes():
    run = rdsolve.solve(
        {"s": "-s"}, constraints={"u": "div(grad(u) + s*unit(grad(u))) + 1"}, initial={"s": 2, "u": 0}, domain=(-1, 1),
        points=100, bc="dirichlet", time=2, accuracy=1e-4,
    )  # fmt: skip
    assert not run["u"][0].any()
    assert run["u"][-1] == pytest.approx(bingham(run.x, 1, 2 * np.exp(-2), 1), abs=3e-4)


def test_bounds_and_unit_act_together():
    """The top sinks at the rate 4, and the rest rises at 4/3 until it meets its ceiling."""
    run = rdsolve.solve(
        {"u": FLOW}, initial="x < 0.25", bc="noflux", points=40, time=0.15, accuracy=1e-4,
        options={"rd_upper_u": "if(x < 0.25, 1, 0.1)"},
    )  # fmt: skip
    assert run["u"][-1] == pytest.approx([0.4] * 10 + [0.1] * 30, abs=1e-3)
    assert run["u"][-1][10:].max() == 0.1


@pytest.mark.filterwarnings("ignore:.*does not resolve")
@pytest.mark.parametrize(
    "shape",
    [{"bc": "dirichlet"}, {"region": "hypot(x, y) < 0.05", "walls": {"region": "value = 0"}}],
    ids=["duct", "pipe"],
)
def test_a_bound_that_is_never_reached_lets_mud_flow_and_stop_as_without_it(shape):
    free, bounded = (
        rdsolve.solve(
            {"w": "(div(0.03*grad(w) + 10*unit(grad(w))) + 1000*(t < 5))/1200"}, initial=0, bounds={"w": (None, top)},
            domain=[(-0.055, 0.055)] * 2, points=14, times=[5, 20], accuracy=1e-3, target_error="none", **shape,
        )
        for top in (None, 5)
    )  # fmt: skip
    assert bounded["w"][1] == pytest.approx(free["w"][1], abs=1e-2, nan_ok=True)
    assert np.nanmax(free["w"][1]) > 1 and np.nanmax(np.abs(bounded["w"][2])) == 0
    assert bounded.summary["iterations"] < 8 * free.summary["iterations"]


def test_a_factor_that_is_switched_in_time_is_not_stepped_over():
    run = rdsolve.solve(
        {"u": "div((abs(t - 70) < 0.05)*unit(grad(u)))"},
        initial="x < 0.5",
        bc="noflux",
        points=20,
        time=100,
        accuracy=1e-4,
    )
    assert run["u"][-1] == pytest.approx([0.8] * 10 + [0.2] * 10, abs=1e-4)
