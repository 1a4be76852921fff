"""Visiting and replacing a circuit's instructions, inside control flow too.

Qiskit's passes would do this on a DAG, which reorders gates and costs more than a small estimate.
`QuantumCircuit._append` is the unchecked form of `append`, and part of Qiskit's documented API.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Operation, Parameter, Qubit

Rule = Callable[[CircuitInstruction], QuantumCircuit | None]

MOST_UNROLLED = 10**6


def instructions(
    circuit: QuantumCircuit, places: Sequence[int] | None = None
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Visit every instruction, those in blocks too.

    Args:
        circuit: Any circuit.
        places: The index to give each of its qubits; by default its own.

    Yields:
        Each instruction, and the indices of its qubits.
    """
    places = range(circuit.num_qubits) if places is None else places
    index = dict(zip(circuit.qubits, places, strict=True))
    for item in circuit.data:
        qubits = tuple(index[qubit] for qubit in item.qubits)
        yield item, qubits
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from instructions(block, qubits)


def names(circuit: QuantumCircuit) -> set[str]:
    """List what a circuit holds.

    Args:
        circuit: Any circuit.

    Returns:
        The names of its instructions, those in blocks too.
    """
    if circuit.has_control_flow_op():
        return {item.name for item, _ in instructions(circuit)}
    return set(circuit.count_ops())


def rewrite(circuit: QuantumCircuit, rule: Rule) -> QuantumCircuit:
    """Replace instructions.

    Args:
        circuit: Any circuit.
        rule: Gives the circuit to put in an instruction's place, or None to leave it. The rule
            goes on into the blocks of control flow that it leaves.

    Returns:
        A new circuit, or the given one if nothing changed.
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
            _inline(result, replacement, item.qubits, item.clbits)
    return circuit if result is None else result


def unrolled(steps: Sequence[int], counter: Any, body: QuantumCircuit) -> QuantumCircuit | None:
    """Write out a loop. Qiskit's `UnrollForLoops` overlooks a `break_loop` inside a switch.

    Args:
        steps: The values of the counter.
        counter: The loop's counter, if it has one.
        body: The loop's expanded body.

    Returns:
        The body once for each step, or None if it jumps, counts in a variable or is too long.
    """
    if {"break_loop", "continue_loop"} & names(body) or not isinstance(counter, Parameter | None):
        return None
    if len(steps) * len(body) > MOST_UNROLLED:
        return None
    result = body.copy_empty_like(vars_mode="drop")
    result.global_phase = 0
    for captured in body.iter_captures():
        result.add_capture(captured)
    for step in steps:
        _inline(result, at_step(body, counter, step), result.qubits, result.clbits)
    return result


def at_step(body: QuantumCircuit, counter: Any, step: int) -> QuantumCircuit:
    """Bind a loop's counter.

    Args:
        body: The loop's body.
        counter: The loop's counter, if it has one.
        step: Its value.

    Returns:
        The body for that step.
    """
    counts = isinstance(counter, Parameter) and body.has_parameter(counter)
    return body.assign_parameters({counter: step}) if counts else body


def alone(operation: Operation) -> QuantumCircuit:
    """Wrap an operation.

    Args:
        operation: Any operation. It is not copied.

    Returns:
        A circuit that holds only that.
    """
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit._append(CircuitInstruction(operation, circuit.qubits, circuit.clbits))
    return circuit


def probe(parameter: Parameter) -> float:
    """Pick a value with nothing special about it. Stored digests rest on this choice.

    Args:
        parameter: Any parameter.

    Returns:
        A number that depends on its name alone.
    """
    return 0.25 + zlib.crc32(parameter.name.encode()) / 2**33


def at_probe(circuit: QuantumCircuit) -> QuantumCircuit:
    """Bind a circuit so that its matrix can be compared.

    Args:
        circuit: Any circuit.

    Returns:
        A copy with each parameter at its `probe`.
    """
    return circuit.assign_parameters([probe(parameter) for parameter in circuit.parameters])


def _inline(
    circuit: QuantumCircuit, body: QuantumCircuit, qubits: Sequence[Qubit], clbits: Sequence[Clbit]
) -> None:
    # A block's own variables come out of their scope, where their names may be taken.
    prefix = f"xbm{circuit.num_identifiers}_"
    own = (*body.iter_declared_vars(), *body.iter_declared_stretches())
    remap = {one.name: prefix + one.name for one in own}
    circuit.compose(body, qubits, clbits, inplace=True, var_remap=remap, inline_captures=True)
