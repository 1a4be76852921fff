"""Finding one mode after another: when to stop, the last measurement, and what to keep."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import scipy.sparse as sp

from .budget import Budget, OutOfBudget, Stopped
from .descent import MOST_CONDITION, Descent, Stepper, begin, least_shots
from .gradient import UNMEASURED, Quotient, estimate_quotient
from .model import Pair, Vector

# The shares of the precision for the search's error, which is a cautious figure, and for the last
# shots. The second is small, so that a value is seldom off by twice the precision.
SEARCH_SHARE, SHOT_SHARE = 0.6, 0.4
# K's condition is needed only roughly.
_CONDITION_TOLERANCE = 0.1
# A step is taken only if this many times its shots are left, so that a last measurement fits.
_HEADROOM = 3
# A measurement aims a little past its target, and trusts a small sample only so far.
_MARGIN, _MOST_GROWTH = 1.3, 50
# Above this condition, a better basis would help more than further shots.
_POOR_CONDITION = 10


@dataclass
class Mode:
    """All that is known of one mode. It is kept up to date, as the search may end at any time.

    Attributes:
        state: Its amplitudes in the deflated pair.
        quotient: The last estimate of their quotient.
        error: How far that quotient may lie above the eigenvalue.
        progress: The share of the work on it that is done.
        resume: Where to go on from.
    """

    state: Vector | None = None
    quotient: Quotient = UNMEASURED
    error: float = math.nan
    converged: bool = False
    progress: float = 0.0
    resume: Any = None


def search(
    pair: Pair,
    modes: Sequence[Mode],
    budget: Budget,
    precision: float,
    report: Callable[[int], None],
) -> None:
    """Fill in the modes, from the lowest, and report the index of one whenever it has changed.

    Raises:
        Stopped: Not all have converged.
    """
    condition, has_moved = _find_condition(pair, budget), False
    cause: Stopped | None = None
    for index, mode in enumerate(modes):
        if has_moved and isinstance(mode.resume, Descent):
            # Its earlier steps were taken on another deflated pair.
            mode.resume = mode.resume.average
        if not isinstance(mode.resume, Descent):
            mode.resume = begin(pair, budget.rng, mode.resume)
        before = mode.resume
        try:
            # Should the shots run out, each later mode still gets a rough value.
            with budget.holding_back((len(modes) - 1 - index) / (4 * len(modes))):
                _find_mode(pair, mode, budget, precision, condition, partial(report, index))
        except OutOfBudget as error:
            cause = cause or OutOfBudget(_with_advice(str(error), mode.resume))
        if mode.resume.is_hopeless:
            cause = Stopped(_with_advice("it would take too many steps", mode.resume))
        mode.converged = cause is None
        if mode.state is None:
            break
        has_moved |= mode.resume is not before
        pair = pair.deflated(mode.state) if index + 1 < len(modes) else pair
    if cause:
        raise cause


def _find_condition(pair: Pair, budget: Budget) -> float:
    """Measure K's condition, by a rough search for its softest motion."""
    identity = sp.eye_array(pair.rows, format="csr")
    if not (pair.stiffness - pair.stiffness[0, 0] * identity).count_nonzero():
        return 1.0
    plain = Pair(pair.stiffness, identity)
    stepper, descent = Stepper(plain, budget), begin(plain, budget.rng)
    with budget.holding_back(0.5), suppress(OutOfBudget):
        while descent.error > _CONDITION_TOLERANCE and not descent.is_hopeless:
            descent = stepper.step(descent, _CONDITION_TOLERANCE)
    return descent.condition


def _find_mode(
    pair: Pair,
    mode: Mode,
    budget: Budget,
    precision: float,
    condition: float,
    report: Callable[[], None],
) -> None:
    descent, stepper = mode.resume, Stepper(pair, budget, condition)
    while True:
        quotient = descent.quotient.value
        tolerance = (
            SEARCH_SHARE * precision * (pair.size(quotient) / quotient if descent.steps else 1)
        )
        is_done = descent.error <= tolerance
        is_short = descent.steps > 0 and _HEADROOM * descent.shots > budget.shots_left
        if is_done or is_short or descent.is_hopeless:
            break
        # A search that cannot end is given only the shots for a rough value.
        mode.resume = descent = stepper.step(
            descent, tolerance if condition <= MOST_CONDITION else 1
        )
        mode.progress = 0.95 * min(1, descent.steps / descent.steps_needed(tolerance))
        _record(mode, descent, descent.quotient)
        report()
    _record(mode, descent, descent.quotient)

    # Each try takes fresh shots, and sizes the next.
    shots = max(descent.shots, least_shots(pair), budget.least_shots)
    while True:
        is_last = (is_short and not is_done) or shots > budget.shots_left
        if is_last and (shots := budget.shots_left) < max(least_shots(pair), budget.least_shots):
            raise budget.exhausted()
        found = estimate_quotient(budget, pair, descent.average, mode.quotient.value, shots)
        _record(mode, descent, found)
        report()
        excess = (found.std / (SHOT_SHARE * precision * pair.size(found.value))) ** 2
        if is_done and excess <= _MARGIN:
            mode.progress = 1.0
            return
        if is_last:
            raise budget.exhausted()
        if descent.is_hopeless:
            return
        shots = math.ceil(shots * min(excess, _MOST_GROWTH))


def _record(mode: Mode, descent: Descent, quotient: Quotient) -> None:
    mode.state, mode.quotient = descent.average, quotient
    mode.error = descent.error * abs(quotient.value)


def _with_advice(cause: str, descent: Descent) -> str:
    if descent.condition < _POOR_CONDITION:
        return cause
    return (
        f"{cause}. The stiffness has a condition of about {descent.condition:.2g} or more in this "
        "basis; precondition='cholesky' would make that 1"
    )
