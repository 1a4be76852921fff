"""Tasks: bindings, of one pub or of several, that measure the same observables with one plan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.bits import Floats, Ints
from ..options import XBMOptions, extrapolators
from ..planning.allocation import combine, shares
from ..planning.plan import Plan
from ..pubs import Sweep
from ..recovery.manifest import Chunk
from ..statistics.counts import CountTable
from ..statistics.estimate import Estimate, pool
from ..statistics.extrapolation import Extrapolated, extrapolate
from ..statistics.moments import Moments, measure
from ..statistics.readout import Calibration


class Experiment:
    """Parts with one plan and precision, and what their shots have shown so far.

    Attributes:
        spent: The budget that each binding has used.
        weights: What that weighs in its estimate.
        learnt: For each binding, the shares that its last shots suggest.
        exact: The values, if they come from probabilities.
        chances: The chance of each setting, where settings are drawn.
    """

    def __init__(self, plan: Plan, parts: Sequence[Sweep], options: XBMOptions) -> None:
        self.plan, self.parts, self.options = plan, parts, options
        self.precision = parts[0].pub.precision
        self.size = size = sum(len(part.values) for part in parts)
        self.factors = tuple(options.noise_factors) if options.resilience_level == 2 else (1.0,)
        self.spent, self.shots = np.zeros((2, size), dtype=np.int64)
        self.weights = np.zeros(size)
        self.learnt: dict[int, Floats] = {}
        self.exact: Estimate | None = None
        self.chances: Floats | None = None
        self._reached = np.repeat(self.factors, size)
        self._ran: dict[int, frozenset[int]] = {}
        self._slices: list[tuple[Ints, Floats, list[Moments | None]]] = []

    def add(
        self,
        homes: Sequence[Chunk],
        bindings: Ints,
        table: CountTable,
        calibration: CountTable | None = None,
    ) -> None:
        """Count a table, given the slice and the binding of each of its rows."""
        plan, way = self.plan, self.options.allocation
        if homes[0].drawn:
            stored = self.chances
            table = table.drawn_by(shares(plan, way, True) if stored is None else stored)
        found = measure(plan.observables, table, Calibration(calibration) if calibration else None)
        facts = [(home.budget, home.worth, home.level, home.factor) for home in homes]
        budgets, worths, levels, factors = np.array(facts).T
        rows = bindings + self.size * levels.astype(int)
        self._slices.append((rows, budgets * worths, found))
        self._reached[rows] = factors
        np.add.at(self.spent, bindings, budgets.astype(np.int64))
        np.add.at(self.weights, bindings, budgets * worths)
        np.add.at(self.shots, bindings, table.shots + (calibration.shots if calibration else 0))
        ran = frozenset(table.outcomes.settings.tolist() + ([-1, -2] if calibration else []))
        for row in rows.tolist():
            self._ran[row] = self._ran[row] | ran if row in self._ran else ran
        if way in ("adaptive", "learned") and not homes[0].drawn:
            spreads = combine(np.array([moments.spreads for moments in found if moments]))
            self.learnt.update(zip(bindings.tolist(), spreads, strict=True))

    def num_circuits(self) -> Ints:
        """Return the circuits that each binding has run."""
        counts = np.full(self.size, len(self.plan.settings) if self.exact else 0)
        for row, ran in self._ran.items():
            counts[row % self.size] += len(ran)
        return counts

    def measured(self) -> Estimate:
        """Return the values so far, of shape (noise factors, bindings, observables)."""
        shape = len(self.factors), self.size, len(self.plan.observables)
        if self.exact:
            return Estimate(*(np.broadcast_to(one, shape) for one in self.exact))
        found = []
        for at, planned in enumerate(self.plan.observables):
            slices = [(rows, w, own) for rows, w, every in self._slices if (own := every[at])]
            found.append(pool(planned, slices, shape[0] * self.size, self.options))
        return Estimate(*(np.stack(one, -1).reshape(shape) for one in zip(*found, strict=True)))

    def extrapolated(self, measured: Estimate) -> Extrapolated:
        """Return those values at zero noise."""
        reached, names = self._reached.reshape(-1, self.size), extrapolators(self.options)
        return extrapolate(self.plan.observables, measured, reached, self.factors, names)

    def estimate(self) -> Estimate:
        """Return the result so far, of shape (bindings, observables)."""
        found = self.measured()
        if len(self.factors) > 1:
            return self.extrapolated(found).reducible
        return Estimate(*(one[0] for one in found))
