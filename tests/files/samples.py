"""Small matrices, and the texts that several tests write them as."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..support import T

DATA = Path(__file__).parents[1] / "data"


def written(writer, *args, **kwargs):
    stream = io.BytesIO()
    writer(stream, *args, **kwargs)
    return stream.getvalue()


def tarred(files, mode="w:gz"):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=mode) as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def petsc(matrix, integer=">i4", scalar=">f8", dense=False):
    rows = sp.csr_array(matrix)
    rest = [[-1]] if dense else [[rows.nnz], np.diff(rows.indptr), rows.indices]
    head = np.concatenate([[1211216, *matrix.shape], *rest]).astype(integer)
    return head.tobytes() + (matrix if dense else rows.data).astype(scalar).tobytes()


CLEAN = "%%MatrixMarket matrix coordinate real symmetric\n% café\n3 3 3\n1 1 1.5\n3 1 -2e1\n3 3 4\n"
MATRIX = np.array([[1.5, 0, -20], [0, 0, 0], [-20, 0, 4]])
BOEING = """\
A title
             4             1             1             2             0
RSA                        3             3             3             0
(4I2)           (3I1)           (1P,2D9.2)
 1 3 3 4
133
 1.50D+00-2.00D+01
    40.00
"""


SAVED_AS = {
    "plain": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "windows": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "upper case": str.upper,
    "lower case": str.lower,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
    "trailing spaces": lambda text: text.replace("\n", " \t\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "suitesparse": lambda text: tarred({"m/m_b.mtx": "other", "m/m.mtx": text, "m/._m.mtx": ""}),
    "zip": lambda text: zipped({"any.mtx": text}),
    "tar": lambda text: tarred({"../any.mtx": text, "README": ""}, "w"),
}

DOFS = [(-1, 1), (2, 1), (2, 6), (10, 2)]
LOWER = np.argwhere(np.tril(T)).tolist()
FULL = np.argwhere(T).tolist()


def abaqus(places=LOWER, matrix=T, dofs=DOFS):
    return "".join(
        "{},{}, {},{}, {: .15e}\n".format(*dofs[i], *dofs[j], matrix[i, j]) for i, j in places
    )


def triplets(places=FULL, matrix=T, base=1):
    return "".join(f"{i + base} {j + base} {matrix[i, j]:20.13e}\n" for i, j in places)


WIDE = np.array([[1, 2, 3], [4, 5, 6]])

A = np.array([[1234.5, -1.25, 0, 0], [2, 3, -2500, 0], [0, 8, 12345.678, 0.5], [0, 0, 6, 7]])
DENSE = [[f"{value:.10g}" for value in row] for row in A]
NAMES = ["ux", "uy", "uz", "rx"]


def entries(base):
    return [[str(i + base), str(j + base), DENSE[i][j]] for i, j in np.argwhere(A)]


def indexed(rows, labels=None):
    return [[str(label), *row] for label, row in zip(labels or range(99), rows, strict=False)]


def joined(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


TABLES = {
    "from 0": entries(0),
    "from 1": entries(1),
    "backwards": entries(1)[::-1],
    "named": [["row", "col", "value"], *entries(1)],
    "named otherwise": [["a", "b", "c"], *entries(0)],
    "reordered": [
        ["Value", "Column", "Row"],
        ["N/m", "-", "-"],
        *(row[::-1] for row in entries(1)),
    ],
    "indexed": indexed(entries(1)),
    "indexed and named": [["id", "i", "j", "v"], *indexed(entries(1))],
    "size line": [["4", "4", "10"], *entries(1)],
    "short size line": [["4", "4"], *entries(0)],
    "dense": DENSE,
    "dense, sized": [["4"], *DENSE],
    "dense, named": [NAMES, *DENSE],
    "dense, numbered": [list("0123"), *DENSE],
    "dense, indexed": indexed(DENSE),
    "dense, labelled": indexed(DENSE, NAMES),
    "pandas": [["", *"0123"], *indexed(DENSE)],
    "pandas, labelled": [["", *NAMES], *indexed(DENSE, NAMES)],
    "r": [NAMES, *indexed(DENSE, "1234")],
    "corner": [["dof", *"1234"], *indexed(DENSE, "1234")],
    "sorted otherwise": [["dof", *NAMES], *indexed(DENSE, NAMES)[::-1]],
    "nodes": [["", "10", "30", "20", "40"], *sorted(indexed(DENSE, [10, 30, 20, 40]))],
}
