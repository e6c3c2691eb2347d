"""The cases, flags and files of the first release still work. tests/fixtures/0.1.0 has them, with its answers."""

import json
import re
import shutil

import h5py
import numpy as np
import pytest
from conftest import ROOT
from folders import SPINODAL, resume

RELEASE = ROOT / "tests" / "fixtures" / "0.1.0"
ANSWERS = json.loads((RELEASE / "answers.json").read_text())


def check_answer(results, answer):
    """`values` are evenly spread over the flattened last state. Fixed steps differ only by the solves' tolerance."""
    summary, tolerance = results.summary, answer["tolerance"]
    assert summary["time"] == pytest.approx(answer["time"], rel=1e-12)
    assert answer["steps"] in (None, summary["steps"])
    assert list(summary["fields"]) == list(answer["fields"])
    for name, then in answer["fields"].items():
        u = results.field(name).ravel()
        now = [*(summary["fields"][name][key] for key in ("mean", "rms", "min", "max")), *u[:: u.size // 7 + 1]]
        np.testing.assert_allclose(now, then["statistics"] + then["values"], rtol=0, atol=tolerance * then["change"])
    assert summary["energy"] == pytest.approx(answer["energy"], rel=tolerance)


@pytest.mark.parametrize("name", ANSWERS["cases"])
def test_a_released_case_gives_its_answer(solve, name):
    answer = ANSWERS["cases"][name]
    check_answer(solve(RELEASE / "options" / f"{name}.opts", *answer["flags"]), answer)


@pytest.mark.parametrize(("name", "ranks"), [("beuler", 1), ("bdf", 1), ("cn", 1), ("accuracy", 2)])
def test_a_released_checkpoint_resumes_to_its_answer(tmp_path, name, ranks):
    answer, folder = ANSWERS["runs"][name], shutil.copytree(RELEASE / "runs" / name, tmp_path / name)
    results = resume(folder, *answer["flags"], ranks=ranks)
    check_answer(results, answer)
    assert "change" not in results.stderr
    assert (folder / "history.csv").read_text().startswith((RELEASE / "runs" / name / "history.csv").read_text())
    assert results.column("step") == list(range(results.summary["steps"] + 1)) and len(results.snapshots) == 3


def test_the_files_have_their_released_names_columns_and_keys(solve):
    results = solve(*SPINODAL, "-ts_max_time", 0.004, "-rd_compare", "pdhg,newton-ilu")
    names = "report.html summary.json compare.csv history.csv solution.xdmf checkpoint.h5 run.opts"
    assert all((results.folder / name).exists() for name in [*names.split(), "images/u_000001.png"])
    history = "step time dt iterations residual energy u_mean u_probe1 u_probe2"
    assert list(results.table("history.csv")[0]) == history.split()
    comparison = "solver status steps iterations linear_iterations solve_seconds max_difference"
    assert list(results.table("compare.csv")[0]) == comparison.split()
    kinds = {
        str: "status model solver",
        int: "ranks steps rejected_steps failed_solves iterations linear_iterations",
        float: "time solve_seconds spectrum_seconds energy",
    }
    summary = results.summary
    assert all(isinstance(summary[key], kind) for kind, keys in kinds.items() for key in keys.split())
    assert {"mean", "rms", "min", "max"} <= set(summary["fields"]["u"])
    assert {"at", "field", "crossings"} <= set(summary["probes"][0])
    with h5py.File(results.folder / "snapshots" / "000001.h5") as file:
        assert {name: file[name].shape for name in file} == {"u": (18, 24), "x": (24,), "y": (18,)}
        assert dict(file.attrs).items() >= {"time": 0.004, "step": 2, "format_version": 2}.items()


RELEASED_FLAGS = [
    """-rd_fields u -rd_equation_u d*lap(u)-f(u)+w -rd_param_d 0.1 -rd_let_f (a)->a^3 -rd_data_w w.npy -rd_energy u^2
    -rd_view -rd_dim 3 -da_grid_x 2 -da_grid_y 3 -da_grid_z 4 -da_refine 1 -rd_domain 0,2 -rd_bc neumann
    -rd_bc_u dirichlet -rd_boundary_u t -rd_laplacian fd -rd_initial_u random(0,1) -rd_seed 3 -rd_accuracy 1e-2
    -ts_max_time 0.1 -rd_steady_tolerance 1e-9 -rd_case name -rd_overwrite -rd_output_times 0.05 -rd_probe 1,1,1
    -rd_output_interval 0.04 -rd_checkpoint_seconds 5 -rd_quiet -snes_pdhg_tuning theorem -pdhg_eps_tol 0.1
    -snes_pdhg_monitor_spectrum -rd_solver pdhg""",
    """-rd_model allen-cahn -rd_dim 3 -da_grid_x 4 -da_grid_y 6 -da_grid_z 8 -rd_initial_file w.npy -rd_splitting convex
    -rd_laplacian spectral -ts_type beuler -ts_dt 1e-4 -ts_max_steps 2 -rd_solver pdhg-paper -rd_paper_tau 0.7
    -snes_atol 1e-7 -rd_guess previous -ts_adapt_type iterations -ts_adapt_iterations_shrink_above 200
    -ts_adapt_iterations_grow_below 5 -ts_adapt_iterations_factor 0.5""",
    """-rd_model gray-scott -rd_dim 1 -rd_initial_u 1+sin(2*pi*x)/9 -ts_dt 0.1 -ts_max_steps 2 -rd_guess imex
    -snes_pdhg_tau_u 0.7 -snes_pdhg_tau_p 0.7 -snes_pdhg_omega 1 -snes_pdhg_damping 0.9""",
    """-options_file front.opts -options_file_yaml more.yaml -rd_solver newton-ilu -rd_guess extrapolate
    -rd_splitting none -prefix_push snes_ -max_it 40 -prefix_pop -snes_monitor -ts_view -log_view -on_error_abort
    -rd_compare pdhg,pdhg-theorem,pdhg-paper,newton-sor,newton-krylov,newton-ilu""",
    *(f"front.opts -ts_type {name}" for name in "bdf cn theta arkimex euler rk ssp".split()),
    "front.opts -rd_bc periodic -rd_guess euler -on_error_attach_debugger",
]
FRONT = "-rd_model allen-cahn -rd_dim 1 -da_grid_x 16 -rd_initial_u sin(2*pi*x) -ts_dt 1e-5 -ts_max_steps 2"


@pytest.mark.parametrize("flags", RELEASED_FLAGS, ids=lambda flags: " ".join(flags.split()[:3]))
def test_every_released_flag_is_still_read(solve, tmp_path, flags):
    np.save(tmp_path / "w.npy", np.full((8, 6, 4), 0.5))
    (tmp_path / "front.opts").write_text(FRONT)
    (tmp_path / "more.yaml").write_text("snes:\n  rtol: 1e-7\n")
    results = solve(*flags.split())
    assert results.summary["status"] == "finished"
    assert not re.search("not used|no effect|unused|no option", results.stderr)


def test_those_runs_leave_out_no_released_flag():
    tried = set(" ".join(RELEASED_FLAGS).split())
    in_other_tests = {"-rd_output_dir", "-rd_resume", "-help", "-version"}
    patterns = [re.sub("FIELD|NAME", "[a-z]", flag) for flag in (RELEASE / "flags").read_text().split()]
    assert {pattern for pattern in patterns if not any(re.fullmatch(pattern, word) for word in tried)} == in_other_tests
