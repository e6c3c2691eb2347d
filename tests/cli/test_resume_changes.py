"""Resumes for which something has changed: values, files, the end time, the place, or the checkpoint's bytes."""

import shutil

import h5py
import numpy as np
import pytest
from conftest import RDSOLVE, Results, execute
from folders import SPINODAL, resume

FED = ("-rd_fields", "u", "-rd_dim", 1, "-da_grid_x", 8, "-rd_initial_u", 1, "-ts_max_time", 1)


def test_every_part_of_a_checkpoint_is_under_a_checksum(solve):
    """A sample of the parts; one walk over the file covers them all."""
    checkpoint = solve(*SPINODAL, "-ts_max_time", 0.01).folder / "checkpoint.h5"
    good = checkpoint.read_bytes()
    for part in ("record/time", "stepper/conserved_mean", "probes/value", "states/1/u", "/x", "deleted", "time"):
        with h5py.File(checkpoint, "r+") as file:
            if part == "time":
                file.attrs["time"] += 1
            elif part == "deleted":
                del file["resume-state/record/iterations"]
            else:
                file["resume-state"][part][0] += 1e-9
        assert "checksum" in resume(checkpoint.parent, status=2).stderr, part
        checkpoint.write_bytes(good)


@pytest.mark.parametrize("stepping", [("-ts_dt", 0.1), ("-rd_accuracy", 1e-6)], ids=["fixed", "accuracy"])
def test_a_source_that_is_switched_off_leaves_what_it_gave(solve, stepping):
    folder = solve(*FED, *stepping, "-rd_equation_u", "lap(u) + s", "-rd_param_s", 2).folder
    results = resume(folder, "-rd_param_s", 0, "-ts_max_time", 2)
    np.testing.assert_allclose(results.field(), 3, rtol=1e-9)
    assert "-rd_param_s changes from 2 to 0" in results.stderr
    again = resume(folder, "-rd_param_s", "0.0", "-ts_max_time", 3)
    assert "changes" not in again.stderr and again.summary["warnings"] == results.summary["warnings"] != []


def test_a_changed_data_file_or_seed_is_noticed(solve, tmp_path):
    np.save(tmp_path / "s.npy", np.full(8, 2.0))
    flags = ("-rd_equation_u", "lap(u) + s", "-rd_data_s", "s.npy", "-ts_type", "bdf", "-ts_dt", 0.1)
    folder = solve(*FED, *flags).folder
    np.save(tmp_path / "s.npy", np.full(8, -1.0))
    results = resume(folder, "-ts_max_time", 2, "-rd_seed", 4, ranks=2)
    assert "-rd_data_s has changed" in results.stderr and "-rd_seed changes from 0 to 4" in results.stderr
    np.testing.assert_allclose(results.field(), 2, rtol=1e-9)


def test_a_later_end_keeps_the_step_and_run_opts_repeats_the_run(solve):
    results = solve(*FED, "-rd_equation_u", "-u", "-ts_dt", "1/1000")
    step = results.column("dt")[1]
    for end in (1.2, 1.5):
        results = resume(results.folder, "-ts_max_time", end)
        assert "changes" not in results.stderr
    np.testing.assert_allclose(results.column("dt")[1:], step, rtol=1e-9)
    np.testing.assert_allclose(solve(results.folder / "run.opts").field(), results.field(), rtol=1e-9)


@pytest.mark.parametrize("how", ["moved", "copied", "results alone", "moved without the note"])
def test_a_project_that_was_moved_resumes_with_its_data(tmp_path, how):
    old, new = tmp_path / "project", tmp_path / "else where" / "renamed"
    (old / "data").mkdir(parents=True)
    np.save(old / "data" / "s.npy", np.full(8, 2.0))
    execute(RDSOLVE, *FED, "-ts_dt", 0.1, "-rd_equation_u", "s", "-rd_data_s", "data/s.npy", cwd=old)
    shutil.copytree(old, new)
    folder = new / "output" / "run"
    if how == "copied":
        np.save(old / "data" / "s.npy", np.zeros(8))
    else:
        shutil.rmtree(new / "data" if how == "results alone" else old)
    if how == "moved without the note":  # as version 0.1.0 wrote it
        lines = (folder / "run.opts").read_text().splitlines(keepends=True)
        (folder / "run.opts").write_text("".join(line for line in lines if not line.startswith("# In ")))
    assert "changed" not in resume(folder, "-ts_max_time", 2).stderr
    np.testing.assert_allclose(Results(folder).field(), 5, rtol=1e-9)


def test_the_methods_that_ran_add_up_over_a_resume(solve):
    folder = solve(*SPINODAL, "-ts_max_time", 0.01, "-rd_solver", "pdhg", "-rd_preconditioner", "fft").folder
    summary = resume(folder, "-ts_max_time", 0.016, "-rd_solver", "newton-krylov").summary
    assert summary["solver"] == "newton-krylov" and "error" not in summary
    assert summary["methods"] == [
        {"solver": "pdhg", "preconditioner": "fft", "steps": 5},
        {"solver": "newton-krylov", "preconditioner": "fft", "steps": 3},
    ]
