"""Runs that are killed, interrupted or short of space, and checkpoints that must be refused."""

import random
import shlex
import shutil
import signal
import time

import h5py
import pytest
from conftest import RDSOLVE, Results, execute
from folders import SPINODAL, check_every_file_opens, check_same_run, contents, resume, running, wait_until

ENDLESS = ("-ts_max_time", 1e5, "-rd_output_interval", 1e4)


@pytest.mark.parametrize(("seed", "stepping"), [(1, ()), (2, ("-rd_accuracy", 1e-4))], ids=["fixed", "accuracy"])
def test_a_run_killed_ten_times_ends_as_an_unbroken_one(solve, tmp_path, seed, stepping):
    flags = (*SPINODAL, *stepping, "-ts_max_time", 0.6, "-rd_output_interval", 0.006)
    unbroken, folder, chance = solve(*flags), tmp_path / "killed", random.Random(seed)
    launch = (*flags, "-rd_output_dir", folder, "-rd_checkpoint_seconds", 0.002)
    for kill in range(10):
        # The first kill comes as the folder is opened, and every other one as soon as a file is being written.
        landmark = f"snapshots/{6 * kill + chance.randrange(4):06d}.h5" if kill else "run.opts"
        with running(*launch) as process:
            wait_until(process, (folder / landmark).exists)
            time.sleep(chance.uniform(0, 0.01) if kill else 0)
            if kill % 2:
                wait_until(process, (folder / f".draft-{process.pid}").exists)
        assert process.returncode == -signal.SIGKILL
        check_every_file_opens(folder)
        assert not (folder / "summary.json").exists()
        launch = ("-rd_resume", folder)
    check_same_run(resume(folder), unbroken)


def test_each_signal_ends_a_run_with_a_command_that_resumes_it(solve, tmp_path):
    flags = (*SPINODAL, "-ts_max_time", 4, "-rd_output_interval", 0.05)
    folder = tmp_path / "it's a $folder; <b>"
    launch = (*flags, "-rd_output_dir", folder)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        landmark = folder / "snapshots" / f"{len(Results(folder).snapshots) + 1:06d}.h5"
        with running(*launch) as process:
            wait_until(process, landmark.exists)
            process.send_signal(number)
            printed = "".join(process.communicate())
        assert process.returncode == 128 + number
        summary = Results(folder).summary
        assert summary["status"] == "interrupted" and (folder / "report.html").exists()
        with h5py.File(folder / "checkpoint.h5") as file:
            assert file.attrs["step"] == summary["steps"] == Results(folder).column("step")[-1]
        launch = shlex.split(printed[printed.rindex("-rd_resume") :].splitlines()[0])
        assert launch == ["-rd_resume", str(folder)]
    check_same_run(resume(folder), solve(*flags))


def test_a_run_is_extended_on_other_numbers_of_ranks(solve):
    flags = (*SPINODAL, "-rd_output_interval", 0.02)
    folder = solve(*flags, "-ts_max_time", 0.04, ranks=2).folder
    resume(folder, "-ts_max_time", 0.08, ranks=3)
    check_same_run(resume(folder, "-ts_max_time", 0.1), solve(*flags))


def test_a_second_run_is_kept_out_of_a_folder_in_use(tmp_path):
    folder = tmp_path / "busy"
    with running(*SPINODAL, *ENDLESS, "-rd_output_dir", folder) as process:
        wait_until(process, (folder / "checkpoint.h5").exists)
        process.send_signal(signal.SIGSTOP)
        assert "in use" in resume(folder, status=2).stderr
        assert "in use" in execute(RDSOLVE, *SPINODAL, "-rd_output_dir", folder, "-rd_overwrite", status=2).stderr
    execute(RDSOLVE, *SPINODAL, "-rd_output_dir", folder, "-rd_overwrite")


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_stops_a_run_which_goes_on_once_there_is_room(solve, tmp_path, ranks):
    """A limit on the size of files stands in for the disk: the first checkpoint fits, and a later one does not."""
    flags = (*SPINODAL, "-da_grid_x", 96, "-da_grid_y", 64, "-ts_max_time", 0.02)
    folder = tmp_path / "full"
    limited = ("--fsize=200000", RDSOLVE, *flags, "-rd_output_dir", folder)
    network = {"OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}  # shared memory is a large file
    done = execute("prlimit", *limited, ranks=ranks, status=1, env=network)
    assert "checkpoint.h5: File too large" in done.stderr
    assert "HDF5-DIAG" not in done.stderr and "PETSC ERROR" not in done.stderr
    assert Results(folder).summary["status"] == "failed" and "File too large" in Results(folder).summary["cause"]
    check_every_file_opens(folder)
    check_same_run(resume(folder), solve(*flags))


def test_a_bad_checkpoint_is_refused_with_the_cause_and_nothing_changes(solve):
    results = solve(*SPINODAL)
    checkpoint = results.folder / "checkpoint.h5"
    good = checkpoint.read_bytes()

    def check(cause, *flags, ranks=1):
        before = contents(results.folder)
        message = resume(results.folder, "-ts_max_time", 1, *flags, status=2, ranks=ranks).stderr
        assert cause in message and "checkpoint.h5" in message and "HDF5-DIAG" not in message
        assert contents(results.folder) == before
        checkpoint.write_bytes(good)

    checkpoint.write_bytes(good[:-100])
    check("truncated", ranks=2)
    checkpoint.write_text("not HDF5")
    check("not an HDF5 file")
    h5py.File(checkpoint, "w").close()
    check("not rdsolve's")
    shutil.copy(results.snapshots[-1], checkpoint)
    check("only a snapshot")
    with h5py.File(checkpoint, "r+") as file:
        file.attrs["format_version"] = 3
    check("format version 3")
    with h5py.File(checkpoint, "r+") as file:
        file["u"][3, 5] *= -1
    check("checksum")
    shutil.copy(solve(*SPINODAL, "-rd_seed", 5).folder / "checkpoint.h5", checkpoint)
    check("another run")
    check("24 x 18, and this run has 25 x 18", "-da_grid_x", 25)
    checkpoint.unlink()
    check("is missing")
