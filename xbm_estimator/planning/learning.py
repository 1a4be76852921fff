"""What an estimator learns from its runs of a plan, and when it trusts that for the next run."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from .._util.bits import Floats
from ..observables.source import fingerprint
from .allocation import shares
from .plan import Plan

# With fewer shots for each setting, the shares have little room and their spreads are mostly noise.
LEAST_SHOTS_TO_LEARN = 32
# The state moves from run to run, so the past soon fades, and a share is kept for surprises.
_PAST, _RESERVE = 0.5, 0.03
# The next step may be this many times the recent ones, whose longest shrinks so from run to run.
_LONGER, _SHRINKING = 2.0, 0.7
# Learned shares that lose no more than this have not failed.
_TOLERANCE = 1.02
_MOST_PLANS, _MOST_NUMBERS = 256, 2**22
_COORDINATES = 64


class Position(NamedTuple):
    """Where some states lie among all those that circuits of one layout prepare.

    Attributes:
        layout: A fingerprint of the gates and their qubits, without their angles.
        points: A row for each state: a projection of its angles, which roughly keeps distances.
    """

    layout: str
    points: Floats

    @classmethod
    def of_circuit(cls, circuit: QuantumCircuit) -> Position:
        """Return the position of a circuit, by the angles and amplitudes that are bound in it."""
        index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
        gates = [(item.name, *map(index.get, item.qubits)) for item in circuit.data]
        params = [param for item in circuit.data for param in item.params]
        numbers = [param for param in params if isinstance(param, (float, complex, int))]
        arrays = [param.ravel() for param in params if isinstance(param, np.ndarray)]
        flat = np.concatenate([numbers, *arrays], dtype=complex)
        return cls(fingerprint(gates), _projected(flat.view(float)[None]))

    @classmethod
    def of_bindings(cls, sweeps: Sequence[tuple[Position, Floats]]) -> Position:
        """Return the position of the states of some circuits, each with its parameter values."""
        points = np.concatenate([circuit.points + _projected(values) for circuit, values in sweeps])
        return cls(fingerprint(sorted({circuit.layout for circuit, _ in sweeps})), points)

    def centre(self) -> Position:
        """Return the middle of the states."""
        return Position(self.layout, self.points.mean(axis=0, keepdims=True))

    def distance(self, centre: Position) -> float:
        """Return how far the farthest state lies from a centre; infinite for another layout."""
        if self.layout != centre.layout:
            return math.inf
        far = math.sqrt(np.square(self.points - centre.points).sum(axis=1).max())
        return far if far > 1e-9 * abs(centre.points).max() else 0.0


class Advice(NamedTuple):
    """What earlier runs suggest for the next.

    Attributes:
        shares: The fraction of the shots for each setting.
    """

    shares: Floats


class _Lesson(NamedTuple):
    """What is kept of the runs of one plan.

    Attributes:
        variances: Those of one shot of each setting, in proportion.
        advice: What follows from them.
        centre: That of the last run's states.
        reach: How long a step the advice has lately survived. Negative if it has just failed.
    """

    variances: Floats
    advice: Advice
    centre: Position
    reach: float


class Memory:
    """One estimator's lessons from the plans that it ran last.

    Like `Cache` it takes no lock. A lesson is replaced whole, so a race can only lose one run's.
    """

    def __init__(self) -> None:
        self._lessons: dict[Hashable, _Lesson] = {}

    def knows(self, plan: Plan) -> bool:
        """Tell whether it has a lesson on the plan."""
        return bool(self._lessons) and _key(plan) in self._lessons

    def advice(self, plan: Plan, position: Position | None) -> Advice | None:
        """Return the advice for a run, if there is any to trust. It changes nothing.

        Args:
            position: That of the run's states. None takes the advice wherever they lie.
        """
        if (lesson := self._lessons.get(_key(plan))) is None:
            return None
        if position and position.distance(lesson.centre) > _LONGER * lesson.reach:
            return None
        return lesson.advice

    def learn(self, plan: Plan, position: Position, best_shares: Sequence[Floats]) -> None:
        """Take in the shares that the bindings of a run would have done best with."""
        key, guess = _key(plan), shares(plan, "auto", False)
        variances, reach = np.square(best_shares).mean(axis=0), 0.0
        if (old := self._lessons.get(key)) is not None:
            step, reach = position.distance(old.centre), -1.0
            if _has_held(old.advice.shares, guess, variances):
                reach = max(step, _SHRINKING * old.reach if old.reach < math.inf else 0.0)
            variances = _PAST * old.variances + (1 - _PAST) * variances
        spreads = np.sqrt(variances)
        advice = Advice((1 - _RESERVE) * spreads / spreads.sum() + _RESERVE * guess)
        self._keep(key, _Lesson(variances, advice, position.centre(), reach))

    def _keep(self, key: Hashable, lesson: _Lesson) -> None:
        """Make the lesson the newest, and forget the oldest past the limits."""
        lessons = {other: kept for other, kept in self._lessons.copy().items() if other != key}
        lessons[key] = lesson
        numbers = sum(2 * len(kept.variances) for kept in lessons.values())
        while len(lessons) > _MOST_PLANS or (numbers > _MOST_NUMBERS and len(lessons) > 1):
            numbers -= 2 * len(lessons.pop(next(iter(lessons))).variances)
        self._lessons = lessons


def _has_held(learned: Floats, guess: Floats, variances: Floats) -> bool:
    """Tell whether shares made half the gain over the guess that hindsight makes, as a factor."""
    best, run = np.sqrt(variances).sum() ** 2, guess > 0
    with_learned, with_guess = ((variances[run] / one[run]).sum() for one in (learned, guess))
    return bool(with_learned <= _TOLERANCE * math.sqrt(best * with_guess))


def _key(plan: Plan) -> tuple[Any, ...]:
    controls = (len(one.terms) for planned in plan.observables for one in planned.controls)
    return plan.digest, *controls


def _projected(rows: Floats) -> Floats:
    """Return each row's coordinates: sums of its numbers, each with a fixed, erratic weight."""
    length = rows.shape[1]
    padded = np.zeros((len(rows), (length // _COORDINATES + 1) * _COORDINATES))
    padded[:, :length] = rows * (2 + np.cos(np.arange(length, dtype=float) ** 2))
    return padded.reshape(len(rows), -1, _COORDINATES).sum(axis=1)
