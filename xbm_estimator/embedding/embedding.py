"""Fitting a matrix of any size onto qubits."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._util.bits import Ints
from ..observables.arrays import as_csr, relocated, round_off
from ..observables.base import as_scalar
from ..observables.matrix import MatrixObservable
from .ordering import best_positions, gray


class Embedding:
    """A placement of a matrix's rows on basis states. `embed` returns one.

    Attributes:
        observable: The matrix, reordered and padded.
        positions: `positions[i]` is the basis state that holds row i. It is read-only.
    """

    def __init__(
        self,
        matrix: sp.csr_array,
        positions: Ints,
        pad_value: Any,
        hermitian: bool,
        tolerance: float,
    ) -> None:
        self.positions = positions
        self.positions.setflags(write=False)
        self._size, self._hermitian = 2 ** _num_qubits(len(positions)), hermitian
        self.observable = self._padded(matrix, pad_value, tolerance)

    def embed_matrix(self, other: Any) -> MatrixObservable:
        """Place another matrix of the same size, padded with the mean of its own diagonal."""
        matrix = as_csr(other)
        if matrix.shape[0] != len(self.positions):
            raise ValueError(
                f"the matrix must have {len(self.positions)} rows, not {matrix.shape[0]}"
            )
        return self._padded(matrix, None, round_off(other))

    def embed_vector(self, v: ArrayLike) -> NDArray[Any]:
        """Place a vector, with zeros on the padding. It is not normalized."""
        vector = _as_vector(v, len(self.positions))
        result = np.zeros(self._size, dtype=np.result_type(vector, float))
        result[self.positions] = vector
        return result

    def extract_vector(self, amplitudes: ArrayLike) -> NDArray[Any]:
        """Return a state's amplitudes in the matrix's own numbering, without the padding's."""
        return _as_vector(amplitudes, self._size)[self.positions]

    def __repr__(self) -> str:
        return f"Embedding({len(self.positions):,} rows on {self.observable.num_qubits} qubits)"

    def _padded(self, matrix: sp.csr_array, pad_value: Any, tolerance: float) -> MatrixObservable:
        if pad_value is None:
            # Zero would be a false eigenvalue. This lies between the extreme ones, of one matrix
            # and of a stiffness and mass pair alike.
            pad_value = matrix.diagonal().mean()
            pad_value = pad_value.real if self._hermitian else pad_value
        padding = np.full(self._size, pad_value)
        padding[self.positions] = 0
        whole = relocated(matrix, self.positions, self._size) + sp.diags_array(padding, dtype=None)
        observable = MatrixObservable(whole, hermitian=self._hermitian)
        observable._tolerance = tolerance
        return observable


def embed(
    matrix: Any,
    *,
    order: str | ArrayLike = "auto",
    pad_value: complex | None = None,
    hermitian: bool = True,
) -> Embedding:
    """Put a square matrix of any size on the fewest qubits that hold it.

    Args:
        matrix: Any scipy.sparse matrix or 2-D array.
        order: "auto" searches for the placement with the fewest classes. It is deterministic and
            never worse than "natural", which puts row i on state i. "gray" needs no CNOT for a
            tridiagonal matrix. An array gives the state of each row.
        pad_value: The diagonal of the unused states. By default, the mean of the matrix's diagonal.
        hermitian: As for `MatrixObservable`.
    """
    stored = as_csr(matrix)
    if pad_value is not None:
        try:
            pad_value = as_scalar(pad_value)
        except (TypeError, ValueError):
            raise ValueError(f"pad_value must be a finite number, not {pad_value!r}") from None
    return Embedding(stored, _positions(stored, order), pad_value, hermitian, round_off(matrix))


def _num_qubits(rows: int) -> int:
    return max(1, (rows - 1).bit_length())


def _positions(matrix: sp.csr_array, order: str | ArrayLike) -> Ints:
    rows = matrix.shape[0]
    if isinstance(order, str):
        if order not in ("auto", "natural", "gray"):
            raise ValueError(f"order must be 'auto', 'natural', 'gray' or an array, not {order!r}")
        if order == "auto":
            return best_positions(matrix, _num_qubits(rows))
        return np.arange(rows) if order == "natural" else gray(np.arange(rows))
    positions, size = np.asarray(order), 2 ** _num_qubits(rows)
    if not (
        positions.shape == (rows,)
        and positions.dtype.kind in "iu"
        and 0 <= positions.min() <= positions.max() < size
        and len(np.unique(positions)) == rows
    ):
        raise ValueError(f"order must hold {rows} different integers from 0 to {size - 1}")
    return positions.astype(np.int64)


def _as_vector(given: Any, length: int) -> NDArray[Any]:
    shape = given.shape if sp.issparse(given) else np.shape(given)
    # `load_matrix` returns a load vector as a sparse column.
    if shape not in ((length,), (length, 1)):
        raise ValueError(f"the vector must have {length} elements, but its shape is {shape}")
    return np.asarray(given.toarray() if sp.issparse(given) else given).ravel()
