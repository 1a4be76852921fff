"""Sharing a budget of shots among the settings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.bits import Floats, Ints
from .settings import Member, Plan

# Enough shots for a setting to show its spread in each half of the data.
_FEW_SHOTS = 16


def shares(plan: Plan, allocation: str, randomized: bool) -> Floats:
    """Return the fraction of the shots for each setting, from the observables alone."""
    count = len(plan.settings)
    if allocation == "uniform":
        return np.full(count, 1 / count)
    # A drawn shot carries the whole value of its setting, not just the part that varies.
    if allocation == "weighted" or randomized:
        return combine([member.per_setting(member.bounds, count) for member in plan.members])
    return combine([_expected_spreads(member, count) for member in plan.members])


def combine(spreads: Sequence[Floats]) -> Floats:
    """Return shares in proportion to the spreads, each observable counting alike."""
    scaled = [spread / spread.sum() for spread in spreads if spread.any()]
    if not scaled:
        return np.full(len(spreads[0]), 1 / len(spreads[0]))
    weights = np.hypot.reduce(scaled, axis=0)
    return weights / weights.sum()


def _expected_spreads(member: Member, count: int) -> Floats:
    """Guess each setting's standard deviation without knowing the state."""
    # A spread-out state sees the typical entry and a localized one may sit on the largest.
    typical = np.sqrt(member.per_setting(member.spreads**2, count))
    largest = np.sqrt(member.per_setting((member.spans / 2) ** 2, count))
    if len(member.folded):
        # The diagonal setting also measures what is folded.
        typical[0] = max(typical[0], member.spreads[member.folded].max() / 3)
        largest[0] = max(largest[0], member.bounds[member.folded].max())
    if not largest.any():
        return largest
    return 3 * typical / (typical.sum() or 1) + largest / largest.sum()


def apportion(total: int, fractions: Floats, least: int) -> Ints:
    """Split a whole number by the fractions, giving each part at least `least`."""
    excess = np.maximum(fractions * total - least, 0)
    if not excess.sum() > 0:
        excess = np.ones(len(fractions))
    ideal = excess * ((total - least * len(fractions)) / excess.sum())
    counts = ideal.astype(np.int64) + least
    counts[np.argsort(-(ideal % 1), kind="stable")[: total - counts.sum()]] += 1
    return counts


def least_shots(total: int, count: int) -> int:
    """Return the fewest shots that any of `count` settings gets."""
    return min(_FEW_SHOTS, max(min(2, total // count), total // count // 2))


def variance_bound(plan: Plan, allocation: str, randomized: bool) -> float:
    """Return the largest variance of one shot, over all states and all the observables."""
    count = len(plan.settings)
    if not count:
        return 0.0
    fractions = shares(plan, allocation, randomized)
    run = fractions > 0
    worst = 0.0
    for member in plan.members:
        if allocation in ("uniform", "weighted") or randomized:
            bound = (member.per_setting(member.bounds, count)[run] / fractions[run]).max() ** 2
        else:
            bound = (member.per_setting(member.spans / 2, count)[run] ** 2 / fractions[run]).sum()
        worst = max(worst, float(bound) * member.scale * member.scale)
    return worst
