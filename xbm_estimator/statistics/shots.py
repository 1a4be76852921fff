"""Reducing lists of shots to count tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._util.bits import Ints, Words, boundaries, ranges
from ..measurement.decoder import Decoder
from .counts import CountTable, Outcomes, all_outcomes, lists_all
from .time_order import in_order_of_time, shuffled_within

# Correlated shots are cut into at least this many stretches, to measure their scatter by.
_CLUSTERS = 64
_MOST_CELLS = 2**19


class ShotList(NamedTuple):
    """Shots as a sampler gives them. The arrays but `bits` have one element for each pub.

    Attributes:
        circuits: In rising order. A circuit may be repeated.
        bits: Shape (bindings, shots, words), pub after pub.
        units: How many independent groups a pub's shots fall into, evenly and in order. A group is
            a twirling randomization or one draw of a setting; otherwise it is a single shot.
        in_time: Whether each pub's shots are in the order of time.
    """

    circuits: Ints
    decoders: Sequence[Decoder]
    bits: Words
    shots: Ints
    units: Ints
    in_time: bool = True

    def part(self, start: int, stop: int) -> ShotList:
        """Return some of the pubs."""
        own, edges = slice(start, stop), boundaries(self.shots)
        bits = self.bits[:, edges[start] : edges[stop]]
        counts = self.shots[own], self.units[own]
        return ShotList(self.circuits[own], self.decoders[own], bits, *counts, self.in_time)


def tabulate(
    listed: ShotList, drawn: bool, blocks: int | None, rng: np.random.Generator
) -> Iterator[CountTable]:
    """Yield the tables of the bindings, in order. With `blocks`, they keep so many times apart."""
    settings, first = np.unique(listed.circuits, return_index=True)
    decoders = [listed.decoders[at] for at in first.tolist()]
    shots, units = (np.add.reduceat(one, first) for one in (listed.shots, listed.units))
    if not drawn and (units < 2).any():
        # One randomization shows no scatter between randomizations; its shots show some.
        alone = np.repeat(units < 2, np.diff(first, append=len(listed.units)))
        listed, units = (
            listed._replace(units=np.where(alone, listed.shots, listed.units)),
            np.where(units < 2, shots, units),
        )
    clustered = bool((units != shots).any())
    circuits, count = np.repeat(np.arange(len(settings)), shots), blocks or 1
    strata = 0 * circuits if drawn else circuits
    if clustered:
        count *= 2 * math.ceil(_CLUSTERS / 2 / count)
        stretches = _deal_units(listed, units, drawn, count, rng)
        halves = 2 * stretches // count
        found = 2 * np.unique(stretches + strata * count) // count
    else:
        halves = _deal_halves(shots, drawn, rng)
        stretches = _deal_time(listed, circuits, drawn, count, rng) if blocks else 0 * halves
        found = halves + 2 * strata
    observations = np.bincount(found, minlength=2 * strata[-1] + 2).reshape(-1, 2).T
    gains = units / shots if drawn and clustered else np.ones(len(shots))
    labels = halves * count + stretches
    for outcomes, rows in _rows(listed.bits, settings, decoders, circuits):
        bindings, size = len(rows), len(outcomes.bits)
        cells = 2 * count * bindings
        keys, tallies = _count(
            rows * cells + (labels + 2 * count * np.arange(bindings)[:, None]), size * cells
        )
        row, cell = np.divmod(keys, cells)
        weights = tallies * np.repeat(gains, np.diff(outcomes.starts)).take(row)
        counts = np.bincount(cell // count * size + row, weights, 2 * bindings * size).astype(float)
        pointers = boundaries(np.bincount(row, minlength=size))
        yield CountTable(
            outcomes,
            counts.reshape(bindings, 2, size),
            np.broadcast_to(observations, (bindings, *observations.shape)),
            np.full(bindings, shots.sum()),
            sp.csr_array((weights, cell, pointers), (size, cells)) if blocks or clustered else None,
            clustered,
        )


def _count(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """Return the distinct keys in order, and how often each comes."""
    if size > 2 * keys.size:
        return np.unique(keys, return_counts=True)
    tallies = np.bincount(keys.ravel())
    return (found := np.flatnonzero(tallies)), tallies.take(found)


def _rows(
    bits: Words, settings: Ints, decoders: Sequence[Decoder], circuits: Ints
) -> Iterator[tuple[Outcomes, Ints]]:
    """Yield outcomes with the row of each shot, for some bindings at a time."""
    widths = [len(decoder.qubits) for decoder in decoders]
    size = sum(1 << width for width in widths)
    if lists_all(size, len(circuits)):
        outcomes, step = all_outcomes(settings.tolist(), decoders), 1 + _MOST_CELLS // size
        for start in range(0, len(bits), step):
            yield (
                outcomes,
                outcomes.starts.take(circuits) + bits[start : start + step, :, 0].view(np.int64),
            )
        return
    width = max(widths)
    for own in bits:
        rows, owners = np.arange(len(own)), circuits
        if width + len(settings).bit_length() < 63:
            keys, rows = np.unique(
                circuits << width | own[:, 0].view(np.int64), return_inverse=True
            )
            owners, own = keys >> width, (keys & (1 << width) - 1).view(np.uint64)[:, None]
        yield Outcomes.of(settings, decoders, np.bincount(owners), own), rows[None]


def _deal_halves(shots: Ints, drawn: bool, rng: np.random.Generator) -> Ints:
    """Return a half for each shot, at random: so the two are independent in any order of shots."""
    halves = np.arange(shots.sum()) & 1
    for start, stop in pairwise([0, len(halves)] if drawn else boundaries(shots).tolist()):
        rng.shuffle(halves[start:stop])
    return halves


def _deal_time(
    listed: ShotList, circuits: Ints, drawn: bool, count: int, rng: np.random.Generator
) -> Ints:
    """Return each shot's stretch of time, by its place in its pub if that means anything."""
    if not listed.in_time:
        return rng.integers(count, size=len(circuits))
    if drawn:
        return _random_stretches(circuits, count, rng)
    # A pub of a few shots starts anywhere, or all such pubs would fill the same stretches.
    places = ranges(0 * listed.shots, listed.shots) * count
    places += np.repeat(rng.integers(count, size=len(listed.shots)), listed.shots)
    return places // np.repeat(listed.shots, listed.shots)


