"""The terms of a stored matrix."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._util.bits import Floats, Ints, Words
from ..._util.limits import check_classes
from ..outliers import ceiling, name_rows
from ..source import EQUAL_RTOL, BellBlock, Found, Size, Source, Term, fingerprint
from .arrays import position, with_data
from .nodes import classes_to_pair, split_pairs

_CHUNK_ENTRIES = 2**16
_REAL, _IMAG, _PAIRED = range(3)


class MatrixSource(Source):
    """Looks coefficients up in the matrix's parts: symmetric, antisymmetric and perhaps paired."""

    def __init__(
        self, matrix: sp.csr_array, hermitian: bool, tolerance: float, node_bits: int = 0
    ) -> None:
        self.num_bits = matrix.shape[0].bit_length() - 1
        self.hermitian = hermitian
        self.nbytes = 2 * matrix.data.nbytes + matrix.indptr.nbytes
        self.matrix, self._node_bits = matrix, node_bits
        self._index(*(_hermitian_parts(matrix, tolerance) if hermitian else _general_parts(matrix)))

    def coefficients(self, terms: Ints, states: Words) -> NDArray[Any]:
        rows = states[:, 0].astype(np.int32)
        columns = rows ^ self._masks.take(terms)
        if len(rows) and self.hermitian and not self._kinds.any():
            return self._parts[_REAL][rows, columns]
        kinds = self._kinds.take(terms)
        result = np.zeros(len(rows), dtype=float if self.hermitian else complex)
        for kind, part in enumerate(self._parts):
            if (chosen := kinds == kind).any():
                result[chosen] = part[rows[chosen], columns[chosen]]
        return result

    def read_all(self, terms: Ints, states: Words) -> Iterator[Found]:
        # A row holds few of the classes, so the rows are walked rather than the classes.
        rows = states[:, 0].astype(np.int32)
        for kind in np.unique(self._kinds[terms]).tolist():
            own = np.flatnonzero(self._kinds[terms] == kind)
            own = own[np.argsort(self._masks[terms[own]])]
            wanted, entries = self._masks[terms[own]], self._parts[kind][rows].tocoo()
            masks = rows.take(entries.row) ^ entries.col
            places = np.searchsorted(wanted, masks).clip(max=len(own) - 1)
            kept = np.flatnonzero(wanted.take(places) == masks)
            yield own.take(places.take(kept)), entries.row.take(kept), entries.data.take(kept)

    def flip_sign(self, term: int, flip: int) -> int:
        mask, kind, row = int(self._masks[term]), int(self._kinds[term]), self._witnesses[term]
        part = self._parts[kind]
        # One entry settles nearly every case, before the whole class is gathered.
        first, second = (_entry(part, at, at ^ mask) for at in (row, row ^ flip))
        sign = 1 if abs(first - second) <= abs(first + second) else -1
        if abs(first - sign * second) > EQUAL_RTOL * abs(first):
            return 0
        if kind not in self._by_class:
            entries = part.tocoo()
            places = (entries.row ^ entries.col, entries.row)
            self._by_class[kind] = sp.csr_array((entries.data, places), shape=part.shape)
        table = self._by_class[kind]
        chosen = slice(*table.indptr[mask : mask + 2])
        rows, values = table.indices[chosen], table.data[chosen]
        found = np.searchsorted(rows, rows ^ flip).clip(max=len(rows) - 1)
        same = (abs(values[found] - sign * values) <= EQUAL_RTOL * abs(values)).all()
        return sign if same and np.array_equal(rows[found], rows ^ flip) else 0

    def likely_flip_signs(self, terms: Ints, flips: Words) -> NDArray[np.int8]:
        witnesses = np.array(self._witnesses, dtype=np.uint64)[terms]
        rows = witnesses[:, None] ^ np.append(np.uint64(0), flips[:, 0])
        found = self.coefficients(np.repeat(terms, rows.shape[1]), rows.reshape(-1, 1))
        own, flipped = np.split(found.reshape(rows.shape), [1], axis=1)
        keeps, negates = (abs(flipped - one) <= EQUAL_RTOL * abs(own) for one in (own, -own))
        return keeps.astype(np.int8) - negates

    def outlying_rows(self) -> str:
        entries = self.matrix.tocoo()
        return name_rows(np.unique(entries.row[abs(entries.data) > self._ceiling]).tolist())

    def node_split(self) -> dict[str, Any]:
        if not (self._node_bits and self.terms and self._parts[_REAL].nnz):
            return {}
        masks = classes_to_pair(self._parts[_REAL], self._node_bits)
        return {"node_bits": self._node_bits, "paired": masks} if masks else {}

    def split(self, way: Mapping[str, Any]) -> MatrixSource:
        result = copy.copy(self)
        result._node_bits = way["node_bits"]
        rest, paired = split_pairs(self._parts[_REAL], way["node_bits"], way["paired"])
        result._index(rest, self._parts[_IMAG], paired)
        return result

    @cached_property
    def digest(self) -> str:
        return matrix_digest(self.matrix)

    @property
    def size(self) -> str:
        return f"{self.matrix.nnz:,} entries"

    def _index(self, *parts: sp.csr_array) -> None:
        """List the terms of the parts."""
        self._parts = parts
        self._by_class: dict[int, sp.csr_array] = {}
        found = {kind: _survey(part) for kind, part in enumerate(parts) if part.nnz}
        check_classes(len(np.unique(np.concatenate([[], *(one[0] for one in found.values())]))))
        peaks = np.concatenate([[], *(bounds for _, bounds, _, _ in found.values())])
        self._ceiling = ceiling(self.matrix.data, peaks)
        self.terms, self._witnesses = [], []
        kinds: list[int] = []
        for kind, (masks, bounds, spreads, witnesses) in found.items():
            sizes = zip(masks.tolist(), bounds.tolist(), spreads.tolist(), strict=True)
            terms = [self._term(kind, *size) for size in sizes]
            if bounds.max() > self._ceiling:
                data = np.where(abs(parts[kind].data) > self._ceiling, 0, parts[kind].data)
                below = _survey(with_data(parts[kind], data), masks)
                for at in np.flatnonzero((bounds > self._ceiling) & (masks > 0)).tolist():
                    terms[at] = terms[at].resized(usual=(2 * below[1][at], below[2][at]))
            self.terms += terms
            self._witnesses += witnesses.tolist()
            kinds += [kind] * len(terms)
        if len(self.terms) == 1 and not self.terms[0].size.span:
            self.constant, self.terms, kinds = parts[_REAL].data[0].item(), [], []
        classes = [sum(block.mask for block in term.blocks) for term in self.terms]
        self._masks, self._kinds = np.array(classes, dtype=np.int32), np.array(kinds, dtype=np.int8)

    def _term(self, kind: int, mask: int, bound: float, spread: float) -> Term:
        support = (1 << self.num_bits) - 1
        if not mask:
            return diagonal_term(self._parts[kind].diagonal(), support, self._ceiling)
        term = Term.of_class(BellBlock(mask, kind == _IMAG), support, bound, spread)
        if kind != _PAIRED:
            return term
        unknowns = mask % (1 << self._node_bits)
        return replace(term, blocks=(BellBlock(unknowns, False), BellBlock(mask ^ unknowns, False)))


