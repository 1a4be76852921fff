"""Knowing a circuit by its content: for the compiler's cache, and to match paid jobs to pubs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import DiagonalGate, Initialize, StatePreparation, UnitaryGate

from ..observables.source import fingerprint

# Their numbers say all about them, and their definitions can take long to build.
_NUMERIC = (Initialize, StatePreparation, UnitaryGate, DiagonalGate)


class Content:
    """A circuit that can be compared with others quickly and exactly."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.circuit = circuit

    @cached_property
    def digest(self) -> str:
        """A fingerprint that is the same in every process, unlike a circuit's generated names."""
        names = [parameter.name for parameter in self.circuit.parameters]
        return fingerprint(self.circuit.num_qubits, names, *_contents(self.circuit))

    @cached_property
    def identity(self) -> str:
        """A fingerprint for version 2 manifests, the same in every process."""
        return self.digest

    def matches(self, other: Content) -> bool:
        """Tell whether the other circuit does just the same."""
        mine, theirs = self.circuit.data, other.circuit.data
        if len(mine) != len(theirs):
            return False
        if not self._custom:
            return bool(self.circuit == other.circuit)
        # `==` takes nearby matrices as equal, and compares a state's amplitudes one by one.
        return self.digest == other.digest and all(
            isinstance(mine[at].operation, _NUMERIC) or mine[at] == theirs[at]
            for at in self._custom
        )

    @cached_property
    def _custom(self) -> list[int]:
        return [
            index
            for index, item in enumerate(self.circuit.data)
            if not (item.is_standard_gate() or item.name in ("barrier", "measure"))
        ]


def _contents(circuit: QuantumCircuit) -> Iterator[Any]:
    for item in circuit.data:
        yield [circuit.find_bit(bit).index for bit in (*item.qubits, *item.clbits)]
        yield from _operation(item)


def _operation(item: CircuitInstruction) -> Iterator[Any]:
    if not item.is_standard_gate():
        if isinstance(item.operation, _NUMERIC):
            yield from (item.name, np.asarray(item.operation.params))
            return
        if (definition := getattr(item.operation, "definition", None)) is not None:
            yield fingerprint(*_contents(definition))
            return
    yield item.name
    for param in getattr(item.operation, "params", ()):
        if isinstance(param, QuantumCircuit):
            yield fingerprint(*_contents(param))
        else:
            yield param if isinstance(param, np.ndarray) else str(param)
