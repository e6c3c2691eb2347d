"""The rdsolve command: help, options files, PETSc's flags, signals and standard streams."""

import os
import shlex
import signal
import subprocess

import numpy as np
import pytest
from conftest import ENVIRONMENT, RDSOLVE, ROOT, Results, command, execute

CLEAN = """\
-rd_model allen-cahn
-rd_param_b 1
-rd_dim 1
-da_grid_x 16
-rd_domain -pi,pi
-rd_let_w "cos(x) - 0.25"
-rd_initial_u -w
-ts_dt 0.005
-ts_max_time 0.01
"""
SMALL = shlex.split(CLEAN)
ENDLESS = [*SMALL, "-ts_max_time", "1e5"]
INITIAL_CONDITION = 0.25 - np.cos(np.linspace(-np.pi, np.pi, 16, endpoint=False))


def assert_is_the_clean_run(results):
    assert results.field(snapshot=0) == pytest.approx(INITIAL_CONDITION, abs=1e-14)
    assert results.column("time")[-2:] == pytest.approx([0.005, 0.01])


@pytest.mark.parametrize("flags", [[], ["-h"], ["--help"]])
def test_help_fits_two_screens_and_lists_models_and_cases(flags, tmp_path):
    text = execute(RDSOLVE, *flags, cwd=tmp_path).stdout
    assert len(text.splitlines()) <= 80
    assert all(name in text for name in ("gray-scott", "feed", *(p.stem for p in ROOT.glob("options/*.opts"))))


def test_petscs_options_are_listed_on_request(tmp_path):
    text = execute(RDSOLVE, "-help", "petsc", cwd=tmp_path).stdout
    assert all(flag in text for flag in ("-ts_type", "-snes_pdhg_tuning", "-log_view"))
    assert not list(tmp_path.iterdir())


def test_version_is_printed_once_on_two_ranks():
    assert execute(RDSOLVE, "-version", ranks=2).stdout.count("rdsolve 0.") == 1


def test_results_are_named_for_the_case_or_else_the_model(tmp_path):
    small = ["-da_grid_x", 16, "-da_grid_y", 16, "-ts_max_steps", 1]
    execute(RDSOLVE, "cahn-hilliard-circles", *small, cwd=tmp_path)
    execute(RDSOLVE, "-options_file", "options/cahn-hilliard-circles.opts", *small, cwd=tmp_path)
    execute(RDSOLVE, *SMALL, cwd=tmp_path)
    names = sorted(path.name for path in (tmp_path / "output").iterdir())
    assert names == ["allen-cahn", "cahn-hilliard-circles", "cahn-hilliard-circles-2"]


