"""What folding may move: any operator that two settings can both read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._util.bits import Floats, Ints, Words, parity, to_ints, to_words
from ..observables.source import Block, DiagonalStrings, Source
from .frame import View
from .settings import Setting

# Lighter terms go unfolded, since each is looked up at every outcome of the diagonal.
_MOST_FOLDED = 2048
# Diagonal strings get a control each while that makes about this many; else like ones share.
_STRING_CONTROLS = 256
_MOST_STRING_TESTS = 2**22


@dataclass(frozen=True, eq=False)
class Controls:
    """Operators with the same mean on two settings. Arrays have one element for each.

    A control's value is a term's coefficient times the signs under `signs`. Its negative and its
    positive coefficients are controls of their own, each with a weight to be fitted.

    Attributes:
        sides: Shape (2, controls): the setting that it is added to, and the one it is taken from.
        turns: The sign of an imaginary block. Without it the coefficient is one for the whole pair.
        signs: The signs of the blocks that both settings have.
    """

    source: Source
    terms: Ints
    sides: Ints
    turns: Words
    signs: Words
    bounds: Floats


def sign_bits(blocks: Sequence[Block], view: View) -> int:
    """Return the frame's bits that hold these blocks' signs."""
    return sum(1 << view.mask_out(block.mask).bit_length() - 1 for block in blocks)


def folded_terms(source: Source, setting_of_term: Ints) -> list[int]:
    """Return the terms that are worth a control."""
    terms = source.terms
    if not any(term.invites_folding for term in terms):
        return []
    found = [at for at in np.flatnonzero(setting_of_term >= 0).tolist() if terms[at].foldable]
    return sorted(sorted(found, key=lambda at: -terms[at].size.spread)[:_MOST_FOLDED])


def host_blocks(blocks: Sequence[Block], view: View) -> tuple[Block, ...]:
    """Return the blocks of the other setting that reads a term's control."""
    return tuple(sorted(view.blocks_out(blocks[:-1])))


def find_controls(
    source: Source, view: View, setting_of_term: Ints, settings: Sequence[Setting], strings: bool
) -> Iterator[Controls]:
    """Yield the controls that these settings can read; those of diagonal `strings` if asked."""
    hosts = {setting.blocks: at for at, setting in reversed(list(enumerate(settings)))}
    by_size: dict[int, list[tuple[int, int]]] = {}
    for at in folded_terms(source, setting_of_term):
        term = source.terms[at]
        host = hosts.get(host_blocks(term.blocks, view))
        if host is not None and not view.mask_out(term.support) & ~settings[host].support:
            by_size.setdefault(len(term.blocks), []).append((at, host))
    for found in by_size.values():
        chosen, far = np.array(found).T
        terms = [source.terms[at] for at in chosen.tolist()]
        turns = (sign_bits([b for b in term.blocks if b.imag], view) for term in terms)
        yield Controls(
            source,
            chosen,
            np.array([setting_of_term[chosen], far]),
            to_words(turns, view.frame_bits),
            to_words((sign_bits(term.blocks[:-1], view) for term in terms), view.frame_bits),
            np.array([term.size.bound for term in terms]),
        )
    if strings and (diagonal := source.diagonal_strings()):
        yield from _string_controls(diagonal, view, setting_of_term, settings)


def commuting_strings(
    strings: DiagonalStrings, view: View, settings: Sequence[Setting]
) -> Iterator[tuple[int, Ints, int]]:
    """Yield each setting with the strings that commute with it, and the bits that they read."""
    if len(settings) * len(strings.terms) > _MOST_STRING_TESTS:
        return
    signs, projected = view.words_out(strings.signs), view.words_out(strings.projected)
    for at, setting in enumerate(settings):
        masks = [block.mask for block in setting.blocks]
        wide = [mask for mask in masks if mask & mask - 1]
        every, single, *others = to_words(
            [sum(masks), sum(masks) - sum(wide), *wide], view.frame_bits
        )
        clashes = (projected & every | signs & single).any(axis=1)
        for mask in others:
            clashes |= parity(signs & mask) > 0
        if len(found := np.flatnonzero(~clashes)):
            read = np.bitwise_or.reduce((signs | projected)[found], keepdims=True)
            yield at, found, to_ints(read)[0]


def _string_controls(
    strings: DiagonalStrings, view: View, setting_of_term: Ints, settings: Sequence[Setting]
) -> Iterator[Controls]:
    parts, rows = max(1, _STRING_CONTROLS // len(settings)), []
    for at, found, read in commuting_strings(strings, view, settings):
        found = found[setting_of_term[strings.terms[found]] != at]
        if len(found) and not read & ~settings[at].support:
            part = np.arange(len(found)) * parts // len(found)
            rows.append(
                [found, np.full(len(found), at), setting_of_term[strings.terms[found]], part]
            )
    if not rows:
        return
    chosen, *keys = np.hstack(rows)
    distinct, groups = np.unique(keys, axis=1, return_inverse=True)
    source = strings.summed(chosen, groups.ravel())
    none = to_words([0] * len(source.terms), view.frame_bits)
    bounds = np.array([term.size.bound for term in source.terms])
    yield Controls(source, np.arange(len(bounds)), distinct[:2], none, none, bounds)
