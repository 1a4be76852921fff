"""Splitting pubs into tasks: bindings that measure the same observables share one plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .._util.bits import Floats
from ..circuits.preparation import Compiler, Preparation
from ..circuits.suffix import Suffix
from ..options import XBMOptions
from ..planning.planner import make_plan
from ..planning.settings import Plan
from ..pubs import Pub
from ..statistics.readout import check_widths


@dataclass(frozen=True, eq=False)
class Task:
    """Some bindings of one pub, with the observables that each of them needs.

    Attributes:
        observables: The pub's id for each member of the plan.
        bindings: The pub's id for each binding.
    """

    pub: Pub
    plan: Plan
    observables: Sequence[int]
    bindings: Sequence[int]


def split(pub: Pub, options: XBMOptions) -> list[Task]:
    """Return the tasks of a pub."""
    needs: dict[int, set[int]] = {}
    for binding, observable in zip(
        pub.binding_ids.tolist(), pub.observable_ids.tolist(), strict=True
    ):
        needs.setdefault(binding, set()).add(observable)
    groups: dict[tuple[int, ...], list[int]] = {}
    for binding, observables in needs.items():
        groups.setdefault(tuple(sorted(observables)), []).append(binding)
    return [
        Task(pub, make_plan([pub.observables[index] for index in ids], options), ids, bindings)
        for ids, bindings in groups.items()
    ]


class Program:
    """A task's circuits on a device: its settings, then any calibration circuits."""

    def __init__(self, task: Task, compiler: Compiler, calibrated: bool) -> None:
        self._plan, self._compiler = task.plan, compiler
        self.preparation = compiler.prepare(task.pub.circuit)
        self.values: Floats = self.preparation.arrange(task.pub.values[task.bindings])
        self._places = tuple(self.preparation.places[qubit] for qubit in task.plan.qubits)
        self._circuits: dict[int, tuple[Preparation, Suffix]] = {}
        if calibrated:
            decoders = [suffix.decoder for suffix in self.suffixes]
            for member in task.plan.members:
                check_widths(member, decoders)
            qubits = tuple(sorted({qubit for decoder in decoders for qubit in decoder.qubits}))
            for flipped in (False, True):
                self._circuits[len(decoders) + flipped] = compiler.calibration(qubits, flipped)

    @cached_property
    def suffixes(self) -> list[Suffix]:
        """The suffix of every setting."""
        return [self.circuit(index)[1] for index in range(len(self._plan.settings))]

    def circuit(self, index: int) -> tuple[Preparation, Suffix]:
        """Return one circuit's two parts. A setting that is never drawn is never compiled."""
        if index not in self._circuits:
            suffix = self._compiler.suffix(self._plan.settings[index], self._places)
            self._circuits[index] = self.preparation, suffix
        return self._circuits[index]
