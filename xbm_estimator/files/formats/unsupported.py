"""Formats that are recognised but not read, each with the way to convert it."""

from __future__ import annotations

import re

from ..request import HEAD_BYTES, Request
from ..text import at_line, line_number

_SAVE = "and save it with scipy.sparse.save_npz or scipy.io.mmwrite"
_OP4 = (
    "it is a Nastran OP4 file, which is not read; convert it with pyNastran, as in "
    f"pyNastran.op4.op4.read_op4(path)['KAA'].data, {_SAVE}"
)
_DMIG = (
    "it holds Nastran DMIG cards, which are not read; convert them with pyNastran, as in "
    "pyNastran.bdf.bdf.read_bdf(path, punch=True).dmig['KAAX'].get_matrix(is_sparse=True)[0], "
    f"{_SAVE}"
)
_SCREEN = (
    "it is a matrix as a screen shows it, rounded and maybe scaled or cut short; write it with "
    "MATLAB's or Octave's save, or with scipy.io.mmwrite"
)
_BINARY = {
    # A Fortran record's length, 24 or 48, then four integers and a name.
    rb"(?:(?:\x18\0\0\0|\0\0\0\x18).{16}|(?:0\0\0\0|\0\0\x000).{32})[A-Za-z][\w ]{7}": _OP4,
    rb"Octave-1-[LB]": "it is in Octave's binary format; save it again with -text or -v7",
    rb"\x89HDF": f"it is HDF5 but not from MATLAB; read the matrix with h5py {_SAVE}",
    rb"\xd0\xcf\x11\xe0": "it is a workbook or an office document; save the sheet as CSV",
    rb"\x80[\x02-\x05]": f"it is a pickle, which is never loaded; open it if you trust it, {_SAVE}",
}
_TEXT = {
    # Columns, rows, form and type, then a name and the Fortran format.
    rb"^ *(?:-?\d+ +){3}[1-4] *[a-z]\w{0,7} *\(?1P, *\d+[ED]\d+": _OP4,
    rb"\A(?:[ \d-]{7}\d){3} {7}[1-4][a-z][\w ]*\r?$": _OP4,
    rb"^DMIG\*?[ \t]*[, \t] *[a-z]\w* *[, \t] *\d": _DMIG,
    rb"^\*USER ELEMENT|^\*MATRIX *, *TYPE": (
        "it holds Abaqus's substructure or element matrices, which are not read; export the "
        "assembled matrix of a model that uses them with *MATRIX GENERATE and *MATRIX OUTPUT, "
        "FORMAT=MATRIX INPUT"
    ),
    rb"^Block \(0, 0\)\s+(?:\(\d+,\d+\) |Block)": (
        "it holds the blocks of deal.II's BlockSparseMatrix, each counted from 0; copy them into "
        "one SparseMatrix, or print the block that you need"
    ),
    rb"^\*CLOAD": "it holds Abaqus's loads, not a matrix; give the STIF or MASS file",
    rb"^\*MATRIX INPUT(?s:.*?)^\*MATRIX INPUT": (
        "it holds several of Abaqus's matrices; put each *MATRIX INPUT in a file of its own"
    ),
    rb"^\*MATRIX INPUT(?:.*, *\r?\n)?.*SCALE": (
        "Abaqus's SCALE FACTOR is not applied; remove it and scale the loaded matrix"
    ),
    rb"%%MatrixMarket": "something stands before the '%%MatrixMarket' banner; remove it",
    rb"^ *(?:[\d.]+e[+-]\d+ +\*\r?$|Common scale factor|Columns \d+ through)": _SCREEN,
    rb"^ +\(\d+, ?\d+\)[ \t]+(?:-> )?\S+\r?$": _SCREEN,
    rb"(?:coordinate|array)[ \t]+(?:real|complex|integer|pattern)[ \t]+(?:gen|sym|skew|herm)": (
        "the banner is damaged; it must start with '%%MatrixMarket matrix'"
    ),
    rb"^%?Mat Object:": (
        "it is PETSc's text output; write the matrix with a binary viewer, as -mat_view binary does"
    ),
}
_CARD = re.compile(rb"\n(?:DMIG|\*[A-Za-z])")


def refuse_binary(request: Request) -> None:
    """Raise an error if the file starts as one of these does."""
    for pattern, cause in _BINARY.items():
        if re.match(pattern, request.file.content, re.DOTALL):
            raise ValueError(cause)


def refuse_text(request: Request) -> None:
    """Raise an error if the text bears the mark of one of these."""
    # Nastran's cards and Abaqus's keywords may stand far down in a model.
    is_model = _CARD.search(request.text, HEAD_BYTES)
    text = request.text if is_model else request.head
    for pattern, cause in _TEXT.items():
        if found := re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            raise at_line(line_number(text, found.start()), cause)
    if b"\0" in request.head:
        raise at_line(
            line_number(text, text.index(b"\0")),
            "it holds a zero byte, so it is not text, nor in a binary format that is read",
        )
