"""What a factorization tells of a matrix: its rigid motions, or a shift that makes it definite.

All of it is classical. The factors fill in, so they are dense; the limit on rows keeps them small.
"""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._util.bits import Floats, Ints
from .cholesky import inverse_factor

# On a unit diagonal, less energy than this times a motion's squared norm is round-off.
ROUND_OFF = 1e-13
# A shift that barely passes would leave the matrix nearly singular.
_SHIFT_MARGIN = 1.25

NO_LOWEST_MODE = (
    "some motion has no mass and no positive stiffness, so no mode is the lowest. Hold or remove "
    "massless mechanisms, and eliminate Lagrange multipliers"
)


def null_space(matrix: sp.csr_array) -> tuple[NDArray[Any], Ints] | None:
    """Return the motions without energy and a row that holds each, or None if any is negative."""
    diagonal = matrix.diagonal().real
    if (diagonal[np.diff(matrix.indptr) > 0] <= 0).any():
        return None
    scales = np.where(diagonal > 0, diagonal, 1) ** -0.5
    unit = sp.diags_array(scales) @ matrix @ sp.diags_array(scales)
    columns, pivots = inverse_factor(unit.toarray())
    count = _count_sound(columns)
    columns, rows = columns[:, :count], pivots[count:]
    motions = -columns @ (unit[rows] @ columns).conj().T
    motions[rows, np.arange(len(rows))] = 1
    norms = np.linalg.norm(motions, axis=0)
    if (abs(motions.conj().T @ (unit @ motions)) > 2 * ROUND_OFF * np.outer(norms, norms)).any():
        return None
    return scales[:, None] * motions, rows


def is_definite(matrix: sp.csr_array) -> bool:
    """Tell whether a Hermitian matrix is positive definite, beyond round-off."""
    found = null_space(matrix)
    return found is not None and not len(found[1])


def rank(mass: sp.csr_array) -> int:
    """Return how many independent motions have mass."""
    diagonal = mass.diagonal().real
    scales = sp.diags_array(np.where(diagonal > 0, diagonal, 1) ** -0.5)
    columns, _ = inverse_factor((scales @ mass @ scales).toarray())
    return _count_sound(columns)


def find_shift(stiffness: sp.csr_array, mass: sp.csr_array) -> float:
    """Return a shift that makes K + shift M positive definite: the least of a doubling series."""
    sizes, masses = abs(stiffness).max(axis=1).toarray(), mass.diagonal().real
    both = (sizes > 0) & (masses > 0)
    ratios = sizes[both] / masses[both] if both.any() else np.array([sizes.max() / masses.max()])
    # Far above every row's own quotient, the stiffness would be lost in round-off.
    low, high = np.log2(ROUND_OFF * ratios.min()), np.log2(ratios.max() / np.sqrt(ROUND_OFF))
    shifts: Floats = 2 ** np.arange(low, high)
    first = bisect_left(shifts, True, key=lambda shift: is_definite(stiffness + shift * mass))
    if first == len(shifts):
        raise ValueError(NO_LOWEST_MODE)
    return _SHIFT_MARGIN * float(shifts[first])


def _count_sound(columns: NDArray[Any]) -> int:
    """Return how many columns of unit energy come before the first that round-off has blown up."""
    return int(np.cumprod(ROUND_OFF * (abs(columns) ** 2).sum(axis=0) < 1).sum())
