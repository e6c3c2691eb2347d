"""What a file says of its values and axes is obeyed, or the file is refused by name."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from conftest import BUILD
from PIL import Image

N = 6  # the grid is square, so that a transposed array would pass
A = np.random.default_rng(2).integers(1, 200, (N, N))
OTHER = A + 0.5
X = (np.arange(N) + 0.5) / N
INSIDE = np.broadcast_to(X < 0.8, (N, N))
GRID = ["-rd_domain", "0,1", "-rd_bc", "noflux", "-da_grid_x", N, "-da_grid_y", N, "-ts_dt", 1, "-ts_max_time", 1]
HAS_MATIO = b"libmatio" in (BUILD / "lib" / "librdsolve.so").read_bytes()


def hdf5(path, items, attributes=None, scales=(), labels=()):
    with h5py.File(path, "w") as file:
        file.update(items)
        for name, value in (attributes or {}).items():
            file["A"].attrs[name] = value
        for axis, name in enumerate(scales):
            file[name].make_scale()
            file["A"].dims[axis].attach_scale(file[name])
        for axis, label in enumerate(labels):
            file["A"].dims[axis].label = label


def bare_dimensions(path):
    with h5py.File(path, "w") as file:
        file["A"] = A.T
        for axis, name in enumerate("xy"):
            file.create_dataset(name, (N,), "f4").make_scale("This is a netCDF dimension but not a netCDF variable. 6")
            file["A"].dims[axis].attach_scale(file[name])


def virtual(path):
    layout = h5py.VirtualLayout((N, N), float)
    layout[:] = h5py.VirtualSource("gone.h5", "u", (N, N))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("u", layout)


def matlab_hdf5(path, **variables):
    """Each is its class, its array or members, and further attributes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, (kind, value, *marks) in variables.items():
            if isinstance(value, dict):
                file.create_group(name).update(value)
            else:
                file[name] = value.T
            file[name].attrs.update({"MATLAB_class": np.bytes_(kind), **dict.fromkeys(marks, 1)})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def matlab(path, **variables):
    scipy.io.savemat(path, variables, appendmat=False)


def matlab_with_handle(path):
    """A handle is a struct within class 16, and draws an array of bytes without a name after it."""

    def element(kind, name, shape, content):
        head = struct.pack("<8I2I", 6, 8, kind, 0, 5, 8, *shape, 1, len(name)) + name.ljust(8 * bool(name), b"\0")
        return struct.pack("<2I", 14, len(head + content)) + head + content

    matlab(path, A=A)
    members = struct.pack("<2HI2I", 5, 4, 8, 1, 8) + b"type".ljust(8, b"\0")
    text = element(4, b"", (1, 8), struct.pack("<2I", 16, 8) + b"anonymou")
    handle = element(16, b"f", (1, 1), element(2, b"", (1, 1), members + text))
    workspace = element(9, b"", (1, 64), struct.pack("<2I", 2, 64) + bytes(64))
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + handle + whole[128:] + workspace)


def raster(path, head, cells=A, gap=None):
    cells = cells.astype(str) if gap is None else np.where(INSIDE, cells.astype(str), gap)
    path.write_text("\n".join([head, *map(" ".join, cells[::-1])]))


ESRI = f"ncols {N}\nnrows {N}\nxllcorner 0\nyllcorner 0\ncellsize 1"
GRASS = f"north: 45:30N\nsouth: 0:30S\neast: 10:15:30E\nwest: 1W\nrows: {N}\ncols: {N}"
PACKED = '<GDALMetadata><Item name="OFFSET" sample="0" role="offset">-3</Item>'
PACKED += '<Item name="SCALE" sample="0" role="scale">0.25</Item></GDALMetadata>'


def tiff(path, array, *tags, **options):
    extra = [(tag, "s", 0, v, True) if isinstance(v, str) else (tag, "d", len(v), v, True) for tag, v in tags]
    tifffile.imwrite(path, array[::-1], extratags=extra, **options)


def transformation(xx, xy, yx, yy):
    return 34264, [xx, xy, 0, 0, yx, yy, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]


def masked(path):
    with tifffile.TiffWriter(path) as file:
        file.write(A[::-1].astype("f4"))
        file.write(INSIDE[::-1], subfiletype=4, photometric="mask")


