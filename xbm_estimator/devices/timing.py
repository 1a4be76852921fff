"""How long a shot takes on a device, by IBM's guide "Workload usage"."""

from __future__ import annotations

from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ForLoopOp
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

# The guide's figures: loading a job, the usual pause between shots, and a pause with a circuit.
JOB_SECONDS = 2.0
USUAL_REP_DELAY = 250e-6
QUICK_SHOT_SECONDS = 350e-6


def shot_seconds(circuit: QuantumCircuit, target: Target, rep_delay: float | None) -> float:
    """Return a native circuit's length and the pause after it, or the quick figure without them."""
    try:
        length, known = circuit.estimate_duration(target), True
    except QiskitError:
        length, known = _busiest_qubit(circuit, list(range(circuit.num_qubits)), target), False
    if rep_delay is not None and (known or length):
        return length + rep_delay
    pause = USUAL_REP_DELAY if rep_delay is None else rep_delay
    return pause + max(length, QUICK_SHOT_SECONDS - USUAL_REP_DELAY)


def _busiest_qubit(circuit: QuantumCircuit, places: list[int], target: Target) -> float:
    """Add up the known durations on each qubit, and return the largest sum.

    Qiskit's estimate refuses control flow, and delays in most units. Here a branch counts as its
    longest block, and a `while` loop as one turn.
    """
    busy: dict[int, float] = defaultdict(float)
    for item in circuit.data:
        qubits = [places[circuit.find_bit(qubit).index] for qubit in item.qubits]
        seconds = _duration(item, qubits, target)
        for qubit in qubits:
            busy[qubit] += seconds
    return max(busy.values(), default=0.0)


def _duration(item: CircuitInstruction, qubits: list[int], target: Target) -> float:
    operation = item.operation
    if item.is_control_flow():
        turns = len(operation.params[0]) if isinstance(operation, ForLoopOp) else 1
        return turns * max(_busiest_qubit(block, qubits, target) for block in operation.blocks)
    if item.name == "delay" and isinstance(length := operation.params[0], int | float):
        unit = operation.unit
        return length * (target.dt or 0) if unit == "dt" else float(apply_prefix(length, unit))
    properties = target.get(item.name, {})
    return getattr(properties.get(tuple(qubits), properties.get(None)), "duration", None) or 0.0
