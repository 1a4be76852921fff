"""Formats that are named but not read."""

import struct

import pytest
import scipy.io
import scipy.sparse as sp

from ...support import T
from ..samples import abaqus, triplets, written, zipped


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "       2       2       6       2KAA     1P,3E23.16\n       1       1       1\n",
            "OP4.*read_op4",
        ),
        ("       2      -2       6       2KAA\n       1       1       1\n", "OP4.*read_op4"),
        *(
            (struct.pack(f"{order}5i8si", 24, 2, 2, 6, 2, b"KAA     ", 24), "OP4.*read_op4")
            for order in "<>"
        ),
        (struct.pack("<i4q16si", 48, 2, 2, 6, 2, b"KAA".ljust(16), 48), "OP4.*read_op4"),
        ("$ K\nDMIG    KAAX           0       6       2       0\n", "line 2: .*DMIG.*get_matrix"),
        ("GRID,1,,0.,0.,0.\n" * 2000 + "DMIG,K,0,6,2\nDMIG,K,1,1,,1,1,2.\n", "line 2001: .*DMIG"),
        ("**\n*USER ELEMENT, NODES=2\n1, 2\n", r"element matrices.*\*MATRIX GENERATE"),
        ("*USER ELEMENT, NODES=1, LINEAR\n1, 2\n*MATRIX,TYPE=STIFFNESS\n 4.,\n", "substructure"),
        ("*MATRIX,TYPE=MASS\n 4.,\n -1., 3.\n", r"Abaqus.s substructure.*\*MATRIX OUTPUT"),
        ("*CLOAD, REAL\n1, 1, 5.\n2, 2, 5.\n", "loads"),
        ("*MATRIX INPUT, NAME=K, SCALE FACTOR=2\n" + abaqus(), "SCALE FACTOR"),
        ("*MATRIX INPUT, NAME=K,\nSCALE FACTOR=2\n" + abaqus(), "SCALE FACTOR"),
        (2 * ("*MATRIX INPUT, NAME=K\n" + 999 * abaqus()), "several"),
        ("K =\n\n   1.0e+03 *\n\n  2.0 -1.0\n -1.0 2.0\n", "line 3: .*screen"),
        (" Common scale factor is 1e3\n  2.0 -1.0\n -1.0 2.0\n", "screen"),
        (str(sp.coo_array(T)), "screen"),
        (written(scipy.io.savemat, {"K": T, "Problem": {"A": T}}), r"\['K', 'Problem.A'\]"),
        ("Mat Object: 1 MPI process\nrow 0: (0, 3.)\n", "binary viewer"),
        (b"Octave-1-L\0\1", "-text"),
        (b"\x89HDF\r\n\x1a\n", "h5py"),
        (b"\x80\x04K\x01.", "pickle"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "CSV"),
        (zipped({}), "no matrix file"),
        (zipped({"K/K.mtx": "", "K/M.mtx": ""}), "2 matrix files"),
        (zipped({"K.mtx": "", "M.csv": ""}), "2 matrix files"),
        (zipped({"K.csv": triplets()})[:-30], "damaged"),
        (zipped({"K.csv": triplets() + "1 1\n"}), r"\(K.csv\): line 11"),
    ],
    ids=lambda value: "",
)
def test_what_is_refused_says_what_to_do(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)
