"""Deciding how many shots a task takes, round by round."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._util.bits import Floats
from .._util.limits import MAX_SHOTS
from ..options import XBMOptions
from ..planning.allocation import shares
from ..statistics.tally import Estimate
from .account import Account
from .tasks import Task

# The first round of "absolute" and "relative", for each circuit.
_FIRST_SHOTS = 256
# "adaptive" spends one part in this many on its pilot, if that gives each circuit enough.
_PILOT_PART, _PILOT_SHOTS = 8, 32
# A further round aims a little past the target, and grows the total within these factors.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.25, 100.0
_CALIBRATION_SHARE = 1 / 6
_LEAST_MITIGATED_SHOTS = 200


class Budget:
    """The rule by which each binding of a task is given shots.

    Attributes:
        first: The shots of the first round.
        one_round: Whether that is all.
    """

    def __init__(self, task: Task, options: XBMOptions) -> None:
        self._plan, self._options, self._precision = task.plan, options, task.pub.precision
        self._calibrated = options.readout_mitigation
        count = len(task.plan.settings) + 2 * self._calibrated
        self._total = options.total_shots
        if self._total is None and options.precision_mode == "shots":
            if self._precision < math.sqrt(count / MAX_SHOTS):
                raise ValueError(
                    f"precision {self._precision} on {count} circuits takes more than the limit of "
                    f"{MAX_SHOTS:,} shots; raise the precision, or set total_shots"
                )
            self._total = count * math.ceil(1 / min(self._precision, 1) ** 2)
        self.first = self._total or min(_FIRST_SHOTS * count, options.max_shots)
        adapts = options.allocation == "adaptive" and not options.randomized and count > 1
        least_pilot = max(_PILOT_SHOTS * count, _LEAST_MITIGATED_SHOTS * self._calibrated)
        if self._total and adapts and self._total // _PILOT_PART >= least_pilot:
            self.first = self._total // _PILOT_PART
        self.one_round = self.first == self._total
        if self._calibrated and self.first < _LEAST_MITIGATED_SHOTS:
            raise ValueError(
                f"readout_mitigation needs at least {_LEAST_MITIGATED_SHOTS} shots for each "
                f"binding, not {self.first}; ask for more"
            )

    def split(self, shots: int, learnt: Floats | None = None) -> tuple[Floats, int]:
        """Return each circuit's share of the shots, and how many settings are to be drawn."""
        count = len(self._plan.settings)
        calibration = [_CALIBRATION_SHARE] * 2 * self._calibrated
        rest = 1 - sum(calibration)
        # A setting needs two shots to show a variance.
        drawn = self._options.randomized or shots * rest < 2 * count
        if drawn or learnt is None:
            learnt = shares(self._plan, self._options.allocation, drawn)
        return np.append(learnt * rest, calibration), count * drawn

    def more(self, account: Account) -> int:
        """Return the shots of a binding's next round, or 0 if it is done."""
        if self._total:
            return self._total - account.spent
        growth = self._growth(account.answer().estimates, hopeful=True)
        if growth <= 1:
            return 0
        growth = min(max(_MARGIN * growth, _LEAST_GROWTH), _MOST_GROWTH)
        total = min(math.ceil(growth * account.spent), self._options.max_shots)
        # A last round too small to run every circuit would add more noise than it removes.
        return total - account.spent if total - account.spent >= self.first // 8 else 0

    def shortfall(self, accounts: Sequence[Account]) -> str | None:
        """Return a warning if `max_shots` stopped a binding short of the precision."""
        if self._total:
            return None
        needs = [(self._growth(account.answer().estimates), account.spent) for account in accounts]
        needed = max((growth * spent for growth, spent in needs if growth > 1), default=0)
        if not needed:
            return None
        mode = self._options.precision_mode
        return (
            f"the {mode} precision {self._precision} was not met within max_shots="
            f"{self._options.max_shots:,}; it would take about {needed:.2g} shots"
            + (", or far more if the value is near 0" if mode == "relative" else "")
            + ". The stds returned are the true errors"
        )

    def _growth(self, estimates: Sequence[Estimate], hopeful: bool = False) -> float:
        """Return the factor on the shots that meets the precision; at most 1 if it is met."""
        worst = 0.0
        for estimate in estimates:
            size = abs(estimate.value) if self._options.precision_mode == "relative" else 1.0
            if estimate.std <= self._precision * size:
                continue
            if self._options.precision_mode == "relative" and (hopeful or size < estimate.std):
                # A value that came out small by chance must not run up the bill.
                size += estimate.std
            scatter, floor = (
                error / size / self._precision for error in (estimate.scatter, estimate.floor)
            )
            worst = max(worst, scatter * scatter, floor, 1.001)
        return worst
