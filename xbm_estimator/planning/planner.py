"""Choosing the settings for a group of observables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._util.cache import Cache
from ..observables.source import Block, Placed, Source
from ..options import XBMOptions
from .colouring import colour, fewest_groups
from .frame import View, common_frame
from .merging import Bundle, TermId, merge
from .settings import Member, Plan, Setting

# Mitigation tabulates each term over the bits it reads, so wider ones are split where they can be.
_MITIGATED_TERM_BITS = 12


def _nbytes(plan: Plan) -> int:
    return sum(member.source.nbytes for member in plan.members)


_PLANS: Cache[Plan] = Cache(256, _nbytes)


def make_plan(observables: Sequence[Placed], options: XBMOptions) -> Plan:
    """Return the plan, from the cache if these observables have been planned before."""
    flags = (
        options.merge_classes,
        options.fold_diagonal,
        options.real_state,
        options.readout_mitigation,
    )
    return _PLANS.get((*observables, flags), lambda: _plan(observables, options))


def _plan(observables: Sequence[Placed], options: XBMOptions) -> Plan:
    qubits, views = common_frame(observables)
    by_class = _Grouping([placed.source for placed in observables], views, len(qubits), options)
    grouping, bundles = by_class, by_class.merged(by_class.bundles())
    if options.merge_classes and (local := by_class.qubit_wise(len(bundles))):
        # Listed first, the qubit-wise grouping wins a tie.
        grouping, bundles = min(local, (grouping, bundles), key=lambda pair: _cost(pair[1]))
    bundles.sort(key=lambda bundle: sorted(bundle.blocks))
    homes = [np.full(len(source.terms), -1) for source in grouping.sources]
    supports = [0] * len(bundles)
    for index, bundle in enumerate(bundles):
        for owner, term in bundle.terms:
            homes[owner][term] = index
            supports[index] |= views[owner].mask_out(grouping.sources[owner].terms[term].support)
    fold = options.fold_diagonal and bool(bundles) and not bundles[0].blocks
    members = []
    for source, view, home in zip(grouping.sources, views, homes, strict=True):
        if options.readout_mitigation:
            source, origins = source.narrowed(_MITIGATED_TERM_BITS)
            home = home[origins]
        members.append(Member.of(source, view, home, fold))
        for term in members[-1].folded:
            supports[0] |= view.mask_out(source.terms[term].support)
    settings = [
        Setting(tuple(sorted(bundle.blocks)), support)
        for bundle, support in zip(bundles, supports, strict=True)
    ]
    return Plan(qubits, settings, members)


def _cost(bundles: Sequence[Bundle]) -> tuple[int, int]:
    return len(bundles), sum(bundle.mask.bit_count() - len(bundle.blocks) for bundle in bundles)


@dataclass(frozen=True)
class _Grouping:
    """The observables, split into terms in one particular way."""

    sources: Sequence[Source]
    views: Sequence[View]
    num_bits: int
    options: XBMOptions

    def bundles(self) -> list[Bundle]:
        """Bundle the terms of each qubit-wise group, then all that need the same blocks."""
        groups: dict[int | frozenset[Block], list[Bundle]] = {}
        for owner, (source, view) in enumerate(zip(self.sources, self.views, strict=True)):
            for index, term in enumerate(source.terms):
                if not (self.options.real_state and term.imaginary):
                    bundle = Bundle(view.blocks_out(term.blocks), ((owner, index),), term.spread)
                    key = bundle.blocks if term.group is None else term.group
                    groups.setdefault(key, []).append(bundle)
        alike: dict[frozenset[Block], list[Bundle]] = {}
        for bundle in map(Bundle.joined, groups.values()):
            alike.setdefault(bundle.blocks, []).append(bundle)
        return list(map(Bundle.joined, alike.values()))

    def merged(self, bundles: list[Bundle]) -> list[Bundle]:
        """Merge the bundles, keeping the diagonal apart if folding has a use for it.

        It does so with folding off too, so that the option never changes the circuits.
        """
        if not self.options.merge_classes:
            return bundles
        folds = any(
            self.sources[owner].terms[term].invites_folding
            for one in bundles
            for owner, term in one.terms
        )

        @cache
        def tolerates(term: TermId, flip: int) -> bool:
            seen = self.views[term[0]].mask_in(flip)
            return not seen or self.sources[term[0]].tolerates(term[1], seen)

        apart = [bundle for bundle in bundles if folds and not bundle.blocks]
        rest = [bundle for bundle in bundles if not folds or bundle.blocks]
        return apart + merge(rest, self.num_bits, tolerates)

    def qubit_wise(self, to_beat: int) -> tuple[_Grouping, list[Bundle]] | None:
        """Group the Pauli strings as Qiskit does, unless that surely takes more circuits."""
        bases = {
            owner: [self.views[owner].words_out(bits) for bits in found]
            for owner, source in enumerate(self.sources)
            if (found := source.local_bases()) is not None
        }
        if not bases:
            return None
        x, z = (np.vstack(bits) for bits in zip(*bases.values(), strict=True))
        if fewest_groups(x, z) > to_beat:
            return None
        groups, sources, start = colour(x, z), list(self.sources), 0
        for owner, (bits, _) in bases.items():
            own = groups[start : start + len(bits)]
            sources[owner] = sources[owner].group_locally(own, self.options.real_state)
            start += len(bits)
        grouping = replace(self, sources=sources)
        bundles = grouping.bundles()
        return grouping, bundles if len(bases) == len(sources) else grouping.merged(bundles)
