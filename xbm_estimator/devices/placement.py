"""Shaping a circuit for Qiskit's layout and scheduling passes."""

from __future__ import annotations

from itertools import pairwise

import rustworkx as rx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from ..circuits.walk import instructions


def with_parts_joined(circuit: QuantumCircuit) -> QuantumCircuit | None:
    """Link the groups of qubits that never interact, so that a layout keeps them together.

    Args:
        circuit: An expanded circuit.

    Returns:
        A copy that ends in a CNOT from each group to the next, or None if there is only one.
    """
    links = rx.PyGraph()
    links.add_nodes_from(range(circuit.num_qubits))
    for item, qubits in instructions(circuit):
        if item.name != "barrier":
            links.add_edges_from_no_data(list(pairwise(qubits)))
    groups = sorted(map(sorted, rx.connected_components(links)))
    if len(groups) < 2:
        return None
    joined = circuit.copy()
    joined.barrier()
    for low, high in pairwise(groups):
        joined.cx(low[-1], high[0])
    return joined


def is_physical(circuit: QuantumCircuit) -> bool:
    """Tell whether Qiskit will schedule a circuit.

    Args:
        circuit: Any circuit.

    Returns:
        Whether its qubits are, in order, those of one register named q.
    """
    return [(one.name, one[:]) for one in circuit.qregs] == [("q", circuit.qubits[:])]


def as_physical(circuit: QuantumCircuit, width: int) -> QuantumCircuit:
    """Move a circuit onto one register named q.

    Args:
        circuit: Any circuit.
        width: The size of that register.

    Returns:
        The same gates on the same indices.
    """
    result = QuantumCircuit(QuantumRegister(width, "q"), circuit.clbits, name=circuit.name)
    for register in circuit.cregs:
        name = "xbm_q" if register.name == "q" else register.name
        result.add_register(ClassicalRegister(name=name, bits=register[:]))
    result.compose(circuit, range(circuit.num_qubits), circuit.clbits, inplace=True)
    return result
