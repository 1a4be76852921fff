"""Inverses, powers and controls of circuits in the normal form."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.circuit import ControlModifier, Gate, InverseModifier
from qiskit.circuit.annotated_operation import Modifier
from qiskit.circuit.library import UnitaryGate

from .cleanup import IDLE
from .held import Held
from .walk import alone, names, rewrite

# Up to here a matrix is modified as a matrix, since synthesising it first would round it.
_MOST_MATRIX_QUBITS = 8
_MOST_POWER_QUBITS = 12
_MOST_REPEATS = 64


def modified(circuit: QuantumCircuit, modifier: Modifier) -> QuantumCircuit:
    """Return the circuit under a modifier. Qiskit goes by names here, which are now true."""
    circuit = rewrite(
        circuit, lambda item: QuantumCircuit(len(item.qubits)) if item.name in IDLE else None
    )
    for item in circuit.data:
        if not isinstance(item.operation, Gate):
            raise ValueError(f"{item.name} is not unitary, so it has no inverse, power or control")
    held, present = Held(circuit, [modifier]), names(circuit)
    if "held" in present:
        return alone(held)
    small = held.num_qubits <= _MOST_MATRIX_QUBITS
    if "unitary" in present and small and not circuit.parameters:
        return alone(UnitaryGate(held.matrix(), check_input=False))
    if isinstance(modifier, InverseModifier):
        return circuit.inverse()
    if isinstance(modifier, ControlModifier):
        count, state = modifier.num_ctrl_qubits, modifier.ctrl_state
        return alone(circuit.to_gate().control(count, ctrl_state=state, annotated=False))
    power = modifier.power
    if power == int(power) and (abs(power) <= _MOST_REPEATS or circuit.parameters or not small):
        step, result = circuit.inverse() if power < 0 else circuit, QuantumCircuit(held.num_qubits)
        for _ in range(abs(int(power))):
            result.compose(step, inplace=True)
        return result
    if held.num_qubits > _MOST_POWER_QUBITS:
        raise ValueError(
            f"the power {power} of a gate needs its matrix, which is built on at most "
            f"{_MOST_POWER_QUBITS} qubits, not {held.num_qubits}; write the power out in gates"
        )
    return alone(held if circuit.parameters else UnitaryGate(held.matrix(), check_input=False))
