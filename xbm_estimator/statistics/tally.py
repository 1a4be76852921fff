"""Adding slices up into one value and its error bar."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._util.bits import Floats, Ints
from ..options import XBMOptions
from ..planning.settings import Member
from .median import DEFAULT_BLOCKS, choose_blocks, median_of_pairs, regroup
from .moments import Moments

# After k rare events the variance is taken as k + 2 events' worth, and as 2 of the largest possible
# after none. That keeps ±2 standard errors above 90% coverage for a Poisson count of any mean.
_UNSEEN_EVENTS = 2.0


@dataclass(frozen=True)
class Evidence:
    """One slice's estimate of one observable, in units of the observable's scale.

    Attributes:
        parts: The real part, then the imaginary one if there is any.
        step: How far a single shot could have moved the estimate.
        settings: The settings that ran.
        spreads: A cautious standard deviation of one shot of each.
    """

    parts: list[Moments]
    step: float
    settings: Ints
    spreads: Floats


@dataclass(frozen=True)
class Estimate:
    """A value. Its standard error is the larger of `scatter` and `floor`.

    Attributes:
        scatter: The error that the shots show. It falls as 1 / sqrt(shots).
        floor: The error from outcomes too rare to have been seen. It falls as 1 / shots.
    """

    value: complex
    scatter: float = 0.0
    floor: float = 0.0

    @property
    def std(self) -> float:
        """The standard error."""
        return max(self.scatter, self.floor)


class Tally:
    """The running estimate of one observable at one binding. It keeps no shots.

    A slice's weight is its budget, which was fixed before its shots were seen, so a pilot round
    can steer the next without biasing the sum.
    """

    def __init__(self, member: Member) -> None:
        self._member = member
        self._weights: list[float] = []
        self._slices: list[list[tuple[float, Floats, float, float, float]]] = []
        self._step = 0.0

    def add(self, evidence: Evidence, weight: float) -> None:
        """Count one more slice."""
        self._weights.append(weight)
        self._slices.append(
            [(m.mean, m.blocks, float(m.variances.sum()), m.third, m.cubes) for m in evidence.parts]
        )
        self._step = max(self._step, weight * evidence.step)

    def estimate(self, options: XBMOptions) -> Estimate:
        """Return the value so far."""
        member = self._member
        if not self._slices:
            # NaN only where a failed job has left nothing to go on.
            unknown = math.nan if (member.settings >= 0).any() else 0.0
            return Estimate(member.source.constant + unknown, unknown, unknown)
        weights = np.array(self._weights) / sum(self._weights)
        values, variance = [], 0.0
        for slices in zip(*self._slices, strict=True):
            means, blocks, variances, thirds, cubes = map(np.array, zip(*slices, strict=True))
            value, own, cost = float(weights @ means), float(weights**2 @ variances), 1.0
            if options.aggregator == "median_of_means":
                fine = regroup(blocks.ravel(), np.repeat(weights, blocks.shape[1]), blocks.shape[1])
                count = options.num_blocks or choose_blocks(fine, own, float(weights**3 @ cubes))
                if count > 2:
                    value, cost = median_of_pairs(fine.reshape(count, -1).mean(axis=1))
            event = float(weights**3 @ thirds) / own if own else 0.0
            variance += cost**2 * own + _UNSEEN_EVENTS * event**2
            values.append(value * member.scale)
        floor = math.sqrt(_UNSEEN_EVENTS) * self._step / sum(self._weights)
        return Estimate(
            member.source.constant + complex(*values),
            member.scale * math.sqrt(variance),
            member.scale * floor,
        )


def blocks_to_cut(options: XBMOptions) -> int:
    """Return the blocks that each slice is cut into. Folding needs at least two."""
    return max(2, options.num_blocks or DEFAULT_BLOCKS)
