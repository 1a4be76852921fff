"""Inverses, powers and controls of expanded circuits.

Qiskit's transpiler does not serve here: it rounds a matrix by synthesizing it before it adds a
control, and it cannot take a fractional power of a gate with a parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier
from qiskit.circuit.annotated_operation import Modifier
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

from .cleanup import IDLE
from .walk import alone, names, rewrite

# Up to here a matrix is modified as a matrix.
_MOST_MATRIX_QUBITS = 8
_MOST_POWER_QUBITS = 12
_MOST_REPEATS = 64


class DeferredGate(Gate):
    """The unitary of a circuit under modifiers, which cannot be put in standard gates yet.

    In an expanded circuit it stands for a gate whose matrix is known only once its parameters have
    values. Elsewhere it may be given a definition, which shots use and exact mode does not.

    Args:
        circuit: A unitary circuit. Its parameters become the gate's.
        modifiers: Applied in order.
    """

    def __init__(self, circuit: QuantumCircuit, modifiers: Sequence[Modifier] = ()) -> None:
        self._circuit, self.modifiers = circuit, list(modifiers)
        controls = sum(getattr(modifier, "num_ctrl_qubits", 0) for modifier in modifiers)
        super().__init__("deferred", circuit.num_qubits + controls, list(circuit.parameters))

    def content(self, values: Sequence[Any] | None = None) -> QuantumCircuit:
        """Return the circuit without the modifiers.

        Args:
            values: One for each parameter; by default, those that the gate has been given.

        Returns:
            A copy with those values.
        """
        pairs = zip(
            self._circuit.parameters, self.params if values is None else values, strict=True
        )
        return self._circuit.assign_parameters({old: new for old, new in pairs if old != new})

    def matrix(self, values: Sequence[float] | None = None) -> Any:
        """Return the unitary.

        Args:
            values: As for `content`.

        Returns:
            The dense matrix, with the modifiers applied.
        """
        gate = UnitaryGate(Operator(self.content(values)))
        return AnnotatedOperation(gate, self.modifiers).to_matrix().data

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.matrix(), dtype=dtype)


def modified(circuit: QuantumCircuit, modifier: Modifier) -> QuantumCircuit:
    """Apply one modifier. Qiskit goes by names here, so the circuit must be expanded.

    Args:
        circuit: An expanded circuit.
        modifier: An inverse, a power or a control.

    Returns:
        A circuit with any controls as its first qubits. It may need expanding again.

    Raises:
        ValueError: The circuit is not unitary, or is too wide for a fractional power.
    """
    circuit = rewrite(
        circuit, lambda item: QuantumCircuit(len(item.qubits)) if item.name in IDLE else None
    )
    for item in circuit.data:
        if not isinstance(item.operation, Gate):
            raise ValueError(f"{item.name} is not unitary, so it has no inverse, power or control")
    gate, present = DeferredGate(circuit, [modifier]), names(circuit)
    if "deferred" in present:
        return alone(gate)
    small = gate.num_qubits <= _MOST_MATRIX_QUBITS
    if "unitary" in present and small and not circuit.parameters:
        return alone(UnitaryGate(gate.matrix(), check_input=False))
    if isinstance(modifier, InverseModifier):
        return circuit.inverse()
    if isinstance(modifier, ControlModifier):
        count, state = modifier.num_ctrl_qubits, modifier.ctrl_state
        return alone(circuit.to_gate().control(count, ctrl_state=state, annotated=False))
    power = modifier.power
    if power == int(power) and (abs(power) <= _MOST_REPEATS or circuit.parameters or not small):
        step, result = circuit.inverse() if power < 0 else circuit, QuantumCircuit(gate.num_qubits)
        for _ in range(abs(int(power))):
            result.compose(step, inplace=True)
        return result
    if gate.num_qubits > _MOST_POWER_QUBITS:
        raise ValueError(
            f"the power {power} of a gate needs its matrix, which is built on at most "
            f"{_MOST_POWER_QUBITS} qubits, not {gate.num_qubits}; write the power out in gates"
        )
    return alone(gate if circuit.parameters else UnitaryGate(gate.matrix(), check_input=False))
