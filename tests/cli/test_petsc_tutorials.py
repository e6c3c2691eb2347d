"""PETSc's DMDA tutorials, built unchanged: with the plugin each gives its default answer or a clear error."""

import re

import numpy as np
import pytest
from conftest import BUILD, execute

pytestmark = pytest.mark.debian

FFT = ("-dll_append", BUILD / "lib" / "libpdhg.so", "-pc_type", "fft")
PDHG = (*FFT, "-snes_type", "pdhg", "-snes_pdhg_extrapolate")
CONJUGATE = (*PDHG, "-snes_pdhg_tuning", "conjugate")
NONLINEAR = "-snes_rtol 1e-10 -snes_converged_reason"
COMMON = {"ksp": "-ksp_rtol 1e-10 -ksp_converged_reason", "snes": NONLINEAR, "ts": f"{NONLINEAR} -ts_max_steps 3"}
FLAGS = {
    "snes-ex9": "-da_refine 3",
    "snes-ex19": "-da_refine 2",
    "snes-ex78": "-n 32",
    "ts-ex15": "-boundary 1 -da_refine 1",
}
# Here -pc_type fft is the matrix's inverse.
EXACT = {"ksp-ex32", "ksp-ex34", "ksp-ex45", "ksp-ex50", "snes-ex78", "ts-ex13", "ts-ex15", "ts-ex17"}
OTHERS = {"ksp-ex25", "snes-ex14", "snes-ex15", "snes-ex18", "ts-ex7", "ts-ex25", "ts-ex26"}


def run(name, *flags, **options):
    usual = f"{COMMON[name.split('-')[0]]} {FLAGS.get(name, '')}".split()
    return execute(BUILD / "petsc-tutorials" / name, *usual, *flags, **options)


def solve(name, folder, *flags, **options):
    """The answer, and the most iterations of a solve."""
    path = folder / "solution.bin"
    printed = run(name, *flags, f"-{name.split('-')[0]}_view_solution", f"binary:{path}", cwd=folder, **options).stdout
    assert "DIVERGED" not in printed
    return np.fromfile(path, ">f8", offset=8), max(map(int, re.findall(r"CONVERGED\w+ iterations (\d+)", printed)))


def assert_same(found, expected):
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("name", sorted(EXACT | OTHERS))
def test_tutorial_gives_its_default_answer(name, tmp_path):
    expected, _ = solve(name, tmp_path)
    for flags in [FFT] if name.startswith("ksp") else [PDHG, CONJUGATE]:
        found, iterations = solve(name, tmp_path, *flags)
        assert_same(found, expected)
        assert name not in EXACT or iterations <= (8 if flags is PDHG else 1)


def test_driven_cavity_under_gmres_fieldsplit_and_pdhg(tmp_path):
    expected, _ = solve("snes-ex19", tmp_path)
    split = "-pc_type fieldsplit -pc_fieldsplit_0_fields 0,1 -pc_fieldsplit_1_fields 2,3"
    split += " -fieldsplit_0_pc_type fft -fieldsplit_1_pc_type fft"
    for flags, ranks, most in ((FFT, 1, 20), ((*FFT, *split.split()), 2, 20), (CONJUGATE, 1, 400)):
        found, iterations = solve("snes-ex19", tmp_path, *flags, "-ksp_converged_reason", ranks=ranks)
        assert_same(found, expected)
        assert iterations <= most
    assert "DIVERGED_MAX_IT" in run("snes-ex19", *PDHG, "-snes_max_it", 100).stdout


@pytest.mark.parametrize(
    ("flags", "ranks", "most"),
    [("", 1, 70), ("", 2, 70), ("-pc_type ilu", 1, 150), ("-pc_type none", 1, 800), ("-snes_pdhg_cycle 0", 1, 200)],
)
def test_obstacle_gives_the_answer_of_the_reduced_space_method(flags, ranks, most, tmp_path):
    expected, _ = solve("snes-ex9", tmp_path)
    found, iterations = solve("snes-ex9", tmp_path, *PDHG, *flags.split(), ranks=ranks)
    assert_same(found, expected)
    assert iterations <= most


@pytest.mark.parametrize(
    ("name", "flags", "cause"), [("snes-ex3", "", "needs a DMDA"), ("snes-ex9", "-snes_mf_operator", "Assemble it")]
)
def test_tutorial_is_refused_with_the_cause(name, flags, cause):
    done = run(name, *PDHG, *flags.split(), status=None)
    assert done.returncode != 0 and cause in done.stderr and "Caught signal" not in done.stderr