def _deal_units(
    listed: ShotList, units: Ints, drawn: bool, count: int, rng: np.random.Generator
) -> Ints:
    """Return each shot's stretch of time, such that no unit is split."""
    circuits = np.repeat(np.arange(len(units)), units)
    if drawn:
        stretches = _random_stretches(circuits, count, rng)
    else:
        stretches = ranges(0 * units, units) * count // units.take(circuits)
    pubs = np.repeat(np.arange(len(listed.shots)), listed.shots)
    within = ranges(0 * listed.shots, listed.shots) * listed.units[pubs] // listed.shots[pubs]
    if not (listed.in_time or _units_are_whole(listed)):
        within = within[shuffled_within(listed.shots, rng)]
    return stretches[boundaries(listed.units)[pubs] + within]


def _units_are_whole(listed: ShotList) -> bool:
    """Tell whether shots that are out of order have at least stayed within their units."""
    pubs = np.repeat(np.arange(len(listed.shots)), listed.units)
    places, starts = ranges(0 * listed.units, listed.units), boundaries(listed.shots)[pubs]
    first, stop = (
        starts - (places + end) * listed.shots[pubs] // -listed.units[pubs] for end in (0, 1)
    )
    return all(in_order_of_time(listed.bits[:, own], listed.units) for own in (first, stop - 1))


def _random_stretches(circuits: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Give each stretch a random sample of the draws, with each circuit's in the order of time."""
    return np.sort(circuits * count + rng.integers(count, size=len(circuits))) % count
