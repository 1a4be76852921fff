"""What one operation does: its definition, or else its matrix."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Gate, Measure, Reset
from qiskit.circuit import library as lib
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Statevector, random_statevector
from qiskit.synthesis import synth_permutation_basic
from qiskit_aer.library import SetStabilizer, SetStatevector

from .modifiers import DeferredGate
from .walk import alone, at_probe

STANDARD = lib.get_standard_gate_name_mapping()
_STANDARD_GATES = {gate.base_class for gate in STANDARD.values() if isinstance(gate, Gate)}


def has_own_matrix(operation: Any) -> bool:
    """Tell whether code from outside Qiskit gives an operation a matrix.

    Args:
        operation: Any operation.

    Returns:
        Whether it has such a matrix, which then outranks its definition.
    """
    methods = [getattr(operation, name, None) for name in ("to_matrix", "__array__")]
    return any(
        not str(getattr(method, "__module__", "")).startswith(("qiskit.", "qiskit_aer."))
        for method in methods
        if method is not None
    )


def definition_of(operation: Any) -> QuantumCircuit | None:
    """Return the circuit that Qiskit gives for an operation.

    Args:
        operation: Any operation. It is left as it is.

    Returns:
        Its definition, or None if it has none, or none until its parameters have values.
    """
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, lib.PermutationGate):
        return synth_permutation_basic(operation.pattern)
    try:
        # A gate keeps a definition once it is built, which would outlive a later edit of the gate.
        return getattr(copy.copy(operation), "definition", None)
    except TypeError:
        if operation.is_parameterized():
            return None
        raise


def true_definition(operation: Any) -> QuantumCircuit | None:
    """Return a circuit that does what `Statevector` takes an operation to do.

    Args:
        operation: Any operation but a standard gate.

    Returns:
        The circuit, or None if there is no definition or the operation's own matrix differs.
    """
    if (usual := _usual_form(operation)) is not None:
        return usual
    definition = definition_of(operation)
    if definition is None or not has_own_matrix(operation):
        return definition
    return definition if _agrees(operation, definition) else None


def by_matrix(operation: Any) -> QuantumCircuit:
    """Return an operation as its matrix.

    Args:
        operation: One that has a matrix.

    Returns:
        A circuit of one `UnitaryGate`, or of one `DeferredGate` if it has parameters.

    Raises:
        ValueError: The matrix is not unitary.
    """
    circuit = alone(operation)
    if circuit.parameters:
        return alone(DeferredGate(circuit))
    # One random state shows it as surely as Qiskit's product of two matrices, and far sooner.
    matrix, state = np.asarray(operation.to_matrix()), _any_state(operation.num_qubits).data
    fits = matrix.shape == (len(state), len(state))
    if not (fits and _near((matrix @ state).conj() @ matrix, state.conj(), 2e-5)):
        raise ValueError(f"the matrix of the gate {operation.name!r} is not unitary")
    return alone(lib.UnitaryGate(matrix, check_input=False))


def _usual_form(operation: Any) -> QuantumCircuit | None:
    """Return Qiskit's usual form of an operation that it knows under another."""
    kind: Any = getattr(operation, "base_class", None)
    controls = getattr(operation, "num_ctrl_qubits", 0)
    if kind in _STANDARD_GATES and getattr(operation, "ctrl_state", 0) == 2**controls - 1:
        return alone(kind(*operation.params))
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    if isinstance(operation, SetStatevector):
        circuit.initialize(operation.params[0], normalize=True)
    elif isinstance(operation, SetStabilizer):
        circuit.reset(circuit.qubits)
        circuit.append(Clifford.from_dict(operation.params[0]), circuit.qubits)
    elif isinstance(operation, Barrier):
        circuit.barrier()
    elif isinstance(operation, Measure) and operation.definition is None:
        circuit.measure(0, 0)
    elif isinstance(operation, Reset) and operation.definition is None:
        circuit.reset(0)
    # OpenQASM 2 has no delay, so Qiskit writes one as an opaque gate.
    elif operation.name != "delay" or has_own_matrix(operation) or definition_of(operation):
        return None
    return circuit


def _agrees(operation: Any, definition: QuantumCircuit) -> bool:
    """Compare a gate's matrix with its definition on a random state, and at one point."""
    state = _any_state(operation.num_qubits)
    try:
        own = state.evolve(at_probe(alone(operation)))
    except QiskitError:
        return True
    try:
        return _near(state.evolve(at_probe(definition)).data, own.data, 1e-10)
    except QiskitError:
        # A definition that cannot be checked is not trusted.
        return False


def _any_state(num_qubits: int) -> Statevector:
    return random_statevector(2**num_qubits, seed=0)


def _near(state: Any, other: Any, tolerance: float) -> bool:
    return bool(np.linalg.norm(state - other) <= tolerance * np.linalg.norm(other))
