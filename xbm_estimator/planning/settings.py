"""The planner's choices, as plain data. Job manifests store them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..observables.source import Block, Source


@dataclass(frozen=True)
class Setting:
    """One circuit: disjoint Bell blocks, and the other bits of `support` read in Z."""

    blocks: tuple[Block, ...]
    support: int

    @property
    def num_cnots(self) -> int:
        """The CNOTs it takes when any two qubits can interact."""
        return sum(block.mask.bit_count() - 1 for block in self.blocks)


@dataclass(frozen=True)
class Choices:
    """All that must be known, beside the observables, to read the shots of a plan.

    Attributes:
        qubits: The circuit's qubit for each bit of the frame.
        settings: In the frame's bits. The diagonal setting, if there is one, comes first.
        splits: For each observable, the way to `split` its source; empty to leave it whole.
        setting_of_term: For each observable, the setting of each term in `stored_order`, or -1 if
            `real_state` makes the term vanish.
    """

    qubits: tuple[int, ...]
    settings: Sequence[Setting]
    splits: Sequence[Mapping[str, Any]]
    setting_of_term: Sequence[Sequence[int]]


def stored_order(source: Source) -> list[int]:
    """Return the terms in an order that does not depend on how a source lists them."""
    keys = [(term.group or 0, term.blocks) for term in source.terms]
    return sorted(range(len(keys)), key=keys.__getitem__)
