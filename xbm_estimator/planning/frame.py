"""One numbering of bits for observables that sit on different qubits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.bits import Words, gather, linear_map, num_words, scatter, to_words
from ..observables.source import Block, Placed


@dataclass(frozen=True)
class View:
    """Where a source's bits lie in the frame: its bit j is the frame's bit `positions[j]`."""

    positions: tuple[int, ...]
    frame_bits: int

    @cached_property
    def _aligned(self) -> bool:
        return self.positions == tuple(range(self.frame_bits))

    def mask_out(self, mask: int) -> int:
        """Return a mask of the source's as one of the frame's."""
        return mask if self._aligned else scatter(mask, self.positions)

    def mask_in(self, mask: int) -> int:
        """Return the part of a frame's mask that the source sees."""
        return mask if self._aligned else gather(mask, self.positions)

    def blocks_out(self, blocks: Sequence[Block]) -> frozenset[Block]:
        """Return a term's blocks in the frame."""
        return frozenset(Block(self.mask_out(block.mask), block.imag) for block in blocks)

    def words_out(self, words: Words) -> Words:
        """Return the source's strings in the frame."""
        if self._aligned:
            return words
        columns = to_words((1 << position for position in self.positions), self.frame_bits)
        return linear_map(columns[None], words)

    def words_in(self, words: Words) -> Words:
        """Return the frame's strings as the source sees them."""
        if self._aligned:
            return words
        result = np.zeros((len(words), num_words(len(self.positions))), dtype=np.uint64)
        for bit, position in enumerate(self.positions):
            ones = words[:, position // 64] >> np.uint64(position % 64) & np.uint64(1)
            result[:, bit // 64] |= ones << np.uint64(bit % 64)
        return result


def common_frame(observables: Sequence[Placed]) -> tuple[tuple[int, ...], list[View]]:
    """Return the circuit's qubit for each bit of the frame, and each observable's view of it."""
    widest_first = sorted(observables, key=lambda placed: -len(placed.qubits))
    qubits = tuple(dict.fromkeys(qubit for placed in widest_first for qubit in placed.qubits))
    bit = {qubit: index for index, qubit in enumerate(qubits)}
    views = [View(tuple(bit[qubit] for qubit in one.qubits), len(qubits)) for one in observables]
    return qubits, views
