"""Bound circuits of one ansatz, turned back into that ansatz and its values.

A simulator takes a sweep at a fraction of the cost of its circuits one by one. On a device each is
compiled apart, since gates with known angles merge better.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from .._util.bits import Floats
from ..circuits.cleanup import active_qubits
from ..circuits.clifford import STABILIZER_QUBITS
from ..circuits.identity import flattened, key_of, snapshot
from .compiler import Compiler
from .preparation import Preparation

_Request = tuple[QuantumCircuit, Floats, bool]


def prepare_all(
    compiler: Compiler, requests: Sequence[_Request]
) -> list[tuple[Preparation, Floats, QuantumCircuit]]:
    """Compile circuits, so that those which differ only in their angles share a preparation.

    Args:
        compiler: The device's.
        requests: Each circuit, its rows of values, and whether it is for exact mode.

    Returns:
        For each, a preparation, the rows to give its `arrange`, and a snapshot of the circuit.

    Raises:
        ValueError: The device cannot run one of them.
    """
    shared = _shared(compiler, requests) if compiler.device.is_ideal else {}
    found = []
    for at, (circuit, values, exact) in enumerate(requests):
        if at in shared:
            preparation, angles = shared[at]
            found.append((preparation, np.tile(angles, (len(values), 1)), snapshot(circuit)))
        else:
            found.append((compiler.prepare(circuit, exact), values, snapshot(circuit)))
    return found


def _shared(
    compiler: Compiler, requests: Sequence[_Request]
) -> dict[int, tuple[Preparation, Floats]]:
    """Return the ansatz and the angles of each request that is one of several of its shape."""
    bound = [at for at, (circuit, _, _) in enumerate(requests) if not circuit.num_parameters]
    shapes: dict[bytes, list[tuple[int, QuantumCircuit, list[float]]]] = {}
    for at in bound if len(bound) > 1 else ():
        circuit, _, exact = requests[at]
        if not all(item.is_standard_gate() for item in circuit.data):
            circuit = compiler.expand(circuit, exact)
        items = flattened(circuit)
        angles = [item for item in items if type(item) is float]
        shape = [None if type(item) is float else item for item in items]
        if (key := key_of((shape, exact), expanded=True)) and not circuit.num_parameters:
            shapes.setdefault(key, []).append((at, circuit, angles))
    found = {}
    for alike in shapes.values():
        indices, (first, *_), rows = zip(*alike, strict=True)
        table = np.array(rows)
        varies = (table != table[0]).any(axis=0)
        # A wide circuit may be Clifford, which only its angles can show.
        if varies.any() and len(active_qubits(first)) < STABILIZER_QUBITS:
            preparation = compiler.prepare(_ansatz(first, varies), requests[indices[0]][2])
            for at, row in zip(indices, table[:, varies], strict=True):
                found[at] = preparation, row
    return found


def _ansatz(circuit: QuantumCircuit, varies: Any) -> QuantumCircuit:
    """Put a parameter for each angle that varies, in the order of `flattened`."""
    marks, fresh = iter(varies), iter(ParameterVector("angle", int(varies.sum())))
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.is_standard_gate() and item.params:
            params = [next(fresh) if type(p) is float and next(marks) else p for p in item.params]
            item = item.replace(params=params)
        result._append(item)
    return result
