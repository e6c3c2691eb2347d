"""Threads change the round-off of sums, and nothing else."""

import numpy as np
import pytest
from conftest import RDSOLVE, Results, case, execute

PLANE = ["-da_grid_x", 250, "-da_grid_y", 201]
CUBE = ["-da_grid_x", 50, "-da_grid_y", 37, "-da_grid_z", 41]
THREE = ["-rd_fields", "a,b,c", "-rd_equation_a", "lap(a) + 0.3*lap(b) - dx(a) - a*c", "-rd_equation_b", "lap(b) + a"]
THREE += ["-rd_equation_c", "lap(c) + 0.2*lap(a) - mean(b)", "-rd_initial_a", "random(0,1)", "-ts_dt", 1e-5]
PROBLEMS = {
    "spectral": ([case("cahn-hilliard-circles"), *PLANE, "-rd_solver", "auto", "-rd_accuracy", 1e-4], 1),
    "pairs": ([case("schnakenberg"), *PLANE, "-ts_dt", 0.01], 1),
    "followed": ([case("schnakenberg"), *PLANE, "-rd_laplacian", "spectral", "-rd_solver", "auto"], 1),
    "blocks": ([*THREE, *PLANE], 1),
    "region": ([case("turing-flower"), *PLANE], 1),
    "noise": ([case("nucleation"), *PLANE], 1),
    "cube": ([case("cahn-hilliard-3d"), *CUBE], 2),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_threads_give_the_same_fields(tmp_path, name):
    flags, ranks = PROBLEMS[name]
    runs = []
    for threads in ("1", "3"):
        env = {"OMP_NUM_THREADS": threads, "OMP_WAIT_POLICY": "passive"}
        folder = tmp_path / threads
        done = execute(RDSOLVE, *flags, "-ts_max_steps", 4, "-rd_output_dir", folder, env=env, ranks=ranks)
        runs.append(Results(folder, done))
    assert "3 threads" in runs[1].stdout or ranks > 1
    assert runs[1].summary["time"] == pytest.approx(runs[0].summary["time"], rel=1e-6)
    for field in runs[0].summary["fields"]:
        np.testing.assert_allclose(runs[1].field(field), runs[0].field(field), rtol=0, atol=1e-7)
