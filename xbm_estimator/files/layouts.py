"""What a table of numbers means: a dense matrix, triplets, or Abaqus's nodes and dofs."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .abaqus import names_dofs, read_abaqus
from .headings import counts
from .hints import Hints, Loaded
from .spelling import REMARK, REMARK_SIGNS
from .tables import Table, doubtful_header, read_table
from .text import at_line
from .triangles import complete
from .triplets import has_indices, read_triplets

_TELLING_LINES = 1000
# Stiffness, mass, conductivity, specific heat and stress stiffness.
_CALCULIX = (".sti", ".mas", ".con", ".sph", ".str")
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


def read_layout(text: bytes, suffix: str, hints: Hints, like: Loaded | None) -> Loaded:
    """Return the matrix in a text that has no banner."""
    hints.refuse("a table", *_KEYWORDS, "index_base")
    stated, calculix = hints.layout is not None, suffix in _CALCULIX
    if re.search(rb"(?im)^\*MATRIX INPUT(?:.*, *\r?\n)?.*TYPE *= *UNSYM", text[:4096]):
        hints = replace(hints, symmetry=hints.symmetry or "general")
    if calculix:
        # CalculiX writes the upper triangle, counted from 1.
        hints = replace(
            hints,
            layout=hints.layout or "triplets",
            symmetry=hints.symmetry or "symmetric",
            index_base=1 if hints.index_base is None else hints.index_base,
        )
    table = read_table(text, hints)
    if hints.layout in (None, "triplets") and (order := _named_columns(table)):
        table = table if order == sorted(order) else replace(table, values=table.values[:, order])
        layout = "triplets"
    else:
        table = _without_numbering(table, hints)
        layout = hints.layout or _layout_of(table, hints, like)
    if layout != "triplets":
        hints.refuse(f"a table of layout={layout!r}", *_KEYWORDS)
    if layout == "triplets":
        loaded = read_triplets(table, hints, like)
    elif layout == "abaqus":
        loaded = read_abaqus(table, hints, like)
    else:
        loaded = Loaded(_read_dense(table, hints))
        if not (stated or like) and {hints.shape, hints.header_lines, hints.index_column} == {None}:
            _refuse_oblong(table)
    if layout != "dense" and not stated:
        _refuse_second_matrix(text, table, layout, calculix or layout == "abaqus")
    if table.sizes and not set(table.sizes[0]) <= {*loaded.matrix.shape, len(table.values)}:
        raise doubtful_header(table.sizes[1], "a size, which does not fit what follows,")
    return loaded


def _refuse_second_matrix(text: bytes, table: Table, layout: str, exported: bool) -> None:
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


def _refuse_oblong(table: Table) -> None:
    """Nearly every table that is misread, cut short or not a matrix comes out oblong."""
    rows, width = table.values.shape
    if rows != width:
        raise at_line(
            table.line_of(0),
            f"the table that starts here has {rows:,} lines of {width:,} numbers, so it is neither "
            "square nor a list of 'row, column, value'; pass layout='dense' if it is the matrix",
        )


def _named_columns(table: Table) -> list[int] | None:
    """Return the columns of the row, the column and the value, if the header names triplets."""
    if len(table.names) not in (3, 4):
        return None
    order = [at for role in _ROLES for at, name in enumerate(table.names) if role.fullmatch(name)]
    if not all(sum(bool(role.fullmatch(name)) for name in table.names) == 1 for role in _ROLES[:2]):
        return None
    if len(table.names) == 3:
        return [*order[:2], 3 - sum(order[:2])]
    return order if len(order) == 4 else None


def _without_numbering(table: Table, hints: Hints) -> Table:
    """Take off a first row or column that only numbers the others."""
    values = table.values
    rows, width = values.shape
    free_row = hints.header_lines is None and rows > 1 and width > 1
    free_column = hints.index_column is None and table.labels is None and rows > 1
    if not (counts(values[0]) or counts(values[:, 0])):
        return table
    listing = hints.layout != "dense" and width == 3 and has_indices(values).all()
    if free_row and counts(values[0]):
        square = rows == width + 1 and hints.layout in (None, "dense")
        if square and not listing and _stands_apart(values[1:]):
            return table.without_first_row()
        # pandas heads unnamed columns with 0, 1, 2.
        if square or (listing and values[0, 0] == 0 and not table.names):
            raise doubtful_header(table.line_of(0), "the columns' numbers")
    if not free_column or listing or not counts(values[:, 0]):
        return table
    if rows == width > 3 and free_row and values[0, 0] == 0 and counts(values[0]):
        raise _doubtful_column(
            table, f", and header_lines={table.line_of(0)} if this line does too"
        )
    if width == rows + 1 and hints.layout in (None, "dense"):
        if table.names or _stands_apart(values[:, 1:]):
            return table.without_first_column()
        raise _doubtful_column(table)
    if width == 4 and hints.layout != "dense" and has_indices(values[:, 1:]).all():
        # As rows, the numbers would run past the last column.
        if rows != 4 and values[:, 1:3].real.max() < values[-1, 0].real:
            return table.without_first_column()
        raise _doubtful_column(table)
    return table


def _stands_apart(rest: NDArray[Any]) -> bool:
    """Whether a square block is evidently a matrix of its own beside a run of whole numbers."""
    return len(rest) > 1 and bool((rest == rest.conj().T).all() or (rest != rest.round()).any())


def _doubtful_column(table: Table, more: str = "") -> ValueError:
    return at_line(
        table.line_of(0),
        "the first column could be part of the matrix or could number the lines; pass "
        f"index_column=False, or index_column=True if it numbers them{more}",
    )


def _layout_of(table: Table, hints: Hints, like: Loaded | None) -> str:
    values = table.values
    rows, width = values.shape
    shape = hints.shape or (like.matrix.shape if like else None)
    if width not in (3, 4, 5):
        return "dense"
    other = "abaqus" if width == 5 else "triplets"
    if width == 3 and hints.index_base is not None:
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


def _read_dense(table: Table, hints: Hints) -> sp.csr_array:
    values, width = table.values, table.values.shape[1]
    order = _header_order(table)
    if order is not None:
        values = values[order]
    flat = np.flatnonzero(values)
    starts = np.searchsorted(flat, np.arange(len(values) + 1) * width)
    matrix = sp.csr_array((values.take(flat), flat % width, starts), shape=values.shape)
    if hints.symmetry in (None, "general"):
        return matrix
    listed = np.arange(len(values)) if order is None else order
    return complete(
        matrix.tocoo(), hints.symmetry or "", lambda at: table.line_of(listed[flat[at] // width])
    )


def _header_order(table: Table) -> NDArray[Any] | None:
    """Return the rows in the order of the columns, if both carry the same labels."""
    if table.labels is None or not table.names:
        return None
    labels = [label if isinstance(label, bytes) else b"%.17g" % label for label in table.labels]
    places, names = {label: row for row, label in enumerate(labels)}, set(table.names)
    if len(labels) == len(table.names) + 1 and labels[-1].lower().startswith((b"total", b"sum")):
        raise at_line(
            table.line_of(len(labels) - 1), "a row of totals is no part of a matrix; remove it"
        )
    if not len(labels) == len(places) == len(table.names) or places.keys() != names:
        return None
    return np.array([places[name] for name in table.names])
