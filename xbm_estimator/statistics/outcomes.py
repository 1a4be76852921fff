"""Measured bits, and the table of decoded outcomes made from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._util.bits import Floats, Ints, Words, boundaries, linear_map, ranges
from ..circuits.decoder import Decoder


@dataclass(frozen=True)
class Record:
    """The shots of one binding in one slice of a run. Arrays have one element for each circuit.

    Attributes:
        settings: Each circuit's setting, in rising order.
        bits: One row for each shot, circuit after circuit, each in the order of time.
        units: How many independent groups the shots fall into, evenly and in order. A group is a
            twirling randomization or one draw of a setting; otherwise it is a single shot.
        probabilities: If settings were drawn, the chance of each setting of the plan, run or not.
    """

    settings: Ints
    decoders: Sequence[Decoder]
    bits: Words
    shots: Ints
    units: Ints
    probabilities: Floats | None = None

    def only(self, chosen: Ints) -> Record:
        """Return the record of some of the circuits."""
        if len(chosen) == len(self.settings):
            return self
        return Record(
            self.settings[chosen],
            [self.decoders[index] for index in chosen],
            self.bits[ranges(boundaries(self.shots)[chosen], self.shots[chosen])],
            self.shots[chosen],
            self.units[chosen],
            self.probabilities,
        )


@dataclass(frozen=True)
class Outcomes:
    """The rows at which observables are evaluated, circuit after circuit.

    Attributes:
        circuits: The circuit of each row.
        starts: The first row of each circuit, and the end of the last.
        rows: The row of each shot.
    """

    circuits: Ints
    starts: Ints
    bits: Words
    states: Words
    rows: Ints


def tabulate(record: Record) -> Outcomes:
    """Decode the shots. Equal ones share a row where a small table can find them."""
    count = len(record.settings)
    width = max(len(decoder.qubits) for decoder in record.decoders)
    if count << width <= 16 * len(record.bits):
        keys = np.repeat(np.arange(count) << width, record.shots)
        keys |= record.bits[:, 0].view(np.int64)
        seen = np.zeros(count << width, dtype=bool)
        seen[keys] = True
        found = np.flatnonzero(seen)
        ranks = np.empty(len(seen), dtype=np.int32)
        ranks[found] = np.arange(len(found))
        rows = ranks.take(keys).astype(np.int64)
        circuits, bits = found >> width, (found & (1 << width) - 1).astype(np.uint64)[:, None]
    else:
        circuits, bits = np.repeat(np.arange(count), record.shots), record.bits
        rows = np.arange(len(bits))
    starts = np.searchsorted(circuits, np.arange(count + 1))
    return Outcomes(circuits, starts, bits, decode(record.decoders, bits, circuits), rows)


def decode(decoders: Sequence[Decoder], bits: Words, which: Ints | int = 0) -> Words:
    """Return the state for each row of bits, by the decoder that `which` names."""
    height = max(len(decoder.words) for decoder in decoders)
    maps = np.zeros((len(decoders), height, decoders[0].words.shape[1]), dtype=np.uint64)
    for index, decoder in enumerate(decoders):
        maps[index, : len(decoder.words)] = decoder.words
    return linear_map(maps[:, 1:], bits, which) ^ maps[:, 0].take(which, axis=0)
