"""The exact distribution of a suffix's measured bits on a given state, and shots from it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from .._util.bits import Floats, Words, gather, linear_map, to_words, xor_span
from ..measurement.suffix import Suffix
from .states import State

# Index tables are kept between calls up to this many qubits.
_KEPT_QUBITS = 12
# Readings go together up to this many amplitudes, which then stay in the processor's cache.
_BATCH_AMPLITUDES = 2**14


class Reading:
    """Applies a suffix's own gates: a CNOT network, then CZ, S† and H on its pivots.

    The network only permutes amplitudes. An index after it is called a *slot* here, with the pivots
    as its highest bits, so the slots that the H gates mix are the columns of a 2-D array.

    Attributes:
        kind: Which pivots take S† and which pairs CZ, and the number of outcomes.
    """

    def __init__(self, suffix: Suffix, qubits: tuple[int, ...]) -> None:
        place = {qubit: index for index, qubit in enumerate(qubits)}
        gates = [(name, [place[qubit] for qubit in on]) for name, on in suffix.gates]
        cnots = [on for name, on in gates if name == "cx"]
        pivots = [on[0] for name, on in gates if name == "h"]
        self._imag = [("sdg", [pivot]) in gates for pivot in pivots]
        self._links = [[pivots.index(qubit) for qubit in on] for name, on in gates if name == "cz"]
        order = [bit for bit in range(len(qubits)) if bit not in pivots] + pivots
        measured = [place[qubit] for qubit in suffix.decoder.qubits]
        self._rest = len(qubits) - len(pivots)
        self._to_state = to_words((_through(cnots[::-1], 1 << bit) for bit in order), 1)
        self._to_slot = to_words(
            (gather(_through(cnots, 1 << bit), order) for bit in range(len(qubits))), 1
        )
        self._to_bits = to_words((gather(1 << bit, measured) for bit in order), 1)
        # Unmeasured bits are the lowest of an outcome's place, so a sum over them is a reshape.
        unread = [bit for bit in range(len(qubits)) if bit not in measured]
        self._from_bits = to_words((1 << order.index(bit) for bit in unread + measured), 1)
        self.kind = self._imag, self._links, 1 << len(measured)
        self._kept: NDArray[np.int32] | None = None

    def sample(self, source: StateSource, shots: int, rng: np.random.Generator) -> Words:
        """Return independent shots."""
        state = source.state
        if len(state) <= max(2048, 2 * shots << len(self._imag)):
            counts = rng.multinomial(shots, _probabilities([self], state[:, None])[:, 0])
            drawn = np.repeat(np.arange(len(counts), dtype=np.uint64), counts)
            rng.shuffle(drawn)
            return drawn[:, None]
        # The H gates keep the weight of each column, so a basis state drawn from the state itself
        # picks a column with the right probability, and only those columns need transforming.
        slots = linear_map(self._to_slot[None], source.basis_states(shots, rng))
        slots &= np.uint64((1 << self._rest) - 1)
        index = xor_span(self._to_state[self._rest :]) ^ linear_map(self._to_state[None], slots).T
        amplitudes = state.take(index.view(np.int64))
        weights = np.cumsum(_weights(amplitudes, self._imag, self._links), axis=0)
        signs = (weights[:-1] <= rng.random(shots) * weights[-1]).sum(axis=0, dtype=np.uint64)
        return linear_map(self._to_bits[None], slots | signs[:, None] << np.uint64(self._rest))

    def tables(self) -> NDArray[np.int32]:
        """Return the state's index at each slot, and the slot at each outcome's place."""
        if self._kept is not None:
            return self._kept
        maps = self._to_state, self._from_bits
        tables = np.array([xor_span(bits)[:, 0] for bits in maps], dtype=np.int32)
        self._kept = tables if len(self._to_state) <= _KEPT_QUBITS else None
        return tables


class StateSource:
    """A state from which many suffixes draw."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._cumulative: Floats | None = None

    def basis_states(self, shots: int, rng: np.random.Generator) -> Words:
        """Return shots in the computational basis."""
        if self._cumulative is None:
            self._cumulative = np.cumsum(self.state.real**2 + self.state.imag**2)
        # Sorted queries walk the table in order, which is several times quicker.
        points = np.sort(rng.random(shots)) * self._cumulative[-1]
        drawn = np.searchsorted(self._cumulative, points, side="right")
        rng.shuffle(drawn)
        return drawn.astype(np.uint64)[:, None]


_READINGS: WeakKeyDictionary[Suffix, tuple[tuple[int, ...], Reading]] = WeakKeyDictionary()


def reading(suffix: Suffix, qubits: tuple[int, ...]) -> Reading:
    """Return the suffix's reading of a state on these qubits."""
    known = _READINGS.get(suffix)
    if known is None or known[0] != qubits:
        known = _READINGS[suffix] = qubits, Reading(suffix, qubits)
    return known[1]


def probabilities(suffixes: Sequence[Suffix], qubits: tuple[int, ...], states: State) -> Floats:
    """Return every outcome's probability, circuit after circuit: shape (states, outcomes)."""
    found, step = [], max(1, _BATCH_AMPLITUDES // states.size)
    for _, group in groupby((reading(one, qubits) for one in suffixes), lambda one: one.kind):
        alike = list(group)
        found += [
            _probabilities(alike[at : at + step], states) for at in range(0, len(alike), step)
        ]
    return np.concatenate(found).T


def _probabilities(alike: Sequence[Reading], states: State) -> Floats:
    """Take readings of one kind side by side, and return shape (outcomes of all, states)."""
    (imag, links, outcomes), count, columns = alike[0].kind, len(alike), states.shape[1]
    index, slots = np.array([one.tables() for one in alike]).swapaxes(0, 1)
    weights = _weights(states.take(index.T, axis=0), imag, links).reshape(-1, columns)
    weights = weights.take(slots * count + np.arange(count, dtype=np.int32)[:, None], axis=0)
    if len(states) > outcomes:
        weights = weights.reshape(count, outcomes, -1, columns).sum(axis=2)
    return (weights / weights.sum(axis=1, keepdims=True)).reshape(-1, columns)


def _weights(amplitudes: State, imag: Sequence[bool], links: Sequence[Sequence[int]]) -> Floats:
    """Return unnormalized probabilities, one row for each pattern of the pivots."""
    patterns = 1 << len(imag)
    for first, second in links:
        both = np.arange(patterns) >> first & np.arange(patterns) >> second & 1
        amplitudes.reshape(patterns, -1)[both == 1] *= -1
    for bit, turned in enumerate(imag):
        pairs = amplitudes.reshape(patterns >> (bit + 1), 2, -1)
        high = -1j * pairs[:, 1] if turned else pairs[:, 1].copy()
        np.subtract(pairs[:, 0], high, out=pairs[:, 1])
        pairs[:, 0] += high
    return (amplitudes.real**2 + amplitudes.imag**2).reshape(patterns, -1)


def _through(cnots: list[list[int]], index: int) -> int:
    for control, target in cnots:
        index ^= (index >> control & 1) << target
    return index
