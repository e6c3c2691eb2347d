"""Branches of steady states and their bifurcations, against closed forms."""

import numpy as np
import pytest
import rdsolve
from scipy.optimize import brentq, minimize_scalar
from scipy.special import jn_zeros

BRATU = {
    "problem": {"u": "lap(u) + p*exp(u)"},
    "parameters": {"p": 0},
    "initial": 0,
    "bc": "dirichlet",
    "domain": (0, 1),
}
FOLD = -minimize_scalar(lambda a: -8 * (a / np.cosh(a)) ** 2, (0.5, 2), tol=1e-12).fun  # u(1/2) = 2 log cosh a
UNESTIMATED = {"target_error": "none"}
CAVITY = {  # Lugiato and Lefever's
    "problem": {"A": "F - (1 + 1j)*A + 1j*abs(A)^2*A + 1j*lap(A)"},
    "complex": "A",
    "initial": 0.8,
    "domain": (0, "2*pi"),
    **UNESTIMATED,
}


def found(branch, number=None):
    points = [it for it in branch.bifurcations if number in (None, it.branch)]
    return [it.kind for it in points], [it.parameter for it in points]


@pytest.mark.parametrize("solver", ["auto", "pdhg"])
def test_a_branch_passes_round_its_fold_and_stops_where_it_is_told(solver, tmp_path):
    problem = rdsolve.Problem(**BRATU, points=200, record={"top": "at(u, 0.5)"}, options={"rd_solver": solver})
    result = problem.branch("p", to=5, stop="top > 3", output=tmp_path)
    for branch in result, rdsolve.load(tmp_path).branch:
        a = np.arccosh(np.exp(branch["top"] / 2))
        np.testing.assert_allclose(branch.parameter, 8 * (a / np.cosh(a)) ** 2, atol=1e-3)
        (fold,) = branch.bifurcations
        assert fold.kind == "fold" and fold.error == pytest.approx(abs(fold.parameter - FOLD), rel=0.1)
        np.testing.assert_array_equal(branch.unstable, np.arange(len(branch)) > fold.point)
        assert branch["top"][-1] == pytest.approx(3, abs=1e-6)
        assert branch.state(fold)["u"].max() == branch["u_max"][fold.point]
    again = problem.solve(steady=True, initial=result.state(-1), parameters={"p": result.parameter[-1]}, eigenvalues=1)
    assert again.eigenvalues[0] == pytest.approx(result["growth"][-1], rel=1e-4)


def test_the_target_covers_a_bifurcation():
    branch = rdsolve.Problem(**BRATU, target_error=1e-6).branch("p", to=5, stop="maximum(u) > 1.5")
    assert branch.bifurcations[0].parameter == pytest.approx(FOLD, rel=1e-6)


def test_constraints_alone_have_folds():
    given = {**BRATU, "problem": None, "constraints": BRATU["problem"]}
    branch = rdsolve.Problem(**given, points=200).branch("p", to=5, stop="maximum(u) > 2")
    assert found(branch) == (["fold"], pytest.approx([FOLD], rel=1e-4))


def test_a_branch_that_cannot_reach_its_end_fails_with_what_it_found():
    with pytest.raises(rdsolve.RunFailed, match="u grows without bound") as failure:
        rdsolve.Problem(**BRATU, points=64, **UNESTIMATED).branch("p", to=5)
    assert found(failure.value.run.branch)[0] == ["fold"]


def test_a_closed_loop_is_followed_once():
    problem = rdsolve.Problem(
        {"u": "lap(u) + 1 - p^2 - u^2"}, parameters={"p": 0}, initial=1, domain=(0, 1), points=8, **UNESTIMATED
    )
    with pytest.raises(rdsolve.RunFailed, match="closed loop") as failure:
        problem.branch("p", to=2)
    assert found(failure.value.run.branch) == (["fold", "fold"], pytest.approx([1, -1], abs=1e-6))


