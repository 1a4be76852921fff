"""Exact mode: the same circuits and decoders, with probabilities in place of shots."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._util.limits import MAX_STATE_QUBITS
from ..circuits.preparation import Compiler
from ..sampling.readings import reading
from ..sampling.states import State, final_states, simulated_qubits
from ..statistics.outcomes import Outcomes, decode
from ..statistics.tally import Estimate
from ..statistics.values import evaluate
from .results import Answer
from .tasks import Program, Task

_CHUNK_OUTCOMES = 2**18


class Exact:
    """Checks at once that a task has a state vector, and computes its answers when iterated."""

    def __init__(self, task: Task, compiler: Compiler) -> None:
        self._plan = task.plan
        self._program = program = Program(task, compiler, calibrated=False)
        self._qubits = simulated_qubits(program.preparation, program.suffixes)
        if step := program.preparation.random_step:
            raise ValueError(
                f"precision 0 needs a single state vector, but the circuit has a mid-circuit "
                f"{step}; give a precision above 0"
            )
        if len(self._qubits) > MAX_STATE_QUBITS:
            raise ValueError(
                f"precision 0 simulates at most {MAX_STATE_QUBITS} qubits, but this pub uses "
                f"{len(self._qubits)}; give a precision above 0"
            )

    def __iter__(self) -> Iterator[Answer]:
        for state in final_states(self._program.preparation, self._qubits, self._program.values):
            yield Answer(
                [Estimate(value) for value in self._values(state)], len(self._plan.settings)
            )

    def _values(self, state: State) -> list[complex]:
        members = self._plan.members
        totals = [complex(member.source.constant) for member in members]
        for setting, suffix in enumerate(self._program.suffixes):
            bits, probabilities = reading(suffix, self._qubits).distribution(state)
            possible = np.flatnonzero(probabilities)
            for start in range(0, len(possible), _CHUNK_OUTCOMES):
                rows = possible[start : start + _CHUNK_OUTCOMES]
                states = decode([suffix.decoder], bits[rows])
                starts = np.array([0, len(rows)])
                outcomes = Outcomes(np.zeros_like(rows), starts, bits[rows], states, rows)
                for index, member in enumerate(members):
                    if setting in member.settings:
                        parts = evaluate(member, np.array([setting]), outcomes, fold=False)
                        sums = ((part.values * probabilities[rows]).sum() for part in parts)
                        totals[index] += member.scale * complex(*sums)
        return totals
