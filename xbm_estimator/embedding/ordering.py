"""Placing rows on basis states so that few XOR classes remain."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._util.bits import Ints
from .._util.progress import Progress
from .greedy import greedy_placements

_MOST_STRIDES = 12


def gray(numbers: Ints) -> Ints:
    """Return the Gray code, in which neighbouring numbers differ in one bit."""
    return numbers ^ numbers >> 1


def best_positions(matrix: sp.csr_array, num_qubits: int) -> Ints:
    """Return the candidate with the fewest classes, and then the fewest CNOTs."""
    graph = sp.csr_array(
        (np.ones(matrix.nnz, dtype=bool), matrix.indices, matrix.indptr), matrix.shape
    )
    upper = sp.triu(graph + graph.T, k=1, format="coo")
    graph = (upper + upper.T).tocsr()
    rows, columns = upper.row.astype(np.int64), upper.col.astype(np.int64)

    def cost(positions: Ints) -> tuple[int, int]:
        seen = np.zeros(2**num_qubits, dtype=bool)
        seen[positions[rows] ^ positions[columns]] = True
        masks = np.flatnonzero(seen)
        return len(masks), int(np.bitwise_count(masks).sum())

    def candidates() -> Iterator[Ints]:
        # The natural order comes first, so it wins a tie.
        natural = np.arange(matrix.shape[0])
        yield natural
        if upper.nnz:
            banded = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
            yield from (gray(natural), banded, gray(banded))
            yield from _padded_grids(natural, columns - rows, num_qubits)
            yield from greedy_placements(graph, num_qubits)

    with Progress("Ordering"):
        return min(candidates(), key=cost)


def _padded_grids(natural: Ints, offsets: Ints, num_qubits: int) -> Iterator[Ints]:
    """Read the commonest offsets as the strides of a grid, and give each axis its own qubits."""
    counts = np.bincount(offsets, minlength=2)
    counts[:2] = 0
    common = np.argsort(-counts, kind="stable")[:_MOST_STRIDES]
    strides = sorted(common[counts[common] > 0].tolist())
    for axes in (1, 2, 3):
        for chosen in combinations(strides, axes):
            lengths = [high / low for low, high in zip((1, *chosen), chosen, strict=False)]
            if any(length % 1 for length in lengths):
                continue
            lengths.append(-(-len(natural) // chosen[-1]))
            widths = [(int(length) - 1).bit_length() for length in lengths]
            if sum(widths) <= num_qubits:
                # Gray code along an axis keeps its classes as few, and takes fewer CNOTs.
                points = np.unravel_index(natural, [int(n) for n in lengths], order="F")
                sides = [2**width for width in widths]
                yield np.ravel_multi_index([gray(axis) for axis in points], sides, order="F")
                yield np.ravel_multi_index(points, sides, order="F")
