"""What every benchmark uses to measure and to report."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import fill
from typing import Any

from matplotlib.figure import Figure


@dataclass
class Report:
    """One section of the page.

    Attributes:
        quick: Whether to use small sizes and few repeats, whose figures mean little.
        heavy: Whether to run the peers that need more memory than a laptop has.
        missed: The targets that were not met.
    """

    folder: Path
    quick: bool
    heavy: bool = False
    blocks: list[str] = field(default_factory=list)
    missed: list[str] = field(default_factory=list)

    def pick(self, full: Any, quick: Any) -> Any:
        """Return the size for this mode."""
        return quick if self.quick else full

    def text(self, paragraph: str) -> None:
        """Add a paragraph."""
        self.blocks.append(fill(" ".join(paragraph.split()), 100, break_on_hyphens=False))

    def table(self, header: str, rows: Iterable[Sequence[Any]]) -> None:
        """Add a table whose column names are separated by ` | `."""
        lines = [header, " | ".join(["---"] * (header.count(" | ") + 1))]
        lines += [" | ".join(map(number, row)) for row in rows]
        self.blocks.append("\n".join(f"| {line} |" for line in lines))

    def plot(self, figure: Figure, name: str, caption: str) -> None:
        """Add a picture."""
        (self.folder / "img").mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / "img" / f"{name}.png", dpi=85, metadata={"Software": None})
        self.blocks.append(f"![{caption}](img/{name}.png)")

    def at_least(self, value: float, target: float) -> str:
        """Show a figure beside its target."""
        return self._judged(value, value >= target, f"≥ {number(target)}")

    def at_most(self, value: float, target: float) -> str:
        """Show a figure beside its target."""
        return self._judged(value, value <= target, f"≤ {number(target)}")

    def within(self, value: float, low: float, high: float) -> str:
        """Show a figure beside its target."""
        return self._judged(value, low <= value <= high, f"{number(low)} to {number(high)}")

    def _judged(self, value: float, met: bool, target: str) -> str:
        if met:
            return f"{number(value)} ({target})"
        self.missed.append(f"{number(value)}, not {target}")
        return f"{number(value)} (**missed**: {target})"


def number(value: Any) -> str:
    """Round a float to three digits."""
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):,.0f}" if 1000 <= value < 1e7 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def panels(count: int) -> tuple[Figure, Any]:
    """Return a figure with a row of axes."""
    figure = Figure(figsize=(4.2 * count + 0.6, 3.6), layout="constrained")
    return figure, figure.subplots(1, count)


def seconds(*tasks: Callable[[], Any], rounds: int = 1) -> list[float]:
    """Return each task's best time. They take turns, so a busy spell touches all alike."""
    best = [float("inf")] * len(tasks)
    for _ in range(rounds):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


_ALONE = """
import time
from benchmarks.problems import *
from qiskit.circuit.library import efficient_su2
from qiskit_aer.primitives import SamplerV2
from xbm_estimator import *
def resident(name):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if name in line) / 1024
{setup}
with open("/proc/self/clear_refs", "w") as peak:
    peak.write("5")
before, start = resident("VmRSS"), time.perf_counter()
{statement}
print(time.perf_counter() - start, resident("VmHWM") - before, resident("VmHWM"))
"""


def alone(statement: str, setup: str = "") -> list[float]:
    """Run code in a new process, on Linux. Return its seconds, the MB it added and the peak MB."""
    command = [sys.executable, "-c", _ALONE.format(setup=setup, statement=statement)]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    return list(map(float, output.split()))
