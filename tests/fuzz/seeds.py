"""Writes the first inputs of the fuzzers: seeds.py TARGET FOLDER."""

import gzip
import shutil
import sys
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image


def options(folder: Path) -> None:
    for case in (Path(__file__).resolve().parents[2] / "options").glob("*.opts"):
        shutil.copy(case, folder)
    text = 'A title\n-rd_let_f -u + \\ # more\n  1 -ts_dt=1\r\n-rd_case "a\\"b"\n\u2013rd_data_a \u201cp\u201d'
    for encoding in ("utf-8", "utf-16", "utf-32", "cp1252"):
        (folder / encoding).write_text(text, encoding=encoding)


def arrays(folder: Path) -> None:
    matrix = np.arange(6).reshape(2, 3)
    for kind in ("f2", "f4", "f8", "i2", "b1"):
        np.save(folder / kind, matrix.astype(kind))
    np.save(folder / "fortran", np.ones((2, 2, 2, 3), order="F"))
    for mode in ("1", "L", "LA", "P", "RGB", "I"):
        for kind in ("png", "tiff"):
            Image.fromarray(matrix.astype("u1")).convert(mode).save(folder / f"{mode}.{kind}")
    tifffile.imwrite(folder / "tiles.tiff", matrix.astype("f4"), tile=(16, 16), extratags=[(42113, "s", 0, "5", True)])
    tifffile.imwrite(folder / "bands.tiff", np.ones((2, 2, 3, 2)), photometric="minisblack", planarconfig="contig")
    scale = '<Item name="SCALE" sample="0" role="scale">0.5</Item>'
    with tifffile.TiffWriter(folder / "map.tiff") as file:
        file.write(
            matrix.astype("u2"), extratags=[(42112, "s", 0, scale, True), (34264, "d", 16, np.eye(4).flat[:], True)]
        )
        file.write(matrix > 1, subfiletype=4, photometric="mask")
    for bare in (False, True):
        tifffile.imwrite(folder / f"imagej{bare}.tiff", np.ones((2, 2, 2, 3), "f4"), imagej=True, truncate=bare)
    np.savez(folder / "named", u=matrix, v=matrix[0], x=[3, 2, 1], y=[1, 0])
    np.savez_compressed(folder / "last", np.ones((2, 2, 3, 2)))
    (folder / "gzipped").write_bytes(gzip.compress((folder / "f4.npy").read_bytes()))
    texts = (
        "y,1.5,1,0.5\n1,1,2,3\n0,4,5,6",
        '"V1" "V2" "V3"\n"r2" 1 2 3\n"r1" 4 5 6',
        "x,3,2,1\nv,1,2,3\nu,4,5,6",
        "# v\n1 2 3\n# name: u\n4 5 6",
        "x (m)\tv\tu\n1\t2\tNA\n2\t3\t4\n3\t4\t5",
        "# y x u\n0 0 1\n0 1 2\n0 2 3\n1 0 4\n1 1 5\n1 2 6",
        ",0,1\n0,1,2\n1,2,3\n2,3,4",
        "ncols 3\nnrows 2\nnodata_value -9\n1 2 3\n4 5 6",
        "north: 45:30N\nsouth: 1:0:3S\nrows: 2\ncols: 3\nnull: no\ntype: int\nmultiplier: 2\n1 * 3\nno 5 6",
        "index,t,a,k\n0,1,x,3\n1,2,,5",
        "".join(f"{i // 6},{i % 2},{i % 3},1,2\n" for i in range(12)),
        "".join(f"{i % 2} 1 2 3\n" for i in range(8)),
    )
    for number, text in enumerate(texts):
        (folder / f"text{number}").write_text(text)
    np.savetxt(folder / "stacked.txt", np.ones((8, 3)), "%g", header="a title")
    (folder / "sheet.csv").write_text('sep=;\n;a;b;c\nr;"1,5";2;TRUE\ns;4;5;6\n', encoding="utf-16")


def formula(folder: Path) -> None:
    models = (
        "lap(u^3 - u - a*lap(u)) + f(u, x);(p,q) -> if(p > 0, log(p), q**2);2*pi",
        "div(f - u*grad(v));grad(u)/(1 + g^2);1e-2;dx(dy(v)) + old(u);dot(f, grad(u));max(u, v, t);sin(x + y)",
        "conv(exp(-x^2), u) - mean(sqrt(u)) + dx(u*dx(u)) + random(0, 1)*(not 0 < x <= 1 or t != 2)",
        "div(f*grad(u) - upwind(vec(y, 1), u));tensor(1, a, a, x);0.3;-lap(lap(v));;;;flux = integral(v) - u^4",
        "lap(u) - dx(u*v);;;-lap(lap(v));u^2;;;outflow;hypot(x, y) < 0.9;value = u # slope = t",
        "lap(u) - maximum(u*v) + at(dx(u), a);;0.5;lap(v) - minimum(v)*wavelength(u)",
        "lap(u) - at(u*v, a, mean(v));;0.5;lap(v) + boundary(flux(u), x);;;;value = v^2;x < 0.9;flux = -flux(u)",
        "-fourier(f, u) + lap(fourier(if(k > 0, kx^2/k^2, 0), u^3));k^a;1.5",
        "(1 + 2j)*lap(u) - abs(u)^2*conj(u) + fourier(kx^3, u) + re(u)*im(u)*at(arg(u), 0.5, 0.5)",
        "lap(multiplier(u) - u - lap(u));;;div(unit(grad(v))) + maximum(abs(u))",
        "lap(u);;;lap(v);;;;flux = -flux(v) + boundary(u*(y < 0.3), ylo)",
    )
    for grid in range(13):
        for number, model in enumerate(models):
            (folder / f"{grid}-{number}").write_bytes(bytes([grid]) + model.encode())


if __name__ == "__main__":
    writer = {"fuzz_options": options, "fuzz_arrays": arrays, "fuzz_formula": formula}.get(sys.argv[1])
    if writer:
        writer(Path(sys.argv[2]))