def test_a_stirred_reactor_ignites_in_kelvin_and_over_decades():
    """An S whose folds lie within the first thousandth of the interval"""
    branch = rdsolve.Problem(
        {"T": "lap(T) - (T - 300) + D*(380 - T)*exp((T - 300)/10)"},
        parameters={"D": 1e-4},
        initial=300,
        domain=(0, 1),
        points=8,
    ).branch("D", to=100)
    rise = 40 + np.array([-1, 1]) * np.sqrt(800)
    assert found(branch) == (["fold", "fold"], pytest.approx(rise / (80 - rise) * np.exp(-rise / 10), rel=1e-6))


def test_oscillations_begin_and_end_on_a_branch():
    """Selkov's glycolysis is unstable where (a + b^2)^2 < b^2 - a."""
    branch = rdsolve.Problem(
        {"u": "lap(u) - u + 0.12*v + u^2*v", "v": "lap(v) + b - 0.12*v - u^2*v"},
        parameters={"b": 0.1},
        initial={"u": 0.1, "v": 1},
        domain=(0, 1),
        points=8,
    ).branch("b", to=3)
    squares = (0.76 + np.array([-1, 1]) * np.sqrt(1 - 8 * 0.12)) / 2
    assert found(branch) == (["hopf", "hopf"], pytest.approx(np.sqrt(squares), rel=1e-6))
    assert [it.frequency for it in branch.bifurcations] == pytest.approx(np.sqrt(0.12 + squares), rel=1e-6)


def test_the_parameter_may_be_the_length_of_the_domain():
    """A population persists on a patch longer than pi, and then exchanges stability with 0."""
    branch = rdsolve.Problem(
        {"u": "lap(u) + u*(1 - u)"},
        parameters={"L": 2},
        initial=0,
        domain=(0, "L"),
        bc="dirichlet",
        points=100,
        **UNESTIMATED,
    ).branch("L", to=4, depth=1)
    assert found(branch) == (["branch"], pytest.approx([np.pi], rel=1e-4))
    ends = {branch.parameter[it["last"]]: it["last"] for it in branch.run.summary["branches"][1:]}
    assert branch["u_min"][ends[4]] > 0 and branch.unstable[ends[4]] == 0
    assert branch["u_max"][ends[2]] < 0 and branch.unstable[ends[2]] == 1


def test_the_parameter_may_be_a_conserved_mean():
    """The spinodal of the first wave in a box, where 3 m^2 = 1 - 0.05 pi^2"""
    branch = rdsolve.Problem(
        {"u": "lap(u^3 - u - 0.05*lap(u))"},
        parameters={"m": 0.9},
        initial="m",
        domain=(0, 1),
        bc="neumann",
        points=100,
        **UNESTIMATED,
    ).branch("m", to=0.1, depth=1)
    np.testing.assert_allclose(branch["u_mean"], branch.parameter, atol=1e-8)
    assert found(branch, 0) == (["branch"], pytest.approx([np.sqrt((1 - 0.05 * np.pi**2) / 3)], rel=1e-4))
    assert branch.branch[-1] == 1 and branch.unstable[-1] == 0 and branch["u_min"][-1] < -0.5


def test_a_wave_on_a_ring_branches_once_and_may_slide():
    """By the amplitude equation, its amplitude is sqrt(4 r / 3)."""
    branch = rdsolve.Problem(
        {"u": "(r - 1)*u - 2*lap(u) - lap(lap(u)) - u^3"},
        parameters={"r": -0.1},
        initial=0,
        domain=(0, "2*pi"),
        points=24,
        options={"rd_laplacian": "spectral"},
        **UNESTIMATED,
    ).branch("r", to=0.1, depth=1)
    (point,) = branch.bifurcations
    assert point.multiplicity == 2 and point.parameter == pytest.approx(0, abs=1e-7)
    waves = branch.branch == 1
    assert branch.branch[-1] == 1 and not branch.unstable[waves].any()
    np.testing.assert_allclose(branch["u_rms"][waves] ** 2, 2 / 3 * branch.parameter[waves], rtol=2e-3, atol=1e-7)


