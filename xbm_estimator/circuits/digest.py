"""Knowing a circuit by its content, to match paid jobs to pubs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import DiagonalGate, Initialize, StatePreparation, UnitaryGate

from ..observables.source import fingerprint
from .description import describe

# Their numbers say all about them, and their definitions can take long to build.
_NUMERIC = (Initialize, StatePreparation, UnitaryGate, DiagonalGate)


class Content:
    """A circuit's fingerprints. Each is the same in every process, unlike its generated names."""

    def __init__(self, circuit: QuantumCircuit, description: tuple[Any, ...] | None = None) -> None:
        self.circuit, self._description = circuit, description

    @cached_property
    def identity(self) -> str:
        """The fingerprint that differs whenever two circuits do different things."""
        return fingerprint(self._description or describe(self.circuit))

    @cached_property
    def digest(self) -> str:
        """The fingerprint in version 1 manifests. It misses conditions, phases and more."""
        names = [parameter.name for parameter in self.circuit.parameters]
        return fingerprint(self.circuit.num_qubits, names, *_contents(self.circuit))


def _contents(circuit: QuantumCircuit) -> Iterator[Any]:
    for item in circuit.data:
        if item.name == "held" and (inner := _definition(item.operation)):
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
    yield item.name
    for param in getattr(item.operation, "params", ()):
        if isinstance(param, QuantumCircuit):
            yield fingerprint(*_contents(param))
        else:
            yield param if isinstance(param, np.ndarray) else str(param)


def _definition(operation: Any) -> QuantumCircuit | None:
    try:
        return getattr(operation, "definition", None)
    except TypeError:
        return None
