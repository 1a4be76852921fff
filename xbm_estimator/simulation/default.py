"""The sampler that an estimator uses when it is given none."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .._util.bits import copy_reversed
from .._util.thread_job import ThreadJob
from ..measurement.preparation import Preparation
from .counts_job import CountsJob
from .single_shots import ShotSource
from .split_pub import SplitPub
from .states import final_states, simulated_qubits, simulator
from .wide import aer_method, for_shots

# The bindings of a pub draw together, up to this many shots.
_BATCH_SHOTS = 2**16


class SharedStateSampler(BaseSamplerV2):
    """An ideal sampler that simulates a preparation once, however many suffixes follow it.

    Every shot is a true draw from its circuit's distribution, independent of all others. A circuit
    that has no single state vector, or is too wide for one, goes to Aer's own sampler.

    Args:
        default_shots: For a pub that names none.
        seed: Makes the shots reproducible.
    """

    def __init__(self, *, default_shots: int = 1024, seed: int | None = None) -> None:
        self.default_shots = default_shots
        self._rng = None if seed is None else np.random.default_rng(seed)

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> ThreadJob | CountsJob:
        """Sample the pubs, as any `BaseSamplerV2` does.

        Args:
            pubs: Sampler pubs.
            shots: For each pub that names none.

        Returns:
            The job.
        """
        shots = self.default_shots if shots is None else shots
        pubs = [pub if isinstance(pub, SplitPub) else SamplerPub.coerce(pub, shots) for pub in pubs]
        seed = getattr(pubs[0], "seed", None) if pubs else None
        if seed is None:
            seed = (self._rng or np.random.default_rng()).integers(2**63)
        manifest = getattr(pubs[0], "manifest", None) if pubs else None
        if manifest and pubs[0].as_counts and len(pubs) == len(manifest.pubs):
            return CountsJob(pubs, manifest, int(seed))
        return ThreadJob(_Work(pubs, np.random.default_rng(seed)))


def has_one_state(preparation: Preparation, qubits: Sequence[int]) -> bool:
    """Tell whether one state vector serves all of a circuit's shots best.

    Args:
        preparation: The compiled circuit.
        qubits: From `simulated_qubits`.

    Returns:
        False if Aer's own sampler must run it.
    """
    if preparation.device.graph is not None or preparation.random_step:
        return False
    return aer_method(preparation.circuit, len(qubits)) == "statevector"


@dataclass(frozen=True)
class _Work:
    pubs: Sequence[SamplerPub]
    rng: np.random.Generator

    def __call__(self, job: ThreadJob) -> PrimitiveResult[SamplerPubResult]:
        groups: dict[tuple[Preparation, int] | None, list[int]] = {}
        for index, pub in enumerate(self.pubs):
            shared = isinstance(pub, SplitPub)
            key = (pub.preparation, id(pub.parameter_values)) if shared else None
            groups.setdefault(key, []).append(index)
        results: dict[int, SamplerPubResult] = {}
        for key, indices in groups.items():
            pubs = [self.pubs[index] for index in indices]
            found = self._share_state(pubs, job) if key else None
            results.update(
                zip(indices, found or [self._by_aer(pub, job) for pub in pubs], strict=True)
            )
        return PrimitiveResult([results[index] for index in sorted(results)], {"version": 2})

    def _share_state(self, pubs: list[SplitPub], job: ThreadJob) -> list[SamplerPubResult] | None:
        preparation, bindings = pubs[0].preparation, pubs[0].parameter_values
        qubits = simulated_qubits(
            preparation, (qubit for pub in pubs for qubit in pub.suffix.qubits)
        )
        if not has_one_state(preparation, qubits):
            return None
        values = bindings.as_array().reshape(bindings.size, -1)
        widths = [len(pub.suffix.decoder.qubits) for pub in pubs]
        arrays = [
            np.empty((len(values), pub.shots, (width + 7) // 8), dtype=np.uint8)
            for pub, width in zip(pubs, widths, strict=True)
        ]
        most, start = 1 + _BATCH_SHOTS // max(pub.shots for pub in pubs), 0
        for states in final_states(preparation, qubits, values, most):
            source, own = ShotSource(states, qubits), slice(start, start := start + states.shape[1])
            for pub, array in zip(pubs, arrays, strict=True):
                job.check_cancelled()
                columns = np.repeat(np.arange(states.shape[1]), pub.shots)
                bits = source.draw([pub.suffix], np.zeros_like(columns), columns, self.rng)
                octets = bits.view(np.uint8).reshape(-1, pub.shots, 8)
                copy_reversed(octets[..., : array.shape[2]], array[own])
        return [
            _result(pub, {preparation.register: (array, width)}, pub.metadata)
            for pub, array, width in zip(pubs, arrays, widths, strict=True)
        ]

    def _by_aer(self, pub: SamplerPub, job: ThreadJob) -> SamplerPubResult:
        circuit = pub.circuit
        rows = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        found = []
        # One seed for each circuit: within a run, Aer's shot-by-shot streams overlap.
        for row in rows:
            job.check_cancelled()
            method, bound = for_shots(circuit.assign_parameters(row))
            sampler = AerSampler.from_backend(simulator(method), seed=int(self.rng.integers(2**62)))
            found.append(sampler.run([bound], shots=pub.shots).result()[0].data)
        registers = {
            register.name: (np.array([data[register.name].array for data in found]), register.size)
            for register in circuit.cregs
        }
        return _result(pub, registers, circuit.metadata)


def _result(
    pub: SamplerPub, registers: dict[str, tuple[Any, int]], metadata: dict[str, Any]
) -> SamplerPubResult:
    arrays = {
        name: BitArray(array.reshape(*pub.shape, *array.shape[1:]), width)
        for name, (array, width) in registers.items()
    }
    return SamplerPubResult(
        DataBin(**arrays, shape=pub.shape), {"shots": pub.shots, "circuit_metadata": metadata}
    )