def test_stripes_and_diagonals_both_leave_a_double_point():
    """With a mode m, p - 5 = mean(u^2) mean(m^4) / mean(m^2)^2: 9/4 for sin x sin 2y, and 21/8 for the diagonal one."""
    branch = rdsolve.Problem(
        {"u": "lap(u) + p*u - u^3"},
        parameters={"p": 4.98},
        initial=0,
        domain=[(0, "pi")] * 2,
        bc="dirichlet",
        points=12,
        options={"rd_laplacian": "spectral"},
        **UNESTIMATED,
    ).branch("p", to=5.01, depth=1)
    ends = [it["last"] for it in branch.run.summary["branches"][1:]]
    assert sorted(0.01 / branch["u_rms"][ends] ** 2) == pytest.approx([9 / 4, 21 / 8], rel=2e-3)


def test_a_branch_between_two_branch_points_is_followed_once():
    branch = rdsolve.Problem(
        {"u": "lap(u) + (1 - p^2)*u - u^3"}, parameters={"p": -2}, initial=0, domain=(0, 1), points=8, **UNESTIMATED
    ).branch("p", to=2, depth=2)
    assert found(branch) == (["branch", "branch"], pytest.approx([-1, 1], abs=1e-6))
    assert [it["ending"] for it in branch.run.summary["branches"]] == ["end", "joined", "joined"]
    ring = branch.branch > 0
    np.testing.assert_allclose(branch["u_mean"][ring] ** 2 + branch.parameter[ring] ** 2, 1, atol=1e-5)


@pytest.mark.parametrize("unit", [3e-15, 2e20])
def test_crests_and_troughs_at_the_boundaries_are_two_branches_in_any_units(unit):
    """The first mode's two signs are mirror images, and the second's are not."""
    branch = rdsolve.Problem(
        {"u": "lap(u) + p*u - u*(u/W)^2"},
        parameters={"p": 0.5, "W": unit},
        initial=0,
        domain=(0, "pi"),
        bc="neumann",
        points=32,
        **UNESTIMATED,
    ).branch("p", to=4.1, depth=1)
    origins = [branch.parameter[it["origin"]] for it in branch.run.summary["branches"][1:]]
    assert origins == pytest.approx([1, 4, 4], rel=5e-3)


def test_the_tip_of_a_pitchfork_is_no_fold():
    problem = rdsolve.Problem(
        {"u": "lap(u) + p*u - u^3"},
        parameters={"p": 1},
        initial=1,
        domain=(0, 1),
        points=8,
        stop="mean(u) < -0.5",
        **UNESTIMATED,
    )
    branch = problem.branch("p", to=-1, depth=1)
    assert found(branch) == (["branch"], pytest.approx([0], abs=1e-6))
    assert sorted(branch.parameter[it["last"]] for it in branch.run.summary["branches"]) == pytest.approx([-1, 0.25, 1])


def test_the_speed_of_a_front_follows_its_threshold():
    branch = rdsolve.Problem(
        {"u": "lap(u) + c*dx(u) + u*(1 - u)*(u - a)"},
        scalars=["c"],
        constraints={"c": "mean(u) - 0.5"},
        parameters={"a": 0.2},
        initial={"u": "1/(1 + exp(x))", "c": 0.3},
        domain=(-20, 20),
        walls={"u": {"xlo": "value = 1", "xhi": "value = 0"}},
        points=200,
        **UNESTIMATED,
    ).branch("a", to=0.7)
    np.testing.assert_allclose(branch["c"], np.sqrt(2) * (0.5 - branch.parameter), atol=5e-4)
    assert not branch.unstable.any()


