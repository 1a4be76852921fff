"""Repeating an estimate to see its true error. Benchmarks and tests share this."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import (
    BaseEstimatorV2,
)

from xbm_estimator.simulation.default import SharedStateSampler


@dataclass(frozen=True)
class Trials:
    """The errors and error bars of repeated estimates, and the shots that each took."""

    errors: NDArray[Any]
    stds: NDArray[np.float64]
    shots: float

    @property
    def mse(self) -> float:
        """The mean squared error."""
        return float(np.mean(abs(self.errors) ** 2))

    @property
    def coverage(self) -> float:
        """How often the truth lies within two error bars."""
        return float(np.mean(abs(self.errors) <= 2 * self.stds))

    @property
    def bias(self) -> float:
        """The mean error over the root mean squared one."""
        return float(abs(self.errors.mean()) / np.sqrt(self.mse))

    @property
    def calibration(self) -> float:
        """The root mean squared error bar over the true scatter."""
        return float(np.sqrt(np.mean(self.stds**2)) / self.errors.std())


def repeat(estimator: BaseEstimatorV2, pub: tuple[Any, ...], truth: complex, count: int) -> Trials:
    """Run the pub `count` times."""
    # The default sampler is quicker on many pubs at once. Others get one run each, since
    # independence from run to run is part of what is being measured.
    batch = 50 if isinstance(getattr(estimator, "sampler", None), SharedStateSampler) else 1
    results = [
        result
        for start in range(0, count, batch)
        for result in estimator.run([pub] * min(batch, count - start)).result()
    ]
    return Trials(
        np.array([result.data.evs for result in results]) - truth,
        np.array([result.data.stds for result in results]),
        float(np.mean([result.metadata.get("total_shots", 0) for result in results])),
    )
