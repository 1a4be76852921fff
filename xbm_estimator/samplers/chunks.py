"""Cutting a round of shots into slices, and the slices into the pubs of a sampler.

A slice is a complete little experiment: some shots of every circuit, for some bindings. It is
reduced to a few numbers as soon as it is back, so memory does not grow with the budget.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._util.bits import Floats, Ints
from ..planning.allocation import apportion, least_shots
from ..recovery.manifest import Chunk, Repeat
from .wrapped import WrappedSampler

_CHUNK_EXECUTIONS = 2_000_000
# Repeats follow the shares finely enough once rounding costs only this much variance. Shares that
# are a guess do not deserve many more circuits.
_ROUNDING_LOSS, _ROUNDING_LOSS_OF_GUESS = 1.02, 1.1
_REPEATS = (1, 1.5, 2, 3, 4, 6, 8)
# Orders share one shot count, and so one job, while that takes no more pubs for each circuit.
_MOST_REPEATS = 64
# With one shot count for all pubs, a drawn setting gets a whole pub. This many are drawn at most.
_MOST_DRAWS = 1024


@dataclass(frozen=True)
class ShotRequest:
    """A budget to spend on each of some bindings of a task.

    Attributes:
        shares: The fraction for each circuit.
        guessed: Whether the shares are only a guess at the best ones.
        drawn: How many circuits, from the first, are drawn at random rather than all run.
        together: Whether a pub may hold several bindings.
        most_shots: The limit for one pub.
        direct: Whether the default sampler draws its count tables itself, and lists no shots.
        whole: Whether it does so in a time that does not grow with the shots.
        worth: What each shot weighs in the estimate.
        level: Which of the options' noise factors it is for.
        factor: The noise factor that its circuits reach.
    """

    task: int
    bindings: range
    budget: int
    shares: Floats
    guessed: bool
    drawn: int
    together: bool
    most_shots: int
    direct: bool = False
    whole: bool = False
    worth: float = 1.0
    level: int = 0
    factor: float = 1.0


def cut(
    orders: Sequence[ShotRequest], sampler: WrappedSampler, rng: np.random.Generator
) -> tuple[list[Chunk], list[list[Repeat]]]:
    """Return the slices of a round, and the pubs of each job in the order in which to run them."""
    slices: list[Chunk] = []
    listed: list[Repeat] = []
    direct: list[Repeat] = []
    for order, unit in zip(orders, _units(orders, sampler), strict=True):
        pieces, step = _num_pieces(order), 1
        if order.together and order.direct and pieces == 1:
            step = len(order.bindings)
        elif order.together and pieces == 1:
            # Twirling may run far more shots than the budget.
            step = max(
                1, min(_CHUNK_EXECUTIONS // order.budget, sampler.most_executions // (unit or 1))
            )
        for start in range(0, len(order.bindings), step):
            for piece in range(pieces):
                budget = (order.budget + piece) // pieces
                pubs = [
                    Repeat(len(slices), *pub) for pub in _pubs(order, budget, unit, sampler, rng)
                ]
                (direct if order.direct else listed).extend(pubs)
                where = order.task, order.bindings[start : start + step], budget, order.drawn > 0
                slices.append(Chunk(*where, len(pubs), order.worth, order.level, order.factor))
    return slices, [direct] * bool(direct) + _pack(slices, listed, sampler)


def _pack(
    slices: Sequence[Chunk], entries: Sequence[Repeat], sampler: WrappedSampler
) -> list[list[Repeat]]:
    """Fill jobs to the sampler's limit, each with one shot count unless the sampler mixes them."""
    jobs: list[list[Repeat]] = []
    filling: dict[int, tuple[list[Repeat], int]] = {}
    for entry in entries:
        key = 0 if sampler.mixes_shots else entry.shots
        size = entry.shots * len(slices[entry.slice].bindings)
        job, used = filling.get(key, (None, 0))
        if job is None or used + size > sampler.most_executions:
            job, used = [], 0
            jobs.append(job)
        job.append(entry)
        filling[key] = job, used + size
    return jobs


