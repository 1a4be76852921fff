"""SciPy's answers for --check. They are worked out after the search, which never sees them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, eigh

# The first shift, over the least K_ii / M_ii. It is far above round-off and costs no digit shown.
_LEAST_SHIFT = 1e-4
_MOST_TRIES = 100


def lowest_by_scipy(
    stiffness: sp.csr_array, mass: sp.csr_array | None, count: int
) -> NDArray[np.float64]:
    """Return the lowest eigenvalues, rising.

    M may be singular and K indefinite, so it solves M x = μ (K + shift M) x, with a shift that
    makes the right side positive definite.
    """
    rows = stiffness.shape[0]
    left = np.eye(rows) if mass is None else mass.toarray()
    sizes, masses = abs(stiffness).max(axis=1).toarray(), left.diagonal().real
    both = (sizes > 0) & (masses > 0)
    shift = _LEAST_SHIFT * (np.min(sizes[both] / masses[both]) if both.any() else 1)
    for _ in range(_MOST_TRIES):
        if _is_definite(stiffness.toarray() + shift * left):
            right = stiffness.toarray() + 2 * shift * left
            inverses = eigh(left, right, eigvals_only=True)[::-1][:count]
            return 1 / inverses - 2 * shift
        shift *= 4
    raise ValueError("SciPy finds no lowest mode: no shift makes K + shift M positive definite")


def solution_by_scipy(matrix: sp.csr_array, load: NDArray[Any]) -> NDArray[Any]:
    """Return the x of matrix x = load."""
    return sp.linalg.spsolve(sp.csc_array(matrix, dtype=np.result_type(matrix.dtype, load)), load)


def _is_definite(matrix: NDArray[Any]) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except LinAlgError:
        return False
    return True
