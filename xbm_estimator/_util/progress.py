"""A progress bar that appears only when someone is watching and the work is slow."""

from __future__ import annotations

import sys
import threading
import time

_DELAY_SECONDS = 2.0
_REFRESH_SECONDS = 0.2
_WIDTH = 24


class Progress:
    """A context manager that draws on stderr, on a terminal or in a notebook.

    The work adds to `done` and `total`. While `total` is 0 the bar only shows that time passes.
    """

    def __init__(self, label: str, total: int = 0) -> None:
        self.total = total
        self.done = 0
        self._label = label
        self._finished = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Progress:
        if _watched():
            # A thread of its own keeps the bar moving while the work blocks in compiled code.
            self._thread = threading.Thread(target=self._draw, daemon=True)
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._thread:
            self._thread.join()

    def _draw(self) -> None:
        start, stream, line = time.monotonic(), sys.stderr, ""
        while not self._finished.wait(_REFRESH_SECONDS if line else _DELAY_SECONDS):
            line = self._line(time.monotonic() - start).ljust(len(line))
            print("\r" + line, end="", file=stream, flush=True)
        if line:
            print("\r" + " " * len(line) + "\r", end="", file=stream, flush=True)

    def _line(self, seconds: float) -> str:
        if not self.total:
            bar = (" " * (int(seconds / _REFRESH_SECONDS) % (_WIDTH - 2)) + "###").ljust(_WIDTH)
            return f"{self._label} [{bar}] {seconds:.0f} s"
        share = min(1.0, self.done / self.total)
        return f"{self._label} [{'#' * int(share * _WIDTH):{_WIDTH}}] {share:.0%} {seconds:.0f} s"


def _watched() -> bool:
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
