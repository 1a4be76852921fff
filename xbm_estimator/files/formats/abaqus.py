"""Abaqus's keywords above its lines of numbers. Without one, its export is a plain table."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp

from ..contents import Contents, Loaded, only
from ..parsing import read_lines
from ..request import Request
from ..tables.layouts import read_table
from ..tables.node_dofs import rows_of
from ..text import at_line, line_number

_UNSYMMETRIC = re.compile(rb"(?im)^\*MATRIX INPUT(?:.*, *\r?\n)?.*TYPE *= *UNSYM")
_LOADS = re.compile(rb"(?im)^\*CLOAD(?: *, *REAL)?[ \t\r]*\n")


def recognize_unsymmetric(request: Request) -> Contents | None:
    """Take a matrix that is declared unsymmetric, so that a lone triangle is not mirrored."""
    if not _UNSYMMETRIC.search(request.head):
        return None
    return only(lambda: read_table(request.text, request.with_defaults(symmetry="general")))


def recognize_loads(request: Request) -> Contents | None:
    """Take a list of loads, if a vector is wanted."""
    if request.purpose != "vector" or not (keyword := _LOADS.search(request.head)):
        return None
    request.keywords.refuse()
    return only(lambda: _read_loads(request, keyword.end()))


def _read_loads(request: Request, start: int) -> Loaded:
    """Read lines of node, dof and value into the rows of the stiffness file."""
    line = line_number(request.text, start)
    if request.like is None or request.like.dofs is None:
        raise at_line(
            line - 1,
            "Abaqus's loads name nodes and dofs, so they need a stiffness file that does too; "
            "export it with FORMAT=MATRIX INPUT",
        )
    dofs = request.like.dofs
    loads = read_lines(request.text[start:], line, 3, b",", real=True)
    rows = rows_of(loads, dofs)
    column = sp.csr_array((loads.values[:, 2], (rows, np.zeros_like(rows))), shape=(len(dofs), 1))
    return Loaded(column, dofs=dofs)
