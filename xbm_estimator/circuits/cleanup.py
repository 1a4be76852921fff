"""Reducing a user's circuit to the part that prepares the state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import Initialize, StatePreparation

# These do nothing to an ideal state.
IDLE = {"barrier", "delay"}


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a copy with no final measurements, no unused classical bits and no metadata."""
    result = circuit.copy()
    # The service cannot encode every Python object, and has no need of them.
    result.metadata = {}
    if not circuit.num_clbits:
        return result
    # Backwards by hand, since `remove_final_measurements` also reorders gates and drops barriers.
    busy: set[object] = set()
    for index in reversed(range(len(result.data))):
        item = result.data[index]
        if item.name == "measure" and busy.isdisjoint((*item.qubits, *item.clbits)):
            del result.data[index]
        elif item.name not in IDLE:
            busy.update(item.qubits, item.clbits)
            if item.is_control_flow() or item.name == "store":
                # Their classical expressions may read any bit.
                busy.update(result.clbits)
    if result.num_vars or not busy.isdisjoint(result.clbits):
        return result
    bare = QuantumCircuit(result.qubits, *result.qregs, name=result.name)
    bare.global_phase = result.global_phase
    for stretch in result.iter_declared_stretches():
        bare.add_stretch(stretch)
    for item in result.data:
        bare.append(item, copy=False)
    return bare


def for_simulation(circuit: QuantumCircuit) -> QuantumCircuit:
    """Drop resets of untouched qubits, and let the simulator set a prepared state directly."""
    if not {"reset", "state_preparation"} & circuit.count_ops().keys():
        return circuit
    result = circuit.copy_empty_like()
    touched: set[object] = set()
    for item in circuit.data:
        fresh = touched.isdisjoint(item.qubits)
        if fresh and item.name == "reset":
            continue
        if fresh and item.name == "state_preparation" and _has_amplitudes(item.operation):
            item = item.replace(operation=Initialize(item.params, normalize=True))
        if item.name not in IDLE:
            touched.update(item.qubits)
        result.append(item, copy=False)
    return result


def _has_amplitudes(operation: Gate) -> bool:
    return (
        isinstance(operation, StatePreparation) and len(operation.params) == 2**operation.num_qubits
    )


def first_random_step(circuit: QuantumCircuit) -> str | None:
    """Name the first instruction after which one state vector no longer describes every shot."""
    touched: set[object] = set()
    for item in circuit.data:
        if item.name in IDLE:
            continue
        fresh = item.name in ("initialize", "reset") and touched.isdisjoint(item.qubits)
        if not (fresh or item.is_standard_gate() or isinstance(item.operation, Gate)):
            return str(item.name)
        touched.update(item.qubits)
    return None


def has_controlled_parameter(circuit: QuantumCircuit) -> bool:
    """Tell whether a controlled gate has an unbound parameter."""
    return any(
        item.is_controlled_gate() and item.is_parameterized() for item, _ in instructions(circuit)
    )


def instructions(
    circuit: QuantumCircuit, places: Sequence[int] | None = None
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Yield each instruction with its outermost qubit indices, inside control flow too."""
    places = range(circuit.num_qubits) if places is None else places
    index = dict(zip(circuit.qubits, places, strict=True))
    for item in circuit.data:
        qubits = tuple(index[qubit] for qubit in item.qubits)
        yield item, qubits
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from instructions(block, qubits)


def active_qubits(circuit: QuantumCircuit) -> frozenset[int]:
    """Return the qubits that something acts on."""
    used = {qubit for item in circuit.data if item.name not in IDLE for qubit in item.qubits}
    return frozenset(circuit.find_bit(qubit).index for qubit in used)
