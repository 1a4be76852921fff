"""The terms of a stencil, computed from its offsets."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.bits import Ints, Words, bit_field, to_words
from ..matrix.source import diagonal_term
from ..outliers import ceiling, name_rows
from ..source import HERMITIAN_RTOL, BellBlock, Source, Term, fingerprint
from .coefficient import Coefficient
from .offsets import Offset, axis_starts, opposite, probe_rows, row_ranges, stencil_masks


@dataclass(frozen=True)
class _Band:
    """An offset's entries A[x, x + offset] and their mirrors A[x + offset, x], both by row x.

    Attributes:
        present: Whether the symmetric and the antisymmetric part can be non-zero.
        scale: The largest magnitude on the probe points.
    """

    offset: Offset
    entry: Coefficient
    mirror: Coefficient
    hermitian: bool
    present: tuple[bool, bool] = (True, True)
    scale: float = 0.0

    @property
    def varies(self) -> bool:
        return bool(self.entry.calls or self.mirror.calls)

    def probed(self, rows: Sequence[Ints]) -> _Band:
        """Return the band with what the probe points tell about it."""
        scale = float(max(abs(side.at(rows)).max() for side in (self.entry, self.mirror)))
        band = replace(self, scale=scale)
        symmetric, antisymmetric = band.parts(rows)
        if not self.varies:
            return replace(band, present=(bool(symmetric[0]), bool(antisymmetric[0])))
        # A function that vanishes on the probe points need not vanish elsewhere.
        real, imag = (
            (self.entry + self.mirror.conjugate()).parts(rows) if self.hermitian else (True, True)
        )
        return replace(band, present=(real, imag)) if any(self.offset) else band

    def parts(self, rows: Sequence[Ints]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the symmetric and the antisymmetric part."""
        entry = self.entry.at(rows)
        mirror = self.mirror.at(rows) if any(self.offset) else entry
        symmetric, antisymmetric = entry / 2 + mirror / 2, 0.5j * (entry - mirror)
        if not self.hermitian:
            return symmetric, antisymmetric
        faults = abs(entry - mirror.conj()) > HERMITIAN_RTOL * np.maximum(self.scale, abs(entry))
        if faults.any():
            index = int(faults.argmax())
            raise ValueError(
                f"Non-Hermitian observable: at row {tuple(int(axis[index]) for axis in rows)}, "
                f"offset {self.offset} gives {entry[index]} but its mirror, offset "
                f"{opposite(self.offset)} from that column, gives {mirror[index]}. Correct the "
                "stencil, or pass hermitian=False for a complex expectation value"
            )
        parts = symmetric.real, antisymmetric.real
        if any(part.any() for part, kept in zip(parts, self.present, strict=True) if not kept):
            raise ValueError(
                f"the function for offset {self.offset} was real on the probe points but is "
                "complex elsewhere; make it always return a complex dtype"
            )
        return parts


