"""Layers at a boundary, for which a run on a line grades its cells by itself."""

import numpy as np
import pytest
import rdsolve
from scipy.special import exp1

LAYERS = {"problem": {"u": "lap(u) - u/d^2"}, "parameters": {"d": 1e-5}, "walls": {"x": "value = 1"}, "domain": (-1, 2)}


def profile(x, d=1e-5):
    return np.exp(-(x + 1) / d) + np.exp((x - 2) / d)


def test_the_drawdown_at_a_well_is_that_of_theis():
    """The well is 10 cm wide, and the aquifer 3 km. Equal cells would number over 200,000."""
    run = rdsolve.solve(
        {"s": "10*lap(s)"},
        initial=0,
        geometry="cylindrical",
        domain=(0.1, 3000),
        walls={"xlo": "flux = 100/(2*pi*0.1)", "xhi": "value = 0"},
        time=3600,
        record={"well": "at(s, 0.1)"},
    )
    true = abs(run.values["well"] - 100 / (40 * np.pi) * exp1(0.1**2 / (40 * 3600)))
    assert true < sum(run.summary["error"]["well"].values()) < 1e-3 * run.values["well"]
    assert len(run.x) < 3000


def test_graded_cells_outlast_the_run(tmp_path):
    first = rdsolve.solve(**LAYERS, initial=0, time=2e-9, output=tmp_path / "run")
    resumed = rdsolve.solve(resume=tmp_path / "run", time=4e-9)
    continued = rdsolve.solve(**LAYERS, initial=first, time=2e-9)
    repeated = rdsolve.solve(tmp_path / "run" / "run.opts")
    assert len(first.x) < 2e4
    for run in first, resumed, continued, repeated:
        assert run.summary["spacing"] == first.summary["spacing"] and (run.x == first.x).all()
        np.testing.assert_allclose(run["u"][-1], profile(run.x), atol=1e-3)
    with pytest.raises(ValueError, match="stretched cells"):
        rdsolve.Problem(**LAYERS, initial=0, time=1, points=len(first.x)).solve(initial=first)


@pytest.mark.parametrize("d", [1e-3, 1e-5, 1e-7])
def test_a_steady_layer_lets_in_what_it_uses(d):
    slab = {**LAYERS, "parameters": {"d": d}, "record": {"uptake": "boundary(flux(u), x)"}}
    run = rdsolve.solve(**slab, initial=0, steady=True)
    assert run.values["uptake"] == pytest.approx(2 / d, rel=2e-3) and run.error < 1.2e-3
    assert len(run.x) < 3e4


def test_cells_stay_equal_for_a_kernel():
    kernel = {**LAYERS, "problem": {"u": "lap(u) - u/d^2 + conv(exp(-x^2), u)"}, "parameters": {"d": 1.5e-3}}
    run = rdsolve.solve(**kernel, initial=0, time=5e-5)
    assert len(run.x) >= 2e4 and "spacing" not in run.summary
    np.testing.assert_allclose(run["u"][-1], profile(run.x, 1.5e-3), atol=2e-3)