PASTED = CLEAN.replace(" -", " \u2212").replace('"cos', "\u201ccos").replace('5"', "5\u201d").replace(" ", "\u00a0")
VARIANTS = {
    "windows": ("My case\n" + CLEAN).replace("\n", "\t# größe\r\n").encode("utf-16"),
    "pasted": PASTED.encode("utf-8-sig"),
    "loose": CLEAN.replace('"', "").replace("- 0.25", "\\\n  - 0.25").replace("0.005\n", "1/200 ").encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_of_an_options_file_give_the_clean_result(solve, tmp_path, name):
    (tmp_path / "mon café.opts").write_bytes(VARIANTS[name])
    assert_is_the_clean_run(solve("mon café.opts", ranks=2 if name == "windows" else 1))


def test_run_opts_repeats_a_run(solve):
    first = solve(*SMALL, "-rd_case", 'a "b" \\ #c', "-snes_max_it", 321)
    second = solve(first.folder / "run.opts")
    assert_is_the_clean_run(second)
    assert np.array_equal(first.field(), second.field())
    for line in ('-rd_case "a \\"b\\" \\\\ #c"', "-snes_max_it 321"):
        assert line in (second.folder / "run.opts").read_text().splitlines()


def test_flags_beat_the_environment_and_yaml_is_read_in_its_place(solve, tmp_path):
    (tmp_path / "more.yaml").write_text("ts:\n  max_time: 0.01\n")
    flags = [*ENDLESS, "-options_file_yaml", "more.yaml"]
    results = solve(*flags, env={"PETSC_OPTIONS": "-ts_dt 0.001 -rd_initial_u 0 -ts_monitor"})
    assert_is_the_clean_run(results)
    assert "TS dt 0.005" in results.stdout


def test_flags_of_petscs_start_and_end_work_from_a_file_without_warnings(solve, tmp_path):
    (tmp_path / "a.opts").write_text(CLEAN + "-log_view\n-malloc_dump\n-info info\n-options_left\n-ts_view\n")
    results = solve("a.opts")
    assert all(part in results.stdout for part in ("SNESSolve", "There are no unused options", "TS Object"))
    assert "PetscInitialize" in (tmp_path / "info.0").read_text()
    assert " bytes " not in results.stdout.split("There are no unused options")[1]
    assert results.stderr == ""


def test_flags_that_nothing_reads_get_a_warning(solve):
    late = ["-rd_solver", "newton-ilu", "-pc_type", "bjacobi", "-sub_pc_type", "lu"]
    warnings = solve(*SMALL, *late, "-frobnicate", "-pc_gamg_threshold", "0.1").stderr.splitlines()
    assert [line.split()[1] for line in warnings] == ["-frobnicate", "-pc_gamg_threshold"]


def test_the_same_command_with_resume_added_goes_on(tmp_path):
    (tmp_path / "a.opts").write_text(CLEAN)
    execute(RDSOLVE, "a.opts", cwd=tmp_path)
    execute(RDSOLVE, "a.opts", "-rd_resume", "output/a", "-ts_max_time", 0.02, cwd=tmp_path)
    assert Results(tmp_path / "output/a").column("time")[-4:] == pytest.approx([0.005, 0.01, 0.015, 0.02])


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGUSR1, 2)])
def test_a_signal_ends_the_run_with_a_command_that_resumes_it(tmp_path, number, ranks):
    folder = tmp_path / "it's $HOME"
    words = command(RDSOLVE, *ENDLESS, "-ts_monitor", "-rd_output_dir", folder, ranks=ranks)
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, env=ENVIRONMENT, text=True, **pipes) as process:
        try:
            next(line for line in process.stdout if "2 TS dt" in line)
            process.send_signal(number)
            message = process.communicate(timeout=60)[1]
        finally:
            process.terminate()
    assert process.returncode == 128 + number
    summary = Results(folder).summary
    assert summary["status"] == "interrupted"
    (resume,) = (line for line in message.splitlines() if "-rd_resume" in line)
    assert ("mpiexec -n 2" in resume) == (ranks == 2)
    execute("sh", "-c", f"{resume} -ts_max_steps {summary['steps'] + 2}")
    assert Results(folder).summary["steps"] == summary["steps"] + 2


def test_a_run_outlives_the_reader_of_its_output(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = command(RDSOLVE, *SMALL, "-ts_monitor", "-ts_view", "-rd_output_dir", tmp_path)
    subprocess.run(words, env=ENVIRONMENT, stdout=writer, timeout=60, check=True)
    os.close(writer)
    assert_is_the_clean_run(Results(tmp_path))


def test_closed_streams_do_not_print_into_the_results(tmp_path):
    execute("sh", "-c", '"$@" <&- >&- 2>&-', "sh", RDSOLVE, *SMALL, "-ts_monitor", "-rd_output_dir", tmp_path)
    assert_is_the_clean_run(Results(tmp_path))


def test_an_error_on_one_rank_ends_the_others(solve):
    results = solve(*SMALL, "-ts_monitor", ":no/such/folder/steps.txt", ranks=2, status=2, timeout=60)
    assert results.stderr.count("no/such/folder/steps.txt") == 1
    assert "PETSC ERROR" not in results.stderr
