"""Bratu's branch beside pyoomph's: through the fold with the leading eigenvalue at each point, and the fold located."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from programs import HERE, Failure, Peer, launch

PYOOMPH = Peer("pyoomph", "with_pyoomph", "pyoomph", environment="venv-pyoomph")
FOLD, TARGET = 6.808124, 20
# Its linear solver and its eigensolver
SOLVERS = [("pardiso", "pardiso"), ("superlu", "scipy")]


def measure(python: Path | str, script: Path, *words: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        launch([python, "-B", script, Path(folder, "result.json"), *words], 600, TMPDIR=folder, MKL_NUM_THREADS="1")
        result: dict[str, Any] = json.loads(Path(folder, "result.json").read_text())
    if not abs(result["fold"] - FOLD) < 1e-3:
        raise Failure(f"{script.name} puts the fold at {result['fold']}")
    return result


def compare_branches() -> dict[str, Any]:
    PYOOMPH.install()
    ours = measure(sys.executable, HERE.parent / "stability.py")
    tries = [measure(PYOOMPH.venv / "bin" / "python", HERE / "with_pyoomph.py", *solvers) for solvers in SOLVERS]
    theirs = min(tries, key=lambda result: result["seconds"])
    ratio = theirs["seconds"] / ours["seconds"]
    print("\nBratu's problem with 16,000 unknowns, through the fold, with the leading eigenvalue at each point")
    for name, result in (("rdsolve", ours), (PYOOMPH.version(), theirs)):
        print(f"  {name:<14} {result['seconds']:6.2f} s  {result['points']} points  fold at {result['fold']:.6f}")
    verdict = "met" if ratio >= TARGET else "MISSED"
    print(f"  Target: pyoomph takes at least {TARGET} times as long as rdsolve: {ratio:.1f}, {verdict}.", flush=True)
    return {"rdsolve": ours, "pyoomph": theirs, "ratio": ratio, "target": TARGET, "met": ratio >= TARGET}
