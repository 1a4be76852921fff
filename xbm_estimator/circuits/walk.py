"""Visiting and replacing a circuit's instructions, inside control flow too.

`QuantumCircuit._append` is the unchecked form of `append`, and part of Qiskit's documented API.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Operation, Parameter, Qubit

Rule = Callable[[CircuitInstruction], QuantumCircuit | None]


def instructions(
    circuit: QuantumCircuit, places: Sequence[int] | None = None
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Yield each instruction with its outermost qubit indices."""
    places = range(circuit.num_qubits) if places is None else places
    index = dict(zip(circuit.qubits, places, strict=True))
    for item in circuit.data:
        qubits = tuple(index[qubit] for qubit in item.qubits)
        yield item, qubits
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from instructions(block, qubits)


def names(circuit: QuantumCircuit) -> set[str]:
    """Return the names of the instructions."""
    if circuit.has_control_flow_op():
        return {item.name for item, _ in instructions(circuit)}
    return set(circuit.count_ops())


def rewrite(circuit: QuantumCircuit, rule: Rule) -> QuantumCircuit:
    """Put the rule's circuit in place of each instruction for which it has one.

    The rule goes on into the blocks of control flow that it leaves. If it changes nothing, the
    circuit itself comes back.
    """
    result = None
    for at, item in enumerate(circuit.data):
        replacement, kept = rule(item), item
        if replacement is None and item.is_control_flow():
            blocks = [rewrite(block, rule).copy() for block in item.operation.blocks]
            kept = item.replace(operation=item.operation.replace_blocks(blocks))
        if result is None:
            if replacement is None and kept is item:
                continue
            result = circuit.copy_empty_like()
            for earlier in circuit.data[:at]:
                result._append(earlier)
        if replacement is None:
            result._append(kept)
        else:
            inline(result, replacement, item.qubits, item.clbits)
    return circuit if result is None else result


def inline(
    circuit: QuantumCircuit, body: QuantumCircuit, qubits: Sequence[Qubit], clbits: Sequence[Clbit]
) -> None:
    """Append a definition or a block."""
    if body.num_clbits or body.num_identifiers:
        # A block's own variables come out of their scope, where their names may be taken.
        prefix = f"xbm{circuit.num_identifiers}_"
        own = (*body.iter_declared_vars(), *body.iter_declared_stretches())
        remap = {one.name: prefix + one.name for one in own}
        circuit.compose(body, qubits, clbits, inplace=True, var_remap=remap, inline_captures=True)
        return
    # For a few gates this is many times quicker than `compose`.
    outer = dict(zip(body.qubits, qubits, strict=True))
    for inner in body.data:
        circuit._append(inner.replace(qubits=[outer[qubit] for qubit in inner.qubits]))
    circuit.global_phase += body.global_phase


def alone(operation: Operation) -> QuantumCircuit:
    """Return a circuit of one operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit._append(CircuitInstruction(operation, circuit.qubits, circuit.clbits))
    return circuit


def at_step(body: QuantumCircuit, counter: Any, step: int) -> QuantumCircuit:
    """Return a loop's body for one value of its counter."""
    counts = isinstance(counter, Parameter) and body.has_parameter(counter)
    return body.assign_parameters({counter: step}) if counts else body


def probe(parameter: Parameter) -> float:
    """Return a value with nothing special about it, which depends on the name alone."""
    return 0.25 + zlib.crc32(parameter.name.encode()) / 2**33


def at_probe(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with each parameter at its `probe`."""
    return circuit.assign_parameters([probe(parameter) for parameter in circuit.parameters])
