"""Writes the first inputs of the fuzzers: seeds.py TARGET FOLDER."""

import shutil
import sys
from pathlib import Path

import numpy as np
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
        Image.fromarray(matrix.astype("u1")).convert(mode).save(folder / f"{mode}.png")
    np.savetxt(folder / "stacked.txt", np.ones((8, 3)), "%g", header="a title")
    (folder / "sheet.csv").write_text('sep=;\n;a;b;c\nr;"1,5";2;TRUE\ns;4;5;6\n', encoding="utf-16")


def formula(folder: Path) -> None:
    models = (
        "lap(u^3 - u - a*lap(u)) + f(u, x);(p,q) -> if(p > 0, log(p), q**2);2*pi",
        "div(f - u*grad(v));grad(u)/(1 + g^2);1e-2;dx(dy(v)) + old(u);dot(f, grad(u));max(u, v, t);sin(x + y)",
        "conv(exp(-x^2), u) - mean(sqrt(u)) + dx(u*dx(u)) + random(0, 1)*(not 0 < x <= 1 or t != 2)",
    )
    for grid in range(6):
        for number, model in enumerate(models):
            (folder / f"{grid}-{number}").write_bytes(bytes([grid]) + model.encode())


if __name__ == "__main__":
    writer = {"fuzz_options": options, "fuzz_arrays": arrays, "fuzz_formula": formula}.get(sys.argv[1])
    if writer:
        writer(Path(sys.argv[2]))
