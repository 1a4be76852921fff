"""Placing rows on basis states so that few XOR classes remain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._util.bits import Ints
from .._util.limits import check_rows
from .._util.progress import Progress
from .greedy import greedy_placements
from .nodes import node_bits, node_graph, row_positions

_MOST_STRIDES = 12


def count_qubits(rows: int, block_size: int) -> int:
    """Return the qubits that hold the nodes and their unknowns."""
    return max(1, (rows // block_size - 1).bit_length() + node_bits(block_size))


def place_rows(matrices: Sequence[sp.csr_array], order: str | ArrayLike, block_size: int) -> Ints:
    """Return the state of each row, in an order that serves all the matrices together."""
    rows = matrices[0].shape[0]
    check_rows(2 ** count_qubits(rows, block_size))
    nodes, qubits = rows // block_size, count_qubits(rows, block_size) - node_bits(block_size)
    if not isinstance(order, str):
        places = _given_positions(np.asarray(order), nodes, qubits, block_size)
    elif order == "auto":
        places = _best_positions(node_graph(matrices, block_size), qubits)
    elif order in ("natural", "gray"):
        places = np.arange(nodes) if order == "natural" else gray(np.arange(nodes))
    else:
        raise ValueError(f"order must be 'auto', 'natural', 'gray' or an array, not {order!r}")
    return row_positions(places, block_size)


def gray(numbers: Ints) -> Ints:
    """Return the Gray code, in which neighbouring numbers differ in one bit."""
    return numbers ^ numbers >> 1


def _given_positions(order: Ints, nodes: int, num_qubits: int, block_size: int) -> Ints:
    """Check the state of each node, or of each row as another embedding's `positions` give it."""
    if order.dtype.kind in "iu":
        places = order = order.astype(np.int64)
        if order.shape == (nodes * block_size,):
            places = order[::block_size] >> node_bits(block_size)
        if (
            places.shape == (nodes,)
            and (places is order or np.array_equal(row_positions(places, block_size), order))
            and 0 <= places.min() <= places.max() < 2**num_qubits
            and len(np.unique(places)) == nodes
        ):
            return places
    raise ValueError(
        f"order must hold {nodes} different integers from 0 to {2**num_qubits - 1}"
        + (", one for each node" if block_size > 1 else "")
    )


def _best_positions(graph: sp.csr_array, num_qubits: int) -> Ints:
    """Return the candidate with the fewest classes, and then the fewest CNOTs."""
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
        natural = np.arange(graph.shape[0])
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
