"""NumPy and MATLAB files. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._util.limits import check_bytes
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


def read_npz(content: bytes) -> Any:
    """Return the matrix from `scipy.sparse.save_npz`, or the only one from `numpy.savez`."""
    arrays = read_arrays(content)
    if not {"format", "shape", "data"} <= arrays.keys():
        return _sole_matrix(arrays)
    with reporting_damage("a sparse .npz file"):
        check_claims(arrays["shape"].tolist(), arrays["data"].size)
        return sp.load_npz(io.BytesIO(content))


def read_matlab(content: bytes) -> Any:
    """Return SuiteSparse's `Problem.A`, or else the file's only matrix."""
    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("MATLAB's 7.3 format is HDF5, which is not read; save it again with -v7")
    with reporting_damage("a MATLAB file"):
        for _, shape, kind in scipy.io.whosmat(io.BytesIO(content)):
            check_claims(shape, 0 if kind == "sparse" else math.prod(shape))
        variables = scipy.io.loadmat(io.BytesIO(content), spmatrix=False)
    problem = variables.get("Problem")
    if isinstance(problem, np.ndarray) and "A" in (problem.dtype.names or ()) and problem.size == 1:
        return problem["A"].item()
    return _sole_matrix(variables)


def _sole_matrix(variables: dict[str, Any]) -> Any:
    numeric = {
        name: value
        for name, value in variables.items()
        if getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biufc"
    }
    # Scalars and vectors beside a matrix are not candidates.
    found = {name: value for name, value in numeric.items() if min(value.shape) > 1} or numeric
    if len(found) != 1:
        raise ValueError(
            f"it holds {len(found)} matrices {sorted(found)}, not one; read the one you want with "
            "scipy.io.loadmat or numpy.load"
        )
    return found.popitem()[1]
