"""Reducing an expanded circuit to the part that prepares the state."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import Initialize

from .walk import instructions

# These do nothing to an ideal state.
IDLE = {"barrier", "delay"}


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Drop final measurements, unused classical bits and metadata.

    Args:
        circuit: An expanded circuit, which is edited in place and must not be used again.

    Returns:
        The part that prepares the state.
    """
    # The service cannot encode every Python object, and has no need of them.
    circuit.metadata = {}
    if not circuit.num_clbits:
        return circuit
    # Backwards by hand, since `remove_final_measurements` also reorders gates and drops barriers.
    busy: set[object] = set()
    for index in reversed(range(len(circuit.data))):
        item = circuit.data[index]
        if item.name == "measure" and busy.isdisjoint((*item.qubits, *item.clbits)):
            del circuit.data[index]
        elif item.name not in IDLE:
            busy.update(item.qubits, item.clbits)
            if item.is_control_flow() or item.name == "store":
                # Their classical expressions may read any bit.
                busy.update(circuit.clbits)
    if circuit.num_vars or not busy.isdisjoint(circuit.clbits):
        return circuit
    bare = QuantumCircuit(circuit.qubits, *circuit.qregs, name=circuit.name)
    bare.global_phase = circuit.global_phase
    for stretch in circuit.iter_declared_stretches():
        bare.add_stretch(stretch)
    for item in circuit.data:
        bare._append(item)
    return bare


def for_simulation(circuit: QuantumCircuit) -> QuantumCircuit:
    """Drop resets of untouched qubits, and let the simulator set a prepared state directly.

    Args:
        circuit: An expanded circuit.

    Returns:
        A circuit with the same final state.
    """
    if not {"reset", "state_preparation"} & circuit.count_ops().keys():
        return circuit
    result = circuit.copy_empty_like()
    touched: set[object] = set()
    for item in circuit.data:
        fresh = touched.isdisjoint(item.qubits)
        if fresh and item.name == "reset":
            continue
        if fresh and item.name == "state_preparation":
            item = item.replace(operation=Initialize(item.params, normalize=True))
        if item.name not in IDLE:
            touched.update(item.qubits)
        result._append(item)
    return result


def first_random_step(circuit: QuantumCircuit) -> str | None:
    """Find where one state vector stops describing every shot.

    Args:
        circuit: An expanded circuit.

    Returns:
        The name of the first such instruction, or None.
    """
    if all(item.is_standard_gate() for item in circuit.data):
        return None
    touched: set[object] = set()
    for item in circuit.data:
        if not item.is_standard_gate():
            if item.name in IDLE:
                continue
            fresh = item.name in ("initialize", "reset") and touched.isdisjoint(item.qubits)
            if not (fresh or isinstance(item.operation, Gate)):
                return str(item.name)
        touched.update(item.qubits)
    return None


def aer_misbinds(circuit: QuantumCircuit) -> bool:
    """Tell whether Aer would silently take one of a circuit's parameters as 0.

    Args:
        circuit: An expanded circuit.

    Returns:
        Whether a controlled gate or a delay has an unbound parameter.
    """
    return bool(circuit.num_parameters) and any(
        item.is_parameterized() and (item.is_controlled_gate() or item.name == "delay")
        for item, _ in instructions(circuit)
    )


def active_qubits(circuit: QuantumCircuit) -> frozenset[int]:
    """Find the qubits that something acts on.

    Args:
        circuit: An expanded circuit.

    Returns:
        Their indices.
    """
    used = {qubit for item in circuit.data if item.name not in IDLE for qubit in item.qubits}
    return frozenset(index for index, qubit in enumerate(circuit.qubits) if qubit in used)
