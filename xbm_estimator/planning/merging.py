"""Packing terms into as few settings as possible."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._util.bits import to_words
from ..observables.source import Block

# The settings that a bundle tries before it opens its own. The more bundles, the fewer tries each.
_LEAST_TRIES, _MOST_TRIES, _TRIES_IN_ALL = 2, 64, 2**16
# Past this many bundles, one order of insertion is tried rather than all.
_MOST_REORDERED = 512

# Which observable, and which of its terms.
TermId = tuple[int, int]
Tolerates = Callable[[TermId, int], bool]


@dataclass(frozen=True)
class Bundle:
    """Terms that share a circuit, with the blocks of that circuit."""

    blocks: frozenset[Block]
    terms: tuple[TermId, ...]
    weight: float

    @property
    def mask(self) -> int:
        """The qubits inside a block."""
        return sum(block.mask for block in self.blocks)

    @classmethod
    def joined(cls, parts: Sequence[Bundle]) -> Bundle:
        """Return one bundle with the terms of all."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            frozenset(block for part in parts for block in part.blocks),
            tuple(term for part in parts for term in part.terms),
            sum(part.weight for part in parts),
        )


def merge(bundles: Sequence[Bundle], num_bits: int, tolerates: Tolerates) -> list[Bundle]:
    """Join bundles whose blocks are disjoint or equal, where no term minds the other's flips."""
    # Heavy terms first gives the lowest variance, so that order wins a tie.
    heavy = sorted(bundles, key=lambda bundle: -bundle.weight)
    orders = [heavy]
    if len(bundles) <= _MOST_REORDERED:
        orders.append(sorted(heavy, key=lambda bundle: -bundle.mask.bit_count()))
        orders.append(sorted(heavy, key=lambda bundle: bundle.mask & -bundle.mask))
    return min((_first_fit(order, num_bits, tolerates) for order in orders), key=len)


def _first_fit(bundles: Sequence[Bundle], num_bits: int, tolerates: Tolerates) -> list[Bundle]:
    settings: list[Bundle] = []
    holders: dict[Block, list[int]] = {}
    masks = to_words((bundle.mask for bundle in bundles), num_bits)
    taken = np.zeros_like(masks)
    tries = min(_MOST_TRIES, max(_LEAST_TRIES, _TRIES_IN_ALL // max(1, len(bundles))))
    for bundle, mask in zip(bundles, masks, strict=True):
        sharing = (index for block in sorted(bundle.blocks) for index in holders.get(block, ()))
        apart = np.flatnonzero(~(taken[: len(settings)] & mask).any(axis=1))[:tries]
        for index in dict.fromkeys([*islice(sharing, tries), *apart.tolist()]):
            if _compatible(bundle, settings[index], tolerates):
                break
        else:
            index = len(settings)
            settings.append(Bundle(frozenset(), (), 0.0))
        for block in bundle.blocks - settings[index].blocks:
            holders.setdefault(block, []).append(index)
        settings[index] = Bundle.joined([settings[index], bundle])
        taken[index] |= mask
    return settings


def _compatible(first: Bundle, second: Bundle, tolerates: Tolerates) -> bool:
    pairs = ((first, second.blocks - first.blocks), (second, first.blocks - second.blocks))
    if sum(block.mask for block in pairs[0][1]) & first.mask:
        return False
    return all(
        tolerates(term, block.mask)
        for bundle, added in pairs
        for block in added
        for term in bundle.terms
    )
