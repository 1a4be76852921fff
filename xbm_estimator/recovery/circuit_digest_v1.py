"""The digest of a circuit in version 1 manifests. It must never change."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import DiagonalGate, Initialize, StatePreparation, UnitaryGate
from qiskit.exceptions import QiskitError

from ..circuits.modifiers import DeferredGate
from ..observables.source import fingerprint
from ..transition.controlled import BASIS, sides_of, superpose
from .circuit_digest import circuit_digest

_NUMERIC = (Initialize, StatePreparation, UnitaryGate, DiagonalGate)


def circuit_digest_v1(circuit: QuantumCircuit) -> str:
    """Return a fingerprint of a circuit's gates. It misses conditions, phases and more.

    Args:
        circuit: The circuit as the user gave it.

    Returns:
        The text that version 1 stored.
    """
    names = [parameter.name for parameter in circuit.parameters]
    return fingerprint(circuit.num_qubits, names, *_contents(circuit))


def transition_circuit_v1(circuit: QuantumCircuit) -> QuantumCircuit:
    """Build a transition pub's circuit as version 1 did, with the transpiler alone.

    Args:
        circuit: Any circuit.

    Returns:
        Those gates if it comes unedited from `transition_pub`, and otherwise the circuit itself.
    """
    sides = sides_of(circuit)
    if sides is None or circuit_digest(superpose(*sides)) != circuit_digest(circuit):
        return circuit
    settings = {"optimization_level": 0, "qubits_initially_zero": False}
    basis = [*BASIS, "measure", "reset", "delay"]
    try:
        return superpose(*(transpile(side, basis_gates=basis, **settings) for side in sides))
    except (QiskitError, TypeError, ValueError):
        # No such job was ever sent.
        return circuit


def _contents(circuit: QuantumCircuit) -> Iterator[Any]:
    for item in circuit.data:
        if _name(item) == "held" and (inner := _definition(item.operation)):
            # Version 1 manifests know a transition pub by these gates.
            yield from _contents(inner)
            continue
        yield [circuit.find_bit(bit).index for bit in (*item.qubits, *item.clbits)]
        yield from _operation(item)


def _operation(item: CircuitInstruction) -> Iterator[Any]:
    if not item.is_standard_gate():
        if isinstance(item.operation, _NUMERIC):
            yield from (item.name, np.asarray(item.operation.params))
            return
        if (definition := _definition(item.operation)) is not None:
            yield fingerprint(*_contents(definition))
            return
    yield _name(item)
    for param in getattr(item.operation, "params", ()):
        if isinstance(param, QuantumCircuit):
            yield fingerprint(*_contents(param))
        else:
            yield param if isinstance(param, np.ndarray) else str(param)


def _name(item: CircuitInstruction) -> str:
    return "held" if isinstance(item.operation, DeferredGate) else str(item.name)


def _definition(operation: Any) -> QuantumCircuit | None:
    try:
        return getattr(operation, "definition", None)
    except TypeError:
        return None
