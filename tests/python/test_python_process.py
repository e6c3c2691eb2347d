"""The package as a guest in a process: signals, threads, memory, MPI, and other libraries."""

import _thread
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import rdsolve
from conftest import execute

ENDLESS = dict(problem={"u": "lap(u) + sin(t)"}, initial=0, points=8, dt=1e-3, time=1e6)
# Backward Euler, on a mode that the grid keeps.
PRELUDE = """
import numpy as np, rdsolve
def check(rate=1, **more):
    first = np.outer(np.ones(6), np.cos(2*np.pi*np.arange(16)/16))
    run = rdsolve.solve({"u": "lap(u) - k*u"}, parameters={"k": rate}, initial=first, domain=[(0, 16), (0, 6)],
                        dt=0.25, **more)
    assert abs(run["u"][-1] - first/(1 + (rate + 4*np.sin(np.pi/16)**2)/4)**4).max() < 1e-8
    return run
"""


def script(text, *args, **options):
    return execute(sys.executable, "-B", "-c", PRELUDE + text, *args, timeout=120, **options)


def soon(action):
    """A progress function that has another thread act once the run is under way."""
    timers = [threading.Timer(0.01, action)]
    return lambda share: timers and timers.pop().start()


@pytest.mark.parametrize("press", [lambda: signal.raise_signal(signal.SIGINT), _thread.interrupt_main])
def test_ctrl_c_raises_and_leaves_a_folder_that_resumes(press, tmp_path):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt) as caught:
        rdsolve.solve(**ENDLESS, output=tmp_path, progress=soon(press))
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    reached = caught.value.run.t[-1]
    assert 0 < reached < 1e6 and rdsolve.load(tmp_path).summary["status"] == "interrupted"
    assert rdsolve.solve(resume=tmp_path, time=reached + 0.01).t == pytest.approx([0, reached + 0.01])


@pytest.mark.parametrize("more", [{"rd_verify": True}, {"rd_compare": "pdhg,newton-krylov"}])
def test_the_further_runs_can_be_stopped_too(more):
    shares = [0]

    def stop_in_the_second_run(share):
        if share < shares[-1]:
            raise TimeoutError
        shares.append(share)

    with pytest.raises(TimeoutError) as caught:
        rdsolve.solve(**{**ENDLESS, "time": 30}, options=more, progress=stop_in_the_second_run)
    assert caught.value.run.t[-1] == 30


@pytest.mark.parametrize("tqdm", [True, False])
def test_a_bar_is_drawn_when_asked_for(tqdm, capsys, monkeypatch):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    rdsolve.solve(**{**ENDLESS, "time": 20}, progress=True)
    assert "%" in capsys.readouterr().err


def test_a_bar_appears_unasked_only_where_someone_watches(capsys, monkeypatch):
    monkeypatch.setattr("rdsolve._progress.DELAY", 0)
    rdsolve.solve(**{**ENDLESS, "time": 20})
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    rdsolve.solve(**{**ENDLESS, "time": 20})
    assert "%" in capsys.readouterr().err


def test_threads_take_turns():
    def decay(rate):
        return rdsolve.solve({"u": f"-{rate}*u"}, initial=1, points=4, dt=0.01)["u"][-1, 0]

    rdsolve.solve(**{**ENDLESS, "time": 0})
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(decay, range(8))) == pytest.approx([(1 + 0.01 * rate) ** -100 for rate in range(8)])


def test_solves_and_refusals_leave_no_memory_behind():
    done = script(
        """
check(verify=True)
for bad in ({"bc": "wall"}, {"energy": "w"}, {"data": {"a": np.ones(3)}}, {"options": {"snes_rtoll": 1}}):
    try: check(**bad)
    except ValueError: print("refused")
""",
        env={"PETSC_OPTIONS": "-malloc_dump"},
    )
    assert (done.stdout, done.stderr) == ("refused\n" * 4, "")


def test_the_process_keeps_its_signals_environment_and_options():
    done = script(
        """
import multiprocessing, os, signal, subprocess
def state():
    masks = [line for line in open("/proc/self/status") if line.startswith("SigIgn")]
    return masks, signal.getsignal(signal.SIGINT), subprocess.check_output("env")
before = state()
check()
assert state() == before
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(len(pool.map(check, [1, 2, 3])))
""",
        env={"PETSC_OPTIONS": "-ts_type cn -ts_monitor -rd_param_k 5"},
    )
    assert done.stdout.startswith("3\n")  # later versions of PETSc go on to list its options as unused


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_forked_child_solves_after_threads(ranks):
    """The parent has had OpenMP's threads, and forks while one of Python's is within a solve."""
    done = script(
        """
import multiprocessing, threading, time
def decay(rate, **more):
    run = rdsolve.solve({"u": f"lap(u) - {rate}*u"}, initial=1, points=(256, 256), dt=0.5, time=1, **more)
    return round(float(run["u"][-1].mean()), 6)
decay(1)
begun = threading.Event()
endless = dict(initial=0, points=8, dt=1e-3, time=1e6, comm="self")
def busy():
    try: rdsolve.solve({"u": "sin(t)"}, **endless, progress=lambda _: (begun.set(), time.sleep(0.2), 1/0))
    except ZeroDivisionError: pass
threading.Thread(target=busy).start()
begun.wait()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(decay, [2, 6]).get(60), decay(2))
""",
        ranks=ranks,
        env={"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"},
    )
    assert done.stdout.count("[0.25, 0.0625]") == ranks and done.stdout.count("0.25") == 2 * ranks


OTHERS = """
import h5py, mpi4py.MPI
from petsc4py import PETSc
PETSc.Options()["ts_type"] = "cn"
"""
USE_ALL = """
run = check(output=sys.argv[1], comm=PETSc.COMM_WORLD)
assert run.summary["ranks"] == mpi4py.MPI.COMM_WORLD.size == PETSc.Vec().createMPI((1, None)).getSize()
assert (h5py.File(run.folder / "snapshots/000001.h5")["u"][...] == run["u"][1]).all()
assert (rdsolve.load(run.folder)["u"] == run["u"]).all() and PETSc.Options()["ts_type"] == "cn"
try: PETSc.KSP().create().setType("none such")
except PETSc.Error: print("whole")
"""


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("order", ["first", "last"])
def test_beside_petsc4py_mpi4py_and_h5py(order, ranks, tmp_path):
    text = PRELUDE + "check()\n" + OTHERS if order == "first" else OTHERS + PRELUDE
    done = execute(sys.executable, "-B", "-c", f"import sys\n{text}{USE_ALL}", tmp_path, ranks=ranks, timeout=60)
    assert (done.stdout.count("whole"), done.stderr) == (ranks, "")


def test_ranks_solve_together_or_apart_but_never_half_way():
    done = script(
        """
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
assert check().summary["ranks"] == 3
assert check(rank, comm="self").summary["ranks"] == 1
assert check(rank % 2, comm=MPI.COMM_WORLD.Split(rank % 2)).summary["ranks"] == 2 - rank % 2
try: check(rank)
except ValueError as error: print(error)
def press(share):
    if rank == 1: raise KeyboardInterrupt
try: check(time=1e8, progress=press)
except KeyboardInterrupt: print("stopped")
""",
        ranks=3,
    )
    assert done.stdout.count("different arguments") == done.stdout.count("stopped") == 3


def test_a_rank_that_raises_ends_the_job():
    text = "import os\ncheck()\nassert os.environ.get('PMIX_RANK', os.environ.get('PMI_RANK')) == '0', 'alone'\ncheck()"
    done = script(text, ranks=2, status=None)
    assert done.returncode and "alone" in done.stderr
