"""Filling jobs with repeats, so that each job holds a circuit once and keeps to its limits."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from ..recovery.manifest import Repeat
from ..simulation.split_pub import SplitPub
from .job_limits import JobSize, PubSize
from .wrapped import WrappedSampler

# Repeats, each with the pub that it would be alone.
Stack = list[tuple[Repeat, SplitPub]]


@dataclass
class _Job:
    stacks: dict[Hashable, Stack] = field(default_factory=dict)
    size: JobSize = field(default_factory=lambda: JobSize(0))

    def size_with(self, key: Hashable, size: PubSize, bindings: int) -> JobSize:
        total = self.size if key in self.stacks else self.size.plus(size.circuit)
        return total.plus(size.binding, bindings)


def pack(repeats: Stack, sampler: WrappedSampler) -> list[list[Stack]]:
    """Return the repeats of each pub of each job. A job has one shot count if the sampler needs it.

    Raises:
        ValueError: A circuit is too large for a job of its own.
    """
    # A circuit without parameters needs one to have a binding axis. A sampler of the user's own
    # that has only ever been given bound circuits is spared that.
    binds = sampler.is_runtime or any(pub.preparation.parameters for _, pub in repeats)
    jobs: list[_Job] = []
    filling: dict[int, _Job] = {}
    sizes: dict[Hashable, PubSize] = {}
    for index, (repeat, pub) in enumerate(repeats):
        circuit = pub.preparation, pub.suffix, pub.factor, pub.shots
        if circuit not in sizes:
            sizes[circuit] = sampler.pub_size(pub)
            sizes[circuit].most_bindings(sampler.job_limit)
        key = circuit if binds and pub.can_be_stacked and not sampler.mixes_shots else index
        shots = 0 if sampler.mixes_shots else repeat.shots
        job = filling.get(shots)
        if not job or not job.size_with(key, sizes[circuit], pub.size).within(sampler.job_limit):
            jobs.append(job := _Job())
            filling[shots] = job
        job.size = job.size_with(key, sizes[circuit], pub.size)
        job.stacks.setdefault(key, []).append((repeat, pub))
    return [list(job.stacks.values()) for job in jobs]
