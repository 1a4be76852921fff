"""Deciding how many shots each binding of an experiment takes, round by round."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._util.bits import Floats, Ints
from ..options import XBMOptions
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
_LOOSE, _SCOUT_WEIGHT = 0.06, 1e-6
# Scouting ends when the value is this many errors from 0. The last round then has room for it to
# come out this many errors low, since going on only after a low value would bias it again.
_CLEAR, _LEEWAY = 4.0, 1.5
LEAST_MITIGATED_SHOTS = 200


def least_mitigated_shots(options: XBMOptions) -> int:
    """Return what a round needs to calibrate the readout, and to run each noise factor."""
    factors = len(options.noise_factors) if options.resilience_level == 2 else 1
    return LEAST_MITIGATED_SHOTS * options.mitigates_readout * factors**2


def fixed_total(experiment: Experiment) -> int | None:
    """Return each binding's whole budget, or None if the precision reached decides it."""
    options = experiment.options
    if options.total_shots or options.precision_mode != "shots":
        return options.total_shots
    each = math.ceil(1 / min(max(experiment.precision, 1e-100), 1) ** 2)
    total = each * len(experiment.plan.settings) * len(experiment.factors)
    if not options.mitigates_readout:
        return total
    # A lone binding adds two circuits' shots for its calibration. Several share one circuit's.
    sharers = experiment.bindings_in_run
    return max(
        total + (2 * each if sharers == 1 else each // sharers), least_mitigated_shots(options)
    )


def first_round(experiment: Experiment, most: int) -> tuple[int, float]:
    """Return the shots for each binding and their weight, or refuse more than `most` in all."""
    options, count, total = experiment.options, _num_circuits(experiment), fixed_total(experiment)
    least = least_mitigated_shots(options)
    if total is None:
        each = min(max(_FIRST_SHOTS // count, _FIRST_EACH[0]), _FIRST_EACH[1])
        shots = min(max(each * count, least), options.max_shots)
        weight = _SCOUT_WEIGHT if _is_loose(experiment) else 1.0
    elif total > most:
        asked = (
            f"total_shots={total:,}"
            if options.total_shots
            else f"precision {experiment.precision} on {count} circuits"
        )
        raise ValueError(f"{asked} takes more than the limit of {most:,} shots; ask for fewer")
    else:
        pilot = min(total // _PILOT_PARTS[1], max(total // _PILOT_PARTS[0], _PILOT_EACH[1] * count))
        adapts = options.allocation == "adaptive" and not options.randomized and count > 1
        adapts = adapts and pilot >= max(_PILOT_EACH[0] * count, least)
        # A pilot's shots are shared out worse than the rest, the more so over many circuits.
        shots, weight = (pilot, max(count**-0.25, 0.3)) if adapts else (total, 1.0)
    if shots < least:
        cause = "resilience_level=2" if len(experiment.factors) > 1 else "readout mitigation"
        raise ValueError(
            f"{cause} needs at least {least} shots for each binding, not {shots}; ask for more"
        )
    return shots, weight


def next_round(experiment: Experiment, most: int) -> tuple[Ints, Floats]:
    """Return each binding's further shots, 0 if it is done, and their weight."""
    weights = np.ones(experiment.size)
    if total := fixed_total(experiment):
        return np.maximum(total - experiment.spent, 0), weights
    found, (first, _) = experiment.estimate(), first_round(experiment, most)
    room = min(most, experiment.options.max_shots) - experiment.spent
    scouting = experiment.weights < experiment.spent * 2 * _SCOUT_WEIGHT
    counted = np.where(scouting, experiment.spent, experiment.weights.round())
    # An outlying entry may be too large for all the shots allowed to rule it out.
    outliers = np.array([planned.sizes.has_outliers for planned in experiment.plan.observables])
    hopeless = found.floor / (1 + room / counted)[:, None] > experiment.precision * _size(
        experiment, found
    )
    found = found._replace(floor=np.where(outliers & hopeless, 0, found.floor))
    growth = _growth(experiment, found, hope=1.0)
    # Folding improves with more shots, so a long way is not gone in one step.
    factor = _MARGIN * np.where(growth > 16, growth / 4, growth)
    more = np.where(growth > 1, (factor.clip(_LEAST_GROWTH, _MOST_GROWTH) - 1) * counted, 0)
    if scouting.any():
        margin = max(_MARGIN, (1 + _LEEWAY * experiment.precision) ** 2)
        last = np.maximum(first, margin * _growth(experiment, found, hope=-0.5) * counted)
        clear = (_CLEAR * found.std <= abs(found.value)).all(axis=1)
        ready = scouting & clear & (last <= room)
        more = np.where(scouting, more.clip(~clear * counted / 2, 3 * counted), more)
        more = np.where(ready, last, more)
        weights[scouting & ~ready] = _SCOUT_WEIGHT
    more = np.minimum(np.ceil(more), room).astype(np.int64)
    # A last round too small to run every circuit would add more noise than it removes.
    least = max(first // 8, least_mitigated_shots(experiment.options))
    return np.where(more > 0, np.maximum(more, least), 0) * (room >= least), weights


def most_to_come(experiment: Experiment, first: int) -> tuple[int, int]:
    """Return the most shots of a binding, and the most rounds, after a first round of so many."""
    if total := fixed_total(experiment):
        return max(total - first, 0), int(total > first)
    most = experiment.options.max_shots
    return most - first, math.ceil(math.log(most / first, _LEAST_GROWTH))


def shortfall(experiment: Experiment) -> list[str]:
    """Return a warning if a binding has ended short of the precision."""
    if fixed_total(experiment):
        return []
    growth, mode = (
        _growth(experiment, experiment.estimate(), hope=0.0),
        experiment.options.precision_mode,
    )
    if not (growth > 1).any():
        return []
    needed = (growth * experiment.spent).max()
    return [
        f"the {mode} precision {experiment.precision} was not met within max_shots="
        f"{experiment.options.max_shots:,}; it would take about {needed:.2g} shots"
        + (", or far more if the value is near 0" if mode == "relative" else "")
        + ". The stds returned are the true errors"
    ]


def _num_circuits(experiment: Experiment) -> int:
    return (len(experiment.plan.settings) + 2 * experiment.options.mitigates_readout) * len(
        experiment.factors
    )


def _is_loose(experiment: Experiment) -> bool:
    return experiment.options.precision_mode == "relative" and experiment.precision > _LOOSE


def _size(experiment: Experiment, found: Estimate) -> Any:
    return abs(found.value) if experiment.options.precision_mode == "relative" else 1.0


def _growth(experiment: Experiment, found: Estimate, hope: float) -> Floats:
    """Return the factor on each binding's shots that meets the precision; at most 1 if it is met.

    Under a relative precision, each value is taken as larger by `hope` errors.
    """
    size, std = _size(experiment, found), found.std
    met = std <= experiment.precision * size
    if experiment.options.precision_mode == "relative":
        # A value that came out small by chance must not run up the bill.
        size = size + std * np.where(size < std, 1, hope)
    target = np.maximum(experiment.precision * size, 1e-100 * std + 1e-300)
    growth = np.maximum((found.scatter / target) ** 2, found.floor / target)
    return np.where(met & (hope >= 0), 0, np.where(met, growth, growth.clip(1.001))).max(axis=1)
