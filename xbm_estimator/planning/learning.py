"""Shares of shots that an estimator learns from its earlier runs of a plan."""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from .._util.bits import Floats
from .._util.cache import Cache
from .allocation import shares
from .plan import Plan

# The state moves from run to run, so old variances soon fade, and a share is kept for surprises.
_MEMORY, _RESERVE = 0.5, 0.03
_LEARNT: WeakKeyDictionary[object, Cache[list[Floats]]] = WeakKeyDictionary()


def _variances(learner: object, plan: Plan) -> list[Floats]:
    return _LEARNT.setdefault(learner, Cache(256)).get(plan.digest, list)


def learn(learner: object, plan: Plan, found: Sequence[Floats]) -> None:
    """Take in the shares that the bindings of a run would have done best with."""
    if found:
        known, new = _variances(learner, plan), np.mean(np.square(found), axis=0)
        known[:] = [_MEMORY * known[0] + (1 - _MEMORY) * new if known else new]


def learnt_shares(learner: object, plan: Plan) -> Floats | None:
    """Return the shares for the next run, or None before the first."""
    for variances in _variances(learner, plan):
        spreads = np.sqrt(variances)
        return (1 - _RESERVE) * spreads / spreads.sum() + _RESERVE * shares(plan, "auto", False)
    return None
