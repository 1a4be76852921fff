"""What MFEM's `Print` and `PrintMatlab` write.

SparseMatrix::Print         [row 0], then (column,value) for each entry, counted from 0
DenseMatrix::Print          [row +0], then the row's values
SparseMatrix::PrintMatlab   % size, % Non Zeros, then triplets counted from 1
Vector::Print               eight values to a line
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..contents import Contents, Loaded, only
from ..parsing import NumberLines, check_pattern, read_sequence
from ..request import Request
from ..spelling import without_remarks
from ..tables.layouts import read_table
from ..tables.sizes import StatedSize, check_stated, stated_sizes
from ..tables.triplets import read_triplets
from ..text import TITLE_LINES, at_line, line_number

_ROW = rb"\[(?i:row) +\+?\d+\]"
_FIRST_ROW = re.compile(TITLE_LINES + rb"[ \t]*(%s)" % _ROW)
_ENTRY = rb"\( *\+?\d+ *, *[^\s(),\[\]]+ *\)"
_PUNCTUATION = bytes.maketrans(b"(,)]", b"    ")
_MATLAB = re.compile(
    rb"(?i)\s*% *size[ =]+\d+ +\d+\s*% *Non ?Zeros[ =]+\d+\s*\n(?= *\d+\s+\d+\s+\S+[ \t\r]*\n)"
)
_VECTOR = re.compile(rb"\s*(?:[-+.\deE]+ ){7}[-+.\deE]+[ \r]*\n")


def recognize(request: Request) -> Contents | None:
    """Take a text that starts with a row's number or with the remarks for MATLAB, or a vector."""
    text = request.text
    if first := _FIRST_ROW.match(request.head):
        body, line = without_remarks(text[first.start(1) :]), line_number(text, first.start(1))
        is_dense = re.search(rb"\]\s*[^\s(\[]", body)
        return only(lambda: (_read_dense if is_dense else _read_sparse)(body, line, request))
    if _MATLAB.match(request.head) and request.keywords.layout != "dense":
        return only(lambda: _read_for_matlab(request))
    is_vector = request.purpose == "vector" and _VECTOR.match(text)
    if is_vector and request.shape == (len(text.split()), 1):
        request.keywords.refuse_all_but("MFEM's vector", layout="dense")
        return only(lambda: read_sequence(text, 1).values)
    return None


def _read_for_matlab(request: Request) -> Loaded:
    # A script that copies these remarks may count from 0.
    spaced = request.text.replace(b"\t", b" ")
    if not (b"\n0 " in spaced or b" 0 " in spaced):
        request = request.with_defaults(index_base=1, symmetry="general")
    return read_table(request.text, request.with_defaults(layout="triplets"))


def _read_sparse(body: bytes, line: int, request: Request) -> Loaded:
    keywords = request.keywords
    keywords.refuse_all_but(
        "MFEM's rows", layout="triplets", index_base=0, symmetry=keywords.symmetry
    )
    check_pattern(body, line, _ROW + b"|" + _ENTRY, "MFEM's '[row 0]' or '(column,value)'")
    # A row's number becomes an entry in column -1.
    numbers = read_sequence(re.sub(rb"\[...", b" -1 ", body).translate(_PUNCTUATION), line)
    columns, values = numbers.values.reshape(-1, 2).T
    is_row = columns == -1
    row_at, entry_at = np.flatnonzero(is_row), np.flatnonzero(~is_row)
    _check_order(NumberLines(values[row_at], lambda at: numbers.line_of(2 * row_at[at])))
    # The number of columns is not written.
    stated = [StatedSize(line, rows=len(row_at)), *stated_sizes(request.text, line)]
    if not len(entry_at):
        raise at_line(line, "the rows hold no entries")
    rows = (np.cumsum(is_row) - 1)[entry_at]
    listed = np.column_stack([rows, columns[entry_at], values[entry_at]])
    entries = NumberLines(listed, lambda at: numbers.line_of(2 * entry_at[at]))
    return read_triplets(entries, request.with_defaults(index_base=0, symmetry="general"), stated)


def _read_dense(body: bytes, line: int, request: Request) -> NDArray[Any]:
    request.keywords.refuse_all_but("MFEM's dense rows", layout="dense")
    lengths = np.array([len(row.split()) for row in re.split(_ROW, body)[1:]])
    starts = np.cumsum(lengths + 1) - lengths - 1
    numbers = read_sequence(re.sub(rb"(?i)\[row|\]", b" ", body), line)
    NumberLines(lengths, lambda row: numbers.line_of(starts[row])).refuse(
        lengths != lengths[0],
        lambda length: f"this row has {length} values, but the first has {lengths[0]}",
    )
    table = numbers.values.reshape(len(lengths), -1)
    _check_order(NumberLines(table[:, 0], lambda row: numbers.line_of(starts[row])))
    values = table[:, 1:]
    check_stated(stated_sizes(request.text, line), values.shape, [values.size])
    if len(values) != lengths[0] and not (request.keywords.layout or request.expected_shape):
        raise at_line(
            line,
            f"the matrix has {len(values):,} rows of {lengths[0]:,} values; unless the file is "
            "truncated, pass layout='dense'",
        )
    return values


def _check_order(rows: NumberLines) -> None:
    rows.refuse(
        rows.values != np.arange(len(rows.values)),
        lambda row: (
            f"row {row.real:.0f} is out of turn; rows are missing, or a second matrix starts"
        ),
    )
