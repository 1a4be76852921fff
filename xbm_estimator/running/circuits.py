"""A task's circuits on a device."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from .._util.bits import Floats
from ..measurement.preparation import Compiler, Preparation
from ..measurement.suffix import Suffix
from ..planning.plan import Plan
from ..statistics.readout import check_widths


class ExperimentCircuits:
    """The suffixes of a plan's settings, then any calibration circuits, and the states to read.

    Args:
        states: Preparations that leave the plan's qubits in the same places, each with the user's
            parameter values. Their rows, end to end, are the task's bindings.
    """

    def __init__(
        self,
        plan: Plan,
        states: Sequence[tuple[Preparation, Floats]],
        compiler: Compiler,
        calibrated: bool,
    ) -> None:
        self._plan, self._compiler = plan, compiler
        self.places = tuple(states[0][0].places[qubit] for qubit in plan.qubits)
        self.sweeps: list[tuple[range, Preparation, Floats]] = []
        start = 0
        for preparation, alike in groupby(states, lambda state: state[0]):
            values = preparation.arrange(np.concatenate([values for _, values in alike]))
            self.sweeps.append((range(start, start := start + len(values)), preparation, values))
        self._owners = np.repeat(np.arange(len(self.sweeps)), [len(one[0]) for one in self.sweeps])
        self._suffixes: dict[int, Suffix] = {}
        self.calibration: list[tuple[Preparation, Suffix]] = []
        if calibrated:
            decoders = [suffix.decoder for suffix in self.suffixes]
            for planned in plan.observables:
                check_widths(planned, decoders)
            qubits = tuple(sorted({qubit for decoder in decoders for qubit in decoder.qubits}))
            self.calibration = [compiler.calibration(qubits, flipped) for flipped in (False, True)]

    @cached_property
    def suffixes(self) -> list[Suffix]:
        """The suffix of every setting."""
        return [self.suffix(index) for index in range(len(self._plan.settings))]

    def suffix(self, index: int) -> Suffix:
        """Return a setting's suffix. One that is never drawn is never compiled."""
        if index not in self._suffixes:
            self._suffixes[index] = self._compiler.suffix(self._plan.settings[index], self.places)
        return self._suffixes[index]

    def state(self, bindings: range) -> tuple[Preparation, Floats]:
        """Return the preparation and the values of some bindings of one sweep."""
        whole, preparation, values = self.sweeps[self._owners[bindings.start]]
        return preparation, values[bindings.start - whole.start : bindings.stop - whole.start]

    def __len__(self) -> int:
        return len(self._plan.settings)
