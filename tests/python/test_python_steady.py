"""Steady states against closed forms and SciPy."""

import numpy as np
import pytest
import rdsolve
from scipy.integrate import solve_bvp
from scipy.ndimage import laplace
from scipy.optimize import brentq
from scipy.special import i0, jn_zeros

LINE = {"domain": (0, 1), "points": 100}


def steady(*args, **arguments):
    return rdsolve.solve(*args, steady=True, **arguments)


@pytest.mark.parametrize("solver", ["auto", "pdhg"])
def test_an_unstable_pulse_is_found_wherever_it_lies(solver):
    """u'' = u - u^3 has the pulse sqrt(2) sech x, with the eigenvalues 3 and 0."""
    run = steady(
        {"u": "lap(u) - u + u^3"},
        initial="1.3*sech((x - 0.377)/1.2)",
        domain=(-16, 16),
        points=256,
        eigenvalues=2,
        options={"rd_laplacian": "spectral", "rd_solver": solver},
    )
    np.testing.assert_allclose(run["u"][-1], np.sqrt(2) / np.cosh(run.x - 0.377), atol=1e-4)
    np.testing.assert_allclose(run.eigenvalues, [3, 0], atol=1e-4)
    assert run.summary["steps"] == 0 and len(run.t) == 1
    assert run.summary["methods"][0]["solver"] == ("pdhg" if solver == "pdhg" else "newton-krylov")


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_totals_that_mix_species_are_kept_in_any_units(unit):
    """A + 2 B <-> C keeps a + c and b + 2 c."""
    run = steady(
        {"a": "lap(a) - r", "b": "0.1*lap(b) - 2*r", "c": "0.01*lap(c) + r"},
        let={"r": "40*a*b^2/U^2 - 3*c"},
        parameters={"U": unit},
        initial={"a": "2*U*x", "b": "3*U*y", "c": 0},
        domain=[(0, 1), (0, 1)],
        points=12,
        bc="noflux",
    )
    c = brentq(lambda c: 40 * (1 - c) * (1.5 - 2 * c) ** 2 - 3 * c, 0, 0.75)
    for name, value in {"a": 1 - c, "b": 1.5 - 2 * c, "c": c}.items():
        np.testing.assert_allclose(run[name][-1] / unit, value, rtol=1e-8)


def test_an_enzyme_that_does_not_move_keeps_its_total_at_each_point():
    run = steady(
        {"s": "lap(s) - r", "e": "-r", "c": "r"},
        let={"r": "10*s*e - c"},
        initial={"s": 0, "e": "1 + x*y", "c": 0},
        domain=[(0, 1), (0, 1)],
        points=10,
        bc={"s": "dirichlet", "e": "noflux", "c": "noflux"},
        boundary={"s": 0.3},
    )
    np.testing.assert_allclose(run["c"][-1], 0.75 * (1 + np.outer(run.y, run.x)), rtol=1e-7)


def test_each_part_of_a_region_keeps_its_own_total():
    run = steady(
        {"u": "lap(u)"}, initial="x", domain=[(0, 4), (0, 1)], points=(32, 8), region="x < 1.5 or x > 2.5", bc="noflux"
    )
    np.testing.assert_allclose(run["u"][-1][:, [0, -1]], [[0.75, 3.25]] * 8, rtol=1e-6)


def test_a_tank_and_its_field_share_their_total():
    run = steady(
        {"u": "lap(u) + 5*(B - 2*u)"},
        scalars={"B": "-5*mean(B - 2*u)/0.37"},
        initial={"u": "x", "B": 3},
        bc="noflux",
        **LINE,
    )
    assert run.values["B"] == pytest.approx((0.5 + 0.37 * 3) / (0.5 + 0.37), rel=1e-9)


def test_an_interface_of_cahn_and_hilliard_keeps_its_mean():
    run = steady(
        {"u": "lap(u^3 - u - 1e-3*lap(u))"}, initial="0.2 + 0.7*cos(pi*x)", bc="neumann", domain=(0, 1), points=400
    )
    assert run["u"][-1].mean() == pytest.approx(0.2, abs=1e-12)
    np.testing.assert_allclose(run["u"][-1], np.tanh((0.6 - run.x) / np.sqrt(2e-3)), atol=1e-3)


