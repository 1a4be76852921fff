"""The sampler that an estimator uses when it is given none."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BaseSamplerV2,
    BindingsArray,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .._util.bits import copy_reversed
from .._util.limits import MAX_STATE_QUBITS
from ..circuits.cleanup import IDLE, active_qubits
from ..circuits.preparation import Preparation
from ..circuits.suffix import Suffix
from .readings import StateSource, reading
from .states import final_states, ideal_device, simulated_qubits, simulator
from .thread_job import ThreadJob

_CLIFFORD = {"id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "ecr", "swap"}
# Past this width Aer's stabilizer method beats a state vector.
_MOST_CLIFFORD_QUBITS = 20


class SplitPub(SamplerPub):
    """A pub that knows where its preparation ends. Its circuit is built only if someone asks."""

    def __init__(
        self, preparation: Preparation, suffix: Suffix, values: BindingsArray, shots: int
    ) -> None:
        super().__init__(preparation.circuit, values, shots, validate=False)
        self.preparation, self.suffix = preparation, suffix
        self.metadata: dict[str, Any] = {}
        # Seeds the job if this pub leads it, so the order in which threads submit does not matter.
        self.seed: int | None = None

    @property
    def circuit(self) -> QuantumCircuit:
        """The preparation, the suffix and the measurements."""
        circuit = self.preparation.measured(self.suffix)
        if self.metadata:
            circuit = circuit.copy()
            circuit.metadata = self.metadata
        return circuit

    def plain(self) -> SamplerPub:
        """Return the pub for any other sampler."""
        if self.preparation.must_bind:
            bound = self.circuit.assign_parameters(self.parameter_values.as_array())
            return SamplerPub(bound, None, self.shots, validate=False)
        return SamplerPub(self.circuit, self.parameter_values, self.shots, validate=False)


class SharedStateSampler(BaseSamplerV2):
    """An ideal sampler that simulates a preparation once, however many suffixes follow it.

    Every shot is a true draw from its circuit's distribution, independent of all others. A circuit
    that has no single state vector, or is too wide for one, goes to Aer's own sampler.
    """

    def __init__(self, *, default_shots: int = 1024, seed: int | None = None) -> None:
        self.default_shots = default_shots
        self._rng = None if seed is None else np.random.default_rng(seed)

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> ThreadJob:
        """Sample the pubs, as any `BaseSamplerV2` does."""
        shots = self.default_shots if shots is None else shots
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        seed = getattr(coerced[0], "seed", None) if coerced else None
        if seed is None and self._rng is not None:
            seed = self._rng.integers(2**63)
        return ThreadJob(_Work(coerced, np.random.default_rng(seed)))


@dataclass(frozen=True)
class _Work:
    pubs: Sequence[SamplerPub]
    rng: np.random.Generator

    def __call__(self, job: ThreadJob) -> PrimitiveResult[SamplerPubResult]:
        groups: dict[tuple[Preparation, int] | None, list[int]] = {}
        for index, pub in enumerate(self.pubs):
            shared = isinstance(pub, SplitPub) and pub.preparation.device.graph is None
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
        qubits = simulated_qubits(preparation, (pub.suffix for pub in pubs))
        if preparation.random_step or _method(preparation.circuit, len(qubits)) != "statevector":
            return None
        values = bindings.as_array().reshape(bindings.size, -1)
        widths = [len(pub.suffix.decoder.qubits) for pub in pubs]
        arrays = [
            np.empty((len(values), pub.shots, (width + 7) // 8), dtype=np.uint8)
            for pub, width in zip(pubs, widths, strict=True)
        ]
        for row, state in enumerate(final_states(preparation, qubits, values)):
            source = StateSource(state)
            for pub, array in zip(pubs, arrays, strict=True):
                job.check_cancelled()
                drawn = reading(pub.suffix, qubits).sample(source, pub.shots, self.rng)
                copy_reversed(drawn.view(np.uint8)[:, : array.shape[2]], array[row])
        return [
            _result(pub, {preparation.register: (array, width)}, pub.metadata)
            for pub, array, width in zip(pubs, arrays, widths, strict=True)
        ]

    def _by_aer(self, pub: SamplerPub, job: ThreadJob) -> SamplerPubResult:
        circuit = pub.circuit
        method = _method(circuit, len(active_qubits(circuit)))
        method = method if method == "matrix_product_state" else "automatic"
        lowered, _ = ideal_device(method).compile(circuit)
        rows = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        found = []
        # One seed for each circuit: within a run, Aer's shot-by-shot streams overlap.
        for row in rows:
            job.check_cancelled()
            bound = lowered.assign_parameters(
                dict(zip(circuit.parameters, row, strict=True)), strict=False
            )
            sampler = AerSampler.from_backend(simulator(method), seed=int(self.rng.integers(2**62)))
            found.append(sampler.run([bound], shots=pub.shots).result()[0].data)
        registers = {
            register.name: (np.array([data[register.name].array for data in found]), register.size)
            for register in circuit.cregs
        }
        return _result(pub, registers, circuit.metadata)


def _method(circuit: QuantumCircuit, width: int) -> str:
    if width <= _MOST_CLIFFORD_QUBITS:
        return "statevector"
    if circuit.count_ops().keys() <= _CLIFFORD | IDLE | {"measure", "reset"}:
        return "stabilizer"
    return "statevector" if width <= MAX_STATE_QUBITS else "matrix_product_state"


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
