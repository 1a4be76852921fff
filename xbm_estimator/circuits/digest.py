"""A fingerprint of a circuit, by which paid jobs are matched to their pubs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..observables.source import fingerprint


def circuit_digest(circuit: QuantumCircuit) -> str:
    """Return a fingerprint that is the same in every process, unlike a circuit's own names."""
    return fingerprint(circuit.num_qubits, *_contents(circuit))


def _contents(circuit: QuantumCircuit) -> Iterator[Any]:
    for item in circuit.data:
        yield [circuit.find_bit(bit).index for bit in (*item.qubits, *item.clbits)]
        # A gate given by many numbers is known by them; its definition could take long to build.
        by_numbers = len(item.params) > 4 or any(isinstance(p, np.ndarray) for p in item.params)
        inner = None
        if not (item.is_standard_gate() or by_numbers):
            inner = getattr(item.operation, "definition", None)
        if inner is not None:
            yield circuit_digest(inner)
            continue
        yield item.name if not by_numbers else type(item.operation).__name__
        for param in item.params:
            if isinstance(param, QuantumCircuit):
                yield circuit_digest(param)
            elif isinstance(param, int | float | complex | np.number):
                yield complex(param)
            else:
                yield param if isinstance(param, np.ndarray) else str(param)
