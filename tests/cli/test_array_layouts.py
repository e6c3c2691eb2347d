"""Random arrays, written in each layout by the programs that people use, read back exactly."""

import gzip
import zlib
from dataclasses import dataclass

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
from conftest import BUILD
from PIL import Image

ENDS = [(-1.0, 2.0), (10.0, 10.5), (0.0, 1e-3)]


@dataclass
class Sample:
    """Fields of the shape (fields, [nz,] [ny,] nx), with values that every format holds exactly."""

    names: list
    values: np.ndarray
    random: np.random.Generator

    @property
    def axes(self):
        sizes = self.values.shape[:0:-1]
        cells = zip("xyz", ENDS, sizes, strict=False)
        return {axis: lo + (np.arange(n) + 0.5) * (hi - lo) / n for axis, (lo, hi), n in cells}

    @property
    def fields(self):
        """From last to first, so that their order cannot serve."""
        return dict(reversed(list(zip(self.names, self.values, strict=True))))

    @property
    def stack(self):
        return self.values if len(self.names) > 1 else self.values[0]

    @property
    def lines(self):
        return self.values.reshape(-1, self.values.shape[-1])

    @property
    def frame(self):
        return pd.DataFrame(self.values[0], self.axes["y"], self.axes["x"])

    @property
    def points(self):
        grids = np.meshgrid(*reversed(self.axes.values()), indexing="ij")[::-1]
        return pd.DataFrame({k: v.ravel() for k, v in [*zip(self.axes, grids, strict=True), *self.fields.items()]})

    @property
    def shuffled(self):
        return self.points.sample(frac=1, random_state=self.random).sample(frac=1, axis=1, random_state=self.random)

    @property
    def falling(self):
        return {name: np.flip(array) for name, array in {**self.fields, **self.axes}.items()}

    @property
    def mesh(self):
        return {name: np.flip(column.to_numpy().reshape(self.values.shape[1:])) for name, column in self.points.items()}

    @property
    def upright(self):
        return np.flip(self.stack, -2)


def hdf5(path, datasets, **options):
    with h5py.File(path, "w", **options) as file:
        for name, array in datasets.items():
            file.create_dataset(name, data=array, compression="gzip" if np.ndim(array) else None)


