"""A primitive job that runs a function in a thread of its own."""

from __future__ import annotations

import contextlib
import pickle
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, InvalidStateError
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class ThreadJob(BasePrimitiveJob[PrimitiveResult[Any], JobStatus]):
    """Runs `work(job)`, which should call `job.check_cancelled()` between its steps.

    There is no pool: the thread ends with the work, so none is leaked, and a forked child is not
    left waiting for workers that exist only in its parent.

    Pickling waits for the job to end, as it does for Qiskit's own jobs, and keeps its outcome.

    Args:
        at_once: Whether the work is too brief to be worth a thread, and is done here.
    """

    def __init__(self, work: Callable[[Any], PrimitiveResult[Any]], at_once: bool = False) -> None:
        super().__init__(str(uuid.uuid4()))
        # The future is never marked as running, so it can be cancelled until it has a result.
        self._future: Future[PrimitiveResult[Any]] = Future()
        self._thread: threading.Thread | None = None
        if at_once:
            self._run(work, Exception)
        else:
            self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
            self._thread.start()

    def __getstate__(self) -> dict[str, Any]:
        outcome = None
        with contextlib.suppress(CancelledError):
            error = self._wait(None)
            outcome = self._future.result() if error is None else _portable(error)
        return {**vars(self), "_future": outcome, "_thread": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        outcome = state["_future"]
        self.__dict__.update(state, _future=Future())
        if outcome is None:
            self._future.cancel()
        elif isinstance(outcome, BaseException):
            self._future.set_exception(outcome)
        else:
            self._future.set_result(outcome)

    def result(self, timeout: float | None = None) -> PrimitiveResult[Any]:
        """Wait for the result.

        Raises:
            TimeoutError: `timeout` seconds have passed. The job goes on.
            concurrent.futures.CancelledError: The job was cancelled.
        """
        try:
            self._wait(timeout)
        except CancelledError:
            raise CancelledError(f"job {self.job_id()} was cancelled") from None
        except TimeoutError:
            raise TimeoutError(f"job {self.job_id()} is not done after {timeout} s") from None
        if self._thread:
            self._thread.join()
        return self._future.result()

    def status(self) -> JobStatus:
        """Return the status."""
        if self._future.cancelled():
            return JobStatus.CANCELLED
        if not self._future.done():
            return JobStatus.RUNNING
        return JobStatus.DONE if self._future.exception() is None else JobStatus.ERROR

    def done(self) -> bool:
        """Tell whether the job has succeeded."""
        return bool(self.status() == JobStatus.DONE)

    def running(self) -> bool:
        """Tell whether the job is running."""
        return bool(self.status() == JobStatus.RUNNING)

    def cancelled(self) -> bool:
        """Tell whether the job was cancelled."""
        return self._future.cancelled()

    def in_final_state(self) -> bool:
        """Tell whether the job has succeeded, failed or been cancelled."""
        return self._future.done()

    def cancel(self) -> bool:
        """Stop the job, and return False if it had already ended."""
        return self._future.cancel()

    def check_cancelled(self) -> None:
        """Raise if the job was cancelled."""
        if self.cancelled():
            raise CancelledError

    def _wait(self, timeout: float | None) -> BaseException | None:
        if self._thread and not self._thread.is_alive() and not self._future.done():
            raise RuntimeError(
                f"job {self.job_id()} was unfinished when this process was forked, and goes on in "
                "the parent only; call result() before forking"
            )
        return self._future.exception(timeout)

    def _run(
        self, work: Callable[[Any], PrimitiveResult[Any]], kept: type[BaseException] = BaseException
    ) -> None:
        with contextlib.suppress(InvalidStateError):
            try:
                result = work(self)
            except kept as error:
                self._future.set_exception(error)
            else:
                self._future.set_result(result)


def _portable(error: BaseException) -> BaseException:
    """Return the error if it survives pickling, or else one with its kind and its message."""
    with contextlib.suppress(Exception):
        if str(pickle.loads(pickle.dumps(error))) == str(error):
            return error
    return RuntimeError(f"{type(error).__name__}: {error}")
