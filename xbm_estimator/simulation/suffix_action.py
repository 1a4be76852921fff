"""What a suffix does to a state vector, and so the probability of each outcome."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from .._util.bits import Floats, gather, to_words, xor_span
from ..measurement.suffix import Suffix
from .states import State

_Gates = list[tuple[str, list[int]]]

# Index tables are kept between calls up to this many qubits.
_KEPT_QUBITS = 12
# Suffixes go together up to this many amplitudes, which then stay in the processor's cache.
_BATCH_AMPLITUDES = 2**14
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


class SuffixAction:
    """A suffix as a CNOT network, then CZ and S† on its pivots, then H on each pivot.

    The network only permutes amplitudes. An index after it is called a *slot* here, with the pivots
    as its highest bits, so the slots that the H gates mix are the columns of a 2-D array.

    Args:
        suffix: Any suffix.
        qubits: The qubit of each bit of a state's index.

    Attributes:
        num_pivots: None if the gates do not have that form. They then run one by one.
        num_outcomes: Those of the measurement.
        maps: The columns of three linear maps: from an index to its slot, from a slot to its
            index, and from a slot to the measured bits.
        phase_gates: For each pivot, whether it takes S†, and the mask of the lower pivots that it
            shares a CZ with.
    """

    def __init__(self, suffix: Suffix, qubits: tuple[int, ...]) -> None:
        place, bits = {qubit: bit for bit, qubit in enumerate(qubits)}, range(len(qubits))
        self._gates = gates = [(name, [place[qubit] for qubit in on]) for name, on in suffix.gates]
        self._measured = measured = [place[qubit] for qubit in suffix.decoder.qubits]
        self._kept: NDArray[np.int32] | None = None
        self.num_outcomes = 1 << len(measured)
        pivots = _pivots(gates)
        self.num_pivots = None if pivots is None else len(pivots)
        if pivots is None:
            return
        cnots = [on for name, on in gates if name == "cx"]
        order = [bit for bit in bits if bit not in pivots] + pivots
        maps = (
            [gather(_through(cnots, 1 << bit), order) for bit in bits],
            [_through(cnots[::-1], 1 << bit) for bit in order],
            [gather(1 << bit, measured) for bit in order],
        )
        self.maps = np.array([to_words(columns, 1) for columns in maps])
        # Unmeasured bits are the lowest of an outcome's place, so a sum over them is a reshape.
        unread = [bit for bit in bits if bit not in measured]
        self._from_bits = to_words((1 << order.index(bit) for bit in unread + measured), 1)
        self.phase_gates = np.zeros((len(pivots), 2), dtype=np.int64)
        for name, on in gates:
            if name == "sdg":
                self.phase_gates[pivots.index(on[0]), 0] += 1
            elif name == "cz":
                low, high = sorted(map(pivots.index, on))
                self.phase_gates[high, 1] ^= 1 << low

    def _tables(self) -> NDArray[np.int32]:
        """Return the state's index at each slot, and the slot at each outcome's place."""
        if self._kept is not None:
            return self._kept
        tables = np.array(
            [xor_span(one)[:, 0] for one in (self.maps[1], self._from_bits)], np.int32
        )
        self._kept = tables if len(self._from_bits) <= _KEPT_QUBITS else None
        return tables

    def _gate_by_gate(self, states: State) -> Floats:
        circuit = QuantumCircuit(len(states).bit_length() - 1)
        for name, on in self._gates:
            getattr(circuit, name)(*on)
        found = [Statevector(one).evolve(circuit).probabilities(self._measured) for one in states.T]
        return np.transpose(found) / np.sum(found, axis=1)


_ACTIONS: WeakKeyDictionary[Suffix, tuple[tuple[int, ...], SuffixAction]] = WeakKeyDictionary()


def action_of(suffix: Suffix, qubits: tuple[int, ...]) -> SuffixAction:
    """Work out what a suffix does, or find it among those worked out before.

    Args:
        suffix: Any suffix.
        qubits: The qubit of each bit of a state's index.

    Returns:
        Its action on such states.
    """
    known = _ACTIONS.get(suffix)
    if known is None or known[0] != qubits:
        known = _ACTIONS[suffix] = qubits, SuffixAction(suffix, qubits)
    return known[1]


def probabilities(suffixes: Sequence[Suffix], qubits: tuple[int, ...], states: State) -> Floats:
    """Return the exact distribution of each suffix's measured bits.

    Args:
        suffixes: Any suffixes.
        qubits: The qubit of each bit of a state's index.
        states: One in each column.

    Returns:
        Shape (states, outcomes), with the outcomes of one suffix after those of another.
    """
    found, step = [], max(1, _BATCH_AMPLITUDES // states.size)
    actions = (action_of(suffix, qubits) for suffix in suffixes)
    for (num_pivots, _), group in groupby(actions, lambda one: (one.num_pivots, one.num_outcomes)):
        alike = list(group)
        if num_pivots is None:
            found += [one._gate_by_gate(states) for one in alike]
        else:
            starts = range(0, len(alike), step)
            found += [_side_by_side(alike[start : start + step], states) for start in starts]
    return np.concatenate(found).T


def pivot_phases(alike: Sequence[SuffixAction]) -> State | None:
    """Return what the CZ and S† gates multiply each pattern of the pivots by.

    Args:
        alike: Actions with one number of pivots.

    Returns:
        Shape (patterns, actions), or None if there is no such gate.
    """
    gates = np.array([one.phase_gates for one in alike])
    if not gates.any():
        return None
    turns = np.zeros((1, len(alike)), dtype=np.uint8)
    for daggers, links in gates.transpose(1, 2, 0):
        linked = np.bitwise_count(np.arange(len(turns))[:, None] & links)
        turns = np.vstack([turns, (turns + 2 * linked + 3 * daggers.astype(np.uint8)) % 4])
    return _QUARTER_TURNS.take(turns)


def after_hadamards(amplitudes: State) -> Floats:
    """Apply H to every pivot.

    Args:
        amplitudes: A contiguous array whose first axis is the pattern of the pivots. It is spoiled.

    Returns:
        Probabilities in the same shape, up to a common factor.
    """
    for bit in range(len(amplitudes).bit_length() - 1):
        pairs = amplitudes.reshape(len(amplitudes) >> (bit + 1), 2, -1)
        high = pairs[:, 1].copy()
        np.subtract(pairs[:, 0], high, out=pairs[:, 1])
        pairs[:, 0] += high
    return amplitudes.real**2 + amplitudes.imag**2


def _side_by_side(alike: Sequence[SuffixAction], states: State) -> Floats:
    """Take actions with equal numbers of pivots and outcomes. Return shape (outcomes, states)."""
    count, columns, outcomes = len(alike), states.shape[1], alike[0].num_outcomes
    index, slots = np.array([one._tables() for one in alike]).swapaxes(0, 1)
    patterns = 1 << len(alike[0].phase_gates)
    amplitudes = states.take(index.T, axis=0).reshape(patterns, -1, count, columns)
    if (phases := pivot_phases(alike)) is not None:
        amplitudes *= phases[:, None, :, None]
    weights = after_hadamards(amplitudes).reshape(-1, columns)
    weights = weights.take(slots * count + np.arange(count, dtype=np.int32)[:, None], axis=0)
    if len(states) > outcomes:
        weights = weights.reshape(count, outcomes, -1, columns).sum(axis=2)
    return (weights / weights.sum(axis=1, keepdims=True)).reshape(-1, columns)


def _pivots(gates: _Gates) -> list[int] | None:
    """Return the qubits that take H, if the gates commute into the form of `SuffixAction`."""
    pivots: list[int] = []
    phased: set[int] = set()
    for name, on in gates:
        if any(qubit in pivots for qubit in on):
            return None
        if name == "h":
            pivots += on
        elif name in ("sdg", "cz"):
            phased.update(on)
        elif name != "cx" or on[1] in phased:
            return None
    return pivots if phased.issubset(pivots) else None


def _through(cnots: list[list[int]], index: int) -> int:
    for control, target in cnots:
        index ^= (index >> control & 1) << target
    return index
