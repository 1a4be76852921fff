"""Choosing the settings for a group of observables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .._util.cache import Cache
from ..observables.source import Block, Placed, Source
from ..options import XBMOptions
from .colouring import colour, fewest_groups
from .controls import commuting_strings, folded_terms, host_blocks
from .frame import View, common_frame
from .merging import Bundle, TermId, merge
from .plan import Plan, shares_strings
from .settings import Choices, Setting, stored_order


def _nbytes(plan: Plan) -> int:
    return sum(planned.source.nbytes for planned in plan.observables)


_PLANS: Cache[Plan] = Cache(256, _nbytes)


def make_plan(observables: Sequence[Placed], options: XBMOptions) -> Plan:
    """Return the plan, from the cache if these observables have been planned before."""
    flags = (
        options.merge_classes,
        options.abelian_grouping,
        options.fold_diagonal,
        options.real_state,
        options.mitigates_readout,
    )
    return _PLANS.get((*observables, flags), lambda: _plan(observables, options))


def _plan(observables: Sequence[Placed], options: XBMOptions) -> Plan:
    return Plan.of(observables, choose(observables, options), options)


def choose(observables: Sequence[Placed], options: XBMOptions, wide: bool = True) -> Choices:
    """Group the terms into settings.

    Args:
        wide: Whether to prepare for folding on node blocks and on diagonal strings. Version 1 job
            manifests store no settings, so the choices made without it must never change.
    """
    qubits, views = common_frame(observables)
    sources = [placed.source for placed in observables]
    grouping = _Grouping(sources, [{}] * len(sources), views, len(qubits), options)
    merges = options.merge_classes and options.abelian_grouping
    if wide and merges and options.fold_diagonal:
        grouping = grouping.split({at: one.node_split() for at, one in enumerate(sources)})
    bundles = grouping.merged(grouping.bundles()) if merges else grouping.bundles()
    if not options.abelian_grouping:
        grouping, bundles = grouping.qubit_wise(None) or (grouping, bundles)
    elif merges and (local := grouping.qubit_wise(len(bundles))):
        # Listed first, the qubit-wise grouping wins a tie.
        grouping, bundles = min(local, (grouping, bundles), key=lambda pair: _cost(pair[1]))
    bundles.sort(key=lambda bundle: sorted(bundle.blocks))
    setting_of_term = [np.full(len(source.terms), -1) for source in grouping.sources]
    blocks, supports = [tuple(sorted(bundle.blocks)) for bundle in bundles], [0] * len(bundles)
    for index, bundle in enumerate(bundles):
        for owner, at in bundle.terms:
            setting_of_term[owner][at] = index
            supports[index] |= views[owner].mask_out(grouping.sources[owner].terms[at].support)
    # A setting also measures the qubits of what may be folded into it.
    for source, view, own_settings in zip(grouping.sources, views, setting_of_term, strict=True):
        hosts = {found: at for at, found in reversed(list(enumerate(blocks)))}
        for at in folded_terms(source, own_settings) if options.fold_diagonal else ():
            term = source.terms[at]
            host = host_blocks(term.blocks, view)
            if host and host not in hosts:
                hosts[host] = len(blocks)
                blocks.append(host)
                supports.append(0)
            if host in hosts:
                supports[hosts[host]] |= view.mask_out(term.support)
        if wide and shares_strings(source, options) and (strings := source.diagonal_strings()):
            settings = list(map(Setting, blocks, supports))
            for at, _, read in commuting_strings(strings, view, settings):
                supports[at] |= read
    stored = [
        own_settings[stored_order(source)].tolist()
        for source, own_settings in zip(grouping.sources, setting_of_term, strict=True)
    ]
    return Choices(qubits, list(map(Setting, blocks, supports)), grouping.ways, stored)


def _cost(bundles: Sequence[Bundle]) -> tuple[int, int]:
    return len(bundles), sum(bundle.mask.bit_count() - len(bundle.blocks) for bundle in bundles)


@dataclass(frozen=True)
class _Grouping:
    """The observables, split into terms in one particular way."""

    sources: Sequence[Source]
    ways: Sequence[Mapping[str, Any]]
    views: Sequence[View]
    num_bits: int
    options: XBMOptions

    def split(self, ways: Mapping[int, Mapping[str, Any]]) -> _Grouping:
        """Return the grouping with some of the sources split in these ways."""
        sources, all_ways = list(self.sources), list(self.ways)
        for owner, way in ways.items():
            if way:
                sources[owner], all_ways[owner] = sources[owner].split(way), way
        return replace(self, sources=sources, ways=all_ways)

    def bundles(self) -> list[Bundle]:
        """Bundle the terms of each qubit-wise group, then all that need the same blocks."""
        groups: dict[int | frozenset[Block], list[Bundle]] = {}
        for owner, (source, view) in enumerate(zip(self.sources, self.views, strict=True)):
            for index, term in enumerate(source.terms):
                if not (self.options.real_state and term.imaginary):
                    bundle = Bundle(
                        view.blocks_out(term.blocks), ((owner, index),), term.size.spread
                    )
                    key = bundle.blocks if term.group is None else term.group
                    groups.setdefault(key, []).append(bundle)
        if not self.options.abelian_grouping:
            return list(map(Bundle.joined, groups.values()))
        alike: dict[frozenset[Block], list[Bundle]] = {}
        for bundle in map(Bundle.joined, groups.values()):
            alike.setdefault(bundle.blocks, []).append(bundle)
        return list(map(Bundle.joined, alike.values()))

    def merged(self, bundles: list[Bundle]) -> list[Bundle]:
        """Merge the bundles, keeping apart those that folding needs as hosts.

        The diagonal is kept with folding off too, which then changes no circuit.
        """
        hosts = {
            frozenset(host_blocks(term.blocks, self.views[owner]))
            for one in bundles
            for owner, at in one.terms
            if (term := self.sources[owner].terms[at]).invites_folding
        }

        @cache
        def tolerates(term: TermId, flip: int) -> bool:
            seen = self.views[term[0]].mask_in(flip)
            return not seen or self.sources[term[0]].tolerates(term[1], seen)

        apart = [bundle for bundle in bundles if bundle.blocks in hosts]
        rest = [bundle for bundle in bundles if bundle.blocks not in hosts]
        return apart + merge(rest, self.num_bits, tolerates)

    def qubit_wise(self, to_beat: int | None) -> tuple[_Grouping, list[Bundle]] | None:
        """Group the Pauli strings as Qiskit does, unless that surely takes more circuits.

        With nothing `to_beat`, only equal strings share a group.
        """
        bases = {
            owner: [self.views[owner].words_out(bits) for bits in found]
            for owner, source in enumerate(self.sources)
            if (found := source.local_bases()) is not None
        }
        if not bases:
            return None
        x, z = (np.vstack(bits) for bits in zip(*bases.values(), strict=True))
        if to_beat is None:
            groups = np.unique(np.hstack([x, z]), axis=0, return_inverse=True)[1].ravel()
        elif fewest_groups(x, z) <= to_beat:
            groups = colour(x, z)
        else:
            return None
        ways, start = {}, 0
        for owner, (bits, _) in bases.items():
            own = groups[start : start + len(bits)]
            ways[owner] = self.sources[owner].local_split(own, self.options.real_state)
            start += len(bits)
        grouping = self.split(ways)
        bundles = grouping.bundles()
        mixed = to_beat is not None and len(bases) < len(self.sources)
        return grouping, grouping.merged(bundles) if mixed else bundles
