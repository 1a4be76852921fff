"""Extrapolating values measured under amplified noise to none."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from .._util.bits import Floats, to_words
from ..planning.plan import Member
from .estimate import Estimate

# A decay shows only in values this many errors from where it ends.
_LEAST_SIGNAL = 3.0
# A fit that passes on more than this multiple of a line's error has failed.
_MOST_ERROR = 10.0


class Extrapolated(NamedTuple):
    """The value at zero noise, and the fit that gave it.

    Attributes:
        curves: Shape (..., 2, fits, points): values and errors of every fit that was asked for, at
            zero and at each noise factor. NaN where a fit failed.
    """

    estimate: Estimate
    used: NDArray[np.object_]
    curves: NDArray[Any]


def level_shares(factors: Sequence[float], name: str) -> Floats:
    """Return each noise factor's share of the shots: as its weight in the value at zero."""
    degree = 3 if name == "double_exponential" else _degree(name) or 1
    weights = abs(np.linalg.pinv(np.vander(factors, degree + 1))[-1])
    weights = np.maximum(weights, 0.05 * weights.sum())
    return weights / weights.sum()


def extrapolate(
    members: Sequence[Member],
    measured: Estimate,
    reached: Floats,
    factors: Sequence[float],
    names: Sequence[str],
) -> Extrapolated:
    """Take the first of the fits that works, or else a line, or else the least noisy value.

    Args:
        measured: Shape (noise factors, bindings, observables).
        reached: The noise factors that each binding's circuits really had.
    """
    shape, points = measured.value.shape[1:], np.array([0, *factors])
    result = Estimate(*(np.full(shape, np.nan, dtype=one.dtype) for one in measured))
    used = np.full(shape, "fallback", dtype=object)
    curves = np.full((*shape, 2, len(names), len(points)), np.nan, dtype=measured.value.dtype)
    ends, stds = list(map(_mixed_value, members)), measured.std
    for at in np.ndindex(shape):
        values, floor, errors = (one[:, *at] for one in (measured.value, measured.floor, stds))
        known = np.flatnonzero(np.isfinite(values))
        for place, name in reversed(list(enumerate([*names, "linear", "fallback"]))):
            found = _fit(
                name, reached[known, at[0]], values[known], errors[known], ends[at[1]], points
            )
            if found is not None:
                curve, gains = found
                if place < len(names):
                    curves[at][:, place] = curve, np.hypot.reduce(gains * errors[known], axis=1)
                used[at], result.value[at] = name, curve[0]
                result.scatter[at] = np.hypot.reduce(gains[0] * errors[known])
                result.floor[at] = np.hypot.reduce(gains[0] * floor[known])
    return Extrapolated(result, used, curves)


def _degree(name: str) -> int | None:
    return 1 if name == "linear" else int(name[-1]) if name[-1].isdigit() else None


def _fit(
    name: str, factors: Floats, values: NDArray[Any], errors: Floats, end: complex, points: Floats
) -> tuple[NDArray[Any], Floats] | None:
    """Return the curve at the points, and how far each value moves it there; None if it fails."""
    if name == "fallback":
        gains = (
            np.eye(len(factors))[np.full(len(points), factors.argmin())] if len(factors) else None
        )
        return None if gains is None else (gains @ values, gains)
    degree = _degree(name) or (3 if name == "double_exponential" else 1)
    if len(set(factors.round(6))) <= degree:
        return None
    gains = np.vander(points, degree + 1) @ np.linalg.pinv(np.vander(factors, degree + 1))
    if _degree(name):
        return gains @ values, abs(gains)
    if np.iscomplexobj(values) and values.imag.any():
        real, imag = (
            _fit(name, factors, part(values), errors, part(end), points)
            for part in (np.real, np.imag)
        )
        return real and imag and (real[0] + 1j * imag[0], np.maximum(real[1], imag[1]))
    found = _decays((degree + 1) // 2, factors, values.real - end.real, errors, points)
    if found is None or np.hypot.reduce(found[1][0] * errors) > _MOST_ERROR * np.hypot.reduce(
        gains[0] * errors
    ):
        return None
    return found[0] + end.real, abs(found[1])


def _decays(
    count: int, factors: Floats, values: Floats, errors: Floats, points: Floats
) -> tuple[Floats, Floats] | None:
    """Fit a sum of decaying exponentials, and linearize it."""
    first, second = np.argsort(factors)[:2]
    clear = abs(values) > _LEAST_SIGNAL * errors
    if not (clear[first] and clear[second] and values[second] / values[first] > 0):
        return None
    rate = np.log(values[first] / values[second]) / (factors[second] - factors[first])
    size = values[first]

    def model(unknowns: Floats, at: Floats) -> tuple[Floats, Floats]:
        decays = np.exp(-np.outer(at, unknowns[count:]))
        slopes = -at[:, None] * decays * unknowns[:count]
        return decays @ unknowns[:count], np.hstack([decays, slopes])

    start = np.repeat([np.exp(rate * factors[first]) / count, rate], count)
    start[count:] *= np.geomspace(1 / count, count, count)
    with np.errstate(all="ignore"):
        fitted = least_squares(
            lambda unknowns: model(unknowns, factors)[0] - values / size,
            start,
            lambda unknowns: model(unknowns, factors)[1],
        )
    if not fitted.success or (fitted.x[count:] < 0).any():
        return None
    curve, slopes = model(fitted.x, points)
    return size * curve, slopes @ np.linalg.pinv(fitted.jac)


def _mixed_value(member: Member) -> complex:
    """Return the value on the fully mixed state, where a decay ends; sampled past 12 qubits."""
    source = member.source
    states = to_words(range(2 ** min(source.num_bits, 12)), source.num_bits)
    if source.num_bits > 12:
        noise = np.random.default_rng(0).integers(2**64, size=states.shape, dtype=np.uint64)
        states = noise & to_words([2**source.num_bits - 1], source.num_bits)
    terms = [at for at, term in enumerate(source.terms) if not (term.signed or term.imaginary)]
    found = source.read_all(np.array(terms, dtype=int), states)
    return complex(source.constant + sum(values.sum() for *_, values in found) / len(states))
