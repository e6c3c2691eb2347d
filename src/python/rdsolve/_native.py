"""librdsolve and glue.c, through ctypes."""

from __future__ import annotations

import contextlib
import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from ctypes import POINTER, c_char_p, c_double, c_int, c_uint64, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Measured(NamedTuple):
    times: Any  # None for those of the snapshots
    values: Array
    errors: Array | None


FOLDER = Path(__file__).resolve().parent / "native"

try:
    library = ctypes.CDLL(str(FOLDER / "lib" / "libglue.so"))
except OSError as error:
    raise ImportError(
        f"rdsolve cannot load its C libraries: {error}\n"
        "A wheel needs the PETSc, SLEPc and FFTW that it was built with (Debian: apt install petsc-dev slepc-dev "
        "libfftw3-dev). To build it for this machine, run in the sources: pip install ./src/python"
    ) from None

library.GlueIntegerSize.restype = ctypes.c_size_t
Integer: Any = ctypes.c_int64 if library.GlueIntegerSize() == 8 else ctypes.c_int32
ProgressFunction = ctypes.CFUNCTYPE(c_int, c_double)
_Texts, _Integers, _Reals = POINTER(c_char_p), POINTER(Integer), POINTER(c_double)

_PROTOTYPES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "GlueVersion": (c_char_p,),
    "GlueStart": (c_char_p,),
    "GlueOpen": (c_void_p, c_int, c_int),
    "GlueEnter": (c_int, c_void_p, POINTER(c_void_p), POINTER(c_int), POINTER(c_int)),
    "GlueAgree": (c_int, c_void_p, c_uint64),
    "GlueLeave": (None, c_void_p),
    "GlueField": (c_char_p, c_void_p, c_int),
    "GlueSolve": (c_int, c_void_p, ProgressFunction),
    "GlueAdjoint": (c_int, c_void_p, ProgressFunction, c_int, _Texts, POINTER(c_void_p), POINTER(c_int)),
    "GlueJacobian": (c_int, c_void_p, c_int, ctypes.c_size_t, c_void_p),
    "GlueExplain": (c_char_p, c_void_p, c_int, c_int, _Texts),
    "GlueClose": (None, c_void_p),
    "GlueRead": (c_int, c_char_p, c_char_p, c_int, POINTER(c_uint64), c_void_p),
    "GlueReadText": (None, c_char_p, c_char_p, ctypes.c_size_t, c_char_p),
    "RDSetFromArguments": (c_int, c_void_p, c_int, _Texts),
    "RDSetOption": (c_int, c_void_p, c_char_p, c_char_p),
    "RDGetOption": (c_int, c_void_p, c_char_p, _Texts),
    "RDClearOption": (c_int, c_void_p, c_char_p),
    "RDSetArray": (c_int, c_void_p, c_char_p, Integer, _Integers, c_void_p),
    "RDSetOutputDirectory": (c_int, c_void_p, c_char_p),
    "RDKeepResults": (c_int, c_void_p),
    "RDSetUp": (c_int, c_void_p),
    "RDGetOutputDirectory": (c_int, c_void_p, _Texts),
    "RDGetWarnings": (c_int, c_void_p, _Integers, POINTER(_Texts)),
    "RDGetSnapshots": (c_int, c_void_p, c_char_p, _Integers, _Integers, POINTER(_Reals)),
    "RDGetModes": (c_int, c_void_p, c_char_p, _Integers, _Integers, POINTER(_Reals)),
    "RDGetDispersion": (c_int, c_void_p, _Texts, _Integers, POINTER(_Reals)),
    "RDGetSensitivity": (c_int, c_void_p, c_char_p, c_char_p, _Integers, _Integers, POINTER(_Reals)),
    "RDGetGradient": (c_int, c_void_p, c_char_p, _Integers, _Integers, POINTER(_Reals)),
    "RDSetMeasurements": (c_int, c_void_p, c_char_p, Integer, c_void_p, Integer, c_void_p, c_void_p),
    "RDGetMeasurements": (c_int, c_void_p, Integer, _Texts, _Integers, _Integers, *[POINTER(_Reals)] * 3),
    "RDGetFit": (c_int, c_void_p, c_char_p, _Integers, _Integers, POINTER(_Reals), _Reals),
    "RDGetHistory": (c_int, c_void_p, _Texts, _Integers, POINTER(_Reals)),
    "RDGetBranch": (c_int, c_void_p, _Texts, _Integers, POINTER(_Reals)),
    "RDGetSummary": (c_int, c_void_p, _Texts, _Texts),
}
for _name, (_result, *_arguments) in _PROTOTYPES.items():
    getattr(library, _name).restype, getattr(library, _name).argtypes = _result, _arguments

