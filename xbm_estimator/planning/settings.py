"""A plan: the settings to run, and which of them reads each term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.bits import Floats, Ints
from ..observables.source import Block, Source, fingerprint
from .frame import View

# The fit solves a dense system of this size at most. Lighter terms go unfolded.
_MOST_FOLDED = 2048


@dataclass(frozen=True)
class Setting:
    """One circuit: disjoint Bell blocks, and the other bits of `support` read in Z."""

    blocks: tuple[Block, ...]
    support: int

    @property
    def num_cnots(self) -> int:
        """The CNOTs it takes when any two qubits can interact."""
        return sum(block.mask.bit_count() - 1 for block in self.blocks)


@dataclass(frozen=True, eq=False)
class Member:
    """An observable within a plan. Arrays have one element for each term.

    Attributes:
        settings: The setting that reads the term, or -1 if `real_state` makes it vanish.
        pivots: The frame's bit that holds the term's sign, or -1 if it takes none.
        folded: The terms that are folded with the diagonal setting, in rising order.
        scale: A power of two near the largest value. The sizes here are in units of it, which
            keeps their squares and cubes within the range of a float.
    """

    source: Source
    view: View
    settings: Ints
    pivots: Ints
    folded: Ints
    scale: float
    bounds: Floats
    spans: Floats
    spreads: Floats

    @classmethod
    def of(cls, source: Source, view: View, settings: Ints, fold: bool) -> Member:
        """Describe a source whose terms have been given their settings."""
        terms = source.terms
        sizes = np.array([(term.bound, term.span, term.spread) for term in terms]).reshape(-1, 3)
        sizes[settings < 0] = 0
        scale = math.ldexp(0.5, math.frexp(sizes[:, 0].max(initial=0))[1])
        pivots = [
            view.mask_out(term.blocks[0].mask).bit_length() - 1 if term.signed else -1
            for term in terms
        ]
        fold = fold and any(term.invites_folding for term in terms)
        foldable = np.array([fold and term.foldable for term in terms], dtype=bool)
        folded = np.flatnonzero(foldable & (settings >= 0))
        folded = np.sort(folded[np.argsort(-sizes[folded, 2], kind="stable")[:_MOST_FOLDED]])
        bounds, spans, spreads = sizes.T / scale
        return cls(
            source,
            view,
            settings,
            np.array(pivots, dtype=int),
            folded,
            scale,
            bounds,
            spans,
            spreads,
        )

    def per_setting(self, sizes: Floats, count: int) -> Floats:
        """Sum one number for each term into one for each setting."""
        return np.bincount(self.settings + 1, sizes, minlength=count + 1)[1:].astype(float)


@dataclass(frozen=True, eq=False)
class Plan:
    """The settings that a group of observables share.

    Attributes:
        qubits: The circuit's qubit for each bit of the frame.
        settings: In the frame's bits. The diagonal setting, if there is one, comes first.
        members: One for each observable.
    """

    qubits: tuple[int, ...]
    settings: Sequence[Setting]
    members: Sequence[Member]

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the observables and of how they are read."""
        blocks = [[tuple(block) for block in setting.blocks] for setting in self.settings]
        members = [(member.source.digest, member.view.positions) for member in self.members]
        return fingerprint(self.qubits, blocks, members)
