"""Fitting how much of each class's magnitude to trade with the diagonal: the method's λ."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from .._util.bits import Floats, Ints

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
        strata: The stratum of each row, in rising order. Each has a row.
        steps: How far one shot on each term's largest entry moves the estimate at λ = 1.

    Returns:
        Shape (2, terms). Each half's λ must be applied to the other half, which keeps out bias.
    """
    count, size = int(strata[-1]) + 1, controls.shape[1]
    starts = np.searchsorted(strata, np.arange(count + 1))
    lengths, sizes = np.diff(starts), np.add.reduceat(counts, starts[:-1], axis=1)
    squares = sizes.sum(axis=0, dtype=float) ** 2
    row_squares = np.repeat(squares, lengths)
    rows, entries = controls.indices, controls.data
    by_row, totals = controls.tocsr(), _Totals(controls, strata[rows], count)
    folds = np.zeros((2, size))
    for half, seen in enumerate(counts):
        means = np.add.reduceat(seen * values, starts[:-1]) / sizes[half]
        centred, weights = values - np.repeat(means, lengths), seen / row_squares
        weighted = entries * weights.take(rows)
        left = sp.csr_array((weighted, rows, controls.indptr), shape=controls.shape[::-1])
        gram = (left @ by_row).toarray() - totals.outer(weighted, squares / sizes[half])
        variance = float(np.einsum("i,i,i->", weights, centred, centred))
        folds[half] = _solve(gram, -(left @ centred), steps**2, variance)
    return folds


class _Totals:
    """The part of the Gram matrix that comes from the strata's means."""

    def __init__(self, controls: sp.csc_array, strata: Ints, count: int) -> None:
        # A column's entries come in a few runs, each within one stratum.
        edges = np.union1d(np.flatnonzero(strata[1:] != strata[:-1]) + 1, controls.indptr)
        self._runs, self._shape = edges[:-1], (count, controls.shape[1])
        self._places = strata[self._runs], np.searchsorted(controls.indptr, self._runs, "right") - 1

    def outer(self, entries: Floats, factors: Floats) -> Floats:
        (strata, columns), (count, size) = self._places, self._shape
        scaled = np.add.reduceat(entries, self._runs) * np.sqrt(factors)[strata]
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