_NO_MEMORY = 55  # PETSC_ERR_MEM
VERSION: str = library.GlueVersion().decode()

_lock = threading.RLock()  # neither PETSc nor HDF5 may be entered by two threads
_started = False
_importer = os.getpid()

# A child would inherit the lock, and PETSc in mid-solve, from a thread that it does not have.
os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)

_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD", "SLURM_STEP_ID")
# These spare a lone process of Open MPI a daemon, and a search for networks.
_ALONE = {"ess_singleton_isolated": "1", "orte_create_session_dirs": "0", "pml": "ob1", "btl": "self"}


def _environment() -> dict[bytes, bytes]:
    """As C has it, which os.environ does not follow."""
    entries, found = _Texts.in_dll(ctypes.CDLL(None), "environ"), {}
    for i in range(1 << 20):
        if not entries[i]:
            break
        name, _, value = entries[i].partition(b"=")
        found[name] = value
    return found


@contextlib.contextmanager
def _lone_start() -> Iterator[None]:
    """What is put in the environment meanwhile, by MPI too, would break an mpiexec that this process starts later."""
    before = _environment()
    for name, value in _ALONE.items():
        os.putenv(f"OMPI_MCA_{name}", os.environ.get(f"OMPI_MCA_{name}", value))
    try:
        yield
    finally:
        for added in _environment().keys() - before.keys():
            os.unsetenv(added)


def _start() -> None:
    global _started
    if _started or any(name in os.environ for name in _LAUNCHERS):
        obstacle = library.GlueStart()
    else:
        with _lone_start():
            obstacle = library.GlueStart()
    if obstacle:
        raise RuntimeError(f"rdsolve cannot run: {obstacle.decode()}")
    _started = True


def _texts(words: list[str]) -> Any:
    return (c_char_p * len(words))(*map(os.fsencode, words))


def _text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace")


def _communicator(comm: Any) -> tuple[bool, int]:
    if comm is None or (isinstance(comm, str) and comm == "self"):
        return comm is None and os.getpid() == _importer, -1  # a forked child is none of the ranks
    if hasattr(comm, "py2f"):
        return False, comm.py2f()
    if hasattr(comm, "tompi4py"):
        return False, comm.fortran
    raise ValueError(f'comm is "self", or a communicator of mpi4py or petsc4py, not {comm!r}')


def _close(handle: int, process: int) -> None:
    if os.getpid() == process:  # a forked child leaves its parent's files alone
        with _lock:
            library.GlueClose(handle)


