"""Qiskit's own observables: sums of strings of Paulis and one-qubit projectors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from ..._util.bits import num_words
from ..base import Observable, Part
from ..source import Source, fingerprint
from .source import PauliSource, Strings

PAULI_TYPES = (str, Pauli, SparsePauliOp, SparseObservable, Mapping)
# An imaginary part is round-off below these shares of its own coefficient or of the largest. Qiskit
# drops one below 1e-8 at any scale.
_OWN_RTOL, _LARGEST_RTOL = 1e-7, 1e-8


@dataclass(frozen=True)
class Letters:
    """A snapshot of a `SparseObservable`'s arrays."""

    num_qubits: int
    coeffs: NDArray[np.complex128]
    letters: NDArray[np.uint8]
    indices: NDArray[np.int64]
    boundaries: NDArray[np.int64]

    @classmethod
    def of(cls, observable: Any) -> Letters:
        """Read any form that Qiskit's estimators accept, keeping every term however small."""
        sparse = _as_sparse_observable(observable)
        return cls(
            sparse.num_qubits,
            np.array(sparse.coeffs, dtype=complex),
            np.array(sparse.bit_terms, dtype=np.uint8),
            np.array(sparse.indices, dtype=np.int64),
            np.array(sparse.boundaries, dtype=np.int64),
        )

    def digest(self) -> str:
        """Return a fingerprint of the content."""
        return fingerprint(*vars(self).values())


class PauliObservable(Observable):
    """A sum of strings, stored on the qubits that it acts on."""

    def __init__(self, given: Letters, *, hermitian: bool = True) -> None:
        if not np.isfinite(given.coeffs).all():
            raise ValueError("the observable has a NaN or infinite coefficient; all must be finite")
        support, indices = np.unique(given.indices, return_inverse=True)
        super().__init__(len(support), hermitian)
        self._letters = replace(given, num_qubits=len(support), indices=indices)
        # Qiskit's convention: a Pauli observable names the circuit's own qubits.
        self._qubits, self._laid_out = tuple(support.tolist()), True
        self._resize(given.num_qubits)

    def _resize(self, width: int) -> None:
        self.num_qubits = width

    def _build_source(self) -> Source:
        given = self._letters
        count, width = len(given.coeffs), num_words(given.num_qubits)
        owners = np.repeat(np.arange(count), np.diff(given.boundaries))
        ones = np.uint64(1) << (given.indices % 64).astype(np.uint64)
        # The bits of a SparseObservable letter, lowest first: Z, X, projector on -1, on +1.
        planes = np.zeros((count, 4, width), dtype=np.uint64)
        for plane in range(4):
            chosen = given.letters >> plane & 1 == 1
            places = (owners[chosen], plane, given.indices[chosen] // 64)
            np.bitwise_or.at(planes, places, ones[chosen])
        coeffs = _sum_duplicates(planes.reshape(count, 4 * width), given.coeffs)
        if self._hermitian:
            floor = _LARGEST_RTOL * abs(given.coeffs).max(initial=0)
            faults = abs(coeffs.imag) > np.maximum(_OWN_RTOL * abs(coeffs), floor)
            if faults.any():
                raise ValueError(
                    "Non-Hermitian input observable: it has the coefficient "
                    f"{coeffs[faults.argmax()]}. For its complex expectation value, pass "
                    "MatrixObservable(op, hermitian=False); or, if it is too wide for a matrix, "
                    "estimate the real and imaginary coefficients as two observables"
                )
            coeffs = coeffs.real
        z, x, minus, plus = planes.transpose(1, 0, 2)
        strings = Strings(given.num_qubits, x, z, minus | plus, minus, coeffs)
        return PauliSource.by_class(strings)

    def _build_transition(self, part: Part) -> PauliObservable:
        given = self._letters
        own = SparseObservable.from_raw_parts(*vars(given).values())
        # 2|0⟩⟨1| = X + iY, and every string is Hermitian.
        joined = Letters.of(SparseObservable.from_list([("X", 1), ("Y", 1j)]).tensor(own))
        coeffs = {"both": joined.coeffs, "real": joined.coeffs.real, "imag": joined.coeffs.imag}
        return PauliObservable(
            replace(joined, coeffs=coeffs[part].astype(complex)), hermitian=part != "both"
        )


def _sum_duplicates(keys: NDArray[np.uint64], coeffs: NDArray[Any]) -> NDArray[Any]:
    """Move each string's total to its first copy.

    The copies stay, at zero, so that the qubit-wise grouping sees the list that Qiskit's would.
    """
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    totals = np.zeros_like(coeffs)
    np.add.at(totals, first[inverse.ravel()], coeffs)
    return totals


def _as_sparse_observable(observable: Any) -> SparseObservable:
    if isinstance(observable, Mapping):
        if not observable:
            raise ValueError("an empty dict has no width; write zero as {'II': 0}")
        pairs = []
        for basis, coeff in observable.items():
            if isinstance(basis, Pauli):
                pairs.append((Pauli((basis.z, basis.x)).to_label(), (-1j) ** basis.phase * coeff))
            elif isinstance(basis, str):
                pairs.append((basis, coeff))
            else:
                raise TypeError(f"Invalid observable basis type: {type(basis)}")
        return SparseObservable.from_list(pairs)
    if isinstance(observable, SparsePauliOp) and observable.coeffs.dtype == object:
        if observable.parameters:
            raise TypeError("the observable has unbound parameters; call assign_parameters first")
        observable = SparsePauliOp(observable.paulis, observable.coeffs.astype(complex))
    return observable if isinstance(observable, SparseObservable) else SparseObservable(observable)
