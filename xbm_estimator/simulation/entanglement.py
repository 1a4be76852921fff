"""A bound on a circuit's entanglement, from its gates alone."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from qiskit import QuantumCircuit
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..circuits.cleanup import IDLE
from ..circuits.walk import instructions

# One qubit of these chooses what happens to the others, so they add at most one bit to a cut.
_CONTROLLED = {"cx", "cy", "cz", "ch", "cp", "crx", "cry", "crz", "cs", "csdg", "csx", "cu", "rzz"}
_ONE_BIT = _CONTROLLED | {"ccx", "ccz", "cu1", "cu3", "ecr", "mcphase", "mcx", "rxx", "ryy", "rzx"}
_DIAGONAL = {"z", "s", "sdg", "t", "tdg", "p", "rz", "u1", "id", "cz", "cp", "crz", "rzz"}

_Gate = tuple[str, tuple[int, ...]]


def chain_order(circuit: QuantumCircuit, qubits: Sequence[int], most: int) -> list[int] | None:
    """Order qubits for a matrix product state.

    Args:
        circuit: An expanded circuit.
        qubits: The qubits to order, among them all that it acts on.
        most: The bits of entanglement that a cut may hold.

    Returns:
        An order in which no cut can hold more, or None if we find none.
    """
    gates = [(item.name, on) for item, on in instructions(circuit) if on and item.name not in IDLE]
    if _fits(gates, qubits, most):
        return list(qubits)
    index = {qubit: at for at, qubit in enumerate(qubits)}
    links = {(index[a], index[b]) for _, on in gates for a, b in pairwise(on)}
    graph = sp.csr_matrix((np.ones(len(links)), np.transpose(list(links))), shape=(len(index),) * 2)
    order = [qubits[at] for at in reverse_cuthill_mckee(graph)]
    return order if _fits(gates, order, most) else None


def _fits(gates: Sequence[_Gate], order: Sequence[int], most: int) -> bool:
    index = {qubit: at for at, qubit in enumerate(order)}
    # Cut k lies after the k-th qubit. It cannot hold more than its smaller side.
    room = np.minimum(np.arange(1, len(order)), np.arange(len(order) - 1, 0, -1))
    bits = np.zeros_like(room)
    # Gates with one control cross a cut for the price of one, while that qubit keeps its value.
    payer, turns = np.full(len(room), -1), list(range(len(order)))
    for step, (name, on) in enumerate(gates, start=len(order)):
        spots = [index[qubit] for qubit in on]
        if len(spots) > 1:
            cuts = slice(min(spots), max(spots))
            if name in _CONTROLLED:
                bits[cuts] += payer[cuts] != turns[spots[0]]
                payer[cuts] = turns[spots[0]]
            else:
                below = np.searchsorted(sorted(spots), np.arange(cuts.start, cuts.stop), "right")
                side = np.minimum(below, len(spots) - below)
                bits[cuts] += 1 if name in _ONE_BIT else side if name == "initialize" else 2 * side
            if (np.minimum(bits[cuts], room[cuts]) > most).any():
                return False
        if name not in _DIAGONAL:
            for spot in spots[name in _CONTROLLED :]:
                turns[spot] = step * len(order) + spot
    return True
