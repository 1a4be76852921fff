"""Single shots of many suffixes on many states at once, with no table of their probabilities.

The H gates of a suffix mix amplitudes only within small sets, a pair for one pivot, and keep the
weight of each set. So a basis state drawn from the state itself picks a set with the right
probability, and only that set's amplitudes need transforming to draw the pivots' bits.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._util.bits import Floats, Ints, linear_map, xor_span
from ..measurement.suffix import Suffix
from .states import State
from .suffix_action import SuffixAction, action_of, after_hadamards, pivot_phases, probabilities

# Shots are drawn so many amplitudes at a time, which then stay in the processor's cache.
_BATCH_AMPLITUDES = 2**16
# Probabilities are counted in units of 2^-52, so that 2^11 distributions fit end to end in an int.
_UNIT_BITS = 52


class ShotSource:
    """Draws independent shots from their exact distributions.

    Args:
        states: One in each column, and at most 2,047.
        qubits: The qubit of each bit of a state's index.
    """

    def __init__(self, states: State, qubits: tuple[int, ...]) -> None:
        self._states, self._qubits = states, qubits

    def draw(
        self, suffixes: Sequence[Suffix], circuits: Ints, columns: Ints, rng: np.random.Generator
    ) -> Ints:
        """Draw shots.

        Args:
            suffixes: Any suffixes.
            circuits: For each shot, the index of its suffix, in rising order.
            columns: For each shot, the index of its state.
            rng: The source of randomness.

        Returns:
            The measured bits of each shot.
        """
        actions = [action_of(suffix, self._qubits) for suffix in suffixes]
        starts = np.searchsorted(circuits, np.arange(len(suffixes) + 1))
        pivots = np.array([-1 if one.num_pivots is None else one.num_pivots for one in actions])
        # Where the sets of all shots would be more than the states, the states are transformed.
        whole = (pivots < 0) | (np.diff(starts) * 2.0**pivots > self._states.size)
        bits = np.empty(len(circuits), dtype=np.int64)
        for at in np.flatnonzero(whole).tolist():
            own = slice(*starts[at : at + 2])
            chances = probabilities([suffixes[at]], self._qubits, self._states)
            bits[own] = _pick(_cumulative(chances), columns[own], rng)
        for count in np.unique(pivots[~whole]).tolist():
            shots = np.flatnonzero(np.repeat((pivots == count) & ~whole, np.diff(starts)))
            step = max(1, _BATCH_AMPLITUDES >> count)
            for start in range(0, len(shots), step):
                some = shots[start : start + step]
                first = np.diff(circuits.take(some), prepend=-1) > 0
                alike = [actions[at] for at in circuits.take(some[first]).tolist()]
                bits[some] = self._by_sets(alike, np.cumsum(first) - 1, columns.take(some), rng)
        return bits

    @cached_property
    def _basis_states(self) -> Ints:
        return _cumulative((self._states.real**2 + self._states.imag**2).T)

    def _by_sets(
        self, alike: Sequence[SuffixAction], which: Ints, columns: Ints, rng: np.random.Generator
    ) -> Ints:
        """Draw shots of actions with one number of pivots, given the action of each shot."""
        to_slot, to_index, to_bits = np.array([one.maps for one in alike]).swapaxes(0, 1)
        rest = len(self._qubits) - len(alike[0].phase_gates)
        picked = _pick(self._basis_states, columns, rng).view(np.uint64)[:, None]
        slots = linear_map(to_slot, picked, which) & np.uint64((1 << rest) - 1)
        sets = xor_span(to_index[:, rest:])[..., 0].T.take(which, axis=1)
        sets ^= linear_map(to_index, slots, which).T
        amplitudes = self._states.take(sets.view(np.int64) * self._states.shape[1] + columns)
        if (phases := pivot_phases(alike)) is not None:
            amplitudes *= phases.take(which, axis=1)
        weights = np.cumsum(after_hadamards(amplitudes), axis=0)
        signs = (weights[:-1] <= rng.random(len(which)) * weights[-1]).sum(axis=0, dtype=np.uint64)
        slots |= signs[:, None] << np.uint64(rest)
        return linear_map(to_bits, slots, which)[:, 0].view(np.int64)


def _cumulative(weights: Floats) -> Ints:
    """Return the running sums of each row, in whole units, with each row after the one before."""
    sums = np.cumsum(weights, axis=1)
    sums /= sums[:, -1:] / 2**_UNIT_BITS
    units = sums.astype(np.int64, order="C")
    units += np.arange(len(units))[:, None] << _UNIT_BITS
    return units


def _pick(cumulative: Ints, rows: Ints, rng: np.random.Generator) -> Ints:
    """Draw an index from each of these rows."""
    points = rng.integers(2**_UNIT_BITS, size=len(rows))
    if len(cumulative) > 1:
        found = np.searchsorted(cumulative.ravel(), points + (rows << _UNIT_BITS), side="right")
        return found - rows * cumulative.shape[1]
    # Sorted queries walk a long table in order, which is several times quicker.
    found = np.searchsorted(cumulative[0], np.sort(points), side="right")
    rng.shuffle(found)
    return found
