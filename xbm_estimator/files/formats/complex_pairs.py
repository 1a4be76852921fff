"""Tables whose complex numbers are `(real,imaginary)`, as C++ and Fortran write them."""

from __future__ import annotations

import re

from ..contents import Contents, only
from ..request import Request
from ..spelling import PAIR, plain_pairs
from ..tables.layouts import read_table

# A line of pairs, or a row and a column followed by one.
_LINE = re.compile(rb"(?m)^[ \t]*(?:\d+[ \t,;]+\d+[ \t,;]+)?(?>%s[ \t,;]*)++\r?$" % PAIR)


def recognize(request: Request) -> Contents | None:
    """Take a text whose last line of numbers is written so."""
    if not request.text.rstrip(b" \t\r\n,;").endswith(b")"):
        return None
    last_line = request.text.rstrip().rpartition(b"\n")[2]
    if not _LINE.match(last_line):
        return None
    return only(lambda: read_table(plain_pairs(request.text), request))
