"""NumPy files. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._util.limits import check_bytes
from .contents import Contents, Variable, in_memory
from .text import check_claims


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Turn the many exceptions that a parser raises on a broken file into a `ValueError`."""
    try:
        yield
    except (ValueError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"it cannot be read as {kind}, and may be damaged ({error})") from None


def read_array(content: bytes) -> NDArray[Any]:
    """Return the array in a .npy file."""
    stream = io.BytesIO(content)
    with reporting_damage("a .npy file"):
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which are never loaded; use scipy.sparse.save_npz instead"
        )
    check_bytes(claimed := math.prod(shape) * dtype.itemsize)
    if claimed > len(content):
        raise ValueError(f"its header claims the shape {shape}, but it is truncated")
    return np.load(io.BytesIO(content), allow_pickle=False)


def read_arrays(content: bytes) -> dict[str, NDArray[Any]]:
    """Return the arrays in a .npz file."""
    with reporting_damage("a .npz file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        return {
            name.removesuffix(".npy"): read_array(archive.read(name)) for name in archive.namelist()
        }


def npz_contents(content: bytes) -> Contents:
    """Return the matrix from `scipy.sparse.save_npz`, or the arrays from `numpy.savez`."""
    arrays = read_arrays(content)
    if not {"format", "shape", "data"} <= arrays.keys():
        return in_memory(arrays)
    with reporting_damage("a sparse .npz file"):
        check_claims(arrays["shape"].tolist(), arrays["data"].size)
        matrix = sp.load_npz(io.BytesIO(content))
    return {"": Variable(matrix.shape, lambda: matrix)}
