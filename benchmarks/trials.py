"""Repeating an estimate to see its true error. Benchmarks and tests share this."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2 as AerSampler

from xbm_estimator.sampling.thread_job import ThreadJob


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
    """Run the pub `count` times, one run each."""
    results = [estimator.run([pub]).result()[0] for _ in range(count)]
    return Trials(
        np.array([result.data.evs for result in results]) - truth,
        np.array([result.data.stds for result in results]),
        float(np.mean([result.metadata.get("total_shots", 0) for result in results])),
    )


class BurstSampler(BaseSamplerV2):
    """An ideal sampler in which one stretch of time, a fraction of each pub, gives random bits."""

    def __init__(self, fraction: float, seed: int) -> None:
        self._fraction, self._rng = fraction, np.random.default_rng(seed)
        self._known: dict[str, NDArray[np.float64]] = {}

    def run(self, pubs: Iterable[SamplerPub], *, shots: int | None = None) -> ThreadJob:
        """Sample bound circuits of up to 8 qubits that measure all of them in order."""
        start, results = self._rng.uniform(0, 1 - self._fraction), []
        for pub in pubs:
            chances = self._probabilities(pub.circuit)
            drawn = self._rng.choice(len(chances), pub.shots, p=chances).astype(np.uint8)
            burst = drawn[int(start * pub.shots) : int((start + self._fraction) * pub.shots)]
            burst[:] = self._rng.integers(len(chances), size=len(burst))
            bits = BitArray(drawn[:, None], pub.circuit.num_clbits)
            results.append(SamplerPubResult(DataBin(**{pub.circuit.cregs[0].name: bits})))
        return ThreadJob(lambda _: PrimitiveResult(results))

    def _probabilities(self, circuit: QuantumCircuit) -> NDArray[np.float64]:
        # One sampler serves one state, so the gates after it identify the circuit.
        key = repr([(item.name, item.qubits) for item in circuit.data])
        if key not in self._known:
            state = Statevector(circuit.data[0].params)
            for item in circuit.data[1 : -circuit.num_clbits]:
                state = state.evolve(
                    item.operation, [circuit.find_bit(q).index for q in item.qubits]
                )
            self._known[key] = state.probabilities()
        return self._known[key]


def misreading_sampler(up: float, down: float, seed: int) -> AerSampler:
    """Return Aer with no noise but this: 0 reads as 1 at the rate `up`, and 1 as 0 at `down`."""
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
    return AerSampler(seed=seed, options={"backend_options": {"noise_model": noise}})
