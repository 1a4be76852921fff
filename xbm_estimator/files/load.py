"""Reading a matrix from a file, whose format is known by its content."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from .._util.limits import check_bytes
from .._util.progress import Progress
from ..observables.arrays import finite_csr
from .archives import unpack
from .binary import read_array, read_matlab, read_npz
from .harwell_boeing import HEADER, read_harwell_boeing
from .market import BANNER, read_market
from .text import as_text, at_line, check_claims

_HEAD_BYTES = 2**14


def load_matrix(path: str | os.PathLike[str]) -> sp.csr_array:
    """Read a matrix file, with both triangles filled in and duplicates summed.

    It reads Matrix Market, Harwell-Boeing, MATLAB, .npz and .npy files, compressed or not, and
    SuiteSparse's .tar.gz. Nothing is unpickled or written to disk.

    Returns:
        A `csr_array` of float64, or of complex128 if an entry is complex. It may have any shape.

    Raises:
        ValueError: The file is faulty, ambiguous or too large. The message names the file, the
            line if it has lines, and the cause.
    """
    file, member = Path(path), None
    try:
        with Progress(f"Loading {file.name}"):
            check_bytes(file.stat().st_size)
            content, member = unpack(file.read_bytes())
            return _read(content, (member or file.name).lower())
    except ValueError as error:
        where = f"{file} ({member})" if member else file
        raise ValueError(f"{where}: {error}") from None


def _read(content: bytes, name: str) -> sp.csr_array:
    if content.startswith(b"\x93NUMPY"):
        return _checked(read_array(content))
    if content.startswith(b"PK\x03\x04"):
        return _checked(read_npz(content))
    # MATLAB's version 4 has no magic bytes.
    if content.startswith(b"MATLAB ") or (name.endswith(".mat") and b"\0" in content[:4]):
        return _checked(read_matlab(content))
    text = as_text(content)
    if banner := BANNER.search(text, 0, _HEAD_BYTES):
        matrix = read_market(text, banner)
    elif header := HEADER.search(text, 0, _HEAD_BYTES):
        matrix = read_harwell_boeing(text, header)
    else:
        raise at_line(
            1,
            "there is no '%%MatrixMarket' banner or Harwell-Boeing header, and the file is not a "
            "MATLAB, .npz or .npy file either",
        )
    return finite_csr(matrix, copy=False)


def _checked(matrix: Any) -> sp.csr_array:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise ValueError(
            f"it holds a {matrix.ndim}-D array of {matrix.dtype}, not a numeric matrix"
        )
    check_claims(matrix.shape, 0)
    if hasattr(matrix, "check_format"):
        # SciPy trusts stored indices, and would read out of bounds.
        matrix.check_format(full_check=True)
    return finite_csr(matrix, copy=False)
