"""Fitting how much of each class's magnitude to trade with the diagonal: the method's λ."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from ..bits import Floats, Ints

# The ridge, counted in shots that hit a term's largest entry. It pulls each λ towards a common one
# and that towards 0, so a term with few shots follows the rest and a run with few does no harm.
_OWN_RIDGE = 8.0
_COMMON_RIDGE = 2.0
# Past this many terms, conjugate gradients are far quicker than a factorization.
_MOST_DIRECT = 96


def fit_folds(
    values: Floats, controls: sp.csc_array, counts: Ints, strata: Ints, steps: Floats
) -> Floats:
    """Return the λ that minimizes the variance of `values + controls @ λ`, for each half.

    Args:
        values: One for each row of outcomes.
        controls: Shape (rows, terms).
        counts: How often each half saw each row: shape (2, rows).
        strata: The stratum of each row.
        steps: How far one shot on each term's largest entry moves the estimate at λ = 1.

    Returns:
        Shape (2, terms). Each half's λ must be applied to the other half, which keeps out bias.
    """
    count, size = int(strata[-1]) + 1, controls.shape[1]
    shots = np.bincount(strata, counts.sum(axis=0), count)
    rows, entries = controls.indices, controls.data
    columns = np.repeat(np.arange(size), np.diff(controls.indptr))
    by_row, totals = controls.tocsr(), _Totals(strata[rows], columns, count, size)
    folds = np.zeros((2, size))
    for half, seen in enumerate(counts):
        sizes = np.bincount(strata, seen, count)
        centred = values - (np.bincount(strata, seen * values, count) / sizes)[strata]
        weights = seen / (shots**2)[strata]
        weighted = entries * weights[rows]
        left = sp.csr_array((weighted, rows, controls.indptr), shape=controls.shape[::-1])
        gram = (left @ by_row).toarray() - totals.outer(weighted, shots**2 / sizes)
        pull = -(left @ centred)
        folds[half] = _solve(gram, pull, steps**2, float(np.dot(weights, centred**2)))
    return folds


class _Totals:
    """The part of the Gram matrix that comes from the strata's means."""

    def __init__(self, strata: Ints, columns: Ints, count: int, size: int) -> None:
        self._places, self._shape = (strata, columns), (count, size)

    def outer(self, entries: Floats, factors: Floats) -> Floats:
        (strata, columns), (count, size) = self._places, self._shape
        scaled = entries * np.sqrt(factors)[strata]
        if count * size <= 2**14:
            sums = np.bincount(strata * size + columns, scaled, count * size).reshape(self._shape)
            return np.einsum("si,sj->ij", sums, sums)
        sparse = sp.csr_array((scaled, self._places), shape=self._shape)
        return (sparse.T @ sparse).toarray()


def _solve(gram: Floats, pull: Floats, unit: Floats, variance: float) -> Floats:
    if not variance > 0 or not unit.max() > 0:
        return np.zeros(len(pull))
    # Without this, terms too light to matter would make the system singular.
    unit = np.maximum(unit, 1e-9 * np.maximum(unit.max(), gram.diagonal()))
    common = pull.sum() / (abs(gram.sum()) + _COMMON_RIDGE * unit.max())
    rest = pull - common * gram.sum(axis=1)

    def ridged(strength: float) -> Floats:
        system = gram + np.diag(_OWN_RIDGE * strength * unit)
        if len(rest) <= _MOST_DIRECT:
            return common + np.linalg.solve(system, rest)
        # Any λ is unbiased, so stopping early could only cost some variance.
        scaling = sp.diags_array(1 / system.diagonal())
        return common + cg(system, rest, rtol=1e-6, maxiter=200, M=scaling)[0]

    folds = ridged(1.0)
    # Where nearly all the variance is gone there is little noise left to guard against, and the
    # full ridge would only keep λ from cancelling exactly.
    left = 1 + float(folds @ (gram @ folds - 2 * pull)) / variance
    return folds if left > 0.1 else ridged(max(10 * left, 1e-3))
