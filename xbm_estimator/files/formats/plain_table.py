"""Text with no signature: a dense table or a list of entries, as `tables/` reads them."""

from __future__ import annotations

from ..contents import Contents, only
from ..request import Request
from ..tables.layouts import read_table


def recognize(request: Request) -> Contents:
    """Take any text that no other format has taken."""
    if request.text.isspace():
        raise ValueError("the file is empty")
    return only(lambda: read_table(request.text, request))
