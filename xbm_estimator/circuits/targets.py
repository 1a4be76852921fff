"""Reading a `Target`: its gates, its working qubits and its edges."""

from __future__ import annotations

import rustworkx as rx
from qiskit.circuit import Gate
from qiskit.transpiler import Target

# Aer ignores `up_to_diagonal` on a multiplexer, which silently breaks state preparation.
_UNSAFE = {"multiplexer"}
# A gate error of 2% makes an edge cost as much as two perfect ones.
_ERROR_WEIGHT = 50


def is_coupled(target: Target) -> bool:
    """Tell whether gates exist on particular qubits only, as on a device."""
    return any(target.qargs_for_operation_name(name) for name in _gate_names(target))


def _gate_names(target: Target) -> list[str]:
    return [
        name
        for name in target.operation_names
        if isinstance(target.operation_from_name(name), Gate)
    ]


def gate_set(target: Target) -> Target:
    """Return the instructions alone: a simulator's width depends on its method and the circuit."""
    result = Target(num_qubits=None)
    for name in target.operation_names - _UNSAFE:
        result.add_instruction(target.operation_from_name(name), name=name)
    return result


def working_part(target: Target) -> Target:
    """Drop what the device reports with an error of 1, and everything on such a qubit."""
    broken = {
        (name, qubits)
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if qubits and (getattr(properties, "error", None) or 0) >= 1
    }
    if not broken:
        return target
    dead = {qubits[0] for _, qubits in broken if len(qubits) == 1}
    result = Target(
        num_qubits=target.num_qubits,
        dt=target.dt,
        qubit_properties=target.qubit_properties,
        **vars(target.timing_constraints()),
    )
    for name in target.operation_names:
        properties = {
            qubits: found
            for qubits, found in target[name].items()
            if qubits and (name, qubits) not in broken and dead.isdisjoint(qubits)
        }
        if properties or target.qargs_for_operation_name(name) is None:
            result.add_instruction(target.operation_from_name(name), properties or None, name=name)
    return result


def coupling_graph(target: Target) -> rx.PyGraph:
    """Return the undirected edges, each with its cost."""
    costs: dict[tuple[int, int], float] = {}
    for name in _gate_names(target):
        for qubits, properties in target[name].items():
            if qubits and len(qubits) == 2:
                cost = 1 + _ERROR_WEIGHT * (getattr(properties, "error", None) or 0)
                edge = min(qubits), max(qubits)
                costs[edge] = min(cost, costs.get(edge, cost))
    graph = rx.PyGraph()
    graph.add_nodes_from(range(target.num_qubits))
    graph.add_edges_from([(*edge, cost) for edge, cost in sorted(costs.items())])
    return graph
