"""What one slice of shots says about one part of an observable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.bits import Floats
from .strata import Strata


@dataclass(frozen=True)
class Moments:
    """A mean with its statistics.

    Attributes:
        blocks: The same estimate from each block of shots alone, in the order of time.
        variances: The variance that each stratum adds to the mean.
        third: The mean's third central moment.
        cubes: The same with every deviation counted as positive.
    """

    mean: float
    blocks: Floats
    variances: Floats
    third: float
    cubes: float

    def __add__(self, other: Moments) -> Moments:
        """Return the moments of the sum of two independent estimates."""
        return Moments(
            self.mean + other.mean,
            self.blocks + other.blocks,
            np.concatenate([self.variances, other.variances]),
            self.third + other.third,
            self.cubes + other.cubes,
        )


def summarize(values: Floats, strata: Strata, halved: bool) -> Moments:
    """Summarize one value for each unit. The array is overwritten.

    With `halved`, each half is an estimate of its own. Folding needs that: the halves use different
    λ, which moves value from one stratum to another.
    """
    count = strata.num_blocks
    cuts = strata.halves if halved else strata.cuts[:, [0, -1]]
    blocks_in = np.array([count // 2, count - count // 2] if halved else [count])
    starts, sizes = cuts[:, :-1].ravel(), np.diff(cuts)

    def sums(array: Floats) -> Floats:
        return np.add.reduceat(array, starts).reshape(sizes.shape)

    means = sums(values) / sizes
    values -= np.repeat(means.ravel(), sizes.ravel())
    # A stratum with fewer units than blocks gives every block its mean.
    block_sizes = np.diff(strata.cuts)
    deviations = np.add.reduceat(values, strata.cuts[:, :-1].ravel()).reshape(block_sizes.shape)
    full = strata.units >= count
    blocks = np.repeat(means.sum(axis=0), blocks_in) + (deviations[full] / block_sizes[full]).sum(
        axis=0
    )
    steps = blocks_in / count / sizes
    powers = values * values
    variances = (sums(powers) * steps**2 * sizes / np.maximum(sizes - 1, 1)).sum(axis=1)
    powers *= values
    third = float((sums(powers) * steps**3).sum())
    cubes = float((sums(np.abs(powers, out=powers)) * steps**3).sum())
    return Moments(float((means * blocks_in).sum() / count), blocks, variances, third, cubes)
