"""MFEM's compressed rows, one number to a line.

PrintCSR    rows, then the rows' starts, the columns and the values, counted from 1
PrintCSR2   rows and columns, then the same counted from 0
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..assembly import check_count
from ..contents import Contents, Loaded, only
from ..parsing import NumberLines, is_whole, read_lines
from ..request import Request
from ..tables.sizes import StatedSize
from ..tables.triplets import read_triplets

_START = re.compile(rb"\s*(?:\d+[ \t\r]*\n\s*){4}")


def recognize(request: Request) -> Contents | None:
    """Take a column of numbers in which a size is followed by that many rising starts."""
    is_table = request.keywords.layout or request.keywords.header_lines is not None
    if is_table or request.purpose == "vector" or not _START.match(request.head):
        return None
    numbers = read_lines(request.text, 1, 1)
    column = numbers.values[:, 0]
    if request.expected_shape == (len(column), 1):
        return None
    found = {base: parts for base in (0, 1) if (parts := _split(column, base))}
    exact = [base for base, (starts, rest) in found.items() if len(rest) == 2 * starts[-1]]
    # A file of the wrong length is still taken, so that it is refused as truncated.
    if not (exact or (found and column[0].real > 1)):
        return None
    base = (exact or list(found))[0]
    return only(lambda: _read(numbers, *found[base], base, request))


def _split(column: NDArray[Any], base: int) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Return the rows' starts, counted from 0, and the numbers after them."""
    rows = int(column[0].real)
    starts, rest = np.split(column[2 - base :], [min(rows + 1, len(column))])
    if len(starts) != rows + 1 or not is_whole(starts, base, 2**53).all():
        return None
    starts = starts.real.astype(np.int64) - base
    return (starts, rest) if starts[0] == 0 < starts[-1] and (np.diff(starts) >= 0).all() else None


def _read(
    numbers: NumberLines, starts: NDArray[Any], rest: NDArray[Any], base: int, request: Request
) -> Loaded:
    keywords, line = request.keywords, numbers.line_of(0)
    keywords.refuse_all_but("MFEM's compressed rows", index_base=base, symmetry=keywords.symmetry)
    rows, first = len(starts) - 1, len(numbers.values) - len(rest)
    check_count(2 * starts[-1], len(rest), "columns and values of MFEM's compressed rows", line)
    listed_rows = np.repeat(np.arange(rows), np.diff(starts)) + base
    listed = np.column_stack([listed_rows, *np.split(rest, 2)])
    entries = NumberLines(listed, lambda at: numbers.line_of(first + at))
    size = StatedSize(line, rows, None if base else int(numbers.values[1, 0].real))
    return read_triplets(
        entries, request.with_defaults(index_base=base, symmetry="general"), [size]
    )
