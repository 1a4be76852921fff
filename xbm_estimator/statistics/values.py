"""An observable's value at each outcome, and the controls that folding uses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._util.bits import Floats, Ints, Words, boundaries, ranges
from ..planning.settings import Member
from .outcomes import Outcomes

_CHUNK_PAIRS = 2**16


@dataclass(frozen=True)
class Values:
    """The real or the imaginary part of an observable, in units of its scale.

    Attributes:
        values: One for each row of outcomes.
        controls: One column for each folded term: its magnitude on its own circuit's rows, and
            minus its magnitude on the diagonal circuit's. Both have the same mean, so any multiple
            of a column can be added to the values.
    """

    values: Floats
    controls: sp.csc_array | None


def term_values(member: Member, terms: Ints, states: Words) -> Floats:
    """Return the value of `terms[i]` at `states[i]`, with one row for each part."""
    values = _coefficients(member, terms, member.view.words_in(states))
    pivots = member.pivots[terms]
    words = states[:, 0] if states.shape[1] == 1 else states[np.arange(len(terms)), pivots >> 6]
    # A pivot of -1 has no sign.
    flipped = (words.view(np.int64) >> (pivots & 63)) & (pivots >= 0)
    return values * (1 - 2 * flipped)


def locate(member: Member, settings: Ints, fold: bool) -> tuple[Ints, Ints]:
    """Return each term's circuit, or -1 if its setting did not run, and the terms to fold."""
    found = np.searchsorted(settings, member.settings).clip(max=len(settings) - 1)
    circuits = np.where(settings[found] == member.settings, found, -1)
    return circuits, member.folded if fold else member.folded[:0]


def evaluate(member: Member, settings: Ints, outcomes: Outcomes, fold: bool) -> list[Values]:
    """Return the parts of the observable on the outcomes of circuits with these settings."""
    circuits, folded = locate(member, settings, fold)
    columns = np.full(len(circuits), -1)
    columns[folded] = np.arange(len(folded))
    values = np.zeros((1 if member.source.hermitian else 2, len(outcomes.states)))
    pieces = []
    present = np.flatnonzero(circuits >= 0)
    for terms, rows in _pairs(present, circuits[present], outcomes.starts):
        found = term_values(member, terms, outcomes.states.take(rows, axis=0))
        for part, added in zip(values, found, strict=True):
            np.add.at(part, rows, added)
        kept = np.flatnonzero(found.any(axis=0) & (columns[terms] >= 0))
        pieces.append((abs(found[:, kept]), rows[kept], columns[terms[kept]]))
    if not len(folded):
        return [Values(part, None) for part in values]
    if settings[0] == 0:
        states = member.view.words_in(outcomes.states[: outcomes.starts[1]])
        for terms, rows in _pairs(folded, np.zeros_like(folded), outcomes.starts):
            found = _coefficients(member, terms, states.take(rows, axis=0))
            kept = np.flatnonzero(found.any(axis=0))
            pieces.append((-abs(found[:, kept]), rows[kept], columns[terms[kept]]))
    return assemble(values, pieces, len(folded))


def assemble(values: Floats, pieces: list[tuple[Floats, Ints, Ints]], count: int) -> list[Values]:
    """Join the values with (entries for each part, rows, columns) of `count` controls."""
    if not pieces:
        return [Values(part, None) for part in values]
    entries, rows, columns = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*pieces, strict=True)
    )
    order = np.argsort(columns.astype(np.int16), kind="stable")
    pointers = boundaries(np.bincount(columns, minlength=count))
    shape = (values.shape[1], count)
    return [
        Values(part, sp.csc_array((data[order], rows[order], pointers), shape=shape))
        for part, data in zip(values, entries, strict=True)
    ]


def _coefficients(member: Member, terms: Ints, states: Words) -> Floats:
    found: NDArray[Any] = member.source.coefficients(terms, states) / member.scale
    return found[None] if member.source.hermitian else np.array([found.real, found.imag])


def _pairs(terms: Ints, circuits: Ints, starts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield each term with each row of its circuit, some terms at a time."""
    lengths = np.diff(starts)[circuits]
    cuts = np.flatnonzero(np.diff(np.cumsum(lengths) // _CHUNK_PAIRS, prepend=-1))
    for start, stop in pairwise([*cuts.tolist(), len(terms)]):
        chosen = slice(start, stop)
        yield (
            np.repeat(terms[chosen], lengths[chosen]),
            ranges(starts[circuits[chosen]], lengths[chosen]),
        )
