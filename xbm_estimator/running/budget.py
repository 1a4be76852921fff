"""Deciding how many shots each binding of a task takes, round by round."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._util.bits import Floats, Ints
from ..statistics.estimate import Estimate
from .experiment import Experiment

# The first round of "absolute" and "relative" takes this many, within these for each circuit.
_FIRST_SHOTS, _FIRST_EACH = 8192, (32, 256)
# The pilot of "adaptive" takes between these parts of the budget, and these shots a circuit.
_PILOT_PARTS, _PILOT_EACH = (32, 8), (32, 512)
# A further round aims a little past the target, and grows the total within these factors.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.25, 100.0
# Shots that decide when to stop bias a value by about twice the relative precision, in errors.
# Past this precision they only size a last round, and count for next to nothing.
_LOOSE, _SCOUT_WORTH = 0.06, 1e-6
# Scouting ends when the value is this many errors from 0. The last round then has room for it to
# come out this many errors low, since going on only after a low value would bias it again.
_CLEAR, _LEEWAY = 4.0, 1.5
LEAST_MITIGATED_SHOTS = 200


def fixed_total(task: Experiment) -> int | None:
    """Return each binding's whole budget, or None if the precision reached decides it."""
    options = task.options
    if options.total_shots or options.precision_mode != "shots":
        return options.total_shots
    return _num_circuits(task) * math.ceil(1 / min(max(task.precision, 1e-100), 1) ** 2)


def first_round(task: Experiment, most: int) -> tuple[int, float]:
    """Return the shots for each binding and their worth, or refuse more than `most` in all."""
    options, count, total = task.options, _num_circuits(task), fixed_total(task)
    least = _least_shots(task)
    if total is None:
        each = min(max(_FIRST_SHOTS // count, _FIRST_EACH[0]), _FIRST_EACH[1])
        shots = min(max(each * count, least), options.max_shots)
        worth = _SCOUT_WORTH if _is_loose(task) else 1.0
    elif total > most:
        asked = (
            f"total_shots={total:,}"
            if options.total_shots
            else f"precision {task.precision} on {count} circuits"
        )
        raise ValueError(f"{asked} takes more than the limit of {most:,} shots; ask for fewer")
    else:
        pilot = min(total // _PILOT_PARTS[1], max(total // _PILOT_PARTS[0], _PILOT_EACH[1] * count))
        adapts = options.allocation == "adaptive" and not options.randomized and count > 1
        adapts = adapts and pilot >= max(_PILOT_EACH[0] * count, least)
        # A pilot's shots are shared out worse than the rest, the more so over many circuits.
        shots, worth = (pilot, max(count**-0.25, 0.3)) if adapts else (total, 1.0)
    if shots < least:
        cause = "resilience_level=2" if len(task.factors) > 1 else "readout mitigation"
        raise ValueError(
            f"{cause} needs at least {least} shots for each binding, not {shots}; ask for more"
        )
    return shots, worth


def next_round(task: Experiment, most: int) -> tuple[Ints, Floats]:
    """Return each binding's further shots, 0 if it is done, and their worth."""
    worths = np.ones(task.size)
    if total := fixed_total(task):
        return total - task.spent, worths
    found, (first, _) = task.estimate(), first_round(task, most)
    room = min(most, task.options.max_shots) - task.spent
    scouting = task.weights < task.spent * 2 * _SCOUT_WORTH
    counted = np.where(scouting, task.spent, task.weights.round())
    # An outlying entry may be too large for all the shots allowed to rule it out.
    outliers = np.array([planned.sizes.has_outliers for planned in task.plan.observables])
    hopeless = found.floor / (1 + room / counted)[:, None] > task.precision * _size(task, found)
    found = found._replace(floor=np.where(outliers & hopeless, 0, found.floor))
    growth = _growth(task, found, hope=1.0)
    # Folding improves with more shots, so a long way is not gone in one step.
    factor = _MARGIN * np.where(growth > 16, growth / 4, growth)
    more = np.where(growth > 1, (factor.clip(_LEAST_GROWTH, _MOST_GROWTH) - 1) * counted, 0)
    if scouting.any():
        margin = max(_MARGIN, (1 + _LEEWAY * task.precision) ** 2)
        last = np.maximum(first, margin * _growth(task, found, hope=-0.5) * counted)
        clear = (_CLEAR * found.std <= abs(found.value)).all(axis=1)
        ready = scouting & clear & (last <= room)
        more = np.where(scouting, more.clip(~clear * counted / 2, 3 * counted), more)
        more = np.where(ready, last, more)
        worths[scouting & ~ready] = _SCOUT_WORTH
    more = np.minimum(np.ceil(more), room).astype(np.int64)
    # A last round too small to run every circuit would add more noise than it removes.
    least = max(first // 8, _least_shots(task))
    return np.where(more > 0, np.maximum(more, least), 0) * (room >= least), worths


def shortfall(task: Experiment) -> list[str]:
    """Return a warning if a binding has ended short of the precision."""
    if fixed_total(task):
        return []
    growth, mode = _growth(task, task.estimate(), hope=0.0), task.options.precision_mode
    if not (growth > 1).any():
        return []
    return [
        f"the {mode} precision {task.precision} was not met within max_shots="
        f"{task.options.max_shots:,}; it would take about {(growth * task.spent).max():.2g} shots"
        + (", or far more if the value is near 0" if mode == "relative" else "")
        + ". The stds returned are the true errors"
    ]


def _num_circuits(task: Experiment) -> int:
    return (len(task.plan.settings) + 2 * task.options.mitigates_readout) * len(task.factors)


def _least_shots(task: Experiment) -> int:
    """Return what a round needs to calibrate the readout at each noise factor."""
    return LEAST_MITIGATED_SHOTS * task.options.mitigates_readout * len(task.factors) ** 2


def _is_loose(task: Experiment) -> bool:
    return task.options.precision_mode == "relative" and task.precision > _LOOSE


def _size(task: Experiment, found: Estimate) -> Any:
    return abs(found.value) if task.options.precision_mode == "relative" else 1.0


def _growth(task: Experiment, found: Estimate, hope: float) -> Floats:
    """Return the factor on each binding's shots that meets the precision; at most 1 if it is met.

    Under a relative precision, each value is taken as larger by `hope` errors.
    """
    size, std = _size(task, found), found.std
    met = std <= task.precision * size
    if task.options.precision_mode == "relative":
        # A value that came out small by chance must not run up the bill.
        size = size + std * np.where(size < std, 1, hope)
    target = np.maximum(task.precision * size, 1e-100 * std + 1e-300)
    growth = np.maximum((found.scatter / target) ** 2, found.floor / target)
    return np.where(met & (hope >= 0), 0, np.where(met, growth, growth.clip(1.001))).max(axis=1)
