"""Keeping the unknowns of a node together, on the low qubits."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.bits import Ints

# A shell or a frame has three displacements and three rotations.
_MOST_UNKNOWNS = 6
# Entries that cancel in assembly leave this much, beside the diagonal.
_CANCELLED = 1e-12
# Cutting the rows anywhere but between nodes gives at least this many times the blocks.
_CONTRAST = 1.2
# The share of a block's entries whose mirror in it is there too. A band's blocks are triangles.
_MIRRORED = 0.85


def as_block_size(block_size: Any, matrices: Sequence[sp.csr_array]) -> int:
    """Return the unknowns at a node: as given, or as the pattern shows under "auto"."""
    if block_size is None:
        return 1
    if isinstance(block_size, str) and block_size == "auto":
        return _find_block_size(matrices)
    if isinstance(block_size, bool) or not isinstance(block_size, Integral) or block_size < 1:
        raise ValueError(
            f"block_size must be None, 'auto' or a positive integer, not {block_size!r}"
        )
    if (rows := matrices[0].shape[0]) % int(block_size):
        raise ValueError(
            f"block_size {block_size} does not divide the {rows:,} rows; every node must keep all "
            "its unknowns, so hold a single one fixed by a unit row rather than by removing it"
        )
    return int(block_size)


def node_bits(block_size: int) -> int:
    """Return the qubits that number a node's unknowns."""
    return (block_size - 1).bit_length()


def node_graph(matrices: Sequence[sp.csr_array], block_size: int) -> sp.csr_array:
    """Return which nodes any of the matrices joins."""
    entries = (matrix.tocoo() for matrix in matrices)
    graphs = [_joined(one.row, one.col, one.shape[0], block_size) for one in entries]
    return sum(graphs[1:], graphs[0])


def row_positions(node_positions: Ints, block_size: int) -> Ints:
    """Return the state of each row, from the state of each node on the high qubits."""
    return (node_positions[:, None] << node_bits(block_size) | np.arange(block_size)).ravel()


def _joined(rows: Ints, columns: Ints, size: int, block_size: int) -> sp.csr_array:
    places = (rows // block_size, columns // block_size)
    return sp.csr_array((np.ones(len(rows), dtype=bool), places), (size // block_size,) * 2)


def _find_block_size(matrices: Sequence[sp.csr_array]) -> int:
    """Return the largest size whose runs of rows act as nodes, or 1."""
    size = matrices[0].shape[0]
    rows, columns = np.hstack([_significant(matrix) for matrix in matrices])
    pattern = _joined(rows, columns, size, 1)
    guesses = range(_MOST_UNKNOWNS if pattern.nnz else 1, 1, -1)
    return next((guess for guess in guesses if not size % guess and _has_nodes(pattern, guess)), 1)


def _has_nodes(pattern: sp.csr_array, block_size: int) -> bool:
    (rows, columns), size = pattern.tocoo().coords, pattern.shape[0]
    step = columns % block_size - rows % block_size
    if block_size > 2 and abs(step).max() < 2:
        # These would be the short lines of a scalar grid.
        return False
    places, shape = (rows // block_size, columns // block_size), (size // block_size,) * 2
    entries = sp.csr_array((np.ones(len(rows)), places), shape)
    mirrored = pattern[rows + step, columns - step] / entries[places]
    return mirrored.sum() >= _MIRRORED * entries.nnz and all(
        _joined((rows + shift) % size, (columns + shift) % size, size, block_size).nnz
        >= _CONTRAST * entries.nnz
        for shift in range(1, block_size)
    )


def _significant(matrix: sp.csr_array) -> Ints:
    entries, root = matrix.tocoo(), np.sqrt(abs(matrix.diagonal()))
    kept = abs(entries.data) > _CANCELLED * root[entries.row] * root[entries.col]
    return np.array([entries.row[kept], entries.col[kept]])
