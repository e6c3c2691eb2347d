"""Only what a run wrote is ever removed or replaced."""

import json
import shutil

import h5py
import pytest
from conftest import RDSOLVE, ROOT, Results, execute
from folders import SPINODAL, contents, ramp, resume

SHORT = (*SPINODAL, "-ts_max_time", 0.004)


def add_copies(folder):
    """Copies of the run's own files under the names that people give them. Returns their contents."""
    (folder / "images").mkdir(exist_ok=True)
    picture = next(iter((folder / "images").glob("*.png")), folder / "history.csv")
    names = ["snapshots/20240115.h5", "snapshots/202401.h5", "snapshots/202402.h5", "snapshots/000009.h5"]
    for name in names:
        shutil.copy(folder / "snapshots" / "000001.h5", folder / name)
    for name in ("keep_000009.png", "keep_000001.png", "u_000009.png", "u_20240115.png", "best_spacetime.png"):
        names.append(f"images/{name}")
        shutil.copy(picture, folder / names[-1])
    for name in ("snapshots/000077.h5", "images/empty_000002.png", ".draft-of-my-paper"):
        names.append(name)
        (folder / name).touch()
    return {name: (folder / name).read_bytes() for name in names}


@pytest.mark.parametrize("released", [False, True], ids=["today's", "0.1.0's"])
def test_copies_of_a_runs_files_outlast_a_resume_and_overwriting(solve, tmp_path, released):
    if released:
        folder = shutil.copytree(ROOT / "tests/fixtures/0.1.0/runs/beuler", tmp_path / "old")
    else:
        folder = solve(*SHORT).folder
    mine = add_copies(folder)
    resume(folder, "-ts_max_time", 0.03)
    assert contents(folder).items() >= mine.items() and (folder / "snapshots/000002.h5").exists()
    execute(RDSOLVE, *ramp(8), "-ts_max_time", 0.1, "-rd_output_dir", folder, "-rd_overwrite")
    assert contents(folder).items() >= mine.items() and not (folder / "snapshots/000002.h5").exists()


def test_a_resume_leaves_the_snapshot_of_another_run(solve):
    folder, other = solve(*SHORT).folder, solve(*SHORT, "-rd_output_interval", 0.001).folder
    for name in ("snapshots/000004.h5", "images/u_000004.png"):
        shutil.copy(other / name, folder / name)
    resume(folder, "-ts_max_time", 0.006)
    assert (folder / "snapshots/000004.h5").exists() and (folder / "images/u_000004.png").exists()


def write_foreign(path):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["weights"] = [1.0, 2.0]
    else:
        path.write_text(json.dumps({"status": "finished", "model": "mine", "about": "rdsolve"}, indent=2))


@pytest.mark.parametrize(
    "name", ["checkpoint.h5", "summary.json", "solution.xdmf", "snapshots/000001.h5", "images/u_000001.png", ".lock"]
)
def test_overwriting_is_refused_if_a_users_file_has_a_name_that_the_run_needs(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    write_foreign(tmp_path / name)
    before = contents(tmp_path)
    message = execute(RDSOLVE, *SHORT, "-rd_output_dir", tmp_path, "-rd_overwrite", status=2).stderr
    assert f"{name} is in the way" in message and contents(tmp_path) == before


@pytest.mark.parametrize("name", ["summary.json", "report.html", "snapshots/000003.h5"])
def test_a_resume_is_refused_likewise(solve, name):
    folder = solve(*SHORT).folder
    write_foreign(folder / name)
    before = contents(folder)
    message = resume(folder, "-ts_max_time", 0.008, "-rd_output_times", 0.006, status=2).stderr
    assert f"{name} is in the way" in message and contents(folder) == before


def test_a_run_without_an_end_time_stops_before_a_users_file_and_goes_on_once_it_is_moved(tmp_path):
    mine = tmp_path / "snapshots" / "000003.h5"
    mine.parent.mkdir()
    mine.write_text("mine")
    flags = (*ramp(8)[:-6], "-ts_dt", 0.1, "-ts_max_steps", 5, "-rd_output_interval", 0.1)
    assert "000003.h5 is in the way" in execute(RDSOLVE, *flags, "-rd_output_dir", tmp_path, status=1).stderr
    assert mine.read_text() == "mine"
    mine.unlink()
    assert len(resume(tmp_path).snapshots) == 6 and Results(tmp_path).summary["steps"] == 5


def test_a_run_opts_that_the_user_rewrote_serves_a_resume_and_stays(solve):
    folder = solve(*SHORT).folder
    text = "# Mine now\n" + (folder / "run.opts").read_text().split("\n", 1)[1]
    (folder / "run.opts").write_text(text)
    assert "run.opts" in resume(folder, "-ts_max_time", 0.006).stderr
    assert (folder / "run.opts").read_text() == text
