"""Given the physics alone, a run meets its target, and does not understate its error."""

import numpy as np
import pytest
import rdsolve
from corpus import CASES, true_errors

ROUND_OFF = 1e-11  # of a field's greatest size


def shortfalls(name, target):
    """Whether the run missed its target, and each error that it gave as less than a third of the true one."""
    run = CASES[name].solve(options={"rd_target_error": target})
    worst, last = true_errors(CASES[name], run)
    found = [("relative", worst, run.summary["relative_error"] + ROUND_OFF)]
    for field, error in last.items():
        parts = run.summary["error"][field]
        size = max(abs(run[field][run[field] == run[field]]))
        found.append((field, error, parts["time"] + parts["grid"] + ROUND_OFF * size))
    understated = [
        f"{name}, {what}: {true:.2g} > 3 x {stated:.2g}" for what, true, stated in found if true > 3 * stated
    ]
    return not worst <= target, understated


def check(names, target):
    found = {name: shortfalls(name, target) for name in names if CASES[name].finest <= target}
    assert [text for _, understated in found.values() for text in understated] == []
    missed = [name for name in found if found[name][0]]
    assert len(missed) <= len(found) / 10, missed


@pytest.mark.long
@pytest.mark.parametrize("target", [1e-2, 1e-3, 1e-5])
def test_nine_in_ten_meet_the_target_and_none_understates(target):
    check(CASES, target)


def test_so_do_those_in_one_dimension_by_default():
    check([name for name, case in CASES.items() if case.dimensions == 1 and name != "rarefaction"], 1e-3)


@pytest.mark.parametrize("name", ["spreading_spot", "quenched_bar", "quenched_disk", "vortices", "quenched_cube"])
def test_a_few_in_more_dimensions(name):
    assert shortfalls(name, 1e-2) == (False, [])


def test_a_smooth_plume_is_carried_by_transforms():
    box, plume = [(0, 12), (0, 8)], "exp(-(x - 4)^2 - (y - 4)^2)"
    run = rdsolve.solve({"u": "0.01*lap(u) - 2*dx(u)"}, initial=plume, domain=box, bc="periodic", time=2)
    right = np.exp(-((run.x - 8) ** 2 + (run.y[:, None] - 4) ** 2) / 1.08) / 1.08
    assert run.summary["laplacian"] == "spectral" and run["u"][-1].size < 2e4
    assert np.linalg.norm(run["u"][-1] - right) < 1e-3 * np.linalg.norm(right)


def test_a_constraint_that_smooths_makes_no_shock():
    assert CASES["long_wave"].solve().summary["laplacian"] == "spectral"


def test_a_shock_is_not_chased_to_the_limit_and_its_error_is_stated():
    run = CASES["shock"].solve(options={"rd_target_error": 1e-4, "rd_target_work": 1e9})
    assert run.summary["points"][0] * run.summary["iterations"] < 2e7
    assert true_errors(CASES["shock"], run)[0] < 3 * run.summary["relative_error"]
    assert any("above the target" in text for text in run.summary["warnings"])


def test_passes_that_come_to_rest_at_different_times_are_compared_at_one():
    walls = {"x": "value = 0"}
    options = {"rd_steady_tolerance": 0.1, "rd_target_error": 1e-4}
    run = rdsolve.solve({"u": "lap(u) + 1"}, initial=0, domain=(0, 1), walls=walls, time=10, options=options)
    x, t = run.x, run.t[-1]
    right = x * (1 - x) / 2 - sum(4 * np.sin(k * x) * np.exp(-k * k * t) / k**3 for k in np.pi * np.arange(1, 9, 2))
    assert t < 1 and len(x) < 1000
    assert np.sqrt(np.mean((run["u"][-1] - right) ** 2)) < 1e-4 * np.sqrt(np.mean(right**2))


def test_a_rough_named_axis_does_not_refine_the_other():
    options = {"da_grid_x": 8}
    initial = "(x < 0.3)*cos(pi*y)"
    run = rdsolve.solve({"u": "lap(u)"}, initial=initial, domain=[(0, 1)] * 2, bc="noflux", time=1e-3, options=options)
    assert len(run.x) == 8 and len(run.y) < 200
