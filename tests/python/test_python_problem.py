"""A problem that is solved many times gives what a fresh one would."""

import pickle

import numpy as np
import pytest
import rdsolve

pytestmark = pytest.mark.filterwarnings("ignore::rdsolve.RunWarning")

LINE = {"points": 48, "domain": (0, 1), "time": 0.3, "accuracy": 1e-5}
RING = {**LINE, "bc": "periodic", "initial": "0.5 + 0.3*cos(2*pi*x)"}
SPECTRAL = {**RING, "options": {"rd_laplacian": "spectral"}}
PLATE = {"points": (20, 16), "domain": (-1, 1), "time": 0.2, "accuracy": 1e-4, "bc": "noflux", "initial": "1 + x*y"}

# Each has the values that its parameter takes in turn.
PROBLEMS = {
    "rate": ({"u": "0.1*lap(u) + p*u*(1 - u)"}, RING, [1, 0, -2, 1]),
    "diffusivity": ({"u": "p*lap(u) - u^3"}, RING, [0, 0.1, 0, 1]),
    "spectral": ({"u": "p*lap(u) - u^3"}, SPECTRAL, [0.1, 0, 0.2]),
    "spectral from 0": ({"u": "p*lap(u) - u^3"}, SPECTRAL, [0, 0.1, 0]),
    "conserved": ({"u": "lap(u^3 - u - 0.01*lap(u)) - p*u"}, {**SPECTRAL, "time": 0.01}, [0, 3, 0]),
    "exponent": ({"u": "0.1*lap(u) - u^p"}, RING, [2, 0.5, 1, 2.5]),
    "threshold": ({"u": "0.1*lap(u) - p*(u > 0)"}, RING, [3, 0, -1, 3]),
    "pole": ({"u": "0.1*lap(u) - u/(p + u)"}, RING, [0.1, 1]),
    "switch": ({"u": "0.1*lap(u) + (t < p)"}, RING, [0.1, 0.2, 1]),
    "kernel": ({"u": "conv(exp(-(x/p)^2), u) - u"}, RING, [0.1, 0.05]),
    "mean": ({"u": "0.1*lap(u) - p*mean(u)*u"}, RING, [0, 2, 0]),
    "coupling": ({"u": "lap(u) - p*v", "v": "p*u"}, {**RING, "initial": {"u": "cos(2*pi*x)", "v": 1}}, [0, 5, -5, 0]),
    "constraint": (
        {"u": "lap(u) - v"},
        {**RING, "initial": {"u": "cos(2*pi*x)"}, "constraints": {"v": "p*lap(v) - v + u"}},
        [0.1, 0, 1],
    ),
    "boundary": (
        {"u": "lap(u)"},
        {**LINE, "initial": 1, "walls": {"xlo": "value = p", "xhi": "flux = -p*u"}},
        [0, 2, -1, 0],
    ),
    "initial": ({"u": "lap(u)"}, {**RING, "initial": "p*sin(2*pi*x)"}, [1, 0, -3]),
    "fixed steps": ({"u": "lap(u) - p*u^3"}, {**RING, "accuracy": None, "dt": 0.01}, [1, 0, 4]),
    "noise": ({"u": "lap(u) - u + p*noise()"}, {**RING, "accuracy": None, "dt": 0.01}, [1, 0, 2]),
    "pdhg": ({"u": "0.1*lap(u) + p*u*(1 - u)"}, {**RING, "options": {"rd_solver": "pdhg"}}, [1, 0, -2]),
    "newton": ({"u": "p*lap(u) - u^3"}, {**RING, "options": {"rd_solver": "newton-ilu"}}, [0, 1, 0]),
    "arkimex": ({"u": "lap(u) - p*u^3"}, {**RING, "options": {"ts_type": "arkimex"}}, [1, 0, 4]),
    "region": ({"u": "lap(u) - u^2"}, {**PLATE, "region": "x^2 + y^2 < p"}, [0.5, 0.8, 0.3]),
    "plate": ({"u": "div((1 + p*u)*grad(u))"}, PLATE, [0, 2, 0]),
    "length": ({"u": "lap(u)"}, {**LINE, "domain": (0, "p"), "bc": "dirichlet", "initial": 1}, [1, 2]),
    "points": ({"u": "lap(u) - u^3"}, {**RING, "points": "16*p"}, [1, 3, 1]),
    "end": ({"u": "lap(u) - u^3"}, {**RING, "time": "p"}, [0.1, 0.4]),
}


def assert_same(run, fresh):
    assert run.summary["steps"] == fresh.summary["steps"]
    assert run.summary["warnings"] == fresh.summary["warnings"]
    assert np.array_equal(run.t, fresh.t) and np.array_equal(run.x, fresh.x)
    for name in fresh:
        assert np.allclose(run[name], fresh[name], rtol=0, atol=1e-9, equal_nan=True)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_reused_problem_gives_a_fresh_ones_fields(name):
    equations, arguments, values = PROBLEMS[name]
    problem = rdsolve.Problem(equations, parameters={"p": values[0]}, **arguments)
    for value in values:
        fresh = rdsolve.solve(equations, parameters={"p": value}, **arguments)
        assert_same(problem.solve(parameters={"p": value}), fresh)


