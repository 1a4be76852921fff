"""Noise amplification: a gate G becomes G, G†, G, which does the same with three times the noise.

qiskit-mitigation's pass does not serve. It repeats only five two-qubit gates, so no `rzz` and no
one-qubit gate, sets no barriers, and is not exported.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import product
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import XGate, ZGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..circuits.cleanup import IDLE
from ..circuits.expansion import expand
from ..circuits.identity import key_of
from ..circuits.walk import alone, at_probe, instructions, rewrite
from .device import Device

# Devices do these in software, unless they report an error for them.
_VIRTUAL = {"rz", "p", "u1", "global_phase"}
# No amplification reaches the noise of these.
_PASSED = IDLE | {"measure", "reset", "store", "initialize", "break_loop", "continue_loop"}
# The errors of one-qubit and wider gates, where a device reports none.
_USUAL_ERRORS = 1e-3, 1e-2


def amplified(
    circuit: QuantumCircuit, factor: float, device: Device
) -> tuple[QuantumCircuit, float]:
    """Amplify the gate noise of a circuit.

    What is left after whole rounds is spread evenly along the circuit, over the one-qubit gates and
    over the wider ones.

    Args:
        circuit: A native circuit.
        factor: How many times the noise is wanted.
        device: What it runs on.

    Returns:
        A native circuit, and the factor reached: the ratio of the sums of the gates' errors.

    Raises:
        ValueError: The factor is below 1, or an instruction has no inverse on the device.
    """
    if not 1 <= factor < math.inf:
        raise ValueError(f"a noise factor must be at least 1 and finite, not {factor}")
    # `rewrite` visits the instructions in this same order.
    places = (qubits for _, qubits in instructions(circuit))
    owed: dict[int, float] = defaultdict(float)
    inverses: dict[Any, QuantumCircuit] = {}

    def repeated(item: CircuitInstruction) -> QuantumCircuit | None:
        qubits = next(places)
        if not (error := _error(item, qubits, device)):
            return None
        owed[len(qubits)] += error * (factor - 1) / 2
        whole = math.floor((factor - 1) / 2)
        rounds = min(max(round(owed[len(qubits)] / error), whole), math.ceil((factor - 1) / 2))
        owed[len(qubits)] -= error * rounds
        if not rounds:
            return None
        gate = alone(item.operation)
        key = key_of((qubits, gate), expanded=True)
        if key is None or key not in inverses:
            inverses[key] = _inverse(item.operation, qubits, device)
        result = gate.copy()
        for part in (inverses[key], gate) * rounds:
            result.barrier()
            result.compose(part, inplace=True)
        return result

    result = rewrite(circuit, repeated)
    before, after = (_total_error(one, device) for one in (circuit, result))
    # With no gate noise, every factor is met.
    return result, round(after / before, 12) if before else float(factor)


def _total_error(circuit: QuantumCircuit, device: Device) -> float:
    return math.fsum(_error(item, qubits, device) for item, qubits in instructions(circuit))


def _error(item: CircuitInstruction, qubits: tuple[int, ...], device: Device) -> float:
    if item.name in _PASSED or item.is_control_flow() or item.clbits:
        return 0.0
    if not (item.is_standard_gate() or isinstance(item.operation, Gate)):
        if item.name.startswith("reset"):
            return 0.0
        raise ValueError(
            f"the noise of {item.name} cannot be amplified, as it is not a gate; remove it, or "
            "use a resilience_level below 2"
        )
    usual = 0.0 if item.name in _VIRTUAL else _USUAL_ERRORS[len(qubits) > 1]
    return device.error(item.name, qubits) or usual


def _inverse(gate: Gate, qubits: tuple[int, ...], device: Device) -> QuantumCircuit:
    """Return native gates that undo a gate, with its noise once if that can be had."""
    width = max(qubits) + 1

    def placed(circuit: QuantumCircuit) -> QuantumCircuit:
        return QuantumCircuit(width).compose(circuit, qubits)

    def native(circuit: QuantumCircuit) -> QuantumCircuit:
        wide = device.translate(placed(circuit))
        result = QuantumCircuit([wide.qubits[qubit] for qubit in qubits])
        result.global_phase = wide.global_phase
        for item in wide.data:
            result.append(item)
        return result

    try:
        once, inverse = alone(gate), gate.inverse()
        # The inverse of a gate with bounded angles may lie out of bounds for some values.
        if (
            type(inverse) is type(gate)
            and inverse.name == gate.name
            and not device.bounds(gate.name)
        ):
            return once if inverse == gate else alone(inverse)
        if (turn := _reversal(once)) is not None:
            return native(turn).compose(once).compose(native(turn))
        return native(expand(alone(inverse), device.target))
    except (QiskitError, ValueError) as error:
        raise ValueError(
            f"the noise of {gate.name} cannot be amplified, as the device has no inverse for it "
            f"({error}); use a resilience_level below 2"
        ) from None


def _reversal(gate: QuantumCircuit) -> QuantumCircuit | None:
    """Return at most one Pauli that, set before and after a narrow gate, makes it its inverse."""
    if gate.num_qubits > 2:
        return None
    matrix, turns = Operator(at_probe(gate)), [QuantumCircuit(gate.num_qubits)]
    for pauli, qubit in product((ZGate(), XGate()), range(gate.num_qubits)):
        turns.append(turns[0].compose(pauli, [qubit]))
    for turn in turns:
        if (Operator(turn) @ matrix).power(2).equiv(Operator(turns[0]), rtol=0, atol=1e-14):
            return turn
    return None
