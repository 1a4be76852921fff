"""Expressing shares of shots as repeats of circuits, since most jobs have one shot count."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._util.bits import Floats, Ints
from ..planning.allocation import apportion, least_shots
from ..recovery.manifest import ShotRequest
from .wrapped import WrappedSampler

# Repeats follow the shares finely enough once rounding costs only this much variance. Shares that
# are a guess do not deserve many more circuits.
_ROUNDING_LOSS, _ROUNDING_LOSS_OF_GUESS = 1.02, 1.1
_REPEATS = (1, 1.5, 2, 3, 4, 6, 8)
# Allocations share one shot count, and so one job, while that takes no more repeats a circuit.
_MOST_REPEATS = 64
# Drawn settings are rounded up to whole repeats. With this many a setting, that costs at most one
# draw in so many.
_RANDOMIZED_REPEATS = 8


class Allocation(NamedTuple):
    """A request, and how each of its bindings spreads its shots over the circuits.

    Attributes:
        shots: The request's budget, less what it gives to a readout calibration.
        shares: The fraction for each circuit, or its chance if the request is randomized.
        guessed: Whether the shares are only a guess at the best ones.
        most_shots: The limit for one repeat.
    """

    request: ShotRequest
    shots: int
    shares: Floats
    guessed: bool
    most_shots: int


def common_shots(allocations: Sequence[Allocation], sampler: WrappedSampler) -> list[int | None]:
    """Return the shots of one repeat for each allocation, or None where its repeats may differ."""
    if sampler.mixes_shots:
        return [None] * len(allocations)
    # The bindings of a sweep have equal allocations.
    keys = [
        (id(one.shares), one.shots, one.most_shots, one.request.randomized) for one in allocations
    ]
    distinct = dict(zip(keys, allocations, strict=True))
    waiting = {key: wish for key, one in distinct.items() if (wish := _wished_shots(one, sampler))}
    chosen: dict[Any, int] = {}
    while waiting:
        each = smallest = min(waiting.values())
        totals = {
            key: one.shots
            for key, wish in waiting.items()
            if (one := distinct[key]).shots <= smallest * _MOST_REPEATS * len(one.shares)
            or wish == smallest
        }
        if {waiting.pop(key) for key in totals} != {smallest}:
            each = _least_waste(smallest, np.unique(list(totals.values())))
        chosen |= dict.fromkeys(totals, sampler.shots_run(each))
    return [chosen.get(key) for key in keys]


def repeats(
    allocation: Allocation, each: int | None, sampler: WrappedSampler, rng: np.random.Generator
) -> Iterator[tuple[int, int, int]]:
    """Yield the circuit, the shots and the draws of each repeat.

    Args:
        each: The shots that every repeat must have, if they must be equal.
    """
    request, total, shares, _, most = allocation
    randomized = request.randomized
    if each is None:
        if randomized:
            counts = rng.multinomial(total, shares / shares.sum())
        else:
            counts = apportion(total, shares, max(1, least_shots(total, len(shares))))
        circuits = np.flatnonzero(counts)
        for circuit, count in zip(circuits.tolist(), counts[circuits].tolist(), strict=True):
            for start in range(0, count, most):
                shots = sampler.shots_run(wanted := min(most, count - start))
                yield circuit, shots, wanted * randomized
    elif randomized:
        draws, counts = _draw_settings(max(1, total // each), each, shares, sampler.twirls, rng)
        for circuit in np.flatnonzero(counts).tolist():
            drawn, count = int(draws[circuit]), int(counts[circuit])
            yield from ((circuit, each, (drawn + at) // count) for at in range(count))
    else:
        least = max(1, least_shots(total, len(shares)) // each)
        counts = apportion(max(total // each, len(shares)), shares, least)
        # Where repeats are pubs of their own, they take turns, so that a drift touches all alike.
        times = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
        circuits = np.repeat(np.arange(len(counts)), counts)[np.argsort(times, kind="stable")]
        yield from ((circuit, each, 0) for circuit in circuits.tolist())


def _draw_settings(
    num_repeats: int, each: int, chances: Floats, twirled: bool, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return how often each setting is drawn, and its repeats. Every draw gets a shot or more.

    A twirled repeat serves one draw only, since its shots are not independent.
    """
    room = 1 if twirled else each
    # So many draws fit into the repeats however they fall.
    total = max(num_repeats, num_repeats * room - len(chances) * (room - 1))
    draws = rng.multinomial(total, chances / chances.sum())
    counts = -(-draws // room)
    counts += apportion(num_repeats - int(counts.sum()), draws / total, 0)
    return draws, np.minimum(counts, draws)


def _wished_shots(allocation: Allocation, sampler: WrappedSampler) -> int | None:
    """Return the largest shot count whose repeats follow the shares well."""
    request, total, shares, guessed, most = allocation
    count, randomized = len(shares), request.randomized
    if randomized and not sampler.is_runtime:
        return None
    if randomized:
        wish = 1 if sampler.twirls else min(most, max(1, total // (_RANDOMIZED_REPEATS * count)))
        return _least_waste(wish, np.array([total]))
    enough = _ROUNDING_LOSS_OF_GUESS if guessed else _ROUNDING_LOSS

    def loss(num_repeats: int) -> float:
        each = sampler.shots_run(max(1, total // num_repeats))
        counts = apportion(max(count, total // each), shares, 1)
        return max(enough, (shares**2 / counts).sum() * max(total / each, int(counts.sum())))

    fewest = count * math.ceil(total / count / most)
    best = min((math.ceil(fewest * times) for times in _REPEATS), key=loss)
    # A nearby number of repeats that divides the shots leaves none of them unspent.
    nearby = np.arange(max(fewest, best * 2 // 3), best * 3 // 2 + 1)
    return max(1, total // min([*nearby[total % nearby == 0][:4].tolist(), best], key=loss))


def _least_waste(most: int, totals: Ints) -> int:
    """Return the count, from `most` down to half of it, that leaves the least unspent."""
    counts = np.arange(most, max(most // 2, most - 4096), -1)
    return int(counts[(totals[:, None] % counts / totals[:, None]).max(axis=0).argmin()])
