"""A dense table in cells of one width with blanks for zeros, as deal.II's `print_formatted` writes.

Each value stands at the right of its cell and is followed by a space. One that is too long pushes
the rest of its line along.
"""

from __future__ import annotations

import re
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..assembly import assemble
from ..contents import Contents, only
from ..parsing import read_sequence
from ..request import Request
from ..tables.sizes import check_stated, stated_sizes
from ..text import TITLE, line_number

_FIRST_VALUE = re.compile(rb"(?>[\r\n]*%s)*+(\s*-?\d+\.(\d+)([eE][+-]\d+)?)\s" % TITLE)
_WIDEST_CELL = 48
_SAMPLE_VALUES = 256
# Each value's row and column, and the matrix's shape.
_Places: TypeAlias = tuple[NDArray[Any], NDArray[Any], tuple[int, int]]


def recognize(request: Request) -> Contents | None:
    """Take values in one format, if blank cells between them make a square matrix."""
    keywords, first = request.keywords, _FIRST_VALUE.match(request.text)
    if not first or keywords.layout not in (None, "dense") or keywords.header_lines:
        return None
    shortest = 2 + len(first[2]) + 4 * bool(first[3])
    if b" " * (shortest + 1) not in request.text:
        return None
    # An empty row is a line of blank cells. Shorter blank lines are none.
    text = request.text[first.start(1) :].replace(b"\r", b"")
    text = re.sub(rb"\n {0,%d}(?=\n)" % (2 * shortest), b"", b"\n" + text)[1:]
    value = rb"-?\d+\.\d{%d}%s" % (len(first[2]), rb"[eE][+-]\d+" if first[3] else b"")
    if not re.fullmatch(rb"(?>[ \n]*+%s(?=[ \n]))*+[ \n]*" % value, text):
        return None
    octets = np.frombuffer(b"\n" + text, np.uint8)
    edges = np.flatnonzero(np.diff(octets > ord(" "))) + 1
    feeds = np.flatnonzero(octets == ord("\n"))
    for width in range(shortest, _WIDEST_CELL):
        fits = _cells(edges[: 2 * _SAMPLE_VALUES], feeds, width) is not None
        if fits and (places := _places(edges, feeds, width, request)):
            return only(partial(_read, request, first.start(1), places))
    return None


def _cells(
    edges: NDArray[Any], feeds: NDArray[Any], width: int
) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Return each value's line and cell, if the gaps between values are whole cells."""
    starts, stops = edges[::2], edges[1::2]
    rows = np.searchsorted(feeds, starts) - 1
    opens_line = np.diff(rows, prepend=-1) > 0
    cell_start = np.where(opens_line, feeds[rows], np.roll(stops, 1)) + 1
    padding = np.maximum(width - (stops - starts), 0)
    blanks, rest = np.divmod(starts - padding - cell_start, width + 1)
    if rest.any() or (blanks < 0).any():
        return None
    passed = np.cumsum(blanks + 1)
    return rows, passed - np.maximum.accumulate((passed - blanks - 1) * opens_line) - 1


def _places(
    edges: NDArray[Any], feeds: NDArray[Any], width: int, request: Request
) -> _Places | None:
    """Return the rows, the columns and the shape, unless the text could be another table."""
    if not (cells := _cells(edges, feeds, width)):
        return None
    (rows, columns), side = cells, len(feeds) - 1
    lengths = np.bincount(rows, minlength=side)
    # Spaces that lay out an ordinary table are the same on each line.
    if not lengths.min() < len(np.unique(columns)) and lengths.min():
        return None
    # The blank cells at the end of each line show the matrix's width.
    last = np.flatnonzero(np.diff(rows, append=side))
    filled_to, used = feeds[:-1].copy(), np.zeros(side, dtype=int)
    filled_to[rows[last]], used[rows[last]] = edges[1::2][last], columns[last] + 1
    widths = used + (feeds[1:] - filled_to - 1) / (width + 1)
    if (widths == widths[0]).all() and widths[0] % 1 == 0:
        shape = side, int(widths[0])
        wanted = shape[0] == shape[1] or request.keywords.layout or request.expected_shape == shape
        return (rows, columns, shape) if wanted else None
    # An editor has cut them off. Only a symmetric pattern is then sure to be in its place.
    mirrored = np.array_equal(np.sort(columns * side + rows), rows * side + columns)
    return (
        (rows, columns, (side, side))
        if mirrored and columns.max() < side and lengths.all()
        else None
    )


def _read(request: Request, start: int, places: _Places) -> sp.csr_array:
    request.keywords.refuse_all_but(
        "a table of fixed width", layout="dense", header_lines=0, symmetry=request.keywords.symmetry
    )
    (rows, columns, shape), line = places, line_number(request.text, start)
    numbers = read_sequence(request.text[start:], line)
    entries = sp.coo_array((numbers.values[:, 0], (rows, columns)), shape=shape)
    check_stated(
        stated_sizes(request.text, line), shape, [len(rows), int(np.count_nonzero(entries.data))]
    )
    return assemble(entries, request.symmetry or "general", numbers.line_of)
