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
from ..circuits.description import describe
from ..circuits.digest import Content
from ..circuits.normal import normalise
from .preparation import Compiler, Preparation

State = tuple[Preparation, Floats, Content]


def prepare_all(
    compiler: Compiler, requests: Sequence[tuple[QuantumCircuit, Floats, bool]]
) -> list[State]:
    """Compile circuits, so that those which differ only in their angles share a preparation.

    Args:
        requests: Each circuit, its rows of values, and whether it is for exact mode.

    Returns:
        For each, a preparation, the rows to give its `arrange`, and the circuit's own content.
    """
    bound = {at for at, request in enumerate(requests) if not request[0].num_parameters}
    shapes: dict[Any, list[tuple[int, Content, QuantumCircuit, list[float]]]] = {}
    for at in sorted(bound) if len(bound) > 1 and compiler.device.is_ideal else ():
        circuit, _, exact = requests[at]
        content = Content(normal := circuit.copy(), description := describe(circuit))
        if not all(item.is_standard_gate() for item in circuit.data):
            normal = normalise(circuit, compiler.device.target, "exact" if exact else "synthesis")
            description = describe(normal)
        qubits, clbits, _phase, *steps = description[1]
        shape = tuple([None if type(step) is float else step for step in steps])
        angles = [step for step in steps if type(step) is float]
        registers = tuple(register.name for register in circuit.cregs)
        key = exact, qubits, clbits, registers, description[0], shape
        shapes.setdefault(key, []).append((at, content, normal, angles))
    found: dict[int, State] = {}
    for (exact, *_), alike in shapes.items():
        first, table = alike[0][2], np.array([angles for *_, angles in alike])
        varies = (table != table[0]).any(axis=0)
        # A wide circuit may be Clifford, which only its angles can show.
        if varies.any() and not first.num_parameters and _is_narrow(first):
            preparation = compiler.prepare(_ansatz(first, varies), exact)
            for (at, content, *_), row in zip(alike, table[:, varies], strict=True):
                found[at] = preparation, np.tile(row, (len(requests[at][1]), 1)), content
    for at, (circuit, values, exact) in enumerate(requests):
        if at not in found:
            preparation = compiler.prepare(circuit, exact)
            found[at] = preparation, values, preparation.given
    return [found[at] for at in range(len(requests))]


def _is_narrow(circuit: QuantumCircuit) -> bool:
    return len(active_qubits(circuit)) < STABILIZER_QUBITS


def _ansatz(circuit: QuantumCircuit, varies: Any) -> QuantumCircuit:
    """Put a parameter for each angle of a standard gate that varies, in `describe`'s order."""
    marks, fresh = iter(varies), iter(ParameterVector("angle", int(varies.sum())))
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.is_standard_gate() and item.params:
            params = [next(fresh) if type(p) is float and next(marks) else p for p in item.params]
            item = item.replace(params=params)
        result._append(item)
    return result
