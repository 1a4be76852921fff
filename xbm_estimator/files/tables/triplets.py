"""Lines of row, column and value, as scripts, CalculiX and Abaqus's coordinate form write them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..assembly import assemble, listed_entries
from ..contents import Loaded
from ..parsing import is_whole
from ..request import Request
from ..text import at_line
from .table import TextTable, doubtful_header


def has_indices(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return which rows start with two whole numbers that are not negative."""
    return is_whole(values[:, 0], 0, np.inf) & is_whole(values[:, 1], 0, np.inf)


def read_triplets(table: TextTable, request: Request) -> Loaded:
    """Return the matrix, if the table and the request settle its base, size and symmetry."""
    if (width := table.values.shape[1]) not in (3, 4):
        raise at_line(table.line_of(0), f"it has {width} numbers, not a row, a column and a value")
    table.refuse(
        ~has_indices(table.values),
        lambda row: (
            f"{row[0]:.15g} and {row[1]:.15g} are not both indices; correct them, or pass "
            "layout='dense' if the table is the matrix"
        ),
    )
    # A file of nodes and dofs is no model for triplets, which is refused once they are read.
    shape = (
        request.shape if request.like and request.like.dofs is not None else request.expected_shape
    )
    last = [int(table.values[:, axis].real.max()) for axis in (0, 1)]
    if request.keywords.header_lines is None and _starts_with_size(table, last):
        table.check_size(max(last), 0)
        table, shape = table.without_first_row(), shape or (last[0], last[1])
    base = _base(table, request, shape)
    sides = last[0] + 1 - base, last[1] + 1 - base
    if shape is None:
        farthest = int(table.values[:, int(last[1] > last[0])].real.argmax())
        table.check_size(max(sides), farthest)
    entries = listed_entries(table, base, shape or (max(sides), max(sides)))
    symmetry = request.symmetry or "general"
    if request.symmetry is None and entries.shape[0] == entries.shape[1]:
        _refuse_one_triangle(table, entries)
    if shape is None and symmetry == "general" and sides[0] != sides[1]:
        raise at_line(
            table.line_of(len(table.values) - 1),
            f"the entries end here, having reached {sides[0]} rows and {sides[1]} columns; unless "
            f"the file is truncated, pass shape={sides} or shape={entries.shape}",
        )
    return Loaded(assemble(entries, symmetry, table.line_of, lambda index: index + base), base)


def _starts_with_size(table: TextTable, last: list[int]) -> bool:
    """Whether the first line gives the rows, columns and entries, as in Matrix Market."""
    first, rest = table.values[0].real, table.values[1:].real
    if len(first) != 3 or not len(rest) or list(first[:2]) != last or first[2] % 1:
        return False
    repeated = ((rest[:, 0] == first[0]) & (rest[:, 1] == first[1])).any()
    rising = rest[0, :2].sum() < rest[-1, :2].sum()
    if first[2] == len(rest) and (repeated or rising):
        return True
    if first[2] == len(rest) or (rising and first[2] >= len(rest) / 2):
        raise doubtful_header(table.line_of(0), f"the size, although {len(rest):,} entries follow,")
    return False


def _base(table: TextTable, request: Request, shape: tuple[int, int] | None) -> int:
    if request.keywords.index_base is not None:
        return int(request.keywords.index_base)
    if request.like and request.like.index_base is not None:
        return request.like.index_base
    rows, columns = table.values[:, 0].real, table.values[:, 1].real
    lowest = int(min(rows.min(), columns.min()))
    if lowest == 0:
        return 0
    # Within a known size, a 1 with the last row unused could as well mean the first row unused.
    if (rows.max() >= shape[0] or columns.max() >= shape[1]) if shape else lowest == 1:
        return 1
    other = "" if shape else ", or like= with the model's stiffness file"
    raise at_line(
        table.line_of(int(np.minimum(rows, columns).argmin())),
        f"the lowest index is {lowest}{' and the last row is unused' if shape else ''}, so the "
        f"count could start from 0 or 1; pass index_base=0 or index_base=1{other}",
    )


def _refuse_one_triangle(table: TextTable, entries: sp.coo_array) -> None:
    filled = entries.data != 0
    upper, lower = filled & (entries.row < entries.col), filled & (entries.row > entries.col)
    if upper.any() != lower.any():
        mirrored = "hermitian" if entries.data.imag.any() else "symmetric"
        raise at_line(
            table.line_of(int((upper | lower).argmax())),
            f"this entry and all others off the diagonal are in the "
            f"{'upper' if upper.any() else 'lower'} triangle; pass symmetry={mirrored!r} to fill "
            "in the other, or symmetry='general' if the matrix is triangular",
        )