def test_a_saturating_sink_does_not_lead_beyond_its_pole():
    run = steady({"u": "lap(u) - 20*u/(0.01 + u)"}, initial=1, bc="dirichlet", boundary=1, domain=(0, 1), points=400)
    x = np.linspace(0, 1, 401)
    guess = np.maximum(1 - 3.2 * np.minimum(x, 1 - x), 0) ** 2 + 1e-4
    exact = solve_bvp(
        lambda x, y: [y[1], 20 * y[0] / (0.01 + abs(y[0]))],
        lambda a, b: [a[0] - 1, b[0] - 1],
        x,
        [guess, np.gradient(guess, x)],
        tol=1e-7,
        max_nodes=100000,
    )
    np.testing.assert_allclose(run["u"][-1], exact.sol(run.x)[0], atol=1e-4)


def test_a_field_that_a_source_takes_below_zero_takes_another_with_it():
    run = steady({"u": "lap(u) - u - 2*v + cos(2*pi*x)", "v": "u - v"}, initial={"u": 0, "v": 0}, **LINE)
    np.testing.assert_allclose(run["v"][-1], np.cos(2 * np.pi * run.x) / (4 * np.pi**2 + 3), atol=1e-5)


def test_a_sink_of_order_zero_leaves_a_dead_core():
    run = steady({"u": "lap(u) - 32*(u > 0)"}, initial=1, bc="dirichlet", boundary=1, **LINE)
    np.testing.assert_allclose(run["u"][-1], np.maximum(4 * abs(run.x - 0.5) - 1, 0) ** 2, atol=1e-3)


def test_a_sink_that_is_idle_at_the_guess_is_no_conserved_total():
    run = steady({"u": "lap(u) + 1 - 4*max(u - 2, 0)"}, initial=0.5, **LINE)
    np.testing.assert_allclose(run["u"][-1], 2.25, rtol=1e-9)


def test_time_takes_over_where_the_jacobian_is_singular():
    run = steady({"u": "lap(u) + 8 - u^3"}, initial=0, **LINE)
    np.testing.assert_allclose(run["u"][-1], 2, rtol=1e-9)


def test_charges_and_their_potential_come_to_boltzmanns_law():
    run = steady(
        {"n": "div(grad(n) + n*grad(phi))"},
        constraints={"phi": "lap(phi) + n"},
        initial={"n": 4},
        bc={"n": "noflux", "phi": "dirichlet"},
        **LINE,
    )
    level = run["n"][-1] * np.exp(run["phi"][-1])
    np.testing.assert_allclose(level, level[0], rtol=1e-8)
    assert run["n"][-1].mean() == pytest.approx(4, rel=1e-12)


@pytest.mark.parametrize("target", [1e-3, 1e-6])
def test_the_grid_is_chosen_for_the_target(target):
    """A catalyst pellet, whose reaction keeps to a thin layer"""
    run = steady(
        {"u": "lap(u) - 900*u"},
        initial=1,
        domain=(0, 1),
        geometry="cylindrical",
        walls={"xhi": "value = 1"},
        target_error=target,
    )
    exact = i0(30 * run.x) / i0(30)
    error = np.sqrt(np.average((run["u"][-1] - exact) ** 2, weights=run.x) / np.average(exact**2, weights=run.x))
    assert target / 20 < error < target
    assert run.error == pytest.approx(error, rel=0.4)


def test_the_target_covers_eigenvalues_of_a_state_that_any_grid_resolves():
    run = steady({"u": "lap(u) - x^2*u"}, initial=0, domain=(-8, 8), bc="dirichlet", eigenvalues=4, target_error=1e-5)
    np.testing.assert_allclose(run.eigenvalues, [-1, -3, -5, -7], rtol=1e-5)


