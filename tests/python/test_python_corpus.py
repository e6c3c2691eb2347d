"""Given the physics alone, a run meets its target, and does not understate its error."""

import pytest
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


@pytest.mark.parametrize(
    ("target", "dimensions"),
    [
        (1e-2, 1),
        (1e-3, 1),
        pytest.param(1e-5, 1, marks=pytest.mark.long),
        pytest.param(1e-2, 2, marks=pytest.mark.long),
        pytest.param(1e-3, 2, marks=pytest.mark.long),
        pytest.param(1e-2, 3, marks=pytest.mark.long),
        pytest.param(1e-3, 3, marks=pytest.mark.long),
    ],
)
def test_nine_in_ten_meet_the_target_and_none_understates(target, dimensions):
    names = [name for name, case in CASES.items() if case.dimensions == dimensions and case.finest <= target]
    found = {name: shortfalls(name, target) for name in names}
    assert [text for _, understated in found.values() for text in understated] == []
    missed = [name for name in names if found[name][0]]
    assert len(missed) <= len(names) / 10, missed


@pytest.mark.parametrize("name", ["spreading_spot", "quenched_bar", "quenched_disk", "vortices", "quenched_cube"])
def test_a_few_in_more_dimensions(name):
    assert shortfalls(name, 1e-2) == (False, [])
