"""The progress bar shows for slow work, and only to someone who is watching."""

import io
import sys
import threading

import pytest

from benchmarks.problems import disk_laplacian
from xbm_estimator import embed
from xbm_estimator._util import progress

from .support import T, estimate, uniform


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.drawn = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        self.drawn.set()


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)


@pytest.mark.parametrize("screen", [Terminal, Notebook])
def test_the_bar_is_drawn_and_then_erased(screen, impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen())
    with progress.Progress("Working", total=4) as bar:
        bar.done = 1
        sys.stderr.drawn.clear()
        assert sys.stderr.drawn.wait(30)
    *_, line, blank, end = sys.stderr.getvalue().split("\r")
    assert line.startswith("Working  25%|")
    assert (blank, end) == (" " * len(line), "")


@pytest.mark.parametrize(("screen", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_searches_and_runs_show_it_on_a_terminal_only(screen, shown, impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen())
    embed(disk_laplacian(3))
    estimate(uniform(2), T, total_shots=10**6)
    assert [label in sys.stderr.getvalue() for label in ("Ordering", "Estimating")] == [shown] * 2


def test_quick_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress.Progress("Working"):
        pass
    assert not sys.stderr.getvalue()
