"""Guessing whether a first row or column only numbers the others."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from ..request import Keywords
from ..text import at_line
from .heading import counts_up
from .table import TextTable, doubtful_header
from .triplets import has_indices


def without_numbering(table: TextTable, keywords: Keywords) -> TextTable:
    """Take off a first row or column that only numbers the others."""
    values = table.values
    rows, width = values.shape
    free_row = keywords.header_lines is None and rows > 1 and width > 1
    free_column = keywords.index_column is None and table.labels is None and rows > 1
    if not (counts_up(values[0]) or counts_up(values[:, 0])):
        return table
    listing = keywords.layout != "dense" and width == 3 and has_indices(values).all()
    if free_row and counts_up(values[0]):
        square = rows == width + 1 and keywords.layout in (None, "dense")
        if square and not listing and _stands_apart(values[1:]):
            return table.without_first_row()
        # pandas heads unnamed columns with 0, 1, 2.
        if square or (listing and values[0, 0] == 0 and not table.names):
            raise doubtful_header(table.line_of(0), "the columns' numbers")
    if not free_column or listing or not counts_up(values[:, 0]):
        return table
    if rows == width > 3 and free_row and values[0, 0] == 0 and counts_up(values[0]):
        raise _doubtful_column(
            table, f", and header_lines={table.line_of(0)} if this line does too"
        )
    if width == rows + 1 and keywords.layout in (None, "dense"):
        if table.names or _stands_apart(values[:, 1:]):
            return table.without_first_column()
        raise _doubtful_column(table)
    if width == 4 and keywords.layout != "dense" and has_indices(values[:, 1:]).all():
        # As rows, the numbers would run past the last column.
        if rows != 4 and values[:, 1:3].real.max() < values[-1, 0].real:
            return table.without_first_column()
        raise _doubtful_column(table)
    return table


def _stands_apart(rest: NDArray[Any]) -> bool:
    """Whether a square block is evidently a matrix of its own beside a run of whole numbers."""
    return len(rest) > 1 and bool((rest == rest.conj().T).all() or (rest != rest.round()).any())


def _doubtful_column(table: TextTable, more: str = "") -> ValueError:
    return at_line(
        table.line_of(0),
        "the first column could be part of the matrix or could number the lines; pass "
        f"index_column=False, or index_column=True if it numbers them{more}",
    )
