"""The median of means."""

from __future__ import annotations

import math

import numpy as np

from .._util.bits import Floats

DEFAULT_BLOCKS = 16
# The standard error of the median over pairs, in units of the mean's, on normal blocks.
_COST = 1.035
# Blocks this many times more scattered than their shots explain have been hit by a burst.
_BURST = 4.0


def regroup(blocks: Floats, weights: Floats, count: int) -> Floats:
    """Join consecutive blocks into `count` of equal weight."""
    centre = blocks[0]
    edges = np.concatenate(([0], np.cumsum(weights))) / weights.sum()
    totals = np.concatenate(([0], np.cumsum((blocks - centre) * weights))) / weights.sum()
    return centre + np.diff(np.interp(np.arange(count + 1) / count, edges, totals)) * count


def choose_blocks(blocks: Floats, variance: float, cubes: float) -> int:
    """Return how many blocks the data can bear; 1 means that only the mean is safe.

    When a few rare shots carry the value, most blocks hold none and their median is far off. Its
    bias is about blocks × skewness / 12 standard errors. A burst looks as skewed, but it gives
    itself away by landing in one or two blocks.
    """
    if not cubes > 0:
        return 1
    if blocks.var(ddof=1) > _BURST * len(blocks) * variance:
        return len(blocks)
    bearable = 0.8 * variance**1.5 / cubes
    return min(len(blocks), 2 ** math.floor(math.log2(bearable))) if bearable >= 4 else 1


def median_of_pairs(blocks: Floats) -> tuple[float, float]:
    """Return the Hodges-Lehmann estimate, and its standard error over the mean's."""
    pairs = np.add.outer(blocks, blocks)[np.tri(len(blocks), dtype=bool)]
    pairs.sort()
    return float(pairs[len(pairs) // 2] + pairs[(len(pairs) - 1) // 2]) / 4, _COST