def test_a_record_steers_the_grid():
    """The charge of Gouy and Chapman's layer is its slope at the boundary, which is less right than the potential."""
    layer = {"domain": (0, 30), "walls": {"xlo": "value = 6", "xhi": "value = 0"}}
    run = steady({"u": "lap(u) - sinh(u)"}, initial=0, record={"q": "boundary(flux(u), xlo)"}, **layer)
    assert run.summary["values"]["q"] == pytest.approx(2 * np.sinh(3), rel=1e-3)
    assert len(run.x) < 20000


@pytest.mark.filterwarnings("ignore:the error is about")
@pytest.mark.parametrize("grid", [{"points": 100}, {"target_error": 1e-4}])
@pytest.mark.parametrize("joint", [0.158, 0.31, 0.5, 0.7, 0.83])
def test_a_record_at_a_kink_has_an_error_of_the_first_order(joint, grid):
    """The temperature where two slabs meet"""
    slabs = {"domain": (0, 1), "walls": {"xlo": "value = 0", "xhi": "value = 1"}, "record": {"k": f"at(u, {joint})"}}
    run = steady({"u": f"div((1 + 9*(x > {joint}))*grad(u))"}, initial=0, **slabs, **grid)
    error = abs(run.summary["values"]["k"] - joint / (joint + (1 - joint) / 10))
    assert error < 1.5 * run.summary["error"]["k"]["grid"]
    assert error < grid.get("target_error", 1)


@pytest.mark.filterwarnings("ignore::rdsolve.RunWarning")
def test_the_error_of_a_branch_point_in_a_disk_is_not_understated():
    disk = {"domain": [(-1.1, 1.1)] * 2, "region": "x^2 + y^2 < 1", "walls": {"region": "value = 0"}, "points": 40}
    branch = rdsolve.Problem({"u": "lap(u) + p*u - u^3"}, parameters={"p": 5.6}, initial=0, **disk).branch("p", to=6)
    assert abs(branch.bifurcations[0].parameter - jn_zeros(0, 1)[0] ** 2) < 1.5 * branch.bifurcations[0].error


def test_spots_slide_to_rest_in_few_iterations():
    """M alone takes over 100 for each of Newton's. The gradient needs the transpose of its second level."""
    equations = {"u": "0.05*lap(u) + 100*(a - u + u^2*v)", "v": "lap(v) + 100*(0.7695 - u^2*v)"}
    box = {"domain": [(0, 0.4)] * 3, "bc": "neumann", "points": 12, "target_error": "none", "parameters": {"a": 0.1305}}
    bump = "0.9 + 0.1*exp(-100*((x - 1/3)^2 + (y - 0.3)^2 + (z - 0.1)^2))"
    guess = rdsolve.solve(equations, initial={"u": bump, "v": 0.95}, time=2, accuracy=1e-3, **box)
    problem = rdsolve.Problem(equations, initial=guess, steady=True, **box)
    run = problem.solve()
    u, v = run["u"][-1], run["v"][-1]
    np.testing.assert_allclose(45 * laplace(u) + 100 * (0.1305 - u + u * u * v), 0, atol=1e-5)
    assert np.ptp(u) > 1 and run.summary["linear_iterations"] < 40 * run.summary["iterations"]

    def loss(state):
        return (state["u"] ** 2).sum(), {"u": 2 * state["u"]}

    above, below = (loss(problem.solve(initial=run, parameters={"a": 0.1305 + h}))[0] for h in (1e-5, -1e-5))
    assert problem.gradient(loss, ["a"])[1]["a"] == pytest.approx((above - below) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("times", [{}, {"time": 5}])
def test_constraints_alone_are_solved_once(times):
    run = rdsolve.solve(constraints={"u": "lap(u) + pi^2*sin(pi*x)"}, bc="dirichlet", **LINE, **times)
    np.testing.assert_allclose(run["u"][-1], np.sin(np.pi * run.x), atol=1e-4)
    assert run.summary["steps"] == len(times)


@pytest.mark.parametrize(
    ("equation", "bc", "cause"),
    [("lap(u) + 4*exp(u)", "dirichlet", "u grows"), ("lap(u) + x", "noflux", "do not balance")],
)
def test_no_steady_state_is_a_failure_with_its_cause(equation, bc, cause):
    with pytest.raises(rdsolve.RunFailed, match=cause) as failure:
        steady({"u": equation}, initial=0, bc=bc, **LINE)
    assert np.isfinite(failure.value.run["u"]).all()


def test_a_pattern_that_travels_is_named():
    with pytest.warns(rdsolve.RunWarning, match="travels along x, at a speed of about 0.5"):
        steady({"u": "lap(u) - u + u^3 - 0.5*dx(u)"}, initial="1.4*sech(x)", domain=(-16, 16), points=256)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"problem": {"u": "lap(u) - u + sin(t)"}}, "hold t"),
        ({"problem": {"u": "lap(u)"}, "walls": {"x": "value = t"}}, "hold t"),
        ({"problem": {"u": "lap(u) - u + noise()"}}, "noise"),
        ({"problem": {"u": "lap(u) - log(u)"}}, "NaN"),
        ({"problem": {"u": "lap(u) - u"}, "options": {"rd_compare": "all"}}, "rd_compare"),
        ({"problem": {"u": "lap(u) - u"}, "stop": "mean(u) > 1"}, "-rd_stop .* does not apply"),
    ],
)
def test_what_has_no_rest_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        steady(initial=0, **LINE, **arguments)