def test_a_pulse_is_held_against_the_grid_but_not_against_a_flow():
    """sqrt(2 a) sech(sqrt(a) x) has the integral pi sqrt(2) however narrow it is, and one eigenvalue 3 a."""
    problem = rdsolve.Problem(
        {"u": "lap(u) - a*u + u^3 + c*dx(u)"},
        parameters={"a": 2, "c": 0},
        initial="2*sech(1.4*(x - 0.137))",
        domain=(-6, 6),
        points=80,
        **UNESTIMATED,
    )
    branch = problem.branch("a", to=12)
    np.testing.assert_allclose(12 * branch["u_mean"], np.pi * np.sqrt(2), rtol=0.03)
    np.testing.assert_allclose(branch["growth"], 3 * branch.parameter, rtol=0.04)
    assert (branch.unstable == 1).all()
    with pytest.raises(rdsolve.RunFailed, match="the pattern travels along x"):
        problem.branch("c", to=1)


def test_a_fold_in_a_sphere():
    """Frank-Kamenetskii's critical number of a sphere"""
    given = {**BRATU, "bc": None, "geometry": "spherical", "walls": {"xhi": "value = 0"}}
    branch = rdsolve.Problem(**given, points=100, **UNESTIMATED).branch("p", to=5, stop="maximum(u) > 3")
    assert found(branch) == (["fold"], pytest.approx([3.32199], rel=1e-4))


@pytest.mark.filterwarnings("ignore:the diagram was cut short")
def test_an_interrupted_diagram_is_resumed_in_any_branch(tmp_path):
    given = {
        "problem": {"u": "lap(u) + p*u - u^3"},
        "parameters": {"p": 0},
        "initial": 0,
        "domain": (0, "pi"),
        "bc": "dirichlet",
        "points": 32,
        **UNESTIMATED,
    }
    whole = rdsolve.Problem(**given).branch("p", to=5, depth=1)
    with pytest.warns(rdsolve.RunWarning, match="cut short"):
        rdsolve.Problem(**given, options={"ts_max_steps": 3}).branch("p", to=5, depth=1, output=tmp_path)
        rdsolve.solve(resume=tmp_path, options={"ts_max_steps": whole.run.summary["branches"][1]["first"] + 4})
        resumed = rdsolve.solve(resume=tmp_path, options={"ts_max_steps": 1000}).branch
    assert found(resumed) == (found(whole)[0], pytest.approx(found(whole)[1], rel=1e-6))
    ends = [
        sorted(it["u_mean"][b["last"]] + it["u_rms"][b["last"]] for b in it.run.summary["branches"])
        for it in (whole, resumed)
    ]
    assert ends[1] == pytest.approx(ends[0], abs=1e-6)
    assert len(resumed) == len(resumed.run.t) == len(resumed.run.history["step"])
    with pytest.warns(rdsolve.RunWarning), pytest.raises(ValueError, match="cannot be resumed with other"):
        rdsolve.solve(resume=tmp_path, options={"rd_param_p": 1})


def test_a_disk_may_grow_with_its_domain_but_not_across_the_grid():
    given = {
        "parameters": {"R": 2},
        "initial": 0,
        "region": "x^2 + y^2 < R^2",
        "walls": {"region": "value = 0"},
        "points": 24,
        **UNESTIMATED,
    }
    branch = rdsolve.Problem({"u": "lap(u) + u - u^3"}, domain=[("-1.1*R", "1.1*R")] * 2, **given).branch("R", to=3)
    assert found(branch) == (["branch"], pytest.approx([jn_zeros(0, 1)[0]], rel=2e-3))
    with pytest.raises(ValueError, match="moves the edge"):
        rdsolve.Problem({"u": "lap(u) + u - u^3"}, domain=[(-3.1, 3.1)] * 2, **given).branch("R", to=3)


@pytest.mark.parametrize(
    ("name", "to", "cause"), [("q", 1, 'no parameter "q"'), ("u", 1, "no parameter"), ("p", 0, "already")]
)
def test_a_bad_request_is_refused(name, to, cause):
    with pytest.raises(ValueError, match=cause):
        rdsolve.Problem(**BRATU, points=8).branch(name, to)