def without_a_strip(path, *tags):
    tiff(path, A.astype("f4"), *tags, rowsperstrip=2)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for name in ("StripOffsets", "StripByteCounts"):
            tag = file.pages[0].tags[name]
            tag.overwrite((0, *tag.value[1:]))


def with_sidecar(path, ending, text):
    tiff(path, A.astype("f4"))
    path.with_name(path.name + ending).write_text(text)


def calibrated_png(path):
    chunk = b"pCALdepth\0" + struct.pack(">2i2B", 0, 255, 0, 2) + b"m\0" + b"1\0" + b"50"
    Image.fromarray(A.astype("u1")).save(path, "png")
    head, rest = path.read_bytes()[:33], path.read_bytes()[33:]
    path.write_bytes(head + struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) + rest)


NOTE = np.frombuffer("a note".encode("utf-16-le"), "u2")[None]
FLOAT_END = "-3.4028234663852886e+38"
WHOLE = {  # each holds A
    "soft link": lambda p: hdf5(p, {"run/values": A, "latest": h5py.SoftLink("/run/values")}),
    "soft link and coordinates": lambda p: hdf5(
        p, {"a/v": A[::-1], "a/y": X[::-1], "b/y": X, "latest": h5py.SoftLink("/a/v")}
    ),
    "text beside": lambda p: hdf5(p, {"A": A, "notes": [b"one", b"two"]}),
    "scales": lambda p: hdf5(p, {"A": A[::-1], "row": X[::-1], "column": X}, scales=["row", "column"]),
    "scales by name": lambda p: hdf5(p, {"A": A[::-1].T, "lat": X[::-1], "lon": X}, scales=["lon", "lat"]),
    "labels": lambda p: hdf5(p, {"A": A.T}, labels="xy"),
    "bare dimensions": bare_dimensions,
    "packed": lambda p: hdf5(p, {"A": (4 * A + 12).astype("i2")}, {"scale_factor": 0.25, "add_offset": -3}),
    "7.3 with a note and a handle": lambda p: matlab_hdf5(
        p,
        A=("double", A),
        note=("char", NOTE),
        f=("function_handle", {"type": NOTE}),
        day=("datetime", np.ones((6, 1), "u4"), "MATLAB_object_decode"),
        none=("double", np.zeros(2, "u8"), "MATLAB_empty"),
    ),
    "mat with a note and a struct": lambda p: matlab(p, note="a note", A=A, given={"k": np.ones(3)}),
    "mat with a handle": matlab_with_handle,
    "grass": lambda p: raster(p, GRASS + "\ntype: int\nmultiplier: 0.25", 4 * A),
    "esri below a title": lambda p: raster(p, "2019 survey\n" + ESRI),
    "a matrix below a title": lambda p: raster(p, "north: windy", A[::-1]),
    "grass without blanks": lambda p: raster(p, GRASS.replace(": ", ":")),
    "esri from a spreadsheet": lambda p: (raster(p, ESRI), p.write_text(p.read_text().replace(" ", ";"))),
    "scale and offset": lambda p: tiff(p, (4 * A + 12).astype("u2"), (42112, PACKED)),
    "south up": lambda p: tiff(p, A[::-1].astype("f4"), transformation(1, 0, 0, 1)),
    "north up": lambda p: tiff(p, A.astype("f4"), transformation(1, 0, 0, -1)),
    "imagej calibrated": lambda p: tiff(
        p, (A + 32768).astype("u2"), imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1}
    ),
    "statistics beside": lambda p: with_sidecar(p, ".aux.xml", "<PAMDataset><Histograms/></PAMDataset>"),
}
GAPPED = {  # each holds A inside, and no data outside
    "esri default": lambda p: raster(p, ESRI, gap="-9999"),
    "esri float32": lambda p: raster(p, ESRI + "\nNODATA_value -3.4e38", gap=FLOAT_END),
    "esri rounded": lambda p: raster(p, ESRI + "\nNODATA_value -99.9", gap="-99.90000153"),
    "grass star": lambda p: raster(p, GRASS, gap="*"),
    "grass word": lambda p: raster(p, GRASS + "\nnull: none", gap="none"),
    "grass number": lambda p: raster(p, GRASS + "\nnull: -1\nmultiplier: 0.5", 2 * A, gap="-1"),
    "tiff float32": lambda p: tiff(p, np.where(INSIDE, A, float(FLOAT_END)).astype("f4"), (42113, "-3.4e38")),
    "tiff packed": lambda p: tiff(p, np.where(INSIDE, 4 * A + 12, 0).astype("u2"), (42112, PACKED), (42113, "0")),
    "tiff mask": masked,
    "fill value": lambda p: hdf5(p, {"A": np.where(INSIDE, A, -99.9).astype("f4")}, {"_FillValue": -99.9}),
    "valid range": lambda p: hdf5(p, {"A": np.where(INSIDE, A, 255)}, {"valid_range": [0, 250]}),
}
SPARSE = {"data": np.ones(N), "ir": np.arange(N), "jc": np.arange(N + 1)}
REFUSED = {  # by the words of the message
    "u is complex, or": lambda p: hdf5(p, {"u": A + 1j, "w": OTHER}),
    "u is an external link": lambda p: hdf5(p, {"u": h5py.ExternalLink("other.h5", "u"), "w": OTHER}),
    "u is a broken link": lambda p: hdf5(p, {"u": h5py.SoftLink("/gone"), "w": OTHER}),
    "u is a group": lambda p: hdf5(p, {"u/size": 1, "w": OTHER}),
    "u is a virtual dataset": virtual,
    "in u, it is a scalar": lambda p: hdf5(p, {"u": 1.0, "w": OTHER}),
    "psi (complex": lambda p: hdf5(p, {"psi": A + 1j, "w": OTHER}),
    "y is an external link": lambda p: hdf5(p, {"u": A, "y": h5py.ExternalLink("other.h5", "y")}),
    "axis named x stands where the grid has y": lambda p: hdf5(p, {"A": A}, labels=["x", "depth"]),
    "evenly spaced": lambda p: hdf5(p, {"A": A, "depth": X**3}, scales=["depth"]),
    "attribute _Unsigned": lambda p: hdf5(p, {"A": A.astype("i1")}, {"_Unsigned": "true"}),
    "u is sparse": lambda p: matlab_hdf5(p, u=("double", SPARSE, "MATLAB_sparse"), w=("double", OTHER)),
    "u is a struct": lambda p: matlab_hdf5(p, u=("struct", {"a": A}), w=("double", OTHER)),
    "mat: u is complex": lambda p: matlab(p, u=A + 1j, w=OTHER),
    "mat: u is sparse": lambda p: matlab(p, u=scipy.sparse.csc_matrix(OTHER), w=OTHER),
    "mat: u is a struct": lambda p: matlab(p, u={"a": A}, w=OTHER),
    "mat: s/u is a member of a struct": lambda p: matlab(p, s={"u": A}, w=OTHER),
    'the key "levels"': lambda p: raster(p, GRASS + "\nlevels: 1"),
    "north lies below its south": lambda p: raster(p, GRASS.replace("45:30N", "0:45S")),
    "type: int": lambda p: raster(p, GRASS + "\ntype: int", OTHER),
    "has 0 bytes": without_a_strip,
    "no data or NaN at the index x = 0, y = 4": lambda p: without_a_strip(p, (42113, "-1")),
    "MinIsWhite": lambda p: tiff(p, A > 100),
    "rotated or mirrored": lambda p: tiff(p, OTHER, transformation(0, 1, 1, 0)),
    "no straight line": lambda p: tiff(p, A.astype("u2"), imagej=True, metadata={"cf": 4, "c0": 1, "c1": 1}),
    "a.aux.xml gives it": lambda p: with_sidecar(p, ".aux.xml", "<PAMRasterBand><Scale>2</Scale></PAMRasterBand>"),
    "a.msk gives it": lambda p: with_sidecar(p, ".msk", ""),
    "pCAL": calibrated_png,
}


