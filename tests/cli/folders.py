"""Small problems, and checks of a whole folder, for the tests of results."""

import csv
import json
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from conftest import ENVIRONMENT, RDSOLVE, Results, command, execute
from PIL import Image

# Spinodal decomposition on a grid that is not square.
SPINODAL = (
    *("-rd_model", "cahn-hilliard", "-rd_param_a", "0.02", "-rd_param_b", "1", "-rd_domain", "0,3,0,2"),
    *("-da_grid_x", "24", "-da_grid_y", "18", "-rd_initial_u", "0.3*cos(2*pi*x/3)*sin(2*pi*y) + random(-0.1,0.1)"),
    *("-rd_probe", "1,1;2.2,0.3", "-ts_dt", "0.002", "-ts_max_time", "0.1"),
)


def ramp(*points: int) -> tuple[str, ...]:
    """Two fields whose initial conditions tell the axes apart, on the box [0,4] x [1,3] x [-1,0] or its first axes."""
    dim = len(points)
    return (
        *("-rd_model", "gray-scott", "-rd_dim", str(dim), "-rd_domain", ",".join(["0,4", "1,3", "-1,0"][:dim])),
        *(word for axis, n in zip("xyz", points, strict=False) for word in (f"-da_grid_{axis}", str(n))),
        *("-rd_bc", "neumann", "-rd_initial_u", "+".join(["x/100", "y/10", "z"][:dim]), "-rd_initial_v", "(4-x)/10"),
        *("-ts_dt", "0.1", "-ts_max_time", "0.4", "-rd_output_interval", "0.2"),
    )


def resume(folder: Path, *flags: object, ranks: int = 1, status: int = 0) -> Results:
    return Results(folder, execute(RDSOLVE, "-rd_resume", folder, *flags, ranks=ranks, status=status))


def contents(folder: Path) -> dict[str, bytes]:
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def running(*flags: object) -> Iterator[subprocess.Popen]:
    """rdsolve in the background. It is killed on leaving, if it still runs."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command(RDSOLVE, *flags), env=ENVIRONMENT, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(process: subprocess.Popen, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.0002)


def check_every_file_opens(folder: Path) -> None:
    for path in folder.rglob("*.*"):
        if path.name == ".lock" or path.name.startswith(".draft-"):
            continue
        if path.suffix == ".h5":
            with h5py.File(path) as file:
                assert np.any(file["u"][...]) and file.attrs["format_version"] == 2
        elif path.suffix == ".png":
            with Image.open(path) as image:
                image.load()
        elif path.suffix == ".xdmf":
            for item in ElementTree.parse(path).iterfind(".//DataItem[@Format='HDF']"):
                assert (folder / str(item.text).split(":")[0]).exists()
        elif path.suffix == ".json":
            json.loads(path.read_text())
        elif path.suffix == ".csv":
            text = path.read_text()
            assert text.endswith("\n") and len({len(row) for row in csv.reader(text.splitlines())}) == 1
        else:
            assert path.read_text().endswith({".opts": "\n", ".html": "</html>\n"}[path.suffix])


def check_same_run(results: Results, unbroken: Results) -> None:
    assert sorted(contents(results.folder)) == sorted(contents(unbroken.folder))
    assert results.column("step") == list(range(unbroken.summary["steps"] + 1))
    for name in ("time", "energy", "u_mean", "u_probe2"):
        np.testing.assert_allclose(results.column(name), unbroken.column(name), rtol=0, atol=1e-8)
    for snapshot in range(len(unbroken.snapshots)):
        np.testing.assert_allclose(results.field("u", snapshot), unbroken.field("u", snapshot), rtol=0, atol=1e-8)
    for ours, theirs in zip(results.summary["probes"], unbroken.summary["probes"], strict=True):
        np.testing.assert_allclose(ours["crossings"], theirs["crossings"], rtol=0, atol=1e-8)
    assert (results.folder / "solution.xdmf").read_text() == (unbroken.folder / "solution.xdmf").read_text()
