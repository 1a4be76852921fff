"""Pooling the moments of many slices into one value and its error bar."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.bits import Floats, Ints
from ..options import XBMOptions
from ..planning.plan import PlannedObservable
from .median import COST, DEFAULT_BLOCKS, choose_blocks, median_of_pairs, regroup
from .moments import Moments

# After k rare events the variance is taken as k + 2 events' worth, and as 2 of the largest possible
# after none. That keeps ±2 standard errors above 90% coverage for a Poisson count of any mean.
_UNSEEN_EVENTS = 2.0


class Estimate(NamedTuple):
    """Arrays of values. The standard error is the larger of `scatter` and `floor`.

    Attributes:
        scatter: The error that the shots show. It falls as 1 / sqrt(shots).
        floor: The error from outcomes too rare to have been seen. It falls as 1 / shots.
    """

    value: NDArray[Any]
    scatter: Floats
    floor: Floats

    @property
    def std(self) -> Floats:
        """The standard error."""
        return np.maximum(self.scatter, self.floor)


def pool(
    planned: PlannedObservable,
    slices: Sequence[tuple[Ints, Floats, Moments]],
    size: int,
    options: XBMOptions,
) -> Estimate:
    """Return an observable's estimate at `size` bindings; NaN for one that has no shots.

    Args:
        slices: In the order of time, the bindings of each, their weights and their moments. A
            weight is fixed before its shots are seen, so one round can steer the next without bias.
    """
    total, step = np.zeros(size), np.zeros(size)
    powers = np.zeros((4, 1 if planned.source.hermitian else 2, size))
    for bindings, weights, _ in slices:
        np.add.at(total, bindings, weights)
    for bindings, weights, moments in slices:
        share = weights / total[bindings]
        np.add.at(powers.T, bindings, (moments.powers * share**_DEGREES).T)
        np.maximum.at(step, bindings, share * moments.step)
    values, variance, third, cubes = powers
    event = np.divide(third, variance, out=np.zeros_like(third), where=variance > 0)
    timed = slices and all(moments.blocks is not None for _, _, moments in slices)
    if timed and options.aggregator == "median_of_means":
        blocks = _blocks(slices, total, values, options.num_blocks or DEFAULT_BLOCKS)
        counts = np.full(values.shape, options.num_blocks or choose_blocks(blocks, variance, cubes))
        for at in map(tuple, np.argwhere(counts > 2)):
            values[at] += median_of_pairs(blocks[at].reshape(counts[at], -1).mean(axis=1))
            variance[at] *= COST**2
    scale = np.where(total > 0, planned.scale, math.nan if planned.needed.any() else 0.0)
    return Estimate(
        planned.source.constant
        + scale * (values[0] + 1j * values[1] if len(values) > 1 else values[0]),
        scale * np.sqrt((variance + _UNSEEN_EVENTS * event**2).sum(axis=0)),
        scale * math.sqrt(_UNSEEN_EVENTS) * step,
    )


_DEGREES = np.array([1, 2, 3, 3])[:, None, None]


def _blocks(
    slices: Sequence[tuple[Ints, Floats, Moments]], total: Floats, means: Floats, count: int
) -> Floats:
    """Cut each binding's whole time into blocks of equal weight, as deviations from its mean."""
    blocks, begun = np.zeros((*means.shape, count)), np.zeros(len(total))
    for bindings, weights, moments in slices:
        own = moments.blocks + (moments.powers[0] - means[:, bindings])[..., None]
        edges = np.linspace(0, total[bindings], count + 1, axis=1) - begun[bindings, None]
        share = count * weights / total[bindings]
        blocks[:, bindings] += regroup(own, edges / weights[:, None]) * share[:, None]
        begun[bindings] += weights
    return blocks
