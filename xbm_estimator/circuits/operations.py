"""What one operation is: its usual form, its definition or its matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    Barrier,
    Gate,
    Measure,
    Reset,
)
from qiskit.circuit import library as lib
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import synth_permutation_basic
from qiskit_aer.library import SetStabilizer, SetStatevector

from .held import Held
from .walk import alone, at_probe

STANDARD = lib.get_standard_gate_name_mapping()
_STANDARD_GATES = {gate.base_class for gate in STANDARD.values() if isinstance(gate, Gate)}
_MOST_COMPARED_QUBITS = 8


def has_own_matrix(operation: Any) -> bool:
    """Tell whether a class from outside Qiskit gives a matrix, which outranks its definition."""
    for name in ("to_matrix", "__array__"):
        method = getattr(type(operation), name, None)
        if method is not None and not method.__module__.startswith(("qiskit.", "qiskit_aer.")):
            return True
    return False


def definition_of(operation: Any) -> QuantumCircuit | None:
    """Return the circuit that Qiskit gives for an operation."""
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, lib.PermutationGate):
        return synth_permutation_basic(operation.pattern)
    try:
        return getattr(operation, "definition", None)
    except TypeError:
        # It is built from numbers, and has none yet.
        if operation.is_parameterized():
            return None
        raise


def usual_form(operation: Any) -> QuantumCircuit | None:
    """Return Qiskit's usual form of an operation that it knows under another."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    kind: Any = getattr(operation, "base_class", None)
    closed = getattr(operation, "ctrl_state", 0) + 1 == 1 << getattr(
        operation, "num_ctrl_qubits", 0
    )
    if kind in _STANDARD_GATES and closed:
        return alone(kind(*operation.params))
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


def agrees(operation: Any, definition: QuantumCircuit) -> bool:
    """Compare a gate's own matrix with its definition, at one point if it has parameters."""
    if operation.num_qubits > _MOST_COMPARED_QUBITS:
        return True
    try:
        own, defined = (Operator(at_probe(one)).data for one in (alone(operation), definition))
    except QiskitError:
        return True
    return bool(np.linalg.norm(own - defined) <= 1e-10 * np.linalg.norm(own))


def by_matrix(operation: Any) -> QuantumCircuit:
    """Return an operation as its matrix, which is held until its parameters have values."""
    circuit = alone(operation)
    if circuit.parameters:
        return alone(Held(circuit))
    try:
        return alone(lib.UnitaryGate(operation.to_matrix()))
    except ValueError:
        raise ValueError(f"the matrix of the gate {operation.name!r} is not unitary") from None