class StencilSource(Source):
    """Finds each state's offset from its class, and asks that offset's coefficient."""

    def __init__(
        self, axes: tuple[int, ...], stencil: dict[Offset, Coefficient], hermitian: bool
    ) -> None:
        self.num_bits, self.hermitian, self._axes = sum(axes), hermitian, axes
        masks = stencil_masks(stencil, axes)
        self._bands, self._probed = [], []
        for offset in sorted({*stencil, *map(opposite, stencil)}):
            mirror = stencil.get(opposite(offset), Coefficient()).shifted(offset)
            rows = probe_rows(offset, axes)
            band = _Band(offset, stencil.get(offset, Coefficient()), mirror, hermitian).probed(rows)
            self._bands.append(band)
            self._probed.append(band.parts(rows))
        self._offsets = list(stencil)
        probed = np.concatenate([[], *(part for parts in self._probed for part in parts)])
        peaks = np.array([band.scale for band in self._bands])
        self._ceiling = ceiling(probed[probed != 0], peaks)
        self.terms = self._build_terms(masks)
        if len(self._bands) == 1 and not self._bands[0].varies:
            self.constant, self.terms = self._probed[0][0][0].item(), []
        blocks = [term.blocks[0] if term.blocks else BellBlock(0, False) for term in self.terms]
        self._masks = self._coordinates(to_words((block.mask for block in blocks), self.num_bits))
        self._imag = np.array([block.imag for block in blocks], dtype=bool)

    def coefficients(self, terms: Ints, states: Words) -> NDArray[Any]:
        rows = self._coordinates(states)
        steps = [(row ^ masks[terms]) - row for row, masks in zip(rows, self._masks, strict=True)]
        result = np.zeros(len(terms), dtype=float if self.hermitian else complex)
        for band in self._bands:
            matches = [step == wanted for step, wanted in zip(steps, band.offset, strict=True)]
            if len(chosen := np.flatnonzero(np.logical_and.reduce(matches))):
                symmetric, antisymmetric = band.parts([row[chosen] for row in rows])
                result[chosen] = np.where(self._imag[terms[chosen]], antisymmetric, symmetric)
        return result

    def flip_sign(self, term: int, flip: int) -> int:
        # With constant coefficients, the bits under the mask decide the offset and so the entry.
        return int(not flip & self.terms[term].support or not self.terms[term].size.span)

    @cached_property
    def digest(self) -> str:
        # Single precision, so that another machine's last digit does not change the fingerprint.
        shapes = [
            (part / (band.scale or 1)).astype(np.complex64) + 0
            for band, parts in zip(self._bands, self._probed, strict=True)
            for part in parts
        ]
        scales = [(band.offset, f"{band.scale:.9e}") for band in self._bands]
        return fingerprint(self._axes, scales, *shapes)

    @property
    def size(self) -> str:
        count = sum(
            math.prod(stop - start for start, stop in row_ranges(offset, self._axes))
            for offset in self._offsets
        )
        return f"{count:,} entries" if count < 10**9 else f"2^{math.log2(count):.1f} entries"

    def outlying_rows(self) -> str:
        found: set[tuple[int, ...]] = set()
        for band, parts in zip(self._bands, self._probed, strict=True):
            rows = np.column_stack(probe_rows(band.offset, self._axes))
            for part in parts:
                found.update(map(tuple, rows[abs(part) > self._ceiling].tolist()))
        return name_rows([row if len(row) > 1 else row[0] for row in sorted(found)])

    def _coordinates(self, states: Words) -> list[Ints]:
        places = zip(axis_starts(self._axes), self._axes, strict=True)
        return [bit_field(states, start, bits) for start, bits in places]

    def _build_terms(self, masks: dict[Offset, list[int]]) -> list[Term]:
        everything = (1 << self.num_bits) - 1
        # Stands in for the size of a function that shows none on the probe points.
        fallback = max((band.scale for band in self._bands), default=0.0) or 1.0
        terms, found = [], defaultdict(list)
        for band, parts in zip(self._bands, self._probed, strict=True):
            if not any(band.offset):
                term = diagonal_term(parts[0], everything, self._ceiling)
                if band.varies and not term.size.span:
                    bound = term.size.bound or fallback
                    term = term.resized(bound=bound, span=bound)
                terms.append(term)
                continue
            for imag, part in enumerate(parts):
                if band.present[imag]:
                    whole = _sizes(part, fallback)
                    outlying = abs(part) > self._ceiling
                    usual = _sizes(np.where(outlying, 0, part), 0.0) if outlying.any() else whole
                    for mask in masks[band.offset]:
                        found[BellBlock(mask, bool(imag))].append((*whole, *usual, band.varies))
        for block, sizes in found.items():
            bounds, spreads, usual_bounds, usual_spreads, varies = zip(*sizes, strict=True)
            # An offset fixes the row's bits under the mask and leaves the rest free.
            share = 2 ** (-block.mask.bit_count() / 2)
            support = everything if any(varies) else block.mask
            term = Term.of_class(block, support, max(bounds), share * math.hypot(*spreads))
            if usual_bounds != bounds:
                usual = 2 * max(usual_bounds), share * math.hypot(*usual_spreads)
                term = term.resized(usual=usual)
            terms.append(term)
        return terms


def _sizes(part: NDArray[Any], fallback: float) -> tuple[float, float]:
    """Return the largest magnitude and the root mean square."""
    bound = float(abs(part).max()) or fallback
    return bound, bound * math.sqrt(np.mean(abs(part / (bound or 1)) ** 2))
