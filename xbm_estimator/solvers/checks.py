"""Refusing input that has no answer, before any shot is spent."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from .._util.limits import MAX_SOLVER_ROWS
from ..embedding.definite import is_definite
from ..observables.base import LinearObservable
from ..observables.matrix.arrays import as_csr, round_off

OPERATORS = (LinearObservable, SparsePauliOp, SparseObservable, Pauli)
# A file printed to six digits may be this far from Hermitian, and its singular mass this
# far from semi-definite.
_PRINTED_ASYMMETRY, _PRINTED_NEGATIVE_MASS = 1e-6, 1e-4


def as_relative_precision(precision: Any) -> float:
    """Return a relative precision."""
    if isinstance(precision, bool) or not isinstance(precision, Real):
        raise TypeError(f"precision must be a number, not {precision!r}")
    if not 0 < float(precision) < 1:
        raise ValueError(
            f"precision is relative, such as 0.01 for 1%, so it must lie between 0 and 1, not "
            f"{precision!r}"
        )
    return float(precision)


def count_rows(given: Any) -> int:
    """Return the rows of a matrix or operator, without writing it out."""
    if isinstance(given, OPERATORS):
        return int(2**given.num_qubits)
    shape = given.shape if sp.issparse(given) else np.shape(given)
    return shape[0] if shape else 0


def to_sparse(given: Any) -> sp.csr_array:
    """Write out a matrix or operator."""
    if isinstance(given, SparseObservable):
        given = SparsePauliOp.from_sparse_observable(given)
    return as_csr(given.to_matrix(sparse=True) if isinstance(given, OPERATORS) else given)


def as_hermitian(name: str, given: Any) -> sp.csr_array:
    """Return a matrix or operator as a sparse matrix that is exactly Hermitian."""
    if (rows := count_rows(given)) > MAX_SOLVER_ROWS:
        raise ValueError(
            f"the {name} has {rows:,} rows and the solvers' limit is {MAX_SOLVER_ROWS:,}; coarsen "
            "the model, or give lowest_modes an ansatz of your own and precondition=None"
        )
    try:
        matrix = to_sparse(given)
    except (TypeError, ValueError) as error:
        raise type(error)(f"the {name} cannot be used: {error}") from None
    if np.iscomplexobj(matrix) and 2 * rows > MAX_SOLVER_ROWS:
        raise ValueError(
            f"the {name} has {rows:,} complex rows, and the solvers' limit for those is "
            f"{MAX_SOLVER_ROWS // 2:,}; coarsen the model"
        )
    if not matrix.nnz:
        raise ValueError(f"the {name} is zero")
    gaps, largest = abs(matrix - matrix.conj().T).tocoo(), abs(matrix).max(axis=1).toarray()
    # The smaller row sets the scale, so that a penalty hides no fault beside it.
    scales = np.minimum(largest[gaps.row], largest[gaps.col])
    scales += _PRINTED_ASYMMETRY * np.quantile(largest, 0.5, method="lower")
    if (faults := gaps.data > max(_PRINTED_ASYMMETRY, round_off(given)) * scales).any():
        row, column = gaps.row[faults][0], gaps.col[faults][0]
        raise ValueError(
            f"the {name} is not Hermitian: entry ({row}, {column}) is {matrix[row, column]:g} and "
            f"its mirror is {matrix[column, row]:g}. Does the file hold one triangle only?"
        )
    return as_csr((matrix + matrix.conj().T) / 2)


def as_pair(stiffness: Any, mass: Any) -> tuple[sp.csr_array, sp.csr_array]:
    """Return K and M, which is the identity if none is given."""
    stiffness = as_hermitian("stiffness matrix", stiffness)
    rows = stiffness.shape[0]
    if mass is None:
        return stiffness, sp.eye_array(rows, format="csr")
    mass = as_hermitian("mass matrix", mass)
    if mass.shape != stiffness.shape:
        raise ValueError(
            f"the mass matrix must be {rows} × {rows}, as the stiffness is, not "
            f"{mass.shape[0]} × {mass.shape[0]}"
        )
    massless = np.diff(mass.indptr) == 0
    if (idle := massless & (np.diff(stiffness.indptr) == 0)).any():
        raise ValueError(f"row {idle.argmax()} has neither stiffness nor mass; remove it")
    slack = _PRINTED_NEGATIVE_MASS * abs(mass.diagonal()) + massless
    if not is_definite(mass + sp.diags_array(slack)):
        raise ValueError(
            "the mass matrix is indefinite: some motion has negative kinetic energy. Check the "
            "densities and inertias, and that the stiffness comes first"
        )
    return stiffness, mass


def as_columns(name: str, given: Any, rows: int, skip_missing: bool = False) -> NDArray[Any]:
    """Return one vector or several as columns of floats or complex numbers.

    Args:
        skip_missing: Leave out columns of NaN, which stand for modes that a search never reached.
    """
    columns = np.asarray(given.toarray() if sp.issparse(given) else given)
    if columns.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not be a {type(given).__name__}")
    if columns.ndim not in (1, 2) or len(columns) != rows:
        raise ValueError(f"{name} must have {rows} rows, but its shape is {columns.shape}")
    columns = columns.reshape(rows, -1)
    if skip_missing:
        columns = columns[:, ~np.isnan(columns).all(axis=0)]
    if not np.isfinite(columns).all():
        raise ValueError(f"every element of {name} must be finite")
    if not columns.any(axis=0).all():
        raise ValueError(f"{name} is zero" + " in one of its columns" * (columns.shape[1] > 1))
    return columns.astype(complex) if columns.imag.any() else columns.real.astype(float)