def matlab_hdf5(path, arrays):
    hdf5(path, {name: array.T for name, array in arrays.items()}, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def numpy_file(save, path, *arrays, **named):
    with path.open("wb") as file:
        save(file, *arrays, **named)


def gzipped(path, write):
    write()
    path.write_bytes(gzip.compress(path.read_bytes()))


def raster(path, s):
    ny, nx = s.stack.shape
    head = f"NCOLS {nx}\nNROWS {ny}\nXLLCENTER 512300.5\nYLLCENTER 4.1e6\nCELLSIZE 30\nNODATA_VALUE -9999"
    np.savetxt(path, s.upright, header=head, comments="")


def named_rows(path, s):
    share = len(s.lines) // len(s.names)
    lines = np.concatenate(list(s.fields.values()), axis=None).reshape(s.lines.shape)
    pd.DataFrame(lines, np.repeat(list(s.fields), share)).to_csv(path, header=False)


def tiff(path, array, **options):
    tifffile.imwrite(path, array, **{"photometric": "minisblack", **options})


# The dimensions that each suits, and how it is written.
ONE_FIELD = {
    "index": ("2", lambda p, s: pd.DataFrame(s.stack).to_csv(p, header=False)),
    "header": ("2", lambda p, s: pd.DataFrame(s.stack).to_csv(p, index=False)),
    "falling index": ("2", lambda p, s: pd.DataFrame(s.stack)[::-1].to_csv(p)),
    "falling coordinates": ("2", lambda p, s: s.frame.iloc[::-1, ::-1].to_csv(p, index_label="y")),
    "bare coordinates": ("2", lambda p, s: s.frame[::-1].to_csv(p, header=False, sep=" ")),
    "tabs": ("2", lambda p, s: s.frame[::-1].to_csv(p, sep="\t")),
    "decimal commas": ("2", lambda p, s: s.frame.to_csv(p, sep=";", decimal=",")),
    "printed": ("2", lambda p, s: p.write_text(pd.DataFrame(s.stack)[::-1].to_string())),
    "raster": ("2", raster),
    "series": ("1", lambda p, s: pd.Series(s.stack, s.axes["x"])[::-1].to_csv(p)),
    "two rows": ("1", lambda p, s: np.savetxt(p, np.flip([s.axes["x"], s.stack], 1))),
    "any name": ("123", lambda p, s: s.shuffled.rename(columns={s.names[0]: "value"}).to_csv(p, index=False)),
    "pillow floats": (
        "2",
        lambda p, s: Image.fromarray(s.upright.astype("f4")).save(p, "tiff", compression="tiff_lzw"),
    ),
    "tiles": ("23", lambda p, s: tiff(p, s.upright, tile=(16, 16), byteorder=">", compression="zlib")),
    "strips": ("23", lambda p, s: tiff(p, s.upright.astype("f2"), rowsperstrip=2, bigtiff=True)),
}
ANY_FIELDS = {
    "stacked with an index": ("123", lambda p, s: pd.DataFrame(s.lines).to_csv(p)),
    "named rows": ("123", named_rows),
    "list": ("123", lambda p, s: s.shuffled.to_csv(p)),
    "list by savetxt": ("123", lambda p, s: np.savetxt(p, t := s.shuffled, header=" ".join(t))),
    "bare list": ("123", lambda p, s: np.savetxt(p, s.points[[*s.axes, *s.names]][::-1], delimiter=",")),
    "named columns": ("1", lambda p, s: pd.DataFrame(s.fields)[::-1].to_csv(p)),
    "gzipped text": ("123", lambda p, s: gzipped(p, lambda: np.savetxt(p, s.lines))),
    "gzipped npy": ("123", lambda p, s: gzipped(p, lambda: numpy_file(np.save, p, np.asfortranarray(s.stack)))),
    "npy with fields last": ("123", lambda p, s: numpy_file(np.save, p, np.moveaxis(s.values, 0, -1).copy())),
    "npz": ("123", lambda p, s: numpy_file(np.savez, p, s.stack)),
    "npz with coordinates": ("123", lambda p, s: numpy_file(np.savez_compressed, p, **s.falling, dt=0.1)),
    "hdf5 with fields last": ("123", lambda p, s: hdf5(p, {"run/data": np.moveaxis(s.values, 0, -1), "t": 1.0})),
    "hdf5 with coordinates": ("123", lambda p, s: hdf5(p, s.falling)),
    "mat": ("123", lambda p, s: scipy.io.savemat(p, {**s.falling, "note": "text"}, False, do_compression=True)),
    "npz with a mesh": ("123", lambda p, s: numpy_file(np.savez, p, **s.mesh)),
    "mat with fields last": ("123", lambda p, s: scipy.io.savemat(p, {"A": np.moveaxis(s.values, 0, -1)}, False)),
    "mat 7.3": ("123", lambda p, s: matlab_hdf5(p, s.fields)),
    "tiff pages": ("2", lambda p, s: tiff(p, s.upright.astype("f4"))),
}
BANDS = {
    "tiff bands": ("2", lambda p, s: tiff(p, np.moveaxis(s.upright, 0, -1), planarconfig="contig")),
    "tiff planes": ("2", lambda p, s: tiff(p, s.upright, planarconfig="separate")),
}
HAS_MATIO = b"libmatio" in (BUILD / "lib" / "librdsolve.so").read_bytes()


def readable(name):
    return HAS_MATIO or name not in ("mat", "mat with fields last")


def draw(random, names, shape):
    return Sample(names, random.integers(-2000, 2000, (len(names), *shape)) / 8, random)


def problem(names, shape):
    grid = [word for axis, n in zip("xyz", reversed(shape), strict=False) for word in (f"-da_grid_{axis}", n)]
    equations = [word for name in names for word in (f"-rd_equation_{name}", 0)]
    domain = ",".join(str(end) for ends in ENDS[: len(shape)] for end in ends)
    boundaries = ["-rd_dim", len(shape), "-rd_domain", domain, "-rd_bc", "neumann"]
    return ["-rd_fields", ",".join(names), *equations, *grid, *boundaries, "-ts_dt", 1, "-ts_max_steps", 0]


@pytest.mark.parametrize(("shape", "ranks"), [((13,), 2), ((7, 7), 1), ((19, 34), 3), ((6, 5, 7), 2)])
def test_data_reads_back_from_every_layout(solve, tmp_path, shape, ranks):
    random = np.random.default_rng(shape)
    layouts = {**ONE_FIELD, **ANY_FIELDS}
    names = [name for name, (dims, _) in layouts.items() if str(len(shape)) in dims and readable(name)]
    samples, flags = [draw(random, [f"d{i}"], shape) for i in range(len(names))], []
    for i, (name, sample) in enumerate(zip(names, samples, strict=True)):
        layouts[name][1](tmp_path / name, sample)
        flags += [f"-rd_data_d{i}", name, f"-rd_initial_u{i}", f"d{i}"]
    results = solve(*problem([f"u{i}" for i in range(len(names))], shape), *flags, ranks=ranks)
    assert [n for i, n in enumerate(names) if not np.array_equal(results.field(f"u{i}", 0), samples[i].stack)] == []
    assert "-rd_data_" not in results.stderr


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))])
@pytest.mark.parametrize("name", [*ANY_FIELDS, *BANDS])
def test_several_fields_read_back_from_every_layout(solve, refuse, tmp_path, name, seed):
    random = np.random.default_rng([zlib.crc32(name.encode()), seed])
    dims, write = {**ANY_FIELDS, **BANDS}[name]
    shape = tuple(random.integers(5, 9, int(random.choice(list(dims)))))
    sample = draw(random, ["X", "v", "v_2", "T"][: random.integers(2, 5)], shape)
    write(tmp_path / "a", sample)
    flags = [*problem(sample.names, shape), "-rd_initial_file", "a"]
    if not readable(name):
        assert "save it with -v7.3" in refuse(*flags)
        return
    results = solve(*flags, ranks=1 + seed % 2)
    assert np.array_equal([results.field(field, 0) for field in sample.names], sample.values)
    assert "-rd_initial_file" not in results.stderr


def test_a_tiff_of_whole_numbers_is_as_bright_as_the_png(solve, tmp_path):
    colours = Image.fromarray(np.random.default_rng(3).integers(0, 256, (6, 9, 4), "u1"))
    deep = Image.fromarray(np.arange(54, dtype="u2").reshape(6, 9) * 1200)
    pictures, flags = [deep, colours, *(colours.convert("RGB").convert(m) for m in ("1", "L", "LA", "P", "RGB"))], []
    for i, picture in enumerate(pictures):
        for kind in ("png", "tiff"):
            picture.save(tmp_path / f"{i}.{kind}")
            flags += [f"-rd_data_{kind}{i}", f"{i}.{kind}"]
        flags += [f"-rd_initial_u{i}", f"tiff{i} - png{i}"]
    names = [f"u{i}" for i in range(len(pictures))]
    results = solve(*problem(names, (6, 9)), *flags)
    assert [name for name in names if np.abs(results.field(name, 0)).max() > 1e-15] == []
