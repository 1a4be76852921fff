"""How a slice's shots are divided: into strata, independent units, halves and blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.bits import Floats, Ints, boundaries, ranges
from .outcomes import Record


@dataclass(frozen=True)
class Strata:
    """The estimate is the sum, over strata, of the mean of each stratum's units.

    When every setting runs, each circuit is a stratum. When settings are drawn, all shots form one.

    Attributes:
        units: The units in each stratum.
        unit_shots: The shots in each unit, or None if that is always 1.
        order: The shots in the order of their units, or None if they already are.
        num_blocks: The blocks that each stratum is cut into.
    """

    units: Ints
    unit_shots: Ints | None
    order: Ints | None
    num_blocks: int

    @classmethod
    def of(cls, record: Record, num_blocks: int) -> Strata:
        """Divide a record's shots."""
        shots, units, drawn = record.shots, record.units, record.probabilities is not None
        if not drawn:
            # One randomization shows no scatter between randomizations; its shots show some.
            units = np.where(units < 2, shots, units)
        sizes = None
        if (units != shots).any():
            index, each, of = (
                ranges(0 * units, units),
                np.repeat(shots, units),
                np.repeat(units, units),
            )
            sizes = (index + 1) * each // of - index * each // of
        if not drawn:
            return cls(units, sizes, None, num_blocks)
        # Given the counts, every order of the draws is equally likely, so any fixed shuffle of the
        # labels serves. Each circuit's own units stay in the order of time.
        labels = np.random.default_rng(units).permutation(np.repeat(np.arange(len(units)), units))
        order = np.empty(len(labels), dtype=np.int64)
        order[np.argsort(labels, kind="stable")] = np.arange(len(labels))
        if sizes is not None:
            order, sizes = ranges(boundaries(sizes)[order], sizes[order]), sizes[order]
        return cls(units.sum(keepdims=True), sizes, order, num_blocks)

    @cached_property
    def cuts(self) -> Ints:
        """The first unit of each block, and the end of the last: shape (strata, blocks + 1)."""
        steps = self.units[:, None] * np.arange(self.num_blocks + 1) // self.num_blocks
        return boundaries(self.units)[:-1, None] + steps

    @cached_property
    def halves(self) -> Ints:
        """The same for the two halves, which never split a block."""
        return self.cuts[:, [0, self.num_blocks // 2, self.num_blocks]]

    @property
    def can_fold(self) -> bool:
        """Whether each half of each stratum has the two units that a variance needs."""
        return bool(np.diff(self.halves).min() >= 2)

    def in_second_half(self, amount: int) -> Ints:
        """Return, for each shot in the order of units, `amount` if in the second half, else 0."""
        halves = (
            self.halves if self.unit_shots is None else boundaries(self.unit_shots)[self.halves]
        )
        return np.repeat(np.tile([0, amount], len(halves)), np.diff(halves).ravel())

    def unit_means(self, values: Floats) -> Floats:
        """Average one value for each shot, in the order of units, into one for each unit."""
        if self.unit_shots is None:
            return values
        return np.add.reduceat(values, boundaries(self.unit_shots)[:-1]) / self.unit_shots