def _survey(part: sp.csr_array, masks: Ints | None = None) -> tuple[Ints, Floats, Floats, Ints]:
    """Return the classes, and for each its largest entry, its spread and a row that has it."""
    size = part.shape[0]
    bounds, squares = np.zeros(size), np.zeros(size)
    witnesses = np.zeros(size, dtype=np.int32)
    # Squares of entries near 1e±200 leave the range of a float.
    floats = part.data.view(float)
    scale = max(floats.max(initial=0), -floats.min(initial=0))
    for rows, classes, magnitudes in _chunks(part):
        witnesses[classes] = rows
        np.maximum.at(bounds, classes, magnitudes)
        magnitudes /= scale
        np.add.at(squares, classes, magnitudes * magnitudes)
    masks = np.flatnonzero(bounds) if masks is None else masks
    return masks, bounds[masks], scale * np.sqrt(squares[masks] / size), witnesses[masks]


def diagonal_term(values: NDArray[Any], support: int, most: float) -> Term:
    """Return the term for a diagonal with these values. Those past `most` are outliers."""
    bound = float(abs(values).max())
    span = float(np.hypot(np.ptp(values.real), np.ptp(values.imag)))
    spread = bound * float(np.std(values / bound)) if span else 0.0
    term = Term((), support, Size(bound, span, spread))
    # A diagonal that is large nearly everywhere has no outliers, only a few small entries.
    if bound <= most or 4 * len(others := values[abs(values) <= most]) < len(values):
        return term
    usual = diagonal_term(others, support, math.inf).size
    return term.resized(usual=(usual.span, usual.spread))


