"""Time evolution: by the gate's own product formula, or exactly as `Statevector` takes it."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler.passes.synthesis.hls_plugins import PauliEvolutionSynthesisDefault
from scipy.sparse.csgraph import connected_components

from .definitions import definition_of
from .multiplex import append_rotations, walsh_angles

# Diagonalising takes about a minute at this width, and eight times longer for each qubit more.
_MOST_QUBITS = 12
# Past this many strings, finding those that commute takes too much memory.
_MOST_STRINGS = 2**13


def synthesized(gate: PauliEvolutionGate, shortest: bool) -> QuantumCircuit | None:
    """Return the gate's product formula.

    Args:
        gate: An evolution.
        shortest: Whether to take the fewest CNOTs that Qiskit finds when all qubits interact.

    Returns:
        The circuit, or None if the synthesis needs the time as a number and does not have it.
    """
    # Not its own cached definition, which outlives a change of its time or its synthesis.
    fresh = PauliEvolutionGate(gate.operator, gate.time, synthesis=gate.synthesis)
    definition = definition_of(fresh)
    if definition is not None and shortest:
        return PauliEvolutionSynthesisDefault().run(fresh)
    return definition


def evolve(hamiltonian: Any, time: Any) -> QuantumCircuit:
    """Return exp(-i time H).

    Args:
        hamiltonian: The dense Hermitian matrix H.
        time: A number or a parameter expression.

    Returns:
        One unitary, or with a parameter, rotations between two changes of basis.
    """
    energies, basis = np.linalg.eigh(hamiltonian if hamiltonian.imag.any() else hamiltonian.real)
    circuit = QuantumCircuit(len(energies).bit_length() - 1)
    if not (isinstance(time, ParameterExpression) and time.parameters):
        matrix = basis * np.exp(-1j * float(time) * energies) @ basis.conj().T
        circuit.append(UnitaryGate(matrix, check_input=False), circuit.qubits)
        return circuit
    circuit.append(UnitaryGate(basis.conj().T, check_input=False), circuit.qubits)
    while len(energies) > 1:
        low, high = energies.reshape(2, -1)
        append_rotations(circuit, "rz", [time * a for a in walsh_angles(low - high).tolist()])
        energies = (low + high) / 2
    circuit.global_phase = -time * energies.item()
    circuit.append(UnitaryGate(basis, check_input=False), circuit.qubits)
    return circuit


def synthesis_is_exact(gate: PauliEvolutionGate) -> bool:
    """Tell whether a product formula has no error.

    Args:
        gate: An evolution.

    Returns:
        Whether its synthesis is a product of terms that all commute.
    """
    if not isinstance(gate.synthesis, SuzukiTrotter):
        return False
    terms = [term for one in _operators(gate) for term in SparseObservable(one).to_sparse_list()]
    # Terms that use one basis on each qubit commute, and their projectors need no expanding.
    bases = {
        (qubit, "ZZZXXXYYY"["Z01X+-Yrl".index(letter)])
        for letters, qubits, _ in terms
        for letter, qubit in zip(letters, qubits, strict=True)
    }
    if len(bases) == len({qubit for qubit, _ in bases}):
        return True
    return all(len(part) == 1 for part in _commuting_parts(gate))


def exact_evolution(gate: PauliEvolutionGate) -> QuantumCircuit:
    """Return the gate's true unitary.

    Args:
        gate: An evolution.

    Returns:
        A product over the parts that commute with each other.

    Raises:
        ValueError: Terms that do not commute join too many qubits.
    """
    circuit = QuantumCircuit(gate.num_qubits)
    for part in _commuting_parts(gate):
        if len(part) == 1:
            circuit.compose(PauliEvolutionGate(part, gate.time).definition, inplace=True)
            continue
        x, z = part.paulis.x, part.paulis.z
        qubits = np.flatnonzero((x | z).any(axis=0))
        if len(qubits) > _MOST_QUBITS:
            raise ValueError(
                f"precision 0 evolves terms that do not commute on at most {_MOST_QUBITS} qubits, "
                f"but a PauliEvolutionGate has them on {len(qubits)}; decompose() the circuit to "
                "take its product formula as exact, or give a precision above 0"
            )
        narrow = SparsePauliOp(part.paulis.from_symplectic(z[:, qubits], x[:, qubits]), part.coeffs)
        matrix = narrow.to_matrix(force_serial=True)
        circuit.compose(evolve(matrix, gate.time), qubits.tolist(), inplace=True)
    return circuit


def _operators(gate: PauliEvolutionGate) -> list[Any]:
    return gate.operator if isinstance(gate.operator, list) else [gate.operator]


def _commuting_parts(gate: PauliEvolutionGate) -> list[SparsePauliOp]:
    total = SparsePauliOp.sum(
        [
            one if isinstance(one, SparsePauliOp) else SparsePauliOp.from_sparse_observable(one)
            for one in _operators(gate)
        ]
    ).simplify(atol=0, rtol=0)
    if len(total) > _MOST_STRINGS:
        return [total]
    x, z = total.paulis.x.astype(np.float32), total.paulis.z.astype(np.float32)
    count, labels = connected_components((x @ z.T + z @ x.T) % 2 > 0, directed=False)
    return [total[labels == label] for label in range(count)]