class Handle:
    """One RD, whose methods are called within `entered`. An error of the library is a ValueError or a MemoryError."""

    def __init__(self, comm: Any) -> None:
        with _lock:
            _start()
            self._handle = library.GlueOpen(*_communicator(comm))
        if not self._handle:
            raise MemoryError
        self.close = weakref.finalize(self, _close, self._handle, os.getpid())
        self._options: Mapping[str, str] = {}
        self._rd, self.rank, self._busy = c_void_p(), 0, False

    @contextlib.contextmanager
    def entered(self, options: Mapping[str, str], digest: Callable[[], int]) -> Iterator[None]:
        """`options` serve to name the one that a message of PETSc's is about; the ranks must agree on the `digest`."""
        with _lock:
            if self._busy:
                raise RuntimeError("A problem cannot be solved from within its own progress function")
            _start()
            self._options, self._busy, rank, ranks = options, True, c_int(), c_int()
            try:
                self._check(library.GlueEnter(self._handle, self._rd, rank, ranks))
                self.rank = rank.value
                if ranks.value > 1:
                    self._check(library.GlueAgree(self._handle, digest()))
                yield
            finally:
                library.GlueLeave(self._handle)
                self._busy = False

    def _check(self, code: int) -> None:
        if code:
            words = [word for option in self._options.items() for word in option]
            kind = MemoryError if code == _NO_MEMORY else ValueError
            raise kind(_text(library.GlueExplain(self._handle, code, len(words), _texts(words))))

    def describe(self, words: list[str], arrays: dict[str, Array], writes: bool) -> None:
        self._check(library.RDSetFromArguments(self._rd, len(words), _texts(words)))
        for name, array in arrays.items():
            self.set(name, "", array)
        if not writes:
            self._check(library.RDSetOutputDirectory(self._rd, None))
        self._check(library.RDKeepResults(self._rd))

    def set(self, name: str, value: str | None, array: Array | None) -> None:
        """None takes the option back. An array stands in the place of the value."""
        if array is not None:
            shape = (Integer * array.ndim)(*array.shape)
            self._check(library.RDSetArray(self._rd, name.encode(), array.ndim, shape, array.ctypes.data))
        elif value is None:
            self._check(library.RDClearOption(self._rd, name.encode()))
        else:
            self._check(library.RDSetOption(self._rd, name.encode(), os.fsencode(value)))

    def get(self, name: str) -> str | None:
        value = c_char_p()
        self._check(library.RDGetOption(self._rd, name.encode(), value))
        return None if value.value is None else os.fsdecode(value.value)

    def set_up(self) -> None:
        self._check(library.RDSetUp(self._rd))

    def fields(self) -> list[str]:
        names: list[str] = []
        while name := library.GlueField(self._handle, len(names)):
            names.append(_text(name))
        return names

    def solve(self, progress: Callable[[float], int]) -> None:
        self._check(library.GlueSolve(self._handle, ProgressFunction(progress)))

    def folder(self) -> Path | None:
        name = c_char_p()
        self._check(library.RDGetOutputDirectory(self._rd, name))
        return Path(os.fsdecode(name.value)) if name.value else None

    def warnings(self) -> list[str]:
        n, texts = Integer(), _Texts()
        self._check(library.RDGetWarnings(self._rd, n, texts))
        return [_text(texts[i]) for i in range(n.value)]

    def snapshots(self, name: str) -> Array:
        rank, shape, values = Integer(), (Integer * 4)(), _Reals()
        self._check(library.RDGetSnapshots(self._rd, name.encode(), rank, shape, values))
        return _copy(values, shape[: rank.value])

    def sensitivity(self, name: str, parameter: str) -> Array | None:
        rank, shape, values = Integer(), (Integer * 4)(), _Reals()
        lacking = library.RDGetSensitivity(self._rd, name.encode(), parameter.encode(), rank, shape, values)
        return None if lacking else _copy(values, shape[: rank.value])

    def adjoint(self, slopes: Mapping[str, Array], progress: Callable[[float], int]) -> bool:
        """Whether it came to its end."""
        arrays, finished = (c_void_p * len(slopes))(*(slope.ctypes.data for slope in slopes.values())), c_int()
        watch = ProgressFunction(progress)
        self._check(library.GlueAdjoint(self._handle, watch, len(slopes), _texts(list(slopes)), arrays, finished))
        return bool(finished.value)

    def gradient(self, name: str) -> Array | float:
        rank, shape, values = Integer(), (Integer * 3)(), _Reals()
        self._check(library.RDGetGradient(self._rd, name.encode(), rank, shape, values))
        return _copy(values, shape[: rank.value]) if rank.value else float(values[0])

    def measure(self, name: str, measured: Measured) -> None:
        times, values, errors = (None if array is None else array.ctypes.data for array in measured)
        n, size = len(measured.values), int(np.prod(measured.values.shape[1:]))
        self._check(library.RDSetMeasurements(self._rd, name.encode(), n, times, size, values, errors))

    def measurements(self, shape: tuple[int, ...]) -> dict[str, Measured]:
        """As the fit has taken them, on a grid of this shape."""
        found: dict[str, Measured] = {}
        while True:
            name, n, size, times, values, errors = c_char_p(), Integer(), Integer(), _Reals(), _Reals(), _Reals()
            self._check(library.RDGetMeasurements(self._rd, len(found), name, n, size, times, values, errors))
            if name.value is None:
                return found
            own = [n.value, *(shape if size.value > 1 else ())]
            found[_text(name.value)] = Measured(
                _copy(times, own[:1]), _copy(values, own), _copy(errors, own) if errors else None
            )

    def fitted(self, name: str) -> tuple[Any, float]:
        """A value or an array, and its standard error."""
        rank, shape, values, error = Integer(), (Integer * 3)(), _Reals(), c_double()
        self._check(library.RDGetFit(self._rd, name.encode(), rank, shape, values, error))
        return _copy(values, shape[: rank.value]) if rank.value else float(values[0]), error.value

    def modes(self, name: str) -> NDArray[np.complex128]:
        rank, shape, values = Integer(), (Integer * 5)(), _Reals()
        self._check(library.RDGetModes(self._rd, name.encode(), rank, shape, values))
        parts = _copy(values, shape[: rank.value])
        return np.asarray(parts[:, 0] + 1j * parts[:, 1])

    def dispersion(self) -> tuple[str, Array]:
        summary, shape, values = c_char_p(), (Integer * 2)(), _Reals()
        self._check(library.RDGetDispersion(self._rd, summary, shape, values))
        return _text(summary.value), _copy(values, shape[:])

    def jacobian(self, kind: str, state: Array) -> Array:
        """Overwrites the state."""
        number = ("mass", "action", "transpose").index(kind)
        self._check(library.GlueJacobian(self._handle, number, state.size, state.ctypes.data))
        return state

    def history(self) -> tuple[str, Array]:
        heading, shape, values = c_char_p(), (Integer * 2)(), _Reals()
        self._check(library.RDGetHistory(self._rd, heading, shape, values))
        return _text(heading.value), _copy(values, shape[:])

    def branch(self) -> tuple[str, Array]:
        heading, shape, values = c_char_p(), (Integer * 2)(), _Reals()
        self._check(library.RDGetBranch(self._rd, heading, shape, values))
        return _text(heading.value), _copy(values, shape[:])

    def has_stepped(self) -> bool:
        shape = (Integer * 2)()
        return not library.RDGetHistory(self._rd, c_char_p(), shape, _Reals()) and shape[0] > 1

    def summary(self) -> tuple[str, str]:
        summary, comparison = c_char_p(), c_char_p()
        self._check(library.RDGetSummary(self._rd, summary, comparison))
        return _text(summary.value), _text(comparison.value)


def _copy(values: Any, shape: list[int]) -> Array:
    """numpy.ctypeslib would make a ctypes type for each length, and those are never freed."""
    array = np.empty(shape)
    if array.size:
        ctypes.memmove(ctypes.byref(c_double.from_buffer(array.data)), values, array.nbytes)
    return array


def read(path: Path, name: str, attribute: bool = False) -> Array | None:
    """A dataset or an attribute of an HDF5 file, or None if it cannot be read."""
    shape = (c_uint64 * 32)()
    where = (os.fsencode(path), name.encode(), attribute, shape)
    with _lock:
        rank = library.GlueRead(*where, None)
        if rank < 0:
            return None
        array = np.empty(shape[:rank])
        return array if library.GlueRead(*where, array.ctypes.data) == rank else None


def read_names(path: Path, key: str) -> list[str]:
    """An attribute of an HDF5 file that lists names; none if it is not there."""
    text = ctypes.create_string_buffer(1 << 14)
    with _lock:
        library.GlueReadText(os.fsencode(path), key.encode(), len(text), text)
    return _text(text.value).split(",") if text.value else []
