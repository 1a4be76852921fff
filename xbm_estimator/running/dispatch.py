"""Submitting the jobs of a run, and reading their results."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BindingsArray

from .._util.progress import Progress
from ..sampling.default import SplitPub
from ..sampling.manifest import Manifest
from ..sampling.slices import Entry, Order, Slice, cut, pack
from ..sampling.wrapped import WrappedSampler
from ..statistics.collector import Collector
from ..statistics.outcomes import Record
from .tasks import Program

# A local job holds its shots for as long as it is kept. Past this many, finished ones are let go.
_KEPT_EXECUTIONS = 20_000_000
_NO_BINDINGS = BindingsArray()


class Dispatcher:
    """Spends orders on a sampler. Nothing is ever submitted twice.

    Attributes:
        jobs: The sampler's jobs so far.
        warnings: What the user should be told with the result.
    """

    def __init__(
        self,
        sampler: WrappedSampler,
        programs: Mapping[int, Program],
        header: Mapping[str, Any],
        rng: np.random.Generator,
    ) -> None:
        self._sampler, self._programs, self._header, self._rng = sampler, programs, header, rng
        self._unsent: deque[tuple[Manifest, list[SplitPub]]] = deque()
        self._sent: deque[tuple[Manifest, Any]] = deque()
        self._finished: list[str] = []
        self._kept = self._ordered = 0
        self._cancelled = False
        self.jobs: list[Any] = []
        self.warnings: list[str] = []

    def start(self, orders: Sequence[Order]) -> None:
        """Compile and check every circuit of a round, then submit."""
        slices, entries = cut(orders, self._sampler, self._rng)
        jobs = pack(slices, entries, self._sampler)
        bindings: dict[tuple[int, range], BindingsArray] = {}
        for index, job in enumerate(jobs):
            pubs, decoders = [], {}
            for entry in job:
                home = slices[entry.slice]
                pubs.append(self._pub(entry, home, bindings))
                decoders[home.task, entry.circuit] = pubs[-1].suffix.decoder
            own = {entry.slice: slices[entry.slice] for entry in job}
            self._unsent.append(
                (Manifest(self._header, index, len(jobs), job, own, decoders), pubs)
            )
        self._ordered += sum(order.budget * len(order.bindings) for order in orders)
        # A Runtime session may close as soon as `run` returns. Other samplers get one job at a
        # time, since they hold every shot of a job in memory.
        self._send()
        while self._unsent and self._sampler.is_runtime:
            self._send()

    def records(
        self, progress: Progress, check: Callable[[], None]
    ) -> Iterator[tuple[Slice, int, Record]]:
        """Wait for the round, and yield each binding's record of each slice."""
        collector, progress.total = Collector(), self._ordered
        while self._sent:
            manifest, job = self._sent.popleft()
            try:
                result = job.result()
            except Exception as error:
                check()
                raise RuntimeError(
                    f"sampler job {job.job_id()} failed: {error}. {self._paid()}"
                ) from error
            self._finished.append(job.job_id())
            for home, binding, record in collector.add(manifest, result):
                check()
                progress.done += home.budget
                self._kept += home.budget * self._sampler.in_process
                yield home, binding, record
            if self._kept > _KEPT_EXECUTIONS:
                self.jobs.remove(job)
            del job, result
            self._send()
        if collector.saw_duplicates:
            self.warnings += self._sampler.repeats_itself("gave two pubs the very same shots")

    def cancel(self) -> None:
        """Cancel what is submitted and unfinished, and submit no more."""
        self._cancelled = True
        for job in list(self.jobs):
            # A job that has just ended refuses, each sampler's with its own exception.
            with contextlib.suppress(Exception):
                if not job.in_final_state():
                    job.cancel()

    def _pub(
        self, entry: Entry, home: Slice, known: dict[tuple[int, range], BindingsArray]
    ) -> SplitPub:
        program, key = self._programs[home.task], (home.task, home.bindings)
        preparation, suffix = program.circuit(entry.circuit)
        if not self._sampler.is_default:
            preparation.measured(suffix)
        if not preparation.parameters:
            return SplitPub(preparation, suffix, _NO_BINDINGS, entry.shots)
        if key not in known:
            values = program.values[home.bindings.start : home.bindings.stop]
            values = values if len(values) > 1 else values[0]
            known[key] = BindingsArray({preparation.parameters: values}, values.shape[:-1])
        return SplitPub(preparation, suffix, known[key], entry.shots)

    def _send(self) -> None:
        if self._cancelled or not self._unsent:
            return
        manifest, pubs = self._unsent.popleft()
        pubs[0].metadata = manifest.to_metadata()
        try:
            job = self._sampler.submit(pubs, self._rng)
        except Exception as error:
            if not (self.jobs or self._finished):
                raise
            raise RuntimeError(
                f"the sampler refused a further job: {error}. Work in several rounds needs its "
                f"session open until result() returns. {self._paid()}"
            ) from error
        self.jobs.append(job)
        self._sent.append((manifest, job))
        if self._cancelled:
            self.cancel()

    def _paid(self) -> str:
        waiting = [job.job_id() for _, job in self._sent]
        return (
            f"Nothing was resubmitted. Finished jobs: {', '.join(self._finished) or 'none'}. "
            f"Other submitted jobs: {', '.join(waiting) or 'none'}. Their results can still be read"
        )
