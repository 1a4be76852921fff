"""From a job's result to the tasks that it belongs to, whether it is new or recovered."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..recovery.manifest import Chunk, Manifest
from ..samplers.pub_results import Collector
from ..simulation.counts_job import CountsJob
from ..statistics.median import DEFAULT_BLOCKS
from ..statistics.shots import ShotList, tabulate
from .experiment import Experiment


def read(
    tasks: Sequence[Experiment],
    collector: Collector,
    manifest: Manifest,
    result: Any,
    rng: np.random.Generator,
) -> Iterator[int]:
    """Add the result's tables to their tasks, yielding the budget of each."""
    if isinstance(result, CountsJob):
        for homes, bindings, table in result.tables():
            tasks[homes[0].task].add(homes, bindings, table)
            yield sum(home.budget for home in homes)
        return
    for home, listed in collector.add(manifest, result):
        add_listed(tasks[home.task], home, listed, rng)
        yield home.budget * len(home.bindings)


def add_listed(task: Experiment, home: Chunk, listed: ShotList, rng: np.random.Generator) -> None:
    """Add one slice. The circuits past the settings are the readout calibration."""
    options, calibration = task.options, None
    blocks = None if options.aggregator == "mean" else options.num_blocks or DEFAULT_BLOCKS
    end = int(np.searchsorted(listed.circuits, len(task.plan.settings)))
    if end < len(listed.circuits):
        (calibration,) = tabulate(listed.part(end, len(listed.circuits)), False, blocks, rng)
    start = home.bindings.start
    for table in tabulate(listed.part(0, end), home.drawn, blocks, rng):
        bindings = np.arange(start, start := start + len(table.counts))
        task.add([home] * len(bindings), bindings, table, calibration)