def check_random_diagram(seed, depth):
    """Each point is steady and has its count, and each bifurcation its eigenvalue, by the dense Jacobian of NumPy."""
    rng, n = np.random.default_rng(seed), 24
    a, b, c, d = rng.normal(size=(4, 2)).round(2) * [[1], [3], [1], [1]]
    diffusion, periodic = np.exp(rng.uniform(-5, -1, 2)).round(4), seed % 3 == 0
    tilt = 0.1 * (seed % 2)
    problem = rdsolve.Problem(
        {
            "u": f"{diffusion[0]}*lap(u) + (p + {a[0]})*u + {b[0]}*v + {c[0]}*u^2 + {d[0]}*u*v - u^3 + {tilt}",
            "v": f"{diffusion[1]}*lap(v) + {-abs(a[1])}*v + {b[1]}*u + {c[1]}*u^2 - v^3",
        },
        parameters={"p": -3},
        initial={"u": 0, "v": 0},
        domain=(0, 1),
        bc="periodic" if periodic else "neumann",
        points=n,
        **UNESTIMATED,
    )
    try:
        branch = problem.branch("p", to=1.5, depth=depth, stop="maximum(abs(u)) > 10")
    except rdsolve.RunFailed as failure:
        assert "turned back" in failure.cause
        branch = failure.run.branch
    second = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    second[[0, -1], [-1, 0] if periodic else [0, -1]] += 1
    lap = second * n**2
    for p, u, v, unstable, kind in zip(
        branch.parameter, branch["u"], branch["v"], branch.unstable, branch["bifurcation"]
    ):
        rest = diffusion[0] * lap @ u + (p + a[0]) * u + b[0] * v + c[0] * u**2 + d[0] * u * v - u**3 + 0.1 * (seed % 2)
        assert abs(rest).max() < (1e-3 if periodic else 1e-5)  # a grid pins a pattern that the branch holds in place
        jacobian = np.block(
            [
                [diffusion[0] * lap + np.diag(p + a[0] + 2 * c[0] * u + d[0] * v - 3 * u**2), np.diag(b[0] + d[0] * u)],
                [np.diag(b[1] + 2 * c[1] * u), diffusion[1] * lap - np.diag(abs(a[1]) + 3 * v**2)],
            ]
        )
        real = np.linalg.eigvals(jacobian).real
        assert (real > 1e-3).sum() - (periodic and u.std() > 1e-6) <= unstable <= (real > -1e-3).sum()
        assert not kind or abs(real).min() < 1e-3
    regular = (branch["bifurcation"][1:] == 0) & (branch["bifurcation"][:-1] == 0) & (branch.branch[1:] == 0)
    assert not np.diff(branch.unstable)[regular].any()
    return branch


@pytest.mark.parametrize("seed", range(4))
def test_random_reactions_have_the_stability_of_their_dense_jacobians(seed):
    check_random_diagram(seed, depth=0)


@pytest.mark.parametrize(("first", "last"), [(2.7, 2.95), (2.9, 2.92)])
def test_a_double_turing_point_has_three_branches_in_any_interval(first, last):
    """Stripes, spots and holes; the Brusselator turns unstable at (1 + a/sqrt(D))^2."""
    options = {"rd_continue": f"b,{last}", "rd_param_b": first}
    branch = rdsolve.solve("turing-branches", points=(12, 8), options=options, **UNESTIMATED).branch
    assert found(branch, 0) == (["branch"], pytest.approx([(1 + 0.5**0.5) ** 2], rel=1e-6))
    assert [it["ending"] for it in branch.run.summary["branches"]] == ["end"] * 4


@pytest.mark.parametrize("laplacian", ["fd", "spectral"])
def test_a_pattern_branches_off_as_an_even_source_rises(laplacian):
    """At F = 1 the cavity's uniform state A = 1 gives way to the wave k = 1."""
    options = {"rd_laplacian": laplacian} if laplacian == "spectral" else {}
    branch = rdsolve.Problem(**CAVITY, parameters={"F": 0.9}, points=16, options=options).branch("F", to=1.1, depth=1)
    assert found(branch) == (["branch"], pytest.approx([1], rel=1e-3))
    assert branch.branch[-1] == 1 and branch.parameter[-1] == 1.1 and branch.unstable[-1] == 0
    last = branch["A"][-1]  # what is pumped in is lost
    assert np.mean(abs(last) ** 2) == pytest.approx(1.1 * last.real.mean(), rel=1e-6) and np.ptp(abs(last)) > 0.3


