"""A solver's use of its estimator: the options of each job, the totals, and their caps."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import PubResult

from .._util.limits import MAX_SHOTS
from ..estimator import XBMEstimator
from ..options import as_count

_OPTIONS_LOCK = threading.RLock()
# Mitigation must calibrate the readout at each noise factor.
_LEAST_MITIGATED_SHOTS = 200


class Stopped(Exception):
    """The search cannot go on. The message says why."""


class OutOfBudget(Stopped):
    """The next job would pass a cap."""


class Step(NamedTuple):
    """What a solver's `callback` is told after each step.

    Attributes:
        mode: Which mode is being sought, from 0.
        value: The present estimate of its eigenvalue or, in `solve`, of the compliance.
        std: The error of that, which covers the search.
        total_shots: The shots spent so far.
        device_seconds: What they take on a device, by the estimator's forecast.
    """

    mode: int
    value: float
    std: float
    total_shots: int
    device_seconds: float


class Budget:
    """Runs a solver's jobs, and counts what they cost."""

    def __init__(self, estimator: Any, max_shots: Any, seed: Any, default_shots: float) -> None:
        if not isinstance(estimator, XBMEstimator | None):
            raise TypeError(f"estimator must be an XBMEstimator, not {type(estimator).__name__}")
        try:
            self.rng = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise ValueError(
                f"seed must be a non-negative integer or a Generator, not {seed!r}"
            ) from None
        self.estimator = estimator or XBMEstimator()
        self._seed = None if seed is None else int(self.rng.integers(2**31))
        if max_shots is None:
            # The default sampler draws counts, so its shots cost nothing.
            is_free = self.estimator._sampler.is_default
            max_shots = MAX_SHOTS if is_free else int(min(default_shots, MAX_SHOTS))
        self.max_shots = as_count("max_shots", max_shots, MAX_SHOTS)
        self.total_shots, self.device_seconds, self._share = 0, 0.0, 1.0

    @property
    def mitigates(self) -> bool:
        """Whether the user asked for any mitigation."""
        return self.estimator.options.mitigates_readout

    @property
    def least_shots(self) -> int:
        """The fewest shots that a binding can take under the user's mitigation."""
        options = self.estimator.options
        factors = len(options.noise_factors) if options.resilience_level == 2 else 1
        return _LEAST_MITIGATED_SHOTS * self.mitigates * factors**2

    @property
    def shots_left(self) -> int:
        """The shots that may still be spent."""
        return int(self.max_shots * self._share) - self.total_shots

    @contextmanager
    def holding_back(self, share: float) -> Iterator[None]:
        """Keep a share of each cap for later work."""
        before, self._share = self._share, self._share * (1 - share)
        try:
            yield
        finally:
            self._share = before

    def exhausted(self) -> OutOfBudget:
        """Return the error that names the cap."""
        return OutOfBudget(f"max_shots={self.max_shots:,} was reached")

    def run(
        self, pubs: Sequence[Any], shots: int, bindings: int = 1, **options: Any
    ) -> Sequence[PubResult]:
        """Run one job, with some options changed.

        Args:
            shots: For each binding.
            bindings: How many the pubs have in all.

        Raises:
            OutOfBudget: The job would pass a cap, and was not sent.
            Stopped: The job failed.
        """
        if shots * bindings > self.shots_left:
            raise self.exhausted()
        job = None
        try:
            with self._options(total_shots=shots, precision_mode="shots", **options):
                job = self.estimator.run(pubs)
            with warnings.catch_warnings():
                # The solver's own observables are uneven by design, and it acts on their stds.
                warnings.filterwarnings("ignore", ".*no shot fell there")
                results = list(job.result())
        except KeyboardInterrupt:
            if job is not None:
                job.cancel()
            raise
        except Exception as error:
            if job is None and not self.total_shots and isinstance(error, TypeError | ValueError):
                raise
            raise Stopped(f"a job failed ({type(error).__name__}: {error})") from error
        self.total_shots += sum(result.metadata["total_shots"] for result in results)
        self.device_seconds += sum(result.metadata.get("device_seconds", 0) for result in results)
        return results

    @contextmanager
    def _options(self, **changes: Any) -> Iterator[None]:
        """Change the options only while a job is submitted, which takes its own copy of them."""
        with _OPTIONS_LOCK:
            options = self.estimator.options
            if self._seed is not None and options.seed_simulator is None:
                changes["seed_simulator"] = self._seed
            before = {name: getattr(options, name) for name in changes}
            try:
                options.update(**changes)
                yield
            finally:
                options.update(**before)
