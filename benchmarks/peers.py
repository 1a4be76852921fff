"""The methods that we are compared with, written plainly and apart from the package."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit.synthesis import synth_circuit_from_stabilizers

Grouping = Callable[[SparsePauliOp], list[SparsePauliOp]]
GROUPINGS: dict[str, Grouping] = {
    "naive Pauli": list,
    "qubit-wise": lambda operator: operator.group_commuting(qubit_wise=True),
    "general commuting": lambda operator: operator.group_commuting(qubit_wise=False),
}
# The gates before the measurement, and the value of each outcome.
Reading = tuple[QuantumCircuit, NDArray[Any]]


def star(qubits: int, mask: int, imag: bool = False) -> QuantumCircuit:
    """Return the paper's measurement circuit."""
    circuit, pivot = QuantumCircuit(qubits), mask.bit_length() - 1
    if mask:
        if imag:
            circuit.sdg(pivot)
        for qubit in range(pivot):
            if mask >> qubit & 1:
                circuit.cx(pivot, qubit)
        circuit.h(pivot)
    return circuit


def paper_readings(matrix: NDArray[Any]) -> list[Reading]:
    """Return the paper's circuits and outcomes for a dense matrix, without those that vanish."""
    index, qubits = np.arange(len(matrix)), len(matrix).bit_length() - 1
    readings = [(star(qubits, 0), np.diag(matrix))]
    for mask in range(1, len(matrix)):
        pivot = 1 << mask.bit_length() - 1
        rows, signs = index & ~pivot, np.where(index & pivot, -0.5, 0.5)
        upper, lower = matrix[rows, rows ^ mask], matrix[rows ^ mask, rows]
        readings.append((star(qubits, mask), signs * (upper + lower)))
        readings.append((star(qubits, mask, imag=True), 1j * signs * (upper - lower)))
    return [reading for reading in readings if reading[1].any()]


def pauli_readings(matrix: NDArray[Any], method: str) -> list[Reading]:
    """Return one reading for each group of the matrix's Pauli strings."""
    readings = []
    for group in GROUPINGS[method](SparsePauliOp.from_operator(matrix)):
        turn = _entangling(group.paulis) if method == "general commuting" else _local(group.paulis)
        turned = SparsePauliOp(group.paulis.evolve(turn, frame="s"), group.coeffs)
        readings.append((turn, turned.to_matrix(sparse=True).diagonal()))
    return readings


def _local(paulis: PauliList) -> QuantumCircuit:
    circuit = QuantumCircuit(paulis.num_qubits)
    for qubit in np.flatnonzero(paulis.x.any(axis=0)):
        if paulis.z[:, qubit].any():
            circuit.sdg(qubit)
        circuit.h(qubit)
    return circuit


def _entangling(paulis: PauliList) -> QuantumCircuit:
    """Return a Clifford circuit that makes commuting strings diagonal."""
    independent: list[str] = []
    reduced: list[int] = []
    for pauli in paulis:
        bits = int("".join(map(str, np.r_[pauli.x, pauli.z].astype(int))), 2)
        for other in reduced:
            bits = min(bits, bits ^ other)
        if bits:
            independent.append(pauli.to_label())
            reduced.append(bits)
    if not independent:
        return QuantumCircuit(paulis.num_qubits)
    return synth_circuit_from_stabilizers(independent, allow_underconstrained=True, invert=True)


def frequencies(
    state: QuantumCircuit,
    suffixes: Sequence[QuantumCircuit],
    backend: BackendV2,
    sampler: BaseSamplerV2,
    shots: int,
) -> list[NDArray[np.float64]]:
    """Transpile each whole circuit at level 2, on the first qubits, and count its outcomes."""
    circuits = [state.compose(suffix).measure_all(inplace=False) for suffix in suffixes]
    layout = list(range(state.num_qubits))
    native = transpile(
        circuits, backend, initial_layout=layout, optimization_level=2, seed_transpiler=1
    )
    results = sampler.run(native, shots=shots).result()
    return [
        np.bincount(one.data.meas.array[:, 0], minlength=2 ** len(layout)) / shots
        for one in results
    ]


def peer_estimate(
    state: QuantumCircuit,
    readings: Sequence[Reading],
    backend: BackendV2,
    sampler: BaseSamplerV2,
    shots: int,
) -> complex:
    """Return the sum of the readings' means, from `shots` each."""
    found = frequencies(state, [suffix for suffix, _ in readings], backend, sampler, shots)
    return complex(sum(seen @ values for seen, (_, values) in zip(found, readings, strict=True)))
