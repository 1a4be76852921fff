"""A greedy placement that reuses masks: each row goes where its edges join popular classes."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from .._util.bits import Ints

# The search makes as many attempts as fit in this many look-ups, which take some seconds.
_WORK = 2_500_000_000
_WORK_PER_ROW = 10_000
_MOST_ATTEMPTS = 60
# Beside a new class's 1, a class used k times costs thrift / k^power; and a CNOT costs the last.
# The first rule does best on meshes, the second on networks and the third on dense rows.
_RULES = ((0.0, 0.0, 0.0), (0.3, 1.0, 1e-3), (0.5, 0.1, 0.0))
# With more states than this, a row tries only those that a known mask leads to, and a few others.
_ALL_STATES = 4096


def greedy_placements(graph: sp.csr_array, num_qubits: int) -> Iterator[Ints]:
    """Yield placements from several starts. They depend on the graph alone."""
    size = graph.shape[0]
    work = size * _WORK_PER_ROW + graph.nnz * min(2**num_qubits, _ALL_STATES)
    attempts = min(_MOST_ATTEMPTS, _WORK // work) or int(work < 2 * _WORK)
    if not attempts:
        return
    neighbours = np.split(graph.indices.astype(np.int64), graph.indptr[1:-1])
    trials = ((order, rule) for order in _orders(graph, neighbours) for rule in _RULES)
    for order, rule in islice(trials, attempts):
        yield _place(neighbours, order, num_qubits, *rule)


def _orders(graph: sp.csr_array, neighbours: list[Ints]) -> Iterator[list[int]]:
    """Yield orders in which each row follows its neighbours, from ever more starting rows."""
    outward = reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1].tolist()
    yield outward
    yield _most_constrained_first(neighbours, [int(np.diff(graph.indptr).argmax()), *outward])
    yield list(range(len(outward)))
    for turn in count():
        start = outward[-1 - turn * 7919 % len(outward)]
        reached = breadth_first_order(graph, start, return_predecessors=False)
        yield list(dict.fromkeys([*reached.tolist(), *outward]))
        yield _most_constrained_first(neighbours, [start, *outward])


def _most_constrained_first(neighbours: list[Ints], starts: list[int]) -> list[int]:
    """Order the rows so that each has as many neighbours before it as any that remains."""
    links, done = [0] * len(neighbours), [False] * len(neighbours)
    heap = [(0, rank, row) for rank, row in enumerate(starts)]
    order: list[int] = []
    while heap:
        row = heapq.heappop(heap)[2]
        if not done[row]:
            done[row] = True
            order.append(row)
            for other in neighbours[row].tolist():
                links[other] += 1
                heapq.heappush(heap, (-links[other], len(order), other))
    return order


def _place(
    neighbours: list[Ints],
    order: list[int],
    num_qubits: int,
    thrift: float,
    power: float,
    cnot: float,
) -> Ints:
    """Place each row in turn on the free state where its edges cost least."""
    states = np.arange(2**num_qubits)
    # Ties go to the lower mask, which keeps the classes within few qubits.
    lowness = 1e-4 * states / len(states)
    prices = (1 + cnot * np.bitwise_count(states) + lowness).astype(np.float32)
    uses, free = np.zeros(len(states)), np.ones(len(states), dtype=bool)
    known, positions = states[:0], np.full(len(neighbours), -1)
    for row in order:
        placed = positions[neighbours[row]]
        placed = placed[placed >= 0]
        if len(states) <= _ALL_STATES or not len(placed):
            options = np.flatnonzero(free) if len(placed) else np.array([free.argmax()])
        else:
            options = placed[0] ^ np.concatenate([known[:_ALL_STATES], states[:256]])
            options = options[free[options]]
            options = options if len(options) else np.array([free.argmax()])
        best = options[prices.take(placed[:, None] ^ options).sum(axis=0).argmin()]
        positions[row], free[best], masks = best, False, placed ^ best
        if len(fresh := masks[uses[masks] == 0]):
            known = np.concatenate([known, fresh])
        uses[masks] += 1
        prices[masks] = thrift / uses[masks] ** power + lowness[masks]
    return positions
