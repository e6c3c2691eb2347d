"""Arrays as other programs save them reach the grid with the right values at the right points."""

import h5py
import numpy as np
import pytest
from PIL import Image

NY, NX = 6, 9
MATRIX = np.random.default_rng(5).integers(0, 256, (NY, NX))


def problem(*shape, model="allen-cahn"):
    grid = [word for axis, n in zip("xyz", reversed(shape), strict=False) for word in (f"-da_grid_{axis}", n)]
    return ["-rd_model", model, "-rd_dim", len(shape), *grid, "-rd_domain", "0,1", "-ts_dt", 1e-9, "-ts_max_steps", 1]


def save_numpy(path, array, version=None):
    with path.open("wb") as file:
        np.lib.format.write_array(file, array, version)


def save_sheet(path):
    rows = [";".join(f"{value:.1f}".replace(".", ",") for value in row) for row in MATRIX]
    path.write_text("\r\n".join(["Température;;", "", *rows, ";;"]), encoding="utf-16")


def picture(kind):
    return Image.fromarray(MATRIX[::-1].astype(kind))


# How each file is written, and the number that stands for 1 in it.
FORMATS = {
    "npy-fortran-big-endian": (lambda p: save_numpy(p, np.asfortranarray(MATRIX.astype(">f4")), (2, 0)), 1),
    "npy-half": (lambda p: save_numpy(p, MATRIX.astype("f2"), (3, 0)), 1),
    "savetxt": (lambda p: np.savetxt(p, MATRIX, header="first state"), 1),
    "spreadsheet": (save_sheet, 1),
    "png-grey": (lambda p: picture("u1").save(p, "png"), 255),
    "png-palette": (lambda p: picture("u1").convert("P").save(p, "png"), 255),
    "png-16-bit": (lambda p: picture("u2").save(p, "png"), 65535),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_told_by_content(solve, tmp_path, name):
    write, unit = FORMATS[name]
    write(tmp_path / "état initial")
    results = solve(*problem(NY, NX), "-rd_initial_file", "état initial")
    assert np.array_equal(results.field(snapshot=0), MATRIX / unit)


def test_two_fields_in_three_dimensions_pass_from_numpy_through_a_snapshot_on_three_ranks(solve, tmp_path):
    array = np.random.default_rng(1).random((2, 8, 5, 7))
    np.save(tmp_path / "a.npy", np.asfortranarray(array))
    flags = problem(8, 5, 7, model="gray-scott")
    first = solve(*flags, "-rd_initial_file", "a.npy", ranks=3)
    second = solve(*flags, "-rd_initial_file", first.snapshots[0], ranks=2)
    for results in (first, second):
        assert np.array_equal([results.field(name, 0) for name in "uv"], array)


def test_data_is_usable_by_name_and_run_opts_finds_it_again(solve, tmp_path):
    np.save(tmp_path / "mask.npy", MATRIX > 128)
    first = solve(*problem(NY, NX), "-rd_data_mask", "mask.npy", "-rd_initial_u", "2*mask - 1")
    for results in (first, solve(first.folder / "run.opts")):
        assert np.array_equal(results.field(snapshot=0), np.where(MATRIX > 128, 1, -1))


def test_a_transposed_array_is_refused_with_both_shapes(refuse, tmp_path):
    np.save(tmp_path / "a.npy", MATRIX.T)
    message = refuse(*problem(NY, NX), "-rd_initial_file", "a.npy")
    assert all(part in message for part in ("-rd_initial_file", "a.npy", "(9, 6)", "(6, 9)"))


def test_a_nan_on_the_last_rank_stops_all_with_one_message(refuse, tmp_path):
    array = MATRIX.astype(float)
    array[-1, -1] = np.nan
    np.save(tmp_path / "a.npy", array)
    message = refuse(*problem(NY, NX), "-rd_initial_file", "a.npy", ranks=2)
    assert message.count("NaN at the index x = 8, y = 5") == 1


@pytest.mark.parametrize(
    ("version", "fields", "kept", "cause"),
    [
        (2, "u", None, "format_version is 2"),
        (None, "u", None, "not a snapshot"),
        (1, "ab", None, "no field u; it holds a, b"),
        (1, "u", 900, "cut short"),
    ],
)
def test_unusable_snapshots_are_refused(refuse, tmp_path, version, fields, kept, cause):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file.update(dict.fromkeys(fields, MATRIX))
        if version:
            file.attrs["format_version"] = version
    path.write_bytes(path.read_bytes()[:kept])
    message = refuse(*problem(NY, NX), "-rd_initial_file", path)
    assert cause in message
    assert len(message.splitlines()) == 1


def test_an_archive_of_arrays_is_named_as_such(refuse, tmp_path):
    np.savez(tmp_path / "a.npz", u=MATRIX)
    assert "numpy.save()" in refuse(*problem(NY, NX), "-rd_initial_file", "a.npz")
