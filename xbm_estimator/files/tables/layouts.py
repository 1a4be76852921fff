"""What a table of numbers means: a dense matrix, triplets, or Abaqus's nodes and dofs."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..contents import Loaded
from ..request import Request
from ..spelling import REMARK, REMARK_SIGNS
from ..text import at_line
from .dense import as_vector, read_dense, refuse_oblong
from .node_dofs import names_dofs, read_node_dofs
from .numbering import without_numbering
from .table import TextTable, doubtful_header, parse_table, refuse_cut_number
from .triplets import has_indices, read_triplets

_TELLING_LINES = 1000
_KEYWORDS = ("layout", "symmetry", "header_lines", "index_column", "decimal")
_AFFIX = rb"(?:s|[ _.-]?(?:index|indices|idx|ind|id|number|no))?"
_ROLES = [
    re.compile(rb"(?i)" + pattern)
    for pattern in (
        rb"(?:i|r|i?row)" + _AFFIX,
        rb"(?:j|c|[ij]?col|column)" + _AFFIX,
        rb"re(?:al)?(?:[ _]part)?",
        rb"im(?:ag(?:inary)?)?(?:[ _]part)?",
    )
]


def read_table(text: bytes, request: Request, known_layout: str | None = None) -> Loaded:
    """Return the matrix in a table of numbers.

    Args:
        text: The file's text, or what its format has made of it line for line.
        known_layout: The layout that the file's format prescribes.
    """
    keywords = request.keywords
    keywords.refuse("a table", *_KEYWORDS, "index_base")
    if request.file.content[-1:].isdigit() or request.file.content.endswith(b"."):
        refuse_cut_number(text)
    layout = keywords.layout or known_layout
    table = parse_table(text, keywords)
    if layout in (None, "triplets") and (order := _named_columns(table)):
        table = table if order == sorted(order) else replace(table, values=table.values[:, order])
        layout = "triplets"
    elif layout is None and (vector := as_vector(table, request)):
        table, layout = vector, "dense"
    else:
        table = without_numbering(table, replace(keywords, layout=layout))
        layout = layout or _layout_of(table, request)
    if layout != "triplets":
        keywords.refuse(f"a table of layout={layout!r}", *_KEYWORDS)
    if layout == "triplets":
        loaded = read_triplets(table, request)
    elif layout == "abaqus":
        loaded = read_node_dofs(table, request)
    else:
        loaded = Loaded(read_dense(table, request.symmetry))
        said = keywords.layout, keywords.header_lines, keywords.index_column, request.expected_shape
        if set(said) == {None}:
            refuse_oblong(table)
    if layout != "dense" and keywords.layout is None:
        _refuse_second_matrix(text, table, layout, bool(known_layout) or layout == "abaqus")
    if table.sizes and not set(table.sizes[0]) <= {*loaded.matrix.shape, len(table.values)}:
        raise doubtful_header(table.sizes[1], "a size, which does not fit what follows,")
    return loaded


def _refuse_second_matrix(text: bytes, table: TextTable, layout: str, exported: bool) -> None:
    """Refuse a diagonal entry that comes again, in an export or after a remark.

    A script's triplets may repeat, since it can leave the summing of its elements to the reader.
    """
    # Most lists have no remark, and a search for one byte is quick.
    if not (exported or any(sign in text for sign in REMARK_SIGNS)):
        return
    half = 2 if layout == "abaqus" else 1
    places = table.values.real.T[: 2 * half]
    diagonal = np.flatnonzero((places[:half] == places[half:]).all(axis=0))
    keys = places[0, diagonal] + 1j * places[half - 1, diagonal]
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(keys[order][1:] == keys[order][:-1])
    if not len(repeats):
        return
    earliest = repeats[order[repeats + 1].argmin()]
    first, again = (table.line_of(diagonal[order[earliest + step]]) for step in (0, 1))
    between = b"\n".join(text.split(b"\n", again)[first:again])
    if exported or re.search(rb'(?m)^[ \t"]*' + REMARK, between):
        raise at_line(
            again,
            f"this entry's place is that of line {first}, so the file may hold two matrices; put "
            f"each in a file of its own, or pass layout={layout!r} to sum the entries",
        )


def _named_columns(table: TextTable) -> list[int] | None:
    """Return the columns of the row, the column and the value, if the header names triplets."""
    if len(table.names) not in (3, 4):
        return None
    order = [at for role in _ROLES for at, name in enumerate(table.names) if role.fullmatch(name)]
    if not all(sum(bool(role.fullmatch(name)) for name in table.names) == 1 for role in _ROLES[:2]):
        return None
    if len(table.names) == 3:
        return [*order[:2], 3 - sum(order[:2])]
    return order if len(order) == 4 else None


def _layout_of(table: TextTable, request: Request) -> str:
    values = table.values
    rows, width = values.shape
    shape = request.expected_shape
    if width not in (3, 4, 5):
        return "dense"
    other = "abaqus" if width == 5 else "triplets"
    if width == 3 and request.keywords.index_base is not None:
        return other
    # The first lines tell. The reader checks the rest.
    values = values[:_TELLING_LINES]
    fitting = names_dofs(values) if width == 5 else has_indices(values)
    worded = table.labels is not None and table.labels.dtype == object
    if not fitting.all():
        # A few faulty indices do not make a list of entries a dense matrix.
        return (
            other if rows != width and not worded and 2 * fitting.sum() >= len(values) else "dense"
        )
    if width != 4 and shape not in (None, (rows, width)):
        return other
    if rows == width and (worded or (width == 4 and not _could_list_entries(values))):
        return "dense"
    if (
        width == 5
        and rows <= _TELLING_LINES
        and not (values[:, :2] == values[:, 2:4]).all(axis=1).any()
    ):
        if rows == width:
            return "dense"
    elif width != 4 and rows not in (1, width):
        return other
    meaning = {3: "row, column, value", 4: "row, column, real part, imaginary part"}
    raise at_line(
        table.line_of(0),
        f"{rows:,} lines of {width} numbers could be a dense matrix or lines of "
        f"'{meaning.get(width, 'node, dof, node, dof, value')}'; pass layout='dense' or "
        f"layout={other!r}",
    )


def _could_list_entries(values: NDArray[Any]) -> bool:
    """Whether four lines of four numbers look like the complex entries of a small matrix."""
    places = values[:, :2].real
    return bool(
        (values != values.T).any()
        and places.max() <= 4
        and len(np.unique(places, axis=0)) == 4
        and np.count_nonzero(places[:, 0] == places[:, 1]) > 1
    )
