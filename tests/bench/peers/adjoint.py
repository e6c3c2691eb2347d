"""The gradient of a Cahn-Hilliard run in its initial condition, beside exponax's by JAX, at equal error."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from programs import BUILD, HERE, Peer, launch

EXPONAX = Peer("exponax", "with_exponax", "exponax", environment="venv-exponax")
TARGET = 3


def compare_gradients() -> dict[str, Any]:
    EXPONAX.install()
    found: dict[str, Any] = {}
    print("\nThe gradient of a Cahn-Hilliard run on 128^2 points in its initial condition, without compilation")
    with tempfile.TemporaryDirectory() as folder:
        for name, python in ("exponax", EXPONAX.venv / "bin" / "python"), ("rdsolve", Path(sys.executable)):
            result = Path(folder, "result.json")
            launch([python, "-B", HERE / "with_exponax.py", name, result], 900, PYTHONPATH=str(BUILD / "python"))
            own = found[name] = json.loads(result.read_text())
            print(f"  {name:<8} {own['seconds']:6.2f} s  error {own['error']:.1e}  {own['settings']}")
    ratio = found["exponax"]["seconds"] / found["rdsolve"]["seconds"]
    verdict = "met" if ratio >= TARGET else "MISSED"
    print(f"  Target: exponax takes at least {TARGET} times as long as rdsolve: {ratio:.1f}, {verdict}.", flush=True)
    return {**found, "ratio": ratio, "target": TARGET, "met": ratio >= TARGET}
