"""A stored matrix as a Qiskit operator."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from qiskit.quantum_info import Pauli, SparsePauliOp

from ..._util.bits import to_words, xor_span
from ..._util.limits import MAX_DENSE_QUBITS, check_rows
from ..base import LinearObservable, Part, as_scalar
from ..source import Source
from .arrays import as_csr, relocated, round_off
from .source import MatrixSource


class MatrixObservable(LinearObservable):
    """A sparse matrix as an observable. Bit j of an index is qubit j, as in `Statevector`.

    Sums, multiples, products (`@`, `compose`), tensor products and adjoints stay sparse. The
    result has `hermitian=False` if an operand has. Adding a number adds that multiple of the
    identity.

    Duplicate entries are summed. An entry may differ from its mirror by 1e-10 of the largest entry
    in their two rows (1e-5 for single precision), and the Hermitian part is then measured.

    Args:
        matrix: Any scipy.sparse matrix, 2-D array or `Operator` of size 2^n. It is copied.
        hermitian: If true, a matrix that is not Hermitian is refused when it is run or planned.
            If false, any matrix is taken and the expectation value is complex.

    Raises:
        TypeError: If `matrix` does not hold numbers.
        ValueError: If it is not square, its size is not a power of two or is past the limit, or an
            entry is not finite.
    """

    def __init__(self, matrix: Any, *, hermitian: bool = True) -> None:
        self._tolerance: float = getattr(matrix, "_tolerance", round_off(matrix))
        # How many low qubits number the unknowns of a node. It steers folding, never the value.
        self._node_bits: int = getattr(matrix, "_node_bits", 0)
        if isinstance(matrix, LinearObservable | SparsePauliOp | Pauli):
            check_rows(2**matrix.num_qubits)
            matrix = matrix.to_matrix(sparse=True)
        self._matrix = as_csr(matrix)
        size = self._matrix.shape[0]
        if size < 2 or size & (size - 1):
            raise ValueError(
                f"matrix is {size} × {size}, not a power of two from 2 up; pad it with embed()"
            )
        super().__init__(size.bit_length() - 1, hermitian)

    def to_matrix(self, sparse: bool = False) -> Any:
        """Write out the matrix.

        Args:
            sparse: Whether to return a `csr_matrix` in place of a dense array.

        Returns:
            A copy of the matrix on all `num_qubits` qubits.

        Raises:
            ValueError: If that is past the limit for a stored or a dense matrix.
        """
        check_size(self.num_qubits, sparse)
        matrix = self._matrix
        if self._qubits != tuple(range(self.num_qubits)):
            idle = sorted(set(range(self.num_qubits)) - set(self._qubits))
            columns = to_words((1 << qubit for qubit in (*self._qubits, *idle)), 1)
            matrix = sp.kron(sp.eye_array(2 ** len(idle)), matrix, format="csr")
            matrix = relocated(matrix, xor_span(columns)[:, 0], matrix.shape[0])
        # NumPyMinimumEigensolver reports aux values of 0 for a csr_array.
        return sp.csr_matrix(matrix, copy=True) if sparse else matrix.toarray()

    def conjugate(self) -> MatrixObservable:
        """Conjugate every entry.

        Returns:
            A new observable with the same layout.
        """
        return self._like(self._derive(self._matrix.conj()))

    def transpose(self) -> MatrixObservable:
        """Swap rows and columns.

        Returns:
            A new observable with the same layout.
        """
        return self._like(self._derive(self._matrix.T))

    def compose(self, other: Any, qargs: Any = None, front: bool = False) -> MatrixObservable:
        """Multiply by another operator.

        Args:
            other: Another observable, a `SparsePauliOp`, or a matrix of size 2^n.
            qargs: Not supported; it must be None.
            front: Whether `other` acts first.

        Returns:
            The matrix product `other @ self`, or `self @ other` if `front`.

        Raises:
            ValueError: If the two differ in width or layout.
        """
        other = _operand(other)
        self._check_partner(other, qargs)
        left, right = (self, other) if front else (other, self)
        return self._like(self._derive(left._matrix @ right._matrix, other))

    def tensor(self, other: Any) -> MatrixObservable:
        """Take the tensor product.

        Args:
            other: Another observable, a `SparsePauliOp`, or a matrix of size 2^n.

        Returns:
            self ⊗ other, with `other` on the low qubits.

        Raises:
            ValueError: If the product is past the limit for a stored matrix.
        """
        other = _operand(other)
        check_rows(2 ** (self.num_qubits + other.num_qubits))
        factors = (self.to_matrix(sparse=True), other.to_matrix(sparse=True))
        return self._derive(sp.kron(*factors, format="csr"), other)

    def expand(self, other: Any) -> MatrixObservable:
        """Take the tensor product in the reverse order.

        Args:
            other: Another observable, a `SparsePauliOp`, or a matrix of size 2^n.

        Returns:
            other ⊗ self, with `other` on the high qubits.

        Raises:
            ValueError: If the product is past the limit for a stored matrix.
        """
        return _operand(other).tensor(self)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MatrixObservable)
            and (self.num_qubits, self._qubits) == (other.num_qubits, other._qubits)
            and not (self._matrix != other._matrix).nnz
        )

    def __repr__(self) -> str:
        return (
            f"MatrixObservable({self.num_qubits} qubits, {self._matrix.nnz:,} entries, "
            f"hermitian={self._hermitian})"
        )

    def _add(self, other: Any, qargs: Any = None) -> MatrixObservable:
        other = _operand(other)
        self._check_partner(other, qargs)
        return self._like(self._derive(self._matrix + other._matrix, other))

    def _multiply(self, other: Any) -> MatrixObservable:
        return self._like(self._derive(as_scalar(other) * self._matrix))

    def _derive(self, matrix: Any, other: MatrixObservable | None = None) -> MatrixObservable:
        other = self if other is None else other
        result = MatrixObservable(matrix, hermitian=self._hermitian and other._hermitian)
        result._tolerance = max(self._tolerance, other._tolerance)
        result._node_bits = max(self._node_bits, other._node_bits)
        return result

    def _norm_bound(self) -> float:
        magnitudes = abs(self._matrix)
        return float(np.sqrt(magnitudes.sum(axis=0).max()) * np.sqrt(magnitudes.sum(axis=1).max()))

    def _shifted(self, value: complex) -> MatrixObservable:
        return self._like(self._derive(self._matrix + value * sp.eye_array(self._matrix.shape[0])))

    def _build_times_z(self) -> MatrixObservable:
        check_rows(2 * self._matrix.shape[0])
        return self._derive(sp.block_diag([self._matrix, -self._matrix], format="csr"))

    def _build_source(self) -> Source:
        return MatrixSource(self._matrix, self._hermitian, self._tolerance, self._node_bits)

    def _build_transition(self, part: Part) -> MatrixObservable:
        corner = sp.kron([[0, 1], [0, 0]], self._matrix, format="csr")
        if part == "both":
            return MatrixObservable(2 * corner, hermitian=False)
        corner = corner if part == "real" else -1j * corner
        return MatrixObservable(corner + corner.conj().T)


def check_size(num_qubits: int, sparse: bool) -> None:
    """Refuse to write out a matrix that is too large."""
    check_rows(2**num_qubits)
    if not sparse and num_qubits > MAX_DENSE_QUBITS:
        raise ValueError(
            f"a dense matrix has at most {MAX_DENSE_QUBITS} qubits, not {num_qubits}; "
            "call to_matrix(sparse=True)"
        )


def _operand(other: Any) -> MatrixObservable:
    if isinstance(other, MatrixObservable):
        return other
    return MatrixObservable(other, hermitian=getattr(other, "_hermitian", True))