def matrix_digest(matrix: sp.csr_array) -> str:
    """Return a fingerprint that does not depend on the index type."""
    index = (array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices))
    return fingerprint(*index, matrix.data)


def _chunks(part: sp.csr_array) -> Iterator[tuple[NDArray[Any], Ints, NDArray[Any]]]:
    """Yield rows, masks and magnitudes in pieces that stay in the processor's cache."""
    cuts = np.searchsorted(part.indptr, np.arange(0, part.nnz, _CHUNK_ENTRIES))
    for start, stop in pairwise([*cuts.tolist(), part.shape[0]]):
        pointers = part.indptr[start : stop + 1]
        rows = np.repeat(np.arange(start, stop, dtype=np.int32), np.diff(pointers))
        chosen = slice(pointers[0], pointers[-1])
        yield rows, (rows ^ part.indices[chosen]).astype(np.int64), abs(part.data[chosen])


def _entry(matrix: sp.csr_array, row: int, column: int) -> complex:
    start, stop = matrix.indptr[row : row + 2].tolist()
    index = start + matrix.indices[start:stop].searchsorted(column)
    return matrix.data[index] if index < stop and matrix.indices[index] == column else 0.0


def _general_parts(matrix: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    half = matrix / 2
    mirror = half.T.tocsr()
    return half + mirror, 1j * (half - mirror)


def _hermitian_parts(matrix: sp.csr_array, tolerance: float) -> tuple[sp.csr_array, sp.csr_array]:
    mirror = matrix.T.tocsr().conj(copy=False)
    exact = all(
        np.array_equal(getattr(matrix, name), getattr(mirror, name))
        for name in ("indptr", "indices", "data")
    )
    if not exact:
        gap = mirror - matrix
        del mirror
        _check_asymmetry(matrix, gap, tolerance)
        gap.data /= 2
        matrix = matrix + gap
    if matrix.dtype.kind == "c":
        return with_data(matrix, matrix.data.real), with_data(matrix, -matrix.data.imag)
    return matrix, sp.csr_array((1, 1))


def _check_asymmetry(matrix: sp.csr_array, gap: sp.csr_array, tolerance: float) -> None:
    # Each entry is judged against the two rows that it joins. Against the whole matrix, one stiff
    # row would hide a real fault elsewhere; against itself, an entry that is all round-off fails.
    filled = np.flatnonzero(np.diff(matrix.indptr))
    allowed = np.zeros(matrix.shape[0])
    allowed[filled] = tolerance * np.maximum.reduceat(abs(matrix.data), matrix.indptr[filled])
    sizes = abs(gap.data)
    faults = (sizes > allowed[gap.indices]) & (sizes > np.repeat(allowed, np.diff(gap.indptr)))
    if faults.any():
        row, column = position(gap, int(np.argmax(faults)))
        raise ValueError(
            f"Non-Hermitian observable: entry ({row}, {column}) is {matrix[row, column]} but its "
            f"mirror ({column}, {row}) is {matrix[column, row]}. Supply both triangles, or build "
            "the MatrixObservable with hermitian=False for a complex expectation value"
        )
