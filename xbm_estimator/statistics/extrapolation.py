"""Extrapolating values measured under amplified noise to none."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.bits import Floats, to_words
from ..planning.plan import PlannedObservable
from .curves import decay_gains, polynomial_gains
from .estimate import Estimate

# A decay shows only in values this many errors from where it ends.
_LEAST_SIGNAL = 3.0
# A decay has failed if its error passes this multiple of a polynomial's with as many unknowns.
_MOST_ERROR = 10.0
# Every noise factor gets about this part of an even share of the shots, or more.
_LEAST_SHARE = 0.3
_SHARING_STEPS = 30
_MOST_TRACED_BITS = 12

_DECAYS = {"exponential": 1, "double_exponential": 2}
_DEGREES = {"linear": 1, **{f"polynomial_degree_{degree}": degree for degree in range(1, 8)}}
# What takes the place of a fit that has failed.
_LOWER = {
    "double_exponential": "exponential",
    "exponential": "linear",
    **{f"polynomial_degree_{degree}": f"polynomial_degree_{degree - 1}" for degree in range(3, 8)},
    "polynomial_degree_2": "linear",
    "polynomial_degree_1": "fallback",
    "linear": "fallback",
}


class Extrapolated(NamedTuple):
    """The value at zero noise, and how it came about. All axes start (bindings, observables).

    Attributes:
        used: The name of the fit that gave each value.
        curves: Further axes (fits, points): every fit that was asked for, at zero and at each
            noise factor. NaN where it failed.
        reached: A further axis of the noise factors that the circuits really had.
    """

    estimate: Estimate
    used: NDArray[np.object_]
    curves: Estimate
    reached: Floats


class _Series(NamedTuple):
    """Arrays of shape (rows, noise factors). Where no shot was taken, all but the factor is 0.

    Attributes:
        weights: The planned shares of the shots. Weights from the errors would bias the fit.
        ends: One column: the value that a decay tends to.
    """

    factors: Floats
    weights: Floats
    values: NDArray[Any]
    scatter: Floats
    floor: Floats
    ends: NDArray[Any]

    @property
    def known(self) -> NDArray[np.bool_]:
        return self.weights > 0

    @property
    def errors(self) -> Floats:
        return np.maximum(self.scatter, self.floor)

    @property
    def quietest(self) -> NDArray[np.bool_]:
        """Marks the known value with the least noise."""
        places = np.where(self.known, self.factors, np.inf).argmin(axis=1)
        return np.arange(self.known.shape[1]) == places[:, None]


@lru_cache(maxsize=16)
def level_shares(factors: tuple[float, ...], name: str) -> Floats:
    """Return the shares of the shots that make the error at zero noise least.

    Each is as its value's gain, which in turn depends on the shares: a line leans on its ends.
    """
    row, shares = np.array([factors]), np.full(len(factors), 1 / len(factors))
    for _ in range(_SHARING_STEPS):
        gains = polynomial_gains(_degree(name), row, shares[None], np.zeros(1))[0, 0]
        sizes = np.nan_to_num(abs(gains), nan=1.0)
        sizes = np.maximum(sizes, _LEAST_SHARE * sizes.mean())
        shares = sizes / sizes.sum()
    return shares


def extrapolate(
    observables: Sequence[PlannedObservable],
    measured: Estimate,
    reached: Floats,
    factors: tuple[float, ...],
    names: Sequence[str],
) -> Extrapolated:
    """Take the first of the named fits that works, or else ever lower orders of the last.

    Args:
        measured: Shape (noise factors, bindings, observables). NaN where no shot was taken.
        reached: Shape (noise factors, bindings): the factors that the circuits really had.
    """
    shape, points = measured.value.shape[1:], np.array([0, *factors])
    series = _as_series(observables, measured, reached, level_shares(factors, names[0]))
    asked = [_fit(name, series, points) for name in names]
    zero = Estimate(*(one[:, 0].copy() for one in asked[0]))
    used = np.full(len(zero.value), names[0], dtype=object)
    for name in _in_turn(names)[1:]:
        rows = np.flatnonzero(np.isnan(zero.value) & series.known.any(axis=1))
        if not len(rows):
            break
        found = _fit(name, _Series(*(one[rows] for one in series)), points[:1])
        for whole, part in zip(zero, found, strict=True):
            whole[rows] = part[:, 0]
        used[rows] = name
    curves = (np.stack(fits, axis=1) for fits in zip(*asked, strict=True))
    return Extrapolated(
        Estimate(*(one.reshape(shape) for one in zero)),
        used.reshape(shape),
        Estimate(*(one.reshape(*shape, len(names), len(points)) for one in curves)),
        series.factors.reshape(*shape, len(factors)),
    )


def _as_series(
    observables: Sequence[PlannedObservable], measured: Estimate, reached: Floats, shares: Floats
) -> _Series:
    count, bindings, _ = measured.value.shape
    columns = [one.reshape(count, -1).T for one in measured]
    known = np.isfinite(columns[0])
    values, scatter, floor = (np.where(known, one, 0) for one in columns)
    ends = np.tile([_mixed_value(planned) for planned in observables], bindings)[:, None]
    ends = ends if np.iscomplexobj(values) else ends.real
    factors = np.repeat(reached.T, len(observables), axis=0)
    return _Series(factors, known * shares, values, scatter, floor, ends)


def _in_turn(names: Sequence[str]) -> list[str]:
    turns = list(names)
    while turns[-1] in _LOWER:
        turns.append(_LOWER[turns[-1]])
    return turns


def _degree(name: str) -> int:
    """Return the degree of the polynomial that has as many unknowns as a fit."""
    return 2 * _DECAYS[name] - 1 if name in _DECAYS else _DEGREES.get(name, 1)


def _fit(name: str, series: _Series, points: Floats) -> Estimate:
    """Return the curve and its errors, of shape (rows, points); NaN in a row where it fails."""
    first = series.values[series.quietest][:, None]
    changes = (series.values - first) * series.known
    if name in _DECAYS:
        curve, gains = _decay(name, series, points)
    else:
        if name == "fallback":
            gains = np.repeat(series.quietest[:, None], len(points), axis=1).astype(float)
        else:
            gains = polynomial_gains(_degree(name), series.factors, series.weights, points)
        curve = first + _applied(gains, changes)
    # An exact value or a constant is the same at every factor, and lies on every curve.
    fixed = series.known.all(axis=1) & ~changes.any(axis=1) & ~series.errors.any(axis=1)
    curve[fixed], gains[fixed] = first[fixed], 0
    empty = ~series.known.any(axis=1)
    curve[empty], gains[empty] = np.nan, np.nan
    scatter, floor = _carried(gains, series.scatter), _carried(gains, series.floor)
    # Each factor has the larger of its two errors, and the whole goes to the kind that leads.
    whole, floored = _carried(gains, series.errors), floor > scatter
    return Estimate(curve, np.where(floored, scatter, whole), np.where(floored, whole, floor))


def _decay(name: str, series: _Series, points: Floats) -> tuple[NDArray[Any], Floats]:
    """Fit decays toward the fully mixed state's value, and return the curve and its gains.

    A complex value decays along the direction in which it starts. A polynomial takes what it moves
    across that direction.
    """
    factors, weights, errors = series.factors, series.weights, series.errors
    heights = (series.values - series.ends) * series.known
    unit = heights[series.quietest][:, None]
    unit = np.where(unit == 0, 1, unit)
    along, across = (heights / unit).real, (heights / unit).imag
    clear = (along * abs(unit) > _LEAST_SIGNAL * errors).sum(axis=1) >= 2
    gains = decay_gains(_DECAYS[name], factors, along, weights * clear[:, None], points)
    plain = polynomial_gains(_degree(name), factors, weights, points)
    gains[_carried(gains, errors)[:, 0] > _MOST_ERROR * _carried(plain, errors)[:, 0]] = np.nan
    curve = _applied(gains, along)
    if np.iscomplexobj(heights):
        curve = curve + 1j * _applied(plain, across)
        # How an error divides between the two directions is not known, so the larger gain counts.
        turns = across.any(axis=1)
        gains[turns] = np.maximum(abs(gains), abs(plain))[turns]
    return series.ends + unit * curve, gains


def _applied(gains: Floats, values: NDArray[Any]) -> NDArray[Any]:
    return (gains * values[:, None]).sum(axis=2)


def _carried(gains: Floats, errors: Floats) -> Floats:
    """Return a curve's errors. Each factor has shots of its own, so errors add as squares."""
    return np.hypot.reduce(abs(gains) * errors[:, None], axis=2)


def _mixed_value(planned: PlannedObservable) -> complex:
    """Return the value on the fully mixed state. A wide observable's is sampled."""
    source = planned.source
    states = to_words(range(2 ** min(source.num_bits, _MOST_TRACED_BITS)), source.num_bits)
    if source.num_bits > _MOST_TRACED_BITS:
        noise = np.random.default_rng(0).integers(2**64, size=states.shape, dtype=np.uint64)
        states = noise & to_words([2**source.num_bits - 1], source.num_bits)
    terms = [at for at, term in enumerate(source.terms) if not (term.signed or term.imaginary)]
    found = source.read_all(np.array(terms, dtype=int), states)
    return complex(source.constant + sum(values.sum() for *_, values in found) / len(states))
