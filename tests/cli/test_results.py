"""The files of a run: their contents, and what may and may not replace them."""

import os
import shutil

import h5py
import numpy as np
import pytest
from conftest import RDSOLVE, Results, execute
from folders import SPINODAL, check_every_file_opens, contents, ramp, running
from PIL import Image


def centres(lo, hi, n):
    return lo + (np.arange(n) + 0.5) * (hi - lo) / n


def levels(path):
    """A picture's places in the colour map, from the bottom row up, and the values at the ends of the map."""
    with Image.open(path) as image:
        return np.asarray(image)[::-1].astype(int), float(image.text["min"]), float(image.text["max"])


def check_paraview_reads(reader, results, axes):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader.SetFileName(str(results.folder / "solution.xdmf"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS())
    assert times == pytest.approx((0, 0.2, 0.4))
    for snapshot, time in enumerate(times):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        coordinates = (grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates())
        for found, expected in zip(coordinates, axes, strict=False):
            np.testing.assert_allclose(vtk_to_numpy(found), expected, atol=1e-15)
        assert grid.GetDimensions() == tuple(len(axis) for axis in axes[:3])
        for name in "uv":
            values = vtk_to_numpy(grid.GetPointData().GetArray(name))
            assert np.array_equal(values, results.field(name, snapshot).ravel())


@pytest.mark.debian
@pytest.mark.parametrize("points", [(13, 7), (13, 7, 5)], ids=["2-D", "3-D"])
def test_paraview_reads_the_right_axes_and_values(solve, points):
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXdmf3 import vtkXdmf3Reader

    results = solve(*ramp(*points))
    axes = [centres(lo, hi, n) for (lo, hi), n in zip([(0, 4), (1, 3), (-1, 0)], points, strict=False)] + [np.zeros(1)]
    for reader in (vtkXdmfReader(), vtkXdmf3Reader()):
        check_paraview_reads(reader, results, axes)


@pytest.mark.parametrize(("points", "ranks"), [((13, 7), 1), ((13, 7, 5), 3)], ids=["2-D", "3-D"])
def test_snapshots_and_pictures_have_the_right_axes_and_values(solve, points, ranks):
    results = solve(*ramp(*points), "-da_processors_x", ranks, ranks=ranks)
    axes = [centres(lo, hi, n) for (lo, hi), n in zip([(0, 4), (1, 3), (-1, 0)], points, strict=False)] + [np.zeros(1)]
    first = axes[0] / 100 + axes[1][:, None] / 10 + axes[2][:, None, None]
    with h5py.File(results.snapshots[0]) as file:
        assert dict(file.attrs) == {"time": 0, "step": 0, "format_version": 2}
        assert set(file) == {"u", "v", *"xyz"[: len(points)]}
        assert file["u"].dtype == np.float64 and file["u"].shape == points[::-1]
        np.testing.assert_allclose(file["u"], first.squeeze(), atol=1e-15)

    picture, least, greatest = levels(results.folder / "images" / "u_000000.png")
    height, width = picture.shape
    assert width >= 512 and width == pytest.approx(2 * height, abs=1)
    shown = picture[np.ix_(centres(0, height, 7).astype(int), centres(0, width, 13).astype(int))]
    step = (greatest - least) / 255
    np.testing.assert_allclose(least + shown * step, first[len(first) // 2], rtol=0, atol=0.51 * step)


def test_a_space_time_picture_follows_a_wave_between_snapshots(solve):
    wave = ("-rd_fields", "u", "-rd_equation_u", "-cos(x - t)", "-rd_initial_u", "sin(x)", "-rd_dim", 1)
    results = solve(*wave, "-rd_domain", "0,2*pi", "-da_grid_x", 64, "-ts_dt", 0.005, "-ts_max_time", 5, ranks=2)
    picture, least, greatest = levels(results.folder / "images" / "u_spacetime.png")
    x, t = np.arange(picture.shape[1]) * 64 // picture.shape[1] * np.pi / 32, np.linspace(0, 5, len(picture))
    assert len(results.snapshots) == 2
    np.testing.assert_allclose(least + picture * (greatest - least) / 255, np.sin(x - t[:, None]), rtol=0, atol=0.015)


def check_colours_are_evenly_spaced(path):
    """In CIELAB, which is not the space that the map was made in."""
    with Image.open(path) as image:
        rgb = np.reshape(image.getpalette(), (256, 3))[::15] / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    rises = np.diff(116 * np.cbrt(linear @ [0.2126, 0.7152, 0.0722]))
    assert rises.sum() > 70 and rises.min() > 0.75 * rises.max()


def test_the_files_agree_with_each_other_and_run_opts_repeats_the_run(solve, tmp_path):
    name = 'a "first" \\ state # é.npy'
    np.save(tmp_path / name, np.random.default_rng(1).uniform(-0.5, 0.5, (18, 24)))
    results = solve(*SPINODAL, "-rd_data_w", name, "-rd_initial_u", "-w +\n0.1", "-snes_max_it", 4321, "-rd_quiet")
    summary, last, u = results.summary, results.table("history.csv")[-1], results.field()
    assert list(last) == "step time dt iterations residual energy u_mean u_probe1 u_probe2".split()
    assert (summary["status"], summary["model"], summary["ranks"]) == ("finished", "cahn-hilliard", 1)
    assert (summary["steps"], summary["time"]) == (int(last["step"]), float(last["time"])) == (50, 0.1)
    assert (summary["energy"], summary["fields"]["u"]["mean"]) == (float(last["energy"]), float(last["u_mean"]))
    statistics = {"mean": u.mean(), "rms": np.sqrt(np.mean(u**2)), "min": u.min(), "max": u.max()}
    assert summary["fields"] == {"u": pytest.approx(statistics, rel=1e-13)}
    assert [(probe["at"], probe["field"]) for probe in summary["probes"]] == [([1, 1], "u"), ([2.2, 0.3], "u")]
    assert not list(results.folder.glob(".*"))
    check_every_file_opens(results.folder)
    check_colours_are_evenly_spaced(results.folder / "images" / "u_000001.png")

    text = (results.folder / "run.opts").read_text()
    assert "-snes_max_it 4321\n" in text and "rd_quiet" not in text and "rd_output_dir" not in text
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    execute(RDSOLVE, shutil.copy(results.folder / "run.opts", elsewhere), cwd=elsewhere)
    (repeat,) = (elsewhere / "output").iterdir()
    np.testing.assert_allclose(Results(repeat).field(), u, rtol=0, atol=1e-10)


def test_overwriting_removes_only_what_rdsolve_wrote(solve):
    folder = solve(*ramp(8, 8)).folder
    mine = {"notes.txt": b"mine", "snapshots/best.h5": b"mine", "images/figure_202401.png": b"mine"}
    for name, data in mine.items():
        (folder / name).write_bytes(data)

    def check_refused(cause, *flags):
        before = contents(folder)
        assert cause in execute(RDSOLVE, *flags, "-rd_output_dir", folder, status=2).stderr
        assert contents(folder) == before

    check_refused("-rd_overwrite", *SPINODAL)
    start = (*ramp(8, 8)[:12], "-ts_dt", 1, "-ts_max_time", 1)
    check_refused("would remove", *start, "-rd_initial_file", folder / "snapshots/000001.h5", "-rd_overwrite")
    (folder / "compare.csv").write_text("my own table\n")
    check_refused("compare.csv is in the way", *SPINODAL, "-rd_overwrite")
    (folder / "compare.csv").unlink()
    execute(RDSOLVE, *SPINODAL, "-rd_output_dir", folder, "-rd_overwrite")
    after = contents(folder)
    assert after.items() >= mine.items()
    assert {name for name in after if "/" in name} - set(mine) == {
        *("snapshots/000000.h5", "snapshots/000001.h5", "images/u_000000.png", "images/u_000001.png")
    }


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    done = execute(RDSOLVE, *SPINODAL, "-rd_output_dir", tmp_path / "file" / "run", status=2, ranks=2)
    assert "file/run: Not a directory" in done.stderr


def test_a_long_path_with_odd_characters_works_on_several_ranks(tmp_path):
    folder = tmp_path / ("ufs:100%s é" + "n" * 200) / ("m" * 200)
    execute(RDSOLVE, *ramp(8, 8), "-rd_output_dir", folder, ranks=2)
    assert len(Results(folder).snapshots) == 3
    check_every_file_opens(folder)


def test_memory_does_not_grow_with_the_number_of_steps(tmp_path):
    def peak_kilobytes(steps):
        flags = ("-ts_dt", 1e-3, "-ts_max_time", steps * 1e-3, "-rd_output_interval", 100, "-rd_quiet")
        with running(*ramp(8), *flags, "-rd_output_dir", tmp_path / str(steps)) as process:
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        return usage.ru_maxrss

    assert peak_kilobytes(50000) < peak_kilobytes(5000) + 1500