@pytest.mark.parametrize("ends", [(0.9, 1.1), (0.95, 1.05)])
def test_a_double_point_stays_double_where_a_field_passes_through_zero(ends):
    """The cavity's uniform state is real at its threshold, and round-off in the imaginary part is no pattern."""
    problem = rdsolve.Problem(**CAVITY, parameters={"F": ends[0]}, points=20)
    (point,) = problem.branch("F", to=ends[1]).bifurcations
    assert point.multiplicity == 2 and point.parameter == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_laser_has_one_branch_for_all_its_phases(unit):
    laser = {"E": "(1 + 2j)*lap(E) + 500*(N/unit - 1)*E", "N": "unit*J - N - N*abs(E)^2"}
    given = {
        "parameters": {"J": 0.5, "unit": unit},
        "initial": {"E": 0, "N": "unit/2"},
        "domain": (0, 0.1),
        "points": 4,
    }
    branch = rdsolve.Problem(laser, complex="E", **given, **UNESTIMATED).branch("J", to=2, depth=1)
    lasing = branch.branch == 1
    assert branch.branch.max() == 1
    np.testing.assert_allclose(abs(branch["E"][lasing, 0]) ** 2, branch.parameter[lasing] - 1, atol=1e-6)
    pytest.importorskip("matplotlib.pyplot").switch_backend("agg")
    np.testing.assert_allclose(branch.plot(point=-1).axes[1].lines[0].get_ydata(), 1, rtol=1e-6)


def test_a_branch_starts_where_the_parameter_acts_by_its_square():
    given = {**BRATU, "problem": {"u": "lap(u) + p^2*exp(u)"}}
    branch = rdsolve.Problem(**given, points=100, **UNESTIMATED).branch("p", to=3, stop="maximum(u) > 2")
    assert found(branch) == (["fold"], pytest.approx([FOLD**0.5], rel=1e-4))
    assert len(branch) < 40


def test_a_controller_whose_output_is_zero_at_rest_begins_to_hunt():
    """A rod heated at one end, and sensed at the other, has the loop gain g/((s + 0.1) D k sinh(k L)), k^2 = s/D."""

    def gain(w):
        k = np.sqrt(1j * w / 1e-4)
        return -(1j * w + 0.1) * 1e-4 * k * np.sinh(0.1 * k)

    frequency = brentq(lambda w: gain(w).imag, 0.05, 0.2)
    (hopf,) = (
        rdsolve.Problem(
            {"T": "1e-4*lap(T)"},
            scalars={"q": "g*(350 - at(T, 0.1)) - 0.1*q"},
            parameters={"g": 1e-4},
            walls={"xlo": "flux = q", "xhi": "flux = 0"},
            initial={"T": 300, "q": 0},
            domain=(0, 0.1),
        )
        .branch("g", to=2e-3)
        .bifurcations
    )
    assert (hopf.parameter, hopf.frequency) == pytest.approx((gain(frequency).real, frequency), rel=1e-3)


def test_a_fold_in_a_conserved_mean_is_a_fold():
    """Cahn-Hilliard's spinodal in a box is 3 m^2 = 1 - (e pi)^2. The nuclei that branch off there turn back once."""
    mixture = {"u": "lap(u^3 - u - 0.01*lap(u))"}
    given = {"parameters": {"m": 0.8}, "initial": "m", "domain": (0, 1), "bc": "noflux", "points": 128}
    branch = rdsolve.Problem(mixture, **given, **UNESTIMATED).branch("m", to=0.5, depth=1)
    assert found(branch, 0) == (["branch"], pytest.approx([np.sqrt((1 - 0.01 * np.pi**2) / 3)], rel=1e-5))
    assert found(branch, 1) == (["fold"], [branch.parameter[branch.branch == 1].max()])
