"""Abaqus's matrix input format: lines of node, dof, node, dof and value."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .hints import Hints, Loaded
from .text import at_line
from .tokens import Numbers, whole
from .triangles import complete

# A key is node × _DOFS + dof, which a double holds exactly.
_DOFS, _NODES = 2**16, 2**35


def names_dofs(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return which rows start with two pairs of a node and a dof. Internal nodes are negative."""
    ranges = [(-_NODES, _NODES), (1, _DOFS - 1)] * 2
    return np.logical_and.reduce([whole(values[:, at], *ranges[at]) for at in range(4)])


def read_abaqus(table: Numbers, hints: Hints, like: Loaded | None) -> Loaded:
    """Return the matrix, with a row for each pair that occurs, in rising order."""
    values = table.values
    if values.shape[1] != 5:
        raise at_line(
            table.line_of(0), f"it has {values.shape[1]} numbers, not 'node, dof, node, dof, value'"
        )
    table.refuse(
        ~names_dofs(values),
        lambda row: (
            f"{', '.join(f'{number:.15g}' for number in row[:4])} is not 'node, dof, node, dof'; "
            "correct it, or pass layout='dense' if the table is the matrix"
        ),
    )
    dofs, places = _ranked(values.real)
    if like and like.dofs is not None:
        absent = ~np.isin(dofs, like.dofs)
        if absent.any():
            row, side = np.argwhere(absent[places.T])[0]
            raise at_line(
                table.line_of(row),
                f"{_label(dofs[places[side, row]])} has no row in the file given as like=",
            )
        dofs, places = like.dofs, np.searchsorted(like.dofs, dofs).astype(np.int32)[places]
    table.check_size(len(dofs), len(values) - 1)
    entries = sp.coo_array((values[:, 4], tuple(places)), shape=(len(dofs), len(dofs)))
    symmetry = hints.symmetry or _symmetry_of(table, entries)
    matrix = complete(entries, symmetry, table.line_of, lambda index: _label(dofs[index]))
    return Loaded(matrix, dofs=dofs)


def _label(key: int) -> str:
    return f"node {key // _DOFS} dof {key % _DOFS}"


def _ranked(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the keys that occur, and the entries' rows and columns among them."""
    nodes, dofs = values.T[0:4:2], values.T[1:4:2]
    lowest, stride = int(nodes.min()), int(dofs.max()) + 1
    slots = nodes.astype(np.int64)
    slots -= lowest
    slots *= stride
    np.add(slots, dofs, out=slots, casting="unsafe")
    places: NDArray[Any]
    if (span := int(slots.max()) + 1) > 4 * slots.size:
        used, places = np.unique(slots, return_inverse=True)
    else:
        # Nodes numbered without wide gaps need no sort.
        occurs = np.zeros(span, dtype=bool)
        occurs[slots] = True
        used, places = np.flatnonzero(occurs), (np.cumsum(occurs) - 1).astype(np.int32).take(slots)
    keys = (used // stride + lowest) * _DOFS + used % stride
    return keys, places.reshape(slots.shape).astype(np.int32, copy=False)


def _symmetry_of(table: Numbers, entries: sp.coo_array) -> str:
    """Abaqus lists each pair of a symmetric matrix once, and an unsymmetric matrix in full."""
    if not ((entries.row < entries.col).any() and (entries.row > entries.col).any()):
        return "symmetric"
    stored, off = entries.tocsr(), entries.row != entries.col
    own, mirror = stored[entries.row, entries.col], stored[entries.col, entries.row]
    paired, single = off & (own != 0) & (mirror != 0), (own != 0) & (mirror == 0)
    if not paired.any():
        return "symmetric"
    if (own == mirror)[paired].all():
        table.refuse(
            single,
            lambda _: (
                "this entry has no mirror in the other triangle, although others have; pass "
                "symmetry='symmetric' to fill it in, or symmetry='general'"
            ),
        )
    return "general"