def usable(names):
    return [name for name in names if HAS_MATIO or not name.startswith("mat")]


def read_all(solve, folder, writers, *flags, **options):
    """Each file becomes a field of one run."""
    names = usable(writers)
    flags = [*GRID, *flags, "-rd_fields", ",".join(f"u{i}" for i in range(len(names)))]
    for i, name in enumerate(names):
        writers[name](folder / name)
        flags += [f"-rd_data_d{i}", name, f"-rd_initial_u{i}", f"d{i}", f"-rd_equation_u{i}", 0]
    results = solve(*flags, **options)
    assert "-rd_data_" not in results.stderr
    return {name: results.field(f"u{i}", 0) for i, name in enumerate(names)}


def test_scales_offsets_links_and_directions_are_obeyed(solve, tmp_path):
    for name, found in read_all(solve, tmp_path, WHOLE, ranks=2).items():
        assert np.array_equal(found, A), name


def test_missing_values_may_stand_outside_a_region(solve, tmp_path):
    for name, found in read_all(solve, tmp_path, GAPPED, "-rd_region", "x < 0.8").items():
        assert np.array_equal(found[INSIDE], A[INSIDE]), name


def refusal(folder, write):
    """Within this process, which is quicker than the command."""
    import rdsolve

    write(folder / "a")
    with pytest.raises(ValueError, match="-rd_initial_file") as caught:
        rdsolve.solve({"u": 0}, points=(N, N), domain=(0, 1), bc="noflux", options={"rd_initial_file": folder / "a"})
    return str(caught.value)


