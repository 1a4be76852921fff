"""Reading a `Target`: its gates, its working qubits and its edges."""

from __future__ import annotations

from itertools import permutations

import rustworkx as rx
from qiskit.circuit import Gate
from qiskit.transpiler import Target

# Aer ignores `up_to_diagonal` on a multiplexer, which silently breaks state preparation.
_UNSAFE = {"multiplexer"}
# Runtime's twirling takes what IBM's devices have, and fails on many of a simulator's gates.
_TWIRLABLE = {"id", "rz", "sx", "x", "cx", "cz", "ecr", "measure", "reset", "delay"}
# A gate error of 2% makes an edge cost as much as two perfect ones.
_ERROR_WEIGHT = 50


def is_coupled(target: Target) -> bool:
    """Tell a device from a simulator.

    Args:
        target: Any target.

    Returns:
        Whether some gates exist on particular qubits only.
    """
    return any(target.qargs_for_operation_name(name) for name in _gate_names(target))


def _gate_names(target: Target) -> list[str]:
    return [
        name
        for name in target.operation_names
        if isinstance(target.operation_from_name(name), Gate)
    ]


def gate_set(target: Target) -> Target:
    """Drop a simulator's width, which depends on its method and on the circuit.

    Args:
        target: A simulator's.

    Returns:
        Its instructions alone.
    """
    result = Target(num_qubits=None)
    for name in sorted(target.operation_names - _UNSAFE):
        result.add_instruction(target.operation_from_name(name), name=name)
    return result


def twirlable(target: Target) -> Target:
    """Narrow a target to what Runtime can twirl.

    Args:
        target: Any target.

    Returns:
        That part of a simulator's target. A device's is left whole.
    """
    names = _TWIRLABLE.intersection(target.operation_names)
    if is_coupled(target) or not {"rz", "sx"} <= names or names.isdisjoint({"cx", "cz", "ecr"}):
        return target
    result = Target(num_qubits=None)
    for name in sorted(names):
        result.add_instruction(target.operation_from_name(name), name=name)
    return result


def is_all_to_all(target: Target) -> bool:
    """Tell whether routing is needless.

    Args:
        target: Any target.

    Returns:
        Whether a two-qubit gate is listed for all pairs at once.
    """
    return any(_width(target, name) == 2 for name in _global_gates(target))


def _width(target: Target, name: str) -> int:
    return int(target.operation_from_name(name).num_qubits)


def _global_gates(target: Target) -> list[str]:
    """Return the one- and two-qubit gates that are listed without their qubits."""
    return [
        name
        for name in _gate_names(target)
        if target.qargs_for_operation_name(name) is None and _width(target, name) in (1, 2)
    ]


def working_part(target: Target) -> Target:
    """List every gate on its qubits, less what has an error of 1 and all that is on such a qubit.

    The bounds on `rzz` are left out too. The transpiler stops at an angle past them, which
    `with_rzz_in_range` mends afterwards.

    Args:
        target: A device's.

    Returns:
        The target to compile for.
    """
    broken = {
        (name, qubits)
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if qubits and (getattr(properties, "error", None) or 0) >= 1
    }
    everywhere = _global_gates(target)
    if not (broken or everywhere or ("rzz" in target and target.gate_has_angle_bounds("rzz"))):
        return target
    dead = {qubits[0] for _, qubits in broken if len(qubits) == 1}
    result = Target(
        num_qubits=target.num_qubits,
        dt=target.dt,
        qubit_properties=target.qubit_properties,
        **vars(target.timing_constraints()),
    )
    for name in target.operation_names:
        listed = target[name]
        if name in everywhere:
            spots = permutations(range(target.num_qubits), _width(target, name))
            listed = dict.fromkeys(spots, listed.get(None))
        properties = {
            qubits: found
            for qubits, found in listed.items()
            if qubits and (name, qubits) not in broken and dead.isdisjoint(qubits)
        }
        if properties or target.qargs_for_operation_name(name) is None:
            result.add_instruction(target.operation_from_name(name), properties or None, name=name)
    return result


def coupling_graph(target: Target) -> rx.PyGraph:
    """Find which qubits can interact.

    Args:
        target: From `working_part`.

    Returns:
        The undirected edges, each with its cost.
    """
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
