"""Turning whatever holds a matrix into one checked CSR array."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from qiskit.quantum_info import Operator

from ..._util.limits import check_rows
from ..source import HERMITIAN_RTOL


def as_csr(matrix: Any) -> sp.csr_array:
    """Return a copy of a square matrix, as `finite_csr` leaves it."""
    if isinstance(matrix, Operator):
        matrix = matrix.data
    if not sp.issparse(matrix):
        given, matrix = matrix, np.asarray(matrix)
        if matrix.dtype.kind not in "biufc":
            raise TypeError(
                "matrix must be a scipy.sparse matrix or a numeric 2-D array, "
                f"not {type(given).__name__} of dtype {matrix.dtype}"
            )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"matrix must be square and 2-D, but its shape is {matrix.shape}")
    check_rows(matrix.shape[0])
    return finite_csr(matrix, copy=True)


def finite_csr(matrix: Any, copy: bool) -> sp.csr_array:
    """Return the matrix in double precision, with no duplicates and no stored zeros."""
    dtype = np.complex128 if matrix.dtype.kind == "c" else np.float64
    if sp.issparse(matrix) and matrix.format == "coo":
        # Widen first: duplicates would overflow if summed as small integers.
        result = sp.csr_array((matrix.data.astype(dtype), matrix.coords), shape=matrix.shape)
    elif sp.issparse(matrix):
        result = sp.csr_array(matrix, dtype=dtype, copy=copy)
    else:
        result = sp.csr_array(matrix.astype(dtype, copy=False))
    result.sum_duplicates()
    if not np.isfinite(result.data).all():
        index = int(np.argmin(np.isfinite(result.data)))
        raise ValueError(
            f"matrix entry {position(result, index)} is {result.data[index]}; "
            "every entry must be finite"
        )
    if not result.data.all():
        result.eliminate_zeros()
    return real_if_possible(result)


def real_if_possible(matrix: sp.csr_array) -> sp.csr_array:
    """Drop an imaginary part that is exactly zero."""
    if matrix.dtype.kind == "c" and not matrix.data.imag.any():
        return with_data(matrix, matrix.data.real)
    return matrix


def with_data(matrix: sp.csr_array, data: NDArray[Any]) -> sp.csr_array:
    """Return a matrix with other values in the same places, and no stored zeros."""
    result = sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
    result.eliminate_zeros()
    return result


def position(matrix: sp.csr_array, index: int) -> tuple[int, int]:
    """Return the row and column of a stored entry."""
    return int(np.searchsorted(matrix.indptr, index, side="right")) - 1, int(matrix.indices[index])


def round_off(matrix: Any) -> float:
    """Return the relative asymmetry that assembly in the matrix's precision may leave."""
    dtype = getattr(matrix, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "fc" and np.finfo(dtype).bits <= 32:
        return 1e-5
    return HERMITIAN_RTOL


def relocated(matrix: sp.csr_array, positions: NDArray[Any], size: int) -> sp.csr_array:
    """Move row and column i to `positions[i]` in a matrix of the given size."""
    entries, index = matrix.tocoo(), positions.astype(np.int32)
    return sp.csr_array((entries.data, (index[entries.row], index[entries.col])), (size, size))
