"""The running total of one binding."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.bits import Floats
from ..options import XBMOptions
from ..planning.allocation import combine, shares
from ..statistics.evidence import examine
from ..statistics.outcomes import Record
from ..statistics.tally import Tally
from .results import Answer
from .tasks import Task


class Account:
    """What one binding has spent and learnt so far."""

    def __init__(self, task: Task, options: XBMOptions) -> None:
        self._plan, self._options = task.plan, options
        self._tallies = [Tally(member) for member in task.plan.members]
        self._circuits: set[int] = set()
        self._shots = 0
        self.spent = 0
        self.learnt_shares: Floats | None = None

    def add(self, record: Record, budget: int, drawn: bool) -> None:
        """Count one slice."""
        plan, options = self._plan, self._options
        if drawn:
            record = replace(record, probabilities=shares(plan, options.allocation, True))
        spreads = []
        found = examine(plan.members, len(plan.settings), record, options)
        for tally, evidence in zip(self._tallies, found, strict=True):
            if evidence is not None:
                tally.add(evidence, budget)
                if options.allocation == "adaptive" and not drawn:
                    spreads.append(np.zeros(len(plan.settings)))
                    spreads[-1][evidence.settings] = evidence.spreads
        if spreads:
            self.learnt_shares = combine(spreads)
        self._circuits.update(record.settings.tolist())
        self._shots += int(record.shots.sum())
        self.spent += budget

    def answer(self) -> Answer:
        """Return the estimates so far."""
        estimates = [tally.estimate(self._options) for tally in self._tallies]
        return Answer(estimates, len(self._circuits), self._shots)
