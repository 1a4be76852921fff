"""From a job's result to the experiments that it belongs to, whether it is new or recovered."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..recovery.manifest import Manifest
from ..samplers.pub_results import ChunkShots, Collector
from ..simulation.counts_job import CountsJob
from ..statistics.counts import CountTable
from ..statistics.median import DEFAULT_BLOCKS
from ..statistics.readout import Calibration
from ..statistics.shots import ShotList, tabulate
from .experiment import Experiment


class Receiver:
    """Adds the shots of a run's jobs to its experiments.

    Args:
        collector: Gathers the repeats of each chunk.
        seed: For the random choices in reading the shots.
    """

    def __init__(self, experiments: Sequence[Experiment], collector: Collector, seed: int) -> None:
        self._experiments, self._collector = experiments, collector
        self._rng = np.random.default_rng(seed)
        self._calibrations: dict[tuple[int, int], Calibration] = {}
        self._uncalibrated: list[ChunkShots] = []

    def add(self, manifest: Manifest, result: Any) -> Iterator[int]:
        """Take a job's result, yielding the budget of each count table as it is added."""
        if isinstance(result, CountsJob):
            for requests, bindings, table in result.tables():
                self._experiments[requests[0].experiment].add(requests, bindings, table)
                yield sum(request.budget for request in requests)
            return
        for found in self._collector.add(manifest, result):
            yield from self._add_chunk(found)

    def add_unfinished(self) -> None:
        """Add the chunks that have lost some jobs, if they have two shots of every circuit left."""
        for found in self._collector.unfinished():
            request, shots = found.chunk.request, found.shots
            experiment = self._experiments[request.experiment]
            start, stop = 0, len(experiment.plan.settings)
            if experiment.options.mitigates_readout and found.chunk.calibration is None:
                start, stop = 0 if request.budget else stop, stop + 2
            counts = np.bincount(shots.circuits, shots.shots, stop)
            if not request.randomized and counts[start:].min() >= 2:
                list(self._add_chunk(found))

    def _add_chunk(self, found: ChunkShots) -> Iterator[int]:
        """Add a chunk, or hold it until its calibration has come."""
        (round_, key), chunk, shots = found
        experiment = self._experiments[chunk.request.experiment]
        end = int(np.searchsorted(shots.circuits, len(experiment.plan.settings)))
        if end < len(shots.circuits):
            (table,) = self._tables(experiment, shots.part(end, len(shots.circuits)), False)
            self._calibrations[round_, key] = Calibration(table)
            waiting, self._uncalibrated = self._uncalibrated, []
            for other in waiting:
                yield from self._add_chunk(other)
        if not end:
            return
        # Before manifest version 3, a chunk held its own calibration.
        key = key if chunk.calibration is None else chunk.calibration
        calibration = self._calibrations.get((round_, key))
        if calibration is None and chunk.calibration is not None:
            self._uncalibrated.append(found)
            return
        request = chunk.request
        start = request.bindings.start
        for table in self._tables(experiment, shots.part(0, end), request.randomized):
            bindings = np.arange(start, start := start + len(table.counts))
            experiment.add([request] * len(bindings), bindings, table, calibration)
        yield request.budget * len(request.bindings)

    def _tables(
        self, experiment: Experiment, shots: ShotList, randomized: bool
    ) -> Iterator[CountTable]:
        options = experiment.options
        blocks = None if options.aggregator == "mean" else options.num_blocks or DEFAULT_BLOCKS
        return tabulate(shots, randomized, blocks, self._rng)