def _num_pieces(order: ShotRequest) -> int:
    # A slice has room for every circuit, however many there are.
    if order.whole:
        return 1
    return math.ceil(order.budget / max(_CHUNK_EXECUTIONS, 32 * len(order.shares)))


def _pubs(
    order: ShotRequest,
    budget: int,
    unit: int | None,
    sampler: WrappedSampler,
    rng: np.random.Generator,
) -> Iterator[tuple[int, int, int]]:
    """Yield (circuit, shots, draws). With a `unit`, every pub has that many shots."""
    shares, drawn = order.shares, order.drawn
    fixed = len(shares) - drawn
    total = max(budget // unit, fixed + bool(drawn)) if unit else budget
    if drawn:
        counts = apportion(total, np.append(shares[:drawn].sum(), shares[drawn:]), 1)
        draws = rng.multinomial(counts[0], shares[:drawn] / shares[:drawn].sum())
        counts = np.append(draws, counts[1:])
    else:
        counts = apportion(total, shares, max(1, least_shots(budget, fixed) // (unit or 1)))
    circuits = np.flatnonzero(counts)
    if not unit:
        for circuit, count in zip(circuits.tolist(), counts[circuits].tolist(), strict=True):
            for start in range(0, count, order.most_shots):
                shots = min(order.most_shots, count - start)
                yield circuit, sampler.shots_run(shots), shots if circuit < drawn else 0
        return
    # Each circuit's repeats are spread over the job, so that a drift touches all alike.
    times = np.concatenate([(np.arange(count) + 0.5) / count for count in counts[circuits]])
    for circuit in np.repeat(circuits, counts[circuits])[np.argsort(times, kind="stable")].tolist():
        yield circuit, unit, int(circuit < drawn)


def _units(orders: Sequence[ShotRequest], sampler: WrappedSampler) -> list[int | None]:
    """Return the shots for each pub of each order, or None where pubs may differ."""
    if sampler.mixes_shots:
        return [None] * len(orders)
    wishes = [_wished_unit(order, sampler) for order in orders]
    units = list(wishes)
    waiting = sorted((wish, index) for index, wish in enumerate(wishes) if wish)
    while waiting:
        smallest = waiting[0][0]
        budgets: dict[int, int] = {}
        for wish, index in waiting:
            budget = orders[index].budget // _num_pieces(orders[index])
            if wish == smallest or budget <= smallest * _MOST_REPEATS * len(orders[index].shares):
                budgets[index] = budget
        unit = smallest
        if any(wishes[index] != smallest for index in budgets):
            unit = _least_waste(smallest, np.unique(list(budgets.values())))
        for index in budgets:
            units[index] = sampler.shots_run(unit)
        waiting = [(wish, index) for wish, index in waiting if index not in budgets]
    return units


def _wished_unit(order: ShotRequest, sampler: WrappedSampler) -> int | None:
    """Return the largest shot count whose repeats follow the order's shares well."""
    budget, count = order.budget // _num_pieces(order), len(order.shares)
    if order.drawn and not sampler.is_runtime:
        return None
    if order.drawn:
        return math.ceil(budget / _MOST_DRAWS)
    enough = _ROUNDING_LOSS_OF_GUESS if order.guessed else _ROUNDING_LOSS

    def loss(pubs: int) -> float:
        run = sampler.shots_run(max(1, budget // pubs))
        counts = apportion(max(count, budget // run), order.shares, 1)
        return max(enough, (order.shares**2 / counts).sum() * max(budget / run, int(counts.sum())))

    fewest = count * math.ceil(budget / count / order.most_shots)
    pubs = min((math.ceil(fewest * repeats) for repeats in _REPEATS), key=loss)
    # A nearby number of pubs that divides the budget leaves none of it unspent.
    nearby = np.arange(max(fewest, pubs * 2 // 3), pubs * 3 // 2 + 1)
    return max(1, budget // min([*nearby[budget % nearby == 0][:4].tolist(), pubs], key=loss))


def _least_waste(most: int, budgets: Ints) -> int:
    """Return the count, from `most` down to half of it, that leaves the least unspent."""
    units = np.arange(most, max(most // 2, most - 4096), -1)
    return int(units[(budgets[:, None] % units / budgets[:, None]).max(axis=0).argmin()])