@pytest.mark.parametrize("name", GAPPED)
def test_missing_values_are_never_data(tmp_path, name):
    assert "no data or NaN at the index x = 5, y = 0" in refusal(tmp_path, GAPPED[name])


@pytest.mark.parametrize("cause", usable(REFUSED))
def test_what_is_not_obeyed_is_refused_by_name(tmp_path, cause):
    assert cause.removeprefix("mat: ") in refusal(tmp_path, REFUSED[cause])


def test_a_name_wins_through_a_soft_link_and_brings_its_own_coordinates(solve, tmp_path):
    items = {"a/v": OTHER, "a/x": X, "b/v": A[:, ::-1], "b/x": X[::-1], "u": h5py.SoftLink("/b/v")}
    hdf5(tmp_path / "a.h5", items)
    results = solve(*GRID, "-rd_fields", "u", "-rd_equation_u", 0, "-rd_initial_file", "a.h5")
    assert np.array_equal(results.field(snapshot=0), A)


@pytest.mark.parametrize(
    ("slices", "axes", "options"),
    [(2, "ZCYX", {}), (3, "ZCYX", {"truncate": True, "byteorder": ">"}), (3, "TZYX", {}), (3, None, {})],
)
def test_the_channels_or_frames_of_an_imagej_stack_are_fields(solve, tmp_path, slices, axes, options):
    fields = np.random.default_rng(3).random((2, slices, N, N)).astype("f4")
    stack = (fields.swapaxes(0, 1) if axes == "ZCYX" else fields)[..., ::-1, :]
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": axes} if axes else {}, **options)
    flags = ["-rd_dim", 3, "-da_grid_z", slices, "-rd_fields", "u,v", "-rd_equation_u", 0, "-rd_equation_v", 0]
    results = solve(*GRID, *flags, "-rd_initial_file", "a.tif")
    assert np.array_equal([results.field(name, 0) for name in "uv"], fields)


def test_a_table_may_have_further_columns(solve, tmp_path):
    tables = {
        "named": "t,error,named (1/s),remark\n0,9,1,first\n0.5,9,3,\n1,9,2,last",
        "tabs": "t\tnote\ttabs\tmore\n0\t\t1\t\n0.5\ta dry run\t3\t\n1\twet, cold\t2\t",
        "second": "0 1 9\n0.5 3 9\n1 2 9",
        "remarks": "0,1,cold,dry\n0.5,3,,\n1,2,,",
        "indexed": "index,t,indexed,n\n0,0,1,9\n1,0.5,3,9\n2,1,2,9",
    }
    flags = ["-rd_fields", ",".join(f"u_{name}" for name in tables)]
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
        flags += [f"-rd_table_{name}", name, f"-rd_initial_u_{name}", f"{name}(x)", f"-rd_equation_u_{name}", 0]
    results = solve(*GRID, *flags)
    for name in tables:
        assert results.field(f"u_{name}", 0)[0] == pytest.approx(np.interp(X, [0, 0.5, 1], [1, 3, 2])), name
        assert (f"{name}: of its" in results.stderr) == (name in ("second", "remarks"))
