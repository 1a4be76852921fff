"""From one slice's record to what it says about each observable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._util.bits import Floats, Ints
from ..options import XBMOptions
from ..planning.settings import Member
from .folding import fit_folds
from .moments import Moments, summarize
from .outcomes import Outcomes, Record, tabulate
from .readout import Calibration
from .strata import Strata
from .tally import Evidence, blocks_to_cut
from .values import Values, evaluate

# What folding adds to the classes comes back on the diagonal's shots. If those are rare, a fit sees
# the gain and not the cost, and the estimate has a long tail that its error bar misses.
_LEAST_DIAGONAL_DRAWS = 64


def examine(
    members: Sequence[Member], count: int, record: Record, options: XBMOptions
) -> list[Evidence | None]:
    """Return the evidence on each observable; None for a constant one.

    Circuits past the `count` settings are the readout calibration.
    """
    calibration = None
    if record.settings[-1] >= count:
        own = record.only(np.flatnonzero(record.settings >= count))
        calibration = Calibration(replace(own, probabilities=None))
    results: list[Evidence | None] = []
    sample = None
    for member in members:
        needed = np.zeros(count + 2, dtype=bool)
        needed[member.settings[member.settings >= 0]] = True
        if not needed.any():
            results.append(None)
            continue
        needed[0] |= len(member.folded) > 0
        # A drawn shot counts even where the observable has nothing to read: its value is 0.
        needed[:count] |= record.probabilities is not None
        chosen = np.flatnonzero(needed[record.settings])
        if sample is None or not np.array_equal(sample.chosen, chosen):
            sample = _Sample(record, chosen, blocks_to_cut(options))
        results.append(sample.evidence(member, count, calibration))
    return results


class _Sample:
    """The shots of some circuits, decoded and divided once for all observables that read them."""

    def __init__(self, record: Record, chosen: Ints, num_blocks: int) -> None:
        self.chosen = chosen
        self.record = record = record.only(chosen)
        self.outcomes: Outcomes = tabulate(record)
        self.strata = Strata.of(record, num_blocks)
        rows, order = self.outcomes.rows, self.strata.order
        self.rows = rows if order is None else rows[order]
        if record.probabilities is None:
            self.gains, self.row_strata = None, self.outcomes.circuits
        else:
            self.gains = 1 / record.probabilities[record.settings][self.outcomes.circuits]
            self.row_strata = np.zeros_like(self.outcomes.circuits)

    def evidence(self, member: Member, count: int, calibration: Calibration | None) -> Evidence:
        record, fold = self.record, self.strata.can_fold
        if record.probabilities is not None:
            fold &= record.probabilities[0] * record.units.sum() >= _LEAST_DIAGONAL_DRAWS
        if calibration is None:
            parts = evaluate(member, record.settings, self.outcomes, fold)
        else:
            corrected = calibration.correct(member, record, self.outcomes, fold)
            parts = corrected.parts
        steps = self._setting_steps(count)
        moments, largest = [], np.zeros(len(member.folded))
        for index, part in enumerate(parts):
            found, folds = self._summarize(part, member, steps)
            if len(folds):
                largest = np.maximum(largest, abs(folds))
            if calibration is not None:
                slopes = corrected.slopes[index]
                slope = slopes[0] + np.tensordot(folds, slopes[1 : 1 + len(folds)], 1)
                found += calibration.noise(slope, self.strata.num_blocks)
            moments.append(found)
        spans = _spans(member, count, largest, drawn=self.gains is not None)
        spreads = spans[record.settings]
        if self.gains is None:
            seen = sum(part.variances[: len(spreads)] for part in moments) * record.shots
            # A pilot that missed a setting's rare outcomes must not starve it.
            spreads = np.sqrt(seen + spreads**2 / record.shots)
        return Evidence(moments, float((spans * steps).max()), record.settings, spreads)

    def _setting_steps(self, count: int) -> Floats:
        """Return the weight of one shot of each setting in the estimate."""
        record, steps = self.record, np.zeros(count)
        if record.probabilities is None:
            steps[record.settings] = 1 / record.shots
        else:
            possible = record.probabilities > 0
            steps[possible] = 1 / (record.probabilities[possible] * record.units.sum())
        return steps

    def _summarize(self, part: Values, member: Member, steps: Floats) -> tuple[Moments, Floats]:
        values, controls, strata = part.values, part.controls, self.strata
        if self.gains is not None:
            values = values * self.gains
        if controls is None:
            return summarize(strata.unit_means(values.take(self.rows)), strata, False), np.zeros(0)
        if self.gains is not None:
            controls.data *= self.gains[controls.indices]
        keys = strata.in_second_half(len(values))
        keys += self.rows
        counts = np.bincount(keys, minlength=2 * len(values)).reshape(2, -1)
        reach = member.bounds[member.folded] * np.hypot(
            steps[member.settings[member.folded]], steps[0]
        )
        folds = fit_folds(values, controls, counts, self.row_strata, reach)
        folded = np.concatenate([values + controls @ fold for fold in folds[::-1]])
        return summarize(strata.unit_means(folded.take(keys)), strata, True), folds.mean(axis=0)


def _spans(member: Member, count: int, folds: Floats, drawn: bool) -> Floats:
    """Return about how far apart the values of each setting's shots can lie."""
    spans = (np.maximum(member.spans, member.bounds) if drawn else member.spans).copy()
    spans[member.folded] *= np.maximum(1, (1 + folds) / 2)
    totals = member.per_setting(spans, count)
    totals[0] = max(totals[0], (folds * member.bounds[member.folded]).max(initial=0))
    return totals
