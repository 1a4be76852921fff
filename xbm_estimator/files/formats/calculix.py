"""CalculiX's SOLVER=MATRIXSTORAGE: triplets of the upper triangle, counted from 1."""

from __future__ import annotations

from ..contents import Contents, only
from ..request import Request
from ..tables.layouts import read_table

# Stiffness, mass, conductivity, specific heat and stress stiffness.
_SUFFIXES = (".sti", ".mas", ".con", ".sph", ".str")


def recognize(request: Request) -> Contents | None:
    """Take a file by its suffix, since nothing in it says that a triangle is left out."""
    if request.file.suffix not in _SUFFIXES:
        return None
    settled = request.with_defaults(symmetry="symmetric", index_base=1)
    return only(lambda: read_table(request.text, settled, known_layout="triplets"))
