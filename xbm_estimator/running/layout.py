"""Laying out a round of requests as jobs of pubs. Nothing here sends anything.

Requests are cut into chunks, each of which is reduced to a few numbers as soon as it is back, so
memory does not grow with the budget. Chunks become repeats of circuits, and those fill the jobs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..options import XBMOptions
from ..recovery.manifest import Chunk, Manifest, Repeat, ShotRequest
from ..samplers.packing import Stack, pack
from ..samplers.repeats import Allocation, common_shots, repeats
from ..samplers.wrapped import WrappedSampler
from ..simulation.split_pub import SplitPub, stacked
from .calibration import job_sized, share_calibrations
from .circuits import ExperimentCircuits

_CHUNK_EXECUTIONS = 2_000_000


class Layout:
    """Lays out the rounds of one run.

    Args:
        circuits: Those of each experiment that takes shots, by its number.
        header: Gives what all the run's manifests share.
        rng: Draws the settings of randomized requests.
    """

    def __init__(
        self,
        sampler: WrappedSampler,
        circuits: Mapping[int, ExperimentCircuits],
        header: Callable[[], Mapping[str, Any]],
        options: XBMOptions,
        rng: np.random.Generator,
    ) -> None:
        self._sampler, self._circuits, self._header = sampler, circuits, header
        self._options, self._rng = options, rng

    def jobs(
        self, allocations: Sequence[Allocation], round_: int, as_counts: bool = True
    ) -> list[list[SplitPub]]:
        """Return the pubs of each job, compiled and checked. Its first pub has its manifest.

        Args:
            as_counts: Whether the default sampler may draw count tables, and list no shots.

        Raises:
            ValueError: The device cannot run a circuit, or no job can hold it.
        """
        chunks: list[Chunk] = []
        counted: list[Stack] = []
        listed: list[Allocation] = []
        for allocation in allocations:
            if as_counts and self._as_counts(allocation.request):
                for piece in self._cut(allocation, counted=True):
                    counted += ([one] for one in self._add_chunk(chunks, piece, None))
            else:
                listed += self._cut(allocation, counted=False)
        jobs = [counted] if counted else []
        limit = self._sampler.job_limit.executions if self._options.mitigates_readout else math.inf
        for group in job_sized(listed, limit):
            jobs += pack(self._add_group(chunks, group), self._sampler)
        laid_out = [
            self._pubs(job, chunks, round_, (index, len(jobs))) for index, job in enumerate(jobs)
        ]
        if counted:
            laid_out[0][0].as_counts = True
            if self._options.aggregator != "mean":
                laid_out[0][0].num_blocks = self._options.num_blocks
        return laid_out

    def _as_counts(self, request: ShotRequest) -> bool:
        circuits = self._circuits[request.experiment]
        return self._sampler.mixes_shots and circuits.can_be_counted(request.bindings)

    def _cut(self, allocation: Allocation, counted: bool) -> Iterator[Allocation]:
        """Cut an allocation by its bindings, and by its budget if that is too large for a chunk."""
        request = allocation.request
        experiment, bindings, budget, *_ = request
        # A chunk has room for every circuit, however many there are.
        pieces = math.ceil(budget / max(_CHUNK_EXECUTIONS, 32 * len(allocation.shares)))
        if pieces > 1 and counted:
            circuits, blocks = self._circuits[experiment], self._options.num_blocks
            pieces = 1 if circuits.is_multinomial(bindings, budget, blocks) else pieces
        step = self._most_bindings(allocation, counted) if pieces == 1 else 1
        for start in range(0, len(bindings), step):
            for piece in range(pieces):
                shots = (budget + piece) // pieces
                own = request._replace(bindings=bindings[start : start + step], budget=shots)
                yield allocation._replace(request=own, shots=shots)

    def _most_bindings(self, allocation: Allocation, counted: bool) -> int:
        """Return how many of the bindings one chunk may hold."""
        request, sampler = allocation.request, self._sampler
        circuits = self._circuits[request.experiment]
        # Each binding draws its own settings, and has its own correction of the readout.
        if request.randomized or circuits.calibration or len(request.bindings) == 1:
            return 1
        if counted:
            return len(request.bindings)
        preparation, _ = circuits.state(request.bindings)
        if preparation.must_bind or not preparation.parameters:
            return 1
        # Twirling may run far more shots than the budget.
        shots = sampler.shots_run(min(request.budget, allocation.most_shots))
        sizes = (sampler.pub_size(self._pub(request, at, shots)) for at in range(len(circuits)))
        fitting = min(size.most_bindings(sampler.job_limit) for size in sizes)
        return max(1, min(fitting, _CHUNK_EXECUTIONS // request.budget))

    def _add_group(self, chunks: list[Chunk], group: list[Allocation]) -> Stack:
        """Add the chunks of a group, after those of its calibrations, and return their repeats."""
        group, calibrations = share_calibrations(group, self._circuits, self._sampler)
        each = common_shots([*group, *(one.allocation for one in calibrations)], self._sampler)
        found: Stack = []
        calibration_of: dict[int, int] = {}
        for (allocation, sharers), own in zip(calibrations, each[len(group) :], strict=True):
            # It takes its sharers' shot count, to ride in their job, and what they leave unspent.
            shots = min(filter(None, [own, *(each[at] for at in sharers)]), default=None)
            unspent = sum(group[at].shots % (each[at] or 1) for at in sharers)
            calibration_of |= dict.fromkeys(sharers, len(chunks))
            first = len(self._circuits[allocation.request.experiment])
            allocation = allocation._replace(shots=allocation.shots + unspent)
            found += self._add_chunk(chunks, allocation, shots, first=first)
        for at, allocation in enumerate(group):
            found += self._add_chunk(chunks, allocation, each[at], calibration_of.get(at))
        return found

    def _add_chunk(
        self,
        chunks: list[Chunk],
        allocation: Allocation,
        each: int | None,
        calibration: int | None = None,
        first: int = 0,
    ) -> Stack:
        """Add a chunk, and return its repeats. Its circuits are numbered from `first`."""
        request, found = allocation.request, []
        for circuit, shots, draws in repeats(allocation, each, self._sampler, self._rng):
            repeat = Repeat(len(chunks), first + circuit, shots, draws)
            found.append((repeat, self._pub(request, repeat.circuit, shots)))
        chunks.append(Chunk(request, len(found), calibration))
        return found

    def _pub(self, request: ShotRequest, circuit: int, shots: int) -> SplitPub:
        amplifies = self._options.resilience_level == 2
        factor = self._options.noise_factors[request.noise_index] if amplifies else 1.0
        return self._circuits[request.experiment].pub(circuit, request.bindings, shots, factor)

    def _pubs(
        self, job: Sequence[Stack], chunks: Sequence[Chunk], round_: int, place: tuple[int, int]
    ) -> list[SplitPub]:
        """Return a job's pubs, and give the first the manifest."""
        own, decoders = {}, {}
        for stack in job:
            for repeat, pub in stack:
                own[repeat.chunk] = chunk = chunks[repeat.chunk]
                decoders[chunk.request.experiment, repeat.circuit] = pub.suffix.decoder
        pubs = [stacked([pub for _, pub in stack]) for stack in job]
        contents = [[repeat for repeat, _ in stack] for stack in job]
        pubs[0].manifest = Manifest(self._header, round_, place, contents, own, decoders)
        return pubs
