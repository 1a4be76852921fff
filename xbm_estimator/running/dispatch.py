"""Submitting the jobs of a run, and reading their results."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BindingsArray

from ..options import XBMOptions
from ..recovery.manifest import Chunk, Manifest, Repeat
from ..samplers.chunks import ShotRequest, cut
from ..samplers.fetching import fetch, has_failed
from ..samplers.wrapped import WrappedSampler
from ..simulation.counts_job import CountsJob
from ..simulation.split_pub import SplitPub
from .circuits import ExperimentCircuits

# A local job holds its shots for as long as it is kept. Past this many, finished ones are let go.
_KEPT_EXECUTIONS = 20_000_000
_NO_BINDINGS = BindingsArray()


class _Unpickled(list[Any]):
    """Jobs that stay behind when their error is pickled, as one may hold an account's token."""

    def __reduce__(self) -> tuple[Any, ...]:
        return list, ()


class Dispatcher:
    """Spends orders on a sampler. Nothing is ever submitted twice.

    An error that it raises once shots are paid for has their jobs as its `sampler_jobs`.

    Attributes:
        jobs: The sampler's jobs so far.
    """

    def __init__(
        self,
        sampler: WrappedSampler,
        programs: Mapping[int, ExperimentCircuits],
        header: Callable[[], Mapping[str, Any]],
        options: XBMOptions,
        rng: np.random.Generator,
    ) -> None:
        self._sampler, self._programs, self._header, self._rng = sampler, programs, header, rng
        self._factors = options.noise_factors if options.resilience_level == 2 else (1.0,)
        self._blocks = None if options.aggregator == "mean" else options.num_blocks
        self._unsent: deque[tuple[Manifest, list[SplitPub]]] = deque()
        self._sent: deque[tuple[Manifest, Any]] = deque()
        self._finished: list[str] = []
        self._kept = self._rounds = 0
        self._cancelled = False
        self.jobs: list[Any] = []

    def start(self, orders: Sequence[ShotRequest]) -> None:
        """Compile and check every circuit of a round, then submit."""
        slices, jobs = cut(orders, self._sampler, self._rng)
        bindings: dict[tuple[int, range], Any] = {}
        for index, job in enumerate(jobs):
            pubs = [self._pub(entry, slices[entry.slice], bindings) for entry in job]
            own = {entry.slice: slices[entry.slice] for entry in job}
            decoders = {
                (own[entry.slice].task, entry.circuit): pub.suffix.decoder
                for entry, pub in zip(job, pubs, strict=True)
            }
            direct = not index and any(order.direct for order in orders)
            place = self._rounds, index, len(jobs)
            manifest = Manifest(self._header, *place, job, own, decoders, direct, self._blocks)
            self._unsent.append((manifest, pubs))
        self._rounds += 1
        # A Runtime session may close as soon as `run` returns. Other samplers get one job at a
        # time, since they hold every shot of a job in memory.
        self._send()
        while self._unsent and self._sampler.is_runtime and not self._cancelled:
            self._send()

    def results(self, check: Callable[[], None]) -> Iterator[tuple[Manifest, Any]]:
        """Wait for the round, and yield each job's manifest and result."""
        while self._sent:
            manifest, job = self._sent.popleft()
            try:
                result = job if isinstance(job, CountsJob) else fetch(job, check)
            except Exception as error:
                check()
                fate = "failed" if has_failed(job) else "could not be read"
                raise self._with_jobs(f"sampler job {job.job_id()} {fate}: {error}") from error
            self._finished.append(job.job_id())
            yield manifest, result
            if self._sampler.in_process and result is not job:
                self._kept += sum(
                    one.shots * len(manifest.slices[one.slice].bindings) for one in manifest.entries
                )
                if self._kept > _KEPT_EXECUTIONS:
                    self.jobs.remove(job)
            del job, result
            self._send()

    def cancel(self) -> None:
        """Cancel what is submitted and unfinished, and submit no more."""
        self._cancelled = True
        for job in list(self.jobs):
            # A job that has just ended refuses, each sampler's with its own exception.
            with contextlib.suppress(Exception):
                if not job.in_final_state():
                    job.cancel()

    def _pub(self, entry: Repeat, home: Chunk, known: dict[tuple[int, range], Any]) -> SplitPub:
        program, key = self._programs[home.task], (home.task, home.bindings)
        if entry.circuit >= len(program):
            return SplitPub(
                *program.calibration[entry.circuit - len(program)], _NO_BINDINGS, entry.shots, 1.0
            )
        if key not in known:
            preparation, values = program.state(home.bindings)
            values = values if len(values) > 1 else values[0]
            names = preparation.parameters
            known[key] = (
                preparation,
                BindingsArray({names: values} if names else None, values.shape[:-1]),
            )
        (preparation, values), factor = known[key], self._factors[home.level]
        suffix = program.suffix(entry.circuit)
        if not self._sampler.is_default:
            preparation.measured(suffix, factor)
        return SplitPub(preparation, suffix, values, entry.shots, factor)

    def _send(self) -> None:
        if self._cancelled or not self._unsent:
            return
        manifest, pubs = self._unsent.popleft()
        pubs[0].manifest = manifest
        try:
            job = self._sampler.submit(pubs, self._rng)
        except Exception as error:
            if not (self.jobs or self._finished):
                raise
            hint = ". Work in several rounds needs its session open until result() returns"
            cause = f"the sampler refused a further job: {error}" + hint * (manifest.round > 0)
            raise self._with_jobs(cause) from error
        except KeyboardInterrupt as interrupt:
            stopped = self._with_jobs("The submission was interrupted")
            vars(interrupt).update(vars(stopped))
            interrupt.add_note(str(stopped))
            raise
        self.jobs.append(job)
        self._sent.append((manifest, job))
        if self._cancelled:
            self.cancel()

    def _with_jobs(self, cause: str) -> RuntimeError:
        waiting = [job.job_id() for _, job in self._sent]
        error = RuntimeError(
            f"{cause}. Nothing was resubmitted. Finished jobs: "
            f"{', '.join(self._finished) or 'none'}. Other submitted jobs: "
            f"{', '.join(waiting) or 'none'}. Pass this error's sampler_jobs to recover() to use "
            "their shots"
        )
        vars(error)["sampler_jobs"] = _Unpickled(self.jobs)
        return error
