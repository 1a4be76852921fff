"""The job that an estimator returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.providers import JobStatus

from .sampling.thread_job import ThreadJob

_WAITING = {"INITIALIZING", "QUEUED", "VALIDATING"}


class EstimatorJob(ThreadJob):
    """A `BasePrimitiveJob` over the sampler's jobs."""

    def __init__(
        self,
        work: Callable[[EstimatorJob], PrimitiveResult[PubResult]],
        sampler_jobs: list[Any],
        notes: list[str],
        on_cancel: Callable[[], None] | None = None,
    ) -> None:
        self._sampler_jobs, self._notes, self._on_cancel = sampler_jobs, notes, on_cancel
        super().__init__(work)

    @property
    def sampler_jobs(self) -> list[Any]:
        """The sampler's jobs so far, each with its `job_id()`. `recover` takes these."""
        return list(self._sampler_jobs)

    def result(self, timeout: float | None = None) -> PrimitiveResult[PubResult]:
        """Wait for the result.

        Raises:
            TimeoutError: `timeout` seconds have passed. The job goes on.
            concurrent.futures.CancelledError: The job was cancelled.
            RuntimeError: A sampler job failed. The message names it.
        """
        result = super().result(timeout)
        # Warned here, in the caller's thread, where the caller's filters apply.
        while self._notes:
            warnings.warn(self._notes.pop(0), stacklevel=2)
        return result

    def status(self) -> JobStatus:
        """Return the status, which is QUEUED while no sampler job has started."""
        status = super().status()
        if status == JobStatus.RUNNING and (jobs := self.sampler_jobs):
            # Runtime's statuses are strings and Qiskit's are an enum.
            states = (job.status() for job in jobs)
            if all(getattr(state, "name", state) in _WAITING for state in states):
                return JobStatus.QUEUED
        return status

    def cancel(self) -> bool:
        """Stop the job and its unfinished sampler jobs. Return False if it had already ended."""
        stopped = super().cancel()
        # After one sampler job has failed, the others may still be queued.
        if self._on_cancel:
            self._on_cancel()
        return stopped
