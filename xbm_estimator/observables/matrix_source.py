"""The terms of a stored matrix."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._util.bits import Ints, Words
from .._util.limits import check_classes
from .arrays import position, with_data
from .source import EQUAL_RTOL, Block, Source, Term, fingerprint

_CHUNK_ENTRIES = 2**16


class MatrixSource(Source):
    """Looks coefficients up in the matrix's symmetric and antisymmetric parts."""

    def __init__(self, matrix: sp.csr_array, hermitian: bool, tolerance: float) -> None:
        self.num_bits = matrix.shape[0].bit_length() - 1
        self.hermitian = hermitian
        self.nbytes = 2 * matrix.data.nbytes + matrix.indptr.nbytes
        self.matrix = matrix
        self._parts = _hermitian_parts(matrix, tolerance) if hermitian else _general_parts(matrix)
        self._by_class: dict[bool, sp.csr_array] = {}
        self.terms: list[Term] = []
        self._witnesses: list[int] = []
        for imag, part in enumerate(self._parts):
            self._add_terms(part, bool(imag))
        if len(self.terms) == 1 and not self.terms[0].span:
            self.constant, self.terms = self._parts[0].data[0].item(), []
        blocks = [term.blocks[0] if term.blocks else Block(0, False) for term in self.terms]
        self._masks = np.array([block.mask for block in blocks], dtype=np.int32)
        self._imag = np.array([block.imag for block in blocks], dtype=bool)

    def coefficients(self, terms: Ints, states: Words) -> NDArray[Any]:
        rows = states[:, 0].astype(np.int32)
        columns = rows ^ self._masks.take(terms)
        if len(rows) and self.hermitian and not self._imag.any():
            return self._parts[0][rows, columns]
        imag = self._imag.take(terms)
        result = np.zeros(len(rows), dtype=float if self.hermitian else complex)
        for part, chosen in zip(self._parts, (~imag, imag), strict=True):
            if chosen.any():
                result[chosen] = part[rows[chosen], columns[chosen]]
        return result

    def tolerates(self, term: int, flip: int) -> bool:
        mask, imag, row = int(self._masks[term]), bool(self._imag[term]), self._witnesses[term]
        part = self._parts[imag]
        # One entry settles nearly every case, before the whole class is gathered.
        first, second = (_entry(part, at, at ^ mask) for at in (row, row ^ flip))
        if abs(first - second) > EQUAL_RTOL * abs(first):
            return False
        if imag not in self._by_class:
            entries = part.tocoo()
            places = (entries.row ^ entries.col, entries.row)
            self._by_class[imag] = sp.csr_array((entries.data, places), shape=part.shape)
        table = self._by_class[imag]
        chosen = slice(*table.indptr[mask : mask + 2])
        rows, values = table.indices[chosen], table.data[chosen]
        found = np.searchsorted(rows, rows ^ flip).clip(max=len(rows) - 1)
        return np.array_equal(rows[found], rows ^ flip) and bool(
            (abs(values[found] - values) <= EQUAL_RTOL * abs(values)).all()
        )

    @cached_property
    def digest(self) -> str:
        return matrix_digest(self.matrix)

    @property
    def size(self) -> str:
        return f"{self.matrix.nnz:,} entries"

    def _add_terms(self, part: sp.csr_array, imag: bool) -> None:
        if not part.nnz:
            return
        size = part.shape[0]
        bounds, squares = np.zeros(size), np.zeros(size)
        witnesses = np.zeros(size, dtype=np.int32)
        # Squares of entries near 1e±200 leave the range of a float.
        floats = part.data.view(float)
        scale = max(floats.max(), -floats.min())
        for rows, masks, magnitudes in _chunks(part):
            witnesses[masks] = rows
            np.maximum.at(bounds, masks, magnitudes)
            magnitudes /= scale
            np.add.at(squares, masks, magnitudes * magnitudes)
        present = np.flatnonzero(bounds)
        check_classes(len(present))
        self._witnesses += witnesses[present].tolist()
        spreads = scale * np.sqrt(squares[present] / size)
        for mask, bound, spread in zip(
            present.tolist(), bounds[present].tolist(), spreads.tolist(), strict=True
        ):
            if mask:
                self.terms.append(Term.of_class(Block(mask, imag), size - 1, bound, spread))
            else:
                self.terms.append(diagonal_term(part.diagonal(), size - 1))


def diagonal_term(values: NDArray[Any], support: int) -> Term:
    """Return the term for a diagonal that takes these values."""
    bound = float(abs(values).max())
    span = float(np.hypot(np.ptp(values.real), np.ptp(values.imag)))
    return Term((), support, bound, span, bound * float(np.std(values / bound)) if span else 0.0)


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