def test_a_sweep_follows_the_closed_form():
    problem = rdsolve.Problem({"u": "r*u*(1 - u)"}, parameters={"r": 1}, initial=0.1, points=4, time=2, accuracy=1e-8)
    for r in (-1, 0, 0.5, 3):
        assert problem.solve(parameters={"r": r})["u"][-1] == pytest.approx(1 / (1 + 9 * np.exp(-2 * r)), rel=1e-5)


def test_changes_hold_for_one_solve():
    x = (np.arange(48) + 0.5) / 48
    equation = {"u": "div(D*grad(u)) - half*u + f(t)"}
    own = {
        "parameters": {"k": 1, "half": "k/2"},
        "initial": "random(0, 1)",
        "data": {"D": 1 + x},
        "tables": {"f": ([0, 1], [0, 1])},
    }
    problem = rdsolve.Problem(equation, **own, **LINE, bc="noflux")
    first = problem.solve()
    for change in (
        {"parameters": {"k": 4}},
        {"parameters": {"half": 3}},
        {"initial": x**2},
        {"data": {"D": 2 - x}},
        {"tables": {"f": ([0, 1], [5, 0])}},
        {"seed": 3},
        {"initial": first},
    ):
        merged = {**own, **change, "parameters": {**own["parameters"], **change.get("parameters", {})}}
        changed = problem.solve(**change)
        assert_same(changed, rdsolve.solve(equation, **merged, **LINE, bc="noflux"))
        assert abs(changed["u"][-1] - first["u"][-1]).max() > 1e-4
        assert_same(problem.solve(), first)


def test_a_case_takes_a_models_parameters_and_formulas_in_the_place_of_one_array():
    arguments = {"points": 16, "time": 0.01, "initial": np.full((2, 16, 16), 0.9)}
    problem = rdsolve.Problem("schnakenberg", **arguments)
    change = {"parameters": {"d1": 0.5}, "initial": {"u": "1 + x/10", "v": 1}}
    assert_same(problem.solve(**change), rdsolve.solve("schnakenberg", **{**arguments, **change}))
    assert_same(problem.solve(), rdsolve.solve("schnakenberg", **arguments))
    with pytest.raises(ValueError, match="must give v too"):
        problem.solve(initial={"u": 1})


def test_a_problem_outlives_a_refusal_a_failure_and_an_interruption():
    arguments = {**RING, "parameters": {"d": 1, "k": 0}}
    equation = {"u": "d*lap(u) + k*u^2"}
    problem, fresh = rdsolve.Problem(equation, **arguments), rdsolve.solve(equation, **arguments)
    for change, error, word in (
        ({"parameters": {"dd": 2}}, ValueError, 'no parameter "dd": it has d, k'),
        ({"parameters": {"d": -1}}, ValueError, "ill-posed"),
        ({"parameters": {"d": "1/0"}}, ValueError, "not a finite"),
        ({"initial": np.ones(5)}, ValueError, "5"),
        ({"initial": "log(x - 0.5)"}, ValueError, "not finite"),
        ({"parameters": {"k": 100}}, rdsolve.RunFailed, "t = 0.01"),
    ):
        with pytest.raises(error, match=word):
            problem.solve(**change)
        assert_same(problem.solve(), fresh)

    def stop(fraction):
        raise KeyboardInterrupt

    slow = rdsolve.Problem({"u": "lap(u) + sin(w*t)"}, **{**RING, "parameters": {"w": 1e7}})
    with pytest.raises(KeyboardInterrupt):
        slow.solve(progress=stop)
    assert slow.solve(parameters={"w": 1}).summary["status"] == "finished"


def test_each_solve_may_have_a_folder_and_none_is_overwritten(tmp_path):
    problem = rdsolve.Problem({"u": "d*lap(u)"}, parameters={"d": 1}, **RING)
    runs = [problem.solve(parameters={"d": d}, output=tmp_path / str(d)) for d in (0.1, 0.2)]
    with pytest.raises(ValueError, match="rd_overwrite"):
        problem.solve(output=tmp_path / "0.1")
    assert problem.solve().folder is None
    for d, run in zip((0.1, 0.2), runs):
        assert np.array_equal(rdsolve.load(tmp_path / str(d))["u"], run["u"])
        assert_same(rdsolve.solve(tmp_path / str(d) / "run.opts"), run)


def test_a_problem_can_be_pickled_and_closed():
    with rdsolve.Problem({"u": "d*lap(u)"}, parameters={"d": 1}, **RING) as problem:
        first = problem.solve()
        other = problem.solve(parameters={"d": 0.1})
        copy = pickle.loads(pickle.dumps(problem))
    assert_same(copy.solve(), first)
    assert_same(problem.solve(parameters={"d": 0.1}), other)


def test_a_misspelled_argument_is_named():
    with pytest.raises(TypeError, match="pionts"):
        rdsolve.Problem({"u": "lap(u)"}, pionts=8)
