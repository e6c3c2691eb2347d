"""What a Run shows of itself."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rdsolve
from PIL import Image


def ramp(points, **more):
    """u = x + 10 y + 100 z + t, and v = -u."""
    first = " + ".join(["x", "10*y", "100*z"][: len(points)])
    domain = [(0, 4), (1, 3), (0, 1)][: len(points)]
    initial = {"u": first, "v": f"-({first})"}
    return rdsolve.solve(
        {"u": 1, "v": -1}, initial=initial, domain=domain, points=points, bc="neumann", times=[1, 2], dt=1, **more
    )


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize(("points", "z"), [((8, 4), 0), ((8, 4, 5), 0.5)])
def test_a_plot_has_axes_and_a_colour_bar_and_is_upright(points, z):
    u, v, bar_u, bar_v = ramp(points).plot().axes
    assert (u.get_xlabel(), u.get_ylabel(), bar_u.get_ylabel(), bar_v.get_ylabel()) == ("x", "y", "u", "v")
    assert (u.get_xlim(), u.get_ylim()) == ((0, 4), (1, 3)) and v.get_title().startswith("v at t = 2")
    assert u.images[0].origin == "lower"
    assert u.images[0].get_array()[0, -1] == pytest.approx(3.75 + 12.5 + 100 * z + 2)


def test_a_plot_takes_a_time_axes_and_a_style():
    figure, ax = plt.subplots()
    assert ramp((8, 4)).plot("v", time=0.9, ax=ax, vmin=-50, cmap="gray") is figure
    assert ax.get_title() == "v at t = 1" and ax.images[0].get_clim() == pytest.approx((-50, -13.75))
    with pytest.raises(ValueError, match="one of u, v"):
        ramp((8, 4)).plot("w")


def test_one_dimension_has_a_curve_a_snapshot():
    ax, bar = ramp((8,)).plot("u").axes
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([0.25, 1.25, 2.25]) and bar.get_ylabel() == "t"


@pytest.mark.parametrize("points", [(8,), (8, 4)])
def test_an_animation_plays_each_snapshot_on_one_scale(points, tmp_path):
    run = ramp(points)
    run.animate("u").save(tmp_path / "u.gif", writer="pillow", dpi=30)
    ax = plt.gcf().axes[0]
    low, high = ax.images[0].get_clim() if ax.images else ax.get_ylim()
    assert low <= run["u"].min() and high >= run["u"].max() and ax.get_title() == "u at t = 2"
    assert Image.open(tmp_path / "u.gif").n_frames == 3


def test_xarray_has_the_coordinates():
    dataset = ramp((8, 4, 5)).to_xarray()
    assert dataset.u.dims == ("t", "z", "y", "x") and dataset.attrs["status"] == "finished"
    np.testing.assert_allclose(dataset.u - (dataset.x + 10 * dataset.y + 100 * dataset.z + dataset.t), 0, atol=1e-9)


def test_a_run_describes_itself_and_text_stays_text(tmp_path):
    run = ramp((8, 4), output=tmp_path / "<i>")
    assert "finished" in repr(run) and "8 in x" in repr(run) and "between 14.75 and 33.25" in repr(run)
    assert "&lt;i&gt;" in run._repr_html_() and "<i>" not in run._repr_html_()


def test_a_stretched_axis_has_its_points_and_is_drawn_to_scale():
    run = ramp((8, 4), spacing={"x": "1 + x"})
    faces = np.geomspace(1, 5, 9) - 1
    np.testing.assert_allclose(run.x, (faces[1:] + faces[:-1]) / 2)
    np.testing.assert_allclose(run["u"][0], run.x + 10 * run.y[:, None])
    mesh = run.plot("u").axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_coordinates()[0, 1:-1, 0], (run.x[1:] + run.x[:-1]) / 2)
    np.testing.assert_allclose(ramp((8, 4), spacing=[None, "y"]).x, np.arange(8) / 2 + 0.25)
    with pytest.raises(ValueError, match="spacing is a formula"):
        ramp((8, 4), spacing={"r": "1"})


def test_signed_fields_diverge_about_zero_and_phases_are_cyclic():
    run = rdsolve.solve(
        {"A": 0},
        complex=True,
        initial="2*exp(1j*x)",
        domain=[(0, "2*pi")] * 2,
        points=8,
        time=0,
        record={"signed": "re(A) + 1", "dips": "re(A) + 1.9", "power": "mean(abs(A)^2)"},
    )
    panels = {ax.get_title().split(" ")[0]: ax for ax in run.plot().axes}
    scales = {name: (ax.images[0].get_cmap().name, *ax.images[0].get_clim()) for name, ax in panels.items() if name}
    assert list(scales) == ["A_abs", "A_arg", "signed", "dips"]
    assert scales["A_arg"] == ("twilight_shifted", -np.pi, np.pi) and scales["signed"] == ("RdBu_r", -3, 3)
    assert scales["dips"] == ("viridis", pytest.approx(-0.1), 3.9)
    assert run.plot("signed", cmap="gray").axes[0].images[0].get_clim() == (-1, 3)
    assert run.plot("power").axes[0].lines[0].get_ydata() == pytest.approx([4])


@pytest.mark.parametrize(("bc", "wave"), [("periodic", "sin(3*x + 4*y)"), ("neumann", "cos(2.5*x)")])
def test_the_structure_factor_peaks_at_a_wave_and_decays_with_it(bc, wave):
    box = {"domain": [(0, "2*pi")] * 2, "points": (32, 24), "bc": bc}
    run = rdsolve.solve({"u": "-u"}, initial=f"7 + {wave}", **box, time=1, accuracy=1e-8)
    k, power = run.structure_factor(periodic=bc == "periodic")
    assert k[power[0].argmax()] == pytest.approx(5 if bc == "periodic" else 2.5, rel=0.03)
    assert np.count_nonzero(power[0] > 1e-20) == 1 and power[1].max() / power[0].max() == pytest.approx(
        np.exp(-2), 1e-5
    )


def test_the_structure_factor_of_white_noise_is_its_variance_times_a_cell():
    run = rdsolve.solve({"u": 0}, initial="random(-1, 1)", domain=[(0, 32), (0, 16)], points=(128, 128), time=0)
    for periodic in True, False:
        assert run.structure_factor(periodic=periodic).S.mean() == pytest.approx(1 / 3 / 32, rel=0.1)
