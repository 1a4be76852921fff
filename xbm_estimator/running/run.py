"""One call of `XBMEstimator.run`: from checked pubs to their result."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._util.progress import Progress
from ..job import EstimatorJob
from ..measurement.sweeps import prepare_all
from ..options import XBMOptions
from ..planning.allocation import shares
from ..planning.learning import learn
from ..planning.planner import make_plan
from ..pubs import Pub, sweeps_of
from ..recovery.header import StoredExperiment, describe
from ..samplers.chunks import ShotRequest
from ..samplers.pub_results import Collector
from ..samplers.wrapped import WrappedSampler
from ..simulation.states import simulated_qubits
from .budget import shortfall
from .circuits import ExperimentCircuits
from .dispatch import Dispatcher
from .exact import check_exact, exact_values, is_exact
from .experiment import Experiment
from .receive import read
from .requests import next_orders
from .results import build_result

# Up to this many amplitudes, times the passes over them, a run takes a few milliseconds.
_BRIEF = 2**14


class Run:
    """Checks everything and submits the first round when it is built.

    Attributes:
        notes: What the user should be told with the result.
    """

    def __init__(
        self,
        pubs: Sequence[Pub],
        options: XBMOptions,
        sampler: WrappedSampler,
        rng: np.random.Generator,
    ) -> None:
        self._pubs, self._options, self._sampler = pubs, options, sampler
        parts, compiler = [part for pub in pubs for part in sweeps_of(pub)], sampler.compiler
        if not sampler.is_default and any(is_exact(part.pub, options) for part in parts):
            raise ValueError(
                "precision must be above 0 when a sampler or backend is given; "
                "XBMEstimator() with neither gives exact values at precision 0"
            )
        requests = [(part.pub.circuit, part.values, is_exact(part.pub, options)) for part in parts]
        plans = [make_plan(part.observables, options) for part in parts]
        prepared = prepare_all(compiler, requests)
        groups: dict[Any, list[Any]] = {}
        for part, plan, (preparation, values, _) in zip(parts, plans, prepared, strict=True):
            key = plan, part.pub.precision, *(preparation.places[qubit] for qubit in plan.qubits)
            groups.setdefault(key, []).append((part, (preparation, values)))
        tasks: list[Experiment] = []
        self._sampled: dict[int, ExperimentCircuits] = {}
        self._exact: dict[int, ExperimentCircuits] = {}
        for index, ((plan, *_), found) in enumerate(groups.items()):
            own, states = zip(*found, strict=True)
            tasks.append(Experiment(plan, own, options))
            if plan.settings and is_exact(own[0].pub, options):
                self._exact[index] = check_exact(
                    plan, ExperimentCircuits(plan, states, compiler, False)
                )
            elif plan.settings:
                self._sampled[index] = ExperimentCircuits(
                    plan, states, compiler, options.mitigates_readout
                )
        self._tasks, self._seed = tasks, (seed := int(rng.integers(2**62)))

        @cache
        def header() -> dict[str, Any]:
            precisions = [pub.precision for pub in pubs]
            contents = [content for _, _, content in prepared]
            stored = [
                StoredExperiment(
                    one.plan,
                    one.parts,
                    shares(one.plan, options.allocation, True) if one.plan.settings else None,
                )
                for one in tasks
            ]
            run = {"run": uuid.uuid4().hex, "seed": seed, "options": vars(options)}
            return {**run, "precisions": precisions, **describe(stored, parts, contents)}

        self.notes: list[str] = []
        self._dispatcher = Dispatcher(sampler, self._sampled, header, options, rng)
        self._orders = self._start_round()

    def as_job(self) -> EstimatorJob:
        """Return the job that does the rest."""

        def work(job: EstimatorJob) -> Any:
            return build_result(self._pubs, self.finish(job.check_cancelled), self.notes)

        jobs, cancel = self._dispatcher.jobs, self._dispatcher.cancel
        return EstimatorJob(work, jobs, self.notes, cancel, self._is_brief())

    def finish(self, check: Callable[[], None] = lambda: None) -> list[Experiment]:
        """Read round after round, calling `check` between the steps, and return the tasks."""
        tasks, collector, rng = self._tasks, Collector(), np.random.default_rng(self._seed)
        with Progress("Estimating") as progress:
            while self._orders:
                progress.total += sum(order.budget * len(order.bindings) for order in self._orders)
                for manifest, result in self._dispatcher.results(check):
                    for spent in read(tasks, collector, manifest, result, rng):
                        check()
                        progress.done += spent
                check()
                self._orders = self._start_round()
            for index, program in self._exact.items():
                tasks[index].exact = exact_values(tasks[index].plan, program, progress, check)
        if collector.saw_duplicates:
            self.notes += self._sampler.repeats_itself("gave two pubs the very same shots")
        for task in (tasks[index] for index in self._sampled):
            self.notes += shortfall(task)
            if self._options.allocation == "learned":
                learn(self._sampler, task.plan, list(task.learnt.values()))
        return tasks

    def _is_brief(self) -> bool:
        """Tell whether all that is left is to simulate and read one small state."""
        programs = [*self._sampled.values(), *self._exact.values()]
        if [task.size for task in self._tasks] != [1] or not programs:
            return False
        preparation, _ = programs[0].state(range(1))
        amplitudes = 1 << len(simulated_qubits(preparation, programs[0].places))
        steps = len(programs[0]) + len(preparation.circuit.data) // 8
        return amplitudes * steps <= _BRIEF and all(order.whole for order in self._orders)

    def _start_round(self) -> list[ShotRequest]:
        orders = [
            order
            for index, program in self._sampled.items()
            for order in next_orders(index, self._tasks[index], program, self._sampler)
        ]
        if orders:
            self._dispatcher.start(orders)
        return orders
