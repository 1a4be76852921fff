"""Splitting a matrix whose low bits number the unknowns of a node.

An entry between different unknowns of different nodes has the class {node mask, unknown mask}. The
part of it that stays the same when the two unknowns swap is *paired*: a circuit with one Bell block
on each mask reads it, and folding can then cancel it against the nodes' own blocks.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

# What assembly leaves of terms that cancel, relative to the rows that an entry joins.
_ROUND_OFF = 1e-14
# A class with an unpaired rest takes one more circuit. They may add this share to the classes.
_MOST_ADDED = 0.2


def classes_to_pair(part: sp.csr_array, node_bits: int) -> list[int]:
    """Return the classes that are worth splitting, in a symmetric matrix."""
    entries = part.tocoo()
    masks = np.unique(entries.row ^ entries.col)
    mixed = masks[(masks >> node_bits > 0) & (masks % (1 << node_bits) > 0)]
    rest, paired = split_pairs(part, node_bits, mixed.tolist())
    left, taken = (_weights(piece)[mixed] for piece in (rest, paired))
    costly = np.flatnonzero((left > 0) & (taken > left / 4))
    costly = costly[np.argsort(-taken[costly], kind="stable")][: int(_MOST_ADDED * len(masks))]
    return sorted([*mixed[(left == 0) & (taken > 0)].tolist(), *mixed[costly].tolist()])


def split_pairs(
    part: sp.csr_array, node_bits: int, masks: Sequence[int]
) -> tuple[sp.csr_array, sp.csr_array]:
    """Return the rest, and the paired part of these classes. The two add up to the matrix."""
    entries = part.tocoo()
    chosen = np.isin(entries.row ^ entries.col, masks)
    rows, columns, halves = entries.row[chosen], entries.col[chosen], entries.data[chosen] / 2
    swap = (rows ^ columns) % (1 << node_bits)
    own = sp.csr_array((halves, (rows, columns)), part.shape)
    swapped = sp.csr_array((halves, (rows ^ swap, columns ^ swap)), part.shape)
    paired = own + swapped
    rest = (part - paired).tocoo()
    largest = abs(part).max(axis=1).toarray().ravel()
    classes = rest.row ^ rest.col
    real = abs(rest.data) > _ROUND_OFF * np.minimum(largest[rest.row], largest[rest.col])
    rest.data[np.isin(classes, np.setdiff1d(masks, classes[real]))] = 0
    rest.eliminate_zeros()
    return rest.tocsr(), paired


def _weights(part: sp.csr_array) -> np.ndarray:
    entries = part.tocoo()
    return np.bincount(entries.row ^ entries.col, abs(entries.data), part.shape[0])
