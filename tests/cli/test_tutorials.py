"""The programs in src/tutorials, against closed forms."""

import math
import re
import sys

import pytest
from conftest import BUILD, ROOT, Results, execute

TUTORIALS = BUILD / "tutorials"


def figure(done, name):
    return float(re.search(rf"^{name}: (\S+)$", done.stdout, re.MULTILINE)[1])


def run(name, *flags, **options):
    done = execute(TUTORIALS / name, "-malloc_dump", *flags, **options)
    assert " bytes " not in done.stdout + done.stderr
    return done


def nagumo_speed(a):
    """Within the error of backward Euler at the tutorials' step."""
    return pytest.approx(math.sqrt(2) * (0.5 - a), rel=0.01)


@pytest.mark.parametrize("ranks", [1, 3])
def test_snes_program_finds_the_exact_solution(ranks):
    done = run("steady", "-snes_rtol", 1e-10, ranks=ranks)
    assert figure(done, "error") < 1e-9
    assert figure(done, "iterations") < 20


@pytest.mark.parametrize("ranks", [1, 2])
def test_ts_program_finds_the_speed_of_the_front(ranks):
    assert figure(run("front", ranks=ranks), "speed") == nagumo_speed(0.25)


@pytest.mark.parametrize("ranks", [1, 2])
def test_petsc4py_program_finds_bratus_maximum(ranks):
    theta = 1.0  # u(1/2) = 2 log cosh(theta / 4), where theta = sqrt(2 lambda) cosh(theta / 4)
    for _ in range(100):
        theta = 2 * math.cosh(theta / 4)
    script, library = ROOT / "src" / "tutorials" / "bratu.py", BUILD / "lib" / "libpdhg.so"
    done = execute(sys.executable, script, "-dll_append", library, ranks=ranks)
    assert figure(done, "maximum") == pytest.approx(2 * math.log(math.cosh(theta / 4)), abs=1e-5)


def test_own_model_has_its_parameter_and_writes_nothing_unasked(tmp_path):
    assert figure(run("model", "-rd_param_a", 0.4, cwd=tmp_path), "speed") == nagumo_speed(0.4)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("flags", "ranks"), [((), 1), ((), 3), (("-derivatives",), 2)])
def test_own_model_gets_every_solver_and_the_result_files(flags, ranks, tmp_path):
    results = Results(tmp_path / "nagumo")
    done = run("model", *flags, "-ts_max_time", 1, "-rd_compare", "all", "-rd_output_dir", results.folder, ranks=ranks)
    assert figure(done, "speed") == nagumo_speed(0.25)
    rows = results.table("compare.csv")
    assert [row["status"] for row in rows] == ["finished"] * 8
    assert max(float(row["max_difference"]) for row in rows) < 1e-7
    assert results.field().shape == (8, 200)
    assert (results.folder / "report.html").exists()
