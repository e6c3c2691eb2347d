"""Arrays as other programs save them reach the grid with the right values at the right points."""

import gzip
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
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
    "savetxt": (lambda p: np.savetxt(p, MATRIX, header="initial condition"), 1),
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
        (3, "u", None, "format_version is 3"),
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


def save_steps(path):
    with h5py.File(path, "w") as file:
        file.update({"first/u": MATRIX, "last/u": MATRIX})


def save_transposed_mesh(path):
    with h5py.File(path, "w") as file:
        file.update({"X": np.indices((NY, NX))[0], "u": MATRIX})


def save_workbook(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("xl/workbook.xml", "<workbook/>")


def save_spoilt(path):
    np.savez(path.with_suffix(".npz"), u=MATRIX)
    path.write_bytes(path.with_suffix(".npz").read_bytes().replace(MATRIX[-1].tobytes(), MATRIX[0].tobytes()))


def save_large(path):
    with path.open("wb") as file:
        file.truncate(2**40)  # it takes no room, and could not be read in any time


def raster(no_data):
    rows = "\n".join(" ".join(map(str, row)) for row in np.where(MATRIX[0, 0] == MATRIX, no_data, MATRIX)[::-1])
    return f"ncols {NX}\nnrows {NY}\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value {no_data}\n{rows}\n"


GAP = [(42113, "s", 0, str(MATRIX[0, 0]), True)]  # GDAL's mark of missing values
REFUSED = {
    "more than one field u; it holds first/u, last/u": save_steps,
    "must be [z,] y, x": save_transposed_mesh,
    "save the sheet as CSV": save_workbook,
    "damaged zip archive": save_spoilt,
    "limit of 512 MiB": save_large,
    "damaged or cut short": lambda p: p.write_bytes(gzip.compress(raster(-1).encode())[:-9]),
    "no data or NaN at the index x = 0, y = 0": lambda p: p.write_text(raster(-9999)),
    "no data or NaN": lambda p: tifffile.imwrite(p, MATRIX.astype("f4"), extratags=GAP),
    "its shape is (2, 6, 9)": lambda p: tifffile.imwrite(p, np.array([MATRIX, MATRIX], "f4")),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused_in_one_line(refuse, tmp_path, cause):
    REFUSED[cause](tmp_path / "a")
    (line,) = refuse(*problem(NY, NX), "-rd_initial_file", "a").splitlines()
    assert cause in line


def test_values_may_be_missing_outside_a_region_only(solve, refuse, tmp_path):
    inside = np.broadcast_to(np.abs(np.arange(NX) - 4) < 3, (NY, NX))
    pd.DataFrame(np.where(inside, MATRIX, np.nan)).to_csv(tmp_path / "a.csv")
    flags = [*problem(NY, NX), "-rd_bc", "noflux", "-rd_initial_file", "a.csv", "-rd_region"]
    assert np.array_equal(solve(*flags, "abs(x - 0.5) < 0.27").field(snapshot=0)[inside], MATRIX[inside])
    assert "-rd_initial_file" in refuse(*flags, "x < 0.77")


TABLES = {
    "plain": "0 1\n0.5 3\n1 2",
    "sheet": "Messung 3;\nOrt (m);Wert\n\n0;1\n0,5;3\n1;2\n;\n",
    "falling": "t,k\n1,2\n0.5,3\n0,1",
    "pandas": ",0,1\n0,0.0,1.0\n1,0.5,3.0\n2,1.0,2.0",
    "series": "\t0\n0.0\t1\n0.5\t3\n1.0\t2",
    "r": '"t" "k"\n"1" 0 1\n"2" 0.5 3\n"3" 1 2',
}


def test_tables_are_read_as_people_save_them(solve, tmp_path):
    flags = ["-rd_fields", ",".join(f"u_{name}" for name in TABLES)]
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text, encoding="utf-16" if name == "sheet" else "utf-8")
        flags += [f"-rd_table_{name}", name, f"-rd_initial_u_{name}", f"{name}(x)", f"-rd_equation_u_{name}", "0"]
    results = solve(*problem(8)[2:], "-rd_domain", "-0.5,1.5", *flags, ranks=2)
    expected = np.interp(np.arange(8) / 4 - 0.5, [0, 0.5, 1], [1, 3, 2])
    for name in TABLES:
        assert results.field(f"u_{name}", 0) == pytest.approx(expected), name


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,k\n0,1\n2,3\n1,2", "not in order: 1 in line 4 follows 2"),
        ("0,1\n1,1\n1,5", "give a jump two different values"),
        ("0\n1\n2", "two columns"),
        ("O,5\n1,2\n2,3", "line 1 is neither two numbers nor two names"),
        ("t,k\n,0\n1,2\n2,3", "line 2 has no value in column 1"),
        ("about 0,0\n1,2\n2,3", "line 1 is neither"),
        ("0,NA\n1,2\n2,3", 'line 1, column 2: "NA"'),
    ],
)
def test_a_doubtful_table_is_refused(refuse, tmp_path, text, cause):
    (tmp_path / "k.csv").write_text(text)
    assert cause in refuse(*problem(8), "-rd_table_k", "k.csv", "-rd_initial_u", "k(x)")
