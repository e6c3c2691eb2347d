"""What Python does between the steps of a run: it draws a bar, and handles signals."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Generator
from typing import Any

DELAY = 2.0  # seconds before a bar appears unasked


class _PlainBar:
    """For want of tqdm, with as much of its interface as is needed."""

    def __init__(self) -> None:
        self.n = 0.0

    def refresh(self) -> None:
        print(f"\rrdsolve [{'#' * int(24 * self.n):.<24}] {self.n:4.0%}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print("\r" + " " * 40, end="\r", file=sys.stderr, flush=True)


def _new_bar(fraction: float) -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return _PlainBar()
    return tqdm(
        total=1.0, initial=fraction, leave=False, bar_format="rdsolve {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    )


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """The library calls `step`. Whatever is raised within it ends the run, and is kept in `raised`."""

    def __init__(self, progress: bool | Callable[[float], object] | None, shows: bool) -> None:
        self.raised: BaseException | None = None
        self._bar: Any = None
        self._show = progress if callable(progress) else self._draw
        wanted = shows and (_is_watched() if progress is None else progress)
        self._due = time.monotonic() + (DELAY if progress is None else 0) if wanted else float("inf")
        steps = self._steps()
        next(steps)
        self.step = steps.send

    def _steps(self) -> Generator[int, float, None]:
        # A signal's handler runs as soon as Python does. In a plain function that is before its `try`, and ctypes
        # would swallow the KeyboardInterrupt; a generator resumes within its `try`.
        try:
            while True:
                self._show((yield 1))
        except GeneratorExit:
            raise
        except BaseException as raised:
            self.raised = raised
        yield 0

    def _draw(self, fraction: float) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + 0.1
        if self._bar is not None and fraction < self._bar.n:  # a further run has begun
            self._bar.close()
            self._bar = None
        if self._bar is None:
            self._bar = _new_bar(fraction)
        self._bar.n = fraction
        self._bar.refresh()

    def close(self) -> None:
        del self.step, self._show  # they refer back to this
        if self._bar is not None:
            self._bar.close()
