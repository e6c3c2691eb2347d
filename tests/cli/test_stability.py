"""-rd_eigenvalues and -rd_dispersion from the command: their files, on one rank and on two."""

import h5py
import numpy as np
import pytest
from conftest import RDSOLVE, execute

PLATE = ("-rd_fields", "u", "-rd_equation_u", "lap(u) + 6*u", "-rd_initial_u", 0, "-rd_bc", "dirichlet")
PLATE += (
    "-rd_domain",
    "0,pi,0,pi/2",
    "-da_grid_x",
    24,
    "-da_grid_y",
    12,
    "-rd_laplacian",
    "spectral",
    "-ts_max_time",
    0,
)


@pytest.mark.parametrize(("ranks", "preconditioner"), [(1, "fft"), (2, "fft"), (2, "lu")])
def test_the_modes_and_the_dispersion_relation_are_stored(solve, ranks, preconditioner):
    results = solve(*PLATE, "-rd_eigenvalues", 2, "-rd_dispersion", "-rd_preconditioner", preconditioner, ranks=ranks)
    assert [(it["real"], it["imag"]) for it in results.summary["eigenvalues"]] == [
        (pytest.approx(1), 0),
        (pytest.approx(-2), 0),
    ]
    with h5py.File(results.folder / "modes.h5") as file:
        expected = 2 * np.outer(np.sin(2 * file["y"][:]), np.sin(file["x"][:]))
        np.testing.assert_allclose(file["0/real/u"], expected, atol=1e-4)
        np.testing.assert_array_equal(file["1/imag/u"], 0)
    assert (results.folder / "images" / "u_mode1.png").exists()
    k, growth = np.array([[float(row[name]) for row in results.table("dispersion.csv")] for name in ("k", "growth")])
    np.testing.assert_allclose(growth, 6 - k**2, atol=1e-12)
    assert results.summary["dispersion"]["band"] == pytest.approx([0, 6**0.5])


def test_a_run_that_replaces_another_leaves_none_of_its_modes(solve):
    folder = solve(*PLATE, "-rd_eigenvalues", 2, "-rd_dispersion").folder
    (folder / "images" / "u_mode0.png").rename(folder / "images" / "u_mode7.png")  # a copy is the user's
    execute(RDSOLVE, *PLATE, "-rd_output_dir", folder, "-rd_overwrite")
    assert [path.name for path in folder.rglob("*") if "mode" in path.name or "disp" in path.name] == ["u_mode7.png"]
