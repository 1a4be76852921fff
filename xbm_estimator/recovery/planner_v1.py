"""The planner of manifest version 1, which stores no settings. These rules must never change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._util.bits import to_words
from ..observables.source import BellBlock, Placed, Source
from ..options import XBMOptions
from ..planning.colouring import colour, fewest_groups
from ..planning.controls import folded_terms
from ..planning.frame import View, common_frame
from ..planning.settings import Choices, Setting, stored_order


class _Term(NamedTuple):
    """A term, with the number of its observable and its own number there."""

    owner: int
    number: int
    source: Source
    view: View


class _Group(NamedTuple):
    """Terms that share a circuit."""

    blocks: frozenset[BellBlock]
    terms: list[_Term]
    weight: float

    @property
    def mask(self) -> int:
        return sum(block.mask for block in self.blocks)


def choices_v1(observables: Sequence[Placed], options: XBMOptions) -> Choices:
    """Return the settings that version 1 chose for these observables."""
    qubits, views = common_frame(observables)
    sources = [placed.source for placed in observables]
    merges = options.merge_classes and options.abelian_grouping
    groups = _groups(sources, views, options)
    groups = _merged(groups, len(qubits)) if merges else groups
    splits: list[Mapping[str, Any]] = [{}] * len(sources)
    if merges or not options.abelian_grouping:
        ways = _qubit_wise_splits(sources, views, options, len(groups))
        local = [one.split(way) if way else one for one, way in zip(sources, ways, strict=True)]
        if any(ways):
            others = _groups(local, views, options)
            others = _merged(others, len(qubits)) if merges and not all(ways) else others
            if not merges or _cost(others) <= _cost(groups):
                sources, splits, groups = local, ways, others
    groups.sort(key=lambda group: sorted(group.blocks))
    supports, found = [0] * len(groups), [np.full(len(one.terms), -1) for one in sources]
    for setting, group in enumerate(groups):
        for owner, number, source, view in group.terms:
            found[owner][number] = setting
            supports[setting] |= view.mask_out(source.terms[number].support)
    if options.fold_diagonal and groups and not groups[0].blocks:
        # The diagonal also measured the qubits of what could be folded into it.
        for source, view, settings in zip(sources, views, found, strict=True):
            for number in folded_terms(source, settings):
                supports[0] |= view.mask_out(source.terms[number].support)
    stored = [own[stored_order(one)].tolist() for one, own in zip(sources, found, strict=True)]
    blocks = (tuple(sorted(group.blocks)) for group in groups)
    return Choices(qubits, list(map(Setting, blocks, supports)), splits, stored)


def _qubit_wise_splits(
    sources: Sequence[Source], views: Sequence[View], options: XBMOptions, to_beat: int
) -> list[Mapping[str, Any]]:
    """Return each source's qubit-wise groups; nothing for a matrix, or if they cannot win."""
    ways: list[Mapping[str, Any]] = [{}] * len(sources)
    bases = {at: found for at, one in enumerate(sources) if (found := one.local_bases())}
    if not bases:
        return ways
    x, z = (np.vstack([views[at].words_out(bases[at][side]) for at in bases]) for side in (0, 1))
    if not options.abelian_grouping:
        colours = np.unique(np.hstack([x, z]), axis=0, return_inverse=True)[1].ravel()
    elif fewest_groups(x, z) > to_beat:
        return ways
    else:
        colours = colour(x, z)
    ends = np.cumsum([len(bits) for bits, _ in bases.values()])
    for at, own in zip(bases, np.split(colours, ends[:-1]), strict=True):
        ways[at] = sources[at].local_split(own, options.real_state)
    return ways


def _groups(sources: Sequence[Source], views: Sequence[View], options: XBMOptions) -> list[_Group]:
    """Join the terms of each qubit-wise group, and then all that need the same blocks."""
    keyed: dict[Any, list[_Group]] = {}
    for owner, (source, view) in enumerate(zip(sources, views, strict=True)):
        for number, term in enumerate(source.terms):
            if options.real_state and term.imaginary:
                continue
            blocks = view.blocks_out(term.blocks)
            alone = _Group(blocks, [_Term(owner, number, source, view)], term.size.spread)
            keyed.setdefault(blocks if term.group is None else term.group, []).append(alone)
    groups = [_joined(parts) for parts in keyed.values()]
    if options.abelian_grouping:
        keyed = {}
        for group in groups:
            keyed.setdefault(group.blocks, []).append(group)
        groups = [_joined(parts) for parts in keyed.values()]
    return groups


def _joined(parts: Sequence[_Group]) -> _Group:
    blocks = frozenset().union(*(part.blocks for part in parts))
    terms = [term for part in parts for term in part.terms]
    return _Group(blocks, terms, sum(part.weight for part in parts))


def _cost(groups: Sequence[_Group]) -> tuple[int, int]:
    cnots = sum(block.mask.bit_count() - 1 for group in groups for block in group.blocks)
    return len(groups), cnots


def _merged(groups: list[_Group], num_bits: int) -> list[_Group]:
    """Pack the groups in the best of three orders. A diagonal that folding needs stays apart."""
    terms = (one.source.terms[one.number] for group in groups for one in group.terms)
    folds = any(term.invites_folding for term in terms)
    apart = [group for group in groups if folds and not group.blocks]
    rest = sorted((one for one in groups if one.blocks or not folds), key=lambda one: -one.weight)
    orders = [rest]
    if len(rest) <= 512:
        orders.append(sorted(rest, key=lambda group: -group.mask.bit_count()))
        orders.append(sorted(rest, key=lambda group: group.mask & -group.mask))
    return apart + min((_packed(order, num_bits) for order in orders), key=len)


def _packed(groups: Sequence[_Group], num_bits: int) -> list[_Group]:
    """Put each group with the first that takes it: one with a block of its own, or disjoint."""
    tries = min(64, max(2, 2**16 // max(1, len(groups))))
    packed: list[_Group] = []
    with_block: dict[BellBlock, list[int]] = {}
    masks = to_words([group.mask for group in groups], num_bits)
    used = np.zeros_like(masks)
    for group, mask in zip(groups, masks, strict=True):
        alike = (at for block in sorted(group.blocks) for at in with_block.get(block, ()))
        disjoint = np.flatnonzero(~(used[: len(packed)] & mask).any(axis=1))
        tried = [*islice(alike, tries), *disjoint[:tries].tolist()]
        place = next((at for at in tried if _fits(group, packed[at])), len(packed))
        if place == len(packed):
            packed.append(_Group(frozenset(), [], 0.0))
        for block in group.blocks - packed[place].blocks:
            with_block.setdefault(block, []).append(place)
        packed[place] = _joined([packed[place], group])
        used[place] |= mask
    return packed


def _fits(group: _Group, other: _Group) -> bool:
    if any(block.mask & group.mask for block in other.blocks - group.blocks):
        return False
    return _keeps(group, other) and _keeps(other, group)


def _keeps(group: _Group, other: _Group) -> bool:
    """Tell whether a group's coefficients stay the same under the flips that the other adds."""
    for block in other.blocks - group.blocks:
        for _, number, source, view in group.terms:
            flip = view.mask_in(block.mask)
            if flip and source.flip_sign(number, flip) != 1:
                return False
    return True
