"""Runs one peer in the virtual environment: worker.py JOB.json RESULT.npz. See Peer.run in programs.py."""

import dataclasses
import importlib
import json
import sys
import time
from pathlib import Path

import numpy as np
from problems import PROBLEMS, wants_repeat


def main(job_file: str, result_file: str) -> None:
    job = json.loads(Path(job_file).read_text())
    problem = dataclasses.replace(PROBLEMS[job["problem"]], end=job["end"], probe=job["probe"] and tuple(job["probe"]))
    peer = importlib.import_module(job["module"])
    seconds: list[float] = []
    startup = 0.0
    while not seconds or (job["repeat"] and wants_repeat(seconds)):
        march = peer.prepare(problem, job["settings"])
        startup = startup or time.time() - job["launched"]
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            answer = march()
        seconds.append(time.perf_counter() - start)
    np.savez(result_file, state=answer.state, time=answer.time, steps=answer.steps, seconds=seconds, startup=startup)


if __name__ == "__main__":
    main(*sys.argv[1:])