def test_options_of_time_are_set_aside_by_name():
    with pytest.warns(rdsolve.RunWarning, match="sets aside -ts_max_time, -ts_dt$"):
        run = steady({"u": "lap(u) + 1 - u"}, initial=0, time=0.1, dt=0.01, stop="0", **LINE)
    assert run["u"][-1] == pytest.approx(1)


@pytest.mark.filterwarnings("error")
def test_one_problem_is_solved_with_and_without_time():
    problem = rdsolve.Problem({"u": "lap(u) + u*(1 - u)"}, initial=0.1, time=20, stop="mean(u) > 0.9999", **LINE)
    assert problem.solve(steady=True)["u"][-1] == pytest.approx(0, abs=1e-10)
    assert problem.solve()["u"][-1] == pytest.approx(1, abs=1e-3)


def test_a_run_does_not_stop_on_a_state_that_it_is_about_to_leave():
    arguments = {
        "problem": {"u": "lap(u) + u - u^3"},
        "accuracy": 1e-5,
        "options": {"rd_steady_tolerance": 1e-6},
        **LINE,
    }
    assert rdsolve.solve(initial="1e-9 + 1e-3*cos(2*pi*x)", **arguments)["u"][-1] == pytest.approx(1, abs=1e-5)
    with pytest.warns(rdsolve.RunWarning, match="unstable, with the growth rate 1"):
        assert not rdsolve.solve(initial=0, **arguments)["u"].any()


def test_a_complex_field_keeps_its_phase_or_is_said_to_turn():
    """A' = A - (1 + i c) |A|^2 A has the solution exp(-i c t)."""
    equation = {"A": "lap(A) + A - (1 + 1j*c)*abs(A)^2*A"}
    problem = rdsolve.Problem(equation, complex="A", parameters={"c": 0}, initial="0.8*exp(0.3j)", **LINE)
    np.testing.assert_allclose(problem.solve(steady=True)["A"], np.exp(0.3j), rtol=1e-8)
    with pytest.warns(rdsolve.RunWarning, match="the phase turns, at a frequency of about -0.5"):
        assert abs(problem.solve(steady=True, parameters={"c": 0.5})["A"]).max() < 1e-9


@pytest.mark.long
def test_a_charged_mixture_coarsens_to_rest():
    """A state at rest stays, and has the mean that it began with."""
    given = {"points": (32, 32), "target_error": "none"}
    with pytest.warns(rdsolve.RunWarning, match="does not resolve"):
        rest = steady("pfhub-6a", **given)
        first = rdsolve.solve("pfhub-6a", time=5, times=[1], **given)
        later = rdsolve.solve("pfhub-6a", initial=rest, time=5, times=[1], **given)
    assert rest["c"].mean() == pytest.approx(first["c"][0].mean(), rel=1e-9)
    np.testing.assert_allclose(later["c"][-1], rest["c"][0], atol=1e-6)
