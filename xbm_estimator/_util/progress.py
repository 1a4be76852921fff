"""A progress bar that appears only when someone is watching and the work is slow."""

from __future__ import annotations

import sys
import threading

_DELAY_SECONDS = 2.0
_REFRESH_SECONDS = 0.2
# Held by the outermost work, so that the runs within a long search draw no bars of their own.
_SCREEN = threading.Lock()
_KNOWN, _UNKNOWN = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}", "{desc} {elapsed}"


class Progress:
    """A context manager that draws a tqdm bar on stderr, on a terminal or in a notebook.

    The work adds to `done` and `total`. While `total` is 0 the bar only shows that time passes.
    """

    def __init__(self, label: str, total: int = 0) -> None:
        self.total = total
        self.done = 0
        self._label = label
        self._finished = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Progress:
        if _watched() and _SCREEN.acquire(blocking=False):
            # A thread of its own keeps the bar moving while the work blocks in compiled code.
            self._thread = threading.Thread(target=self._draw, daemon=True)
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._thread:
            try:
                self._thread.join()
            finally:
                _SCREEN.release()

    def _draw(self) -> None:
        if self._finished.wait(_DELAY_SECONDS):
            return
        from tqdm import tqdm

        # Its monitor thread would outlive the bar, and is of no use to one that is refreshed here.
        unmonitored = type("Bar", (tqdm,), {"monitor_interval": 0})
        with unmonitored(
            desc=self._label, leave=False, file=sys.stderr, bar_format=_UNKNOWN
        ) as bar:
            while True:
                bar.total, bar.n = self.total or None, min(self.done, self.total)
                bar.bar_format = _KNOWN if bar.total else _UNKNOWN
                bar.refresh()
                if self._finished.wait(_REFRESH_SECONDS):
                    return


def _watched() -> bool:
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
