"""An estimator's random streams, which its copies do not repeat.

A copy's streams follow from the seeds and from its lineage: which copy of which copy it is. So
copies differ from each other, and a program that makes the same copies gets the same shots.
"""

from __future__ import annotations

import os
import uuid
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from multiprocessing.reduction import ForkingPickler
from typing import Any

import numpy as np

Lineage = tuple[int, ...]
_COPIED, _LOADED, _FORKED = range(3)
_INTERPRETER = uuid.uuid4().hex
# How often each pickle has been loaded here.
_LOADS: dict[str, Iterator[int]] = defaultdict(count)
# How often each ancestor of this process had forked when the next was born, and this one so far.
_FORKS = [0]


class Streams:
    """Hands out a generator for each run."""

    def __init__(self, lineage: Lineage = (), may_have_twins: bool = False) -> None:
        self._lineage, self._may_have_twins = lineage, may_have_twins
        self._born, self._copies = tuple(_FORKS), count()
        self._streams: dict[tuple[Any, ...], np.random.Generator] = {}

    def next(self, seeds: tuple[int | None, ...]) -> np.random.Generator:
        """Return the next generator that follows from these seeds, or a fresh one without any."""
        if all(seed is None for seed in seeds):
            return np.random.default_rng()
        if self._may_have_twins:
            self._may_have_twins = False
            warnings.warn(
                "this seeded estimator was pickled in another process. Every process that loads "
                "the same pickle gets the same shots, so their results are not independent; build "
                "the estimator in each process with a seed of its own, or with none",
                stacklevel=4,
            )
        key = seeds, self._whole_lineage()
        if key not in self._streams:
            entropy = [0 if seed is None else 1 + seed % 2**128 for seed in seeds]
            sequence = np.random.SeedSequence(entropy, spawn_key=key[1])
            self._streams.setdefault(key, np.random.default_rng(sequence))
        return np.random.default_rng(self._streams[key].integers(2**63, size=2))

    def __deepcopy__(self, memo: dict[int, Any]) -> Streams:
        return Streams(*self._branch())

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (*self._branch(), uuid.uuid4().hex, (_INTERPRETER, os.getpid()))

    def _branch(self) -> tuple[Lineage, bool]:
        return (*self._whole_lineage(), _COPIED, next(self._copies)), self._may_have_twins

    def _whole_lineage(self) -> Lineage:
        first, *later = _FORKS[len(self._born) - 1 :]
        forks = [first - self._born[-1], *later][:-1]
        return (*self._lineage, *(part for fork in forks for part in (_FORKED, fork)))


def _load(lineage: Lineage, may_have_twins: bool, name: str, home: tuple[str, int]) -> Streams:
    # Loads can be counted within a process, but not across processes.
    abroad = home != (_INTERPRETER, os.getpid())
    return Streams((*lineage, _LOADED, next(_LOADS[name])), may_have_twins or abroad)


def _count_fork() -> None:
    _FORKS[-1] += 1


# What multiprocessing pickles is loaded exactly once, so it has no twin.
ForkingPickler.register(Streams, lambda streams: (Streams, streams._branch()))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_count_fork, after_in_child=lambda: _FORKS.append(0))
