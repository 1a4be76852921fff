"""What a job may hold, and how much of that a circuit takes.

The figures for IBM's service are from its guide "Job limits", but for the bytes, which are generous
bounds on what Runtime's client encodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from .._util.bits import Floats

# The instructions of the control system that an operation takes on each of its qubits.
_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17, "barrier": 0}
_OTHER_INSTRUCTIONS, _INITIALIZATION = 5, 50
# Twirling and dynamical decoupling each add up to this many for a layer of two-qubit gates.
_TWIRLING_INSTRUCTIONS, _DECOUPLING_INSTRUCTIONS = 7, 21
_PUB_BYTES, _GATE_BYTES, _VALUE_BYTES, _MANIFEST_BYTES = 20_000, 32, 11, 64
# Twirling writes a template and its sampling rule for each qubit in each layer.
_TWIRLING_BYTES = 1600
_MOST_TWO_QUBIT_GATES, _MOST_DYNAMIC_TWO_QUBIT_GATES = 5_000_000, 100_000


class JobSize(NamedTuple):
    """The amounts that a job is limited in.

    Attributes:
        executions: Circuits × bindings × shots.
        payload: The bytes that are sent.
        instructions: Those of the control system, for the busiest qubit.
    """

    executions: float
    payload: float = 0
    instructions: float = 0

    def plus(self, other: JobSize, times: int = 1) -> JobSize:
        """Return this and so many of another."""
        return JobSize(*(own + times * more for own, more in zip(self, other, strict=True)))

    def within(self, limit: JobSize) -> bool:
        """Tell whether no amount passes its limit."""
        return all(own <= most for own, most in zip(self, limit, strict=True))


SERVICE_LIMIT = JobSize(10_000_000, 300_000_000, 26_800_000)
# Aer and Qiskit's samplers hold a Python string for each shot, so they take less at a time.
LOCAL_LIMIT = JobSize(2_000_000)


class PubSize(NamedTuple):
    """What a pub adds to a job: once for its circuit, and again for each binding."""

    circuit: JobSize
    binding: JobSize

    def most_bindings(self, limit: JobSize) -> int:
        """Return how many bindings fit into a job of their own.

        Raises:
            ValueError: Not even one does.
        """
        alone = self.circuit.plus(self.binding)
        for kind, amount, most in zip(_KINDS, alone, limit, strict=True):
            if amount > most:
                raise ValueError(
                    f"one circuit alone takes about {amount:,.0f} {kind}, and a job may hold "
                    f"{most:,}; use a shorter circuit, lower noise_factors, or less twirling"
                )
        amounts = zip(self.circuit, self.binding, limit, strict=True)
        return min(int((most - once) // each) for once, each, most in amounts if each)


_KINDS = ("executions", "bytes of payload", "control instructions on a qubit")


def size_on_service(
    circuit: QuantumCircuit, shots: int, randomizations: int, twirled_qubits: int, decoupled: bool
) -> PubSize:
    """Return the size of a pub on IBM's service.

    Args:
        randomizations: The circuits that twirling makes of each binding; 1 without it.
        twirled_qubits: Gate twirling acts on the active qubits, and at least so many; 0 without it.
        decoupled: Whether dynamical decoupling is on.

    Raises:
        ValueError: The circuit has more two-qubit gates than the service takes.
    """
    instructions, gates, two_qubit_gates = _count(circuit)
    dynamic = circuit.has_control_flow_op()
    most = _MOST_DYNAMIC_TWO_QUBIT_GATES if dynamic else _MOST_TWO_QUBIT_GATES
    if two_qubit_gates > most:
        raise ValueError(
            f"a circuit has {two_qubit_gates:,} two-qubit gates, and IBM's service takes {most:,}"
            f"{' with control flow' * dynamic}; use a shorter circuit or lower noise_factors"
        )
    busiest = float(instructions.max(initial=0)) + _INITIALIZATION
    payload = _PUB_BYTES + _GATE_BYTES * gates
    if randomizations > 1 or twirled_qubits or decoupled:
        layers = 1 + circuit.depth(lambda item: len(item.qubits) > 1)
        twirled_layers = layers if twirled_qubits else 1
        busiest += _TWIRLING_INSTRUCTIONS * twirled_layers
        busiest += _DECOUPLING_INSTRUCTIONS * layers * decoupled
        qubits = max(twirled_qubits, int(np.count_nonzero(instructions)))
        payload += 2 * _GATE_BYTES * gates + _TWIRLING_BYTES * twirled_layers * qubits
    values = _MANIFEST_BYTES + _VALUE_BYTES * (circuit.num_parameters + 1)
    return PubSize(JobSize(0, payload), JobSize(shots, values, randomizations * busiest))


def _count(circuit: QuantumCircuit) -> tuple[Floats, int, int]:
    """Return each qubit's instructions, all the operations, and the two-qubit gates."""
    index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
    instructions, gates, two_qubit_gates = [0.0] * len(index), len(circuit.data), 0
    for item in circuit.data:
        cost: float = _INSTRUCTIONS.get(item.name, _OTHER_INSTRUCTIONS)
        if item.is_control_flow():
            for inner, more, more_two_qubit in map(_count, item.operation.blocks):
                cost += inner.max(initial=0)
                gates += more
                two_qubit_gates += more_two_qubit
        elif cost and len(item.qubits) == 2:
            two_qubit_gates += 1
        for qubit in item.qubits:
            instructions[index[qubit]] += cost
    return np.array(instructions), gates, two_qubit_gates
